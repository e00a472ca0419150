//! Matrix-based intra prediction: reduce the edge, multiply, and interpolate up to the block's size.

use super::cpu::kernels;
use super::intra::Side;
use crate::picture::{Sample, ViewMut};

/// For each pair of inputs, their weights in every output.
#[derive(Clone, Copy)]
pub enum Weights<'a> {
    /// From 4 inputs to 4x4 outputs.
    Small(&'a [[i16; 2]; 32]),
    /// From 8 inputs to 4x4 outputs.
    Medium(&'a [[i16; 2]; 64]),
    /// From 8 inputs to 8x8 outputs.
    Large(&'a [[i16; 2]; 256]),
}

kernels! {
    /// With `left_first`, inputs are relative to the first of the left column, not of the row above.
    fn predict_matrix(target: ViewMut<Sample>, sides: &[Side; 2], weights: Weights, left_first: bool, bit_depth: u8)
        = predict_matrix, simd::intra_matrix::predict_matrix;
}

fn predict_matrix(mut target: ViewMut<Sample>, sides: &[Side; 2], weights: Weights, left_first: bool, bit_depth: u8) {
    let (width, height) = target.size();
    let (weights, half, side): (&[[i16; 2]], usize, usize) = match weights {
        Weights::Small(weights) => (weights, 2, 4),
        Weights::Medium(weights) => (weights, 4, 4),
        Weights::Large(weights) => (weights, 4, 8),
    };
    let (above, left) = (&sides[0].onwards(1)[..width], &sides[1].onwards(1)[..height]);
    let mut inputs = [0; 8];
    for (input, group) in inputs.iter_mut().zip(above.chunks(width / half).chain(left.chunks(height / half))) {
        let sum: i32 = group.iter().map(|&sample| i32::from(sample)).sum();
        *input = (sum + group.len() as i32 / 2) >> group.len().trailing_zeros();
    }
    let first = if left_first { half } else { 0 };
    let base = std::mem::replace(&mut inputs[first], 1 << (bit_depth - 1));
    let mut sums = [32; 64];
    for (pair, weights) in inputs.chunks(2).zip(weights.chunks(side * side)) {
        for (sum, &[a, b]) in sums.iter_mut().zip(weights) {
            *sum += (pair[0] - base) * i32::from(a) + (pair[1] - base) * i32::from(b);
        }
    }
    let outputs = sums.map(|sum| ((sum >> 6) + base).clamp(0, (1 << bit_depth) - 1) as Sample);

    let (across, down) = (width / side, height / side);
    let between = |from: Sample, to: Sample, step: usize, steps: usize| {
        let sum = usize::from(from) * (steps - step) + usize::from(to) * step;
        ((sum + steps / 2) >> steps.trailing_zeros()) as Sample
    };
    let (mut upper, mut lower) = ([0; 64], [0; 64]);
    upper[..width].copy_from_slice(above);
    for (band, outputs) in outputs.chunks(side).take(side).enumerate() {
        let mut from = left[(band + 1) * down - 1];
        for (samples, &to) in lower.chunks_mut(across).zip(outputs) {
            (1..).zip(samples).for_each(|(step, sample)| *sample = between(from, to, step, across));
            from = to;
        }
        for step in 1..=down {
            let row = target.row_mut(band * down + step - 1);
            (0..width).for_each(|x| row[x] = between(upper[x], lower[x], step, down));
        }
        upper = lower;
    }
}
