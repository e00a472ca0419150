//! Looks at pictures before they are coded: where scenes change, how they move, and which blocks matter.
//!
//! Pictures arrive in display order and leave in groups, in coding order. A group is an optional keyframe and one
//! or more mini-GOPs. Its analysis runs as tasks, ahead of all coding.

mod alignment;
mod allocation;
mod aq;
mod content;
mod costs;
mod fades;
mod grain;
mod groups;
mod history;
mod mbtree;
mod mctf;
mod motion;
mod patterns;
mod prediction;
mod pyramid;
mod scenecut;
mod scrolls;
mod source;
#[cfg(test)]
mod tests;
mod window;

use std::sync::Arc;

pub use allocation::{Allocation, allocate};
use aq::Masking;
pub use fades::Exposure;
use grain::Grain;
pub use groups::GroupEnd;
use groups::Grouper;
use history::GrainHistory;
pub use mctf::Mctf;
use prediction::CellPredictions;
pub use prediction::ReferenceLink;
use pyramid::SpareLevels;
use source::Summary;
pub use source::{SOURCE_MARGIN, SourceFrame};
use window::Window;

use super::config::delay::{QUICK_SIGHT, REACH};
use super::config::settings::Settings;
use super::plan::{FrameContent, GopSlot};
use crate::schedule::{Helpers, Late, Priority, Progress, Spawner};

/// By effort, the lowest [`GopSlot::hierarchy_level`] whose motion is found at half size, and not at a quarter.
const FINELY_ANALYSED: [u8; 5] = [4, 3, 1, 0, 0];

/// The luma rows that one helper analyses at a time.
const BAND: i32 = 64;

const URGENT: Priority = Priority(0, 0);

/// A picture with its place in the coding order.
pub struct PlannedFrame {
    pub source: Arc<SourceFrame>,
    pub slot: GopSlot,
    pub content: FrameContent,
    /// Its keyframe has one tree for luma and chroma. See [`super::headers::parameter_sets`].
    pub single_tree: bool,
    /// That of its group, if the tuning is for the eye or grain is to be taken out.
    grain: Option<Grain>,
    /// The deviation of that grain at 8 bits, if MCTF takes it out.
    pub removed_grain: Option<f32>,
    /// It carries a film grain SEI, if only to cancel an earlier one.
    pub describes_grain: bool,
    /// On the last picture of a group in coding order, what follows the group.
    pub group_end: Option<GroupEnd>,
    /// What the temporal filter averages it with.
    pub neighbours: Vec<Arc<SourceFrame>>,
    pub prediction: Late<CellPredictions>,
}

impl PlannedFrame {
    /// `None` until the picture's tasks are done.
    pub fn analysis(&self) -> Option<Analysis<'_>> {
        Some(Analysis {
            content: self.content,
            grain: self.grain,
            slot: &self.slot,
            source: &self.source,
            summary: self.source.summary.get()?,
            prediction: self.prediction.get()?,
            masking: self.source.masking.get()?.as_ref(),
        })
    }
}

#[derive(Clone, Copy)]
pub struct Analysis<'a> {
    content: FrameContent,
    grain: Option<Grain>,
    slot: &'a GopSlot,
    source: &'a SourceFrame,
    masking: Option<&'a Masking>,
    pub summary: &'a Summary,
    pub prediction: &'a CellPredictions,
}

#[derive(Clone)]
pub struct Lookahead {
    settings: Arc<Settings>,
    spawner: Spawner,
    helpers: Helpers,
    /// Counts finished tasks.
    events: Arc<Progress>,
    window: Window,
    grouper: Grouper,
    grain: GrainHistory,
    spare_levels: SpareLevels,
}

impl Lookahead {
    pub fn new(settings: Arc<Settings>, spawner: Spawner, helpers: Helpers, events: Arc<Progress>) -> Self {
        let grouper = Grouper::new(settings.clone());
        let (window, grain, spare_levels) = Default::default();
        Self { settings, spawner, helpers, events, window, grouper, grain, spare_levels }
    }

    /// The most pictures in the next group besides a keyframe, and the waiting pictures that its plan depends on.
    fn extent(&self) -> (usize, usize) {
        match self.settings.delay {
            delay if delay.is_none() => (1, 1),
            delay if delay.starts_quickly && self.window.first == 0 => (1, QUICK_SIGHT),
            delay => (delay.span, delay.sight()),
        }
    }

    /// Forgets the planned pictures, so that the next one is a keyframe.
    pub fn restart(&mut self) {
        self.window = Window::default();
    }

    pub fn push(&mut self, source: SourceFrame) {
        let source = Arc::new(source);
        let earlier = self.window.push(source.clone());
        self.summarise(source.clone(), earlier.clone());
        let settings = self.settings.clone();
        let helpers = self.helpers.clone();
        // Little needs it before the QPs are planned, so it fills the gaps that the other steps leave.
        self.spawner.spawn(URGENT, async move { source.measure_masking(&earlier, &settings, &helpers) });
    }

