//! The caps of coded video, and the packaging that they ask for.

use gst::prelude::*;
use r266::{Configuration, Framing, NalUnit, StreamInfo};

use crate::raw;

/// Of standard streams, and of the extended profile.
const MEDIA_TYPES: [&str; 2] = ["video/x-h266", "video/x-r266"];
const FORMATS: [&str; 3] = ["byte-stream", "vvc1", "vvi1"];

pub fn media_type(extended: bool) -> &'static str {
    MEDIA_TYPES[usize::from(extended)]
}

/// Any stream of either media type.
pub fn stream_caps() -> gst::Caps {
    MEDIA_TYPES.into_iter().map(gst::Structure::new_empty).collect()
}

/// Every stream format, in whole access units.
pub fn access_unit_caps() -> gst::Caps {
    let mut caps = stream_caps();
    caps.make_mut().set("stream-format", gst::List::new(FORMATS));
    caps.make_mut().set("alignment", "au");
    caps
}

/// How the buffers that follow these caps are framed, and the parameter sets that come before them.
pub fn configuration(caps: &gst::CapsRef) -> Result<Configuration, String> {
    let fields = caps.structure(0).ok_or("the caps are empty")?;
    let format = fields.get::<&str>("stream-format").ok();
    match fields.get::<gst::Buffer>("codec_data") {
        Ok(data) => {
            let data = data.map_readable().map_err(|error| error.to_string())?;
            let mut configuration = Configuration::read(&data).map_err(|error| format!("codec_data: {error}"))?;
            if format == Some("byte-stream") {
                configuration.framing = Framing::AnnexB;
            }
            Ok(configuration)
        }
        Err(_) if matches!(format, Some("vvc1" | "vvi1")) => Err("vvc1 and vvi1 need codec_data".into()),
        Err(_) => Ok(Configuration::default()),
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum StreamFormat {
    #[default]
    ByteStream,
    /// Lengths before NAL units, and parameter sets in `codec_data` alone.
    Vvc1,
    /// Lengths before NAL units, and parameter sets in the buffers too.
    Vvi1,
}

/// `stream-format` and `alignment`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Packaging {
    pub format: StreamFormat,
    pub nal_aligned: bool,
}

/// Whether the parameter sets in `codec_data` have changed.
///
/// A muxer then starts another sample entry, which FFmpeg does not read. So from there on, `vvc1` has them in the
/// buffers too.
pub fn replaces_codec_data(old: &gst::CapsRef, new: &gst::CapsRef) -> bool {
    let data = |caps: &gst::CapsRef| caps.structure(0)?.get::<gst::Buffer>("codec_data").ok();
    data(old).zip(data(new)).is_some_and(|(old, new)| old != new)
}

impl Packaging {
    /// What the peer of `pad` takes: the format `preferred` and whole access units, if it can.
    pub fn negotiate(pad: &gst::Pad, preferred: Option<&str>) -> Self {
        let Some(mut allowed) = pad.allowed_caps().filter(|caps| !caps.is_empty()) else { return Self::default() };
        // Behind a decodebin, the first structure is what the decoder takes and the last is our own template.
        let Some(fields) = allowed.make_mut().structure_mut(0) else { return Self::default() };
        fields.fixate_field_str("stream-format", preferred.unwrap_or(FORMATS[0]));
        fields.fixate_field_str("alignment", "au");
        fields.fixate();
        let format = match fields.get("stream-format") {
            Ok("vvc1") => StreamFormat::Vvc1,
            Ok("vvi1") => StreamFormat::Vvi1,
            _ => StreamFormat::ByteStream,
        };
        Self { format, nal_aligned: fields.get("alignment") == Ok("nal") }
    }

    /// A constant bitrate counts the parameter sets, so it gets `vvi1` for `vvc1` if the peer of `pad` takes that.
    pub fn suited_to(self, stream: &StreamInfo, pad: &gst::Pad) -> Self {
        let loses_sets = stream.constant_rate && self.format == StreamFormat::Vvc1;
        if loses_sets { Self::negotiate(pad, Some("vvi1")) } else { self }
    }

    /// The caps of a stream. `upstream` has what its container says.
    pub fn caps(
        self,
        stream: &StreamInfo,
        parameter_sets: &[u8],
        upstream: Option<&gst::CapsRef>,
    ) -> r266::Result<gst::Caps> {
        let format = stream.format;
        let record = (self.format != StreamFormat::ByteStream)
            .then(|| Configuration::write(parameter_sets, self.format == StreamFormat::Vvc1))
            .transpose()?;
        let mut caps = gst::Caps::builder(media_type(stream.extended))
            .field("stream-format", FORMATS[self.format as usize])
            .field("alignment", if self.nal_aligned { "nal" } else { "au" })
            .field("parsed", true)
            .field("width", format.width as i32)
            .field("height", format.height as i32)
            .field("chroma-format", ["4:0:0", "4:2:0", "4:2:2", "4:4:4"][format.chroma as usize])
            .field("bit-depth-luma", u32::from(format.bit_depth))
            .field("bit-depth-chroma", u32::from(format.bit_depth))
            .field_if_some("profile", stream.profile_name())
            .field("tier", if stream.high_tier { "high" } else { "main" })
            .field("level", stream.level_name())
            .field_if_some("codec_data", record.map(gst::Buffer::from_mut_slice))
            .build();
        raw::describe(caps.make_mut(), &stream.metadata, upstream);
        Ok(caps)
    }

    /// The buffers of an access unit. See [`replaces_codec_data`] for `sets_have_changed`.
    pub fn buffers<'a>(self, units: impl Iterator<Item = NalUnit<'a>>, sets_have_changed: bool) -> Vec<gst::Buffer> {
        let mut buffers: Vec<Vec<u8>> = Vec::new();
        let keeps_sets = self.format != StreamFormat::Vvc1 || sets_have_changed;
        for unit in units.filter(|unit| keeps_sets || !unit.is_parameter_set()) {
            if self.nal_aligned || buffers.is_empty() {
                buffers.push(Vec::new());
            }
            let last = buffers.len() - 1;
            match self.format {
                StreamFormat::ByteStream => unit.append_annex_b(&mut buffers[last]),
                StreamFormat::Vvc1 | StreamFormat::Vvi1 => unit.append_length_prefixed(&mut buffers[last]),
            }
        }
        buffers.into_iter().map(gst::Buffer::from_mut_slice).collect()
    }
}

/// Writes a whole level such as `4` as `4.0`, if the peer of `pad` takes only that.
pub fn spell_level(caps: &mut gst::CapsRef, pad: &gst::Pad) {
    let Some(fields) = caps.structure_mut(0) else { return };
    let (Ok(level), allowed) = (fields.get::<String>("level"), pad.peer_query_caps(None)) else { return };
    let takes = |level: &str| allowed.can_intersect(&gst::Caps::builder(fields.name()).field("level", level).build());
    let long = format!("{level}.0");
    if !takes(&level) && takes(&long) {
        fields.set("level", long);
    }
}

/// What the first access unit of `data` says about its stream.
pub fn stream_info(data: &[u8]) -> Option<StreamInfo> {
    let mut parser = r266::Parser::new();
    parser.send(data).ok()?;
    parser.end_access_unit();
    parser.receive().ok()??.stream
}
