//! Which splits of a node are worth their time, judged from the residual that the node leaves as one unit.
//!
//! For each split, simple models say how much its parts could save by their own motion, offset, variance and direction.
//! Those figures, the node's cost and its neighbours' sizes are the inputs of a small network.

use arrayvec::ArrayVec;

use super::asymmetric::SplitFeatures;
use super::network::{SPLITS, SplitModel};
use super::ringing::RINGING_SPLIT_GAIN;
use super::split_queue::{SplitPrediction, SplitQueue};
use super::texture::{ResidualMoments, StructureTensor};
use super::training::TrainingSample;
use super::{CameraSearch, FrameData, Leaf, ModeChoice};
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::{BlockInfo, Inter, Prediction, Split, Tree};
use crate::encoder::math::log2;
use crate::inter::UnitMotion;
use crate::partition::{Constraint, ModeType, Node, Splits};
use crate::picture::Area;

/// The share of a chroma unit's cost that a split may gain, beside the bits of its residual.
const CHROMA_COST_GAIN: f32 = 0.2;

/// Smaller nodes are priced whatever their neighbours are.
const LEAST_FOLLOWING_SIDE: i32 = 32;

/// The inputs start with these of the node, and go on with these for each split.
pub const NODE_INPUTS: usize = 22;
const SPLIT_INPUTS: usize = 5;
pub const INPUTS: usize = NODE_INPUTS + SPLITS.len() * SPLIT_INPUTS;

/// No split pays for its flags and modes below this many bits.
const LEAST_COST: f32 = 16.0;

/// Those of a node, with the moments of its residual.
type Quarters = ArrayVec<(Area, ResidualMoments), 4>;

#[inline(always)]
pub fn compress(value: f32) -> f32 {
    log2(1.0 + if value > 0.0 { value } else { 0.0 })
}

/// Rough bits that could be saved in a block, or that it takes, by four simple models.
#[derive(Clone, Copy, Default)]
pub(super) struct SavingsEstimate {
    by_moving: f32,
    by_offset: f32,
    /// Less the bits of a residual of even strength.
    by_variance: f32,
    /// Less the bits of a texture of one direction.
    by_direction: f32,
}

impl SavingsEstimate {
    #[inline(always)]
    pub fn of(area: Area, moments: ResidualMoments, structure: StructureTensor, per_square: f32) -> Self {
        let samples = area.samples() as f32;
        let scale = per_square / samples;
        let [across, down, mixed] = [structure.across, structure.down, structure.mixed].map(|sum| sum * scale);
        Self {
            by_moving: structure.flow(moments).gain * per_square,
            by_offset: moments.sum * moments.sum * scale,
            by_variance: -0.5 * samples * log2(moments.energy * scale + 0.5),
            by_direction: -0.25 * samples * log2(((across + 1.0) * (down + 1.0) - mixed * mixed).max(1.0)),
        }
    }

    #[inline(always)]
    pub fn values(self) -> [f32; 4] {
        [self.by_moving, self.by_offset, self.by_variance, self.by_direction]
    }
}

impl FrameData {
    /// Whether a node is split without being priced, since the units on both of its sides are at most half as large.
    #[inline]
    pub fn follows_finer_neighbours(&self, node: &Node, allowed: Splits) -> bool {
        let side = node.area.width;
        let applies = self.job.tools.follows_neighbours && node.tree != Tree::Chroma;
        applies && side >= LEAST_FOLLOWING_SIDE && allowed.has(Split::Quad) && {
            let nearby = self.nearby(node);
            [nearby.left, nearby.above].iter().all(|unit| (1..=side / 2).contains(&unit.width.max(unit.height).into()))
        }
    }
}

impl<'a> CameraSearch<'a> {
    fn uses_ternary(&self) -> bool {
        let tools = &self.frame_data.job.tools;
        tools.ternary_split && (self.frame_data.rules.is_intra() || tools.inter_ternary_size > 0)
    }

    /// The limits of a picture may be wider than the preset's, for the sake of its text.
    #[inline]
    fn exceeds_preset(&self, node: &Node, split: Split) -> bool {
        let frame_data = self.frame_data;
        let area = node.area;
        let side =
            if matches!(split, Split::Binary(Vertical) | Split::Ternary(Vertical)) { area.width } else { area.height };
        side <= frame_data.job.tools.min_size
            || frame_data.rules.picture.encloses(area)
                && (node.chosen_depth() >= frame_data.multi_type_depth()
                    || frame_data.rules.is_intra() && area.width.max(area.height) > 32)
    }

    /// Splits that would give luma a tree of its own are left out, since they rarely pay.
    #[inline]
    pub(super) fn usable(&self, node: &Node, allowed: Splits, split: Split) -> bool {
        let tools = &self.frame_data.job.tools;
        let switched_on = match split {
            Split::Binary(_) | Split::Ternary(_) if self.exceeds_preset(node, split) => false,
            Split::Binary(_) => tools.binary_split && node.area.width <= 64 && node.area.height <= 64,
            Split::Ternary(_) => self.uses_ternary(),
            _ => true,
        };
        switched_on
            && allowed.has(split)
            && match node.constraint(&self.frame_data.rules, split) {
                Constraint::Fixed(ModeType::Intra) => false,
                // The parts would have to be inter.
                Constraint::Coded => !self.frame_data.may_need_intra(node.area),
                _ => true,
            }
    }

