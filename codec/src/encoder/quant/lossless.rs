//! Lossless blocks in slices with `sh_ts_residual_coding_disabled_flag`.
//!
//! The regular syntax adapts its Rice parameter to the neighbours. That suits the dense residuals of camera video better
//! than transform skip's own syntax, whose parameter is fixed. Levels are the residual itself, so there is nothing to
//! choose, and their bits are taken to be the entropy of a Laplacian distribution in each 4x4 sub-block.

use super::{Difference, QuantMethod, QuantParams, Quantised, Quantiser};
use crate::block::{Direction, Level, TransformBlock};
use crate::encoder::math::log2;
use crate::residual::{CoefficientShape, TransformIndexConditions};

/// Levels of mean magnitude `m` take about `log2(1 + 2e * m)` bits each.
const TWO_E: f32 = 2.0 * std::f32::consts::E;
/// The bits of the last position, for each doubling of a block's area.
const LAST_POSITION_BITS: f32 = 0.5;
const SUBBLOCK_SIDE: usize = 4;
const LONGEST_SIDE: usize = 32;

impl Quantiser {
    /// For a residual that is not all zero.
    pub(super) fn code_lossless(
        &mut self,
        shape: CoefficientShape,
        difference: &Difference,
        params: &QuantParams,
        levels: Option<&mut Vec<Level>>,
    ) -> Option<Quantised> {
        debug_assert_eq!(params.method, QuantMethod::Lossless);
        let (width, height) = shape.size();
        let residual = &difference.samples.cells[..width * height];
        let values = &mut self.spread.cells[..width * height];
        let bits = self.cpu.vectorise(
            #[inline(always)]
            || {
                subtract_bdpcm(residual, width, shape.bdpcm, values);
                estimate_bits(values, width)
            },
        );
        if bits > params.most_bits {
            return None;
        }
        let mut block = TransformBlock { cbf: true, transform_skip: true, ..TransformBlock::default() };
        if let Some(levels) = levels {
            let (columns, rows) = extent(values, width);
            block.extent = (columns as u8, rows as u8);
            block.first_level = levels.len() as u32;
            for row in values.chunks_exact(width).take(rows) {
                levels.extend(row[..columns].iter().map(|&value| Level::from(value)));
            }
        }
        Some(Quantised { block, bits, error: 0.0, conditions: TransformIndexConditions::of(shape, 0, block.extent) })
    }
}

/// With BDPCM, each level is the difference from the residual to its left or above it (H.266 8.7.3).
#[inline(always)]
fn subtract_bdpcm(residual: &[i16], width: usize, bdpcm: Option<Direction>, values: &mut [i16]) {
    let Some(direction) = bdpcm else { return values.copy_from_slice(residual) };
    let distance = if direction == Direction::Horizontal { 1 } else { width };
    for ((value, own), before) in values[distance..].iter_mut().zip(&residual[distance..]).zip(residual) {
        *value = own - before;
    }
    match direction {
        Direction::Horizontal => (0..residual.len()).step_by(width).for_each(|first| values[first] = residual[first]),
        Direction::Vertical => values[..width].copy_from_slice(&residual[..width]),
    }
}

#[inline(always)]
fn estimate_bits(values: &[i16], width: usize) -> f32 {
    let mut bits = LAST_POSITION_BITS * values.len().ilog2() as f32;
    for band in values.chunks(SUBBLOCK_SIDE * width) {
        let mut columns = [0u16; LONGEST_SIDE];
        for row in band.chunks_exact(width) {
            columns.iter_mut().zip(row).for_each(|(sum, value)| *sum += value.unsigned_abs());
        }
        let samples = (band.len() / width * width.min(SUBBLOCK_SIDE)) as f32;
        let scale = TWO_E / samples;
        for &[a, b, c, d] in &columns.as_chunks::<SUBBLOCK_SIDE>().0[..width.div_ceil(SUBBLOCK_SIDE)] {
            let sum = u32::from(a) + u32::from(b) + u32::from(c) + u32::from(d);
            bits += samples * log2(1.0 + scale * sum as f32);
        }
    }
    bits
}

/// The columns and rows that hold all levels.
fn extent(values: &[i16], width: usize) -> (usize, usize) {
    let mut extent = (0, 0);
    for (y, row) in values.chunks_exact(width).enumerate() {
        if let Some(x) = row.iter().rposition(|&value| value != 0) {
            extent = (extent.0.max(x + 1), y + 1);
        }
    }
    extent
}
