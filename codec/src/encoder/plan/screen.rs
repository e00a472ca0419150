//! What the screen candidates of a picture need beside its [`PictureJob`](super::PictureJob).
//!
//! That is the hash index of its own source and of each reference's, and what the lookahead has said of its cells.

use std::ops::Range;
use std::sync::Arc;

use super::{CellSummary, FrameContent};
use crate::encoder::repeats::PatternIndex;
use crate::picture::Area;

pub struct ScreenJob {
    pub own: Arc<PatternIndex>,
    /// Of list 0, then of list 1. The reference of an origin counts through both.
    pub references: Vec<Arc<PatternIndex>>,
    /// The rows in which even an exact copy needs a second look.
    pub topped_off: Range<i32>,
    /// In raster order.
    pub summaries: Vec<CellSummary>,
    pub content: FrameContent,
    pub is_lossless: bool,
    /// Every region tries the screen candidates, whatever it looks like.
    pub is_forced: bool,
}

impl ScreenJob {
    /// Whether inexact repeats are worth a search.
    #[inline]
    pub fn has_noisy_text(&self) -> bool {
        self.content.is_noisy && !self.is_lossless
    }

    /// Whether the references are about as good as a region should be, so that an exact copy needs no second look.
    #[inline]
    pub fn is_settled(&self, region: Area) -> bool {
        !self.topped_off.contains(&region.y)
    }

    #[inline]
    pub fn index(&self, reference: u8) -> &PatternIndex {
        self.references.get(usize::from(reference)).unwrap_or(&self.own)
    }
}
