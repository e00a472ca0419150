//! The second pass: the splits that the plan ranks best are coded in earnest, each unit among its real neighbours.
//!
//! A split is dropped as soon as its parts so far, with the estimates of the rest, cost more than the best.

use arrayvec::ArrayVec;

use super::block::CellBlock;
use super::unit::ScreenChoice;
use super::{ScreenSearch, UnitState};
use crate::block::{Colocated, Split, Tree};
use crate::encoder::search::{Price, Snapshot};
use crate::encoder::write;
use crate::partition::{Constraint, ModeType, Node, Splits};

/// A split may turn out to cost this share of its estimate.
const LEAST_COST_SHARE: f32 = 0.7;
/// The best split is coded, whatever its estimate, if the whole unit costs so many times that, and so many bits more.
const FORCED_SPLIT_COST_RATIO: f32 = 1.3;
const FORCED_SPLIT_BITS: f32 = 8.0;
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

/// A node as it was at some time: before it was coded, or with the samples of one way to code it.
struct Checkpoint {
    snapshot: Snapshot,
    state: UnitState,
    /// The chroma that follows a local dual tree takes its mode and QP from the luma units.
    colocated: Option<Colocated>,
}

/// Where the best split of a node so far is. Each trial overwrites the picture and the search's state.
#[allow(clippy::large_enum_variant)]
enum Leader {
    None,
    InPlace,
    Saved(Checkpoint),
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
        let first_step = self.steps.len();
        let mut start = None;
        let mut leader = Leader::None;
        for (rank, candidate) in candidates.iter().enumerate() {
            if limit.is_finite() && !self.is_worth_coding(candidates, rank, tolerated, limit) {
                break;
            }
            if let Leader::InPlace = leader {
                leader = Leader::Saved(self.save_coded(node));
            }
            match &start {
                None => start = Some(self.save_uncoded(node)),
                Some(start) => self.restore_uncoded(node, start),
            }
            let own_step = self.steps.len();
            let cost = self.code_split(node, price, candidate, limit);
            if cost < limit {
                limit = cost;
                self.steps.drain(first_step..own_step);
                if let Leader::Saved(beaten) = std::mem::replace(&mut leader, Leader::InPlace) {
                    self.tools.snapshots.give(beaten.snapshot);
                }
            } else {
                self.steps.truncate(own_step);
            }
        }
        let start = start?;
        let cost = (!matches!(leader, Leader::None)).then_some(limit);
        match leader {
            Leader::None => self.restore_uncoded(node, &start),
            Leader::InPlace => {}
            Leader::Saved(coded) => self.restore_coded(node, coded),
        }
        self.tools.snapshots.give(start.snapshot);
        cost
    }

    /// Whether the estimate of the candidate at `rank` gives it a chance against a true cost of `limit`.
    fn is_worth_coding(&self, candidates: &[SplitCandidate], rank: usize, tolerated: f32, limit: f32) -> bool {
        let SplitCandidate { split, cost, .. } = candidates[rank];
        let differs_only_in_mode_type = rank > 0 && candidates[rank - 1].split == split;
        let is_ranked = cost <= tolerated && (rank < self.effort.splits || differs_only_in_mode_type);
        // The whole unit may have turned out far worse than its estimate.
        let doubts_plan = !self.frame_data.job.lossless || self.effort.doubts_lossless_plan;
        let is_forced = doubts_plan && rank == 0 && limit > FORCED_SPLIT_COST_RATIO * cost + FORCED_SPLIT_BITS;
        (is_ranked || is_forced) && cost * LEAST_COST_SHARE <= limit
    }

    fn save_uncoded(&mut self, node: &Node) -> Checkpoint {
        let snapshot = self.tools.snapshots.take(self.frame_data, node);
        Checkpoint { snapshot, state: self.state.clone(), colocated: None }
    }

    fn restore_uncoded(&mut self, node: &Node, checkpoint: &Checkpoint) {
        checkpoint.snapshot.restore_frontiers(self.frame_data, node);
        self.state = checkpoint.state.clone();
    }

    fn save_coded(&mut self, node: &Node) -> Checkpoint {
        let snapshot = self.tools.snapshots.take_coded(self.frame_data, node);
        let colocated = (node.tree == Tree::Luma).then(|| self.colocated.clone());
        Checkpoint { snapshot, state: self.state.clone(), colocated }
    }

    fn restore_coded(&mut self, node: &Node, checkpoint: Checkpoint) {
        self.tools.snapshots.restore_coded(checkpoint.snapshot, self.frame_data, node, self.lease);
        self.state = checkpoint.state;
        if let Some(colocated) = checkpoint.colocated {
            self.colocated = colocated;
        }
    }

    fn code_split(&mut self, node: &Node, price: Price, candidate: &SplitCandidate, limit: f32) -> f32 {
        let rules = &self.frame_data.rules;
        let mut cost = candidate.bits;
        self.steps.push(TreeStep::Split(*node, candidate.split));
        let children = node.children(rules, candidate.split, candidate.mode_type);
        for (index, child) in children.chain(node.shared_chroma(candidate.mode_type)).enumerate() {
            let later: f32 = candidate.parts.iter().skip(index + 1).sum();
            let budget = if limit.is_finite() { limit - cost - LEAST_COST_SHARE * later } else { limit };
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
