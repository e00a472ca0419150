//! How the cost of a prediction would change if it moved by a fraction of a sample.
//!
//! Near its minimum the squared error is a paraboloid, which the source's gradients give without any interpolation.

use super::texture::StructureTensor;
use super::{CameraSearch, Leaf, Predicted};
use crate::block::Mv;

/// How much steeper the surface is for one list of two.
const BI_CURVATURE: f32 = 1.3;

/// In bits, over moves in sixteenths of a sample.
pub(super) struct ErrorSurface {
    slope: (f32, f32),
    curvature: StructureTensor,
    /// Times the root of a move's curvature term, how far the truth may well lie below the model.
    uncertainty: f32,
    /// The move to the bottom.
    pub minimum: (f32, f32),
}

impl ErrorSurface {
    /// An optimistic guess, since the moves that it favours are then measured.
    #[inline]
    pub fn change(&self, by: Mv) -> f32 {
        let (x, y) = (by.x as f32, by.y as f32);
        let StructureTensor { across, down, mixed } = self.curvature;
        let rise = (across * x * x + down * y * y + 2.0 * mixed * x * y).max(0.0);
        rise - self.slope.0 * x - self.slope.1 * y - self.uncertainty * rise.sqrt()
    }
}

impl<'a> CameraSearch<'a> {
    /// `error` is the prediction's [`Self::satd_cost`], and `share` the weight in it of the part that moves.
    pub(super) fn error_surface(
        &self,
        leaf: &Leaf<'a>,
        prediction: Predicted<'a>,
        error: f32,
        share: f32,
    ) -> ErrorSurface {
        let area = leaf.area();
        let structure = self.texture.structure(area);
        let moments = self.texture.moments(area, leaf.source, self.predictions.view(prediction));
        // A SATD goes with the root of the squared error.
        let per_square = 0.5 * error / (moments.energy + 1.0);
        // A gradient spans two samples.
        let slope = per_square * share / 16.0;
        let bend = per_square * share * share / 1024.0;
        // Two lists that move apart also blur their mean.
        let bend = if share < 1.0 { BI_CURVATURE * bend } else { bend };
        let StructureTensor { across, down, mixed } = structure;
        let flow = structure.flow(moments);
        let reach = slope / (4.0 * bend + 1e-20);
        ErrorSurface {
            slope: (moments.across * slope, moments.down * slope),
            curvature: StructureTensor { across: across * bend, down: down * bend, mixed: mixed * bend },
            uncertainty: leaf.effort.uncertainty * (per_square * moments.energy / area.samples() as f32).sqrt(),
            minimum: (flow.x * reach, flow.y * reach),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uncertainty_favours_moves_that_the_model_does_not() {
        let curvature = StructureTensor { across: 0.25, down: 1.0, mixed: 0.0 };
        let sure = ErrorSurface { slope: (2.0, 0.0), curvature, uncertainty: 0.0, minimum: (4.0, 0.0) };
        let changes =
            |surface: &ErrorSurface| [(0, 0), (4, 0), (-4, 0), (0, 4)].map(|(x, y)| surface.change(Mv::new(x, y)));
        assert_eq!(changes(&sure), [0.0, -4.0, 12.0, 16.0]);
        assert_eq!(changes(&ErrorSurface { uncertainty: 5.0, ..sure }), [0.0, -14.0, 2.0, -4.0]);
    }
}
