//! The 9x9 luma filter of the extended profile. Its input has ALF's border, and its width is a multiple of four.

use super::cpu::kernels;
use super::{ALF_BORDER, LineLimits};
use crate::picture::{Sample, View, ViewMut};

kernels! {
    fn filter_wide(
        output: ViewMut<'_, Sample>,
        input: View<'_, Sample>,
        classes: View<'_, u8>,
        filters: &WideFilters,
        limits: LineLimits,
        bit_depth: u8,
    ) = filter_wide, simd::wide_alf::filter_wide;
}

/// Columns and rows from the centre to one sample of each tap: those of H.266, then the rim.
#[rustfmt::skip]
pub const WIDE_TAPS: [(isize, usize); 20] = [
    (0, 3), (1, 2), (0, 2), (-1, 2), (2, 1), (1, 1), (0, 1), (-1, 1), (-2, 1), (3, 0), (2, 0), (1, 0),
    (0, 4), (1, 3), (-1, 3), (2, 2), (-2, 2), (3, 1), (-3, 1), (4, 0),
];

/// For each transposition of a block, the coefficient that each tap takes.
pub const WIDE_TRANSPOSITIONS: [[usize; 20]; 4] = [
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19],
    [9, 4, 10, 8, 1, 5, 11, 7, 3, 0, 2, 6, 19, 17, 18, 15, 16, 13, 14, 12],
    [0, 3, 2, 1, 8, 7, 6, 5, 4, 9, 10, 11, 12, 14, 13, 16, 15, 18, 17, 19],
    [9, 8, 10, 4, 3, 7, 11, 5, 1, 0, 2, 6, 19, 18, 17, 16, 15, 14, 13, 12],
];

/// By what [`super::Cpu::classify`] gives: the weight of each tap, of the centre and of the rounding term.
pub struct WideFilters(pub(super) [[i16; 24]; 128]);

impl WideFilters {
    pub fn new(of_class: impl Fn(usize) -> [i16; 20]) -> Box<Self> {
        let mut filters = Box::new(Self([[0; 24]; 128]));
        for (index, weights) in filters.0[..100].iter_mut().enumerate() {
            let filter = of_class(index / 4);
            weights[..20].copy_from_slice(&WIDE_TRANSPOSITIONS[index % 4].map(|coefficient| filter[coefficient]));
            (weights[20], weights[21]) = (-2 * filter.iter().sum::<i16>(), 1);
        }
        filters
    }
}

/// How many rows up and down the taps of row `y` go, and the shift. A row without vertical taps is filtered weakly.
#[inline(always)]
pub(super) fn reach_and_shift(limits: LineLimits, y: usize, height: usize) -> (usize, u32) {
    let reach = (if limits.above { y } else { 4 }).min(if limits.below { height - 1 - y } else { 4 }).min(4);
    (reach, if reach == 0 { 10 } else { 7 })
}

fn filter_wide(
    mut output: ViewMut<'_, Sample>,
    input: View<'_, Sample>,
    classes: View<'_, u8>,
    filters: &WideFilters,
    limits: LineLimits,
    bit_depth: u8,
) {
    let height = output.height();
    for (y, row) in output.rows_mut().enumerate() {
        let ((reach, shift), middle) = (reach_and_shift(limits, y, height), ALF_BORDER + y);
        for (block, (samples, &class)) in row.as_chunks_mut::<4>().0.iter_mut().zip(classes.row(y / 4)).enumerate() {
            let four = |dx: isize, row: usize| &input.row(row)[(ALF_BORDER + 4 * block).wrapping_add_signed(dx)..][..4];
            let (centre, mut sums) = (four(0, middle), [1 << (shift - 1); 4]);
            for (&weight, (dx, dy)) in filters.0[usize::from(class) % 128].iter().zip(WIDE_TAPS) {
                let (after, before) = (four(dx, middle + dy.min(reach)), four(-dx, middle - dy.min(reach)));
                for x in 0..4 {
                    sums[x] += i32::from(weight) * (i32::from(after[x] + before[x]) - 2 * i32::from(centre[x]));
                }
            }
            for x in 0..4 {
                samples[x] = (i32::from(centre[x]) + (sums[x] >> shift)).clamp(0, (1 << bit_depth) - 1) as Sample;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::harness::{check, contents};
    use super::*;
    use crate::picture::{Area, Grid};

    #[test]
    fn transpositions_swap_mirror_and_turn_the_taps() {
        for (tap, (x, y)) in WIDE_TAPS.map(|(x, y)| (x, y as isize)).into_iter().enumerate() {
            for (order, (x, y)) in WIDE_TRANSPOSITIONS.iter().zip([(x, y), (y, x), (-x, y), (-y, x)]) {
                let (column, row) = WIDE_TAPS[order[tap]];
                assert!([(x, y), (-x, -y)].contains(&(column, row as isize)), "tap {tap}");
            }
        }
    }

    #[test]
    fn twins_agree() {
        check("wide alf", 30, |case| {
            let (width, height, depth) = (case.pick(&[8, 24, 40, 128]), case.pick(&[4, 12]), case.pick(&[8, 10, 12]));
            let (above, below) = case.pick(&[(false, false), (true, false), (false, true)]);
            let (input, range) = (case.samples(width + 8, height + 8, depth), case.pick(&[4, 128]));
            let of_class = [(); 25].map(|()| [(); 20].map(|()| case.rng.i16(-range..range)));
            let (filters, limits) = (WideFilters::new(|class| of_class[class]), LineLimits { above, below });
            let (classes, mut output) = (case.grid(32, 3, |rng| rng.u8(..100)), Grid::new(128, 12));
            let area = Area::new(0, 0, width as i32, height as i32);
            let (input, classes) = (input.view(input.area()), classes.view(area.in_cells()));
            case.run(|cpu| cpu.filter_wide(output.view_mut(area), input, classes, &filters, limits, depth));
            contents(&output)
        });
    }
}
