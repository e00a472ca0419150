//! The size and sample layout of a picture.

/// How chroma is sampled. The values are those of `sps_chroma_format_idc`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum ChromaFormat {
    /// Luma only.
    Yuv400 = 0,
    /// Chroma of half the width and half the height.
    #[default]
    Yuv420 = 1,
    /// Chroma of half the width.
    Yuv422 = 2,
    /// Three planes of one size; also RGB, in the order G, B, R.
    Yuv444 = 3,
}

impl ChromaFormat {
    /// The number of planes: one or three.
    pub const fn planes(self) -> usize {
        if matches!(self, Self::Yuv400) { 1 } else { 3 }
    }

    /// Log2 of the horizontal and vertical subsampling of a plane.
    pub const fn shift(self, plane: usize) -> (u32, u32) {
        match self {
            Self::Yuv420 if plane > 0 => (1, 1),
            Self::Yuv422 if plane > 0 => (1, 0),
            _ => (0, 0),
        }
    }
}

/// The size and sample layout of a picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Format {
    /// Width in luma samples.
    pub width: u32,
    /// Height in luma samples.
    pub height: u32,
    /// Chroma sampling.
    pub chroma: ChromaFormat,
    /// Bits in a sample.
    pub bit_depth: u8,
}

impl Format {
    /// The width and height of a plane, in its own samples.
    pub const fn plane_size(&self, plane: usize) -> (usize, usize) {
        let (shift_x, shift_y) = self.chroma.shift(plane);
        (self.width.div_ceil(1 << shift_x) as usize, self.height.div_ceil(1 << shift_y) as usize)
    }
}
