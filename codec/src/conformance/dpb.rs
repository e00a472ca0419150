//! The fullness of the decoded picture buffer, by output times (H.266 C.3) or by output order (C.5.2).
//!
//! Streams of several layers are left out, since their buffer is shared.

use super::hrd::PRECISION;
use super::{AccessUnitFacts, Faults};
use crate::syntax::{Decodability, MAX_DPB_SIZE};

/// When a picture leaves the coded picture buffer, and when it is shown, in seconds.
#[derive(Clone, Copy)]
pub struct PictureTimes {
    pub removal: f64,
    pub output: f64,
}

struct StoredPicture {
    poc: i32,
    is_reference: bool,
    /// It is still to be shown, at this time if an HRD gives one.
    waits: bool,
    output_time: f64,
}

#[derive(Default)]
pub struct DpbCheck {
    /// In decoding order.
    pictures: Vec<StoredPicture>,
    /// The order count of the last picture that was shown to make room.
    last_bumped: Option<i32>,
}

impl DpbCheck {
    /// Without `times`, a picture is shown only when its buffer is needed. No decoder can keep the order with fewer.
    pub fn add(&mut self, facts: &AccessUnitFacts, times: Option<PictureTimes>, faults: &mut Faults) {
        let current = &*facts.picture;
        let is_decoded = matches!(current.decodability, Decodability::Whole | Decodability::Recovering);
        if !is_decoded || current.layer_set.as_ref().is_some_and(|set| set.dpb.is_some()) {
            return;
        }
        if current.starts_sequence && (times.is_none() || facts.drops_prior_pictures) {
            *self = Self::default();
        }
        for stored in &mut self.pictures {
            let is_named = facts.references.iter().any(|wanted| wanted.names(current.nal.layer, stored.poc));
            stored.is_reference &= is_named && !current.starts_sequence;
            stored.waits &= times.is_none_or(|times| stored.output_time > times.removal + PRECISION);
        }
        let size = usize::from(current.dpb().max_dec_pic_buffering);
        self.drop_unused();
        while times.is_none() && self.pictures.len() >= size && self.bump() {}

        let needed = self.pictures.len() + 1;
        let waits = current.header.pic_output && current.decodability == Decodability::Whole;
        let rule = if times.is_some() { "the picture buffer overflows at the HRD's times" } else { OVERFLOW };
        faults.require(needed <= size, rule, || format!("it needs {needed} pictures, and the stream names {size}"));
        faults.require(!waits || self.last_bumped < Some(current.poc), OVERFLOW, || {
            format!("with the {size} pictures that the stream names, a later one has to be shown before it")
        });
        // This bounds the memory for a stream whose pictures never leave.
        self.pictures.drain(..needed.saturating_sub(2 * usize::from(MAX_DPB_SIZE)));
        let output_time = times.map_or(0.0, |times| times.output);
        self.pictures.push(StoredPicture { poc: current.poc, is_reference: true, waits, output_time });
    }

    /// Shows the earliest picture, if any waits.
    fn bump(&mut self) -> bool {
        let waiting = self.pictures.iter_mut().filter(|stored| stored.waits);
        let Some(earliest) = waiting.min_by_key(|stored| stored.poc) else { return false };
        earliest.waits = false;
        self.last_bumped = Some(earliest.poc);
        self.drop_unused();
        true
    }

    fn drop_unused(&mut self) {
        self.pictures.retain(|stored| stored.is_reference || stored.waits);
    }
}

const OVERFLOW: &str = "the picture buffer overflows";
