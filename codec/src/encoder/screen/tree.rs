//! The second pass: the splits that the plan ranks best are coded in earnest, each unit among its real neighbours.
//!
//! A split is dropped as soon as its parts so far, with the estimates of the rest, cost more than the best.

use arrayvec::ArrayVec;

use super::ScreenSearch;
use super::block::CellBlock;
use super::unit::ScreenChoice;
use crate::block::{Split, Tree};
use crate::encoder::search::Price;
use crate::encoder::write;
use crate::partition::{Constraint, ModeType, Node, Splits};

/// A split may turn out to cost this share of its estimate.
const HOPE: f32 = 0.7;
/// The best split is coded, whatever its estimate, if the whole unit costs so many times that.
const FORCED_SPLIT_COST_RATIO: f32 = 1.3;
/// A whole unit is quicker to try than a split, so it gets so much more slack.
const UNIT_SLACK: f32 = 2.0;
/// The slack grows with the cost up to this.
const MOST_SLACK_BITS: f32 = 400.0;

/// One node of the tree that is being built. Parents come before their children.
#[derive(Clone)]
pub enum TreeStep {
    Split(Node, Split),
    Unit(Node, Price, ScreenChoice),
}

#[derive(Clone, Copy)]
struct SplitCandidate {
    split: Split,
    mode_type: ModeType,
    bits: f32,
    /// The estimates of its parts, and of it all.
    parts: [f32; 4],
    cost: f32,
}

