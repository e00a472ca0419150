//! The luma blocks of a unit, and the choice among DCT-2, the other kernels (MTS) and the LFNST.
//!
//! DCT-2 is quantised first. The others are tried only if it leaves levels, and must then pay for their index.

use super::{
    BlockRequest, ResidualContext, ResidualCost, ResidualEffort, ResidualSearch, TransformPlan, TransformTrial,
};
use crate::block::contexts;
use crate::block::{CodingUnit, TransformMode};
use crate::encoder::write;
use crate::partition::Tiling;
use crate::picture::Frame;
use crate::residual::TransformIndexConditions;

/// In bits. No other transform is tried on a smaller residual.
const LEAST_ERROR: f32 = 8.0;
/// DCT-8 is tried only if DST-7 loses to DCT-2 by fewer bits than this times the root of the block's.
const MTS_MARGIN: f32 = 0.3;

/// The bits of `lfnst_idx` and `mts_idx`, or none if the unit's coefficients leave its choice unsendable.
pub(super) fn index_bits(
    target: &ResidualContext,
    unit: &CodingUnit,
    conditions: TransformIndexConditions,
) -> Option<f32> {
    let TransformMode { lfnst_idx, mts_idx, skipped, .. } = unit.transform;
    let sends_lfnst = conditions.allows_lfnst(false) && target.rules.allows_lfnst(unit);
    let sends_mts = conditions.allows_mts() && target.rules.allows_explicit_mts(unit);
    let sends_skip = conditions.allows_skip_1d() && target.rules.allows_skip_1d(unit);
    ((sends_lfnst || lfnst_idx == 0) && (sends_mts || mts_idx == 0) && (sends_skip || skipped.is_none())).then(|| {
        target.costs.count(|w| {
            if sends_skip {
                write::skip_1d(w, unit);
            }
            if sends_lfnst {
                write::lfnst_idx(w, unit.tree, lfnst_idx);
            }
            if sends_mts {
                write::mts_idx(w, mts_idx);
            }
        })
    })
}

impl ResidualSearch {
    pub(super) fn choose_luma(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        plan: &mut TransformPlan,
        frame: &Frame,
        effort: ResidualEffort,
    ) {
        let rules = target.rules;
        let tiling = Tiling::of(target.rules, unit);
        for (_, part) in plan.parts.iter_mut().enumerate().filter(|&(index, _)| tiling.may_be_coded(index)) {
            let size = self.load(target, unit, frame, part.area, 0);
            let flagged = rules.codes_luma_cbf(unit, part.blocks[1].cbf || part.blocks[2].cbf, false);
            let flag = if flagged { target.flag(contexts::tu_coded_flag(unit, 0, false)) } else { [0.0; 2] };
            let request = BlockRequest {
                slot: 0,
                weight: target.weight(unit, 0),
                flag,
                writable: effort == ResidualEffort::Final,
                corner_only: false,
            };
            let choices = request.writable
                && target.varies_transforms(unit)
                && (rules.allows_lfnst(unit) || rules.allows_explicit_mts(unit) || rules.allows_skip_1d(unit));
            let trial;
            (trial, plan.transform) = if effort == ResidualEffort::FinalChroma {
                let error = request.weight * self.differences[0].energy;
                let outcome = ResidualCost { error, zero_error: error, bits: flag[0], cbf: false };
                (TransformTrial { outcome, ..TransformTrial::default() }, plan.transform)
            } else if choices {
                self.choose_transform(target, unit, request)
            } else {
                (self.plain_or_skipped(target, unit, 0, size, request, true), plan.transform)
            };
            part.blocks[0] = trial.quantised.block;
            plan.outcome += trial.outcome;
        }
    }

    /// For a unit of one block.
    fn choose_transform(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        request: BlockRequest,
    ) -> (TransformTrial, TransformMode) {
        let mut best = self.with_transform(target, unit, request).unwrap_or_default();
        let plain = unit.transform;
        let mut unit = unit.clone();
        let mut mode = plain;
        if best.outcome.zero_error < target.bit_cost(LEAST_ERROR) || best.quantised.bits < 1.0 {
            return (best, plain);
        }
        let lfnst = target.rules.allows_lfnst(&unit);
        let mts = target.rules.allows_explicit_mts(&unit);
        let skipped = self.promising_skip(target, &unit, request);
        let hopeless = target.cost(&best.outcome) + target.bit_cost(MTS_MARGIN * best.quantised.bits.sqrt());
        let mut attempt = |transform| {
            unit.transform = transform;
            let Some(trial) = self.with_transform(target, &unit, request) else { return f32::INFINITY };
            if target.cost(&trial.outcome) < target.cost(&best.outcome) {
                (best, mode) = (trial, transform);
            }
            target.cost(&trial.outcome)
        };
        if skipped.is_some() {
            attempt(TransformMode { skipped, ..plain });
        }
        if lfnst {
            attempt(TransformMode { lfnst_idx: 1, ..plain });
            attempt(TransformMode { lfnst_idx: 2, ..plain });
        }
        if mts {
            let mut with_kernels = |mts_idx| attempt(TransformMode { mts_idx, ..plain });
            let sines = with_kernels(1);
            // DCT-8 is DST-7 mirrored, so it pays in both directions only if it does in each.
            if sines < hopeless && with_kernels(2).max(with_kernels(3)) < sines {
                with_kernels(4);
            }
        }
        (best, mode)
    }

    fn with_transform(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        request: BlockRequest,
    ) -> Option<TransformTrial> {
        let mut trial = self.plain_or_skipped(target, unit, 0, unit.area.size(), request, true);
        trial.outcome.bits += index_bits(target, unit, trial.quantised.conditions)?;
        Some(trial)
    }
}
