//! Coded data on its way out of the encoder.

use crate::Picture;

/// The caller's own values, which travel unchanged from a picture to its packet, or from data to its picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stamp {
    /// When the picture is shown, in any unit; the encoder's option `timescale` can name it.
    pub pts: Option<i64>,
    /// Anything that identifies the picture.
    pub opaque: u64,
}

/// The slices of a picture, by the most general kind among them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PictureKind {
    /// Refers to no other picture.
    #[default]
    I,
    /// A block refers to at most one picture.
    P,
    /// A block may refer to two pictures.
    B,
}

/// One coded picture.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Packet {
    /// An access unit with Annex B start codes.
    pub data: Vec<u8>,
    /// That of the input picture.
    pub stamp: Stamp,
    /// When the packet is decoded, in the unit of `stamp.pts`. It rises, and is never after `stamp.pts`.
    pub dts: Option<i64>,
    /// The picture's place in the input, from zero.
    pub index: u64,
    /// Decoding can start here. With `intra-refresh`, pictures then come out once the refresh is through.
    pub keyframe: bool,
    /// How the picture is coded.
    pub kind: PictureKind,
    /// The slice QP.
    pub qp: i32,
    /// The sum of squared errors of each plane at the stream's depth, with the option `psnr`.
    pub squared_error: Option<[u64; 3]>,
    /// The picture that a decoder will show, with the option `reconstruction`.
    pub reconstruction: Option<Picture>,
    /// The packet is larger than `vbv-maxrate` and `vbv-bufsize` allow, even at the lowest quality.
    pub buffer_underflow: bool,
}
