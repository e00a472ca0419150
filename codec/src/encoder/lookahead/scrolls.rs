//! Finds how text has scrolled and windows have moved, by whole samples and at any distance.
//!
//! The pyramid cannot: small text is a grey blur in it, and one line looks like the next. So cells of text are looked up
//! by hash in the other picture, and vote for the vectors that fit them.

use super::content::CellKind;
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::encoder::job::HINT_SIZE;
use crate::encoder::screen::{GLYPH, Index, REGION, glyph_hash};
use crate::picture::{Area, Frame};

/// The SAD up to which two cells show the same, at 8 bits. It leaves room for the noise of an earlier compression.
const ALIKE: u32 = 4 * (HINT_SIZE * HINT_SIZE) as u32;
const MOST_SCROLLS: usize = 4;
const LEAST_VOTES: u32 = 4;
/// About so many cells of a picture are looked up, and so many places compared for each.
const LOOKUPS: usize = 48;
const MOST_PLACES: usize = 256;
/// Keeps the vectors within what the motion search takes.
const LONGEST: i32 = 1900;

/// The SAD up to which a vector fits a cell, from that of standing still.
fn tolerance(still: u32) -> u32 {
    ALIKE.max(still * 2 / 5)
}

/// How well a cell is found in the other picture. SADs are on the scale of 8 bits.
#[derive(Clone, Copy)]
pub struct CellMatch {
    /// In sixteenths of a sample.
    pub vector: Mv,
    pub sad: u32,
    /// That of standing still.
    still: u32,
}

impl CellMatch {
    pub fn is_found(self) -> bool {
        self.sad <= ALIKE
    }

    pub fn has_changed(self) -> bool {
        self.still > ALIKE / 4
    }

    /// Whether its vector is about right, as it is after a scroll by a fraction of a sample.
    pub fn is_followed(self) -> bool {
        self.sad <= tolerance(self.still)
    }

    /// Whether it has only scrolled, as a photograph in a page does.
    pub fn is_copied(self) -> bool {
        self.vector != Mv::ZERO && self.sad <= ALIKE / 2
    }
}

pub struct Scrolls {
    /// In sixteenths of a sample, the commonest first. Standing still is not among them.
    pub vectors: Vec<Mv>,
    /// In raster order.
    pub cells: Vec<CellMatch>,
}

struct Pair<'a> {
    cpu: Cpu,
    own: &'a Frame,
    other: &'a Index,
}

impl Pair<'_> {
    /// `step` is in whole samples.
    #[inline]
    fn sad(&self, cell: Area, step: Mv) -> u32 {
        let there = cell.offset(step.x, step.y);
        if !self.own.area().encloses(there) {
            return u32::MAX;
        }
        let sad = self.cpu.sad(self.own.planes[0].view(cell), self.other.source.planes[0].view(there));
        sad >> (self.own.format.bit_depth - 8)
    }

    /// The best fit among the places that share the hash of the cell's middle. Straight moves win a tie.
    fn look_up(&self, (cell, limit): (Area, u32)) -> Option<Mv> {
        let (x, y) = (cell.x + (cell.width - GLYPH) / 2, cell.y + (cell.height - GLYPH) / 2);
        let (hash, row) = (glyph_hash(self.own, x, y)?, (y / REGION) as usize);
        let mut bands: Vec<_> = (0..self.other.band_count()).collect();
        bands.sort_by_key(|band| band.abs_diff(row));
        let places = bands.into_iter().flat_map(|band| self.other.glyphs(band, hash)).take(MOST_PLACES);
        let steps = places.map(|place| Mv::new(i32::from(place.x) - x, i32::from(place.y) - y));
        let fits =
            steps.filter(|step| step.x.abs().max(step.y.abs()) < LONGEST).map(|step| (self.sad(cell, step), step));
        let rank = |&(sad, step): &(u32, Mv)| sad + if step.x == 0 || step.y == 0 { 0 } else { limit / 2 };
        fits.filter(|&(sad, _)| sad <= limit).min_by_key(rank).map(|(_, step)| step)
    }

    /// The steps that most of `cells` agree on. Each comes with its tolerance.
    fn elect(&self, cells: &[(Area, u32)]) -> Vec<Mv> {
        let mut unexplained = cells.to_vec();
        let (mut elected, mut tried) = (Vec::new(), Vec::new());
        // An odd stride does not stay in one column.
        for &cell in cells.iter().step_by((cells.len() / LOOKUPS) | 1) {
            if elected.iter().any(|&(_, step)| self.sad(cell.0, step) <= cell.1) {
                continue;
            }
            let Some(step) = self.look_up(cell).filter(|step| !tried.contains(step)) else { continue };
            tried.push(step);
            let rest: Vec<_> =
                unexplained.iter().copied().filter(|&(cell, limit)| self.sad(cell, step) > limit).collect();
            let votes = (unexplained.len() - rest.len()) as u32;
            if votes >= LEAST_VOTES.max(cells.len() as u32 / 24) {
                elected.push((votes, step));
                unexplained = rest;
            }
        }
        elected.sort_by_key(|&(votes, _)| std::cmp::Reverse(votes));
        elected.into_iter().take(MOST_SCROLLS).map(|(_, step)| step).collect()
    }
}

impl Scrolls {
    pub fn find(own: &Frame, kinds: &[CellKind], other: &Index) -> Self {
        let (pair, whole, side) = (Pair { cpu: Cpu::get(), own, other }, own.area(), HINT_SIZE as usize);
        let row =
            |y| (0..whole.width).step_by(side).map(move |x| Area::new(x, y, HINT_SIZE, HINT_SIZE).intersect(whole));
        let areas: Vec<_> = (0..whole.height).step_by(side).flat_map(row).collect();
        let still = |&cell: &Area| {
            let sad = pair.sad(cell, Mv::ZERO);
            CellMatch { vector: Mv::ZERO, sad, still: sad }
        };
        let mut cells: Vec<_> = areas.iter().map(still).collect();
        let lost = (0..cells.len()).filter(|&at| kinds[at] == CellKind::Text && !cells[at].is_found());
        let steps = pair.elect(&lost.map(|at| (areas[at], tolerance(cells[at].still))).collect::<Vec<_>>());
        for (found, &cell) in cells.iter_mut().zip(&areas).filter(|(found, _)| found.has_changed()) {
            for &step in &steps {
                let sad = pair.sad(cell, step);
                if sad < found.sad {
                    (found.sad, found.vector) = (sad, step * 16);
                }
            }
        }
        Self { vectors: steps.into_iter().map(|step| step * 16).collect(), cells }
    }
}
