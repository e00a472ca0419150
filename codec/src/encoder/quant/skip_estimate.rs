//! What RDOQ would make of a block without a transform, from the rounded levels of its 4x4 sub-blocks.
//!
//! It yields bits and an error but no levels, and tells mode decision whether transform skip is worth a real trial.

use crate::dsp::Cpu;

/// A value is rounded up from this fraction of a step on.
const DEAD_ZONE: f32 = 0.65;

/// The bits that say which samples of a sub-block have a level, by how many do.
const SIGNIFICANCE: [f32; 17] =
    [0.0, 8.0, 10.5, 12.3, 13.6, 14.5, 15.1, 15.4, 15.5, 15.3, 14.9, 14.2, 13.3, 12.1, 10.6, 8.8, 6.5];
/// Of a level of one with its sign, and of each doubling of it.
const LEVEL_BITS: f32 = 1.6;
const DOUBLING_BITS: f32 = 1.9;
const EMPTY_SUBBLOCK_BITS: f32 = 0.5;

/// The squared error and the bits, if any sub-block is worth its levels. Sides are multiples of 4, up to 32.
pub fn estimate(cpu: Cpu, residual: &[i16], width: usize, step: f32, lambda: f32) -> Option<(f32, f32)> {
    let scale = step.recip();
    let lambda = lambda / (step * step);
    cpu.vectorise(
        #[inline(always)]
        || {
            let mut error = 0.0;
            let mut bits = 0.0;
            let mut is_coded = false;
            for band in residual.chunks_exact(4 * width) {
                for left in (0..width).step_by(4) {
                    let row =
                        |y: usize| -> [i16; 4] { *band[y * width + left..].first_chunk().expect("whole sub-blocks") };
                    let samples: [i16; 16] = bytemuck::cast([row(0), row(1), row(2), row(3)]);
                    if samples == [0; 16] {
                        bits += EMPTY_SUBBLOCK_BITS;
                        continue;
                    }
                    let [zero_error, own_error, count, doublings] = quantise(samples, scale);
                    let own_bits = SIGNIFICANCE[count as usize % 17] + LEVEL_BITS * count + DOUBLING_BITS * doublings;
                    let pays = count > 0.0 && own_error + lambda * own_bits < zero_error;
                    error += if pays { own_error } else { zero_error };
                    bits += if pays { own_bits } else { EMPTY_SUBBLOCK_BITS };
                    is_coded |= pays;
                }
            }
            is_coded.then_some((error * step * step, bits))
        },
    )
}

/// In steps: the energy, the error, the number of levels, and about the sum of their logarithms.
#[inline(always)]
fn quantise(samples: [i16; 16], scale: f32) -> [f32; 4] {
    // Adding 1.5 * 2^23 rounds to a whole number.
    const ROUNDER: f32 = 12_582_912.0;
    let mut sums = [[0.0f32; 8]; 4];
    for half in samples.as_chunks::<8>().0 {
        for lane in 0..8 {
            let value = f32::from(half[lane]).abs() * scale;
            let level = (value + (0.5 - DEAD_ZONE) + ROUNDER) - ROUNDER;
            let at_least_one = if level > 1.0 { level } else { 1.0 };
            sums[0][lane] += value * value;
            sums[1][lane] += (value - level) * (value - level);
            sums[2][lane] += if level > 0.0 { 1.0 } else { 0.0 };
            sums[3][lane] += (at_least_one.to_bits() as i32 - 0x3f80_0000) as f32 * (1.0 / 8_388_608.0);
        }
    }
    let mut totals = [0.0; 4];
    for (total, lanes) in totals.iter_mut().zip(sums) {
        let half: [f32; 4] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 4]);
        *total = (half[0] + half[2]) + (half[1] + half[3]);
    }
    totals
}
