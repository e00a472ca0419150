//! Reference samples, and planar, DC and angular prediction from them.

use super::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

/// The reference samples along one side of a block. Index 0 is the corner; negative angles project the other side
/// onto the indices below it. There is room at both ends for whole vectors.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Side([Sample; Side::CORNER + Side::LENGTH + 65]);

impl Side {
    pub const ZERO: Self = Self([0; _]);
    const CORNER: usize = 127;
    /// The indices that hold samples are below this.
    pub(super) const LENGTH: usize = 192;

    #[inline(always)]
    pub fn at(&self, index: i32) -> i32 {
        self.0[Self::CORNER.wrapping_add_signed(index as isize)].into()
    }

    #[inline(always)]
    pub fn set(&mut self, index: i32, value: Sample) {
        self.0[Self::CORNER.wrapping_add_signed(index as isize)] = value;
    }

    #[inline(always)]
    pub fn onwards(&self, index: usize) -> &[Sample] {
        &self.0[Self::CORNER + index..]
    }

    #[inline(always)]
    fn onwards_mut(&mut self, index: usize) -> &mut [Sample] {
        &mut self.0[Self::CORNER + index..]
    }

    pub fn fill(&mut self, start: usize, end: usize, value: Sample) {
        self.onwards_mut(0)[start..end].fill(value);
    }

    /// Index 0; 127 samples before it and 257 from it on are in reach.
    #[inline(always)]
    pub(super) fn corner(&self) -> *const Sample {
        self.0.as_ptr().wrapping_add(Self::CORNER)
    }

    #[inline(always)]
    pub(super) fn corner_mut(&mut self) -> *mut Sample {
        self.0.as_mut_ptr().wrapping_add(Self::CORNER)
    }
}

/// The modes that need no interpolation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flat {
    Planar,
    Mean,
    Horizontal,
    Vertical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interpolation {
    Cubic,
    Gaussian,
    Linear,
}

/// An oblique mode.
#[derive(Clone, Copy, Debug)]
pub struct Angle {
    /// Whether the main side is the row above.
    pub vertical: bool,
    /// `intraPredAngle`: 32nds of a sample along the main side for each step away from it.
    pub slope: i32,
    /// The magnitude of `invAngle`.
    pub inverse: i32,
    pub line: usize,
    pub interpolation: Interpolation,
    /// `nScale` of the position-dependent combination, if there is one.
    pub blend_scale: Option<u32>,
    pub bit_depth: u8,
}

/// Four taps for each [`Interpolation`] and each 32nd of a sample: `fC`, `fG`, and chroma's two taps.
pub(super) const TAPS: [[[i16; 4]; 32]; 3] = {
    #[rustfmt::skip]
    const CUBIC: [[i16; 4]; 17] = [
        [0, 64, 0, 0], [-1, 63, 2, 0], [-2, 62, 4, 0], [-2, 60, 7, -1], [-2, 58, 10, -2], [-3, 57, 12, -2],
        [-4, 56, 14, -2], [-4, 55, 15, -2], [-4, 54, 16, -2], [-5, 53, 18, -2], [-6, 52, 20, -2], [-6, 49, 24, -3],
        [-6, 46, 28, -4], [-5, 44, 29, -4], [-4, 42, 30, -4], [-4, 39, 33, -4], [-4, 36, 36, -4],
    ];
    let mut taps = [[[0; 4]; 32]; 3];
    let mut phase = 0;
    while phase < 32 {
        let [a, b, c, d] = CUBIC[if phase <= 16 { phase } else { 32 - phase }];
        let (half, double) = (phase as i16 / 2, phase as i16 * 2);
        taps[0][phase] = if phase <= 16 { [a, b, c, d] } else { [d, c, b, a] };
        taps[1][phase] = [16 - half, 32 - half, 16 + half, half];
        taps[2][phase] = [0, 64 - double, double, 0];
        phase += 1;
    }
    taps
};

/// The weight, in 64ths, of a reference sample at `distance` in the position-dependent combination.
#[inline(always)]
pub(super) const fn blend_weight(distance: usize, scale: u32) -> i32 {
    let halvings = (2 * distance) >> scale;
    if halvings < 6 { 32 >> halvings } else { 0 }
}

/// `nScale` of the [`Flat`] modes.
#[inline(always)]
pub(super) fn flat_scale(width: usize, height: usize) -> u32 {
    (width * height).trailing_zeros().saturating_sub(2) >> 2
}

kernels! {
    /// Copies a row to `side` from index `start`, and repeats its last sample up to index `end` at least.
    fn load_row(side: &mut Side, start: usize, row: View<Sample>, end: usize)
        = load_row, simd::intra::load_row;
    /// The same for a column.
    fn load_column(side: &mut Side, start: usize, column: View<Sample>, end: usize)
        = load_column, simd::intra::load_column;
    /// The [1 2 1] filter, over sides that end at the indices in `reach`.
    fn smooth_sides(smoothed: &mut [Side; 2], sides: &[Side; 2], reach: (usize, usize))
        = smooth_sides, simd::intra::smooth_sides;
    /// `blend` adds the position-dependent combination.
    fn predict_flat(target: ViewMut<Sample>, sides: &[Side; 2], flat: Flat, line: usize, blend: bool, bit_depth: u8)
        = predict_flat, simd::intra::predict_flat;
    /// May overwrite the main side below its corner.
    fn predict_angle(target: ViewMut<Sample>, sides: &mut [Side; 2], angle: &Angle)
        = predict_angle, simd::intra_angle::predict_angle;
}

