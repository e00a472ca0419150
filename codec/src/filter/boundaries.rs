//! The lines that loop filters do not cross: those of the picture, and maybe of slices, tiles and subpictures.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::Format;
use crate::picture::Area;
use crate::syntax::{PictureHeader, Pps, Sps, VirtualBoundaries};

/// A CTU's column and row.
pub type Position = (i32, i32);

pub struct Boundaries {
    pub format: Format,
    pub ctu_size: i32,
    /// Sorted.
    pub(super) virtual_lines: VirtualBoundaries,
    pps: Arc<Pps>,
    /// For each CTU, its subpicture above its slice. The order of the row tasks publishes them.
    slices: Vec<AtomicU32>,
}

impl Boundaries {
    /// All CTUs start in one slice.
    pub fn new(sps: &Sps, pps: &Arc<Pps>, header: &PictureHeader) -> Self {
        let mut virtual_lines = header.virtual_boundaries.clone();
        virtual_lines.x.sort_unstable();
        virtual_lines.y.sort_unstable();
        let slices = (0..pps.layout.ctu_count()).map(|_| AtomicU32::new(0)).collect();
        Self { format: pps.format(sps), ctu_size: sps.ctu_size(), virtual_lines, pps: pps.clone(), slices }
    }

    pub fn has_virtual_lines(&self) -> bool {
        !self.virtual_lines.is_empty()
    }

    pub fn columns(&self) -> i32 {
        self.pps.layout.width_in_ctus
    }

    pub fn rows(&self) -> i32 {
        self.pps.layout.height_in_ctus
    }

    pub fn address(&self, (column, row): Position) -> usize {
        (row * self.columns() + column) as usize
    }

    /// The luma samples of a CTU that lie in the picture.
    pub fn ctu_area(&self, (column, row): Position) -> Area {
        let size = self.ctu_size;
        let picture = Area::new(0, 0, self.format.width as i32, self.format.height as i32);
        Area::new(column * size, row * size, size, size).intersect(picture)
    }

    pub(super) fn assign(&self, ctu: Position, slice: u16, subpicture: u16) {
        self.slices[self.address(ctu)].store(u32::from(subpicture) << 16 | u32::from(slice), Relaxed);
    }

    /// Whether the filters of `ctu` may read the CTU `dx` columns and `dy` rows away.
    pub(super) fn sees(&self, ctu: Position, dx: i32, dy: i32) -> bool {
        let pps = &self.pps;
        let layout = &self.pps.layout;
        let other = (ctu.0 + dx, ctu.1 + dy);
        if !layout.area().contains(other.0, other.1) {
            return false;
        }
        let [here, there] = [ctu, other].map(|ctu| self.slices[self.address(ctu)].load(Relaxed));
        let subpicture_is_open = || {
            layout.subpics.get((here >> 16) as usize).is_some_and(|subpicture| subpicture.loop_filter_across_enabled)
        };
        let same_tile = || layout.tile_index(ctu.0, ctu.1) == layout.tile_index(other.0, other.1);
        (here == there || pps.loop_filter_across_slices_enabled)
            && (here >> 16 == there >> 16 || subpicture_is_open())
            && (pps.loop_filter_across_tiles_enabled || layout.tile_count() == 1 || same_tile())
    }

    /// Whether the edge between `ctu` and the CTU `dx` columns and `dy` rows away is deblocked.
    pub(super) fn joins(&self, ctu: Position, dx: i32, dy: i32) -> bool {
        self.sees(ctu, dx, dy) && self.sees((ctu.0 + dx, ctu.1 + dy), -dx, -dy)
    }
}
