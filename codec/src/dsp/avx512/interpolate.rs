//! The separable filter on strips of 16 luma columns, or of 8 columns of both chroma planes.
//!
//! A row is one vector of 32-bit sums. Permutations bring each pair of samples under its taps, and repeat the edges
//! of a window that has slid at no further cost. Taps are scaled so that each stage's result lies in the two middle
//! bytes of a sum, from where one shuffle takes it.

use std::arch::x86_64::*;
use std::mem::MaybeUninit;

use bytemuck::Pod;

use super::simd::inter::filter::LUMA_AHEAD;
use super::simd::inter::interpolate::{Block, Rounding};
use super::vector::*;
use crate::dsp::inter::{BIAS, Patch, filter_length};
use crate::picture::{Sample, ViewMut};

/// The usual one, in luma samples.
const CTU_WIDTH: usize = 128;

/// The most rows of a strip.
const MOST_ROWS: usize = 128;

/// The samples of the first pair of taps, for a strip of so many columns in each plane.
const fn first_pairs(columns: usize) -> [i16; 32] {
    let mut samples = [0; 32];
    let mut lane = 0;
    while lane < 32 {
        samples[lane] = (lane / 2 % columns + lane % 2) as i16;
        lane += 1;
    }
    samples
}

/// The middle bytes of each 32-bit lane, twice over.
const MIDDLES: [u8; 64] = {
    let mut bytes = [0; 64];
    let mut byte = 0;
    while byte < 64 {
        bytes[byte] = (byte / 2 % 16 * 4 + 1 + byte % 2) as u8;
        byte += 1;
    }
    bytes
};

/// The first stage of the filter, walking down a strip.
struct Rows<const PLANES: usize> {
    /// In the first row of the windows.
    top: [*const Sample; 2],
    stride: isize,
    /// From there to the current row, which lies outside if the window has slid, and to the last one.
    offset: isize,
    last: isize,
    /// For each pair of taps.
    places: [V512; 4],
    taps: [V512; 4],
}

impl<const PLANES: usize> Rows<PLANES> {
    const PAIRS: usize = filter_length(PLANES) / 2;

