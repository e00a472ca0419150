//! Cuts blocks into strips, filters them, and stores the result.

use std::mem::MaybeUninit;

use bytemuck::Pod;

use super::filter::{BAND, LUMA_AHEAD, Strip};
use super::vector::*;
use crate::dsp::inter::{BIAS, MOST_RESAMPLED_ROWS, Patch, Phase, filter_length, headroom};
use crate::picture::{Sample, View, ViewMut};

/// Rounds predictions, or sums of two, to samples.
#[derive(Clone, Copy)]
pub struct Rounding<V> {
    factor: V,
    offset: V,
    max: V,
}

impl<V: Vector> Rounding<V> {
    #[inline(always)]
    pub fn of<T, const PLANES: usize, const ROUND: bool>(block: &Block<T, PLANES, ROUND>) -> Self {
        let lists = 1 + u32::from(block.second.is_some());
        let bit_depth = block.bit_depth;
        let factor = V::splat16(1 << (16 - lists - headroom(bit_depth)));
        let offset = V::splat16((BIAS >> headroom(bit_depth)) as i16);
        Self { factor, offset, max: V::splat16((1 << bit_depth) - 1) }
    }

    #[inline(always)]
    pub fn apply(self, sum: V) -> V {
        sum.mul_round16(self.factor).add16(self.offset).clamp16(V::zero(), self.max)
    }
}

/// Stores the vectors of a strip whose halves are `COLUMNS` wide, or that is 16 wide in all.
pub(super) struct Writer<T, const COLUMNS: usize> {
    pub halves: [*mut T; 2],
    pub stride: usize,
}

impl<T, const COLUMNS: usize> Writer<T, COLUMNS> {
    const ROWS: usize = if COLUMNS > 4 { 1 } else { 2 };

    /// # Safety
    /// The next rows must be writable.
    #[inline(always)]
    pub unsafe fn push(&mut self, vector: V256) {
        for (half, to) in vector.halves().into_iter().zip(&mut self.halves).take(if COLUMNS == 16 { 1 } else { 2 }) {
            // SAFETY: the caller's promise.
            unsafe {
                if COLUMNS == 16 {
                    vector.store(*to);
                } else {
                    half.store_first::<COLUMNS, T>(*to);
                }
                if Self::ROWS == 2 {
                    half.interleave_high64(half).store_first::<COLUMNS, T>(to.add(self.stride));
                }
            }
            *to = to.wrapping_add(Self::ROWS * self.stride);
        }
    }
}

/// A checked block. `ROUND` tells samples from predictions that are still to be weighted.
pub struct Block<'a, T, const PLANES: usize, const ROUND: bool> {
    pub first: &'a Patch<'a, PLANES>,
    pub second: Option<&'a Patch<'a, PLANES>>,
    pub targets: [*mut T; PLANES],
    pub stride: usize,
    pub size: (usize, usize),
    pub bit_depth: u8,
}

impl<'a, T: Pod, const PLANES: usize, const ROUND: bool> Block<'a, T, PLANES, ROUND> {
    #[inline(always)]
    pub fn new(
        first: &'a Patch<PLANES>,
        second: Option<&'a Patch<PLANES>>,
        targets: &mut [ViewMut<T>; PLANES],
        bit_depth: u8,
    ) -> Self {
        let size = targets[0].size();
        let stride = targets[0].stride();
        let border = filter_length(PLANES) - 1;
        let covers = |patch: &Patch<PLANES>| {
            let stride = patch.windows[0].stride();
            patch
                .windows
                .iter()
                .all(|window| window.size() == (size.0 + border, size.1 + border) && window.stride() == stride)
        };
        assert!(
            covers(first) && second.is_none_or(covers) && size.0.is_multiple_of(4 / PLANES) && size.1.is_multiple_of(2)
        );
        assert!(targets.iter().all(|target| target.size() == size && target.stride() == stride));
        Self { first, second, targets: targets.each_mut().map(ViewMut::as_mut_ptr), stride, size, bit_depth }
    }

