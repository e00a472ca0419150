//! Estimates of picture sizes, corrected by the pictures that have been coded.
//!
//! Actual and estimated bits are summed for each hierarchy level, and their ratio scales the next estimates. Running
//! means stand in for the pictures beyond the lookahead.

use super::curve::RateCurve;
use super::refinement::Inheritance;

use crate::encoder::plan::KEYFRAME_LEVEL;

/// What is left of the errors of all pictures with each new one.
const OVERALL_FADING: f64 = 0.98;
/// The pictures that the error of all kinds counts for, beside those of one kind.
const OVERALL_WEIGHT: f64 = 0.3;

/// One for each hierarchy level of camera video, then the inter pictures and the keyframes of screen content.
const KINDS: usize = KEYFRAME_LEVEL as usize + 3;

/// The usual ratio of a picture's size to its curve, by kind. It is only the guess to start from.
const USUAL: [f64; KINDS] = [0.16, 0.23, 0.3, 0.35, 0.42, 0.45, 0.45, 0.3, 0.3];

/// How much of what a kind's pictures have taught is left after the next of them.
const FADING: [f64; KINDS] = [0.95, 0.9, 0.85, 0.8, 0.7, 0.7, 0.7, 0.97, 0.7];

/// What a new pattern of screen content costs at this quality, and what a picture without any costs.
const PATTERN_BITS: f64 = 2.6;
const PATTERN_QUALITY: f32 = 27.0;
const STILL_BITS: f64 = 150.0;
/// The steps of quality that halve the cost of a pattern.
const PATTERN_HALVING: f32 = 26.0;

/// Camera video is still if motion leaves less than this share of its intra cost.
const STILL_SHARE: f64 = 0.002;
/// Above this share, later pictures renew so much that the calibration covers what they refine.
const NEARLY_STILL_SHARE: f64 = 0.05;

/// What an inter picture costs beside a keyframe, until one has been seen.
const INTER_SHARE: f64 = 0.08;

/// Longer pauses between pictures say nothing more about the pace of those to come, unless they are the rule.
const LONGEST_PACE: f64 = 1.0;
/// A pause counts for so many times the usual one at most.
const PACE_GROWTH: f64 = 4.0;

/// The distinct runs of samples in a picture of screen content, by whether the picture before has them too.
#[derive(Clone, Copy)]
pub struct PatternCount {
    pub new: u32,
    pub known: u32,
}

/// The lookahead's view of a picture's size.
#[derive(Clone, Debug)]
pub struct SizeEstimate {
    pub(super) hierarchy_level: u8,
    pub(super) screen: bool,
    /// It takes hardly any bits at any quality.
    pub is_blank: bool,
    /// It repeats its references, so its size is that of its headers, and says nothing of other pictures.
    pub(super) is_still: bool,
    pub(super) curve: RateCurve,
    /// For camera video with a bitrate and a lookahead, in one pass.
    pub(super) inheritance: Option<Inheritance>,
    /// What it would add, at `PATTERN_QUALITY`, to code again all that has not changed.
    pub(super) top_off_bits: f64,
    /// The share of the stream's length that falls to this place in the coding order.
    pub seconds: f64,
    /// Seconds from the decoding time of the picture before, which lags behind.
    pub wait: f64,
}

impl SizeEstimate {
    /// `curve` comes from [`RateCurve::of_blocks`].
    pub fn of_camera(hierarchy_level: u8, curve: &RateCurve) -> Self {
        Self {
            hierarchy_level,
            screen: false,
            is_blank: false,
            is_still: false,
            curve: curve.as_camera(),
            inheritance: None,
            top_off_bits: 0.0,
            seconds: 0.0,
            wait: 0.0,
        }
    }

    /// Few new patterns are cheap whatever their residual, and so is a video, whose patterns are all new.
    /// `renewed` is the share of the picture that may not be copied.
    pub fn of_screen(hierarchy_level: u8, curve: &RateCurve, patterns: Option<PatternCount>, renewed: f64) -> Self {
        let mut estimate = Self {
            hierarchy_level,
            screen: true,
            is_blank: false,
            is_still: false,
            curve: curve.as_screen(),
            inheritance: None,
            top_off_bits: 0.0,
            seconds: 0.0,
            wait: 0.0,
        };
        if let Some(PatternCount { new, known }) = patterns {
            let usual = USUAL[estimate.kind()];
            let coded = f64::from(new) + renewed * f64::from(known);
            let share = PATTERN_BITS * coded / (usual * estimate.curve.at(PATTERN_QUALITY));
            estimate.curve = estimate.curve.scaled(share.min(1.0));
            estimate.curve.add(&RateCurve::flat(STILL_BITS), 1.0 / usual);
            estimate.top_off_bits = PATTERN_BITS * f64::from(known);
        }
        estimate
    }

    /// `changed` is the picture's cost over its intra cost, and `intra` gives [`RateCurve::of_blocks`] of the latter.
    /// See [`Inheritance`] for the others.
    pub fn inherit(&mut self, changed: f64, offset: f32, is_key: bool, intra: impl FnOnce() -> RateCurve) {
        let is_nearly_still = changed < NEARLY_STILL_SHARE && !self.is_keyframe() && !self.is_blank;
        let intra = is_nearly_still.then(|| Box::new(intra().as_camera()));
        self.inheritance = Some(Inheritance { intra, offset, is_key });
        self.note_stillness(changed);
    }

    /// What a still picture takes is a refinement, which must not be held against the estimates of other pictures.
    pub fn note_stillness(&mut self, changed: f64) {
        if changed < STILL_SHARE && !self.is_keyframe() && !self.is_blank {
            let usual = USUAL[self.kind()];
            self.curve = RateCurve::from_fn(|quality| (usual * self.curve.at(quality)).max(STILL_BITS));
            self.is_still = true;
        }
    }

