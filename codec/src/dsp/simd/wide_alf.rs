//! The 9x9 luma filter, on four blocks of 4x4 at a time.
//!
//! Pairing two taps parts the blocks: the low half of the result holds the first and third, the high half the others.

use super::vector::*;
use crate::dsp::wide_alf::{WIDE_TAPS, WideFilters, reach_and_shift};
use crate::dsp::{ALF_BORDER, LineLimits};
use crate::picture::{Sample, View, ViewMut};

/// Each pair of weights of two filters, in the lanes of their blocks.
#[inline(always)]
fn pairs(first: &[i16; 24], second: &[i16; 24]) -> [V256; 12] {
    let mut pairs = [V256::zero(); 12];
    for (group, pairs) in pairs.as_chunks_mut().0.iter_mut().enumerate() {
        let four = V256::join(V128::read(&first[8 * group..]), V128::read(&second[8 * group..]));
        *pairs = four.spread32();
    }
    pairs
}

/// What to add to 16 samples from `first` on.
///
/// # Safety
/// Those samples must be readable, with four more to each side and `reach` rows up and down.
#[inline(always)]
unsafe fn corrections(
    (first, stride): (*const Sample, usize),
    centre: V256,
    weights: &[[V256; 12]; 2],
    (reach, shift): (usize, u32),
) -> V256 {
    let rounding = V256::splat16(1 << (shift - 1));
    let mut low = centre.pair16(rounding).weigh_low(weights[0][10], V256::zero());
    let mut high = centre.pair16(rounding).weigh_high(weights[1][10], V256::zero());
    for pair in 0..10 {
        let mut terms = [V256::zero(); 2];
        for tap in 0..2 {
            let (dx, dy) = WIDE_TAPS[2 * pair + tap];
            let offset = (dy.min(reach) * stride) as isize + dx;
            // SAFETY: the caller's promise.
            terms[tap] = unsafe { V256::load(first.offset(offset)).add16(V256::load(first.offset(-offset))) };
        }
        low = terms[0].pair16(terms[1]).weigh_low(weights[0][pair], low);
        high = terms[0].pair16(terms[1]).weigh_high(weights[1][pair], high);
    }
    low.shift_right32(shift).pack32(high.shift_right32(shift))
}

compiled! {
    pub fn filter_wide(
        mut output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        classes: View<'_, u8>,
        filters: &WideFilters,
        limits: LineLimits,
        bit_depth: u8,
    ) {
        let (width, height) = output.size();
        let stride = input.stride();
        let max = V256::splat16((1 << bit_depth) - 1);
        assert!(input.width() >= width + 2 * ALF_BORDER && input.height() >= height + 2 * ALF_BORDER);
        assert!((4 * classes.width(), 4 * classes.height()) == (width, height));
        for (top, classes) in (0..).step_by(4).zip(classes.rows()) {
            for (x, classes) in (0..).step_by(16).zip(classes.chunks(4)) {
                let filter = |block: usize| &filters.0[usize::from(*classes.get(block).unwrap_or(&0)) % 128];
                let weights = [pairs(filter(0), filter(2)), pairs(filter(1), filter(3))];
                for y in top..top + 4 {
                    let first = input.as_ptr().wrapping_add((ALF_BORDER + y) * stride + ALF_BORDER + x);
                    // SAFETY: the rows are in the input, and the vectors end within its border or its slack.
                    let filtered = unsafe {
                        let centre = V256::load(first);
                        centre.saturating_add16(match reach_and_shift(limits, y, height) {
                            (4, _) => corrections((first, stride), centre, &weights, (4, 7)),
                            near => corrections((first, stride), centre, &weights, near),
                        })
                    };
                    let filtered: [[Sample; 4]; 4] = bytemuck::cast(filtered.clamp16(V256::zero(), max));
                    match output.row_mut(y)[x..].as_chunks_mut().0 {
                        [a, b, c, d, ..] => [*a, *b, *c, *d] = filtered,
                        rest => rest.copy_from_slice(&filtered[..rest.len()]),
                    }
                }
            }
        }
    }
}
