//! The adaptive loop filters, on two rows of 16 samples at a time.
//!
//! Interleaving two taps for a multiply-add parts the four 4-sample blocks of a vector: the low half of the result
//! holds the first and third, and the high half the other two. So weights come in those two halves.

use std::arch::x86_64::*;

use super::sao::store_from;
use super::vector::*;
use crate::Format;
use crate::dsp::{ALF_BORDER, AlfTaps, CHROMA_TAPS, LUMA_TAPS, LineLimits, LumaFilters};
use crate::picture::{Sample, View, ViewMut};

/// The filters of four blocks side by side.
struct Weights {
    /// For each half: six pairs of coefficients, the centre with the rounding term, and the ceiling.
    pairs: [[V256; 8]; 2],
    clips: [V256; 12],
}

impl Weights {
    #[inline(always)]
    fn new<const CLIPS: bool>(blocks: [&AlfTaps; 4]) -> Self {
        let mut weights = Self { pairs: [[V256::zero(); 8]; 2], clips: [V256::zero(); 12] };
        for (half, pairs) in weights.pairs.iter_mut().enumerate() {
            for (group, pairs) in pairs.as_chunks_mut().0.iter_mut().enumerate() {
                *pairs = spread(group_of(blocks, half, group));
            }
        }
        if CLIPS {
            let (near, far) =
                ([group_of(blocks, 0, 2), group_of(blocks, 1, 2)], [group_of(blocks, 0, 3), group_of(blocks, 1, 3)]);
            let mixed = [
                near[0].interleave_low16(near[1]),
                near[0].interleave_high16(near[1]),
                far[0].interleave_low16(far[1]),
            ];
            for tap in 0..12 {
                let first = 0x0404_0404 * (tap as i32 % 4) + 0x0100_0100;
                let order = [first, first, first + 0x0202_0202, first + 0x0202_0202];
                weights.clips[tap] = mixed[tap / 4].shuffle_bytes(V256::splat128(V128::read(&order)));
            }
        }
        weights
    }
}

/// One of the four 16-byte groups of the two filters of a half.
#[inline(always)]
fn group_of(blocks: [&AlfTaps; 4], half: usize, group: usize) -> V256 {
    let groups: [&[V128; 4]; 2] = [bytemuck::cast_ref(blocks[half]), bytemuck::cast_ref(blocks[half + 2])];
    bytemuck::cast([groups[0][group], groups[1][group]])
}

#[inline(always)]
fn spread(four: V256) -> [V256; 4] {
    [four.shuffle32::<0x00>(), four.shuffle32::<0x55>(), four.shuffle32::<0xaa>(), four.shuffle32::<0xff>()]
}

/// The first sample of a bordered input's block, and the stride.
#[inline(always)]
fn origin(input: View<'_, Sample>, (width, height): (usize, usize)) -> (*const Sample, usize) {
    assert!(input.width() >= width + 2 * ALF_BORDER && input.height() >= height + 2 * ALF_BORDER && width % 4 == 0);
    (input.as_ptr().wrapping_add(ALF_BORDER * (input.stride() + 1)), input.stride())
}

