//! Rate control: one quality for each picture, to which the lookahead's offsets are added.
//!
//! A choice rests on the sizes of all pictures but the last few (see [`lag`]), whether or not those are finished,
//! so it does not depend on threads.
//! A live picture is told what the buffer has room for, and keeps to that as it is coded. Any that would underflow the
//! buffer is refused, and coded again with those after it.
//! A constant quality rests on no size at all until the stream nears its level, so any number of pictures may be in flight.

mod abr;
mod curve;
mod estimates;
mod lag;
mod passes;
mod refinement;
#[cfg(test)]
mod tests;
mod top_off;
mod vbv;

use std::collections::VecDeque;

use abr::Debt;
pub use curve::RateCurve;
use curve::{COARSEST, FINEST, solve};
use estimates::{Calibration, CurveSums, TypicalFrame};
pub use estimates::{PatternCount, SizeEstimate};
use lag::{StreamPlace, Uncertainty};
use passes::{FirstPass, FirstPassFrame};
use refinement::StandingQp;
pub use top_off::{DueTopOff, TopOff};
pub use vbv::LevelWatch;
use vbv::{VbvBuffer, largest_picture};

use super::config::settings::Settings;
use super::config::target::{RateMode, RateTarget, Vbv};
use super::math::exp2;
use crate::syntax::LevelLimits;
use crate::{EncoderOptions, Error, Format, Result};

/// How far above the quality of a top-off a picture is coded that must do without it.
const TOP_OFF_MARGIN: f32 = 0.25;
/// A picture that is coded again aims at this share of what the VBV buffer has room for.
const RETRY_SHARE: f64 = 0.75;
/// The steps of quality that halve any picture which is worth halving, however flat its estimate is.
const LONGEST_HALVING: f32 = 16.0;
/// The most pictures for which the VBV buffer is followed ahead.
const MOST_SIMULATED: f64 = 300.0;

/// Seconds over which the pictures of the whole stream, and those of the current scene, are forgotten.
const MEMORY: [f64; 2] = [30.0, 1.0];

/// The quality that a bitrate is taken to allow, before anything is known.
const FIRST_GUESS: f32 = 32.0;

/// The share by which the estimate of the first picture may be wrong before the picture is coded again.
const PROBE_TOLERANCE: f64 = 0.3;

/// A live stream has no time for that, so its first picture is held to so many times its estimate, or its share of the
/// bitrate. The parameter sets count too, so that limit is never lower than these bits.
const LIVE_PROBE_LIMIT: f64 = 1.5;
const LEAST_PROBE_BITS: f64 = 8000.0;

/// The share of the way to a finer quality that a live stream goes with each picture.
const LIVE_FALL: f32 = 0.25;

/// How much finer screen content may get before sizes confirm the estimates. A photograph in it grows much faster than
/// text does.
const SCREEN_FALL: f32 = 8.0;

/// The share of what the buffer holds that a picture is planned to take at most.
const BUFFER_SHARE: f64 = 0.7;

/// The share of the buffer that plans leave filled at their end.
const BUFFER_RESERVE: f64 = 0.6;

/// The next picture to code and those that the lookahead has seen after it.
pub struct RateLookahead<'a> {
    pub target: RateTarget,
    pub estimates: Vec<&'a SizeEstimate>,
    /// For the first of them.
    pub top_off: Option<DueTopOff>,
    /// The stream ends with them.
    pub complete: bool,
    /// The caller's choice for the first of them.
    pub forced_quality: Option<f32>,
}

/// What a picture is expected to take, and what it may take.
pub struct Allowance {
    pub quality: f32,
    pub curve: RateCurve,
    /// Infinite unless the sizes of all earlier pictures are known.
    pub most_bits: f64,
}

impl Allowance {
    /// The steps from its quality to the coarsest.
    pub fn headroom(&self) -> f32 {
        COARSEST - self.quality
    }

