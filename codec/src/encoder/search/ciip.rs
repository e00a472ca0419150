//! Combined inter and intra prediction (CIIP): a merge candidate blended with the planar mode.
//!
//! Only the best merge candidate is tried, and only if it leaves a residual, since a CIIP unit must have one.

use super::inter::{InterCandidate, Shortlist};
use super::{CameraSearch, Leaf};
use crate::block::{Inter, Motion};
use crate::inter::UnitMotion;

impl<'a> CameraSearch<'a> {
    /// Tries the merge candidate at `index`. The frame must hold the unit's neighbours.
    pub(super) fn ciip_search(&mut self, leaf: &Leaf<'a>, index: u8, motion: &Motion, shortlist: &mut Shortlist<'a>) {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let inter = Inter::Ciip { index };
        let moved = self.predictions.plain(area, &Motion { bcw_idx: 0, ..*motion });
        let inter_weight = 4 - self.neighbourhood(leaf).ciip_intra_weight();
        let prediction = self.predictions.blend([moved], |mut target, [moved]| {
            self.intra_predictor.planar(&frame_data.reconstruction(), 0, area, leaf.node.neighbours, target.reborrow());
            frame_data.cpu.blend_intra(target, moved, inter_weight);
        });
        let bits = self.inter_bits(leaf, &inter, true);
        let cost = bits + self.satd_cost(leaf, prediction);
        shortlist.offer(InterCandidate { inter, motion: UnitMotion::ciip(*motion), prediction, bits, cost });
    }

    /// Blends the planar mode into the unit's inter prediction, which is in the frame.
    pub(super) fn combine(&mut self, leaf: &Leaf<'a>) {
        let frame_data = self.frame_data;
        let area = leaf.area();
        let weight = self.neighbourhood(leaf).ciip_intra_weight();
        for (plane, grid) in frame_data.frame().planes.iter().enumerate().take(frame_data.rules.chroma.planes()) {
            let block = area.in_plane(frame_data.rules.chroma, plane);
            if block.width >= 4 {
                let planar = self.predictions.make(block.size(), |_, target| {
                    self.intra_predictor.planar(&frame_data.reconstruction(), plane, area, leaf.node.neighbours, target)
                });
                frame_data.cpu.blend_intra(self.lease.write(grid, block), self.predictions.view(planar), weight);
            }
        }
    }
}
