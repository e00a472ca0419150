//! The adaptive loop filter's classification and filters (H.266 8.8.5.2 to 8.8.5.7).
//!
//! Every input has a border of [`ALF_BORDER`] samples around the block. Widths are multiples of four.

use bytemuck::{Pod, Zeroable};

use super::cpu::kernels;
use crate::Format;
use crate::picture::{Sample, View, ViewMut};

kernels! {
    /// Gives each 4x4 block four times its class plus its transposition.
    fn classify(classes: ViewMut<'_, u8>, input: View<'_, Sample>, limits: LineLimits, bit_depth: u8)
        = classify, simd::alf_classes::classify, avx512::alf::classify;
    fn filter_luma(
        output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        classes: View<'_, u8>,
        filters: &LumaFilters,
        limits: LineLimits,
        bit_depth: u8,
    ) = filter_luma, simd::alf::filter_luma, avx512::alf::filter_luma;
    /// The height is even. Without `clips`, no tap may have a clipping value that matters.
    fn filter_chroma(
        output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        taps: &AlfTaps,
        clips: bool,
        limits: LineLimits,
        bit_depth: u8,
    ) = filter_chroma, simd::alf::filter_chroma, avx512::alf::filter_chroma;
    /// Adds the correction from `luma` to `chroma`. `limits` are those of luma.
    fn filter_cross_component(
        chroma: ViewMut<'_, Sample>,
        luma: View<'_, Sample>,
        coefficients: &[i16; 7],
        limits: LineLimits,
        format: Format,
    ) = filter_cross_component, simd::alf::filter_cross_component;
}

pub const ALF_BORDER: usize = 4;

/// Columns and rows from the centre to one sample of each tap. Its other sample is opposite.
pub const LUMA_TAPS: [(isize, usize); 12] =
    [(0, 3), (1, 2), (0, 2), (-1, 2), (2, 1), (1, 1), (0, 1), (-1, 1), (-2, 1), (3, 0), (2, 0), (1, 0)];
pub const CHROMA_TAPS: [(isize, usize); 6] = [(0, 2), (1, 1), (0, 1), (-1, 1), (2, 0), (1, 0)];
/// These taps have one sample each.
pub const CROSS_COMPONENT_TAPS: [(isize, isize); 7] = [(0, -1), (-1, 0), (1, 0), (-1, 1), (0, 1), (1, 1), (0, 2)];

/// Whether the top or the bottom of a block lies on the line that ALF does not cross near the foot of a CTU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LineLimits {
    pub above: bool,
    pub below: bool,
}

impl LineLimits {
    /// How many rows up and down the taps of row `y` go.
    #[inline(always)]
    pub fn reach(self, y: usize, height: usize) -> usize {
        (if self.above { y } else { 3 }).min(if self.below { height - 1 - y } else { 3 }).min(3)
    }
}

/// One filter, of 6 or 12 taps.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct AlfTaps {
    pub(super) coefficients: [i16; 12],
    /// The centre's weight if nothing is clipped, and that of the rounding term.
    centre: [i16; 2],
    /// The weighted sum if every difference were its clipping value.
    ceiling: i32,
    pub(super) clips: [i16; 16],
}

impl AlfTaps {
    /// From each tap's coefficient and clipping value.
    #[inline]
    pub fn new(taps: impl Iterator<Item = (i16, i16)>) -> Self {
        let mut filter = Self { centre: [0, 1], ..Self::default() };
        for (tap, (coefficient, clip)) in taps.enumerate() {
            (filter.coefficients[tap], filter.clips[tap]) = (coefficient, clip);
            filter.centre[0] -= 2 * coefficient;
            filter.ceiling += 2 * i32::from(coefficient) * i32::from(clip);
        }
        filter
    }
}

pub struct LumaFilters {
    /// By what [`super::Cpu::classify`] gives; more than needed, so that a mask stands in for a bounds check.
    pub taps: [AlfTaps; 128],
    /// Whether any clipping value matters.
    pub clips: bool,
}

/// `length` samples of a bordered input, from a column and row of the block on.
#[inline(always)]
fn run(input: View<'_, Sample>, x: isize, y: isize, length: usize) -> &[Sample] {
    &input.row(ALF_BORDER.wrapping_add_signed(y))[ALF_BORDER.wrapping_add_signed(x)..][..length]
}

/// From the sums of the vertical, horizontal, falling and rising gradients.
fn class_of([vertical, horizontal, falling, rising]: [u32; 4], weight: u32, bit_depth: u8) -> u8 {
    let activity = ((vertical + horizontal) * weight) >> (bit_depth - 1);
    let mut class = [1, 2, 7, 15].iter().filter(|&&step| activity >= step).count() as u8;
    let ordered = |a: u32, b: u32| (u64::from(a.max(b)), u64::from(a.min(b)));
    let (straight, diagonal) = (ordered(vertical, horizontal), ordered(falling, rising));
    let ((high, low), first) =
        if diagonal.0 * straight.1 > straight.0 * diagonal.1 { (diagonal, 5) } else { (straight, 15) };
    if high > 2 * low {
        class += first + 5 * u8::from(2 * high > 9 * low);
    }
    4 * class + u8::from(vertical <= horizontal) + 2 * u8::from(falling <= rising)
}

