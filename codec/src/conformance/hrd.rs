//! The coded picture buffer of the hypothetical reference decoder (H.266 C.2 and C.4), for whole access units.

use super::{AccessUnitFacts, Faults};
use crate::syntax::{BufferingPeriod, DELAY_CLOCK, HrdSchedule, InitialDelay};

/// Seconds by which sums of times may be off.
const PRECISION: f64 = 1e-7;

/// An access unit's stay in the buffer, in seconds.
struct CpbStay {
    number: u64,
    arrival: std::ops::Range<f64>,
    removal: f64,
    bits: f64,
    cpb_size: f64,
}

/// One schedule's buffer.
#[derive(Default)]
struct Cpb {
    stays: Vec<CpbStay>,
    initial: InitialDelay,
    /// The removal times of the period's first access unit, and of the last that cannot be discarded.
    period_start: f64,
    last_anchor: f64,
    /// The order count and output time of the sequence's pictures.
    outputs: Vec<(i32, f64, u64)>,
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
            let before = buffer.stays.last().map(|stay| stay.removal);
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
            buffer.deliver(facts, kind, schedule, removal, faults);
            let end = buffer.stays.last().map_or(0.0, |stay| stay.arrival.end);
            faults.require(timing.low_delay || end <= removal + PRECISION, "the buffer underflows", || {
                format!("its last bit comes {:.2} ms late", 1e3 * (end - removal))
            });
            buffer.note_output(facts, removal, tick, faults);
            interval = interval.or(before.map(|before| removal - before));
        }
        interval
    }

    /// Makes the checks that need later access units.
    pub fn finish(mut self) -> Self {
        for buffer in &mut self.buffers {
            buffer.check_outputs(&mut self.faults);
            buffer.check_overflow(&mut self.faults);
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
        let Some(last) = self.stays.last() else { return Some(initial) };
        if facts.period.is_some_and(|period| period.concatenation) {
            let earliest = last.removal + ((initial + last.arrival.end - last.removal) / tick).ceil() * tick;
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
        let waited = self.stays.last().map_or(delay, |last| (removal - last.arrival.end) * DELAY_CLOCK);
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

    /// The arrival times (C.2.2).
    fn deliver(&mut self, facts: &AccessUnitFacts, kind: usize, schedule: HrdSchedule, removal: f64, faults: &Faults) {
        let offset = if facts.period.is_some() { 0.0 } else { f64::from(self.initial.offset) };
        let earliest =
            if schedule.cbr { 0.0 } else { removal - (f64::from(self.initial.delay) + offset) / DELAY_CLOCK };
        let start = self.stays.last().map_or(0.0, |last| last.arrival.end.max(earliest));
        let bits = facts.bits[kind];
        let arrival = start..start + bits / schedule.bit_rate as f64;
        self.stays.push(CpbStay { number: faults.number, arrival, removal, bits, cpb_size: schedule.cpb_size as f64 });
        let picture = &facts.picture;
        if picture.nal.temporal_id == 0 && !picture.nal.kind.is_leading() && !picture.header.non_ref_pic {
            self.last_anchor = removal;
        }
    }

    fn note_output(&mut self, facts: &AccessUnitFacts, removal: f64, tick: f64, faults: &mut Faults) {
        if facts.picture.starts_sequence {
            self.check_outputs(faults);
        }
        if let Some(timing) = facts.timing.filter(|_| facts.picture.header.pic_output) {
            self.outputs.push((facts.picture.poc, removal + f64::from(timing.output_delay) * tick, faults.number));
        }
    }

    fn check_outputs(&mut self, faults: &mut Faults) {
        let mut outputs = std::mem::take(&mut self.outputs);
        let number = faults.number;
        outputs.sort_by_key(|output| output.0);
        for pair in outputs.windows(2) {
            faults.number = pair[1].2;
            faults.require(pair[0].1 + PRECISION < pair[1].1, "output times do not rise", || {
                format!("it is shown at {:.4} s, and the picture before it at {:.4} s", pair[1].1, pair[0].1)
            });
        }
        faults.number = number;
    }

    /// The buffer is fullest just before a removal.
    fn check_overflow(&self, faults: &mut Faults) {
        let mut arriving = self.stays.iter().peekable();
        let mut fullness = 0.0;
        for stay in &self.stays {
            while let Some(whole) = arriving.next_if(|next| next.arrival.end <= stay.removal) {
                fullness += whole.bits;
            }
            let part = arriving.peek().map_or(0.0, |CpbStay { arrival, bits, .. }| {
                bits * ((stay.removal - arrival.start) / (arrival.end - arrival.start)).max(0.0)
            });
            faults.number = stay.number;
            faults.require(fullness + part <= stay.cpb_size + 1.0, "the buffer overflows", || {
                format!("it would hold {:.0} bits of {:.0}", fullness + part, stay.cpb_size)
            });
            fullness -= stay.bits;
        }
    }
}
