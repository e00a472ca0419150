//! Intra units for screen content: the straight modes, BDPCM, and for photographs the best angle.
//!
//! They are ranked by how many samples they miss, since text has few errors but large ones. The first few get a
//! residual.

use arrayvec::ArrayVec;

use super::ScreenSearch;
use super::block::CellBlock;
use super::unit::{ScreenChoice, ScreenLeaf};
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::{CodingUnit, Intra, Prediction, Tree};
use crate::encoder::search::intra_modes::IntraQuery;
use crate::encoder::write;
use crate::intra::mode::{CCLM, DC, FROM_LUMA, HORIZONTAL, MpmList, PLANAR, VERTICAL, chroma_mode};
use crate::partition::Node;
use crate::picture::Area;

/// The SATD that a bit is worth, in quantiser steps.
const SATD_PER_BIT: f32 = 0.3;

/// An intra mode may turn out to cost this share of its estimate.
const HOPE: f32 = 0.7;
/// What the modes that were not tried are taken to cost, against the best unit.
const UNTRIED: f32 = 1.1;
/// The flags of a chroma residual.
const LEAST_CHROMA_BITS: f32 = 2.0;

impl<'a> ScreenSearch<'a> {
    /// Whether most of an area looks like a photograph.
    pub(super) fn is_natural(&self, area: Area) -> bool {
        let block = CellBlock::of(area);
        let cells = &self.colours.natural;
        let natural = block.rows().map(|y| block.columns().filter(|&x| cells.has(x, y)).count()).sum::<usize>();
        self.plan.uniform.is_none() && 4 * natural > 3 * block.cells()
    }

    /// Returns the least cost that it saw or can vouch for.
    pub(super) fn try_intra(&mut self, leaf: &mut ScreenLeaf) -> f32 {
        let frame_data = self.frame_data;
        let area = leaf.node.area;
        if area.width.max(area.height) > 32 {
            return f32::INFINITY;
        }
        let probable = MpmList::around(&frame_data.blocks.luma, area, leaf.node.neighbours, frame_data.rules.ctu_size);
        let kind = self.mode_bits(leaf, &Prediction::Intra(Intra::default()), false);
        let bits = |intra: &Intra, colour_transform: bool| {
            self.costs.count(|w| {
                write::intra_luma(w, &frame_data.rules, area, leaf.nearby, &probable, intra, colour_transform)
            })
        };
        let mut ranked = ArrayVec::<(f32, f32, Intra), 8>::new();
        let source = self.source().planes[0].view(area);
        let mismatch = |a, b| frame_data.cpu.mismatch(a, b, self.prices.limit) as f32 * self.prices.per_mismatch[0];
        self.tools.intra.edge.gather(&frame_data.reconstruction(), 0, area, leaf.node.neighbours, 0);
        for luma_mode in [PLANAR, DC, HORIZONTAL, VERTICAL] {
            let intra = Intra { luma_mode, ..Intra::default() };
            self.tools.intra.edge.predict(luma_mode, self.lease.on(frame_data.frame()).plane(0, area));
            let bits = kind + bits(&intra, false);
            ranked.push((bits + mismatch(source, frame_data.frame().planes[0].view(area)), bits, intra));
        }
        if frame_data.rules.allows_bdpcm(area, 0) {
            for (direction, luma_mode, x, y) in [(Horizontal, HORIZONTAL, -1, 0), (Vertical, VERTICAL, 0, -1)] {
                let intra = Intra { luma_mode, bdpcm: [Some(direction), None], ..Intra::default() };
                let bits = kind + bits(&intra, false);
                let before = self.source().planes[0].view(area.offset(x, y));
                ranked.push((bits + mismatch(source, before), bits, intra));
            }
        }
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        ranked.truncate(self.effort.intra_trials);
        if self.is_natural(area) {
            let request = self.request(leaf);
            let best = self.tools.intra_modes.luma(&request, leaf.nearby, probable, &[]).best();
            ranked.retain(|(_, _, intra)| *intra != best.intra);
            ranked.insert(0, (0.0, kind + best.bits, best.intra));
        }
        let mut least = f32::INFINITY;
        for (guess, bits, intra) in ranked {
            if guess * HOPE < leaf.limit {
                least = least.min(self.code_intra(leaf, intra, bits));
            }
        }
        least.min(leaf.limit * UNTRIED)
    }

