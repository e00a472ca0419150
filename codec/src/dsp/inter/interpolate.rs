//! Fractional sample interpolation (H.266 8.5.6.3).

use super::tables::Taps;
use super::{BIAS, headroom, to_sample};
use crate::dsp::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

/// The taps of a filter: 8 for luma, 4 for chroma.
#[inline(always)]
pub const fn filter_length(planes: usize) -> usize {
    8 / planes
}

/// What one list contributes to a block.
#[derive(Clone, Copy)]
pub struct Patch<'a, const PLANES: usize> {
    /// The block in the reference, with all the samples around it that the filters reach.
    pub windows: [View<'a, Sample>; PLANES],
    /// By fraction of a sample.
    pub filters: &'static [Taps],
    /// Across and down.
    pub fractions: [u8; 2],
    /// DMVR moves a block of up to 16x16 by up to two samples each way within the windows, whose edges then repeat.
    pub slide: [i8; 2],
}

/// Where one column or row of a resampled block starts in its window, and its filter.
pub type Phase = (usize, &'static Taps);

kernels! {
    /// The samples of a block from one list, or the average of two. Sides are even.
    fn predict<const PLANES: usize>(
        first: &Patch<PLANES>,
        second: Option<&Patch<PLANES>>,
        targets: &mut [ViewMut<Sample>; PLANES],
        bit_depth: u8,
    ) = predict, simd::inter::interpolate::predict, avx512::interpolate::predict;

    /// The prediction of one list, before weighting.
    fn interpolate<const PLANES: usize>(patch: &Patch<PLANES>, targets: &mut [ViewMut<i16>; PLANES], bit_depth: u8)
        = interpolate, simd::inter::interpolate::interpolate, avx512::interpolate::interpolate;

    /// The same from a reference of another size. The window has at most [`MOST_RESAMPLED_ROWS`].
    fn resample(window: View<Sample>, columns: &[Phase], rows: &[Phase], target: ViewMut<i16>, bit_depth: u8)
        = resample, simd::inter::interpolate::resample;

    /// Nothing is read, so any address will do.
    fn prefetch_rows(first: *const u8, stride: usize, size: (usize, usize))
        = prefetch_rows, simd::inter::interpolate::prefetch_rows;
}

impl crate::dsp::Cpu {
    /// Asks for a window, which is not empty, to be brought into the cache.
    #[inline]
    pub fn prefetch<T: bytemuck::Pod>(self, window: View<T>) {
        let (first, cell) = (window.row(0).as_ptr().cast(), size_of::<T>());
        self.prefetch_rows(first, cell * window.stride(), (cell * window.width(), window.height()));
    }
}

pub const MOST_RESAMPLED_ROWS: usize = 80;

/// The portable filters work on tiles of this side.
const TILE: usize = 16;

pub(super) type Block = [[i16; TILE]; TILE];

/// Interpolates the up to 16x16 samples whose filters cover `window`, after it has slid. A whole-sample position
/// needs no case of its own, since its filter only scales.
pub(super) fn filter_block<const TAPS: usize>(
    window: View<Sample>,
    slide: [i8; 2],
    taps: [&[i16]; 2],
    bit_depth: u8,
) -> Block {
    let [across, down] = taps.map(|taps| <[i16; TAPS]>::try_from(&taps[..TAPS]).unwrap().map(i32::from));
    let mut lines = [[0i16; TILE]; TILE + 7];
    for y in 0..window.height() {
        let row = window.row(y.saturating_add_signed(slide[1].into()).min(window.height() - 1));
        let (mut padded, line) = ([row[row.len() - 1]; TILE + 11], &mut lines[y]);
        padded[..2].fill(row[0]);
        padded[2..][..row.len()].copy_from_slice(row);
        let samples = &padded[(2 + slide[0]) as usize..][..TILE + 7];
        for x in 0..TILE {
            let sum: i32 = (0..TAPS).map(|tap| i32::from(samples[x + tap] as i16) * across[tap]).sum();
            line[x] = ((sum >> (bit_depth - 8)) - BIAS) as i16;
        }
    }
    let mut block = [[0; TILE]; TILE];
    for y in 0..window.height() + 1 - TAPS {
        for x in 0..TILE {
            block[y][x] = ((0..TAPS).map(|tap| i32::from(lines[y + tap][x]) * down[tap]).sum::<i32>() >> 6) as i16;
        }
    }
    block
}

impl<const PLANES: usize> Patch<'_, PLANES> {
    /// The size of the block.
    #[inline(always)]
    pub fn size(&self) -> (usize, usize) {
        let border = filter_length(PLANES) - 1;
        let (width, height) = self.windows[0].size();
        assert!(width > border && height > border);
        (width - border, height - border)
    }

    /// The patch of a part of the block.
    #[inline(always)]
    pub fn part(&self, x: usize, y: usize, width: usize, height: usize) -> Self {
        let (mut part, border) = (*self, filter_length(PLANES) - 1);
        for plane in 0..PLANES {
            part.windows[plane] = self.windows[plane].sub(x, y, width + border, height + border);
        }
        part
    }

    /// Where in a luma window the whole sample lies that is nearest to the block's first one.
    #[inline(always)]
    pub(in crate::dsp) fn nearest(&self) -> [usize; 2] {
        let along =
            |axis: usize| (3 + self.slide[axis].clamp(-2, 2)) as usize + usize::from(self.fractions[axis] >> 3 & 1);
        [along(0), along(1)]
    }

    pub(super) fn block(&self, plane: usize, [x, y, width, height]: [usize; 4], bit_depth: u8) -> Block {
        let border = filter_length(PLANES) - 1;
        let window = self.windows[plane].sub(x, y, width + border, height + border);
        let taps = self.fractions.map(|fraction| &self.filters[usize::from(fraction)][..]);
        if PLANES == 1 {
            filter_block::<8>(window, self.slide, taps, bit_depth)
        } else {
            filter_block::<4>(window, self.slide, taps, bit_depth)
        }
    }
}