    /// The share of its bits that it keeps if it is coded so many steps more coarsely.
    pub fn share(&self, steps: u8) -> f32 {
        let share = (self.curve.at(self.quality + f32::from(steps)) / self.curve.at(self.quality)) as f32;
        share.min(exp2(-f32::from(steps) / LONGEST_HALVING))
    }
}

/// What a picture has taken.
#[derive(Clone, Copy, Default)]
pub struct CodedSize {
    pub bits: u64,
    /// The mean steps by which its CTUs were coded more coarsely than was chosen.
    pub correction: f32,
    /// The caller allows no coarser quality.
    pub is_coarsest: bool,
}

/// A picture whose size has had no effect on choices yet.
struct Pending {
    target: RateTarget,
    estimate: SizeEstimate,
    quality: f32,
    /// The bits that it is expected to take beyond its estimate, for being finer than its references.
    refinement: f64,
    uncertainty: Uncertainty,
    bits: Option<f64>,
    /// The caller chose its quality, so coding it again would change nothing.
    is_forced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VbvVerdict {
    Fits,
    /// It does not fit the buffer, and no quality is coarser.
    Underflows,
    /// It fits, but from now on sizes matter. Every picture that was started after it must be coded again.
    NearsLevel,
    /// It must be coded again, and so must every picture that was started after it.
    Refused,
    /// It is left out, and the buffer fills meanwhile.
    Dropped,
}

pub struct RateControl {
    follows_timestamps: bool,
    has_variable_rate: bool,
    pub keyint: u32,
    in_flight: usize,
    low_latency: bool,
    drops_frames: bool,
    sees_next_group: bool,
    /// Estimates choose the tiles, so they must not depend on when sizes come, even at a constant quality.
    limits_slices: bool,
    /// The first picture that is not blank is yet to show how wrong estimates are for this video and these settings.
    probing: bool,
    format: Format,
    pending: VecDeque<Pending>,
    /// The buffer after every accepted picture.
    exact: VbvBuffer,
    limits: Option<LevelLimits>,
    pub level: LevelWatch,
    is_near_level: bool,
    /// The stream leaves the buffer as full as it found it, so that another can follow.
    refills: bool,
    /// The finest quality for the next picture, after it was refused.
    floor: f32,
    /// That of the last picture that was started.
    last_quality: Option<f32>,

    // After the pictures that are no longer pending.
    settled: usize,
    settled_quality: Option<f32>,
    buffer: VbvBuffer,
    debt: Debt,
    standing: StandingQp,
    calibration: Calibration,
    past: CurveSums,
    recent: CurveSums,

    /// What this pass records, if it is the first.
    records: Option<Vec<FirstPassFrame>>,
    /// What the first pass recorded, if this is the second.
    first_pass: Option<FirstPass>,
}

impl RateControl {
    pub fn new(settings: &Settings, options: &EncoderOptions) -> Result<Self> {
        let first_pass = match (options.pass, &options.statistics) {
            (Some(2), Some(text)) => Some(FirstPass::new(passes::read(settings.input, text)?, settings.seconds(None))),
            (Some(2), None) => return Err(Error::InvalidOption("pass 2 needs the statistics of pass 1".into())),
            (_, Some(_)) => return Err(Error::InvalidOption("statistics are given, but pass is not 2".into())),
            _ => None,
        };
        let mut calibration = Calibration::default();
        calibration.measured = first_pass.is_some();
        Ok(Self {
            follows_timestamps: settings.timescale.is_some(),
            has_variable_rate: settings.has_variable_rate,
            keyint: settings.keyint,
            in_flight: settings.rate_lag + 1,
            low_latency: settings.low_latency,
            drops_frames: settings.drops_frames,
            sees_next_group: settings.delay.sees_next_group,
            limits_slices: settings.slice_limit.is_some(),
            probing: options.bitrate.is_some() && first_pass.is_none(),
            format: settings.input,
            pending: VecDeque::new(),
            exact: VbvBuffer::default(),
            limits: settings.level.limits,
            level: LevelWatch::default(),
            is_near_level: false,
            refills: settings.hrd.is_some(),
            floor: FINEST,
            last_quality: None,
            settled: 0,
            settled_quality: None,
            buffer: VbvBuffer::default(),
            debt: Debt::default(),
            standing: StandingQp::default(),
            calibration,
            past: CurveSums::EMPTY,
            recent: CurveSums::EMPTY,
            records: (options.pass == Some(1)).then(Vec::new),
            first_pass,
        })
    }