fn classify(mut classes: ViewMut<'_, u8>, input: View<'_, Sample>, limits: LineLimits, bit_depth: u8) {
    let (columns, height) = (classes.width(), 4 * classes.height() as isize);
    let (top, bottom) = (if limits.above { 0 } else { -3 }, if limits.below { height - 1 } else { height + 2 });
    // The gradients of 4x4 squares that lie two samples up and to the left of the blocks; a block sums four.
    let mut squares = [[[0u32; 4]; 33]; 2];
    for row in 0..=classes.height() {
        let first = 4 * row as isize - 2;
        squares = [squares[1], [[0; 4]; 33]];
        for y in first.max(top)..=(first + 3).min(bottom) {
            let [up, middle, down] =
                [(y - 1).max(top), y, (y + 1).min(bottom)].map(|y| run(input, -3, y, 4 * columns + 6));
            for x in (1 + (y & 1) as usize..4 * columns + 5).step_by(2) {
                let pairs =
                    [up[x] + down[x], middle[x - 1] + middle[x + 1], up[x - 1] + down[x + 1], up[x + 1] + down[x - 1]];
                for (sum, pair) in squares[1][(x - 1) / 4].iter_mut().zip(pairs) {
                    *sum += u32::from(pair.abs_diff(2 * middle[x]));
                }
            }
        }
        if row > 0 {
            let at_limit = limits.above && row == 1 || limits.below && row == classes.height();
            for (x, class) in classes.row_mut(row - 1).iter_mut().enumerate() {
                let sums = std::array::from_fn(|i| squares.iter().map(|row| row[x][i] + row[x + 1][i]).sum());
                *class = class_of(sums, 2 + u32::from(at_limit), bit_depth);
            }
        }
    }
}

/// Filters four samples of a row.
#[inline(always)]
fn filter_four(
    output: &mut [Sample; 4],
    input: View<'_, Sample>,
    (x, y, reach): (isize, isize, usize),
    shape: &[(isize, usize)],
    taps: &AlfTaps,
    bit_depth: u8,
) {
    let (centre, mut sums) = (run(input, x, y, 4), [0; 4]);
    for (tap, &(dx, dy)) in shape.iter().enumerate() {
        let (dy, clip) = (dy.min(reach) as isize, taps.clips[tap]);
        let (after, before) = (run(input, x + dx, y + dy, 4), run(input, x - dx, y - dy, 4));
        for i in 0..4 {
            let difference = |sample: Sample| (sample.wrapping_sub(centre[i]) as i16).max(-clip).min(clip);
            sums[i] += i32::from(taps.coefficients[tap]) * i32::from(difference(after[i]) + difference(before[i]));
        }
    }
    // A row that has no vertical taps is filtered more weakly.
    let shift = if reach == 0 { 10 } else { 7 };
    for i in 0..4 {
        output[i] =
            (i32::from(centre[i]) + ((sums[i] + (1 << (shift - 1))) >> shift)).clamp(0, (1 << bit_depth) - 1) as Sample;
    }
}

fn filter_luma(
    mut output: ViewMut<'_, Sample>,
    input: View<'_, Sample>,
    classes: View<'_, u8>,
    filters: &LumaFilters,
    limits: LineLimits,
    bit_depth: u8,
) {
    let height = output.height();
    for (y, row) in output.rows_mut().enumerate() {
        for (x, (four, &class)) in row.as_chunks_mut().0.iter_mut().zip(classes.row(y / 4)).enumerate() {
            let at = (4 * x as isize, y as isize, limits.reach(y, height));
            filter_four(four, input, at, &LUMA_TAPS, &filters.taps[usize::from(class) % 128], bit_depth);
        }
    }
}

fn filter_chroma(
    mut output: ViewMut<'_, Sample>,
    input: View<'_, Sample>,
    taps: &AlfTaps,
    _clips: bool,
    limits: LineLimits,
    bit_depth: u8,
) {
    let height = output.height();
    for (y, row) in output.rows_mut().enumerate() {
        for (x, four) in row.as_chunks_mut().0.iter_mut().enumerate() {
            filter_four(
                four,
                input,
                (4 * x as isize, y as isize, limits.reach(y, height)),
                &CHROMA_TAPS,
                taps,
                bit_depth,
            );
        }
    }
}

