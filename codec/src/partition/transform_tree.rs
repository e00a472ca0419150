//! How a coding unit divides into transform units (H.266 7.3.11.9).

use super::Rules;
use crate::block::{CodingUnit, Direction, Intra, Neighbours, Prediction, Sbt, TransformUnit};
use crate::picture::Area;

#[derive(Clone, Copy, Debug)]
enum TransformSplit {
    /// Halved until no side is longer than this.
    Halves(i32),
    Subpartitions(Direction),
    Subblock(Sbt),
}

/// The transform units of a coding unit.
#[derive(Clone, Copy, Debug)]
pub struct Tiling {
    area: Area,
    neighbours: Neighbours,
    shape: TransformSplit,
    count: usize,
}

/// The part of `area` that starts after `start` quarters and takes `length` quarters.
#[inline]
fn band(area: Area, direction: Direction, start: i32, length: i32) -> Area {
    match direction {
        Direction::Horizontal => Area { y: area.y + area.height * start / 4, height: area.height * length / 4, ..area },
        Direction::Vertical => Area { x: area.x + area.width * start / 4, width: area.width * length / 4, ..area },
    }
}

impl Tiling {
    #[inline(always)]
    pub fn of(rules: &Rules, unit: &CodingUnit) -> Self {
        let area = unit.area;
        let (shape, count) = match (&unit.prediction, unit.transform.sbt) {
            (Prediction::Intra(Intra { isp: Some(direction), .. }), _) => {
                (TransformSplit::Subpartitions(*direction), if area.samples() == 32 { 2 } else { 4 })
            }
            (_, Some(subblock)) => (TransformSplit::Subblock(subblock), 2),
            _ => {
                let parts = |side: i32| (side >> rules.max_transform.trailing_zeros()).max(1);
                (TransformSplit::Halves(rules.max_transform), parts(area.width) * parts(area.height))
            }
        };
        Self { area, neighbours: unit.neighbours, shape, count: count as usize }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// Transform unit number `index`, with nothing coded.
    #[inline(always)]
    pub fn part(&self, index: usize) -> TransformUnit {
        let mut part = TransformUnit { area: self.area, neighbours: self.neighbours, ..TransformUnit::default() };
        if self.count == 1 {
            return part;
        }
        let mut narrow = |direction, start, length| {
            let whole = part.area;
            part.area = band(whole, direction, start, length);
            part.neighbours = part.neighbours.of_part(whole, part.area, whole);
            part.area
        };
        match self.shape {
            TransformSplit::Halves(max) => {
                let mut area = self.area;
                for level in (0..self.count.trailing_zeros()).rev() {
                    let beside = area.width > max && area.width > area.height;
                    let direction = if beside { Direction::Vertical } else { Direction::Horizontal };
                    area = narrow(direction, 2 * (index >> level & 1) as i32, 2);
                }
            }
            TransformSplit::Subpartitions(direction) => {
                let length = if self.count == 2 { 2 } else { 1 };
                narrow(direction, index as i32 * length, length);
            }
            TransformSplit::Subblock(Sbt { direction, quarter, second }) => {
                let first = if quarter { 1 + 2 * i32::from(second) } else { 2 };
                let (start, length) = if index == 0 { (0, first) } else { (first, 4 - first) };
                narrow(direction, start, length);
            }
        }
        part
    }

    pub fn parts(self) -> impl Iterator<Item = TransformUnit> {
        (0..self.count).map(move |index| self.part(index))
    }

    /// False for the part that a sub-block transform leaves without a residual.
    #[inline]
    pub fn may_be_coded(&self, index: usize) -> bool {
        !matches!(self.shape, TransformSplit::Subblock(subblock) if usize::from(subblock.second) != index)
    }

    /// The luma area and the neighbours of the chroma blocks that `part`, number `index`, carries.
    ///
    /// Sub-partitions leave chroma whole, in the last of them.
    #[inline]
    pub fn chroma(&self, index: usize, part: &TransformUnit) -> Option<(Area, Neighbours)> {
        match self.shape {
            TransformSplit::Subpartitions(_) => (index + 1 == self.count).then_some((self.area, self.neighbours)),
            _ => Some((part.area, part.neighbours)),
        }
    }
}
