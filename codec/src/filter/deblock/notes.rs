//! Finds the edges of coding units, with their strengths and filter lengths (H.266 8.8.3.3 to 8.8.3.5).

use std::sync::{MutexGuard, PoisonError};

use super::border::{Borders, LumaSide, Side};
use super::{AboveSides, CtuEdges, HORIZONTAL, Thresholds, VERTICAL};
use crate::block::{CodingUnit, Motion, Mv, Prediction, TransformUnit, Tree};
use crate::dsp::{Cpu, EdgeSide, Segment};
use crate::filter::boundaries::{Boundaries, Position};
use crate::picture::{Area, View};

/// The motion of a unit, before any refinement by the decoder.
#[derive(Clone, Copy)]
pub enum MotionCells<'a> {
    /// [`Motion::NONE`] for intra and palette units.
    Uniform(&'a Motion),
    /// One cell for each 4x4 block of the unit.
    Varying(View<'a, Motion>),
}

/// What one CTU of a row leaves for the next.
#[derive(Default)]
pub struct EdgeFinder {
    left: Borders,
}

impl EdgeFinder {
    /// Starts on a CTU, once the one above it is noted. Its edges replace those in `edges`.
    pub fn begin<'a>(
        &'a mut self,
        above: &'a AboveSides,
        boundaries: &Boundaries,
        thresholds: &'a Thresholds,
        ctu: Position,
        edges: &'a mut CtuEdges,
    ) -> EdgeRecorder<'a> {
        edges.clear();
        let area = boundaries.ctu_area(ctu);
        let closed = |start: i32, lines: &[i32], joined: bool| {
            let within = lines.iter().map(|line| line - start).filter(|offset| (0..128).contains(offset));
            let first = if thresholds.disabled { u32::MAX } else { u32::from(!joined) };
            within.fold(first, |mask, offset| mask | 1 << (offset / 4))
        };
        let (shift_x, shift_y) = boundaries.format.chroma.shift(1);
        EdgeRecorder {
            cpu: Cpu::get(),
            left: &mut self.left,
            above: above.0[ctu.0 as usize].lock().unwrap_or_else(PoisonError::into_inner),
            thresholds,
            edges,
            origin: [area.x as u32, area.y as u32],
            closed: [
                closed(area.x, &boundaries.virtual_lines.x, boundaries.joins(ctu, -1, 0)),
                closed(area.y, &boundaries.virtual_lines.y, boundaries.joins(ctu, 0, -1)),
            ],
            chroma_shift: (boundaries.format.chroma.planes() > 1).then_some([shift_x, shift_y]),
        }
    }
}

/// Takes the units of one CTU. Pairs are by direction: x for vertical edges, then y for horizontal ones.
pub struct EdgeRecorder<'a> {
    cpu: Cpu,
    left: &'a mut Borders,
    above: MutexGuard<'a, Borders>,
    thresholds: &'a Thresholds,
    edges: &'a mut CtuEdges,
    origin: [u32; 2],
    /// One bit for each line of the 4x4 grid that is not filtered.
    closed: [u32; 2],
    chroma_shift: Option<[u32; 2]>,
}

/// A block in cells of the CTU's 4x4 grid.
#[derive(Clone, Copy)]
struct Cells {
    start: [usize; 2],
    end: [usize; 2],
}

/// A coding unit, as all its transform blocks need it.
struct Unit<'a> {
    coded: &'a CodingUnit,
    cells: Cells,
    motion: MotionCells<'a>,
    subblocks: bool,
    /// Of luma and of chroma.
    flags: [u8; 2],
}

impl Unit<'_> {
    #[inline(always)]
    fn motion_at<const D: usize>(&self, across: usize, along: usize) -> &Motion {
        let (x, y) = if D == VERTICAL { (across, along) } else { (along, across) };
        match self.motion {
            MotionCells::Uniform(motion) => motion,
            MotionCells::Varying(cells) => &cells.row(y - self.cells.start[1])[x - self.cells.start[0]],
        }
    }
}

