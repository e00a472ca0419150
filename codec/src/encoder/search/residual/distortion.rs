//! Holds the quantiser's estimates of distortion to the true one.
//!
//! The quantiser takes a block's error to be its energy less what the levels remove. The integer transforms keep
//! energy only to about one part in a hundred. Where nearly all of a large residual is removed, as in the first block of
//! a dark keyframe, that part is more than the error itself. Such a block is rebuilt and measured. So is a nearly flat
//! one with hardly any error, whose few levels may all be lost in the rounding to whole sample values. Most presets also
//! measure each block in which that rounding could be worth a bit, as it is in large blocks of 8-bit video.

use super::{ResidualContext, ResidualCost, ResidualSearch};
use crate::block::CodingUnit;
use crate::encoder::quant::{QuantParams, Quantised};
use crate::picture::Frame;
use crate::residual::ResidualBlock;

/// An estimate stands while the residual's energy is at most so many times the cost of coding it.
const TRUSTED_GAIN: f32 = 96.0;
/// The matrices of the LFNST are further from orthonormal.
const TRUSTED_LFNST_GAIN: f32 = 24.0;

/// The squared error a sample that rounding may add, where it goes the same way in a whole block.
const ROUNDING_ERROR: f32 = 1.0;
/// The same where it goes either way: twice the mean, which is 1/12.
const ROUNDING_NOISE: f32 = 1.0 / 6.0;
/// The most coefficients of a nearly flat block.
const FLAT_EXTENT: usize = 6;

/// Whether a true error is further above an estimated cost than rounding and the quantisers' shortcuts explain.
fn is_underestimated(cost: f32, error: f32, samples: usize) -> bool {
    error > 2.0 * cost + ROUNDING_ERROR * (samples + 16) as f32
}

impl ResidualSearch {
    /// Replaces the error of a coded block where it is in doubt. Debug builds measure every block.
    #[inline]
    pub(super) fn verify_distortion(
        &mut self,
        target: &ResidualContext,
        block: &ResidualBlock,
        slot: usize,
        params: &QuantParams,
        has_levels: bool,
        quantised: &mut Quantised,
    ) {
        let cost = |quantised: &Quantised| quantised.error + params.lambda * quantised.bits;
        let trusted_gain = if block.lfnst.is_some() { TRUSTED_LFNST_GAIN } else { TRUSTED_GAIN };
        let energy = self.differences[slot].energy;
        let samples = block.shape.size().0 * block.shape.size().1;
        let extent = usize::from(quantised.block.extent.0) * usize::from(quantised.block.extent.1);
        let is_flat = params.writable && extent <= FLAT_EXTENT && quantised.error < ROUNDING_ERROR * samples as f32;
        let is_noisy = target.tools.measures_rounding && ROUNDING_NOISE * samples as f32 > params.lambda;
        let suffers_rounding = is_flat || is_noisy && params.writable && has_levels;
        let known = has_levels.then_some(*quantised);
        if !block.shape.skip && (suffers_rounding || energy > trusted_gain * cost(quantised)) {
            let truth = self.measured(target, block, slot, params, known);
            let pays = cost(&truth) + params.lambda * params.flag_bits < energy;
            *quantised = if pays { truth } else { Quantised { error: energy, ..Quantised::default() } };
        } else if cfg!(debug_assertions) {
            let truth = self.measured(target, block, slot, params, known);
            // Where levels are dearer than was guessed, the quantiser drops them. That is a miss of the rate.
            // Without a transform, the guess knows nothing of the contexts.
            let keeps_levels =
                truth.block.cbf && (has_levels || !block.shape.skip && 2.0 * truth.bits > quantised.bits);
            let is_wrong = keeps_levels && is_underestimated(cost(quantised), truth.error, samples);
            assert!(!is_wrong, "{quantised:?} is {truth:?}");
        }
    }

    /// The block with its true error. Unless it is `known` with its levels, it is quantised first.
    fn measured(
        &mut self,
        target: &ResidualContext,
        block: &ResidualBlock,
        slot: usize,
        params: &QuantParams,
        known: Option<Quantised>,
    ) -> Quantised {
        let difference = &self.differences[slot];
        let length = self.levels.len();
        let mut quantised = known.unwrap_or_else(|| {
            self.quantiser.quantise(target.settings, block, difference, params, Some(&mut self.levels))
        });
        if quantised.block.cbf {
            let settings = target.settings;
            let wanted = &difference.samples;
            quantised.error =
                self.residuals.squared_error(settings, block, &quantised.block, &self.levels, wanted) as f32;
        }
        self.levels.truncate(length);
        quantised
    }

    /// Panics if the reconstructed luma or chroma of a unit is much worse than `outcome` says.
    pub(super) fn check_unit(
        &self,
        target: &ResidualContext,
        unit: &CodingUnit,
        frame: &Frame,
        coded: [bool; 2],
        outcome: ResidualCost,
    ) {
        let mut error = 0.0;
        let mut samples = 0.0;
        for plane in (0..target.rules.chroma.planes()).filter(|&plane| coded[plane.min(1)]) {
            let area = unit.area.in_plane(target.rules.chroma, plane);
            let weight = if plane > 0 { target.chroma_weight } else { 1.0 };
            let source = target.source.planes[plane].view(area);
            let rebuilt = frame.planes[plane].view(area);
            error += weight * self.cpu.squared_error(source, rebuilt) as f32;
            samples += target.weight(unit, plane).max(weight) * area.samples() as f32;
        }
        assert!(
            !is_underestimated(target.cost(&outcome), error, samples as usize),
            "{outcome:?} is {error} in {unit:?}"
        );
    }
}
