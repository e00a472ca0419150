//! Leaves out what need not be decoded to show a picture: all before the last IDR that leads to it.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;
use r266::{AccessUnit, Limits, NalUnit, Parser, Ratio};

use crate::container::Piece;
use crate::report::Faults;
use crate::times::Place;

/// A stream with few IDRs is decoded from the last one within so many bytes.
const MOST_HELD_BYTES: usize = 64 << 20;
/// The types of the NAL units with an APS. The byte after their header names its kind and its id.
const APS_TYPES: [u8; 2] = [17, 18];

/// An access unit, and whether an edit list hides it.
pub type Unit = (Vec<u8>, bool);

pub struct Seeker {
    place: Place,
    parser: Parser,
    position: u64,
    hidden: Vec<Range<u64>>,
    frame_rate: Option<Ratio>,
    /// From the last IDR on, until it is known that the picture comes before the next.
    held: Vec<Unit>,
    held_bytes: usize,
    /// The latest of each, since a later picture may still use it.
    adaptation_sets: BTreeMap<u8, Vec<u8>>,
    /// Pictures that would be shown: of all access units so far, and of those that were left out.
    seen: u64,
    left_out: u64,
    /// Known from the first picture on.
    target: Option<u64>,
    has_arrived: bool,
}

impl Seeker {
    pub fn new(place: Place, limits: Limits) -> Self {
        Self {
            place,
            parser: Parser::with_limits(limits),
            position: 0,
            hidden: Vec::new(),
            frame_rate: None,
            held: Vec::new(),
            held_bytes: 0,
            adaptation_sets: BTreeMap::new(),
            seen: 0,
            left_out: 0,
            target: None,
            has_arrived: false,
        }
    }

    /// The pictures that the decoder gives before the wanted one.
    pub fn lead_in(&self) -> u64 {
        self.target.unwrap_or(0) - self.left_out
    }

    /// Takes the next piece, and gives what is to be decoded.
    pub fn pass(&mut self, piece: &Piece<'_>, faults: &Faults) -> Result<Vec<Unit>> {
        let bytes = self.position..self.position + piece.data.len() as u64;
        self.position = bytes.end;
        self.hidden.extend(piece.is_hidden.then_some(bytes));
        self.frame_rate = self.frame_rate.or(piece.frame_rate);
        match piece.data {
            [] => self.parser.end_access_unit(),
            data => self.parser.send(data)?,
        }
        while let Some(outcome) = self.parser.receive().transpose() {
            match outcome {
                Ok(unit) => self.add(unit)?,
                Err(error) if !self.has_arrived => faults.add(error),
                // The decoder finds it too.
                Err(_) => {}
            }
        }
        Ok(if self.has_arrived { std::mem::take(&mut self.held) } else { Vec::new() })
    }

    fn add(&mut self, unit: AccessUnit) -> Result<()> {
        if let (None, Some(stream)) = (self.target, unit.stream) {
            self.target = Some(self.place.picture(stream.metadata.frame_rate.or(self.frame_rate))?);
        }
        // A start code may begin in the piece before.
        let inside = unit.offset + 4;
        let next = self.hidden.partition_point(|bytes| bytes.end <= inside);
        let is_hidden = self.hidden.get(next).is_some_and(|bytes| bytes.contains(&inside));
        let mut data = unit.data;
        if !self.has_arrived && unit.keyframe && unit.starts_sequence && self.seen > 0 {
            data = self.leave_out_all_before(&data);
        }
        self.held_bytes += data.len();
        self.held.push((data, is_hidden));
        self.seen += u64::from(unit.shown && !is_hidden);
        self.has_arrived |= self.target.is_some_and(|target| self.seen > target) || self.held_bytes > MOST_HELD_BYTES;
        Ok(())
    }

    /// Gives the keyframe with the parameter sets of what came before it.
    fn leave_out_all_before(&mut self, keyframe: &[u8]) -> Vec<u8> {
        for (data, _) in self.held.drain(..) {
            for NalUnit(bytes) in NalUnit::in_annex_b(&data) {
                if let [_, kind, id, ..] = *bytes
                    && APS_TYPES.contains(&(kind >> 3))
                {
                    self.adaptation_sets.insert(id, [&[0, 0, 0, 1], bytes].concat());
                }
            }
        }
        (self.held_bytes, self.left_out) = (0, self.seen);
        let mut data = self.parser.parameter_sets();
        data.extend(self.adaptation_sets.values().flatten().chain(keyframe));
        data
    }
}
