//! Affine luma, with the sixteen sums of a 4x4 block in one vector.

use std::arch::x86_64::*;

use super::simd::inter::filter::Cursor;
use super::simd::inter::warp::{BlockFilter, warp_luma_with};
use super::vector::*;
use crate::dsp::inter::tables::AFFINE_LUMA;
use crate::dsp::inter::{BIAS, Flow};
use crate::picture::{Sample, View, ViewMut};

/// For each sample of a block, the words under a pair of taps. They start at `first` and are `next` apart.
const fn under_taps(first: i16, next: i16, [per_column, per_row]: [i16; 2]) -> [i16; 32] {
    let mut words = [0; 32];
    let mut lane = 0;
    while lane < 32 {
        words[lane as usize] = first + lane % 2 * next + lane / 2 % 4 * per_column + lane / 8 * per_row;
        lane += 1;
    }
    words
}

/// In four rows of 16 samples.
const ACROSS: [[i16; 32]; 3] = [under_taps(0, 1, [1, 16]), under_taps(2, 1, [1, 16]), under_taps(4, 1, [1, 16])];

/// In eight rows of four 32-bit sums.
const DOWN: [[i16; 32]; 2] = [under_taps(0, 8, [2, 8]), under_taps(16, 8, [2, 8])];

/// From the sums of two blocks to two rows of the first, two of the second, and their other rows.
const HALVES: [i16; 32] = {
    let mut words = [0; 32];
    let mut lane = 0;
    while lane < 32 {
        words[lane as usize] = 2 * (lane % 8) + lane / 8 % 2 * 32 + lane / 16 * 16;
        lane += 1;
    }
    words
};

/// The six inner taps, in pairs.
#[inline(always)]
fn taps(position: i32) -> [V512; 3] {
    let pairs: [i32; 3] =
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&AFFINE_LUMA[position as usize & 15][1..7]));
    [V512::splat32(pairs[0]), V512::splat32(pairs[1]), V512::splat32(pairs[2])]
}

/// # Safety
/// Nine rows of nine samples must be readable, with slack.
#[inline(always)]
unsafe fn filter_block(first: *const Sample, stride: usize, [x, y]: [i32; 2], bit_depth: u8) -> V512 {
    let shift = u32::from(bit_depth) - 8;
    let (across, down) = (taps(x), taps(y));
    let mut lines = [V512::splat32(-BIAS << shift); 3];
    // SAFETY: the caller's promise, and only AVX-512 kernels call this.
    unsafe {
        for (group, sums) in lines.iter_mut().enumerate() {
            let top = first.add(4 * group * stride);
            let (upper, lower) = if group < 2 {
                (V512::load_rows::<16, _>(top, stride), V512::load_rows::<16, _>(top.add(2 * stride), stride))
            } else {
                (_mm512_zextsi256_si512(V256::load(top)), V512::zero())
            };
            for pair in 0..3 {
                let samples = _mm512_permutex2var_epi16(upper, V512::read(&ACROSS[pair]), lower);
                *sums = samples.dot_add16(across[pair], *sums);
            }
            *sums = sums.shift_right32(shift);
        }
        let sums = _mm512_permutex2var_epi16(lines[0], V512::read(&DOWN[0]), lines[1]).dot16(down[0]);
        let sums = _mm512_permutex2var_epi16(lines[0], V512::read(&DOWN[1]), lines[1]).dot_add16(down[1], sums);
        _mm512_permutex2var_epi16(lines[1], V512::read(&DOWN[0]), lines[2]).dot_add16(down[2], sums).shift_right32(6)
    }
}

impl BlockFilter for V512 {
    #[inline(always)]
    unsafe fn filter(at: Cursor, positions: [[i32; 2]; 2], bit_depth: u8) -> [V256; 2] {
        // SAFETY: the caller's promise, and only AVX-512 kernels call this.
        unsafe {
            let first = filter_block(at.halves[0], at.stride, positions[0], bit_depth);
            let second = filter_block(at.halves[1], at.stride, positions[1], bit_depth);
            bytemuck::cast(_mm512_permutex2var_epi16(first, V512::read(&HALVES), second))
        }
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
        warp_luma_with::<V512>(window, positions, flow, target, bit_depth);
    }
}
