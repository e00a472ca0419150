//! What the screen candidates of a picture need beside its [`PictureJob`](crate::encoder::frame::job::PictureJob).
//!
//! That is the hash index of its own source and of each reference's, and what the lookahead has said of its content.

use std::ops::Range;
use std::sync::Arc;

use super::PatternIndex;
use crate::block::{Motion, Mv};
use crate::encoder::lookahead::CellSummary;
use crate::inter::InterSlice;
use crate::picture::Area;
use crate::screen::strings::Origin;

pub struct ScreenJob {
    pub own: Arc<PatternIndex>,
    /// Of list 0, then of list 1. [`Origin::reference`] counts through both.
    pub references: Vec<Arc<PatternIndex>>,
    /// The rows in which even an exact copy needs a second look.
    pub reviewed: Range<i32>,
    /// In raster order.
    pub summaries: Vec<CellSummary>,
    /// See [`crate::encoder::lookahead::Planned::is_drawn`].
    pub is_drawn: bool,
    /// It shows a desktop or a document, and no more than a window of video.
    pub is_screen: bool,
    /// Its text has been compressed or scaled before, so repeats are inexact.
    pub is_noisy: bool,
    /// Every region tries the screen candidates, whatever it looks like.
    pub is_forced: bool,
}

impl ScreenJob {
    /// Whether the references are about as good as a region should be, so that an exact copy needs no second look.
    #[inline]
    pub(super) fn is_settled(&self, region: Area) -> bool {
        !self.reviewed.contains(&region.y)
    }

    #[inline]
    pub(super) fn index(&self, reference: u8) -> &PatternIndex {
        self.references.get(usize::from(reference)).unwrap_or(&self.own)
    }
}

impl Origin {
    /// If the motion is from one picture and by whole samples.
    pub(super) fn of_motion(slice: &InterSlice, motion: &Motion) -> Option<Self> {
        let list = usize::from(motion.uses(1));
        let Mv { x, y } = motion.mv[list];
        let reference = motion.ref_idx[list] as usize + list * slice.lists[0].len();
        let is_plain = !motion.is_bi() && motion.half_filter == 0 && motion.bcw_idx == 0 && (x | y) & 15 == 0;
        is_plain.then_some(Self { x: (x >> 4) as i16, y: (y >> 4) as i16, reference: reference as u8 })
    }

    #[inline]
    pub(super) fn vector(self) -> Mv {
        Mv::new(16 * i32::from(self.x), 16 * i32::from(self.y))
    }

    /// The list of its reference, and the index in that.
    #[inline]
    pub(super) fn entry(self, slice: &InterSlice) -> (usize, i8) {
        let first = slice.lists[0].len() as u8;
        self.reference.checked_sub(first).map_or((0, self.reference as i8), |index| (1, index as i8))
    }

    pub(super) fn motion(self, slice: &InterSlice) -> Motion {
        let (list, ref_idx) = self.entry(slice);
        slice.one_list(list, ref_idx, self.vector())
    }
}