/// Filters 16 samples of two rows, whose taps go `reaches` rows up and down.
///
/// # Safety
/// Those samples, and three more on every side, must be readable.
#[inline(always)]
unsafe fn filter_rows<const TAPS: usize, const CLIPS: bool>(
    (first, stride): (*const Sample, usize),
    shape: &[(isize, usize); TAPS],
    weights: &Weights,
    reaches: [usize; 2],
    max: V256,
) -> [V256; 2] {
    let mut filtered = [V256::zero(); 2];
    for row in 0..2 {
        let (first, reach) = (first.wrapping_add(row * stride), reaches[row]);
        // SAFETY: the caller's promise.
        let centre = unsafe { V256::load(first) };
        let (shift, mut sums) = (if reach == 0 { 10 } else { 7 }, [V256::zero(); 2]);
        for pair in 0..TAPS / 2 {
            let mut terms = [V256::zero(); 2];
            for (term, tap) in terms.iter_mut().zip([2 * pair, 2 * pair + 1]) {
                let offset = (shape[tap].1.min(reach) * stride) as isize + shape[tap].0;
                // SAFETY: the caller's promise.
                let (mut after, mut before) =
                    unsafe { (V256::load(first.offset(offset)), V256::load(first.offset(-offset))) };
                if CLIPS {
                    // How far the clipped difference is below the clipping value: saturation does half the work.
                    let (top, range) = (centre.add16(weights.clips[tap]), weights.clips[tap].add16(weights.clips[tap]));
                    after = top.saturating_sub_unsigned16(after).min16(range);
                    before = top.saturating_sub_unsigned16(before).min16(range);
                }
                *term = after.add16(before);
            }
            sums[0] = terms[0].interleave_low16(terms[1]).dot_add16(weights.pairs[0][pair], sums[0]);
            sums[1] = terms[0].interleave_high16(terms[1]).dot_add16(weights.pairs[1][pair], sums[1]);
        }
        let rounding = V256::splat16(1 << (shift - 1));
        for (half, centre) in
            [centre.interleave_low16(rounding), centre.interleave_high16(rounding)].into_iter().enumerate()
        {
            let sum = match CLIPS {
                true => weights.pairs[half][7].add32(V256::splat32(1 << (shift - 1))).sub32(sums[half]),
                false => centre.dot_add16(weights.pairs[half][6], sums[half]),
            };
            sums[half] = sum.shift_right32(shift);
        }
        filtered[row] = sums[0].pack32(sums[1]).saturating_add16(centre).clamp16(V256::zero(), max);
    }
    filtered
}

/// A block whose input has been checked.
struct Block<'a> {
    output: ViewMut<'a, Sample>,
    origin: (*const Sample, usize),
    limits: LineLimits,
    max: V256,
}

impl<'a> Block<'a> {
    #[inline(always)]
    fn new(output: ViewMut<'a, Sample>, input: View<'a, Sample>, limits: LineLimits, bit_depth: u8) -> Self {
        Self { origin: origin(input, output.size()), output, limits, max: V256::splat16((1 << bit_depth) - 1) }
    }

    /// Whether no row of `y..y + rows` is near a limit.
    #[inline(always)]
    fn is_free(&self, y: usize, rows: usize, reach: usize) -> bool {
        self.limits.reach(y, self.output.height()).min(self.limits.reach(y + rows - 1, self.output.height())) >= reach
    }

    #[inline(always)]
    fn filter<const TAPS: usize, const CLIPS: bool, const FREE: bool>(
        &mut self,
        (x, y): (usize, usize),
        shape: &[(isize, usize); TAPS],
        weights: &Weights,
    ) {
        let (width, height) = self.output.size();
        assert!(x < width && y + 1 < height);
        let reaches = if FREE { [3; 2] } else { [self.limits.reach(y, height), self.limits.reach(y + 1, height)] };
        let at = (self.origin.0.wrapping_add(y * self.origin.1 + x), self.origin.1);
        // SAFETY: the rows are in the block, and the vectors end within the border or the slack.
        let rows = unsafe { filter_rows::<TAPS, CLIPS>(at, shape, weights, reaches, self.max) };
        store_from(self.output.row_mut(y), x, rows[0]);
        store_from(self.output.row_mut(y + 1), x, rows[1]);
    }
}

