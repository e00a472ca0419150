//! Squared differences that stop growing at a limit. In synthetic pictures a wrong sample costs about the same to
//! repair however wrong it is.

use super::cpu::kernels;
use crate::picture::{Sample, View};

/// A value for each 4x4 cell of up to 64x64 samples, by row.
pub type CellSums = [[u32; 16]; 16];

kernels! {
    /// The sum of the squares of the differences, each at most `limit`. Sides are multiples of 4, up to 64.
    fn mismatch(a: View<Sample>, b: View<Sample>, limit: u8) -> u32 = mismatch, simd::mismatch::mismatch;
    /// The same for each cell. Cells outside the blocks are zero.
    fn cell_mismatches(a: View<Sample>, b: View<Sample>, limit: u8) -> CellSums
        = cell_mismatches, simd::mismatch::cell_mismatches;
}

#[inline(always)]
fn sum(a: &[Sample], b: &[Sample], limit: u8) -> u32 {
    a.iter().zip(b).map(|(a, b)| u32::from(a.abs_diff(*b).min(limit.into())).pow(2)).sum()
}

fn mismatch(a: View<Sample>, b: View<Sample>, limit: u8) -> u32 {
    a.rows().zip(b.rows()).map(|(a, b)| sum(a, b, limit)).sum()
}

fn cell_mismatches(a: View<Sample>, b: View<Sample>, limit: u8) -> CellSums {
    let mut sums = CellSums::default();
    for (y, (a, b)) in a.rows().zip(b.rows()).enumerate() {
        for (cell, (a, b)) in sums[y / 4].iter_mut().zip(a.chunks_exact(4).zip(b.chunks_exact(4))) {
            *cell += sum(a, b, limit);
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::super::harness::check;

    #[test]
    fn twins_agree() {
        check("mismatch", 60, |case| {
            let (width, height) = (4 * case.rng.usize(1..=16), 4 * case.rng.usize(1..=16));
            let (a, b, limit) = (case.samples(width, height, 10), case.samples(width, height, 10), case.rng.u8(1..));
            let (a, b) = (a.view(a.area()), b.view(b.area()));
            let (total, cells) = case.run(|cpu| (cpu.mismatch(a, b, limit), cpu.cell_mismatches(a, b, limit)));
            assert_eq!(total, cells.as_flattened().iter().sum());
            cells
        });
    }
}
