//! Differences between blocks.

use super::vector::*;
use crate::dsp::distortion as portable;
use crate::picture::{Sample, View, ViewMut};

/// Visits the corners of the vectors that fill a block, each of which holds rows of `WIDTH`. Wide blocks go row by row,
/// so that no cache line is fetched twice.
#[inline(always)]
pub fn for_each_vector<V: Vector, const WIDTH: usize>(
    (width, height): (usize, usize),
    mut visit: impl FnMut(usize, usize),
) {
    let rows = V::LANES.div_ceil(WIDTH);
    if WIDTH >= 16 && rows == 1 && width.is_multiple_of(64) {
        for y in 0..height {
            for part in 0..width / 64 {
                for index in 0..64 / WIDTH {
                    visit(64 * part + index * WIDTH, y);
                }
            }
        }
        return;
    }
    for strip in 0..width / WIDTH {
        for step in 0..height / rows {
            visit(strip * WIDTH, step * rows);
        }
    }
}

/// Two blocks of one size.
#[derive(Clone, Copy)]
struct Pair<'a>(View<'a, Sample>, View<'a, Sample>);

impl<'a> Pair<'a> {
    #[inline(always)]
    fn new(a: View<'a, Sample>, b: View<'a, Sample>) -> Self {
        assert!(a.size() == b.size());
        Self(a, b)
    }

    /// Rows of `WIDTH` of each block from (`x`, `y`) on, `gap` rows apart.
    ///
    /// # Safety
    /// Those samples must lie in the blocks.
    #[inline(always)]
    unsafe fn load<V: Vector, const WIDTH: usize>(self, x: usize, y: usize, gap: usize) -> [V; 2] {
        let Self(a, b) = self;
        // SAFETY: the caller's promise.
        unsafe {
            [
                V::load_rows::<WIDTH, _>(a.as_ptr().add(y * a.stride() + x), gap * a.stride()),
                V::load_rows::<WIDTH, _>(b.as_ptr().add(y * b.stride() + x), gap * b.stride()),
            ]
        }
    }

    /// # Safety
    /// As for [`Self::load`].
    #[inline(always)]
    unsafe fn difference<V: Vector, const WIDTH: usize>(self, x: usize, y: usize, gap: usize) -> V {
        // SAFETY: the caller's promise.
        let [a, b] = unsafe { self.load::<V, WIDTH>(x, y, gap) };
        a.sub16(b)
    }

    /// Sums magnitudes or squares into 32-bit lanes, which hold 2048 vectors of squares.
    #[inline(always)]
    fn sum<V: Vector, const WIDTH: usize, const SQUARE: bool>(self) -> V {
        let mut sum = V::zero();
        for_each_vector::<V, WIDTH>(
            self.0.size(),
            #[inline(always)]
            |x, y| {
                // SAFETY: the walk stays in the blocks.
                let [a, b] = unsafe { self.load::<V, WIDTH>(x, y, 1) };
                sum = if SQUARE {
                    a.sub16(b).accumulate_products16(a.sub16(b), sum)
                } else {
                    a.abs_diff16(b).accumulate16(sum)
                };
            },
        );
        sum
    }

    #[inline(always)]
    fn sum_if_regular<const SQUARE: bool>(self) -> Option<V256> {
        match self.0.size() {
            (width, _) if width % 16 == 0 => Some(self.sum::<V256, 16, SQUARE>()),
            (width, height) if width % 8 == 0 && height % 2 == 0 => Some(self.sum::<V256, 8, SQUARE>()),
            (width, height) if width % 4 == 0 && height % 4 == 0 => Some(self.sum::<V256, 4, SQUARE>()),
            _ => None,
        }
    }

    /// One 8x8 transform in each 128-bit group: side by side, or `gap` rows apart.
    ///
    /// # Safety
    /// Those samples must lie in the blocks.
    #[inline(always)]
    unsafe fn hadamard8<V: Vector, const WIDTH: usize>(self, x: usize, y: usize, gap: usize) -> V {
        let mut rows = [V::zero(); 8];
        for row in 0..8 {
            // SAFETY: the caller's promise.
            rows[row] = unsafe { self.difference::<V, WIDTH>(x, y + row, gap) };
        }
        let columns = transpose(butterflies(butterflies(butterflies(rows, 1), 2), 4));
        let columns = butterflies(butterflies(columns, 1), 2);
        let mut sum = V::zero();
        for column in 0..4 {
            sum = columns[column].abs16().max16(columns[column + 4].abs16()).accumulate16(sum);
        }
        sum
    }

    /// The 8x8 transforms of the whole block, whose sides are multiples of `WIDTH` and of the rows that fill a vector.
    #[inline(always)]
    fn hadamards<V: Vector, const WIDTH: usize>(self) -> u32 {
        let rows = 8 * V::LANES.div_ceil(WIDTH);
        let mut sum = V::zero();
        for y in 0..self.0.height() / rows {
            for x in 0..self.0.width() / WIDTH {
                // SAFETY: the loops stay in the blocks.
                sum = sum.add32(unsafe { self.hadamard8::<V, WIDTH>(WIDTH * x, rows * y, 8) });
            }
        }
        sum.sum32() as u32 / 2
    }

