//! A change of brightness from a reference to a frame, which weighted prediction makes up for.

/// The greatest offset that the syntax carries, at 8 bits.
const MOST_OFFSET: f32 = 127.0;
/// A chroma offset is sent as its difference from the one that keeps grey. Up to this gain, any is within reach of that.
const MOST_CHROMA_GAIN: f32 = 127.0 / 32.0;

/// What a reference's samples are multiplied by, and the mean that each plane has before and after that.
#[derive(Clone, Copy, Debug)]
pub struct Fade {
    pub gain: f32,
    pub means: [[f32; 2]; 3],
}

impl Fade {
    /// The gain of a plane in units of `1 / denominator`, and its offset at 8 bits. Where the offset that the gain calls
    /// for is out of range, the gain gives way, since the mean matters most.
    pub fn quantised(&self, plane: usize, denominator: f32) -> (i16, i32) {
        let [from, to] = self.means[plane];
        let offset = (to - self.gain * from).clamp(-MOST_OFFSET, MOST_OFFSET);
        let gain = if from > 1.0 { (to - offset) / from } else { self.gain };
        let gain = if plane > 0 { gain.min(MOST_CHROMA_GAIN) } else { gain };
        let weight = (gain * denominator).round().clamp(0.0, denominator + 127.0);
        (weight as i16, (to - weight / denominator * from).round().clamp(-MOST_OFFSET - 1.0, MOST_OFFSET) as i32)
    }
}
