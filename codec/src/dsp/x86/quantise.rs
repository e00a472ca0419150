//! A sub-block in the bytes of one vector, where a look-up in a table of rates is one shuffle.

use std::arch::x86_64::*;

use super::vector::*;
use crate::dsp::forward::DIAGONAL;
use crate::dsp::quantise::{CONTRIBUTIONS, PRICELESS, REMAINDERS};
use crate::dsp::{Lanes, Offer, SPECTRUM_STRIDE, Steps, Trade, Zone};

/// The step of the scan at which each lane comes.
const STEPS: Lanes = [0, 2, 5, 9, 1, 4, 8, 12, 3, 7, 11, 14, 6, 10, 13, 15];

#[target_feature(enable = "avx2")]
#[inline]
fn to_bytes(words: V256) -> V128 {
    _mm_packus_epi16(_mm256_castsi256_si128(words), _mm256_extracti128_si256::<1>(words))
}

#[target_feature(enable = "avx2")]
#[inline]
fn shift_bytes(bytes: V128, count: u32) -> V128 {
    bytes.shift_right_unsigned16(count).and(_mm_set1_epi8((0xff >> count) as i8))
}

#[target_feature(enable = "avx2")]
#[inline]
fn look_up(table: &Lanes, indices: V128) -> V128 {
    V128::read(table).shuffle_bytes(indices)
}

/// Sums the bytes of the flags in 32nds, and of the levels and the gains in eighths.
#[target_feature(enable = "avx2")]
#[inline]
fn trade(flags: V128, bits: V128, gains: V128, priceless: i32) -> Trade {
    let zero = V128::zero();
    let bits = _mm_sad_epu8(flags, zero).add32(_mm_sad_epu8(bits, zero).shift_left32(2));
    let both = bits.or(_mm_slli_epi64::<34>(_mm_sad_epu8(gains, zero)));
    let both = _mm_cvtsi128_si64(both.add32(both.interleave_high64(both)));
    Trade { bits: both as i32, gain: (both >> 32) as i32 + priceless }
}

#[target_feature(enable = "avx2")]
#[inline]
fn templates(own: V128, [right, below, diagonal]: [&Lanes; 3]) -> V128 {
    let (right, below) = (V128::read(right), V128::read(below));
    let lower = own.align::<4>(below);
    let (pair, right_pair) = (_mm_add_epi8(own, lower), _mm_add_epi8(right, right.align::<4>(V128::read(diagonal))));
    let one_on = pair.shift_right_unsigned32(8).or(right_pair.shift_left32(24));
    let two_on = own.shift_right_unsigned32(16).or(right.shift_left32(16));
    _mm_add_epi8(_mm_add_epi8(one_on, two_on), _mm_add_epi8(lower, own.align::<8>(below)))
}

#[target_feature(enable = "avx2,lzcnt")]
pub fn quantise_subblock(coefficients: &[i16], steps: Steps, zone: &Zone, neighbours: [&Lanes; 3]) -> Offer {
    assert!(coefficients.len() >= 3 * SPECTRUM_STRIDE + 4);
    // SAFETY: checked above.
    let magnitudes = unsafe { V256::load_rows::<4, _>(coefficients.as_ptr(), SPECTRUM_STRIDE) }.abs16();
    let values = magnitudes.add16(magnitudes).mul_high_unsigned16(V256::splat16(steps.reciprocal as i16));
    let values = values.min_unsigned16(V256::splat16(32000));
    let levels = values.add16(V256::splat16(steps.rounding as i16)).shift_right16(4);
    let rounded = levels.greater16(V256::zero());
    let (magnitudes, errors) = (magnitudes.and(rounded), values.sub16(levels.shift_left16(4)).and(rounded));
    let sums = _mm256_hadd_epi32(magnitudes.dot16(magnitudes), errors.dot16(errors)).fold32();
    let sums = _mm_cvtsi128_si64(_mm_hadd_epi32(sums, sums));
    let (small, values) = (levels.min16(V256::splat16(15)).shift_left16(4), values.min16(V256::splat16(240)));
    let gains = small.mul16(values.add16(values).sub16(small)).mul_high_unsigned16(V256::splat16(steps.worth as i16));
    let (levels, gains) = (to_bytes(levels), to_bytes(gains.min_unsigned16(V256::splat16(255))));

    let small = _mm_min_epu8(levels, _mm_set1_epi8(15));
    let contributions = look_up(&CONTRIBUTIONS, small);
    let templates = templates(contributions, neighbours);
    let (sum, count) = (templates.and(_mm_set1_epi8(31)), shift_bytes(templates, 5));
    let context =
        _mm_add_epi8(V128::read(&zone.regions[0]), _mm_min_epu8(_mm_avg_epu8(sum, V128::zero()), _mm_set1_epi8(3)));
    let (zero, one) = (look_up(&zone.significance[0], context), look_up(&zone.significance[1], context));
    let context = _mm_add_epi8(V128::read(&zone.regions[1]), _mm_min_epu8(_mm_sub_epi8(sum, count), _mm_set1_epi8(4)));
    let (above_one, above_three) = (_mm_cmpgt_epi8(small, _mm_set1_epi8(1)), _mm_cmpgt_epi8(small, _mm_set1_epi8(3)));
    let larger = above_three.select(look_up(&zone.levels[2], context), look_up(&zone.levels[1], context));
    let remainder = _mm_add_epi8(look_up(&REMAINDERS[0], small), look_up(&REMAINDERS[1], shift_bytes(levels, 4)));
    let bits = _mm_adds_epu8(above_one.select(larger, look_up(&zone.levels[0], context)), remainder);

    let profit = _mm_subs_epu8(_mm_adds_epu8(gains, shift_bytes(zero, 2)), _mm_adds_epu8(bits, shift_bytes(one, 2)));
    let dropped = _mm_cmpeq_epi8(_mm_min_epu8(profit, small).or(above_one), V128::zero());
    let surplus = _mm_subs_epu8(gains, _mm_adds_epu8(bits, _mm_set1_epi8(steps.margin as i8)));
    let weak = _mm_cmpeq_epi8(surplus.or(above_one), V128::zero()).or(dropped);
    let openings = !_mm_movemask_epi8(weak.shuffle_bytes(V128::read(&DIAGONAL))) as u16;
    let priceless = i32::from(_mm_movemask_epi8(_mm_cmpeq_epi8(gains, _mm_set1_epi8(-1))) != 0) * PRICELESS;
    let (flags, bits, kept_gains) = (dropped.select(zero, one), dropped.not_and(bits), dropped.not_and(gains));
    let last = _mm_set1_epi8(15 - openings.leading_zeros() as i8);
    let (before, beyond) = (_mm_cmpgt_epi8(last, V128::read(&STEPS)), _mm_cmpgt_epi8(V128::read(&STEPS), last));
    Offer {
        energy: sums as u32,
        error: (sums >> 32) as u32,
        full_gain: trade(V128::zero(), V128::zero(), gains, priceless).gain,
        whole: trade(flags, bits, kept_gains, priceless),
        opening: trade(before.and(flags), beyond.not_and(bits), beyond.not_and(kept_gains), priceless),
        openings,
        contributions: bytemuck::cast(dropped.not_and(contributions)),
    }
}
