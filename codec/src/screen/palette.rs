//! Palette mode: the predictor, the scan and reconstruction (H.266 8.4.5.3).

use std::ops::Range;

use arrayvec::ArrayVec;

pub use super::palette_syntax::*;
use crate::Format;
use crate::block::{Colour, Level, MAX_PALETTE, PaletteBlock, Tree};
use crate::picture::{Area, Sample, ViewMut};

/// Samples are coded in groups of this many.
pub const GROUP: usize = 16;
pub const MAX_PREDICTOR: usize = 63;

/// What a unit's palette covers.
#[derive(Clone, Debug)]
pub struct PaletteLayout {
    pub planes: Range<usize>,
    /// In the samples of the first plane.
    pub width: usize,
    pub height: usize,
    /// The subsampling of the other planes against the first.
    shift: (u32, u32),
    pub bit_depth: u8,
    /// `maxNumPaletteEntries`.
    pub max_colours: usize,
    max_predictor: usize,
}

impl PaletteLayout {
    /// `dual_tree` says that the whole slice has separate trees, not just this small area.
    pub fn new(format: Format, area: Area, tree: Tree, dual_tree: bool) -> Self {
        let planes = match tree {
            Tree::Single => 0..format.chroma.planes(),
            Tree::Luma => 0..1,
            Tree::Chroma => 1..3,
        };
        let (width, height) = area.in_plane(format.chroma, planes.start).size();
        Self {
            planes,
            width,
            height,
            shift: format.chroma.shift(usize::from(tree == Tree::Single)),
            bit_depth: format.bit_depth,
            max_colours: if tree == Tree::Single { MAX_PALETTE } else { MAX_PALETTE / 2 },
            max_predictor: if dual_tree { MAX_PREDICTOR / 2 } else { MAX_PREDICTOR },
        }
    }

    pub fn samples(&self) -> usize {
        self.width * self.height
    }

    pub fn scan(&self, transposed: bool) -> TraverseScan {
        TraverseScan { line: if transposed { self.height } else { self.width }, transposed }
    }

    /// Where the sample at (`x`, `y`) of the first plane lies in `plane`, if subsampling keeps it.
    #[inline]
    pub fn place_in(&self, plane: usize, (x, y): (usize, usize)) -> Option<(usize, usize)> {
        let (shift_x, shift_y) = if plane > 0 { self.shift } else { (0, 0) };
        (x & shift_x as usize == 0 && y & shift_y as usize == 0).then_some((x >> shift_x, y >> shift_y))
    }

    /// Calls `visit` with the plane and place of each escape value of the group at `start`, in coding order.
    #[inline]
    pub fn each_escape(
        &self,
        block: &PaletteBlock,
        map: &[u8],
        start: usize,
        mut visit: impl FnMut(usize, (usize, usize)),
    ) {
        let escaped = |position: &usize| usize::from(map[*position] & PaletteBlock::INDEX) == block.colours.len();
        if !block.escapes || !(start..start + GROUP).any(|position| escaped(&position)) {
            return;
        }
        let scan = self.scan(block.transposed);
        for plane in self.planes.clone() {
            let places = (start..start + GROUP).filter(escaped).map(|position| scan.place(position));
            places.filter_map(|place| self.place_in(plane, place)).for_each(|place| visit(plane, place));
        }
    }
}

/// The traverse scan (6.5.3): along the first line, back along the second, and so on.
#[derive(Clone, Copy, Debug)]
pub struct TraverseScan {
    /// Samples in a line.
    pub line: usize,
    pub transposed: bool,
}

impl TraverseScan {
    /// Turns a position in the scan into one in lines that all run forward, and back.
    #[inline(always)]
    pub fn straighten(self, position: usize) -> usize {
        if position & self.line == 0 { position } else { position ^ (self.line - 1) }
    }

    #[inline(always)]
    pub fn place(self, position: usize) -> (usize, usize) {
        let along = self.straighten(position) & (self.line - 1);
        let line = position >> self.line.trailing_zeros();
        if self.transposed { (line, along) } else { (along, line) }
    }

