//! The pictures that the lookahead holds, in display order, and where scenes begin among them.

use std::collections::VecDeque;
use std::ops::{Index, Range};
use std::sync::Arc;

use super::scenecut::SceneChange;
use super::source::SourceFrame;
use crate::encoder::plan::GopSlot;

/// The last few planned pictures, then those that wait. They are named by their position here.
#[derive(Clone, Default)]
pub struct Window {
    sources: VecDeque<Arc<SourceFrame>>,
    /// Those that the decoder holds, where references may lie further back than that.
    held: Vec<Arc<SourceFrame>>,
    /// The first that waits.
    pub first: usize,
    /// The plan of the next group depends on none from here on, however many have come.
    pub seen: usize,
}

impl Index<usize> for Window {
    type Output = Arc<SourceFrame>;

    fn index(&self, position: usize) -> &Arc<SourceFrame> {
        &self.sources[position]
    }
}

impl Window {
    /// The earlier pictures that a new one is compared with.
    pub const COMPARED: usize = 2;

    /// Returns those pictures before it, nearest first.
    pub fn push(&mut self, source: Arc<SourceFrame>) -> Vec<Arc<SourceFrame>> {
        let earlier = self.sources.iter().rev().take(Self::COMPARED).cloned().collect();
        self.sources.push_back(source);
        earlier
    }

    /// Sees `sight` waiting pictures, or all that remain once the stream has `ended`. False until those are compared.
    pub fn look(&mut self, sight: usize, ended: bool) -> bool {
        self.seen = self.sources.len().min(self.first + sight);
        let has_enough = self.seen == self.first + sight || ended && self.seen > self.first;
        has_enough && self.sources.range(self.first..self.seen).all(|source| source.change.get().is_some())
    }

    /// Counts the pictures before `end` as planned, and drops all but the last `kept` of them.
    pub fn pass(&mut self, end: usize, kept: usize) {
        self.sources.drain(..end.saturating_sub(kept));
        self.first = end.min(kept);
    }

    /// Keeps a picture that has been planned, and those that the decoder holds beside it.
    pub fn hold(&mut self, slot: &GopSlot) {
        self.held.retain(|source| slot.holds(source.index));
        self.held.push(self[self.position(slot.index)].clone());
    }

    /// The reference with this index in the input.
    pub fn reference(&self, index: u64) -> &Arc<SourceFrame> {
        self.held.iter().find(|source| source.index == index).unwrap_or_else(|| &self[self.position(index)])
    }

    /// Of the picture with this index in the input.
    pub fn position(&self, index: u64) -> usize {
        (index - self.sources[0].index) as usize
    }

    pub fn changes(&self, positions: Range<usize>) -> impl Iterator<Item = &SceneChange> {
        self.sources.range(positions).filter_map(|source| source.change.get())
    }

    /// Whether a scene begins at this position.
    pub fn is_cut(&self, position: usize) -> bool {
        let change = |position: usize| self.sources.range(..self.seen).nth(position)?.change.get().copied();
        let Some((previous, own)) = position.checked_sub(1).and_then(change).zip(change(position)) else {
            return false;
        };
        // The first picture has no change to stand out from, so the third stands in for it.
        let next = change(position + 1);
        own.is_scenecut(next.filter(|_| self[position].index == 1).unwrap_or(previous), next)
    }

    /// The pictures of the same scene at these ascending `distances` on both sides of a position.
    pub fn neighbours(&self, position: usize, distances: &[usize]) -> Vec<Arc<SourceFrame>> {
        let reach = distances.last().copied().unwrap_or(0);
        let before = (position.saturating_sub(reach)..position).rev().take_while(|&at| !self.is_cut(at + 1));
        let after = (position + 1..self.seen).take(reach).take_while(|&at| !self.is_cut(at));
        let chosen = before.chain(after).filter(|at| distances.contains(&at.abs_diff(position)));
        chosen.map(|at| self[at].clone()).collect()
    }
}
