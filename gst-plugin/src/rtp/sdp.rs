//! The caps of RTP streams. Their strings are the parameters of SDP's `fmtp` line (RFC 9328, 7.1).

use gst::glib;
use r266::{NalUnit, StreamInfo};

use super::payload;

pub const CLOCK_RATE: i32 = 90_000;
/// Of standard streams, and of the extended profile.
pub const ENCODING_NAMES: [&str; 2] = ["H266", "X-R266"];

const PARAMETER_SETS: [(&str, u8); 4] = [
    ("sprop-dci", payload::DCI),
    ("sprop-vps", payload::VPS),
    ("sprop-sps", payload::SPS),
    ("sprop-pps", payload::PPS),
];

/// Each `level-id` is sixteen times a major number and three times a minor one.
const LEVELS: [u8; 15] = [16, 32, 35, 48, 51, 64, 67, 80, 83, 86, 96, 99, 102, 105, 255];

pub fn caps() -> gst::Caps {
    gst::Caps::builder("application/x-rtp")
        .field("media", "video")
        .field("clock-rate", CLOCK_RATE)
        .field("encoding-name", gst::List::new(ENCODING_NAMES))
        .build()
}

/// A parameter that is a number.
pub fn number(fields: &gst::StructureRef, name: &str) -> Option<u32> {
    fields.get::<&str>(name).ok()?.trim().parse().ok()
}

/// The parameters of a stream. A level and tier that `receiver` names stand, since they are the most that it takes.
pub fn describe(stream: &StreamInfo, parameter_sets: &[u8], receiver: Option<&gst::StructureRef>) -> gst::Structure {
    let mut fields = gst::Structure::new_empty("parameters");
    fields.set("profile-id", stream.profile_idc.to_string());
    for (name, own) in [("tier-flag", u32::from(stream.high_tier)), ("level-id", stream.level_idc.into())] {
        fields.set(name, receiver.and_then(|it| number(it, name)).unwrap_or(0).max(own).to_string());
    }
    for (name, kind) in PARAMETER_SETS {
        let sets = NalUnit::in_annex_b(parameter_sets).filter(|unit| payload::kind(unit.0) == Some(kind));
        let texts: Vec<String> = sets.map(|unit| glib::base64_encode(unit.0).into()).collect();
        fields.set_if_some(name, (!texts.is_empty()).then(|| texts.join(",")));
    }
    fields
}

/// Those that the parameters hold, with start codes.
pub fn parameter_sets(fields: &gst::StructureRef) -> Vec<u8> {
    let mut sets = Vec::new();
    let texts = PARAMETER_SETS.into_iter().filter_map(|(name, _)| fields.get::<&str>(name).ok());
    for unit in texts.flat_map(|text| text.split(',')).map(glib::base64_decode) {
        if NalUnit(&unit).is_parameter_set() {
            NalUnit(&unit).append_annex_b(&mut sets);
        }
    }
    sets
}

/// Narrows the caps of coded video to what a receiver's parameters allow.
pub fn restrict(video: &mut gst::CapsRef, receiver: &gst::StructureRef) {
    if let Some(most) = number(receiver, "level-id") {
        let name = |level_idc| {
            let mut stream = StreamInfo::default();
            stream.level_idc = level_idc;
            stream.level_name()
        };
        video.set("level", gst::List::new(LEVELS.into_iter().filter(|&level| u32::from(level) <= most).map(name)));
    }
    if number(receiver, "tier-flag") == Some(0) {
        video.set("tier", "main");
    }
    if let Some(profile) = number(receiver, "profile-id") {
        let mut stream = StreamInfo::default();
        stream.profile_idc = profile as u8;
        video.set_if_some("profile", stream.profile_name());
    }
}