    compiled! {
        #[inline]
        fn new(patch: &Patch<PLANES>, x: usize, bit_depth: u8) -> Self {
            let window = patch.windows[0];
            let [dx, dy] = patch.slide.map(isize::from);
            let start = x as isize + dx;
            let stride = window.stride() as isize;
            let scaled = V128::read(&patch.filters[usize::from(patch.fractions[0])]);
            let taps = V512::splat128(scaled.shift_left16(16 - u32::from(bit_depth)));
            let low = V512::splat16(-start as i16);
            let high = V512::splat16((window.width() as isize - 1 - start) as i16);
            let second_plane = _mm512_maskz_set1_epi16(if PLANES == 2 { 0xffff_0000 } else { 0 }, 16);
            let mut places = [V512::read(&const { first_pairs(16 / PLANES) }); 4];
            for (pair, place) in places.iter_mut().enumerate() {
                *place = place.add16(V512::splat16(2 * pair as i16)).clamp16(low, high).add16(second_plane);
            }
            let top = |plane: usize| patch.windows[plane].as_ptr().wrapping_offset(start);
            let last = (window.height() as isize - 1) * stride;
            Self { top: [top(0), top(PLANES - 1)], stride, offset: dy * stride, last, places, taps: taps.spread32() }
        }

        /// The sums of the next row, less the bias. Without `ACROSS`, all taps but one are zero.
        ///
        /// # Safety
        /// The row must lie in the windows, unless `SLID` is set.
        #[inline]
        unsafe fn next<const ACROSS: bool, const SLID: bool>(&mut self) -> V512 {
            let offset = if SLID { self.offset.max(0).min(self.last) } else { self.offset };
            self.offset += self.stride;
            let [first, second] = [self.top[0].wrapping_offset(offset), self.top[1].wrapping_offset(offset)];
            // The same motion would read this in the next CTU.
            prefetch_line(first.wrapping_add(LUMA_AHEAD / PLANES));
            // SAFETY: a strip starts within a row, or two samples before it, and the rest is slack.
            let samples = unsafe {
                if PLANES == 1 {
                    V512::load(first)
                } else {
                    prefetch_line(second.wrapping_add(LUMA_AHEAD / PLANES));
                    _mm512_inserti64x4::<1>(_mm512_castsi256_si512(V256::load(first)), V256::load(second))
                }
            };
            let mut sum = V512::splat32(-BIAS << 8);
            for pair in if ACROSS { 0..Self::PAIRS } else { Self::PAIRS / 2 - 1..Self::PAIRS / 2 } {
                sum = _mm512_permutexvar_epi16(self.places[pair], samples).dot_add16(self.taps[pair], sum);
            }
            sum
        }

        /// # Safety
        /// As for [`filter_strip`].
        #[inline]
        unsafe fn across<const ACROSS: bool>(mut self, height: usize, out: *mut V512) {
            self.offset += (Self::PAIRS as isize - 1) * self.stride;
            for y in 0..height / 2 {
                // SAFETY: the caller's promise.
                unsafe { out.add(y).write(pack(self.next::<ACROSS, false>(), self.next::<ACROSS, false>())) }
            }
        }

        /// Even rows go to the even lanes of a pair and odd rows to the odd ones, so every other pair is in reverse.
        ///
        /// # Safety
        /// As for [`filter_strip`].
        #[inline]
        unsafe fn both<const ACROSS: bool, const SLID: bool>(mut self, down: &[i16; 8], height: usize, out: *mut V512) {
            let down = V512::splat128(V128::read(down).shift_left16(2));
            let (straight, reversed) = (down.spread32(), _mm512_rol_epi32::<16>(down).spread32());
            let middles = V512::splat128(V128::read(&[1u8, 2, 1, 2, 5, 6, 5, 6, 9, 10, 9, 10, 13, 14, 13, 14]));
            let (mut upper, mut lower) = ([V512::zero(); 4], [V512::zero(); 4]);
            // SAFETY: the caller's promise covers the rows that the taps reach.
            unsafe {
                let mut pair = self.next::<ACROSS, SLID>().shuffle_bytes(middles);
                macro_rules! two_more_rows {
                    ($index:expr) => {
                        let odd = self.next::<ACROSS, SLID>();
                        upper[$index] = _mm512_mask_shuffle_epi8(pair, 0xcccc_cccc_cccc_cccc, odd, middles);
                        let even = self.next::<ACROSS, SLID>();
                        pair = _mm512_mask_shuffle_epi8(upper[$index], 0x3333_3333_3333_3333, even, middles);
                        lower[$index] = pair;
                    };
                }
                for index in 0..Self::PAIRS - 1 {
                    two_more_rows!(index);
                }
                for y in 0..height / 2 {
                    two_more_rows!(Self::PAIRS - 1);
                    let (mut first, mut second) = (upper[0].dot16(straight[0]), lower[0].dot16(reversed[0]));
                    for index in 1..Self::PAIRS {
                        first = upper[index].dot_add16(straight[index], first);
                        second = lower[index].dot_add16(reversed[index], second);
                        (upper[index - 1], lower[index - 1]) = (upper[index], lower[index]);
                    }
                    out.add(y).write(pack(first, second));
                }
            }
        }
    }
}

