//! Groups of fields that several parameter sets and headers share.

use arrayvec::ArrayVec;

/// Distances from the edges of the picture inwards, in luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub left: i32,
    pub right: i32,
    pub top: i32,
    pub bottom: i32,
}

/// The limits on one kind of coding tree. Sizes are in luma samples, for the chroma tree too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PartitionLimits {
    pub log2_min_qt_size: u8,
    pub max_mtt_depth: u8,
    pub log2_max_bt_size: u8,
    pub log2_max_tt_size: u8,
}

/// Lines that loop filters do not cross, in luma samples.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct VirtualBoundaries {
    /// Vertical lines.
    pub x: ArrayVec<i32, 3>,
    /// Horizontal lines.
    pub y: ArrayVec<i32, 3>,
}

/// Deblocking parameters, by plane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Deblocking {
    pub disabled: bool,
    pub beta_offset_div2: [i8; 3],
    pub tc_offset_div2: [i8; 3],
}

/// Which adaptive loop filters a picture or slice uses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AlfSelection {
    /// Luma, Cb, Cr. Chroma and cross-component filters need luma enabled.
    pub enabled: [bool; 3],
    pub aps_ids_luma: ArrayVec<u8, 7>,
    pub aps_id_chroma: u8,
    /// The APS of the cross-component filters of Cb and of Cr, where enabled.
    pub cc_aps_ids: [Option<u8>; 2],
}
