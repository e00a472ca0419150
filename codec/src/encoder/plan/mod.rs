//! The plan of a frame, as plain data: its type and references, its QPs, its motion and what it shows.
//!
//! The lookahead, the GOP structure and rate control make it. The searches, the filters and the headers read it, and
//! never learn who made it.

mod budget;
mod content;
mod fade;
mod job;
mod refresh;
mod screen;
mod slot;

pub use budget::{BitBudget, CtuBits, Spending};
pub use content::{CellKind, CellSummary, Changes, FrameContent, Subject};
pub use fade::Fade;
pub use job::{HINT_SIZE, MARGIN, MotionHints, PictureJob, Segment};
pub use refresh::Refresh;
pub use screen::ScreenJob;
pub use slot::{GopSlot, KEYFRAME_LEVEL};
