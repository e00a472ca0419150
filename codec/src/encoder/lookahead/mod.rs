//! Looks at pictures before they are coded: where scenes change, how they move, and which blocks matter.
//!
//! Pictures arrive in display order and leave in groups, in coding order. A group is an optional keyframe and one
//! or more runs. Its analysis runs as tasks, ahead of all coding.

mod allocation;
mod costs;
mod masking;
mod motion;
mod patterns;
mod propagation;
mod pyramid;
mod scene;
mod source;
mod temporal_filter;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

pub use allocation::{Allocation, allocate};
use costs::Prediction;
use source::Summary;
pub use source::{SOURCE_MARGIN, Source};
pub use temporal_filter::TemporalFilter;

use super::screen::Index;
use super::settings::Settings;
use super::structure::{Slot, Structure};
use crate::schedule::{Late, Priority, Progress, Spawner};

/// Pictures past the end of a group that are seen before it is planned.
const REACH: usize = 4;

/// A group of short runs has about this many pictures.
const SHORT_SPAN: u32 = 16;

/// By effort, the lowest [`Slot::height`] whose motion is found at half size, and not at a quarter.
const FINELY_ANALYSED: [u8; 5] = [4, 3, 2, 0, 0];

/// By effort, the lowest height that the temporal filter takes, and the most neighbours on each side.
const FILTERED: [(u8, usize); 5] = [(4, 2), (3, 3), (2, REACH), (1, REACH), (1, REACH)];

const URGENT: Priority = Priority(0, 0);

/// What follows a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequel {
    SameScene,
    NewScene,
    End,
}

/// A picture with its place in the coding order.
pub struct Planned {
    pub source: Arc<Source>,
    pub slot: Slot,
    /// For camera video or for screen content.
    pub settings: Arc<Settings>,
    /// On the last picture of a group in coding order, what follows the group.
    pub sequel: Option<Sequel>,
    /// What the temporal filter averages it with.
    pub neighbours: Vec<Arc<Source>>,
    pub prediction: Late<Prediction>,
}

impl Planned {
    /// `None` until the picture's tasks are done.
    pub fn analysis(&self) -> Option<Analysis<'_>> {
        Some(Analysis {
            settings: &self.settings,
            slot: &self.slot,
            summary: self.source.summary.get()?,
            prediction: self.prediction.get()?,
        })
    }
}

#[derive(Clone, Copy)]
pub struct Analysis<'a> {
    settings: &'a Settings,
    slot: &'a Slot,
    summary: &'a Summary,
    prediction: &'a Prediction,
}

pub struct Lookahead {
    settings: Arc<Settings>,
    /// Those that the last keyframe chose.
    current: Arc<Settings>,
    /// Every picture that was looked at since the last keyframe or cut has been blank.
    undecided: bool,
    spawner: Spawner,
    /// Counts finished tasks.
    events: Arc<Progress>,
    structure: Structure,
    /// The last few planned pictures, then those that wait, in display order.
    sources: VecDeque<Arc<Source>>,
    planned: usize,
    /// The index of the next picture that must be a keyframe.
    keyframe_due: u64,
}

impl Lookahead {
    pub fn new(settings: Arc<Settings>, spawner: Spawner, events: Arc<Progress>) -> Self {
        let structure = Structure::new(settings.shape);
        Self {
            current: settings.clone(),
            undecided: false,
            settings,
            spawner,
            events,
            structure,
            sources: VecDeque::new(),
            planned: 0,
            keyframe_due: 0,
        }
    }

    /// The most pictures in a group, its keyframe apart.
    fn span(&self) -> usize {
        let Settings { low_latency, keyint, shape, .. } = *self.settings;
        if low_latency { 1 } else { SHORT_SPAN.next_multiple_of(shape.run).min(keyint) as usize }
    }

    /// The waiting pictures that the plan of a group depends on.
    fn sight(&self) -> usize {
        if self.settings.low_latency { 1 } else { 1 + self.span() + REACH }
    }

    /// The most pictures that have come in when a group and the one after it are planned.
    pub fn depth(&self) -> usize {
        if self.settings.low_latency { 1 } else { 1 + self.span() + self.sight() }
    }

    /// Forgets the planned pictures, so that the next one is a keyframe.
    pub fn restart(&mut self) {
        self.sources.clear();
        self.planned = 0;
    }

    pub fn push(&mut self, source: Source) {
        let source = Arc::new(source);
        let earlier: Vec<_> = self.sources.iter().rev().take(2).cloned().collect();
        self.sources.push_back(source.clone());
        if let Some(previous) = earlier.first().filter(|_| self.settings.low_latency) {
            previous.repeats.get().into_iter().for_each(|index| self.index_early(source.clone(), index.clone()));
        }
        let (settings, events) = (self.settings.clone(), self.events.clone());
        self.spawner.spawn(URGENT, async move {
            source.summarise(earlier.first().map(|source| &**source), settings.perceptual && settings.adapts_qp());
            source.change.set(source.compare(if settings.keyint > 1 { &earlier } else { &[] }).await);
            events.increment();
        });
    }

    /// Gives work to the threads that would wait for the analysis of a live picture of screen content.
    fn index_early(&self, source: Arc<Source>, previous: Arc<Index>) {
        let spawner = self.spawner.clone();
        self.spawner.spawn(Priority(source.index, 0), async move {
            let index = source.index_repeats(Some(&previous));
            for band in 0..index.band_count() {
                let index = index.clone();
                spawner.spawn(Priority(source.index, 0), async move { _ = index.band(band) });
            }
        });
    }

