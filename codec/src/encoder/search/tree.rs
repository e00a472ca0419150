//! The first pass: a depth-first search for the cheapest tree of splits.

use super::memory::Finding;
use super::outlook::Outlook;
use super::residual::Effort::Draft;
use super::{Choice, Leaf, Price, Search, Seeds};
use crate::block::{CodingUnit, Prediction, Split, Tree};
use crate::encoder::write;
use crate::partition::{Constraint, ModeType, Node, Splits};

/// One node of a plan. Parents come before their children.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub node: Node,
    pub price: Price,
    pub decision: Decision<'a>,
}

#[derive(Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "most steps are units, and a box would cost an allocation each")]
pub(super) enum Decision<'a> {
    Split(Split),
    Unit(Choice<'a>, Seeds),
}

/// A node whose splits are being tried.
struct Parent<'b, 'a> {
    node: &'b Node,
    allowed: Splits,
    price: Price,
    seeds: Seeds,
    /// As one unit, if it may be that.
    whole: Option<&'b (Leaf<'a>, Choice<'a>)>,
}

impl<'a> Search<'a> {
    /// Leaves the best plan in `self.plan`, and the frontiers as they were.
    pub(super) fn plan_root(&mut self, root: &Node) {
        self.holds_source = self.scene.rules.is_intra();
        self.is_finishing = false;
        let before = self.snapshots.take(self.scene, root);
        let history = self.history;
        self.plan_node(root, Price::of(self.scene, root.area), Seeds::default(), f32::MAX);
        before.restore_frontiers(self.scene, root);
        self.history = history;
        self.snapshots.give(before);
        // The second pass has real neighbours to predict from.
        (self.holds_source, self.is_finishing) = (true, true);
    }

    /// Appends the node's best plan and returns its cost. At `budget` or above, neither means anything.
    fn plan_node(&mut self, node: &Node, price: Price, mut seeds: Seeds, budget: f32) -> f32 {
        let scene = self.scene;
        let allowed = node.allowed(&scene.rules);
        let longest = node.area.width.max(node.area.height);
        // A transform of 64 samples has no high frequencies, so it would leave a bare square in grain.
        let is_too_large = longest > scene.rules.max_transform && scene.may_need_intra(node.area)
            || longest > 32 && scene.job.keeps_grain;
        let may_be_whole = allowed.has(Split::None) && !is_too_large;
        let whole = may_be_whole.then(|| {
            let leaf = self.leaf(node, price, &scene.planning);
            let mut choice = self.plan_unit(&leaf, &mut seeds);
            choice.cost += self.costs.count(|w| write::split(w, node, leaf.nearby, allowed, Split::None));
            (leaf, choice)
        });
        let (mut outlook, cost) = match &whole {
            Some((leaf, choice)) => (self.outlook(leaf, allowed, choice, budget), choice.cost),
            None => (self.forced_splits(node, allowed), f32::MAX),
        };
        let limit = cost.min(budget);
        if let Some(first) = self.next_split(&mut outlook, whole.as_ref(), limit, None, self.plan.len()) {
            let parent = Parent { node, allowed, price, seeds: seeds.inherited(), whole: whole.as_ref() };
            if let Some(lower) = self.plan_splits(&parent, first, &mut outlook, limit) {
                return lower;
            }
        }
        if let Some(&(_, choice)) = whole.as_ref().filter(|_| cost < budget) {
            let step = Step { node: *node, price, decision: Decision::Unit(choice, seeds) };
            self.show(&step);
            self.draft(&step);
            self.plan.push(step);
        }
        cost
    }

    /// The even splits come first, then the asymmetric ones. The plan of `leader` lies from `start` on.
    #[inline]
    fn next_split(
        &self,
        outlook: &mut Outlook,
        whole: Option<&(Leaf<'a>, Choice<'a>)>,
        limit: f32,
        leader: Option<Split>,
        start: usize,
    ) -> Option<Split> {
        outlook.next(limit, leader).or_else(|| {
            let evidence = outlook.evidence.take()?;
            let (leaf, choice) = whole?;
            *outlook = self.scene.cpu.vectorise(
                #[inline(always)]
                || self.asymmetric_outlook(leaf, choice, &evidence, &self.plan[start..], limit),
            );
            outlook.next(limit, None)
        })
    }

