//! The deblocking filter (H.266 8.8.3).
//!
//! Units are noted in coding order, which turns their sides into lists of edges with final thresholds.
//! Edges of one direction do not depend on each other, so a kernel takes any two of a list at once.

mod border;
pub use border::AboveSides;

mod edges;
pub use edges::CtuEdges;

mod notes;
pub use notes::{EdgeFinder, EdgeRecorder, MotionCells};

mod thresholds;
pub use thresholds::Thresholds;

/// Indices of the two directions of edges, in the order of filtering.
const VERTICAL: usize = 0;
const HORIZONTAL: usize = 1;
