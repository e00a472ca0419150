//! How the motion of a unit is coded.

/// A motion vector in sixteenths of a luma sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Mv {
    pub x: i32,
    pub y: i32,
}

/// Motion as a difference from a predictor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ExplicitMotion {
    /// Negative for an unused list. Filled in for symmetric differences too.
    pub ref_idx: [i8; 2],
    pub predictor: [u8; 2],
    /// As coded, in units of `1 << amvr_shift` sixteenths, by list and control point.
    pub differences: [[Mv; 3]; 2],
    /// 1 for a translation, 2 or 3 for affine motion.
    pub control_points: u8,
    pub symmetric: bool,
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
    MergeOffset {
        base: u8,
        distance: u8,
        direction: u8,
    },
    /// Affine or sub-block temporal merge.
    Subblock {
        index: u8,
    },
    /// Combined inter and intra prediction (CIIP).
    Combined {
        index: u8,
    },
    /// Geometric partitioning (GPM). The candidates are indices into the merge list, and differ.
    Geometric {
        partition: u8,
        candidates: [u8; 2],
    },
    Explicit(ExplicitMotion),
}

impl Inter {
    pub fn is_subblock(&self) -> bool {
        matches!(self, Self::Subblock { .. } | Self::Explicit(ExplicitMotion { control_points: 2.., .. }))
    }

    pub fn is_combined(&self) -> bool {
        matches!(self, Self::Combined { .. })
    }
}

/// How the vector of an intra block copy is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockCopy {
    Merge { index: u8 },
    Explicit { predictor: u8, difference: Mv, amvr_shift: u8 },
}
