//! RTP packets, into and out of the elements.

use gst::prelude::*;
use gst_check::Harness;
use r266::NalUnit;
use r266_tests::{Clip, Folder};

use super::*;

pub const CAPS: &str = "application/x-rtp,media=video,clock-rate=90000,encoding-name=H266,payload=96";

#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    pub sequence: u16,
    pub timestamp: u32,
    pub marker: bool,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn of(sample: &gst::Sample) -> Self {
        let rtp = gst_rtp::RTPBuffer::from_buffer_readable(sample.buffer().unwrap()).unwrap();
        let payload = rtp.payload().unwrap().to_vec();
        Self { sequence: rtp.seq(), timestamp: rtp.timestamp(), marker: rtp.is_marker(), payload }
    }

    /// That of the payload header.
    pub fn kind(&self) -> u8 {
        self.payload[1] >> 3
    }

    pub fn buffer(&self) -> gst::Buffer {
        let start = [0x80, u8::from(self.marker) << 7 | 96];
        let parts = [&start[..], &self.sequence.to_be_bytes(), &self.timestamp.to_be_bytes(), &[0; 4], &self.payload];
        let mut buffer = gst::Buffer::from_slice(parts.concat());
        buffer.make_mut().set_pts(ClockTime::from_nseconds(u64::from(self.timestamp) * 100_000 / 9));
        buffer
    }
}

/// Writes `out.266`, with keyframes at 0, 10 and 20, and slices from a few bytes to a few thousand. Gives its pictures.
pub fn encode_stream(folder: &Folder, flags: &str) -> Vec<Vec<u8>> {
    encode(folder, Clip::new(192, 128, 30), &format!("--qp 18 --keyint 10 --hash {flags}"))
}

/// The packets of `out.266`.
pub fn pay(folder: &Folder, properties: &str) -> Vec<Packet> {
    let payloader = format!("r266pay timestamp-offset=0 seqnum-offset=65500 {properties}");
    Player::new(folder, &format!("filesrc location=@out.266 ! r266parse ! {payloader}"))
        .play()
        .iter()
        .map(Packet::of)
        .collect()
}

/// What a depayloader makes of some packets.
pub struct Received {
    pub units: Vec<gst::Buffer>,
    pub keyframe_requests: usize,
    pub warnings: usize,
}

impl Received {
    pub fn stream(&self) -> Vec<u8> {
        self.units.iter().flat_map(|unit| unit.map_readable().unwrap().to_vec()).collect()
    }
}

pub fn depay(packets: &[Packet], properties: &str, caps: &str) -> Received {
    init();
    let element = gst::parse::launch(&format!("r266depay {properties}")).unwrap();
    let bus = gst::Bus::new();
    element.set_bus(Some(&bus));
    let mut harness = Harness::with_element(&element, Some("sink"), Some("src"));
    harness.set_src_caps_str(caps);
    packets.iter().for_each(|packet| assert_eq!(harness.push(packet.buffer()), Ok(gst::FlowSuccess::Ok)));
    assert!(harness.push_event(gst::event::Eos::new()));
    let events = std::iter::from_fn(|| harness.try_pull_upstream_event());
    let keyframe_requests = events.filter(|event| gst_video::UpstreamForceKeyUnitEvent::parse(event).is_ok()).count();
    let warnings = bus.iter_filtered(&[gst::MessageType::Warning]).count();
    Received { units: std::iter::from_fn(|| harness.try_pull()).collect(), keyframe_requests, warnings }
}

pub fn nal_units(stream: &[u8]) -> Vec<&[u8]> {
    NalUnit::in_annex_b(stream).map(|unit| unit.0).collect()
}
