//! Units that copy samples, from a reference picture or from the current one (IBC).
//!
//! The candidates are the merge list, the region's movements and the matches by hash. Each is signalled in its cheapest
//! way, by merging or AMVP, and a near miss may be repaired with a residual.

use arrayvec::ArrayVec;

use super::block::CellBlock;
use super::plan::difference_bits;
use super::unit::{ScreenChoice, ScreenLeaf};
use super::{Origin, ScreenSearch};
use crate::block::{AmvpMotion, BlockCopy, CodingUnit, Inter, Mv, Prediction, Tree};
use crate::cabac::ctx;
use crate::encoder::plan::{HINT_SIZE, MARGIN};
use crate::encoder::write;
use crate::inter::{Neighbourhood, UnitMotion};
use crate::picture::{Area, Frame, Grid, MAX_REFERENCES, Sample, View};

/// A residual costs about so many bits, and this share of the mismatch.
const REPAIR_HEADER: f32 = 6.0;
const REPAIR_SHARE: f32 = 0.7;
/// An error worth fewer bits is left as it is.
const LEAST_REPAIR: f32 = 12.0;

/// `AmvrShift` for quarter samples, whole samples and four samples.
const QUARTERS: u8 = 2;
const WHOLE: u8 = 4;
const FOURS: u8 = 6;

#[derive(Clone, Copy)]
pub struct CopyCandidate {
    origin: Origin,
    prediction: Prediction,
    /// A guess at its cost with a residual.
    repaired: f32,
}

/// The candidates of one unit so far.
struct CopyTrials<'a> {
    leaf: &'a mut ScreenLeaf,
    tried: ArrayVec<Origin, 32>,
    /// The most promising ones that could do with a residual.
    repairable: ArrayVec<CopyCandidate, 4>,
    /// By reference: the two predictors in whole samples, and in fours.
    predictors: [Option<[[Mv; 2]; 2]>; MAX_REFERENCES + 1],
}

fn is_merged(prediction: &Prediction) -> bool {
    matches!(prediction, Prediction::Inter(Inter::Merge { .. }) | Prediction::BlockCopy(BlockCopy::Merge { .. }))
}

