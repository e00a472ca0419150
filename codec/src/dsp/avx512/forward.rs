//! The forward transforms of blocks that are at least 16 samples wide.

use std::arch::x86_64::*;
use std::mem::MaybeUninit;

use super::simd::forward::{self as avx2, Columns, Pairs, Strip, subtract_rows};
use super::vector::*;
use crate::dsp::forward::{DIAGONAL, Passes, SPECTRUM_STRIDE};
use crate::dsp::{Forward, Residual, Spectrum};
use crate::picture::{Sample, View};

/// The diagonal scans of the two sub-blocks in four rows of a tile.
const SCANS: [i16; 32] = {
    let mut cells = [0; 32];
    let mut lane = 0;
    while lane < 32 {
        let cell = DIAGONAL[lane % 16] as usize;
        cells[lane] = (cell / 4 * 8 + lane / 16 * 4 + cell % 4) as i16;
        lane += 1;
    }
    cells
};

compiled! {
    pub fn subtract(source: View<'_, Sample>, prediction: View<'_, Sample>, residual: &mut Residual) -> u32 {
        match source.width() {
            32 => subtract_rows::<V512, 32>(source, prediction, residual),
            64 => subtract_rows::<V512, 64>(source, prediction, residual),
            _ => avx2::subtract(source, prediction, residual),
        }
    }

    pub fn forward_transform(block: &Forward, residual: &Residual, spectrum: &mut Spectrum) {
        if block.size.0 < 16 {
            return avx2::forward_transform(block, residual, spectrum);
        }
        transform_wide(block, residual, spectrum);
    }

    #[inline(never)]
    fn transform_wide(block: &Forward, residual: &Residual, spectrum: &mut Spectrum) {
        let room = &mut Pairs([MaybeUninit::uninit(); _]);
        let strip = &mut Strip([[MaybeUninit::uninit(); _]; _]);
        block.walk(&mut Work { block, columns: Columns::new(block, residual, room), strip }, spectrum);
    }
}

struct Work<'a> {
    block: &'a Forward,
    columns: Columns<'a, V512>,
    strip: &'a mut Strip,
}

impl Passes for Work<'_> {
    #[inline(always)]
    fn strip(&mut self, row: usize) {
        self.columns.transform::<8>(row, self.strip);
    }

    /// Each frequency has two lanes, so a row takes four samples at a time.
    #[inline(always)]
    fn tile(&mut self, column: usize, coefficients: &mut [i16]) -> ([u16; 4], u32) {
        let width = self.block.size.0;
        let shift = self.block.shifts().1;
        let weights = self.block.kernels[0].sample_pairs(width).as_ptr().cast::<i32>();
        let stride = width.min(32);
        let in_turn = V512::read(&[0i32, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23]);
        let even = V512::read(&[0i32, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30]);
        let odd = even.add32(V512::splat32(1));
        let mut sums = [V512::zero(); 8];
        let (mut candidates, mut energy) = ([0u32; 2], V512::zero());
        let coefficients = &mut coefficients[..7 * SPECTRUM_STRIDE + 8];
        // SAFETY: the strip was written up to the width, and the walk stays within the matrix's frequencies. The rows
        // that are stored lie in the slice.
        unsafe {
            for four in 0..width / 4 {
                let first = weights.add(2 * four * stride + 8 * column);
                let [first, second] = [V256::load(first), V256::load(first.add(stride))];
                let weights =
                    _mm512_permutex2var_epi32(_mm512_castsi256_si512(first), in_turn, _mm512_castsi256_si512(second));
                for (sum, line) in sums.iter_mut().zip(&self.strip.0) {
                    *sum = weights.dot_add16(_mm512_set1_epi64(*line.as_ptr().cast::<i64>().add(four)), *sum);
                }
            }
            for (half, &[a, b, c, d]) in sums.as_chunks().0.iter().enumerate() {
                let mut packed = [V256::zero(); 2];
                for (rows, [upper, lower]) in packed.iter_mut().zip([[a, b], [c, d]]) {
                    let sum = _mm512_permutex2var_epi32(upper, even, lower)
                        .add32(_mm512_permutex2var_epi32(upper, odd, lower));
                    *rows = _mm512_cvtsepi32_epi16(sum.add32(V512::splat32(1 << shift >> 1)).shift_right32(shift));
                }
                let values = bytemuck::cast::<_, V512>(packed).max16(V512::splat16(-i16::MAX));
                values.store_rows::<8, _>(coefficients.as_mut_ptr().add(4 * half * SPECTRUM_STRIDE), SPECTRUM_STRIDE);
                energy = values.accumulate_products16(values, energy);
                let magnitudes = _mm512_permutexvar_epi16(V512::read(&SCANS), values.abs16());
                candidates[half] = _mm512_cmpgt_epi16_mask(magnitudes, V512::splat16(self.block.threshold));
            }
        }
        (bytemuck::cast(candidates), energy.sum32() as u32)
    }
}
