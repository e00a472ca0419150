//! The table of weighted prediction (H.266 7.4.9).

use arrayvec::ArrayVec;

use super::MAX_ACTIVE_REFS;

/// The weights of one reference. Those not sent are `1 << log2_denom`, with no offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RefWeights {
    /// `luma_weight_lX_flag`.
    pub luma_present: bool,
    /// `chroma_weight_lX_flag`.
    pub chroma_present: bool,
    /// By plane.
    pub weights: [i16; 3],
    /// By plane, scaled to the bit depth of the samples.
    pub offsets: [i32; 3],
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PredWeightTable {
    /// Luma, chroma.
    pub log2_denom: [u8; 2],
    /// In a slice header, there is an entry for every active reference.
    pub lists: [ArrayVec<RefWeights, MAX_ACTIVE_REFS>; 2],
}
