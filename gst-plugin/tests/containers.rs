//! The elements with the muxers, demuxers, parser and decoder of GStreamer 1.26 and later, which
//! `scripts/test --all` provides.

mod common;

use std::net::UdpSocket;
use std::sync::mpsc;
use std::time::Duration;

use common::*;
use gst::prelude::*;
use gst::{SeekFlags, glib};
use r266_tests::{Clip, Content, Folder, Run, ffmpeg_packets, psnr, required, source, text};

/// The name of a file, what writes it and what reads it.
const CONTAINERS: [(&str, &str, &str); 3] =
    [("out.mp4", "mp4mux", "qtdemux"), ("out.mkv", "matroskamux", "matroskademux"), ("out.ts", "mpegtsmux", "tsdemux")];

const RAW: &str = "filesrc location=@in.yuv ! rawvideoparse width=128 height=96 framerate=25/1";
const ENCODER: &str = "r266enc speed-preset=ultrafast key-int-max=40";
const PICTURE_BYTES: usize = 128 * 96 * 3 / 2;

/// Four seconds, in which camera video gives way to screen content and so to other parameter sets.
fn folder() -> Folder {
    init();
    assert!(gst::version() >= (1, 26, 0, 0), "these tests need GStreamer 1.26; scripts/test --all runs them");
    let folder = Folder::default();
    let camera = Clip::new(128, 96, 70);
    folder.write("in.yuv", [camera.raw(), Clip { content: Content::Screen, pictures: 30, ..camera }.raw()].concat());
    folder
}

/// Muxes with four seconds of sound, and gives the pictures that FFmpeg finds in the file.
fn mux(folder: &Folder, video: &str, muxer: &str, name: &str) -> Vec<Vec<u8>> {
    let sound = "audiotestsrc num-buffers=100 samplesperbuffer=1920 ! audio/x-raw,rate=48000 ! avenc_aac ! aacparse";
    run_to_end(folder, &format!("{video} ! {muxer} name=mux ! filesink location=@{name} {sound} ! mux."));
    let pictures = judged(folder, name, PICTURE_BYTES);
    let quality = psnr(&pictures.concat(), &folder.read("in.yuv"), 8);
    assert!(quality > 28.0, "{quality} dB");
    pictures
}

#[test]
fn ffmpeg_finds_every_picture_with_rising_dts_and_the_sound_in_step() {
    let folder = folder();
    for (name, muxer, _) in CONTAINERS {
        for parser in ["", "! r266parse", "! video/x-h266,stream-format=byte-stream ! r266parse", "! h266parse"] {
            mux(&folder, &format!("{RAW} ! {ENCODER} {parser}"), muxer, name);
            let video = ffmpeg_packets(&folder, name, 'v');
            let sound = ffmpeg_packets(&folder, name, 'a');
            // Matroska stores no DTS, and FFmpeg cannot work it out for any H.266 stream.
            let rises = video.is_sorted_by(|a, b| a.dts < b.dts) && video.iter().all(|it| it.dts <= it.pts);
            assert!(rises || name == "out.mkv", "{video:?}");
            let decoded = format!("-i {name} -map 0:v -fps_mode passthrough -enc_time_base 1:1000 -f framecrc -");
            let listing = text(&folder.ffmpeg(&decoded).succeeds().stdout);
            let rows = listing.lines().filter_map(|line| line.strip_prefix("0,")?.split(',').nth(1));
            let shown: Vec<i32> = rows.map(|pts| pts.trim().parse().unwrap()).collect();
            assert!(shown.iter().map(|time| time - shown[0]).eq((0..4000).step_by(40)), "{shown:?}");
            // The AAC encoder starts one of its packets early.
            assert!((video[0].pts - sound[0].pts).abs() < 0.023, "{:?} {:?}", video[0], sound[0]);
            assert_eq!(video.iter().filter(|packet| packet.keyframe).count(), 3);
        }
    }
}

#[test]
fn the_command_reads_what_the_muxers_write() {
    let folder = folder();
    let others = [
        ("live.mkv", "matroskamux streamable=true"),
        ("groups.mkv", "matroskamux version=1"),
        ("fragments.mp4", "mp4mux fragment-duration=500"),
        ("live.mp4", "mp4mux fragment-duration=500 streamable=true"),
        ("fast.mp4", "mp4mux faststart=true"),
        ("out.m2ts", "mpegtsmux m2ts-mode=true"),
        ("padded.ts", "mpegtsmux alignment=7 bitrate=1000000"),
    ];
    for (name, muxer) in CONTAINERS.map(|(name, muxer, _)| (name, muxer)).into_iter().chain(others) {
        mux(&folder, &format!("{RAW} ! {ENCODER}"), muxer, name);
        manual::assert_command_reads(&folder, name);
    }
}

