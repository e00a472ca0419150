//! Transform units and their coefficients.

use super::{Direction, Neighbours};
use crate::picture::Area;

/// `TransCoeffLevel`. Extended precision needs more than 16 bits.
pub type Level = i32;

/// A sub-block transform: only one part of an inter unit has a residual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sbt {
    pub direction: Direction,
    pub quarter: bool,
    /// `cu_sbt_pos_flag`: the second part is the coded one.
    pub second: bool,
}

/// The transform choices made for a whole coding unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TransformMode {
    pub mts_idx: u8,
    pub lfnst_idx: u8,
    pub sbt: Option<Sbt>,
    /// `skip-1d` of the extended profile: the rows of luma (horizontal) or its columns have no transform.
    pub skipped: Option<Direction>,
    /// `cu_act_enabled_flag`.
    pub colour_transform: bool,
}

/// The coefficients of one component of a transform unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TransformBlock {
    /// `tu_y_coded_flag`, `tu_cb_coded_flag` or `tu_cr_coded_flag`.
    pub cbf: bool,
    pub transform_skip: bool,
    /// `scans` of the extended profile: the levels are coded row by row (horizontal) or column by column.
    pub line_scan: Option<Direction>,
    /// Columns and rows, from the top left, outside which every level is zero.
    pub extent: (u8, u8),
    /// Where the levels of the extent start in `CodedCtu::levels`, row by row.
    pub first_level: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TransformUnit {
    /// In luma samples. The last intra sub-partition also carries the chroma of the whole coding unit.
    pub area: Area,
    pub neighbours: Neighbours,
    pub blocks: [TransformBlock; 3],
    /// `tu_joint_cbcr_residual_flag`. The levels are those of Cb if it is coded, else of Cr.
    pub joint_cbcr: bool,
}