    /// The position of the sample beside this one in the previous line.
    #[inline(always)]
    pub fn above(self, position: usize) -> usize {
        (position ^ (self.line - 1)) - self.line
    }
}

/// The colours used last, most recent first. It is saved and reset with the contexts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PalettePredictor([ArrayVec<Colour, MAX_PREDICTOR>; 2]);

impl PalettePredictor {
    pub fn colours(&self, layout: &PaletteLayout) -> &[Colour] {
        &self.0[layout.planes.start]
    }

    /// Adds the colours of `other` that it lacks, as far as there is room.
    pub fn append(&mut self, other: &Self) {
        for colour in &other.0[0] {
            if !self.0[0].is_full() && !self.0[0].contains(colour) {
                self.0[0].push(*colour);
            }
        }
    }

    /// Moves the colours of `block` to the front. Call it after reading or writing the block.
    pub fn update(&mut self, block: &PaletteBlock, layout: &PaletteLayout) {
        let list = &mut self.0[layout.planes.start];
        let unused = list.iter().enumerate().filter(|(index, _)| block.reused >> index & 1 == 0).map(|entry| entry.1);
        *list = block.colours.iter().chain(unused).take(layout.max_predictor).copied().collect();
    }
}

/// The step of escape values in 64ths. `qp` has the bit depth offset and is at least `QpPrimeTsMin`.
#[inline]
pub fn escape_step(qp: i32) -> i64 {
    let qp = qp.clamp(0, 127) as usize;
    [40, 45, 51, 57, 64, 72][qp % 6] << (qp / 6)
}

#[inline]
pub fn escape_sample(value: Level, step: i64, bit_depth: u8) -> Sample {
    ((i64::from(value) * step + 32) >> 6).clamp(0, (1 << bit_depth) - 1) as Sample
}

/// Writes the unit to `targets`, one for each of `layout.planes`. `qps` are by plane, as for [`escape_step`].
pub fn reconstruct(
    block: &PaletteBlock,
    layout: &PaletteLayout,
    levels: &[Level],
    qps: [i32; 3],
    targets: &mut [ViewMut<Sample>],
) {
    let (map, escapes) = block.data(levels, layout.samples());
    let scan = layout.scan(block.transposed);
    let mut tables = [[0; MAX_PALETTE + 1]; 3];
    for (index, colour) in block.colours.iter().enumerate() {
        (0..3).for_each(|plane| tables[plane][index] = colour[plane]);
    }
    let mut raster = [0; 64 * 64];
    let raster = &mut raster[..map.len()];
    for (number, line) in map.chunks(scan.line).enumerate() {
        let (first, step) = if scan.transposed { (number, layout.width) } else { (number * layout.width, 1) };
        let places = raster[first..].iter_mut().step_by(step);
        match number % 2 {
            0 => places.zip(line).for_each(|(to, &from)| *to = from),
            _ => places.zip(line.iter().rev()).for_each(|(to, &from)| *to = from),
        }
    }
    for (plane, target) in layout.planes.clone().zip(targets.iter_mut()) {
        let (across, down) = (layout.width / target.width(), layout.height / target.height());
        let look_up =
            |(sample, byte): (&mut Sample, &u8)| *sample = tables[plane][usize::from(byte & PaletteBlock::INDEX)];
        for (row, bytes) in target.rows_mut().zip(raster.chunks(layout.width * down)) {
            match across {
                1 => row.iter_mut().zip(bytes).for_each(look_up),
                _ => row.iter_mut().zip(bytes.iter().step_by(across)).for_each(look_up),
            }
        }
    }
    let steps = qps.map(escape_step);
    let mut values = escapes.iter();
    for start in (0..map.len()).step_by(GROUP) {
        layout.each_escape(block, map, start, |plane, (x, y)| {
            let value = values.next().copied().unwrap_or(0);
            targets[plane - layout.planes.start].row_mut(y)[x] = escape_sample(value, steps[plane], layout.bit_depth);
        });
    }
}