impl EdgeRecorder<'_> {
    /// Notes the next unit in coding order.
    pub fn unit(&mut self, unit: &CodingUnit, transform_units: &[TransformUnit], motion: MotionCells<'_>) {
        self.cpu.vectorise(
            #[inline(always)]
            || self.note(unit, transform_units, motion),
        );
    }

    #[inline(always)]
    fn note(&mut self, coded: &CodingUnit, transform_units: &[TransformUnit], motion: MotionCells<'_>) {
        let (flags, subblocks, subpartitions) = match &coded.prediction {
            Prediction::Intra(intra) => {
                let flags = intra.bdpcm.map(|bdpcm| Side::STRONG | if bdpcm.is_some() { Side::BDPCM } else { 0 });
                (flags, false, intra.isp.is_some())
            }
            Prediction::Inter(inter) => ([u8::from(inter.is_ciip()) * Side::STRONG; 2], inter.is_subblock(), false),
            Prediction::BlockCopy(_) => ([0; 2], false, false),
            Prediction::Palette(_) => ([Side::PALETTE; 2], false, false),
        };
        let unit = Unit { coded, cells: self.cells(coded.area), motion, subblocks, flags };
        // Without a residual, the borders of the largest transforms matter only among sub-blocks.
        let area = coded.area;
        let largest = if subblocks { 1 << self.thresholds.sps.log2_max_transform_size() } else { 128 };
        let (width, height) = (area.width.min(largest), area.height.min(largest));
        let mut blank = Area::new(area.x, area.y, width, height);
        for index in 0.. {
            let (block, residuals, joint) = match transform_units.get(index) {
                Some(block) => (block.area, block.blocks.map(|block| block.cbf), block.joint_cbcr),
                None if transform_units.is_empty() && blank.y < area.bottom() => (blank, [false; 3], false),
                None => break,
            };
            blank = if blank.right() < area.right() {
                blank.offset(width, 0)
            } else {
                Area { x: area.x, ..blank.offset(0, height) }
            };
            let cells = self.cells(block);
            // Of sub-partitions thinner than a cell, the first stands for all.
            if coded.tree != Tree::Chroma && (block.x | block.y) % 4 == 0 {
                let flags = flags[0] | (u8::from(residuals[0]) * Side::CODED);
                self.luma::<VERTICAL>(&unit, cells, flags);
                self.luma::<HORIZONTAL>(&unit, cells, flags);
            }
            if let Some(shifts) = self
                .chroma_shift
                .filter(|_| coded.tree != Tree::Luma && !(subpartitions && index + 1 < transform_units.len()))
            {
                let side = self.chroma_side(&unit, [residuals[1], residuals[2]], joint);
                let cells = if subpartitions { unit.cells } else { cells };
                self.chroma::<VERTICAL>(cells, side, shifts);
                self.chroma::<HORIZONTAL>(cells, side, shifts);
            }
        }
    }

    #[inline(always)]
    fn cells(&self, area: Area) -> Cells {
        let cell = |sample: i32, axis: usize| ((sample as u32 - self.origin[axis]) / 4) as usize;
        Cells {
            start: [cell(area.x, 0), cell(area.y, 1)],
            end: [cell(area.right() + 3, 0), cell(area.bottom() + 3, 1)],
        }
    }

    /// The near edge of a luma transform block, the edges of sub-blocks within it, and its far side.
    #[inline(always)]
    fn luma<const D: usize>(&mut self, unit: &Unit<'_>, block: Cells, flags: u8) {
        let (near, far) = (block.start[D], block.end[D]);
        let (from, to) = (block.start[1 - D], block.end[1 - D]);
        let length = match far - near {
            1 => 1,
            2..8 => 3,
            _ if unit.subblocks => 5,
            _ => 7,
        };
        let q = Side { flags, length, qp: [unit.coded.qp; 2] };
        let varies = matches!(unit.motion, MotionCells::Varying(_));
        let offset = near - unit.cells.start[D];
        let compares_motion = offset == 0 || unit.subblocks && offset.is_multiple_of(2);
        let mut cell = if self.closed[D] >> near & 1 == 0 { from } else { to };
        while cell < to {
            let (p, end) = if D == VERTICAL { self.left.luma.run(cell) } else { self.above.luma.run(cell) };
            let end = if varies { cell + 1 } else { end.min(to) };
            let mut strength = strength(p.side, q, 0);
            if (p.side.flags | flags) & (Side::STRONG | Side::CODED) == 0 {
                strength = u8::from(compares_motion & moves_apart(&p.motion, unit.motion_at::<D>(near, cell)));
            }
            if strength > 0 {
                // Only three rows of the CTU above are within reach.
                let p_length = if D == HORIZONTAL && near == 0 { p.side.length.min(3) } else { p.side.length };
                let lengths = if p_length.min(length) <= 1 { [1; 2] } else { [p_length, length] };
                let segment = self.thresholds.segment(0, [p.side.qp[0], q.qp[0]], strength);
                self.add_luma::<D>(near, cell, end, segment.with_sides(sides([p.side, q], lengths)));
            }
            cell = end;
        }
        if varies {
            self.varying_luma::<D>(unit, block, q);
        } else {
            let border = if D == VERTICAL { &mut self.left.luma } else { &mut self.above.luma };
            border.set(from, to, LumaSide { motion: *unit.motion_at::<D>(near, from), side: q });
        }
    }

    #[inline(always)]
    fn varying_luma<const D: usize>(&mut self, unit: &Unit<'_>, block: Cells, side: Side) {
        let (near, far) = (block.start[D], block.end[D]);
        let (from, to) = (block.start[1 - D], block.end[1 - D]);
        if unit.subblocks {
            let thresholds = self.thresholds.segment(0, side.qp, 1);
            let first = near + 2 - (near - unit.cells.start[D]) % 2;
            let closed = self.closed[D];
            for line in (first..far).step_by(2).filter(|line| closed >> line & 1 == 0) {
                // The nearer a transform edge, the shorter the filter.
                let length = (line - near).min(far - line).min(3) as u8;
                let segment = thresholds.with_sides(sides([side; 2], [length; 2]));
                let mut apart = 0u64;
                for cell in from..to {
                    let (p, q) = (unit.motion_at::<D>(line - 1, cell), unit.motion_at::<D>(line, cell));
                    apart |= u64::from(moves_apart(p, q)) << cell;
                }
                while apart != 0 {
                    let start = apart.trailing_zeros();
                    let end = start + (apart >> start).trailing_ones();
                    self.add_luma::<D>(line, start as usize, end as usize, segment);
                    apart &= u64::MAX << end;
                }
            }
        }
        let border = if D == VERTICAL { &mut self.left.luma } else { &mut self.above.luma };
        for cell in from..to {
            border.set(cell, cell + 1, LumaSide { motion: *unit.motion_at::<D>(far - 1, cell), side });
        }
    }

    #[inline(always)]
    fn add_luma<const D: usize>(&mut self, line: usize, from: usize, to: usize, segment: Segment) {
        if segment.tc() > 0 {
            let list = if D == HORIZONTAL && line == 0 { 2 } else { line % 2 };
            let sample = |cell: usize, axis: usize| self.origin[axis] + 4 * cell as u32;
            self.edges.luma[D][list].add(line, sample(line, D), (sample(from, 1 - D), sample(to, 1 - D)), [segment]);
        }
    }

    #[inline(always)]
    fn chroma_side(&self, unit: &Unit<'_>, coded: [bool; 2], joint: bool) -> Side {
        let tables = if joint && coded == [true; 2] { [2, 2] } else { [0, 1] };
        let qp = |table| self.thresholds.chroma_qp(table, unit.coded.qp, unit.coded.chroma_qp_offset);
        let residuals = u8::from(coded[0] | joint) | u8::from(coded[1] | joint) << 1;
        Side { flags: unit.flags[1] | (residuals * Side::CODED), length: 0, qp: [qp(tables[0]), qp(tables[1])] }
    }

    /// The near edge and the far side of a chroma transform block, where they lie on the grid of 8 chroma samples.
    #[inline(always)]
    fn chroma<const D: usize>(&mut self, block: Cells, mut q: Side, shifts: [u32; 2]) {
        let (near, far) = (block.start[D], block.end[D]);
        let (from, to) = (block.start[1 - D], block.end[1 - D]);
        let spacing = 2 << shifts[D];
        q.length = if far - near >= spacing { 3 } else { 1 };
        let border = if D == VERTICAL { &mut self.left.chroma } else { &mut self.above.chroma };
        let sample = |cell: usize, axis: usize| (self.origin[axis] + 4 * cell as u32) >> shifts[axis];
        let mut cell = if near & (spacing - 1) == 0 && self.closed[D] >> near & 1 == 0 { from } else { to };
        while cell < to {
            let (&p, end) = border.run(cell);
            let end = end.min(to);
            let length = if p.length == 3 { q.length } else { 1 };
            if (p.flags | q.flags) & (Side::STRONG | (3 * Side::CODED)) != 0 {
                let mut segments = [Segment::NONE; 2];
                for chroma in 0..2 {
                    let strength = strength(p, q, chroma);
                    if strength == 2 || strength == 1 && length == 3 {
                        let segment = self.thresholds.segment(1 + chroma, [p.qp[chroma], q.qp[chroma]], strength);
                        segments[chroma] = segment.with_sides(sides([p, q], [length; 2]));
                    }
                }
                if segments[0].tc() | segments[1].tc() > 0 {
                    let list = &mut self.edges.chroma[D][usize::from(D == HORIZONTAL && near == 0)];
                    list.add(near, sample(near, D), (sample(cell, 1 - D), sample(end, 1 - D)), segments);
                }
            }
            cell = end;
        }
        if far & (spacing - 1) == 0 {
            border.set(from, to, q);
        }
    }
}

