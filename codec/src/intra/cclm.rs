//! Chroma as a linear function of luma (CCLM, H.266 8.4.5.2.14).

use arrayvec::ArrayVec;

use super::IntraSource;
use super::mode::{CCLM_ABOVE, CCLM_LEFT};
use crate::ChromaFormat;
use crate::block::Neighbours;
use crate::dsp::intra_chroma::{Line, Siting};
use crate::picture::{Area, Sample, Tile, ViewMut};

/// The reconstructed luma of a block at the resolution of chroma.
pub struct Cclm {
    luma: Box<Tile<Sample, { 64 * 64 }>>,
    /// A copy of the row above, since the kernel reads past its end, where another task may be at work.
    above: Box<Tile<Sample, 64>>,
    area: Area,
    neighbours: Neighbours,
}

impl Default for Cclm {
    fn default() -> Self {
        Self { luma: Tile::boxed(), above: Tile::boxed(), area: Area::default(), neighbours: Neighbours::default() }
    }
}

fn siting(source: &IntraSource) -> Siting {
    match source.frame.format.chroma {
        ChromaFormat::Yuv420 if source.chroma_collocated => Siting::Collocated,
        ChromaFormat::Yuv420 => Siting::Between,
        _ => Siting::EveryRow,
    }
}

/// Luma, Cb and Cr at one place beside the block.
type Pick = [i32; 3];

impl Cclm {
    /// Takes the luma of `area`, which must be reconstructed.
    pub fn gather(&mut self, source: &IntraSource, area: Area, neighbours: Neighbours) {
        (self.area, self.neighbours) = (area, neighbours);
        let chroma = source.frame.format.chroma;
        if chroma == ChromaFormat::Yuv444 {
            return;
        }
        let (width, height) = area.in_plane(chroma, 1).size();
        let siting = siting(source);
        let luma = source.frame.planes[0].view(area);
        let above = match siting {
            Siting::Collocated if neighbours.above => {
                let row = source.row_above(0, area.y, area.x, area.y - 1, area.width);
                self.above.view_mut(row.width(), 1).copy_from(row);
                self.above.view(row.width(), 1)
            }
            _ => luma,
        };
        let left = i32::from(neighbours.left);
        let luma = source.frame.planes[0].view(Area { x: area.x - left, width: area.width + left, ..area });
        source.cpu.reduce_luma(self.luma.view_mut(width, height), luma, above, siting);
    }

    /// Predicts Cb and Cr by one of the three cross-component modes.
    pub fn predict(&self, source: &IntraSource, mode: u8, targets: [ViewMut<Sample>; 2]) {
        let format = source.frame.format;
        let lines = match self.picks(source, mode)[..] {
            [a, b, c, d] => fit([a, b, c, d]),
            [a, b] => fit([b, a, b, a]),
            _ => [Line { slope: 0, shift: 0, offset: 1 << (format.bit_depth - 1) }; 2],
        };
        let luma = match format.chroma {
            ChromaFormat::Yuv444 => source.frame.planes[0].view(self.area),
            _ => self.luma.view(targets[0].width(), targets[0].height()),
        };
        for (target, line) in targets.into_iter().zip(lines) {
            source.cpu.predict_from_luma(target, luma, line, format.bit_depth);
        }
    }

    /// The samples that the model is fitted to, evenly spread over the sides that `mode` uses.
    fn picks(&self, source: &IntraSource, mode: u8) -> ArrayVec<Pick, 4> {
        let chroma = source.frame.format.chroma;
        let block = self.area.in_plane(chroma, 1);
        let (shift_x, shift_y) = chroma.shift(1);
        let Neighbours { left, above, right_limit, bottom_limit } = self.neighbours;
        let beyond = block.width.min(block.height);
        let (columns, rows) = match mode {
            CCLM_ABOVE => (((right_limit >> shift_x) - block.x).min(block.width + beyond), 0),
            CCLM_LEFT => (0, ((bottom_limit >> shift_y) - block.y).min(block.height + beyond)),
            _ => (block.width, block.height),
        };
        let (columns, rows) = (columns * i32::from(above), rows * i32::from(left));
        let halvings = if columns > 0 && rows > 0 { 1 } else { 2 };
        let places = |length: i32| {
            let first = length >> (halvings + 1);
            let step = (length >> halvings).max(1);
            (0..length.min(1 << halvings)).map(move |index| first + index * step)
        };
        let mut picks = ArrayVec::new();
        for column in places(columns) {
            let x = block.x + column;
            let at = |plane| source.row_above(plane, self.area.y, x, block.y - 1, 1).row(0)[0].into();
            picks.push([self.luma_above(source, x << shift_x), at(1), at(2)]);
        }
        for row in places(rows) {
            let at = |plane: usize| source.frame.planes[plane].get(block.x - 1, block.y + row).into();
            picks.push([self.luma_left(source, (block.y + row) << shift_y), at(1), at(2)]);
        }
        picks
    }

