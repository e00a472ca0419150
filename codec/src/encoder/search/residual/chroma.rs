//! The chroma blocks of a unit: apart or joint, and in a chroma tree with or without the LFNST.
//!
//! Joint CbCr coding is tried with the mix of the two residuals that leaves the least error.

use super::luma::index_bits;
use super::{BlockRequest, ResidualContext, ResidualCost, ResidualEffort, ResidualSearch, TransformPlan};
use crate::block::contexts;
use crate::block::{CodingUnit, Prediction, TransformBlock, Tree};
use crate::encoder::write;
use crate::partition::Tiling;
use crate::picture::Frame;
use crate::residual::TransformIndexConditions;

/// In bits. A smaller residual is not tried jointly.
const LEAST_JOINT_ERROR: f32 = 8.0;

/// The slot of the joint residual, and the component whose QP it has when both flags are set.
pub(super) const JOINT: usize = 3;

/// One way to code both planes of a transform unit.
#[derive(Clone, Copy, Default)]
struct ChromaTrial {
    blocks: [TransformBlock; 2],
    joint: bool,
    conditions: TransformIndexConditions,
    outcome: ResidualCost,
}

/// One residual that stands for both planes.
#[derive(Clone, Copy)]
struct JointCbCr {
    coded: [bool; 2],
    /// What each plane gets of it.
    shares: [f32; 2],
    /// The energy that it cannot express.
    rest: f32,
}

impl JointCbCr {
    fn weight(self) -> f32 {
        self.shares[0].powi(2) + self.shares[1].powi(2)
    }
}

impl ResidualSearch {
    pub(super) fn choose_chroma(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        plan: &mut TransformPlan,
        frame: &Frame,
        effort: ResidualEffort,
    ) {
        let tiling = Tiling::of(target.rules, unit);
        for (_, part) in plan.parts.iter_mut().enumerate().filter(|&(index, _)| tiling.may_be_coded(index)) {
            let [size, _] = [1, 2].map(|plane| self.load(target, unit, frame, part.area, plane));
            let writable = effort != ResidualEffort::Draft;
            let mix = if writable && target.rules.joint_chroma && target.varies_transforms(unit) {
                self.mix(target, unit, size)
            } else {
                None
            };
            let mut best = self.pair(target, unit, size, mix, writable);
            if writable
                && unit.tree == Tree::Chroma
                && best.outcome.cbf
                && target.varies_transforms(unit)
                && target.rules.allows_lfnst(unit)
            {
                best.outcome.bits += index_bits(target, unit, best.conditions).unwrap_or(0.0);
                let mut unit = unit.clone();
                for lfnst_idx in 1..=2 {
                    unit.transform.lfnst_idx = lfnst_idx;
                    let mut pair = self.pair(target, &unit, size, mix, true);
                    pair.outcome.bits += index_bits(target, &unit, pair.conditions).unwrap_or(f32::INFINITY);
                    if target.cost(&pair.outcome) < target.cost(&best.outcome) {
                        (best, plan.transform) = (pair, unit.transform);
                    }
                }
            }
            part.blocks[1..].copy_from_slice(&best.blocks);
            part.joint_cbcr = best.joint;
            plan.outcome += best.outcome;
        }
    }

