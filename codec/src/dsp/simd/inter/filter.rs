//! The separable filter, run down a strip of 16, 8 + 8 or 4 + 4 columns into a list of vectors.

use std::mem::MaybeUninit;

use super::pick;
use super::vector::*;
use crate::dsp::inter::{BIAS, Patch, filter_length, headroom};
use crate::picture::Sample;

/// The most rows of a strip.
pub const BAND: usize = 64;

/// Samples from a window to the end of what the same motion reads in the next CTU.
pub const LUMA_AHEAD: usize = 152;
const CHROMA_AHEAD: usize = 80;

/// The samples of the two halves of a vector, row by row.
pub trait Rows: Copy {
    /// Whether a row may be loaded from any column, and not only from 0 and from the width of a half.
    const ANY_COLUMN: bool;

    fn below(self, rows: usize) -> Self;

    /// The samples from column `x` on. A `WIDTH` of 16 ignores the second half.
    ///
    /// # Safety
    /// They must be readable.
    unsafe fn load<const WIDTH: usize>(self, x: usize) -> V256;

    /// Prefetches what the same motion would read in the next CTU.
    fn look_ahead<const TAPS: usize>(self);
}

#[derive(Clone, Copy)]
pub struct Cursor {
    pub halves: [*const Sample; 2],
    pub stride: usize,
}

impl Rows for Cursor {
    const ANY_COLUMN: bool = true;

    #[inline(always)]
    fn below(self, rows: usize) -> Self {
        let [low, high] = self.halves;
        Self { halves: [low.wrapping_add(rows * self.stride), high.wrapping_add(rows * self.stride)], ..self }
    }

    #[inline(always)]
    unsafe fn load<const WIDTH: usize>(self, x: usize) -> V256 {
        let [low, high] = self.halves;
        // SAFETY: the caller's promise.
        unsafe { if WIDTH == 16 { V256::load(low.add(x)) } else { V256::load_halves(low.add(x), high.add(x)) } }
    }

    #[inline(always)]
    fn look_ahead<const TAPS: usize>(self) {
        // Four taps mean two chroma planes of half the width.
        for &at in &self.halves[..if TAPS == 4 { 2 } else { 1 }] {
            prefetch_line(at.wrapping_add(if TAPS == 4 { CHROMA_AHEAD } else { LUMA_AHEAD }));
        }
    }
}

/// Rows of a window that has slid, whose edges repeat.
#[derive(Clone, Copy)]
struct Slid {
    /// In the first row of the window.
    top: Cursor,
    /// From there to the current row, which may be outside, and to the last one.
    offset: isize,
    last: isize,
    /// The shuffles that repeat the first and the last column, for the two loads of a row.
    edges: [V256; 2],
}

impl Slid {
    /// `columns` are where the halves start in a window of `size`.
    #[inline(always)]
    fn new(at: Cursor, columns: [usize; 2], half: usize, size: (usize, usize), by: [i8; 2]) -> Self {
        let dx = i16::from(by[0]);
        let stride = at.stride as isize;
        let mut edges = [V256::zero(); 2];
        let starts = V256::join(V128::splat16(columns[0] as i16), V128::splat16(columns[1] as i16));
        for load in 0..2 {
            let starts = starts.add16(V256::splat16(dx + (load * half) as i16));
            let lanes = [0i16, 1, 2, 3, 4, 5, 6, 7];
            let wanted = starts.add16(V256::splat128(V128::read(&lanes)));
            let lanes = wanted.clamp16(V256::zero(), V256::splat16(size.0 as i16 - 1)).sub16(starts);
            edges[load] = lanes.mul16(V256::splat16(0x0202)).add16(V256::splat16(0x0100));
        }
        let top =
            Cursor { halves: [at.halves[0].wrapping_offset(dx.into()), at.halves[1].wrapping_offset(dx.into())], ..at };
        Self { top, offset: isize::from(by[1]) * stride, last: (size.1 as isize - 1) * stride, edges }
    }

    #[inline(always)]
    fn row(self) -> Cursor {
        Cursor { stride: self.offset.max(0).min(self.last) as usize, ..self.top }.below(1)
    }
}

impl Rows for Slid {
    const ANY_COLUMN: bool = false;

    #[inline(always)]
    fn below(self, rows: usize) -> Self {
        Self { offset: self.offset + (rows * self.top.stride) as isize, ..self }
    }

