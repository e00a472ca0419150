//! The forward transforms as products of matrices, two samples to each multiply-add.

use std::mem::MaybeUninit;

use super::vector::*;
use crate::dsp::forward::{self as portable, DIAGONAL, Passes, SPECTRUM_STRIDE};
use crate::dsp::{Forward, Kernel, Residual, Spectrum};
use crate::picture::{Sample, View};

compiled! {
    pub fn subtract(source: View<'_, Sample>, prediction: View<'_, Sample>, residual: &mut Residual) -> u32 {
        match source.size() {
            (4, height) if height % 4 == 0 => subtract_rows::<V256, 4>(source, prediction, residual),
            (8, height) if height % 2 == 0 => subtract_rows::<V256, 8>(source, prediction, residual),
            (16, _) => subtract_rows::<V256, 16>(source, prediction, residual),
            (32, _) => subtract_rows::<V256, 32>(source, prediction, residual),
            (64, _) => subtract_rows::<V256, 64>(source, prediction, residual),
            _ => portable::subtract(source, prediction, residual),
        }
    }
}

#[inline(always)]
pub fn subtract_rows<V: Vector, const WIDTH: usize>(
    a: View<'_, Sample>,
    b: View<'_, Sample>,
    residual: &mut Residual,
) -> u32 {
    assert!(a.size() == b.size() && a.width() == WIDTH && a.height() <= 64);
    let rows = V::LANES.div_ceil(WIDTH);
    let mut energy = V::zero();
    for y in (0..a.height() / rows).map(|group| group * rows) {
        for x in (0..WIDTH.div_ceil(V::LANES)).map(|group| V::LANES * group) {
            // SAFETY: the loops stay in the blocks, which are no larger than the residual.
            unsafe {
                let difference = V::load_rows::<WIDTH, _>(a.as_ptr().add(y * a.stride() + x), a.stride())
                    .sub16(V::load_rows::<WIDTH, _>(b.as_ptr().add(y * b.stride() + x), b.stride()));
                difference.store(residual.cells.as_mut_ptr().add(y * WIDTH + x));
                energy = difference.accumulate_products16(difference, energy);
            }
        }
    }
    energy.sum32() as u32
}

/// The columns of a block, transformed to eight frequencies.
#[repr(align(64))]
pub struct Strip(pub [[MaybeUninit<i16>; 64]; 8]);

/// Room for a block as [`Columns`] lays it out.
#[repr(align(64))]
pub struct Pairs(pub [MaybeUninit<i16>; 2 * 64 * 64]);

/// The first pass, on as many columns at a time as `V` has lanes. A narrower block's rows run on into the next.
pub struct Columns<'a, V> {
    block: &'a Forward,
    /// By groups of columns, then by pairs of rows: what the even and the odd frequencies take.
    pairs: &'a [MaybeUninit<[Paired<V>; 2]>],
    pair_count: usize,
}

impl<'a, V: Vector> Columns<'a, V> {
    #[inline(always)]
    pub fn new(block: &'a Forward, residual: &Residual, room: &'a mut Pairs) -> Self {
        let (width, height) = block.size;
        assert!([width, height].iter().all(|side| side.is_power_of_two() && (2..=64).contains(side)));
        // The even basis functions of DCT-2 are symmetric and the odd ones antisymmetric, which halves the work.
        let folded = block.kernels[1] == Kernel::Dct2 && height >= 4;
        let pair_count = if folded { height / 4 } else { height / 2 };
        // SAFETY: the room is aligned for any vector, and nothing in it need be initialised.
        let pairs = unsafe { room.0.align_to_mut::<MaybeUninit<[Paired<V>; 2]>>().1 };
        let first = std::ptr::from_ref(residual).cast::<i16>().wrapping_byte_add(std::mem::offset_of!(Residual, cells));
        for group in 0..width.div_ceil(V::LANES) {
            for (index, pair) in pairs[group * pair_count..][..pair_count].iter_mut().enumerate() {
                let row = |y: usize| first.wrapping_add(V::LANES * group + y * width);
                let y = 2 * index;
                // SAFETY: the rows lie in the block, and the tile has slack after it.
                unsafe {
                    let (even, odd) = (V::load(row(y)), V::load(row(y + 1)));
                    pair.write(if folded {
                        let mirrored = (V::load(row(height - 1 - y)), V::load(row(height - 2 - y)));
                        [
                            even.add16(mirrored.0).pair16(odd.add16(mirrored.1)),
                            even.sub16(mirrored.0).pair16(odd.sub16(mirrored.1)),
                        ]
                    } else {
                        [even.pair16(odd); 2]
                    });
                }
            }
        }
        Self { block, pairs, pair_count }
    }