    pub fn statistics(&self) -> Option<String> {
        self.records.as_ref().map(|records| passes::write(self.format, records))
    }

    /// The number of pictures in the first pass, if this is the second.
    pub fn expected_pictures(&self) -> Option<u64> {
        self.first_pass.as_ref().map(|pass| pass.records.len() as u64)
    }

    /// A quality near the one that the next picture will get.
    pub fn guess(&self, target: RateTarget) -> f32 {
        match target.mode {
            RateMode::Cqp(qp) => qp as f32,
            RateMode::Crf(quality) => quality,
            RateMode::Abr(_) => self.last_quality.unwrap_or(FIRST_GUESS),
        }
    }

    /// The quality for the first picture of `lookahead`. Fewer than `capacity` pictures may be unfinished.
    pub fn choose(&mut self, lookahead: &RateLookahead<'_>) -> f32 {
        self.settle(self.lag());
        let mut estimates = self.estimates(lookahead);
        let quality = self.choose_for(lookahead, &estimates);
        let Some(top_off) = lookahead.top_off.filter(|top_off| quality <= top_off.quality) else { return quality };
        estimates[0].add_top_off(top_off.share);
        let quality = self.choose_for(lookahead, &estimates);
        // One that cannot be afforded is put off.
        quality.min(top_off.quality + TOP_OFF_MARGIN)
    }

    fn choose_for(&self, lookahead: &RateLookahead<'_>, estimates: &[SizeEstimate]) -> f32 {
        let wanted = match lookahead.target.mode {
            // Its size tells nothing of the quality that the next picture can have.
            RateMode::Abr(_) if estimates.iter().all(|it| it.is_blank) => self.guess(lookahead.target),
            RateMode::Abr(bitrate) => {
                let wanted = self.meet_bitrate(estimates, lookahead.complete, bitrate, lookahead.target.buffer);
                let known = self.settled_quality.filter(|_| estimates[0].screen);
                let paced = known.map_or(wanted, |known| wanted.max(known - SCREEN_FALL));
                // Estimates do not know what it takes to refine a coarser reference.
                let last = self.last_quality.filter(|_| self.low_latency && !estimates[0].is_keyframe());
                let paced = last.map_or(paced, |last| paced.max(last - (LIVE_FALL * (last - paced)).max(1.0)));
                // A still screen risks nothing but the top-off, whose size is estimated. So that need not wait.
                let top_off =
                    lookahead.top_off.filter(|_| self.low_latency && lookahead.estimates[0].is_still_screen());
                top_off.map_or(paced, |top_off| paced.min(wanted.max(top_off.quality - TOP_OFF_MARGIN)))
            }
            _ => self.guess(lookahead.target),
        };
        let vbv = if self.is_near_level { lookahead.target.vbv() } else { lookahead.target.buffer };
        let Some(vbv) = vbv else { return wanted.max(self.floor) };
        let typical = self.typical(&self.recent, estimates);
        solve(wanted.max(self.floor), |quality| self.is_safe(estimates, &typical, lookahead.complete, vbv, quality))
    }

    fn lag(&self) -> usize {
        lag::lag(self.pending.iter().rev().take(self.in_flight - 1).map(|picture| &picture.uncertainty))
    }

    /// The most pictures that may be unfinished once one with this target has started.
    pub fn capacity(&self, target: RateTarget) -> usize {
        let mut targets = self.pending.iter().map(|picture| picture.target).chain([target]);
        if self.probing {
            1
        } else if !self.is_near_level && !self.limits_slices && !targets.any(RateTarget::limits_bits) {
            usize::MAX
        } else {
            self.lag() + 1
        }
    }

