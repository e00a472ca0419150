//! Reference samples, and the modes that need no interpolation.

use super::vector::*;
use crate::dsp::intra::{self as portable, Flat, Side, blend_weight, flat_scale};
use crate::picture::{Sample, View, ViewMut};

/// [`blend_weight`] by scale and distance; the last row is for no blending.
pub(super) static BLEND_WEIGHTS: [[i16; 80]; 4] = {
    let mut weights = [[0; 80]; 4];
    let mut count = 0;
    while count < 3 * 16 {
        weights[count / 16][count % 16] = blend_weight(count % 16, count as u32 / 16) as i16;
        count += 1;
    }
    weights
};

/// 0, 1, 2 and so on.
pub(super) static RAMP: [i16; 96] = {
    let mut ramp = [0; 96];
    let mut index = 0;
    while index < 96 {
        ramp[index] = index as i16;
        index += 1;
    }
    ramp
};

/// # Safety
/// `end` must be at most [`Side::LENGTH`], and `start` below it.
#[inline(always)]
unsafe fn repeat(side: &mut Side, mut start: usize, end: usize, value: Sample) {
    loop {
        // SAFETY: a side has room for a vector past its length.
        unsafe { V256::splat16(value as i16).store(side.corner_mut().add(start)) };
        start += 16;
        if start >= end {
            break;
        }
    }
}

compiled! {
    pub fn load_row(side: &mut Side, start: usize, row: View<Sample>, end: usize) {
        // A long row may end where another task is at work, so its last vector overlaps the one before.
        let last = row.width().saturating_sub(16);
        let first = row.as_ptr_reaching(0, 16usize.saturating_sub(row.width()));
        let row = row.row(0);
        assert!(start < end && row.len() <= end - start && end <= Side::LENGTH);
        // SAFETY: the lengths were checked; a view has slack for the excess of a short row, and so has a side.
        unsafe {
            for x in (0..row.len()).step_by(16).map(|x| x.min(last)) {
                V256::load(first.add(x)).store(side.corner_mut().add(start + x));
            }
            repeat(side, start + row.len(), end, row[row.len() - 1]);
        }
    }

    pub fn load_column(side: &mut Side, start: usize, column: View<Sample>, end: usize) {
        let rows = column.height();
        assert!(start < end && rows <= end - start && end <= Side::LENGTH);
        let last = column.row(rows - 1)[0];
        // SAFETY: the lengths were checked. An odd last sample is written by `repeat`.
        unsafe {
            let (mut from, mut to) = (column.as_ptr_reaching(0, 0), side.corner_mut().add(start));
            for _ in 0..rows / 2 {
                // Volatile, or the compiler builds a vector loop whose set-up costs more than short columns do.
                to.write(from.read_volatile());
                to.add(1).write(from.add(column.stride()).read_volatile());
                (from, to) = (from.wrapping_add(2 * column.stride()), to.add(2));
            }
            repeat(side, start + (rows & !1), end, last);
        }
    }

    pub fn smooth_sides(smoothed: &mut [Side; 2], sides: &[Side; 2], reach: (usize, usize)) {
        let corner = (sides[0].at(1) + 2 * sides[0].at(0) + sides[1].at(1) + 2) >> 2;
        for (index, last) in [(0, reach.0), (1, reach.1)] {
            let smoothed = &mut smoothed[index];
            let side = &sides[index];
            assert!(last < Side::LENGTH);
            smoothed.set(0, corner as Sample);
            // SAFETY: a side has room for a vector past its length.
            unsafe {
                for step in 0..last.div_ceil(16) {
                    let first = side.corner().add(16 * step);
                    let outer = V256::load(first).add16(V256::load(first.add(2))).shift_right16(1);
                    outer.average16(V256::load(first.add(1))).store(smoothed.corner_mut().add(16 * step + 1));
                }
                repeat(smoothed, last, last + 1, side.at(last as i32) as Sample);
            }
        }
    }
}

/// For a tile of `16 / WIDTH` rows: `cells[x]` in column `x`. Sixteen cells must be there.
#[inline(always)]
fn by_column<const WIDTH: usize, T: bytemuck::Pod>(cells: &[T]) -> V256 {
    match WIDTH {
        4 => V256::splat128(V128::read(cells)).shuffle32::<0b01_00_01_00>(),
        8 => V256::splat128(V128::read(cells)),
        _ => V256::read(cells),
    }
}