#[test]
fn a_constant_bitrate_holds_in_mp4_and_matroska() {
    let folder = folder();
    for (name, muxer, _) in &CONTAINERS[..2] {
        for parser in ["", "! r266parse"] {
            let source = "videotestsrc num-buffers=50 ! video/x-raw,format=I420,width=64,height=48";
            let encoder = "r266enc speed-preset=ultrafast nal-hrd=cbr bitrate=320 key-int-max=10";
            run_to_end(&folder, &format!("{source} ! {encoder} {parser} ! {muxer} ! filesink location=@{name}"));
            manual::assert_command_reads(&folder, name);
            let report = text(&folder.r266(&format!("info --check {name}")).succeeds().stdout);
            assert!(report.contains("a constant 320 kbit/s") && !report.contains("start codes"), "{report}");
        }
    }
}

#[test]
fn files_play_back_and_seeks_land_on_the_right_picture() {
    let folder = folder();
    for (name, muxer, demuxer) in CONTAINERS {
        let pictures = mux(&folder, &format!("{RAW} ! {ENCODER}"), muxer, name);
        for parser in ["r266parse", "h266parse"] {
            let pipeline = format!("filesrc location=@{name} ! {demuxer} ! {parser} ! r266dec");
            let samples = Player::new(&folder, &pipeline).play();
            assert_shows(&samples, &pictures, 0..100);
            let player = Player::new(&folder, &pipeline);
            for index in [85, 3, 40, 69, 39, 55] {
                let time = stream_time(&samples[index]) + PICTURE / 4;
                assert_shows(&[player.seek(SeekFlags::ACCURATE, time)], &pictures, index..index + 1);
            }
            assert_shows(&player.play(), &pictures, 55..100);
        }
        let unaided = Player::new(&folder, &format!("filesrc location=@{name} ! decodebin ! video/x-raw"));
        assert_shows(&unaided.play(), &pictures, 0..100);
    }
}

#[test]
fn a_stream_with_gradual_refresh_plays_from_files_and_can_be_sought() {
    let folder = folder();
    for (name, muxer, demuxer) in CONTAINERS {
        let pictures = mux(&folder, &format!("{RAW} ! {ENCODER} intra-refresh=true option-string=crf=24"), muxer, name);
        let pipeline = format!("filesrc location=@{name} ! {demuxer} ! r266parse ! r266dec");
        let samples = Player::new(&folder, &pipeline).play();
        assert_shows(&samples, &pictures, 0..100);
        let player = Player::new(&folder, &pipeline);
        for index in [75, 3, 60, 39] {
            let time = stream_time(&samples[index]) + PICTURE / 4;
            assert_shows(&[player.seek(SeekFlags::ACCURATE, time)], &pictures, index..index + 1);
        }
    }
}

#[test]
fn gstreamers_own_parser_and_decoder_take_our_streams() {
    let folder = folder();
    let pictures = mux(&folder, &format!("{RAW} ! {ENCODER}"), "mp4mux", "out.mp4");
    for rest in [
        "avdec_h266",
        "h266parse ! avdec_h266",
        "video/x-h266,stream-format=vvc1 ! h266parse ! video/x-h266,stream-format=byte-stream ! r266dec",
        "h266parse ! video/x-h266,stream-format=vvc1 ! r266parse ! avdec_h266",
        "h266parse ! video/x-h266,stream-format=byte-stream,alignment=nal ! r266parse ! r266dec",
    ] {
        assert_shows(&Player::new(&folder, &format!("{RAW} ! {ENCODER} ! {rest}")).play(), &pictures, 0..100);
    }
}

#[test]
fn the_pipelines_of_the_manual_work() {
    let runner = if gst::version() < (1, 28, 0, 0) { "scripts/trixie" } else { "scripts/gst128" };
    let launcher = format!("'{}' run gst-launch-1.0", source(runner).display());
    // Longer than the encoder looks ahead, so that a queue that is too short would stall.
    manual::run_part("Pipelines that need 1.26", &launcher, 6);
}

/// The manual's receiver, on a port of its own.
struct Receiver {
    player: Player,
    port: u16,
    arrivals: mpsc::Receiver<()>,
}

impl Receiver {
    fn start(folder: &Folder, description: &str) -> Self {
        let player =
            Player::new(folder, &description.replace("port=5004", "port=0 name=net").replace("! autovideosink", ""));
        let source = player.pipeline.by_name("net").unwrap();
        let (arrived, arrivals) = mpsc::channel();
        source.static_pad("src").unwrap().add_probe(gst::PadProbeType::BUFFER, move |_, _| {
            arrived.send(()).unwrap();
            gst::PadProbeReturn::Ok
        });
        player.sink.set_max_buffers(0);
        player.pipeline.set_state(gst::State::Playing).unwrap();
        Self { port: source.property::<i32>("port") as u16, player, arrivals }
    }

