//! The motion search for AMVP: a diamond search over whole samples, then sub-sample refinement along the gradient.
//!
//! It starts from the AMVP and merge candidates, the lookahead's vector and that of the enclosing block. Whole samples
//! are compared by SAD and fractions by SATD, each with the bits of the vector.

use std::hint::select_unpredictable;

use arrayvec::ArrayVec;

use super::inter::Shortlist;
use super::{CameraSearch, Leaf, Predicted};
use crate::block::{AmvpMotion, Inter, Motion, Mv};
use crate::cabac::{Costs, ctx};
use crate::encoder::plan::HINT_SIZE;
use crate::encoder::write;
use crate::inter::{Affine, InterSlice, UnitMotion};
use crate::picture::{Area, Grid, Sample};

/// Two lists are tried while the better one alone is within this factor of merging.
const BI_MARGIN: f32 = 1.25;
/// Another pair of references is refined if it starts within this factor of the first.
const PAIR_MARGIN: f32 = 1.1;

/// `AmvrShift` for quarter samples.
const QUARTERS: u8 = 2;
/// The search looks at no more references of a list.
const MOST_REFERENCES: usize = 4;
/// Keeps every vector and difference within what can be coded, in whole samples.
const LONGEST_VECTOR: i32 = 2000;
pub(super) const DIAMOND: [Mv; 4] = [Mv::new(1, 0), Mv::new(0, 1), Mv::new(-1, 0), Mv::new(0, -1)];
const CORNERS: [Mv; 4] = [Mv::new(1, 1), Mv::new(-1, 1), Mv::new(-1, -1), Mv::new(1, -1)];
const STAR_LENGTHS: [i32; 5] = [2, 4, 8, 16, 32];
/// Smaller blocks start from the vector of the one around them.
const LEAST_STAR_SAMPLES: i32 = 256;

/// The vectors that a refinement has probed.
pub(super) type Tried = ArrayVec<Mv, 32>;
/// The best motion into each reference of a list.
pub(super) type SearchedList = ArrayVec<(Motion, MvRate), MOST_REFERENCES>;

/// What the search found for an enclosing block.
#[derive(Clone, Copy, Default)]
pub(super) struct MotionSeeds {
    vectors: [[Option<Mv>; MOST_REFERENCES]; 2],
    /// Which of them were searched for the block at hand, and not for one around it.
    own: [[bool; MOST_REFERENCES]; 2],
    /// The best reference of each list.
    references: [usize; 2],
    /// Affine motion that did well, and the block that it did well for.
    pub affine: Option<(Area, Affine)>,
}

impl MotionSeeds {
    /// For a part of the block.
    pub fn inherited(&self) -> Self {
        Self { own: Default::default(), ..*self }
    }

    /// Keeps the result of a search, for each entry of the lists that holds its picture.
    fn note(&mut self, slice: &InterSlice, motion: &Motion, searched: usize) {
        for (list, references) in slice.lists.iter().enumerate() {
            let mut entries = references.iter().take(MOST_REFERENCES);
            if let Some(index) = entries.position(|reference| reference.id == motion.picture[searched]) {
                (self.vectors[list][index], self.own[list][index]) = (Some(motion.mv[searched]), true);
            }
        }
    }

    pub fn prefer(&mut self, motion: Option<&Motion>) {
        let Some(motion) = motion else { return };
        for list in (0..2).filter(|&list| (0..MOST_REFERENCES as i8).contains(&motion.ref_idx[list])) {
            self.references[list] = motion.ref_idx[list] as usize;
            self.vectors[list][self.references[list]].get_or_insert(motion.mv[list].round(QUARTERS));
        }
    }
}

/// The bits of a vector into one reference.
#[derive(Clone, Copy)]
pub(super) struct MvRate {
    pub predictors: [Mv; 2],
    /// Of the reference index with each predictor's flag.
    fixed: [f32; 2],
    /// Of a component of zero, of one, and of more without its Exp-Golomb code.
    component: [f32; 3],
}

