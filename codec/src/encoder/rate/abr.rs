//! The quality that meets an average bitrate (ABR).
//!
//! One of these rules gives it:
//!
//! | When | Rule |
//! | --- | --- |
//! | The lookahead sees the end | [`Forecast::closing_quality`] lands near the bitrate, in small steps |
//! | A second pass | [`RateControl::meet_in_second_pass`] takes one quality for all that remains |
//! | A first pass | [`Forecast::steady_quality`] pays the debt off slowly, since even quality costs the fewest bits |
//! | Otherwise | [`Forecast::bounded_quality`] also keeps the debt small, since the stream may end at any time |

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
/// The same for a slow camera, whose keyframe alone takes the bits of many seconds.
const LIVE_BOUND_PICTURES: f64 = 8.0;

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

/// What the quality of the next picture is chosen from.
struct Forecast<'a> {
    control: &'a RateControl,
    /// The next picture and the rest of the lookahead, one by one and together.
    estimates: &'a [SizeEstimate],
    seen: RateWindow,
    /// The seconds of the stream up to the end of those.
    length: f64,
    tolerance: Tolerance,
}

fn within(seconds: f64, range: &RangeInclusive<f64>) -> f64 {
    seconds.clamp(*range.start(), *range.end())
}

impl Forecast<'_> {
    /// The lookahead, and pictures like it and the `earlier` ones after it, over at least `seconds`.
    fn window(&self, earlier: &CurveSums, seconds: f64) -> RateWindow {
        self.seen.continued(&self.control.typical(earlier, self.estimates), self.estimates.len(), seconds)
    }

    /// The seconds by which the stream is shorter than the tolerance takes it to be.
    fn youth(&self) -> f64 {
        (self.tolerance.seconds.start() - self.length).max(0.0)
    }

    /// The quality that suits the stream so far, whatever its debt.
    fn usual_quality(&self) -> f32 {
        RateWindow { debt: 0.0, ..self.window(&self.control.past, *HORIZON.end()) }.even()
    }

    /// See [`SLIDE_LEEWAY`].
    fn coarsest_quality(&self) -> f32 {
        let control = self.control;
        let has_history = control.first_pass.is_none() && control.settled + control.pending.len() > 0;
        if has_history && starts_slide(self.estimates) { self.usual_quality() + SLIDE_LEEWAY } else { COARSEST }
    }

    /// Pays the debt off over the [`HORIZON`]. Screen content keeps its last quality while that may do so too.
    fn steady_quality(&self) -> f32 {
        let past = &self.control.past;
        let horizon = within(self.length / 2.0, &HORIZON);
        if !self.estimates[0].screen {
            return self.window(past, horizon).even();
        }
        let window = self.window(past, horizon.max(self.seen.seconds + self.youth()));
        let uncertainty = SCREEN_DOUBT * (window.seconds - self.seen.seconds) / self.length.sqrt();
        window.confine(self.control.last_quality.unwrap_or(FIRST_GUESS), uncertainty, &self.tolerance.spending)
    }

    /// The nearest to the steady quality that soon has the debt within the tolerance.
    fn bounded_quality(&self) -> f32 {
        let tolerance = &self.tolerance;
        let slack = tolerance.share * within(self.length, &tolerance.seconds) + tolerance.early_share * self.youth();
        self.window(&self.control.recent, tolerance.urgency)
            .confine(self.steady_quality(), slack, &tolerance.spending)
            .max(self.usual_quality() - tolerance.most_qp_drop)
            .min(self.coarsest_quality())
    }

    /// The nearest to the last quality with which the stream ends near its bitrate, as far as one step may go.
    fn closing_quality(&self) -> f32 {
        let seen = &self.seen;
        let Some(last) = self.control.last_quality else { return seen.even() };
        let miss = if self.control.first_pass.is_some() { SECOND_PASS_AT_END } else { self.tolerance.at_end };
        let missing_by = |share: f64| seen.quality_for((seen.seconds + share * self.length) * seen.bitrate - seen.debt);
        let most_rise = FINAL_LEEWAY * self.estimates.len() as f32;
        let most_fall = most_rise.min(FINAL_FALL * f32::from(1 + self.estimates[0].hierarchy_level.pow(2)));
        let on_target = last.max(missing_by(miss)).min(missing_by(-miss));
        on_target.clamp(last - most_fall, last + most_rise).min(self.coarsest_quality())
    }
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
            (None, true) => LIVE_BOUND.max(LIVE_BOUND_PICTURES * self.past.pace()) * bitrate,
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

    /// The debt after the pending pictures.
    pub(super) fn expected_debt(&self) -> Debt {
        self.pending.iter().fold(self.debt, |debt, Pending { target, estimate, quality, refinement, .. }| {
            self.debt_after(debt, *target, self.expected(estimate, *quality) + refinement, estimate)
        })
    }

    pub(super) fn meet_bitrate(
        &self,
        estimates: &[SizeEstimate],
        complete: bool,
        bitrate: f64,
        vbv: Option<Vbv>,
    ) -> f32 {
        let debt = self.expected_debt().at(bitrate);
        let mut curve = self.refinement(estimates);
        estimates.iter().for_each(|estimate| curve.add(&estimate.curve, self.calibration.factor(estimate)));
        let seen = RateWindow { curve, seconds: estimates.iter().map(|it| it.seconds).sum(), debt: debt.bits, bitrate };
        let tolerance = self.tolerance(estimates[0].screen);
        let forecast = Forecast { control: self, estimates, length: debt.seconds + seen.seconds, seen, tolerance };
        // Nobody keeps the stream of a first pass, and its sizes tell most if its quality is even.
        let is_first_pass = self.records.is_some();
        match &self.first_pass {
            _ if is_first_pass => forecast.steady_quality(),
            _ if complete => forecast.closing_quality(),
            Some(first_pass) => self.meet_in_second_pass(first_pass, &forecast.seen, estimates, vbv),
            None => forecast.bounded_quality(),
        }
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