    /// For a node that cannot be one unit.
    pub(super) fn forced_splits(&self, node: &Node, allowed: Splits) -> SplitQueue {
        let is_for_grain = self.frame_data.job.keeps_grain && allowed.has(Split::None);
        let usable = SPLITS.into_iter().filter(|&split| self.usable(node, allowed, split) && !is_for_grain);
        let mut splits = SplitQueue { certain: usable.collect(), ..SplitQueue::default() };
        if splits.certain.is_empty() {
            splits.certain.extend(SPLITS.into_iter().find(|&split| allowed.has(split)));
        }
        splits
    }

    /// A node that costs more than `budget` is of no use.
    pub(super) fn split_candidates(
        &mut self,
        leaf: &Leaf<'a>,
        allowed: Splits,
        whole: &ModeChoice<'a>,
        budget: f32,
    ) -> SplitQueue {
        if !allowed.divides() || whole.cost.min(budget) < LEAST_COST {
            return SplitQueue::default();
        }
        if leaf.node.tree == Tree::Chroma {
            return self.chroma_split_candidates(&leaf.node, allowed, whole);
        }
        if self.frame_data.job.lossless {
            // The model knows nothing of lossless coding, where other splits gain under 1 % in twice the time.
            let quad = Some(Split::Quad).filter(|&split| self.usable(&leaf.node, allowed, split));
            return SplitQueue { certain: quad.into_iter().collect(), ..SplitQueue::default() };
        }
        self.texture.prepare(&self.frame_data.job.source.planes[0], self.ctu);
        self.frame_data.cpu.vectorise(
            #[inline(always)]
            || self.predict_splits(leaf, allowed, whole, budget),
        )
    }

    fn chroma_split_candidates(&self, node: &Node, allowed: Splits, whole: &ModeChoice<'a>) -> SplitQueue {
        let tools = &self.frame_data.job.tools;
        // Chroma has little to gain where luma is smooth enough for a unit as large.
        let luma = self.colocated.centre(node.area);
        let finer = |split| match split {
            Split::Quad => true,
            Split::Binary(Horizontal) => i32::from(luma.height) < node.area.height || node.multi_type_depth == 0,
            Split::Binary(Vertical) => i32::from(luma.width) < node.area.width || node.multi_type_depth == 0,
            _ => false,
        };
        let least = tools.chroma_split_bits * f32::from(1 + node.multi_type_depth);
        let splits = SPLITS.into_iter().filter(|&split| finer(split) && self.usable(node, allowed, split));
        let worth = whole.residual_bits + CHROMA_COST_GAIN * whole.cost > least;
        SplitQueue { certain: splits.filter(|_| worth).rev().collect(), ..SplitQueue::default() }
    }

    #[inline(always)]
    fn predict_splits(&self, leaf: &Leaf<'a>, allowed: Splits, whole: &ModeChoice<'a>, budget: f32) -> SplitQueue {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let quarters = self.quarters(leaf, whole);
        let moments = self.moments_from(&quarters, leaf, whole, area);
        let savings = SavingsEstimate::of(area, moments, self.texture.structure(area), leaf.price.per_square);
        let mut inputs = [0.0; INPUTS];
        inputs[..NODE_INPUTS].copy_from_slice(&self.node_inputs(leaf, whole, savings));
        let mut allowed_splits = [None; SPLITS.len()];
        for (index, split) in SPLITS.into_iter().enumerate() {
            if self.usable(&leaf.node, allowed, split) {
                let gains = self.split_inputs(leaf, split, whole, &quarters, savings);
                inputs[NODE_INPUTS + index * SPLIT_INPUTS..][..SPLIT_INPUTS].copy_from_slice(&gains);
                allowed_splits[index] = Some(split);
            }
        }
        let model = if frame_data.rules.is_intra() { SplitModel::Intra } else { SplitModel::Inter };
        let odds = if area.samples() >= 1024 { 6 } else { 16 };
        if let sample @ Some(_) = TrainingSample::pick(odds, model, (whole.cost - budget).max(0.0), &inputs) {
            return SplitQueue::for_training(sample, allowed_splits, whole.cost);
        }
        let needed = if leaf.may_ring { RINGING_SPLIT_GAIN } else { self.needed_gain(&leaf.node) };
        let prediction = SplitPrediction::new(frame_data.cpu, model, &inputs, allowed_splits, needed);
        let mut features = None;
        if allowed.asymmetric() != [false; 2] {
            features =
                Some(SplitFeatures { allowed, moments, savings, expected_gains: prediction.expected_gains(), needed });
        }
        SplitQueue { asymmetric_features: features, ..SplitQueue::of_prediction(prediction, whole.cost) }
    }

