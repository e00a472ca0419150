//! The sums from which the encoder designs adaptive loop filters, for samples of up to 10 bits.

use super::alf::{ALF_BORDER, CROSS_COMPONENT_TAPS};
use super::cpu::kernels;
use super::wide_alf::WIDE_TAPS;
use crate::picture::{Sample, View};

kernels! {
    /// Writes the terms of up to four 4x4 blocks side by side: what each coefficient weighs, then the error.
    /// `input` has ALF's border. Each block comes with its place in `terms`, and the coefficient of each tap.
    /// `TERMS` is 13, 21 for the wide filter, or [`CLIPPED_TERMS`] for all taps at each of the `limits` in turn.
    fn luma_terms<const TERMS: usize>(
        terms: &mut [[Term; TERMS]],
        blocks: &[(usize, &[usize; 20])],
        input: View<'_, Sample>,
        source: View<'_, Sample>,
        limits: [i16; CLIP_INDICES],
    ) = luma_terms, simd::correlation::luma_terms;
    /// Writes what each tap of a cross-component filter weighs at 16 chroma samples. `luma` has 16 or 32 columns for
    /// them, one more on each side, and the four rows from the one above.
    fn cross_component_terms(terms: &mut [Term], luma: View<'_, Sample>)
        = cross_component_terms, simd::correlation::cross_component_terms;
    /// Adds `weight` times the products of every two of `count` terms to `sums`: the first term with itself and all
    /// later ones, then the second, and so on. `terms` holds up to [`MOST_GROUPS`] groups of `count`.
    fn sum_products<const SIZE: usize>(sums: &mut [f32; SIZE], terms: &[Term], count: usize, weight: f32)
        = sum_products, simd::correlation::sum_products, avx512::correlation::sum_products;
}

/// One quantity at 16 samples.
pub type Term = [i16; 16];

pub const LUMA_TAP_COUNT: usize = 12;
pub const CLIP_INDICES: usize = 4;
pub const CLIPPED_TERMS: usize = CLIP_INDICES * LUMA_TAP_COUNT + 1;

/// So many keep a sum within 32 bits.
pub const MOST_GROUPS: usize = 32;

fn luma_terms<const TERMS: usize>(
    terms: &mut [[Term; TERMS]],
    blocks: &[(usize, &[usize; 20])],
    input: View<'_, Sample>,
    source: View<'_, Sample>,
    limits: [i16; CLIP_INDICES],
) {
    let (taps, limits) =
        if TERMS == CLIPPED_TERMS { (LUMA_TAP_COUNT, &limits[..]) } else { (TERMS - 1, &[i16::MAX][..]) };
    for (block, &(place, order)) in blocks.iter().enumerate() {
        for y in 0..4 {
            let four = |dx: isize, row: usize| &input.row(row)[(ALF_BORDER + 4 * block).wrapping_add_signed(dx)..][..4];
            let (middle, terms) = (ALF_BORDER + y, &mut terms[place]);
            let centre = four(0, middle);
            for (tap, (dx, dy)) in WIDE_TAPS.into_iter().enumerate().take(taps) {
                let (after, before) = (four(dx, middle + dy), four(-dx, middle - dy));
                for (x, (index, &limit)) in (0..4).flat_map(|x| limits.iter().enumerate().map(move |limit| (x, limit)))
                {
                    let difference = |sample: Sample| (sample.wrapping_sub(centre[x]) as i16).clamp(-limit, limit);
                    terms[index * taps + order[tap]][4 * y + x] = difference(after[x]) + difference(before[x]);
                }
            }
            (0..4).for_each(|x| {
                terms[TERMS - 1][4 * y + x] = source.row(y)[4 * block + x].wrapping_sub(centre[x]) as i16
            });
        }
    }
}

fn cross_component_terms(terms: &mut [Term], luma: View<'_, Sample>) {
    let step = (luma.width() - 2) / 16;
    for (term, (dx, dy)) in terms.iter_mut().zip(CROSS_COMPONENT_TAPS) {
        let (centres, taps) = (&luma.row(1)[1..], &luma.row((1 + dy) as usize)[(1 + dx) as usize..]);
        *term = std::array::from_fn(|x| taps[step * x].wrapping_sub(centres[step * x]) as i16);
    }
}

fn sum_products(sums: &mut [f32], terms: &[Term], count: usize, weight: f32) {
    let pairs = (0..count).flat_map(|first| (first..count).map(move |second| (first, second)));
    for (sum, (first, second)) in sums.iter_mut().zip(pairs) {
        let products =
            |group: &[Term]| (0..16).map(|i| i32::from(group[first][i]) * i32::from(group[second][i])).sum::<i32>();
        *sum += terms.chunks_exact(count).map(products).sum::<i32>() as f32 * weight;
    }
}

#[cfg(test)]
mod tests {
    use super::super::harness::check;
    use super::*;

    #[test]
    fn terms_agree() {
        check_terms::<21>("alf terms", 20);
        check_terms::<CLIPPED_TERMS>("clipped alf terms", LUMA_TAP_COUNT);
    }

    fn check_terms<const TERMS: usize>(name: &str, taps: usize) {
        check(name, 40, |case| {
            let (count, mut order): (_, [usize; 20]) = (case.rng.usize(1..=4), std::array::from_fn(|tap| tap));
            case.rng.shuffle(&mut order[..taps]);
            let (input, source) = (case.samples(4 * count + 8, 12, 10), case.samples(4 * count, 4, 10));
            let (blocks, mut terms) = ([3, 0, 1, 4].map(|place| (place, &order)), [[[0; 16]; TERMS]; 5]);
            let (input, source) = (input.view(input.area()), source.view(source.area()));
            case.run(|cpu| cpu.luma_terms(&mut terms, &blocks[..count], input, source, [1024, 128, 32, 8]));
            terms
        });
    }

    #[test]
    fn cross_component_terms_agree() {
        check("cross-component terms", 10, |case| {
            let width = case.pick(&[18, 34]);
            let (luma, mut terms) = (case.samples(width, 4, 10), [Term::default(); 7]);
            case.run(|cpu| cpu.cross_component_terms(&mut terms, luma.view(luma.area())));
            terms
        });
    }

    #[test]
    fn sums_agree() {
        check("correlation", 20, |case| {
            let (count, groups, least) =
                (case.pick(&[7, 8, 13, 21, CLIPPED_TERMS]), case.pick(&[1, 5, MOST_GROUPS]), case.pick(&[-2046, 2046]));
            let terms: Vec<Term> = (0..count * groups).map(|_| [(); 16].map(|()| case.rng.i16(least..=2046))).collect();
            let mut sums = [0.0; 1232];
            case.run(|cpu| cpu.sum_products(&mut sums, &terms, count, 0.3));
            sums
        });
    }
}
