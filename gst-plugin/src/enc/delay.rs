//! How many pictures the element holds back unless it is told.

use r266::Ratio;

/// Seconds behind a live source.
const LIVE: f64 = 0.4;
/// Seconds at the fastest preset: with a decoder's delay, under the one second of a default queue or a short segment.
const FASTEST: f64 = 0.6;
/// Seconds at the others. A segmenter asks for the next keyframe on seeing the last, mostly two seconds before.
const SLOWER: f64 = 1.8;

/// The first packet comes early with so few pictures, as queues that are limited in bytes need.
pub const MOST_IF_SHORT: u32 = 31;
const MOST: u32 = 250;

/// The option `lookahead`.
pub fn lookahead(rate: Option<Ratio>, is_live: bool, is_fastest: bool) -> u32 {
    let (seconds, most) = match (is_live, is_fastest) {
        (true, _) => (LIVE, MOST_IF_SHORT),
        (false, true) => (FASTEST, MOST_IF_SHORT),
        (false, false) => (SLOWER, MOST),
    };
    most.min((seconds * rate.map_or(crate::DEFAULT_RATE.into(), Ratio::to_f64)).round() as u32)
}