impl ScreenSearch<'_> {
    /// Codes a node and returns its cost. If that is `budget` or more, the node is left in no defined state.
    pub(super) fn code_node(&mut self, node: &Node, price: Price, budget: f32) -> f32 {
        let frame_data = self.frame_data;
        let allowed = node.allowed(&frame_data.rules);
        self.state.qp.enter(&frame_data.rules, node, frame_data.nearby(node));
        let is_settled = allowed.has(Split::None) && self.settled(node).is_some();
        let candidates = if is_settled { ArrayVec::new() } else { self.split_candidates(node, allowed) };
        let mut lowest = candidates.first().map_or(f32::INFINITY, |candidate| candidate.cost);
        let mut whole = None;
        let mut best = budget;
        if allowed.has(Split::None) {
            let bits = self.costs.count(|w| write::split(w, node, frame_data.nearby(node), allowed, Split::None));
            let estimate = if candidates.is_empty() { 0.0 } else { self.estimate(CellBlock::of(node.area)).whole };
            lowest = lowest.min(estimate);
            whole = self.rdo_mode_decision(node, price, estimate <= self.tolerated(lowest, UNIT_SLACK), budget - bits);
            best = whole.as_ref().map_or(budget, |choice| choice.cost + bits);
        }
        if let Some(cost) = self.code_splits(node, price, &candidates, self.tolerated(lowest, 1.0), best) {
            return cost;
        }
        whole.map_or(f32::INFINITY, |choice| {
            self.apply(&choice);
            self.steps.push(TreeStep::Unit(*node, price, choice));
            best
        })
    }

    /// The greatest estimate that is worth a try where the best is `lowest`.
    fn tolerated(&self, lowest: f32, scale: f32) -> f32 {
        lowest + scale * self.effort.slack * lowest.min(MOST_SLACK_BITS).sqrt()
    }

    /// The splits of a node, the cheapest first.
    fn split_candidates(&mut self, node: &Node, allowed: Splits) -> ArrayVec<SplitCandidate, 10> {
        let frame_data = self.frame_data;
        let nearby = self.frame_data.nearby(node);
        let rules = &frame_data.rules;
        let mut candidates = ArrayVec::<SplitCandidate, 10>::new();
        for split in allowed.iter() {
            if split == Split::None || !self.is_planned(node, allowed, split) {
                continue;
            }
            let bits = self.costs.count(|w| write::split(w, node, nearby, allowed, split));
            let mut parts = [0.0; 4];
            for (index, child) in node.children(rules, split, ModeType::All).enumerate() {
                parts[index] = if !rules.picture.encloses(child.area) {
                    self.split_candidates(&child, child.allowed(rules))[0].cost
                } else if self.plan.uniform.is_some() {
                    1.0
                } else {
                    let barred =
                        if let (Split::Ternary(direction), 1) = (split, index) { Some(direction) } else { None };
                    self.planned_cost(CellBlock::of(child.area), barred)
                };
            }
            let cost = bits + parts.iter().sum::<f32>();
            match node.constraint(rules, split) {
                Constraint::Fixed(mode_type) => candidates.push(SplitCandidate { split, mode_type, bits, parts, cost }),
                Constraint::Coded => candidates.extend([ModeType::Inter, ModeType::Intra].map(|mode_type| {
                    let flag = self.costs.count(|w| write::mode_type(w, nearby, mode_type));
                    SplitCandidate { split, mode_type, bits: bits + flag, parts, cost }
                })),
            }
        }
        // Shared chroma is coded as one transform unit.
        if node.area.width.max(node.area.height) > rules.max_transform {
            candidates.retain(|candidate| node.shared_chroma(candidate.mode_type).is_none());
        }
        candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        candidates
    }

    /// Whether the plan has estimates for the parts of a split.
    fn is_planned(&self, node: &Node, allowed: Splits, split: Split) -> bool {
        let parts = if matches!(split, Split::Binary(_)) { 2 } else { 4 };
        if matches!(split, Split::Asymmetric { .. }) {
            return false;
        }
        !allowed.has(Split::None) || CellBlock::of(node.area).cells() >= parts * self.effort.least_cells
    }

    /// Leaves the best split that costs less than `limit` coded, or else the node as it was.
    fn code_splits(
        &mut self,
        node: &Node,
        price: Price,
        candidates: &[SplitCandidate],
        tolerated: f32,
        mut limit: f32,
    ) -> Option<f32> {
        let frame_data = self.frame_data;
        let start = self.steps.len();
        let mut before = None;
        let mut best = None;
        let mut overwritten = None;
        let mut is_in_place = false;
        let mut colocated = None;
        for (rank, candidate) in candidates.iter().enumerate() {
            let is_twin = rank > 0 && candidates[rank - 1].split == candidate.split;
            // The best so far may have turned out far worse than its estimate.
            let doubts = !frame_data.job.lossless || self.effort.doubts_lossless_plan;
            let is_needed = doubts && rank == 0 && limit > FORCED_SPLIT_COST_RATIO * candidate.cost + 8.0;
            let promising = is_needed || candidate.cost <= tolerated && (rank < self.effort.splits || is_twin);
            if limit.is_finite() && (!promising || candidate.cost * HOPE > limit) {
                break;
            }
            if is_in_place {
                // The chroma that follows a local dual tree takes its mode and QP from the luma units.
                colocated = (node.tree == Tree::Luma).then(|| self.colocated.clone());
                let coded = (self.tools.snapshots.take_coded(frame_data, node), self.state.clone());
                overwritten.replace(coded).into_iter().for_each(|(worse, _)| self.tools.snapshots.give(worse));
            }
            match &before {
                None => before = Some((self.tools.snapshots.take(frame_data, node), self.state.clone())),
                Some((frontiers, state)) => {
                    frontiers.restore_frontiers(frame_data, node);
                    self.state = state.clone();
                }
            }
            let rival = self.steps.len();
            let cost = self.code_split(node, price, candidate, limit);
            is_in_place = cost < limit;
            if is_in_place {
                (best, limit) = (Some(cost), cost);
                self.steps.drain(start..rival);
            } else {
                self.steps.truncate(rival);
            }
        }
        let (frontiers, state) = before?;
        match overwritten {
            Some((worse, _)) if is_in_place => self.tools.snapshots.give(worse),
            Some((coded, state)) => {
                self.tools.snapshots.restore_coded(coded, frame_data, node, self.lease);
                self.state = state;
                colocated.into_iter().for_each(|colocated| self.colocated = colocated);
            }
            None if is_in_place => {}
            None => {
                frontiers.restore_frontiers(frame_data, node);
                self.state = state;
            }
        }
        self.tools.snapshots.give(frontiers);
        best
    }

    fn code_split(&mut self, node: &Node, price: Price, candidate: &SplitCandidate, limit: f32) -> f32 {
        let rules = &self.frame_data.rules;
        let mut cost = candidate.bits;
        self.steps.push(TreeStep::Split(*node, candidate.split));
        let children = node.children(rules, candidate.split, candidate.mode_type);
        for (index, child) in children.chain(node.shared_chroma(candidate.mode_type)).enumerate() {
            let later: f32 = candidate.parts.iter().skip(index + 1).sum();
            let budget = if limit.is_finite() { limit - cost - HOPE * later } else { limit };
            let price = if child.opens_group[0] { Price::of(self.frame_data, child.area) } else { price };
            let part = if budget > 0.0 { self.code_node(&child, price, budget) } else { f32::INFINITY };
            if part >= budget {
                return f32::INFINITY;
            }
            cost += part;
        }
        cost
    }
}
