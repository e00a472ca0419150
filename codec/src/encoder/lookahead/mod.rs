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

use std::collections::VecDeque;
use std::sync::Arc;

pub use allocation::{Allocation, allocate};
pub use fades::Exposure;
use grain::Grain;
pub use mctf::Mctf;
use prediction::CellPredictions;
pub use prediction::ReferenceLink;
use source::Summary;
pub use source::{SOURCE_MARGIN, SourceFrame};

use super::config::delay::{QUICK_SIGHT, REACH};
use super::config::settings::Settings;
use super::gop::structure::GopStructure;
use super::plan::{Changes, FrameContent, GopSlot};
use crate::schedule::{Late, Priority, Progress, Spawner};

/// By effort, the lowest [`GopSlot::hierarchy_level`] whose motion is found at half size, and not at a quarter.
const FINELY_ANALYSED: [u8; 5] = [4, 3, 1, 0, 0];

/// A drawn group has at most so many cells of video for each of new text. B pictures save about half the bits of video,
/// and add about a sixth to those of text.
const MOST_VIDEO: f32 = 0.3;
/// How much of the changes so far still counts after each further picture.
const CHANGE_MEMORY: f32 = 0.9;

/// The measurements from which a group's grain is taken.
const GRAIN_MEMORY: usize = 5;

/// Keeps order counts within 32 bits.
const LONGEST_SEQUENCE: u64 = 1 << 29;

const URGENT: Priority = Priority(0, 0);

/// What follows a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupEnd {
    SameScene,
    NewScene,
    End,
}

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
        })
    }
}

#[derive(Clone, Copy)]
pub struct Analysis<'a> {
    content: FrameContent,
    grain: Option<Grain>,
    slot: &'a GopSlot,
    source: &'a SourceFrame,
    pub summary: &'a Summary,
    pub prediction: &'a CellPredictions,
}

pub struct Lookahead {
    settings: Arc<Settings>,
    /// See [`PlannedFrame`].
    is_drawn: bool,
    single_tree: bool,
    /// The latest measurements.
    grains: Vec<Option<Grain>>,
    /// Some group has had grain taken out.
    has_removed_grain: bool,
    /// The cells that have changed of late, as text and as video.
    changes: [f32; 2],
    spawner: Spawner,
    /// Counts finished tasks.
    events: Arc<Progress>,
    gop: GopStructure,
    /// The last few planned pictures, then those that wait, in display order.
    sources: VecDeque<Arc<SourceFrame>>,
    planned: usize,
    /// The index of the next picture that must be a keyframe.
    keyframe_due: u64,
    last_keyframe: u64,
}

impl Lookahead {
    pub fn new(settings: Arc<Settings>, spawner: Spawner, events: Arc<Progress>) -> Self {
        let structure = GopStructure::new(settings.gop_shape);
        Self {
            is_drawn: false,
            single_tree: false,
            grains: Vec::new(),
            has_removed_grain: false,
            changes: [0.0; 2],
            settings,
            spawner,
            events,
            gop: structure,
            sources: VecDeque::new(),
            planned: 0,
            keyframe_due: 0,
            last_keyframe: 0,
        }
    }

    /// The most pictures in the next group besides a keyframe, and the waiting pictures that its plan depends on.
    fn extent(&self) -> (usize, usize) {
        match self.settings.delay {
            delay if delay.is_none() => (1, 1),
            delay if delay.starts_quickly && self.planned == 0 => (1, QUICK_SIGHT),
            delay => (delay.span, delay.sight()),
        }
    }

    /// Forgets the planned pictures, so that the next one is a keyframe.
    pub fn restart(&mut self) {
        self.sources.clear();
        self.planned = 0;
    }