    /// Fills `strip` up to the block's width, `AT_ONCE` frequencies at a time.
    #[inline(always)]
    pub fn transform<const AT_ONCE: usize>(&self, row: usize, strip: &mut Strip) {
        let (width, height) = self.block.size;
        let shift = self.block.shifts().0;
        let weights = self.block.kernels[1].sample_pairs(height).as_ptr().cast::<i32>();
        let stride = height.clamp(8, 32);
        for group in 0..width.div_ceil(V::LANES) {
            let pairs = &self.pairs[group * self.pair_count..][..self.pair_count];
            for first in (0..8 / AT_ONCE).map(|part| part * AT_ONCE) {
                let mut sums = [[V::splat32(1 << shift >> 1); 2]; AT_ONCE];
                for (index, pair) in pairs.iter().enumerate() {
                    // SAFETY: the pair was written, and the walk stays within the matrix's frequencies.
                    unsafe {
                        let pair = pair.assume_init();
                        let weights = weights.add(index * stride + 8 * row + first);
                        for (frequency, [low, high]) in sums.iter_mut().enumerate() {
                            let weights = V::splat32(*weights.add(frequency));
                            *low = pair[frequency % 2].weigh_low(weights, *low);
                            *high = pair[frequency % 2].weigh_high(weights, *high);
                        }
                    }
                }
                for (line, [low, high]) in strip.0[first..].iter_mut().zip(sums) {
                    let values = low.shift_right32(shift).pack32(high.shift_right32(shift));
                    // SAFETY: the groups cover at most the 64 columns of a line.
                    unsafe { values.store(line.as_mut_ptr().add(V::LANES * group)) }
                }
            }
        }
    }
}

/// A transform under way.
struct Work<'a, V> {
    columns: Columns<'a, V>,
    strip: &'a mut Strip,
}

compiled! {
    pub fn forward_transform(block: &Forward, residual: &Residual, spectrum: &mut Spectrum) {
        let room = &mut Pairs([MaybeUninit::uninit(); _]);
        let strip = &mut Strip([[MaybeUninit::uninit(); _]; _]);
        if block.size.0 > 8 {
            block.walk(&mut Work { columns: Columns::<Native>::new(block, residual, room), strip }, spectrum);
        } else {
            block.walk(&mut Work { columns: Columns::<V128>::new(block, residual, room), strip }, spectrum);
        }
    }
}

impl<V: Vector> Passes for Work<'_, V> {
    #[inline(always)]
    fn strip(&mut self, row: usize) {
        self.columns.transform::<4>(row, self.strip);
    }

    #[inline(always)]
    fn tile(&mut self, column: usize, coefficients: &mut [i16]) -> ([u16; 4], u32) {
        let block = self.columns.block;
        let width = block.size.0;
        let shift = block.shifts().1;
        let weights = block.kernels[0].sample_pairs(width).as_ptr().cast::<i32>();
        let stride = width.clamp(8, 32);
        let mut sums = [V256::splat32(1 << shift >> 1); 8];
        for pair in 0..width / 2 {
            // SAFETY: the strip was written up to the width, and the walk stays within the matrix's frequencies.
            unsafe {
                let weights = V256::load(weights.add(pair * stride + 8 * column));
                for (sum, line) in sums.iter_mut().zip(&self.strip.0) {
                    *sum = weights.weigh_pairs16(V256::splat32(*line.as_ptr().cast::<i32>().add(pair)), *sum);
                }
            }
        }
        let mut rows = [V256::zero(); 4];
        for index in 0..4 {
            rows[index] = sums[2 * index].shift_right32(shift).pack32(sums[2 * index + 1].shift_right32(shift));
        }
        store_tile(rows, block.threshold, coefficients)
    }
}

/// Takes two rows to a vector, as `pack32` leaves them. Returns what [`Passes::tile`] does.
#[inline(always)]
fn store_tile(mut tile: [V256; 4], threshold: i16, coefficients: &mut [i16]) -> ([u16; 4], u32) {
    let coefficients = &mut coefficients[..7 * SPECTRUM_STRIDE + 8];
    let mut energy = V256::zero();
    for (index, rows) in tile.iter_mut().enumerate() {
        let values = rows.max16(V256::splat16(-i16::MAX));
        // SAFETY: two rows of eight, within the slice.
        unsafe {
            let first = coefficients.as_mut_ptr().add(2 * index * SPECTRUM_STRIDE);
            values.swap_middle64().store_rows::<8, _>(first, SPECTRUM_STRIDE);
        }
        energy = values.accumulate_products16(values, energy);
        *rows = values.abs16().greater16(V256::splat16(threshold));
    }
    // Each 128-bit group now holds one sub-block.
    let order = V256::splat128(V128::read(&DIAGONAL));
    let upper = tile[0].pack16(tile[1]).shuffle_bytes(order).sign_bits8();
    let lower = tile[2].pack16(tile[3]).shuffle_bytes(order).sign_bits8();
    (bytemuck::cast([upper, lower]), energy.sum32() as u32)
}
