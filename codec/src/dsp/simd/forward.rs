//! The forward transforms as products of matrices, two samples to each multiply-add.

use std::mem::MaybeUninit;

use super::vector::*;
use crate::dsp::forward::{self as portable, DIAGONAL, Passes, SPECTRUM_STRIDE};
use crate::dsp::{Forward, Kernel, Residual, Spectrum};
use crate::picture::{Sample, View};

compiled! {
    pub fn subtract(source: View<'_, Sample>, prediction: View<'_, Sample>, residual: &mut Residual) -> u32 {
        match source.size() {
            (4, height) if height % 4 == 0 => subtract_rows::<4>(source, prediction, residual),
            (8, height) if height % 2 == 0 => subtract_rows::<8>(source, prediction, residual),
            (16, _) => subtract_rows::<16>(source, prediction, residual),
            (32, _) => subtract_rows::<32>(source, prediction, residual),
            (64, _) => subtract_rows::<64>(source, prediction, residual),
            _ => portable::subtract(source, prediction, residual),
        }
    }
}

#[inline(always)]
fn subtract_rows<const WIDTH: usize>(a: View<'_, Sample>, b: View<'_, Sample>, residual: &mut Residual) -> u32 {
    assert!(a.size() == b.size() && a.height() <= 64);
    let rows = (16 / WIDTH).max(1);
    let mut energy = V256::zero();
    for y in (0..a.height() / rows).map(|group| group * rows) {
        for x in (0..WIDTH.div_ceil(16)).map(|group| 16 * group) {
            // SAFETY: the loops stay in the blocks, which are no larger than the residual.
            unsafe {
                let difference = V256::load_rows::<WIDTH, _>(a.as_ptr().add(y * a.stride() + x), a.stride())
                    .sub16(V256::load_rows::<WIDTH, _>(b.as_ptr().add(y * b.stride() + x), b.stride()));
                difference.store(residual.cells.as_mut_ptr().add(y * WIDTH + x));
                energy = difference.accumulate_products16(difference, energy);
            }
        }
    }
    energy.sum32() as u32
}

/// A transform under way. It is made only by [`forward_transform`], which checks the size.
struct Work<'a> {
    block: &'a Forward,
    /// By groups of eight columns, then by pairs of rows: what the even and the odd frequencies take.
    pairs: &'a mut [[MaybeUninit<[V256; 2]>; 32]; 8],
    pair_count: usize,
    /// By groups of eight columns, two frequencies to a vector, as `pack32` leaves them.
    strip: &'a mut [MaybeUninit<[V256; 4]>; 8],
}

compiled! {
    pub fn forward_transform(block: &Forward, residual: &Residual, spectrum: &mut Spectrum) {
        let (width, height) = block.size;
        assert!([width, height].iter().all(|side| side.is_power_of_two() && (2..=64).contains(side)));
        // The even basis functions of DCT-2 are symmetric and the odd ones antisymmetric, which halves the work.
        let folded = block.kernels[1] == Kernel::Dct2 && height >= 4;
        let pair_count = if folded { height / 4 } else { height / 2 };
        let mut pairs = [[MaybeUninit::uninit(); 32]; 8];
        let mut strip = [MaybeUninit::uninit(); 8];
        let first = std::ptr::from_ref(residual).cast::<i16>().wrapping_byte_add(std::mem::offset_of!(Residual, cells));
        for (group, pairs) in pairs[..width.div_ceil(8)].iter_mut().enumerate() {
            for (index, pair) in pairs[..pair_count].iter_mut().enumerate() {
                let samples = first.wrapping_add(8 * group);
                let y = 2 * index;
                // SAFETY: the rows lie in the block. Those narrower than eight run on into the next, still in the tile.
                unsafe {
                    let upper = interleaved(samples.add(y * width), samples.add((y + 1) * width));
                    pair.write(if folded {
                        let lower =
                            interleaved(samples.add((height - 1 - y) * width), samples.add((height - 2 - y) * width));
                        [upper.add16(lower), upper.sub16(lower)]
                    } else {
                        [upper, upper]
                    });
                }
            }
        }
        block.walk(&mut Work { block, pairs: &mut pairs, pair_count, strip: &mut strip }, spectrum);
    }
}

