//! The cheapest row of pieces for a band, by a trellis across its columns.
//!
//! Each copy, each flat colour and the map have a cost for every column, and one for starting a piece. The cheapest
//! path through them gives the pieces.

use arrayvec::ArrayVec;

use super::super::{Origin, ScreenSearch};
use super::window::error;
use super::{Band, ByColumn, COLUMNS, SourceWindow};
use crate::cabac::ctx;
use crate::picture::{Area, Frame};
use crate::screen::strings::{Packed, Paint, Piece, SIDE, StringSite, UnitCoder, Writing, sited};

/// The bits a sample below which a map is taken to be exact.
const FREE_BITS: f32 = 0.2;
/// The factor on the error of a copy that overlaps itself.
const OVERLAP_DRIFT: f32 = 16.0;

/// About the bits of a piece's width, of the flags of a map and of each of its rows.
const WIDTH_BITS: f32 = 4.5;
const MAP_BITS: f32 = 6.0;
const MAP_ROW_BITS: f32 = 0.4;
/// A piece with the vector to its left; with that above, starting with it or within it.
const AS_LEFT_BITS: f32 = 5.0;
const AS_ABOVE_BITS: f32 = 4.0;
const WITHIN_ABOVE_BITS: f32 = 7.0;
/// The error that a map leaves, as a share of its bits.
const CODING_ERROR: f32 = 0.06;
/// What is wrong in a column beyond the CTU costs no more than another copy there.
const MOST_BEYOND: f32 = 3.0;

const BARRED: f32 = 1e12;

/// One way to paint any run of a band's columns.
struct Brush {
    paint: Paint,
    /// What it costs to start a piece.
    start: f32,
    columns: ByColumn,
}

#[derive(Default)]
pub struct Parse {
    brushes: Vec<Brush>,
    origins: Vec<Origin>,
}

impl Parse {
    /// Appends the pieces of `band`.
    #[inline(always)]
    pub fn choose(
        &mut self,
        search: &ScreenSearch,
        site: &StringSite,
        coder: &UnitCoder,
        window: &SourceWindow,
        band: &Band,
        pieces: &mut Vec<Piece>,
    ) {
        let mut literal = [0.0; COLUMNS];
        for row in &window.bits[window.span(band.sight).0] {
            literal.iter_mut().zip(row).for_each(|(sum, bits)| *sum += bits);
        }
        let costs = search.costs;
        let width = WIDTH_BITS;
        let flags = costs.bits(ctx::STRING_IS_COPY + 3, true) + width;
        let price = |origin: Origin| {
            flags + costs.count(|w| _ = coder.vectors().code(&mut Writing(w), origin, site.references, false))
        };

        self.origins.clear();
        let mut offer = |origin: Origin| {
            if !self.origins.contains(&origin) {
                self.origins.push(origin);
            }
        };
        let recent = coder.vectors().recent.iter().take(if band.ink == 0 { 6 } else { search.effort.string_recent });
        coder.left(band.area).iter().chain(recent).for_each(|&origin| offer(origin));
        coder.above().chunk_by(|a, b| a == b).filter_map(|run| run[0]).for_each(&mut offer);
        search
            .plan
            .movements
            .iter()
            .map(|movement| movement.0)
            .filter(|it| it.reference < site.references)
            .for_each(&mut offer);
        [Origin::LINE_ABOVE, Origin::COLUMN_LEFT].into_iter().for_each(&mut offer);
        search.look_up((site, window, band), &literal, price, offer);

        self.brushes.clear();
        let start = MAP_BITS + MAP_ROW_BITS * band.area.height as f32 + width;
        self.brushes.push(Brush { paint: Paint::Map(0), start, columns: literal });
        for colour in flat_colours(window, band) {
            let place = coder.palette().place(colour);
            let start = 2.0 + width + place.map_or(16.0, |place| 1.0 + (place as f32).min(6.0));
            self.brushes.push(Brush {
                paint: Paint::Fill(colour),
                start,
                columns: search.fill_errors(window, band, colour),
            });
        }
        for &origin in &self.origins {
            if let Some(columns) = search.copy_errors(site, band, origin, &literal) {
                self.brushes.push(Brush { paint: Paint::Copy(origin), start: price(origin), columns });
            }
        }
        self.trace(coder, band, pieces);
    }

    /// For each column, the best row of pieces that ends there has a last brush and the column where that starts.
    #[inline(always)]
    fn trace(&self, coder: &UnitCoder, band: &Band, pieces: &mut Vec<Piece>) {
        let (above, left) = (coder.above(), coder.left(band.area));
        let mut open = vec![(BARRED, 0); self.brushes.len()];
        let mut closed = [(0, 0); COLUMNS];
        let mut before = 0.0;
        for x in 0..band.sight.width as usize {
            let beside = if x == 0 { left.map(Paint::Copy) } else { None };
            let over = above.get(x).copied().flatten().map(Paint::Copy);
            let inherited = if x > 0 && above.get(x) == above.get(x - 1) { WITHIN_ABOVE_BITS } else { AS_ABOVE_BITS };
            let mut best = f32::INFINITY;
            for (number, (brush, open)) in self.brushes.iter().zip(&mut open).enumerate() {
                let mut start = brush.start;
                if Some(brush.paint) == beside {
                    start = AS_LEFT_BITS;
                } else if Some(brush.paint) == over {
                    start = start.min(inherited);
                }
                if before + start < open.0 {
                    *open = (before + start, x);
                }
                open.0 += brush.columns[x];
                if open.0 < best {
                    (best, closed[x]) = (open.0, (number, open.1));
                }
            }
            before = best;
        }
        let first = pieces.len();
        let mut end = band.sight.width as usize;
        while end > 0 {
            let (number, start) = closed[end - 1];
            let area =
                Area { x: band.area.x + start as i32, width: (end - start) as i32, ..band.area }.intersect(band.area);
            pieces.extend((area.width > 0).then_some(Piece { area, paint: self.brushes[number].paint }));
            end = start;
        }
        pieces[first..].reverse();
    }
}

