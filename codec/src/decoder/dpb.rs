//! The decoded picture buffer: reference lists (H.266 8.3.2 to 8.3.4) and the order of output (C.5.2).
//!
//! It works on pictures whose decoding has not ended, or even begun, so its choices never depend on timing.

use std::collections::VecDeque;
use std::sync::Arc;

use super::conceal::ConcealmentReferences;
use crate::picture::{Reference, ReferenceLists, SharedPicture};
use crate::syntax::{DpbParameters, MAX_DPB_SIZE, PictureInfo, RefEntry, SliceHeader, WantedReference};
use crate::{Error, Picture, Result};

/// A picture on its way to the caller.
pub struct Output {
    /// In decoding order.
    pub number: u64,
    pub shared: Arc<SharedPicture>,
    pub picture: Picture,
    pub starts_sequence: bool,
}

struct Entry {
    picture: Arc<SharedPicture>,
    layer: u8,
    is_reference: bool,
    /// It stands in for a missing reference, and takes no room that the stream counts on.
    generated: bool,
    /// While it is needed for output.
    output: Option<Output>,
    /// `PicLatencyCount`.
    latency: u32,
}

impl Entry {
    fn is(&self, wanted: WantedReference) -> bool {
        self.is_reference && wanted.names(self.layer, self.picture.poc)
    }
}

#[derive(Default)]
pub struct Dpb {
    entries: Vec<Entry>,
    /// If the current picture lacks a reference, all that its layer had before it. It may have released those that the
    /// lost picture was predicted from.
    before_loss: Vec<Arc<SharedPicture>>,
    /// Those of the latest picture.
    parameters: DpbParameters,
    /// In output order.
    pub outputs: VecDeque<Output>,
}

impl Dpb {
    pub fn reorder_depth(&self) -> u32 {
        self.parameters.max_num_reorder_pics.into()
    }

    /// The picture of its layer that is shown last before `current`, among those that are still held.
    pub fn shown_before(&self, current: &PictureInfo) -> Option<Arc<SharedPicture>> {
        let pictures = self.entries.iter().filter(|entry| entry.layer == current.nal.layer).map(|entry| &entry.picture);
        pictures.filter(|it| current.starts_sequence || it.poc < current.poc).max_by_key(|it| it.poc).cloned()
    }

    /// Whether a reference has this order count.
    pub fn holds(&self, poc: i32) -> bool {
        self.entries.iter().any(|entry| entry.is_reference && entry.picture.poc == poc)
    }

    /// Makes room for a picture, given its first slice. An error says that its order count was taken; it can go on.
    pub fn prepare(&mut self, current: &PictureInfo, slice: &SliceHeader) -> Result<()> {
        let wanted = WantedReference::all(slice, current);
        let is_lacking = wanted.iter().any(|&wanted| !self.entries.iter().any(|entry| entry.is(wanted)));
        self.before_loss.clear();
        for entry in self.entries.iter_mut().filter(|entry| entry.layer == current.nal.layer) {
            if is_lacking && !current.starts_sequence {
                self.before_loss.push(entry.picture.clone());
            }
            entry.is_reference = !current.starts_sequence && wanted.iter().any(|&wanted| entry.is(wanted));
        }
        if current.starts_sequence && current.starts_access_unit {
            if slice.no_output_of_prior_pics {
                self.entries.iter_mut().for_each(|entry| entry.output = None);
            }
            self.output_all();
        }
        self.drop_unused();

        let is_twin = |entry: &Entry| entry.layer == current.nal.layer && entry.picture.poc == current.poc;
        let taken = self.entries.iter().any(|entry| is_twin(entry) && !entry.generated && !current.starts_sequence);
        if taken {
            self.output_all();
        }
        self.entries.retain(|entry| !is_twin(entry) || entry.output.is_some());

        self.parameters = current.dpb();
        if current.starts_access_unit {
            let capacity = self.parameters.max_dec_pic_buffering.into();
            let is_full = |dpb: &Self| dpb.entries.iter().filter(|entry| !entry.generated).count() >= capacity;
            while (self.is_overdue() || is_full(self)) && self.bump() {}
        }
        if taken { Err(Error::invalid("its order count is that of an earlier picture")) } else { Ok(()) }
    }

