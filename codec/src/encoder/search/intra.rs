//! The choice among a unit's intra modes: the best by SATD have their residual quantised (RDO).
//!
//! While splits are planned in an inter picture, the source stands in for neighbours that are not reconstructed yet.
//! Chroma is chosen after luma.

use std::cmp::max_by_key;

use super::intra_modes::{IntraQuery, mode_along};
use super::residual::ResidualCost;
use super::{CameraSearch, Leaf, ModeChoice, Predicted};
use crate::block::{Intra, Motion, Prediction, Tree};
use crate::encoder::write;
use crate::inter::UnitMotion;
use crate::intra::mode::MpmList;
use crate::picture::Area;

/// The factor and the bits that stand in for chroma where luma alone decides between intra and inter.
const CHROMA_PENALTY: f32 = 1.03;
const CHROMA_BITS: f32 = 2.0;

/// What a bit of a mode counts for beside SATD. Much of a difference in SATD is lost in quantising, and the bits are not.
const MODE_BIT_WEIGHT: f32 = 3.0;

/// About the fewest bits of an intra mode with its flags.
const LEAST_BITS: f32 = 8.0;

impl<'a> CameraSearch<'a> {
    fn intra_query(&self, leaf: &Leaf<'_>) -> IntraQuery<'a> {
        let frame_data = self.frame_data;
        IntraQuery {
            rules: &frame_data.rules,
            costs: self.costs,
            reconstruction: frame_data.reconstruction(),
            source: &frame_data.job.source,
            area: leaf.area(),
            neighbours: leaf.node.neighbours,
            bit_price: MODE_BIT_WEIGHT / leaf.price.per_satd,
            effort: leaf.effort.intra_level,
            rare_modes: leaf.effort.rare_modes,
        }
    }

    /// Lets intra prediction start from the source where nothing is reconstructed yet.
    pub(super) fn stand_in_source(&mut self, area: Area, tree: Tree) {
        let frame = self.frame_data.frame();
        let source = &self.frame_data.job.source;
        let planes =
            usize::from(tree == Tree::Chroma)..if tree == Tree::Luma { 1 } else { frame.format.chroma.planes() };
        for plane in planes {
            let block = area.in_plane(frame.format.chroma, plane);
            self.lease.write(&frame.planes[plane], block).copy_from(source.planes[plane].view(block));
        }
    }

    /// In an inter slice, the source is put there only once a unit tries intra prediction.
    pub(super) fn hold_source(&mut self) {
        if !std::mem::replace(&mut self.holds_source, true) {
            self.stand_in_source(self.ctu, Tree::Single);
        }
    }

    fn kind_bits(&self, leaf: &Leaf<'_>) -> f32 {
        self.costs.count(|w| write::mode(w, leaf.modes, leaf.nearby, &Prediction::Intra(Intra::default()), false))
    }

    /// The best luma mode, with the cost of luma alone.
    pub(super) fn intra_mode_decision(&mut self, leaf: &Leaf<'a>, hint: Option<u8>) -> ModeChoice<'a> {
        let frame_data = self.frame_data;
        let area = leaf.area();
        self.texture.prepare(&frame_data.job.source.planes[0], self.ctu);
        let structure = self.texture.structure(area);
        let along = mode_along(area, structure.across, structure.down, structure.mixed);
        let probable = MpmList::around(&frame_data.blocks.luma, area, leaf.node.neighbours, frame_data.rules.ctu_size);
        let ranking =
            self.intra_modes.luma(&self.intra_query(leaf), leaf.nearby, probable, &[along, hint.unwrap_or(along)]);
        let target = frame_data.residual_context(self.costs, leaf.price, self.transforms);
        let kind_bits = self.kind_bits(leaf);
        let choices = ranking.trials(leaf.effort.intra_trials, leaf.effort.trial_margin).map(|candidate| {
            let samples =
                self.predictions.make(area.size(), |_, room| self.intra_modes.predict_luma(&candidate.intra, room));
            let prediction = Prediction::Intra(candidate.intra);
            let outcome = self.residuals.estimate(
                &target,
                &leaf.node.unit(prediction, leaf.price.qp),
                0,
                self.predictions.view(samples),
            );
            let choice = intra_choice(leaf, prediction, kind_bits + candidate.bits, outcome, samples);
            self.note_finalist(choice);
            choice
        });
        let best = choices.reduce(ModeChoice::or).expect("a ranking is never empty");
        self.try_luma_bdpcm(leaf, best)
    }

    /// The cost of a luma mode that was chosen among other neighbours.
    pub(super) fn repeat_intra(&mut self, leaf: &Leaf<'a>, mut intra: Intra) -> ModeChoice<'a> {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let neighbours = leaf.node.neighbours;
        let probable = MpmList::around(&frame_data.blocks.luma, area, neighbours, frame_data.rules.ctu_size);
        if !probable.0.contains(&intra.luma_mode) {
            intra.reference_line = 0;
        }
        let samples = self.predictions.make(area.size(), |_, room| {
            self.intra_predictor.luma(&frame_data.reconstruction(), &intra, area, area, neighbours, room)
        });
        let bits =
            self.costs.count(|w| write::intra_luma(w, &frame_data.rules, area, leaf.nearby, &probable, &intra, false));
        let unit = leaf.node.unit(Prediction::Intra(intra), leaf.price.qp);
        let outcome = self.residuals.estimate(
            &frame_data.residual_context(self.costs, leaf.price, self.transforms),
            &unit,
            0,
            self.predictions.view(samples),
        );
        intra_choice(leaf, unit.prediction, self.kind_bits(leaf) + bits, outcome, samples)
    }

    /// The best chroma mode to go with `luma`, with the cost of chroma alone. Luma must be in the frame.
    pub(super) fn chroma_mode_decision(&mut self, leaf: &Leaf<'a>, luma: &Intra, qp: i8) -> ModeChoice<'a> {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let cross_component = frame_data.rules.allows_cclm(&leaf.node, self.colocated.centre(area));
        let effort = max_by_key(leaf.effort, &frame_data.chroma_effort, |effort| effort.intra_level);
        let mut request = IntraQuery { effort: effort.intra_level, ..self.intra_query(leaf) };
        request.bit_price /= leaf.price.chroma_weight.sqrt();
        let ranking = self.intra_modes.chroma(&request, luma, cross_component);
        let target = frame_data.residual_context(self.costs, leaf.price, self.transforms);
        let size = area.in_plane(frame_data.rules.chroma, 1).size();
        let mark = self.predictions.mark();
        let choices = ranking.trials(effort.intra_trials, effort.trial_margin).map(|candidate| {
            let [cb, cr] = self.predictions.make_chroma(size, |_, rooms| {
                self.intra_modes.predict_chroma(&request.reconstruction, &candidate.intra, rooms)
            });
            let unit = leaf.node.unit(Prediction::Intra(candidate.intra), qp);
            let mut outcome = self.residuals.estimate(&target, &unit, 1, cb);
            outcome += self.residuals.estimate(&target, &unit, 2, cr);
            self.predictions.release(mark);
            intra_choice(leaf, unit.prediction, candidate.bits, outcome, self.unpredicted(leaf))
        });
        let best = choices.reduce(ModeChoice::or).expect("a ranking is never empty");
        self.try_chroma_bdpcm(leaf, luma, best)
    }

    /// For a unit of a separate chroma tree, which follows the luma unit at its centre.
    pub(super) fn choose_chroma_unit(&mut self, leaf: &Leaf<'a>) -> ModeChoice<'a> {
        let luma = self.colocated.centre(leaf.area());
        self.chroma_mode_decision(leaf, &Intra { luma_mode: luma.mode_for_chroma(), ..Intra::default() }, luma.qp)
    }

    /// Intra modes are searched only where motion leaves a residual and planar prediction is not far behind.
    pub(super) fn try_intra(&mut self, leaf: &Leaf<'a>, inter: ModeChoice<'a>, hint: Option<u8>) -> ModeChoice<'a> {
        let frame_data = self.frame_data;
        let area = leaf.area();
        if !leaf.modes.intra || area.width.max(area.height) > self.frame_data.rules.max_transform {
            return inter;
        }
        if hint.is_none() && (!inter.cbf || inter.cost < self.kind_bits(leaf) + LEAST_BITS) {
            return inter;
        }
        self.hold_source();
        // Planar prediction says little of what BDPCM can do.
        if hint.is_none() && !frame_data.job.lossless {
            let planar = self.predictions.make(area.size(), |_, room| {
                self.intra_predictor.planar(&frame_data.reconstruction(), 0, area, leaf.node.neighbours, room)
            });
            let rival = inter.mode_bits + self.satd_cost(leaf, inter.samples);
            if self.satd_cost(leaf, planar) > rival * leaf.effort.intra_margin {
                return inter;
            }
        }
        let first = self.finalists.len();
        let mut intra = self.intra_mode_decision(leaf, hint);
        let luma_cost = intra.cost;
        if let (Prediction::Intra(luma), true) = (intra.prediction, intra.cost < inter.cost) {
            if leaf.effort.chroma && frame_data.rules.has_chroma(leaf.node.tree) {
                self.stand_in_source(area, Tree::Luma);
                intra.cost += self.chroma_mode_decision(leaf, &luma, leaf.price.qp).cost;
            } else {
                // Chroma is rarely as well predicted from its neighbours as by motion.
                intra.cost = intra.cost * CHROMA_PENALTY + CHROMA_BITS;
            }
            self.finalists[first..].iter_mut().for_each(|finalist| finalist.cost += intra.cost - luma_cost);
        } else {
            self.finalists.truncate(first);
        }
        inter.or(intra)
    }
}

pub(super) fn intra_choice<'a>(
    leaf: &Leaf<'a>,
    prediction: Prediction,
    mode_bits: f32,
    outcome: ResidualCost,
    samples: Predicted<'a>,
) -> ModeChoice<'a> {
    ModeChoice {
        prediction,
        motion: UnitMotion::plain(Motion::NONE),
        samples,
        cbf: outcome.cbf,
        mode_bits,
        residual_bits: outcome.bits,
        cost: mode_bits + outcome.bits + outcome.error * leaf.price.per_square,
    }
}
