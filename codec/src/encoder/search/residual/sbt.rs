//! The sub-block transform (SBT): a residual in only a half or a quarter of an inter unit.
//!
//! The parts are ranked by their share of the residual's energy, and only one that stands out is quantised.

use arrayvec::ArrayVec;

use super::{ResidualContext, ResidualCost, ResidualEffort, ResidualSearch, TransformPlan};
use crate::block::{CodingUnit, Direction, Sbt};
use crate::encoder::write;
use crate::partition::{Rules, Tiling};
use crate::picture::Frame;

/// A part is tried only if its energy exceeds these shares of the unit's, and ranked by how far.
const QUARTER_SHARE: f32 = 0.45;
const HALF_SHARE: f32 = 0.6;

/// In bits. No part of a smaller residual is coded alone.
const LEAST_ERROR: f32 = 12.0;
/// About the fewest bits that a coded part takes.
const LEAST_BITS: f32 = 10.0;

/// The energy of the quarters of a residual, from the top down and from left to right.
#[derive(Clone, Copy, Default)]
struct QuarterEnergies([[f32; 4]; 2]);

impl QuarterEnergies {
    /// The energy of the part that is coded.
    fn inside(self, part: Sbt) -> f32 {
        let [a, b, c, d] = self.0[usize::from(part.direction == Direction::Vertical)];
        match (part.quarter, part.second) {
            (true, false) => a,
            (true, true) => d,
            (false, false) => a + b,
            (false, true) => c + d,
        }
    }
}

impl ResidualSearch {
    /// The best of `whole` and of the parts in which most of its energy lies.
    pub(super) fn sbt_search(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        whole: TransformPlan,
        frame: &Frame,
    ) -> TransformPlan {
        let zero_error = whole.outcome.zero_error;
        if zero_error < target.bit_cost(LEAST_ERROR) {
            return whole;
        }
        let bands = self.bands(target, unit);
        let mut parts = ArrayVec::<_, 8>::new();
        for (quarter, second) in [(false, false), (false, true), (true, false), (true, true)] {
            let directions = [Direction::Horizontal, Direction::Vertical].into_iter();
            for (direction, _) in directions.zip(Rules::sbt_directions(unit.area, quarter)).filter(|pair| pair.1) {
                let part = Sbt { direction, quarter, second };
                let excess = bands.inside(part) - zero_error * if quarter { QUARTER_SHARE } else { HALF_SHARE };
                parts.push((excess, part));
            }
        }
        parts.sort_by(|a, b| b.0.total_cmp(&a.0));

        let header = |unit: &CodingUnit| target.costs.count(|w| write::residual_header(w, target.rules, unit, true));
        let mut unit = CodingUnit { skip: false, ..unit.clone() };
        let whole_header = header(&unit);
        let mut least = target.cost(&whole.outcome).min(zero_error);
        let mut best = whole;
        for &(excess, part) in parts.iter().take(2) {
            let outside = zero_error - bands.inside(part);
            if excess < 0.0 || outside + target.bit_cost(LEAST_BITS) > least {
                continue;
            }
            unit.transform.sbt = Some(part);
            let outcome =
                ResidualCost { error: outside, zero_error: outside, bits: header(&unit) - whole_header, cbf: false };
            let mut plan = TransformPlan {
                transform: unit.transform,
                parts: Tiling::of(target.rules, &unit).parts().collect(),
                outcome,
            };
            self.choose_planes(target, &unit, &mut plan, frame, ResidualEffort::Final);
            if plan.outcome.cbf && target.cost(&plan.outcome) < least {
                (least, best) = (target.cost(&plan.outcome), plan);
            }
        }
        best
    }

    /// Of the residuals that are loaded, which are those of the whole unit.
    fn bands(&self, target: &ResidualContext, unit: &CodingUnit) -> QuarterEnergies {
        let mut bands = QuarterEnergies::default();
        for plane in 0..target.rules.chroma.planes() {
            let (width, height) = unit.area.in_plane(target.rules.chroma, plane).size();
            let weight = if plane > 0 { target.chroma_weight } else { 1.0 };
            let (mut rows, mut columns) = ([0u32; 64], [0u32; 64]);
            self.cpu.vectorise(
                #[inline(always)]
                || {
                    for (samples, row) in
                        self.differences[plane].samples.cells.chunks_exact(width).zip(&mut rows[..height])
                    {
                        for (&sample, column) in samples.iter().zip(&mut columns) {
                            let square = (i32::from(sample) * i32::from(sample)) as u32;
                            *row += square;
                            *column += square;
                        }
                    }
                },
            );
            for (bands, lines) in bands.0.iter_mut().zip([&rows[..height], &columns[..width]]) {
                for (index, &energy) in lines.iter().enumerate() {
                    bands[(4 * index) >> lines.len().ilog2()] += weight * energy as f32;
                }
            }
        }
        bands
    }
}
