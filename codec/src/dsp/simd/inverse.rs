//! The inverse transforms as products of matrices, two frequencies to each multiply-add.
//!
//! Both passes broadcast a pair of coefficients against a row of weights, so nothing is transposed, and the work is in
//! proportion to the extent.

use std::mem::MaybeUninit;

use super::vector::*;
use crate::dsp::{Inverse, Kernel, Residual, inverse as portable};
use crate::picture::{Sample, ViewMut};

/// Pairs of 16-bit values, in rows of `COLUMNS`.
#[repr(align(32))]
struct Pairs<const COLUMNS: usize>(MaybeUninit<[[i32; COLUMNS]; 16]>);

compiled! {
    pub fn inverse_transform(block: &Inverse, residual: &mut Residual) {
        let (width, height) = block.size;
        let (columns, rows) = block.extent;
        if block.log2_range > 15 || width.min(height) < 2 {
            return wide_or_thin(block, residual);
        }
        assert!(width.max(height) <= 64 && (width * height).is_power_of_two());
        assert!((1..=width.min(32)).contains(&columns) && (1..=height.min(32)).contains(&rows));
        assert!(block.levels.len() >= columns * rows);
        if columns * rows == 1 && block.kernels == [Kernel::Dct2; 2] {
            let shift = block.last_shift() - 6;
            let middle = (block.scale.apply(block.levels[0], 15) + 1) >> 1;
            let value = V256::splat16(((middle + (1 << shift >> 1)) >> shift) as i16);
            return residual.cells[..(width * height).max(16)]
                .chunks_exact_mut(16)
                .for_each(|cells| value.write(cells));
        }
        let mut coefficients = Pairs::<32>(MaybeUninit::uninit());
        let mut middle = Pairs::<64>(MaybeUninit::uninit());
        let coefficients = coefficients.0.as_mut_ptr().cast();
        let middle = middle.0.as_mut_ptr().cast();
        // SAFETY: the sizes were checked, and each pass reads only what the one before it wrote.
        unsafe {
            scale(block, coefficients);
            vertical(block, coefficients, middle);
            match (width, width * height >= 64) {
                (2, _) => horizontal::<2, 2>(block, middle, residual),
                (4, false) => horizontal::<4, 2>(block, middle, residual),
                (4, true) => horizontal::<4, SUMS_IN_REGISTERS>(block, middle, residual),
                (8, false) => horizontal::<8, 4>(block, middle, residual),
                (8, true) => horizontal::<8, SUMS_IN_REGISTERS>(block, middle, residual),
                (16, _) => horizontal::<16, SUMS_IN_REGISTERS>(block, middle, residual),
                (32, _) => horizontal::<32, SUMS_IN_REGISTERS>(block, middle, residual),
                _ => horizontal::<64, 8>(block, middle, residual),
            }
        }
    }

    #[inline(never)]
    fn wide_or_thin(block: &Inverse, residual: &mut Residual) {
        portable::inverse_transform(block, residual);
    }
}

/// The saturated lanes of `even` and `odd` in turn.
#[inline(always)]
fn pair_up(even: V256, odd: V256) -> V256 {
    let order = V256::splat128(V128::read(&[0u8, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15]));
    even.pack32(odd).shuffle_bytes(order)
}

compiled! {
    /// Scales the levels into `pairs[y / 2][x]`, with zeros up to an even row and a multiple of eight columns.
    ///
    /// # Safety
    /// The levels must fill the extent, and `pairs` must hold 16 rows of 32.
    #[inline]
    unsafe fn scale(block: &Inverse, pairs: *mut i32) {
        let (columns, rows) = block.extent;
        let (left, right) = ((-block.scale.shift).clamp(0, 15) as u32, block.scale.shift.max(0) as u32);
        let factor = V256::splat_pair(block.scale.factor as i16, 0);
        let rounding = V256::splat32(1 << right >> 1);
        // A product is held within 16 bits before a left shift, so that it saturates instead of wrapping.
        let (low, high) = (V256::splat32(i16::MIN.into()), V256::splat32(i16::MAX.into()));
        for x in (0..columns.div_ceil(8)).map(|group| 8 * group) {
            let inside = columns - x;
            for pair in 0..rows.div_ceil(2) {
                let second = if 2 * pair + 1 < rows { inside } else { 0 };
                let first = block.levels.as_ptr().wrapping_add(2 * pair * columns + x);
                // SAFETY: the counts leave out everything beyond the extent.
                let mut both = unsafe {
                    [V256::load_first32(first, inside), V256::load_first32(first.wrapping_add(columns), second)]
                };
                for row in &mut both {
                    *row =
                        row.dot_add16(factor, rounding).shift_right32(right).max32(low).min32(high).shift_left32(left);
                }
                // SAFETY: the extent is at most 32 by 32.
                unsafe { pair_up(both[0], both[1]).store(pairs.add(32 * pair + x)) };
            }
        }
    }
}