fn filter_cross_component(
    mut chroma: ViewMut<'_, Sample>,
    luma: View<'_, Sample>,
    coefficients: &[i16; 7],
    limits: LineLimits,
    format: Format,
) {
    let ((shift_x, shift_y), half) = (format.chroma.shift(1), 1 << (format.bit_depth - 1));
    let (width, height) = (chroma.width() << shift_x, chroma.height() << shift_y);
    for (y, row) in chroma.rows_mut().enumerate() {
        let (reach, y) = (limits.reach(y << shift_y, height) as isize, (y << shift_y) as isize);
        let (centre, taps) = (
            run(luma, 0, y, width),
            CROSS_COMPONENT_TAPS.map(|(dx, dy)| run(luma, dx, y + dy.clamp(-reach, reach), width)),
        );
        for (x, sample) in row.iter_mut().enumerate() {
            let difference = |tap: usize| i32::from(taps[tap][x << shift_x]) - i32::from(centre[x << shift_x]);
            let sum: i32 = (0..7).map(|tap| i32::from(coefficients[tap]) * difference(tap)).sum();
            *sample = (i32::from(*sample) + ((sum + 64) >> 7).clamp(-half, half - 1)).clamp(0, 2 * half - 1) as Sample;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::harness::{Case, check, contents};
    use super::*;
    use crate::ChromaFormat;
    use crate::picture::{Area, Grid};

    fn block(case: &mut Case) -> (Area, Grid<Sample>, LineLimits, u8) {
        let (width, height, depth) = (case.pick(&[8, 16, 24, 40, 128]), case.pick(&[4, 12]), case.pick(&[8, 10, 12]));
        let (above, below) = case.pick(&[(false, false), (true, false), (false, true)]);
        let input = case.samples(width + 8, height + 8, depth);
        (Area::new(0, 0, width as i32, height as i32), input, LineLimits { above, below }, depth)
    }

    fn taps(case: &mut Case, count: usize, clips: bool, depth: u8) -> AlfTaps {
        let (range, shifts) = (case.pick(&[8, 128]), &[0, 3, 5, 7][..if clips { 4 } else { 1 }]);
        AlfTaps::new((0..count).map(|_| (case.rng.i16(-range..range), 1 << (depth - case.pick(shifts)))))
    }

    #[test]
    fn classes_agree() {
        check("alf classes", 200, |case| {
            let (area, mut input, limits, depth) = block(case);
            // Stripes of any direction and contrast reach every class.
            let (slope, fade) = ((case.rng.i32(0..3), case.rng.i32(-2..3)), case.rng.u8(..10));
            for (x, y) in (0..area.height + 8).flat_map(|y| (0..area.width + 8).map(move |x| (x, y))) {
                let stripe = (((x * slope.0 + y * slope.1) & 3) << (depth - 3)) as Sample;
                input.set(x, y, ((input.get(x, y) >> fade) + (stripe >> (fade / 2))).min((1 << depth) - 1));
            }
            let mut classes = Grid::new(32, 3);
            case.run(|cpu| cpu.classify(classes.view_mut(area.in_cells()), input.view(input.area()), limits, depth));
            contents(&classes)
        });
    }

    #[test]
    fn luma_twins_agree() {
        check("alf luma", 50, |case| {
            let ((area, input, limits, depth), clips) = (block(case), case.rng.bool());
            let filters = LumaFilters { taps: std::array::from_fn(|_| taps(case, 12, clips, depth)), clips };
            let (classes, mut output) = (case.grid(32, 3, |rng| rng.u8(..100)), Grid::new(128, 12));
            let (input, classes) = (input.view(input.area()), classes.view(area.in_cells()));
            case.run(|cpu| cpu.filter_luma(output.view_mut(area), input, classes, &filters, limits, depth));
            contents(&output)
        });
    }

    #[test]
    fn chroma_twins_agree() {
        check("alf chroma", 60, |case| {
            let ((area, input, limits, bit_depth), clips) = (block(case), case.rng.bool());
            let chroma = case.pick(&[ChromaFormat::Yuv420, ChromaFormat::Yuv422, ChromaFormat::Yuv444]);
            let (taps, mut output, area) =
                (taps(case, 6, clips, bit_depth), Grid::new(128, 12), area.in_plane(chroma, 1));
            let coefficients = [(); 7].map(|()| case.pick(&[0, 1, -2, 4, -8, 64, -64]));
            let (luma, format) = (input.view(input.area()), Format { chroma, bit_depth, ..Format::default() });
            let input = luma.sub(0, 0, area.width as usize + 8, area.height as usize + 8);
            case.run(|cpu| {
                cpu.filter_chroma(output.view_mut(area), input, &taps, clips, limits, bit_depth);
                cpu.filter_cross_component(output.view_mut(area), luma, &coefficients, limits, format);
            });
            contents(&output)
        });
    }
}
