//! Sums over a block's gradients.

use super::distortion::for_each_vector;
use super::vector::*;
use crate::dsp::gradient::Textured;
use crate::picture::{Sample, View, ViewMut};

/// A lane takes 2048 products of 10-bit values, which fit.
#[inline(always)]
fn sums<V: Vector, const WIDTH: usize>(source: Textured<'_>, prediction: View<'_, Sample>) -> [f32; 4] {
    /// # Safety
    /// The rows must lie in the view.
    #[inline(always)]
    unsafe fn rows<V: Vector, const WIDTH: usize, T: bytemuck::Pod>(view: View<'_, T>, x: usize, y: usize) -> V {
        // SAFETY: the caller's promise.
        unsafe { V::load_rows::<WIDTH, T>(view.as_ptr().add(y * view.stride() + x), view.stride()) }
    }
    let size = prediction.size();
    assert!(source.samples.size() == size && source.across.size() == size && source.down.size() == size);
    let mut sums = [V::zero(); 4];
    for_each_vector::<V, WIDTH>(
        size,
        #[inline(always)]
        |x, y| {
            // SAFETY: the walk stays within the size that the views share.
            let factors = unsafe {
                let residual = rows::<V, WIDTH, _>(source.samples, x, y).sub16(rows::<V, WIDTH, _>(prediction, x, y));
                let [across, down] = [rows::<V, WIDTH, _>(source.across, x, y), rows::<V, WIDTH, _>(source.down, x, y)];
                [residual, across, down, V::splat16(1)]
            };
            for index in 0..4 {
                sums[index] = factors[0].accumulate_products16(factors[index], sums[index]);
            }
        },
    );
    totals(sums)
}

/// The sum of the lanes of each vector. Doubles hold them exactly.
#[inline(always)]
fn totals<V: Vector>([a, b, c, d]: [V; 4]) -> [f32; 4] {
    let (ab, cd) = ([a.interleave_low32(b), a.interleave_high32(b)], [c.interleave_low32(d), c.interleave_high32(d)]);
    let mut totals = [0.0; 4];
    for half in 0..2 {
        let (first, second) = (ab[half].interleave_low64(cd[half]), ab[half].interleave_high64(cd[half]));
        for group in 0..V::LANES / 8 {
            let [low, high]: [[i32; 4]; 2] = bytemuck::cast([first.group(group), second.group(group)]);
            for index in 0..4 {
                totals[index] += f64::from(low[index]) + f64::from(high[index]);
            }
        }
    }
    totals.map(|sum: f64| sum as f32)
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
        match prediction.width() % 32 {
            0 if Native::LANES == 32 => sums::<Native, 32>(source, prediction),
            0 | 16 => sums::<V256, 16>(source, prediction),
            8 | 24 => sums::<V256, 8>(source, prediction),
            _ => sums::<V256, 4>(source, prediction),
        }
    }
}