    /// Chooses, and counts the picture as in flight.
    pub fn start(&mut self, lookahead: &RateLookahead<'_>) -> Allowance {
        let chosen = self.choose(lookahead);
        let quality = lookahead.forced_quality.unwrap_or(chosen);
        let mut estimate = self.estimates(lookahead).swap_remove(0);
        if let Some(top_off) = lookahead.top_off.filter(|top_off| quality <= top_off.quality) {
            estimate.add_top_off(top_off.share);
        }
        let is_lowered = matches!(lookahead.target.mode, RateMode::Crf(wanted) if chosen > wanted + 0.5);
        self.level.has_lowered_quality |= is_lowered && lookahead.target.buffer.is_none();
        (self.floor, self.last_quality) = (FINEST, Some(chosen));
        let is_forced = lookahead.forced_quality.is_some();
        let mut curve = self.refinement(std::slice::from_ref(&estimate));
        let refinement = curve.at(quality);
        curve.add(&estimate.curve, self.calibration.factor(&estimate));
        let most_bits = match self.low_latency && !is_forced {
            true => self.live_limit(lookahead.target, &estimate, curve.at(quality)),
            false => f64::INFINITY,
        };
        let bits = self.expected(&estimate, quality) + refinement;
        let uncertainty = Uncertainty::new(lookahead.target, &estimate, bits, &self.place(lookahead));
        let target = lookahead.target;
        self.pending.push_back(Pending { target, estimate, quality, refinement, uncertainty, bits: None, is_forced });
        Allowance { quality, curve, most_bits }
    }

    /// Of the first picture of `lookahead`.
    fn place(&self, lookahead: &RateLookahead<'_>) -> StreamPlace {
        let (first, later) = (lookahead.estimates[0], &lookahead.estimates[1..]);
        StreamPlace {
            seconds: self.expected_debt().seconds + first.seconds,
            seconds_left: lookahead.complete.then(|| later.iter().map(|it| it.seconds).sum()),
            has_variable_rate: self.has_variable_rate,
            is_calibrated: self.calibration.knows(first),
        }
    }

    /// The most bits that the buffer and the level allow the oldest unfinished picture.
    fn room(&self, target: RateTarget, estimate: &SizeEstimate) -> f64 {
        let available = target.vbv().map_or(f64::INFINITY, |vbv| self.exact.available(vbv, estimate.wait));
        let largest = |level| largest_picture(level, estimate.is_keyframe(), estimate.wait);
        target.level.map_or(available, |level| available.min(largest(level)))
    }

    /// The bits that the next picture of a live stream is held to, if it is `expected` to take so many.
    fn live_limit(&self, target: RateTarget, estimate: &SizeEstimate, expected: f64) -> f64 {
        let room = if target.buffer.is_some() { self.room(target, estimate) } else { f64::INFINITY };
        let earned = if let RateMode::Abr(bitrate) = target.mode { bitrate * estimate.seconds } else { 0.0 };
        let probe_limit = (LIVE_PROBE_LIMIT * expected.max(earned)).max(LEAST_PROBE_BITS);
        if self.probing && !estimate.is_blank { room.min(probe_limit) } else { room }
    }

    /// Forgets the unfinished pictures, which will start again.
    pub fn recall(&mut self) {
        self.pending.retain(|picture| picture.bits.is_some());
        self.settle(0);
        self.last_quality = self.settled_quality;
    }

    /// The same where the oldest of them was too large in part, and so must not come back finer.
    pub fn refuse(&mut self) {
        self.floor = self.pending.iter().find(|picture| picture.bits.is_none()).map_or(FINEST, |it| it.quality);
        self.recall();
    }

