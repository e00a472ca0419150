//! Affine sub-blocks: two luma blocks, or both chroma planes, in each vector.

use super::filter::{Cursor, Filter, Rows};
use super::interpolate::Writer;
use super::vector::*;
use crate::dsp::inter::tables::{AFFINE_LUMA, CHROMA, Taps};
use crate::dsp::inter::{BIAS, Flow};
use crate::picture::{Sample, View, ViewMut};

/// Whether every block of `side` samples at these positions lies in the window.
#[inline(always)]
fn inside(window: View<Sample>, positions: &[[i32; 2]], fraction_bits: u32, side: usize) -> bool {
    let last = positions.iter().fold([0; 2], |last: [u32; 2], &[x, y]| [last[0].max(x as u32), last[1].max(y as u32)]);
    (last[0] >> fraction_bits) as usize + side <= window.width()
        && (last[1] >> fraction_bits) as usize + side <= window.height()
}

/// The six inner taps of a luma filter for each half.
#[inline(always)]
fn luma_taps(first: i32, second: i32) -> [V256; 4] {
    // SAFETY: a filter has eight taps.
    let taps = unsafe {
        V256::load_halves(AFFINE_LUMA[first as usize & 15].as_ptr(), AFFINE_LUMA[second as usize & 15].as_ptr())
    };
    taps.align::<2>(taps).spread32()
}

/// Adds PROF to rows 0 and 1 and rows 2 and 3 of two blocks. `around` is one sample above and left of each.
///
/// # Safety
/// Six rows of six samples must be readable, with slack.
#[inline(always)]
unsafe fn add_flow(rows: &mut [V256; 2], around: Cursor, flow: &Flow, bit_depth: u8) {
    let shift = u32::from(bit_depth) - 8;
    let bias = V256::splat16((BIAS >> 6) as i16);
    let coarse = [rows[0].shift_right16(6).add16(bias), rows[1].shift_right16(6).add16(bias)];
    // SAFETY: the caller's promise.
    unsafe {
        let ends = around.below(5).load::<4>(1).interleave_low64(around.load::<4>(1)).shift_right16(shift);
        let middle = coarse[0].align::<8>(coarse[1]);
        let down = [middle.sub16(ends.align::<8>(coarse[0])), coarse[1].align::<8>(ends).sub16(middle)];
        for half in 0..2 {
            let (upper, lower) = (around.below(1 + 2 * half).load::<4>(0), around.below(2 + 2 * half).load::<4>(0));
            // Columns -1, 0, 3 and 4 of both rows.
            let sides = upper.even32(lower).shift_right16(shift);
            let left = coarse[half].shift_left64::<16>().blend16::<0x11>(sides);
            let right = coarse[half].shift_right_unsigned64::<16>().blend16::<0x88>(sides);
            let across = right.sub16(left).mul16(V256::splat128(V128::read(&flow[0][8 * half..])));
            let change = across.saturating_add16(down[half].mul16(V256::splat128(V128::read(&flow[1][8 * half..]))));
            rows[half] = rows[half].saturating_add16(change.clamp16(V256::splat16(-8192), V256::splat16(8191)));
        }
    }
}

/// The part of the luma kernel that depends on the width of vectors.
pub trait BlockFilter {
    /// Rows 0 and 1, then rows 2 and 3, of the two blocks that start `at` these samples.
    ///
    /// # Safety
    /// Nine rows of nine samples must be readable, with slack.
    unsafe fn filter(at: Cursor, positions: [[i32; 2]; 2], bit_depth: u8) -> [V256; 2];
}

impl BlockFilter for V256 {
    #[inline(always)]
    unsafe fn filter(at: Cursor, [first, second]: [[i32; 2]; 2], bit_depth: u8) -> [V256; 2] {
        let filter = Filter { across: luma_taps(first[0], second[0]), down: luma_taps(first[1], second[1]), bit_depth };
        let mut rows = [V256::zero(); 2];
        // SAFETY: the caller's promise.
        unsafe { filter.narrow::<6, true, true>(at, 4, rows.as_mut_ptr()) };
        rows
    }
}