    /// # Safety
    /// The 4x4 samples at (`x`, `y`) must lie in the blocks.
    #[inline(always)]
    unsafe fn hadamard4(self, x: usize, y: usize) -> V128 {
        // SAFETY: the caller's promise.
        let rows: [V128; 2] = unsafe { [self.difference::<_, 4>(x, y, 1), self.difference::<_, 4>(x, y + 2, 1)] };
        let [p, q] = butterflies(rows, 1);
        let [p, q] = butterflies([p.interleave_low64(q), p.interleave_high64(q)], 1);
        let (low, high) = (p.interleave_low16(q), p.interleave_high16(q));
        let (left, right) = (low.interleave_low32(high), low.interleave_high32(high));
        let [p, q] = butterflies([left.interleave_low64(right), left.interleave_high64(right)], 1);
        p.interleave_low64(q).abs16().max16(p.interleave_high64(q).abs16()).accumulate16(V128::zero())
    }
}

#[inline(always)]
fn butterflies<V: Vector, const N: usize>(rows: [V; N], distance: usize) -> [V; N] {
    let mut result = rows;
    for row in 0..N {
        let other = rows[row ^ distance];
        result[row] = if row & distance == 0 { rows[row].add16(other) } else { other.sub16(rows[row]) };
    }
    result
}

/// Transposes the 8x8 block in each 128-bit group.
#[inline(always)]
fn transpose<V: Vector>(rows: [V; 8]) -> [V; 8] {
    let mut pairs = rows;
    let mut fours = rows;
    let mut columns = rows;
    for i in 0..4 {
        pairs[i] = rows[2 * i].interleave_low16(rows[2 * i + 1]);
        pairs[i + 4] = rows[2 * i].interleave_high16(rows[2 * i + 1]);
    }
    for i in 0..4 {
        fours[(i & 2) * 2 + (i & 1)] = pairs[2 * i].interleave_low32(pairs[2 * i + 1]);
        fours[(i & 2) * 2 + (i & 1) + 2] = pairs[2 * i].interleave_high32(pairs[2 * i + 1]);
    }
    for i in 0..4 {
        columns[2 * i] = fours[2 * i].interleave_low64(fours[2 * i + 1]);
        columns[2 * i + 1] = fours[2 * i].interleave_high64(fours[2 * i + 1]);
    }
    columns
}

compiled! {
    pub fn sad(a: View<'_, Sample>, b: View<'_, Sample>) -> u32 {
        if Native::LANES == 32 && a.width().is_multiple_of(32) {
            return Pair::new(a, b).sum::<Native, 32, false>().sum32() as u32;
        }
        match Pair::new(a, b).sum_if_regular::<false>() {
            Some(sum) => sum.sum32() as u32,
            None => portable::sad(a, b),
        }
    }

    pub fn squared_error(a: View<'_, Sample>, b: View<'_, Sample>) -> u64 {
        let (width, height) = a.size();
        if width * height > 128 * 128 && height > 1 {
            let half = height / 2;
            return squared_error(a.sub(0, 0, width, half), b.sub(0, 0, width, half))
                + squared_error(a.sub(0, half, width, height - half), b.sub(0, half, width, height - half));
        }
        match Pair::new(a, b).sum_if_regular::<true>() {
            Some(sum) => bytemuck::cast::<V256, [u32; 8]>(sum).into_iter().map(u64::from).sum(),
            None => portable::squared_error(a, b),
        }
    }

    pub fn satd(a: View<'_, Sample>, b: View<'_, Sample>) -> u32 {
        let pair = Pair::new(a, b);
        let (width, height) = a.size();
        match (width % 16, height % 16) {
            (0, 0 | 8) if Native::LANES == 32 && width % 32 == 0 => pair.hadamards::<Native, 32>(),
            (0, 0) if Native::LANES == 32 => pair.hadamards::<Native, 16>(),
            (0, 0 | 8) if Native::LANES >= 16 => pair.hadamards::<V256, 16>(),
            (8, 0) if Native::LANES >= 16 => pair.hadamards::<V256, 8>(),
            (0 | 8, 0 | 8) => pair.hadamards::<V128, 8>(),
            _ if (width | height) % 4 == 0 => {
                let mut sum = V128::zero();
                for y in 0..height / 4 {
                    for x in 0..width / 4 {
                        // SAFETY: the loops stay in the blocks.
                        sum = sum.add32(unsafe { pair.hadamard4(4 * x, 4 * y) });
                    }
                }
                sum.sum32() as u32
            }
            _ => sad(a, b),
        }
    }

    pub fn mean(target: ViewMut<'_, Sample>, a: View<'_, Sample>, b: View<'_, Sample>) {
        #[inline(always)]
        fn strips<V: Vector, const WIDTH: usize>(mut target: ViewMut<'_, Sample>, Pair(a, b): Pair<'_>) {
            assert!(target.size() == a.size());
            let first = target.as_mut_ptr();
            let stride = target.stride();
            let rows = V::LANES.div_ceil(WIDTH);
            for step in 0..a.height() / rows {
                for strip in 0..a.width() / WIDTH {
                    let (x, y) = (strip * WIDTH, step * rows);
                    // SAFETY: the loops stay within the size that the views share.
                    unsafe {
                        V::load_rows::<WIDTH, _>(a.as_ptr().add(y * a.stride() + x), a.stride())
                            .average16(V::load_rows::<WIDTH, _>(b.as_ptr().add(y * b.stride() + x), b.stride()))
                            .store_rows::<WIDTH, _>(first.add(y * stride + x), stride);
                    }
                }
            }
        }
        match a.size() {
            (width, _) if Native::LANES == 32 && width % 32 == 0 => strips::<Native, 32>(target, Pair::new(a, b)),
            (width, _) if width % 16 == 0 => strips::<V256, 16>(target, Pair::new(a, b)),
            (width, _) if width % 8 == 0 => strips::<V128, 8>(target, Pair::new(a, b)),
            (width, height) if width % 4 == 0 && height % 2 == 0 => strips::<V128, 4>(target, Pair::new(a, b)),
            _ => portable::mean(target, a, b),
        }
    }
}
