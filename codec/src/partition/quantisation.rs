//! The QP of each unit, as quantisation groups predict and change it (H.266 8.7.1).

use super::{Node, Rules};
use crate::block::contexts::Nearby;
use crate::block::{CodingUnit, Colocated, Tree};

/// Follows the units of a slice in coding order. Start a new one with each slice, tile and wavefront row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QpState {
    /// `QpY` of a luma unit coded now: the group's prediction, until a delta changes it.
    pub qp: i8,
    /// `CuQpOffset`.
    pub chroma_offset: [i8; 3],
    /// Whether the group has yet to code its QP delta, and its chroma offset.
    pub pending: [bool; 2],
    /// `qPY_PREV`.
    previous: i8,
}

impl QpState {
    pub fn new(rules: &Rules) -> Self {
        Self { qp: rules.slice_qp, chroma_offset: [0; 3], pending: [false; 2], previous: rules.slice_qp }
    }

    /// Call at every node, before its split.
    #[inline]
    pub fn enter(&mut self, rules: &Rules, node: &Node, nearby: Nearby) {
        if node.opens_group[0] {
            let (x, y) = (node.area.x & (rules.ctu_size - 1), node.area.y & (rules.ctu_size - 1));
            let starts_row = (x, y) == (0, 0) && !node.neighbours.left;
            let left = if x > 0 { nearby.left.qp } else { self.previous };
            let above = if y > 0 { nearby.above.qp } else { self.previous };
            self.qp = if starts_row && node.neighbours.above { nearby.above.qp } else { (left + above + 1) >> 1 };
            self.pending[0] = true;
        }
        if node.opens_group[1] {
            self.chroma_offset = [0; 3];
            self.pending[1] = true;
        }
    }

    /// Whether a QP delta, and a chroma offset, come with a transform unit or palette that codes these components.
    #[inline]
    pub fn due(&self, unit: &CodingUnit, luma_coded: bool, chroma_coded: bool) -> [bool; 2] {
        // Deblocking needs the QP of a large unit before all its parts are known.
        let chroma = chroma_coded || unit.area.width.max(unit.area.height) > 64;
        [
            self.pending[0] && unit.tree != Tree::Chroma && (luma_coded || chroma),
            self.pending[1] && unit.tree != Tree::Luma && chroma,
        ]
    }

    /// The number of QP values, around which deltas wrap.
    fn span(rules: &Rules) -> i32 {
        64 + 6 * (i32::from(rules.bit_depth) - 8)
    }

    /// The `CuQpDeltaVal` that leads to `qp`.
    pub fn delta_to(&self, rules: &Rules, qp: i8) -> i32 {
        let span = Self::span(rules);
        (i32::from(qp) - i32::from(self.qp) + span / 2).rem_euclid(span) - span / 2
    }

    pub fn apply_delta(&mut self, rules: &Rules, delta: i32) {
        let span = Self::span(rules);
        self.qp = ((i32::from(self.qp) + delta % span - 64).rem_euclid(span) + 64 - span) as i8;
        self.pending[0] = false;
    }

    pub fn apply_chroma_offset(&mut self, offset: [i8; 3]) {
        self.chroma_offset = offset;
        self.pending[1] = false;
    }

    /// Gives a unit, after all its syntax, the QP and chroma offsets that a decoder derives for it.
    #[inline]
    pub fn settle(&mut self, unit: &mut CodingUnit, luma: &Colocated) {
        unit.chroma_qp_offset = self.chroma_offset;
        if unit.tree == Tree::Chroma {
            unit.qp = luma.centre(unit.area).qp;
        } else {
            (unit.qp, self.previous) = (self.qp, self.qp);
        }
    }
}