    #[inline(always)]
    unsafe fn load<const WIDTH: usize>(self, x: usize) -> V256 {
        // SAFETY: the caller's promise; a slide of two columns stays in the slack.
        unsafe { self.row().load::<WIDTH>(x) }.shuffle_bytes(self.edges[usize::from(x > 0)])
    }

    #[inline(always)]
    fn look_ahead<const TAPS: usize>(self) {
        self.row().look_ahead::<TAPS>();
    }
}

pub struct Filter {
    /// Pairs of taps.
    pub across: [V256; 4],
    pub down: [V256; 4],
    pub bit_depth: u8,
}

impl Filter {
    /// The shift of the first stage. The mask spares the compiler a range check.
    #[inline(always)]
    fn excess(&self) -> u32 {
        u32::from(self.bit_depth) & 7
    }

    /// The first stage for one row of 8 columns a half. Without `ACROSS`, it only scales.
    #[inline(always)]
    unsafe fn wide_row<const WIDTH: usize, const TAPS: usize, const ACROSS: bool, R: Rows>(&self, at: R) -> V256 {
        at.look_ahead::<TAPS>();
        // SAFETY: the caller's promise covers the columns that the taps reach; the rest is slack.
        let row = unsafe {
            if ACROSS && V256::WIDENS {
                let (near, far) = (at.load::<WIDTH>(0), at.load::<WIDTH>(8));
                let pairs = [
                    near.pair16(near.align::<2>(far)),
                    near.align::<4>(far).pair16(near.align::<6>(far)),
                    near.align::<8>(far).pair16(near.align::<10>(far)),
                    near.align::<12>(far).pair16(near.align::<14>(far)),
                ];
                let (mut low, mut high) = (V256::zero(), V256::zero());
                for pair in 0..TAPS / 2 {
                    low = pairs[pair].weigh_low(self.across[pair], low);
                    high = pairs[pair].weigh_high(self.across[pair], high);
                }
                low.shift_right32(self.excess()).pack32(high.shift_right32(self.excess()))
            } else if ACROSS {
                // Loads and shuffles share the work of bringing each pair of samples under its taps.
                let near = at.load::<WIDTH>(0);
                let far = at.load::<WIDTH>(8);
                let taps = &self.across;
                let mut even = near.align::<4>(far).dot_add16(taps[1], near.dot16(taps[0]));
                let mut odd = near.align::<6>(far).dot_add16(taps[1], near.align::<2>(far).dot16(taps[0]));
                if TAPS > 4 && !R::ANY_COLUMN {
                    even = near.align::<12>(far).dot_add16(taps[3], near.align::<8>(far).dot_add16(taps[2], even));
                    odd = near.align::<14>(far).dot_add16(taps[3], near.align::<10>(far).dot_add16(taps[2], odd));
                } else if TAPS > 4 {
                    for pair in 2..4 {
                        even = at.load::<WIDTH>(2 * pair).dot_add16(taps[pair], even);
                        odd = at.load::<WIDTH>(2 * pair + 1).dot_add16(taps[pair], odd);
                    }
                }
                let shift = self.excess();
                even.shift_right32(shift).with_odd16(odd.shift_left32(16 - shift))
            } else {
                at.load::<WIDTH>(TAPS / 2 - 1).shift_left16(headroom(self.bit_depth))
            }
        };
        row.sub16(V256::splat16(BIAS as i16))
    }

