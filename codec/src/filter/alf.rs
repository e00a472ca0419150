//! The adaptive loop filter and its cross-component part (H.266 8.8.5).
//!
//! No tap crosses the line four luma or two chroma rows above the foot of a CTU, which makes two [`CtuPart`]s.

use std::sync::OnceLock;

use arrayvec::ArrayVec;

use super::boundaries::{Boundaries, Position};
use super::tables::{FIXED_FILTERS, FIXED_SETS, TRANSPOSITIONS};
use super::{CtuFilters, FIXED_SET_COUNT, SliceAlf};
use crate::dsp::{ALF_BORDER, AlfTaps, Cpu, LineLimits, LumaFilters, WideFilters};
use crate::picture::{Area, Frame, Grid, Lease, Sample, View};
use crate::syntax::AlfFilter;

const BORDER: i32 = ALF_BORDER as i32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CtuPart {
    Body,
    /// The rows below the line, which the next CTU row finishes. A CTU that the picture cuts short has none.
    Foot,
}

impl CtuPart {
    /// The rows of `area` in this part of its CTU, in the samples of a plane, and whether they touch the line.
    pub fn of(self, boundaries: &Boundaries, area: Area, plane: usize) -> (Area, LineLimits) {
        let chroma = boundaries.format.chroma;
        let foot = ((area.y | (boundaries.ctu_size - 1)) + 1) >> chroma.shift(plane).1;
        let area = area.in_plane(chroma, plane);
        let line = foot - if plane == 0 { 4 } else { 2 };
        match self {
            Self::Body => (
                Area { height: area.height.min(line - area.y), ..area },
                LineLimits { above: false, below: area.bottom() > line },
            ),
            Self::Foot => (
                Area { y: line, height: (area.bottom() - line).max(0), ..area },
                LineLimits { above: true, below: false },
            ),
        }
    }
}

/// The filters of a slice, in the form that kernels take.
pub struct AlfSets {
    sets: SliceAlf,
    bit_depth: u8,
    /// Made when first used.
    luma: [OnceLock<Box<LumaFilters>>; 7],
    wide: [OnceLock<Box<WideFilters>>; 7],
}

impl AlfSets {
    pub fn new(sets: SliceAlf, bit_depth: u8) -> Self {
        Self { sets, bit_depth, luma: Default::default(), wide: Default::default() }
    }

    /// If the set is one of the extended profile's `wide-alf`.
    fn wide(&self, set: u8) -> Option<&WideFilters> {
        let index = usize::from(set.checked_sub(FIXED_SET_COUNT)?);
        let aps = Some(&self.sets.luma[index]).filter(|aps| !aps.wide_luma.is_empty())?;
        let filter = |class: usize| aps.wide_luma[usize::from(aps.luma_filter_of_class[class])];
        Some(self.wide[index].get_or_init(|| WideFilters::new(filter)))
    }

    fn luma(&self, set: u8) -> &LumaFilters {
        static FIXED: [OnceLock<Box<LumaFilters>>; 16] = [const { OnceLock::new() }; 16];
        let Some(index) = set.checked_sub(FIXED_SET_COUNT).map(usize::from) else {
            let filter = |class: usize| FIXED_FILTERS[usize::from(FIXED_SETS[usize::from(set)][class])].map(i16::from);
            // Nothing is clipped, so the greatest depth serves all.
            let make = || luma_filters(|class| AlfFilter { coeffs: filter(class), ..AlfFilter::default() }, 12);
            return FIXED[usize::from(set)].get_or_init(make);
        };
        let aps = &self.sets.luma[index];
        let filter = |class: usize| aps.luma[usize::from(aps.luma_filter_of_class[class])];
        self.luma[index].get_or_init(|| luma_filters(filter, self.bit_depth))
    }
}

/// `AlfClip`: the largest difference to the centre that a tap takes.
pub fn clip_value(index: u8, bit_depth: u8) -> i16 {
    1 << (bit_depth - [0, 3, 5, 7][usize::from(index)])
}

fn taps<const TAPS: usize>(filter: &AlfFilter<TAPS>, order: &[usize], bit_depth: u8) -> AlfTaps {
    AlfTaps::new(order[..TAPS].iter().map(|&tap| (filter.coeffs[tap], clip_value(filter.clip_idx[tap], bit_depth))))
}

