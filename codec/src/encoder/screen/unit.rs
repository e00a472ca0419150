//! The choice of a unit's mode by rate and distortion (RDO), and what becomes of the winner.
//!
//! Copies come first, and an exact one ends the search. A palette and intra modes follow if their estimate gives hope,
//! and last the copies that need a residual.

use std::ops::Range;

use super::block::CellBlock;
use super::tree::TreeStep;
use super::{Origin, ScreenSearch};
use crate::block::contexts::Nearby;
use crate::block::{CodingUnit, Motion, PaletteBlock, Prediction, Split, Tree};
use crate::encoder::search::{ChosenCtu, FrameData, Price, ResidualContext, Transforms};
use crate::encoder::write;
use crate::inter::{InterPredictor, UnitMotion};
use crate::partition::{Modes, Node};
use crate::picture::{Sample, View};
use crate::screen::palette::{self, PaletteLayout};

/// A palette or an intra unit may cost this share of what it did among other neighbours, or of its estimate.
const KNOWN_HOPE: f32 = 0.9;
const GUESSED_HOPE: f32 = 0.6;
/// A copy whose luma is exact needs no residual below this cost.
const CLOSE_BITS_PER_SAMPLE: f32 = 0.3;
/// The share of its energy that the mean of an even residual has, and the smallest unit in which that matters.
const EVEN_SHARE: f32 = 0.5;
const LEAST_EVEN_SAMPLES: i32 = 64;

/// One way to code a unit. Its transform units, levels and palette lie in [`ScreenSearch::trials`].
#[derive(Clone)]
pub struct ScreenChoice {
    pub unit: CodingUnit,
    /// Of an inter unit or a block copy.
    pub origin: Option<Origin>,
    pub levels: Range<usize>,
    /// Bits, and errors in bits.
    pub cost: f32,
}

/// A node that is being tried as one unit.
pub struct ScreenLeaf {
    pub node: Node,
    pub nearby: Nearby,
    pub modes: Modes,
    pub price: Price,
    /// The cost to beat.
    pub limit: f32,
    pub best: Option<ScreenChoice>,
}

impl ScreenLeaf {
    pub fn new(frame_data: &FrameData, node: &Node, price: Price, limit: f32) -> Self {
        Self {
            node: *node,
            nearby: frame_data.nearby(node),
            modes: frame_data.rules.modes(node),
            price,
            limit,
            best: None,
        }
    }

    pub fn offer(&mut self, choice: ScreenChoice) -> bool {
        let wins = choice.cost < self.limit;
        if wins {
            (self.limit, self.best) = (choice.cost, Some(choice));
        }
        wins
    }
}

impl ScreenChoice {
    pub fn bare(unit: CodingUnit, origin: Option<Origin>, cost: f32) -> Self {
        Self { unit, origin, levels: 0..0, cost }
    }
}

impl<'a> ScreenSearch<'a> {
    /// The exact copy that a node should simply take.
    pub(super) fn settled(&mut self, node: &Node) -> Option<Origin> {
        if !self.frame_data.rules.modes(node).inter {
            return None;
        }
        self.plan.uniform.or_else(|| self.estimate(CellBlock::of(node.area)).settled)
    }

    /// The best unit that costs less than `limit`. Unless the search is `thorough`, only merged copies are tried.
    pub(super) fn rdo_mode_decision(
        &mut self,
        node: &Node,
        price: Price,
        thorough: bool,
        limit: f32,
    ) -> Option<ScreenChoice> {
        let mut leaf = ScreenLeaf::new(self.frame_data, node, price.codable(&self.state.qp), limit);
        let modes = leaf.modes;
        if node.tree == Tree::Chroma {
            self.try_shared_chroma(&mut leaf);
            return leaf.best;
        }
        let settled = self.settled(node);
        let repairable = self.try_copies(&mut leaf, settled, thorough);
        let block = CellBlock::of(node.area);
        let is_done = settled.is_some() && leaf.limit.is_finite() && self.is_close_enough(&leaf);
        if !thorough || is_done {
            return leaf.best;
        }
        let known = self.fresh_costs[block];
        let expected = if known > 0.0 { known * KNOWN_HOPE } else { self.fresh_guess(block) };
        if modes.intra && (expected < leaf.limit || leaf.limit.is_infinite()) {
            let palette = if modes.palette { self.try_palette(&mut leaf) } else { f32::INFINITY };
            self.fresh_costs[block] = palette.min(self.try_intra(&mut leaf)).min(1e6);
        }
        for candidate in repairable {
            self.try_repair(&mut leaf, &candidate);
        }
        leaf.best
    }

    /// Where the transform units and the levels of the next trial start.
    pub(super) fn marks(&self) -> (usize, usize) {
        (self.trials.transform_units.len(), self.trials.levels.len())
    }

