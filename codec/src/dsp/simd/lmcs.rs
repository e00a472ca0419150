//! Piecewise linear maps. A shuffle looks up sixteen bytes, so two vectors of samples share one of byte indices.

use super::vector::*;
use crate::dsp::Curve;
use crate::dsp::lmcs::{ByteTable, map_pieces};
use crate::picture::{Sample, ViewMut};

struct Tables {
    starts: [V256; 2],
    values: [V256; 2],
    slopes: [V256; 2],
    first_pieces: [V256; 2],
    overhangs: [V256; 2],
    bit_depth: u32,
}

#[inline(always)]
fn load([first, second]: &ByteTable) -> [V256; 2] {
    [V256::splat128(V128::read(first)), V256::splat128(V128::read(second))]
}

#[inline(always)]
fn look_up_words([low, high]: [V256; 2], pieces: V256) -> [V256; 2] {
    let (low, high) = (low.shuffle_bytes(pieces), high.shuffle_bytes(pieces));
    [low.interleave_low8(high), low.interleave_high8(high)]
}

/// From a table of 32. An index with its top bit set gives zero, so each half answers only for itself.
#[inline(always)]
fn look_up_bytes([first, second]: [V256; 2], parts: V256) -> V256 {
    let indices = parts.add16(V256::splat16(0x7070)).and(V256::splat16(0x8f8fu16.cast_signed()));
    first.shuffle_bytes(indices).or(second.shuffle_bytes(indices.xor(V256::splat16(0x8080u16.cast_signed()))))
}

impl Tables {
    /// The piece of each sample, and how far into it the sample is.
    #[inline(always)]
    fn locate<const EVEN: bool>(&self, [a, b]: [V256; 2]) -> (V256, [V256; 2]) {
        let shift = self.bit_depth - if EVEN { 4 } else { 5 };
        let mask = V256::splat16((1 << shift) - 1);
        let parts = a.shift_right_unsigned16(shift).pack16(b.shift_right_unsigned16(shift));
        if EVEN {
            return (parts, [a.and(mask), b.and(mask)]);
        }
        // No sum of bytes carries into its neighbour.
        let sums = a.and(mask).pack16(b.and(mask)).add16(look_up_bytes(self.overhangs, parts));
        let is_second = sums.shift_right_unsigned16(shift).and(V256::splat16(0x0101));
        let pieces = look_up_bytes(self.first_pieces, parts).add16(is_second);
        let starts = look_up_words(self.starts, pieces);
        let longest = V256::splat16(2047);
        (pieces, [a.sub16(starts[0]).min16(longest), b.sub16(starts[1]).min16(longest)])
    }

    #[inline(always)]
    fn apply<const EVEN: bool>(&self, samples: [V256; 2]) -> [V256; 2] {
        let (pieces, mut runs) = self.locate::<EVEN>(samples);
        let values = look_up_words(self.values, pieces);
        let slopes = look_up_words(self.slopes, pieces);
        for half in 0..2 {
            let rise = runs[half].shift_left16(4).mul_round16(slopes[half]);
            runs[half] = values[half].add16(rise).min16(V256::splat16((1 << self.bit_depth) - 1));
        }
        runs
    }

    /// Maps every whole group of `WIDTH` columns from `x` on, and tells where it stopped.
    #[inline(always)]
    fn columns<const EVEN: bool, const WIDTH: usize>(&self, samples: &mut ViewMut<'_, Sample>, x: usize) -> usize {
        let end = samples.width() / WIDTH * WIDTH;
        let stride = samples.stride();
        // Four rows of four are one vector, which is then mapped twice.
        let rows = 4.min(32 / WIDTH);
        let to_second = (rows - 16 / WIDTH) * stride;
        for y in (0..if x < end { samples.height() } else { 0 }).step_by(rows) {
            for x in (x..end).step_by(WIDTH) {
                // SAFETY: the columns are in the view, whose height is a multiple of four.
                unsafe {
                    let first = samples.as_mut_ptr().add(y * stride + x);
                    let second = first.add(to_second);
                    let loaded =
                        [V256::load_rows::<WIDTH, _>(first, stride), V256::load_rows::<WIDTH, _>(second, stride)];
                    let [upper, lower] = self.apply::<EVEN>(loaded);
                    upper.store_rows::<WIDTH, _>(first, stride);
                    lower.store_rows::<WIDTH, _>(second, stride);
                }
            }
        }
        end
    }
}

compiled! {
    pub fn map<const EVEN: bool>(mut samples: ViewMut<'_, Sample>, curve: &Curve) {
        assert!((samples.width() | samples.height()).is_multiple_of(4));
        let bytes = &curve.bytes;
        if !EVEN && bytes.is_crowded {
            return map_pieces(samples, curve);
        }
        let tables = Tables {
            starts: load(&bytes.starts),
            values: load(&bytes.values),
            slopes: load(&bytes.slopes),
            first_pieces: load(&bytes.first_pieces),
            overhangs: load(&bytes.overhangs),
            bit_depth: curve.bit_depth.into(),
        };
        let x = tables.columns::<EVEN, 16>(&mut samples, 0);
        let x = tables.columns::<EVEN, 8>(&mut samples, x);
        tables.columns::<EVEN, 4>(&mut samples, x);
    }
}
