//! Candidates that take their motion from neighbours: regular merge, and merge with a difference (MMVD).
//!
//! Every distinct entry of the merge list is predicted and ranked by SATD. MMVD goes only in the directions in which
//! the error surface falls.

use arrayvec::ArrayVec;

use super::inter::{InterCandidate, Shortlist};
use super::{CameraSearch, Leaf};
use crate::block::{Inter, Motion};
use crate::inter::UnitMotion;

impl<'a> CameraSearch<'a> {
    pub(super) fn merge_search(&mut self, leaf: &Leaf<'a>, list: &[Motion], shortlist: &mut Shortlist<'a>) {
        let tools = &self.frame_data.job.tools;
        let longest = if self.is_finishing { tools.refined_final_merge } else { tools.refined_planned_merge };
        let refines = leaf.area().samples() <= longest * longest;
        for (index, motion) in list.iter().enumerate() {
            if !list[..index].contains(motion) {
                let mut merged = UnitMotion::merged(&self.frame_data.slice, leaf.area(), *motion);
                let prediction = if refines && merged.refinements() != 0 {
                    self.predictions.refined(leaf.area(), &mut merged)
                } else {
                    self.predictions.plain(leaf.area(), motion)
                };
                shortlist.offer(self.candidate(leaf, Inter::Merge { index: index as u8 }, merged, prediction));
            }
        }
    }

    /// Merge with an offset (MMVD): the directions that the gradients favour are followed while the error falls.
    pub(super) fn mmvd_search(&mut self, leaf: &Leaf<'a>, rival: f32, shortlist: &mut Shortlist<'a>) {
        let area = leaf.area();
        let list = self.neighbourhood(leaf).mmvd_bases();
        let mut best: Option<InterCandidate> = None;
        for (base, motion) in (0..).zip(&list) {
            let centre = self.predictions.plain(area, motion);
            let centre_error = self.satd_cost(leaf, centre);
            if centre_error > leaf.effort.mmvd_margin * rival || (base == 1 && *motion == list[0]) {
                continue;
            }
            for direction in self.downhill_directions(leaf, motion, centre_error) {
                let mut previous = centre_error;
                for distance in 0..8 {
                    let mark = self.predictions.mark();
                    let moved = self.neighbourhood(leaf).with_mmvd_offset(*motion, distance, direction);
                    let prediction = self.predictions.plain(area, &moved);
                    let unit = UnitMotion::with_mvd(&self.frame_data.slice, area, moved);
                    let candidate = self.candidate(leaf, Inter::Mmvd { base, distance, direction }, unit, prediction);
                    let error = candidate.cost - candidate.bits;
                    if error < centre_error && best.as_ref().is_none_or(|best| candidate.cost < best.cost) {
                        best = Some(candidate);
                    } else {
                        self.predictions.release(mark);
                    }
                    if error >= previous {
                        break;
                    }
                    previous = error;
                }
            }
        }
        if let Some(best) = best {
            shortlist.offer(best);
        }
    }

    /// Two lists mostly move against each other, which their mean does not show, so each is judged alone.
    fn downhill_directions(&mut self, leaf: &Leaf<'a>, motion: &Motion, error: f32) -> ArrayVec<u8, 4> {
        let moved = [0, 1, 2, 3].map(|direction| self.neighbourhood(leaf).with_mmvd_offset(*motion, 0, direction));
        let mut changes = [0.0; 4];
        for list in (0..2).filter(|&list| motion.uses(list)) {
            let prediction = self.predictions.one_list(leaf.area(), motion, list);
            let surface = self.error_surface(leaf, prediction, error, 1.0);
            for (change, moved) in changes.iter_mut().zip(&moved) {
                *change += surface.change(moved.mv[list] - motion.mv[list]);
            }
        }
        (0..4).filter(|&direction| changes[usize::from(direction)] < 0.0).collect()
    }
}
