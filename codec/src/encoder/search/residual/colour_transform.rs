//! The forward adaptive colour transform (ACT), for RGB.
//!
//! It turns the three residuals into YCgCo, which moves what they share into one. H.266 8.7.4.6 has the inverse.

use crate::encoder::quant::Difference;

/// What a squared error in Y, Cg and Co comes to in G, B and R together.
pub const GAINS: [f32; 3] = [3.0, 0.75, 0.5];

/// YCgCo-R (the inverse of H.266 8.7.4.6), in place on the first three.
pub fn forward([first, second, third, _]: &mut [Difference; 4], samples: usize) {
    let mut energies = [0u64; 3];
    let planes = first.samples.cells[..samples].iter_mut().zip(&mut second.samples.cells).zip(&mut third.samples.cells);
    for ((green, blue), red) in planes {
        let orange = *red - *blue;
        let middle = *blue + (orange >> 1);
        (*blue, *red) = (*green - middle, orange);
        *green = middle + (*blue >> 1);
        for (energy, value) in energies.iter_mut().zip([*green, *blue, *red]) {
            *energy += u64::from(value.unsigned_abs()).pow(2);
        }
    }
    [first.energy, second.energy, third.energy] = energies.map(|energy| energy as f32);
}
