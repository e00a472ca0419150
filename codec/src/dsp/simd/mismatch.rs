//! Limited squared differences.

use super::vector::*;
use crate::dsp::CellSums;
use crate::picture::{Sample, View};

/// The sums of pairs, for the tile of `WIDTH` columns at (`x`, `y`).
///
/// # Safety
/// The tile must be readable in both views.
#[inline(always)]
unsafe fn squares<const WIDTH: usize>(a: View<Sample>, b: View<Sample>, x: usize, y: usize, limit: u8) -> V256 {
    // SAFETY: the caller's promise.
    let difference = unsafe {
        V256::load_rows::<WIDTH, _>(a.as_ptr().add(y * a.stride() + x), a.stride()).abs_diff16(V256::load_rows::<
            WIDTH,
            _,
        >(
            b.as_ptr().add(y * b.stride() + x),
            b.stride(),
        ))
    };
    let limited = difference.min16(V256::splat16(limit.into()));
    limited.dot16(limited)
}

#[inline(always)]
fn in_tiles<const WIDTH: usize>(a: View<Sample>, b: View<Sample>, limit: u8) -> u32 {
    let mut sum = V256::zero();
    for strip in 0..a.width() / WIDTH {
        for step in 0..a.height() * WIDTH / 16 {
            // SAFETY: the tile lies in the views, which have one size.
            sum = sum.add32(unsafe { squares::<WIDTH>(a, b, strip * WIDTH, step * 16 / WIDTH, limit) });
        }
    }
    sum.sum32() as u32
}

compiled! {
    pub fn mismatch(a: View<Sample>, b: View<Sample>, limit: u8) -> u32 {
        assert!(a.size() == b.size());
        match a.width() % 16 {
            0 => in_tiles::<16>(a, b, limit),
            8 => in_tiles::<8>(a, b, limit),
            _ => in_tiles::<4>(a, b, limit),
        }
    }

    pub fn cell_mismatches(a: View<Sample>, b: View<Sample>, limit: u8) -> CellSums {
        assert!(a.size() == b.size());
        let mut sums = CellSums::default();
        for (row, cells) in sums[..a.height() / 4].iter_mut().enumerate() {
            for (strip, cells) in cells[..a.width().div_ceil(16) * 4].chunks_exact_mut(4).enumerate() {
                let mut sum = V256::zero();
                for y in 4 * row..4 * row + 4 {
                    // SAFETY: the row is in the views, whose slack covers the excess of the last strip.
                    sum = sum.add32(unsafe { squares::<16>(a, b, 16 * strip, y, limit) });
                }
                let [left, right] = sum.halves();
                left.add_pairs32(right).write(cells);
            }
            cells[a.width() / 4..].fill(0);
        }
        sums
    }
}
