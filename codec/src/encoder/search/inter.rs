//! The choice among a unit's inter modes: many are ranked by SATD, and a few have their residual quantised (RDO).
//!
//! Merging comes first, and ends the search if it leaves hardly any error. Sub-block merging, AMVP, MMVD, affine
//! motion, GPM and CIIP follow, each only where the remaining error could pay for it.

use arrayvec::ArrayVec;

use super::motion::MotionSeeds;
use super::{CameraSearch, Leaf, ModeChoice, Predicted};
use crate::block::{Inter, Prediction};
use crate::cabac::ctx;
use crate::encoder::write;
use crate::inter::{Neighbourhood, UnitMotion};

/// About what AMVR, SMVD and BCW can save in a small unit.
const VARIANT_BITS: f32 = 4.0;
/// The error must be so many times the gain that affine motion has to promise.
const AFFINE_ERROR: f32 = 3.0;
/// The shares of a merge candidate's residual bits and of its cost that a search is expected to save, gradients apart.
const RESIDUAL_GAIN: f32 = 0.3;
const COST_GAIN: f32 = 0.02;

/// Less than one, since a part of any residual is never coded.
const SATD_WEIGHT: f32 = 0.6;
/// Errors, in bits, below which nothing but merging is tried, and no merging of sub-blocks.
const SETTLED_ERROR: f32 = 3.0;
const SUBBLOCK_ERROR: f32 = 5.0;

/// More bits than any unit takes.
pub(super) const BARRED: f32 = 1e8;

/// About the fewest bits that explicit motion takes beyond a merge index.
const AMVP_BITS: f32 = 6.0;

#[derive(Clone, Copy)]
pub(super) struct InterCandidate<'a> {
    pub inter: Inter,
    pub motion: UnitMotion,
    pub prediction: Predicted<'a>,
    /// Of the mode, if no residual follows.
    pub bits: f32,
    /// Those bits and the SATD.
    pub cost: f32,
}

/// The cheapest candidates so far, in order.
pub(super) struct Shortlist<'a> {
    candidates: ArrayVec<InterCandidate<'a>, 6>,
    length: usize,
}

impl<'a> Shortlist<'a> {
    fn new(length: usize) -> Self {
        Self { candidates: ArrayVec::new(), length: length.min(6) }
    }

    pub fn best_cost(&self) -> f32 {
        self.candidates.first().map_or(f32::INFINITY, |best| best.cost)
    }

    #[inline]
    pub fn offer(&mut self, candidate: InterCandidate<'a>) {
        let place = self.candidates.iter().take_while(|other| other.cost <= candidate.cost).count();
        if place < self.length {
            self.candidates.truncate(self.length - 1);
            self.candidates.insert(place, candidate);
        }
    }
}

impl<'a> CameraSearch<'a> {
    pub(super) fn neighbourhood(&self, leaf: &Leaf<'_>) -> Neighbourhood<'_> {
        let slice = &self.frame_data.slice;
        let frontier = &self.frame_data.motion;
        Neighbourhood { slice, frontier, hmvp: &self.hmvp, area: leaf.area(), neighbours: leaf.node.neighbours }
    }

    /// The SATD of a luma prediction, in bits.
    #[inline]
    pub(super) fn satd_cost(&self, leaf: &Leaf<'_>, prediction: Predicted<'a>) -> f32 {
        self.frame_data.cpu.satd(leaf.source, self.predictions.view(prediction)) as f32
            * leaf.price.per_satd
            * SATD_WEIGHT
    }

    /// [`BARRED`] for motion that a gradual refresh forbids, and otherwise nothing.
    #[inline]
    pub(super) fn penalty(&self, leaf: &Leaf<'_>, motion: &UnitMotion) -> f32 {
        let refresh = self.frame_data.job.refresh;
        let slice = &self.frame_data.slice;
        if refresh.is_none_or(|refresh| refresh.permits_motion(slice, leaf.area(), motion)) { 0.0 } else { BARRED }
    }

    /// The bits of an inter unit up to its transform tree.
    pub(super) fn inter_bits(&self, leaf: &Leaf<'_>, inter: &Inter, cbf: bool) -> f32 {
        let is_amvp = matches!(inter, Inter::Amvp(_));
        let skip = !cbf && !is_amvp;
        let bits = self.costs.count(|w| {
            write::mode(w, leaf.modes, leaf.nearby, &Prediction::Inter(Inter::Merge { index: 0 }), skip);
            write::inter(w, &self.frame_data.rules, leaf.area(), leaf.nearby, inter, skip);
        });
        bits + if is_amvp { self.costs.bits(ctx::CU_CODED_FLAG, cbf) } else { 0.0 }
    }

    #[inline]
    pub(super) fn candidate(
        &self,
        leaf: &Leaf<'_>,
        inter: Inter,
        motion: UnitMotion,
        prediction: Predicted<'a>,
    ) -> InterCandidate<'a> {
        let bits = self.inter_bits(leaf, &inter, false);
        let cost = bits + self.satd_cost(leaf, prediction) + self.penalty(leaf, &motion);
        InterCandidate { inter, motion, prediction, bits, cost }
    }

