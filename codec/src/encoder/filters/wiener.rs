//! The design of one filter by least squares. Errors are scaled to bits, so that a gain compares with a cost.
//!
//! The normal equations give the ideal coefficients. Those are rounded to values that the APS can send, and then moved
//! by single steps while the error falls by more than the bits rise.

use std::ops::AddAssign;

use crate::dsp::{CLIPPED_TERMS, Cpu, Term};
use crate::syntax::wide_alf::{RINGS, codeword_bits, rank};

/// The factor on the diagonal of the normal equations, and what is added to each pivot.
const RIDGE: f32 = 1.00002;
const PIVOT_DAMPING: f32 = 100.0;

/// The squared error a sample that rounding takes from a large gain. Theory says 1/12, but many samples need no change.
const ROUNDING_LOSS: f32 = 0.06;

/// The coefficients of any kind of filter, in 128ths; unused ones are zero.
pub type Coefficients = [i16; 20];

pub fn widen<const TAPS: usize>(filter: &[i16; TAPS]) -> Coefficients {
    std::array::from_fn(|tap| filter.get(tap).copied().unwrap_or(0))
}

pub fn narrow<const TAPS: usize>(filter: &Coefficients) -> [i16; TAPS] {
    std::array::from_fn(|tap| filter[tap])
}

/// Sums of the products of every two terms, in the order of `Cpu::sum_products`. The last term is the error.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Covariance<const SIZE: usize>(pub [f32; SIZE]);

/// The sizes for each kind of filter, in whole vectors.
pub const LUMA: usize = 96;
pub const WIDE: usize = 232;
/// Each luma tap at each clipping index.
pub const CLIPPED: usize = 1232;
pub const CHROMA: usize = 32;
pub const CROSS: usize = 40;

impl<const SIZE: usize> Default for Covariance<SIZE> {
    fn default() -> Self {
        Self([0.0; SIZE])
    }
}

impl<const SIZE: usize> AddAssign<&Self> for Covariance<SIZE> {
    #[inline]
    fn add_assign(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, moment)| *sum += moment);
    }
}

impl<const SIZE: usize> Covariance<SIZE> {
    pub const TAPS: usize = match SIZE {
        LUMA => 12,
        WIDE => 20,
        CLIPPED => CLIPPED_TERMS - 1,
        CHROMA => 6,
        _ => 7,
    };

    fn pairs() -> impl Iterator<Item = (usize, usize)> {
        (0..=Self::TAPS).flat_map(|first| (first..=Self::TAPS).map(move |second| (first, second)))
    }

    /// The error without a filter.
    #[inline]
    pub fn error(&self) -> f32 {
        self.0[(Self::TAPS + 1) * (Self::TAPS + 2) / 2 - 1]
    }

    /// The place of the weighted number of samples, which lies beyond the products.
    const SAMPLES: usize = SIZE - 1;

    /// Adds the products of groups of terms, each with the error last.
    #[inline]
    pub fn add_terms(&mut self, cpu: Cpu, terms: &[Term], weight: f32) {
        cpu.sum_products(&mut self.0, terms, Self::TAPS + 1, weight);
        self.0[Self::SAMPLES] += weight * (16 * terms.len() / (Self::TAPS + 1)) as f32;
    }

    /// What is left of [`Self::gain`] once the output is rounded to whole values, which undoes slight corrections.
    #[inline(always)]
    pub fn rounded_gain(&self, weights: &Self) -> f32 {
        let gain = self.gain(weights);
        if gain > 0.0 { gain * gain / (gain + ROUNDING_LOSS * self.0[Self::SAMPLES]) } else { gain }
    }

    /// What each moment adds to the error that a filter removes.
    pub fn weights(filter: &Coefficients) -> Self {
        Self::weights_of_terms(filter.iter().copied().enumerate())
    }

    /// The same for coefficients that each name their term.
    pub fn weights_of_terms(coefficients: impl Iterator<Item = (usize, i16)>) -> Self {
        let mut weights = Self::default();
        let (mut factors, mut start) = ([0.0; CLIPPED_TERMS], 0);
        coefficients.for_each(|(term, coefficient)| factors[term] = f32::from(coefficient) / 128.0);
        factors[Self::TAPS] = -1.0;
        for first in 0..Self::TAPS {
            let row = &mut weights.0[start..=start + Self::TAPS - first];
            row.iter_mut().zip(&factors[first..]).for_each(|(weight, second)| *weight = -2.0 * factors[first] * second);
            row[0] /= 2.0;
            start += row.len();
        }
        weights
    }

    /// The error that the filter with these [`Self::weights`] removes.
    #[inline(always)]
    pub fn gain(&self, weights: &Self) -> f32 {
        let mut sums = [0.0; 8];
        for (moments, weights) in self.0.as_chunks::<8>().0.iter().zip(weights.0.as_chunks::<8>().0) {
            (0..8).for_each(|lane| sums[lane] += moments[lane] * weights[lane]);
        }
        ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
    }