fn load_row(side: &mut Side, start: usize, row: View<Sample>, end: usize) {
    let row = row.row(0);
    side.onwards_mut(start)[..row.len()].copy_from_slice(row);
    side.fill(start + row.len(), end, row[row.len() - 1]);
}

fn load_column(side: &mut Side, start: usize, column: View<Sample>, end: usize) {
    side.onwards_mut(start).iter_mut().zip(column.rows()).for_each(|(to, from)| *to = from[0]);
    side.fill(start + column.height(), end, column.row(column.height() - 1)[0]);
}

fn smooth_sides(smoothed: &mut [Side; 2], sides: &[Side; 2], reach: (usize, usize)) {
    let corner = (sides[0].at(1) + 2 * sides[0].at(0) + sides[1].at(1) + 2) >> 2;
    for ((smoothed, side), last) in smoothed.iter_mut().zip(sides).zip([reach.0, reach.1]) {
        smoothed.set(0, corner as Sample);
        for (to, from) in smoothed.onwards_mut(1)[..last - 1].iter_mut().zip(side.onwards(0).windows(3)) {
            *to = (from[0] + 2 * from[1] + from[2] + 2) >> 2;
        }
        smoothed.fill(last, last + 3, side.at(last as i32) as Sample);
    }
}

/// The mean of the longer side of a block, or of both if it is square.
#[inline(always)]
pub(super) fn mean(sides: &[Side; 2], line: usize, width: usize, height: usize) -> i32 {
    let (columns, rows) = (if width >= height { width } else { 0 }, if height >= width { height } else { 0 });
    let sum = |side: &Side, length: usize| side.onwards(1 + line)[..length].iter().map(|&v| i32::from(v)).sum::<i32>();
    (sum(&sides[0], columns) + sum(&sides[1], rows) + (columns + rows) as i32 / 2) >> (columns + rows).trailing_zeros()
}

pub(super) fn predict_flat(
    mut target: ViewMut<Sample>,
    sides: &[Side; 2],
    flat: Flat,
    line: usize,
    blend: bool,
    bit_depth: u8,
) {
    let (width, height) = target.size();
    let (above, left) = (sides[0].onwards(1 + line), sides[1].onwards(1 + line));
    let (corner, top_right, bottom_left) = (sides[0].at(0), i32::from(above[width]), i32::from(left[height]));
    let (scale, shift) = (flat_scale(width, height), (width * height).trailing_zeros());
    let mean = if flat == Flat::Mean { mean(sides, line, width, height) } else { 0 };
    let weight = |distance: usize| if blend { blend_weight(distance, scale) } else { 0 };
    for (y, row) in target.rows_mut().enumerate() {
        let (left, weight_above) = (i32::from(left[y]), weight(y));
        for (x, (sample, &above)) in row.iter_mut().zip(above).enumerate() {
            let (above, weight_left) = (i32::from(above), weight(x));
            let blended =
                |value: i32| value + ((weight_left * (left - value) + weight_above * (above - value) + 32) >> 6);
            let value = match flat {
                Flat::Planar => {
                    let down = (bottom_left - above) * ((y + 1) * width) as i32;
                    let across = (top_right - left) * ((x + 1) * height) as i32;
                    blended((((above + left + 1) << shift) + down + across) >> (shift + 1))
                }
                Flat::Mean => blended(mean),
                Flat::Horizontal => left + ((weight_above * (above - corner) + 32) >> 6),
                Flat::Vertical => above + ((weight_left * (left - corner) + 32) >> 6),
            };
            *sample = value.clamp(0, (1 << bit_depth) - 1) as Sample;
        }
    }
}

/// Extends `main` below its corner with the samples of `other` that a negative slope reaches in `depth` steps.
#[inline(always)]
pub(super) fn project(main: &mut Side, other: &Side, angle: &Angle, depth: usize) {
    let lowest = angle.line as i32 + (((depth + angle.line) as i32 * angle.slope) >> 5);
    for index in lowest..0 {
        main.set(index, other.at(((256 - index * angle.inverse) >> 9).min(depth as i32)) as Sample);
    }
}

pub(super) fn predict_angle(mut target: ViewMut<Sample>, [above, left]: &mut [Side; 2], angle: &Angle) {
    let (width, height) = target.size();
    let (main, other, length, depth) =
        if angle.vertical { (above, left, width, height) } else { (left, above, height, width) };
    project(main, other, angle, depth);
    let mut samples = [0; 64];
    for step in 0..depth {
        let position = (step + 1 + angle.line) as i32 * angle.slope;
        let taps = TAPS[angle.interpolation as usize][position as usize % 32].map(i32::from);
        let first = (Side::CORNER + angle.line).wrapping_add_signed(position as isize >> 5);
        for (sample, window) in samples[..length].iter_mut().zip(main.0[first..].windows(4)) {
            let sum = (0..4).map(|tap| taps[tap] * i32::from(window[tap])).sum::<i32>();
            *sample = ((sum + 32) >> 6).clamp(0, (1 << angle.bit_depth) - 1) as Sample;
        }
        if let Some(scale) = angle.blend_scale {
            for (along, sample) in samples[..length.min(3 << scale)].iter_mut().enumerate() {
                let opposite = other.at(step as i32 + 1 + ((256 + (along as i32 + 1) * angle.inverse) >> 9));
                let value = i32::from(*sample);
                *sample = (value + ((blend_weight(along, scale) * (opposite - value) + 32) >> 6)) as Sample;
            }
        }
        if angle.vertical {
            target.row_mut(step).copy_from_slice(&samples[..length]);
        } else {
            target.rows_mut().zip(samples).for_each(|(row, sample)| row[step] = sample);
        }
    }
}
