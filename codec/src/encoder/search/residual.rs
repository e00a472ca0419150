//! The residual of a whole coding unit: its transform units, their transforms, and whether any of it pays.
//!
//! Mode decision gets a quick estimate of bits and error. The chosen unit is quantised in earnest with each transform
//! that promises to gain, and keeps a CBF of zero where that costs less.

mod chroma;
mod colour_transform;
mod distortion;
mod luma;
mod sbt;
mod skip_1d;
mod spikes;

use std::ops::AddAssign;

use arrayvec::ArrayVec;
use spikes::is_spiky;

use crate::block::contexts;
use crate::block::{CodedCtu, CodingUnit, Level, Prediction, TransformMode, TransformUnit};
use crate::cabac::{Costs, ctx};
use crate::dsp::Cpu;
use crate::encoder::config::tools::Tools;
use crate::encoder::quant::{Difference, QuantMethod, QuantParams, Quantised, Quantiser};
use crate::partition::{Rules, Tiling};
use crate::picture::{Area, Canvas, Frame, Sample, View};
use crate::residual::{ResidualBlock, ResidualSettings, Residuals};

/// With and without a transform, a block is quantised both ways while their estimates are within this factor.
const SKIP_MARGIN: f32 = 1.05;
/// The estimate of a larger block ranks its modes as well as the trellis would.
const MOST_QUANTISED_SAMPLES: usize = 256;

/// Whether blocks are transformed, where they have the choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transforms {
    /// Only luma whose error lies in a few spikes tries transform skip.
    UnlessSpiky,
    /// Transform skip, which suits text.
    Never,
    Either,
}

/// What residuals are coded against.
pub struct ResidualContext<'a> {
    pub rules: &'a Rules,
    pub settings: &'a ResidualSettings,
    pub tools: &'a Tools,
    pub costs: &'a Costs,
    pub source: &'a Frame,
    /// The squared luma error that a bit is worth. Zero asks for lossless coding, which needs transform skip.
    pub lambda: f32,
    /// What squared chroma error counts for.
    pub chroma_weight: f32,
    pub transforms: Transforms,
    /// The bits, with errors in bits, from which a residual has lost. Finite only with [`Transforms::Never`].
    pub budget: f32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ResidualCost {
    /// Squared and weighted, with the residual and without any.
    pub error: f32,
    pub zero_error: f32,
    /// Of the coded flags, the transform flags and the levels.
    pub bits: f32,
    pub cbf: bool,
}

impl AddAssign for ResidualCost {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.error += other.error;
        self.zero_error += other.zero_error;
        self.bits += other.bits;
        self.cbf |= other.cbf;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResidualEffort {
    /// The default transform, and levels that can be rebuilt but not written.
    Draft,
    /// The best quantiser, and every transform that the tools allow.
    Final,
    /// The same for chroma, where an estimate has shown that luma has nothing to code.
    FinalChroma,
}

impl ResidualContext<'_> {
    fn is_lossless(&self) -> bool {
        self.lambda == 0.0
    }

    /// Whether MTS, the LFNST and sub-block transforms are worth a try.
    #[inline]
    fn varies_transforms(&self, unit: &CodingUnit) -> bool {
        let is_bdpcm = matches!(unit.prediction, Prediction::Intra(intra) if intra.bdpcm != [None; 2]);
        self.transforms != Transforms::Never && !unit.transform.colour_transform && !is_bdpcm
    }

    /// What a squared error in a plane of a unit's residual counts for.
    #[inline]
    fn weight(&self, unit: &CodingUnit, plane: usize) -> f32 {
        let gain = if unit.transform.colour_transform { colour_transform::GAINS[plane] } else { 1.0 };
        gain * if plane > 0 { self.chroma_weight } else { 1.0 }
    }

    #[inline]
    fn cost(&self, outcome: &ResidualCost) -> f32 {
        outcome.error + self.bit_cost(outcome.bits)
    }

    /// Without loss there is no error, so any price ranks the choices by their bits.
    #[inline]
    fn bit_cost(&self, bits: f32) -> f32 {
        self.lambda.max(1e-3) * bits
    }

    #[inline]
    fn flag(&self, context: usize) -> [f32; 2] {
        [self.costs.bits(context, false), self.costs.bits(context, true)]
    }
}

