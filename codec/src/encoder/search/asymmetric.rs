//! Which asymmetric splits of a node are worth their time.
//!
//! They are tried last, so a small network judges them from the residual and from the best plan so far: a plan with an
//! edge at a quarter of the node suggests one.

use super::network::{ASYMMETRIC_SPLITS, SplitModel};
use super::split_queue::{SplitPrediction, SplitQueue};
use super::splits::{NODE_INPUTS, SavingsEstimate, compress};
use super::texture::ResidualMoments;
use super::training::TrainingSample;
use super::tree::{Decision, PlanStep};
use super::{CameraSearch, Leaf, ModeChoice};
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::{Prediction, Split};
use crate::encoder::math::log2;
use crate::partition::Splits;
use crate::picture::Area;

/// The inputs are those of the node, these of the search so far, and these for each split.
const SEARCH_INPUTS: usize = 10;
const SPLIT_INPUTS: usize = 14;
const INPUTS: usize = NODE_INPUTS + SEARCH_INPUTS + ASYMMETRIC_SPLITS.len() * SPLIT_INPUTS;

/// In log2 of bits. A node whose even splits promise so much less than they need is not looked at.
const GREATEST_SHORTFALL: f32 = 1.0;
/// How much less an asymmetric split needs to promise, since its parts are not split again.
const DISCOUNT: f32 = 2.5;

/// What the look at a node's even splits has found out.
#[derive(Clone, Copy)]
pub(super) struct SplitFeatures {
    pub allowed: Splits,
    pub moments: ResidualMoments,
    pub savings: SavingsEstimate,
    /// Log2 of the bits that the quad and the two binary splits were expected to gain.
    pub expected_gains: [f32; 3],
    pub needed: f32,
}

