//! The adaptive loop filters, on a vector of samples at a time.
//!
//! Pairing two taps for a multiply-add parts the 4-sample blocks of a vector: the low half of the result
//! holds the even ones, and the high half the odd ones. So weights come in those two halves.

use super::vector::*;
use crate::Format;
use crate::dsp::{ALF_BORDER, AlfTaps, CHROMA_TAPS, LUMA_TAPS, LineLimits, LumaFilters};
use crate::picture::{Sample, View, ViewMut};

/// Luma samples from a CTU that is filtered to the next one to be predicted.
const AHEAD: usize = 5 * 128;

/// The filters of the blocks in a vector, from which each step spreads the weights that it needs.
#[derive(Clone, Copy)]
struct Weights<V> {
    /// For each half: six pairs of coefficients, the centre with the rounding term, and the ceiling.
    pairs: [[V; 2]; 2],
    /// Four taps in each, with the two halves in turn.
    clips: [V; 3],
}

impl<V: Vector> Weights<V> {
    #[inline(always)]
    fn new(blocks: [&AlfTaps; 8]) -> Self {
        let (low, high): ([V; 4], [V; 4]) = (groups_of(blocks, 0), groups_of(blocks, 1));
        Self {
            pairs: [[low[0], low[1]], [high[0], high[1]]],
            clips: [
                low[2].interleave_low16(high[2]),
                low[2].interleave_high16(high[2]),
                low[3].interleave_low16(high[3]),
            ],
        }
    }

    #[inline(always)]
    fn pair(&self, index: usize) -> [V; 2] {
        [self.pairs[0][index / 4].spread32()[index % 4], self.pairs[1][index / 4].spread32()[index % 4]]
    }

    #[inline(always)]
    fn clip(&self, tap: usize) -> V {
        let first = 0x0404_0404 * (tap as i32 % 4) + 0x0100_0100;
        let order = [first, first, first + 0x0202_0202, first + 0x0202_0202];
        self.clips[tap / 4].shuffle_bytes(V::splat128(V128::read(&order)))
    }
}

/// The four 16-byte groups of the filters of a half.
#[inline(always)]
fn groups_of<V: Vector>(blocks: [&AlfTaps; 8], half: usize) -> [V; 4] {
    let of = |block: usize| bytemuck::cast_ref(blocks[2 * block + half]);
    V::transpose_groups([of(0), of(1), of(2), of(3)])
}

/// The first sample of a bordered input's block, and the stride.
#[inline(always)]
fn origin(input: View<'_, Sample>, (width, height): (usize, usize)) -> (*const Sample, usize) {
    assert!(input.width() >= width + 2 * ALF_BORDER && input.height() >= height + 2 * ALF_BORDER && width % 4 == 0);
    (input.as_ptr().wrapping_add(ALF_BORDER * (input.stride() + 1)), input.stride())
}

/// A vector of samples that is being filtered. It, and three more samples on every side, are readable.
struct Row<'a, V> {
    first: *const Sample,
    /// To the rows from none to three below, as far as the taps may go.
    downs: [isize; 4],
    centre: V,
    weights: &'a Weights<V>,
    sums: [V; 2],
}