    fn plan_unit(&mut self, leaf: &Leaf<'a>, seeds: &mut Seeds) -> Choice<'a> {
        // A chain of two splits is the shortest that has a twin.
        if self.scene.multi_type_depth() < 2 || leaf.node.tree == Tree::Chroma {
            return self.choose(leaf, seeds, None);
        }
        match self.memory.recall(leaf.area()).copied() {
            Some(Finding { intra: Some(intra), .. }) if !leaf.modes.inter => self.repeat_intra(leaf, intra),
            Some(finding) => {
                *seeds = finding.seeds;
                match finding.intra {
                    Some(intra) => self.choose(leaf, seeds, Some(intra.luma_mode)),
                    None if self.scene.job.refresh.is_some() => self.choose(leaf, seeds, None),
                    None => self.choose_inter(leaf, seeds),
                }
            }
            None => {
                let choice = self.choose(leaf, seeds, None);
                let intra = if let Prediction::Intra(intra) = choice.prediction { Some(intra) } else { None };
                self.memory.keep(leaf.area(), Finding { seeds: *seeds, intra });
                choice
            }
        }
    }

    /// Appends the plan of the best split that costs less than `limit`, and returns its cost.
    fn plan_splits(
        &mut self,
        parent: &Parent<'_, 'a>,
        first: Split,
        outlook: &mut Outlook,
        mut limit: f32,
    ) -> Option<f32> {
        let scene = self.scene;
        let start = self.plan.len();
        let history = self.history;
        let mut before = self.snapshots.take(scene, parent.node);
        let mut best = None;
        let mut split = first;
        let is_shown = loop {
            let rival = self.plan.len();
            let cost = self.plan_split(parent, split, if outlook.lesson.is_some() { outlook.base } else { limit });
            if let Some(lesson) = &mut outlook.lesson {
                lesson.note(split, outlook.base - cost);
            }
            let is_shown = cost < limit;
            if is_shown {
                (best, limit) = (Some((split, cost)), cost);
                self.plan.drain(start..rival);
            } else {
                self.plan.truncate(rival);
            }
            let leader = best.map(|(split, _)| split);
            let Some(next) = self.next_split(outlook, parent.whole, limit, leader, start) else { break is_shown };
            if is_shown && self.scene.rules.is_intra() {
                before.save_samples(scene, parent.node, drafted(parent.node.tree));
            }
            before.restore_frontiers(scene, parent.node);
            self.history = history;
            split = next;
        };
        if !is_shown {
            // Whatever wins overwrites the node's whole part of the frontiers.
            self.history = history;
            for index in start..self.plan.len() {
                self.show(&self.plan[index].clone());
            }
            if best.is_some() && self.scene.rules.is_intra() {
                before.restore_samples(scene, parent.node, drafted(parent.node.tree), self.lease);
            }
        }
        self.snapshots.give(before);
        best.map(|(_, cost)| cost)
    }

    /// Gives up once the parts so far cost `limit`.
    fn plan_split(&mut self, parent: &Parent, split: Split, limit: f32) -> f32 {
        let scene = self.scene;
        let node = parent.node;
        let nearby = scene.nearby(node);
        let constraint = node.constraint(&scene.rules, split);
        let mut cost = self.costs.count(|w| {
            write::split(w, node, nearby, parent.allowed, split);
            if constraint == Constraint::Coded {
                write::mode_type(w, nearby, ModeType::Inter);
            }
        });
        let mode_type = if let Constraint::Fixed(mode_type) = constraint { mode_type } else { ModeType::Inter };
        self.plan.push(Step { node: *node, price: parent.price, decision: Decision::Split(split) });
        for child in node.children(&scene.rules, split, mode_type) {
            let budget = limit - cost;
            let price = if child.opens_group[0] { Price::of(scene, child.area) } else { parent.price };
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
    fn show(&mut self, step: &Step<'a>) {
        if let Decision::Unit(choice, _) = &step.decision {
            let unit = CodingUnit { skip: choice.is_skip(), ..step.node.unit(choice.prediction, step.price.qp) };
            self.record(&unit, choice);
        }
    }

    pub(super) fn record(&mut self, unit: &CodingUnit, choice: &Choice<'a>) {
        let scene = self.scene;
        scene.blocks.record(unit);
        match unit.prediction {
            Prediction::Inter(_) => scene.motion.commit(&scene.slice, &mut self.history, unit.area, &choice.motion),
            _ if !scene.has_vectors() => {}
            _ => scene.motion.commit_intra(unit.area),
        }
    }

    /// Reconstructs the planes that a planned intra unit was judged by.
    fn draft(&mut self, step: &Step<'a>) {
        let scene = self.scene;
        let area = step.node.area;
        let (Decision::Unit(choice, _), true) = (&step.decision, scene.rules.is_intra()) else { return };
        let mut unit = step.node.unit(choice.prediction, step.price.qp);
        let target = scene.target(self.costs, step.price, self.transforms);
        let coded = &mut self.chosen.coded;
        let lengths = (coded.transform_units.len(), coded.levels.len());
        if let (Tree::Chroma, Prediction::Intra(intra)) = (unit.tree, &choice.prediction) {
            unit.qp = self.colocated.centre(area).qp;
            self.intra_predictor.chroma(
                &scene.reconstruction(),
                intra,
                area,
                unit.neighbours,
                self.lease.on(scene.frame()).chroma(area),
            );
            if choice.coded {
                self.residuals.code_chroma(&target, &mut unit, coded, self.lease.on(scene.frame()), Draft);
            }
        } else {
            self.lease.on(scene.frame()).plane(0, area).copy_from(choice.samples);
            if choice.coded {
                self.residuals.code_luma(&target, &mut unit, coded, self.lease.on(scene.frame()), Draft);
            }
        }
        coded.transform_units.truncate(lengths.0);
        coded.levels.truncate(lengths.1);
    }
}

/// The planes that the drafts of a tree write.
fn drafted(tree: Tree) -> std::ops::Range<usize> {
    if tree == Tree::Chroma { 1..3 } else { 0..1 }
}
