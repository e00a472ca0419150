//! The RTP elements with other people's code: the WebRTC crate str0m, and GStreamer's RTSP server and client.

mod common;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use common::rtp::*;
use common::*;
use gst::glib;
use gst_rtsp_server::prelude::*;
use r266_tests::{Folder, ffmpeg_decode};
use str0m::format::Codec;
use str0m::media::{MediaKind, MediaTime, Mid, Pt};
use str0m::net::Receive;
use str0m::rtp::RtpWrite;
use str0m::{Candidate, Event, Input, Output, Rtc};

const SSRC: u32 = 1;

/// A sender and a receiver, which pass their datagrams in memory. One takes or gives packets, the other whole pictures.
struct Call {
    ends: [Rtc; 2],
    now: Instant,
    mid: Mid,
    pt: Pt,
    received: Vec<Event>,
}

impl Call {
    fn new(sends_packets: bool) -> Self {
        let now = Instant::now();
        let mid = Mid::from("video");
        let end = |has_packets| Rtc::builder().clear_codecs().enable_h266(true).set_rtp_mode(has_packets).build(now);
        let mut ends = [sends_packets, !sends_packets].map(end);
        let hosts = [1, 2].map(|port| Candidate::host(SocketAddr::from(([192, 0, 2, 1], port)), "udp").unwrap());
        let prints = ends.each_mut().map(|end| end.direct_api().local_dtls_fingerprint().clone());
        let credentials = ends.each_mut().map(|end| end.direct_api().local_ice_credentials());
        for (side, end) in ends.iter_mut().enumerate() {
            end.add_local_candidate(hosts[side].clone());
            end.add_remote_candidate(hosts[1 - side].clone());
            let mut api = end.direct_api();
            api.set_remote_fingerprint(prints[1 - side].clone());
            api.set_remote_ice_credentials(credentials[1 - side].clone());
            api.set_ice_controlling(side == 0);
            api.start_dtls(side == 0).unwrap();
            api.declare_media(mid, MediaKind::Video);
        }
        ends[0].direct_api().declare_stream_tx(SSRC.into(), None, mid, None);
        ends[1].direct_api().expect_stream_rx(SSRC.into(), None, mid, None);
        let pt = ends[0].codec_config().find(|it| it.spec().codec == Codec::H266).unwrap().pt();
        let mut call = Self { ends, now, mid, pt, received: Vec::new() };
        call.run(2000);
        assert!(call.ends.iter().all(Rtc::is_connected));
        call
    }

    /// Lets their clock go on.
    fn run(&mut self, milliseconds: usize) {
        for side in [0, 1].repeat(milliseconds) {
            self.now += Duration::from_micros(500);
            self.ends[side].handle_input(Input::Timeout(self.now)).unwrap();
            self.deliver(side);
        }
    }

    fn deliver(&mut self, side: usize) {
        loop {
            match self.ends[side].poll_output().unwrap() {
                Output::Timeout(_) => return,
                Output::Event(event) => self.received.push(event),
                Output::Transmit(sent) => {
                    let datagram = Receive::new(sent.proto, sent.source, sent.destination, &sent.contents).unwrap();
                    self.ends[1 - side].handle_input(Input::Receive(self.now, datagram)).unwrap();
                    self.deliver(1 - side);
                }
            }
        }
    }
}

#[test]
fn str0m_joins_our_packets() {
    let folder = Folder::default();
    let pictures = encode_stream(&folder, "--low-latency --aud");
    for properties in ["mtu=1100", "mtu=100 aggregate-mode=none"] {
        let mut call = Call::new(true);
        for (number, packet) in (1..).zip(pay(&folder, properties)) {
            let write = RtpWrite::new(call.pt, number.into(), packet.timestamp, call.now, packet.payload);
            call.ends[0].direct_api().stream_tx(&SSRC.into()).unwrap().write_rtp(write.marker(packet.marker));
            call.run(2);
        }
        let units =
            call.received.iter().filter_map(|it| if let Event::MediaData(it) = it { Some(&*it.data) } else { None });
        let units = units.collect::<Vec<_>>();
        let sent = folder.read("out.266");
        assert!(nal_units(&units.concat()) == nal_units(&sent));
        folder.write("back.266", units.concat());
        assert!(ffmpeg_decode(&folder, "back.266") == pictures.concat());
    }
}

#[test]
fn we_join_the_packets_of_str0m() {
    let folder = Folder::default();
    let mut call = Call::new(false);
    // It keeps only one parameter set of each kind.
    let pictures = encode_stream(&folder, "--low-latency --tools screen=off,ibc=off");
    for (number, unit) in (0..).zip(Player::new(&folder, "filesrc location=@out.266 ! r266parse").play()) {
        let writer = call.ends[0].writer(call.mid).unwrap();
        writer.write(call.pt, call.now, MediaTime::from_90khz(3600 * number), bytes(&unit)).unwrap();
        call.run(40);
    }
    let packet = |event: &Event| {
        let Event::RtpPacket(packet) = event else { return None };
        let header = &packet.header;
        let payload = packet.payload.to_vec();
        Some(Packet { sequence: header.sequence_number, timestamp: header.timestamp, marker: header.marker, payload })
    };
    let packets: Vec<_> = call.received.iter().filter_map(packet).collect();
    assert!([24, 28, 29].iter().all(|&kind| packets.iter().any(|packet| packet.kind() == kind)));
    let received = depay(&packets, "", CAPS);
    assert_eq!((received.units.len(), received.keyframe_requests), (30, 0));
    folder.write("back.266", received.stream());
    assert!(ffmpeg_decode(&folder, "back.266") == pictures.concat());
}

#[test]
fn rtspsrc_plays_from_an_rtsp_server() {
    let folder = Folder::default();
    let pictures = encode_stream(&folder, "");
    init();
    let server = gst_rtsp_server::RTSPServer::new();
    let factory = gst_rtsp_server::RTSPMediaFactory::new();
    server.set_address("127.0.0.1");
    server.set_service("0");
    // With vvc1 as the input, the packets and SDP get their parameter sets from `codec_data`.
    let source =
        format!("filesrc location={} ! r266parse ! video/x-h266,stream-format=vvc1", folder.path("out.266").display());
    factory.set_launch(&format!("( {source} ! r266pay name=pay0 pt=96 )"));
    server.mount_points().unwrap().add_factory("/clip", factory);
    let main_loop = glib::MainLoop::new(Some(&glib::MainContext::new()), false);
    server.attach(Some(&main_loop.context())).unwrap();
    std::thread::spawn(move || main_loop.run());

    for (protocol, rest) in [("tcp", "r266depay ! r266dec"), ("udp", "decodebin")] {
        let location = format!("rtsp://127.0.0.1:{}/clip", server.bound_port());
        let player =
            Player::new(&folder, &format!("rtspsrc name=client location={location} protocols={protocol} ! {rest}"));
        let (sender, descriptions) = std::sync::mpsc::channel();
        player.pipeline.by_name("client").unwrap().connect("on-sdp", false, move |arguments| {
            sender.send(arguments[1].get::<gst_rtsp_server::gst_sdp::SDPMessage>().unwrap().as_text().unwrap()).ok();
            None
        });
        assert_shows(&player.play(), &pictures, 0..30);
        let description = descriptions.recv().unwrap();
        for part in ["a=rtpmap:96 H266/90000", "profile-id=1", "level-id=", "sprop-sps=", "sprop-pps="] {
            assert!(description.contains(part), "no {part} in {description}");
        }
    }
}