    /// Starts the task that summarises a picture and compares it with the `earlier` ones.
    fn summarise(&self, source: Arc<SourceFrame>, earlier: Vec<Arc<SourceFrame>>) {
        let settings = self.settings.clone();
        let events = self.events.clone();
        let spawner = self.spawner.clone();
        let helpers = self.helpers.clone();
        let spare_levels = self.spare_levels.clone();
        let is_live_screen = settings.low_latency && self.grouper.content.is_drawn();
        self.spawner.spawn(URGENT, async move {
            source.summarise(&earlier, &settings, &spare_levels, &spawner, &helpers).await;
            if is_live_screen {
                // Gives work to the threads that would wait for the analysis of a live screen.
                let index = source.repeats.wait().await;
                for (band, index) in (0..index.band_count()).map(|band| (band, index.clone())) {
                    spawner.spawn(Priority(source.index, 0), async move { _ = index.band(band) });
                }
            }
            source.change.set(source.compare(if settings.keyint > 1 { &earlier } else { &[] }, &settings).await);
            events.increment();
        });
    }

    /// The next group, once enough pictures have come and have been compared.
    pub fn plan(&mut self, ended: bool) -> Option<Vec<Arc<PlannedFrame>>> {
        let (span, sight) = self.extent();
        if !self.window.look(sight, ended) {
            return None;
        }
        let window = &self.window;
        let group = self.grouper.delimit(window, span);
        let removes_grain = self.settings.film_grain && self.grouper.content.is_film(&window[window.first]);
        self.grain.judge(window, group.body.clone(), removes_grain);
        let end = group.body.end;
        let group_end = match end < window.seen {
            true if self.grouper.breaks(window, end) => GroupEnd::NewScene,
            false if window.seen < window.first + sight => GroupEnd::End,
            _ => GroupEnd::SameScene,
        };
        let slots = self.grouper.slots(window, &group);
        let last = slots.len() - 1;
        let analyse = |(number, slot)| self.analyse(slot, (number == last).then_some(group_end));
        let planned: Vec<_> = slots.into_iter().enumerate().map(analyse).collect();
        if self.settings.gop_shape.temporal_layers > 1 || self.settings.gop_shape.recovery.is_some() {
            planned.iter().for_each(|picture| self.window.hold(&picture.slot));
        }
        let filters = self.settings.tools.temporal_filter || self.settings.film_grain;
        self.window.pass(end, if self.settings.low_latency && !filters { Window::COMPARED } else { REACH });
        Some(planned)
    }

    fn analyse(&self, slot: GopSlot, group_end: Option<GroupEnd>) -> Arc<PlannedFrame> {
        let window = &self.window;
        let position = window.position(slot.index);
        let references: Vec<_> = slot.nearest().map(|index| window.reference(index).clone()).collect();
        let distances = if self.grain.removed.is_some() { (1..=REACH).collect() } else { self.filter_distances(&slot) };
        let source = window[position].clone();
        let planned = Arc::new(PlannedFrame {
            content: source.content(self.grouper.content.changes),
            single_tree: self.grouper.content.single_tree,
            grain: self.grain.grain,
            removed_grain: self.grain.removed,
            describes_grain: self.grain.has_removed,
            source,
            slot,
            group_end,
            neighbours: window.neighbours(position, &distances),
            prediction: Late::default(),
        });
        let picture = planned.clone();
        let events = self.events.clone();
        let settings = self.settings.clone();
        let tools = &self.settings.tools;
        // Across temporal layers, motion is too far for the search to find from coarse hints.
        let skips_pictures =
            settings.low_latency && references.iter().any(|other| other.index + 1 < planned.slot.index);
        let is_fine =
            skips_pictures || planned.slot.hierarchy_level >= FINELY_ANALYSED[usize::from(tools.lookahead_effort)];
        let level = usize::from(!is_fine || self.grouper.content.is_drawn());
        let looks_for_fades = tools.weighted_prediction && !self.grouper.content.is_drawn();
        self.spawner.spawn(URGENT, async move {
            let summary = picture.source.summary.wait().await;
            let mut others = Vec::new();
            for other in &references {
                let Summary { pyramid, exposure, .. } = other.summary.wait().await;
                let distance = other.index.abs_diff(picture.slot.index);
                others.push(fades::FadeReference { pyramid, exposure: *exposure, distance: distance as u32 });
            }
            let mut prediction =
                CellPredictions::new(&summary.pyramid, looks_for_fades.then_some(summary.exposure), level, &others);
            for (side, other) in references.iter().enumerate() {
                if let Some((scrolls, content)) = picture.source.scrolls(other, &settings).await.zip(summary.text()) {
                    prediction.add_scrolls(side, scrolls, &content.kinds);
                }
            }
            let counts_patterns = picture.content.is_drawn() && picture.source.target.limits_bits();
            let earlier = || references.first().map(|source| source.patterns());
            prediction.patterns = counts_patterns.then(|| picture.source.patterns().compare(earlier()));
            picture.source.masking.wait().await;
            picture.prediction.set(prediction);
            events.increment();
        });
        planned
    }

    fn filter_distances(&self, slot: &GopSlot) -> Vec<usize> {
        let tools = &self.settings.tools;
        let is_filtered = tools.temporal_filter && !self.grouper.content.is_drawn() && self.settings.keyint > 1;
        if is_filtered { mctf::distances(slot.hierarchy_level, tools.lookahead_effort) } else { Vec::new() }
    }
}
