//! The sums for the design of adaptive loop filters.

use std::arch::x86_64::*;

use super::vector::*;
use crate::dsp::{ALF_BORDER, LUMA_TAPS, Term};
use crate::picture::{Sample, View};

#[target_feature(enable = "avx2")]
pub fn luma_terms(
    terms: &mut [[Term; 13]],
    blocks: &[(usize, &[usize; 12])],
    input: View<'_, Sample>,
    source: View<'_, Sample>,
    clips: Option<&[i16; 12]>,
) {
    let width = 4 * blocks.len();
    assert!((4..=16).contains(&width) && source.size() == (width, 4));
    assert!(input.size() == (width + 2 * ALF_BORDER, 4 + 2 * ALF_BORDER));
    let rows = |view: View<'_, Sample>, x: usize, y: usize| {
        // SAFETY: the callers below stay within the rows of the views, and the vectors end within them or the slack.
        let row = |row: usize| unsafe { V256::load(view.as_ptr().add((y + row) * view.stride() + x)) };
        [row(0), row(1), row(2), row(3)]
    };
    let centre = rows(input, ALF_BORDER, ALF_BORDER);
    for tap in 0..13 {
        let mut sums = [V256::zero(); 4];
        if let Some(&(dx, dy)) = LUMA_TAPS.get(tap) {
            let after = rows(input, ALF_BORDER.wrapping_add_signed(dx), ALF_BORDER + dy);
            let before = rows(input, ALF_BORDER.wrapping_add_signed(-dx), ALF_BORDER - dy);
            for y in 0..4 {
                let (mut after, mut before) = (after[y].sub16(centre[y]), before[y].sub16(centre[y]));
                if let Some(clips) = clips {
                    let (low, high) = (V256::splat16(-clips[tap]), V256::splat16(clips[tap]));
                    (after, before) = (after.clamp16(low, high), before.clamp16(low, high));
                }
                sums[y] = after.add16(before);
            }
        } else {
            let source = rows(source, 0, 0);
            (0..4).for_each(|y| sums[y] = source[y].sub16(centre[y]));
        }
        let even = [sums[0].interleave_low64(sums[1]), sums[2].interleave_low64(sums[3])];
        let odd = [sums[0].interleave_high64(sums[1]), sums[2].interleave_high64(sums[3])];
        let squares = [
            _mm256_permute2x128_si256::<0x20>(even[0], even[1]),
            _mm256_permute2x128_si256::<0x20>(odd[0], odd[1]),
            _mm256_permute2x128_si256::<0x31>(even[0], even[1]),
            _mm256_permute2x128_si256::<0x31>(odd[0], odd[1]),
        ];
        for (square, &(place, order)) in squares.into_iter().zip(blocks) {
            square.write(&mut terms[place][order.get(tap).map_or(12, |&coefficient| coefficient)]);
        }
    }
}

/// The products of the term `LATER` places before the end of each group with itself and all after it.
#[target_feature(enable = "avx2")]
fn products<const LATER: usize>(terms: &[Term], count: usize, lanes: &mut [V256]) {
    let (mut sums, mut rest) = ([V256::zero(); LATER], &terms[count - LATER..]);
    while let Some(group) = rest.first_chunk::<LATER>() {
        let first = V256::read(&group[0]);
        for (sum, term) in sums.iter_mut().zip(group) {
            *sum = first.dot_add16(V256::read(term), *sum);
        }
        rest = rest.get(count..).unwrap_or_default();
    }
    lanes[..LATER].copy_from_slice(&sums);
}

#[target_feature(enable = "avx2")]
pub fn sum_products(sums: &mut [f32], terms: &[Term], count: usize, weight: f32) {
    assert!(count <= 13);
    let (mut lanes, mut filled) = ([V256::zero(); 96], 0);
    macro_rules! each {
        ($($later:literal)*) => {$(
            if $later <= count {
                products::<$later>(terms, count, &mut lanes[filled..]);
                filled += $later;
            }
        )*};
    }
    each!(13 12 11 10 9 8 7 6 5 4 3 2 1);
    let four = |lanes: &[V256]| {
        _mm256_hadd_epi32(_mm256_hadd_epi32(lanes[0], lanes[1]), _mm256_hadd_epi32(lanes[2], lanes[3]))
    };
    for (sums, lanes) in
        sums[..filled.next_multiple_of(8)].as_chunks_mut::<8>().0.iter_mut().zip(lanes.as_chunks::<8>().0)
    {
        let (low, high) = (four(&lanes[..4]), four(&lanes[4..]));
        let totals = _mm256_blend_epi32::<0xf0>(low, high).add32(_mm256_permute2x128_si256::<0x21>(low, high));
        let weighted = _mm256_mul_ps(_mm256_cvtepi32_ps(totals), _mm256_set1_ps(weight));
        *sums = bytemuck::cast(_mm256_add_ps(bytemuck::cast(*sums), weighted));
    }
}
