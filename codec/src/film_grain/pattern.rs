//! The squares of filtered noise that grain is cut from, one for each pair of cut-off frequencies.

use std::sync::OnceLock;

use super::tables::{COSINE, GAUSSIAN, ROW_ATTENUATION, SEEDS};
use crate::syntax::GRAIN_CUTOFFS;

pub const SIDE: usize = 64;
const COUNT: usize = 13;

pub type Pattern = [[i16; SIDE]; SIDE];

/// A shift register with the polynomial x^31 + x^3 + 1.
pub struct Random(u32);

impl Random {
    pub fn seeded(index: u8) -> Self {
        Self(SEEDS[usize::from(index)])
    }

    pub fn draw(&mut self) -> u32 {
        let value = self.0;
        self.0 = value << 1 | !(value >> 2 ^ value >> 30) & 1;
        value
    }
}

/// Made when it is first needed. The cut-offs are horizontal and vertical.
pub fn pattern(cutoffs: [i32; 2]) -> &'static Pattern {
    static PATTERNS: [OnceLock<Box<Pattern>>; COUNT * COUNT] = [const { OnceLock::new() }; COUNT * COUNT];
    let [across, down] =
        cutoffs.map(|cutoff| (cutoff.clamp(*GRAIN_CUTOFFS.start(), *GRAIN_CUTOFFS.end()) - 2) as usize);
    PATTERNS[down * COUNT + across].get_or_init(|| Box::new(make(across, down)))
}

/// Gaussian noise in the low frequencies, through an inverse DCT.
fn make(across: usize, down: usize) -> Pattern {
    let mut random = Random::seeded((down * COUNT + across) as u8);
    let mut spectrum = [[0; SIDE]; SIDE];
    for four in spectrum[..4 * down + 12].iter_mut().flat_map(|row| row[..4 * across + 12].chunks_mut(4)) {
        for (coefficient, at) in four.iter_mut().zip(random.draw() as usize % GAUSSIAN.len()..) {
            *coefficient = GAUSSIAN[at % GAUSSIAN.len()].into();
        }
    }
    spectrum[0][0] = 0;
    let mut noise = transposed_inverse(&transposed_inverse(&spectrum));
    for (y, row) in noise.iter_mut().enumerate() {
        // Weaker at the top and the foot of each 8x8 block, which hides the seams of coarse grain.
        let gain = if matches!(y % 8, 0 | 7) { ROW_ATTENUATION[down] } else { 128 };
        row.iter_mut().for_each(|value| *value = ((*value).clamp(-127, 127) * gain) >> 7);
    }
    noise
}

/// Each row's inverse transform becomes a column.
fn transposed_inverse(rows: &Pattern) -> Pattern {
    let basis = |sample: usize, frequency: usize| match (2 * sample + 1) * frequency % 256 {
        angle @ ..=64 => COSINE[angle],
        angle @ ..=192 => -COSINE[angle.abs_diff(128)],
        angle => COSINE[256 - angle],
    };
    std::array::from_fn(|sample| {
        let weights: [i32; SIDE] = std::array::from_fn(|frequency| basis(sample, frequency).into());
        rows.map(|row| {
            ((row.iter().zip(weights).map(|(&it, weight)| i32::from(it) * weight).sum::<i32>() + 128) >> 8) as i16
        })
    })
}
