//! The first pass: a depth-first search for the cheapest tree of splits.
//!
//! Each node is priced as one unit, and then under each split that is predicted to gain. A split is given up as soon as
//! its parts so far cost more than the best.

use super::block_cache::CachedBlock;
use super::inter::BARRED;
use super::ringing::RINGING_PENALTY;
use super::split_queue::SplitQueue;
use super::{CameraSearch, Leaf, ModeChoice, MotionSeeds, Price};
use crate::block::{CodingUnit, Prediction, Split, Tree};
use crate::encoder::write;
use crate::partition::{Constraint, ModeType, Node, Splits};
use crate::picture::Area;

/// A planned unit is coded in full only while its estimate is within this factor of what its node may cost.
const TRUE_COST_MARGIN: f32 = 1.4;

/// One node of a plan. Parents come before their children.
#[derive(Clone, Copy)]
pub(super) struct PlanStep<'a> {
    pub node: Node,
    pub price: Price,
    pub decision: Decision<'a>,
}

#[derive(Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "most steps are units, and a box would cost an allocation each")]
pub(super) enum Decision<'a> {
    Split(Split),
    Unit(ModeChoice<'a>, MotionSeeds),
}

/// A node whose splits are being tried.
struct Parent<'b, 'a> {
    node: &'b Node,
    allowed: Splits,
    price: Price,
    seeds: MotionSeeds,
    /// As one unit, if it may be that.
    whole: Option<&'b (Leaf<'a>, ModeChoice<'a>)>,
}

impl<'a> CameraSearch<'a> {
    /// Leaves the best plan in `self.plan`, and the frontiers as they were.
    pub(super) fn plan_root(&mut self, root: &Node) {
        self.holds_source = self.frame_data.rules.is_intra();
        self.is_finishing = false;
        if self.frame_data.drafts {
            self.hold_source();
        }
        let before = self.snapshots.take(self.frame_data, root);
        let hmvp = self.hmvp;
        let side = root.area.width.max(self.frame_data.job.tools.quantisation_group);
        let group = Area::new(root.area.x / side * side, root.area.y / side * side, side, side);
        self.plan_node(root, Price::of(self.frame_data, group), MotionSeeds::default(), f32::MAX);
        before.restore_frontiers(self.frame_data, root);
        self.hmvp = hmvp;
        self.snapshots.give(before);
        // The second pass has real neighbours to predict from.
        (self.holds_source, self.is_finishing) = (true, true);
    }

    /// Appends the node's best plan and returns its cost. At `budget` or above, neither means anything.
    fn plan_node(&mut self, node: &Node, price: Price, mut seeds: MotionSeeds, budget: f32) -> f32 {
        let frame_data = self.frame_data;
        let allowed = node.allowed(&frame_data.rules);
        let longest = node.area.width.max(node.area.height);
        // A transform of 64 samples has no high frequencies, so it would leave a bare square in grain.
        let is_too_large = longest > frame_data.rules.max_transform && frame_data.may_need_intra(node.area)
            || longest > 32 && frame_data.job.keeps_grain;
        let may_be_whole =
            allowed.has(Split::None) && !is_too_large && !frame_data.follows_finer_neighbours(node, allowed);
        let mut kept = None;
        let whole = may_be_whole.then(|| {
            let mut leaf = self.leaf(node, price, &frame_data.planning);
            let mut choice = self.plan_unit(&leaf, &mut seeds);
            if self.plans_with_true_cost(node) && choice.cbf && choice.cost < BARRED.min(TRUE_COST_MARGIN * budget) {
                choice.cost = self.true_cost(&leaf, choice);
                kept = (choice.cost < budget).then(|| self.keep_as_draft(node));
            }
            choice.cost += self.costs.count(|w| write::split(w, node, leaf.nearby, allowed, Split::None));
            leaf.may_ring = self.may_ring(&leaf, &choice);
            choice.cost *= if leaf.may_ring { RINGING_PENALTY } else { 1.0 };
            (leaf, choice)
        });
        let (mut splits, cost) = match &whole {
            Some((leaf, choice)) => (self.split_candidates(leaf, allowed, choice, budget), choice.cost),
            None => (self.forced_splits(node, allowed), f32::MAX),
        };
        let limit = cost.min(budget);
        let lower = self.next_split(&mut splits, whole.as_ref(), limit, None, self.plan.len()).and_then(|first| {
            let parent = Parent { node, allowed, price, seeds: seeds.inherited(), whole: whole.as_ref() };
            self.plan_splits(&parent, first, &mut splits, limit)
        });
        if let Some(&(_, choice)) = whole.as_ref().filter(|_| lower.is_none() && cost < budget) {
            let step = PlanStep { node: *node, price, decision: Decision::Unit(choice, seeds) };
            self.commit_planned(&step);
            self.draft(&step, kept.as_ref());
            self.plan.push(step);
        }
        kept.into_iter().for_each(|kept| self.snapshots.give(kept));
        lower.unwrap_or(cost)
    }

    /// The even splits come first, then the asymmetric ones. The plan of `leader` lies from `start` on.
    #[inline]
    fn next_split(
        &self,
        splits: &mut SplitQueue,
        whole: Option<&(Leaf<'a>, ModeChoice<'a>)>,
        limit: f32,
        leader: Option<Split>,
        start: usize,
    ) -> Option<Split> {
        splits.next(limit, leader).or_else(|| {
            let features = splits.asymmetric_features.take()?;
            let (leaf, choice) = whole?;
            *splits = self.frame_data.cpu.vectorise(
                #[inline(always)]
                || self.asymmetric_split_candidates(leaf, choice, &features, &self.plan[start..], limit),
            );
            splits.next(limit, None)
        })
    }