    /// The moments of a smaller filter, whose taps are some of these terms.
    pub fn select<const FEWER: usize>(&self, term_of: impl Fn(usize) -> usize) -> Covariance<FEWER> {
        let term = |tap: usize| if tap < Covariance::<FEWER>::TAPS { term_of(tap) } else { Self::TAPS };
        let mut selected = Covariance::default();
        for (moment, (first, second)) in selected.0.iter_mut().zip(Covariance::<FEWER>::pairs()) {
            let (first, second) = (term(first).min(term(second)), term(first).max(term(second)));
            *moment = self.0[first * (2 * Self::TAPS + 1 - first) / 2 + second];
        }
        selected.0[FEWER - 1] = self.0[Self::SAMPLES];
        selected
    }

    /// The normal equations, with the taps in the order of `kind`.
    pub fn equations<const WIDTH: usize>(&self, kind: &FilterKind) -> Equations<WIDTH> {
        let mut place = [WIDTH - 1; WIDTH];
        kind.order.iter().enumerate().for_each(|(index, &tap)| place[tap] = index);
        let mut rows = [[0.0; WIDTH]; WIDTH];
        for (moment, (first, second)) in self.0.into_iter().zip(Self::pairs()) {
            (rows[place[first]][place[second]], rows[place[second]][place[first]]) = (moment, moment);
        }
        // Single precision cannot tell apart taps that repeat each other more closely than this.
        (0..Self::TAPS).for_each(|tap| rows[tap][tap] *= RIDGE);
        Equations { rows, taps: Self::TAPS }
    }
}

/// Which coefficients a filter may have, and what they cost.
#[derive(Clone, Copy)]
pub struct FilterKind {
    /// The taps, from the centre outwards.
    pub order: &'static [usize],
    /// The most one bits in a magnitude: for the two taps next to the centre, and for the others.
    pub ones: [u32; 2],
    pub code: CoefficientCode,
}

/// How an APS sends coefficients.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CoefficientCode {
    Plain,
    CrossComponent,
    Wide,
}

impl FilterKind {
    pub const LUMA_ORDER: &[usize] = &[6, 11, 5, 7, 2, 10, 1, 3, 4, 8, 0, 9];
    pub const WIDE_ORDER: &[usize] = &[6, 11, 5, 7, 2, 10, 1, 3, 4, 8, 0, 9, 15, 16, 13, 14, 17, 18, 12, 19];
    pub const CHROMA_ORDER: &[usize] = &[2, 5, 1, 3, 0, 4];
    pub const CROSS: Self = Self { order: &[4, 1, 2, 0, 3, 5, 6], ones: [1, 1], code: CoefficientCode::CrossComponent };

    /// The next allowed value of the tap at `index` in the order, upwards or downwards. The largest stays.
    fn next(&self, index: usize, value: i32, step: i32) -> i32 {
        let largest = if self.code == CoefficientCode::CrossComponent { 64 } else { 127 };
        let ones = self.ones[usize::from(index >= 2)];
        let mut next = value + step;
        while ones < 7 && next.abs() <= largest && next.abs().count_ones() > ones {
            next += step;
        }
        if next.abs() <= largest { next } else { value }
    }

    fn nearest(&self, index: usize, ideal: f32) -> i32 {
        let inner = (ideal as i32).clamp(-64, 64);
        let step = if ideal < 0.0 { -1 } else { 1 };
        let distance = |value: i32| (value as f32 - ideal).abs();
        let (lower, upper) = (self.next(index, inner + step, -step), self.next(index, inner, step));
        if distance(upper) < distance(lower) { upper } else { lower }
    }

    /// For the wide filter, that is with the usual order of each ring's code and without prediction.
    #[inline]
    fn bits(&self, index: usize, value: i32) -> f32 {
        (match self.code {
            CoefficientCode::Plain => u32::from(value != 0) + 2 * (value.unsigned_abs() + 1).ilog2() + 1,
            CoefficientCode::CrossComponent => u32::from(value != 0) + 3,
            CoefficientCode::Wide => {
                let ring = RINGS[self.order[index]];
                codeword_bits(rank(ring, value as i16), [3, 2, 1, 0][ring])
            }
        }) as f32
    }
}

/// A pivot, made safe to divide by. That also keeps a coefficient small where it would gain next to nothing.
#[inline(always)]
fn damped(pivot: f32) -> f32 {
    pivot.max(0.0) + PIVOT_DAMPING
}

/// A symmetric matrix of moments. `WIDTH` is the next multiple of 8 above the taps.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub struct Equations<const WIDTH: usize> {
    rows: [[f32; WIDTH]; WIDTH],
    taps: usize,
}

#[derive(Clone, Copy, Default)]
pub struct Design {
    pub coefficients: Coefficients,
    pub gain: f32,
    pub bits: f32,
}

impl<const WIDTH: usize> Equations<WIDTH> {
    /// The row and column of the error.
    const ERROR: usize = WIDTH - 1;

    #[inline(always)]
    pub fn plus(mut self, other: &Self) -> Self {
        self.rows.as_flattened_mut().iter_mut().zip(other.rows.as_flattened()).for_each(|(sum, moment)| *sum += moment);
        self
    }

