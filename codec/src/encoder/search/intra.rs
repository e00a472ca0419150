//! The choice among a unit's intra modes: the best by SATD have their residual quantised.

use super::intra_modes::{Request, mode_along};
use super::residual::Outcome;
use super::{Choice, Leaf, Search};
use crate::block::{Intra, Motion, Prediction, Tree};
use crate::encoder::write;
use crate::inter::UnitMotion;
use crate::intra::mode::MpmList;
use crate::picture::Area;

/// About the fewest bits of an intra mode with its flags.
const LEAST_BITS: f32 = 8.0;

impl<'a> Search<'a> {
    fn request(&self, leaf: &Leaf<'_>) -> Request<'a> {
        let scene = self.scene;
        Request {
            rules: &scene.rules,
            costs: self.costs,
            reconstruction: scene.reconstruction(),
            source: &scene.job.source,
            area: leaf.area(),
            neighbours: leaf.node.neighbours,
            bit_price: leaf.price.per_magnitude.recip(),
            effort: leaf.effort.intra_level,
            rare_modes: leaf.effort.rare_modes,
        }
    }

    /// Lets intra prediction start from the source where nothing is reconstructed yet.
    pub(super) fn stand_in_source(&mut self, area: Area, tree: Tree) {
        let frame = self.scene.frame();
        let source = &self.scene.job.source;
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
    pub(super) fn choose_intra(&mut self, leaf: &Leaf<'a>, hint: Option<u8>) -> Choice<'a> {
        let scene = self.scene;
        let area = leaf.area();
        self.texture.prepare(&scene.job.source.planes[0], self.ctu);
        let structure = self.texture.structure(area);
        let along = mode_along(area, structure.across, structure.down, structure.mixed);
        let probable = MpmList::around(&scene.blocks.luma, area, leaf.node.neighbours, scene.rules.ctu_size);
        let ranking =
            self.intra_modes.luma(&self.request(leaf), leaf.nearby, probable, &[along, hint.unwrap_or(along)]);
        let target = scene.target(self.costs, leaf.price, self.transforms);
        let kind_bits = self.kind_bits(leaf);
        let choices = ranking.leading(leaf.effort.intra_trials, leaf.effort.trial_margin).map(|candidate| {
            let samples =
                self.predictions.make(area.size(), |_, room| self.intra_modes.predict_luma(&candidate.intra, room));
            let prediction = Prediction::Intra(candidate.intra);
            let outcome = self.residuals.estimate(&target, &leaf.node.unit(prediction, leaf.price.qp), 0, samples);
            intra_choice(leaf, prediction, kind_bits + candidate.bits, outcome, samples)
        });
        choices.reduce(Choice::or).expect("a ranking is never empty")
    }

    /// The cost of a luma mode that was chosen among other neighbours.
    pub(super) fn repeat_intra(&mut self, leaf: &Leaf<'a>, mut intra: Intra) -> Choice<'a> {
        let scene = self.scene;
        let area = leaf.area();
        let neighbours = leaf.node.neighbours;
        let probable = MpmList::around(&scene.blocks.luma, area, neighbours, scene.rules.ctu_size);
        if !probable.0.contains(&intra.luma_mode) {
            intra.reference_line = 0;
        }
        let samples = self.predictions.make(area.size(), |_, room| {
            self.intra_predictor.luma(&scene.reconstruction(), &intra, area, area, neighbours, room)
        });
        let bits =
            self.costs.count(|w| write::intra_luma(w, &scene.rules, area, leaf.nearby, &probable, &intra, false));
        let unit = leaf.node.unit(Prediction::Intra(intra), leaf.price.qp);
        let outcome =
            self.residuals.estimate(&scene.target(self.costs, leaf.price, self.transforms), &unit, 0, samples);
        intra_choice(leaf, unit.prediction, self.kind_bits(leaf) + bits, outcome, samples)
    }

    /// The best chroma mode to go with `luma`, with the cost of chroma alone. Luma must be in the frame.
    pub(super) fn choose_chroma(&mut self, leaf: &Leaf<'a>, luma: &Intra, qp: i8) -> Choice<'a> {
        let scene = self.scene;
        let area = leaf.area();
        let cross_component = scene.rules.allows_cclm(&leaf.node, self.colocated.centre(area));
        let mut request = self.request(leaf);
        request.bit_price /= leaf.price.chroma_weight.sqrt();
        let ranking = self.intra_modes.chroma(&request, luma, cross_component);
        let target = scene.target(self.costs, leaf.price, self.transforms);
        let size = area.in_plane(scene.rules.chroma, 1).size();
        let mark = self.predictions.mark();
        let choices = ranking.leading(leaf.effort.intra_trials, leaf.effort.trial_margin).map(|candidate| {
            let [cb, cr] = self.predictions.make_chroma(size, |_, rooms| {
                self.intra_modes.predict_chroma(&request.reconstruction, &candidate.intra, rooms)
            });
            let unit = leaf.node.unit(Prediction::Intra(candidate.intra), qp);
            let mut outcome = self.residuals.estimate(&target, &unit, 1, cb);
            outcome += self.residuals.estimate(&target, &unit, 2, cr);
            self.predictions.release(mark);
            intra_choice(leaf, unit.prediction, candidate.bits, outcome, leaf.source)
        });
        choices.reduce(Choice::or).expect("a ranking is never empty")
    }

    /// For a unit of a separate chroma tree, which follows the luma unit at its centre.
    pub(super) fn choose_chroma_unit(&mut self, leaf: &Leaf<'a>) -> Choice<'a> {
        let luma = self.colocated.centre(leaf.area());
        self.choose_chroma(leaf, &Intra { luma_mode: luma.mode_for_chroma(), ..Intra::default() }, luma.qp)
    }

    /// Intra modes are searched only where motion leaves a residual and planar prediction is not far behind.
    pub(super) fn challenge_with_intra(&mut self, leaf: &Leaf<'a>, inter: Choice<'a>, hint: Option<u8>) -> Choice<'a> {
        let scene = self.scene;
        let area = leaf.area();
        if !leaf.modes.intra || area.width.max(area.height) > self.scene.rules.max_transform {
            return inter;
        }
        if hint.is_none() && (!inter.coded || inter.cost < self.kind_bits(leaf) + LEAST_BITS) {
            return inter;
        }
        self.hold_source();
        if hint.is_none() {
            let planar = self.predictions.make(area.size(), |_, room| {
                self.intra_predictor.planar(&scene.reconstruction(), 0, area, leaf.node.neighbours, room)
            });
            let rival = inter.mode_bits + self.magnitude(leaf, inter.samples);
            if self.magnitude(leaf, planar) > rival * leaf.effort.intra_margin {
                return inter;
            }
        }
        let mut intra = self.choose_intra(leaf, hint);
        if let (Prediction::Intra(luma), true) = (intra.prediction, intra.cost < inter.cost) {
            if leaf.effort.chroma && scene.rules.has_chroma(leaf.node.tree) {
                self.stand_in_source(area, Tree::Luma);
                intra.cost += self.choose_chroma(leaf, &luma, leaf.price.qp).cost;
            } else {
                // Chroma is rarely as well predicted from its neighbours as by motion.
                intra.cost = intra.cost * 1.03 + 2.0;
            }
        }
        inter.or(intra)
    }
}

fn intra_choice<'a>(
    leaf: &Leaf<'a>,
    prediction: Prediction,
    mode_bits: f32,
    outcome: Outcome,
    samples: crate::picture::View<'a, crate::picture::Sample>,
) -> Choice<'a> {
    Choice {
        prediction,
        motion: UnitMotion::plain(Motion::NONE),
        samples,
        coded: outcome.coded,
        mode_bits,
        residual_bits: outcome.bits,
        cost: mode_bits + outcome.bits + outcome.error * leaf.price.per_square,
    }
}
