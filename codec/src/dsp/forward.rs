//! The encoder's residuals and forward transforms, for samples of up to 10 bits.
//!
//! Most high frequencies quantise to zero, so the spectrum is computed in tiles of 8 by 8, from the lowest one outwards,
//! for as long as there is a sign of anything beyond.

use super::cpu::kernels;
use super::{Kernel, Residual};
use crate::picture::{Sample, View};

/// Cells from one row of a [`Spectrum`] to the next.
pub const SPECTRUM_STRIDE: usize = 64;

/// The raster index of each step of the diagonal scan of 4 by 4.
pub(super) const DIAGONAL: [u8; 16] = [0, 4, 1, 8, 5, 2, 12, 9, 6, 3, 13, 10, 7, 14, 11, 15];

/// Coefficients on the scale that the inverse transform takes. Only the tiles that were computed are valid.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(align(64))]
pub struct Spectrum {
    pub coefficients: [i16; 32 * SPECTRUM_STRIDE],
    /// For each sub-block in `occupied`, a bit for each step of its scan at which the threshold is passed.
    pub candidates: [u16; 64],
    /// The sub-blocks that have candidates, eight to a row.
    pub occupied: u64,
    /// The sum of the squares in the computed tiles.
    pub energy: u32,
    /// Whether those tiles hold every frequency of the block.
    pub complete: bool,
}

pub struct Forward {
    /// Powers of two from 2 to 64.
    pub size: (usize, usize),
    /// For rows and for columns.
    pub kernels: [Kernel; 2],
    pub bit_depth: u8,
    /// The most tiles to a side.
    pub max_tiles: usize,
    /// A coefficient whose magnitude is above this is a candidate.
    pub threshold: i16,
    /// The energy of the whole residual, on the scale of the coefficients.
    pub energy: f32,
    /// Tiles are added while the mean square of what is missing is above this.
    pub quiet: f32,
}

kernels! {
    /// Returns the sum of the squares.
    fn subtract(source: View<'_, Sample>, prediction: View<'_, Sample>, residual: &mut Residual) -> u32
        = subtract, simd::forward::subtract, avx512::forward::subtract;
    fn forward_transform(block: &Forward, residual: &Residual, spectrum: &mut Spectrum)
        = forward_transform, simd::forward::forward_transform, avx512::forward::forward_transform;
}

pub(super) fn subtract(source: View<'_, Sample>, prediction: View<'_, Sample>, residual: &mut Residual) -> u32 {
    let mut energy = 0u32;
    for (y, row) in residual.cells.chunks_exact_mut(source.width()).take(source.height()).enumerate() {
        for ((cell, source), prediction) in row.iter_mut().zip(source.row(y)).zip(prediction.row(y)) {
            *cell = source.wrapping_sub(*prediction) as i16;
            energy = energy.wrapping_add(i32::from(*cell).pow(2) as u32);
        }
    }
    energy
}

/// The arithmetic of a forward transform.
pub(super) trait Passes {
    /// Transforms the columns to the eight frequencies of one row of tiles.
    fn strip(&mut self, row: usize);

    /// Transforms the latest strip to one tile. Returns the candidates of its four sub-blocks, and its energy.
    fn tile(&mut self, column: usize, coefficients: &mut [i16]) -> ([u16; 4], u32);
}

impl Forward {
    /// After the columns and after the rows.
    #[inline(always)]
    pub(super) fn shifts(&self) -> (u32, u32) {
        (self.size.1.trailing_zeros() + u32::from(self.bit_depth) - 9, self.size.0.trailing_zeros() + 6)
    }

    /// Computes the tiles next to candidates, and any others while much energy is missing.
    #[inline(always)]
    pub(super) fn walk(&self, passes: &mut impl Passes, spectrum: &mut Spectrum) {
        let (width, height) = self.size;
        let tiles = |kernel: Kernel, side| kernel.frequencies(side).div_ceil(8).min(self.max_tiles);
        let (columns, rows) = (tiles(self.kernels[0], width), tiles(self.kernels[1], height));
        let (mut occupied, mut energy, mut missing) = (0, 0u32, width * height);
        let (mut row, mut reach) = (0, 1);
        while row < rows && reach > 0 {
            passes.strip(row);
            let (mut column, mut reach_below) = (0, 0);
            while column < reach.min(columns) {
                let first = 8 * (row * SPECTRUM_STRIDE + column);
                let (candidates, tile_energy) = passes.tile(column, &mut spectrum.coefficients[first..]);
                for (quarter, offset) in [0, 1, 8, 9].into_iter().enumerate() {
                    let subblock = (16 * row + 2 * column + offset) % 64;
                    spectrum.candidates[subblock] = candidates[quarter];
                    occupied |= u64::from(candidates[quarter] != 0) << subblock;
                }
                energy = energy.wrapping_add(tile_energy);
                missing -= width.min(8) * height.min(8);
                column += 1;
                // The integer transforms do not quite keep energy, so a small share of it counts as missing.
                let busy = self.energy * 1.03 - energy as f32 > self.quiet * missing as f32;
                if busy || candidates[1] | candidates[3] != 0 {
                    reach = reach.max(column + 1);
                }
                if candidates[2] | candidates[3] != 0 {
                    reach_below = column;
                } else if column >= reach.min(columns) {
                    reach_below = reach_below.max(busy.into());
                }
            }
            (row, reach) = (row + 1, reach_below);
        }
        (spectrum.occupied, spectrum.energy, spectrum.complete) = (occupied, energy, missing == 0);
    }
}

