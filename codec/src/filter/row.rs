//! The filter steps of a CTU row, which follow its reconstruction in place while the samples are still in cache.
//!
//! Step x follows the reconstruction of CTU x, and step x of the row above:
//!
//! | CTU | Stage | Why no sooner |
//! | --- | --- | --- |
//! | x - 1 | inverse mapping, vertical edges | CTU x predicts from it |
//! | x - 2 | horizontal edges | the left edge of the next CTU changes it |
//! | x - 3 | SAO, into a tile | it reads a column of the next CTU |
//! | x - 4 | ALF, back to the frame; margins | it reads three columns of the next tile |
//!
//! The last two work on a band: the foot of the CTU above, which horizontal edges have just changed, and the body.
//!
//! A picture that no filter changes only gets its margins, beside CTU x itself. Its finished CTUs are never claimed
//! again, since the string units of the rows below may be copying from them.

use std::sync::{Arc, OnceLock};

use arrayvec::ArrayVec;

use super::alf::{self, Alf, AlfInput, CtuPart};
use super::boundaries::{Boundaries, Position};
use super::deblock::{AboveSides, CtuEdges, EdgeFinder, EdgeRecorder};
use super::{CtuFilters, SaoKind, SliceFilter, sao};
use crate::block::Direction;
use crate::dsp::{ALF_BORDER, Cpu};
use crate::picture::{Area, Claim, Frame, Grid, Lease, Sample};
use crate::syntax::{PictureHeader, Pps, Sps};

struct Ctu {
    slice: Arc<SliceFilter>,
    filters: CtuFilters,
}

impl Ctu {
    /// Whether ALF reads a plane.
    fn alf_reads(&self, plane: usize) -> bool {
        self.filters.alf[plane].is_some() || plane == 0 && self.filters.cross_component != [None; 2]
    }

    fn has_sao(&self, plane: usize) -> bool {
        self.filters.sao[plane].kind != SaoKind::Off
    }
}

/// The parts of a step, each of which writes one area.
#[derive(Clone, Copy)]
pub enum FilterStage {
    Edges(Direction),
    /// SAO and ALF.
    Bands,
}

impl FilterStage {
    pub const ALL: [Self; 3] = [Self::Edges(Direction::Vertical), Self::Edges(Direction::Horizontal), Self::Bands];
}

/// By how many CTUs the edges of a direction follow the reconstruction.
fn edge_lag(direction: Direction) -> i32 {
    if direction == Direction::Vertical { 1 } else { 2 }
}

/// What the rows of a picture share.
pub struct PictureFilter {
    boundaries: Boundaries,
    above: AboveSides,
    ctus: Vec<OnceLock<Ctu>>,
    /// For SAO: the last row of each band, deblocked only.
    last_rows: Option<[Grid<Sample>; 3]>,
    /// Whether any slice has a loop filter or luma mapping.
    changes_samples: bool,
}

impl PictureFilter {
    pub fn new(sps: &Arc<Sps>, pps: &Arc<Pps>, header: &PictureHeader, changes_samples: bool) -> Self {
        let boundaries = Boundaries::new(sps, pps, header);
        let last_rows = |plane| Grid::with_margin(boundaries.format.plane_size(plane).0, boundaries.rows() as usize, 1);
        Self {
            above: AboveSides::new(boundaries.columns()),
            ctus: (0..pps.layout.ctu_count()).map(|_| OnceLock::new()).collect(),
            last_rows: sps.sao_enabled.then(|| std::array::from_fn(last_rows)),
            boundaries,
            changes_samples,
        }
    }

    /// The CTU that is `lag` before that of a step, if the row has one there.
    fn behind(&self, (step, row): Position, lag: i32) -> Option<Position> {
        (0..self.boundaries.columns()).contains(&(step - lag)).then_some((step - lag, row))
    }

    /// The line of `last_rows` that keeps the end of a band.
    fn last_row(&self, position: Position, plane: usize) -> Area {
        Area { y: position.1, height: 1, ..self.band_area(position, plane) }
    }

