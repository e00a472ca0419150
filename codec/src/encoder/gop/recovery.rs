//! Recovery from a loss without a keyframe: the next picture is coded from one that the receiver still has.
//!
//! For that, anchors stay in the decoder's buffer after their time as references. A lost picture of the lowest layer
//! spoils every later one up to the recovery; those are then no ancestors of what follows, and their loss is no news.

use std::collections::VecDeque;

use crate::encoder::config::gop_shape::Recovery;

/// Pictures are named by their index in the input.
#[derive(Clone)]
pub struct Spares {
    recovery: Recovery,
    keyframe: u64,
    /// The newest first. All are older than the references.
    pub anchors: Vec<u64>,
    /// The latest pictures of the lowest layer that the references descend from, the oldest first.
    ancestors: VecDeque<u64>,
}

impl Spares {
    pub fn new(recovery: Recovery, keyframe: u64) -> Self {
        Self { recovery, keyframe, anchors: Vec::new(), ancestors: [keyframe].into() }
    }

    /// After a picture of the lowest layer, which has left these `references` and pushed the `retired` ones out.
    pub fn pass(&mut self, references: &[u64], retired: &[u64]) {
        let now = references[0];
        self.ancestors.push_back(now);
        self.ancestors.drain(..self.ancestors.len().saturating_sub(Recovery::OLDEST as usize));

        self.anchors.splice(..0, retired.iter().copied());
        // One picture from before the span is enough.
        let is_before_span = |index: &u64| now - index >= self.recovery.span.into();
        let needed = self.anchors.iter().position(is_before_span).map_or(usize::MAX, |position| position + 1);
        self.anchors.truncate(if references.iter().any(is_before_span) { 0 } else { needed });
        self.anchors.retain(|index| now - index < Recovery::OLDEST.into());
        self.retire(&[]);
    }

    /// Takes former references. Where there is no room, the oldest pictures stay, since they mend the most.
    pub fn retire(&mut self, references: &[u64]) {
        self.anchors.splice(..0, references.iter().copied());
        self.anchors.drain(..self.anchors.len().saturating_sub(self.recovery.spares.into()));
    }

    /// Whether the references depend on the picture with this index, or may do so.
    pub fn is_ancestor(&self, index: u64) -> bool {
        index >= self.keyframe && (self.ancestors.contains(&index) || self.ancestors.front() > Some(&index))
    }

    /// Leaves as `references` the newest pictures from before the `lost` one, at most `most`, for the picture at `now`.
    pub fn fall_back(&mut self, references: &mut Vec<u64>, lost: u64, now: u64, most: usize) {
        self.ancestors.retain(|&index| index < lost);
        references.append(&mut self.anchors);
        references.retain(|&index| index < lost && now - index < Recovery::OLDEST.into());
        self.anchors = references.split_off(most.min(references.len()));
    }
}
