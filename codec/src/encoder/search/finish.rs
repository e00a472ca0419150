//! The second pass: the modes of the planned units are chosen again, and the units are coded and reconstructed.
//!
//! The splits stand. Each unit now has its real neighbours, more candidates, chroma, the choice of transforms and the
//! best quantiser.

use super::residual::ResidualEffort::{Final, FinalChroma};
use super::tree::{Decision, PlanStep};
use super::{CameraSearch, Leaf, ModeChoice, Price, ResidualCost};
use crate::block::{CodingUnit, Inter, Prediction, Split, Tree};
use crate::encoder::write;
use crate::inter::InterPredictor;

/// What the coded units of a region take.
#[derive(Clone, Copy, Default)]
pub struct RegionCost {
    pub bits: f32,
    /// Those, and the error in bits.
    pub cost: f32,
}

impl RegionCost {
    #[inline]
    fn add_bits(&mut self, bits: f32) {
        self.bits += bits;
        self.cost += bits;
    }

    #[inline]
    fn add(&mut self, residual: ResidualCost, price: &Price) {
        self.bits += residual.bits;
        self.cost += price.cost(residual);
    }
}

impl<'a> CameraSearch<'a> {
    pub(super) fn finish_plan(&mut self) {
        let frame_data = self.frame_data;
        let mut plan = std::mem::take(&mut self.plan);
        for PlanStep { node, price, decision } in plan.drain(..) {
            self.qp.enter(&frame_data.rules, &node, frame_data.nearby(&node));
            if self.has_rival {
                let split = if let Decision::Split(split) = decision { split } else { Split::None };
                let nearby = frame_data.nearby(&node);
                let allowed = node.allowed(&frame_data.rules);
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
            let price = if self.has_rival { price } else { price.for_unit(&frame_data.job, node.area) };
            let leaf = self.leaf(
                &node,
                price.codable(&self.qp),
                frame_data.finishing.as_ref().unwrap_or(&frame_data.planning),
            );
            let hint = if let Prediction::Intra(intra) = planned.prediction { Some(intra.luma_mode) } else { None };
            // Once one unit changes, the candidates of all later ones do.
            let again = frame_data.finishing.is_some() || node.tree == Tree::Chroma;
            let choice = if again { self.rdo_mode_decision(&leaf, &mut seeds, hint) } else { planned };
            self.finish_unit(&leaf, choice);
            self.predictions.release(mark);
        }
        self.plan = plan;
        self.predictions.release(Default::default());
    }

    /// Leaves the unit's reconstruction in the frame, appends its residual, and adds its cost to `spent`.
    pub(super) fn code_unit(&mut self, leaf: &Leaf<'a>, choice: &mut ModeChoice<'a>) -> CodingUnit {
        let mut unit = leaf.node.unit(choice.prediction, leaf.price.qp);
        match choice.prediction {
            Prediction::Inter(inter) => self.code_inter(leaf, &mut unit, &inter, choice),
            _ => {
                self.spent.add_bits(choice.mode_bits);
                self.code_intra(leaf, &mut unit);
            }
        }
        unit
    }

    fn finish_unit(&mut self, leaf: &Leaf<'a>, leader: ModeChoice<'a>) {
        let rules = &self.frame_data.rules;
        let (mut unit, choice) = self.code_best_finalist(leaf, leader);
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

    fn code_inter(&mut self, leaf: &Leaf<'a>, unit: &mut CodingUnit, inter: &Inter, choice: &mut ModeChoice<'a>) {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let frame = self.frame_data.frame();
        let mode_bits = [false, true].map(|coded| self.inter_bits(leaf, inter, coded));
        let predictor = &mut *self.predictions.predictor;
        let motion = &mut choice.motion;
        predictor.predict_luma(&frame_data.slice, area, motion, self.lease.on(frame).plane(0, area));
        if frame_data.rules.has_chroma(unit.tree) {
            predictor.predict_chroma(&frame_data.slice, area, motion, self.lease.on(frame_data.frame()).chroma(area));
        }
        if inter.is_ciip() {
            self.combine(leaf);
        }
        let outcome = self.residuals.code_inter(
            &frame_data.residual_context(self.costs, leaf.price, self.transforms),
            unit,
            &mut self.chosen.coded,
            self.lease.on(frame),
            if !choice.cbf && frame_data.job.hierarchy_level < frame_data.job.tools.trusts_empty_luma_below {
                FinalChroma
            } else {
                Final
            },
            mode_bits[1] - mode_bits[0],
        );
        if let (&Inter::Ciip { index }, true) = (inter, unit.transform_units.is_empty()) {
            // Without a residual, the candidate can only be merged as it is.
            let merged = Inter::Merge { index };
            (unit.prediction, choice.motion) = (Prediction::Inter(merged), self.neighbourhood(leaf).derive(&merged));
            return self.code_inter(leaf, unit, &merged, choice);
        }
        self.predictions.predictor.store_temporal(
            &frame_data.slice,
            area,
            &mut choice.motion,
            &frame_data.job.picture,
            self.lease,
        );
        self.chosen.motion.push(choice.motion);
        unit.skip = unit.transform_units.is_empty() && !matches!(inter, Inter::Amvp(_));
        self.spent.add_bits(mode_bits[usize::from(outcome.cbf)]);
        self.spent.add(outcome, &leaf.price);
    }

    fn code_intra(&mut self, leaf: &Leaf<'a>, unit: &mut CodingUnit) {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let frame = self.frame_data.frame();
        let target = frame_data.residual_context(self.costs, leaf.price, self.transforms);
        let source = frame_data.reconstruction();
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
            InterPredictor::clear_temporal(area, &frame_data.job.picture, self.lease);
            if frame_data.rules.has_chroma(unit.tree) {
                let chroma = self.chroma_mode_decision(leaf, &intra, unit.qp);
                unit.prediction = chroma.prediction;
                self.spent.add_bits(chroma.mode_bits);
            }
        } else {
            unit.qp = self.colocated.centre(area).qp;
        }
        if let (Prediction::Intra(intra), true) = (unit.prediction, frame_data.rules.has_chroma(unit.tree)) {
            self.intra_predictor.chroma(
                &source,
                &intra,
                area,
                unit.neighbours,
                self.lease.on(frame_data.frame()).chroma(area),
            );
            self.spent.add(
                self.residuals.code_chroma(&target, unit, &mut self.chosen.coded, self.lease.on(frame), Final),
                &leaf.price,
            );
        }
    }
}