/// One block to quantise, whatever its transform.
#[derive(Clone, Copy)]
struct BlockRequest {
    /// Which of [`ResidualSearch::differences`] holds it.
    slot: usize,
    /// What its squared error counts for.
    weight: f32,
    /// The bits of its coded flag when clear and when set.
    flag: [f32; 2],
    writable: bool,
    corner_only: bool,
}

/// One way to code a block. Its outcome includes the flags.
#[derive(Clone, Copy, Default)]
struct TransformTrial {
    quantised: Quantised,
    outcome: ResidualCost,
}

/// The transform units of a unit, with their levels in [`ResidualSearch::levels`].
#[derive(Clone, Default)]
struct TransformPlan {
    transform: TransformMode,
    parts: ArrayVec<TransformUnit, 16>,
    outcome: ResidualCost,
}

/// A thread's scratch for residuals.
pub struct ResidualSearch {
    cpu: Cpu,
    quantiser: Quantiser,
    residuals: Residuals,
    /// Of each plane, and of joint chroma.
    differences: [Difference; 4],
    /// Of all the trials for one unit.
    levels: Vec<Level>,
    /// The latest ones.
    costs: Option<Box<Costs>>,
    /// The quantiser knows the costs. It learns them at the first trial, which a copied CTU never has.
    has_rates: bool,
    /// What is left of [`ResidualContext::budget`].
    budget: f32,
}

impl Default for ResidualSearch {
    fn default() -> Self {
        Self::new()
    }
}

impl ResidualSearch {
    pub fn new() -> Self {
        let (quantiser, differences) = Default::default();
        Self {
            cpu: Cpu::get(),
            quantiser,
            residuals: Residuals::new(),
            differences,
            levels: Vec::new(),
            costs: None,
            has_rates: false,
            budget: f32::INFINITY,
        }
    }

    /// Call whenever the costs of the targets may have changed.
    pub fn use_costs(&mut self, costs: &Costs) {
        if self.costs.as_deref() != Some(costs) {
            self.costs.get_or_insert_with(|| Box::new(costs.clone())).as_mut().clone_from(costs);
            self.has_rates = false;
        }
    }

    /// To reconstruct a unit again from its levels.
    pub fn rebuilder(&mut self) -> &mut Residuals {
        &mut self.residuals
    }

    /// What one plane of a unit would cost with `prediction`, in a draft that is not kept.
    pub fn estimate(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        plane: usize,
        prediction: View<Sample>,
    ) -> ResidualCost {
        let source = target.source.planes[plane].view(unit.area.in_plane(target.rules.chroma, plane));
        let (shift_x, shift_y) = target.rules.chroma.shift(plane);
        let longest = target.rules.max_transform as usize;
        let (width, height) = (source.width().min(longest >> shift_x), source.height().min(longest >> shift_y));
        let request = BlockRequest {
            slot: plane,
            weight: target.weight(unit, plane),
            flag: target.flag(contexts::tu_coded_flag(unit, plane, false)),
            writable: target.tools.quantises_trials
                && target.transforms != Transforms::Never
                && width * height <= MOST_QUANTISED_SAMPLES,
            corner_only: false,
        };
        let length = self.levels.len();
        let mut outcome = ResidualCost::default();
        self.budget = target.budget;
        for y in (0..source.height()).step_by(height) {
            for x in (0..source.width()).step_by(width) {
                self.differences[plane].load(
                    self.cpu,
                    source.sub(x, y, width, height),
                    prediction.sub(x, y, width, height),
                );
                outcome +=
                    self.plain_or_skipped(target, unit, plane, (width, height), request, request.writable).outcome;
            }
        }
        self.levels.truncate(length);
        outcome
    }

    /// Codes the luma of an intra unit whose prediction is in `frame`, and adds the residual there.
    pub fn code_luma(
        &mut self,
        target: &ResidualContext,
        unit: &mut CodingUnit,
        ctu: &mut CodedCtu,
        frame: Canvas,
        effort: ResidualEffort,
    ) -> ResidualCost {
        let mut plan = self.begin(target, unit, ctu);
        self.choose_luma(target, unit, &mut plan, &frame, effort);
        self.commit(target, unit, ctu, frame, plan, [true, false])
    }

    /// The same for its chroma, after any luma.
    pub fn code_chroma(
        &mut self,
        target: &ResidualContext,
        unit: &mut CodingUnit,
        ctu: &mut CodedCtu,
        frame: Canvas,
        effort: ResidualEffort,
    ) -> ResidualCost {
        let mut plan = self.begin(target, unit, ctu);
        self.choose_chroma(target, unit, &mut plan, &frame, effort);
        self.commit(target, unit, ctu, frame, plan, [false, true])
    }