    /// The CTU whose margins a stage extends, in a picture that no filter changes.
    fn unfiltered_ctu(&self, step: Position, stage: FilterStage) -> Option<Area> {
        let position = self.behind(step, 0).filter(|_| matches!(stage, FilterStage::Bands))?;
        Some(self.boundaries.ctu_area(position))
    }

    /// What a stage of a row's step writes.
    pub fn claim<'a>(&'a self, frame: &'a Frame, step: Position, stage: FilterStage) -> ArrayVec<Claim<'a>, 6> {
        if !self.changes_samples {
            return self.unfiltered_ctu(step, stage).into_iter().flat_map(|area| frame.claim(area)).collect();
        }
        let mut claims = ArrayVec::new();
        let planes = 0..frame.format.chroma.planes();
        if let FilterStage::Edges(direction) = stage {
            if let Some(position) = self.behind(step, edge_lag(direction)) {
                claims.extend(CtuEdges::claim(frame, self.boundaries.ctu_area(position), direction));
            }
            return claims;
        }
        if let Some(position) = self.behind(step, RowFilter::LAG) {
            claims.extend(planes.clone().map(|plane| frame.planes[plane].claim(self.band_area(position, plane))));
        }
        if let (Some(position), Some(last_rows)) = (self.behind(step, 2), &self.last_rows) {
            claims.extend(planes.map(|plane| last_rows[plane].claim(self.last_row(position, plane))));
        }
        claims
    }

    fn ctu(&self, position: Position) -> Option<&Ctu> {
        self.ctus[self.boundaries.address(position)].get()
    }

    /// The parts of CTUs in the band of `(column, row)`, from the top.
    fn band(&self, (column, row): Position) -> impl Iterator<Item = (Position, CtuPart)> + use<> {
        let last = self.boundaries.ctu_area((column, row));
        let has_foot = row + 1 == self.boundaries.rows() && last.height == self.boundaries.ctu_size;
        let parts = [(row > 0, row - 1, CtuPart::Foot), (true, row, CtuPart::Body), (has_foot, row, CtuPart::Foot)];
        parts.into_iter().filter(|part| part.0).map(move |(_, row, part)| ((column, row), part))
    }

    fn band_area(&self, position: Position, plane: usize) -> Area {
        let ctu = self.boundaries.ctu_area(position).in_plane(self.boundaries.format.chroma, plane);
        let foot = if plane == 0 { 4 } else { 2 };
        let bottom = if position.1 + 1 == self.boundaries.rows() { ctu.bottom() } else { ctu.bottom() - foot };
        let y = (ctu.y - foot).max(0);
        Area { y, height: bottom - y, ..ctu }
    }

    fn part_area(&self, ctu: Position, part: CtuPart, plane: usize) -> Area {
        part.of(&self.boundaries, self.boundaries.ctu_area(ctu), plane).0
    }
}

/// A band after SAO.
struct SaoBand {
    planes: [Grid<Sample>; 3],
    /// Planes that no filter reads or changes stay in the frame.
    filled: [bool; 3],
    alf_reads: [bool; 3],
}

impl Default for SaoBand {
    fn default() -> Self {
        let planes = [(); 3].map(|()| Grid::with_margin(128, 132, ALF_BORDER));
        Self { planes, filled: [false; 3], alf_reads: [false; 3] }
    }
}

/// The state and scratch of one row. It can be used again for any row of any picture.
#[derive(Default)]
pub struct RowFilter {
    finder: EdgeFinder,
    edges: [CtuEdges; 3],
    tiles: [SaoBand; 2],
    alf: Alf,
}

impl RowFilter {
    /// A row has this many more steps than CTUs.
    pub const LAG: i32 = 4;