impl<V: Vector> Row<'_, V> {
    /// The sum of the two samples of a tap.
    #[inline(always)]
    fn term<const CLIPS: bool>(&self, tap: usize, (across, down): (isize, usize)) -> V {
        let offset = self.downs[down] + across;
        // SAFETY: no tap reaches further than three samples.
        let (after, before) = unsafe { (V::load(self.first.offset(offset)), V::load(self.first.offset(-offset))) };
        if !CLIPS {
            return after.add16(before);
        }
        // How far the clipped difference is below the clipping value: saturation does half the work.
        let clip = self.weights.clip(tap);
        let top = self.centre.add16(clip);
        let range = clip.add16(clip);
        top.saturating_sub_unsigned16(after).min16(range).add16(top.saturating_sub_unsigned16(before).min16(range))
    }

    #[inline(always)]
    fn add_terms(&mut self, terms: Paired<V>, pair: usize) {
        let weights = self.weights.pair(pair);
        self.sums = [terms.weigh_low(weights[0], self.sums[0]), terms.weigh_high(weights[1], self.sums[1])];
    }

    #[inline(always)]
    fn add_pair<const CLIPS: bool>(&mut self, pair: usize, shape: &[(isize, usize)]) {
        if let Some(&[first, second]) = shape.get(2 * pair..2 * pair + 2) {
            self.add_terms(self.term::<CLIPS>(2 * pair, first).pair16(self.term::<CLIPS>(2 * pair + 1, second)), pair);
            compute_now(self.sums);
        }
    }

    #[inline(always)]
    fn filter<const CLIPS: bool>(mut self, shape: &[(isize, usize)], shift: u32) -> V {
        // Written out, since the compiler leaves a loop of this size rolled, with the offsets in memory.
        self.add_pair::<CLIPS>(0, shape);
        self.add_pair::<CLIPS>(1, shape);
        self.add_pair::<CLIPS>(2, shape);
        self.add_pair::<CLIPS>(3, shape);
        self.add_pair::<CLIPS>(4, shape);
        self.add_pair::<CLIPS>(5, shape);
        if CLIPS {
            let ceilings = self.weights.pair(7);
            for half in 0..2 {
                self.sums[half] = ceilings[half].add32(V::splat32(1 << (shift - 1))).sub32(self.sums[half]);
            }
        } else {
            self.add_terms(self.centre.pair16(V::splat16(1 << (shift - 1))), 6);
        }
        self.sums[0].shift_right32(shift).pack32(self.sums[1].shift_right32(shift)).saturating_add16(self.centre)
    }
}

/// A block whose input has been checked.
pub struct Block<'a> {
    output: ViewMut<'a, Sample>,
    origin: (*const Sample, usize),
    limits: LineLimits,
    max: i16,
}

impl<'a> Block<'a> {
    #[inline(always)]
    pub fn new(output: ViewMut<'a, Sample>, input: View<'a, Sample>, limits: LineLimits, bit_depth: u8) -> Self {
        align_stack();
        Self { origin: origin(input, output.size()), output, limits, max: (1 << bit_depth) - 1 }
    }

    /// Whether no row of `y..y + rows` is near a limit.
    #[inline(always)]
    fn is_free(&self, y: usize, rows: usize, reach: usize) -> bool {
        self.limits.reach(y, self.output.height()).min(self.limits.reach(y + rows - 1, self.output.height())) >= reach
    }

    #[inline(always)]
    fn filter<V: Vector, const TAPS: usize, const CLIPS: bool, const FREE: bool>(
        &mut self,
        (x, y): (usize, usize),
        shape: &[(isize, usize); TAPS],
        weights: &Weights<V>,
    ) {
        let (width, height) = self.output.size();
        assert!(x < width && y < height);
        let reach = if FREE { 3 } else { self.limits.reach(y, height) };
        let stride = self.origin.1;
        let downs = [0, reach.min(1) * stride, reach.min(2) * stride, reach * stride].map(usize::cast_signed);
        let first = self.origin.0.wrapping_add(y * stride + x);
        // SAFETY: the row is in the block, and the vectors end within the border or the slack.
        let row = Row { first, downs, centre: unsafe { V::load(first) }, weights, sums: [V::zero(); 2] };
        let filtered = row.filter::<CLIPS>(shape, if reach == 0 { 10 } else { 7 });
        let output = &mut self.output.row_mut(y)[x..];
        filtered.clamp16(V::zero(), V::splat16(self.max)).write_part(output);
        // This filter leaves the memory idle, so it fetches the lines that the next CTU will be predicted into.
        prefetch_line(output.as_ptr().wrapping_add(AHEAD * TAPS / 12));
    }