/// Calls `fill` with each tile of each plane.
fn for_each_tile<T: bytemuck::Pod>(targets: &mut [ViewMut<T>], mut fill: impl FnMut(usize, [usize; 4], ViewMut<T>)) {
    for (plane, target) in targets.iter_mut().enumerate() {
        for y in (0..target.height()).step_by(TILE) {
            for x in (0..target.width()).step_by(TILE) {
                let (width, height) = (TILE.min(target.width() - x), TILE.min(target.height() - y));
                fill(plane, [x, y, width, height], target.sub_mut(x, y, width, height));
            }
        }
    }
}

fn predict<const PLANES: usize>(
    first: &Patch<PLANES>,
    second: Option<&Patch<PLANES>>,
    targets: &mut [ViewMut<Sample>; PLANES],
    bit_depth: u8,
) {
    let shift = headroom(bit_depth) + 1;
    for_each_tile(targets, |plane, tile, mut target| {
        let a = first.block(plane, tile, bit_depth);
        let b = second.map_or(a, |second| second.block(plane, tile, bit_depth));
        for (row, (a, b)) in target.rows_mut().zip(a.iter().zip(&b)) {
            for (sample, (&a, &b)) in row.iter_mut().zip(a.iter().zip(b)) {
                *sample = to_sample((i32::from(a) + i32::from(b) + 2 * BIAS + (1 << shift >> 1)) >> shift, bit_depth);
            }
        }
    });
}

fn interpolate<const PLANES: usize>(patch: &Patch<PLANES>, targets: &mut [ViewMut<i16>; PLANES], bit_depth: u8) {
    for_each_tile(targets, |plane, tile, mut target| {
        let block = patch.block(plane, tile, bit_depth);
        target.rows_mut().zip(&block).for_each(|(row, values)| row.copy_from_slice(&values[..tile[2]]));
    });
}

fn resample(window: View<Sample>, columns: &[Phase], rows: &[Phase], mut target: ViewMut<i16>, bit_depth: u8) {
    let mut line = [0; MOST_RESAMPLED_ROWS];
    for (x, &(start, across)) in columns.iter().enumerate() {
        for (value, row) in line.iter_mut().zip(window.rows()) {
            let products = row[start..start + 8].iter().zip(across).map(|(&a, &b)| i32::from(a) * i32::from(b));
            *value = (products.sum::<i32>() >> (bit_depth - 8)) - BIAS;
        }
        for (row, &(start, down)) in target.rows_mut().zip(rows) {
            row[x] =
                (line[start..start + 8].iter().zip(down).map(|(&a, &b)| a * i32::from(b)).sum::<i32>() >> 6) as i16;
        }
    }
}

/// Portable code has no such hint.
fn prefetch_rows(_: *const u8, _: usize, _: (usize, usize)) {}
