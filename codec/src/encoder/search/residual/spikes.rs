//! Finds the residuals of camera video that may suit transform skip.
//!
//! Points of light, sparks and thin bright edges leave a few large errors on a calm ground. A transform spreads each
//! over all its coefficients.

use crate::dsp::Cpu;
use crate::encoder::quant::Difference;

/// In bits, the least error of a spike.
const LEAST_ERROR: f32 = 15.0;
/// Its square is so many times the mean square for each doubling of the samples. That of Gaussian noise is about 1.4.
const PEAK_RATIO: f32 = 2.0;

#[inline]
pub(super) fn is_spiky(cpu: Cpu, residual: &Difference, (width, height): (usize, usize), lambda: f32) -> bool {
    let count = width * height;
    let least = (LEAST_ERROR * lambda).max(PEAK_RATIO * count.ilog2() as f32 * residual.energy / count as f32);
    residual.energy > least && {
        let peak = cpu.vectorise(
            #[inline(always)]
            || residual.samples.cells[..count].iter().fold(0, |peak, sample| sample.unsigned_abs().max(peak)),
        );
        f32::from(peak) * f32::from(peak) > least
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_spike_counts_and_noise_or_a_faint_one_does_not() {
        let judge = |noise: i16, spike: i16| {
            let mut rng = fastrand::Rng::with_seed(1);
            let mut residual = Difference::default();
            residual.samples.cells[..256].fill_with(|| rng.i16(-noise..=noise));
            residual.samples.cells[100] += spike;
            residual.energy = residual.samples.cells[..256].iter().map(|&sample| f32::from(sample).powi(2)).sum();
            is_spiky(Cpu::get(), &residual, (16, 16), 50.0)
        };
        assert_eq!([judge(3, -80), judge(80, 0), judge(0, 20)], [true, false, false]);
    }
}