    /// These equations, or their sum with `other`, after Gaussian elimination, and the gain of the ideal filter.
    pub fn triangle(&self, cpu: Cpu, other: Option<&Self>) -> (Self, f32) {
        cpu.vectorise(
            #[inline(always)]
            || {
                let mut result = if let Some(other) = other { self.plus(other) } else { *self };
                let mut gain = 0.0;
                let rows = &mut result.rows;
                let taps = self.taps.min(Self::ERROR);
                for tap in 0..taps {
                    let pivot = rows[tap];
                    let scale = damped(pivot[tap]).recip();
                    gain += scale * pivot[Self::ERROR] * pivot[Self::ERROR];
                    for row in tap + 1..taps {
                        let factor = scale * pivot[row];
                        for column in 0..WIDTH {
                            rows[row][column] -= factor * pivot[column];
                        }
                    }
                }
                (result, gain)
            },
        )
    }

    /// Solves the equations; rounds the outermost tap to an allowed value; solves again for the rest with that tap
    /// fixed, and so on inwards. So the free taps at the centre make up for the rounding of the restricted ones.
    pub fn design(&self, cpu: Cpu, kind: &FilterKind) -> Design {
        let triangle = self.triangle(cpu, None).0;
        let mut values = [0; 20];
        for (tap, row) in triangle.rows[..self.taps].iter().enumerate().rev() {
            let fixed: f32 = (tap + 1..self.taps).map(|later| row[later] * values[later] as f32).sum();
            values[tap] = kind.nearest(tap, (128.0 * row[Self::ERROR] - fixed) / damped(row[tap]));
        }
        let slopes = self.refine(kind, &mut values);
        let mut design = Design::default();
        for (index, &tap) in kind.order.iter().enumerate() {
            design.coefficients[tap] = values[index] as i16;
            design.gain += values[index] as f32 / 128.0 * (slopes[index] + self.rows[Self::ERROR][index]);
            design.bits += kind.bits(index, values[index]);
        }
        design
    }

    /// Moves one coefficient at a time while that gains more than it costs. Gives half the gradient of the gain.
    fn refine(&self, kind: &FilterKind, values: &mut [i32; 20]) -> [f32; WIDTH] {
        let mut slopes = self.rows[Self::ERROR];
        let shift = |slopes: &mut [f32; WIDTH], tap: usize, change: i32| {
            (0..WIDTH).for_each(|column| slopes[column] -= self.rows[tap][column] * (change as f32 / 128.0));
        };
        (0..self.taps).for_each(|tap| shift(&mut slopes, tap, values[tap]));
        for _ in 0..6 {
            let before = *values;
            for tap in (0..self.taps).rev() {
                for next in [0, kind.next(tap, values[tap], -1), kind.next(tap, values[tap], 1)] {
                    let change = (next - values[tap]) as f32 / 128.0;
                    let gain = change * (2.0 * slopes[tap] - change * self.rows[tap][tap]);
                    if next != values[tap] && gain > kind.bits(tap, next) - kind.bits(tap, values[tap]) {
                        shift(&mut slopes, tap, next - values[tap]);
                        values[tap] = next;
                    }
                }
            }
            if before == *values {
                break;
            }
        }
        slopes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Noise, and an error that `filter` explains.
    fn moments(filter: [i16; 6]) -> Covariance<CHROMA> {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut moments = Covariance::default();
        let mut terms = [Term::default(); 7 * 32];
        for (group, lane) in (0..32).flat_map(|group| (0..16).map(move |lane| (7 * group, lane))) {
            (0..6).for_each(|tap| terms[group + tap][lane] = rng.i16(-500..500));
            let sum: i32 = (0..6).map(|tap| i32::from(filter[tap]) * i32::from(terms[group + tap][lane])).sum();
            terms[group + 6][lane] = ((sum + 64) >> 7) as i16;
        }
        Cpu::get().sum_products(&mut moments.0, &terms, 7, 1.0);
        moments
    }

    #[test]
    fn the_filter_is_found_or_its_nearest_allowed_one() {
        let moments = moments([7, -13, 23, 3, 0, -45]);
        for (ones, allowed) in [
            ([8, 8], [&[7][..], &[-13], &[23], &[3], &[0], &[-45]]),
            ([8, 2], [&[6, 8], &[-12], &[23], &[3], &[0], &[-45]]),
            ([1, 1], [&[8], &[-16], &[16], &[2, 4], &[0, 1, -1], &[-32]]),
        ] {
            let kind = FilterKind { order: FilterKind::CHROMA_ORDER, ones, code: CoefficientCode::Plain };
            let design = moments.equations::<8>(&kind).design(Cpu::get(), &kind);
            assert!((0..6).all(|tap| allowed[tap].contains(&design.coefficients[tap])), "{:?}", design.coefficients);
            let gain = moments.gain(&Covariance::weights(&design.coefficients));
            assert!((gain / design.gain - 1.0).abs() < 1e-3 && gain > 0.8 * moments.error());
        }
    }
}
