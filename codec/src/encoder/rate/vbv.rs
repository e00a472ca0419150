//! The VBV buffer, which is the decoder's buffer of coded data (CPB).
//!
//! It fills at a fixed rate until it is full, and each picture leaves it at once. A picture larger than its content is
//! an underflow. The level's limits are watched with the same model.

use crate::encoder::config::target::{RateTarget, Vbv};
use crate::syntax::{DELAY_CLOCK, LevelLimits};

/// How full the buffer is when the first picture leaves.
const INITIAL_FILL: f64 = 0.9;

/// Estimates have a say in keeping to the level once its buffer has been below this share. Most streams never come near.
const LEVEL_ALERT: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
pub struct VbvBuffer {
    /// Bits in it after the last picture left; `None` while there is no limit.
    fullness: Option<f64>,
}

impl VbvBuffer {
    /// The most bits that a picture may have which leaves so many `seconds` after the last.
    pub fn available(self, vbv: Vbv, seconds: f64) -> f64 {
        self.fullness.map_or(Self::initial(vbv), |fullness| (fullness + vbv.rate * seconds).min(vbv.size))
    }

    /// See [`LEVEL_ALERT`].
    pub fn is_low(self, target: RateTarget) -> bool {
        target.vbv().is_some_and(|vbv| self.available(vbv, 0.0) < LEVEL_ALERT * vbv.size)
    }

    /// What has arrived in a whole number of the units that an HRD's initial delay has.
    pub fn initial(vbv: Vbv) -> f64 {
        (INITIAL_FILL * vbv.size / vbv.rate * DELAY_CLOCK).floor() * vbv.rate / DELAY_CLOCK
    }

    /// The bits that would not fit in so many `seconds`.
    pub fn overflow(self, vbv: Vbv, seconds: f64) -> f64 {
        self.fullness.map_or(0.0, |fullness| (fullness + vbv.rate * seconds - vbv.size).max(0.0))
    }

    /// Takes that picture out. After an underflow the decoder waits.
    pub fn pass(&mut self, vbv: Option<Vbv>, bits: f64, seconds: f64) {
        self.fullness = vbv.map(|vbv| (self.available(vbv, seconds) - bits).max(0.0));
    }
}

/// The most bits of a picture by the minimum compression ratio. Any keyframe may become the first of a stream.
pub fn largest_picture(limits: LevelLimits, is_keyframe: bool, seconds: f64) -> f64 {
    let later = limits.least_compressed_rate * seconds;
    if is_keyframe { limits.first_picture_bits } else { later.max(limits.first_picture_bits) }
}

/// How a stream fares with its level, whether or not rate control may keep to that.
#[derive(Clone, Copy, Debug, Default)]
pub struct LevelWatch {
    /// What the level's buffer lacks of being full.
    drawn: f64,
    /// The index of the first picture that the level has no room for.
    pub first_excess: Option<u64>,
    pub has_lowered_quality: bool,
}

impl LevelWatch {
    pub fn pass(&mut self, limits: LevelLimits, index: u64, bits: f64, seconds: f64) {
        self.drawn = (self.drawn - limits.bit_rate * seconds).max(0.0) + bits;
        if self.drawn > limits.cpb_size || bits > largest_picture(limits, index == 0, seconds) {
            self.first_excess.get_or_insert(index);
        }
    }
}
