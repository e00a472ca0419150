//! Motion analysis on source pictures.

use std::mem::MaybeUninit;

use super::vector::*;
use crate::dsp::lookahead::{DISPLACE_REACH, TAPS};
use crate::picture::{Sample, View, ViewMut};

/// The sums of the 32-bit lanes of four vectors.
#[inline(always)]
fn sum_each<V: Vector>([a, b, c, d]: [V; 4]) -> [i32; 4] {
    let first = a.interleave_low32(b).add32(a.interleave_high32(b));
    let second = c.interleave_low32(d).add32(c.interleave_high32(d));
    bytemuck::cast(first.interleave_low64(second).add32(first.interleave_high64(second)).fold32())
}

compiled! {
    pub fn match_four(block: View<'_, Sample>, plane: View<'_, Sample>, corners: &[[u32; 2]; 4]) -> [u32; 4] {
        assert!(block.size() == (8, 8));
        let mut sums = [V256::zero(); 4];
        for index in 0..4 {
            let other = plane.sub(corners[index][0] as usize, corners[index][1] as usize, 8, 8);
            for y in [0, 2, 4, 6] {
                // SAFETY: both views are 8x8.
                let difference = unsafe {
                    V256::load_rows::<8, _>(block.as_ptr().add(y * block.stride()), block.stride())
                        .abs_diff16(V256::load_rows::<8, _>(other.as_ptr().add(y * other.stride()), other.stride()))
                };
                sums[index] = sums[index].add16(difference);
            }
            sums[index] = sums[index].accumulate16(V256::zero());
        }
        bytemuck::cast(sum_each(sums))
    }

    pub fn displace(source: View<'_, Sample>, phases: [usize; 2], most: Sample, target: ViewMut<'_, Sample>) {
        assert!(source.size() == (target.width() + 5, target.height() + 5));
        match target.width() {
            16 if Native::LANES >= 16 => displace_rows::<Native, 16>(source, phases, most, target),
            16 => displace_rows::<V256, 16>(source, phases, most, target),
            8 => displace_rows::<Native, 8>(source, phases, most, target),
            _ => displace_rows::<V128, 4>(source, phases, most, target),
        }
    }
}

#[inline(always)]
fn displace_rows<V: Vector, const WIDTH: usize>(
    source: View<'_, Sample>,
    phases: [usize; 2],
    most: Sample,
    mut target: ViewMut<'_, Sample>,
) {
    assert!(target.width() == WIDTH && matches!(target.height(), 4 | 8 | 16));
    if phases == [0; 2] {
        let height = target.height();
        for (to, from) in target.rows_mut().zip(source.sub(DISPLACE_REACH, DISPLACE_REACH, WIDTH, height).rows()) {
            (0..WIDTH).for_each(|x| to[x] = from[x].min(most));
        }
        return;
    }
    let taps = |phase: usize| TAPS[phase].map(|tap| tap << 6);
    let (across, down) = (taps(phases[0]), taps(phases[1]));
    let at_once = V::LANES.div_ceil(WIDTH);
    let mut rows = [[MaybeUninit::<i16>::uninit(); WIDTH]; 16 + 5];
    for y in (0..source.height().div_ceil(at_once)).map(|step| (step * at_once).min(source.height() - at_once)) {
        let mut sum = V::zero();
        // SAFETY: the source's rows have `WIDTH + 5` samples, and `rows` has room for each.
        unsafe {
            for (offset, &tap) in across.iter().enumerate() {
                let samples =
                    V::load_rows::<WIDTH, _>(source.as_ptr().add(y * source.stride() + offset), source.stride());
                sum = sum.add16(samples.shift_left16(5).mul_round16(V::splat16(tap)));
            }
            sum.store(rows.as_mut_ptr().add(y));
        }
    }
    let (first, stride) = (target.as_mut_ptr(), target.stride());
    for y in (0..target.height() / at_once).map(|step| step * at_once) {
        let mut sum = V::splat16(4);
        // SAFETY: five more rows than the target has were written above.
        unsafe {
            for (offset, &tap) in down.iter().enumerate() {
                sum = sum.add16(V::load(rows.as_ptr().add(y + offset)).mul_round16(V::splat16(tap)));
            }
            let samples = sum.shift_right16(3).clamp16(V::zero(), V::splat16(most as i16));
            samples.store_rows::<WIDTH, _>(first.add(y * stride), stride);
        }
    }
}

compiled! {
    pub fn correlate(bordered: View<'_, Sample>, prediction: View<'_, Sample>) -> [i32; 6] {
        match prediction.width() {
            16 => correlate_square::<16>(bordered, prediction),
            _ => correlate_square::<8>(bordered, prediction),
        }
    }
}

#[inline(always)]
fn correlate_square<const SIDE: usize>(bordered: View<'_, Sample>, prediction: View<'_, Sample>) -> [i32; 6] {
    assert!(prediction.size() == (SIDE, SIDE) && bordered.size() == (SIDE + 2, SIDE + 2));
    let mut sums = [V256::zero(); 6];
    let stride = bordered.stride();
    for step in 0..SIDE * SIDE / V256::LANES {
        let row = step * V256::LANES / SIDE;
        // SAFETY: the sizes are checked above.
        let (e, x, y) = unsafe {
            let centre = bordered.as_ptr().add((row + 1) * stride + 1);
            let load = V256::load_rows::<SIDE, Sample>;
            let predicted = load(prediction.as_ptr().add(row * prediction.stride()), prediction.stride());
            (
                load(centre, stride).sub16(predicted),
                load(centre.add(1), stride).sub16(load(centre.sub(1), stride)),
                load(centre.add(stride), stride).sub16(load(centre.sub(stride), stride)),
            )
        };
        let factors = [(e, e), (e, x), (e, y), (x, x), (x, y), (y, y)];
        for index in 0..6 {
            sums[index] = factors[index].0.accumulate_products16(factors[index].1, sums[index]);
        }
    }
    let [ee, ex, ey, xx] = sum_each([sums[0], sums[1], sums[2], sums[3]]);
    [ee, ex, ey, xx, sums[4].sum32(), sums[5].sum32()]
}
