//! An input picture, and what is known about it before its place in a group is.
//!
//! Tasks make its pyramid, AQ weights and kinds of content, and compare it with the pictures before, as soon as it
//! arrives.

use std::sync::{Arc, OnceLock};

use super::URGENT;
use super::aq::{self, Masking};
use super::content::Content;
use super::fades::Exposure;
use super::grain::Grain;
use super::patterns::Patterns;
use super::pyramid::{Pyramid, SpareLevels, blocks};
use super::scenecut::{SceneChange, novelty};
use super::scrolls::Scrolls;
use crate::encoder::config::controls::Controls;
use crate::encoder::config::settings::Settings;
use crate::encoder::config::target::RateTarget;
use crate::encoder::plan::{CellKind, Changes, FrameContent, Subject};
use crate::encoder::repeats::PatternIndex;
use crate::picture::Frame;
use crate::schedule::{Helpers, Late, Spawner};
use crate::{InputPicture, Scan, SeiMessage, Stamp};

/// Luma samples around a source frame.
pub const SOURCE_MARGIN: usize = 16;

/// Grain is measured in one picture of so many, and early on. A prime does not keep in step with repeated pictures.
const GRAIN_PERIOD: u64 = 7;

/// The effort from which the search for scrolls is thorough.
const THOROUGH_EFFORT: u8 = 2;

pub struct SourceFrame {
    /// The place in the input.
    pub index: u64,
    pub stamp: Stamp,
    /// Unless it is the stream's.
    pub scan: Option<Scan>,
    pub sei: Arc<[SeiMessage]>,
    /// The caller's, as in [`InputPicture`].
    pub qp: Option<u8>,
    pub qp_offsets: Box<[i8]>,
    /// What the caller wanted when it sent the picture.
    pub target: RateTarget,
    pub controls: Controls,
    /// With filled margins.
    pub frame: Arc<Frame>,
    pub summary: Late<Summary>,
    /// How much errors matter in each cell of the hints, if not the same everywhere.
    pub masking: Late<Option<Masking>>,
    pub change: Late<SceneChange>,
    patterns: OnceLock<Patterns>,
    /// Where its patterns are. What has not changed is shared with the picture before.
    pub repeats: Late<Arc<PatternIndex>>,
    /// Against the picture before, if this one has text.
    scrolls: OnceLock<Arc<Scrolls>>,
}

/// The picture made small.
pub struct Summary {
    pub pyramid: Pyramid,
    pub exposure: Exposure,
    /// Unless the screen candidates are off.
    pub content: Option<Content>,
}

impl Summary {
    /// Its content, if that has text.
    pub fn text(&self) -> Option<&Content> {
        self.content.as_ref().filter(|content| content.has_text())
    }

    /// Columns and rows of cells.
    pub fn cells(&self) -> (i32, i32) {
        blocks(&self.pyramid.levels[0])
    }
}

impl SourceFrame {
    pub fn new(
        index: u64,
        picture: &InputPicture<'_>,
        target: RateTarget,
        controls: Controls,
        frame: Arc<Frame>,
    ) -> Self {
        let stamp = picture.stamp;
        let (summary, masking, change, patterns, repeats, scrolls) = Default::default();
        Self {
            index,
            stamp,
            scan: picture.scan,
            sei: picture.sei.into(),
            qp: picture.qp,
            qp_offsets: picture.qp_offsets.into(),
            target,
            controls,
            frame,
            summary,
            masking,
            change,
            patterns,
            repeats,
            scrolls,
        }
    }

    /// What it shows in a group with these `changes`, once it is summarised.
    pub(super) fn content(&self, changes: Changes) -> FrameContent {
        let content = self.summary.get().and_then(|summary| summary.content.as_ref());
        let subject = content.map(Content::subject).unwrap_or_default();
        FrameContent { subject, is_noisy: content.is_some_and(|content| content.is_noisy), changes }
    }

    pub(super) fn patterns(&self) -> &Patterns {
        self.patterns.get_or_init(|| Patterns::new(self.frame.planes[0].view(self.frame.area())))
    }

