//! Motion taken from the collocated picture (H.266 8.5.2.11, 8.5.2.12 and 8.5.5.3), and left for later ones.

use super::unit::refined;
use super::{InterPredictor, InterSlice, UnitMotion};
use crate::block::{Motion, Mv};
use crate::dsp::Cpu;
use crate::picture::TemporalMotion;
use crate::picture::TemporalVector;
use crate::picture::{Area, Grid, Lease, SharedPicture, ViewMut};

/// A vector that spans `from` pictures, stretched to span `to`.
#[inline]
pub fn rescale(mv: Mv, from: i32, to: i32) -> Mv {
    /// `tx` for each magnitude of `td`.
    static RECIPROCALS: [i16; 129] = {
        let mut table = [0; 129];
        let mut distance = 1;
        while distance <= 128 {
            table[distance] = ((16384 + distance / 2) / distance) as i16;
            distance += 1;
        }
        table
    };
    if from == to {
        return mv.clip();
    }
    let (from, to) = (from.clamp(-128, 127), to.clamp(-128, 127));
    let reciprocal = i32::from(RECIPROCALS[from.unsigned_abs() as usize]) * from.signum();
    (mv * ((to * reciprocal + 32) >> 6).clamp(-4096, 4095)).shift_down(8).clip()
}

/// A component as the standard stores it, with a mantissa of six bits (H.266 8.5.2.15).
#[inline]
fn compress(value: i32) -> i32 {
    let shift = ((value ^ value >> 31) | 32).ilog2() - 5;
    (value + (1 << shift >> 1)) >> shift << shift
}

impl InterSlice {
    #[inline]
    fn collocated_motion(&self) -> Option<&Grid<TemporalMotion>> {
        self.settings.collocated.map(|(list, index)| &self.lists[list][index].picture.motion)
    }

    /// Starts to load the collocated motion of a CTU, which must be ready.
    pub fn prefetch_collocated(&self, ctu: Area) {
        if let Some(stored) = self.collocated_motion() {
            Cpu::get().prefetch(stored.view(Area::new(ctu.x >> 3, ctu.y >> 3, ctu.width >> 3, ctu.height >> 3)));
        }
    }

    /// Points a stored vector at one of this slice's references.
    #[inline(always)]
    fn redirect(&self, stored: TemporalVector, list: usize, ref_idx: i8) -> Option<Mv> {
        let source = self.source(list, ref_idx);
        (stored.is_used() && stored.is_long_term() == source.long_term).then(|| {
            let mv = stored.mv().map(compress);
            if source.long_term { mv.clip() } else { rescale(mv, stored.distance().into(), source.distance) }
        })
    }

    fn vector_at(&self, x: i32, y: i32, list: usize, ref_idx: i8) -> Option<Mv> {
        let cell = self.collocated_motion()?.get(x >> 3, y >> 3);
        let preferred = if self.only_past { list } else { 1 - self.settings.collocated?.0 };
        self.redirect(cell[preferred ^ usize::from(!cell[preferred].is_used())], list, ref_idx)
    }

    /// The vector beyond the bottom right corner of a unit.
    pub(super) fn corner_vector(&self, area: Area, list: usize, ref_idx: i8) -> Option<Mv> {
        let (x, y) = (area.right(), area.bottom());
        let usable = (y ^ area.y) >> self.settings.ctu_log2 == 0 && self.limits().contains(x, y);
        if usable { self.vector_at(x, y, list, ref_idx) } else { None }
    }

    /// The temporal predictor of a unit.
    pub(super) fn temporal_vector(&self, area: Area, list: usize, ref_idx: i8) -> Option<Mv> {
        if self.settings.collocated.is_none() || area.samples() <= 32 {
            return None;
        }
        self.corner_vector(area, list, ref_idx)
            .or_else(|| self.vector_at(area.x + area.width / 2, area.y + area.height / 2, list, ref_idx))
    }

    /// Resampling rounds the position of each sub-block of SbTMVP, so it cannot join them.
    #[inline]
    pub fn resamples_subblocks(&self) -> bool {
        (0..self.list_count()).any(|list| self.source(list, 0).scale.is_some())
    }

