//! The reference samples of a block (H.266 8.4.5.2.8 to 8.4.5.2.10).

use std::cell::RefCell;

use crate::block::Neighbours;
use crate::dsp::Cpu;
use crate::dsp::intra::Side;
use crate::picture::{Area, Frame, Grid, Sample, Tile, View, ViewMut};

/// Where reconstructed, unfiltered samples come from.
#[derive(Clone, Copy)]
pub struct IntraSource<'a> {
    pub cpu: Cpu,
    pub frame: &'a Frame,
    /// For a frame that is filtered in place: row `n` of each plane is the unfiltered last line of CTU row `n`.
    pub saved_lines: Option<&'a [Grid<Sample>; 3]>,
    pub log2_ctu_size: u32,
    /// `sps_chroma_vertical_collocated_flag`.
    pub chroma_collocated: bool,
}

impl<'a> IntraSource<'a> {
    #[inline]
    pub(super) fn starts_ctu(&self, luma_y: i32) -> bool {
        luma_y.trailing_zeros() >= self.log2_ctu_size
    }

    /// `length` samples of `plane` from (`x`, `y`), which is above the block that starts in luma row `luma_y`.
    #[inline(always)]
    pub fn row_above(&self, plane: usize, luma_y: i32, x: i32, y: i32, length: i32) -> View<'a, Sample> {
        let (grid, y) = match self.saved_lines {
            Some(lines) if self.starts_ctu(luma_y) => (&lines[plane], (luma_y >> self.log2_ctu_size) - 1),
            _ => (&self.frame.planes[plane], y),
        };
        grid.view(Area::new(x, y, length, 1))
    }
}

/// A block of one plane, as far as prediction depends on it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct IntraBlock {
    pub width: usize,
    pub height: usize,
    /// The size that the wide angles go by: that of the coding unit, for a sub-partition.
    pub unit: (usize, usize),
    pub plane: usize,
    /// `refIdx`.
    pub line: usize,
    pub subpartition: bool,
}

/// The row above a block and the column to its left, with missing samples substituted.
pub struct ReferenceSamples {
    /// Above, then left.
    pub(super) plain: [Side; 2],
    pub(super) smoothed: [Side; 2],
    is_smoothed: bool,
    pub(super) shape: IntraBlock,
    pub(super) cpu: Cpu,
    pub(super) bit_depth: u8,
}

impl Default for ReferenceSamples {
    fn default() -> Self {
        Self {
            plain: [Side::ZERO; 2],
            smoothed: [Side::ZERO; 2],
            is_smoothed: false,
            shape: IntraBlock::default(),
            cpu: Cpu::PORTABLE,
            bit_depth: 8,
        }
    }
}

impl IntraBlock {
    #[inline]
    pub fn of_block(source: &IntraSource, plane: usize, area: Area, line: u8) -> Self {
        let (width, height) = area.in_plane(source.frame.format.chroma, plane).size();
        let (width, height) = (width.next_power_of_two(), height.next_power_of_two());
        Self { width, height, unit: (width, height), plane, line: line.into(), subpartition: false }
    }

    #[inline]
    pub fn of_subpartition(unit: Area, part: Area) -> Self {
        let (width, height) = part.size();
        Self { width, height, unit: unit.size(), plane: 0, line: 0, subpartition: true }
    }

    /// `refW` and `refH`.
    #[inline]
    pub fn reach(&self) -> (usize, usize) {
        (self.unit.0 + self.width, self.unit.1 + self.height)
    }

    /// Whether the modes that ask for smoothed samples get them.
    #[inline]
    pub fn smooths(&self) -> bool {
        self.plane == 0 && self.line == 0 && !self.subpartition && self.width * self.height > 32
    }

    /// Whether the position-dependent combination (PDPC) applies.
    #[inline]
    pub fn blends(&self) -> bool {
        self.width >= 4 && self.height >= 4 && self.line == 0
    }
}

/// The kernel reads past the end of a short row, where the task of the row above may be at work.
#[cold]
fn load_short_row(side: &mut Side, start: usize, row: &[Sample], end: usize) {
    side.fill(start, end, row[row.len() - 1]);
    (start as i32..).zip(row).for_each(|(index, &sample)| side.set(index, sample));
}