    #[inline(always)]
    unsafe fn wide<const WIDTH: usize, const TAPS: usize, const ACROSS: bool, const DOWN: bool>(
        &self,
        mut at: impl Rows,
        height: usize,
        out: *mut V256,
    ) {
        // SAFETY: the caller's promise; each entry of `pairs` is written before it is read.
        unsafe {
            if !DOWN {
                at = at.below(TAPS / 2 - 1);
                for y in 0..height {
                    out.add(y).write(self.wide_row::<WIDTH, TAPS, ACROSS, _>(at));
                    at = at.below(1);
                }
                return;
            }
            // Each row with the next.
            let mut pairs = MaybeUninit::<[Paired<V256>; BAND + 6]>::uninit();
            let pairs = pairs.as_mut_ptr().cast::<Paired<V256>>();
            let mut above = self.wide_row::<WIDTH, TAPS, ACROSS, _>(at);
            for y in 0..TAPS - 2 {
                at = at.below(1);
                let row = self.wide_row::<WIDTH, TAPS, ACROSS, _>(at);
                pairs.add(y).write(above.pair16(row));
                above = row;
            }
            for y in 0..height {
                at = at.below(1);
                let row = self.wide_row::<WIDTH, TAPS, ACROSS, _>(at);
                let last = above.pair16(row);
                pairs.add(y + TAPS - 2).write(last);
                above = row;
                let mut low = last.weigh_low(self.down[TAPS / 2 - 1], V256::zero());
                let mut high = last.weigh_high(self.down[TAPS / 2 - 1], V256::zero());
                for pair in 0..TAPS / 2 - 1 {
                    let rows = &*pairs.add(y + 2 * pair);
                    low = rows.weigh_low(self.down[pair], low);
                    high = rows.weigh_high(self.down[pair], high);
                }
                out.add(y).write(low.shift_right32(6).pack32(high.shift_right32(6)));
            }
        }
    }

    /// The first stage for one row of 4 columns a half, without the bias, in the top of each 32-bit lane.
    #[inline(always)]
    unsafe fn narrow_row<const TAPS: usize, const ACROSS: bool>(&self, at: impl Rows) -> V256 {
        let taps = &self.across;
        // SAFETY: the caller's promise covers the columns that the taps reach; the rest is slack.
        unsafe {
            if !ACROSS {
                let samples = at.load::<4>(TAPS / 2 - 1).shift_left16(headroom(self.bit_depth));
                return samples.interleave_low16(samples);
            }
            let near = at.load::<4>(0);
            let mut sum = weigh_window::<1>(near, taps[1], weigh_window::<0>(near, taps[0], V256::zero()));
            if TAPS > 4 {
                let far = at.load::<4>(4);
                sum = weigh_window::<0>(far, taps[2], sum);
                if TAPS > 6 {
                    sum = weigh_window::<1>(far, taps[3], sum);
                }
            }
            sum.shift_left32(16 - self.excess())
        }
    }