    #[inline(always)]
    pub fn run(&self) {
        let (width, height) = self.size;
        let last = PLANES - 1;
        let mut top = 0;
        while top < height {
            let strip = |halves: [(usize, usize); 2]| Strip {
                halves: [(halves[0].0 as u8, halves[0].1 as u16), (halves[1].0 as u8, halves[1].1 as u16)],
                top: top as u16,
                height: BAND.min(height - top) as u16,
            };
            let (eight, four, two) = (width & !15, width & !7, width & !3);
            // SAFETY: the strips cover the block, which `new` checked.
            unsafe {
                for plane in 0..PLANES {
                    for x in 0..width / 16 {
                        self.strip::<16, 16>(strip([(plane, 16 * x); 2]));
                    }
                }
                if width & 8 != 0 {
                    if const { PLANES == 1 } {
                        self.strip::<4, 4>(strip([(0, eight), (0, eight + 4)]));
                    } else {
                        self.strip::<8, 8>(strip([(0, eight), (last, eight)]));
                    }
                }
                if width & 4 != 0 {
                    self.strip::<4, 4>(strip([(0, four), (last, four)]));
                }
                if PLANES == 2 && width & 2 != 0 {
                    self.strip::<4, 2>(strip([(0, two), (last, two)]));
                }
            }
            top += BAND;
        }
    }

    compiled! {
    /// Filters `WIDTH` columns and stores `COLUMNS` of them.
        #[inline(never)]
    unsafe fn strip<const WIDTH: usize, const COLUMNS: usize>(&self, strip: Strip) {
        let first_row = usize::from(strip.top) * self.stride;
        let start =
            |(plane, x): (u8, u16)| self.targets[usize::from(plane) % PLANES].wrapping_add(first_row + usize::from(x));
        let mut writer =
            Writer::<T, COLUMNS> { halves: [start(strip.halves[0]), start(strip.halves[1])], stride: self.stride };
        let count = usize::from(strip.height) / Writer::<T, COLUMNS>::ROWS;
        let mut lists = MaybeUninit::<[V256; 2 * BAND + 1]>::uninit();
        let first = lists.as_mut_ptr().cast::<V256>();
        // SAFETY: the caller's promise; the filters write the `count` vectors that are read.
        unsafe {
            strip.filter::<WIDTH, PLANES>(self.first, self.bit_depth, first);
            if let Some(patch) = self.second {
                let second = first.add(BAND);
                let rounding = Rounding::of(self);
                strip.filter::<WIDTH, PLANES>(patch, self.bit_depth, second);
                for index in 0..count {
                    writer.push(rounding.apply(first.add(index).read().saturating_add16(second.add(index).read())));
                }
            } else {
                let rounding = Rounding::of(self);
                for index in 0..count {
                    let vector = first.add(index).read();
                    writer.push(if ROUND { rounding.apply(vector) } else { vector });
                }
            }
        }
    }
    }

    /// Whether no list needs a filter.
    #[inline(always)]
    pub fn is_whole(&self) -> bool {
        let is_whole = |patch: &Patch<PLANES>| patch.fractions == [0; 2] && patch.slide == [0; 2];
        is_whole(self.first) && self.second.is_none_or(is_whole)
    }

    /// Copies or averages whole samples row by row, for a width of whole vectors.
    #[inline(always)]
    pub fn copy<V: Vector>(&self) {
        let (width, height) = self.size;
        let lead = filter_length(PLANES) / 2 - 1;
        for plane in 0..PLANES {
            let [a, b] = [self.first.windows[plane], self.second.unwrap_or(self.first).windows[plane]];
            for y in 0..height {
                let row = |window: View<Sample>| window.as_ptr().wrapping_add((y + lead) * window.stride() + lead);
                let a = row(a);
                let b = row(b);
                let to = self.targets[plane].wrapping_add(y * self.stride);
                for x in (0..width / V::LANES).map(|vector| V::LANES * vector) {
                    // A copy waits for nothing but memory, so it asks for all that the next CTU would touch.
                    let ahead = x + LUMA_AHEAD / PLANES;
                    prefetch_line(a.wrapping_add(ahead));
                    prefetch_line(b.wrapping_add(ahead));
                    prefetch_line(to.wrapping_add(ahead));
                    // SAFETY: `new` checked the sizes.
                    unsafe { V::load(a.add(x)).average16(V::load(b.add(x))).store(to.add(x)) }
                }
            }
        }
    }
}

