//! The sums for the design of adaptive loop filters.

use super::vector::*;
use crate::dsp::wide_alf::WIDE_TAPS;
use crate::dsp::{ALF_BORDER, CLIP_INDICES, CLIPPED_TERMS, CROSS_COMPONENT_TAPS, LUMA_TAP_COUNT, Term};
use crate::picture::{Sample, View};

compiled! {
    pub fn luma_terms<const TERMS: usize>(
        terms: &mut [[Term; TERMS]],
        blocks: &[(usize, &[usize; 20])],
        input: View<'_, Sample>,
        source: View<'_, Sample>,
        limits: [i16; CLIP_INDICES],
    ) {
        let width = 4 * blocks.len();
        assert!((4..=16).contains(&width) && source.size() == (width, 4));
        assert!(input.size() == (width + 2 * ALF_BORDER, 4 + 2 * ALF_BORDER));
        let rows = |view: View<'_, Sample>, x: usize, y: usize| {
            // SAFETY: the callers stay within the rows of the views, and the vectors end within them or the slack.
            let row = |row: usize| unsafe { V256::load(view.as_ptr().add((y + row) * view.stride() + x)) };
            [row(0), row(1), row(2), row(3)]
        };
        let centre = rows(input, ALF_BORDER, ALF_BORDER);
        let less_centre = |[a, b, c, d]: [V256; 4]| {
            squares([a.sub16(centre[0]), b.sub16(centre[1]), c.sub16(centre[2]), d.sub16(centre[3])])
        };
        for (errors, &(place, _)) in less_centre(rows(source, 0, 0)).into_iter().zip(blocks) {
            errors.write(&mut terms[place][TERMS - 1]);
        }
        let taps = if TERMS == CLIPPED_TERMS { LUMA_TAP_COUNT } else { TERMS - 1 };
        for (tap, &(dx, dy)) in WIDE_TAPS[..taps].iter().enumerate() {
            let after = rows(input, ALF_BORDER.wrapping_add_signed(dx), ALF_BORDER + dy);
            let before = rows(input, ALF_BORDER.wrapping_add_signed(-dx), ALF_BORDER - dy);
            if TERMS != CLIPPED_TERMS {
                let sum = |y: usize| after[y].add16(before[y]).sub16(centre[y]);
                let sums = less_centre([sum(0), sum(1), sum(2), sum(3)]);
                for (sum, &(place, order)) in sums.into_iter().zip(blocks) {
                    sum.write(&mut terms[place][order[tap]]);
                }
                continue;
            }
            let (after, before) = (less_centre(after), less_centre(before));
            for (block, &(place, order)) in blocks.iter().enumerate().take(4) {
                let terms = &mut terms[place][order[tap]..][..=(CLIP_INDICES - 1) * taps];
                for (index, limit) in limits.into_iter().enumerate() {
                    let (low, high) = (V256::splat16(-limit), V256::splat16(limit));
                    let sum = after[block].clamp16(low, high).add16(before[block].clamp16(low, high));
                    sum.write(&mut terms[index * taps]);
                }
            }
        }
    }

    /// Four rows of four blocks, as a vector for each block.
    #[inline]
    fn squares(rows: [V256; 4]) -> [V256; 4] {
        let even = [rows[0].interleave_low64(rows[1]), rows[2].interleave_low64(rows[3])];
        let odd = [rows[0].interleave_high64(rows[1]), rows[2].interleave_high64(rows[3])];
        [
            V256::join(even[0].group(0), even[1].group(0)),
            V256::join(odd[0].group(0), odd[1].group(0)),
            V256::join(even[0].group(1), even[1].group(1)),
            V256::join(odd[0].group(1), odd[1].group(1)),
        ]
    }

    pub fn cross_component_terms(terms: &mut [Term], luma: View<'_, Sample>) {
        let is_halved = luma.width() == 34;
        assert!((is_halved || luma.width() == 18) && luma.height() == 4);
        let at = |dx: isize, dy: isize| {
            let samples = &luma.row((1 + dy) as usize)[(1 + dx) as usize..];
            if !is_halved {
                return V256::read(samples);
            }
            let even = V256::splat32(0xffff);
            V256::read(samples).and(even).pack_unsigned32(V256::read(&samples[16..]).and(even)).swap_middle64()
        };
        let centre = at(0, 0);
        for (term, (dx, dy)) in terms[..CROSS_COMPONENT_TAPS.len()].iter_mut().zip(CROSS_COMPONENT_TAPS) {
            at(dx, dy).sub16(centre).write(term);
        }
    }

    /// The products of the term at `first` in each group with the twelve from `second` on.
    fn twelve_products(terms: &[Term], count: usize, [first, second]: [usize; 2], lanes: &mut [V256]) {
        let mut sums = [V256::zero(); 12];
        for group in terms.chunks_exact(count) {
            let first = V256::read(&group[first]);
            for (sum, term) in sums.iter_mut().zip(&group[second..second + 12]) {
                *sum = first.accumulate_products16(V256::read(term), *sum);
            }
        }
        lanes[..12].copy_from_slice(&sums);
    }

    /// The products of the term `LATER` places before the end of each group with itself and all after it.
    fn products<const LATER: usize>(terms: &[Term], count: usize, lanes: &mut [V256]) {
        let (mut sums, mut rest) = ([V256::zero(); LATER], &terms[count - LATER..]);
        while let Some(group) = rest.first_chunk::<LATER>() {
            let first = V256::read(&group[0]);
            for (sum, term) in sums.iter_mut().zip(group) {
                *sum = first.accumulate_products16(V256::read(term), *sum);
            }
            rest = rest.get(count..).unwrap_or_default();
        }
        lanes[..LATER].copy_from_slice(&sums);
    }

    pub fn sum_products<const SIZE: usize>(sums: &mut [f32; SIZE], terms: &[Term], count: usize, weight: f32) {
        assert!(count * (count + 1) / 2 <= SIZE);
        let (mut lanes, mut filled) = ([V256::zero(); SIZE], 0);
        // More sums than these would not fit in registers. The last twelve of a term may overlap those before.
        for first in 0..count.saturating_sub(21) {
            for second in (first..count).step_by(12).map(|second| second.min(count - 12)) {
                twelve_products(terms, count, [first, second], &mut lanes[filled + second - first..]);
            }
            filled += count - first;
        }
        macro_rules! each {
        ($($later:literal)*) => {$(
            if const { $later * ($later + 1) / 2 <= SIZE } && $later <= count {
                products::<$later>(terms, count, &mut lanes[filled..]);
                filled += $later;
            }
        )*};
    }
        each!(21 20 19 18 17 16 15 14 13 12 11 10 9 8 7 6 5 4 3 2 1);
        let four = |lanes: &[V256]| lanes[0].add_pairs32(lanes[1]).add_pairs32(lanes[2].add_pairs32(lanes[3]));
        for (sums, lanes) in
            sums[..filled.next_multiple_of(8)].as_chunks_mut::<8>().0.iter_mut().zip(lanes.as_chunks::<8>().0)
        {
            let (low, high) = (four(&lanes[..4]), four(&lanes[4..]));
            let totals: [i32; 8] = bytemuck::cast([low.fold32(), high.fold32()]);
            *sums = std::array::from_fn(|lane| sums[lane] + totals[lane] as f32 * weight);
        }
    }
}