/// The boundary strength, as far as motion has no part in it. `residual` is 1 for Cr.
#[inline(always)]
fn strength(p: Side, q: Side, residual: usize) -> u8 {
    let either = p.flags | q.flags;
    if p.flags & q.flags & Side::BDPCM != 0 {
        0
    } else if either & Side::STRONG != 0 {
        2
    } else {
        either >> residual & Side::CODED
    }
}

#[inline(always)]
fn sides(blocks: [Side; 2], lengths: [u8; 2]) -> [EdgeSide; 2] {
    let side = |index: usize| EdgeSide { length: lengths[index], kept: blocks[index].flags & Side::PALETTE != 0 };
    [side(0), side(1)]
}

/// Whether no pairing of the two blocks' predictions has the same pictures and vectors within half a sample.
/// Block copies and palettes have no picture, and only the former a vector, so a change of mode shows here too.
#[inline(always)]
fn moves_apart(p: &Motion, q: &Motion) -> bool {
    let close = |a: i32, b: i32| (a.wrapping_sub(b).wrapping_add(7) as u32) < 15;
    let near = |a: Mv, b: Mv| close(a.x, b.x) & close(a.y, b.y);
    let straight = (p.picture == q.picture) & near(p.mv[0], q.mv[0]) & near(p.mv[1], q.mv[1]);
    !(straight || p.picture == [q.picture[1], q.picture[0]] && near(p.mv[0], q.mv[1]) & near(p.mv[1], q.mv[0]))
}
