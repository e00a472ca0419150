//! Measures of the difference between two blocks of one size, with samples of up to 10 bits.

use super::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

kernels! {
    /// The sum of absolute differences.
    fn sad(a: View<'_, Sample>, b: View<'_, Sample>) -> u32 = sad, simd::distortion::sad, avx512::distortion::sad;
    /// The sum of the magnitudes of the difference's Hadamard transform, on about the scale of [`Self::sad`].
    fn satd(a: View<'_, Sample>, b: View<'_, Sample>) -> u32
        = satd, simd::distortion::satd, avx512::distortion::satd;
    fn squared_error(a: View<'_, Sample>, b: View<'_, Sample>) -> u64
        = squared_error, simd::distortion::squared_error, avx512::distortion::squared_error;
    /// The mean of two blocks, rounded up.
    fn mean(target: ViewMut<'_, Sample>, a: View<'_, Sample>, b: View<'_, Sample>)
        = mean, simd::distortion::mean, avx512::distortion::mean;
}

pub(super) fn mean(mut target: ViewMut<'_, Sample>, a: View<'_, Sample>, b: View<'_, Sample>) {
    for (row, (a, b)) in target.rows_mut().zip(a.rows().zip(b.rows())) {
        row.iter_mut().zip(a.iter().zip(b)).for_each(|(mean, (a, b))| *mean = (a + b + 1) >> 1);
    }
}

#[inline(always)]
fn differences<'a>(a: &'a [Sample], b: &'a [Sample]) -> impl Iterator<Item = u32> + 'a {
    a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b)))
}

pub(super) fn sad(a: View<'_, Sample>, b: View<'_, Sample>) -> u32 {
    a.rows().zip(b.rows()).map(|(a, b)| differences(a, b).sum::<u32>()).sum()
}

pub(super) fn squared_error(a: View<'_, Sample>, b: View<'_, Sample>) -> u64 {
    a.rows().zip(b.rows()).map(|(a, b)| differences(a, b).map(|d| u64::from(d * d)).sum::<u64>()).sum()
}

/// In 8x8 transforms where they fit, else in 4x4 ones, else without a transform.
pub(super) fn satd(a: View<'_, Sample>, b: View<'_, Sample>) -> u32 {
    match (a.width() | a.height()) % 8 {
        0 => hadamard::<8>(a, b) / 2,
        4 => hadamard::<4>(a, b),
        _ => sad(a, b),
    }
}

/// Half the sum of magnitudes. The last butterfly is left out, since |p + q| + |p - q| = 2 max(|p|, |q|).
/// That keeps every value within 16 bits.
fn hadamard<const SIZE: usize>(a: View<'_, Sample>, b: View<'_, Sample>) -> u32 {
    let butterflies = |rows: &mut [[i16; SIZE]; SIZE], distance: usize| {
        for upper in (0..SIZE).filter(|row| row & distance == 0) {
            let (p, q) = (rows[upper], rows[upper + distance]);
            rows[upper] = std::array::from_fn(|x| p[x].wrapping_add(q[x]));
            rows[upper + distance] = std::array::from_fn(|x| p[x].wrapping_sub(q[x]));
        }
    };
    let mut sum = 0;
    for y in (0..a.height()).step_by(SIZE) {
        for x in (0..a.width()).step_by(SIZE) {
            let (a, b) = (a.sub(x, y, SIZE, SIZE), b.sub(x, y, SIZE, SIZE));
            let mut rows: [[i16; SIZE]; SIZE] =
                std::array::from_fn(|y| std::array::from_fn(|x| a.row(y)[x].wrapping_sub(b.row(y)[x]) as i16));
            (0..SIZE.ilog2()).for_each(|stage| butterflies(&mut rows, 1 << stage));
            let mut columns = std::array::from_fn(|x| std::array::from_fn(|y| rows[y][x]));
            (0..SIZE.ilog2() - 1).for_each(|stage| butterflies(&mut columns, 1 << stage));
            let (left, right) = columns.as_flattened().split_at(SIZE * SIZE / 2);
            sum += left.iter().zip(right).map(|(p, q)| u32::from(p.unsigned_abs().max(q.unsigned_abs()))).sum::<u32>();
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::super::Cpu;
    use super::super::harness::{check, contents};
    use crate::picture::Grid;

    #[test]
    fn twins_agree() {
        check("distortion", 150, |case| {
            let (width, height) = (case.pick(&[2, 4, 8, 12, 16, 24, 32, 64, 128]), case.pick(&[2, 4, 8, 12, 16, 64]));
            let (a, b) = (case.samples(width, height, 10), case.samples(width, height, 10));
            let (a, b) = (a.view(a.area()), b.view(b.area()));
            let mut mean = Grid::new(width, height);
            case.run(|cpu| cpu.mean(mean.view_mut(mean.area()), a, b));
            (case.run(|cpu| (cpu.sad(a, b), cpu.satd(a, b), cpu.squared_error(a, b))), contents(&mean))
        });
    }

    #[test]
    fn the_largest_difference_does_not_overflow() {
        let (black, mut white) = (Grid::new(128, 128), Grid::new(128, 128));
        white.view_mut(white.area()).fill(1023);
        let (a, b) = (black.view(black.area()), white.view(white.area()));
        for cpu in Cpu::available() {
            assert_eq!((cpu.sad(a, b), cpu.satd(a, b)), (1023 << 14, 1023 << 12));
            assert_eq!(cpu.squared_error(a, b), (1023 * 1023) << 14);
        }
    }
}
