//! DMVR and BDOF.

use std::mem::MaybeUninit;

use super::interpolate::filter_strip;
use super::simd::inter::refine::{block_size, flow};
use super::vector::*;
use crate::dsp::inter::Patch;
use crate::picture::{Sample, ViewMut};

compiled! {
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
