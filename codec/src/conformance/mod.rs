//! Replays the headers and sizes of a stream against its limits, in memory that does not grow with its length.
//!
//! [`level`] has H.266 Annex A, [`hrd`] and [`dpb`] the two buffers of Annex C, and [`ranges`] single values.

mod dpb;
mod hrd;
mod level;
mod ranges;

use std::sync::Arc;

use crate::bitstream::{NalHeader, NalType, split_annex_b, unescape};
use crate::syntax::{
    BUFFERING_PERIOD, BufferingPeriod, Coder, FILM_GRAIN_CHARACTERISTICS, HrdSchedule, PICTURE_TIMING, PictureInfo,
    PictureTiming, StreamReader, Unit, WantedReference, sei_messages,
};

/// What a [`Checker`](crate::Checker) has found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckReport {
    /// A sentence for each kind of fault, with the first picture that has it, counted in decoding order.
    pub faults: Vec<String>,
    /// Likewise for what the reference encoder does too: an initial delay at a variable rate that is longer than the
    /// buffer has filled for, an HRD that holds only without start codes, and output times that need one picture buffer
    /// more than the stream names.
    pub notes: Vec<String>,
    /// The stream names a picture rate. Without one, its bitrate is unknown.
    pub is_timed: bool,
    /// The first delivery that was replayed, if the stream has HRD parameters and buffering periods.
    pub hrd: Option<HrdSchedule>,
}

/// What the checks need of an access unit.
#[derive(Clone)]
struct AccessUnitFacts {
    /// That of its highest layer.
    picture: Arc<PictureInfo>,
    /// What its lists name, and whether a sequence that it starts gives up the pictures that are still to be shown.
    references: Vec<WantedReference>,
    drops_prior_pictures: bool,
    slices: usize,
    /// All of them, as the NAL HRD counts; and those of slices and filler, as the VCL HRD does.
    bits: [f64; 2],
    /// Those of all NAL units, without start codes.
    unframed_bits: f64,
    period: Option<BufferingPeriod>,
    timing: Option<PictureTiming>,
}

/// The first fault of each kind, and how many there were.
#[derive(Default)]
struct Faults {
    /// The access unit at hand.
    number: u64,
    found: Vec<(&'static str, String, u64)>,
}

impl Faults {
    /// Notes that the access unit at hand breaks `rule`, unless `holds`.
    fn require(&mut self, holds: bool, rule: &'static str, detail: impl FnOnce() -> String) {
        match self.found.iter_mut().find(|fault| fault.0 == rule) {
            _ if holds => {}
            Some((.., count)) => *count += 1,
            None => self.found.push((rule, format!("picture {}: {rule}: {}", self.number, detail()), 1)),
        }
    }

    fn sentences(self) -> impl Iterator<Item = String> {
        self.found.into_iter().map(|(_, text, count)| if count > 1 { format!("{text} ({count} times)") } else { text })
    }
}

#[derive(Default)]
pub struct Replay {
    reader: StreamReader,
    /// The latest one, which says how picture timing is written.
    period: Option<BufferingPeriod>,
    level: level::LevelCheck,
    dpb: dpb::DpbCheck,
    faults: Faults,
    /// With start codes, and without as in MP4. A stream may have been timed for either.
    hrds: [hrd::HrdCheck; 2],
    is_timed: bool,
}

impl Replay {
    pub fn add(&mut self, unit: &[u8]) {
        if let Some(facts) = self.read(unit) {
            self.is_timed |= facts.picture.metadata.frame_rate.is_some();
            let unframed = AccessUnitFacts { bits: [facts.unframed_bits, facts.bits[1]], ..facts.clone() };
            self.hrds[1].add(&unframed, self.faults.number);
            let interval = self.hrds[0].add(&facts, self.faults.number);
            self.level.add(&facts, interval, &mut self.faults);
            self.dpb.add_in_order(&facts, &mut self.faults);
        }
        self.faults.number += 1;
    }

    /// `None` if no slice header can be read, which the parser reports.
    fn read(&mut self, unit: &[u8]) -> Option<AccessUnitFacts> {
        let mut last_slice = None;
        let mut slices = 0;
        let mut vcl_bytes = 0;
        let mut bytes = 0;
        let mut period = None;
        let mut timing = None;
        for nal in split_annex_b(unit) {
            bytes += nal.len();
            let Ok(header) = NalHeader::read(nal) else { continue };
            let payload = &nal[NalHeader::BYTES..];
            vcl_bytes += if header.kind.is_vcl() || header.kind == NalType::FILLER { nal.len() } else { 0 };
            if let Ok(Unit::Slice(slice)) = self.reader.read(header, payload) {
                if let Some(table) = &slice.header.weights {
                    ranges::check_weights(table, &slice.picture.sps, &mut self.faults);
                }
                last_slice = Some(slice);
                slices += 1;
            }
            let rbsp = if header.kind == NalType::PREFIX_SEI { unescape(payload) } else { continue };
            for (kind, payload) in sei_messages(&rbsp).flatten() {
                let mut coder = Coder::reader("an SEI message", payload);
                match (kind, &self.period) {
                    (BUFFERING_PERIOD, _) => {
                        period = BufferingPeriod::read(payload).map_err(|error| coder.fail(error)).ok();
                        self.period = period;
                    }
                    (PICTURE_TIMING, Some(period)) => {
                        timing = Some(PictureTiming::default().code(&mut coder, period, header.temporal_id));
                    }
                    (FILM_GRAIN_CHARACTERISTICS, _) => ranges::check_film_grain(payload, &mut self.faults),
                    _ => {}
                }
                if let Err(error) = coder.check() {
                    self.faults.require(false, "timing cannot be read", || error.to_string());
                }
            }
        }
        let bits = |bytes: usize| 8.0 * bytes as f64;
        let slice = last_slice?;
        Some(AccessUnitFacts {
            references: WantedReference::all(&slice.header, &slice.picture),
            drops_prior_pictures: slice.header.no_output_of_prior_pics || slice.picture.nal.kind == NalType::CRA,
            picture: slice.picture,
            slices,
            bits: [unit.len(), vcl_bytes].map(bits),
            unframed_bits: bits(bytes),
            period,
            timing,
        })
    }

    pub fn finish(self) -> CheckReport {
        let [framed, unframed] = self.hrds.map(hrd::HrdCheck::finish);
        let (mut faults, mut notes): (Vec<_>, Vec<_>) =
            (self.faults.sentences().collect(), framed.notes.sentences().collect());
        match unframed.faults.found[..] {
            [] => notes.extend(framed.faults.sentences().map(|text| text + ", if start codes count")),
            _ => faults.extend(framed.faults.sentences()),
        }
        CheckReport { faults, notes, is_timed: self.is_timed, hrd: framed.first_schedule }
    }
}
