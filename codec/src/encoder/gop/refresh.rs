//! Gradual decoding refresh: a picture is renewed from the top, some CTU rows at a time, in place of a keyframe.
//!
//! A decoder that joins at the start of a sweep has the rows above the frontier right. They stay right since they read
//! only such rows of the picture before, and the loop filters stop at the frontier. Intra prediction needs no guard:
//! it reads nothing from a lower CTU row.

use crate::encoder::config::gop_shape::{POC_BITS, Sweeps};
use crate::encoder::plan::Refresh;

impl Sweeps {
    /// For the picture at `distance` from the last keyframe.
    pub fn at(self, distance: u32) -> Option<Refresh> {
        let step = distance % self.period;
        let steps = self.ctu_rows.min(self.period).min(1 << POC_BITS);
        let rows = |step: u32| (self.ctu_rows * step / steps) as i32 * Sweeps::CTU;
        (distance >= self.period && step < steps).then(|| Refresh {
            before: rows(step),
            frontier: rows(step + 1),
            remaining: steps - step - 1,
        })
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
            assert_eq!(steps[steps.len() - 1].frontier, ctu_rows as i32 * Sweeps::CTU);
        }
    }
}
