//! Planar, DC and angular prediction: which samples, filter and blend a mode uses (H.266 8.4.5.2.11 to 8.4.5.2.15).

use super::mode::{DC, PLANAR, wide_angle};
use super::{ReferenceSamples, reference_samples::IntraBlock};
use crate::block::Direction;
use crate::dsp::intra::{Angle, Flat, Interpolation};
use crate::picture::{Sample, ViewMut};

/// `intraPredAngle` by the number of modes from the horizontal or the vertical one.
const SLOPES: [i32; 31] = [
    0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 23, 26, 29, 32, 35, 39, 45, 51, 57, 64, 73, 86, 102, 128, 171, 256,
    341, 512,
];

/// `invAngle`, likewise.
const INVERSES: [i32; 31] = {
    let mut inverses = [0; 31];
    let mut steps = 1;
    while steps < 31 {
        inverses[steps] = (512 * 32 + SLOPES[steps] / 2) / SLOPES[steps];
        steps += 1;
    }
    inverses
};

impl IntraBlock {
    /// Whether `mode` starts from the row above, and how many modes it lies from the perpendicular to its side.
    #[inline]
    fn bearing(&self, mode: u8) -> (bool, i32) {
        match wide_angle(mode, self.unit.0, self.unit.1) {
            mode @ 34.. => (true, mode - 50),
            mode @ 2.. => (false, 18 - mode),
            mode => (false, 16 - mode),
        }
    }

    /// How much of the left column `mode` can reach.
    #[inline]
    pub(super) fn rows_for(&self, mode: u8) -> usize {
        if mode > DC && self.bearing(mode).1 > 0 { self.reach().1 } else { self.height + 2 }
    }
}

impl ReferenceSamples {
    /// Predicts the block by planar, DC or an angle; `mode` is at most 66.
    pub fn predict(&mut self, mode: u8, target: ViewMut<Sample>) {
        let cpu = self.cpu;
        let shape = self.shape;
        let bit_depth = self.bit_depth;
        if target.size() != (shape.width, shape.height) {
            return Self::predict_cropped(shape, target, &mut |whole| self.predict(mode, whole));
        }
        let (vertical, steps) = shape.bearing(mode);
        let flat = match mode {
            PLANAR => Flat::Planar,
            DC => Flat::Mean,
            _ if steps != 0 => return self.predict_angle(vertical, steps, target),
            _ if vertical => Flat::Vertical,
            _ => Flat::Horizontal,
        };
        let sides = self.sides(mode == PLANAR && shape.smooths());
        cpu.predict_flat(target, sides, flat, shape.line, shape.blends(), bit_depth);
    }

    #[inline]
    fn predict_angle(&mut self, vertical: bool, steps: i32, target: ViewMut<Sample>) {
        /// `intraHorVerDistThres` by `nTbS`.
        const SHARP_STEPS: [usize; 7] = [24, 24, 24, 14, 2, 0, 0];
        let cpu = self.cpu;
        let shape = self.shape;
        let bit_depth = self.bit_depth;
        let distance = (steps.unsigned_abs() as usize).min(SLOPES.len() - 1);
        let slope = SLOPES[distance];
        let inverse = INVERSES[distance];
        let whole = slope % 32 == 0;
        let size = (shape.width * shape.height).trailing_zeros() as usize / 2;
        let interpolation = if shape.plane > 0 {
            Interpolation::Linear
        } else if !whole && shape.smooths() && distance > SHARP_STEPS[size] {
            Interpolation::Gaussian
        } else {
            Interpolation::Cubic
        };
        let depth = if vertical { shape.height } else { shape.width };
        let scale = depth.trailing_zeros() as i32 + 8 - (3 * inverse - 2).ilog2() as i32;
        let angle = Angle {
            vertical,
            slope: slope * steps.signum(),
            inverse,
            line: shape.line,
            interpolation,
            blend_scale: (steps > 0 && scale >= 0 && shape.blends()).then_some(scale.min(2) as u32),
            bit_depth,
        };
        cpu.predict_angle(target, self.sides(whole && shape.smooths()), &angle);
    }

    /// Repeats the adjacent samples across the block, as BDPCM does.
    pub fn predict_bdpcm(&self, direction: Direction, target: ViewMut<Sample>) {
        let flat = if direction == Direction::Vertical { Flat::Vertical } else { Flat::Horizontal };
        self.cpu.predict_flat(target, &self.plain, flat, 0, false, self.bit_depth);
    }
}
