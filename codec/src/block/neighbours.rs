//! Which samples around a block are already coded (H.266 6.4.4).

use crate::picture::Area;

/// The coded samples that touch a block, in luma coordinates.
///
/// A slice within a tile is a rectangle, so this follows from geometry alone and is handed down the coding tree.
/// The sample above and to the left is there when both `left` and `above` are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Neighbours {
    pub left: bool,
    pub above: bool,
    /// With `above`: the row above the block is coded up to, but not including, this column.
    pub right_limit: i32,
    /// With `left`: the column left of the block is coded down to, but not including, this row.
    pub bottom_limit: i32,
}

impl Neighbours {
    /// For a CTU in `region`, the part of the picture that shares its slice and tile.
    pub fn of_ctu(ctu: Area, region: Area, wavefronts: bool) -> Self {
        let reach = if wavefronts { ctu.right() } else { ctu.right() + ctu.width };
        Self {
            left: ctu.x > region.x,
            above: ctu.y > region.y,
            right_limit: reach.min(region.right()),
            bottom_limit: ctu.bottom().min(region.bottom()),
        }
    }

    /// For `part` of `whole`, whose parts are coded in raster order. `region` clips parts at the picture's edge.
    #[inline]
    pub fn of_part(self, whole: Area, part: Area, region: Area) -> Self {
        let (at_left, at_top) = (part.x == whole.x, part.y == whole.y);
        Self {
            left: self.left || !at_left,
            above: self.above || !at_top,
            right_limit: if at_top { self.right_limit } else { whole.right().min(region.right()) },
            bottom_limit: if at_left { self.bottom_limit } else { part.bottom().min(region.bottom()) },
        }
    }

    /// Whether the sample at (`x`, `y`), in the row above `block` or the column to its left, is coded.
    #[cfg(test)]
    pub fn has(self, block: Area, x: i32, y: i32) -> bool {
        match (x < block.x, y < block.y) {
            (true, true) => self.left && self.above,
            (true, false) => self.left && y < self.bottom_limit,
            (false, _) => self.above && x < self.right_limit,
        }
    }
}
