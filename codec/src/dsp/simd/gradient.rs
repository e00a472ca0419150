//! Sums over a block's gradients.

use super::vector::*;
use crate::dsp::gradient::Textured;
use crate::picture::{Sample, View, ViewMut};

/// A lane takes 2048 products of 10-bit values, which fit.
#[inline(always)]
fn sums<const WIDTH: usize>(source: Textured<'_>, prediction: View<'_, Sample>) -> [V256; 4] {
    /// # Safety
    /// The rows must lie in the view.
    #[inline(always)]
    unsafe fn rows<const WIDTH: usize, T: bytemuck::Pod>(view: View<'_, T>, x: usize, y: usize) -> V256 {
        // SAFETY: the caller's promise.
        unsafe { V256::load_rows::<WIDTH, T>(view.as_ptr().add(y * view.stride() + x), view.stride()) }
    }
    let size = prediction.size();
    assert!(source.samples.size() == size && source.across.size() == size && source.down.size() == size);
    let mut sums = [V256::zero(); 4];
    for strip in 0..size.0 / WIDTH {
        for step in 0..size.1 / (V256::LANES / WIDTH) {
            let (x, y) = (strip * WIDTH, step * (V256::LANES / WIDTH));
            // SAFETY: the loops stay within the size that the views share.
            let factors = unsafe {
                let residual = rows::<WIDTH, _>(source.samples, x, y).sub16(rows::<WIDTH, _>(prediction, x, y));
                [residual, rows::<WIDTH, _>(source.across, x, y), rows::<WIDTH, _>(source.down, x, y), V256::splat16(1)]
            };
            for index in 0..4 {
                sums[index] = factors[0].accumulate_products16(factors[index], sums[index]);
            }
        }
    }
    sums
}

/// The gradients of four rows of one vector, from column `x` on.
#[inline(always)]
fn strip<V: UpTo256>(bordered: View<'_, Sample>, planes: &mut [ViewMut<'_, i16>; 2], cells: &mut [[i32; 4]], x: usize) {
    let mut sums = [V::zero(); 3];
    for y in 0..4 {
        let across = V::read(&bordered.row(y + 1)[x + 2..]).sub16(V::read(&bordered.row(y + 1)[x..]));
        let down = V::read(&bordered.row(y + 2)[x + 1..]).sub16(V::read(&bordered.row(y)[x + 1..]));
        across.write(&mut planes[0].row_mut(y)[x..]);
        down.write(&mut planes[1].row_mut(y)[x..]);
        sums = [across.dot_add16(across, sums[0]), down.dot_add16(down, sums[1]), across.dot_add16(down, sums[2])];
    }
    // Each 128-bit group holds two cells.
    let (squares, mixed) = (sums[0].add_pairs32(sums[1]), sums[2].add_pairs32(V::zero()));
    let first = squares.even32(mixed);
    let second = squares.shift_right_unsigned64::<32>().even32(mixed.shift_right_unsigned64::<32>());
    for group in 0..V::LANES / 8 {
        first.group(group).write(&mut cells[x / 4 + 2 * group]);
        second.group(group).write(&mut cells[x / 4 + 2 * group + 1]);
    }
}

compiled! {
    pub fn gradients(
        bordered: View<'_, Sample>,
        across: ViewMut<'_, i16>,
        down: ViewMut<'_, i16>,
        cells: &mut [[i32; 4]],
    ) {
        let width = bordered.width() - 2;
        let mut planes = [across, down];
        for index in 0..width / 16 {
            strip::<V256>(bordered, &mut planes, cells, 16 * index);
        }
        if width % 16 >= 8 {
            strip::<V128>(bordered, &mut planes, cells, width - 8);
        }
    }

    pub fn residual_moments(source: Textured<'_>, prediction: View<'_, Sample>) -> [f32; 4] {
        let [a, b, c, d] = match prediction.width() % 16 {
            0 => sums::<16>(source, prediction),
            8 => sums::<8>(source, prediction),
            _ => sums::<4>(source, prediction),
        };
        let (ab, cd) =
            ([a.interleave_low32(b), a.interleave_high32(b)], [c.interleave_low32(d), c.interleave_high32(d)]);
        // Doubles hold these sums exactly.
        let mut total = [0.0; 4];
        for half in 0..2 {
            for lanes in [ab[half].interleave_low64(cd[half]), ab[half].interleave_high64(cd[half])] {
                let [low, high]: [[i32; 4]; 2] = bytemuck::cast(lanes);
                for index in 0..4 {
                    total[index] += f64::from(low[index]) + f64::from(high[index]);
                }
            }
        }
        total.map(|sum: f64| sum as f32)
    }
}
