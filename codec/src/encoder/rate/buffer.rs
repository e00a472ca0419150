//! The decoder's buffer of coded data: it fills at a fixed rate until it is full, and each picture leaves at once.

use super::target::Vbv;

/// How full the buffer is when the first picture leaves.
const INITIAL_FILL: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default)]
pub struct Buffer {
    /// Bits in it when the next picture leaves; `None` while there is no limit.
    fullness: Option<f64>,
}

impl Buffer {
    /// The most bits that the next picture may have.
    pub fn available(self, vbv: Vbv) -> f64 {
        self.fullness.map_or(INITIAL_FILL * vbv.size, |fullness| fullness.min(vbv.size))
    }

    /// Takes a picture out and lets the time until the next one pass. After an underflow the decoder waits.
    pub fn pass(&mut self, vbv: Option<Vbv>, bits: f64, frame_rate: f64) {
        self.fullness = vbv.map(|vbv| ((self.available(vbv) - bits).max(0.0) + vbv.rate / frame_rate).min(vbv.size));
    }
}
