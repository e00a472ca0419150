//! Sample planes, per-picture arrays and reference pictures.

pub use crate::base::Area;

mod frame;
pub use frame::{Frame, Sample};

#[allow(unsafe_code)]
mod grid;
pub use grid::{Grid, Tile, View, ViewMut};

#[allow(unsafe_code)]
mod lease;
pub use lease::{Canvas, Claim, Lease};

#[cfg(debug_assertions)]
mod races;

#[allow(unsafe_code)]
mod storage;

mod hash;

mod temporal_motion;
pub use temporal_motion::{TemporalMotion, TemporalVector};

mod reference;
pub use reference::{MAX_REFERENCES, Reference, ReferenceLists, SharedPicture};
