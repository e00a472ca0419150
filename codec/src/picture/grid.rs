//! The two-dimensional buffer that threads share, and windows on it.
//!
//! Every window is checked against its buffer when it is made, so no access leaves the allocation.
//! Which task may write which cells at which time is the business of the task graph, and is not
//! checked here. Cells are plain integers, so a fault there gives wrong samples, never a wrong address.

use std::marker::PhantomData;
use std::slice;

use bytemuck::{Pod, Zeroable};

use super::Area;
use super::storage::Storage;

/// Bytes before and after every row of a [`View`] that a vector kernel may read and discard.
pub const SLACK_BYTES: usize = 64;

/// A zero-initialised array of rows with an optional margin, which several tasks fill at once.
pub struct Grid<T: Pod> {
    _storage: Storage<T>,
    origin: *mut T,
    stride: usize,
    width: i32,
    height: i32,
    margin: i32,
}

// SAFETY: the grid owns its storage, and the task graph keeps a writer apart from other users of its cells.
unsafe impl<T: Pod> Send for Grid<T> {}
// SAFETY: as above.
unsafe impl<T: Pod> Sync for Grid<T> {}

impl<T: Pod> Grid<T> {
    pub fn new(width: usize, height: usize) -> Self {
        Self::with_margin(width, height, 0)
    }

    /// A grid whose coordinates run from `-margin` to `margin` past each side.
    pub fn with_margin(width: usize, height: usize, margin: usize) -> Self {
        assert!(width.max(height).max(margin) < 1 << 24);
        let line = SLACK_BYTES.div_ceil(size_of::<T>());
        let left = margin.next_multiple_of(line);
        let mut stride = (left + width + margin).next_multiple_of(line);
        // Rows a multiple of 1 KiB apart would crowd into a few cache sets.
        if (stride * size_of::<T>()).is_multiple_of(1024) {
            stride += line;
        }
        let cells = stride.checked_mul(height + 2 * margin + 1).expect("grid size overflows") + 3 * line;
        let storage = Storage::<T>::zeroed(cells);
        let first = storage.first();
        let aligned = Some(first.align_offset(SLACK_BYTES)).filter(|&cells| cells < line).unwrap_or(0);
        let origin = first.wrapping_add(aligned + line + margin * stride + left);
        Self { _storage: storage, origin, stride, width: width as i32, height: height as i32, margin: margin as i32 }
    }

    /// The grid without its margin.
    #[inline]
    pub fn area(&self) -> Area {
        Area::new(0, 0, self.width, self.height)
    }

    /// The grid with its margin.
    #[inline]
    pub fn addressable(&self) -> Area {
        Area::new(-self.margin, -self.margin, self.width + 2 * self.margin, self.height + 2 * self.margin)
    }

    #[inline]
    pub fn margin(&self) -> i32 {
        self.margin
    }

    #[inline(always)]
    #[track_caller]
    fn corner(&self, area: Area) -> *mut T {
        let fits = |start: i32, length: i32, limit: i32| {
            let start = start.wrapping_add(self.margin) as u32;
            u64::from(start) + u64::from(length as u32) <= (limit + 2 * self.margin) as u64
        };
        assert!(fits(area.x, area.width, self.width) & fits(area.y, area.height, self.height), "area outside grid");
        self.origin.wrapping_offset(area.y as isize * self.stride as isize + area.x as isize)
    }