    /// Waits for the arrival, so that nothing is lost by chance.
    fn deliver(&self, network: &UdpSocket, datagram: &[u8]) {
        network.send_to(datagram, ("127.0.0.1", self.port)).unwrap();
        self.arrivals.recv_timeout(PATIENCE.into()).unwrap();
    }

    fn finish(self) -> Vec<gst::Sample> {
        self.player.pipeline.send_event(gst::event::Eos::new());
        self.player.play()
    }
}

/// Whether a transport packet holds the header of a video PES packet. The table on PID 0 has the same bytes.
fn starts_picture(packet: &[u8]) -> bool {
    packet[2] != 0 && packet.windows(4).any(|bytes| bytes == [0, 0, 1, 0xe0])
}

#[test]
fn receivers_that_join_late_or_lose_packets_show_pictures_from_the_next_keyframe() {
    join_late_and_lose_packets("", 0);
}

#[test]
fn with_gradual_refresh_they_do_so_from_the_end_of_the_next_sweep() {
    join_late_and_lose_packets("intra-refresh=true", 18);
}

/// Exact pictures begin `recovery` pictures after a keyframe.
fn join_late_and_lose_packets(properties: &str, recovery: usize) {
    let folder = folder();
    let network = UdpSocket::bind("127.0.0.1:0").unwrap();
    let commands = manual::commands("Live, over UDP");
    let [sender, receiver] = [0, 1].map(|index| commands[index].replace("gst-launch-1.0", ""));
    let sender = sender.replace("5004", &network.local_addr().unwrap().port().to_string());
    let sender = sender.replace("videotestsrc", "videotestsrc num-buffers=75");
    let sender = sender.replace("r266enc", &format!("r266enc {properties}"));
    let lossy = Receiver::start(&folder, &receiver);
    let mut late = None;
    let mut stream = Vec::new();
    let mut datagram = [0; 1500];
    network.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
    std::thread::scope(|scope| {
        let sending = scope.spawn(|| run_to_end(&folder, &sender));
        let mut pictures = 0;
        loop {
            let ended = sending.is_finished();
            let datagram = match network.recv(&mut datagram) {
                Ok(length) => &datagram[..length],
                Err(_) if ended => break,
                Err(_) => continue,
            };
            stream.extend_from_slice(datagram);
            pictures += datagram.chunks(188).filter(|packet| starts_picture(packet)).count();
            if pictures > 8 {
                late.get_or_insert_with(|| Receiver::start(&folder, &receiver)).deliver(&network, datagram);
            }
            if !(32..42).contains(&pictures) {
                lossy.deliver(&network, datagram);
            }
        }
    });
    folder.write("sent.ts", stream);
    manual::assert_command_reads(&folder, "sent.ts");
    let pictures = judged(&folder, "sent.ts", 320 * 240 * 3 / 2);
    assert_shows(&late.unwrap().finish(), &pictures, 25 + recovery..75);
    let shown = lossy.finish();
    assert!(shown.len() < 75);
    assert_shows(&shown[..25], &pictures, 0..25);
    assert_shows(&shown[shown.len() - 25 + recovery..], &pictures, 50 + recovery..75);
}

#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn dvb_transport_streams_play_to_their_md5_with_rising_times_and_remux() {
    let folder = folder();
    let field = required("R266_CONFORMANCE").join("field");
    let sums = std::fs::read_to_string(field.join("md5.txt")).unwrap();
    let streams = sums.lines().filter_map(|line| line.split_once("  ")).filter(|row| row.1.ends_with(".ts"));
    let played = streams.map(|(expected, name)| {
        let parsed = format!("filesrc location=\"{}\" ! tsdemux ! r266parse", field.join(name).display());
        let player = Player::new(&folder, &format!("{parsed} ! r266dec"));
        let mut sum = glib::Checksum::new(glib::ChecksumType::Md5).unwrap();
        let mut times = Vec::new();
        player.enter(gst::State::Playing);
        while let Some(sample) = player.next() {
            sum.update(&planes(&sample));
            times.push(sample.buffer().unwrap().pts().unwrap());
        }
        assert_eq!(sum.string().unwrap(), expected, "{name}");
        assert!(times.is_sorted_by(|a, b| a < b), "{name}: {times:?}");

        run_to_end(&folder, &format!("{parsed} ! mp4mux ! filesink location=@out.mp4"));
        let packets = ffmpeg_packets(&folder, "out.mp4", 'v');
        assert!(packets.len() >= times.len() && packets.is_sorted_by(|a, b| a.dts < b.dts), "{name}: {packets:?}");
        let mut shown: Vec<_> = packets.iter().map(|packet| packet.pts).collect();
        shown.sort_by(f64::total_cmp);
        assert!(shown.is_sorted_by(|a, b| a < b), "{name}: {shown:?}");
    });
    assert!(played.count() > 0);
}