#[target_feature(enable = "avx2")]
fn luma_strip<const CLIPS: bool, const FREE: bool>(
    block: &mut Block<'_>,
    y: usize,
    classes: &[u8],
    filters: &LumaFilters,
) {
    for x in (0..classes.len()).step_by(4) {
        // SAFETY: the four bytes end within the row of a view or its slack.
        let four = unsafe { classes.as_ptr().add(x).cast::<[u8; 4]>().read() };
        let weights = Weights::new::<CLIPS>(four.map(|class| &filters.taps[usize::from(class) % 128]));
        for y in [y, y + 2] {
            block.filter::<12, CLIPS, FREE>((4 * x, y), &LUMA_TAPS, &weights);
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn filter_luma(
    output: ViewMut<'_, Sample>,
    input: View<'_, Sample>,
    classes: View<'_, u8>,
    filters: &LumaFilters,
    limits: LineLimits,
    bit_depth: u8,
) {
    let mut block = Block::new(output, input, limits, bit_depth);
    for (y, classes) in (0..).step_by(4).zip(classes.rows()) {
        match (filters.clips, block.is_free(y, 4, 3)) {
            (false, true) => luma_strip::<false, true>(&mut block, y, classes, filters),
            (false, false) => luma_strip::<false, false>(&mut block, y, classes, filters),
            (true, true) => luma_strip::<true, true>(&mut block, y, classes, filters),
            (true, false) => luma_strip::<true, false>(&mut block, y, classes, filters),
        }
    }
}

#[target_feature(enable = "avx2")]
fn chroma_rows<const CLIPS: bool>(mut block: Block<'_>, taps: &AlfTaps) {
    let (weights, (width, height)) = (Weights::new::<CLIPS>([taps; 4]), block.output.size());
    for y in (0..height).step_by(2) {
        if block.is_free(y, 2, 2) {
            for x in (0..width).step_by(16) {
                block.filter::<6, CLIPS, true>((x, y), &CHROMA_TAPS, &weights);
            }
        } else {
            for x in (0..width).step_by(16) {
                block.filter::<6, CLIPS, false>((x, y), &CHROMA_TAPS, &weights);
            }
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn filter_chroma(
    output: ViewMut<'_, Sample>,
    input: View<'_, Sample>,
    taps: &AlfTaps,
    clips: bool,
    limits: LineLimits,
    bit_depth: u8,
) {
    let block = Block::new(output, input, limits, bit_depth);
    if clips { chroma_rows::<true>(block, taps) } else { chroma_rows::<false>(block, taps) }
}

#[target_feature(enable = "avx2")]
pub fn filter_cross_component(
    mut chroma: ViewMut<'_, Sample>,
    luma: View<'_, Sample>,
    coefficients: &[i16; 7],
    limits: LineLimits,
    format: Format,
) {
    let ((shift_x, shift_y), half) = (format.chroma.shift(1), 1i16 << (format.bit_depth - 1));
    let (width, height) = (chroma.width() << shift_x, chroma.height() << shift_y);
    let (first, stride) = origin(luma, (width, height));
    assert!(chroma.width().is_multiple_of(4));
    let [above, left, right, below_left, below, below_right, far_below] = *coefficients;
    let centre = -coefficients.iter().sum::<i16>();
    let pairs = [(above, far_below), (centre, right), (below, below_right), (left, below_left)];
    let weights = pairs.map(|(even, odd)| V256::splat_pair(even, odd));
    for (y, row) in chroma.rows_mut().enumerate() {
        let reach = limits.reach(y << shift_y, height);
        let (one, two) = ((reach.min(1) * stride) as isize, (reach.min(2) * stride) as isize);
        // The corrections at the even ones of 16 luma columns.
        let at_even = |x: usize| {
            // SAFETY: the rows are in the border, and the vectors end within it or the slack.
            let load = |offset: isize| unsafe { V256::load(first.add((y << shift_y) * stride + x).offset(offset)) };
            let sum = load(-one).with_odd16(load(two - 1)).dot_add16(weights[0], V256::splat32(64));
            let sum = load(one).dot_add16(weights[2], load(0).dot_add16(weights[1], sum));
            load(-1).with_odd16(load(one - 2)).dot_add16(weights[3], sum).shift_right32(7)
        };
        for x in (0..row.len()).step_by(16) {
            let correction = match shift_x {
                0 => at_even(x).with_odd16(at_even(x + 1).shift_left32(16)),
                _ => _mm256_permute4x64_epi64::<0b11_01_10_00>(at_even(2 * x).pack32(at_even(2 * x + 16))),
            };
            // SAFETY: the vector ends within the row or its slack.
            let samples = unsafe { V256::load(row.as_ptr().add(x)) };
            let corrected = samples.add16(correction.clamp16(V256::splat16(-half), V256::splat16(half - 1)));
            store_from(row, x, corrected.clamp16(V256::zero(), V256::splat16(2 * half - 1)));
        }
    }
}
