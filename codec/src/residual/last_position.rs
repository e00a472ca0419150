//! Technique 1: the last coefficient's column and row, each coded directly with its own contexts.
//!
//! Each coordinate is a unary prefix in context-coded bins, which names a group, and a bypass suffix within the group.

use super::scan::MOST_LINES;
use super::{CoefficientShape, ResidualSettings};
use crate::block::Direction;
use crate::cabac::{BinWriter, Contexts, Costs, Engine, ctx};

/// Column and row of the last non-zero coefficient in scan order (H.266 7.4.12.11).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LastPosition {
    pub x: u8,
    pub y: u8,
}

/// The code of one coordinate (9.3.4.2.4).
#[derive(Clone, Copy)]
pub struct Axis {
    first_context: usize,
    shift: u32,
    max_prefix: u32,
}

#[inline(always)]
fn prefix_of(coordinate: u32) -> u32 {
    if coordinate < 4 {
        return coordinate;
    }
    let log2 = coordinate.ilog2();
    2 * log2 + (coordinate >> (log2 - 1) & 1)
}

#[inline(always)]
fn suffix_length(prefix: u32) -> u32 {
    (prefix / 2).saturating_sub(1)
}

impl Axis {
    /// `vertical` is for the row. Only the first `coded` of the `side` coordinates can occur.
    #[inline(always)]
    pub fn new(vertical: bool, chroma: bool, side: usize, coded: usize) -> Self {
        let log2 = side.trailing_zeros();
        let (offset, shift) = if chroma {
            (20, (side as u32 / 8).min(2))
        } else {
            ([0, 0, 0, 3, 6, 10, 15, 15][log2 as usize % 8], (log2 + 1) / 4)
        };
        let element = if vertical { ctx::LAST_SIG_COEFF_Y_PREFIX } else { ctx::LAST_SIG_COEFF_X_PREFIX };
        Self { first_context: element + offset, shift, max_prefix: (2 * coded.trailing_zeros()).saturating_sub(1) }
    }

    #[inline(always)]
    fn context(self, bin: u32) -> usize {
        self.first_context + (bin >> self.shift) as usize
    }

    #[inline(always)]
    fn read_prefix(self, engine: &mut Engine, contexts: &mut Contexts) -> u32 {
        let mut prefix = 0;
        while prefix < self.max_prefix && engine.branch(&mut contexts[self.context(prefix)]) {
            prefix += 1;
        }
        prefix
    }

    /// The bits of every coordinate that can occur.
    pub fn costs(self, costs: &Costs, bits: &mut [f32]) {
        let mut ones = 0.0;
        let mut coordinate = 0;
        for prefix in 0..=self.max_prefix {
            let stop = if prefix < self.max_prefix { costs.bits(self.context(prefix), false) } else { 0.0 };
            let length = suffix_length(prefix);
            bits[coordinate..coordinate + (1 << length)].fill(ones + stop + length as f32);
            coordinate += 1 << length;
            ones += costs.bits(self.context(prefix), true);
        }
    }
}

impl LastPosition {
    /// The line scan that `line_scan_flag` chooses after this position, and the flag's context, where it is present.
    ///
    /// The scan runs the way that the position points, so it takes no second flag.
    #[inline]
    pub fn line_scan(self, shape: CoefficientShape) -> Option<(Direction, usize)> {
        let line = usize::from(self.x.min(self.y));
        let along = usize::from(self.x.max(self.y));
        let present = along > line.max(1) && line < MOST_LINES && !shape.skip && shape.width.min(shape.height) >= 4;
        let direction = if self.x > self.y { Direction::Horizontal } else { Direction::Vertical };
        let increment = line.min(2) + 3 * usize::from(along >= 4) + 6 * usize::from(shape.is_chroma());
        present.then_some((direction, ctx::LINE_SCAN_FLAG + increment))
    }

    #[inline(always)]
    fn axes(shape: CoefficientShape, (columns, rows): (usize, usize)) -> [Axis; 2] {
        let (width, height) = shape.size();
        let chroma = shape.is_chroma();
        [Axis::new(false, chroma, width, columns), Axis::new(true, chroma, height, rows)]
    }

    /// At high rates the position is sent from the opposite corner.
    #[inline(always)]
    fn as_sent(self, settings: &ResidualSettings, (columns, rows): (usize, usize)) -> Self {
        if settings.reverse_last_position {
            Self { x: columns as u8 - 1 - self.x, y: rows as u8 - 1 - self.y }
        } else {
            self
        }
    }

    #[inline(always)]
    pub(super) fn read(
        engine: &mut Engine,
        contexts: &mut Contexts,
        settings: &ResidualSettings,
        shape: CoefficientShape,
    ) -> Self {
        let coded = settings.coded_size(shape);
        let [horizontal, vertical] = Self::axes(shape, coded);
        let (mut x, mut y) = (horizontal.read_prefix(engine, contexts), vertical.read_prefix(engine, contexts));
        if x | y > 3 {
            let (x_length, y_length) = (suffix_length(x), suffix_length(y));
            let suffixes = engine.bypass_bits(x_length + y_length);
            let group = |prefix: u32, length: u32| (prefix - 2 * length) << length;
            x = group(x, x_length) + (suffixes >> y_length);
            y = group(y, y_length) + suffixes % (1 << y_length);
        }
        Self { x: x as u8, y: y as u8 }.as_sent(settings, coded)
    }

    pub(super) fn write(self, writer: &mut impl BinWriter, settings: &ResidualSettings, shape: CoefficientShape) {
        let coded = settings.coded_size(shape);
        let Self { x, y } = self.as_sent(settings, coded);
        let coordinates = [u32::from(x), u32::from(y)];
        for (axis, coordinate) in Self::axes(shape, coded).into_iter().zip(coordinates) {
            let prefix = prefix_of(coordinate);
            for bin in 0..(prefix + 1).min(axis.max_prefix) {
                writer.bin(axis.context(bin), bin < prefix);
            }
        }
        for coordinate in coordinates {
            let length = suffix_length(prefix_of(coordinate));
            writer.bypass_bits(coordinate % (1 << length), length);
        }
    }
}