impl<'a> ScreenSearch<'a> {
    pub(super) fn neighbourhood(&self, area: Area, neighbours: crate::block::Neighbours) -> Neighbourhood<'_> {
        let slice = &self.frame_data.slice;
        let frontier = &self.frame_data.motion;
        Neighbourhood { slice, frontier, hmvp: &self.state.hmvp, area, neighbours }
    }

    /// Offers copies without a residual, and returns those that might do better with one.
    pub(super) fn try_copies(
        &mut self,
        leaf: &mut ScreenLeaf,
        settled: Option<Origin>,
        all: bool,
    ) -> ArrayVec<CopyCandidate, 4> {
        let area = leaf.node.area;
        let neighbours = leaf.node.neighbours;
        let modes = leaf.modes;
        let mut contest =
            CopyTrials { leaf, tried: ArrayVec::new(), repairable: ArrayVec::new(), predictors: [None; _] };
        if modes.inter {
            for (index, motion) in (0..).zip(self.neighbourhood(area, neighbours).merge_list()) {
                let is_wanted = |origin: &Origin| self.plan.uniform.is_none_or(|uniform| uniform == *origin);
                let Some(origin) = Origin::of_motion(&self.frame_data.slice, &motion).filter(is_wanted) else {
                    continue;
                };
                self.measure(&mut contest, origin, Prediction::Inter(Inter::Merge { index }));
                if Some(origin) == settled {
                    return contest.repairable;
                }
            }
        }
        if modes.block_copy && self.plan.uniform.is_none() {
            for (index, vector) in (0..).zip(self.neighbourhood(area, neighbours).block_copy_list()) {
                let origin =
                    Origin { x: (vector.x >> 4) as i16, y: (vector.y >> 4) as i16, reference: Origin::CURRENT };
                self.measure(&mut contest, origin, Prediction::BlockCopy(BlockCopy::Merge { index }));
            }
        }
        if all {
            for origin in self.unmerged(&mut contest, settled) {
                if self.is_available(contest.leaf, origin) {
                    let prediction = self.signal(&mut contest, origin);
                    self.measure(&mut contest, origin, prediction);
                }
            }
        }
        contest.repairable
    }

    /// The origins that are worth a vector of their own.
    fn unmerged(&mut self, contest: &mut CopyTrials, settled: Option<Origin>) -> ArrayVec<Origin, 12> {
        let area = contest.leaf.node.area;
        let mut origins: ArrayVec<_, 12> = settled.into_iter().collect();
        if settled.is_some() || self.plan.uniform.is_some() {
            return origins;
        }
        let block = CellBlock::of(area);
        origins.extend(self.estimate(block).origin);
        let mut nearest = ArrayVec::<(u32, Origin), 8>::new();
        for position in 0..self.matches.of(self.job, block).len() {
            let origin = self.matches.of(self.job, block)[position];
            if self.is_available(contest.leaf, origin) {
                let bits = self.cheapest_vector(contest, origin).0 + u32::from(origin.reference % Origin::CURRENT);
                let place = nearest.iter().take_while(|other| other.0 <= bits).count();
                if place < self.effort.exact_trials {
                    nearest.truncate(self.effort.exact_trials - 1);
                    nearest.insert(place, (bits, origin));
                }
            }
        }
        origins.extend(nearest.iter().map(|&(_, origin)| origin));
        if nearest.is_empty() && contest.leaf.modes.inter {
            // Only photographic content gets far with the lookahead's motion, but it may have nothing else.
            let hint = self
                .frame_data
                .job
                .hints
                .first()
                .map(|hints| hints.vectors.get(area.x / HINT_SIZE, area.y / HINT_SIZE));
            let hint = hint.map(|mv| mv.round(WHOLE)).map(|mv| Origin {
                x: (mv.x >> 4) as i16,
                y: (mv.y >> 4) as i16,
                reference: 0,
            });
            origins.extend(hint.into_iter().chain([Origin::STILL]));
        }
        origins
    }

    #[inline]
    fn is_available(&self, leaf: &ScreenLeaf, origin: Origin) -> bool {
        let there = origin.of(leaf.node.area);
        let picture = self.frame_data.rules.picture;
        if !origin.is_current() {
            let reach = MARGIN as i32 / 2;
            let padded = Area::new(-reach, -reach, picture.width + 2 * reach, picture.height + 2 * reach);
            return leaf.modes.inter && padded.encloses(there) && self.may_copy(leaf.node.area, origin);
        }
        // The coded part of a CTU is a staircase, so a block is coded if its last sample is.
        let (right, bottom) = (there.right() - self.ctu.x, there.bottom() - self.ctu.y);
        leaf.modes.block_copy
            && self.reach.encloses(there)
            && right <= 4 * i32::from(self.state.coded_cells[(bottom as usize - 1) / 4])
    }

    /// About the bits of the shortest difference, with its predictor, its `AmvrShift` and its value.
    #[inline]
    fn cheapest_vector(&self, contest: &mut CopyTrials, origin: Origin) -> (u32, u8, u8, Mv) {
        let rules = &self.frame_data.rules;
        let node = &contest.leaf.node;
        let fine = if rules.amvr || origin.is_current() { WHOLE } else { QUARTERS };
        let predictors = contest.predictors[usize::from(origin.reference)].get_or_insert_with(|| {
            let around = self.neighbourhood(node.area, node.neighbours);
            [fine, FOURS].map(|shift| match origin.is_current() {
                true => [0, 1].map(|index| around.block_copy_list()[index].round(shift)),
                false => {
                    let (list, ref_idx) = origin.entry(&self.frame_data.slice);
                    around.amvp_candidates(list, ref_idx, shift)
                }
            })
        });
        let coarse = rules.amvr && (origin.x | origin.y) & 3 == 0;
        let mut best = (u32::MAX, 0, 0, Mv::ZERO);
        for (predictors, shift) in predictors.iter().zip([fine, FOURS]).take(1 + usize::from(coarse)) {
            for (index, &predictor) in (0..).zip(predictors) {
                let difference = origin.vector() - predictor;
                let difference = Mv::new(difference.x >> shift, difference.y >> shift);
                let bits = difference_bits(difference.x) + difference_bits(difference.y);
                // A difference of zero leaves the resolution unsaid, and so at its finest.
                if bits < best.0 && (shift == fine || difference != Mv::ZERO) {
                    best = (bits, index, shift, difference);
                }
            }
        }
        best
    }

    fn signal(&self, contest: &mut CopyTrials, origin: Origin) -> Prediction {
        let (_, mut predictor, mut amvr_shift, mut difference) = self.cheapest_vector(contest, origin);
        if origin.is_current() {
            return Prediction::BlockCopy(BlockCopy::Amvp { predictor, difference, amvr_shift });
        }
        let (list, ref_idx) = origin.entry(&self.frame_data.slice);
        if difference == Mv::ZERO && amvr_shift != QUARTERS {
            let node = &contest.leaf.node;
            let predictors = self.neighbourhood(node.area, node.neighbours).amvp_candidates(list, ref_idx, QUARTERS);
            predictor =
                u8::from(predictors[0] != origin.vector() && (predictor == 1 || predictors[1] == origin.vector()));
            let rest = origin.vector() - predictors[usize::from(predictor)];
            (difference, amvr_shift) = (Mv::new(rest.x >> QUARTERS, rest.y >> QUARTERS), QUARTERS);
        }
        let mut coded = AmvpMotion { ref_idx: [-1; 2], control_points: 1, amvr_shift, ..AmvpMotion::default() };
        (coded.ref_idx[list], coded.mvp_idx[list], coded.mvd[list][0]) = (ref_idx, predictor, difference);
        Prediction::Inter(Inter::Amvp(coded))
    }

    /// The bits of a copy up to its transform units.
    fn copy_bits(&self, leaf: &ScreenLeaf, prediction: &Prediction, coded: bool) -> f32 {
        let rules = &self.frame_data.rules;
        let skip = !coded && is_merged(prediction);
        let vector = self.costs.count(|w| match prediction {
            Prediction::Inter(inter) => write::inter(w, rules, leaf.node.area, leaf.nearby, inter, skip),
            Prediction::BlockCopy(copy) => write::block_copy(w, rules, copy, skip),
            _ => {}
        });
        let flag = if is_merged(prediction) { 0.0 } else { self.costs.bits(ctx::CU_CODED_FLAG, coded) };
        self.mode_bits(leaf, prediction, skip) + vector + flag
    }

    fn measure(&mut self, contest: &mut CopyTrials, origin: Origin, prediction: Prediction) {
        if contest.tried.contains(&origin) || !self.is_available(contest.leaf, origin) {
            return;
        }
        contest.tried.push(origin);
        let leaf = &mut *contest.leaf;
        let cpu = self.frame_data.cpu;
        let bits = self.copy_bits(leaf, &prediction, false);
        if bits >= leaf.limit {
            return;
        }
        if self.plan.uniform == Some(origin) && !self.interpolates(origin) {
            // Whatever error it has was accepted in the reference.
            let unit = CodingUnit { skip: is_merged(&prediction), ..leaf.node.unit(prediction, leaf.price.qp) };
            leaf.offer(ScreenChoice::bare(unit, Some(origin), bits));
            return;
        }
        let area = leaf.node.area;
        let planes = self.planes_of(leaf.node.tree);
        let source = self.source().planes[0].view(area);
        let luma = self.frame_of(origin).planes[0].view(origin.of(area));
        let mismatch = cpu.mismatch(source, luma, self.prices.limit) as f32 * self.prices.per_mismatch[0];
        let repaired = bits + REPAIR_HEADER + REPAIR_SHARE * mismatch;
        let mut cost = bits + mismatch;
        if cost < leaf.limit {
            let interpolated = self.interpolate_chroma(area, origin, planes.end).then_some(&*self.chroma);
            let errors = planes.map(|plane| {
                let source = self.source().planes[plane].view(self.in_plane(area, plane));
                cpu.squared_error(source, copied(self.frame_of(origin), interpolated, origin.of(area), plane)) as f32
                    * leaf.price.per_plane()[plane]
            });
            cost = bits + errors.sum::<f32>();
            if !self.frame_data.job.lossless || cost == bits {
                let unit = CodingUnit { skip: is_merged(&prediction), ..leaf.node.unit(prediction, leaf.price.qp) };
                leaf.offer(ScreenChoice::bare(unit, Some(origin), cost));
            }
        }
        let place = contest.repairable.iter().take_while(|other| other.repaired <= repaired).count();
        if repaired < leaf.limit && cost > bits + LEAST_REPAIR && place < self.effort.repairs {
            contest.repairable.truncate(self.effort.repairs - 1);
            contest.repairable.insert(place, CopyCandidate { origin, prediction, repaired });
        }
    }

    pub(super) fn try_repair(&mut self, leaf: &mut ScreenLeaf, candidate: &CopyCandidate) {
        if candidate.repaired < leaf.limit {
            let unit = leaf.node.unit(candidate.prediction, leaf.price.qp);
            let bits = self.copy_bits(leaf, &candidate.prediction, true);
            for colour_transform in [true, false] {
                if !colour_transform || self.frame_data.rules.allows_colour_transform(unit.tree) {
                    self.predict_copy(&unit, candidate.origin);
                    self.try_residual(
                        leaf,
                        ScreenChoice::bare(unit.clone(), Some(candidate.origin), bits),
                        colour_transform,
                    );
                }
            }
        }
    }

    /// Offers a copy that has been chosen, with a residual if that still pays.
    pub(super) fn recode_copy(&mut self, leaf: &mut ScreenLeaf, unit: CodingUnit, origin: Origin) {
        self.predict_copy(&unit, origin);
        self.try_residual(leaf, ScreenChoice::bare(unit.clone(), Some(origin), 0.0), false);
        if leaf.best.is_none() {
            leaf.offer(ScreenChoice::bare(CodingUnit { skip: is_merged(&unit.prediction), ..unit }, Some(origin), 0.0));
        }
    }

    /// Whether a vector points between the chroma samples of a reference.
    pub(super) fn interpolates(&self, origin: Origin) -> bool {
        let (shift_x, shift_y) = self.frame_data.rules.chroma.shift(1);
        !origin.is_current() && (origin.x & shift_x as i16 != 0 || origin.y & shift_y as i16 != 0)
    }

    /// Fills [`Self::chroma`] if a copy needs that, and says whether it does.
    fn interpolate_chroma(&mut self, area: Area, origin: Origin, planes: usize) -> bool {
        let interpolates = planes > 1 && self.interpolates(origin);
        if interpolates {
            let slice = &self.frame_data.slice;
            let block = Area { x: 0, y: 0, ..self.in_plane(area, 1) };
            let targets = self.chroma.each_mut().map(|grid| grid.view_mut(block));
            self.tools.inter.predict_chroma(slice, area, &mut UnitMotion::plain(origin.motion(slice)), targets);
        }
        interpolates
    }

    /// Writes the prediction to the frame.
    fn predict_copy(&mut self, unit: &CodingUnit, origin: Origin) {
        debug_assert!(unit.tree != Tree::Chroma);
        let planes = self.planes_of(unit.tree);
        let interpolated = self.interpolate_chroma(unit.area, origin, planes.end).then_some(&*self.chroma);
        let reference = self.frame_of(origin);
        for plane in planes {
            let copy = copied(reference, interpolated, origin.of(unit.area), plane);
            self.lease.on(self.frame_data.frame()).plane(plane, unit.area).copy_from(copy);
        }
    }

    /// Writes the prediction to the frame, and the vector to the motion of the picture.
    pub(super) fn apply_copy(&mut self, unit: &CodingUnit, origin: Origin) {
        let frame_data = self.frame_data;
        let area = unit.area;
        self.predict_copy(unit, origin);
        if origin.is_current() {
            frame_data.motion.commit_block_copy(&mut self.state.hmvp, area, origin.vector());
        } else {
            let motion = UnitMotion::plain(origin.motion(&frame_data.slice));
            frame_data.motion.commit(&frame_data.slice, &mut self.state.hmvp, area, &motion);
        }
    }
}

/// One plane of the prediction that copies `area` of `reference`.
#[inline]
fn copied<'a>(
    reference: &'a Frame,
    interpolated: Option<&'a [Grid<Sample>; 2]>,
    area: Area,
    plane: usize,
) -> View<'a, Sample> {
    let area = area.in_plane(reference.format.chroma, plane);
    match interpolated.filter(|_| plane > 0) {
        Some(chroma) => chroma[plane - 1].view(Area { x: 0, y: 0, ..area }),
        None => reference.planes[plane].view(area),
    }
}