/// The colours of runs of columns that have no other.
fn flat_colours(window: &SourceWindow, band: &Band) -> ArrayVec<Packed, 3> {
    let (rows, columns) = window.span(band.area);
    let rows = &window.colours[rows];
    let mut colours = ArrayVec::new();
    for x in columns.step_by(2) {
        let colour = rows[0][x];
        if !colours.is_full() && !colours.contains(&colour) && rows.iter().all(|row| row[x..x + 2] == [colour; 2]) {
            colours.push(colour);
        }
    }
    colours
}

impl ScreenSearch<'_> {
    #[inline(always)]
    fn fill_errors(&self, window: &SourceWindow, band: &Band, colour: Packed) -> ByColumn {
        let mut errors = [0.0; COLUMNS];
        for row in &window.colours[window.span(band.sight).0] {
            errors.iter_mut().zip(row).for_each(|(sum, &own)| *sum += error(own, colour, self.prices.per_square));
        }
        errors
    }

    /// The error of a copy in each column; `None` if it can cover none.
    #[inline(always)]
    fn copy_errors(&self, site: &StringSite, band: &Band, origin: Origin, literal: &ByColumn) -> Option<ByColumn> {
        let reach = self.string_reach(site, band.area, origin);
        let area = band.area;
        let within = Area { x: reach.start, width: reach.end - reach.start, ..band.sight };
        let own = area.intersect(within);
        let seen = band.sight.intersect(within);
        if own.width <= 0 || !self.may_copy(own, origin) {
            return None;
        }
        let mut errors = [0.0; COLUMNS];
        self.add_errors(&mut errors, own, origin, self.frame_of(origin), origin == Origin::LINE_ABOVE);
        if origin.is_current() && origin != Origin::LINE_ABOVE && i32::from(origin.y) > -area.height {
            // The source stood in for these samples, and a copy of a copy adds up errors.
            let drift = if origin.x > -4 { OVERLAP_DRIFT } else { 1.0 };
            let coding = if self.frame_data.job.lossless { 0.0 } else { CODING_ERROR };
            for x in (-i32::from(origin.x)).max(0) as usize..SIDE {
                errors[x] = drift * errors[x] + coding * (literal[x] - FREE_BITS * area.height as f32).max(0.0);
            }
        }
        let source = &self.job.index(origin.reference).source;
        let picture = self.frame_data.rules.picture;
        let below = Area { y: area.bottom(), height: seen.bottom() - area.bottom(), ..own };
        let beside = Area { x: own.right(), width: seen.right() - own.right(), ..seen };
        let mut beyond = [0.0; COLUMNS];
        let rows = picture.offset(-i32::from(origin.x), -i32::from(origin.y));
        for part in [below, beside].map(|part| part.intersect(rows)).into_iter().filter(|part| part.samples() > 0) {
            self.add_errors(&mut beyond, part, origin, source, false);
        }
        let first = (seen.x - area.x) as usize;
        let end = (seen.right() - area.x) as usize;
        errors.iter_mut().zip(beyond).for_each(|(own, beyond)| *own += beyond.min(MOST_BEYOND));
        errors[..first].fill(BARRED);
        errors[end..].fill(if end < area.width as usize { BARRED } else { MOST_BEYOND });
        Some(errors)
    }

    /// Compares `area` with its copy in `frame`; or, if it `repeats`, each row with the copy of the first.
    #[inline(always)]
    fn add_errors(&self, errors: &mut ByColumn, area: Area, origin: Origin, frame: &Frame, repeats: bool) {
        for plane in 0..frame.format.chroma.planes() {
            let here = sited(frame, area, plane);
            let (shift_x, shift_y) = frame.format.chroma.shift(plane);
            let there = here.offset(i32::from(origin.x) >> shift_x, i32::from(origin.y) >> shift_y);
            let own = self.source().planes[plane].view(here);
            let other = frame.planes[plane].view(there);
            let mut sums = [0; COLUMNS];
            for (y, own) in own.rows().enumerate() {
                for ((sum, &a), &b) in sums.iter_mut().zip(own).zip(other.row(if repeats { 0 } else { y })) {
                    let difference = i32::from(a.wrapping_sub(b) as i16);
                    *sum += difference * difference;
                }
            }
            let first = ((here.x << shift_x) - self.ctu.x) as usize;
            let weight = self.prices.per_square[plane];
            let pairs = sums[..here.width as usize].iter().enumerate();
            pairs.for_each(|(x, &sum)| errors[first + (x << shift_x)] += sum as f32 * weight);
        }
    }
}
