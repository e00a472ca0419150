//! Finds how text has scrolled and windows have moved, by whole samples and at any distance.
//!
//! The pyramid cannot: small text is a grey blur in it, and one line looks like the next. So cells of text are looked up
//! in the other picture, and vote for the vectors that fit them. They are looked up by hash. On a clean screen, whose
//! search has no other use for those hashes, a scan of the cell's own columns comes first and is usually enough.

use super::content::Content;
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::encoder::config::screen_use::REGION;
use crate::encoder::plan::{CellKind, HINT_SIZE, Subject};
use crate::encoder::repeats::{GLYPH, PatternIndex, glyph_hash};
use crate::picture::Area;

/// The SAD up to which two cells show the same, at 8 bits. It leaves room for the noise of an earlier compression.
const ALIKE: u32 = 4 * (HINT_SIZE * HINT_SIZE) as u32;
const MOST_SCROLLS: usize = 4;
const LEAST_VOTES: u32 = 4;
/// About so many cells of a picture are looked up, and so many places compared for each.
const LOOKUPS: usize = 48;
const MOST_PLACES: usize = 256;
/// A scan of columns ends after so many cells that it does not find.
const MOST_MISSES: usize = 8;
/// Hashes follow that scan if it leaves at least so many cells: a window may have been dragged.
const LEAST_DRAGGED: usize = 48;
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

struct FramePair<'a> {
    cpu: Cpu,
    own: &'a PatternIndex,
    other: &'a PatternIndex,
}

impl FramePair<'_> {
    /// `step` is in whole samples.
    #[inline]
    fn sad(&self, cell: Area, step: Mv) -> u32 {
        let there = cell.offset(step.x, step.y);
        if !self.own.source.area().encloses(there) {
            return u32::MAX;
        }
        let sad = self.cpu.sad(self.own.source.planes[0].view(cell), self.other.source.planes[0].view(there));
        sad >> (self.own.source.format.bit_depth - 8)
    }

    /// The best fit among the places that share the hash of the cell's middle. Straight moves win a tie.
    fn look_up(&self, (cell, limit): (Area, u32)) -> Option<Mv> {
        let (x, y) = (cell.x + (cell.width - GLYPH) / 2, cell.y + (cell.height - GLYPH) / 2);
        let hash = glyph_hash(&self.own.source, x, y)?;
        let row = (y / REGION) as usize;
        let mut bands: Vec<_> = (0..self.other.band_count()).collect();
        bands.sort_by_key(|band| band.abs_diff(row));
        let places = bands.into_iter().flat_map(|band| self.other.glyphs(band, hash)).take(MOST_PLACES);
        let steps = places.map(|place| Mv::new(i32::from(place.x) - x, i32::from(place.y) - y));
        let fits =
            steps.filter(|step| step.x.abs().max(step.y.abs()) < LONGEST).map(|step| (self.sad(cell, step), step));
        let rank = |&(sad, step): &(u32, Mv)| sad + if step.x == 0 || step.y == 0 { 0 } else { limit / 2 };
        fits.filter(|&(sad, _)| sad <= limit).min_by_key(rank).map(|(_, step)| step)
    }

    /// The best fit straight above or below the cell, and the nearest of equals.
    fn scan_columns(&self, (cell, limit): (Area, u32)) -> Option<Mv> {
        let mut best = (limit + 1, None);
        let distances = 1..self.own.source.area().height.min(LONGEST);
        for step in distances.flat_map(|distance| [Mv::new(0, distance), Mv::new(0, -distance)]) {
            match self.sad(cell, step) {
                0 => return Some(step),
                sad if sad < best.0 => best = (sad, Some(step)),
                _ => {}
            }
        }
        best.1
    }

    /// The steps that most of `cells` agree on. Each comes with its tolerance.
    fn elect(&self, cells: &[(Area, u32)], is_clean: bool, is_thorough: bool) -> Vec<Mv> {
        let mut unexplained = cells.to_vec();
        let mut elected = Vec::new();
        if is_clean {
            self.poll(cells, &mut unexplained, &mut elected, MOST_MISSES, Self::scan_columns);
        }
        let is_open = elected.is_empty() || is_thorough && 2 * unexplained.len() >= cells.len();
        if !is_clean || is_open && unexplained.len() >= LEAST_DRAGGED {
            self.poll(cells, &mut unexplained, &mut elected, usize::MAX, Self::look_up);
        }
        elected.sort_by_key(|&(votes, _)| std::cmp::Reverse(votes));
        elected.into_iter().take(MOST_SCROLLS).map(|(_, step)| step).collect()
    }

    /// Adds the steps that `propose` finds for some of `cells` and that get enough votes from the `unexplained` ones.
    fn poll(
        &self,
        cells: &[(Area, u32)],
        unexplained: &mut Vec<(Area, u32)>,
        elected: &mut Vec<(u32, Mv)>,
        mut misses_left: usize,
        propose: impl Fn(&Self, (Area, u32)) -> Option<Mv>,
    ) {
        let mut tried = Vec::new();
        // An odd stride does not stay in one column.
        for &cell in cells.iter().step_by((cells.len() / LOOKUPS) | 1) {
            if elected.iter().any(|&(_, step)| self.sad(cell.0, step) <= cell.1) {
                continue;
            }
            let Some(left) = misses_left.checked_sub(1) else { break };
            misses_left = left;
            let Some(step) = propose(self, cell).filter(|step| !tried.contains(step)) else { continue };
            tried.push(step);
            let rest: Vec<_> =
                unexplained.iter().copied().filter(|&(cell, limit)| self.sad(cell, step) > limit).collect();
            let votes = (unexplained.len() - rest.len()) as u32;
            if votes >= LEAST_VOTES.max(cells.len() as u32 / 24) {
                elected.push((votes, step));
                *unexplained = rest;
                misses_left += 1;
            }
        }
    }
}

