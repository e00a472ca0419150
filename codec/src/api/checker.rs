//! Tests a stream against what it promises to decoders.

use crate::AccessUnit;
use crate::conformance::Replay;

/// Replays access units against their profile, their level and their hypothetical reference decoder (HRD).
///
/// It reads headers alone, so it finds no damage in slice data, and does not count bins.
#[derive(Default)]
pub struct Checker(Replay);

/// What a [`Checker`] has found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckReport {
    /// A sentence for each kind of fault, with the first picture that has it, counted in decoding order.
    pub faults: Vec<String>,
    /// Likewise for what the reference encoder does too: an initial delay at a variable rate that is longer than the
    /// buffer has filled for, and an HRD that holds only without start codes.
    pub notes: Vec<String>,
    /// The stream names a picture rate. Without one, its bitrate is unknown.
    pub is_timed: bool,
    /// The first delivery that was replayed, if the stream has HRD parameters and buffering periods.
    pub hrd: Option<HrdSchedule>,
}

/// A way to deliver a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HrdSchedule {
    /// Bits a second.
    pub bit_rate: u64,
    /// The buffer, in bits.
    pub cpb_size: u64,
    /// Bits arrive without a pause.
    pub cbr: bool,
}

impl Checker {
    /// Takes the next access unit of a [`Parser`](crate::Parser).
    pub fn add(&mut self, unit: &AccessUnit) {
        self.0.add(&unit.data);
    }

    /// After the last one.
    pub fn finish(self) -> CheckReport {
        self.0.finish()
    }
}
