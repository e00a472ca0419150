//! Inter prediction (H.266 8.5), in three steps for each coding unit:
//!
//! 1. A [`Neighbourhood`] derives a [`UnitMotion`] from the unit's syntax, or lists the candidates for a search.
//! 2. An [`InterPredictor`] turns that into samples, once the areas that [`ReferenceNeeds`] collects are ready.
//! 3. [`MotionFrontier::commit`] shows it to later units, and [`InterPredictor::store_temporal`] to later pictures.

mod slice;
pub use slice::{InterSettings, InterSlice};

mod unit;
pub use unit::{Translation, UnitMotion};

mod neighbourhood;
pub use neighbourhood::{HmvpTable, MotionFrontier, Neighbourhood, SavedMotion};

mod affine;
pub use affine::{Affine, ControlPoints};

mod gpm;
pub use gpm::GpmMotion;

mod amvp;
mod block_copy;
mod merge;
mod subblock;

mod temporal;
pub use temporal::rescale;

mod block_fetcher;
pub use block_fetcher::{BlockFetcher, Displaced};

mod needs;
pub use needs::ReferenceNeeds;

mod predict;
pub use predict::InterPredictor;

mod dmvr;
mod fetch;
mod resample;
mod warp;

#[cfg(test)]
mod tests;