    /// `seeds` brings the motion of an enclosing block, and leaves with this one's.
    pub(super) fn inter_mode_decision(&mut self, leaf: &Leaf<'a>, seeds: &mut MotionSeeds) -> ModeChoice<'a> {
        let rules = &self.frame_data.rules;
        let area = leaf.area();
        let effort = leaf.effort;
        let merge_list = self.neighbourhood(leaf).merge_list();
        let mut merged = Shortlist::new(effort.merge_trials);
        self.merge_search(leaf, &merge_list, &mut merged);
        let mut best = self.rd_cost(leaf, merged.candidates[0]);
        if !best.cbf && best.cost < SETTLED_ERROR + best.mode_bits {
            return best;
        }
        if !self.is_finishing && area.samples() >= 64 * 64 && best.residual_bits > effort.hopeless_bits {
            return best;
        }
        let mut lowest = merged.best_cost();
        let mut others = Shortlist::new(effort.merge_trials);
        merged.candidates[1..].iter().for_each(|&candidate| others.offer(candidate));
        let error = best.cost - best.mode_bits;
        let is_quiet = !best.cbf && 1024.0 * error < effort.quiet_error * area.samples() as f32;
        if effort.subblock_trials > 0 && rules.allows_subblock_merge(area) && error > SUBBLOCK_ERROR {
            self.subblock_merge_search(leaf, &merge_list, &mut others);
        }
        if self.is_motion_search_worthwhile(leaf, &best, is_quiet) {
            let mut amvp = Shortlist::new(effort.merge_trials);
            let looks_far = self.frame_data.job.tools.star_search && best.cbf;
            self.amvp_search(leaf, &merge_list, lowest, looks_far, seeds, &mut amvp);
            if effort.rare_modes && amvp.best_cost() < lowest * effort.variant_margin + VARIANT_BITS {
                self.amvr_smvd_bcw_search(leaf, amvp.candidates[0], &mut amvp);
            }
            amvp.candidates.into_iter().for_each(|candidate| others.offer(candidate));
            if effort.rare_modes && rules.mmvd && area.samples() <= effort.mmvd_samples && !is_quiet {
                self.mmvd_search(leaf, lowest.min(others.best_cost()), &mut others);
            }
        }
        let leader = *others.candidates.first().filter(|other| other.cost < lowest).unwrap_or(&merged.candidates[0]);
        let may_warp = rules.allows_affine(area) && area.samples() >= 16 * 16 && !is_quiet;
        if may_warp && error > AFFINE_ERROR * effort.affine_threshold {
            self.affine_search(leaf, &leader, seeds, &mut others);
        }
        if effort.gpm_trials > 0 && rules.allows_gpm(area) && error > effort.gpm_threshold && !is_quiet {
            self.gpm_search(leaf, &merge_list, leader.prediction, &mut others);
        }
        if let Inter::Merge { index } = merged.candidates[0].inter
            && (effort.rare_modes && best.cbf && self.holds_source && rules.allows_ciip(area, false))
        {
            self.ciip_search(leaf, index, &merge_list[usize::from(index)], &mut others);
        }
        lowest = lowest.min(others.best_cost());
        for &candidate in others.candidates.iter().take_while(|other| other.cost <= lowest * effort.trial_margin) {
            if candidate.bits < best.cost {
                best = best.or(self.rd_cost(leaf, candidate));
            }
        }
        seeds.prefer(best.motion.uniform());
        best
    }

    /// Whether a motion search could well improve on the best merged candidate.
    fn is_motion_search_worthwhile(&mut self, leaf: &Leaf<'a>, merged: &ModeChoice<'a>, is_quiet: bool) -> bool {
        if merged.cost < merged.mode_bits + AMVP_BITS {
            return false;
        }
        self.texture.prepare(&self.frame_data.job.source.planes[0], self.ctu);
        let moments = self.texture.moments(leaf.area(), leaf.source, self.predictions.view(merged.samples));
        let gain = self.texture.structure(leaf.area()).flow(moments).gain * leaf.price.per_square;
        // Gradients see small mismatches only; a residual may stand for a large one.
        let unexplained = if is_quiet { 0.0 } else { RESIDUAL_GAIN * merged.residual_bits + COST_GAIN * merged.cost };
        gain + unexplained > leaf.effort.search_threshold
    }

    /// The true cost of a candidate, with or without a residual.
    fn rd_cost(&mut self, leaf: &Leaf<'a>, mut candidate: InterCandidate<'a>) -> ModeChoice<'a> {
        let frame_data = self.frame_data;
        let area = leaf.area();
        if candidate.motion.refinements() != 0 {
            candidate.prediction = self.predictions.refined(area, &mut candidate.motion);
        }
        let unit = leaf.node.unit(Prediction::Inter(candidate.inter), leaf.price.qp);
        let target = frame_data.residual_context(self.costs, leaf.price, self.transforms);
        let penalty = self.penalty(leaf, &candidate.motion);
        let mut outcome = self.residuals.estimate(&target, &unit, 0, self.predictions.view(candidate.prediction));
        if leaf.effort.chroma && frame_data.rules.has_chroma(unit.tree) {
            let mark = self.predictions.mark();
            let size = area.in_plane(frame_data.rules.chroma, 1).size();
            let [cb, cr] = self.predictions.make_chroma(size, |predictor, targets| {
                predictor.predict_chroma(&frame_data.slice, area, &mut candidate.motion, targets)
            });
            outcome += self.residuals.estimate(&target, &unit, 1, cb);
            outcome += self.residuals.estimate(&target, &unit, 2, cr);
            self.predictions.release(mark);
        }
        let bare = ModeChoice {
            prediction: unit.prediction,
            motion: candidate.motion,
            samples: candidate.prediction,
            cbf: false,
            mode_bits: candidate.bits,
            residual_bits: 0.0,
            cost: candidate.bits + outcome.zero_error * leaf.price.per_square + penalty,
        };
        // A combined unit must have a residual.
        let bare = if candidate.inter.is_ciip() { ModeChoice { cost: f32::MAX, ..bare } } else { bare };
        if !outcome.cbf {
            self.note_finalist(bare);
            return bare;
        }
        let mode_bits = self.inter_bits(leaf, &candidate.inter, true);
        let cost = mode_bits + outcome.bits + outcome.error * leaf.price.per_square + penalty;
        let choice = bare.or(ModeChoice { cbf: true, mode_bits, residual_bits: outcome.bits, cost, ..bare });
        self.note_finalist(choice);
        choice
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::Motion;
    use crate::picture::Grid;

    #[test]
    fn a_shortlist_keeps_the_cheapest_and_prefers_the_earlier() {
        let grid = Grid::new(4, 4);
        let mut list = Shortlist::new(3);
        assert_eq!(list.best_cost(), f32::INFINITY);
        for (index, cost) in (0..).zip([5.0, 2.0, 9.0, 2.0, 1.0, 7.0]) {
            let motion = UnitMotion::plain(Motion::NONE);
            let prediction = Predicted::copied(&grid, grid.area());
            list.offer(InterCandidate { inter: Inter::Merge { index }, motion, prediction, bits: 0.0, cost });
        }
        assert!(list.candidates.iter().map(|it| it.inter).eq([4, 1, 3].map(|index| Inter::Merge { index })));
    }
}
