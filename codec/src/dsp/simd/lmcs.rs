//! Piecewise linear maps. A shuffle looks up eight words, so tables come in even and odd halves.

use super::vector::*;
use crate::dsp::Curve;
use crate::picture::{Sample, ViewMut};

struct Tables {
    starts: [V256; 2],
    values: [V256; 2],
    slopes: [V256; 2],
    /// By pair of pieces, the starts that lie eight, four and two pieces further on.
    ahead: [V256; 3],
    bit_depth: u32,
}

#[inline(always)]
fn even_and_odd(table: &[i16; 16]) -> [V256; 2] {
    let order = V256::splat128(V128::read(&[0u8, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15]));
    let sorted = V256::read(table).shuffle_bytes(order);
    let [even, odd] = sorted.swap_middle64().halves();
    [V256::splat128(even), V256::splat128(odd)]
}

#[inline(always)]
fn look_up(table: [V256; 2], pair: V256, even: V256) -> V256 {
    even.select(table[0].shuffle_bytes(pair), table[1].shuffle_bytes(pair))
}

impl Tables {
    #[inline(always)]
    fn apply<const EVEN: bool>(&self, samples: V256) -> V256 {
        let (mut pair, even, run);
        if EVEN {
            let scaled = samples.shift_left16(16 - self.bit_depth);
            pair = scaled.shift_right_unsigned16(13).mul16(V256::splat16(0x0202)).add16(V256::splat16(0x0100));
            even = scaled.shift_left16(3).greater16(V256::splat16(-1));
            run = samples.and(V256::splat16((1 << (self.bit_depth - 4)) - 1));
        } else {
            pair = V256::splat16(0x0100);
            for (ahead, step) in self.ahead.into_iter().zip([0x0808, 0x0404, 0x0202]) {
                pair = pair.add16(ahead.shuffle_bytes(pair).greater16(samples).not_and(V256::splat16(step)));
            }
            even = self.starts[1].shuffle_bytes(pair).greater16(samples);
            run = samples.sub16(look_up(self.starts, pair, even)).min16(V256::splat16(2047));
        }
        let rise = run.shift_left16(4).mul_round16(look_up(self.slopes, pair, even));
        look_up(self.values, pair, even).add16(rise).min16(V256::splat16((1 << self.bit_depth) - 1))
    }

    /// Maps every whole group of `WIDTH` columns from `x` on, and tells where it stopped.
    #[inline(always)]
    fn columns<const EVEN: bool, const WIDTH: usize>(&self, samples: &mut ViewMut<'_, Sample>, x: usize) -> usize {
        let end = samples.width() / WIDTH * WIDTH;
        let stride = samples.stride();
        for y in (0..if x < end { samples.height() } else { 0 }).step_by(16 / WIDTH) {
            for x in (x..end).step_by(WIDTH) {
                // SAFETY: the columns are in the view, whose height is a multiple of four.
                unsafe {
                    let first = samples.as_mut_ptr().add(y * stride + x);
                    self.apply::<EVEN>(V256::load_rows::<WIDTH, _>(first, stride))
                        .store_rows::<WIDTH, _>(first, stride);
                }
            }
        }
        end
    }
}

compiled! {
    pub fn map<const EVEN: bool>(mut samples: ViewMut<'_, Sample>, curve: &Curve) {
        assert!((samples.width() | samples.height()).is_multiple_of(4));
        let starts = even_and_odd(&curve.starts);
        let ahead = [starts[0].align::<8>(starts[0]), starts[0].align::<4>(starts[0]), starts[0].align::<2>(starts[0])];
        let (values, slopes) = (even_and_odd(&curve.values), even_and_odd(&curve.slopes));
        let tables = Tables { starts, values, slopes, ahead, bit_depth: curve.bit_depth.into() };
        let x = tables.columns::<EVEN, 16>(&mut samples, 0);
        let x = tables.columns::<EVEN, 8>(&mut samples, x);
        tables.columns::<EVEN, 4>(&mut samples, x);
    }
}
