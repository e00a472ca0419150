//! Adaptation parameter sets (H.266 7.4.3.18 to 7.4.3.20).

/// The coefficients of an adaptive loop filter, without the centre, and their clipping indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlfFilter<const TAPS: usize> {
    pub coeffs: [i16; TAPS],
    pub clip_idx: [u8; TAPS],
}

impl<const TAPS: usize> Default for AlfFilter<TAPS> {
    fn default() -> Self {
        Self { coeffs: [0; TAPS], clip_idx: [0; TAPS] }
    }
}

/// An empty list is one that the APS does not carry.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AlfAps {
    /// Up to 25.
    pub luma: Vec<AlfFilter<12>>,
    /// `alf_luma_coeff_delta_idx`: the filter of each class.
    pub luma_filter_of_class: [u8; 25],
    /// Up to 8 alternatives.
    pub chroma: Vec<AlfFilter<6>>,
    /// Up to 4 cross-component filters each for Cb and Cr. Coefficients are zero or signed powers of two up to 64.
    pub cross_component: [Vec<[i16; 7]>; 2],
}

/// The codewords of the bins, with `delta_cw`, are known to be valid for the bit depth of any picture that uses them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LmcsAps {
    pub min_bin_idx: u8,
    pub max_bin_idx: u8,
    /// `lmcsDeltaCW`; zero outside the bins above.
    pub delta_cw: [i32; 16],
    /// `lmcsDeltaCrs`.
    pub delta_crs: i32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScalingListAps {
    /// `ScalingMatrixRec` by id, at `y * side + x`, where the side is [`ScalingListAps::side`].
    pub matrices: [[u8; 64]; 28],
    /// `ScalingMatrixDcRec`, by id minus 14.
    pub dc: [u8; 14],
}

impl Default for ScalingListAps {
    fn default() -> Self {
        Self { matrices: [[16; 64]; 28], dc: [16; 14] }
    }
}

impl ScalingListAps {
    pub const fn side(id: usize) -> usize {
        match id {
            0..2 => 2,
            2..8 => 4,
            _ => 8,
        }
    }
}
