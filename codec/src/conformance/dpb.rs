//! The fullness of the decoded picture buffer, by output times (H.266 C.3) or by output order (C.5.2).
//!
//! Streams of several layers are left out, since their buffer is shared.

use super::hrd::PRECISION;
use super::{AccessUnitFacts, Faults};
use crate::syntax::{Decodability, MAX_DPB_SIZE, PictureInfo};

struct StoredPicture {
    poc: i32,
    is_reference: bool,
    /// While it is still to be shown. Without an HRD, its order count stands in for the seconds.
    output_time: Option<f64>,
}

#[derive(Default)]
pub struct DpbCheck {
    /// In decoding order.
    pictures: Vec<StoredPicture>,
    /// The time up to which pictures have been shown to make room.
    bumped: Option<f64>,
}

impl DpbCheck {
    /// A picture is shown only when its buffer is needed. No decoder can keep the order with fewer buffers.
    pub fn add_in_order(&mut self, facts: &AccessUnitFacts, faults: &mut Faults) {
        const RULE: &str = "the picture buffer overflows";
        let Some(size) = self.release_references(facts, true) else { return };
        while self.pictures.len() >= size
            && let Some(earliest) = self.pictures.iter().filter_map(|stored| stored.output_time).reduce(f64::min)
        {
            self.show_until(earliest);
            self.bumped = Some(earliest);
        }
        let time = f64::from(facts.picture.poc);
        let needed = self.store(&facts.picture, time);
        faults.require(needed <= size, RULE, || shortage(needed, size));
        faults.require(!is_shown(&facts.picture) || self.bumped < Some(time), RULE, || {
            format!("with the {size} pictures that the stream names, a later one has to be shown before it")
        });
    }

    /// For a picture that is decoded at `removal` and shown at `output`, in seconds.
    pub fn add_timed(
        &mut self,
        facts: &AccessUnitFacts,
        removal: f64,
        output: f64,
        faults: &mut Faults,
        notes: &mut Faults,
    ) {
        let Some(size) = self.release_references(facts, facts.drops_prior_pictures) else { return };
        self.show_until(removal + PRECISION);
        let needed = self.store(&facts.picture, output);
        // The reference encoder sizes its buffer by the output order, which leaves it one picture short.
        let findings = if needed == size + 1 { notes } else { faults };
        findings.require(needed <= size, "the picture buffer overflows at the HRD's times", || shortage(needed, size));
    }

    /// Lets go of what the picture's lists do not name, and gives the buffer's size. `None` if the picture is left out.
    fn release_references(&mut self, facts: &AccessUnitFacts, starts_empty: bool) -> Option<usize> {
        let current = &*facts.picture;
        let is_decoded = matches!(current.decodability, Decodability::Whole | Decodability::Recovering);
        if !is_decoded || current.layer_set.as_ref().is_some_and(|set| set.dpb.is_some()) {
            return None;
        }
        if current.starts_sequence && starts_empty {
            *self = Self::default();
        }
        for stored in &mut self.pictures {
            let is_named = facts.references.iter().any(|wanted| wanted.names(current.nal.layer, stored.poc));
            stored.is_reference &= is_named && !current.starts_sequence;
        }
        self.show_until(f64::NEG_INFINITY);
        Some(current.dpb().max_dec_pic_buffering.into())
    }

    /// Also frees each buffer that is no longer needed.
    fn show_until(&mut self, time: f64) {
        self.pictures.retain_mut(|stored| {
            stored.output_time.take_if(|output| *output <= time);
            stored.is_reference || stored.output_time.is_some()
        });
    }

    /// Gives the number of pictures that the buffer then holds.
    fn store(&mut self, current: &PictureInfo, output_time: f64) -> usize {
        let output_time = is_shown(current).then_some(output_time);
        self.pictures.push(StoredPicture { poc: current.poc, is_reference: true, output_time });
        let needed = self.pictures.len();
        // This bounds the memory for a stream whose pictures never leave.
        self.pictures.drain(..needed.saturating_sub(2 * usize::from(MAX_DPB_SIZE)));
        needed
    }
}

fn is_shown(picture: &PictureInfo) -> bool {
    picture.header.pic_output && picture.decodability == Decodability::Whole
}

fn shortage(needed: usize, size: usize) -> String {
    format!("it needs {needed} pictures, and the stream names {size}")
}
