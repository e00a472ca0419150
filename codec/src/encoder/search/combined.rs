//! Combined inter and intra prediction (CIIP): a merge candidate blended with the planar mode.

use super::inter::{Candidate, Shortlist};
use super::{Leaf, Search};
use crate::block::{Inter, Motion};
use crate::inter::UnitMotion;

impl<'a> Search<'a> {
    /// Tries the merge candidate at `index`. The frame must hold the unit's neighbours.
    pub(super) fn offer_combined(
        &mut self,
        leaf: &Leaf<'a>,
        index: u8,
        motion: &Motion,
        shortlist: &mut Shortlist<'a>,
    ) {
        let scene = self.scene;
        let area = leaf.area();
        let inter = Inter::Ciip { index };
        let moved = self.predictions.plain(area, &Motion { bcw_idx: 0, ..*motion });
        let inter_weight = 4 - self.neighbourhood(leaf).ciip_intra_weight();
        let prediction = self.predictions.make(area.size(), |_, mut target| {
            self.intra_predictor.planar(&scene.reconstruction(), 0, area, leaf.node.neighbours, target.reborrow());
            scene.cpu.blend_intra(target, moved, inter_weight);
        });
        let bits = self.inter_bits(leaf, &inter, true);
        let cost = bits + self.magnitude(leaf, prediction);
        shortlist.offer(Candidate { inter, motion: UnitMotion::combined(*motion), prediction, bits, cost });
    }

    /// Blends the planar mode into the unit's inter prediction, which is in the frame.
    pub(super) fn combine(&mut self, leaf: &Leaf<'a>) {
        let scene = self.scene;
        let area = leaf.area();
        let weight = self.neighbourhood(leaf).ciip_intra_weight();
        for (plane, grid) in scene.frame().planes.iter().enumerate().take(scene.rules.chroma.planes()) {
            let block = area.in_plane(scene.rules.chroma, plane);
            if block.width >= 4 {
                let planar = self.predictions.make(block.size(), |_, target| {
                    self.intra_predictor.planar(&scene.reconstruction(), plane, area, leaf.node.neighbours, target)
                });
                scene.cpu.blend_intra(self.lease.write(grid, block), planar, weight);
            }
        }
    }
}
