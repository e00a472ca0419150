//! A mirror of the decoded picture buffer (DPB), from which reference lists are built.

use std::sync::Arc;

use crate::encoder::lookahead::{Analysis, Exposure};
use crate::encoder::plan::{Fade, GopSlot};
use crate::encoder::rate::TopOff;
use crate::encoder::repeats::PatternIndex;
use crate::picture::{Reference, ReferenceLists, SharedPicture};

/// A fade towards a further reference is only derived, not measured, so a steep one is not trusted.
const MOST_DERIVED_GAIN: f32 = 1.9;

/// A picture in the decoder's buffer.
#[derive(Clone)]
pub struct DpbEntry {
    pub index: u64,
    pub picture: Arc<SharedPicture>,
    pub exposure: Exposure,
    /// Unless the screen candidates are off.
    pub repeats: Option<Arc<PatternIndex>>,
    pub qp: f32,
    pub top_off: TopOff,
}

/// In coding order.
#[derive(Clone, Default)]
pub struct Dpb(Vec<DpbEntry>);

impl Dpb {
    /// Drops the pictures that neither this one nor any later one refers to.
    pub fn enter(&mut self, slot: &GopSlot) {
        self.0.retain(|held| slot.holds(held.index));
    }

    pub fn push(&mut self, entry: DpbEntry) {
        self.0.push(entry);
    }

    /// Notes the mean and the most steps by which the latest picture's QPs exceed the planned one.
    pub fn coarsen(&mut self, steps: [f32; 2]) {
        self.0.last_mut().into_iter().for_each(|latest| latest.top_off.coarsen(latest.qp, steps));
    }

    fn position(&self, index: u64) -> usize {
        self.0.iter().position(|held| held.index == index).expect("the structure keeps its references")
    }

    pub fn held(&self, index: u64) -> &DpbEntry {
        &self.0[self.position(index)]
    }

    /// The first reference, unless the picture is a keyframe.
    pub fn nearest(&self, slot: &GopSlot) -> Option<&DpbEntry> {
        slot.lists[0].first().map(|&index| self.held(index))
    }

    pub fn references(&self, slot: &GopSlot) -> ReferenceLists {
        let reference = |&index: &u64| {
            let position = self.position(index);
            Reference { picture: self.0[position].picture.clone(), long_term: false, id: position as u8 }
        };
        slot.lists.each_ref().map(|list| list.iter().map(reference).collect())
    }

    /// The reference that was coded last has the motion most like this picture's.
    pub fn collocated_from_l0(&self, slot: &GopSlot) -> bool {
        let [before, after] = slot.lists.each_ref().map(|list| list.first().map(|&index| self.position(index)));
        before >= after
    }

    /// The fade from each entry of the lists, if there is any.
    pub fn fades(&self, slot: &GopSlot, analysis: Analysis<'_>) -> Option<[Vec<Option<Fade>>; 2]> {
        let links = &analysis.prediction.links;
        let fade = |&index: &u64| match slot.nearest().position(|nearest| nearest == index) {
            Some(side) => links[side].fade,
            None => links[usize::from(index > slot.index && links.len() > 1)]
                .fade
                .map(|_| Fade::between(self.held(index).exposure, analysis.summary.exposure))
                .filter(|fade| fade.gain < MOST_DERIVED_GAIN),
        };
        links
            .iter()
            .any(|link| link.fade.is_some())
            .then(|| slot.lists.each_ref().map(|list| list.iter().map(fade).collect()))
    }
}