    fn plan_unit(&mut self, leaf: &Leaf<'a>, seeds: &mut MotionSeeds) -> ModeChoice<'a> {
        // A chain of two splits is the shortest that has a twin.
        if self.frame_data.multi_type_depth() < 2 || leaf.node.tree == Tree::Chroma {
            return self.rdo_mode_decision(leaf, seeds, None);
        }
        match self.block_cache.get(leaf.area()).copied() {
            Some(CachedBlock { intra: Some(intra), .. }) if !leaf.modes.inter => self.repeat_intra(leaf, intra),
            Some(cached) => {
                *seeds = cached.seeds;
                match cached.intra {
                    Some(intra) => self.rdo_mode_decision(leaf, seeds, Some(intra.luma_mode)),
                    None if self.frame_data.job.refresh.is_some() => self.rdo_mode_decision(leaf, seeds, None),
                    None => self.inter_mode_decision(leaf, seeds),
                }
            }
            None => {
                let choice = self.rdo_mode_decision(leaf, seeds, None);
                let intra = if let Prediction::Intra(intra) = choice.prediction { Some(intra) } else { None };
                self.block_cache.insert(leaf.area(), CachedBlock { seeds: *seeds, intra });
                choice
            }
        }
    }

    /// Appends the plan of the best split that costs less than `limit`, and returns its cost.
    fn plan_splits(
        &mut self,
        parent: &Parent<'_, 'a>,
        first: Split,
        splits: &mut SplitQueue,
        mut limit: f32,
    ) -> Option<f32> {
        let frame_data = self.frame_data;
        let start = self.plan.len();
        let hmvp = self.hmvp;
        let mut before = self.snapshots.take(frame_data, parent.node);
        let mut best = None;
        let mut split = first;
        let is_shown = loop {
            let rival = self.plan.len();
            let cost =
                self.plan_split(parent, split, if splits.training_sample.is_some() { splits.base } else { limit });
            if let Some(sample) = &mut splits.training_sample {
                sample.note(split, splits.base - cost);
            }
            let is_shown = cost < limit;
            if is_shown {
                (best, limit) = (Some((split, cost)), cost);
                self.plan.drain(start..rival);
            } else {
                self.plan.truncate(rival);
            }
            let leader = best.map(|(split, _)| split);
            let Some(next) = self.next_split(splits, parent.whole, limit, leader, start) else { break is_shown };
            if is_shown && frame_data.drafts {
                before.save_samples(frame_data, parent.node, self.drafted_planes(parent.node.tree));
            }
            before.restore_frontiers(frame_data, parent.node);
            self.hmvp = hmvp;
            split = next;
        };
        if !is_shown {
            // Whatever wins overwrites the node's whole part of the frontiers.
            self.hmvp = hmvp;
            for index in start..self.plan.len() {
                self.commit_planned(&self.plan[index].clone());
            }
            if best.is_some() && frame_data.drafts {
                before.restore_samples(frame_data, parent.node, self.drafted_planes(parent.node.tree), self.lease);
            }
        }
        self.snapshots.give(before);
        best.map(|(_, cost)| cost)
    }

    /// Gives up once the parts so far cost `limit`.
    fn plan_split(&mut self, parent: &Parent, split: Split, limit: f32) -> f32 {
        let frame_data = self.frame_data;
        let node = parent.node;
        let nearby = frame_data.nearby(node);
        let constraint = node.constraint(&frame_data.rules, split);
        let mut cost = self.costs.count(|w| {
            write::split(w, node, nearby, parent.allowed, split);
            if constraint == Constraint::Coded {
                write::mode_type(w, nearby, ModeType::Inter);
            }
        });
        let mode_type = if let Constraint::Fixed(mode_type) = constraint { mode_type } else { ModeType::Inter };
        self.plan.push(PlanStep { node: *node, price: parent.price, decision: Decision::Split(split) });
        for child in node.children(&frame_data.rules, split, mode_type) {
            let budget = limit - cost;
            let price = if child.opens_group[0] { Price::of(frame_data, child.area) } else { parent.price };
            let mark = self.predictions.mark();
            let part = if budget > 0.0 { self.plan_node(&child, price, parent.seeds, budget) } else { f32::MAX };
            self.predictions.release(mark);
            if part >= budget {
                return f32::MAX;
            }
            cost += part;
        }
        cost
    }

    /// Shows a planned unit to the units after it.
    fn commit_planned(&mut self, step: &PlanStep<'a>) {
        if let Decision::Unit(choice, _) = &step.decision {
            let unit = CodingUnit { skip: choice.is_skip(), ..step.node.unit(choice.prediction, step.price.qp) };
            self.record(&unit, choice);
        }
    }

    pub(super) fn record(&mut self, unit: &CodingUnit, choice: &ModeChoice<'a>) {
        let frame_data = self.frame_data;
        frame_data.blocks.record(unit);
        match unit.prediction {
            Prediction::Inter(_) => {
                frame_data.motion.commit(&frame_data.slice, &mut self.hmvp, unit.area, &choice.motion)
            }
            _ if !frame_data.has_vectors() => {}
            _ => frame_data.motion.commit_intra(unit.area),
        }
    }
}
