//! An input picture, and what is known about it before its place in a group is.

use std::sync::{Arc, OnceLock};

use super::masking;
use super::patterns::Patterns;
use super::pyramid::{Pyramid, blocks};
use super::scene::{Change, novelty};
use crate::encoder::rate::Target;
use crate::encoder::screen::{Index, is_screen_content};
use crate::picture::Frame;
use crate::schedule::Late;
use crate::{InputPicture, Stamp};

/// Luma samples around a source frame.
pub const SOURCE_MARGIN: usize = 16;

pub struct Source {
    /// The place in the input.
    pub index: u64,
    pub stamp: Stamp,
    /// The caller asked for a keyframe.
    pub forced: bool,
    /// What the caller wanted when it sent the picture.
    pub target: Target,
    /// With filled margins.
    pub frame: Arc<Frame>,
    pub summary: Late<Summary>,
    pub change: Late<Change>,
    patterns: OnceLock<Patterns>,
    is_screen: OnceLock<Option<bool>>,
    /// Of screen content.
    pub repeats: OnceLock<Arc<Index>>,
}

/// The picture made small.
pub struct Summary {
    pub pyramid: Pyramid,
    /// How much errors matter in each cell of the hints, if not the same everywhere.
    pub visibility: Option<Vec<f32>>,
}

impl Summary {
    /// Columns and rows of cells.
    pub fn cells(&self) -> (i32, i32) {
        blocks(&self.pyramid.levels[0])
    }
}

impl Source {
    pub fn new(index: u64, picture: &InputPicture<'_>, target: Target, frame: Arc<Frame>) -> Self {
        let (stamp, forced) = (picture.stamp, picture.keyframe);
        let (summary, change, patterns, is_screen, repeats) = Default::default();
        Self { index, stamp, forced, target, frame, summary, change, patterns, is_screen, repeats }
    }

    pub(super) fn patterns(&self) -> &Patterns {
        self.patterns.get_or_init(|| Patterns::new(self.frame.planes[0].view(self.frame.area())))
    }

    /// `None` for a blank picture.
    pub(super) fn is_screen(&self) -> Option<bool> {
        *self.is_screen.get_or_init(|| is_screen_content(&self.frame))
    }

    /// What has not changed is shared with the index of the `previous` picture.
    pub fn index_repeats(&self, previous: Option<&Arc<Index>>) -> &Arc<Index> {
        self.repeats.get_or_init(|| Arc::new(Index::new(self.frame.clone(), previous.map(|index| &**index))))
    }

    pub(super) fn summarise(&self, previous: Option<&Source>, perceptual: bool) {
        let pyramid = Pyramid::new(&self.frame);
        let visibility = perceptual.then(|| masking::weights(&self.frame, previous.map(|source| &*source.frame)));
        self.summary.set(Summary { pyramid, visibility });
    }

    /// Compares the picture with those just before it, nearest first.
    pub(super) async fn compare(&self, earlier: &[Arc<Source>]) -> Change {
        let (pyramid, mut change) = (&self.summary.wait().await.pyramid, Change::default());
        if let [previous, rest @ ..] = earlier {
            change.from_previous = novelty(pyramid, &previous.summary.wait().await.pyramid, 1);
            if let [second, ..] = rest
                && (change.is_suspect() || previous.change.wait().await.is_suspect())
            {
                change.from_second = Some(novelty(pyramid, &second.summary.wait().await.pyramid, 2));
            }
        }
        change
    }
}
