//! The SEI messages that time a stream in the hypothetical reference decoder (H.266 D.3 and D.4).
//!
//! They keep the first schedule of the highest sub-layer, and nothing about decoding units or splicing alternatives.

use super::{Coder, index_bits};
use crate::Result;

pub const BUFFERING_PERIOD: usize = 0;
pub const PICTURE_TIMING: usize = 1;

/// Units of an initial delay in a second.
pub const DELAY_CLOCK: f64 = 90_000.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct InitialDelay {
    /// From the arrival of the period's first bit to the removal of its first access unit.
    pub delay: u32,
    /// By how much more the later access units may arrive early.
    pub offset: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct BufferingPeriod {
    /// For the whole stream, and for its slices and filler alone.
    pub initial: [Option<InitialDelay>; 2],
    /// In bits.
    pub initial_delay_length: u32,
    pub removal_delay_length: u32,
    pub output_delay_length: u32,
    pub concatenation: bool,
    pub removal_delay_delta: u64,
    pub max_sublayers: u8,
    pub sublayer_deltas: u8,
}

impl BufferingPeriod {
    /// With decoding units, each schedule has a second delay and offset. Early streams lack them, those of the
    /// conformance suite too, and only the length of the message tells.
    pub fn read(payload: &[u8]) -> Result<Self> {
        let read = |has_second_delays| {
            let mut c = Coder::reader("an SEI message", payload);
            let period = Self::default().code(&mut c, has_second_delays);
            c.check().map(|()| period)
        };
        read(true).or_else(|_| read(false))
    }

    pub fn payload(self) -> Result<Vec<u8>> {
        let mut c = Coder::writer("buffering period");
        self.code(&mut c, true);
        c.finish_payload()
    }

    fn code(mut self, c: &mut Coder, has_second_delays: bool) -> Self {
        let present = self.initial.map(|initial| c.flag(initial.is_some()));
        for length in [&mut self.initial_delay_length, &mut self.removal_delay_length, &mut self.output_delay_length] {
            *length = c.u("the length of a delay", 5, *length, 1..=32);
        }
        let has_decoding_units = c.flag(false);
        if has_decoding_units {
            c.skip(12); // The lengths and places of the delays of decoding units.
        }
        self.concatenation = c.flag(self.concatenation);
        if c.flag(false) {
            c.skip(self.initial_delay_length as usize); // bp_max_initial_removal_delay_for_concatenation
        }
        self.removal_delay_delta = 1 + u64::from(c.bits(self.removal_delay_length, 0u32));
        self.max_sublayers = c.u("bp_max_sublayers", 3, self.max_sublayers, 1..=7);
        let has_sublayers = self.max_sublayers > 1;
        self.sublayer_deltas = if has_sublayers && c.flag(false) { c.ue("bp_num_deltas", 1, 1..=16) } else { 0 };
        c.skip(usize::from(self.sublayer_deltas) * self.removal_delay_length as usize);
        let schedules = c.ue("bp_cpb_cnt", 1u8, 1..=32);
        for _ in 0..if has_sublayers && c.flag(false) { self.max_sublayers } else { 1 } {
            for (initial, is_present) in self.initial.iter_mut().zip(present) {
                let given = initial.unwrap_or_default();
                let length = self.initial_delay_length;
                *initial = is_present
                    .then(|| InitialDelay { delay: c.bits(length, given.delay), offset: c.bits(length, given.offset) });
                let pairs = usize::from(schedules) << usize::from(has_decoding_units && has_second_delays);
                c.skip(usize::from(is_present) * (pairs - 1) * 2 * length as usize);
            }
        }
        c.skip(usize::from(has_sublayers) + 1); // No output offsets for sub-layers, and no alternatives.
        self
    }
}

/// Its delays are in ticks.
#[derive(Clone, Copy, Debug, Default)]
pub struct PictureTiming {
    /// From the removal of the last buffering period's first access unit, less one.
    pub removal_delay_minus1: u32,
    /// From its own removal to its output.
    pub output_delay: u32,
}

impl PictureTiming {
    /// All up to `pt_dpb_output_delay`.
    pub fn code(mut self, c: &mut Coder, period: &BufferingPeriod, temporal_id: u8) -> Self {
        self.removal_delay_minus1 = c.bits(period.removal_delay_length, self.removal_delay_minus1);
        for _ in temporal_id + 1..period.max_sublayers {
            if c.flag(false) {
                let is_delta = period.sublayer_deltas > 0 && c.flag(false);
                c.skip(if is_delta { index_bits(period.sublayer_deltas.into()) } else { period.removal_delay_length }
                    as usize);
            }
        }
        self.output_delay = c.bits(period.output_delay_length, self.output_delay);
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decoding_units_are_read_with_their_second_delays_or_without() {
        assert_eq!(first_delays(16), [Some((1, 2)), Some((9, 10))]);
        assert_eq!(first_delays(8), [Some((1, 2)), Some((5, 6))]);
    }

    /// Those of each HRD, in a message with so many delays and offsets, which count up from one.
    fn first_delays(count: u8) -> [Option<(u32, u32)>; 2] {
        let mut c = Coder::writer("buffering period");
        // Both HRDs, delays of 8 bits, decoding units, no concatenation, one sub-layer and two schedules.
        for (length, value) in [(2, 3), (5, 7), (5, 7), (5, 7), (1, 1), (12, 0), (2, 0), (8, 0), (3, 0), (3, 0b010)] {
            c.bits(length, value);
        }
        (1..=count).for_each(|delay| _ = c.bits(8, delay));
        c.flag(false);
        let period = BufferingPeriod::read(&c.finish_payload().unwrap()).unwrap();
        period.initial.map(|it| it.map(|it| (it.delay, it.offset)))
    }
}
