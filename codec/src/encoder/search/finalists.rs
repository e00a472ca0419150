//! True rate-distortion costs for the modes of a unit that are too close to call by their estimates.
//!
//! An estimate does not know the choice of transforms. So the second pass keeps the modes that it has
//! estimated, codes the best few in full, and takes the one that really costs least. The first pass codes
//! the best mode of a node in full, to compare it with the splits.

use super::{CameraSearch, Leaf, ModeChoice};
use crate::block::{CodingUnit, Tree};
use crate::partition::Node;

/// A mode is coded in full while its estimate is within this factor of the leader's.
const FINALIST_MARGIN: f32 = 1.06;
/// The error of an estimate grows with the root of its residual's bits, to which these are added.
const RESIDUAL_FLOOR_BITS: f32 = 9.0;

impl<'a> CameraSearch<'a> {
    #[inline]
    pub(super) fn note_finalist(&mut self, choice: ModeChoice<'a>) {
        if self.is_finishing && self.frame_data.job.tools.finalists > 1 {
            self.finalists.push(choice);
        }
    }

    /// Codes `leader` or a better one of the finalists, and forgets the others.
    pub(super) fn code_best_finalist(
        &mut self,
        leaf: &Leaf<'a>,
        mut leader: ModeChoice<'a>,
    ) -> (CodingUnit, ModeChoice<'a>) {
        if self.finalists.is_empty() {
            return (self.code_unit(leaf, &mut leader), leader);
        }
        let mut finalists = std::mem::take(&mut self.finalists);
        // Without a residual, an estimate is the true cost.
        let is_in_doubt = |it: &ModeChoice| it.cbf || leader.cbf;
        let error = self.frame_data.job.tools.finalist_reach * (leader.residual_bits + RESIDUAL_FLOOR_BITS).sqrt();
        let limit = (leader.cost * FINALIST_MARGIN).min(leader.cost + error);
        finalists.retain(|it| it.prediction != leader.prediction && it.cost <= limit && is_in_doubt(it));
        finalists.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let rivals = finalists.drain(..).take(self.frame_data.job.tools.finalists - 1);
        let rival = rivals.map(|rival| (self.true_cost(leaf, rival), rival)).min_by(|a, b| a.0.total_cmp(&b.0));
        self.finalists = finalists;

        // The leader comes last, since it mostly wins and is then coded already.
        let mark = self.chosen.mark();
        let before = self.spent;
        let unit = self.code_unit(leaf, &mut leader);
        let Some((_, mut rival)) = rival.filter(|rival| rival.0 < self.spent.cost - before.cost) else {
            return (unit, leader);
        };
        self.chosen.truncate(mark);
        self.spent = before;
        (self.code_unit(leaf, &mut rival), rival)
    }

    /// In an intra slice, the first pass has neighbours to code a unit from only in a tree of luma alone.
    #[inline]
    pub(super) fn plans_with_true_cost(&self, node: &Node) -> bool {
        self.frame_data.job.tools.quantises_trials && (!self.frame_data.rules.is_intra() || node.tree == Tree::Luma)
    }

    /// Codes a unit and takes it back, but for its samples in the frame.
    pub(super) fn true_cost(&mut self, leaf: &Leaf<'a>, mut choice: ModeChoice<'a>) -> f32 {
        let mark = self.chosen.mark();
        let before = std::mem::take(&mut self.spent);
        self.code_unit(leaf, &mut choice);
        self.chosen.truncate(mark);
        std::mem::replace(&mut self.spent, before).cost
    }
}
