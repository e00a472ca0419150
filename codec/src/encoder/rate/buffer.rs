//! The decoder's buffer of coded data: it fills at a fixed rate until it is full, and each picture leaves at once.

use super::target::Vbv;

/// How full the buffer is when the first picture leaves.
const INITIAL_FILL: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default)]
pub struct Buffer {
    /// Bits in it after the last picture left; `None` while there is no limit.
    fullness: Option<f64>,
}

impl Buffer {
    /// The most bits that a picture may have which leaves so many `seconds` after the last.
    pub fn available(self, vbv: Vbv, seconds: f64) -> f64 {
        self.fullness.map_or(INITIAL_FILL * vbv.size, |fullness| (fullness + vbv.rate * seconds).min(vbv.size))
    }

    /// Takes that picture out. After an underflow the decoder waits.
    pub fn pass(&mut self, vbv: Option<Vbv>, bits: f64, seconds: f64) {
        self.fullness = vbv.map(|vbv| (self.available(vbv, seconds) - bits).max(0.0));
    }
}
