//! The quality that meets an average bitrate (ABR).
//!
//! Even quality costs the fewest bits, so a debt is paid off slowly. But the stream may end at any time, so the debt
//! also has to stay within a share of all bits so far.

use std::ops::RangeInclusive;

use super::curve::{COARSEST, FINEST, RateCurve, solve};
use super::estimates::{CurveSums, TypicalFrame};
use super::passes::FirstPass;
use super::{FIRST_GUESS, Pending, RateControl, RateMode, RateTarget, SizeEstimate};
use crate::encoder::config::target::Vbv;

/// A debt is paid off over half the time that the stream has lasted, within these seconds.
const HORIZON: RangeInclusive<f64> = 5.0..=30.0;

/// How far the bits may stray from the bitrate.
struct Tolerance {
    /// As a share of the stream so far, which counts as at least and at most `seconds` long.
    share: f64,
    seconds: RangeInclusive<f64>,
    /// The seconds over which a debt past the tolerance is paid off.
    urgency: f64,
    /// The least and the most of their share that pictures get while that happens.
    spending: RangeInclusive<f64>,
    /// Steps by which savings may make the quality finer than the one that suits the stream so far.
    most_qp_drop: f32,
    /// The share of what a young stream lacks of `seconds` by which it may stray further.
    early_share: f64,
    /// The share of all bits by which the end aims to miss at most.
    at_end: f64,
}

/// The lookahead sees the end coming, which leaves time to settle most of the debt.
const CAMERA: Tolerance = Tolerance {
    share: 0.03,
    seconds: 10.0..=60.0,
    urgency: 1.5,
    spending: 0.4..=2.5,
    most_qp_drop: f32::INFINITY,
    early_share: 0.0,
    at_end: 0.01,
};
/// Screen content comes in bursts, and its size hardly depends on its quality. Haste would take wild swings.
const SCREEN: Tolerance = Tolerance { urgency: 2.0, early_share: 0.3, at_end: 0.015, ..CAMERA };
const LIVE: Tolerance = Tolerance { share: 0.025, seconds: 4.0..=30.0, ..CAMERA };
/// A live screen rather stays below its bitrate than spends it on a quality that nobody sees.
const LIVE_SCREEN: Tolerance = Tolerance {
    seconds: 10.0..=30.0,
    urgency: 2.0,
    spending: 0.4..=1.3,
    most_qp_drop: 13.0,
    early_share: 0.15,
    ..LIVE
};

/// Seconds beyond which debts and savings are forgotten, so that a long still scene pays for no long burst.
const BOUND: f64 = 30.0;
const LIVE_BOUND: f64 = 3.0;

/// `Tolerance::at_end` for a second pass.
const SECOND_PASS_AT_END: f64 = 0.002;

/// The share by which screen content beyond the lookahead may differ from its first second. Within that, the
/// quality stays as it is.
const SCREEN_DOUBT: f64 = 0.25;

/// Steps by which the quality may jump for each picture that is left. The last few cannot make up for much, and must
/// not be ruined in trying.
const FINAL_LEEWAY: f32 = 1.3;

/// Steps by which it may get finer for a picture that nothing refers to, and more for higher ones. Estimates do not know
/// what it takes to refine a coarser reference.
const FINAL_FALL: f32 = 0.7;

/// Steps by which a slide may be coarser than suits the stream so far. It is shown for long, and a debt can wait.
const SLIDE_LEEWAY: f32 = 6.0;
/// The repeats that make a picture a slide. A change of frame rate leaves fewer.
const SLIDE_REPEATS: usize = 8;

/// A buffer that is ever full loses bits for good. A second pass gives up this share, or it would hoard none at all.
const SPILLAGE: f64 = 0.008;

/// Bits spent over a bitrate, and seconds passed, since it was set.
#[derive(Clone, Copy, Default)]
pub struct Debt {
    bitrate: f64,
    bits: f64,
    pub seconds: f64,
}