impl MvRate {
    fn new(costs: &Costs, predictors: [Mv; 2], reference_bits: f32) -> Self {
        let moves = costs.bits(ctx::ABS_MVD_GREATER0_FLAG, true) + 1.0;
        let [one, more] = [false, true].map(|bin| moves + costs.bits(ctx::ABS_MVD_GREATER1_FLAG, bin));
        let fixed = [false, true].map(|bin| reference_bits + costs.bits(ctx::MVP_FLAG, bin));
        Self { predictors, fixed, component: [costs.bits(ctx::ABS_MVD_GREATER0_FLAG, false), one, more] }
    }

    #[inline]
    fn with_predictor(&self, mv: Mv, index: usize) -> f32 {
        let component = |difference: i32| {
            let size = difference.unsigned_abs() >> QUARTERS;
            self.component[size.min(2) as usize] + ((((size | 1) as f32).to_bits() >> 23) as i32 * 2 - 254) as f32
        };
        let difference = mv - self.predictors[index];
        self.fixed[index] + component(difference.x) + component(difference.y)
    }

    #[inline]
    pub fn bits(&self, mv: Mv) -> f32 {
        self.with_predictor(mv, 0).min(self.with_predictor(mv, 1))
    }

    pub(super) fn best_predictor(&self, mv: Mv) -> usize {
        usize::from(self.with_predictor(mv, 1) < self.with_predictor(mv, 0))
    }
}

#[inline]
fn vector_bits(motion: &Motion, rates: &[MvRate; 2]) -> f32 {
    let bits = |list: usize| if motion.uses(list) { rates[list].bits(motion.mv[list]) } else { 0.0 };
    bits(0) + bits(1)
}

/// Motion in one or both lists, with its SATD and the bits of its vectors.
#[derive(Clone, Copy)]
pub(super) struct MotionTrial<'a> {
    pub motion: Motion,
    pub prediction: Predicted<'a>,
    pub cost: f32,
}

/// A descent over the whole-sample positions of one reference, by SAD.
struct DiamondSearch<'a, 'b> {
    search: &'b CameraSearch<'a>,
    leaf: &'b Leaf<'a>,
    luma: &'a Grid<Sample>,
    rate: &'b MvRate,
    /// The positions that keep the block within the margin.
    window: Area,
    /// The latest position of each hash.
    visited: [Mv; 32],
    best: Mv,
    cost: f32,
}

impl DiamondSearch<'_, '_> {
    fn visit(&mut self, position: Mv) {
        let window = self.window;
        let x = position.x.min(window.right() - 1).max(window.x);
        let position = Mv::new(x, position.y.min(window.bottom() - 1).max(window.y));
        if std::mem::replace(&mut self.visited[(position.x + 6 * position.y) as usize % 32], position) == position {
            return;
        }
        let bits = self.rate.bits(position * 16);
        if bits < self.cost {
            let moved = self.luma.view(self.leaf.area().offset(position.x, position.y));
            let sad = match moved.height() {
                64.. => 4 * self.search.frame_data.cpu.sad(self.leaf.source.sparse(4), moved.sparse(4)),
                16.. => 2 * self.search.frame_data.cpu.sad(self.leaf.source.sparse(2), moved.sparse(2)),
                _ => self.search.frame_data.cpu.sad(self.leaf.source, moved),
            };
            let cost = bits + sad as f32 * self.leaf.price.per_satd;
            self.best = select_unpredictable(cost < self.cost, position, self.best);
            self.cost = select_unpredictable(cost < self.cost, cost, self.cost);
        }
    }

    /// Tells whether it moved.
    fn step(&mut self, pattern: &[Mv; 4], length: i32) -> bool {
        let centre = self.best;
        pattern.iter().for_each(|&direction| self.visit(centre + direction * length));
        self.best != centre
    }

    /// Finds motion that no start is near.
    fn star(&mut self) {
        let centre = self.best;
        for length in STAR_LENGTHS {
            DIAMOND.iter().chain(&CORNERS).for_each(|&direction| self.visit(centre + direction * length));
        }
    }

    /// Looks farther only if the start was not already a minimum.
    fn run(&mut self, reach: i32) {
        if self.step(&DIAMOND, 1) {
            let mut length = 2;
            while length <= reach && self.step(&DIAMOND, length) {
                length *= 2;
            }
            while length > 1 {
                length /= 2;
                let _ = (0..8).all(|_| self.step(&DIAMOND, length));
            }
            self.step(&CORNERS, 1);
        }
    }
}

