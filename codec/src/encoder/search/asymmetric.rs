//! Which asymmetric splits of a node are worth their time. They are tried last, so the best plan so far is evidence.

use super::network::{ASYMMETRIC_SPLITS, Model};
use super::outlook::{Forecast, Outlook};
use super::splits::{NODE_INPUTS, Savings, compress};
use super::texture::Moments;
use super::training::Lesson;
use super::tree::{Decision, Step};
use super::{Choice, Leaf, Search};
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
pub(super) struct Evidence {
    pub allowed: Splits,
    pub moments: Moments,
    pub savings: Savings,
    /// Log2 of the bits that the quad and the two binary splits were expected to gain.
    pub promises: [f32; 3],
    pub needed: f32,
}

impl<'a> Search<'a> {
    /// `plan` is the best split's, or empty. An asymmetric split must cost less than `limit`.
    #[inline(always)]
    pub(super) fn asymmetric_outlook(
        &self,
        leaf: &Leaf<'a>,
        whole: &Choice<'a>,
        evidence: &Evidence,
        plan: &[Step<'a>],
        limit: f32,
    ) -> Outlook {
        let scene = self.scene;
        let area = leaf.area();
        let most = evidence.promises.into_iter().fold(f32::MIN, f32::max);
        if most < evidence.needed - GREATEST_SHORTFALL {
            return Outlook::default();
        }
        let mut inputs = [0.0; INPUTS];
        let (own, of_splits) = inputs.split_at_mut(NODE_INPUTS + SEARCH_INPUTS);
        own[..NODE_INPUTS].copy_from_slice(&self.node_inputs(leaf, whole, evidence.savings));
        own[NODE_INPUTS..].copy_from_slice(&search_inputs(evidence, plan, whole.cost - limit));
        let mut prospects = [None; _];
        for (index, split) in ASYMMETRIC_SPLITS.into_iter().enumerate() {
            if self.usable(&leaf.node, evidence.allowed, split) {
                let mut parts = split.parts(area);
                let [mut small, mut large] = [(); 2].map(|()| parts.next().unwrap_or_default());
                if small.samples() > large.samples() {
                    (small, large) = (large, small);
                }
                let own = &mut of_splits[index * SPLIT_INPUTS..][..SPLIT_INPUTS];
                own[..6].copy_from_slice(&self.residual_inputs(leaf, whole, evidence, [small, large]));
                own[6..].copy_from_slice(&plan_inputs(plan, whole, [small, large]));
                prospects[index] = Some(split);
            }
        }
        if let lesson @ Some(_) = Lesson::pick(3, Model::Asymmetric, 0.0, &inputs) {
            return Outlook::of_lesson(lesson, prospects, limit);
        }
        let needed = evidence.needed - DISCOUNT;
        Outlook::of_forecast(Forecast::new(scene.cpu, Model::Asymmetric, &inputs, prospects, needed), limit)
    }

    /// A one, how much more the parts could save than the whole, and how the error falls on the small part.
    #[inline(always)]
    fn residual_inputs(&self, leaf: &Leaf<'a>, whole: &Choice<'a>, all: &Evidence, parts: [Area; 2]) -> [f32; 6] {
        let small = self.moments_of_part(leaf, whole, parts[0]);
        let per_square = leaf.price.per_square;
        let savings = |part, moments| Savings::of(part, moments, self.texture.structure(part), per_square).values();
        let (first, second) = (savings(parts[0], small), savings(parts[1], all.moments.without(small)));
        let gain = |index: usize| compress(first[index] + second[index] - all.savings.values()[index]);
        let error = log2((4.0 * small.energy * per_square + 4.0) / (all.moments.energy * per_square + 4.0));
        [1.0, gain(0), gain(1), gain(2), gain(3), error]
    }
}

#[inline(always)]
fn search_inputs(evidence: &Evidence, plan: &[Step<'_>], bar: f32) -> [f32; SEARCH_INPUTS] {
    let leader = match plan.first().map(|step| &step.decision) {
        Some(&Decision::Split(split)) => split,
        _ => Split::None,
    };
    let along = |way| f32::from(leader == Split::Binary(way) || leader == Split::Ternary(way));
    let [quad, stacked, beside] = evidence.promises.map(|promise| promise.max(-4.0));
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
fn units<'b, 'a>(plan: &'b [Step<'a>]) -> impl Iterator<Item = (Area, &'b Choice<'a>)> {
    plan.iter().filter_map(|step| match &step.decision {
        Decision::Unit(choice, _) => Some((step.node.area, choice)),
        Decision::Split(_) => None,
    })
}

/// How well the plan's units fit the two parts, and what one unit for each would save and lose.
#[inline(always)]
fn plan_inputs(plan: &[Step<'_>], whole: &Choice<'_>, [small, large]: [Area; 2]) -> [f32; SPLIT_INPUTS - 6] {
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
fn likeness(first: &Choice<'_>, second: &Choice<'_>) -> f32 {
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