impl Debt {
    fn at(self, bitrate: f64) -> Self {
        if bitrate == self.bitrate { self } else { Self { bitrate, ..Self::default() } }
    }
}

/// The next pictures and the bits that they may have.
struct RateWindow {
    curve: RateCurve,
    seconds: f64,
    debt: f64,
    bitrate: f64,
}

impl RateWindow {
    fn quality_for(&self, bits: f64) -> f32 {
        solve(FINEST, |quality| self.curve.at(quality) <= bits)
    }

    /// These `pictures` and typical ones after them, over at least `seconds`.
    fn continued(&self, typical: &TypicalFrame, pictures: usize, seconds: f64) -> Self {
        let mut curve = self.curve.clone();
        let least = 8usize.saturating_sub(pictures) as f64;
        let unseen = ((seconds - self.seconds) / typical.seconds).max(least);
        curve.add(&typical.curve, unseen);
        Self { curve, seconds: self.seconds + unseen * typical.seconds, ..*self }
    }

    /// The quality that leaves no debt.
    fn even(&self) -> f32 {
        self.quality_for(self.seconds * self.bitrate - self.debt)
    }

    /// The nearest to `quality` that leaves a debt or saving within the bits of `tolerance` seconds.
    fn confine(&self, quality: f32, tolerance: f64, spending: &RangeInclusive<f64>) -> f32 {
        let nominal = self.seconds * self.bitrate;
        let slack = tolerance * self.bitrate;
        let finest = self.quality_for((nominal - self.debt + slack).max(spending.start() * nominal));
        let coarsest = self.quality_for((nominal - self.debt - slack).min(spending.end() * nominal));
        quality.max(finest).min(coarsest)
    }
}

/// Whether the first picture is new, and the next ones repeat it.
fn starts_slide(estimates: &[SizeEstimate]) -> bool {
    let [first, later @ ..] = estimates else { return false };
    !first.is_still && !later.is_empty() && later.iter().take(SLIDE_REPEATS).all(|it| it.is_still)
}

impl RateControl {
    fn tolerance(&self, screen: bool) -> Tolerance {
        match (self.low_latency, screen) {
            (true, false) => LIVE,
            (true, true) => LIVE_SCREEN,
            (false, true) => SCREEN,
            (false, false) if self.sees_next_group => CAMERA,
            (false, false) => LIVE,
        }
    }

    pub(super) fn debt_after(&self, debt: Debt, target: RateTarget, bits: f64, estimate: &SizeEstimate) -> Debt {
        let RateMode::Abr(bitrate) = target.mode else { return Debt::default() };
        let bound = match (&self.first_pass, self.low_latency) {
            (Some(_), _) => f64::INFINITY,
            (None, true) => LIVE_BOUND * bitrate,
            (None, false) => BOUND * bitrate,
        };
        let debt = debt.at(bitrate);
        let seconds = estimate.seconds;
        // On a live link, spending what a blank picture has left would be a burst.
        if self.low_latency && estimate.is_blank {
            return Debt { bits: (debt.bits + bits - bitrate * seconds).max(debt.bits.min(0.0)), ..debt };
        }
        let bits = (debt.bits + bits - bitrate * seconds).clamp(-bound, bound);
        Debt { bitrate, bits, seconds: debt.seconds + seconds }
    }

