//! The loop filters: luma mapping, deblocking, sample adaptive offset (SAO) and the adaptive loop filter (ALF).
//!
//! [`RowFilter`] runs them all, in place, a few CTUs behind the reconstruction of a row.

pub mod alf;
pub mod deblock;
pub mod sao;
pub mod tables;

mod boundaries;
pub use boundaries::Boundaries;

mod lmcs;
pub use lmcs::Lmcs;

mod parameters;
pub use parameters::*;

mod row;
pub use row::{FilterStage, PictureFilter, RowFilter};

mod slice;
pub use slice::{SliceAlf, SliceFilter};

pub use deblock::{EdgeRecorder, MotionCells};