    /// The next group, once enough pictures have come and have been compared.
    pub fn plan(&mut self, ended: bool) -> Option<Vec<Arc<Planned>>> {
        let first = self.planned;
        let seen = self.sources.len().min(first + self.sight());
        let enough = seen == first + self.sight() || ended && seen > first;
        if !enough || self.sources.range(first..seen).any(|source| source.change.get().is_none()) {
            return None;
        }
        let (index, mut slots) = (self.sources[first].index, Vec::new());
        let cut = self.is_cut(first, seen);
        let is_due = first == 0 || self.sources[first].forced || index >= self.keyframe_due;
        let may_change = is_due || self.settings.scenecut && (cut || self.undecided);
        let wanted = if may_change { self.settings_for(first) } else { self.current.clone() };
        // Windows come back, so a change of screen is no reason to drop the references.
        let shows_screen = || wanted.tools.screen && self.sources[first].is_screen() != Some(false);
        let new_scene = cut && self.settings.scenecut && !shows_screen();
        if is_due || new_scene || wanted.tools.screen != self.current.tools.screen {
            self.current = wanted;
            self.structure = Structure::new(self.current.shape);
            slots.push(self.structure.keyframe(index));
            self.keyframe_due = index + u64::from(self.settings.keyint);
        } else if cut {
            slots.extend(self.structure.run(1));
        }
        let breaks = |position: usize| {
            let source = &self.sources[position];
            source.forced || source.index >= self.keyframe_due || self.is_cut(position, seen)
        };
        let start = first + slots.len();
        let limit = seen.min(start + self.span());
        let end = (start..limit).find(|&position| breaks(position)).unwrap_or(limit);
        let sequel = match end < seen {
            true if breaks(end) => Sequel::NewScene,
            false if !self.settings.low_latency => Sequel::End,
            _ => Sequel::SameScene,
        };
        let run = self.current.shape.run as usize;
        for position in (start..end).step_by(run) {
            slots.extend(self.structure.run(run.min(end - position) as u32));
        }
        let last = slots.len() - 1;
        let sequels = (0..).map(|number| (number == last).then_some(sequel));
        let group = slots.into_iter().zip(sequels).map(|(slot, sequel)| self.analyse(slot, sequel, seen)).collect();
        self.sources.drain(..end.saturating_sub(REACH));
        self.planned = end.min(REACH);
        Some(group)
    }

    /// Those for the kind of content at this position. A blank picture leaves them as they are.
    fn settings_for(&mut self, position: usize) -> Arc<Settings> {
        let Some(screen) = &self.settings.screen else { return self.settings.clone() };
        let is_screen = self.sources[position].is_screen();
        self.undecided = is_screen.is_none();
        is_screen.map_or(&self.current, |is_screen| if is_screen { screen } else { &self.settings }).clone()
    }

    /// Whether a scene begins at this position, judged by the first `seen` pictures.
    fn is_cut(&self, position: usize, seen: usize) -> bool {
        let change = |position: usize| self.sources.range(..seen).nth(position)?.change.get().copied();
        match (position.checked_sub(1).and_then(change), change(position)) {
            (Some(previous), Some(own)) => own.is_cut(previous, change(position + 1)),
            _ => false,
        }
    }

    fn position(&self, index: u64) -> usize {
        (index - self.sources[0].index) as usize
    }

    fn analyse(&self, mut slot: Slot, sequel: Option<Sequel>, seen: usize) -> Arc<Planned> {
        if self.current.tools.screen {
            slot.lists[1].clear();
        }
        let position = self.position(slot.index);
        let references: Vec<_> = slot.nearest().map(|index| self.sources[self.position(index)].clone()).collect();
        let reach = self.filter_reach(&slot);
        let before = (position.saturating_sub(reach)..position).rev().take_while(|&at| !self.is_cut(at + 1, seen));
        let after = (position + 1..seen).take(reach).take_while(|&at| !self.is_cut(at, seen));
        let neighbours = before.chain(after).map(|position| self.sources[position].clone()).collect();
        let source = self.sources[position].clone();
        let planned = Arc::new(Planned {
            settings: self.current.clone(),
            source,
            slot,
            sequel,
            neighbours,
            prediction: Late::default(),
        });
        let (picture, events) = (planned.clone(), self.events.clone());
        let level =
            usize::from(planned.slot.height < FINELY_ANALYSED[usize::from(self.current.tools.lookahead_effort)]);
        self.spawner.spawn(URGENT, async move {
            let (summary, mut others) = (picture.source.summary.wait().await, Vec::new());
            for other in &references {
                others.push((&other.summary.wait().await.pyramid, other.index.abs_diff(picture.slot.index) as u32));
            }
            let counts_patterns = picture.settings.tools.screen && picture.source.target.limits_bits();
            let earlier = || references.first().map(|source| source.patterns());
            let patterns = counts_patterns.then(|| picture.source.patterns().compare(earlier()));
            picture.prediction.set(Prediction { patterns, ..Prediction::new(&summary.pyramid, level, &others) });
            events.increment();
        });
        planned
    }

    /// How many pictures on each side the temporal filter takes.
    fn filter_reach(&self, slot: &Slot) -> usize {
        let tools = &self.current.tools;
        if !tools.temporal_filter || self.settings.keyint == 1 {
            return 0;
        }
        let (lowest, most) = FILTERED[usize::from(tools.lookahead_effort)];
        if slot.height < lowest { 0 } else { usize::from(slot.height - 1).clamp(1, most) }
    }
}
