//! Cross-component prediction: luma at the resolution of chroma, and a linear function of it.

use super::cpu::kernels;
#[cfg(target_arch = "x86_64")]
use super::x86;
use crate::picture::{Sample, View, ViewMut};

/// Where the rows of half-width chroma lie among those of luma.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Siting {
    /// 4:2:2.
    EveryRow,
    /// 4:2:0, between two rows.
    Between,
    /// 4:2:0, on the even rows.
    Collocated,
}

/// Chroma is `(luma * slope >> shift) + offset`.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    pub slope: i32,
    pub shift: u32,
    pub offset: i32,
}

kernels! {
    /// The first row of `above` and the first column of `left` stand for the samples just outside `luma`.
    fn reduce_luma(target: ViewMut<Sample>, luma: View<Sample>, above: View<Sample>, left: View<Sample>, siting: Siting)
        = reduce_luma, avx2 reduce_luma;
    fn predict_from_luma(targets: [ViewMut<Sample>; 2], luma: View<Sample>, lines: [Line; 2], bit_depth: u8)
        = predict_from_luma, avx2 predict_from_luma;
}

pub(super) fn reduce_luma(
    mut target: ViewMut<Sample>,
    luma: View<Sample>,
    above: View<Sample>,
    left: View<Sample>,
    siting: Siting,
) {
    let across = |x: usize, y: usize| {
        let row = luma.row(y);
        (if x > 0 { row[x - 1] } else { left.row(y)[0] }) + 2 * row[x] + row[x + 1]
    };
    for (y, row) in target.rows_mut().enumerate() {
        for (x, sample) in (0..).step_by(2).zip(row) {
            let sum = match siting {
                Siting::EveryRow => 2 * across(x, y),
                Siting::Between => across(x, 2 * y) + across(x, 2 * y + 1),
                Siting::Collocated => {
                    let upper = if y > 0 { luma.row(2 * y - 1) } else { above.row(0) };
                    upper[x] + across(x, 2 * y) + 2 * luma.row(2 * y)[x] + luma.row(2 * y + 1)[x]
                }
            };
            *sample = (sum + 4) >> 3;
        }
    }
}

pub(super) fn predict_from_luma(targets: [ViewMut<Sample>; 2], luma: View<Sample>, lines: [Line; 2], bit_depth: u8) {
    for (mut target, Line { slope, shift, offset }) in targets.into_iter().zip(lines) {
        for (row, luma) in target.rows_mut().zip(luma.rows()) {
            for (sample, &luma) in row.iter_mut().zip(luma) {
                *sample = (((i32::from(luma) * slope) >> shift) + offset).clamp(0, (1 << bit_depth) - 1) as Sample;
            }
        }
    }
}
