//! The coded picture buffer of the hypothetical reference decoder (H.266 C.2 and C.4), for whole access units.

use std::collections::VecDeque;

use super::dpb::DpbCheck;
use super::{AccessUnitFacts, Faults};
use crate::syntax::{BufferingPeriod, DELAY_CLOCK, HrdSchedule, InitialDelay, MAX_DPB_SIZE};

/// Seconds by which sums of times may be off.
pub const PRECISION: f64 = 1e-7;

/// An access unit's stay in the buffer, in seconds.
#[derive(Clone, Copy)]
struct CpbStay {
    number: u64,
    /// Of its last bit.
    arrival: f64,
    removal: f64,
    bits: f64,
    cpb_size: f64,
}

/// One schedule's buffer.
#[derive(Default)]
struct Cpb {
    last: Option<CpbStay>,
    /// Those that are still in the buffer when the last has arrived, and the sum of their bits.
    stays: VecDeque<CpbStay>,
    fullness: f64,
    initial: InitialDelay,
    /// The removal times of the period's first access unit, and of the last that cannot be discarded.
    period_start: f64,
    last_anchor: f64,
    /// The highest order counts of the sequence, falling, with their output times.
    outputs: Vec<(i32, f64)>,
    dpb: DpbCheck,
}

/// The NAL HRD, and the VCL HRD.
#[derive(Default)]
pub struct HrdCheck {
    buffers: [Cpb; 2],
    period: Option<BufferingPeriod>,
    pub first_schedule: Option<HrdSchedule>,
    pub faults: Faults,
    /// What breaks the letter of the standard, and troubles no decoder.
    pub notes: Faults,
}

impl HrdCheck {
    /// Gives the time since the last removal.
    pub fn add(&mut self, facts: &AccessUnitFacts, number: u64) -> Option<f64> {
        let faults = &mut self.faults;
        let notes = &mut self.notes;
        (faults.number, notes.number) = (number, number);
        self.period = facts.period.or(self.period);
        let (period, timing) = self.period.zip(facts.picture.timing())?;
        let tick = f64::from(timing.num_units_in_tick) / f64::from(timing.time_scale.max(1));
        let mut interval = None;
        for (kind, buffer) in self.buffers.iter_mut().enumerate() {
            let Some((schedule, initial)) = timing.schedules[kind].zip(period.initial[kind]) else { continue };
            self.first_schedule.get_or_insert(schedule);
            let before = buffer.last.map(|stay| stay.removal);
            let removal = buffer.removal(facts, &period, initial, tick);
            faults
                .require(removal.is_some(), "picture timing is missing", || "the HRD needs it for each picture".into());
            let removal = removal.unwrap_or(before.unwrap_or(0.0) + tick);
            faults.require(before < Some(removal), "removal times do not rise", || {
                format!("it leaves the buffer at {removal:.4} s")
            });
            if facts.period.is_some() {
                // At a variable rate, a decoder that starts here only waits longer than it must.
                buffer.start_period(initial, schedule, removal, if schedule.cbr { faults } else { notes });
            }
            let end = buffer.deliver(facts, kind, schedule, removal, faults);
            faults.require(timing.low_delay || end <= removal + PRECISION, "the buffer underflows", || {
                format!("its last bit comes {:.2} ms late", 1e3 * (end - removal))
            });
            let output = removal + facts.timing.map_or(0.0, |timing| f64::from(timing.output_delay) * tick);
            buffer.dpb.add_timed(facts, removal, output, faults, notes);
            buffer.note_output(facts, output, faults);
            interval = interval.or(before.map(|before| removal - before));
        }
        interval
    }

    /// Empties the buffers.
    pub fn finish(mut self) -> Self {
        for buffer in &mut self.buffers {
            while !buffer.stays.is_empty() {
                buffer.remove(0.0, &mut self.faults);
            }
        }
        self
    }
}

impl Cpb {
    /// The nominal removal time (C.2.3).
    fn removal(
        &self,
        facts: &AccessUnitFacts,
        period: &BufferingPeriod,
        initial: InitialDelay,
        tick: f64,
    ) -> Option<f64> {
        let initial = f64::from(initial.delay) / DELAY_CLOCK;
        let Some(last) = self.last else { return Some(initial) };
        if facts.period.is_some_and(|period| period.concatenation) {
            let earliest = last.removal + ((initial + last.arrival - last.removal) / tick).ceil() * tick;
            return Some(earliest.max(self.last_anchor + period.removal_delay_delta as f64 * tick));
        }
        let removal = self.period_start + (f64::from(facts.timing?.removal_delay_minus1) + 1.0) * tick;
        // The delay wraps around.
        let range = (1u64 << period.removal_delay_length) as f64 * tick;
        Some(removal + ((last.removal - removal) / range).round().max(0.0) * range)
    }

