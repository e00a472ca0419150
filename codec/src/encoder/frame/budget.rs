//! A picture's budget of bits: what it is before the picture is coded, and what another attempt should do otherwise.

use super::row_control::SpentCtu;
use crate::encoder::config::settings::{HIGHEST_QP, Settings};
use crate::encoder::config::slice_limit::SliceLimit;
use crate::encoder::lookahead::{Allocation, PlannedFrame};
use crate::encoder::plan::{BitBudget, Spending};
use crate::encoder::rate::Allowance;
use crate::picture::Area;

/// The share of the expected bits that is spread evenly, since the lookahead does not see all that takes bits.
const EVEN_SHARE: f32 = 0.1;

/// The share of a limit that coding trees may fill. The loop filters take some, and counts are not exact.
const TREE_SHARE: f32 = 0.95;
/// What a slice takes beside its CTUs.
const SLICE_HEADER_BITS: f32 = 100.0;

/// The share of a slice that the largest tile is expected to fill at most.
const TILE_FILL: f32 = 0.7;
/// The share of a slice that a tile aims at after it was too large.
const RETRY_FILL: f32 = 0.85;

/// A picture's bits as rate control sees them.
pub struct BitOrder<'a> {
    pub allowance: Allowance,
    /// What the last attempt at the picture has found, if its slices were too large.
    pub retry: Option<&'a Spending>,
}

impl BitOrder<'_> {
    /// `None` if nothing limits the bits of its CTUs. `qp` is the planned one, and `header_bytes` go before its slices.
    pub fn budget(
        &self,
        settings: &Settings,
        (planned, allocation): (&PlannedFrame, &Allocation),
        qp: f32,
        ctu_size: i32,
        header_bytes: usize,
    ) -> Option<BitBudget> {
        let Allowance { quality, ref curve, most_bits } = self.allowance;
        let slice_bits = settings.slice_limit.as_ref().map_or(f32::INFINITY, |limit| 8.0 * limit.bytes as f32);
        if most_bits.is_infinite() && slice_bits.is_infinite() {
            return None;
        }
        let expected = self.retry.map(|retry| retry.uncorrected.clone());
        let mut expected = expected.unwrap_or_else(|| allocation.ctu_bits(quality, ctu_size));
        let total = expected.total().max(1.0);
        let wanted = if self.retry.is_some() { total } else { curve.at(quality) as f32 };
        let even = EVEN_SHARE * wanted / expected.bits.len() as f32;
        expected.bits.iter_mut().for_each(|bits| *bits = *bits * (1.0 - EVEN_SHARE) * wanted / total + even);

        // Past the highest QP a correction goes on in lambda alone, which is not what `qp-max` asks for.
        let most_qp = *planned.source.controls.qp_range.end();
        let steps = if most_qp < HIGHEST_QP { most_qp - qp } else { self.allowance.headroom() };
        let shares: Vec<_> = (0..=steps.ceil() as u8).map(|steps| self.allowance.share(steps)).collect();
        let least = self.retry.and_then(|retry| retry.next_corrections.as_ref());
        let least = |address: usize| least.map_or(0, |least| least[address].min((shares.len() - 1) as u8));
        Some(BitBudget {
            least_corrections: (0..expected.bits.len()).map(least).collect(),
            expected,
            shares,
            picture_limit: TREE_SHARE * most_bits as f32 - 8.0 * header_bytes as f32 - SLICE_HEADER_BITS,
            segment_limit: TREE_SHARE * slice_bits - SLICE_HEADER_BITS,
        })
    }

    /// The place among the `limit`'s grids of the coarsest whose tiles are all expected to fit.
    pub fn grid(&self, limit: &SliceLimit, budget: &BitBudget) -> usize {
        let expected = &budget.expected;
        let picture = Area::new(0, 0, expected.columns, expected.bits.len() as i32 / expected.columns);
        let fits = |&grid: &usize| {
            limit.grids[grid].tile_areas(picture).all(|tile| expected.within(tile) <= TILE_FILL * budget.segment_limit)
        };
        let finest = limit.grids.len() - 1;
        (self.retry.map_or(0, |retry| retry.next_grid)..finest).find(fits).unwrap_or(finest)
    }
}

/// What a picture has spent on its CTUs, which come in any order.
pub fn spending(budget: &BitBudget, ctus: &[SpentCtu]) -> Spending {
    let mut uncorrected = budget.expected.clone();
    ctus.iter().for_each(|ctu| uncorrected.bits[ctu.address] = ctu.bits / budget.shares[usize::from(ctu.correction)]);
    // A mean of the steps would make a picture look dear whose first CTUs took all of its bits.
    let kept: f32 =
        ctus.iter().map(|ctu| budget.expected.bits[ctu.address] * budget.shares[usize::from(ctu.correction)]).sum();
    let peak_correction = ctus.iter().map(|ctu| ctu.correction).max().unwrap_or(0).into();
    Spending {
        uncorrected,
        mean_correction: budget.even_correction(kept / budget.expected.total()).min(peak_correction),
        peak_correction,
        next_corrections: None,
        next_grid: 0,
    }
}

/// Plans another attempt for a picture with `oversized` tiles: on a finer grid, or with those tiles more coarsely. Each
/// attempt goes further than the last, until nothing is left to give.
pub fn plan_retry(spending: &mut Spending, budget: &BitBudget, limit: &SliceLimit, grid: usize, oversized: &[Area]) {
    let mut corrections = budget.least_corrections.clone();
    spending.next_grid = (grid + 1).min(limit.grids.len() - 1);
    for &tile in oversized.iter().filter(|_| spending.next_grid == grid) {
        let needed = budget.correction_for(RETRY_FILL * budget.segment_limit / spending.uncorrected.within(tile));
        for address in budget.expected.addresses(tile) {
            let last = corrections[address];
            corrections[address] = needed.max(last + 2 + last / 4).min(budget.greatest_correction());
        }
    }
    let can_help = spending.next_grid > grid || corrections != budget.least_corrections;
    spending.next_corrections = (can_help && !oversized.is_empty()).then_some(corrections);
}
