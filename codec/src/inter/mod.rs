//! Inter prediction (H.266 8.5), in three steps for each coding unit:
//!
//! 1. A [`Neighbourhood`] derives a [`UnitMotion`] from the unit's syntax, or lists the candidates for a search.
//! 2. A [`Predictor`] turns that into samples, once the areas that [`Needs`] collects are ready.
//! 3. [`MotionFrontier::commit`] shows it to later units, and [`Predictor::store_temporal`] to later pictures.

mod slice;
pub use slice::{InterSettings, InterSlice};

mod unit;
pub use unit::{Translation, UnitMotion};

mod neighbourhood;
pub use neighbourhood::{History, MotionFrontier, Neighbourhood, SavedMotion};

mod affine;
pub use affine::{Affine, ControlPoints};

mod geometric;
pub use geometric::Geometric;

mod block_copy;
mod explicit;
mod merge;
mod subblock;

mod temporal;
pub use temporal::rescale;

mod displace;
pub use displace::{Displaced, Displacer};

mod needs;
pub use needs::Needs;

mod predict;
pub use predict::Predictor;

mod fetch;
mod refine;
mod resample;
mod warp;

#[cfg(test)]
mod tests;
