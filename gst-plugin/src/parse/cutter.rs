//! Cuts input into access units, and works out where each lies in the input and in time.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use r266::{AccessUnit, Framing, Parser};

/// Bounds the wait for a picture that a faulty stream never lets out.
const MOST_WAITING: usize = 256;

pub struct Cut {
    pub unit: AccessUnit,
    /// The latest of each, this unit's included.
    pub parameter_sets: Vec<u8>,
    /// Its bytes in the input.
    pub input: Range<u64>,
    /// Its place in decoding order.
    pub number: u64,
    /// Its place in output order, once no later unit can come before it.
    pub rank: Option<u64>,
}

impl Cut {
    /// PTS and DTS at the stream's own frame rate.
    pub fn times(&self) -> Option<(gst::ClockTime, gst::ClockTime)> {
        let stream = self.unit.stream?;
        let time = |pictures| crate::duration(pictures, stream.metadata.frame_rate);
        let delay = u64::from(stream.reorder_depth);
        // Times before zero cannot be told, so the first DTS are squeezed into one picture's time.
        let dts = if self.number > delay { time(self.number - delay) } else { time(self.number) / (delay + 1) };
        let pts = time(self.rank?);
        Some((pts, dts.min(pts)))
    }
}

#[derive(Default)]
pub struct Cutter {
    parser: Parser,
    /// Where the input sent so far ends.
    pub position: u64,
    /// Bytes given to the parser, which differ from the input's in framing and by `codec_data`.
    parsed: u64,
    /// `parsed` and `position` after each piece that is not yet wholly cut.
    pieces: VecDeque<(u64, u64)>,
    cuts: VecDeque<Cut>,
    next_number: u64,
    next_rank: u64,
}

impl Cutter {
    /// Drops all but the parameter sets, to go on at the unit `number` that starts at `position`.
    pub fn jump(&mut self, position: u64, number: u64) {
        let mut parser = std::mem::take(&mut self.parser);
        parser.flush();
        *self = Self { parser, position, next_number: number, next_rank: number, ..Self::default() };
    }

    /// Takes parameter sets that are no part of the input.
    pub fn configure(&mut self, parameter_sets: &[u8]) {
        self.parse(Ok(parameter_sets.into()), true);
    }

    /// Takes the next piece of input, which may be known to end an access unit.
    pub fn send(&mut self, piece: &[u8], framing: Framing, ends_unit: bool) {
        self.position += piece.len() as u64;
        self.parse(framing.to_annex_b(piece), ends_unit);
    }

    /// Damage is only logged: a decoder reports it to the user.
    fn parse(&mut self, data: r266::Result<Cow<[u8]>>, ends_unit: bool) {
        match data.and_then(|data| self.parser.send(&data).map(|()| data.len())) {
            Ok(length) => self.parsed += length as u64,
            Err(error) => gst::warning!(crate::CATEGORY, "{error}"),
        }
        self.pieces.push_back((self.parsed, self.position));
        if ends_unit {
            self.parser.end_access_unit();
        }
        while let Some(outcome) = self.parser.receive().transpose() {
            match outcome {
                Ok(unit) => self.add(unit),
                Err(error) => gst::warning!(crate::CATEGORY, "{error}"),
            }
        }
    }

    /// The place in the input of a place in the parser's data. Places must come in order.
    fn locate(&mut self, offset: u64) -> u64 {
        while self.pieces.len() > 1 && self.pieces[0].0 < offset {
            self.pieces.pop_front();
        }
        self.pieces.front().map_or(0, |&(parsed, position)| position.saturating_sub(parsed.saturating_sub(offset)))
    }

    fn add(&mut self, unit: AccessUnit) {
        let waiting = self.cuts.iter().skip_while(|cut| cut.rank.is_some()).count();
        if unit.starts_sequence || waiting > MOST_WAITING {
            self.rank_all();
        }
        let input = self.locate(unit.offset)..self.locate(unit.offset + unit.data.len() as u64);
        let reorder_depth = unit.stream.map(|stream| stream.reorder_depth as usize);
        let (parameter_sets, number) = (self.parser.parameter_sets(), self.next_number);
        // A unit that cannot be read takes no time.
        let rank = unit.stream.is_none().then_some(self.next_rank);
        self.next_number += u64::from(rank.is_none());
        self.cuts.push_back(Cut { unit, parameter_sets, input, number, rank });
        if let Some(depth) = reorder_depth {
            self.rank_until(depth);
        }
    }

    /// At the end of a stream or sequence.
    pub fn rank_all(&mut self) {
        self.rank_until(0);
    }

    /// The bumping of H.266 C.5.2.
    fn rank_until(&mut self, left: usize) {
        let mut waiting: Vec<_> = self.cuts.iter_mut().filter(|cut| cut.rank.is_none()).collect();
        waiting.sort_by_key(|cut| std::cmp::Reverse(cut.unit.order_count));
        for cut in waiting.into_iter().skip(left).rev() {
            cut.rank = Some(self.next_rank);
            self.next_rank += 1;
        }
    }

    pub fn first(&self) -> Option<&Cut> {
        self.cuts.front()
    }

    pub fn take_first(&mut self) -> Option<Cut> {
        self.cuts.pop_front()
    }
}
