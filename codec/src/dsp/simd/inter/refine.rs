//! DMVR and BDOF, with a row of the block in each vector.

use std::mem::MaybeUninit;

use super::filter::Strip;
use super::pick;
use super::vector::*;
use crate::dsp::inter::{BIAS, CENTRE, Mismatches, Patch, headroom};
use crate::picture::{Sample, ViewMut};

/// The size of the block that two patches cover.
#[inline(always)]
pub fn block_size(patches: &[Patch<1>; 2]) -> (usize, usize) {
    let (width, height) = patches[0].windows[0].size();
    assert!(patches[1].windows[0].size() == (width, height) && matches!((width, height), (15 | 23, 15 | 23)));
    (width - 7, height - 7)
}

/// The bilinear filter of one list. `TEN_BITS` has a shorter first stage.
pub struct Bilinear<const TEN_BITS: bool> {
    /// Two samples above and left of the block.
    origin: *const Sample,
    stride: usize,
    /// To the second sample of the first stage.
    step: usize,
    fractions: [i16; 2],
    bit_depth: u8,
}

impl<const TEN_BITS: bool> Bilinear<TEN_BITS> {
    #[inline(always)]
    fn new(patch: &Patch<1>, bit_depth: u8) -> Self {
        let stride = patch.windows[0].stride();
        let [x, y] = patch.fractions.map(i16::from);
        let (step, fractions) = if x == 0 { (stride, [y, 0]) } else { (1, [x, y]) };
        Self { origin: patch.windows[0].as_ptr().wrapping_add(stride + 1), stride, step, fractions, bit_depth }
    }

    #[inline(always)]
    fn between<V: Vector>(a: V, b: V, fraction: i16) -> V {
        a.add16(b.sub16(a).mul_round16(V::splat16(fraction << 11)))
    }

    #[inline(always)]
    unsafe fn first_stage<V: Vector>(&self, x: usize, y: usize) -> V {
        let at = self.origin.wrapping_add(y * self.stride + x);
        // SAFETY: the caller's promise.
        let (a, b) = unsafe { (V::load(at), V::load(at.add(self.step))) };
        if TEN_BITS {
            return Self::between(a, b, self.fractions[0]);
        }
        let sum = a.shift_left16(4).add16(b.sub16(a).mul16(V::splat16(self.fractions[0])));
        sum.shift_right_unsigned16(u32::from(self.bit_depth) - 7).average16(V::zero())
    }

    #[inline(always)]
    unsafe fn row<V: Vector>(&self, x: usize, y: usize) -> V {
        // SAFETY: the caller's promise.
        unsafe { Self::between(self.first_stage(x, y), self.first_stage(x, y + 1), self.fractions[1]) }
    }

    /// Writes a vector of columns from `x` on, in rows that are 32 apart.
    ///
    /// # Safety
    /// `out` must take the rows, which must lie within two samples of the block. `x` must be at most 4.
    #[inline(always)]
    pub unsafe fn fill<V: Vector>(&self, x: usize, rows: usize, out: *mut i16) {
        // SAFETY: the caller's promise.
        unsafe {
            let mut above = self.first_stage::<V>(x, 0);
            for y in 0..rows {
                let below = self.first_stage(x, y + 1);
                Self::between(above, below, self.fractions[1]).store(out.add(32 * y + x));
                above = below;
            }
        }
    }
}

/// The part of DMVR that depends on the width of vectors.
pub trait Search {
    /// The negated differences of each column at every offset.
    ///
    /// # Safety
    /// The lists must be those of a block with `HEIGHT` rows.
    unsafe fn differences<const TEN_BITS: bool, const HEIGHT: usize>(lists: &[Bilinear<TEN_BITS>; 2]) -> [V256; 25];
}

