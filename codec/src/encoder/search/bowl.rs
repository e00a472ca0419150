//! How the cost of a prediction would change if it moved by a fraction of a sample.
//!
//! Near its minimum the squared error is a paraboloid, which the source's gradients give without any interpolation.

use super::texture::Structure;
use super::{Leaf, Search};
use crate::block::Mv;
use crate::picture::{Sample, View};

/// In bits, over moves in sixteenths of a sample.
pub(super) struct Bowl {
    slope: (f32, f32),
    curvature: Structure,
    /// Times the root of a move's curvature term, how far the truth may well lie below the model.
    doubt: f32,
    /// The move to the bottom.
    pub bottom: (f32, f32),
}

impl Bowl {
    /// An optimistic guess, since the moves that it favours are then measured.
    #[inline]
    pub fn change(&self, by: Mv) -> f32 {
        let (x, y) = (by.x as f32, by.y as f32);
        let Structure { across, down, mixed } = self.curvature;
        let rise = (across * x * x + down * y * y + 2.0 * mixed * x * y).max(0.0);
        rise - self.slope.0 * x - self.slope.1 * y - self.doubt * rise.sqrt()
    }
}

impl<'a> Search<'a> {
    /// `error` is the prediction's [`Self::magnitude`], and `share` the weight in it of the part that moves.
    pub(super) fn bowl(&self, leaf: &Leaf<'a>, prediction: View<'_, Sample>, error: f32, share: f32) -> Bowl {
        let area = leaf.area();
        let structure = self.texture.structure(area);
        let moments = self.texture.moments(area, leaf.source, prediction);
        // A SATD goes with the root of the squared error.
        let per_square = 0.5 * error / (moments.energy + 1.0);
        // A gradient spans two samples.
        let slope = per_square * share / 16.0;
        let bend = per_square * share * share / 1024.0;
        // Two lists that move apart also blur their mean.
        let bend = if share < 1.0 { 1.3 * bend } else { bend };
        let Structure { across, down, mixed } = structure;
        let flow = structure.flow(moments);
        let reach = slope / (4.0 * bend + 1e-20);
        Bowl {
            slope: (moments.across * slope, moments.down * slope),
            curvature: Structure { across: across * bend, down: down * bend, mixed: mixed * bend },
            doubt: leaf.effort.doubt * (per_square * moments.energy / area.samples() as f32).sqrt(),
            bottom: (flow.x * reach, flow.y * reach),
        }
    }
}
