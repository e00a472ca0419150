//! Coded data on its way out of the encoder.

use crate::{Picture, PictureKind, Stamp};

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
    /// Of a keyframe that begins a gradual refresh: the first picture to come out is so many later. Else zero.
    pub recovery_distance: u32,
    /// How the picture is coded.
    pub kind: PictureKind,
    /// Its `TemporalId`. No picture needs one of a higher layer.
    pub temporal_layer: u8,
    /// The slice QP.
    pub qp: i32,
    /// The sum of squared errors of each plane at the stream's depth, with the option `psnr`.
    pub squared_error: Option<[u64; 3]>,
    /// The picture that a decoder will show, with the option `reconstruction`.
    pub reconstruction: Option<Picture>,
    /// The packet is larger than `vbv-maxrate` and `vbv-bufsize` allow, even at the lowest quality.
    pub buffer_underflow: bool,
}
