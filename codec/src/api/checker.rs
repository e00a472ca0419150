//! Tests a stream against what it promises to decoders.

use crate::AccessUnit;
use crate::conformance::{CheckReport, Replay};

/// Replays access units against their profile, their level and their hypothetical reference decoder (HRD).
///
/// It reads headers alone, so it finds no damage in slice data, and does not count bins.
#[derive(Default)]
pub struct Checker(Replay);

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
