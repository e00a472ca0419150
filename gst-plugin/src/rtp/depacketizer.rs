//! Joins RTP payloads into access units. What is lost, broken or too large is left out, and reported.

use super::payload::{self, HEADER_BYTES};

const START_CODE: [u8; 4] = [0, 0, 0, 1];

#[derive(Clone, Copy)]
pub struct Packet<'a> {
    pub sequence: u16,
    pub timestamp: u32,
    pub marker: bool,
    pub payload: &'a [u8],
    /// The caller's own time for it.
    pub time: Option<u64>,
}

#[derive(Debug, Default)]
pub struct AccessUnit {
    /// Whole NAL units with start codes. There may be none if the unit is damaged.
    pub data: Vec<u8>,
    /// That of its first packet.
    pub time: Option<u64>,
    pub is_keyframe: bool,
    pub has_slice: bool,
    /// Packets are missing just before its first one. They may have been its own.
    pub follows_loss: bool,
    /// Something is missing after that.
    pub is_damaged: bool,
    pub is_too_large: bool,
}

impl AccessUnit {
    /// Whether decoding is exact from here on, whatever was lost before.
    pub fn is_whole_keyframe(&self) -> bool {
        let has_start = !self.follows_loss || self.data.get(START_CODE.len()..).is_some_and(payload::starts_keyframe);
        self.is_keyframe && has_start && !self.is_damaged
    }
}

#[derive(Default)]
pub struct Depacketizer {
    /// With its RTP timestamp.
    current: Option<(u32, AccessUnit)>,
    /// Where a NAL unit whose end is still to come starts in the current data.
    open: Option<usize>,
    next_sequence: Option<u16>,
    has_lost: bool,
}

impl Depacketizer {
    /// The access units that a packet completes. None grows beyond `most_bytes`.
    pub fn push(&mut self, packet: Packet<'_>, most_bytes: usize) -> impl Iterator<Item = AccessUnit> + use<> {
        let expected = self.next_sequence.replace(packet.sequence.wrapping_add(1));
        let has_lost = std::mem::take(&mut self.has_lost);
        let follows_loss = expected.is_some_and(|expected| has_lost || expected != packet.sequence);
        // A sender need not set the marker bit, and its packet may be lost.
        let is_new = self.current.as_ref().is_some_and(|(timestamp, _)| *timestamp != packet.timestamp);
        let earlier = if is_new { self.finish() } else { None };
        let is_cut = follows_loss && self.current.is_some();
        let blank = || (packet.timestamp, AccessUnit { time: packet.time, follows_loss, ..AccessUnit::default() });
        let mut assembly =
            Assembly { unit: &mut self.current.get_or_insert_with(blank).1, open: &mut self.open, most_bytes };
        if is_cut {
            assembly.lose();
        }
        if assembly.add(packet.payload).is_none() {
            assembly.lose();
        }
        earlier.into_iter().chain(if packet.marker { self.finish() } else { None })
    }

    /// Packets are missing before the next one, whatever its number says. A decoder of FEC closes the gaps.
    pub fn note_loss(&mut self) {
        self.has_lost = true;
    }

    /// The access unit so far.
    pub fn finish(&mut self) -> Option<AccessUnit> {
        let (_, mut unit) = self.current.take()?;
        Assembly { unit: &mut unit, open: &mut self.open, most_bytes: 0 }.drop_open_unit();
        Some(unit)
    }
}

struct Assembly<'a> {
    unit: &'a mut AccessUnit,
    open: &'a mut Option<usize>,
    most_bytes: usize,
}

impl Assembly<'_> {
    /// `None` if the payload, or the rest of it, is of no use.
    fn add(&mut self, packet: &[u8]) -> Option<()> {
        // Padding alone, as senders probe the bandwidth with.
        if packet.is_empty() {
            return Some(());
        }
        match payload::kind(packet)? {
            payload::FRAGMENT => self.add_fragment(packet),
            payload::AGGREGATION => {
                let mut rest = &packet[HEADER_BYTES..];
                while !rest.is_empty() {
                    let (size, units) = rest.split_first_chunk()?;
                    let unit;
                    (unit, rest) = units.split_at_checked(u16::from_be_bytes(*size).into())?;
                    self.begin(unit)?;
                    self.end();
                }
                Some(())
            }
            // Types that no one has defined are to be ignored.
            30.. => Some(()),
            _ => self.begin(packet).map(|()| self.end()),
        }
    }

    fn add_fragment(&mut self, packet: &[u8]) -> Option<()> {
        let (&place, part) = packet[HEADER_BYTES..].split_first()?;
        if place & payload::STARTS_UNIT != 0 {
            self.begin(&payload::header(packet, place & 31))?;
        }
        let begun = &self.unit.data[(*self.open)? + START_CODE.len()..];
        if payload::kind(begun) != Some(place & 31) {
            return None;
        }
        self.append(part)?;
        if place & payload::ENDS_UNIT != 0 {
            self.end();
        }
        Some(())
    }

    fn begin(&mut self, start: &[u8]) -> Option<()> {
        self.drop_open_unit();
        *self.open = payload::is_nal_unit(start).then_some(self.unit.data.len());
        self.open.and_then(|_| self.append(&START_CODE))?;
        self.append(start)
    }

    fn append(&mut self, bytes: &[u8]) -> Option<()> {
        self.unit.is_too_large |= self.unit.data.len() + bytes.len() > self.most_bytes;
        (!self.unit.is_too_large).then(|| self.unit.data.extend_from_slice(bytes))
    }

    fn end(&mut self) {
        let Some(start) = self.open.take() else { return };
        let unit = &self.unit.data[start + START_CODE.len()..];
        self.unit.is_keyframe |= payload::is_keyframe(unit);
        self.unit.has_slice |= payload::is_slice(unit);
    }

    fn drop_open_unit(&mut self) {
        if self.open.is_some() {
            self.lose();
        }
    }

    fn lose(&mut self) {
        self.unit.data.truncate(self.open.take().unwrap_or(usize::MAX));
        self.unit.is_damaged = true;
    }
}