/// For a tile of `16 / WIDTH` rows: cell `y` from `first` in row `y`.
///
/// # Safety
/// Eight cells must be readable.
#[inline(always)]
unsafe fn by_row<const WIDTH: usize, T>(first: *const T) -> V256 {
    let mut order = [0u16; 16];
    for lane in 0..16 {
        order[lane] = 0x0100 + 0x0202 * (lane / WIDTH) as u16;
    }
    // SAFETY: the caller's promise.
    V256::splat128(unsafe { V128::load(first) }).shuffle_bytes(V256::read(&order))
}

/// `(a * a_weight + b * b_weight + round) >> shift`.
#[inline(always)]
fn weigh([a, a_weight, b, b_weight]: [V256; 4], round: i32, shift: u32) -> V256 {
    let low = a.interleave_low16(b).dot_add16(a_weight.interleave_low16(b_weight), V256::splat32(round));
    let high = a.interleave_high16(b).dot_add16(a_weight.interleave_high16(b_weight), V256::splat32(round));
    low.shift_right32(shift).pack32(high.shift_right32(shift))
}

/// The target's sides must be at most 64, and multiples of the tile's.
#[inline(always)]
fn flat_in_tiles<const WIDTH: usize>(
    mut target: ViewMut<Sample>,
    sides: &[Side; 2],
    flat: Flat,
    line: usize,
    weights: &[i16; 80],
    bit_depth: u8,
) {
    let (width, height) = target.size();
    let stride = target.stride();
    let rows = 16 / WIDTH;
    let (above_side, left_side) = (sides[0].onwards(1 + line), sides[1].onwards(1 + line));
    let (top_right, bottom_left) = (V256::splat16(above_side[width] as i16), V256::splat16(left_side[height] as i16));
    let corner = V256::splat16(sides[0].at(0) as i16);
    let max = V256::splat16((1 << bit_depth) - 1);
    let mean = V256::splat16(if flat == Flat::Mean { portable::mean(sides, line, width, height) as i16 } else { 0 });
    let shift = (width * height).trailing_zeros();
    for x in (0..width / WIDTH).map(|strip| strip * WIDTH) {
        let above = by_column::<WIDTH, _>(&above_side[x..]);
        let weight_left = by_column::<WIDTH, _>(&weights[x..]);
        let across = by_column::<WIDTH, _>(&RAMP[x + 1..]).mul16(V256::splat16(height as i16));
        for y in (0..height / rows).map(|step| step * rows) {
            // SAFETY: `y` is below 64, and every array has eight cells more.
            let [left, weight_above, down] = unsafe {
                let left = by_row::<WIDTH, _>(left_side.as_ptr().add(y));
                [left, by_row::<WIDTH, _>(weights.as_ptr().add(y)), by_row::<WIDTH, _>(RAMP.as_ptr().add(y + 1))]
            };
            let mut value = match flat {
                Flat::Planar => {
                    let down = down.mul16(V256::splat16(width as i16));
                    let slopes = weigh([bottom_left.sub16(above), down, top_right.sub16(left), across], 0, shift);
                    above.add16(left).add16(slopes).average16(V256::zero())
                }
                Flat::Mean => mean,
                Flat::Horizontal => left.add16(above.sub16(corner).mul_round16(weight_above.shift_left16(9))),
                Flat::Vertical => above.add16(left.sub16(corner).mul_round16(weight_left.shift_left16(9))),
            };
            if matches!(flat, Flat::Horizontal | Flat::Vertical) {
                value = value.clamp16(V256::zero(), max);
            } else if x == 0 || y < 12 {
                value = value.add16(weigh([left.sub16(value), weight_left, above.sub16(value), weight_above], 32, 6));
            }
            // SAFETY: the tile lies in the target.
            unsafe { value.store_rows::<WIDTH, _>(target.as_mut_ptr().add(y * stride + x), stride) };
        }
    }
}

compiled! {
    pub fn predict_flat(
        target: ViewMut<Sample>,
        sides: &[Side; 2],
        flat: Flat,
        line: usize,
        blend: bool,
        bit_depth: u8,
    ) {
        let (width, height) = target.size();
        assert!(width <= 64 && height <= 64 && line <= 2);
        let weights = &BLEND_WEIGHTS[if blend { flat_scale(width, height) as usize } else { 3 }];
        match width {
            4 if height % 4 == 0 => flat_in_tiles::<4>(target, sides, flat, line, weights, bit_depth),
            8 if height % 2 == 0 => flat_in_tiles::<8>(target, sides, flat, line, weights, bit_depth),
            16 | 32 | 64 => flat_in_tiles::<16>(target, sides, flat, line, weights, bit_depth),
            _ => portable::predict_flat(target, sides, flat, line, blend, bit_depth),
        }
    }
}
