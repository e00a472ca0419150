//! How far rate control may choose ahead of the sizes that it knows.
//!
//! The pictures whose sizes a choice goes without can be coded at the same time. What a wrong estimate can do to the
//! bitrate or the buffer grows with their bits, not with their number, and most pictures of a mini-GOP are small.
//! The lag follows from estimates alone, so it is the same on any threads.

use super::{Pending, SizeEstimate};
use crate::encoder::config::delay::USUAL_IN_FLIGHT;
use crate::encoder::config::target::{RateMode, RateTarget};

/// The most bits that may be unknown: in seconds of an average bitrate, and as a share of a VBV buffer.
const UNKNOWN_SECONDS: f64 = 1.0;
const UNKNOWN_BUFFER_SHARE: f64 = 0.5;

/// The share of the most unknown bits that a picture takes if it is `expected` to have so many.
pub fn unknown_share(target: RateTarget, estimate: &SizeEstimate, expected: f64) -> f64 {
    let of_bitrate = if let RateMode::Abr(bitrate) = target.mode { UNKNOWN_SECONDS * bitrate } else { f64::INFINITY };
    let of_buffer = target.buffer.map_or(f64::INFINITY, |vbv| UNKNOWN_BUFFER_SHARE * vbv.size);
    // Screen pictures wait for each other anyway. Without a limit on bits, estimates are corrected as sizes happen to come.
    if estimate.screen || !target.limits_bits() { f64::INFINITY } else { expected / of_bitrate.min(of_buffer) }
}

/// How many of the `latest` pictures, newest first, the next choice goes without.
pub fn lag<'a>(latest: impl Iterator<Item = &'a Pending>) -> usize {
    let mut unknown = 0.0;
    let may_be_unknown = |&(count, picture): &(usize, &Pending)| {
        unknown += picture.unknown_share;
        !picture.is_awaited && (count < USUAL_IN_FLIGHT || unknown <= 1.0)
    };
    (1..).zip(latest).take_while(may_be_unknown).count()
}
