//! The low-frequency non-separable transform (H.266 8.7.4.1 to 8.7.4.3).
//!
//! Up to 16 coefficients of an intra block stand for the 16 or 48 lowest coefficients of its DCT.

use super::scan::{CoefficientScan, coordinates};
use super::tables::{LFNST_16, LFNST_48};
use super::{CoefficientShape, ResidualSettings};
use crate::block::{CodingUnit, Intra};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lfnst {
    /// Twice the set that the intra mode chooses, plus `lfnst_idx - 1`.
    matrix: u8,
    transposed: bool,
    /// The side of the corner that it covers: 4, or 8 less its last 4x4.
    side: u8,
    inputs: u8,
}

/// The number of coefficients, in scan order, that a block with an LFNST may have.
#[inline]
pub fn inputs(size: (usize, usize)) -> usize {
    if matches!(size, (4, 4) | (8, 8)) { 8 } else { 16 }
}

impl Lfnst {
    /// The transform for a block of a unit whose `lfnst_idx` is not 0, if the block is large enough.
    pub(super) fn new(unit: &CodingUnit, intra: &Intra, shape: CoefficientShape) -> Option<Self> {
        let shorter = shape.width.min(shape.height);
        let mode =
            i32::from(if shape.is_chroma() && intra.chroma_mode < 81 { intra.chroma_mode } else { intra.luma_mode });
        let (width, height) = if !shape.is_chroma() && intra.isp.is_some() { unit.area.size() } else { shape.size() };
        // The wide-angle mapping of 8.4.5.2.7.
        let ratio = width.ilog2().abs_diff(height.ilog2()) as i32;
        let replaced = if ratio > 1 { 6 + 2 * ratio } else { 6 };
        let mode = match mode {
            2.. if width > height && mode < 2 + replaced => mode + 65,
            2.. if height > width && mode > 66 - replaced => mode - 67,
            _ => mode,
        };
        let set = match mode {
            0 | 1 => 0,
            13..=23 | 45..=55 => 2,
            24..=44 => 3,
            _ => 1,
        };
        (shorter >= 4).then_some(Self {
            matrix: 2 * set + u8::from(unit.transform.lfnst_idx > 1),
            transposed: mode > 34,
            side: shorter.min(8),
            inputs: inputs(shape.size()) as u8,
        })
    }

    #[inline]
    pub fn side(self) -> usize {
        self.side.into()
    }

    /// The number of coefficients that are coded.
    #[inline]
    pub fn inputs(self) -> usize {
        self.inputs.into()
    }

    /// The DCT coefficients that one coded coefficient stands for, in the order of [`Self::cells`].
    #[inline(always)]
    pub fn basis(self, step: usize) -> &'static [i8] {
        let matrix = usize::from(self.matrix % 8);
        if self.side == 8 { &LFNST_48[matrix][step % 16] } else { &LFNST_16[matrix][step % 16] }
    }

    /// The column and row of the DCT coefficient at each place in a basis.
    #[inline(always)]
    pub fn cells(self) -> &'static [(u8, u8)] {
        static CELLS: [[(u8, u8); 48]; 4] = [cells(4, false), cells(4, true), cells(8, false), cells(8, true)];
        let cells = &CELLS[2 * usize::from(self.side == 8) + usize::from(self.transposed)];
        if self.side == 8 { cells } else { &cells[..16] }
    }

    /// Turns scaled coefficients in rows of `columns` into those of the DCT, in rows of [`Self::side`].
    #[inline(always)]
    pub(super) fn invert(self, settings: &ResidualSettings, coefficients: &[i32], columns: usize) -> [i32; 64] {
        let order = CoefficientScan::new((4, 4)).within;
        let mut sums = [64i32; 48];
        for step in 0..self.inputs() {
            let (x, y) = coordinates(order.positions[step].into());
            let coefficient = if x < columns { coefficients.get(y * columns + x).copied().unwrap_or(0) } else { 0 };
            if coefficient != 0 {
                let weights = self.basis(step).as_chunks::<16>().0;
                for (sums, weights) in sums.as_chunks_mut::<16>().0.iter_mut().zip(weights) {
                    *sums = std::array::from_fn(|index| sums[index] + coefficient * i32::from(weights[index]));
                }
            }
        }
        let sums = sums.map(|sum| settings.clip(sum >> 7));
        let mut corner = [0; 64];
        for (&(x, y), sum) in self.cells().iter().zip(sums) {
            corner[usize::from(y * self.side + x) % 64] = sum;
        }
        corner
    }
}

const fn cells(side: u8, transposed: bool) -> [(u8, u8); 48] {
    let mut cells = [(0, 0); 48];
    let mut index = 0;
    while index < 48 {
        let (x, y) = if index < 32 { (index % side, index / side) } else { (index % 4, index / 4 - 4) };
        cells[index as usize] = if transposed { (y, x) } else { (x, y) };
        index += 1;
    }
    cells
}
