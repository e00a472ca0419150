//! The search for a string unit.
//!
//! The CTU is cut into bands along its lines of text ([`window`]). For each band, copies are looked up by hash
//! ([`lookup`]), the cheapest row of pieces is found ([`pieces`]), and what no copy covers gets a map ([`maps`]).

mod lookup;
mod maps;
mod pieces;
mod window;

use std::ops::Range;

use window::{Band, SourceWindow};

use super::{ScreenSearch, Winner};
use crate::encoder::search::ChosenCtu;
use crate::inter::InterPredictor;
use crate::partition::Node;
use crate::picture::Area;
use crate::screen::strings::{Origin, Paint, StringSite, StringUnit, Tracker, UnitCoder, Writing};

/// The share of its cost that counts against a string unit, since what it learns serves the next ones.
const BIAS: f32 = 0.85;
/// With so many new cells of a photograph, a string unit is not tried.
const PHOTOGRAPH_CELLS: u32 = 160;

/// Columns past the CTU that are looked at too, so that a character that the edge cuts gets its own copy.
const SIGHT: usize = 8;
const COLUMNS: usize = crate::screen::strings::SIDE + SIGHT;

/// A value for each column of a band.
type ByColumn = [f32; COLUMNS];

#[derive(Default)]
pub struct StringSearch {
    window: Box<SourceWindow>,
    parse: pieces::Parse,
    maps: maps::MapSearch,
}