    /// Takes the size of the oldest unfinished picture, which has this `index` in the input.
    pub fn finish(&mut self, index: u64, CodedSize { bits, correction, is_coarsest }: CodedSize) -> VbvVerdict {
        let Some(position) = self.pending.iter().position(|picture| picture.bits.is_none()) else {
            return VbvVerdict::Fits;
        };
        let chosen = self.pending[position].quality;
        self.pending[position].quality = (chosen + correction).min(COARSEST);
        if self.low_latency {
            self.last_quality = self.last_quality.map(|last| (last + correction).min(COARSEST));
        }
        let Pending { target, ref estimate, quality, is_forced, .. } = self.pending[position];
        let size = bits as f64;
        let halving = estimate.curve.halving(quality);
        let &SizeEstimate { seconds, wait, .. } = estimate;
        let surprise = (self.expected(estimate, quality) / size - 1.0).abs();
        let probed = !estimate.is_blank && std::mem::take(&mut self.probing);
        if probed && !self.low_latency && surprise > PROBE_TOLERANCE {
            self.calibration.learn(estimate, quality, size);
            self.last_quality = self.settled_quality;
            self.pending.truncate(position);
            return VbvVerdict::Refused;
        }
        let available = target.vbv().map_or(f64::INFINITY, |vbv| self.exact.available(vbv, wait));
        let most = self.room(target, estimate);
        // Waiting cannot help a picture that a full buffer has no room for.
        let can_wait = self.settled > 0 && target.buffer.is_some_and(|vbv| available < vbv.size);
        if size > available && self.drops_frames && can_wait {
            self.pending.truncate(position);
            return VbvVerdict::Dropped;
        }
        if size > most && chosen < COARSEST && !is_forced && !is_coarsest {
            let estimate = estimate.clone();
            let curve = RateCurve::through(size, quality, halving.min(8.0));
            self.floor = solve((quality + 1.0).min(COARSEST), |quality| curve.at(quality) <= RETRY_SHARE * most);
            self.pending.truncate(position);
            self.last_quality = Some(quality);
            self.settle(0);
            self.calibration.learn(&estimate, quality, size);
            return VbvVerdict::Refused;
        }
        self.exact.pass(target.vbv(), size, wait);
        self.limits.into_iter().for_each(|limits| self.level.pass(limits, index, size, wait));
        self.pending[position].bits = Some(size);
        if let Some(records) = &mut self.records {
            records.push(FirstPassFrame {
                index,
                bits,
                quality,
                halving,
                seconds: self.follows_timestamps.then_some(seconds),
            });
        }
        if probed {
            self.settle(0);
        }
        if !target.limits_bits() && !self.is_near_level && self.exact.is_low(target) {
            self.pending.truncate(position + 1);
            self.settle(0);
            (self.is_near_level, self.last_quality) = (true, Some(quality));
            return VbvVerdict::NearsLevel;
        }
        if size > available && target.buffer.is_some() { VbvVerdict::Underflows } else { VbvVerdict::Fits }
    }

    /// The bits in the buffer when the oldest unfinished picture leaves it, `seconds` after the last.
    pub fn fullness(&self, vbv: Vbv, seconds: f64) -> f64 {
        self.exact.available(vbv, seconds)
    }

    /// Has `fill` add filler to the last finished picture, so that nothing spills in the next `seconds`. It is given the
    /// least bits, and returns those that it took. They are no debt: what the pictures leave unused stays saved.
    pub fn fill(&mut self, vbv: Vbv, seconds: f64, fill: impl FnOnce(f64) -> f64) {
        self.exact.pass(Some(vbv), fill(self.exact.overflow(vbv, seconds)), 0.0);
    }

