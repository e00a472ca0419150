//! How an intra unit is predicted.

use super::Direction;
use crate::ChromaFormat;

/// Matrix-based prediction: `intra_mip_mode` and `intra_mip_transposed_flag`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mip {
    pub mode: u8,
    pub transposed: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Intra {
    /// `IntraPredModeY`, before the wide-angle mapping. Planar with a matrix.
    /// A unit of a chroma tree holds [`super::BlockInfo::mode_for_chroma`] of the luma at its centre.
    pub luma_mode: u8,
    /// `IntraPredModeC`, after the 4:2:2 mapping; 81 to 83 are the cross-component modes.
    pub chroma_mode: u8,
    /// `IntraLumaRefLineIdx`: 0, 1 or 2.
    pub reference_line: u8,
    pub mip: Option<Mip>,
    /// The matrix that 4:4:4 chroma takes over from luma.
    pub chroma_mip: Option<Mip>,
    pub isp: Option<Direction>,
    /// For luma and for chroma.
    pub bdpcm: [Option<Direction>; 2],
}

impl Intra {
    /// The luma mode that chroma may take over; `None` where it would take over the matrix.
    #[inline]
    pub fn direct_mode(&self, chroma: ChromaFormat) -> Option<u8> {
        (self.mip.is_none() || chroma != ChromaFormat::Yuv444).then_some(self.luma_mode)
    }
}