fn clips<const TAPS: usize>(filter: &AlfFilter<TAPS>) -> bool {
    filter.coeffs.iter().zip(filter.clip_idx).any(|(&coefficient, clip)| coefficient != 0 && clip != 0)
}

fn luma_filters(of_class: impl Fn(usize) -> AlfFilter<12>, bit_depth: u8) -> Box<LumaFilters> {
    let mut filters = Box::new(LumaFilters { taps: [AlfTaps::default(); 128], clips: false });
    for class in 0..25 {
        let filter = of_class(class);
        filters.clips |= clips(&filter);
        for (transposition, order) in TRANSPOSITIONS.iter().enumerate() {
            filters.taps[4 * class + transposition] = taps(&filter, order, bit_depth);
        }
    }
    filters
}

/// A plane after SAO, or the part of it around one CTU.
#[derive(Clone, Copy)]
pub struct AlfInput<'a> {
    pub samples: &'a Grid<Sample>,
    /// Where the grid starts in the plane.
    pub origin: (i32, i32),
}

impl<'a> AlfInput<'a> {
    pub fn view(&self, area: Area) -> View<'a, Sample> {
        self.samples.view(area.offset(-self.origin.0, -self.origin.1))
    }
}

/// An area with the border that kernels read.
pub fn bordered(area: Area) -> Area {
    Area::new(area.x - BORDER, area.y - BORDER, area.width + 2 * BORDER, area.height + 2 * BORDER)
}

/// A rectangle of a CTU that no virtual boundary divides.
#[derive(Clone, Copy, Default)]
struct AlfArea {
    /// In luma samples.
    area: Area,
    /// Left, right, above and below: sides beyond which the outermost samples are repeated.
    closed: [bool; 4],
    /// The CTU above and to the left, or below and to the right, is in another slice although both sides are open.
    closed_corners: [bool; 2],
}

impl AlfArea {
    /// `area` of this piece with its border, from `input` itself unless a side is closed.
    fn padded<'a>(
        &self,
        whole: Area,
        area: Area,
        input: AlfInput<'a>,
        scratch: &'a mut Grid<Sample>,
    ) -> View<'a, Sample> {
        let (at_top, at_bottom) = (area.y == whole.y, area.bottom() == whole.bottom());
        let [left, right, above, below] =
            [self.closed[0], self.closed[1], self.closed[2] && at_top, self.closed[3] && at_bottom];
        let corners = [self.closed_corners[0] && at_top, self.closed_corners[1] && at_bottom];
        let source = input.view(bordered(area));
        if !(left || right || above || below || corners.contains(&true)) {
            return source;
        }
        let (width, height) = area.size();
        let local = bordered(Area::new(0, 0, area.width, area.height));
        let (first, last) = (ALF_BORDER, ALF_BORDER + height - 1);
        for (y, row) in scratch.view_mut(local).rows_mut().enumerate() {
            row.copy_from_slice(source.row(if above && y < first {
                first
            } else if below && y > last {
                last
            } else {
                y
            }));
            let ends = (row[ALF_BORDER], row[ALF_BORDER + width - 1]);
            if left || corners[0] && y < first {
                row[..ALF_BORDER].fill(ends.0);
            }
            if right || corners[1] && y > last {
                row[ALF_BORDER + width..][..ALF_BORDER].fill(ends.1);
            }
        }
        scratch.view(local)
    }
}

/// Divides `start..end` at virtual boundaries. Each span comes with whether its two ends are closed.
fn spans(start: i32, end: i32, lines: &[i32], closed: [bool; 2]) -> ArrayVec<(i32, i32, [bool; 2]), 4> {
    let mut spans = ArrayVec::new();
    let mut from = start;
    for to in lines.iter().copied().filter(|&line| line < end).chain([end]) {
        if to > from {
            spans.push((from, to - from, [closed[0] || lines.contains(&from), closed[1] || lines.contains(&to)]));
            from = to;
        }
    }
    spans
}

/// One part of a CTU to filter.
pub struct AlfJob<'a> {
    pub boundaries: &'a Boundaries,
    pub ctu: Position,
    pub part: CtuPart,
    pub filters: &'a CtuFilters,
    pub sets: &'a AlfSets,
    pub input: [AlfInput<'a>; 3],
    /// Must already hold the samples of a chroma plane that has only the cross-component filter.
    pub output: &'a Frame,
    /// The class of each 4x4 block of the picture, if they are known.
    pub classes: Option<&'a Grid<u8>>,
}