    /// What a sub-block takes from a collocated cell.
    #[inline(always)]
    fn subblock_motion(&self, cell: TemporalMotion) -> Motion {
        let mut motion = Motion::NONE;
        for list in 0..self.list_count() {
            let stored = cell[list ^ usize::from(self.only_past && !cell[list].is_used())];
            if let Some(mv) = self.redirect(stored, list, 0) {
                self.set_list(&mut motion, list, 0, mv);
            }
        }
        motion
    }

    #[inline(always)]
    fn to_temporal(&self, motion: &Motion) -> TemporalMotion {
        let mut cell = TemporalMotion::default();
        for list in 0..2 {
            if motion.uses(list) {
                let source = self.source(list, motion.ref_idx[list]);
                cell[list] = TemporalVector::new(motion.mv[list], source.distance as i16, source.long_term);
            }
        }
        cell
    }
}

/// A unit whose 8x8 sub-blocks each follow the collocated picture (SbTMVP).
#[derive(Clone, Copy, Debug)]
pub struct TemporalBlocks {
    /// From a sub-block to its collocated block, in samples.
    shift: Mv,
    /// The last column and row that may be read.
    last: (i32, i32),
    /// For sub-blocks whose collocated block gives nothing.
    pub(super) centre: Motion,
}

impl TemporalBlocks {
    /// The candidate of a unit whose left neighbour moves as `left`.
    pub(super) fn new(slice: &InterSlice, area: Area, left: Option<Motion>) -> Option<Self> {
        let (list, index) = slice.settings.collocated?;
        let id = slice.lists[list][index].id;
        let guide = left.and_then(|left| (0..2).find(|&list| left.picture[list] == id).map(|list| left.mv[list]));
        let size = 1 << slice.settings.ctu_log2;
        let limits = slice.limits();
        let right = ((area.x & -size) + size + 4).min(limits.right());
        let bottom = ((area.y & -size) + size).min(slice.settings.format.height as i32);
        let mut blocks = Self {
            shift: guide.unwrap_or_default().shift_down(4),
            last: (right - 1, bottom - 1),
            centre: Motion::NONE,
        };
        let (x, y) = blocks.cell(area, size, area.x + area.width / 2, area.y + area.height / 2);
        blocks.centre = slice.subblock_motion(slice.collocated_motion()?.get(x, y));
        blocks.centre.is_inter().then_some(blocks)
    }

    /// The collocated cell of a sample, which stays in the CTU or just right of it.
    #[inline(always)]
    fn cell(&self, area: Area, ctu_size: i32, x: i32, y: i32) -> (i32, i32) {
        let x = (x + self.shift.x).min(self.last.0).max(area.x & -ctu_size);
        let y = (y + self.shift.y).min(self.last.1).max(area.y & -ctu_size);
        (x >> 3, y >> 3)
    }

    /// Covers the unit with rectangles of sub-blocks that share their collocated motion, top to bottom.
    pub fn for_each_run(&self, slice: &InterSlice, area: Area, visit: &mut dyn FnMut(Area, &Motion)) {
        let Some(stored) = slice.collocated_motion() else { return };
        let size = 1 << slice.settings.ctu_log2;
        let columns = (area.width as usize).div_ceil(8).min(16);
        let first = self.cell(area, size, area.x + 4, area.y).0;
        let mut indices = [0; 16];
        for (index, x) in indices[..columns].iter_mut().zip((area.x + 4..).step_by(8)) {
            *index = (self.cell(area, size, x, area.y).0 - first) as usize;
        }
        let indices = &indices[..columns];
        let width = indices[columns - 1] as i32 + 1;
        let row_at = |y: i32| stored.view(Area::new(first, self.cell(area, size, area.x, y + 4).1, width, 1)).row(0);
        let mut top = area.y;
        while top < area.bottom() {
            let row = row_at(top);
            let mut bottom = top + 8;
            while bottom < area.bottom() && {
                let below = row_at(bottom);
                indices.iter().all(|&index| below[index] == row[index])
            } {
                bottom += 8;
            }
            let mut left = area.x;
            for run in indices.chunk_by(|&a, &b| row[a] == row[b]) {
                let motion = slice.subblock_motion(row[run[0]]);
                let width = 8 * run.len() as i32;
                let part = Area::new(left, top, width.min(area.right() - left), bottom.min(area.bottom()) - top);
                visit(part, if motion.is_inter() { &motion } else { &self.centre });
                left += width;
            }
            top = bottom;
        }
    }
}