    /// Each half of a vector in `out` gets two rows of four.
    ///
    /// # Safety
    /// The samples that the filter reaches must be readable, and `out` must take `height / 2` vectors.
    #[inline(always)]
    pub unsafe fn narrow<const TAPS: usize, const ACROSS: bool, const DOWN: bool>(
        &self,
        mut at: impl Rows,
        height: usize,
        out: *mut V256,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            if !DOWN {
                at = at.below(TAPS / 2 - 1);
                for y in 0..height / 2 {
                    let upper = self.narrow_row::<TAPS, ACROSS>(at).shift_right32(16);
                    let lower = self.narrow_row::<TAPS, ACROSS>(at.below(1)).shift_right32(16);
                    out.add(y).write(upper.pack32(lower).sub16(V256::splat16(BIAS as i16)));
                    at = at.below(2);
                }
                return;
            }
            // Each row interleaved with the next.
            let mut pairs = [V256::zero(); TAPS];
            let mut above = self.narrow_row::<TAPS, ACROSS>(at);
            macro_rules! next_pair {
                () => {{
                    at = at.below(1);
                    let row = self.narrow_row::<TAPS, ACROSS>(at);
                    std::mem::replace(&mut above, row).shift_right_unsigned32(16).with_odd16(row)
                }};
            }
            for y in 0..TAPS - 2 {
                pairs[y] = next_pair!();
            }
            for y in 0..height / 2 {
                (pairs[TAPS - 2], pairs[TAPS - 1]) = (next_pair!(), next_pair!());
                let (mut upper, mut lower) = (V256::splat32(-BIAS << 6), V256::splat32(-BIAS << 6));
                for pair in 0..TAPS / 2 {
                    upper = pairs[2 * pair].weigh_pairs16(self.down[pair], upper);
                    lower = pairs[2 * pair + 1].weigh_pairs16(self.down[pair], lower);
                }
                out.add(y).write(upper.shift_right32(6).pack32(lower.shift_right32(6)));
                for row in 0..TAPS - 2 {
                    pairs[row] = pairs[row + 2];
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn run<const WIDTH: usize, const TAPS: usize, const ACROSS: bool, const DOWN: bool>(
        &self,
        at: impl Rows,
        height: usize,
        out: *mut V256,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            if WIDTH > 4 {
                self.wide::<WIDTH, TAPS, ACROSS, DOWN>(at, height, out)
            } else {
                self.narrow::<TAPS, ACROSS, DOWN>(at, height, out)
            }
        }
    }
}

/// Adds the first or the second pair of taps for four columns, whose samples start each half of `window`.
#[inline(always)]
fn weigh_window<const PAIR: usize>(window: V256, taps: V256, sum: V256) -> V256 {
    const ORDERS: [V256; 2] = [
        pick([0, 1, 1, 2, 2, 3, 3, 4], [0, 1, 1, 2, 2, 3, 3, 4]),
        pick([2, 3, 3, 4, 4, 5, 5, 6], [2, 3, 3, 4, 4, 5, 5, 6]),
    ];
    match (V256::WIDENS, PAIR) {
        (true, 0) => window.pair16(window.align::<2>(window)).weigh_low(taps, sum),
        (true, _) => window.align::<4>(window).pair16(window.align::<6>(window)).weigh_low(taps, sum),
        (false, _) => window.shuffle_bytes(ORDERS[PAIR]).dot_add16(taps, sum),
    }
}

#[inline(always)]
fn tap_pairs(taps: &[i16; 8]) -> [V256; 4] {
    let [a, b, c, d]: [i32; 4] = bytemuck::cast(*taps);
    [V256::splat32(a), V256::splat32(b), V256::splat32(c), V256::splat32(d)]
}

/// A strip of a block: the plane and first column of each half, and the rows.
#[derive(Clone, Copy)]
pub struct Strip {
    pub halves: [(u8, u16); 2],
    pub top: u16,
    pub height: u16,
}

impl Strip {
    /// Filters `WIDTH` columns a half (4 or 8) or in all (16). `out` gets a vector a row, or one for two rows of 4.
    ///
    /// # Safety
    /// The strip must lie in the patch's block, but for slack, with at most [`BAND`] rows that `out` can take.
    /// The windows must have one stride.
    #[inline(always)]
    pub unsafe fn filter<const WIDTH: usize, const PLANES: usize>(
        &self,
        patch: &Patch<PLANES>,
        bit_depth: u8,
        out: *mut V256,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            if const { filter_length(PLANES) == 8 } {
                self.filter_with::<WIDTH, PLANES, 8>(patch, bit_depth, out)
            } else {
                self.filter_with::<WIDTH, PLANES, 4>(patch, bit_depth, out)
            }
        }
    }

    compiled! {
        #[inline(never)]
    unsafe fn filter_with<const WIDTH: usize, const PLANES: usize, const TAPS: usize>(
        &self,
        patch: &Patch<PLANES>,
        bit_depth: u8,
        out: *mut V256,
    ) {
        let [x, y] = patch.fractions.map(usize::from);
        let height = self.height.into();
        let stride = patch.windows[0].stride();
        let filter = Filter { across: tap_pairs(&patch.filters[x]), down: tap_pairs(&patch.filters[y]), bit_depth };
        let start = |(plane, x): (u8, u16)| patch.windows[usize::from(plane) % PLANES].as_ptr().wrapping_add(x.into());
        let at = Cursor { halves: [start(self.halves[0]), start(self.halves[1])], stride };
        // SAFETY: the caller's promise.
        unsafe {
            if patch.slide != [0; 2] {
                assert!(patch.slide[0].unsigned_abs() <= 2);
                let first = usize::from(self.halves[0].1);
                let columns = [first, if WIDTH == 16 { first + 8 } else { self.halves[1].1.into() }];
                let rows = Slid::new(at, columns, WIDTH.min(8), patch.windows[0].size(), patch.slide);
                return filter.run::<WIDTH, TAPS, true, true>(rows.below(self.top.into()), height, out);
            }
            let at = at.below(self.top.into());
            match (x != 0, y != 0) {
                (true, true) => filter.run::<WIDTH, TAPS, true, true>(at, height, out),
                (true, false) => filter.run::<WIDTH, TAPS, true, false>(at, height, out),
                (false, true) => filter.run::<WIDTH, TAPS, false, true>(at, height, out),
                (false, false) => filter.run::<WIDTH, TAPS, false, false>(at, height, out),
            }
        }
    }
    }
}