    #[inline]
    fn luma_above(&self, source: &IntraSource, x: i32) -> i32 {
        let Area { x: left, y: top, .. } = self.area;
        if source.frame.format.chroma == ChromaFormat::Yuv444 {
            return source.row_above(0, top, x, top - 1, 1).row(0)[0].into();
        }
        let back = i32::from(x > left || self.neighbours.left);
        let across = |y: i32| {
            let row = source.row_above(0, top, x - back, y, back + 2).row(0);
            i32::from(row[0]) + 2 * i32::from(row[back as usize]) + i32::from(row[back as usize + 1])
        };
        let at = |y: i32| i32::from(source.frame.planes[0].get(x, y));
        match siting(source) {
            Siting::Between if !source.starts_ctu(top) => (across(top - 2) + across(top - 1) + 4) >> 3,
            Siting::Collocated if !source.starts_ctu(top) => {
                (at(top - 3) + across(top - 2) + 2 * at(top - 2) + at(top - 1) + 4) >> 3
            }
            _ => (across(top - 1) + 2) >> 2,
        }
    }

    #[inline]
    fn luma_left(&self, source: &IntraSource, y: i32) -> i32 {
        let plane = &source.frame.planes[0];
        let Area { x: left, y: top, .. } = self.area;
        if source.frame.format.chroma == ChromaFormat::Yuv444 {
            return plane.get(left - 1, y).into();
        }
        let across = |y: i32| {
            let row = plane.view(Area::new(left - 3, y, 3, 1)).row(0);
            i32::from(row[0]) + 2 * i32::from(row[1]) + i32::from(row[2])
        };
        let at = |y: i32| i32::from(plane.get(left - 2, y));
        match siting(source) {
            Siting::EveryRow => (across(y) + 2) >> 2,
            Siting::Between => (across(y) + across(y + 1) + 4) >> 3,
            Siting::Collocated => {
                let upper = match (y > top, self.neighbours.above) {
                    (true, _) => at(y - 1),
                    (false, true) => source.row_above(0, top, left - 2, top - 1, 1).row(0)[0].into(),
                    (false, false) => at(y),
                };
                (upper + across(y) + 2 * at(y) + at(y + 1) + 4) >> 3
            }
        }
    }
}

/// For Cb and Cr, the line through the mean of the two darker picks and the mean of the two brighter ones.
fn fit([a, b, c, d]: [Pick; 4]) -> [Line; 2] {
    /// `divSigTable`: a reciprocal without its leading one.
    const RECIPROCALS: [i32; 16] = [0, 7, 6, 5, 5, 4, 4, 3, 3, 2, 2, 1, 1, 1, 1, 0];
    let ordered = |first: Pick, second: Pick| if first[0] > second[0] { [second, first] } else { [first, second] };
    let (even, odd) = (ordered(a, c), ordered(b, d));
    let (mut dark, mut bright) = if even[0][0] > odd[1][0] { (odd, even) } else { (even, odd) };
    [dark[1], bright[0]] = ordered(dark[1], bright[0]);
    let mean = |pair: [Pick; 2], plane: usize| (pair[0][plane] + pair[1][plane] + 1) >> 1;
    let run = mean(bright, 0) - mean(dark, 0);
    [1, 2].map(|plane| {
        if run <= 0 {
            return Line { slope: 0, shift: 0, offset: mean(dark, plane) };
        }
        let rise = mean(bright, plane) - mean(dark, plane);
        let fraction = ((run << 4) >> run.ilog2()) as usize & 15;
        let rise_bits = 32 - rise.abs().leading_zeros();
        let slope = (rise * (RECIPROCALS[fraction] | 8) + ((1 << rise_bits) >> 1)) >> rise_bits;
        let (slope, shift) = match (3 + run.ilog2() + u32::from(fraction != 0)).saturating_sub(rise_bits) {
            0 => (15 * slope.signum(), 1),
            shift => (slope, shift),
        };
        Line { slope, shift, offset: mean(dark, plane) - ((slope * mean(dark, 0)) >> shift) }
    })
}
