//! Weighted sums of two predictions (H.266 8.5.6.6, 8.5.6.7 and 8.5.7.2).

use super::{BIAS, headroom, to_sample};
use crate::dsp::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

/// `(a * weights[0] + b * weights[1] + offset) >> shift`.
#[derive(Clone, Copy, Debug)]
pub struct Mix {
    pub weights: [i16; 2],
    pub offset: i32,
    pub shift: u32,
}

impl Mix {
    /// Weights in units of `1 >> log2_denominator`, and an offset in halves of a sample value.
    #[inline]
    pub fn new(weights: [i16; 2], log2_denominator: u32, half_offset: i32, bit_depth: u8) -> Self {
        let shift = headroom(bit_depth) + log2_denominator;
        let bias = BIAS * (i32::from(weights[0]) + i32::from(weights[1]));
        Self { weights, offset: bias + ((half_offset + 1) << (shift - 1)), shift }
    }
}

/// A linear function of the position in a block.
#[derive(Clone, Copy, Debug)]
pub struct Ramp {
    pub origin: i16,
    pub across: i16,
    pub down: i16,
}

impl Ramp {
    #[inline(always)]
    pub fn at(self, x: i32, y: i32) -> i32 {
        i32::from(self.origin) + i32::from(self.across) * x + i32::from(self.down) * y
    }

    /// The weight of the first part of a geometric partition, in eighths.
    #[inline(always)]
    pub fn weight(self, x: i32, y: i32) -> i32 {
        ((self.at(x, y) + 36) >> 3).clamp(0, 8)
    }
}

kernels! {
    fn mix(parts: [View<i16>; 2], mix: Mix, target: ViewMut<Sample>, bit_depth: u8) = weigh, simd::inter::blend::mix;

    /// Blends the parts of a geometric partition.
    fn mix_along(parts: [View<i16>; 2], ramp: Ramp, target: ViewMut<Sample>, bit_depth: u8)
        = mix_along, simd::inter::blend::mix_along;

    /// Mixes `weight` quarters of `other` into `target`: the intra part of CIIP into the inter part, or the reverse.
    /// The inter part of luma is mapped by LMCS first, and chroma that is two samples wide has no intra part.
    fn blend_intra(target: ViewMut<Sample>, other: View<Sample>, weight: u8) = blend_intra, simd::inter::blend::blend_intra;
}

fn weigh([a, b]: [View<i16>; 2], mix: Mix, mut target: ViewMut<Sample>, bit_depth: u8) {
    let [first, second] = mix.weights.map(i32::from);
    for (row, (a, b)) in target.rows_mut().zip(a.rows().zip(b.rows())) {
        for (sample, (&a, &b)) in row.iter_mut().zip(a.iter().zip(b)) {
            *sample = to_sample((i32::from(a) * first + i32::from(b) * second + mix.offset) >> mix.shift, bit_depth);
        }
    }
}

fn mix_along([a, b]: [View<i16>; 2], ramp: Ramp, mut target: ViewMut<Sample>, bit_depth: u8) {
    let Mix { offset, shift, .. } = Mix::new([4, 4], 3, 0, bit_depth);
    for (y, (row, (a, b))) in target.rows_mut().zip(a.rows().zip(b.rows())).enumerate() {
        for (x, (sample, (&a, &b))) in row.iter_mut().zip(a.iter().zip(b)).enumerate() {
            let weight = ramp.weight(x as i32, y as i32);
            *sample = to_sample((i32::from(a) * weight + i32::from(b) * (8 - weight) + offset) >> shift, bit_depth);
        }
    }
}

fn blend_intra(mut target: ViewMut<Sample>, other: View<Sample>, weight: u8) {
    let weight = Sample::from(weight);
    for (row, other) in target.rows_mut().zip(other.rows()) {
        row.iter_mut().zip(other).for_each(|(a, b)| *a = (*a * (4 - weight) + b * weight + 2) >> 2);
    }
}