compiled! {
    pub fn predict<const PLANES: usize>(
        first: &Patch<PLANES>,
        second: Option<&Patch<PLANES>>,
        targets: &mut [ViewMut<Sample>; PLANES],
        bit_depth: u8,
    ) {
        let block = Block::<_, PLANES, true>::new(first, second, targets, bit_depth);
        if block.is_whole() && block.size.0 % 16 == 0 {
            block.copy::<V256>();
        } else {
            block.run();
        }
    }

    pub fn interpolate<const PLANES: usize>(
        patch: &Patch<PLANES>,
        targets: &mut [ViewMut<i16>; PLANES],
        bit_depth: u8,
    ) {
        Block::<_, PLANES, false>::new(patch, None, targets, bit_depth).run();
    }

    /// Works on four columns at a time.
    pub fn resample(window: View<Sample>, columns: &[Phase], rows: &[Phase], mut target: ViewMut<i16>, bit_depth: u8) {
        assert!(columns.iter().all(|&(start, _)| start < window.width().saturating_sub(7)));
        let mut lines = [[0i16; 4]; MOST_RESAMPLED_ROWS];
        for (group, columns) in columns.chunks(4).enumerate() {
            let [a, b, c, d] = std::array::from_fn(|index| columns[index.min(columns.len() - 1)]);
            // SAFETY: a filter has eight taps, and the assertion keeps eight samples from each start in the row.
            unsafe {
                let taps =
                    [V256::load_halves(a.1.as_ptr(), c.1.as_ptr()), V256::load_halves(b.1.as_ptr(), d.1.as_ptr())];
                for (line, row) in lines.iter_mut().zip(window.rows()) {
                    let even = V256::load_halves(row.as_ptr().add(a.0), row.as_ptr().add(c.0)).dot16(taps[0]);
                    let odd = V256::load_halves(row.as_ptr().add(b.0), row.as_ptr().add(d.0)).dot16(taps[1]);
                    let [low, high] = even.add_pairs32(odd).halves();
                    let sums = low.add_pairs32(high).shift_right32(u32::from(bit_depth) - 8).sub32(V128::splat32(BIAS));
                    sums.pack32(sums).store_first::<4, i16>(line.as_mut_ptr());
                }
            }
            for (row, &(start, taps)) in target.rows_mut().zip(rows) {
                const PAIRS: V256 = super::pick([0, 4, 1, 5, 2, 6, 3, 7], [0, 4, 1, 5, 2, 6, 3, 7]);
                let lines = &lines[start..start + 8];
                let taps = V256::splat128(V128::read(taps));
                let (upper, lower) =
                    (taps.permute32([0, 0, 0, 0, 1, 1, 1, 1]), taps.permute32([2, 2, 2, 2, 3, 3, 3, 3]));
                let sums = V256::read(lines).shuffle_bytes(PAIRS).dot16(upper);
                let sums =
                    V256::read(&lines[4..]).shuffle_bytes(PAIRS).dot_add16(lower, sums).fold32().shift_right32(6);
                let values: [i16; 8] = bytemuck::cast(sums.pack32(sums));
                match &mut row[4 * group..] {
                    [a, b, c, d, ..] => [*a, *b, *c, *d] = [values[0], values[1], values[2], values[3]],
                    rest => rest.copy_from_slice(&values[..rest.len()]),
                }
            }
        }
    }

    pub fn prefetch_rows(first: *const u8, stride: usize, (bytes, rows): (usize, usize)) {
        const LINE: usize = 64;
        // The rows of a grid start at the same place in a line.
        for line in 0..(first.addr() % LINE + bytes).div_ceil(LINE) {
            for y in 0..rows {
                prefetch_line(first.wrapping_add(line * LINE + y * stride));
            }
        }
    }
}
