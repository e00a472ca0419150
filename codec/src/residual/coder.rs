//! What reading and writing coefficients share: their working arrays, and what a unit's coefficients allow.

use std::ops::BitOrAssign;

use super::scan::{STRIDE, coordinates};
use super::template::{Magnitudes, Templates};
use super::{CoefficientShape, ResidualSettings};
use crate::block::{Direction, Level, TransformBlock};
use crate::cabac::{BinWriter, Reader};
use crate::dsp::Cpu;

/// Reads and writes `residual_coding` and `residual_ts_coding`. One serves a whole slice.
pub struct CoefficientCoder {
    cpu: Cpu,
    pub(super) work: Box<CoefficientScratch>,
}

pub(super) struct CoefficientScratch {
    pub templates: Templates,
    pub magnitudes: Magnitudes,
    /// The positions of the levels that are not zero, in the order in which they were read.
    pub positions: [u16; 1024],
    pub values: [Level; 1024],
    /// `StatCoeff` of each plane.
    pub rice_history: [u8; 3],
}

/// The state of dependent quantisation after a level (H.266 7.4.12.11, `QStateTransTable`).
#[cfg(test)]
pub const fn next_state(state: u32, magnitude: u32) -> u32 {
    advance(TRANSITIONS, state, magnitude)
}

/// Two bits for each parity in each state. With a table of zeros the state stays 0.
pub(super) const TRANSITIONS: u32 = 0b01_11_11_01_00_10_10_00;

#[inline(always)]
pub(super) const fn advance(transitions: u32, state: u32, magnitude: u32) -> u32 {
    transitions >> (4 * state + 2 * (magnitude % 2)) & 3
}

/// The context-coded bins that the levels of so many coefficients may take.
#[inline(always)]
pub fn bin_budget((columns, rows): (usize, usize)) -> i32 {
    (columns * rows * 7 / 4) as i32
}

impl Default for CoefficientCoder {
    fn default() -> Self {
        Self::new()
    }
}

impl CoefficientCoder {
    pub fn new() -> Self {
        let work = CoefficientScratch {
            templates: Templates::default(),
            magnitudes: Magnitudes::default(),
            positions: [0; 1024],
            values: [0; 1024],
            rice_history: [0; 3],
        };
        Self { cpu: Cpu::get(), work: Box::new(work) }
    }

    /// Call at the start of each slice, tile and wavefront row.
    pub fn reset(&mut self, settings: &ResidualSettings) {
        let history = settings.bit_depth.saturating_sub(10).checked_ilog2().unwrap_or(0);
        self.work.rice_history = [2 * history as u8; 3];
    }

    /// Reads a block whose coded flag is set, and appends the levels of its extent to `levels`.
    #[inline(always)]
    pub fn read(
        &mut self,
        reader: &mut Reader,
        settings: &ResidualSettings,
        shape: CoefficientShape,
        conditions: &mut TransformIndexConditions,
        levels: &mut Vec<Level>,
    ) -> TransformBlock {
        let work = &mut *self.work;
        let first_level = levels.len() as u32;
        let (extent, last, line_scan) = if shape.skip && settings.skip_syntax {
            self.cpu.vectorise(
                #[inline(always)]
                || {
                    let count = work.read_skipped(reader, settings, shape);
                    (work.collect(count, settings, levels), 0, None)
                },
            )
        } else {
            self.cpu.vectorise(
                #[inline(always)]
                || {
                    let (count, last, line_scan) = work.read_regular(reader, settings, shape);
                    (work.collect(count, settings, levels), last, line_scan)
                },
            )
        };
        *conditions |= TransformIndexConditions::of(shape, last, extent).in_scan(line_scan);
        TransformBlock { cbf: true, transform_skip: shape.skip, line_scan, extent, first_level }
    }

    /// Writes a block with at least one level that is not zero. `levels` is the list that `block` points into.
    pub fn write(
        &mut self,
        writer: &mut impl BinWriter,
        settings: &ResidualSettings,
        shape: CoefficientShape,
        block: &TransformBlock,
        levels: &[Level],
        conditions: &mut TransformIndexConditions,
    ) {
        let levels = Extent::new(block, levels);
        let last = if shape.skip && settings.skip_syntax {
            self.work.write_skipped(writer, settings, shape, levels);
            0
        } else {
            self.work.write_regular(writer, settings, shape, levels, block.line_scan)
        };
        let mut extent = (0, 0);
        levels.for_each_nonzero(|x, y, _| {
            self.work.magnitudes.set(y * STRIDE + x, 0);
            extent = (extent.0.max(x as u8 + 1), y as u8 + 1);
        });
        self.work.templates.clear(levels.rows + 1);
        *conditions |= TransformIndexConditions::of(shape, last, extent).in_scan(block.line_scan);
    }
}