    pub fn push(&mut self, source: SourceFrame) {
        let source = Arc::new(source);
        let earlier: Vec<_> = self.sources.iter().rev().take(2).cloned().collect();
        self.sources.push_back(source.clone());
        let settings = self.settings.clone();
        let events = self.events.clone();
        let spawner = self.spawner.clone();
        let is_live_screen = settings.low_latency && self.is_drawn;
        self.spawner.spawn(URGENT, async move {
            source.summarise(&earlier, &settings, &spawner).await;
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
        let first = self.planned;
        let (span, sight) = self.extent();
        let seen = self.sources.len().min(first + sight);
        let enough = seen == first + sight || ended && seen > first;
        if !enough || self.sources.range(first..seen).any(|source| source.change.get().is_none()) {
            return None;
        }
        let index = self.sources[first].index;
        let cut = self.is_cut(first, seen);
        let is_due = first == 0 || self.sources[first].forced || index >= self.keyframe_due;
        let is_far_enough = index - self.last_keyframe >= u64::from(self.settings.min_keyint);
        let is_keyframe = is_due || cut && self.settings.scenecut && is_far_enough;
        if is_keyframe {
            self.note_keyframe(index);
        }
        let start = first + usize::from(is_keyframe || cut);
        let limit = seen.min(start + span);
        let mut end = (start..limit).find(|&position| self.breaks(position, seen)).unwrap_or(limit);
        self.judge_content(first..end, is_keyframe);
        let lead = (end - first).min(self.settings.gop_shape.mini_gop as usize);
        // Segments start at the keyframes that are forced or regular, so those stay where they are.
        let is_free = (first == 0 || cut && !is_due) && !self.sources[first].forced;
        let has_lead = is_keyframe && is_free && self.settings.tools.radl && lead > 1 && !self.is_drawn;
        if has_lead {
            end = first + lead;
        }
        let may_go_on = !has_lead && (is_keyframe || self.gop.poc() < LONGEST_SEQUENCE);
        let is_open = may_go_on && end > start && end < limit && self.may_open(end, seen);
        if is_open {
            self.note_keyframe(self.sources[end].index);
            end += 1;
        }
        let group_end = match end < seen {
            true if self.breaks(end, seen) => GroupEnd::NewScene,
            false if seen < first + sight => GroupEnd::End,
            _ => GroupEnd::SameScene,
        };
        let measured = self.sources.range(start..end).filter_map(|source| source.change.get()?.grain);
        self.grains.retain(|_| !cut);
        self.grains.extend(measured);
        self.grains.drain(..self.grains.len().saturating_sub(GRAIN_MEMORY));
        self.has_removed_grain |= self.removed_grain().is_some();
        let shape = if self.is_drawn { self.settings.drawn_shape } else { self.settings.gop_shape };
        self.gop.reshape(shape);
        let mut slots = match (is_keyframe, cut) {
            _ if has_lead => self.gop.keyframe_with_lead(index, lead as u32),
            (true, _) => vec![self.gop.keyframe(index)],
            (false, true) => self.gop.mini_gop(1),
            (false, false) => Vec::new(),
        };
        let mini_gop = shape.mini_gop as usize;
        for position in (first + slots.len()..end).step_by(mini_gop) {
            let length = mini_gop.min(end - position) as u32;
            let is_last = position + mini_gop >= end;
            slots.extend(if is_open && is_last {
                self.gop.mini_gop_to_keyframe(length)
            } else {
                self.gop.mini_gop(length)
            });
        }
        let last = slots.len() - 1;
        let sequels = (0..).map(|number| (number == last).then_some(group_end));
        let group =
            slots.into_iter().zip(sequels).map(|(slot, group_end)| self.analyse(slot, group_end, seen)).collect();
        self.sources.drain(..end.saturating_sub(REACH));
        self.planned = end.min(REACH);
        Some(group)
    }

    fn note_keyframe(&mut self, index: u64) {
        self.last_keyframe = index;
        self.keyframe_due = index + u64::from(self.settings.keyint);
    }

    /// Whether a group must end before this position.
    fn breaks(&self, position: usize, seen: usize) -> bool {
        let source = &self.sources[position];
        source.forced || source.index >= self.keyframe_due || self.is_cut(position, seen)
    }

    /// Whether the keyframe at this position can leave the GOP open. It cannot change the SPS, and so the kind of tree.
    fn may_open(&self, position: usize, seen: usize) -> bool {
        let source = &self.sources[position];
        let is_regular = !source.forced && !self.is_cut(position, seen);
        self.settings.open_gop && is_regular && !self.is_drawn && self.suits_single_tree(position) == self.single_tree
    }

    fn suits_single_tree(&self, position: usize) -> bool {
        let content = self.sources[position].summary.get().and_then(|summary| summary.content.as_ref());
        let has_text = content.is_some_and(|content| content.has_text() || content.is_cartoon());
        self.settings
            .screen
            .is_some_and(|screen| screen.single_tree && (screen.everywhere || self.is_drawn || has_text))
    }

    /// Decides whether the group of the pictures at these positions is drawn.
    fn judge_content(&mut self, positions: std::ops::Range<usize>, is_keyframe: bool) {
        if self.settings.screen.is_none() {
            return;
        }
        let content = self.sources[positions.start].summary.get().and_then(|summary| summary.content.as_ref());
        if is_keyframe {
            (self.changes, self.is_drawn) =
                ([0.0; 2], self.sources[positions.start].content(Changes::Video).is_desktop());
        }
        self.changes = self.changes.map(|cells| cells * (0..positions.len()).fold(1.0, |left, _| left * CHANGE_MEMORY));
        for change in
            self.sources.range(positions.clone()).skip(is_keyframe.into()).filter_map(|source| source.change.get())
        {
            self.changes[0] += change.text_cells as f32;
            self.changes[1] += change.video_cells as f32;
        }
        let [text, video] = self.changes;
        if text + video >= 1.0 {
            self.is_drawn = video < MOST_VIDEO * text;
        }
        // Noise makes copies inexact, and then B pictures and loop filters pay as they do for video.
        let last = self.sources[positions.end - 1].summary.get().and_then(|summary| summary.text());
        let is_noisy = content.into_iter().chain(last).any(|content| content.is_noisy);
        // Without loss, flat colours are best coded as text is.
        self.is_drawn =
            self.is_drawn && !is_noisy || self.settings.lossless && content.is_some_and(|it| it.is_cartoon());
        if is_keyframe {
            self.single_tree = self.suits_single_tree(positions.start);
        }
    }

    /// Whether a scene begins at this position, judged by the first `seen` pictures.
    fn is_cut(&self, position: usize, seen: usize) -> bool {
        let change = |position: usize| self.sources.range(..seen).nth(position)?.change.get().copied();
        match (position.checked_sub(1).and_then(change), change(position)) {
            (Some(previous), Some(own)) => {
                // The first picture has no change to stand out from, so the third stands in for it.
                let next = change(position + 1);
                own.is_scenecut(next.filter(|_| self.sources[position].index == 1).unwrap_or(previous), next)
            }
            _ => false,
        }
    }

    fn position(&self, index: u64) -> usize {
        (index - self.sources[0].index) as usize
    }

    /// For the group that is being planned. The flickering edges of flat colours can pass for grain.
    fn removed_grain(&self) -> Option<f32> {
        let content = self.sources[self.planned].summary.get().and_then(|summary| summary.content.as_ref());
        let is_film = !self.is_drawn && content.is_none_or(|content| !content.is_cartoon());
        Grain::median(self.grains.clone()).filter(|_| self.settings.film_grain && is_film).map(Grain::deviation)
    }

    fn analyse(&self, slot: GopSlot, group_end: Option<GroupEnd>, seen: usize) -> Arc<PlannedFrame> {
        let position = self.position(slot.index);
        let references: Vec<_> = slot.nearest().map(|index| self.sources[self.position(index)].clone()).collect();
        let removed_grain = self.removed_grain();
        let distances = if removed_grain.is_some() { (1..=REACH).collect() } else { self.filter_distances(&slot) };
        let neighbours = self.neighbours(position, &distances, seen);
        let source = self.sources[position].clone();
        let planned = Arc::new(PlannedFrame {
            content: source.content(if self.is_drawn { Changes::Drawn } else { Changes::Video }),
            single_tree: self.single_tree,
            grain: Grain::median(self.grains.clone()),
            removed_grain,
            describes_grain: self.has_removed_grain,
            source,
            slot,
            group_end,
            neighbours,
            prediction: Late::default(),
        });
        let picture = planned.clone();
        let events = self.events.clone();
        let settings = self.settings.clone();
        let tools = &self.settings.tools;
        let level = usize::from(
            planned.slot.hierarchy_level < FINELY_ANALYSED[usize::from(tools.lookahead_effort)] || self.is_drawn,
        );
        let looks_for_fades = tools.weighted_prediction && !self.is_drawn;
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
            picture.prediction.set(prediction);
            events.increment();
        });
        planned
    }

    fn filter_distances(&self, slot: &GopSlot) -> Vec<usize> {
        let tools = &self.settings.tools;
        let is_filtered = tools.temporal_filter && !self.is_drawn && self.settings.keyint > 1;
        if is_filtered { mctf::distances(slot.hierarchy_level, tools.lookahead_effort) } else { Vec::new() }
    }

    /// The pictures of the same scene at these ascending `distances` on both sides of a position.
    fn neighbours(&self, position: usize, distances: &[usize], seen: usize) -> Vec<Arc<SourceFrame>> {
        let reach = distances.last().copied().unwrap_or(0);
        let before = (position.saturating_sub(reach)..position).rev().take_while(|&at| !self.is_cut(at + 1, seen));
        let after = (position + 1..seen).take(reach).take_while(|&at| !self.is_cut(at, seen));
        let chosen = before.chain(after).filter(|at| distances.contains(&at.abs_diff(position)));
        chosen.map(|at| self.sources[at].clone()).collect()
    }
}
