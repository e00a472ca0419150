//! The parts of its references that a unit reads: to wait for, and to prefetch.

use super::fetch::{encloses, reach};
use super::{InterPredictor, InterSlice, UnitMotion};
use crate::block::strings::{Paint, Piece};
use crate::block::{Motion, Mv};
use crate::picture::Area;

/// Luma samples beyond a block that the filters of any plane may read.
const BORDER: i32 = 4;

/// A bounding box in each reference of a slice.
#[derive(Default)]
pub struct ReferenceNeeds {
    /// Left, top, right and bottom, by `16 * list + ref_idx`.
    boxes: [[i32; 4]; 32],
    /// A bit for each box in use.
    used: u32,
}

impl ReferenceNeeds {
    #[inline(always)]
    pub fn add(&mut self, slice: &InterSlice, area: Area, unit: &UnitMotion) {
        match unit {
            // DMVR reads nothing that the unrefined vectors would not.
            UnitMotion::Translation(translation) => self.add_block(area, &translation.motion),
            UnitMotion::Gpm(geometric) => geometric.parts.iter().for_each(|motion| self.add_block(area, motion)),
            UnitMotion::Temporal(blocks) => {
                blocks.for_each_run(slice, area, &mut |run, motion| self.add_block(run, motion))
            }
            UnitMotion::Affine(affine) => {
                let field = affine.field(area);
                let whole = Area::new(0, 0, (area.width + 7) & !7, (area.height + 7) & !7);
                for list in (0..2).filter(|&list| affine.motion.uses(list)) {
                    let (low, high) = field.models[list].extremes(whole);
                    self.add_range(list, affine.motion.ref_idx[list], area, low, high);
                }
            }
        }
    }

    pub fn add_piece(&mut self, piece: &Piece) {
        if let Paint::Copy(origin) = piece.paint
            && !origin.is_current()
        {
            self.add_range(0, origin.reference as i8, origin.of(piece.area), Mv::ZERO, Mv::ZERO);
        }
    }

    #[inline(always)]
    fn add_block(&mut self, area: Area, motion: &Motion) {
        for list in (0..2).filter(|&list| motion.uses(list)) {
            self.add_range(list, motion.ref_idx[list], area, motion.mv[list], motion.mv[list]);
        }
    }

    #[inline(always)]
    fn add_range(&mut self, list: usize, ref_idx: i8, area: Area, low: Mv, high: Mv) {
        let (left, top) = (area.x + (low.x >> 4) - BORDER, area.y + (low.y >> 4) - BORDER);
        let (right, bottom) = (area.right() + (high.x >> 4) + BORDER, area.bottom() + (high.y >> 4) + BORDER);
        let index = 16 * list + (ref_idx as usize & 15);
        let old = if self.used >> index & 1 == 0 { [left, top, right, bottom] } else { self.boxes[index] };
        self.boxes[index] = [old[0].min(left), old[1].min(top), old[2].max(right), old[3].max(bottom)];
        self.used |= 1 << index;
    }

    /// The first row below all the boxes.
    pub fn bottom(&self) -> i32 {
        (0..32).filter(|&index| self.used >> index & 1 != 0).map(|index| self.boxes[index][3]).max().unwrap_or(0)
    }

    /// Waits for everything added since the last call.
    pub async fn ready(&mut self, slice: &InterSlice) {
        while self.used != 0 {
            let index = self.used.trailing_zeros() as usize;
            self.used &= self.used - 1;
            let source = slice.source(index / 16, index as i8 % 16);
            let [left, top, right, bottom] = self.boxes[index];
            let bounds = source.bounds[0];
            let wraps = source.wrap_around.is_some() && left < 0;
            let right = if wraps { bounds.right() } else { right.clamp(bounds.x + 1, bounds.right()) };
            let (top, bottom) = (top.clamp(bounds.y, bounds.bottom() - 1), bottom.clamp(bounds.y + 1, bounds.bottom()));
            let area = if source.scale.is_some() { bounds } else { Area::new(0, top, right, bottom - top) };
            source.picture.ready(area).await;
        }
    }
}

impl InterPredictor {
    /// Starts to load the reference samples of a unit that is predicted soon.
    #[inline(always)]
    pub fn prefetch(&self, slice: &InterSlice, area: Area, unit: &UnitMotion) {
        match unit {
            UnitMotion::Translation(translation) => self.prefetch_block(slice, area, &translation.motion),
            UnitMotion::Gpm(geometric) => {
                geometric.parts.iter().for_each(|motion| self.prefetch_block(slice, area, motion));
            }
            UnitMotion::Temporal(blocks) => self.prefetch_block(slice, area, &blocks.centre),
            UnitMotion::Affine(affine) => {
                self.prefetch_block(slice, area, &affine.field(area).motion_at(area.width / 2, area.height / 2));
            }
        }
    }

    #[inline(always)]
    fn prefetch_block(&self, slice: &InterSlice, area: Area, motion: &Motion) {
        let chroma = slice.settings.format.chroma;
        for list in (0..2).filter(|&list| motion.uses(list)) {
            let source = slice.source(list, motion.ref_idx[list]);
            let windows = [reach::<1>(area, motion.mv[list], chroma).0, reach::<2>(area, motion.mv[list], chroma).0];
            for plane in 0..chroma.planes() {
                let kind = plane.min(1);
                if encloses(source.direct[kind], windows[kind]) {
                    self.cpu.prefetch(source.picture.frame.planes[plane].view(windows[kind]));
                }
            }
        }
    }
}
