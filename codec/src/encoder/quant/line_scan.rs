//! The choice between the diagonal scan and the extended profile's line scans.
//!
//! If the levels lie mostly in a few rows or columns, the block is quantised again along those, and the cheaper result
//! stays.

use super::{QuantTask, Quantised, Quantiser, mark_candidates};
use crate::block::{Direction, Level};
use crate::dsp::Spectrum;
use crate::residual::last_position::LastPosition;
use crate::residual::scan::{CoefficientScan, MOST_LINES, STRIDE, coordinates};

impl Quantiser {
    /// The better of `diagonal`, which the choices hold, and of a line scan, with the bits of `line_scan_flag`.
    pub(super) fn try_line_scan(
        &mut self,
        task: &QuantTask,
        mut diagonal: Quantised,
        threshold: i16,
        levels: &mut Vec<Level>,
    ) -> Quantised {
        diagonal.bits += self.scan_flag(task).map_or(0.0, |(_, bits)| bits[0]);
        let Some((direction, scan, count)) = self.promising_scan(task, diagonal.block.extent) else { return diagonal };
        clear_stale_tiles(&mut self.spectrum, direction);
        mark_candidates(&mut self.spectrum, scan, count, scan.steps(), threshold);
        let cost = |quantised: &Quantised| quantised.error + task.params.lambda * quantised.bits;
        let length = levels.len();
        if let Some(mut line) = self.choose_levels(task, scan, scan.steps(), Some(levels))
            && let Some((_, bits)) = self.scan_flag(task).filter(|offer| offer.0 == direction)
        {
            line.bits += bits[1];
            if cost(&line) < cost(&diagonal) {
                (line.block.line_scan, line.conditions) = (Some(direction), line.conditions.in_scan(Some(direction)));
                return line;
            }
        }
        levels.truncate(length);
        diagonal
    }

    /// The line scan that the last position of the choices offers, and the bits of its flag.
    fn scan_flag(&self, task: &QuantTask) -> Option<(Direction, [f32; 2])> {
        let (direction, context) = position(self.choices.as_slice().first()?.position).line_scan(task.block.shape)?;
        Some((direction, self.rates.bin(context)))
    }

    /// A line scan that reaches the choices in fewer steps, and how many of its sub-blocks that takes.
    fn promising_scan(
        &self,
        task: &QuantTask,
        (columns, rows): (u8, u8),
    ) -> Option<(Direction, CoefficientScan, usize)> {
        let shape = task.block.shape;
        let choices = self.choices.as_slice();
        let plain = task.block.lfnst.is_none() && !task.params.corner_only && shape.width.min(shape.height) >= 4;
        if !plain || columns.max(rows) < 3 || usize::from(columns.min(rows)) > MOST_LINES {
            return None;
        }
        let direction = if columns > rows { Direction::Horizontal } else { Direction::Vertical };
        let scan = CoefficientScan::along(direction, task.settings.coded_size(shape));
        let places = choices.iter().map(|choice| {
            let (x, y) = coordinates(choice.position.into());
            let (index, step) = scan.locate(x, y);
            (16 * index + step, choice.position)
        });
        let (order, last) = places.max()?;
        let shorter = order < choices[0].order.into();
        (shorter && position(last).line_scan(shape)?.0 == direction).then_some((direction, scan, order / 16 + 1))
    }
}

fn position(position: u16) -> LastPosition {
    let (x, y) = coordinates(position.into());
    LastPosition { x: x as u8, y: y as u8 }
}

/// A sub-block of a line scan spans two tiles, of which the transform may have computed one.
fn clear_stale_tiles(spectrum: &mut Spectrum, direction: Direction) {
    for tile in 1..4 {
        let (column, row) = if direction == Direction::Horizontal { (tile, 0) } else { (0, tile) };
        if spectrum.occupied >> (16 * row + 2 * column) & 0x303 == 0 {
            let first = 8 * (row * STRIDE + column);
            (0..8).for_each(|y| spectrum.coefficients[first + y * STRIDE..][..8].fill(0));
        }
    }
}