#[inline(always)]
pub fn warp_luma_with<V: BlockFilter>(
    window: View<Sample>,
    positions: &[[i32; 2]],
    flow: Option<&Flow>,
    mut target: ViewMut<i16>,
    bit_depth: u8,
) {
    let (width, height) = target.size();
    let stride = window.stride();
    let to_stride = target.stride();
    assert!(
        width % 8 == 0 && height % 4 == 0 && positions.len() * 16 == width * height && inside(window, positions, 4, 9)
    );
    let at = |[x, y]: [i32; 2], extra: i32| {
        window.as_ptr().wrapping_add(((y + extra) >> 4) as usize * stride + ((x + extra) >> 4) as usize)
    };
    let mut x = 0;
    let mut row = target.as_mut_ptr();
    for &[first, second] in positions.as_chunks().0 {
        if x == 0 {
            (2..6).for_each(|y| Cursor { halves: [at(first, 0); 2], stride }.below(y).look_ahead::<6>());
        }
        // SAFETY: the assertion keeps the blocks in the window and in the target.
        unsafe {
            let mut rows =
                V::filter(Cursor { halves: [at(first, 0), at(second, 0)], stride }, [first, second], bit_depth);
            if let Some(flow) = flow {
                add_flow(&mut rows, Cursor { halves: [at(first, 24), at(second, 24)], stride }, flow, bit_depth);
            }
            for (half, pair) in rows.into_iter().enumerate() {
                pair.swap_middle64().store_rows::<8, i16>(row.add(2 * half * to_stride + x), to_stride);
            }
        }
        (x, row) = if x + 8 < width { (x + 8, row) } else { (0, row.wrapping_add(4 * to_stride)) };
    }
}

compiled! {
    pub fn warp_luma(
        window: View<Sample>,
        positions: &[[i32; 2]],
        flow: Option<&Flow>,
        target: ViewMut<i16>,
        bit_depth: u8,
    ) {
        warp_luma_with::<V256>(window, positions, flow, target, bit_depth);
    }
}

#[inline(always)]
fn chroma_taps(position: i32) -> [V256; 4] {
    let pairs: [i32; 4] = bytemuck::cast::<Taps, _>(CHROMA[position as usize & 31]);
    [V256::splat32(pairs[0]), V256::splat32(pairs[1]), V256::zero(), V256::zero()]
}

compiled! {
    pub fn warp_chroma(
        [cb, cr]: [View<Sample>; 2],
        positions: &[[i32; 2]],
        targets: &mut [ViewMut<i16>; 2],
        bit_depth: u8,
    ) {
        let (width, height) = targets[0].size();
        let stride = cb.stride();
        let to_stride = targets[0].stride();
        assert!(
            width % 4 == 0 && height % 4 == 0 && positions.len() * 16 == width * height && inside(cb, positions, 5, 7)
        );
        assert!(
            (cr.size(), cr.stride(), targets[1].size(), targets[1].stride())
                == (cb.size(), stride, (width, height), to_stride)
        );
        let (mut column, mut row) = (0, 0);
        for &[x, y] in positions {
            let filter = Filter { across: chroma_taps(x), down: chroma_taps(y), bit_depth };
            let mut rows = [V256::zero(); 2];
            let (from, to) = ((y >> 5) as usize * stride + (x >> 5) as usize, row + column);
            // SAFETY: the assertions keep the blocks in the windows and in the targets.
            unsafe {
                let at = Cursor { halves: [cb.as_ptr().add(from), cr.as_ptr().add(from)], stride };
                if column == 0 {
                    (1..5).for_each(|y| at.below(y).look_ahead::<4>());
                }
                filter.narrow::<4, true, true>(at, 4, rows.as_mut_ptr());
                let halves = [targets[0].as_mut_ptr().add(to), targets[1].as_mut_ptr().add(to)];
                let mut writer = Writer::<i16, 4> { halves, stride: to_stride };
                writer.push(rows[0]);
                writer.push(rows[1]);
            }
            (column, row) = if column + 4 < width { (column + 4, row) } else { (0, row + 4 * to_stride) };
        }
    }
}