impl CoefficientScratch {
    /// Lays the levels that were read out in the smallest rectangle that holds them, and clears the working arrays.
    #[inline(always)]
    fn collect(&mut self, count: usize, settings: &ResidualSettings, levels: &mut Vec<Level>) -> (u8, u8) {
        let positions = &self.positions[..count];
        let (mut columns, mut rows) = (0u32, 0u32);
        for &position in positions {
            let (x, y) = coordinates(position.into());
            columns |= 1 << (x % 32);
            rows |= 1 << (y % 32);
            self.magnitudes.set(position.into(), 0);
        }
        let (columns, rows) = ((columns | 1).ilog2() as usize + 1, (rows | 1).ilog2() as usize + 1);
        let first = levels.len();
        levels.resize(first + columns * rows, 0);
        let levels = &mut levels[first..];
        let limit = 1 << settings.log2_range;
        for (&position, &value) in positions.iter().zip(&self.values) {
            let (x, y) = coordinates(position.into());
            levels[y * columns + x] = value.max(-limit).min(limit - 1);
        }
        self.templates.clear(rows + 1);
        (columns as u8, rows as u8)
    }
}

/// The levels of one block.
#[derive(Clone, Copy)]
pub(super) struct Extent<'a> {
    pub levels: &'a [Level],
    pub columns: usize,
    pub rows: usize,
}

impl<'a> Extent<'a> {
    #[inline]
    pub fn new(block: &TransformBlock, levels: &'a [Level]) -> Self {
        let (columns, rows) = (usize::from(block.extent.0), usize::from(block.extent.1));
        Self { levels: &levels[block.first_level as usize..][..columns * rows], columns, rows }
    }

    #[inline]
    pub fn get(self, position: usize) -> Level {
        let (x, y) = coordinates(position);
        if x < self.columns && y < self.rows { self.levels[y * self.columns + x] } else { 0 }
    }

    #[inline]
    pub fn for_each_nonzero(self, mut visit: impl FnMut(usize, usize, Level)) {
        for (y, row) in self.levels.chunks_exact(self.columns.max(1)).enumerate() {
            row.iter().enumerate().filter(|(_, level)| **level != 0).for_each(|(x, &level)| visit(x, y, level));
        }
    }
}

/// What the coefficients of a coding unit say about `lfnst_idx` and `mts_idx`, which follow them (7.3.11.5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TransformIndexConditions(u8);

impl TransformIndexConditions {
    /// The opposites of `LfnstDcOnly`, `LfnstZeroOutSigCoeffFlag`, `MtsDcOnly` and `MtsZeroOutSigCoeffFlag`.
    const FOR_LFNST: u8 = 1;
    const AGAINST_LFNST: u8 = 2;
    const FOR_MTS: u8 = 4;
    const AGAINST_MTS: u8 = 8;

    /// Of a coded block whose last coefficient is at step `last % 16` of sub-block `last / 16`.
    #[inline]
    pub fn of(shape: CoefficientShape, last: usize, extent: (u8, u8)) -> Self {
        if shape.skip {
            return Self(Self::AGAINST_LFNST);
        }
        let wide = shape.width.min(shape.height) >= 4;
        let luma = shape.plane == 0;
        let reach = super::lfnst::inputs(shape.size());
        Self(
            u8::from(wide & (last > 0)) * Self::FOR_LFNST
                + u8::from(wide & (last >= reach)) * Self::AGAINST_LFNST
                + u8::from(luma & (last > 0)) * Self::FOR_MTS
                + u8::from(luma & (extent.0.max(extent.1) > 16)) * Self::AGAINST_MTS,
        )
    }

    /// The inputs of an LFNST lie along the diagonal scan.
    #[inline]
    pub fn in_scan(self, line_scan: Option<Direction>) -> Self {
        Self(self.0 | (u8::from(line_scan.is_some()) * Self::AGAINST_LFNST))
    }

    /// Luma has a transform, and more than its first coefficient.
    #[inline]
    pub fn allows_skip_1d(self) -> bool {
        self.0 & Self::FOR_MTS != 0
    }

    /// Intra sub-partitions may take an LFNST whatever their last positions are, within its reach.
    #[inline]
    pub fn allows_lfnst(self, subpartitions: bool) -> bool {
        self.0 & Self::AGAINST_LFNST == 0 && (subpartitions || self.0 & Self::FOR_LFNST != 0)
    }

    #[inline]
    pub fn allows_mts(self) -> bool {
        self.0 & (Self::FOR_MTS | Self::AGAINST_MTS) == Self::FOR_MTS
    }
}

impl BitOrAssign for TransformIndexConditions {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