struct Portable<'a> {
    block: &'a Forward,
    residual: &'a Residual,
    strip: [[i16; 64]; 8],
}

fn narrow(sum: i32, shift: u32) -> i16 {
    ((sum + (1 << shift >> 1)) >> shift).clamp(i16::MIN.into(), i16::MAX.into()) as i16
}

impl Passes for Portable<'_> {
    fn strip(&mut self, row: usize) {
        let (width, height) = self.block.size;
        let bases = self.block.kernels[1].rows(height).chunks_exact(height.max(8)).skip(8 * row);
        for (line, weights) in self.strip.iter_mut().zip(bases) {
            let sums = &mut [0; 64][..width];
            for (samples, &weight) in self.residual.cells.chunks_exact(width).zip(&weights[..height]) {
                sums.iter_mut().zip(samples).for_each(|(sum, &sample)| *sum += i32::from(sample) * i32::from(weight));
            }
            line.iter_mut().zip(sums).for_each(|(cell, sum)| *cell = narrow(*sum, self.block.shifts().0));
        }
    }

    fn tile(&mut self, column: usize, coefficients: &mut [i16]) -> ([u16; 4], u32) {
        let width = self.block.size.0;
        let mut energy = 0u32;
        for (x, weights) in
            self.block.kernels[0].rows(width).chunks_exact(width.max(8)).skip(8 * column).take(8).enumerate()
        {
            for (y, line) in self.strip.iter().enumerate() {
                let sum = line[..width].iter().zip(weights).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum();
                let coefficient = narrow(sum, self.block.shifts().1).max(-i16::MAX);
                coefficients[y * SPECTRUM_STRIDE + x] = coefficient;
                energy = energy.wrapping_add(i32::from(coefficient).pow(2) as u32);
            }
        }
        let candidates = [0, 4, 4 * SPECTRUM_STRIDE, 4 * SPECTRUM_STRIDE + 4].map(|origin| {
            let cells =
                DIAGONAL.iter().map(|&cell| origin + usize::from(cell / 4) * SPECTRUM_STRIDE + usize::from(cell % 4));
            cells.rev().fold(0, |mask, cell| mask << 1 | u16::from(coefficients[cell].abs() > self.block.threshold))
        });
        (candidates, energy)
    }
}

fn forward_transform(block: &Forward, residual: &Residual, spectrum: &mut Spectrum) {
    block.walk(&mut Portable { block, residual, strip: [[0; 64]; 8] }, spectrum);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::check;

    #[test]
    fn forward_twins_agree() {
        check("subtract and forward_transform", 150, |case| {
            let (width, height) = (1usize << case.rng.u32(1..7), 1usize << case.rng.u32(1..7));
            let kernels = [width, height].map(|side| match side {
                4..=32 => case.pick(&[Kernel::Dct2, Kernel::Dct2, Kernel::Dst7, Kernel::Dct8]),
                _ => Kernel::Dct2,
            });
            let bit_depth = case.pick(&[8, 10]);
            let [a, b] = [(); 2].map(|()| case.samples(width, height, bit_depth));
            let (threshold, quiet) = (case.pick(&[3, 100, 2000]), case.pick(&[0.0, 1e12]));
            let block =
                Forward { size: (width, height), kernels, bit_depth, max_tiles: 4, threshold, energy: 2e9, quiet };
            let (mut residual, mut spectrum) = (Residual::boxed(), bytemuck::zeroed_box::<Spectrum>());
            let energy = case.run(|cpu| {
                let energy = cpu.subtract(a.view(a.area()), b.view(b.area()), &mut residual);
                cpu.forward_transform(&block, &residual, &mut spectrum);
                energy
            });
            (energy, spectrum.coefficients, spectrum.candidates, spectrum.occupied, spectrum.energy, spectrum.complete)
        });
    }
}
