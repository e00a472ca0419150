//! How far rate control may choose ahead of the sizes that it knows.
//!
//! The pictures whose sizes a choice goes without can be coded at the same time. What a wrong estimate can do to the
//! bitrate or the buffer grows with their bits, not with their number, and most pictures of a mini-GOP are small.
//! The lag follows from estimates alone, so it is the same on any threads.

use super::SizeEstimate;
use crate::encoder::config::delay::USUAL_IN_FLIGHT;
use crate::encoder::config::target::{RateMode, RateTarget};

/// The most bits that may be unknown: in seconds of an average bitrate, and as a share of a VBV buffer.
const UNKNOWN_SECONDS: f64 = 1.0;
const UNKNOWN_BUFFER_SHARE: f64 = 0.5;

/// Once the end is in sight, the unknown pictures may last for this share of the whole stream, which is too little to
/// matter, and for this share of what is left, which can make up for them.
const CLOSING_SHARE_OF_ALL: f64 = 0.02;
const CLOSING_SHARE_OF_REST: f64 = 0.5;

/// A younger stream has learnt too little to be allowed all of that.
const YOUNG_SECONDS: f64 = 5.0;

/// Where a picture stands in a stream with an average bitrate.
pub struct StreamPlace {
    /// The seconds up to its end, and those after it if the lookahead sees the stream's.
    pub seconds: f64,
    pub seconds_left: Option<f64>,
    /// Whether the size of any picture of its kind is known.
    pub is_calibrated: bool,
    /// Then the seconds that are left may be those of a few pictures, which cannot make up for many.
    pub has_variable_rate: bool,
}

/// What it means to choose without the size of a picture.
pub struct Uncertainty {
    /// Its expected bits, as a share of the most that may be unknown.
    share: f64,
    seconds: f64,
    /// The most seconds that may be unknown when the next picture is chosen.
    most_seconds: f64,
}

impl Uncertainty {
    /// For a picture that is `expected` to take so many bits.
    pub fn new(target: RateTarget, estimate: &SizeEstimate, expected: f64, place: &StreamPlace) -> Self {
        let (of_bitrate, most_seconds) = match target.mode {
            RateMode::Abr(bitrate) => (UNKNOWN_SECONDS * bitrate, place.most_unknown_seconds(estimate.screen)),
            RateMode::Crf(_) | RateMode::Cqp(_) => (f64::INFINITY, f64::INFINITY),
        };
        let of_buffer = target.buffer.map_or(f64::INFINITY, |vbv| UNKNOWN_BUFFER_SHARE * vbv.size);
        // Screen pictures wait for each other anyway. Without a limit on bits, estimates are corrected as sizes happen to come.
        let is_counted = !estimate.screen && target.limits_bits();
        let share = if is_counted { expected / of_bitrate.min(of_buffer) } else { f64::INFINITY };
        Self { share, seconds: estimate.seconds, most_seconds }
    }
}

impl StreamPlace {
    /// These are not counted in expected bits: the quality changes fast at the end, and small pictures then grow.
    fn most_unknown_seconds(&self, is_screen: bool) -> f64 {
        let maturity = (self.seconds / YOUNG_SECONDS).min(1.0);
        match self.seconds_left {
            // The pictures after the first of a kind mostly refer to it, and would wait anyway.
            _ if !self.is_calibrated => 0.0,
            Some(_) if is_screen || self.has_variable_rate => 0.0,
            None if is_screen && maturity < 1.0 => 0.0,
            None => f64::INFINITY,
            Some(left) => {
                maturity * maturity * (CLOSING_SHARE_OF_ALL * (self.seconds + left) + CLOSING_SHARE_OF_REST * left)
            }
        }
    }
}

/// How many of the `latest` pictures, newest first, the next choice goes without.
pub fn lag<'a>(latest: impl Iterator<Item = &'a Uncertainty>) -> usize {
    let mut latest = latest.peekable();
    let mut spare_seconds = latest.peek().map_or(0.0, |newest| newest.most_seconds);
    let mut share = 0.0;
    let may_be_unknown = |&(count, picture): &(usize, &Uncertainty)| {
        spare_seconds -= picture.seconds;
        share += picture.share;
        spare_seconds > 0.0 && (count < USUAL_IN_FLIGHT || share <= 1.0)
    };
    (1..).zip(latest).take_while(may_be_unknown).count()
}
