//! Sample planes, per-picture arrays and reference pictures.

mod area;
pub use area::Area;

mod frame;
pub use frame::{Frame, Sample};

#[allow(unsafe_code)]
mod grid;
pub use grid::{Grid, Tile, View, ViewMut};

#[allow(unsafe_code)]
mod storage;

mod reference;
pub use reference::{MAX_REFERENCES, Reference, ReferenceLists, SharedPicture};
