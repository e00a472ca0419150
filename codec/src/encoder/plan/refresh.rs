//! What a frame may read while a sweep of gradual refresh crosses it.

use crate::block::Motion;
use crate::inter::{InterSlice, ReferenceNeeds, UnitMotion};
use crate::picture::Area;

/// A picture's part in a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refresh {
    /// The luma rows that are right in the picture before, and in this one.
    pub before: i32,
    pub frontier: i32,
    /// The pictures of the sweep that follow this one.
    pub remaining: u32,
}

impl Refresh {
    /// Whether a luma row is one that this picture renews.
    pub fn renews(self, y: i32) -> bool {
        (self.before..self.frontier).contains(&y)
    }

    /// Whether a unit in `area` may read the reference down to `bottom`. Rows above the picture repeat its first.
    #[inline]
    pub fn permits(self, area: Area, bottom: i32) -> bool {
        area.y >= self.frontier || bottom.max(1) <= self.before
    }

    pub fn permits_motion(self, slice: &InterSlice, area: Area, unit: &UnitMotion) -> bool {
        let whole_rows = 16 << slice.settings.format.chroma.shift(1).1;
        let is_exact = |motion: &&Motion| motion.mv.iter().all(|mv| mv.y % whole_rows == 0);
        match unit.uniform().filter(is_exact) {
            Some(motion) => (0..2)
                .filter(|&list| motion.uses(list))
                .all(|list| self.permits(area, area.bottom() + (motion.mv[list].y >> 4))),
            None => {
                let mut needs = ReferenceNeeds::default();
                needs.add(slice, area, unit);
                self.permits(area, needs.bottom())
            }
        }
    }
}