    fn request(&self, leaf: &ScreenLeaf) -> IntraQuery<'a> {
        IntraQuery {
            rules: &self.frame_data.rules,
            costs: self.costs,
            reconstruction: self.frame_data.reconstruction(),
            source: self.source(),
            area: leaf.node.area,
            neighbours: leaf.node.neighbours,
            bit_price: self.prices.step * SATD_PER_BIT,
            effort: 1,
            rare_modes: true,
        }
    }

    fn code_intra(&mut self, leaf: &mut ScreenLeaf, mut intra: Intra, bits: f32) -> f32 {
        let frame_data = self.frame_data;
        let area = leaf.node.area;
        let neighbours = leaf.node.neighbours;
        let source = frame_data.reconstruction();
        let frame = frame_data.frame();
        intra.chroma_mode = chroma_mode(FROM_LUMA, intra.direct_mode(frame_data.rules.chroma), frame_data.rules.chroma);
        intra.chroma_mip = intra.mip.filter(|_| intra.direct_mode(frame_data.rules.chroma).is_none());
        let mut unit = leaf.node.unit(Prediction::Intra(intra), leaf.price.qp);
        if frame_data.rules.allows_colour_transform(unit.tree) && intra.bdpcm[0].is_none() {
            self.tools.intra.luma(&source, &intra, area, area, neighbours, self.lease.on(frame).plane(0, area));
            self.tools.intra.chroma(&source, &intra, area, neighbours, self.lease.on(frame_data.frame()).chroma(area));
            self.try_residual(leaf, ScreenChoice::bare(unit.clone(), None, bits), true);
        }
        self.tools.intra.luma(&source, &intra, area, area, neighbours, self.lease.on(frame).plane(0, area));
        let marks = self.marks();
        let target = self.residual_context(leaf, self.is_evenly_off(leaf), leaf.limit - bits);
        let mut cost = bits + self.costs.count(|w| write::colour_transform(w, &frame_data.rules, &unit));
        cost += leaf.price.cost(self.tools.residuals.code_luma(
            &target,
            &mut unit,
            self.trials,
            self.lease.on(frame),
            self.residual_effort,
        ));
        if frame_data.rules.has_chroma(unit.tree) && cost < leaf.limit {
            cost += self.code_chroma(leaf, &mut unit, intra, leaf.limit - cost);
        }
        self.conclude(leaf, ScreenChoice::bare(unit, None, cost), marks);
        cost
    }

    /// Offers an intra unit that has been chosen, with the same modes.
    pub(super) fn recode_intra(&mut self, leaf: &mut ScreenLeaf, intra: Intra) {
        let frame_data = self.frame_data;
        let Node { area, neighbours, tree, .. } = leaf.node;
        let source = frame_data.reconstruction();
        let frame = frame_data.frame();
        let marks = self.marks();
        let target = self.residual_context(leaf, false, f32::INFINITY);
        let qp = if tree == Tree::Chroma { self.colocated.centre(area).qp } else { leaf.price.qp };
        let mut unit = leaf.node.unit(Prediction::Intra(intra), qp);
        if tree != Tree::Chroma {
            self.tools.intra.luma(&source, &intra, area, area, neighbours, self.lease.on(frame).plane(0, area));
            self.tools.residuals.code_luma(&target, &mut unit, self.trials, self.lease.on(frame), self.residual_effort);
        }
        if frame_data.rules.has_chroma(tree) {
            self.tools.intra.chroma(&source, &intra, area, neighbours, self.lease.on(frame_data.frame()).chroma(area));
            self.tools.residuals.code_chroma(
                &target,
                &mut unit,
                self.trials,
                self.lease.on(frame),
                self.residual_effort,
            );
        }
        self.conclude(leaf, ScreenChoice::bare(unit, None, 0.0), marks);
    }

    /// The one chroma unit of several small luma units.
    pub(super) fn try_shared_chroma(&mut self, leaf: &mut ScreenLeaf) {
        let luma = self.colocated.centre(leaf.node.area);
        let marks = self.marks();
        let intra = Intra { luma_mode: luma.mode_for_chroma(), ..Intra::default() };
        let mut unit = leaf.node.unit(Prediction::Intra(intra), luma.qp);
        let cost = self.code_chroma(leaf, &mut unit, intra, leaf.limit);
        self.conclude(leaf, ScreenChoice::bare(unit, None, cost), marks);
    }

    /// Gives `unit` the best chroma mode that goes with `luma`, and returns the cost of that and of the residual.
    fn code_chroma(&mut self, leaf: &ScreenLeaf, unit: &mut CodingUnit, luma: Intra, budget: f32) -> f32 {
        let frame_data = self.frame_data;
        let rules = &self.frame_data.rules;
        let area = unit.area;
        let direct = chroma_mode(FROM_LUMA, luma.direct_mode(rules.chroma), rules.chroma);
        let mut modes = ArrayVec::<Intra, 4>::new();
        modes.push(Intra { chroma_mode: direct, ..luma });
        modes.extend(rules.cclm.then_some(Intra { chroma_mode: CCLM, chroma_mip: None, ..luma }));
        for (direction, chroma_mode) in [(Horizontal, HORIZONTAL), (Vertical, VERTICAL)] {
            let intra = Intra { chroma_mode, chroma_mip: None, bdpcm: [luma.bdpcm[0], Some(direction)], ..luma };
            let suits = luma.bdpcm[0] == Some(direction) || unit.tree == Tree::Chroma;
            modes.extend((suits && rules.allows_bdpcm(area, 1)).then_some(intra));
        }
        let mut least = f32::INFINITY;
        let mut best = None;
        for intra in modes {
            let mut cost = self.costs.count(|w| write::intra_chroma(w, rules, area, rules.cclm, &intra));
            if cost + LEAST_CHROMA_BITS >= least {
                continue;
            }
            let target = self.residual_context(leaf, false, budget.min(least) - cost);
            let mut trial = CodingUnit { prediction: Prediction::Intra(intra), ..unit.clone() };
            self.tools.intra.chroma(
                &frame_data.reconstruction(),
                &intra,
                area,
                unit.neighbours,
                self.lease.on(frame_data.frame()).chroma(area),
            );
            cost += leaf.price.cost(self.tools.residuals.code_chroma(
                &target,
                &mut trial,
                self.trials,
                self.lease.on(frame_data.frame()),
                self.residual_effort,
            ));
            if cost < least {
                (least, best) = (cost, Some((self.trials.transform_units_of(&trial)[0], trial)));
            }
        }
        let part;
        (part, *unit) = best.expect("the first mode is always coded");
        self.trials.transform_units[usize::from(unit.transform_units.start)] = part;
        least
    }
}
