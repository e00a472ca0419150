//! Gradual decoding refresh: a picture is renewed from the top, some CTU rows at a time, in place of a keyframe.
//!
//! A decoder that joins at the start of a sweep has the rows above the frontier right. They stay right since they read
//! only such rows of their references, and the loop filters stop at the frontier. Intra prediction needs no guard:
//! it reads nothing from a lower CTU row.
//!
//! Only the lowest temporal layer takes part. Nothing in it depends on the others, which are right once it is.

use crate::encoder::config::gop_shape::Sweeps;
use crate::encoder::plan::Refresh;

/// One sweep, in pictures of the lowest layer.
#[derive(Clone, Copy)]
struct Sweep {
    ctu_rows: u32,
    /// Those that its rows are spread over, and those that have been planned.
    steps: u32,
    done: u32,
}

impl Sweep {
    /// The steps still to come, up to the one that renews the last row.
    fn steps_left(self) -> u32 {
        ((self.ctu_rows - 1) * self.steps / self.ctu_rows + 1).saturating_sub(self.done)
    }

    fn frontier(self) -> i32 {
        (self.ctu_rows * self.done).div_ceil(self.steps) as i32 * Sweeps::CTU
    }
}

/// Says when sweeps start, and how far each picture takes them.
#[derive(Clone)]
pub struct SweepPlanner {
    pub sweeps: Sweeps,
    /// The pictures from one of the lowest layer to the next.
    base_period: u32,
    /// The index of the last keyframe, or of the first picture of the last sweep.
    start: u64,
    current: Option<Sweep>,
    /// A receiver is waiting for one.
    pub is_requested: bool,
}

impl SweepPlanner {
    pub fn new(sweeps: Sweeps, base_period: u32, keyframe: u64) -> Self {
        Self { sweeps, base_period, start: keyframe, current: None, is_requested: false }
    }

    /// Starts a sweep with the picture at `index` if one is due, and says whether it has.
    ///
    /// A regular one is spread over its period, and a requested one renews a row with each step. Neither cuts another
    /// short unless it ends no later, since decoders count on the recovery point that the other has named.
    pub fn start_at(&mut self, index: u64) -> bool {
        let Sweeps { period, ctu_rows } = self.sweeps;
        let spread = (period.min(Sweeps::LONGEST) / self.base_period).max(1);
        let sweep = Sweep { ctu_rows, steps: if self.is_requested { spread.min(ctu_rows) } else { spread }, done: 0 };
        let is_due = self.is_requested || index - self.start >= period.into();
        let starts = is_due && self.current.is_none_or(|current| current.steps_left() >= sweep.steps_left());
        if starts {
            (self.start, self.current, self.is_requested) = (index, Some(sweep), false);
        }
        starts
    }

    /// For the next picture of the lowest layer.
    pub fn step(&mut self) -> Option<Refresh> {
        let before = self.current?;
        let after = Sweep { done: before.done + 1, ..before };
        self.current = (after.steps_left() > 0).then_some(after);
        let remaining = after.steps_left() * self.base_period;
        Some(Refresh { before: before.frontier(), frontier: after.frontier(), remaining })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(planner: &mut SweepPlanner, indices: std::ops::Range<u64>) -> Vec<Option<Refresh>> {
        let step = |index| {
            planner.start_at(index);
            planner.step()
        };
        indices.map(step).collect()
    }

    #[test]
    fn a_sweep_spreads_its_rows_evenly_over_its_period() {
        for (period, ctu_rows) in [(2, 1), (2, 17), (30, 12), (12, 12), (60, 6), (500, 300)] {
            let mut planner = SweepPlanner::new(Sweeps { period, ctu_rows }, 1, 0);
            assert!(run(&mut planner, 1..period.into()).iter().all(Option::is_none));
            let steps: Vec<_> = run(&mut planner, period.into()..2 * u64::from(period)).into_iter().flatten().collect();
            assert_eq!(steps[0].remaining as usize, steps.len() - 1);
            assert!(period - steps.len() as u32 <= period / ctu_rows);
            assert_eq!(steps.iter().filter(|step| step.before == 0).count(), 1);
            assert!(steps.windows(2).all(|pair| pair[0].frontier == pair[1].before));
            assert!(steps.iter().all(|it| it.frontier - it.before <= ctu_rows.div_ceil(period) as i32 * Sweeps::CTU));
            assert_eq!(steps[steps.len() - 1].frontier, ctu_rows as i32 * Sweeps::CTU);
        }
    }

    #[test]
    fn a_requested_sweep_is_quick_and_keeps_the_promise_of_the_one_before() {
        for (asked, starts) in [(45, 45), (67, 67), (68, 71), (75, 75)] {
            let mut planner = SweepPlanner::new(Sweeps { period: 40, ctu_rows: 4 }, 1, 0);
            assert_eq!(run(&mut planner, 1..asked)[39].unwrap().remaining, 30);
            planner.is_requested = true;
            let steps = run(&mut planner, asked..starts + 1);
            assert_eq!(steps.last().unwrap().map(|it| (it.before, it.remaining)), Some((0, 3)));
        }
    }
}
