//! The right of a task to write into grids that other tasks can see.

use std::ops::Deref;

use bytemuck::Pod;

use super::{Area, Frame, Grid, Sample, ViewMut};

/// The task graph gives one to each task that fills a part of a shared picture. Every writable view borrows it, so a
/// task cannot hold two that overlap.
pub struct Lease(());

impl Lease {
    /// # Safety
    /// From the task's last wait to its next report of progress, no other task may read or write the cells that are
    /// written under this lease. The task itself must not hold a row of them while it writes them. Debug builds check
    /// the first.
    pub unsafe fn new() -> Self {
        Self(())
    }

    /// For a test that has its grids to itself.
    #[cfg(test)]
    pub fn for_test() -> Self {
        Self(())
    }

    #[inline(always)]
    #[track_caller]
    pub fn write<'a, T: Pod>(&'a mut self, grid: &'a Grid<T>, area: Area) -> ViewMut<'a, T> {
        // SAFETY: the lease's promise, and the view borrows the lease.
        unsafe { grid.view_mut_shared(area) }
    }

    /// The same area of two grids.
    #[inline(always)]
    #[track_caller]
    pub fn write_both<'a, T: Pod>(&'a mut self, grids: [&'a Grid<T>; 2], area: Area) -> [ViewMut<'a, T>; 2] {
        assert!(!std::ptr::eq(grids[0], grids[1]));
        // SAFETY: as in `write`, and different grids do not overlap.
        unsafe { [grids[0].view_mut_shared(area), grids[1].view_mut_shared(area)] }
    }

    #[inline(always)]
    #[track_caller]
    pub fn set<T: Pod>(&mut self, grid: &Grid<T>, x: i32, y: i32, value: T) {
        self.write(grid, Area::new(x, y, 1, 1)).row_mut(0)[0] = value;
    }

    /// Repeats the cells of `area` that lie on an edge of the grid into the margin beyond them.
    pub fn extend_beside<T: Pod>(&mut self, grid: &Grid<T>, area: Area) {
        let Area { width, height, .. } = grid.area();
        let margin = grid.margin();
        let mut wide = area;
        for (touches, edge, first) in [(area.x == 0, 0, -margin), (area.right() == width, width - 1, width)] {
            if touches {
                let column = grid.view(Area { x: edge, width: 1, ..area });
                let mut side = self.write(grid, Area { x: first, width: margin, ..area });
                side.rows_mut().zip(column.rows()).for_each(|(row, cell)| row.fill(cell[0]));
                wide = Area { x: wide.x.min(first), width: wide.width + margin, ..wide };
            }
        }
        for (touches, edge, first) in [(area.y == 0, 0, -margin), (area.bottom() == height, height - 1, height)] {
            if touches {
                let cells = grid.view(Area { y: edge, height: 1, ..wide }).row(0);
                let mut beyond = self.write(grid, Area { y: first, height: margin, ..wide });
                beyond.rows_mut().for_each(|row| row.copy_from_slice(cells));
            }
        }
    }

    #[inline(always)]
    pub fn on<'a>(&'a mut self, frame: &'a Frame) -> Canvas<'a> {
        Canvas { frame, lease: self }
    }
}

impl<T: Pod> Grid<T> {
    /// Repeats the cells on the edges into the margin.
    pub fn extend_edges(&mut self) {
        // SAFETY: the grid is borrowed exclusively.
        unsafe { Lease::new() }.extend_beside(self, self.area());
    }
}

/// A shared frame with the lease to write it. Areas are in luma samples.
pub struct Canvas<'a> {
    frame: &'a Frame,
    lease: &'a mut Lease,
}

impl<'a> Canvas<'a> {
    #[inline(always)]
    pub fn reborrow(&mut self) -> Canvas<'_> {
        self.lease.on(self.frame)
    }

    #[inline(always)]
    #[track_caller]
    pub fn plane(self, plane: usize, area: Area) -> ViewMut<'a, Sample> {
        self.lease.write(&self.frame.planes[plane], area.in_plane(self.frame.format.chroma, plane))
    }

    #[inline(always)]
    #[track_caller]
    pub fn chroma(self, area: Area) -> [ViewMut<'a, Sample>; 2] {
        let [_, cb, cr] = &self.frame.planes;
        self.lease.write_both([cb, cr], area.in_plane(self.frame.format.chroma, 1))
    }

    /// One view for each of these planes.
    pub fn planes(self, planes: std::ops::Range<usize>, area: Area) -> arrayvec::ArrayVec<ViewMut<'a, Sample>, 3> {
        let frame = self.frame;
        // SAFETY: the views borrow the lease, and each is of another plane.
        planes
            .map(|plane| unsafe { frame.planes[plane].view_mut_shared(area.in_plane(frame.format.chroma, plane)) })
            .collect()
    }

    /// Repeats the edge samples of luma rows `top..bottom`, and of their chroma, into the margins beside them, and above
    /// or below an end row.
    pub fn extend_rows(self, top: i32, bottom: i32) {
        for (plane, grid) in self.frame.planes.iter().enumerate().take(self.frame.format.chroma.planes()) {
            let shift = self.frame.format.chroma.shift(plane).1;
            let (top, bottom) = (top >> shift, (bottom + shift as i32) >> shift);
            let rows = Area { y: top, height: bottom - top, ..grid.area() }.intersect(grid.area());
            if rows.samples() > 0 {
                self.lease.extend_beside(grid, rows);
            }
        }
    }
}

impl Deref for Canvas<'_> {
    type Target = Frame;

    fn deref(&self) -> &Frame {
        self.frame
    }
}