    /// The active references of a slice. `generate` makes one that is missing from its order count and its
    /// neighbours.
    pub fn lists(
        &mut self,
        current: &PictureInfo,
        slice: &SliceHeader,
        mut generate: impl FnMut(i32, Option<ConcealmentReferences>) -> Result<Arc<SharedPicture>>,
    ) -> Result<ReferenceLists> {
        let mut lists = ReferenceLists::default();
        for (index, list) in lists.iter_mut().enumerate() {
            for &entry in &slice.ref_pic_lists[index].entries[..slice.num_ref_idx_active[index].into()] {
                let wanted =
                    WantedReference::of(entry, current).ok_or_else(|| Error::invalid("ilrp_idx names no layer"))?;
                let found = self.entries.iter().position(|entry| entry.is(wanted));
                let id = found.unwrap_or(self.entries.len());
                if found.is_none() {
                    let references = self.entries.iter().filter(|it| it.is_reference && it.layer == wanted.layer);
                    if references.clone().count() >= MAX_DPB_SIZE.into() {
                        return Err(Error::invalid("it refers to more pictures than any level allows"));
                    }
                    let known = references.map(|entry| &entry.picture).chain(&self.before_loss);
                    let concealment = ConcealmentReferences::among(known, wanted.poc);
                    self.push(generate(wanted.poc, concealment)?, wanted.layer, None).generated = true;
                }
                list.push(Reference {
                    picture: self.entries[id].picture.clone(),
                    long_term: !matches!(entry, RefEntry::ShortTerm { .. }),
                    id: id as u8,
                });
            }
        }
        Ok(lists)
    }

    /// Each layer is bounded by its reference lists; this bounds their sum, and so the ids of references.
    pub fn check_size(&self) -> Result<()> {
        if self.entries.len() > 8 * usize::from(MAX_DPB_SIZE) {
            return Err(Error::invalid("its layers hold more pictures than any level allows"));
        }
        Ok(())
    }

    fn push(&mut self, picture: Arc<SharedPicture>, layer: u8, output: Option<Output>) -> &mut Entry {
        self.entries.push(Entry { picture, layer, is_reference: true, generated: false, output, latency: 0 });
        self.entries.last_mut().expect("an entry was just added")
    }

    /// Stores the current picture.
    pub fn insert(&mut self, picture: Arc<SharedPicture>, layer: u8, output: Option<Output>) {
        if output.is_some() {
            self.entries.iter_mut().filter(|entry| entry.picture.poc > picture.poc).for_each(|it| it.latency += 1);
        }
        self.push(picture, layer, output);
    }

    /// Withdraws the pictures of lower layers at the instant of `current` from output.
    pub fn supersede(&mut self, current: &PictureInfo) {
        let is_below = |entry: &&mut Entry| entry.layer < current.nal.layer && entry.picture.poc == current.poc;
        self.entries.iter_mut().filter(is_below).for_each(|entry| entry.output = None);
    }

    /// Outputs what no later picture can precede.
    pub fn output_overdue(&mut self) {
        while self.is_overdue() && self.bump() {}
    }

    pub fn output_all(&mut self) {
        while self.bump() {}
    }

    /// Drops every picture that is not yet among the outputs.
    pub fn clear(&mut self) {
        self.entries.clear();
        self.before_loss.clear();
    }

    fn is_overdue(&self) -> bool {
        let DpbParameters { max_num_reorder_pics: reorder, max_latency_increase_plus1: increase, .. } = self.parameters;
        let waiting = self.entries.iter().filter(|entry| entry.output.is_some());
        let mut instants: Vec<i32> = waiting.clone().map(|entry| entry.picture.poc).collect();
        instants.sort_unstable();
        instants.dedup();
        let longest_wait = increase.checked_sub(1).map(|increase| increase.saturating_add(reorder.into()));
        instants.len() > reorder.into() || longest_wait.is_some_and(|most| waiting.clone().any(|it| it.latency >= most))
    }

    /// Outputs the earliest instant, if any picture waits.
    fn bump(&mut self) -> bool {
        let waiting = self.entries.iter().filter(|entry| entry.output.is_some());
        let Some(poc) = waiting.map(|entry| entry.picture.poc).min() else { return false };
        let instant = self.entries.iter_mut().filter(|entry| entry.picture.poc == poc);
        self.outputs.extend(instant.filter_map(|entry| entry.output.take()));
        self.drop_unused();
        true
    }

    fn drop_unused(&mut self) {
        self.entries.retain(|entry| entry.is_reference || entry.output.is_some());
    }
}
