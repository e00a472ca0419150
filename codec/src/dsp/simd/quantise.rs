//! A sub-block in the bytes of one vector, where a look-up in a table of rates is one shuffle.

use super::vector::*;
use crate::dsp::forward::DIAGONAL;
use crate::dsp::quantise::{CONTRIBUTIONS, PRICELESS, REMAINDERS};
use crate::dsp::{Lanes, Offer, SPECTRUM_STRIDE, Steps, Trade, Zone};

/// The step of the scan at which each lane comes.
const STEPS: Lanes = [0, 2, 5, 9, 1, 4, 8, 12, 3, 7, 11, 14, 6, 10, 13, 15];

#[inline(always)]
fn to_bytes(words: V256) -> V128 {
    words.group(0).pack_unsigned16(words.group(1))
}

#[inline(always)]
fn shift_bytes(bytes: V128, count: u32) -> V128 {
    bytes.shift_right_unsigned16(count).and(V128::splat8(0xff >> count))
}

#[inline(always)]
fn look_up(table: &Lanes, indices: V128) -> V128 {
    V128::read(table).shuffle_bytes(indices)
}

/// Sums the bytes of the flags in 32nds, and of the levels and the gains in eighths.
#[inline(always)]
fn trade(flags: V128, bits: V128, gains: V128, priceless: i32) -> Trade {
    let bits = flags.sum_bytes64().add32(bits.sum_bytes64().shift_left32(2));
    let both = bits.or(gains.sum_bytes64().shift_left64::<34>());
    let both = both.add32(both.interleave_high64(both)).low64();
    Trade { bits: both as i32, gain: (both >> 32) as i32 + priceless }
}

#[inline(always)]
fn templates(own: V128, [right, below, diagonal]: [&Lanes; 3]) -> V128 {
    let (right, below) = (V128::read(right), V128::read(below));
    let lower = own.align::<4>(below);
    let (pair, right_pair) = (own.add8(lower), right.add8(right.align::<4>(V128::read(diagonal))));
    let one_on = pair.shift_right_unsigned32(8).or(right_pair.shift_left32(24));
    let two_on = own.shift_right_unsigned32(16).or(right.shift_left32(16));
    one_on.add8(two_on).add8(lower.add8(own.align::<8>(below)))
}

compiled! {
    pub fn quantise_subblock(coefficients: &[i16], steps: Steps, zone: &Zone, neighbours: [&Lanes; 3]) -> Offer {
        assert!(coefficients.len() >= 3 * SPECTRUM_STRIDE + 4);
        // SAFETY: checked above.
        let magnitudes = unsafe { V256::load_rows::<4, _>(coefficients.as_ptr(), SPECTRUM_STRIDE) }.abs16();
        let values = magnitudes.add16(magnitudes).mul_high_unsigned16(V256::splat16(steps.reciprocal as i16));
        let values = values.min_unsigned16(V256::splat16(32000));
        let levels = values.add16(V256::splat16(steps.rounding as i16)).shift_right16(4);
        let rounded = levels.greater16(V256::zero());
        let magnitudes = magnitudes.and(rounded);
        let errors = values.sub16(levels.shift_left16(4)).and(rounded);
        let sums = magnitudes.dot16(magnitudes).add_pairs32(errors.dot16(errors)).fold32();
        let sums = sums.add_pairs32(sums).low64();
        let small = levels.min16(V256::splat16(15)).shift_left16(4);
        let values = values.min16(V256::splat16(240));
        let gains =
            small.mul16(values.add16(values).sub16(small)).mul_high_unsigned16(V256::splat16(steps.worth as i16));
        let levels = to_bytes(levels);
        let gains = to_bytes(gains.min_unsigned16(V256::splat16(255)));

        let small = levels.min8(V128::splat8(15));
        let contributions = look_up(&CONTRIBUTIONS, small);
        let templates = templates(contributions, neighbours);
        let (sum, count) = (templates.and(V128::splat8(31)), shift_bytes(templates, 5));
        let context = V128::read(&zone.regions[0]).add8(sum.average8(V128::zero()).min8(V128::splat8(3)));
        let (zero, one) = (look_up(&zone.significance[0], context), look_up(&zone.significance[1], context));
        let context = V128::read(&zone.regions[1]).add8(sum.sub8(count).min8(V128::splat8(4)));
        let (above_one, above_three) = (small.greater8(V128::splat8(1)), small.greater8(V128::splat8(3)));
        let larger = above_three.select(look_up(&zone.levels[2], context), look_up(&zone.levels[1], context));
        let remainder = look_up(&REMAINDERS[0], small).add8(look_up(&REMAINDERS[1], shift_bytes(levels, 4)));
        let bits = above_one.select(larger, look_up(&zone.levels[0], context)).saturating_add8(remainder);

        let profit =
            gains.saturating_add8(shift_bytes(zero, 2)).saturating_sub8(bits.saturating_add8(shift_bytes(one, 2)));
        let dropped = profit.min8(small).or(above_one).equal8(V128::zero());
        let surplus = gains.saturating_sub8(bits.saturating_add8(V128::splat8(steps.margin)));
        let weak = surplus.or(above_one).equal8(V128::zero()).or(dropped);
        let openings = !weak.shuffle_bytes(V128::read(&DIAGONAL)).sign_bits8() as u16;
        let priceless = i32::from(gains.equal8(V128::splat8(255)).sign_bits8() != 0) * PRICELESS;
        let flags = dropped.select(zero, one);
        let bits = dropped.not_and(bits);
        let kept_gains = dropped.not_and(gains);
        let last = V128::splat8(15u8.wrapping_sub(openings.leading_zeros() as u8));
        let (before, beyond) = (last.greater8(V128::read(&STEPS)), V128::read(&STEPS).greater8(last));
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
}
