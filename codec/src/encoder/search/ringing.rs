//! Finds the units whose transform would spread the errors of an edge over flat ground.
//!
//! Nothing hides ringing there: it shows as stripes that change with each frame. The fastest presets try few splits, so
//! they need to be told where one matters to the eye.

use super::{CameraSearch, Leaf, ModeChoice};
use crate::block::Tree;
use crate::picture::Area;

/// The factor on the cost of such a unit. It halves the flat blocks that ring, for about 1 % of bits.
pub(super) const RINGING_PENALTY: f32 = 1.3;
/// Log2 of the bits that its split must be expected to gain, to be tried.
pub(super) const RINGING_SPLIT_GAIN: f32 = 2.0;

/// A unit is judged by so many square parts along each side.
const PARTS: i32 = 4;
const LEAST_PART_SIDE: i32 = 4;
/// In the bits that the squared gradients of a sample are worth: a part is flat below the first, and a unit has an edge
/// from the second on.
const FLAT_BITS: f32 = 0.1;
const EDGE_BITS: f32 = 0.3;
/// The fewest flat parts on which ringing shows.
const LEAST_FLAT_PARTS: usize = 2;

impl<'a> CameraSearch<'a> {
    #[inline]
    pub(super) fn may_ring(&mut self, leaf: &Leaf<'a>, choice: &ModeChoice<'a>) -> bool {
        let job = &self.frame_data.job;
        let area = leaf.area();
        let side = area.width / PARTS;
        let is_guarded = job.tools.guards_flat_ground && job.is_perceptual && !job.lossless;
        let is_judged = leaf.node.tree != Tree::Chroma && area.width == area.height && side >= LEAST_PART_SIDE;
        if !(is_guarded && is_judged && choice.cbf) {
            return false;
        }
        self.texture.prepare(&job.source.planes[0], self.ctu);
        let gradient_bits = |area: Area| {
            let structure = self.texture.structure(area);
            (structure.across + structure.down) * leaf.price.per_square / area.samples() as f32
        };
        let part = |index: i32| Area::new(area.x + index % PARTS * side, area.y + index / PARTS * side, side, side);
        let mut flat_parts = (0..PARTS * PARTS).filter(|&index| gradient_bits(part(index)) < FLAT_BITS);
        gradient_bits(area) >= EDGE_BITS && flat_parts.nth(LEAST_FLAT_PARTS - 1).is_some()
    }
}