    pub(super) fn meet_bitrate(
        &self,
        estimates: &[SizeEstimate],
        complete: bool,
        bitrate: f64,
        vbv: Option<Vbv>,
    ) -> f32 {
        let debt =
            self.pending.iter().fold(self.debt, |debt, Pending { target, estimate, quality, refinement, .. }| {
                self.debt_after(debt, *target, self.expected(estimate, *quality) + refinement, estimate)
            });
        let debt = debt.at(bitrate);
        let mut curve = self.refinement(estimates);
        estimates.iter().for_each(|estimate| curve.add(&estimate.curve, self.calibration.factor(estimate)));
        let seen = RateWindow { curve, seconds: estimates.iter().map(|it| it.seconds).sum(), debt: debt.bits, bitrate };
        let length = debt.seconds + seen.seconds;
        let tolerance = self.tolerance(estimates[0].screen);
        // Nobody keeps the stream of a first pass, and its sizes tell most if its quality is even.
        let exact = self.records.is_none();
        let continued = |earlier: &CurveSums, seconds: f64| {
            seen.continued(&self.typical(earlier, estimates), estimates.len(), seconds)
        };
        let usual = || RateWindow { debt: 0.0, ..continued(&self.past, *HORIZON.end()) }.even();
        let is_slide = self.first_pass.is_none() && self.settled + self.pending.len() > 0 && starts_slide(estimates);
        let coarsest_allowed = if is_slide { usual() + SLIDE_LEEWAY } else { COARSEST };
        if complete && exact {
            let Some(last) = self.last_quality else { return seen.even() };
            let share = if self.first_pass.is_some() { SECOND_PASS_AT_END } else { tolerance.at_end };
            let leeway = FINAL_LEEWAY * estimates.len() as f32;
            let fall = FINAL_FALL * f32::from(1 + estimates[0].hierarchy_level.pow(2));
            let [finest, coarsest] =
                [1.0, -1.0].map(|side| seen.quality_for((seen.seconds + side * share * length) * bitrate - seen.debt));
            return last.max(finest).min(coarsest).clamp(last - leeway.min(fall), last + leeway).min(coarsest_allowed);
        }
        if let Some(first_pass) = &self.first_pass {
            return self.meet_in_second_pass(first_pass, &seen, estimates, vbv);
        }
        let within = |seconds: f64, range: RangeInclusive<f64>| seconds.clamp(*range.start(), *range.end());
        let horizon = within(length / 2.0, HORIZON);
        let early = (tolerance.seconds.start() - length).max(0.0);
        let steady = if estimates[0].screen {
            let window = continued(&self.past, horizon.max(seen.seconds + early));
            let uncertainty = SCREEN_DOUBT * (window.seconds - seen.seconds) / length.sqrt();
            window.confine(self.last_quality.unwrap_or(FIRST_GUESS), uncertainty, &tolerance.spending)
        } else {
            continued(&self.past, horizon).even()
        };
        let slack = tolerance.share * within(length, tolerance.seconds) + tolerance.early_share * early;
        if !exact {
            return steady;
        }
        continued(&self.recent, tolerance.urgency)
            .confine(steady, slack, &tolerance.spending)
            .max(usual() - tolerance.most_qp_drop)
            .min(coarsest_allowed)
    }

    /// The one quality for all remaining pictures, of which those that the buffer limits take less than they would.
    fn meet_in_second_pass(
        &self,
        first_pass: &FirstPass,
        seen: &RateWindow,
        estimates: &[SizeEstimate],
        vbv: Option<Vbv>,
    ) -> f32 {
        let beyond = first_pass.stretches_from(self.settled + self.pending.len() + estimates.len());
        let stretches = || std::iter::once((&seen.curve, seen.seconds)).chain(beyond.iter());
        let budget = stretches().map(|(_, seconds)| seconds).sum::<f64>() * seen.bitrate - seen.debt;
        let free = solve(FINEST, |quality| stretches().map(|(curve, _)| curve.at(quality)).sum::<f64>() <= budget);
        let Some(vbv) = vbv else { return free };
        let reserve = super::BUFFER_RESERVE * vbv.size;
        let spare = self.expected_buffer().available(vbv, estimates[0].wait) - reserve;
        let spent = |quality: f32| {
            let step = |(total, spare): (f64, f64), (curve, seconds): (&RateCurve, f64)| {
                let allowed = spare + seconds * vbv.rate;
                let bits = curve.at(quality).min(allowed);
                (total + bits, (allowed - bits).min(vbv.size - reserve))
            };
            stretches().fold((0.0, spare), step).0
        };
        let spillage = SPILLAGE * first_pass.seconds * seen.bitrate;
        free.min(solve(FINEST, |quality| spent(quality) <= budget - spillage))
    }
}