    /// `earlier` are the pictures just before it, nearest first.
    pub(super) async fn summarise(
        &self,
        earlier: &[Arc<SourceFrame>],
        settings: &Settings,
        spares: &SpareLevels,
        spawner: &Spawner,
        helpers: &Helpers,
    ) {
        // These go side by side. Without a lookahead, nothing else keeps the other threads busy.
        let frame = settings.screen.map(|_| (self.frame.clone(), helpers.clone()));
        let content = spawner.compute(URGENT, move || frame.map(|(frame, helpers)| Content::of(&frame, &helpers)));
        let frame = self.frame.clone();
        let chroma_means = spawner.compute(URGENT, move || Exposure::chroma_means(&frame));
        let pyramid = Pyramid::new(&self.frame, spares, helpers);
        let exposure = Exposure::new(&pyramid, chroma_means.await);
        self.summary.set(Summary { exposure, pyramid, content: content.await });
        let earlier = match earlier.first().filter(|_| settings.screen.is_some()) {
            Some(previous) => Some(&**previous.repeats.wait().await),
            None => None,
        };
        self.repeats.set(Arc::new(PatternIndex::new(self.frame.clone(), earlier)));
    }

    /// Sets `masking`. The analysis of grain needs its roughness at any tuning.
    pub(super) fn measure_masking(&self, earlier: &[Arc<SourceFrame>], settings: &Settings, helpers: &Helpers) {
        let is_perceptual = settings.perceptual && settings.adapts_qp();
        let measure =
            || aq::measure(&self.frame, [0, 1].map(|age| earlier.get(age).map(|source| &*source.frame)), helpers);
        let mut masking = (is_perceptual || settings.film_grain).then(measure);
        if let Some(masking) = masking.as_mut().filter(|_| !is_perceptual) {
            masking.weights.fill(1.0);
        }
        self.masking.set(masking);
    }

    /// How the picture's text has moved since `other`. `None` if it has none.
    pub(super) async fn scrolls(&self, other: &SourceFrame, settings: &Settings) -> Option<Arc<Scrolls>> {
        let content = self.summary.wait().await.text()?;
        let index = other.repeats.wait().await;
        let own = self.repeats.wait().await;
        let is_thorough = settings.tools.screen_effort >= THOROUGH_EFFORT && !settings.lossless;
        let find = || Arc::new(Scrolls::find(own, content, index, is_thorough));
        Some(if other.index + 1 == self.index { self.scrolls.get_or_init(find).clone() } else { find() })
    }

    /// Compares the picture with those just before it, nearest first.
    pub(super) async fn compare(&self, earlier: &[Arc<SourceFrame>], settings: &Settings) -> SceneChange {
        let summary = self.summary.wait().await;
        let mut change = SceneChange::default();
        if let Some(content) = &summary.content {
            (change.text_cells, change.video_cells) = (content.text_cells, content.natural_cells);
        }
        let [previous, rest @ ..] = earlier else {
            // The first picture is all new, unless it shows nothing.
            let is_blank = summary.content.as_ref().is_some_and(Content::is_blank);
            return SceneChange { pace: f32::from(!is_blank), ..change };
        };
        let before = previous.summary.wait().await;
        if self.index == 1 || self.index % GRAIN_PERIOD == 2 {
            let mut others = Vec::new();
            for other in earlier {
                others.push((&*other.frame, other.summary.wait().await));
            }
            change.grain = Some(Grain::measure(&self.frame, summary, self.masking.wait().await.as_ref(), &others));
        }
        if let Some((scrolls, content)) = self.scrolls(previous, settings).await.zip(summary.text()) {
            let changed = || scrolls.cells.iter().zip(&*content.kinds).filter(|(cell, _)| cell.has_changed());
            change.text_cells =
                changed().filter(|&(cell, &kind)| kind == CellKind::Text && !cell.is_followed()).count() as u32;
            change.video_cells =
                changed().filter(|&(cell, &kind)| kind == CellKind::Natural && !cell.is_copied()).count() as u32;
            // Windows come back, so a change of screen is no reason to drop the references.
            let followed = changed().filter(|(cell, _)| cell.is_followed()).count();
            let is_desktop = |content: &Content| content.subject() >= Subject::Desktop;
            if is_desktop(content) && before.text().is_some_and(is_desktop) || 3 * followed > changed().count() {
                return change;
            }
        }
        change.from_previous = novelty(summary, before, 1);
        let previous_change = *previous.change.wait().await;
        change.follow(previous_change);
        if let [second, ..] = rest
            && (change.is_suspect() || previous_change.is_suspect())
        {
            change.from_second = Some(novelty(summary, second.summary.wait().await, 2));
        }
        change
    }
}