    /// Learns from all finished pictures but the last `unsettled`.
    fn settle(&mut self, unsettled: usize) {
        while self.pending.len() > unsettled
            && let Some(bits) = self.pending[0].bits
            && let Some(Pending { target, estimate, quality, refinement, .. }) = self.pending.pop_front()
        {
            self.buffer.pass(target.vbv(), bits, estimate.wait);
            self.is_near_level |= self.buffer.is_low(target);
            self.debt = self.debt_after(self.debt, target, bits, &estimate);
            self.standing = self.standing.after(&estimate, quality);
            // A refinement is paid once, so later pictures must not be expected to repeat it.
            let expected = self.expected(&estimate, quality);
            let bits = if estimate.is_still { expected } else { bits * (expected / (expected + refinement)) };
            self.calibration.learn(&estimate, quality, bits);
            for (mix, seconds) in [&mut self.past, &mut self.recent].into_iter().zip(MEMORY) {
                mix.fade(1.0 - (estimate.seconds / seconds).min(1.0 / 16.0));
                mix.add(&estimate, bits / estimate.curve.at(quality));
            }
            (self.settled, self.settled_quality) = (self.settled + 1, Some(quality));
        }
    }

    /// The lookahead's estimates, or in a second pass what the same pictures took in the first.
    fn estimates(&self, lookahead: &RateLookahead<'_>) -> Vec<SizeEstimate> {
        let records = self.first_pass.as_ref().and_then(|pass| pass.records.get(self.settled + self.pending.len()..));
        let estimate = |(number, &estimate): (usize, &&SizeEstimate)| match records.and_then(|rest| rest.get(number)) {
            Some(record) => SizeEstimate { curve: record.curve(), inheritance: None, ..*estimate },
            None => estimate.clone(),
        };
        lookahead.estimates.iter().enumerate().map(estimate).collect()
    }

    fn expected(&self, estimate: &SizeEstimate, quality: f32) -> f64 {
        estimate.curve.at(quality) * self.calibration.factor(estimate)
    }

    /// What the next pictures add to their estimates where they are finer than those before.
    fn refinement(&self, estimates: &[SizeEstimate]) -> RateCurve {
        let standing = self.pending.iter().fold(self.standing, |qp, it| qp.after(&it.estimate, it.quality));
        standing.refinement(estimates).scaled(self.calibration.keyframe_factor())
    }

    /// The mean picture beyond the lookahead, if that is like those in it and in `earlier`.
    fn typical(&self, earlier: &CurveSums, estimates: &[SizeEstimate]) -> TypicalFrame {
        let mut mix = earlier.clone();
        for estimate in self.pending.iter().map(|picture| &picture.estimate).chain(estimates) {
            mix.add(estimate, self.calibration.factor(estimate));
        }
        mix.typical(self.keyint)
    }

    /// The buffer after the pending pictures.
    fn expected_buffer(&self) -> VbvBuffer {
        let mut buffer = self.buffer;
        for picture in &self.pending {
            buffer.pass(picture.target.vbv(), self.expected(&picture.estimate, picture.quality), picture.estimate.wait);
        }
        buffer
    }

    /// Whether the buffer keeps a reserve if this and the following pictures all have `quality`.
    fn is_safe(
        &self,
        estimates: &[SizeEstimate],
        typical: &TypicalFrame,
        complete: bool,
        vbv: Vbv,
        quality: f32,
    ) -> bool {
        let mut buffer = self.expected_buffer();
        let pictures = (vbv.size / vbv.rate / typical.seconds + 1e-6).clamp(2.0, MOST_SIMULATED) as usize;
        let beyond = if complete { 0 } else { pictures.saturating_sub(estimates.len()) };
        let seen = estimates.iter().map(|estimate| (self.expected(estimate, quality), estimate.wait));
        let unseen = std::iter::repeat_n((typical.curve.at(quality), typical.seconds), beyond);
        for (number, (bits, seconds)) in seen.chain(unseen).enumerate() {
            let available = buffer.available(vbv, seconds);
            // Once the buffer is full again, what came before no longer matters.
            if number > 0 && available >= vbv.size {
                return true;
            }
            if bits > BUFFER_SHARE * available {
                return false;
            }
            buffer.pass(Some(vbv), bits, seconds);
        }
        let reserve = match complete {
            true if self.refills => VbvBuffer::initial(vbv),
            true => 0.0,
            false => BUFFER_RESERVE * vbv.size,
        };
        buffer.available(vbv, typical.seconds) >= reserve
    }
}