    /// The better of the planes apart and of their mix.
    fn pair(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        size: (usize, usize),
        mix: Option<JointCbCr>,
        writable: bool,
    ) -> ChromaTrial {
        let corner_only = unit.transform.lfnst_idx > 0;
        let mut apart = ChromaTrial::default();
        for plane in 1..=2 {
            let flag = target.flag(contexts::tu_coded_flag(unit, plane, apart.blocks[0].cbf));
            let request = BlockRequest { slot: plane, weight: target.weight(unit, plane), flag, writable, corner_only };
            let trial = self.plain_or_skipped(target, unit, plane, size, request, true);
            apart.blocks[plane - 1] = trial.quantised.block;
            apart.conditions |= trial.quantised.conditions;
            apart.outcome += trial.outcome;
        }
        let coded = apart.blocks.map(|block| block.cbf);
        apart.outcome.bits += target.costs.count(|w| write::joint_cbcr(w, target.rules, unit, coded, false));
        let Some(mix) = mix.filter(|mix| target.chroma_weight * mix.rest < target.cost(&apart.outcome)) else {
            return apart;
        };

        let flags = target.costs.count(|w| {
            write::chroma_cbfs(w, unit, mix.coded);
            write::joint_cbcr(w, target.rules, unit, mix.coded, true);
        });
        let weight = target.chroma_weight * mix.weight();
        let request = BlockRequest { slot: JOINT, weight, flag: [0.0, flags], writable, corner_only };
        let plane = if mix.coded == [true; 2] { JOINT } else { 1 + usize::from(mix.coded[1]) };
        let trial = self.plain_or_skipped(target, unit, plane, size, request, true);
        let error = trial.outcome.error + target.chroma_weight * mix.rest;
        let outcome = ResidualCost { error, zero_error: apart.outcome.zero_error, ..trial.outcome };
        if !outcome.cbf || target.cost(&outcome) >= target.cost(&apart.outcome) {
            return apart;
        }
        let mut blocks = mix.coded.map(|coded| TransformBlock { cbf: coded, ..TransformBlock::default() });
        blocks[usize::from(!mix.coded[0])] = trial.quantised.block;
        ChromaTrial { blocks, joint: true, conditions: trial.quantised.conditions, outcome }
    }

    /// Projects the two residuals on the allowed direction that keeps most of their energy.
    fn mix(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        (width, height): (usize, usize),
    ) -> Option<JointCbCr> {
        let [_, cb, cr, joint] = &mut self.differences;
        let energies = [cb.energy, cr.energy];
        let count = width * height;
        if target.chroma_weight * (cb.energy + cr.energy) < target.bit_cost(LEAST_JOINT_ERROR) {
            return None;
        }
        let (cb, cr) = (&cb.samples.cells[..count], &cr.samples.cells[..count]);
        // A whole block's sum may not fit 32 bits.
        let sum = |(cb, cr): (&[i16], &[i16])| {
            cb.iter().zip(cr).fold(0i32, |sum, (&cb, &cr)| sum.wrapping_add(i32::from(cb) * i32::from(cr))) as f32
        };
        let product: f32 = self.cpu.vectorise(
            #[inline(always)]
            || cb.chunks(1024).zip(cr.chunks(1024)).map(sum).sum(),
        );
        let sign = if target.settings.opposite_chroma { -1.0 } else { 1.0 };
        let directions =
            [([true, true], [1.0, sign]), ([true, false], [1.0, sign / 2.0]), ([false, true], [sign / 2.0, 1.0])];
        let allowed = if matches!(unit.prediction, Prediction::Intra(_)) { 3 } else { 1 };
        let mixes = directions.into_iter().take(allowed).map(|(coded, [a, b])| {
            let rest = (b * b * energies[0] - 2.0 * a * b * product + a * a * energies[1]) / (a * a + b * b);
            JointCbCr { coded, shares: [a, b], rest: rest.max(0.0) }
        });
        let mix = mixes.min_by(|a, b| a.rest.total_cmp(&b.rest))?;
        if mix.rest > 0.5 * (energies[0] + energies[1]) {
            return None;
        }
        let [a, b] = mix.shares.map(|share| (share / mix.weight() * 4096.0) as i32);
        joint.energy = self.cpu.vectorise(
            #[inline(always)]
            || {
                let mut energy = 0u32;
                for ((joint, &cb), &cr) in joint.samples.cells.iter_mut().zip(cb).zip(cr) {
                    // Halves round to even, since a bias would gather in the lowest coefficient.
                    let sum = a * i32::from(cb) + b * i32::from(cr);
                    let mixed = (sum + 2047 + (sum >> 12 & 1)) >> 12;
                    *joint = mixed as i16;
                    energy = energy.wrapping_add((mixed * mixed) as u32);
                }
                energy as f32
            },
        );
        Some(mix)
    }
}