    #[inline(always)]
    #[track_caller]
    pub fn view(&self, area: Area) -> View<'_, T> {
        let (width, height) = area.size();
        View { first: self.corner(area), stride: self.stride, width, height, owner: PhantomData }
    }

    /// A window to write. The task graph must give the caller these cells for as long as it writes them.
    #[inline(always)]
    #[track_caller]
    pub fn view_mut(&self, area: Area) -> ViewMut<'_, T> {
        ViewMut(self.view(area))
    }

    #[inline(always)]
    #[track_caller]
    pub fn get(&self, x: i32, y: i32) -> T {
        // SAFETY: `corner` checked the cell.
        unsafe { self.corner(Area::new(x, y, 1, 1)).read() }
    }

    #[inline(always)]
    #[track_caller]
    pub fn set(&self, x: i32, y: i32, value: T) {
        // SAFETY: `corner` checked the cell.
        unsafe { self.corner(Area::new(x, y, 1, 1)).write(value) }
    }

    /// Repeats the cells of `area` that lie on an edge of the grid into the margin beyond them.
    pub fn extend_beside(&self, area: Area) {
        let (margin, mut wide) = (self.margin, area);
        for (touches, edge, first) in
            [(area.x == 0, 0, -margin), (area.right() == self.width, self.width - 1, self.width)]
        {
            if touches {
                let column = self.view(Area { x: edge, width: 1, ..area });
                let mut side = self.view_mut(Area { x: first, width: margin, ..area });
                side.rows_mut().zip(column.rows()).for_each(|(row, cell)| row.fill(cell[0]));
                wide = Area { x: wide.x.min(first), width: wide.width + margin, ..wide };
            }
        }
        for (touches, edge, first) in
            [(area.y == 0, 0, -margin), (area.bottom() == self.height, self.height - 1, self.height)]
        {
            if touches {
                let cells = self.view(Area { y: edge, height: 1, ..wide }).row(0);
                self.view_mut(Area { y: first, height: margin, ..wide })
                    .rows_mut()
                    .for_each(|row| row.copy_from_slice(cells));
            }
        }
    }

    /// Repeats the edge cells of rows `top..bottom` into the margin beside them, and above or below an end row.
    pub fn extend_rows(&self, top: i32, bottom: i32) {
        let rows = Area::new(0, top, self.width, bottom - top).intersect(self.area());
        if rows.samples() > 0 {
            self.extend_beside(rows);
        }
    }
}

/// Aligned scratch of `N` cells that takes any shape, with rows packed end to end.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Tile<T: Pod, const N: usize> {
    before: [u8; SLACK_BYTES],
    pub cells: [T; N],
    after: [u8; SLACK_BYTES],
}

// SAFETY: every field is an array of plain integers.
unsafe impl<T: Pod, const N: usize> Zeroable for Tile<T, N> {}

impl<T: Pod, const N: usize> Tile<T, N> {
    pub fn boxed() -> Box<Self> {
        bytemuck::zeroed_box()
    }

    #[inline(always)]
    #[track_caller]
    fn window<'a>(tile: *mut Self, width: usize, height: usize) -> View<'a, T> {
        assert!(width.max(height) <= N && width * height <= N, "block larger than tile");
        // Derived from the whole tile, so that the slack is in reach.
        let first = tile.wrapping_byte_add(SLACK_BYTES).cast();
        View { first, stride: width, width, height, owner: PhantomData }
    }

    #[inline(always)]
    #[track_caller]
    pub fn view(&self, width: usize, height: usize) -> View<'_, T> {
        Self::window(std::ptr::from_ref(self).cast_mut(), width, height)
    }

    #[inline(always)]
    #[track_caller]
    pub fn view_mut(&mut self, width: usize, height: usize) -> ViewMut<'_, T> {
        ViewMut(Self::window(self, width, height))
    }
}

/// A window to read on a [`Grid`] or [`Tile`].
#[derive(Clone, Copy)]
pub struct View<'a, T> {
    first: *mut T,
    stride: usize,
    width: usize,
    height: usize,
    owner: PhantomData<&'a T>,
}

impl<'a, T: Pod> View<'a, T> {
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn height(&self) -> usize {
        self.height
    }