impl Search for V256 {
    #[inline(always)]
    unsafe fn differences<const TEN_BITS: bool, const HEIGHT: usize>(lists: &[Bilinear<TEN_BITS>; 2]) -> [V256; 25] {
        #[repr(align(64))]
        struct Rows(#[expect(dead_code)] [i16; 2 * 20 * 32]);
        let mut rows = MaybeUninit::<Rows>::uninit();
        let first = rows.as_mut_ptr().cast::<i16>();
        let second = first.wrapping_add(20 * 32);
        let mut sums = [V256::zero(); 25];
        // SAFETY: the caller's promise; the comparisons read the 20 columns that were just written.
        unsafe {
            for (list, out) in lists.iter().zip([first, second]) {
                list.fill::<V256>(4, HEIGHT + 4, out);
                list.fill::<V256>(0, HEIGHT + 4, out);
            }
            for x in 0..5 {
                let column = compare_column::<HEIGHT>(first.add(x), second.add(4 - x));
                for y in 0..5 {
                    sums[5 * y + x] = column[y];
                }
            }
        }
        sums
    }
}

/// The totals of four vectors of negated differences, over `width` lanes. Negation makes room for 1024 in 32 cells.
#[inline(always)]
fn totals([a, b, c, d]: [V256; 4], width: usize) -> V128 {
    let sums = a.add_pairs16(b).add_pairs16(c.add_pairs16(d)).dot16(V256::splat16(-1));
    if width == 16 { sums.fold32() } else { sums.group(0) }
}

/// The differences at the five vertical offsets, for one horizontal offset.
#[inline(always)]
unsafe fn compare_column<const HEIGHT: usize>(first: *const i16, second: *const i16) -> [V256; 5] {
    let mut sums = [V256::zero(); 5];
    for y in 0..HEIGHT / 2 {
        for offset in 0..5 {
            // SAFETY: the caller's promise.
            let (a, b) = unsafe {
                (V256::load(first.add(32 * (2 * y + offset))), V256::load(second.add(32 * (2 * y + 4 - offset))))
            };
            sums[offset] = sums[offset].sub16(a.abs_diff16(b));
            compute_now([sums[offset]]);
        }
    }
    sums
}

/// A whole row of sub-blocks at once, since most need no search and would spend their time on set-up and cache misses.
#[inline(always)]
pub fn centres<V: Vector, const TEN_BITS: bool>(patches: &[Patch<1>; 2], bit_depth: u8) -> [u32; 8] {
    let (width, height) = patches[0].size();
    assert!(patches[1].size() == (width, height) && width <= 128 && height <= 16);
    let lists = [Bilinear::<TEN_BITS>::new(&patches[0], bit_depth), Bilinear::<TEN_BITS>::new(&patches[1], bit_depth)];
    let mut columns = [0i16; 128];
    for x in (0..width.div_ceil(V::LANES)).map(|vector| vector * V::LANES) {
        let mut sum = V::zero();
        if x.is_multiple_of(32) {
            // The lines that only the next row of sub-blocks reads.
            for y in height + 5..height + 21 {
                lists.iter().for_each(|list| prefetch_line(list.origin.wrapping_add(y * list.stride + x + 28)));
            }
        }
        // SAFETY: the rows lie in the windows, and columns beyond them in their slack.
        unsafe {
            if lists[0].fractions[1] | lists[1].fractions[1] == 0 {
                for y in (1..height / 2 + 1).map(|pair| 2 * pair) {
                    sum = sum.add16(lists[0].first_stage::<V>(x + 2, y).abs_diff16(lists[1].first_stage(x + 2, y)));
                }
            } else {
                for y in (1..height / 2 + 1).map(|pair| 2 * pair) {
                    sum = sum.add16(lists[0].row::<V>(x + 2, y).abs_diff16(lists[1].row(x + 2, y)));
                }
            }
        }
        sum.write(&mut columns[x..]);
    }
    let mut centres = [0; 8];
    for index in 0..width.div_ceil(16) {
        let sum = V256::read(&columns[16 * index..]).accumulate16(V256::zero());
        let whole = if width - 16 * index >= 16 { sum.sum32() } else { sum.group(0).sum32() } as u32;
        centres[index] = whole - whole / 4;
    }
    centres
}

#[inline(always)]
pub fn compare<V: Search, const TEN_BITS: bool>(
    patches: &[Patch<1>; 2],
    mismatches: &mut Mismatches,
    bit_depth: u8,
) -> usize {
    let (width, height) = block_size(patches);
    let lists = [Bilinear::<TEN_BITS>::new(&patches[0], bit_depth), Bilinear::<TEN_BITS>::new(&patches[1], bit_depth)];
    // SAFETY: the height is that of the block.
    let sums = unsafe {
        if height == 16 { V::differences::<TEN_BITS, 16>(&lists) } else { V::differences::<TEN_BITS, 8>(&lists) }
    };
    // Each total has its rank in its low bits: the centre first, then raster order.
    let mut least = V128::splat32((mismatches[CENTRE] << 5) as i32);
    for at in [0, 4, 8, 13, 17, 21] {
        let totals = totals([sums[at], sums[at + 1], sums[at + 2], sums[at + 3]], width);
        totals.write(&mut mismatches[at..]);
        least = least.min32(totals.shift_left32(5).add32(V128::read(&[1, 2, 3, 4])).add32(V128::splat32(at as i32)));
    }
    let least = least.min32(least.shuffle32::<0b01_00_11_10>());
    let [least, ..]: [u32; 4] = bytemuck::cast(least.min32(least.shuffle32::<0b10_11_00_01>()));
    (least as usize & 31).checked_sub(1).unwrap_or(CENTRE)
}

compiled! {
    pub fn compare_centres(patches: &[Patch<1>; 2], bit_depth: u8) -> [u32; 8] {
        if bit_depth == 10 { centres::<Native, true>(patches, 10) } else { centres::<Native, false>(patches, bit_depth) }
    }

    pub fn compare_lists(patches: &[Patch<1>; 2], mismatches: &mut Mismatches, bit_depth: u8) -> usize {
        if bit_depth == 10 {
            compare::<V256, true>(patches, mismatches, 10)
        } else {
            compare::<V256, false>(patches, mismatches, bit_depth)
        }
    }
}

/// Walks down the prediction of one list, giving its gradients.
struct Gradients<const WIDTH: usize> {
    /// The whole sample that is nearest to the first one of the current row.
    nearest: *const Sample,
    stride: usize,
    shift: u32,
    /// The previous and the current row at 8 bits.
    rows: [V256; 2],
}

impl<const WIDTH: usize> Gradients<WIDTH> {
    #[inline(always)]
    fn coarse(prediction: V256) -> V256 {
        prediction.shift_right16(6).add16(V256::splat16((BIAS >> 6) as i16))
    }