/// The cells of temporal motion whose top left sample lies in `area`.
#[inline(always)]
fn cells_of<'a>(lease: &'a mut Lease, picture: &'a SharedPicture, area: Area) -> ViewMut<'a, TemporalMotion> {
    let (x, y) = ((area.x + 7) >> 3, (area.y + 7) >> 3);
    lease.write(&picture.motion, Area::new(x, y, ((area.right() + 7) >> 3) - x, ((area.bottom() + 7) >> 3) - y))
}

impl InterPredictor {
    /// Leaves a unit's motion in the picture that holds it, for later pictures.
    #[inline(always)]
    pub fn store_temporal(
        &mut self,
        slice: &InterSlice,
        area: Area,
        unit: &mut UnitMotion,
        picture: &SharedPicture,
        lease: &mut Lease,
    ) {
        if !picture.has_motion {
            return;
        }
        let mut fill = |part: Area, motion: &Motion| cells_of(lease, picture, part).fill(slice.to_temporal(motion));
        match unit {
            UnitMotion::Translation(translation) if translation.dmvr => {
                let motion = translation.motion;
                let offsets = &translation.refinement.get_or_insert_with(|| self.refine(slice, area, &motion)).offsets;
                let mut cells = cells_of(lease, picture, area);
                let (columns, rows) = cells.size();
                let unrefined = slice.to_temporal(&motion);
                // A sub-block of 16x16 samples has two rows of two cells.
                for (y, offsets) in (0..rows).step_by(2).zip(offsets.chunks(columns.div_ceil(2))) {
                    for (x, &offset) in (0..).step_by(2).zip(offsets) {
                        let cell =
                            if offset == [0; 2] { unrefined } else { slice.to_temporal(&refined(&motion, offset)) };
                        for y in [y, (y + 1).min(rows - 1)] {
                            let row = cells.row_mut(y);
                            (row[x], row[(x + 1).min(columns - 1)]) = (cell, cell);
                        }
                    }
                }
            }
            UnitMotion::Translation(translation) => fill(area, &translation.motion),
            UnitMotion::Temporal(blocks) => blocks.for_each_run(slice, area, &mut { fill }),
            UnitMotion::Affine(affine) => {
                let field = affine.field(area);
                store_each(lease, picture, area, |x, y| slice.to_temporal(&field.motion_at(x, y)));
            }
            UnitMotion::Gpm(geometric) => {
                let field = geometric.field(area);
                let choices = field.choices.each_ref().map(|motion| slice.to_temporal(motion));
                store_each(lease, picture, area, |x, y| choices[field.choice_at(x, y)]);
            }
        }
    }

    /// Starts to load the cells that the units of a CTU leave their motion in.
    pub fn prefetch_temporal(&self, ctu: Area, picture: &SharedPicture, lease: &mut Lease) {
        if picture.has_motion {
            self.cpu.prefetch(cells_of(lease, picture, ctu).as_view());
        }
    }

    /// Leaves no motion in an area that is not inter coded.
    pub fn clear_temporal(area: Area, picture: &SharedPicture, lease: &mut Lease) {
        if picture.has_motion {
            cells_of(lease, picture, area).fill(TemporalMotion::default());
        }
    }
}

#[inline(always)]
fn store_each(lease: &mut Lease, picture: &SharedPicture, area: Area, motion_at: impl Fn(i32, i32) -> TemporalMotion) {
    for (row, y) in cells_of(lease, picture, area).rows_mut().zip((area.y & 4..).step_by(8)) {
        row.iter_mut().zip((area.x & 4..).step_by(8)).for_each(|(cell, x)| *cell = motion_at(x, y));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_components_keep_six_bits() {
        assert_eq!([63, -64, 65, -65, 1000, 131071].map(compress), [63, -64, 66, -64, 1008, 131072]);
    }

    #[test]
    fn vectors_scale_with_distance() {
        assert_eq!(rescale(Mv::new(64, -33), 2, -1), Mv::new(-32, 16));
        assert_eq!(rescale(Mv::new(100_000, 1), 1, 100), Mv::new(131071, 16));
    }
}
