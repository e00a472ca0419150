//! The second pass: the modes of the planned units are chosen again, and the units are coded and reconstructed.

use super::residual::Effort::Final;
use super::tree::{Decision, Step};
use super::{Choice, Leaf, Outcome, Price, Search};
use crate::block::{CodingUnit, Inter, Prediction, Split, Tree};
use crate::encoder::write;
use crate::inter::InterPredictor;

/// What the coded units of a region take.
#[derive(Clone, Copy, Default)]
pub struct Spent {
    pub bits: f32,
    /// Those, and the error in bits.
    pub cost: f32,
}

impl Spent {
    #[inline]
    fn add_bits(&mut self, bits: f32) {
        self.bits += bits;
        self.cost += bits;
    }

    #[inline]
    fn add(&mut self, residual: Outcome, price: &Price) {
        self.bits += residual.bits;
        self.cost += price.cost(residual);
    }
}

impl<'a> Search<'a> {
    pub(super) fn finish_plan(&mut self) {
        let scene = self.scene;
        let mut plan = std::mem::take(&mut self.plan);
        for Step { node, price, decision } in plan.drain(..) {
            self.qp.enter(&scene.rules, &node, scene.nearby(&node));
            if self.has_rival {
                let split = if let Decision::Split(split) = decision { split } else { Split::None };
                let nearby = scene.nearby(&node);
                let allowed = node.allowed(&scene.rules);
                self.spent.add_bits(self.costs.count(|w| write::split(w, &node, nearby, allowed, split)));
            }
            let (planned, mut seeds) = match decision {
                Decision::Unit(planned, seeds) => (planned, seeds),
                Decision::Split(split) => {
                    self.chosen.coded.splits.push(split);
                    continue;
                }
            };
            let mark = self.predictions.mark();
            let leaf = self.leaf(&node, price.codable(&self.qp), scene.finishing.as_ref().unwrap_or(&scene.planning));
            let hint = if let Prediction::Intra(intra) = planned.prediction { Some(intra.luma_mode) } else { None };
            // Once one unit changes, the candidates of all later ones do.
            let again = scene.finishing.is_some() || node.tree == Tree::Chroma;
            let choice = if again { self.choose(&leaf, &mut seeds, hint) } else { planned };
            self.finish_unit(&leaf, choice);
            self.predictions.release(mark);
        }
        self.plan = plan;
        self.predictions.release(Default::default());
    }

    fn finish_unit(&mut self, leaf: &Leaf<'a>, mut choice: Choice<'a>) {
        let rules = &self.scene.rules;
        let mut unit = leaf.node.unit(choice.prediction, leaf.price.qp);
        match choice.prediction {
            Prediction::Inter(inter) => self.code_inter(leaf, &mut unit, &inter, &mut choice),
            _ => {
                self.spent.add_bits(choice.mode_bits);
                self.code_intra(leaf, &mut unit);
            }
        }
        let parts = self.chosen.coded.transform_units_of(&unit);
        let coded = |plane: usize| parts.iter().any(|part| part.blocks[plane].cbf);
        if !parts.is_empty() && self.qp.due(&unit, coded(0), coded(1) || coded(2))[0] {
            self.qp.apply_delta(rules, self.qp.delta_to(rules, unit.qp));
        }
        self.qp.settle(&mut unit, &self.colocated);
        if unit.tree == Tree::Luma {
            self.colocated.record(&unit);
        }
        self.record(&unit, &choice);
        self.chosen.coded.splits.push(Split::None);
        self.chosen.coded.units.push(unit);
    }

    fn code_inter(&mut self, leaf: &Leaf<'a>, unit: &mut CodingUnit, inter: &Inter, choice: &mut Choice<'a>) {
        let scene = self.scene;
        let area = leaf.area();
        let frame = self.scene.frame();
        let mode_bits = [false, true].map(|coded| self.inter_bits(leaf, inter, coded));
        let predictor = &mut *self.predictions.predictor;
        let motion = &mut choice.motion;
        predictor.predict_luma(&scene.slice, area, motion, self.lease.on(frame).plane(0, area));
        if scene.rules.has_chroma(unit.tree) {
            predictor.predict_chroma(&scene.slice, area, motion, self.lease.on(scene.frame()).chroma(area));
        }
        if inter.is_ciip() {
            self.combine(leaf);
        }
        let outcome = self.residuals.code_inter(
            &scene.target(self.costs, leaf.price, self.transforms),
            unit,
            &mut self.chosen.coded,
            self.lease.on(frame),
            Final,
            mode_bits[1] - mode_bits[0],
        );
        if let (&Inter::Ciip { index }, true) = (inter, unit.transform_units.is_empty()) {
            // Without a residual, the candidate can only be merged as it is.
            let merged = Inter::Merge { index };
            (unit.prediction, choice.motion) = (Prediction::Inter(merged), self.neighbourhood(leaf).derive(&merged));
            return self.code_inter(leaf, unit, &merged, choice);
        }
        self.predictions.predictor.store_temporal(
            &scene.slice,
            area,
            &mut choice.motion,
            &scene.job.picture,
            self.lease,
        );
        self.chosen.motion.push(choice.motion);
        unit.skip = unit.transform_units.is_empty() && !matches!(inter, Inter::Amvp(_));
        self.spent.add_bits(mode_bits[usize::from(outcome.coded)]);
        self.spent.add(outcome, &leaf.price);
    }

    fn code_intra(&mut self, leaf: &Leaf<'a>, unit: &mut CodingUnit) {
        let scene = self.scene;
        let area = leaf.area();
        let frame = self.scene.frame();
        let target = scene.target(self.costs, leaf.price, self.transforms);
        let source = scene.reconstruction();
        if let (Prediction::Intra(intra), Tree::Single | Tree::Luma) = (unit.prediction, unit.tree) {
            self.intra_predictor.luma(
                &source,
                &intra,
                area,
                area,
                unit.neighbours,
                self.lease.on(frame).plane(0, area),
            );
            self.spent.add(
                self.residuals.code_luma(&target, unit, &mut self.chosen.coded, self.lease.on(frame), Final),
                &leaf.price,
            );
            InterPredictor::clear_temporal(area, &scene.job.picture, self.lease);
            if scene.rules.has_chroma(unit.tree) {
                let chroma = self.choose_chroma(leaf, &intra, unit.qp);
                unit.prediction = chroma.prediction;
                self.spent.add_bits(chroma.mode_bits);
            }
        } else {
            unit.qp = self.colocated.centre(area).qp;
        }
        if let (Prediction::Intra(intra), true) = (unit.prediction, scene.rules.has_chroma(unit.tree)) {
            self.intra_predictor.chroma(
                &source,
                &intra,
                area,
                unit.neighbours,
                self.lease.on(scene.frame()).chroma(area),
            );
            self.spent.add(
                self.residuals.code_chroma(&target, unit, &mut self.chosen.coded, self.lease.on(frame), Final),
                &leaf.price,
            );
        }
    }
}
