//! The keyframes of a bare stream, which has no times of its own to seek by.

use std::collections::btree_map::{BTreeMap, Entry};

use gst::SeekFlags;
use gst_base::prelude::*;
use r266::Framing;

use super::cutter::{Clock, Cut, Cutter};

const PIECE_BYTES: u32 = 1 << 16;

pub struct Keyframe {
    /// Its place in decoding order.
    pub number: u64,
    pub clock: Clock,
    pts: gst::ClockTime,
    /// They may be far back in the stream.
    pub parameter_sets: Vec<u8>,
}

#[derive(Default)]
pub struct Index {
    /// By offset.
    keyframes: BTreeMap<u64, Keyframe>,
    /// Reads the headers of a file ahead of playback.
    scout: Cutter,
    /// The end of the last picture that the scout has passed.
    reached: gst::ClockTime,
    finished: bool,
}

impl Index {
    pub fn at(&self, offset: u64) -> Option<&Keyframe> {
        self.keyframes.get(&offset)
    }

    /// The time of the keyframe that a seek with these flags means.
    pub fn snap(&mut self, element: &gst_base::BaseParse, time: gst::ClockTime, flags: SeekFlags) -> gst::ClockTime {
        let last = |index: &Self| index.keyframes.last_key_value().map(|entry| entry.1.pts);
        while flags.contains(SeekFlags::SNAP_AFTER) && last(self) < Some(time) && self.scout_piece(element).is_some() {}
        let times = self.keyframes.values().map(|keyframe| keyframe.pts);
        let before = times.clone().rfind(|&pts| pts <= time);
        let after = times.clone().find(|&pts| pts >= time).filter(|_| flags.contains(SeekFlags::SNAP_AFTER));
        let before = before.filter(|_| after.is_none() || flags.contains(SeekFlags::SNAP_BEFORE));
        before.into_iter().chain(after).min_by_key(|pts| pts.absdiff(time)).unwrap_or(time)
    }

    pub fn note(&mut self, element: &gst_base::BaseParse, cut: &Cut) {
        if let Some((pts, _)) = cut.times().filter(|_| cut.unit.keyframe)
            && let Entry::Vacant(entry) = self.keyframes.entry(cut.input.start)
        {
            entry.insert(Keyframe {
                number: cut.number,
                clock: cut.clock,
                pts,
                parameter_sets: cut.parameter_sets.clone(),
            });
            element.add_index_entry(cut.input.start, pts, true, true);
        }
    }

    /// Notes the keyframes up to `time`, in a file that can be read at any place. At its end the duration is known.
    pub fn scout_until(&mut self, element: &gst_base::BaseParse, time: gst::ClockTime) {
        while self.reached <= time && self.scout_piece(element).is_some() {}
    }

    /// `None` if there is no more to read.
    fn scout_piece(&mut self, element: &gst_base::BaseParse) -> Option<()> {
        if self.finished || element.sink_pad().mode() != gst::PadMode::Pull {
            return None;
        }
        let buffer = match element.sink_pad().pull_range(self.scout.position, PIECE_BYTES) {
            Err(gst::FlowError::Eos) => gst::Buffer::new(),
            outcome => outcome.ok()?,
        };
        let piece = buffer.map_readable().ok()?;
        self.finished = piece.is_empty();
        self.scout.send(&piece, Framing::AnnexB, self.finished);
        if self.finished {
            self.scout.rank_all();
        }
        while self.scout.first().is_some_and(|cut| cut.rank.is_some())
            && let Some(cut) = self.scout.take_first()
        {
            self.note(element, &cut);
            if cut.unit.stream.is_some() {
                self.reached = cut.clock.time(cut.number + 1);
            }
        }
        if self.finished {
            element.set_duration(self.reached, 0);
        }
        Some(())
    }
}
