//! The samples that intra block copy refers to (H.266 8.6.3).

use crate::Format;
use crate::block::Mv;
use crate::picture::{Area, Frame, Grid, Sample, ViewMut};

/// `IbcVirBuf`: a ring of the unfiltered CTUs to the left. The current CTU is read from the frame itself.
pub struct CopyBuffer {
    planes: [Grid<Sample>; 3],
    ctu_size: i32,
}

impl CopyBuffer {
    pub fn new(format: Format, ctu_size: i32) -> Self {
        let ring = Area::new(0, 0, Self::ring_width(ctu_size), ctu_size);
        let planes = std::array::from_fn(|plane| {
            let (width, height) = ring.in_plane(format.chroma, plane).size();
            if plane < format.chroma.planes() { Grid::new(width, height) } else { Grid::new(0, 0) }
        });
        Self { planes, ctu_size }
    }

    /// `IbcBufWidthY`. Vectors may reach back half of it.
    pub const fn ring_width(ctu_size: i32) -> i32 {
        256 * 128 / ctu_size
    }

    /// Keeps a reconstructed CTU, before any filter changes it.
    pub fn store(&mut self, frame: &Frame, ctu: Area) {
        let ctu = ctu.intersect(frame.area());
        let slot = Area { x: ctu.x % Self::ring_width(self.ctu_size), y: 0, ..ctu };
        let chroma = frame.format.chroma;
        for plane in 0..chroma.planes() {
            let samples = frame.planes[plane].view(ctu.in_plane(chroma, plane));
            self.planes[plane].view_mut(slot.in_plane(chroma, plane)).copy_from(samples);
        }
    }

    /// Predicts one plane of `area`, given in luma samples. A vector that the standard forbids gives grey or stale
    /// samples.
    pub fn predict(&self, frame: &Frame, plane: usize, area: Area, vector: Mv, mut target: ViewMut<Sample>) {
        let chroma = frame.format.chroma;
        let size = self.ctu_size;
        let (shift_x, shift_y) = chroma.shift(plane);
        let block = area.in_plane(chroma, plane);
        let ctu = Area::new(area.x & -size, area.y & -size, size, size).in_plane(chroma, plane);
        let ring = self.planes[plane].area();
        let y = (block.y + (vector.y >> (4 + shift_y))) & (ring.height - 1);
        let mut done = 0;
        while done < block.width {
            let x = (block.x + done + (vector.x >> (4 + shift_x))) & (ring.width - 1);
            let column = x & (ctu.width - 1);
            let piece = Area::new(x, y, (block.width - done).min(ctu.width - column), block.height);
            let mut target = target.sub_mut(done as usize, 0, piece.width as usize, piece.height as usize);
            let current = x - column == ctu.x & (ring.width - 1);
            let (grid, piece) = match current {
                true => (&frame.planes[plane], Area { x: ctu.x + column, y: ctu.y + y, ..piece }),
                false => (&self.planes[plane], piece),
            };
            let inside = piece.intersect(grid.area()) == piece && y + piece.height <= ring.height;
            if inside && !(current && piece.intersect(block).samples() > 0) {
                target.copy_from(grid.view(piece));
            } else {
                target.fill(1 << (frame.format.bit_depth - 1));
            }
            done += piece.width;
        }
    }
}
