//! The products of ALF's clipped terms. A vector holds two terms, and is multiplied by one term twice over.

use std::arch::x86_64::*;

use super::simd;
use super::vector::*;
use crate::dsp::Term;

/// The terms that are multiplied at once: so many first ones by so many second ones.
const FIRSTS: usize = 3;
const SECONDS: usize = 16;

compiled! {
    pub fn sum_products<const SIZE: usize>(sums: &mut [f32; SIZE], terms: &[Term], count: usize, weight: f32) {
        if count < 2 * SECONDS {
            return simd::correlation::sum_products(sums, terms, count, weight);
        }
        assert!(count * (count + 1) / 2 <= SIZE);
        // Where the product of a term with term 0 would be.
        let row_start = |first: usize| first * (2 * count - 1 - first) / 2;
        // Blocks are laid from the last term backwards. They may overlap, so each adds only what is new.
        for end in (1..=count).rev().step_by(SECONDS) {
            let second = end.saturating_sub(SECONDS);
            for top in (0..end).step_by(FIRSTS) {
                let first = top.min(count - FIRSTS);
                let totals = products(terms, count, first, second);
                for row in top..end.min(top + FIRSTS) {
                    let wanted = _bzhi_u32(!0 << row.saturating_sub(second), (end - second) as u32) as u16;
                    let added = _mm512_mul_ps(_mm512_cvtepi32_ps(totals[row - first]), _mm512_set1_ps(weight));
                    // SAFETY: the mask leaves the products of this term with itself and later ones.
                    unsafe {
                        let to = sums.as_mut_ptr().wrapping_add(row_start(row) + second);
                        _mm512_mask_storeu_ps(to, wanted, _mm512_add_ps(_mm512_maskz_loadu_ps(wanted, to), added));
                    }
                }
            }
        }
    }

    /// The sums over all groups of the terms from `first` on times those from `second` on.
    #[inline]
    fn products(terms: &[Term], count: usize, first: usize, second: usize) -> [V512; FIRSTS] {
        assert!(first + FIRSTS <= count && second + SECONDS <= count);
        let mut sums = [[V512::zero(); SECONDS / 2]; FIRSTS];
        for group in terms.chunks_exact(count) {
            let mut firsts = [V512::zero(); FIRSTS];
            for (twice, term) in firsts.iter_mut().zip(&group[first..]) {
                *twice = _mm512_broadcast_i64x4(V256::read(term));
            }
            for (pair, seconds) in group[second..][..SECONDS].chunks_exact(2).enumerate() {
                let seconds = V512::read(seconds);
                for row in 0..FIRSTS {
                    sums[row][pair] = firsts[row].dot_add16(seconds, sums[row][pair]);
                }
            }
        }
        let even = V512::read(&[0i32, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30]);
        let odd = even.add32(V512::splat32(1));
        let add_pairs = |a, b| _mm512_permutex2var_epi32(a, even, b).add32(_mm512_permutex2var_epi32(a, odd, b));
        let mut totals = [V512::zero(); FIRSTS];
        for (total, [a, b, c, d, e, f, g, h]) in totals.iter_mut().zip(sums) {
            let low = add_pairs(add_pairs(a, b), add_pairs(c, d));
            let high = add_pairs(add_pairs(e, f), add_pairs(g, h));
            *total = add_pairs(low, high);
        }
        totals
    }
}