impl<'a> CameraSearch<'a> {
    /// `plan` is the best split's, or empty. An asymmetric split must cost less than `limit`.
    #[inline(always)]
    pub(super) fn asymmetric_split_candidates(
        &self,
        leaf: &Leaf<'a>,
        whole: &ModeChoice<'a>,
        features: &SplitFeatures,
        plan: &[PlanStep<'a>],
        limit: f32,
    ) -> SplitQueue {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let most = features.expected_gains.into_iter().fold(f32::MIN, f32::max);
        if most < features.needed - GREATEST_SHORTFALL {
            return SplitQueue::default();
        }
        let mut inputs = [0.0; INPUTS];
        let (own, of_splits) = inputs.split_at_mut(NODE_INPUTS + SEARCH_INPUTS);
        own[..NODE_INPUTS].copy_from_slice(&self.node_inputs(leaf, whole, features.savings));
        own[NODE_INPUTS..].copy_from_slice(&search_inputs(features, plan, whole.cost - limit));
        let mut allowed_splits = [None; _];
        for (index, split) in ASYMMETRIC_SPLITS.into_iter().enumerate() {
            if self.usable(&leaf.node, features.allowed, split) {
                let mut parts = split.parts(area);
                let [mut small, mut large] = [(); 2].map(|()| parts.next().unwrap_or_default());
                if small.samples() > large.samples() {
                    (small, large) = (large, small);
                }
                let own = &mut of_splits[index * SPLIT_INPUTS..][..SPLIT_INPUTS];
                own[..6].copy_from_slice(&self.residual_inputs(leaf, whole, features, [small, large]));
                own[6..].copy_from_slice(&plan_inputs(plan, whole, [small, large]));
                allowed_splits[index] = Some(split);
            }
        }
        if let sample @ Some(_) = TrainingSample::pick(3, SplitModel::Asymmetric, 0.0, &inputs) {
            return SplitQueue::for_training(sample, allowed_splits, limit);
        }
        let needed = features.needed - DISCOUNT;
        SplitQueue::of_prediction(
            SplitPrediction::new(frame_data.cpu, SplitModel::Asymmetric, &inputs, allowed_splits, needed),
            limit,
        )
    }

    /// A one, how much more the parts could save than the whole, and how the error falls on the small part.
    #[inline(always)]
    fn residual_inputs(
        &self,
        leaf: &Leaf<'a>,
        whole: &ModeChoice<'a>,
        all: &SplitFeatures,
        parts: [Area; 2],
    ) -> [f32; 6] {
        let small = self.moments_of_part(leaf, whole, parts[0]);
        let per_square = leaf.price.per_square;
        let savings =
            |part, moments| SavingsEstimate::of(part, moments, self.texture.structure(part), per_square).values();
        let (first, second) = (savings(parts[0], small), savings(parts[1], all.moments.without(small)));
        let gain = |index: usize| compress(first[index] + second[index] - all.savings.values()[index]);
        let error = log2((4.0 * small.energy * per_square + 4.0) / (all.moments.energy * per_square + 4.0));
        [1.0, gain(0), gain(1), gain(2), gain(3), error]
    }
}

#[inline(always)]
fn search_inputs(features: &SplitFeatures, plan: &[PlanStep<'_>], bar: f32) -> [f32; SEARCH_INPUTS] {
    let leader = match plan.first().map(|step| &step.decision) {
        Some(&Decision::Split(split)) => split,
        _ => Split::None,
    };
    let along = |way| f32::from(leader == Split::Binary(way) || leader == Split::Ternary(way));
    let [quad, stacked, beside] = features.expected_gains.map(|promise| promise.max(-4.0));
    [
        quad,
        stacked,
        beside,
        f32::from(leader == Split::Quad),
        along(Horizontal),
        along(Vertical),
        f32::from(matches!(leader, Split::Ternary(_))),
        compress(units(plan).count() as f32),
        compress(bar),
        compress(if plan.is_empty() { bar } else { 0.0 }),
    ]
}

#[inline(always)]
fn units<'b, 'a>(plan: &'b [PlanStep<'a>]) -> impl Iterator<Item = (Area, &'b ModeChoice<'a>)> {
    plan.iter().filter_map(|step| match &step.decision {
        Decision::Unit(choice, _) => Some((step.node.area, choice)),
        Decision::Split(_) => None,
    })
}

/// How well the plan's units fit the two parts, and what one unit for each would save and lose.
#[inline(always)]
fn plan_inputs(plan: &[PlanStep<'_>], whole: &ModeChoice<'_>, [small, large]: [Area; 2]) -> [f32; SPLIT_INPUTS - 6] {
    let Some((_, largest)) = units(plan).max_by_key(|(area, _)| area.intersect(large).samples()) else {
        return Default::default();
    };
    let [mut across, mut like_largest, mut like_whole, mut mode_bits, mut residual_bits, mut small_cost] = [0.0; 6];
    let mut counts = [0.0; 2];
    for (area, choice) in units(plan) {
        let inside = area.intersect(large).samples() as f32;
        let share = inside / area.samples() as f32;
        let weight = inside / large.samples() as f32;
        counts = [counts[0] + f32::from(share < 1.0), counts[1] + f32::from(share > 0.0)];
        across += if share < 1.0 { weight } else { 0.0 };
        like_largest += weight * likeness(choice, largest);
        like_whole += weight * likeness(choice, whole);
        mode_bits += share * choice.mode_bits;
        residual_bits += share * choice.residual_bits;
        small_cost += (1.0 - share) * choice.cost;
    }
    let small_cost = small_cost * 64.0 / small.samples() as f32;
    let [in_small, in_large, modes, residuals, small_cost] =
        [counts[0], counts[1], mode_bits, residual_bits, small_cost].map(compress);
    [across, like_largest, like_whole, in_small, in_large, modes, residuals, small_cost]
}

/// One for the same prediction, falling towards zero as vectors or angles part.
#[inline(always)]
fn likeness(first: &ModeChoice<'_>, second: &ModeChoice<'_>) -> f32 {
    let distance = match (&first.prediction, &second.prediction, first.motion.uniform(), second.motion.uniform()) {
        (Prediction::Intra(a), Prediction::Intra(b), ..) => 4 * i32::from(a.luma_mode.abs_diff(b.luma_mode)),
        (Prediction::Inter(_), Prediction::Inter(_), Some(a), Some(b)) => {
            let of_list = |list: usize| match a.ref_idx[list] == b.ref_idx[list] {
                true => (a.mv[list].x - b.mv[list].x).abs() + (a.mv[list].y - b.mv[list].y).abs(),
                false => 12,
            };
            of_list(0) + of_list(1)
        }
        _ => 48,
    };
    16.0 / (16 + distance) as f32
}
