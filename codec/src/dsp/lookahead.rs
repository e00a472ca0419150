//! Motion analysis on source pictures, with samples of up to 10 bits.

use super::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

/// Samples that [`Cpu::displace`](super::Cpu::displace) reads before a block; it reads one more after it.
pub const DISPLACE_REACH: usize = 2;

/// A windowed sinc (Lanczos, three lobes) for each sixteenth of a sample, in 1/256.
pub(super) const TAPS: [[i16; 6]; 16] = [
    [0, 0, 256, 0, 0, 0],
    [3, -12, 255, 14, -4, 0],
    [5, -22, 250, 31, -8, 0],
    [7, -29, 240, 49, -12, 1],
    [8, -34, 228, 69, -17, 2],
    [8, -37, 213, 91, -22, 3],
    [8, -38, 196, 113, -27, 4],
    [7, -37, 177, 135, -31, 5],
    [6, -35, 157, 157, -35, 6],
    [5, -31, 135, 177, -37, 7],
    [4, -27, 113, 196, -38, 8],
    [3, -22, 91, 213, -37, 8],
    [2, -17, 69, 228, -34, 8],
    [1, -12, 49, 240, -29, 7],
    [0, -8, 31, 250, -22, 5],
    [0, -4, 14, 255, -12, 3],
];

kernels! {
    /// The sums of absolute differences between an 8x8 block and those of `plane` that start at four `corners`.
    fn match_four(block: View<'_, Sample>, plane: View<'_, Sample>, corners: &[[u32; 2]; 4]) -> [u32; 4]
        = match_four, simd::lookahead::match_four, avx512::lookahead::match_four;
    /// Resamples a block at an offset in sixteenths. The target's sides are 4, 8 or 16; the source's are 5 more.
    fn displace(source: View<'_, Sample>, phases: [usize; 2], most: Sample, target: ViewMut<'_, Sample>)
        = displace, simd::lookahead::displace, avx512::lookahead::displace;
    /// With the error e = block - prediction, and the block's central differences x and y: the sums of
    /// ee, ex, ey, xx, xy and yy. The prediction is 8x8 or 16x16, and the block has a border of one sample.
    fn correlate(bordered: View<'_, Sample>, prediction: View<'_, Sample>) -> [i32; 6]
        = correlate, simd::lookahead::correlate, avx512::lookahead::correlate;
}

fn match_four(block: View<'_, Sample>, plane: View<'_, Sample>, corners: &[[u32; 2]; 4]) -> [u32; 4] {
    corners.map(|[x, y]| super::distortion::sad(block, plane.sub(x as usize, y as usize, 8, 8)))
}

/// Each pass halves the scale of its input, so five spare bits become three.
pub(super) fn displace(source: View<'_, Sample>, phases: [usize; 2], most: Sample, mut target: ViewMut<'_, Sample>) {
    let scaled = |value: i16, tap: i16| ((i32::from(value) * i32::from(tap) + 256) >> 9) as i16;
    let (width, [across, down]) = (target.width(), phases.map(|phase| TAPS[phase]));
    let mut rows = [[0i16; 16]; 21];
    for (row, samples) in rows.iter_mut().zip(source.rows()) {
        for (offset, tap) in across.into_iter().enumerate() {
            for (sum, &sample) in row.iter_mut().zip(&samples[offset..offset + width]) {
                *sum = sum.wrapping_add(scaled((sample << 5) as i16, tap));
            }
        }
    }
    for (y, samples) in target.rows_mut().enumerate() {
        let mut sums = [4i16; 16];
        for (row, tap) in rows[y..].iter().zip(down) {
            sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum = sum.wrapping_add(scaled(value, tap)));
        }
        samples.iter_mut().zip(sums).for_each(|(sample, sum)| *sample = ((sum >> 3).max(0) as Sample).min(most));
    }
}

fn correlate(bordered: View<'_, Sample>, prediction: View<'_, Sample>) -> [i32; 6] {
    let mut sums = [0; 6];
    let difference = |a: Sample, b: Sample| i32::from(a) - i32::from(b);
    for (row, predicted) in prediction.rows().enumerate() {
        let [above, here, below] = [0, 1, 2].map(|offset| &bordered.row(row + offset)[..predicted.len() + 2]);
        for (column, &predicted) in predicted.iter().enumerate() {
            let e = difference(here[column + 1], predicted);
            let x = difference(here[column + 2], here[column]);
            let y = difference(below[column + 1], above[column + 1]);
            sums.iter_mut().zip([e * e, e * x, e * y, x * x, x * y, y * y]).for_each(|(sum, term)| *sum += term);
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::super::Cpu;
    use super::super::harness::{check, contents};
    use crate::picture::{Area, Grid};

    #[test]
    fn twins_agree() {
        check("match_four", 40, |case| {
            let (block, plane) = (case.samples(8, 8, 10), case.samples(40, 30, 10));
            let corners = [(); 4].map(|()| [case.rng.u32(..=32), case.rng.u32(..=22)]);
            case.run(|cpu| cpu.match_four(block.view(block.area()), plane.view(plane.area()), &corners))
        });
        check("displace", 100, |case| {
            let (width, height) = (case.pick(&[4, 8, 16]), case.pick(&[4, 8, 16]));
            let (source, mut target) = (case.samples(width + 5, height + 5, 10), Grid::new(width, height));
            let phases = [case.rng.usize(..16), case.rng.usize(..16)];
            case.run(|cpu| cpu.displace(source.view(source.area()), phases, 1023, target.view_mut(target.area())));
            contents(&target)
        });
        check("correlate", 40, |case| {
            let side = case.pick(&[8, 16]);
            let (block, prediction) = (case.samples(side + 2, side + 2, 10), case.samples(side, side, 10));
            case.run(|cpu| cpu.correlate(block.view(block.area()), prediction.view(prediction.area())))
        });
    }

    #[test]
    fn a_ramp_is_displaced_by_the_phase() {
        let (mut ramp, mut target) = (Grid::new(13, 13), Grid::new(8, 8));
        (0..13).for_each(|x| ramp.view_mut(Area::new(x, 0, 1, 13)).fill(16 * x as u16));
        for phase in 0..16 {
            Cpu::get().displace(ramp.view(ramp.area()), [phase, 5], 1023, target.view_mut(target.area()));
            assert_eq!(usize::from(target.get(0, 0)), 32 + phase);
        }
    }
}