impl ScreenSearch<'_> {
    pub(super) fn may_suit_strings(&self) -> bool {
        self.plan.uniform.is_none()
            && self.plan.new.count() - self.plan.new.without(&self.colours.natural).count() < PHOTOGRAPH_CELLS
    }

    /// What the syntax [allows](StringSite::reach), less other segments, which are searched at the same time.
    #[inline]
    fn string_reach(&self, site: &StringSite, band: Area, origin: Origin) -> Range<i32> {
        let allowed = site.reach(band, origin);
        let own = self.frame_data.segment.offset(-i32::from(origin.x), -i32::from(origin.y));
        match origin.is_current() {
            true if band.y < own.y => 0..0,
            true => allowed.start.max(own.x)..allowed.end.min(own.right()),
            false => allowed,
        }
    }

    /// Codes the CTU as a string unit or as a coding tree, if either costs less than `budget`.
    pub(super) fn code_with_strings(&mut self, tracker: &Tracker, root: &Node, budget: f32) -> Option<Winner> {
        let frame_data = self.frame_data;
        let site = tracker.site(&self.frame_data.rules, root.area, root.neighbours.left);
        let mut search = self.strings.take().unwrap_or_default();
        let mut unit = std::mem::take(&mut self.trials.strings);
        let flag = self.costs.bits(site.flag_context(), true) - self.costs.bits(site.flag_context(), false);
        let cost = self.try_strings(&mut search, &site, &mut unit);
        let cost = ((BIAS * cost - search.maps.credit).max(cost / 2.0) + flag).max(0.01);
        (*self.strings, self.trials.strings) = (Some(search), unit);
        let frontiers = self.tools.snapshots.take(frame_data, root);
        let state = self.state.clone();
        let winner = if self.code_node(root, self.price, cost.min(budget)) < cost.min(budget) {
            Some(Winner::Tree)
        } else {
            frontiers.restore_frontiers(frame_data, root);
            self.state = state;
            (cost < budget).then_some(Winner::Strings)
        };
        self.tools.snapshots.give(frontiers);
        winner
    }

    pub(super) fn deliver_strings(&mut self, root: &Node, chosen: &mut ChosenCtu) {
        let frame_data = self.frame_data;
        let unit = &mut self.trials.strings;
        unit.pieces.iter().for_each(|piece| {
            piece.reconstruct(&unit.map, frame_data.frame(), self.lease, |it| frame_data.slice.frame(it))
        });
        std::mem::swap(unit, &mut chosen.coded.strings);
        let stand_in =
            StringUnit::stand_in(&frame_data.rules, root.area, root.neighbours, &frame_data.blocks, &mut self.state.qp);
        chosen.coded.units.push(stand_in);
        frame_data.motion.commit_palette(self.ctu);
        InterPredictor::clear_temporal(self.ctu, &frame_data.job.picture, self.lease);
    }

    /// Fills `unit` and returns its cost.
    fn try_strings(&mut self, search: &mut StringSearch, site: &StringSite, unit: &mut StringUnit) -> f32 {
        search.window.load(self.source(), self.ctu, &self.plan.new, &self.prices);
        search.maps.begin();
        unit.from_above = self.prefers_above(site, &search.window);
        let mut coder = None;
        let mut cost = self.costs.count(|w| coder = Some(UnitCoder::new(&mut Writing(w), site, unit.from_above)));
        let mut coder = coder.expect("the closure has run");
        let left_ends = site.left.as_ref().map_or(0, |left| left.band_ends);
        for band in search.window.bands(left_ends, self.movement_ends()) {
            let first = unit.pieces.len();
            self.stand_in(band.area);
            self.frame_data.cpu.vectorise(
                #[inline(always)]
                || search.parse.choose(self, site, &coder, &search.window, &band, &mut unit.pieces),
            );
            search.maps.offer(coder.palette(), self.costs);
            for index in first..unit.pieces.len() {
                if let Paint::Map(start) = &mut unit.pieces[index].paint {
                    *start = unit.map.len() as u16;
                    let area = unit.pieces[index].area;
                    let uses = self.uses(&search.window, &band, area);
                    search.maps.choose(self, &search.window, coder.palette(), area, &uses, unit);
                }
                unit.pieces[index]
                    .reconstruct(&unit.map, self.frame_data.frame(), self.lease, |it| self.frame_data.slice.frame(it));
            }
            cost += self.costs.count(|w| coder.code_band(&mut Writing(w), unit).expect("copies are within reach"));
        }
        let error = |plane: usize| {
            let [source, coded] = [self.source(), self.frame_data.frame()]
                .map(|it| it.planes[plane].view(self.in_plane(self.ctu, plane)));
            self.frame_data.cpu.squared_error(source, coded) as f32 * self.prices.per_square[plane]
        };
        cost + (0..self.frame_data.rules.chroma.planes()).map(error).sum::<f32>()
    }

    /// Whether the palette from above holds more of what is new here than that from the left.
    fn prefers_above(&self, site: &StringSite, window: &SourceWindow) -> bool {
        let [Some(left), Some(above)] = &site.memories else { return false };
        let [left, above] = [left, above].map(|memory| {
            let palette = &memory.maps.palette;
            window.new_colours().map(|colour| palette.place(colour).map_or(0, |place| 200 - place)).sum::<usize>()
        });
        above > left + left / 4 || site.left.is_none() && above >= left
    }

    /// A bit for each row after which another movement explains the most.
    fn movement_ends(&self) -> u64 {
        let rows = self.ctu.height as usize / 4;
        let movements = &self.plan.movements;
        let most = |row: usize| movements.iter().map(|(_, exact)| exact.0[row].count_ones()).max().unwrap_or(0);
        let mut row = 0;
        let mut ends = 0;
        while row < rows {
            let leads = |exact: &[u16; 16]| {
                (row..rows)
                    .take_while(|&at| exact[at].count_ones() == most(at) && (most(at) == 0) == (most(row) == 0))
                    .count()
            };
            row += movements.iter().map(|(_, exact)| leads(&exact.0)).max().unwrap_or(rows);
            ends |= 1 << (4 * row - 1);
        }
        ends
    }

    /// The source stands in for the pieces of a band while they are chosen.
    fn stand_in(&mut self, band: Area) {
        for plane in 0..self.frame_data.rules.chroma.planes() {
            let area = crate::screen::strings::sited(self.source(), band, plane);
            let source = self.source().planes[plane].view(area);
            self.lease.write(&self.frame_data.frame().planes[plane], area).copy_from(source);
        }
    }
}
