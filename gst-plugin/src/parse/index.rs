//! The keyframes of a bare stream, which has no times of its own to seek by.

use std::collections::btree_map::{BTreeMap, Entry};

use gst_base::prelude::*;
use r266::Framing;

use super::cutter::{Cut, Cutter};

const PIECE_BYTES: u32 = 1 << 16;

pub struct Keyframe {
    /// Its place in decoding order.
    pub number: u64,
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

    pub fn note(&mut self, element: &gst_base::BaseParse, cut: &Cut) {
        if let Some((pts, _)) = cut.times().filter(|_| cut.unit.keyframe)
            && let Entry::Vacant(entry) = self.keyframes.entry(cut.input.start)
        {
            entry.insert(Keyframe { number: cut.number, parameter_sets: cut.parameter_sets.clone() });
            element.add_index_entry(cut.input.start, pts, true, true);
        }
    }

    /// Notes the keyframes up to `time`, in a file that can be read at any place. At its end the duration is known.
    pub fn scout_until(&mut self, element: &gst_base::BaseParse, time: gst::ClockTime) {
        while !self.finished && self.reached <= time && element.sink_pad().mode() == gst::PadMode::Pull {
            let buffer = match element.sink_pad().pull_range(self.scout.position, PIECE_BYTES) {
                Ok(buffer) => buffer,
                Err(gst::FlowError::Eos) => gst::Buffer::new(),
                Err(_) => return,
            };
            let Ok(piece) = buffer.map_readable() else { return };
            self.finished = piece.is_empty();
            self.scout.send(&piece, Framing::AnnexB, self.finished);
            if self.finished {
                self.scout.rank_all();
            }
            while self.scout.first().is_some_and(|cut| cut.rank.is_some())
                && let Some(cut) = self.scout.take_first()
            {
                self.note(element, &cut);
                if let Some(stream) = cut.unit.stream {
                    self.reached = crate::duration(cut.number + 1, stream.metadata.frame_rate);
                }
            }
            if self.finished {
                element.set_duration(self.reached, 0);
            }
        }
    }
}