    /// Starts a CTU, before its step. Give the result each of its units. A CTU that is never begun is not filtered.
    pub fn begin<'a>(
        &'a mut self,
        picture: &'a PictureFilter,
        position: Position,
        slice: &'a Arc<SliceFilter>,
        filters: CtuFilters,
    ) -> EdgeRecorder<'a> {
        picture.ctus[picture.boundaries.address(position)].get_or_init(|| Ctu { slice: slice.clone(), filters });
        picture.boundaries.assign(position, slice.index, slice.subpicture);
        let edges = &mut self.edges[position.0 as usize % 3];
        self.finder.begin(&picture.above, &picture.boundaries, &slice.thresholds, position, edges)
    }

    /// Does a stage of a row's step, under a lease of [`PictureFilter::claim`]. `frame` needs a margin of 16 samples.
    pub fn run(
        &mut self,
        picture: &PictureFilter,
        frame: &Frame,
        step: Position,
        stage: FilterStage,
        lease: &mut Lease,
    ) {
        if picture.behind(step, 0).is_some_and(|position| picture.ctu(position).is_none()) {
            // The CTU after a lost one must not meet blocks from this scratch's last use.
            self.finder = EdgeFinder::default();
        }
        if !picture.changes_samples {
            if let Some(area) = picture.unfiltered_ctu(step, stage) {
                lease.on(frame).extend_beside(area);
            }
            return;
        }
        let FilterStage::Edges(direction) = stage else { return self.filter_bands(picture, frame, step, lease) };
        let cpu = Cpu::get();
        let Some(position) = picture.behind(step, edge_lag(direction)) else { return };
        let Some(ctu) = picture.ctu(position) else { return };
        if let Some(lmcs) = ctu.slice.lmcs.as_ref().filter(|_| direction == Direction::Vertical) {
            lmcs.inverse(cpu, lease.write(&frame.planes[0], picture.boundaries.ctu_area(position)));
        }
        self.edges[position.0 as usize % 3].filter(cpu, frame, &ctu.slice.thresholds, direction, lease);
    }

    fn filter_bands(&mut self, picture: &PictureFilter, frame: &Frame, step: Position, lease: &mut Lease) {
        let cpu = Cpu::get();
        let behind = |lag: i32| picture.behind(step, lag);
        for plane in 0..frame.format.chroma.planes() {
            if let (Some(position), Some(last_rows)) = (behind(2), &picture.last_rows) {
                let band = picture.band_area(position, plane);
                let last = frame.planes[plane].view(Area { y: band.bottom() - 1, height: 1, ..band });
                lease.write(&last_rows[plane], picture.last_row(position, plane)).copy_from(last);
            }
            if let Some(position) = behind(3) {
                self.fill_tile(cpu, picture, &frame.planes[plane], position, plane);
            }
        }
        if let Some(position) = behind(Self::LAG) {
            self.finish(cpu, picture, frame, position, lease);
        }
    }

    fn fill_tile(
        &mut self,
        cpu: Cpu,
        picture: &PictureFilter,
        deblocked: &Grid<Sample>,
        position: Position,
        plane: usize,
    ) {
        let tile = &mut self.tiles[position.0 as usize % 2];
        let band = picture.band_area(position, plane);
        let ctus = || picture.band(position).filter_map(|(ctu, _)| picture.ctu(ctu));
        tile.alf_reads[plane] = ctus().any(|ctu| ctu.alf_reads(plane));
        tile.filled[plane] = tile.alf_reads[plane] || ctus().any(|ctu| ctu.has_sao(plane));
        for (ctu, part) in picture.band(position).filter(|_| tile.filled[plane]) {
            let area = picture.part_area(ctu, part, plane);
            let last_rows = picture.last_rows.as_ref().filter(|_| ctu != position);
            let above = last_rows.map(|rows| rows[plane].view(Area::new(area.x - 1, ctu.1, area.width + 2, 1)));
            let sao = picture.ctu(ctu).map(|ctu| ctu.filters.sao[plane]).unwrap_or_default();
            let output = tile.planes[plane].view_mut(area.offset(-band.x, -band.y));
            sao::SaoBlock { ctu, plane, area, deblocked, above }.apply(cpu, &picture.boundaries, sao, output);
        }
        if position.0 > 0 {
            self.exchange_columns(
                deblocked,
                band,
                picture.band_area((position.0 - 1, position.1), plane),
                position.0,
                plane,
            );
        }
    }

    /// Gives the tiles of `column` and of the one before it each other's nearest samples, as a border.
    fn exchange_columns(&mut self, frame: &Grid<Sample>, right: Area, left: Area, column: i32, plane: usize) {
        const BORDER: i32 = ALF_BORDER as i32;
        for (own, band, other_band, x) in [(column - 1, left, right, right.x), (column, right, left, right.x - BORDER)]
        {
            let [even, odd] = &mut self.tiles;
            let (tile, other) = if own % 2 == 0 { (even, odd) } else { (odd, even) };
            if tile.alf_reads[plane] {
                let strip = Area { x, width: BORDER, ..band };
                let samples = match other.filled[plane] {
                    true => other.planes[plane].view(strip.offset(-other_band.x, -band.y)),
                    false => frame.view(strip),
                };
                tile.planes[plane].view_mut(strip.offset(-band.x, -band.y)).copy_from(samples);
            }
        }
    }

    fn finish(&mut self, cpu: Cpu, picture: &PictureFilter, frame: &Frame, position: Position, lease: &mut Lease) {
        let tile = &self.tiles[position.0 as usize % 2];
        let planes = frame.format.chroma.planes();
        let bands = [0, 1, 2].map(|plane| picture.band_area(position, plane));
        let input =
            [0, 1, 2].map(|plane| AlfInput { samples: &tile.planes[plane], origin: (bands[plane].x, bands[plane].y) });
        for (at, part) in picture.band(position) {
            let Some(ctu) = picture.ctu(at) else { continue };
            let filters = &ctu.filters;
            for plane in (0..planes).filter(|&plane| ctu.has_sao(plane) && filters.alf[plane].is_none()) {
                let area = picture.part_area(at, part, plane);
                cpu.copy_samples(lease.write(&frame.planes[plane], area), input[plane].view(area));
            }
            if (0..planes).any(|plane| ctu.alf_reads(plane)) {
                let boundaries = &picture.boundaries;
                let sets = &ctu.slice.alf;
                self.alf.apply(
                    cpu,
                    &alf::AlfJob { boundaries, ctu: at, part, filters, sets, input, output: frame, classes: None },
                    lease,
                );
            }
        }
        (0..planes).for_each(|plane| lease.extend_beside(&frame.planes[plane], bands[plane]));
    }
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use super::*;
    use crate::syntax::PictureLayout;

    /// Whether the steps after a row's first may run while another thread copies from its first CTU.
    fn leaves_first_ctu_alone(changes_samples: bool) -> bool {
        let sps = Sps { log2_ctu_size: 6, pic_width_max: 256, pic_height_max: 128, bit_depth: 8, ..Sps::default() };
        let layout = PictureLayout::whole(256, 128, 6);
        let pps = Pps { pic_width: 256, pic_height: 128, layout, ..Pps::default() };
        let frame = Frame::new(pps.format(&sps), 16);
        let filter = PictureFilter::new(&Arc::new(sps), &Arc::new(pps), &PictureHeader::default(), changes_samples);
        frame.planes[0].view(Area::new(2, 2, 8, 8));
        let steps = || {
            for (step, stage) in (1..4 + RowFilter::LAG).flat_map(|step| FilterStage::ALL.map(|stage| (step, stage))) {
                // SAFETY: the race detector panics before any access that breaks the promise.
                #[allow(unsafe_code)]
                let lease = &mut unsafe { Lease::new(filter.claim(&frame, (step, 0), stage)) };
                RowFilter::default().run(&filter, &frame, (step, 0), stage, lease);
            }
        };
        std::thread::scope(|scope| scope.spawn(steps).join().is_ok())
    }

    #[test]
    fn strings_can_copy_from_a_finished_ctu_of_a_picture_without_filters() {
        assert!(leaves_first_ctu_alone(false));
        assert!(!leaves_first_ctu_alone(true));
    }
}
