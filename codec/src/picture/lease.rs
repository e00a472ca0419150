//! The right of a task to write into grids that other tasks can see.

use std::ops::Deref;

use arrayvec::ArrayVec;
use bytemuck::Pod;

use super::grid::GridId;
use super::{Area, Frame, Grid, Sample, SharedPicture, ViewMut};

/// The planes of two frames.
const MOST_GRIDS: usize = 6;

/// An area of one grid, for [`Lease::new`]. Where it reaches an edge of the grid, the margin beyond belongs to it.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    grid: &'a GridId,
    area: Area,
}

impl<T: Pod> Grid<T> {
    pub fn claim(&self, area: Area) -> Claim<'_> {
        let margin = self.margin();
        let span = |start: i32, end: i32, size: i32| {
            let start = if start <= 0 { -margin } else { start.min(size) };
            (start, if end >= size { size + margin } else { end.max(start) } - start)
        };
        let (x, width) = span(area.x, area.right(), self.area().width);
        let (y, height) = span(area.y, area.bottom(), self.area().height);
        Claim { grid: self.id(), area: Area { x, y, width, height } }
    }

    /// Repeats the cells on the edges into the margin.
    pub fn extend_edges(&mut self) {
        self.reclaim();
        // SAFETY: the grid is borrowed exclusively.
        unsafe { Lease::new([self.claim(self.area())]) }.extend_beside(self, self.area());
    }
}

impl Frame {
    /// A luma area in each plane.
    pub fn claim(&self, area: Area) -> impl Iterator<Item = Claim<'_>> {
        let chroma = self.format.chroma;
        (0..chroma.planes()).map(move |plane| self.planes[plane].claim(area.in_plane(chroma, plane)))
    }
}

impl SharedPicture {
    /// The samples and the motion of whole CTUs.
    pub fn claim(&self, area: Area) -> impl Iterator<Item = Claim<'_>> {
        let cells = Area::new(area.x >> 3, area.y >> 3, (area.width + 7) >> 3, (area.height + 7) >> 3);
        self.frame.claim(area).chain([self.motion.claim(cells)])
    }
}

/// The right to write one area in each of a few grids. A write anywhere else panics, in every build. Every writable view
/// borrows the lease, so a task cannot hold two that overlap.
pub struct Lease {
    /// Each lies within its grid and that grid's margin.
    areas: ArrayVec<(u64, Area), MOST_GRIDS>,
}

impl Lease {
    /// # Safety
    /// While the lease lives, no other task may read or write the claimed cells: make it after the waits that see to
    /// that, and give it up before reporting progress. The task itself must not use a view or a row of cells across a
    /// write to them. Debug builds check all of this but the rows.
    #[track_caller]
    pub unsafe fn new<'a>(claims: impl IntoIterator<Item = Claim<'a>>) -> Self {
        let mut areas = ArrayVec::new();
        for Claim { grid, area } in claims {
            #[cfg(debug_assertions)]
            grid.watch.note_claim(area);
            areas.push((grid.number, area));
        }
        Self { areas }
    }

    /// For a test that has these grids to itself.
    #[cfg(test)]
    pub fn for_test<'a, T: Pod>(grids: impl IntoIterator<Item = &'a Grid<T>>) -> Self {
        // SAFETY: the test runs on one thread, under the race detector.
        unsafe { Self::new(grids.into_iter().map(|grid| grid.claim(grid.area()))) }
    }

    /// # Safety
    /// The view must borrow the lease, and overlap no other that does.
    #[inline(always)]
    #[track_caller]
    unsafe fn view<'a, T: Pod>(&self, grid: &'a Grid<T>, area: Area) -> ViewMut<'a, T> {
        let leased = self.areas.iter().find(|(number, _)| *number == grid.id().number);
        assert!(leased.is_some_and(|(_, leased)| super::grid::lies_within(area, *leased)), "area outside lease");
        // SAFETY: the leased area lies in the grid, and other tasks keep off it.
        unsafe { grid.view_mut_shared(area) }
    }

    #[inline(always)]
    #[track_caller]
    pub fn write<'a, T: Pod>(&'a mut self, grid: &'a Grid<T>, area: Area) -> ViewMut<'a, T> {
        // SAFETY: the one view borrows the lease.
        unsafe { self.view(grid, area) }
    }

    /// The same area of two grids.
    #[inline(always)]
    #[track_caller]
    pub fn write_both<'a, T: Pod>(&'a mut self, grids: [&'a Grid<T>; 2], area: Area) -> [ViewMut<'a, T>; 2] {
        assert!(!std::ptr::eq(grids[0], grids[1]));
        // SAFETY: as in `write`, and different grids do not overlap.
        unsafe { [self.view(grids[0], area), self.view(grids[1], area)] }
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
    pub fn planes(self, planes: std::ops::Range<usize>, area: Area) -> ArrayVec<ViewMut<'a, Sample>, 3> {
        let frame = self.frame;
        // SAFETY: the views borrow the lease, and each is of another plane.
        planes
            .map(|plane| unsafe { self.lease.view(&frame.planes[plane], area.in_plane(frame.format.chroma, plane)) })
            .collect()
    }

    /// Repeats the samples of `area` that lie on an edge of the frame into the margins beyond them.
    pub fn extend_beside(self, area: Area) {
        let chroma = self.frame.format.chroma;
        for plane in 0..chroma.planes() {
            self.lease.extend_beside(&self.frame.planes[plane], area.in_plane(chroma, plane));
        }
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

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use super::*;

    #[test]
    fn a_lease_is_good_for_its_grid_and_area_alone() {
        let [grid, other] = [(); 2].map(|()| Grid::<u16>::with_margin(16, 16, 4));
        // SAFETY: there is one thread.
        let lease = &mut unsafe { Lease::new([grid.claim(Area::new(8, 4, 8, 4))]) };
        let mut allows = |grid, area| catch_unwind(AssertUnwindSafe(|| _ = lease.write(grid, area))).is_ok();
        assert!(allows(&grid, Area::new(8, 4, 12, 4)), "with the margin beside it");
        assert!(!allows(&other, Area::new(8, 4, 1, 1)));
        for outside in [(7, 4, 2, 1), (8, 3, 1, 2), (8, 7, 1, 2), (19, 4, 2, 1), (9, 5, -1, 1), (9, 5, i32::MAX, 1)] {
            assert!(!allows(&grid, Area::new(outside.0, outside.1, outside.2, outside.3)), "{outside:?}");
        }
    }
}
