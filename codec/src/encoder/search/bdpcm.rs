//! Block-based DPCM among the intra modes of lossless camera video.
//!
//! It predicts each sample from the one beside it, however large the unit. SATD cannot rank that, so both directions
//! are estimated in bits.

use super::intra::intra_choice;
use super::{CameraSearch, Leaf, ModeChoice};
use crate::block::Direction::{self, Horizontal, Vertical};
use crate::block::{Intra, Prediction};
use crate::encoder::write;
use crate::intra::mode::{HORIZONTAL, VERTICAL};

const DIRECTIONS: [(Direction, u8); 2] = [(Horizontal, HORIZONTAL), (Vertical, VERTICAL)];

impl<'a> CameraSearch<'a> {
    fn tries_bdpcm(&self, leaf: &Leaf<'_>, plane: usize) -> bool {
        self.frame_data.job.lossless && self.frame_data.rules.allows_bdpcm(leaf.area(), plane)
    }

    /// The cheapest of `best` and BDPCM, by the cost of luma alone.
    #[inline]
    pub(super) fn try_luma_bdpcm(&mut self, leaf: &Leaf<'a>, mut best: ModeChoice<'a>) -> ModeChoice<'a> {
        if self.tries_bdpcm(leaf, 0) {
            for (direction, luma_mode) in DIRECTIONS {
                let intra = Intra { luma_mode, bdpcm: [Some(direction), None], ..Intra::default() };
                best = best.or(self.repeat_intra(leaf, intra));
            }
        }
        best
    }

    /// The same for the chroma that goes with `luma`.
    #[inline]
    pub(super) fn try_chroma_bdpcm(
        &mut self,
        leaf: &Leaf<'a>,
        luma: &Intra,
        mut best: ModeChoice<'a>,
    ) -> ModeChoice<'a> {
        if !self.tries_bdpcm(leaf, 1) {
            return best;
        }
        let frame_data = self.frame_data;
        let area = leaf.area();
        let target = frame_data.residual_context(self.costs, leaf.price, self.transforms);
        let mark = self.predictions.mark();
        for (direction, chroma_mode) in DIRECTIONS {
            let intra = Intra { chroma_mode, chroma_mip: None, bdpcm: [luma.bdpcm[0], Some(direction)], ..*luma };
            let [cb, cr] =
                self.predictions.make_chroma(area.in_plane(frame_data.rules.chroma, 1).size(), |_, rooms| {
                    self.intra_predictor.chroma(&frame_data.reconstruction(), &intra, area, leaf.node.neighbours, rooms)
                });
            let unit = leaf.node.unit(Prediction::Intra(intra), leaf.price.qp);
            let mut outcome = self.residuals.estimate(&target, &unit, 1, cb);
            outcome += self.residuals.estimate(&target, &unit, 2, cr);
            self.predictions.release(mark);
            let bits = self.costs.count(|w| write::intra_chroma(w, &frame_data.rules, area, false, &intra));
            best = best.or(intra_choice(leaf, unit.prediction, bits, outcome, self.unpredicted(leaf)));
        }
        best
    }
}