impl Scrolls {
    /// One that `is_thorough` also looks for a second movement when a scroll explains less than half of the text.
    pub fn find(own: &PatternIndex, content: &Content, other: &PatternIndex, is_thorough: bool) -> Self {
        let pair = FramePair { cpu: Cpu::get(), own, other };
        let whole = own.source.area();
        let side = HINT_SIZE as usize;
        let row =
            |y| (0..whole.width).step_by(side).map(move |x| Area::new(x, y, HINT_SIZE, HINT_SIZE).intersect(whole));
        let areas: Vec<_> = (0..whole.height).step_by(side).flat_map(row).collect();
        let still = |&cell: &Area| {
            let sad = if own.shares_band(other, (cell.y / REGION) as usize) { 0 } else { pair.sad(cell, Mv::ZERO) };
            CellMatch { vector: Mv::ZERO, sad, still: sad }
        };
        let mut cells: Vec<_> = areas.iter().map(still).collect();
        let lost = (0..cells.len()).filter(|&at| content.kinds[at] == CellKind::Text && !cells[at].is_found());
        let lost: Vec<_> = lost.map(|at| (areas[at], tolerance(cells[at].still))).collect();
        let steps = pair.elect(&lost, content.subject() >= Subject::Desktop && !content.is_noisy, is_thorough);
        for (found, &cell) in cells.iter_mut().zip(&areas).filter(|(found, _)| found.has_changed()) {
            for &step in &steps {
                let sad = if found.sad > 0 { pair.sad(cell, step) } else { break };
                if sad < found.sad {
                    (found.sad, found.vector) = (sad, step * 16);
                }
            }
        }
        Self { vectors: steps.into_iter().map(|step| step * 16).collect(), cells }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::picture::{Frame, Sample};
    use crate::{ChromaFormat, Format};

    /// Random strokes on paper, seen from `corner`.
    fn page(corner: Mv, noise: Sample) -> PatternIndex {
        let mut frame = Frame::new(Format { width: 320, height: 192, chroma: ChromaFormat::Yuv400, bit_depth: 8 }, 16);
        let mut rng = fastrand::Rng::with_seed(corner.y as u64);
        for (x, y) in (-16..336).flat_map(|x| (-16..208).map(move |y| (x, y))) {
            let stroke = (x + corner.x + 100) / 2 * 1000 + (y + corner.y + 100) / 2;
            let is_ink = fastrand::Rng::with_seed(stroke as u64).u8(..3) == 0;
            frame.planes[0].set(x, y, if is_ink { 30 } else { 220 } + rng.u16(..=noise));
        }
        PatternIndex::new(Arc::new(frame), None)
    }

    #[test]
    fn text_is_followed_whether_it_is_scrolled_or_dragged_and_clean_or_noisy() {
        for step in [Mv::new(0, 37), Mv::new(0, -70), Mv::new(24, 0), Mv::new(-41, 18)] {
            for noise in [0, 2] {
                let own = page(step, noise);
                let other = page(Mv::ZERO, noise);
                let content = Content::of(&own.source, &Default::default());
                assert_eq!(content.is_noisy, noise > 0);
                assert_eq!(Scrolls::find(&own, &content, &other, false).vectors[0], step * 16, "with noise of {noise}");
            }
        }
    }
}