    pub(super) fn add_top_off(&mut self, share: f64) {
        let usual = USUAL[self.kind()];
        self.curve.add(&RateCurve::through(self.top_off_bits, PATTERN_QUALITY, PATTERN_HALVING), share / usual);
    }

    /// Whether it is a screen on which little more than the pointer has changed.
    pub(super) fn is_still_screen(&self) -> bool {
        self.top_off_bits > 0.0 && self.curve.at(PATTERN_QUALITY) * USUAL[self.kind()] < 4.0 * STILL_BITS
    }

    pub(super) fn is_keyframe(&self) -> bool {
        self.hierarchy_level == KEYFRAME_LEVEL
    }

    fn kind(&self) -> usize {
        if self.screen { KINDS - 2 + usize::from(self.is_keyframe()) } else { self.hierarchy_level.into() }
    }
}

/// Sums of actual and of estimated bits, in which older pictures fade.
#[derive(Clone, Copy, Default)]
struct Tally {
    actual: f64,
    estimate: f64,
    pictures: f64,
}

impl Tally {
    fn add(&mut self, actual: f64, estimate: f64, fading: f64) {
        self.actual = self.actual * fading + actual;
        self.estimate = self.estimate * fading + estimate;
        self.pictures = self.pictures * fading + 1.0;
    }

    /// The ratio, drawn towards `prior` as if by `uncertainty` pictures.
    fn ratio(self, prior: f64, uncertainty: f64) -> f64 {
        if self.pictures == 0.0 {
            return prior;
        }
        (self.actual / self.estimate * self.pictures + prior * uncertainty) / (self.pictures + uncertainty)
    }
}

/// Corrects estimates by the errors of earlier ones.
#[derive(Clone, Default)]
pub struct Calibration {
    /// The curves are sizes from a first pass.
    pub measured: bool,
    /// Of camera video, and of screen content.
    all: [Tally; 2],
    by_kind: [Tally; KINDS],
}

impl Calibration {
    fn usual(&self, kind: usize) -> f64 {
        if self.measured { 1.0 } else { USUAL[kind] }
    }

    pub fn learn(&mut self, estimate: &SizeEstimate, quality: f32, bits: f64) {
        if estimate.is_blank || estimate.is_still {
            return;
        }
        let expected = estimate.curve.at(quality) * self.usual(estimate.kind());
        self.all[usize::from(estimate.screen)].add(bits, expected, OVERALL_FADING);
        self.by_kind[estimate.kind()].add(bits, expected, FADING[estimate.kind()]);
    }

    pub fn factor(&self, estimate: &SizeEstimate) -> f64 {
        if estimate.is_still { 1.0 } else { self.factor_of_kind(estimate.kind(), estimate.screen) }
    }

    /// Whether its factor rests on any picture of its kind, or it needs none.
    pub fn knows(&self, estimate: &SizeEstimate) -> bool {
        self.measured || estimate.is_blank || estimate.is_still || self.by_kind[estimate.kind()].pictures > 0.0
    }

    /// For a keyframe of camera video.
    pub fn keyframe_factor(&self) -> f64 {
        self.factor_of_kind(KEYFRAME_LEVEL.into(), false)
    }

    fn factor_of_kind(&self, kind: usize, screen: bool) -> f64 {
        let overall = self.all[usize::from(screen)].ratio(1.0, 1.0);
        self.usual(kind) * self.by_kind[kind].ratio(overall, OVERALL_WEIGHT)
    }
}

/// The mean size of some pictures, and the mean time from one to the next.
pub struct TypicalFrame {
    pub curve: RateCurve,
    pub seconds: f64,
}

/// The curves of many pictures, with keyframes apart since their share says little about the future's.
#[derive(Clone)]
pub struct CurveSums {
    sums: [RateCurve; 2],
    counts: [f64; 2],
    seconds: f64,
}

impl CurveSums {
    pub const EMPTY: Self = Self { sums: [RateCurve::ZERO; 2], counts: [0.0; 2], seconds: 0.0 };

    pub fn add(&mut self, estimate: &SizeEstimate, factor: f64) {
        let kind = usize::from(estimate.is_keyframe());
        self.sums[kind].add(&estimate.curve, factor);
        self.seconds += estimate.seconds.min(LONGEST_PACE.max(PACE_GROWTH * self.pace()));
        self.counts[kind] += 1.0;
    }

    /// The mean seconds from one picture to the next.
    pub fn pace(&self) -> f64 {
        self.seconds / (self.counts[0] + self.counts[1]).max(1.0)
    }

    pub fn fade(&mut self, factor: f64) {
        self.sums = self.sums.each_ref().map(|sum| sum.scaled(factor));
        self.counts = self.counts.map(|count| count * factor);
        self.seconds *= factor;
    }

    /// The mean picture to come, if at least one in `keyint` is a keyframe.
    pub fn typical(&self, keyint: u32) -> TypicalFrame {
        let [inter, keyframes] = self.counts;
        let keyframe = self.sums[1].scaled(1.0 / keyframes.max(1e-9));
        let share = ((keyframes - 1.0) / (inter + keyframes + 32.0)).max(1.0 / f64::from(keyint));
        let mut mean = keyframe.scaled(share + (1.0 - share) * INTER_SHARE / (inter + 1.0));
        mean.add(&self.sums[0], (1.0 - share) / (inter + 1.0));
        TypicalFrame { curve: mean, seconds: self.seconds / (inter + keyframes) }
    }
}
