//! The source in and around a CTU: what its samples would cost in a map, and where its lines of text lie.
//!
//! Bands are cut at the blank rows between lines, so that a copy can take a whole character.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::super::EstimatePrices;
use super::super::block::CellSet;
use super::{ByColumn, COLUMNS};
use crate::picture::{Area, Frame};
use crate::screen::strings::{Packed, SIDE, pack, unpack};

/// A sample of a map that is like neither of its neighbours, like one, and like both.
const NOVEL_BITS: f32 = 7.0;
const LOSSLESS_NOVEL_BITS: f32 = 8.5;
const PARTIAL_BITS: f32 = 1.4;
const FLAT_BITS: f32 = 0.1;
/// So many blank rows may join a line of text on each side.
const MARGIN: usize = 3;

/// Rows below the CTU to which a line of text is followed.
const ROWS: usize = SIDE + 16;

/// An edge that runs down so many rows is a border, not a character.
const BORDER: usize = 28;

/// A dot or an underscore joins its line if it is so near, and the two are so low.
const DOT_GAP: usize = 2;
const DOTTED_LINE: usize = 17;

/// Taller runs of ink hold several lines, or a drawing.
const TALLEST_LINE: usize = 26;

pub struct Band {
    pub area: Area,
    /// With what is looked at to its right and below.
    pub sight: Area,
    /// A bit for each column with new detail.
    pub ink: u64,
}

pub struct SourceWindow {
    ctu: Area,
    /// The CTU and what is looked at beside it.
    sight: Area,
    pub colours: [[Packed; COLUMNS]; ROWS],
    /// About the bits of each sample in a map.
    pub bits: [ByColumn; ROWS],
    /// By row, a bit for each new sample that is unlike the one to its left.
    ink: [u64; ROWS],
}

impl Default for SourceWindow {
    fn default() -> Self {
        let (ctu, sight) = Default::default();
        Self { ctu, sight, colours: [[0; _]; _], bits: [[0.0; _]; _], ink: [0; _] }
    }
}

#[inline(always)]
pub fn error(a: Packed, b: Packed, weights: [f32; 3]) -> f32 {
    let (a, b) = (unpack(a), unpack(b));
    let square = |plane: usize| (f32::from(a[plane]) - f32::from(b[plane])).powi(2) * weights[plane];
    square(0) + square(1) + square(2)
}

impl SourceWindow {
    pub fn load(&mut self, source: &Frame, ctu: Area, new: &CellSet, prices: &EstimatePrices) {
        self.ctu = ctu;
        self.sight = Area { width: COLUMNS as i32, height: ROWS as i32, ..ctu }.intersect(source.area());
        let (width, height) = self.sight.size();
        let chroma = source.format.chroma;
        let (shift_x, shift_y) = chroma.shift(1);
        for (y, colours) in self.colours[..height].iter_mut().enumerate() {
            colours.iter_mut().zip(source.planes[0].view(self.sight).row(y)).for_each(|(to, &from)| *to = from.into());
            if chroma.planes() > 1 {
                let [b, c] =
                    [1, 2].map(|plane| source.planes[plane].view(self.sight.in_plane(chroma, plane)).row(y >> shift_y));
                (0..width).for_each(|x| colours[x] |= pack([0, b[x >> shift_x], c[x >> shift_x]]));
            }
        }
        let novel = if prices.error_of_change > 0.0 { NOVEL_BITS } else { LOSSLESS_NOVEL_BITS };
        for y in 0..height {
            let row = &self.colours[y];
            let above = &self.colours[y.saturating_sub(1)];
            let mut edges = 0u128;
            for x in 0..width {
                let own = row[x];
                let left = row[x.saturating_sub(1)];
                let above = if y == 0 { left } else { above[x] };
                self.bits[y][x] = if own == left && own == above {
                    FLAT_BITS
                } else {
                    edges |= u128::from(own != left) << x;
                    (PARTIAL_BITS + error(own, left, prices.per_square).min(error(own, above, prices.per_square)))
                        .min(novel)
                };
            }
            let cells = new.0[y.min(ctu.height as usize - 1) / 4];
            self.ink[y] =
                edges as u64 & (0..16).fold(0, |mask, cell| mask | (15 * u64::from(cells >> cell & 1)) << (4 * cell));
        }
        self.ink[height..].fill(0);
        self.drop_borders(height);
    }