    /// Codes all planes of any other unit, or of one with the colour transform, if that is worth `flag_bits` more. If not, the unit gets no transform units.
    pub fn code_inter(
        &mut self,
        target: &ResidualContext,
        unit: &mut CodingUnit,
        ctu: &mut CodedCtu,
        frame: Canvas,
        effort: ResidualEffort,
        flag_bits: f32,
    ) -> ResidualCost {
        let mut plan = self.begin(target, unit, ctu);
        self.choose_planes(target, unit, &mut plan, &frame, effort);
        if effort == ResidualEffort::Final && target.rules.allows_sbt(unit) && target.varies_transforms(unit) {
            plan = self.sbt_search(target, unit, plan, &frame);
        }
        let ResidualCost { zero_error, cbf: coded, .. } = plan.outcome;
        if !coded || !target.is_lossless() && target.cost(&plan.outcome) + target.bit_cost(flag_bits) >= zero_error {
            return ResidualCost { error: zero_error, zero_error, bits: 0.0, cbf: false };
        }
        self.commit(target, unit, ctu, frame, plan, [true, target.rules.has_chroma(unit.tree)])
    }

    /// Chroma goes first, since the luma flag may follow from its flags.
    fn choose_planes(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        plan: &mut TransformPlan,
        frame: &Frame,
        effort: ResidualEffort,
    ) {
        if target.rules.has_chroma(unit.tree) {
            self.choose_chroma(target, unit, plan, frame, effort);
        }
        self.choose_luma(target, unit, plan, frame, effort);
    }

    fn begin(&mut self, target: &ResidualContext, unit: &CodingUnit, ctu: &CodedCtu) -> TransformPlan {
        self.levels.clear();
        self.budget = target.budget;
        let parts = if unit.transform_units.is_empty() {
            Tiling::of(target.rules, unit).parts().collect()
        } else {
            ctu.transform_units_of(unit).iter().copied().collect()
        };
        TransformPlan { transform: unit.transform, parts, outcome: ResidualCost::default() }
    }

    /// Moves the luma or the chroma of a plan into the unit, the CTU and the frame.
    fn commit(
        &mut self,
        target: &ResidualContext,
        unit: &mut CodingUnit,
        ctu: &mut CodedCtu,
        mut frame: Canvas,
        mut plan: TransformPlan,
        [luma, chroma]: [bool; 2],
    ) -> ResidualCost {
        unit.transform = plan.transform;
        for part in &mut plan.parts {
            for (block, chosen) in part.blocks.iter_mut().zip([luma, chroma, chroma]) {
                if chosen && block.cbf {
                    let count = usize::from(block.extent.0) * usize::from(block.extent.1);
                    let levels = &self.levels[block.first_level as usize..][..count];
                    block.first_level = ctu.levels.len() as u32;
                    ctu.levels.extend_from_slice(levels);
                }
            }
            if luma {
                self.residuals.add_luma(target.settings, unit, part, &ctu.levels, frame.reborrow().plane(0, part.area));
            }
            if chroma && (part.blocks[1].cbf || part.blocks[2].cbf || unit.transform.colour_transform) {
                self.residuals.add_chroma(
                    target.settings,
                    unit,
                    part,
                    &ctu.levels,
                    None,
                    frame.reborrow().chroma(part.area),
                );
            }
        }
        if cfg!(debug_assertions) {
            self.check_unit(target, unit, &frame, [luma, chroma], plan.outcome);
        }
        if unit.transform_units.is_empty() {
            let first = ctu.transform_units.len() as u16;
            ctu.transform_units.extend_from_slice(&plan.parts);
            unit.transform_units = first..ctu.transform_units.len() as u16;
        } else {
            ctu.transform_units[unit.transform_units.start.into()..][..plan.parts.len()].copy_from_slice(&plan.parts);
        }
        plan.outcome
    }

    /// Takes the residual of a luma `area` in one plane, and returns its size there.
    #[inline]
    fn load(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        frame: &Frame,
        area: Area,
        plane: usize,
    ) -> (usize, usize) {
        let area = area.in_plane(target.rules.chroma, plane);
        let mixes_planes = unit.transform.colour_transform;
        for plane in if mixes_planes { 0..3 } else { plane..plane + 1 } {
            let source = target.source.planes[plane].view(area);
            let prediction = frame.planes[plane].view(area);
            self.differences[plane].load(self.cpu, source, prediction);
        }
        if mixes_planes {
            colour_transform::forward(&mut self.differences, area.samples() as usize);
        }
        area.size()
    }