    #[inline(always)]
    pub fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    /// Cells from one row to the next.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.stride
    }

    #[inline(always)]
    pub fn as_ptr(&self) -> *const T {
        self.first
    }

    #[inline(always)]
    #[track_caller]
    pub fn row(&self, y: usize) -> &'a [T] {
        assert!(y < self.height);
        // SAFETY: the row lies in the window, which lies in its buffer.
        unsafe { slice::from_raw_parts(self.first.add(y * self.stride), self.width) }
    }

    #[inline(always)]
    pub fn rows(self) -> impl ExactSizeIterator<Item = &'a [T]> {
        (0..self.height).map(move |y| self.row(y))
    }

    /// Every `step`th row.
    #[inline(always)]
    pub fn sparse(&self, step: usize) -> Self {
        Self { stride: self.stride * step, height: self.height / step, ..*self }
    }

    /// Every cell from the first to the last, with the gaps between rows; for a buffer that nobody writes.
    pub fn span(&self) -> &'a [T] {
        let length = self.height.checked_sub(1).map_or(0, |rows| rows * self.stride + self.width);
        // SAFETY: the rows of a window lie in one allocation.
        unsafe { slice::from_raw_parts(self.first, length) }
    }

    #[inline(always)]
    #[track_caller]
    pub fn sub(&self, x: usize, y: usize, width: usize, height: usize) -> View<'a, T> {
        let fits = |start: usize, length: usize, limit: usize| (start <= limit) & (length <= limit.wrapping_sub(start));
        assert!(fits(x, width, self.width) & fits(y, height, self.height), "area outside view");
        View { first: self.first.wrapping_add(y * self.stride + x), width, height, ..*self }
    }
}

/// A window to write on a [`Grid`] or [`Tile`].
pub struct ViewMut<'a, T>(View<'a, T>);

impl<T: Pod> ViewMut<'_, T> {
    #[inline(always)]
    pub fn as_view(&self) -> View<'_, T> {
        self.0
    }

    #[inline(always)]
    pub fn reborrow(&mut self) -> ViewMut<'_, T> {
        ViewMut(self.0)
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.0.width
    }

    #[inline(always)]
    pub fn height(&self) -> usize {
        self.0.height
    }

    #[inline(always)]
    pub fn size(&self) -> (usize, usize) {
        self.0.size()
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.0.stride
    }

    #[inline(always)]
    pub fn as_mut_ptr(&mut self) -> *mut T {
        self.0.first
    }

    #[inline(always)]
    #[track_caller]
    pub fn row_mut(&mut self, y: usize) -> &mut [T] {
        assert!(y < self.0.height);
        // SAFETY: the row lies in the window, which lies in its buffer.
        unsafe { slice::from_raw_parts_mut(self.0.first.add(y * self.0.stride), self.0.width) }
    }

    #[inline(always)]
    pub fn rows_mut(&mut self) -> impl ExactSizeIterator<Item = &mut [T]> {
        let View { first, stride, width, height, .. } = self.0;
        // SAFETY: the rows lie in the window and do not overlap, since the stride is at least the width.
        (0..height).map(move |y| unsafe { slice::from_raw_parts_mut(first.add(y * stride), width) })
    }

    #[inline(always)]
    #[track_caller]
    pub fn sub_mut(&mut self, x: usize, y: usize, width: usize, height: usize) -> ViewMut<'_, T> {
        ViewMut(self.0.sub(x, y, width, height))
    }

    #[inline]
    pub fn fill(&mut self, value: T) {
        // Rows of a fixed length become a few stores instead of a loop.
        match self.width() {
            1 => self.rows_mut().for_each(|row| row[..1].fill(value)),
            2 => self.rows_mut().for_each(|row| row[..2].fill(value)),
            4 => self.rows_mut().for_each(|row| row[..4].fill(value)),
            8 => self.rows_mut().for_each(|row| row[..8].fill(value)),
            _ => self.rows_mut().for_each(|row| row.fill(value)),
        }
    }

    #[track_caller]
    pub fn copy_from(&mut self, source: View<'_, T>) {
        assert!(self.size() == source.size());
        // Rows of a fixed length become a few moves instead of a call.
        match self.width() {
            4 => self.copy_rows::<4>(source),
            8 => self.copy_rows::<8>(source),
            16 => self.copy_rows::<16>(source),
            32 => self.copy_rows::<32>(source),
            64 => self.copy_rows::<64>(source),
            _ => self.rows_mut().zip(source.rows()).for_each(|(to, from)| to.copy_from_slice(from)),
        }
    }

    #[inline(always)]
    fn copy_rows<const WIDTH: usize>(&mut self, source: View<'_, T>) {
        self.rows_mut().zip(source.rows()).for_each(|(to, from)| to[..WIDTH].copy_from_slice(&from[..WIDTH]));
    }
}
