//! Cross-component prediction: luma at the resolution of chroma, and a linear function of it.

use super::cpu::kernels;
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
    /// `luma` starts one column to the left of the block if that column is coded, so that its width is odd.
    /// The first row of `above` stands for the samples above the block.
    fn reduce_luma(target: ViewMut<Sample>, luma: View<Sample>, above: View<Sample>, siting: Siting)
        = reduce_luma, simd::intra_chroma::reduce_luma;
    fn predict_from_luma(target: ViewMut<Sample>, luma: View<Sample>, line: Line, bit_depth: u8)
        = predict_from_luma, simd::intra_chroma::predict_from_luma;
}

pub(super) fn reduce_luma(mut target: ViewMut<Sample>, luma: View<Sample>, above: View<Sample>, siting: Siting) {
    let has_left = luma.width() % 2;
    let across = |x: usize, y: usize| {
        let row = luma.row(y);
        row[x.saturating_sub(1)] + 2 * row[x] + row[x + 1]
    };
    for (y, row) in target.rows_mut().enumerate() {
        for (x, sample) in (has_left..).step_by(2).zip(row) {
            let sum = match siting {
                Siting::EveryRow => 2 * across(x, y),
                Siting::Between => across(x, 2 * y) + across(x, 2 * y + 1),
                Siting::Collocated => {
                    let upper = if y > 0 { luma.row(2 * y - 1)[x] } else { above.row(0)[x - has_left] };
                    upper + across(x, 2 * y) + 2 * luma.row(2 * y)[x] + luma.row(2 * y + 1)[x]
                }
            };
            *sample = (sum + 4) >> 3;
        }
    }
}

pub(super) fn predict_from_luma(mut target: ViewMut<Sample>, luma: View<Sample>, line: Line, bit_depth: u8) {
    for (row, luma) in target.rows_mut().zip(luma.rows()) {
        for (sample, &luma) in row.iter_mut().zip(luma) {
            let value = ((i32::from(luma) * line.slope) >> line.shift) + line.offset;
            *sample = value.clamp(0, (1 << bit_depth) - 1) as Sample;
        }
    }
}
