//! Cuts input into access units, and works out where each lies in the input and in time.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;

use gst::ClockTime;
use r266::{AccessUnit, Framing, NalUnit, Parser, Ratio, StreamInfo};

/// Bounds the wait for a picture that a faulty stream never lets out.
const MOST_WAITING: usize = 256;

/// Turns a count of pictures into a time, from where the frame rate last changed.
#[derive(Clone, Copy, Default)]
pub struct Clock {
    origin: ClockTime,
    first: u64,
    rate: Option<Ratio>,
}

impl Clock {
    pub fn time(self, pictures: u64) -> ClockTime {
        let distance = crate::duration(pictures.abs_diff(self.first), self.rate);
        if pictures < self.first { self.origin.saturating_sub(distance) } else { self.origin.saturating_add(distance) }
    }
}

pub struct Cut {
    pub unit: AccessUnit,
    /// The latest of each, this unit's included.
    pub parameter_sets: Vec<u8>,
    /// Its bytes in the input.
    pub input: Range<u64>,
    /// Where its first slice is among them.
    pub first_slice: u64,
    /// Its place in decoding order.
    pub number: u64,
    /// Its place in output order, once no later unit can come before it.
    pub rank: Option<u64>,
    pub clock: Clock,
    dts: Option<ClockTime>,
}

impl Cut {
    /// PTS and DTS at the stream's own frame rate.
    pub fn times(&self) -> Option<(ClockTime, ClockTime)> {
        let pts = self.clock.time(self.rank?);
        Some((pts, self.dts?.min(pts)))
    }

    /// Broadcasters end a PES packet with the next picture's prefix SEI, and start the next with its delimiter.
    pub fn has_late_delimiter(&self) -> bool {
        NalUnit::in_annex_b(&self.unit.data).position(NalUnit::is_delimiter).is_some_and(|place| place > 0)
    }

    /// By how much the DTS is late because it cannot be negative.
    pub fn lateness(&self) -> ClockTime {
        let delay = self.unit.stream.map_or(0, |stream| stream.reorder_depth.into());
        let dts = self.times().filter(|_| self.number <= delay).map(|times| times.1);
        dts.map_or(ClockTime::ZERO, |dts| dts + self.clock.time(delay) - self.clock.time(self.number))
    }
}

#[derive(Default)]
pub struct Cutter {
    parser: Parser,
    /// Where the input sent so far ends.
    pub position: u64,
    /// Bytes given to the parser, which differ from the input's in framing and by `codec_data`.
    parsed: u64,
    /// For each piece that is not yet wholly cut, `parsed` after it and its place in the input.
    pieces: VecDeque<(u64, Range<u64>)>,
    cuts: VecDeque<Cut>,
    next_number: u64,
    next_rank: u64,
    clock: Option<Clock>,
    last_dts: Option<ClockTime>,
}

impl Cutter {
    /// Drops all but the parameter sets, to go on at the unit `number` that starts at `position`.
    pub fn jump(&mut self, position: u64, number: u64, clock: Option<Clock>) {
        let mut parser = std::mem::take(&mut self.parser);
        parser.flush();
        *self = Self { parser, position, next_number: number, next_rank: number, clock, ..Self::default() };
    }

    /// Takes parameter sets that are no part of the input.
    pub fn configure(&mut self, parameter_sets: &[u8]) {
        self.parse(Ok(parameter_sets.into()), 0, true);
    }

    /// Takes the next piece of input, which may be known to end an access unit.
    pub fn send(&mut self, piece: &[u8], framing: Framing, ends_unit: bool) {
        self.parse(framing.to_annex_b(piece), piece.len() as u64, ends_unit);
    }

    /// Damage is only logged: a decoder reports it to the user.
    fn parse(&mut self, data: r266::Result<Cow<[u8]>>, input_bytes: u64, ends_unit: bool) {
        match data.and_then(|data| self.parser.send(&data).map(|()| data.len())) {
            Ok(length) => self.parsed += length as u64,
            Err(error) => gst::warning!(crate::CATEGORY, "{error}"),
        }
        self.pieces.push_back((self.parsed, self.position..self.position + input_bytes));
        self.position += input_bytes;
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
        let Some((parsed, input)) = self.pieces.front() else { return 0 };
        input.end.saturating_sub(parsed.saturating_sub(offset)).max(input.start)
    }

    fn add(&mut self, unit: AccessUnit) {
        let waiting = self.cuts.iter().skip_while(|cut| cut.rank.is_some()).count();
        if unit.starts_sequence || waiting > MOST_WAITING {
            self.rank_all();
        }
        let slice = NalUnit::in_annex_b(&unit.data).find(|nal| crate::rtp::is_slice(nal.0));
        let places = [0, slice.map_or(0, |slice| crate::offset_in(&unit.data, slice)), unit.data.len()];
        let [start, first_slice, end] = places.map(|place| self.locate(unit.offset + place as u64));
        let reorder_depth = unit.stream.map(|stream| stream.reorder_depth as usize);
        let parameter_sets = self.parser.parameter_sets();
        let number = self.next_number;
        // A unit that cannot be read takes no time.
        let rank = unit.stream.is_none().then_some(self.next_rank);
        let dts = unit.stream.map(|stream| self.advance(&stream));
        let clock = self.clock.unwrap_or_default();
        self.cuts.push_back(Cut { unit, parameter_sets, input: start..end, first_slice, number, rank, clock, dts });
        if let Some(depth) = reorder_depth {
            self.rank_until(depth);
        }
    }

    /// Counts a unit, and gives its decoding time.
    fn advance(&mut self, stream: &StreamInfo) -> ClockTime {
        let number = self.next_number;
        let rate = stream.metadata.frame_rate;
        let delay = u64::from(stream.reorder_depth);
        let clock = self.clock.get_or_insert(Clock { rate, ..Clock::default() });
        if clock.rate != rate {
            *clock = Clock { origin: clock.time(number), first: number, rate };
        }
        self.next_number += 1;
        // Where the delay begins or grows, the times that it would repeat are squeezed into one picture's.
        let earliest = self.last_dts.map(|last| last.saturating_add(crate::duration(1, rate) / (delay + 1)));
        *self.last_dts.insert(clock.time(number.saturating_sub(delay)).max(earliest.unwrap_or_default()))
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