impl ReferenceSamples {
    /// Takes the samples around `area`, given in luma samples with sides up to 64, from reference line `line`.
    pub fn gather(&mut self, source: &IntraSource, plane: usize, area: Area, neighbours: Neighbours, line: u8) {
        let shape = IntraBlock::of_block(source, plane, area, line);
        self.load(source, shape, area, neighbours, shape.reach().1);
    }

    /// Takes the samples around `area`, with at least `rows` of the left column.
    #[inline(always)]
    pub(super) fn load(
        &mut self,
        source: &IntraSource,
        shape: IntraBlock,
        area: Area,
        neighbours: Neighbours,
        rows: usize,
    ) {
        let cpu = source.cpu;
        let format = source.frame.format;
        (self.shape, self.cpu, self.bit_depth, self.is_smoothed) = (shape, cpu, format.bit_depth, false);
        let (shift_x, shift_y) = format.chroma.shift(shape.plane);
        let (x, y) = (area.x >> shift_x, area.y >> shift_y);
        let columns = shape.reach().0;
        let coded_columns = ((neighbours.right_limit >> shift_x) - x).min(columns as i32);
        let coded_rows = ((neighbours.bottom_limit >> shift_y) - y).min(rows as i32);
        // Index `first` of a side is in line with the block. The steepest angle runs 16 samples further for each line.
        let first = 1 + shape.line;
        let back = 1 + shape.line as i32;
        let spare = first + 2 + 16 * shape.line;
        let row = |from: i32| source.row_above(shape.plane, area.y, x - from, y - back, from + coded_columns);
        let column =
            |from: i32| source.frame.planes[shape.plane].view(Area::new(x - back, y - from, 1, from + coded_rows));
        let is_shared = source.saved_lines.is_none() && source.starts_ctu(area.y);
        let load_row = |side: &mut Side, start: usize, row: View<Sample>| match is_shared && row.width() < 16 {
            true => load_short_row(side, start, row.row(0), columns + spare),
            false => cpu.load_row(side, start, row, columns + spare),
        };
        let [above, left] = &mut self.plain;
        match (neighbours.above, neighbours.left) {
            (true, true) => {
                let row = row(back);
                left.set(0, row.row(0)[0]);
                cpu.load_column(left, 1, column(back - 1), rows + spare);
                load_row(above, 0, row);
            }
            (true, false) => {
                let value = row(0).row(0)[0];
                left.fill(0, rows + spare, value);
                above.fill(0, first, value);
                load_row(above, first, row(0));
            }
            (false, true) => {
                let value = column(0).row(0)[0];
                above.fill(0, columns + spare, value);
                left.fill(0, first, value);
                cpu.load_column(left, first, column(0), rows + spare);
            }
            (false, false) => {
                above.fill(0, columns + spare, 1 << (format.bit_depth - 1));
                left.fill(0, rows + spare, 1 << (format.bit_depth - 1));
            }
        }
    }

    #[inline]
    pub(super) fn sides(&mut self, smooth: bool) -> &mut [Side; 2] {
        if !smooth {
            return &mut self.plain;
        }
        if !self.is_smoothed {
            self.is_smoothed = true;
            self.cpu.smooth_sides(&mut self.smoothed, &self.plain, self.shape.reach());
        }
        &mut self.smoothed
    }

    /// The large part of an asymmetric split takes the top left of what a block of the full size would get.
    #[cold]
    #[inline(never)]
    pub(super) fn predict_cropped(
        shape: IntraBlock,
        mut target: ViewMut<Sample>,
        predict: &mut dyn FnMut(ViewMut<Sample>),
    ) {
        thread_local!(static WHOLE: RefCell<Box<Tile<Sample, { 64 * 64 }>>> = RefCell::new(Tile::boxed()));
        WHOLE.with_borrow_mut(|whole| {
            predict(whole.view_mut(shape.width, shape.height));
            let (width, height) = target.size();
            target.copy_from(whole.view(shape.width, shape.height).sub(0, 0, width, height));
        });
    }
}
