//! The adaptive loop filter and its classes, on 32 samples at a time.

use std::arch::x86_64::*;

use super::simd::alf::Block;
use super::simd::alf_classes::{Gradient, Squares, classify_with};
use super::vector::*;
use crate::dsp::{AlfTaps, LineLimits, LumaFilters};
use crate::picture::{Sample, View, ViewMut};

impl Gradient for V512 {
    #[inline(always)]
    fn store_squares(squares: &mut Squares, first: usize, [a, b]: [Self; 2]) {
        let even = V512::read(&[0i32, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30]);
        let odd = even.add32(V512::splat32(1));
        // SAFETY: only AVX-512 kernels call this.
        let sums = unsafe { _mm512_permutex2var_epi32(a, even, b).add32(_mm512_permutex2var_epi32(a, odd, b)) };
        let [straight, diagonal]: [V256; 2] = bytemuck::cast(sums);
        straight.write(&mut squares[0][first..]);
        diagonal.write(&mut squares[1][first..]);
    }
}

compiled! {
    pub fn classify(classes: ViewMut<'_, u8>, input: View<'_, Sample>, limits: LineLimits, bit_depth: u8) {
        classify_with::<V512>(classes, input, limits, bit_depth);
    }

    pub fn filter_luma(
        output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        classes: View<'_, u8>,
        filters: &LumaFilters,
        limits: LineLimits,
        bit_depth: u8,
    ) {
        Block::new(output, input, limits, bit_depth).luma::<V512>(classes, filters);
    }

    pub fn filter_chroma(
        output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        taps: &AlfTaps,
        clips: bool,
        limits: LineLimits,
        bit_depth: u8,
    ) {
        Block::new(output, input, limits, bit_depth).chroma::<V512>(taps, clips);
    }
}
