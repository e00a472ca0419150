//! Keeps a segment within its bits, by raising the QP of the CTUs that are still to come, as x264's VBV does by rows.
//!
//! A CTU knows the sizes of those that the wavefront makes it wait for, and of no others, so the threads have no bearing
//! on it. For the rest of the rows above, it takes their own forecasts.

use crate::encoder::plan::BitBudget;
use crate::picture::Area;

/// The share of a picture's limit that its segments get by their area, and not by their expected bits.
const EVEN_SHARE: f32 = 0.25;
/// The share of a segment's expected bits that is taken to have come true already, so that a few CTUs cannot swing it.
const PRIOR_SHARE: f32 = 0.08;
/// What is still to come is allowed to be so many times its forecast.
const CAUTION: f32 = 1.15;
/// A slice that needs more is better served by another attempt, on a finer grid or evenly coarser, than by a blotch.
const MOST_SLICE_CORRECTION: u8 = 12;

/// What is known after a CTU: of its row so far, and of the rows above.
#[derive(Clone, Copy, Default)]
pub struct Forecast {
    /// The bits of the coded CTUs, and what was expected of them under their corrections.
    actual: f32,
    expected: f32,
    /// The bits that the other CTUs of those rows will take.
    to_come: f32,
}

/// What a CTU took.
#[derive(Clone, Copy)]
pub struct SpentCtu {
    pub address: usize,
    pub bits: f32,
    pub correction: u8,
    pub forecast: Forecast,
}

/// For one CTU row of a segment.
pub struct RowControl<'a> {
    budget: &'a BitBudget,
    /// Of the next CTU.
    address: usize,
    /// The segment's share of the picture's.
    limit: f32,
    prior: f32,
    /// Without corrections: the expected bits of the rest of the row, and of the rows below.
    rest: f32,
    below: f32,
    own: Forecast,
}

impl<'a> RowControl<'a> {
    /// `segment` is in CTUs, and `row` counts from its top.
    pub fn new(budget: &'a BitBudget, segment: Area, row: i32) -> Self {
        let expected = &budget.expected;
        let whole = expected.within(segment);
        let area_share = segment.samples() as f32 / expected.bits.len() as f32;
        let share = EVEN_SHARE * area_share + (1.0 - EVEN_SHARE) * whole / expected.total();
        let y = segment.y + row;
        Self {
            budget,
            address: (y * expected.columns + segment.x) as usize,
            limit: share * budget.picture_limit,
            prior: PRIOR_SHARE * whole,
            rest: expected.within(Area { y, height: 1, ..segment }),
            below: expected.within(Area { y: y + 1, height: segment.height - row - 1, ..segment }),
            own: Forecast::default(),
        }
    }

    /// By how much sizes exceed what is expected.
    fn excess(&self, above: Forecast) -> f32 {
        (above.actual + self.own.actual + self.prior) / (above.expected + self.own.expected + self.prior)
    }

    /// The least correction with which all that is left fits.
    fn least_safe(&self, above: Forecast) -> u8 {
        let spent = above.actual + self.own.actual + CAUTION * above.to_come;
        let wanted = CAUTION * self.excess(above) * (self.rest + self.below);
        let within = |limit: f32| self.budget.correction_for((limit - spent) / wanted);
        within(self.limit).max(within(self.budget.segment_limit).min(MOST_SLICE_CORRECTION))
    }

    /// For the next CTU. `above` is from the last CTU of the row above that it has waited for.
    pub fn correction(&self, above: Forecast) -> u8 {
        self.least_safe(above).max(self.budget.least_corrections[self.address])
    }

    /// Moves past that CTU.
    pub fn pass(&mut self, above: Forecast, correction: u8, bits: f32) -> SpentCtu {
        let address = self.address;
        let expected = self.budget.expected.bits[address];
        let share = self.budget.shares[usize::from(correction)];
        self.own.actual += bits;
        self.own.expected += share * expected;
        self.rest = (self.rest - expected).max(0.0);
        self.address += 1;
        let later_share = self.budget.shares[usize::from(self.least_safe(above))];
        let forecast = Forecast {
            actual: above.actual + self.own.actual,
            expected: above.expected + self.own.expected,
            to_come: above.to_come + self.excess(above) * later_share * self.rest,
        };
        SpentCtu { address, bits, correction, forecast }
    }
}