    fn start_period(&mut self, initial: InitialDelay, schedule: HrdSchedule, removal: f64, faults: &mut Faults) {
        let delay = f64::from(initial.delay);
        let longest = schedule.cpb_size as f64 / schedule.bit_rate as f64 * DELAY_CLOCK;
        let waited = self.last.map_or(delay, |last| (removal - last.arrival) * DELAY_CLOCK);
        let margin = PRECISION * DELAY_CLOCK;
        let least = if schedule.cbr { (waited - margin).floor() } else { 0.0 }.max(1.0);
        let most = (waited + margin).ceil().min(longest + margin);
        faults.require((least..=most).contains(&delay), "a buffering period has a wrong delay", || {
            format!(
                "it names {delay} units of 90 kHz, and the buffer has filled for {waited:.0} of at most {longest:.0}"
            )
        });
        (self.initial, self.period_start) = (initial, removal);
    }

    /// Takes an access unit in (C.2.2), and out those whose time comes meanwhile. Gives the arrival of its last bit.
    fn deliver(
        &mut self,
        facts: &AccessUnitFacts,
        kind: usize,
        schedule: HrdSchedule,
        removal: f64,
        faults: &mut Faults,
    ) -> f64 {
        let offset = if facts.period.is_some() { 0.0 } else { f64::from(self.initial.offset) };
        let earliest =
            if schedule.cbr { 0.0 } else { removal - (f64::from(self.initial.delay) + offset) / DELAY_CLOCK };
        let start = self.last.map_or(0.0, |last| last.arrival.max(earliest));
        let bits = facts.bits[kind];
        let bit_rate = schedule.bit_rate as f64;
        let arrival = start + bits / bit_rate;
        // One that is sure to leave an overfull buffer need not be kept until then.
        while let Some(first) = self.stays.front()
            && (first.removal < arrival || self.fullness > first.cpb_size + 1.0)
        {
            self.remove(((first.removal - start) * bit_rate).clamp(0.0, bits), faults);
        }
        let stay = CpbStay { number: faults.number, arrival, removal, bits, cpb_size: schedule.cpb_size as f64 };
        self.last = Some(stay);
        if arrival <= removal + PRECISION {
            self.stays.push_back(stay);
            self.fullness += bits;
        }
        let picture = &facts.picture;
        if picture.nal.temporal_id == 0 && !picture.nal.kind.is_leading() && !picture.header.non_ref_pic {
            self.last_anchor = removal;
        }
        arrival
    }

    /// Takes the oldest access unit out, with so many bits of one that is `arriving`. The buffer is then at its fullest.
    fn remove(&mut self, arriving: f64, faults: &mut Faults) {
        let Some(stay) = self.stays.pop_front() else { return };
        let fullness = self.fullness + arriving;
        let number = std::mem::replace(&mut faults.number, stay.number);
        faults.require(fullness <= stay.cpb_size + 1.0, "the buffer overflows", || {
            format!("it would hold {fullness:.0} bits of {:.0}", stay.cpb_size)
        });
        faults.number = number;
        self.fullness -= stay.bits;
    }

    fn note_output(&mut self, facts: &AccessUnitFacts, output: f64, faults: &mut Faults) {
        let picture = &facts.picture;
        if picture.starts_sequence {
            self.outputs.clear();
        }
        if facts.timing.is_none() || !picture.header.pic_output {
            return;
        }
        let place = self.outputs.partition_point(|&(poc, _)| poc > picture.poc);
        let before = self.outputs.get(place).filter(|before| before.1 + PRECISION >= output);
        let after = self.outputs[..place].last().filter(|after| output + PRECISION >= after.1);
        if let Some((_, time)) = before.or(after) {
            faults.require(false, "output times do not rise", || {
                let side = if before.is_some() { "before" } else { "after" };
                format!("it is shown at {output:.4} s, and a picture {side} it at {time:.4} s")
            });
        }
        // No picture may be reordered further than this.
        self.outputs.insert(place, (picture.poc, output));
        self.outputs.truncate(MAX_DPB_SIZE.into());
    }
}
