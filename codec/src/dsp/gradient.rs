//! Sums over a block's gradients, from which the encoder estimates motion and texture. For up to 10 bits.

use super::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

/// A source block with the differences between the samples on either side of each one.
#[derive(Clone, Copy)]
pub struct Textured<'a> {
    pub samples: View<'a, Sample>,
    pub across: View<'a, i16>,
    pub down: View<'a, i16>,
}

kernels! {
    /// Fills `across` and `down` for four rows, whose width is a multiple of eight and which `bordered` has with one more
    /// sample on each side. Each 4x4 cell gets the sums of `across * across`, `down * down` and `across * down`, and zero.
    fn gradients(bordered: View<'_, Sample>, across: ViewMut<'_, i16>, down: ViewMut<'_, i16>, cells: &mut [[i32; 4]])
        = gradients, simd::gradient::gradients, avx512::gradient::gradients;

    /// With `r` the source less the prediction: the sums of `r * r`, `r * across`, `r * down` and `r`.
    /// The block has at most 128x128 samples, in sides that are multiples of four.
    fn residual_moments(source: Textured<'_>, prediction: View<'_, Sample>) -> [f32; 4]
        = residual_moments, simd::gradient::residual_moments, avx512::gradient::residual_moments;
}

fn gradients(
    bordered: View<'_, Sample>,
    mut across: ViewMut<'_, i16>,
    mut down: ViewMut<'_, i16>,
    cells: &mut [[i32; 4]],
) {
    let width = bordered.width() - 2;
    cells[..width / 4].fill([0; 4]);
    for (x, y) in (0..4).flat_map(|y| (0..width).map(move |x| (x, y))) {
        let at = |dx: usize, dy: usize| i32::from(bordered.row(y + dy)[x + dx]);
        let (along_x, along_y) = (at(2, 1) - at(0, 1), at(1, 2) - at(1, 0));
        across.row_mut(y)[x] = along_x as i16;
        down.row_mut(y)[x] = along_y as i16;
        let products = [along_x * along_x, along_y * along_y, along_x * along_y];
        cells[x / 4].iter_mut().zip(products).for_each(|(sum, product)| *sum += product);
    }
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
    use super::super::harness::{check, contents};
    use super::*;

    #[test]
    fn gradient_twins_agree() {
        check("gradients", 50, |case| {
            let width = case.pick(&[8, 24, 64, 128]);
            let bordered = case.samples(width + 2, 6, 10);
            let [mut across, mut down] = [(); 2].map(|()| case.grid(width, 4, |_| 0));
            let area = across.area();
            let mut cells = [[0; 4]; 32];
            case.run(|cpu| {
                cpu.gradients(bordered.view(bordered.area()), across.view_mut(area), down.view_mut(area), &mut cells)
            });
            (contents(&across), contents(&down), cells)
        });
    }

    #[test]
    fn moment_twins_agree() {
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
