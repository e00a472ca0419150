//! Matrix-based intra prediction.

use super::intra::RAMP;
use super::vector::*;
use crate::dsp::intra::Side;
use crate::dsp::intra_matrix::Weights;
use crate::picture::{Sample, ViewMut};

/// The rounded means of the first four groups of `size` samples, in 32 bits.
#[inline(always)]
fn means(side: &Side, size: usize) -> V128 {
    let samples = &side.onwards(1)[..64];
    let mut sums = [V128::zero(); 4];
    for index in 0..4 {
        let group = match size {
            16 => V128::read(&samples[16 * index..]).add16(V128::read(&samples[16 * index + 8..])),
            _ => V128::read(&samples[8 * index..]),
        };
        sums[index] = group.dot16(V128::splat16(1));
    }
    let sums = match size {
        1 => V128::read(samples).interleave_low16(V128::zero()),
        2 => sums[0],
        4 => sums[0].add_pairs32(sums[1]),
        _ => sums[0].add_pairs32(sums[1]).add_pairs32(sums[2].add_pairs32(sums[3])),
    };
    sums.add32(V128::splat32(size as i32 / 2)).shift_right32(size.trailing_zeros())
}

/// Multiplies the first `PAIRS` pairs of `inputs`, which are relative to `base`, by a matrix.
#[inline(always)]
fn multiply<const PAIRS: usize>(outputs: &mut [Sample], inputs: V128, weights: &[[i16; 2]], base: i16, bit_depth: u8) {
    let count = weights.len() / PAIRS;
    let inputs = V256::splat128(inputs);
    let pairs =
        [inputs.shuffle32::<0>(), inputs.shuffle32::<0x55>(), inputs.shuffle32::<0xaa>(), inputs.shuffle32::<0xff>()];
    for first in (0..count / 16).map(|step| 16 * step) {
        let mut sums = [V256::splat32(32 + 64 * i32::from(base)); 2];
        for pair in 0..PAIRS {
            for half in 0..2 {
                sums[half] =
                    V256::read(&weights[pair * count + first + 8 * half..]).weigh_pairs16(pairs[pair], sums[half]);
            }
        }
        let packed = sums[0].shift_right32(6).pack_unsigned32(sums[1].shift_right32(6));
        let ordered = packed.swap_middle64();
        ordered.min_unsigned16(V256::splat16((1 << bit_depth) - 1)).write(&mut outputs[first..]);
    }
}

/// Interpolates `side` by `side` outputs to a target whose width is a multiple of `WIDTH`, in strips.
#[inline(always)]
fn enlarge<V: Vector, const WIDTH: usize>(
    mut target: ViewMut<Sample>,
    sides: &[Side; 2],
    outputs: &[Sample],
    side: usize,
) {
    let (width, height) = target.size();
    let (across, down) = (width >> side.trailing_zeros(), height >> side.trailing_zeros());
    let row_weight = V::splat16((0x8000 >> down.trailing_zeros()) as i16);
    for x in (0..width / WIDTH).map(|strip| strip * WIDTH) {
        let columns = V::read(&RAMP[x..]);
        let order = columns.shift_right16(across.trailing_zeros()).mul16(V::splat16(0x0202)).add16(V::splat16(0x0100));
        let weights = columns.not_and(V::splat16(across as i16 - 1)).shift_left16(15 - across.trailing_zeros());
        let mut upper = V::read(sides[0].onwards(1 + x));
        for band in 0..side {
            let ends = V::splat128(V128::read(&outputs[band * side..]));
            let starts = V::splat16(sides[1].at(((band + 1) * down) as i32) as i16).align::<14>(ends);
            let lower = ends.shuffle_bytes(order).add16(starts.sub16(ends).shuffle_bytes(order).mul_round16(weights));
            let difference = upper.sub16(lower);
            let mut weight = V::splat16(i16::MIN);
            for y in band * down..(band + 1) * down {
                weight = weight.sub16(row_weight);
                let samples = lower.add16(difference.mul_round16(weight));
                let row = &mut target.row_mut(y)[x..];
                if WIDTH == 4 {
                    let mut cells = [0; 8];
                    samples.write(&mut cells);
                    row[..4].copy_from_slice(&cells[..4]);
                } else {
                    samples.write(row);
                }
            }
            upper = lower;
        }
    }
}

compiled! {
    pub fn predict_matrix(
        target: ViewMut<Sample>,
        sides: &[Side; 2],
        weights: Weights,
        left_first: bool,
        bit_depth: u8,
    ) {
        let (width, height) = target.size();
        let (means, half) = match weights {
            Weights::Small(_) => (means(&sides[0], 2).interleave_low64(means(&sides[1], 2)).pack32(V128::zero()), 2),
            _ => (means(&sides[0], width / 4).pack32(means(&sides[1], height / 4)), 4),
        };
        let first = if left_first { half } else { 0 };
        let base = bytemuck::cast::<V128, [i16; 8]>(means)[first];
        let is_first = V128::read(&RAMP).equal16(V128::splat16(first as i16));
        let inputs = is_first.select(V128::splat16(1 << (bit_depth - 1)), means).sub16(V128::splat16(base));
        let mut outputs = [0; 64];
        match weights {
            Weights::Small(weights) => multiply::<2>(&mut outputs, inputs, weights, base, bit_depth),
            Weights::Medium(weights) => multiply::<4>(&mut outputs, inputs, weights, base, bit_depth),
            Weights::Large(weights) => multiply::<4>(&mut outputs, inputs, weights, base, bit_depth),
        }
        let side = if matches!(weights, Weights::Large(_)) { 8 } else { 4 };
        match width {
            4 => enlarge::<V128, 4>(target, sides, &outputs, side),
            8 => enlarge::<V128, 8>(target, sides, &outputs, side),
            _ => enlarge::<V256, 16>(target, sides, &outputs, side),
        }
    }
}
