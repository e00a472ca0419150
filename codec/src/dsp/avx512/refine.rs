//! DMVR and BDOF.

use std::arch::x86_64::*;
use std::mem::MaybeUninit;

use super::interpolate::filter_strip;
use super::simd::inter::refine::{Bilinear, Search, block_size, centres, compare, flow};
use super::vector::*;
use crate::dsp::inter::{Mismatches, Patch};
use crate::picture::{Sample, ViewMut};

/// A whole row of the search is one vector. A comparison takes a row from each half of the block.
impl Search for V512 {
    #[inline(always)]
    unsafe fn differences<const TEN_BITS: bool, const HEIGHT: usize>(lists: &[Bilinear<TEN_BITS>; 2]) -> [V256; 25] {
        let mut rows = MaybeUninit::<[V512; 2 * 20]>::uninit();
        let first = rows.as_mut_ptr().cast::<V512>();
        let second = first.wrapping_add(20);
        let mut sums = [V256::zero(); 25];
        // SAFETY: the caller's promise; the comparisons read the rows that were just written.
        unsafe {
            lists[0].fill::<V512>(0, HEIGHT + 4, first.cast());
            lists[1].fill::<V512>(0, HEIGHT + 4, second.cast());
            let lanes = V512::read(&super::LANES);
            let columns = lanes.add16(lanes.and(V512::splat16(16)));
            for x in 0..5 {
                let (left, right) =
                    (columns.add16(V512::splat16(x as i16)), columns.add16(V512::splat16(4 - x as i16)));
                let mut column = [V512::zero(); 5];
                for y in 0..HEIGHT / 4 {
                    for offset in 0..5 {
                        let (a, b) = (first.add(2 * y + offset), second.add(2 * y + 4 - offset));
                        let a = _mm512_permutex2var_epi16(*a, left, *a.add(HEIGHT / 2));
                        let b = _mm512_permutex2var_epi16(*b, right, *b.add(HEIGHT / 2));
                        column[offset] = column[offset].sub16(a.abs_diff16(b));
                    }
                }
                for y in 0..5 {
                    sums[5 * y + x] =
                        _mm512_castsi512_si256(column[y]).add16(_mm512_extracti64x4_epi64::<1>(column[y]));
                }
            }
        }
        sums
    }
}

compiled! {
    pub fn compare_centres(patches: &[Patch<1>; 2], bit_depth: u8) -> [u32; 8] {
        if bit_depth == 10 { centres::<V512, true>(patches, 10) } else { centres::<V512, false>(patches, bit_depth) }
    }

    pub fn compare_lists(patches: &[Patch<1>; 2], mismatches: &mut Mismatches, bit_depth: u8) -> usize {
        if bit_depth == 10 {
            compare::<V512, true>(patches, mismatches, 10)
        } else {
            compare::<V512, false>(patches, mismatches, bit_depth)
        }
    }

    pub fn predict_with_flow(patches: &[Patch<1>; 2], target: ViewMut<Sample>, bit_depth: u8) {
        let (width, height) = block_size(patches);
        assert!(target.size() == (width, height));
        let mut lists = MaybeUninit::<[V512; 16]>::uninit();
        let first = lists.as_mut_ptr().cast::<V512>();
        let second = first.wrapping_add(8);
        // SAFETY: the sizes are checked.
        unsafe {
            filter_strip(&patches[0], 0, height, bit_depth, first);
            filter_strip(&patches[1], 0, height, bit_depth, second);
            if width == 16 {
                flow::<16>(patches, [first.cast(), second.cast()], target, bit_depth);
            } else {
                flow::<8>(patches, [first.cast(), second.cast()], target, bit_depth);
            }
        }
    }
}
