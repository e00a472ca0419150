//! Scaling, the inverse transforms, and adding a residual to its prediction.

use super::Kernel;
use super::cpu::kernels;
use crate::picture::{Sample, Tile, ViewMut};

/// The residual of one block, with its rows end to end.
pub type Residual = Tile<i16, 4096>;

/// A level times `factor`, divided by 2 to the power of `shift`, which may be negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scale {
    pub factor: i32,
    pub shift: i32,
}

/// A block of levels and its transforms.
pub struct Inverse<'a> {
    /// The levels of the extent, row by row, each within the range.
    pub levels: &'a [i32],
    /// The columns and rows outside which every level is zero; at most 32.
    pub extent: (usize, usize),
    /// With a factor below 128.
    pub scale: Scale,
    pub size: (usize, usize),
    /// For rows and for columns.
    pub kernels: [Kernel; 2],
    pub bit_depth: u8,
    /// At most 18.
    pub log2_range: u8,
}

kernels! {
    /// H.266 8.7.3 under a flat matrix, 8.7.4.1 and the shift of 8.7.2. May write past the block's last row.
    fn inverse_transform(block: &Inverse, residual: &mut Residual)
        = inverse_transform, simd::inverse::inverse_transform;
    fn add_residual(target: ViewMut<'_, Sample>, residual: &Residual, bit_depth: u8)
        = add_residual, simd::inverse::add_residual;
    /// Luma-dependent scaling of `count` or more chroma residuals (8.7.5.3).
    fn scale_chroma(residual: &mut Residual, count: usize, scale: u16, bit_depth: u8)
        = scale_chroma, simd::inverse::scale_chroma;
}

impl Scale {
    pub const ONE: Self = Self { factor: 1, shift: 0 };

    /// Rounded, and clipped to `log2_range` bits and a sign.
    #[inline(always)]
    pub fn apply(self, level: i32, log2_range: u8) -> i32 {
        let (left, right) = ((-self.shift).max(0), self.shift.max(0));
        let scaled = (i64::from(level) * (i64::from(self.factor) << left) + (1 << right >> 1)) >> right;
        scaled.max(-1 << log2_range).min((1 << log2_range) - 1) as i32
    }
}

impl Inverse<'_> {
    /// The shift after the second transform.
    #[inline(always)]
    pub(super) fn last_shift(&self) -> u32 {
        u32::from(5 + self.log2_range - self.bit_depth)
    }
}

/// Adds up basis functions, each times its coefficient.
#[inline(always)]
fn synthesise(kernel: Kernel, coefficients: impl Iterator<Item = i32>, sums: &mut [i32]) {
    for (coefficient, weights) in coefficients.zip(kernel.rows(sums.len()).chunks_exact(sums.len().max(8))) {
        if coefficient != 0 {
            sums.iter_mut().zip(weights).for_each(|(sum, &weight)| *sum += coefficient * i32::from(weight));
        }
    }
}

#[inline(always)]
pub(super) fn inverse_transform(block: &Inverse, residual: &mut Residual) {
    let ((width, height), (columns, rows)) = (block.size, block.extent);
    let scaled = |level: &i32| block.scale.apply(*level, block.log2_range);
    let finish = |samples: &mut [i16], sums: &[i32], shift: u32| {
        for (sample, sum) in samples.iter_mut().zip(sums) {
            *sample = ((sum + (1 << shift >> 1)) >> shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16;
        }
    };
    if width == 1 || height == 1 {
        let sums = &mut [0; 64][..width * height];
        synthesise(block.kernels[usize::from(width == 1)], block.levels.iter().map(scaled), sums);
        return finish(&mut residual.cells, sums, block.last_shift() + 1);
    }
    // One column after another.
    let (mut small, mut large);
    let middle = if columns * height <= 256 {
        small = [0; 256];
        &mut small[..columns * height]
    } else {
        large = [0; 2048];
        &mut large[..columns * height]
    };
    let limit = 1 << block.log2_range;
    for (x, sums) in middle.chunks_exact_mut(height).enumerate() {
        synthesise(block.kernels[1], (0..rows).map(|y| scaled(&block.levels[y * columns + x])), sums);
        sums.iter_mut().for_each(|sum| *sum = ((*sum + 64) >> 7).max(-limit).min(limit - 1));
    }
    for (y, samples) in residual.cells.chunks_exact_mut(width).take(height).enumerate() {
        let sums = &mut [0; 64][..width];
        synthesise(block.kernels[0], (0..columns).map(|x| middle[x * height + y]), sums);
        finish(samples, sums, block.last_shift());
    }
}

pub(super) fn add_residual(mut target: ViewMut<'_, Sample>, residual: &Residual, bit_depth: u8) {
    let (max, rows) = ((1 << bit_depth) - 1, residual.cells.chunks_exact(target.width()));
    for (samples, residuals) in target.rows_mut().zip(rows) {
        for (sample, &residual) in samples.iter_mut().zip(residuals) {
            *sample = (*sample as i16).saturating_add(residual).max(0).min(max) as Sample;
        }
    }
}

pub(super) fn scale_chroma(residual: &mut Residual, count: usize, scale: u16, bit_depth: u8) {
    let limit = 1i16 << bit_depth;
    for value in &mut residual.cells[..count] {
        let magnitude = u32::from((*value).max(-limit).min(limit - 1).unsigned_abs());
        *value = ((magnitude * u32::from(scale) + 1024) >> 11).min(32767) as i16 * value.signum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::{check, contents};

    #[test]
    fn inverse_twins_agree() {
        check("inverse_transform", 300, |case| {
            let size = (1usize << case.rng.u32(1..7), 1usize << case.rng.u32(1..7));
            let kernels = [size.0, size.1].map(|side| match side {
                4..=32 => case.pick(&[Kernel::Dct2, Kernel::Dct2, Kernel::Dst7, Kernel::Dct8]),
                _ => Kernel::Dct2,
            });
            let reach = case.pick(&[1, 4, 8, 32]);
            let extent = (case.rng.usize(1..=size.0.min(reach)), case.rng.usize(1..=size.1.min(reach)));
            let limit = case.pick(&[2, 100, 32768]);
            let levels: Vec<_> = (0..extent.0 * extent.1).map(|_| case.rng.i32(-limit..limit)).collect();
            let scale = Scale { factor: case.rng.i32(40..103), shift: case.rng.i32(-11..10) };
            let bit_depth = case.pick(&[8, 10, 12]);
            let block = Inverse { levels: &levels, extent, scale, size, kernels, bit_depth, log2_range: 15 };
            let mut residual = Residual::boxed();
            case.run(|cpu| cpu.inverse_transform(&block, &mut residual));
            residual.cells[..size.0 * size.1].to_vec()
        });
    }

    #[test]
    fn scaling_and_adding_twins_agree() {
        check("scale_chroma and add_residual", 100, |case| {
            let (width, height, bit_depth) = (1 << case.rng.u32(..7), 1 << case.rng.u32(..6), case.pick(&[8, 10, 12]));
            let (limit, scale) = (case.pick(&[20, 1000, 32767]), case.rng.u16(256..=16384));
            let mut residual = Residual::boxed();
            residual.cells[..width * height].fill_with(|| case.rng.i16(-limit..=limit));
            let mut target = case.samples(width, height, bit_depth);
            case.cpu.scale_chroma(&mut residual, width * height, scale, bit_depth);
            case.run(|cpu| cpu.add_residual(target.view_mut(target.area()), &residual, bit_depth));
            (contents(&target), residual.cells[..width * height].to_vec())
        });
    }
}