compiled! {
    /// The results of two rows, one after the other.
    #[inline]
    fn pack(upper: V512, lower: V512) -> V512 {
        let middles = V512::read(&MIDDLES);
        _mm512_mask_permutexvar_epi8(_mm512_permutexvar_epi8(middles, upper), !0 << 32, middles, lower)
    }

    /// Filters the strip from column `x` on into a vector for each two rows.
    ///
    /// # Safety
    /// Column `x` and the even `height` must lie in the patch's block, whose windows must have one size and stride.
    /// `out` must take `height / 2` vectors.
    #[inline(never)]
    pub unsafe fn filter_strip<const PLANES: usize>(
        patch: &Patch<PLANES>,
        x: usize,
        height: usize,
        bit_depth: u8,
        out: *mut V512,
    ) {
        assert!(patch.slide[0].unsigned_abs() <= 2);
        let rows = Rows::new(patch, x, bit_depth);
        let down = &patch.filters[usize::from(patch.fractions[1])];
        // SAFETY: the caller's promise.
        unsafe {
            match (patch.fractions[0] != 0, patch.fractions[1] != 0) {
                _ if patch.slide[1] != 0 => rows.both::<true, true>(down, height, out),
                (true, true) => rows.both::<true, false>(down, height, out),
                (false, true) => rows.both::<false, false>(down, height, out),
                (true, false) => rows.across::<true>(height, out),
                (false, false) => rows.across::<false>(height, out),
            }
        }
    }

    /// Stores `finish(index)` for each two rows of a strip.
    ///
    /// # Safety
    /// Column `x` must lie in the block.
    #[inline]
    unsafe fn store_strip<T, const PLANES: usize, const ROUND: bool>(
        block: &Block<T, PLANES, ROUND>,
        x: usize,
        finish: impl Fn(usize) -> V512,
    ) {
        let (width, height) = block.size;
        let stride = block.stride;
        let inside = _bzhi_u32(!0, (width - x).min(16) as u32);
        if ROUND && x.is_multiple_of(V512::LANES) {
            // The lines that the next CTU will be predicted into.
            for target in block.targets {
                (0..height).for_each(|y| prefetch_line(target.wrapping_add(y * stride + x + CTU_WIDTH / PLANES)));
            }
        }
        for pair in 0..height / 2 {
            let to = |plane: usize, row: usize| block.targets[plane].wrapping_add((2 * pair + row) * stride + x);
            let rows: [V256; 2] = bytemuck::cast(finish(pair));
            for (row, cells) in rows.into_iter().enumerate() {
                let planes: [V128; 2] = bytemuck::cast(cells);
                // SAFETY: the rows are in the block, and the mask leaves out the columns beyond it.
                unsafe {
                    match (PLANES, width - x >= 16 / PLANES) {
                        (1, true) => cells.store(to(0, row)),
                        (1, false) => _mm256_mask_storeu_epi16(to(0, row).cast(), inside as u16, cells),
                        (_, true) => (0..PLANES).for_each(|plane| planes[plane].store(to(plane, row))),
                        (_, false) => (0..PLANES).for_each(|plane| {
                            _mm_mask_storeu_epi16(to(plane, row).cast(), inside as u8, planes[plane]);
                        }),
                    }
                }
            }
        }
    }

    #[inline]
    fn run<T: Pod, const PLANES: usize, const ROUND: bool>(block: &Block<T, PLANES, ROUND>) {
        let (width, height) = block.size;
        let bit_depth = block.bit_depth;
        if height > MOST_ROWS {
            return block.run();
        }
        let mut lists = MaybeUninit::<[V512; MOST_ROWS]>::uninit();
        let first = lists.as_mut_ptr().cast::<V512>();
        let second = first.wrapping_add(MOST_ROWS / 2);
        let rounding = Rounding::<V512>::of(block);
        for x in (0..width).step_by(16 / PLANES) {
            // SAFETY: the block was checked when it was made, and the filters write the vectors that are read.
            unsafe {
                filter_strip(block.first, x, height, bit_depth, first);
                if let Some(patch) = block.second {
                    filter_strip(patch, x, height, bit_depth, second);
                    store_strip(block, x, |pair| {
                        rounding.apply((*first.add(pair)).saturating_add16(*second.add(pair)))
                    });
                } else {
                    store_strip(
                        block,
                        x,
                        |pair| if ROUND { rounding.apply(*first.add(pair)) } else { *first.add(pair) },
                    );
                }
            }
        }
    }

    pub fn predict<const PLANES: usize>(
        first: &Patch<PLANES>,
        second: Option<&Patch<PLANES>>,
        targets: &mut [ViewMut<Sample>; PLANES],
        bit_depth: u8,
    ) {
        let block = Block::<_, PLANES, true>::new(first, second, targets, bit_depth);
        match block.size.0 {
            width if width % 32 == 0 && block.is_whole() => block.copy::<V512>(),
            width if width % 16 == 0 && block.is_whole() => block.copy::<V256>(),
            _ => run(&block),
        }
    }

    pub fn interpolate<const PLANES: usize>(
        patch: &Patch<PLANES>,
        targets: &mut [ViewMut<i16>; PLANES],
        bit_depth: u8,
    ) {
        run(&Block::<_, PLANES, false>::new(patch, None, targets, bit_depth));
    }
}
