//! Motion analysis on source pictures.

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
            16 => displace_rows::<V256, 16>(source, phases, most, target),
            8 => displace_rows::<V128, 8>(source, phases, most, target),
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
    assert!(target.width() == WIDTH);
    if phases == [0; 2] {
        let height = target.height();
        for (to, from) in target.rows_mut().zip(source.sub(DISPLACE_REACH, DISPLACE_REACH, WIDTH, height).rows()) {
            (0..WIDTH).for_each(|x| to[x] = from[x].min(most));
        }
        return;
    }
    let mut across = [V::zero(); 6];
    let mut down = [V::zero(); 6];
    let mut window = [V::zero(); 6];
    for tap in 0..6 {
        across[tap] = V::splat16(TAPS[phases[0]][tap] << 6);
        down[tap] = V::splat16(TAPS[phases[1]][tap] << 6);
    }
    for y in 0..source.height() {
        let mut row = V::zero();
        for tap in 0..6 {
            // SAFETY: the row has `WIDTH + 5` samples, and its slack covers the rest of a vector.
            let samples = unsafe { V::load(source.as_ptr().add(y * source.stride() + tap)) };
            row = row.add16(samples.shift_left16(5).mul_round16(across[tap]));
        }
        window = [window[1], window[2], window[3], window[4], window[5], row];
        if y >= 5 {
            let mut sum = V::splat16(4);
            for tap in 0..6 {
                sum = sum.add16(window[tap].mul_round16(down[tap]));
            }
            let mut samples = [0; 16];
            sum.shift_right16(3).clamp16(V::zero(), V::splat16(most as i16)).write(&mut samples);
            target.row_mut(y - 5)[..WIDTH].copy_from_slice(&samples[..WIDTH]);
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