    /// Quantises one block, whose transform takes `extra_bits` to signal. `keep` asks for the levels.
    #[inline]
    fn trial(
        &mut self,
        target: &ResidualContext,
        block: &ResidualBlock,
        request: BlockRequest,
        extra_bits: f32,
        keep: bool,
    ) -> TransformTrial {
        if !std::mem::replace(&mut self.has_rates, true) {
            self.quantiser.set_costs(target.costs);
        }
        let method = match target.tools.rdoq {
            _ if target.is_lossless() => QuantMethod::Lossless,
            true => QuantMethod::Rdoq,
            false => QuantMethod::DeadZone,
        };
        let BlockRequest { slot, weight, flag, writable, corner_only } = request;
        let flag_bits = flag[1] - flag[0] + extra_bits;
        let params = QuantParams {
            lambda: target.lambda / weight,
            flag_bits,
            method,
            writable,
            corner_only,
            most_bits: self.budget,
        };
        let difference = &self.differences[slot];
        let energy = difference.energy;
        let mut quantised =
            self.quantiser.quantise(target.settings, block, difference, &params, keep.then_some(&mut self.levels));
        if quantised.block.cbf {
            self.verify_distortion(target, block, slot, &params, keep, &mut quantised);
        }
        let coded = quantised.block.cbf;
        let bits = flag[0] + if coded { flag_bits + quantised.bits } else { 0.0 };
        let outcome = ResidualCost { error: weight * quantised.error, zero_error: weight * energy, bits, cbf: coded };
        if self.budget.is_finite() {
            self.budget -= bits + outcome.error / target.bit_cost(1.0);
        }
        TransformTrial { quantised, outcome }
    }

    /// The better of a block's transform under the unit's mode, and of none where that is allowed.
    #[inline]
    fn plain_or_skipped(
        &mut self,
        target: &ResidualContext,
        unit: &CodingUnit,
        plane: usize,
        size: (usize, usize),
        request: BlockRequest,
        keep: bool,
    ) -> TransformTrial {
        let block = |skip| match plane {
            chroma::JOINT => target.settings.joint_block(unit, size, skip),
            _ => target.settings.block(unit, plane, size, skip),
        };
        let area = Area::new(0, 0, size.0 as i32, size.1 as i32);
        if !target.rules.allows_transform_skip(unit, area, plane.min(2)) {
            let is_bdpcm = matches!(unit.prediction, Prediction::Intra(intra) if intra.bdpcm[plane.min(1)].is_some());
            return self.trial(target, &block(is_bdpcm), request, 0.0, keep);
        }
        let flag = target.flag(ctx::TRANSFORM_SKIP_FLAG + plane.min(1));
        let TransformMode { lfnst_idx, mts_idx, skipped, .. } = unit.transform;
        // `lfnst_idx` is sent only if no block of the unit skips its transform (H.266 7.3.11.5).
        if target.transforms == Transforms::Never && lfnst_idx == 0 {
            return self.trial(target, &block(true), request, flag[1], keep);
        }
        let needs_transform = lfnst_idx > 0 || plane == 0 && (mts_idx > 0 || skipped.is_some());
        let is_spiky = || plane == 0 && is_spiky(self.cpu, &self.differences[0], size, target.lambda);
        if needs_transform || target.transforms == Transforms::UnlessSpiky && !is_spiky() {
            return self.trial(target, &block(false), request, flag[0], keep);
        }
        // Both are estimated, and only those that have a chance are quantised.
        let blocks = [block(false), block(true)];
        let draft = BlockRequest { writable: false, ..request };
        let estimates = [0, 1].map(|skip| self.trial(target, &blocks[skip], draft, flag[skip], false));
        let costs = estimates.map(|estimate| target.cost(&estimate.outcome));
        let leader = usize::from(costs[1] < costs[0]);
        if !keep {
            return estimates[leader];
        }
        let best = self.trial(target, &blocks[leader], request, flag[leader], true);
        if !estimates[1 - leader].outcome.cbf || costs[1 - leader] > SKIP_MARGIN * costs[leader] {
            return best;
        }
        let other = self.trial(target, &blocks[1 - leader], request, flag[1 - leader], true);
        if target.cost(&other.outcome) < target.cost(&best.outcome) { other } else { best }
    }
}