    /// Log2 of the bits that a split must be expected to gain.
    #[inline(always)]
    fn needed_gain(&self, node: &Node) -> f32 {
        let job = &self.frame_data.job;
        let least = if self.frame_data.rules.is_intra() { job.tools.intra_split_gain } else { job.tools.split_gain };
        let by_size = job.tools.split_gain_by_size * log2(node.area.samples() as f32 / 512.0 + 0.5);
        least + self.frame_data.log2_strictness + by_size
    }

    #[inline(always)]
    pub(super) fn node_inputs(
        &self,
        leaf: &Leaf<'a>,
        whole: &ModeChoice<'a>,
        savings: SavingsEstimate,
    ) -> [f32; NODE_INPUTS] {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let node = &leaf.node;
        let (width, height) = (log2(area.width as f32), log2(area.height as f32));
        let finer = |side: u8, own: f32| if side == 0 { 0.0 } else { own - log2(side.into()) };
        let (left, above) = (leaf.nearby.left, leaf.nearby.above);
        let structure = self.texture.structure(area);
        let distance =
            frame_data.slice.lists[0].first().map_or(0, |nearest| frame_data.job.picture.poc - nearest.picture.poc);
        [
            width,
            height,
            node.multi_type_depth.into(),
            frame_data.multi_type_depth().saturating_sub(node.multi_type_depth).into(),
            leaf.price.quality / 8.0,
            compress(distance.abs() as f32),
            compress(whole.cost - whole.mode_bits - whole.residual_bits),
            compress(whole.residual_bits),
            compress(whole.mode_bits),
            f32::from(matches!(whole.prediction, Prediction::Inter(Inter::Amvp(_)))),
            f32::from(matches!(whole.prediction, Prediction::Intra(_))),
            finer(left.height, height),
            finer(above.width, width),
            finer(left.width, width) + finer(above.height, height),
            f32::from(left.is(BlockInfo::SKIP)) + f32::from(above.is(BlockInfo::SKIP)),
            compress(structure.across * leaf.price.per_square),
            compress(structure.down * leaf.price.per_square),
            compress(savings.by_moving),
            compress(savings.by_offset),
            f32::from(matches!(whole.motion, UnitMotion::Gpm(_))),
            f32::from(whole.motion.uniform().is_none()),
            f32::from(self.uses_ternary()),
        ]
    }

    #[inline(always)]
    pub(super) fn moments_of_part(&self, leaf: &Leaf<'a>, whole: &ModeChoice<'a>, part: Area) -> ResidualMoments {
        let (x, y) = ((part.x - leaf.area().x) as usize, (part.y - leaf.area().y) as usize);
        let (width, height) = part.size();
        self.texture.moments(
            part,
            leaf.source.sub(x, y, width, height),
            self.predictions.view(whole.samples).sub(x, y, width, height),
        )
    }

    /// None if they would be narrower than the texture's grid.
    #[inline(always)]
    fn quarters(&self, leaf: &Leaf<'a>, whole: &ModeChoice<'a>) -> Quarters {
        let area = leaf.area();
        let parts = Split::Quad.parts(area).filter(|_| (area.width | area.height) % 8 == 0);
        parts.map(|part| (part, self.moments_of_part(leaf, whole, part))).collect()
    }

    /// Measures a part only if it is not made up of quarters.
    #[inline(always)]
    fn moments_from(
        &self,
        quarters: &Quarters,
        leaf: &Leaf<'a>,
        whole: &ModeChoice<'a>,
        part: Area,
    ) -> ResidualMoments {
        let mut sum = ResidualMoments::default();
        let mut samples = 0;
        for (quarter, moments) in quarters.iter().filter(|(quarter, _)| part.encloses(*quarter)) {
            sum = sum.with(*moments);
            samples += quarter.samples();
        }
        if samples == part.samples() { sum } else { self.moments_of_part(leaf, whole, part) }
    }

    /// A one, and how much more the parts could save than the whole.
    #[inline(always)]
    fn split_inputs(
        &self,
        leaf: &Leaf<'a>,
        split: Split,
        whole: &ModeChoice<'a>,
        quarters: &Quarters,
        savings: SavingsEstimate,
    ) -> [f32; SPLIT_INPUTS] {
        let area = leaf.area();
        let mut rest = self.moments_from(quarters, leaf, whole, area);
        let mut gains = savings.values().map(|saving| -saving);
        for part in split.parts(area) {
            let is_last = (part.right(), part.bottom()) == (area.right(), area.bottom());
            let own = if is_last { rest } else { self.moments_from(quarters, leaf, whole, part) };
            rest = rest.without(own);
            let values = SavingsEstimate::of(part, own, self.texture.structure(part), leaf.price.per_square).values();
            gains = std::array::from_fn(|index| gains[index] + values[index]);
        }
        let [a, b, c, d] = gains.map(compress);
        [1.0, a, b, c, d]
    }
}