    fn drop_borders(&mut self, height: usize) {
        let edges = self.ink;
        let length = BORDER.min(height);
        for top in 0..=height - length {
            let borders = edges[top..top + length].iter().fold(!0, |all, row| all & row);
            self.ink[top..top + length].iter_mut().for_each(|row| *row &= !borders);
        }
    }

    /// One colour from each row with ink.
    pub fn new_colours(&self) -> impl Iterator<Item = Packed> {
        let rows = self.ink[..self.ctu.height as usize].iter().zip(&self.colours).filter(|(ink, _)| **ink != 0);
        rows.map(|(ink, colours)| colours[ink.trailing_zeros() as usize])
    }

    /// The rows of the window that an area covers, and its columns.
    #[inline]
    pub fn span(&self, area: Area) -> (Range<usize>, Range<usize>) {
        let area = area.offset(-self.ctu.x, -self.ctu.y);
        (area.y as usize..area.bottom() as usize, area.x as usize..area.right() as usize)
    }

    /// The runs of rows with ink.
    fn lines(&self) -> ArrayVec<Range<usize>, SIDE> {
        let mut lines = ArrayVec::<Range<usize>, SIDE>::new();
        let height = self.ctu.height as usize;
        for y in (0..height).filter(|&y| self.ink[y] != 0) {
            match lines.last_mut() {
                Some(line) if line.end == y => line.end += 1,
                _ => lines.push(y..y + 1),
            }
        }
        let mut joined = ArrayVec::<Range<usize>, SIDE>::new();
        for mut line in lines {
            let is_low = |last: &Range<usize>| last.len().min(line.len()) <= 4 && line.end - last.start <= DOTTED_LINE;
            match joined.last_mut() {
                Some(last) if line.start - last.end <= DOT_GAP && is_low(last) => last.end = line.end,
                _ => {
                    while line.len() > TALLEST_LINE {
                        let cuts = line.start + 8..(line.start + TALLEST_LINE).min(line.end - 3);
                        let cut =
                            cuts.min_by_key(|&y| (self.ink[y - 1] & self.ink[y]).count_ones()).unwrap_or(line.end);
                        joined.push(line.start..cut);
                        line.start = cut;
                    }
                    joined.push(line);
                }
            }
        }
        joined
    }

    /// Bands end between lines of text: if they can, as those to the `left`; and in wide gaps also where `movements`
    /// end. Both have a bit for each last row.
    pub fn bands(&self, left: u64, movements: u64) -> impl Iterator<Item = Band> + use<> {
        let lines = self.lines();
        let height = self.ctu.height as usize;
        let is_end = |ends: u64, y: usize| y > 0 && ends >> (y - 1) & 1 != 0;
        let mut ends = 1 << (height - 1);
        let mut cut = |mut range: Range<usize>, default: usize| {
            ends |= 1u64 << (range.find(|&y| is_end(left, y)).unwrap_or(default) - 1);
        };
        let tops = lines.iter().map(|line| line.start).chain([height]);
        for (start, end) in [0].into_iter().chain(lines.iter().map(|line| line.end)).zip(tops) {
            let sides = usize::from(start > 0) + usize::from(end < height);
            if sides > 0 && end - start <= MARGIN * sides {
                if sides == 2 {
                    cut(start..end + 1, (start + end) / 2);
                }
                continue;
            }
            if start > 0 {
                cut(start..start + 4, start);
            }
            if end < height {
                cut(end - 3..end + 1, end);
            }
            (start + 4..end.saturating_sub(3)).filter(|&y| is_end(movements, y)).for_each(|y| cut(0..0, y));
        }
        let below = self.ink[height - 1..].iter().take_while(|&&ink| ink != 0).count().saturating_sub(1);
        let mut bands = ArrayVec::<Band, SIDE>::new();
        let mut top = 0;
        for end in (1..=height).filter(|&y| is_end(ends, y)) {
            let area = Area { y: self.ctu.y + top as i32, height: (end - top) as i32, ..self.ctu };
            let more = if end == height && end - top + below <= TALLEST_LINE + 4 { below } else { 0 };
            let sight = Area { width: self.sight.width, height: area.height + more as i32, ..area };
            bands.push(Band { area, sight, ink: self.ink[top..end].iter().fold(0, |all, row| all | row) });
            top = end;
        }
        bands.into_iter()
    }
}
