//! Whether a luma block should go without the transform of its rows or of its columns.
//!
//! A transform gains only where neighbouring samples of the residual are alike. So that is measured in each direction,
//! and a trial follows if one of them lacks it.

use super::{BlockRequest, ResidualContext, ResidualSearch};
use crate::block::{CodingUnit, Direction};

/// A direction whose neighbours correlate more than this keeps its transform.
const MOST_CORRELATION: f32 = 0.7;
/// The estimate suits transformed blocks better, so a skipped direction may be so many bits behind.
const ESTIMATE_BIAS: f32 = 7.0;

impl ResidualSearch {
    /// The direction that is worth the full quantiser, for a unit of one block whose residual is loaded.
    ///
    /// A transform gains nothing where neighbours along it have little in common. That direction is then estimated.
    #[inline]
    pub(super) fn promising_skip(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        request: BlockRequest,
    ) -> Option<Direction> {
        if !target.rules.allows_skip_1d(unit) {
            return None;
        }
        let size = unit.area.size();
        let difference = &self.differences[0];
        let samples = &difference.samples.cells[..size.0 * size.1];
        let [across, down] = self.cpu.vectorise(
            #[inline(always)]
            || [products(samples, 1), products(samples, size.0)],
        );
        if across.min(down) as f32 > MOST_CORRELATION * difference.energy {
            return None;
        }
        let direction = if across < down { Direction::Horizontal } else { Direction::Vertical };
        let mut unit = unit.clone();
        let draft = BlockRequest { writable: false, ..request };
        let [plain, skipped] = [None, Some(direction)].map(|skipped| {
            unit.transform.skipped = skipped;
            let block = target.settings.block(&unit, 0, size, false);
            target.cost(&self.trial(target, &block, draft, 0.0, false).outcome)
        });
        (skipped < plain + target.bit_cost(ESTIMATE_BIAS)).then_some(direction)
    }
}

/// The sum of the products of samples that lie `distance` apart.
#[inline(always)]
fn products(samples: &[i16], distance: usize) -> i32 {
    let pairs = samples.iter().zip(&samples[distance..]);
    pairs.fold(0, |sum, (&first, &second)| sum.wrapping_add(i32::from(first) * i32::from(second)))
}