/// # Safety
/// Eight cells must be readable at each place.
#[inline(always)]
unsafe fn interleaved(even: *const i16, odd: *const i16) -> V256 {
    // SAFETY: the caller's promise.
    let (even, odd) = unsafe { (V128::load(even), V128::load(odd)) };
    V256::join(even.interleave_low16(odd), even.interleave_high16(odd))
}

#[inline(always)]
fn narrow(sums: [V256; 8], shift: u32) -> [V256; 4] {
    let mut packed = [V256::zero(); 4];
    for index in 0..4 {
        packed[index] = sums[2 * index].shift_right32(shift).pack32(sums[2 * index + 1].shift_right32(shift));
    }
    packed
}

impl Passes for Work<'_> {
    #[inline(always)]
    fn strip(&mut self, row: usize) {
        let (width, height) = self.block.size;
        let shift = self.block.shifts().0;
        let weights = self.block.kernels[1].sample_pairs(height).as_ptr().cast::<i32>();
        let stride = height.clamp(8, 32);
        for (pairs, strip) in self.pairs.iter().zip(&mut *self.strip).take(width.div_ceil(8)) {
            let mut sums = [V256::splat32(1 << shift >> 1); 8];
            for (index, pair) in pairs.iter().take(self.pair_count).enumerate() {
                // SAFETY: the pair was written, and the walk stays within the matrix's frequencies.
                unsafe {
                    let pair = pair.assume_init();
                    let weights = weights.add(index * stride + 8 * row);
                    for (frequency, sum) in sums.iter_mut().enumerate() {
                        *sum = pair[frequency % 2].weigh_pairs16(V256::splat32(*weights.add(frequency)), *sum);
                    }
                }
            }
            strip.write(narrow(sums, shift));
        }
    }

    #[inline(always)]
    fn tile(&mut self, column: usize, coefficients: &mut [i16]) -> ([u16; 4], u32) {
        let width = self.block.size.0;
        let shift = self.block.shifts().1;
        let weights = self.block.kernels[0].sample_pairs(width).as_ptr().cast::<i32>();
        let stride = width.clamp(8, 32);
        let mut sums = [V256::splat32(1 << shift >> 1); 8];
        for pair in 0..width / 2 {
            // SAFETY: the strip was written up to the width, and the walk stays within the matrix's frequencies.
            unsafe {
                let weights = V256::load(weights.add(pair * stride + 8 * column));
                let values = self.strip.as_ptr().cast::<i32>().add(pair / 4 * 32 + pair % 4 / 2 * 4 + pair % 2);
                for (y, sum) in sums.iter_mut().enumerate() {
                    *sum = weights.weigh_pairs16(V256::splat32(*values.add(y / 2 * 8 + y % 2 * 2)), *sum);
                }
            }
        }
        let coefficients = &mut coefficients[..7 * SPECTRUM_STRIDE + 8];
        let mut energy = V256::zero();
        let mut above = narrow(sums, shift);
        // SAFETY: two rows of eight at a time, within the slice. The rest touches no memory.
        unsafe {
            for (index, rows) in above.iter_mut().enumerate() {
                let values = rows.max16(V256::splat16(-i16::MAX));
                let first = coefficients.as_mut_ptr().add(2 * index * SPECTRUM_STRIDE);
                values.swap_middle64().store_rows::<8, _>(first, SPECTRUM_STRIDE);
                energy = values.accumulate_products16(values, energy);
                *rows = values.abs16().greater16(V256::splat16(self.block.threshold));
            }
            // Each 128-bit group now holds one sub-block.
            let order = V256::splat128(V128::read(&DIAGONAL));
            let upper = above[0].pack16(above[1]).shuffle_bytes(order).sign_bits8();
            let lower = above[2].pack16(above[3]).shuffle_bytes(order).sign_bits8();
            (bytemuck::cast([upper, lower]), energy.sum32() as u32)
        }
    }
}