/// Scratch for [`AlfJob`]s.
pub struct Alf {
    padded: [Grid<Sample>; 2],
    classes: Grid<u8>,
}

impl Default for Alf {
    fn default() -> Self {
        Self { padded: [(); 2].map(|()| Grid::with_margin(128, 128, ALF_BORDER)), classes: Grid::new(32, 32) }
    }
}

impl Alf {
    /// Writes the planes that have a filter.
    pub fn apply(&mut self, cpu: Cpu, job: &AlfJob<'_>, lease: &mut Lease) {
        let boundaries = job.boundaries;
        let ctu = job.boundaries.ctu_area(job.ctu);
        let closed = |dx, dy| !boundaries.sees(job.ctu, dx, dy);
        // The row below may not have begun when the body is filtered.
        let foot = job.part == CtuPart::Foot || ctu.height < boundaries.ctu_size;
        let columns = spans(ctu.x, ctu.right(), &boundaries.virtual_lines.x, [closed(-1, 0), closed(1, 0)]);
        let rows = spans(ctu.y, ctu.bottom(), &boundaries.virtual_lines.y, [closed(0, -1), foot && closed(0, 1)]);
        for &(y, height, [above, below]) in &rows {
            for &(x, width, [left, right]) in &columns {
                let closed_corners = [!left && !above && closed(-1, -1), foot && !right && !below && closed(1, 1)];
                let area = Area::new(x, y, width, height);
                self.filter(cpu, job, &AlfArea { area, closed: [left, right, above, below], closed_corners }, lease);
            }
        }
    }

    fn filter(&mut self, cpu: Cpu, job: &AlfJob<'_>, piece: &AlfArea, lease: &mut Lease) {
        let format = job.boundaries.format;
        let filters = job.filters;
        let sets = &job.sets.sets;
        let (luma_area, luma_limits) = job.part.of(job.boundaries, piece.area, 0);
        if luma_area.height == 0 {
            return;
        }
        let needs_luma = filters.alf[0].is_some() || filters.cross_component != [None; 2];
        let [padded_luma, padded_chroma] = &mut self.padded;
        let luma = needs_luma.then(|| piece.padded(piece.area, luma_area, job.input[0], padded_luma));
        if let (Some(set), Some(luma)) = (filters.alf[0], luma) {
            let cells = luma_area.in_cells();
            let classes = job.classes.map(|classes| classes.view(cells)).unwrap_or_else(|| {
                let cells = Area { x: 0, y: 0, ..cells };
                cpu.classify(self.classes.view_mut(cells), luma, luma_limits, format.bit_depth);
                self.classes.view(cells)
            });
            let output = lease.write(&job.output.planes[0], luma_area);
            match job.sets.wide(set) {
                Some(wide) => cpu.filter_wide(output, luma, classes, wide, luma_limits, format.bit_depth),
                None => cpu.filter_luma(output, luma, classes, job.sets.luma(set), luma_limits, format.bit_depth),
            }
        }
        for plane in 1..format.chroma.planes() {
            let (area, limits) = job.part.of(job.boundaries, piece.area, plane);
            let output = &job.output.planes[plane];
            if let (Some(alternative), Some(aps)) = (filters.alf[plane], &sets.chroma) {
                let filter = &aps.chroma[usize::from(alternative)];
                let input =
                    piece.padded(piece.area.in_plane(format.chroma, plane), area, job.input[plane], padded_chroma);
                let taps = taps(filter, &TRANSPOSITIONS[0], format.bit_depth);
                cpu.filter_chroma(lease.write(output, area), input, &taps, clips(filter), limits, format.bit_depth);
            }
            if let (Some(index), Some(aps), Some(luma)) =
                (filters.cross_component[plane - 1], &sets.cross_component[plane - 1], luma)
            {
                // Without vertical subsampling, the two chroma rows between the luma and the chroma line are left out.
                let area = area.intersect(luma_area.in_plane(format.chroma, plane));
                let skipped = ((area.y << format.chroma.shift(plane).1) - luma_area.y) as usize;
                let luma = luma.sub(0, skipped, luma.width(), luma.height() - skipped);
                let limits = LineLimits { above: luma_limits.above && skipped == 0, ..luma_limits };
                let coefficients = &aps.cross_component[plane - 1][usize::from(index)];
                cpu.filter_cross_component(lease.write(output, area), luma, coefficients, limits, format);
            }
        }
    }
}
