//! Cross-component prediction.

use super::vector::*;
use crate::dsp::intra_chroma::{self as portable, Line, Siting};
use crate::picture::{Sample, View, ViewMut};

compiled! {
    pub fn reduce_luma(mut target: ViewMut<Sample>, luma: View<Sample>, above: View<Sample>, siting: Siting) {
        let (width, height) = target.size();
        let stride = luma.stride();
        if width != 4 && width % 8 != 0 {
            return portable::reduce_luma(target, luma, above, siting);
        }
        let has_left = luma.width() % 2;
        let rows = if siting == Siting::EveryRow { 1 } else { 2 };
        assert!(luma.width() / 2 == width && luma.height() == height * rows && above.row(0).len() >= 2 * width);
        for x in (0..width.div_ceil(8)).map(|strip| 8 * strip) {
            // Without a column to the left, the first one counts in its place.
            let moved = V256::join(V128::from_low64(i64::from(x == 0 && has_left == 0)), V128::zero());
            let (own, before) = (V256::splat_pair(2, 1).add32(moved), V256::splat32(1).sub32(moved));
            for y in 0..height {
                // SAFETY: the rows are in `luma`, whose slack covers one sample before a row and eight after it.
                let sum = unsafe {
                    let first = luma.as_ptr().add(y * rows * stride + 2 * x + has_left);
                    let second = if siting == Siting::Between { first.add(stride) } else { first };
                    let (centre, shifted) = (V256::load(first), V256::load(first.sub(1)));
                    if siting == Siting::Collocated {
                        let upper = V256::load(if y > 0 { first.sub(stride) } else { above.as_ptr().add(2 * x) });
                        let column = upper.add16(V256::load(first.add(stride))).add16(centre).add16(centre);
                        centre.dot_add16(own, shifted.dot_add16(before, column.dot16(V256::splat32(1))))
                    } else {
                        let shifted = shifted.add16(V256::load(second.sub(1)));
                        centre.add16(V256::load(second)).dot_add16(own, shifted.dot16(before))
                    }
                };
                let [low, high] = sum.halves();
                let samples = low.pack32(high).mul_round16(V128::splat16(1 << 12));
                let row = target.row_mut(y);
                if width == 4 {
                    row.copy_from_slice(&bytemuck::cast::<V128, [Sample; 8]>(samples)[..4]);
                } else {
                    samples.write(&mut row[x..]);
                }
            }
        }
    }
}

/// The sides of the target must be multiples of those of a tile.
#[inline(always)]
fn apply<const WIDTH: usize>(mut target: ViewMut<Sample>, luma: View<Sample>, line: Line, bit_depth: u8) {
    assert!(target.size() == luma.size());
    let stride = target.stride();
    let slope = V256::splat_pair(line.slope as i16, 0);
    let offset = V256::splat32(line.offset);
    let max = V256::splat16((1 << bit_depth) - 1);
    for x in (0..luma.width() / WIDTH).map(|strip| strip * WIDTH) {
        for y in (0..luma.height() / (16 / WIDTH)).map(|step| step * (16 / WIDTH)) {
            // SAFETY: the tile lies in both views.
            unsafe {
                let tile = V256::load_rows::<WIDTH, _>(luma.as_ptr().add(y * luma.stride() + x), luma.stride());
                let low = tile.pair16(tile).weigh_low(slope, V256::zero()).shift_right32(line.shift).add32(offset);
                let high = tile.pair16(tile).weigh_high(slope, V256::zero()).shift_right32(line.shift).add32(offset);
                let samples = low.pack_unsigned32(high).min_unsigned16(max);
                samples.store_rows::<WIDTH, _>(target.as_mut_ptr().add(y * stride + x), stride);
            }
        }
    }
}

compiled! {
    pub fn predict_from_luma(target: ViewMut<Sample>, luma: View<Sample>, line: Line, bit_depth: u8) {
        match luma.size() {
            (4, height) if height % 4 == 0 => apply::<4>(target, luma, line, bit_depth),
            (8, height) if height % 2 == 0 => apply::<8>(target, luma, line, bit_depth),
            (width, _) if width % 16 == 0 => apply::<16>(target, luma, line, bit_depth),
            _ => portable::predict_from_luma(target, luma, line, bit_depth),
        }
    }
}