    /// Offers a trial with the data since `marks`, which go if it loses.
    pub(super) fn conclude(&mut self, leaf: &mut ScreenLeaf, choice: ScreenChoice, marks: (usize, usize)) {
        let is_exact = !self.frame_data.job.lossless || choice.cost < Price::FORBIDDEN;
        if !(is_exact && leaf.offer(ScreenChoice { levels: marks.1..self.trials.levels.len(), ..choice })) {
            self.trials.transform_units.truncate(marks.0);
            self.trials.levels.truncate(marks.1);
        }
    }

    /// Clean text is coded without a transform, unless there is time to try both. A residual may cost `budget`.
    pub(super) fn residual_context(&self, leaf: &ScreenLeaf, is_evenly_off: bool, budget: f32) -> ResidualContext<'a> {
        let area = leaf.node.area;
        let tries_both = !self.frame_data.job.lossless
            && (self.effort.transforms || self.is_natural(area) || self.job.has_noisy_text() || is_evenly_off);
        match tries_both {
            true => self.frame_data.residual_context(self.costs, leaf.price, Transforms::Either),
            false => ResidualContext {
                budget,
                ..self.frame_data.residual_context(self.costs, leaf.price, Transforms::Never)
            },
        }
    }

    /// Whether the luma in the frame misses by much the same everywhere. Without a palette only a transform mends that to the
    /// level, and the paper of a whole page inherits what is left.
    pub(super) fn is_evenly_off(&self, leaf: &ScreenLeaf) -> bool {
        let frame_data = self.frame_data;
        let area = leaf.node.area;
        if frame_data.rules.palette || frame_data.job.lossless || area.samples() < LEAST_EVEN_SAMPLES {
            return false;
        }
        let [source, predicted] = [self.source(), frame_data.frame()].map(|frame| frame.planes[0].view(area));
        let energy = frame_data.cpu.squared_error(source, predicted) as f32;
        let total = |view: View<'_, Sample>| view.rows().flatten().map(|&sample| i32::from(sample)).sum::<i32>();
        energy > 0.0
            && ((total(source) - total(predicted)) as f32).powi(2) > EVEN_SHARE * energy * area.samples() as f32
    }

    /// Offers `choice`, whose cost so far is that of its mode and whose prediction is in the frame, with a residual.
    pub(super) fn try_residual(&mut self, leaf: &mut ScreenLeaf, mut choice: ScreenChoice, colour_transform: bool) {
        let frame_data = self.frame_data;
        let marks = self.marks();
        let target = self.residual_context(leaf, self.is_evenly_off(leaf), leaf.limit - choice.cost);
        choice.unit.transform.colour_transform = colour_transform;
        choice.cost += self.costs.count(|w| write::colour_transform(w, &frame_data.rules, &choice.unit));
        let outcome = self.tools.residuals.code_inter(
            &target,
            &mut choice.unit,
            self.trials,
            self.lease.on(frame_data.frame()),
            self.residual_effort,
            0.0,
        );
        if outcome.cbf {
            choice.cost += leaf.price.cost(outcome);
            self.conclude(leaf, choice, marks);
        }
    }

    /// Subsampled chroma is not compared when copies are matched, and may be far off.
    fn is_close_enough(&self, leaf: &ScreenLeaf) -> bool {
        self.plan.uniform.is_some()
            || self.frame_data.rules.chroma.shift(1).0 == 0
            || leaf.limit < CLOSE_BITS_PER_SAMPLE * leaf.node.area.samples() as f32
    }

    fn fresh_guess(&mut self, block: CellBlock) -> f32 {
        if self.plan.uniform.is_some() { 0.0 } else { self.estimate(block).fresh * GUESSED_HOPE - 4.0 }
    }

    /// The bits that say which kind of prediction a unit has.
    #[inline]
    pub(super) fn mode_bits(&self, leaf: &ScreenLeaf, prediction: &Prediction, skip: bool) -> f32 {
        self.costs.count(|w| write::mode(w, leaf.modes, leaf.nearby, prediction, skip))
    }

    pub(super) fn layout(&self, unit: &CodingUnit) -> PaletteLayout {
        PaletteLayout::new(self.frame_data.rules.format(), unit.area, unit.tree, false)
    }

    /// Reconstructs a unit, and shows it to those after it.
    pub(super) fn apply(&mut self, choice: &ScreenChoice) {
        let frame_data = self.frame_data;
        let mut unit = choice.unit.clone();
        let area = unit.area;
        let mut coded = [false; 2];
        match (unit.prediction, choice.origin) {
            (Prediction::Palette(index), _) => {
                let block = &self.trials.palettes[usize::from(index)];
                let layout = self.layout(&unit);
                let qps = [0, 1, 2].map(|plane| frame_data.residual.escape_qp(&unit, plane));
                let mut targets = self.lease.on(frame_data.frame()).planes(layout.planes.clone(), area);
                palette::reconstruct(block, &layout, &self.trials.levels, qps, &mut targets);
                self.state.palette.update(block, &layout);
                frame_data.motion.commit_palette(area);
                coded = [block.escapes; 2];
            }
            (_, Some(origin)) => self.apply_copy(&unit, origin),
            _ if unit.tree == Tree::Chroma => {}
            _ => frame_data.motion.commit_intra(area),
        }
        for part in self.trials.transform_units_of(&unit) {
            coded = [coded[0] | part.blocks[0].cbf, coded[1] | part.blocks[1].cbf | part.blocks[2].cbf];
            let source = frame_data.reconstruction();
            let levels = &self.trials.levels;
            let intra = if let Prediction::Intra(intra) = &unit.prediction { Some(intra) } else { None };
            if unit.tree != Tree::Chroma {
                let mut target = self.lease.on(frame_data.frame()).plane(0, part.area);
                if let Some(intra) = intra {
                    self.tools.intra.luma(&source, intra, area, area, unit.neighbours, target.reborrow());
                }
                self.tools.residuals.rebuilder().add_luma(&frame_data.residual, &unit, part, levels, target);
            }
            if frame_data.rules.has_chroma(unit.tree) {
                if let Some(intra) = intra {
                    self.tools.intra.chroma(
                        &source,
                        intra,
                        area,
                        unit.neighbours,
                        self.lease.on(frame_data.frame()).chroma(area),
                    );
                }
                self.tools.residuals.rebuilder().add_chroma(
                    &frame_data.residual,
                    &unit,
                    part,
                    levels,
                    None,
                    self.lease.on(frame_data.frame()).chroma(part.area),
                );
            }
        }
        self.record(&mut unit, coded);
    }

    fn record(&mut self, unit: &mut CodingUnit, coded: [bool; 2]) {
        let rules = &self.frame_data.rules;
        let qp = &mut self.state.qp;
        if qp.due(unit, coded[0], coded[1])[0] {
            qp.apply_delta(rules, qp.delta_to(rules, unit.qp));
        }
        qp.settle(unit, &self.colocated);
        if unit.tree == Tree::Luma {
            self.colocated.record(unit);
        }
        if unit.tree != Tree::Chroma {
            self.frame_data.blocks.record(unit);
            let block = CellBlock::of(unit.area);
            self.state.coded_cells[block.rows()].fill(block.x + block.width);
        }
    }

    /// Hands over the finished tree.
    pub(super) fn deliver_tree(&mut self, chosen: &mut ChosenCtu) {
        let frame_data = self.frame_data;
        let coded = &mut chosen.coded;
        for step in self.steps.drain(..) {
            coded.splits.push(if let TreeStep::Split(_, split) = step { split } else { Split::None });
            let TreeStep::Unit(_, _, ScreenChoice { mut unit, origin, levels, .. }) = step else { continue };
            let shift = (coded.levels.len() as u32).wrapping_sub(levels.start as u32);
            coded.levels.extend_from_slice(&self.trials.levels[levels]);
            let first = coded.transform_units.len() as u16;
            for mut part in self.trials.transform_units_of(&unit).iter().copied() {
                part.blocks.iter_mut().for_each(|block| block.first_level = block.first_level.wrapping_add(shift));
                coded.transform_units.push(part);
            }
            unit.transform_units = first..coded.transform_units.len() as u16;
            if let Prediction::Palette(index) = &mut unit.prediction {
                let block = self.trials.palettes[usize::from(*index)].clone();
                *index = coded.palettes.len() as u16;
                coded.palettes.push(PaletteBlock { first_level: block.first_level.wrapping_add(shift), ..block });
            }
            match origin {
                Some(origin) if origin.is_current() => {
                    chosen.motion.push(UnitMotion::plain(Motion::of_block_copy(origin.vector())));
                    InterPredictor::clear_temporal(unit.area, &frame_data.job.picture, self.lease);
                }
                Some(origin) => {
                    let mut motion = UnitMotion::plain(origin.motion(&frame_data.slice));
                    self.tools.inter.store_temporal(
                        &frame_data.slice,
                        unit.area,
                        &mut motion,
                        &frame_data.job.picture,
                        self.lease,
                    );
                    chosen.motion.push(motion);
                }
                None if unit.tree == Tree::Chroma => {}
                None => InterPredictor::clear_temporal(unit.area, &frame_data.job.picture, self.lease),
            }
            coded.units.push(unit);
        }
    }
}