impl<'a> CameraSearch<'a> {
    /// `rival` is the SATD cost of the best merged candidate. With `looks_far`, each search begins with a star.
    pub(super) fn amvp_search(
        &mut self,
        leaf: &Leaf<'a>,
        merge_list: &[Motion],
        rival: f32,
        looks_far: bool,
        seeds: &mut MotionSeeds,
        shortlist: &mut Shortlist<'a>,
    ) {
        let slice = &self.frame_data.slice;
        let rules = &self.frame_data.rules;
        let mut found = ArrayVec::<(MotionTrial<'a>, MvRate), 2>::new();
        let mut searched = [SearchedList::new(), SearchedList::new()];
        for list in 0..slice.list_count() {
            let count = slice.lists[list].len().min(MOST_REFERENCES);
            let seeded = seeds.references[list];
            let mut best: Option<(MotionTrial<'a>, MvRate)> = None;
            for ref_idx in (0..count).filter(|&index| index < leaf.effort.references || index == seeded) {
                let predictors = self.neighbourhood(leaf).amvp_candidates(list, ref_idx as i8, QUARTERS);
                let bits = self.costs.count(|w| write::reference_index(w, ref_idx as u8, rules.references[list]));
                let rate = MvRate::new(self.costs, predictors, bits);
                let start = slice.one_list(list, ref_idx as i8, predictors[0]);
                let trial = self.search_reference(leaf, start, &rate, merge_list, seeds, looks_far);
                seeds.note(slice, &trial.motion, list);
                if self.frame_data.job.tools.pairs_references {
                    searched[list].push((trial.motion, rate));
                }
                if best.is_none_or(|(best, _)| trial.cost < best.cost) {
                    best = Some((trial, rate));
                }
            }
            found.extend(best);
        }
        let rates = [found[0].1, found[found.len() - 1].1];
        let single = found.iter().map(|(trial, _)| *trial).min_by(|a, b| a.cost.total_cmp(&b.cost));
        let single = single.expect("an inter slice has a reference");
        self.offer_trial(leaf, &single, &rates, shortlist);
        if rules.allows_bi_prediction(leaf.area()) && single.cost < rival * BI_MARGIN {
            let mut both = found[0].0.motion;
            both.copy_list(1, &found[1].0.motion);
            let pair = self.bi_prediction_search(leaf, both, &rates);
            self.offer_trial(leaf, &pair, &rates, shortlist);
            if let Some((other, rates)) = self.other_pair(leaf, &searched, both, pair.cost * PAIR_MARGIN) {
                let pair = self.bi_prediction_search(leaf, other, &rates);
                self.offer_trial(leaf, &pair, &rates, shortlist);
            }
        }
    }

    fn offer_trial(
        &self,
        leaf: &Leaf<'a>,
        trial: &MotionTrial<'a>,
        rates: &[MvRate; 2],
        shortlist: &mut Shortlist<'a>,
    ) {
        let motion = &trial.motion;
        let mut coded =
            AmvpMotion { ref_idx: motion.ref_idx, control_points: 1, amvr_shift: QUARTERS, ..Default::default() };
        let mut error = trial.cost;
        for list in (0..2).filter(|&list| motion.uses(list)) {
            let mv = motion.mv[list];
            let rate = &rates[list];
            let predictor = rate.best_predictor(mv);
            coded.mvp_idx[list] = predictor as u8;
            coded.mvd[list][0] = (mv - rate.predictors[predictor]).map(|part| part >> QUARTERS);
            if coded.mvd[list][0].x.abs().max(coded.mvd[list][0].y.abs()) >= 1 << 15 {
                return;
            }
            error -= rate.bits(mv);
        }
        let inter = Inter::Amvp(coded);
        let bits = self.inter_bits(leaf, &inter, false);
        let motion = UnitMotion::with_mvd(&self.frame_data.slice, leaf.area(), *motion);
        shortlist.offer(super::inter::InterCandidate {
            inter,
            motion,
            prediction: trial.prediction,
            bits,
            cost: bits + error + self.penalty(leaf, &motion),
        });
    }

    /// The lookahead's vector for a block, scaled to a reference at `distance`.
    fn hint(&self, area: Area, distance: i32) -> Option<Mv> {
        let hints = self.frame_data.job.hints.iter().min_by_key(|hints| (hints.distance - distance).abs())?;
        let cells = hints.vectors.area();
        let x = ((area.x + area.width / 2) / HINT_SIZE).min(cells.width - 1);
        let y = ((area.y + area.height / 2) / HINT_SIZE).min(cells.height - 1);
        Some(hints.vectors.get(x, y).map(|part| (part * distance).checked_div(hints.distance).unwrap_or(0)))
    }

    /// The best vector into the one reference that `start` uses.
    fn search_reference(
        &mut self,
        leaf: &Leaf<'a>,
        start: Motion,
        rate: &MvRate,
        merge_list: &[Motion],
        seeds: &MotionSeeds,
        looks_far: bool,
    ) -> MotionTrial<'a> {
        let list = usize::from(start.uses(1));
        let rates = [*rate; 2];
        let ref_idx = start.ref_idx[list] as usize;
        let seed = seeds.vectors[list][ref_idx];
        let known = seeds.own[list][ref_idx];
        let centre = match seed {
            Some(mv) if known => mv,
            _ => self.fullpel_diamond_search(leaf, start, rate, merge_list, seeds, looks_far),
        };
        // A vector that is already known to a fraction is a better start than a whole one beside it.
        let near = |mv: &Mv| (mv.x - centre.x).abs().max((mv.y - centre.y).abs()) < 16;
        let mut best = MotionTrial { motion: start, prediction: self.unpredicted(leaf), cost: f32::MAX };
        let mut tried = Tried::new();
        let starts = seed.into_iter().chain(rate.predictors).filter(near).chain([centre]);
        for mv in starts.take(leaf.effort.starts) {
            self.probe(leaf, &rates, list, mv, &mut best, &mut tried);
        }
        if self.shows_text {
            self.probe(leaf, &rates, list, centre, &mut best, &mut tried);
        }
        if !known || self.is_finishing {
            self.subpel_refine(leaf, &rates, list, &mut best, &mut tried);
        }
        best
    }

    fn fullpel_diamond_search(
        &self,
        leaf: &Leaf<'a>,
        start: Motion,
        rate: &MvRate,
        merge_list: &[Motion],
        seeds: &MotionSeeds,
        looks_far: bool,
    ) -> Mv {
        let area = leaf.area();
        let slice = &self.frame_data.slice;
        let list = usize::from(start.uses(1));
        let ref_idx = start.ref_idx[list] as usize;
        let reference = &slice.lists[list][ref_idx].picture;
        let luma = &self.frame_data.searched_frame(list, start.ref_idx[list]).planes[0];
        let distance = slice.settings.poc - reference.poc;
        let seed = seeds.vectors[list][ref_idx];

        let room = luma.addressable().offset(-area.x, -area.y);
        let window = Area { width: room.width - area.width + 1, height: room.height - area.height + 1, ..room }
            .intersect(Area::new(-LONGEST_VECTOR, -LONGEST_VECTOR, 2 * LONGEST_VECTOR, 2 * LONGEST_VECTOR));
        let visited = [Mv::new(i32::MAX, 0); 32];
        let mut diamond =
            DiamondSearch { search: self, leaf, luma, rate, window, visited, best: Mv::ZERO, cost: f32::MAX };
        let mut begin = |mv: Mv| diamond.visit(mv.map(|part| (part + 8) >> 4));
        rate.predictors.into_iter().chain(seed).chain(self.hint(area, distance)).for_each(&mut begin);
        for motion in merge_list {
            (0..2)
                .filter(|&other| motion.picture[other] == start.picture[list])
                .for_each(|other| begin(motion.mv[other]));
        }
        if self.shows_text {
            let hints = self.frame_data.job.hints.iter().filter(|hints| hints.distance == distance);
            hints.flat_map(|hints| &hints.scrolls).for_each(|&mv| begin(mv));
        }
        if seed.is_none() {
            begin(Mv::ZERO);
            let nearest = slice.settings.poc - slice.lists[0][0].picture.poc;
            seeds.vectors[0][0].into_iter().for_each(|mv| begin(mv.map(|part| part * distance / nearest)));
        }
        if looks_far && area.samples() >= LEAST_STAR_SAMPLES {
            diamond.star();
        }
        diamond.run(leaf.effort.reach);
        diamond.best * 16
    }

    /// Moves the vector of one list by fractions of a sample, to where the gradients and the rate promise most.
    pub(super) fn subpel_refine(
        &mut self,
        leaf: &Leaf<'a>,
        rates: &[MvRate; 2],
        list: usize,
        best: &mut MotionTrial<'a>,
        tried: &mut Tried,
    ) {
        let rate = &rates[list];
        let share = if best.motion.is_bi() { 0.5 } else { 1.0 };
        let mut surface = None;
        for _ in 0..leaf.effort.moves {
            let start = best.motion.mv[list];
            let error = best.cost - vector_bits(&best.motion, rates);
            let shape = surface.get_or_insert_with(|| self.error_surface(leaf, best.prediction, error, share));
            let quarters = |sixteenths: f32| 4 * (((sixteenths / 4.0).clamp(-3.0, 3.0) + 4.0) as i32 - 4);
            let corner = start + Mv::new(quarters(shape.minimum.0), quarters(shape.minimum.1));
            let around = [Mv::ZERO, Mv::new(4, 0), Mv::new(0, 4), Mv::new(4, 4)].map(|step| corner + step);
            let near = |mv: &Mv| (mv.x - start.x).abs().max((mv.y - start.y).abs()) <= 32;
            let mut next = (start, rate.bits(start));
            for mv in around.into_iter().chain(rate.predictors.into_iter().filter(near)) {
                let cost = shape.change(mv - start) + rate.bits(mv);
                if cost < next.1 && !tried.contains(&mv) {
                    next = (mv, cost);
                }
            }
            if next.0 == start {
                break;
            }
            if self.probe(leaf, rates, list, next.0, best, tried) {
                surface = None;
            }
        }
        for _ in 0..leaf.effort.subpel_squares {
            let centre = best.motion.mv[list];
            for &direction in DIAMOND.iter().chain(&CORNERS) {
                self.probe(leaf, rates, list, centre + direction * (1 << QUARTERS), best, tried);
            }
        }
    }

    /// Tries `mv` in one list of `best`, and tells whether that is better.
    pub(super) fn probe(
        &mut self,
        leaf: &Leaf<'a>,
        rates: &[MvRate; 2],
        list: usize,
        mv: Mv,
        best: &mut MotionTrial<'a>,
        tried: &mut Tried,
    ) -> bool {
        if tried.contains(&mv) || tried.try_push(mv).is_err() || mv.wrap() != mv {
            return false;
        }
        let mut motion = best.motion;
        motion.mv[list] = mv;
        let bits = vector_bits(&motion, rates);
        if bits >= best.cost {
            return false;
        }
        let mark = self.predictions.mark();
        let prediction = self.predictions.plain(leaf.area(), &motion);
        let cost = bits + self.satd_cost(leaf, prediction);
        let better = cost < best.cost;
        if better {
            *best = MotionTrial { motion, prediction, cost };
        } else {
            self.predictions.release(mark);
        }
        better
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cabac::Contexts;

    #[test]
    fn a_vector_is_priced_as_the_writer_codes_it() {
        let costs = Costs::new(&Contexts::new(1, 30));
        let predictors = [Mv::new(40, -8), Mv::new(-400, 120)];
        let rate = MvRate::new(&costs, predictors, 0.0);
        let mut rng = fastrand::Rng::with_seed(1);
        for range in [1, 3, 20, 500].repeat(50) {
            let mv = predictors[rng.usize(..2)] + Mv::new(rng.i32(-range..=range), rng.i32(-range..=range)) * 4;
            let bits = [0, 1].map(|index| {
                let difference = (mv - predictors[index]).map(|part| part >> QUARTERS);
                costs.bits(ctx::MVP_FLAG, index == 1) + costs.count(|w| write::mvd(w, difference))
            });
            assert!((rate.bits(mv) - bits[0].min(bits[1])).abs() < 0.01, "{mv:?}");
            assert!((rate.bits(mv) - bits[rate.best_predictor(mv)]).abs() < 0.01, "{mv:?}");
        }
    }
}
