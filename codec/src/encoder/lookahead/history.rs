//! What is decided for a whole group from the pictures so far: whether it is drawn, and what grain it has.

use std::ops::Range;

use super::content::Content;
use super::grain::Grain;
use super::source::SourceFrame;
use super::window::Window;
use crate::encoder::config::settings::Settings;
use crate::encoder::plan::Changes;

/// A drawn group has at most so many cells of video for each of new text. B pictures save about half the bits of video,
/// and add about a sixth to those of text.
const MOST_VIDEO: f32 = 0.3;
/// How much of the changes so far still counts after each further picture.
const CHANGE_MEMORY: f32 = 0.9;

/// The measurements from which a group's grain is taken.
const GRAIN_MEMORY: usize = 5;

fn is_cartoon(source: &SourceFrame) -> bool {
    source.summary.get().and_then(|summary| summary.content.as_ref()).is_some_and(Content::is_cartoon)
}

#[derive(Clone, Default)]
pub struct ContentHistory {
    /// Of the latest group.
    pub changes: Changes,
    /// The latest keyframe has one tree for luma and chroma.
    pub single_tree: bool,
    /// The cells that have changed of late.
    text_cells: f32,
    video_cells: f32,
}

impl ContentHistory {
    pub fn is_drawn(&self) -> bool {
        self.changes == Changes::Drawn
    }

    /// Moves on to the group of the pictures at these positions.
    pub fn judge(&mut self, settings: &Settings, window: &Window, positions: Range<usize>, is_keyframe: bool) {
        if settings.screen.is_none() {
            return;
        }
        let first = &window[positions.start];
        let mut is_drawn = self.is_drawn();
        if is_keyframe {
            (self.text_cells, self.video_cells) = (0.0, 0.0);
            is_drawn = first.content(self.changes).is_desktop();
        }
        let remembered = (0..positions.len()).fold(1.0, |left, _| left * CHANGE_MEMORY);
        self.text_cells *= remembered;
        self.video_cells *= remembered;
        for change in window.changes(positions.start + usize::from(is_keyframe)..positions.end) {
            self.text_cells += change.text_cells as f32;
            self.video_cells += change.video_cells as f32;
        }
        if self.text_cells + self.video_cells >= 1.0 {
            is_drawn = self.video_cells < MOST_VIDEO * self.text_cells;
        }
        // Noise makes copies inexact, and then B pictures and loop filters pay as they do for video.
        is_drawn &= ![first, &window[positions.end - 1]].iter().any(|source| source.content(self.changes).is_noisy);
        // Without loss, flat colours are best coded as text is.
        is_drawn |= settings.lossless && is_cartoon(first);
        self.changes = if is_drawn { Changes::Drawn } else { Changes::Video };
        if is_keyframe {
            self.single_tree = self.suits_single_tree(settings, first);
        }
    }

    pub fn suits_single_tree(&self, settings: &Settings, keyframe: &SourceFrame) -> bool {
        let has_use = keyframe.content(self.changes).has_text_or_drawings();
        settings.screen.is_some_and(|screen| screen.single_tree && (screen.everywhere || has_use))
    }

    /// Whether grain may be taken out of the group that starts with `first`. The flickering edges of flat colours can
    /// pass for grain.
    pub fn is_film(&self, first: &SourceFrame) -> bool {
        !self.is_drawn() && !is_cartoon(first)
    }
}

#[derive(Clone, Default)]
pub struct GrainHistory {
    /// The latest of the scene.
    measurements: Vec<Option<Grain>>,
    /// That of the latest group, and its deviation if MCTF takes it out.
    pub grain: Option<Grain>,
    pub removed: Option<f32>,
    /// Some group has had grain taken out.
    pub has_removed: bool,
}

impl GrainHistory {
    /// Moves on to a group, which has measured pictures at these positions.
    pub fn judge(&mut self, window: &Window, positions: Range<usize>, removes_grain: bool) {
        if window.is_cut(window.first) {
            self.measurements.clear();
        }
        self.measurements.extend(window.changes(positions).filter_map(|change| change.grain));
        self.measurements.drain(..self.measurements.len().saturating_sub(GRAIN_MEMORY));
        self.grain = Grain::median(self.measurements.clone());
        self.removed = self.grain.filter(|_| removes_grain).map(Grain::deviation);
        self.has_removed |= self.removed.is_some();
    }
}