    #[inline(always)]
    fn luma_strip<V: Vector, const CLIPS: bool, const FREE: bool>(
        &mut self,
        y: usize,
        classes: &[u8],
        filters: &LumaFilters,
    ) {
        for x in (0..classes.len()).step_by(V::LANES / 4) {
            // SAFETY: the eight bytes end within the row of a view or its slack.
            let classes = unsafe { classes.as_ptr().add(x).cast::<[u8; 8]>().read() };
            let mut blocks = [&filters.taps[0]; 8];
            for block in 0..V::LANES / 4 {
                blocks[block] = &filters.taps[usize::from(classes[block]) % 128];
            }
            let weights = Weights::new(blocks);
            for y in y..y + 4 {
                self.filter::<V, 12, CLIPS, FREE>((4 * x, y), &LUMA_TAPS, &weights);
            }
        }
    }

    #[inline(always)]
    fn chroma_rows<V: Vector, const CLIPS: bool>(&mut self, taps: &AlfTaps) {
        let weights = Weights::new([taps; 8]);
        let (width, height) = self.output.size();
        for y in 0..height {
            if self.is_free(y, 1, 2) {
                for x in (0..width).step_by(V::LANES) {
                    self.filter::<V, 6, CLIPS, true>((x, y), &CHROMA_TAPS, &weights);
                }
            } else {
                for x in (0..width).step_by(V::LANES) {
                    self.filter::<V, 6, CLIPS, false>((x, y), &CHROMA_TAPS, &weights);
                }
            }
        }
    }

    #[inline(always)]
    pub fn luma<V: Vector>(&mut self, classes: View<'_, u8>, filters: &LumaFilters) {
        for (y, classes) in (0..).step_by(4).zip(classes.rows()) {
            match (filters.clips, self.is_free(y, 4, 3)) {
                (false, true) => self.luma_strip::<V, false, true>(y, classes, filters),
                (false, false) => self.luma_strip::<V, false, false>(y, classes, filters),
                (true, true) => self.luma_strip::<V, true, true>(y, classes, filters),
                (true, false) => self.luma_strip::<V, true, false>(y, classes, filters),
            }
        }
    }

    #[inline(always)]
    pub fn chroma<V: Vector>(&mut self, taps: &AlfTaps, clips: bool) {
        if clips { self.chroma_rows::<V, true>(taps) } else { self.chroma_rows::<V, false>(taps) }
    }
}

compiled! {
    pub fn filter_luma(
        output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        classes: View<'_, u8>,
        filters: &LumaFilters,
        limits: LineLimits,
        bit_depth: u8,
    ) {
        Block::new(output, input, limits, bit_depth).luma::<Native>(classes, filters);
    }

    pub fn filter_chroma(
        output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        taps: &AlfTaps,
        clips: bool,
        limits: LineLimits,
        bit_depth: u8,
    ) {
        Block::new(output, input, limits, bit_depth).chroma::<Native>(taps, clips);
    }

    pub fn filter_cross_component(
        mut chroma: ViewMut<'_, Sample>,
        luma: View<'_, Sample>,
        coefficients: &[i16; 7],
        limits: LineLimits,
        format: Format,
    ) {
        align_stack();
        let (shift_x, shift_y) = format.chroma.shift(1);
        let half = 1i16 << (format.bit_depth - 1);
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
                    _ => at_even(2 * x).pack32(at_even(2 * x + 16)).swap_middle64(),
                };
                // SAFETY: the vector ends within the row or its slack.
                let samples = unsafe { V256::load(row.as_ptr().add(x)) };
                let corrected = samples.add16(correction.clamp16(V256::splat16(-half), V256::splat16(half - 1)));
                corrected.clamp16(V256::zero(), V256::splat16(2 * half - 1)).write_part(&mut row[x..]);
            }
        }
    }
}
