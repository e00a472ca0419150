//! How the motion of a unit is coded.

use crate::base::Mv;

/// Motion as a difference from a predictor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AmvpMotion {
    /// Negative for an unused list. Filled in for symmetric differences too.
    pub ref_idx: [i8; 2],
    pub mvp_idx: [u8; 2],
    /// As coded, in units of `1 << amvr_shift` sixteenths, by list and control point.
    pub mvd: [[Mv; 3]; 2],
    /// 1 for a translation, 2 or 3 for affine motion.
    pub control_points: u8,
    pub smvd: bool,
    /// `AmvrShift`.
    pub amvr_shift: u8,
    pub bcw_idx: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inter {
    Merge {
        index: u8,
    },
    /// Merge with a motion vector difference (MMVD).
    Mmvd {
        base: u8,
        distance: u8,
        direction: u8,
    },
    /// Affine or sub-block temporal merge.
    Subblock {
        index: u8,
    },
    /// Combined inter and intra prediction (CIIP).
    Ciip {
        index: u8,
    },
    /// Geometric partitioning (GPM). The candidates are indices into the merge list, and differ.
    Gpm {
        partition: u8,
        candidates: [u8; 2],
    },
    Amvp(AmvpMotion),
}

impl Inter {
    pub fn is_subblock(&self) -> bool {
        matches!(self, Self::Subblock { .. } | Self::Amvp(AmvpMotion { control_points: 2.., .. }))
    }

    pub fn is_ciip(&self) -> bool {
        matches!(self, Self::Ciip { .. })
    }
}

/// How the vector of an intra block copy is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockCopy {
    Merge { index: u8 },
    Amvp { predictor: u8, difference: Mv, amvr_shift: u8 },
}
