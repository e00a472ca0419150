//! The sums for the design of adaptive loop filters.

use super::vector::*;
use crate::dsp::wide_alf::WIDE_TAPS;
use crate::dsp::{ALF_BORDER, Term};
use crate::picture::{Sample, View};

compiled! {
    pub fn luma_terms<const TERMS: usize>(
        terms: &mut [[Term; TERMS]],
        blocks: &[(usize, &[usize; 20])],
        input: View<'_, Sample>,
        source: View<'_, Sample>,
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
        for tap in 0..TERMS {
            let mut sums = [V256::zero(); 4];
            if let Some(&(dx, dy)) = WIDE_TAPS[..TERMS - 1].get(tap) {
                let after = rows(input, ALF_BORDER.wrapping_add_signed(dx), ALF_BORDER + dy);
                let before = rows(input, ALF_BORDER.wrapping_add_signed(-dx), ALF_BORDER - dy);
                for y in 0..4 {
                    sums[y] = after[y].add16(before[y]).sub16(centre[y].add16(centre[y]));
                }
            } else {
                let source = rows(source, 0, 0);
                (0..4).for_each(|y| sums[y] = source[y].sub16(centre[y]));
            }
            let even = [sums[0].interleave_low64(sums[1]), sums[2].interleave_low64(sums[3])];
            let odd = [sums[0].interleave_high64(sums[1]), sums[2].interleave_high64(sums[3])];
            let squares = [
                V256::join(even[0].group(0), even[1].group(0)),
                V256::join(odd[0].group(0), odd[1].group(0)),
                V256::join(even[0].group(1), even[1].group(1)),
                V256::join(odd[0].group(1), odd[1].group(1)),
            ];
            for (square, &(place, order)) in squares.into_iter().zip(blocks) {
                square.write(&mut terms[place][if tap + 1 < TERMS { order[tap] } else { tap }]);
            }
        }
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
        assert!(count * (count + 1) / 2 <= SIZE && count <= 21);
        let (mut lanes, mut filled) = ([V256::zero(); SIZE], 0);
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
