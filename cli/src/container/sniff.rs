//! Tells kinds of file by their first bytes.

use std::fmt;

use super::transport;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Mp4,
    Matroska,
    TransportStream,
    Avi,
    Y4m,
    /// A bare stream of this other codec.
    Foreign(&'static str),
}

impl Kind {
    /// `None` for what may be bare H.266.
    pub fn of(start: &[u8]) -> Option<Self> {
        let first_box = start.get(4..8).unwrap_or_default();
        match start {
            _ if [b"ftyp", b"styp", b"moov", b"mdat", b"wide"].iter().any(|name| first_box == *name) => Some(Self::Mp4),
            [0x1a, 0x45, 0xdf, 0xa3, ..] => Some(Self::Matroska),
            [b'R', b'I', b'F', b'F', _, _, _, _, b'A', b'V', b'I', ..] => Some(Self::Avi),
            _ if start.starts_with(b"YUV4MPEG2") => Some(Self::Y4m),
            [0, 0, 1, unit @ ..] | [0, 0, 0, 1, unit @ ..] => foreign_codec(unit).map(Self::Foreign),
            _ => transport::find_packets(start).map(|_| Self::TransportStream),
        }
    }
}

/// Whether it is worth waiting for more bytes of a pipe.
pub fn may_be_transport_stream(start: &[u8]) -> bool {
    !matches!(start, [0, 0, 1, ..] | [0, 0, 0, 1, ..]) && Kind::of(start).is_none()
}

/// By the units that streams begin with. As H.266, each would be in a high layer or have a reserved bit set.
fn foreign_codec(unit: &[u8]) -> Option<&'static str> {
    match *unit {
        // A VPS, an SPS, a delimiter or an SEI message.
        [0x40 | 0x42 | 0x46 | 0x4e, 0x01, ..] => Some("H.265"),
        // An SPS, an SEI message or a delimiter.
        [0x27 | 0x47 | 0x67, ..] | [0x06, 0x00 | 0x05, ..] => Some("H.264"),
        [0x09, picture_type, ..] if picture_type & 0x1f == 0x10 => Some("H.264"),
        // A sequence header or a pack header.
        [0xb3 | 0xba, ..] => Some("MPEG-2"),
        _ => None,
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mp4 => write!(formatter, "an MP4 file"),
            Self::Matroska => write!(formatter, "a Matroska file"),
            Self::TransportStream => write!(formatter, "an MPEG transport stream"),
            Self::Avi => write!(formatter, "an AVI file"),
            Self::Y4m => write!(formatter, "Y4M video"),
            Self::Foreign(codec) => write!(formatter, "{codec} video"),
        }
    }
}