    #[inline(always)]
    unsafe fn new(patch: &Patch<1>, first_row: V256, bit_depth: u8) -> Self {
        let stride = patch.windows[0].stride();
        let shift = u32::from(bit_depth) - 8;
        let [x, y] = patch.nearest();
        let nearest = patch.windows[0].as_ptr().wrapping_add(y * stride + x);
        // SAFETY: the row lies in the window and its slack.
        let above = unsafe { V256::load(nearest.sub(stride)) }.shift_right16(shift);
        Self { nearest, stride, shift, rows: [above, Self::coarse(first_row)] }
    }

    /// The row below the block, once the last row is the current one.
    #[inline(always)]
    unsafe fn beyond(&self) -> V256 {
        // SAFETY: the row lies in the window and its slack.
        unsafe { V256::load(self.nearest.add(self.stride)) }.shift_right16(self.shift)
    }

    #[inline(always)]
    unsafe fn next(&mut self, below: V256) -> [V256; 2] {
        let [above, row] = self.rows;
        // SAFETY: the samples beside the row lie in the window, and the rest of each load in its slack.
        let ends = unsafe { V256::load_halves(self.nearest.sub(8), self.nearest.add(WIDTH)) }.shift_right16(self.shift);
        let before = V256::join(ends.group(0), row.group(0));
        let after = V256::join(if WIDTH == 16 { row } else { ends }.group(1), ends.group(1));
        (self.rows, self.nearest) = ([row, below], self.nearest.wrapping_add(self.stride));
        [row.align::<2>(after).sub16(before.align::<14>(row)), below.sub16(above)]
    }
}

/// From the column sums of two rows of 4x4 blocks to their sums over six columns: two blocks of the upper row,
/// then two of the lower, in each half.
#[inline(always)]
fn window_sums<const WIDTH: usize>(upper: V256, lower: V256) -> V256 {
    let mut sides = [upper, lower];
    for side in &mut sides {
        *side = if WIDTH == 16 {
            side.permute32([0, 1, 2, 4, 3, 5, 6, 7])
                .shuffle_bytes(const { pick([0, 4, 3, 6, 0, 0, 0, 0], [1, 4, 3, 7, 0, 0, 0, 0]) })
        } else {
            side.shuffle_bytes(const { pick([0, 4, 3, 7, 0, 0, 0, 0], [0; 8]) })
        };
    }
    let inner = upper.accumulate16(V256::zero()).add_pairs32(lower.accumulate16(V256::zero()));
    sides[0].interleave_low64(sides[1]).accumulate16(inner)
}

/// `value >> log2(energy)` within the limit of the flow. Where there is no energy, the value is zero too.
#[inline(always)]
fn ratio(value: V256, energy: V256) -> V256 {
    value.shift_right_by_log2(energy).max32(V256::splat32(-15)).min32(V256::splat32(15))
}

/// What one row of a block contributes.
#[derive(Clone, Copy)]
struct FlowRow {
    /// The five products that are summed over windows.
    terms: [V256; 5],
    /// The differences between the lists' gradients.
    slopes: [V256; 2],
}

impl FlowRow {
    #[inline(always)]
    fn new([a, b]: [V256; 2], first: [V256; 2], second: [V256; 2]) -> Self {
        let (across, down) = (first[0].add16(second[0]).shift_right16(1), first[1].add16(second[1]).shift_right16(1));
        let change = b.shift_right16(4).sub16(a.shift_right16(4));
        let signed = [change.times_sign16(across), change.times_sign16(down), across.times_sign16(down)];
        Self {
            terms: [across.abs16(), down.abs16(), signed[0], signed[1], signed[2]],
            slopes: [first[0].sub16(second[0]), first[1].sub16(second[1])],
        }
    }
}

/// The flow of the 4x4 blocks in eight rows, as pairs of 16 bits laid out like [`window_sums`].
#[inline(always)]
fn solve<const WIDTH: usize>(above: &FlowRow, rows: &[FlowRow; 8], below: &FlowRow) -> V256 {
    let mut sums = [V256::zero(); 5];
    for term in 0..5 {
        let shared = rows[3].terms[term].add16(rows[4].terms[term]);
        let (mut upper, mut lower) = (shared.add16(above.terms[term]), shared.add16(below.terms[term]));
        for y in 0..3 {
            (upper, lower) = (upper.add16(rows[y].terms[term]), lower.add16(rows[5 + y].terms[term]));
        }
        sums[term] = window_sums::<WIDTH>(upper, lower);
    }
    let across = ratio(sums[2].shift_left32(2), sums[0]);
    let down = ratio(sums[3].shift_left32(2).sub32(across.mul32(sums[4]).shift_right32(1)), sums[1]);
    across.with_odd16(down.shift_left32(16))
}

/// Corrects and averages the predictions of both lists.
///
/// # Safety
/// The lists must have as many rows as the target, which must be the patches' block and `WIDTH` wide.
#[inline(always)]
pub unsafe fn flow<const WIDTH: usize>(
    patches: &[Patch<1>; 2],
    lists: [*const V256; 2],
    mut target: ViewMut<Sample>,
    bit_depth: u8,
) {
    let height = target.height();
    let shift = headroom(bit_depth) + 1;
    let mut rows = MaybeUninit::<[FlowRow; 16]>::uninit();
    let rows = rows.as_mut_ptr().cast::<FlowRow>();
    // SAFETY: the caller's promise; `height`, 8 or 16, of the `rows` are written before they are read.
    unsafe {
        let mut first = Gradients::<WIDTH>::new(&patches[0], *lists[0], bit_depth);
        let mut second = Gradients::<WIDTH>::new(&patches[1], *lists[1], bit_depth);
        for y in 0..height {
            let below = if y + 1 < height {
                [Gradients::<WIDTH>::coarse(*lists[0].add(y + 1)), Gradients::<WIDTH>::coarse(*lists[1].add(y + 1))]
            } else {
                [first.beyond(), second.beyond()]
            };
            rows.add(y).write(FlowRow::new(
                [*lists[0].add(y), *lists[1].add(y)],
                first.next(below[0]),
                second.next(below[1]),
            ));
        }

        let ones = V256::splat16(1);
        let max = V256::splat16((1 << bit_depth) - 1);
        let offset = V256::splat32(2 * BIAS + (1 << shift >> 1));
        let stride = target.stride();
        for top in (0..height / 8).map(|band| 8 * band) {
            let (above, below) = (&*rows.add(top.saturating_sub(1)), &*rows.add((top + 8).min(height - 1)));
            let flow = solve::<WIDTH>(above, &*rows.add(top).cast(), below);
            let flows = [
                [flow.shuffle32::<0x00>(), flow.shuffle32::<0x55>()],
                [flow.shuffle32::<0xaa>(), flow.shuffle32::<0xff>()],
            ];
            for row in 0..8 {
                let y = top + row;
                let [left, right] = flows[row / 4];
                let [across, down] = (*rows.add(y)).slopes;
                let a = *lists[0].add(y);
                let b = *lists[1].add(y);
                let slopes = across.pair16(down);
                let lists = a.pair16(b);
                let low = slopes.weigh_low(left, lists.weigh_low(ones, offset));
                let high = slopes.weigh_high(right, lists.weigh_high(ones, offset));
                let samples = low.shift_right32(shift).pack_unsigned32(high.shift_right32(shift)).min_unsigned16(max);
                let to = target.as_mut_ptr().add(y * stride);
                if WIDTH == 16 { samples.store(to) } else { samples.group(0).store(to) }
            }
        }
    }
}

compiled! {
    pub fn predict_with_flow(patches: &[Patch<1>; 2], target: ViewMut<Sample>, bit_depth: u8) {
        let (width, height) = block_size(patches);
        assert!(target.size() == (width, height));
        let mut lists = MaybeUninit::<[V256; 32]>::uninit();
        let first = lists.as_mut_ptr().cast::<V256>();
        let second = first.wrapping_add(16);
        let strip = Strip { halves: [(0, 0); 2], top: 0, height: height as u16 };
        // SAFETY: the sizes are checked. A block of 8 columns is filtered as 16, which the windows' slack allows.
        unsafe {
            strip.filter::<16, 1>(&patches[0], bit_depth, first);
            strip.filter::<16, 1>(&patches[1], bit_depth, second);
            if width == 16 {
                flow::<16>(patches, [first, second], target, bit_depth);
            } else {
                flow::<8>(patches, [first, second], target, bit_depth);
            }
        }
    }
}
