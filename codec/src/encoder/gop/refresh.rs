//! Gradual decoding refresh: a picture is renewed from the top, some CTU rows at a time, in place of a keyframe.
//!
//! A decoder that joins at the start of a sweep has the rows above the frontier right. They stay right since they read
//! only such rows of the picture before, and the loop filters stop at the frontier. Intra prediction needs no guard:
//! it reads nothing from a lower CTU row.

use crate::block::Motion;
use crate::encoder::headers::parameter_sets::POC_BITS;
use crate::inter::{InterSlice, ReferenceNeeds, UnitMotion};
use crate::picture::Area;

/// Smaller CTUs make for more and smaller steps.
pub const CTU: i32 = 64;

/// When sweeps come.
#[derive(Clone, Copy, Debug)]
pub struct Sweeps {
    /// Pictures from the start of one to that of the next.
    pub period: u32,
    pub ctu_rows: u32,
}

/// A picture's part in a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refresh {
    /// The luma rows that are right in the picture before, and in this one.
    pub before: i32,
    pub frontier: i32,
    /// The pictures of the sweep that follow this one.
    pub remaining: u32,
}

impl Sweeps {
    /// For the picture at `distance` from the last keyframe.
    pub fn at(self, distance: u32) -> Option<Refresh> {
        let step = distance % self.period;
        let steps = self.ctu_rows.min(self.period).min(1 << POC_BITS);
        let rows = |step: u32| (self.ctu_rows * step / steps) as i32 * CTU;
        (distance >= self.period && step < steps).then(|| Refresh {
            before: rows(step),
            frontier: rows(step + 1),
            remaining: steps - step - 1,
        })
    }
}

impl Refresh {
    pub fn starts_sweep(self) -> bool {
        self.before == 0
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_renews_every_row_once_within_its_period() {
        for (period, ctu_rows) in [(2, 1), (2, 17), (30, 12), (12, 12), (500, 300)] {
            let sweeps = Sweeps { period, ctu_rows };
            assert!((0..period).all(|distance| sweeps.at(distance).is_none()));
            let steps: Vec<_> = (period..2 * period).map_while(|distance| sweeps.at(distance)).collect();
            assert_eq!(steps[0].remaining as usize, steps.len() - 1);
            assert_eq!(steps.iter().filter(|step| step.starts_sweep()).count(), 1);
            assert!(steps.windows(2).all(|pair| pair[0].frontier == pair[1].before));
            assert_eq!(steps[steps.len() - 1].frontier, ctu_rows as i32 * CTU);
        }
    }
}
