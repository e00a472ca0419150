//! Sums over a block's gradients, from which the encoder estimates motion and texture. For up to 10 bits.

use super::cpu::kernels;
use crate::picture::{Sample, View};

/// A source block with the differences between the samples on either side of each one.
#[derive(Clone, Copy)]
pub struct Textured<'a> {
    pub samples: View<'a, Sample>,
    pub across: View<'a, i16>,
    pub down: View<'a, i16>,
}

kernels! {
    /// With `r` the source less the prediction: the sums of `r * r`, `r * across`, `r * down` and `r`.
    /// The block has at most 128x128 samples, in sides that are multiples of four.
    fn residual_moments(source: Textured<'_>, prediction: View<'_, Sample>) -> [f32; 4]
        = residual_moments, simd::gradient::residual_moments;
}

fn residual_moments(source: Textured<'_>, prediction: View<'_, Sample>) -> [f32; 4] {
    let mut sums = [0i64; 4];
    for y in 0..prediction.height() {
        let samples = source.samples.row(y).iter().zip(prediction.row(y));
        let mut row = [0i32; 4];
        for ((&sample, &predicted), (&across, &down)) in
            samples.zip(source.across.row(y).iter().zip(source.down.row(y)))
        {
            let residual = i32::from(sample) - i32::from(predicted);
            let factors = [residual, across.into(), down.into(), 1];
            row = std::array::from_fn(|index| row[index] + residual * factors[index]);
        }
        sums = std::array::from_fn(|index| sums[index] + i64::from(row[index]));
    }
    sums.map(|sum| sum as f32)
}

#[cfg(test)]
mod tests {
    use super::super::harness::check;
    use super::*;

    #[test]
    fn twins_agree() {
        check("residual_moments", 100, |case| {
            let (width, height) = (case.pick(&[4, 8, 12, 16, 32, 128]), case.pick(&[4, 8, 16, 128]));
            let (samples, prediction) = (case.samples(width, height, 10), case.samples(width, height, 10));
            let [across, down] = [(); 2].map(|()| case.grid(width, height, |rng| rng.i16(-1023..=1023)));
            let area = samples.area();
            let source = Textured { samples: samples.view(area), across: across.view(area), down: down.view(area) };
            case.run(|cpu| cpu.residual_moments(source, prediction.view(area)))
        });
    }
}