/// Transforms the columns into `middle[x / 2][y]`, at least eight rows and four columns at a time.
///
/// # Safety
/// `coefficients` must come from [`scale`], and `middle` must hold 16 rows of 64.
#[inline(always)]
unsafe fn vertical(block: &Inverse, coefficients: *const i32, middle: *mut i32) {
    let (columns, rows) = block.extent;
    let height = block.size.1.max(8);
    let weights = block.kernels[1].frequency_pairs(block.size.1).as_ptr().cast::<i32>();
    for x in (0..columns.div_ceil(4)).map(|group| 4 * group) {
        for y in (0..height / 8).map(|group| 8 * group) {
            let mut sums = [V256::splat32(64); 4];
            // SAFETY: the matrix has a pair of rows for each pair in the extent.
            unsafe {
                for pair in 0..rows.div_ceil(2) {
                    let weights = V256::load(weights.add(pair * height + y));
                    for (column, sum) in sums.iter_mut().enumerate() {
                        *sum = weights.weigh_pairs16(V256::splat32(*coefficients.add(32 * pair + x + column)), *sum);
                    }
                }
                pair_up(sums[0].shift_right32(7), sums[1].shift_right32(7)).store(middle.add(32 * x + y));
                pair_up(sums[2].shift_right32(7), sums[3].shift_right32(7)).store(middle.add(32 * x + 64 + y));
            }
        }
    }
}

compiled! {
    /// Transforms the rows, `8 * VECTORS` samples at a time.
    ///
    /// # Safety
    /// `middle` must come from [`vertical`], and the block must be `WIDTH` wide.
    #[inline]
    unsafe fn horizontal<const WIDTH: usize, const VECTORS: usize>(
        block: &Inverse,
        middle: *const i32,
        residual: &mut Residual,
    ) {
        let weights = block.kernels[0].frequency_pairs(WIDTH).as_ptr().cast::<i32>();
        let shift = block.last_shift();
        let rows = 8 * VECTORS / WIDTH;
        for y in (0..block.size.1.div_ceil(rows)).map(|group| group * rows) {
            let mut sums = [V256::splat32(1 << shift >> 1); VECTORS];
            // SAFETY: the rows of a group were written, and a group ends within 64 by 64 samples.
            unsafe {
                for pair in 0..block.extent.0.div_ceil(2) {
                    let weights = weights.add(pair * WIDTH.max(8));
                    let values = middle.add(64 * pair + y);
                    for (vector, sum) in sums.iter_mut().enumerate() {
                        let values = values.add(8 * vector / WIDTH);
                        let weights = V256::load(weights.add(8 * vector % WIDTH));
                        *sum = match WIDTH {
                            2 => weights.dot_add16(
                                V256::splat128(V128::load(values)).permute32([0, 0, 1, 1, 2, 2, 3, 3]),
                                *sum,
                            ),
                            4 => {
                                let two = V256::splat128(V128::load_first::<4, _>(values));
                                weights.weigh_pairs16(two.permute32([0, 0, 0, 0, 1, 1, 1, 1]), *sum)
                            }
                            _ => weights.weigh_pairs16(V256::splat32(*values), *sum),
                        };
                    }
                }
                for index in 0..VECTORS / 2 {
                    let packed = sums[2 * index].shift_right32(shift).pack32(sums[2 * index + 1].shift_right32(shift));
                    packed.swap_middle64().store(residual.cells.as_mut_ptr().add(y * WIDTH + 16 * index));
                }
            }
        }
    }

    pub fn add_residual(target: ViewMut<'_, Sample>, residual: &Residual, bit_depth: u8) {
        match target.size() {
            (4, height) if height % 4 == 0 => add::<4>(target, residual, bit_depth),
            (8, height) if height % 2 == 0 => add::<8>(target, residual, bit_depth),
            (16, _) => add::<16>(target, residual, bit_depth),
            (32, _) => add::<32>(target, residual, bit_depth),
            (64, _) => add::<64>(target, residual, bit_depth),
            _ => portable::add_residual(target, residual, bit_depth),
        }
    }
}

#[inline(always)]
fn add<const WIDTH: usize>(mut target: ViewMut<'_, Sample>, residual: &Residual, bit_depth: u8) {
    assert!(target.height() <= 64);
    let stride = target.stride();
    let rows = (16 / WIDTH).max(1);
    let max = V256::splat16((1 << bit_depth) - 1);
    for y in (0..target.height() / rows).map(|group| group * rows) {
        for x in (0..WIDTH.div_ceil(16)).map(|group| 16 * group) {
            // SAFETY: the loops stay in the target, which is no larger than the residual.
            unsafe {
                let samples = target.as_mut_ptr().add(y * stride + x);
                let residuals = V256::load(residual.cells.as_ptr().add(y * WIDTH + x));
                let sums = V256::load_rows::<WIDTH, _>(samples, stride).saturating_add16(residuals);
                sums.clamp16(V256::zero(), max).store_rows::<WIDTH, _>(samples, stride);
            }
        }
    }
}

compiled! {
    pub fn scale_chroma(residual: &mut Residual, count: usize, scale: u16, bit_depth: u8) {
        if scale > 32767 {
            return portable::scale_chroma(residual, count, scale, bit_depth);
        }
        let (low, high) = (V256::splat16(-1 << bit_depth), V256::splat16((1 << bit_depth) - 1));
        let weights = V256::splat_pair(scale as i16, 1024);
        let one = V256::splat16(1);
        for cells in residual.cells[..count.next_multiple_of(16)].chunks_exact_mut(16) {
            let values = V256::read(cells);
            let magnitudes = values.clamp16(low, high).abs16();
            let first = magnitudes.pair16(one).weigh_low(weights, V256::zero()).shift_right32(11);
            let second = magnitudes.pair16(one).weigh_high(weights, V256::zero()).shift_right32(11);
            first.pack32(second).times_sign16(values).write(cells);
        }
    }
}
