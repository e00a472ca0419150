//! The two-dimensional buffer that threads share, and windows on it.
//!
//! Every window is checked against its buffer when it is made, so no access leaves the allocation.
//! Writing takes `&mut`, or a [`super::Lease`] where tasks share the grid.

use std::marker::PhantomData;
use std::slice;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::{Pod, Zeroable};

use super::Area;
#[cfg(debug_assertions)]
use super::races::{Access, Watch};
use super::storage::{Arena, Pages, Storage};

/// Bytes before and after every row of a [`View`] that a vector kernel may read and discard. They are never
/// part of another row, but they may be the cells beside the view, so a task waits for those too.
pub const SLACK_BYTES: usize = 64;

/// What a lease knows a grid by. An address could be that of a later grid too.
pub(super) struct GridId {
    pub number: u64,
    #[cfg(debug_assertions)]
    pub watch: Watch,
}

impl GridId {
    fn new() -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        Self {
            number: COUNT.fetch_add(1, Relaxed),
            #[cfg(debug_assertions)]
            watch: Watch::default(),
        }
    }
}

/// Unlike [`Area::encloses`], this is false for negative sides and for those that overflow.
#[inline(always)]
pub(super) fn lies_within(area: Area, bounds: Area) -> bool {
    let fits = |start: i32, length: i32, first: i32, limit: i32| {
        u64::from(start.wrapping_sub(first) as u32) + u64::from(length as u32) <= u64::from(limit as u32)
    };
    fits(area.x, area.width, bounds.x, bounds.width) & fits(area.y, area.height, bounds.y, bounds.height)
}

/// A zero-initialised array of rows with an optional margin, which several tasks fill at once.
pub struct Grid<T: Pod> {
    _storage: Storage<T>,
    origin: *mut T,
    stride: usize,
    width: i32,
    height: i32,
    margin: i32,
    id: GridId,
}

// SAFETY: the grid owns its storage, and a shared one is written only under a lease.
unsafe impl<T: Pod> Send for Grid<T> {}
// SAFETY: as above.
unsafe impl<T: Pod> Sync for Grid<T> {}

impl<T: Pod> Grid<T> {
    pub fn new(width: usize, height: usize) -> Self {
        Self::with_margin(width, height, 0)
    }

    /// A large grid of which only the first rows are usually touched. The others take no memory.
    pub fn sparse(width: usize, height: usize) -> Self {
        Self::within(&mut Arena::new([Self::bytes(width, height, 0)], Pages::OnDemand), width, height, 0)
    }

    /// A grid whose coordinates run from `-margin` to `margin` past each side.
    pub fn with_margin(width: usize, height: usize, margin: usize) -> Self {
        Self::within(&mut Arena::new([Self::bytes(width, height, margin)], Pages::Heap), width, height, margin)
    }

    /// The cells from one row to the next, and those of the whole grid.
    fn layout(width: usize, height: usize, margin: usize) -> (usize, usize) {
        assert!(width.max(height).max(margin) < 1 << 24);
        let line = SLACK_BYTES.div_ceil(size_of::<T>());
        let mut stride = (margin.next_multiple_of(line) + width + margin).next_multiple_of(line) + line;
        // Rows a multiple of 1 KiB apart would crowd into a few cache sets.
        if (stride * size_of::<T>()).is_multiple_of(1024) {
            stride += line;
        }
        (stride, stride.checked_mul(height + 2 * margin + 1).expect("grid size overflows") + 3 * line)
    }

    /// What such a grid takes of an arena.
    pub(super) fn bytes(width: usize, height: usize, margin: usize) -> usize {
        Self::layout(width, height, margin).1.saturating_mul(size_of::<T>())
    }

    pub(super) fn within(arena: &mut Arena, width: usize, height: usize, margin: usize) -> Self {
        let (stride, cells) = Self::layout(width, height, margin);
        let line = SLACK_BYTES.div_ceil(size_of::<T>());
        let left = margin.next_multiple_of(line);
        let storage = arena.take::<T>(cells);
        let first = storage.first();
        let aligned = Some(first.align_offset(SLACK_BYTES)).filter(|&cells| cells < line).unwrap_or(0);
        let origin = first.wrapping_add(aligned + line + margin * stride + left);
        Self {
            _storage: storage,
            origin,
            stride,
            width: width as i32,
            height: height as i32,
            margin: margin as i32,
            id: GridId::new(),
        }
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
    pub(super) fn id(&self) -> &GridId {
        &self.id
    }

    #[inline(always)]
    #[track_caller]
    fn check(&self, area: Area) {
        assert!(lies_within(area, self.addressable()), "area outside grid");
    }

    /// The area must have been checked.
    #[inline(always)]
    fn window(&self, area: Area) -> View<'_, T> {
        let (width, height) = area.size();
        View {
            first: self.origin.wrapping_offset(area.y as isize * self.stride as isize + area.x as isize),
            stride: self.stride,
            width,
            height,
            owner: PhantomData,
            #[cfg(debug_assertions)]
            watched: Some((self, self.id.watch.now())),
        }
    }

    #[inline(always)]
    #[track_caller]
    pub fn view(&self, area: Area) -> View<'_, T> {
        self.check(area);
        #[cfg(debug_assertions)]
        self.id.watch.note(area, Access::Read);
        self.window(area)
    }

    #[inline(always)]
    #[track_caller]
    pub fn view_mut(&mut self, area: Area) -> ViewMut<'_, T> {
        self.check(area);
        self.reclaim();
        ViewMut(self.window(area))
    }

    /// A view to write, and views of areas that do not meet it.
    #[inline(always)]
    #[track_caller]
    pub fn view_mut_beside<const N: usize>(
        &mut self,
        area: Area,
        others: [Area; N],
    ) -> (ViewMut<'_, T>, [View<'_, T>; N]) {
        self.check(area);
        for other in others {
            self.check(other);
            let is_beside = (other.right() <= area.x) | (area.right() <= other.x);
            assert!(is_beside | (other.bottom() <= area.y) | (area.bottom() <= other.y), "areas overlap");
        }
        self.reclaim();
        (ViewMut(self.window(area)), others.map(|other| self.window(other)))
    }

    /// # Safety
    /// The area lies in the grid, and nothing else reads or writes its cells while the view writes them.
    #[inline(always)]
    #[track_caller]
    pub(super) unsafe fn view_mut_shared(&self, area: Area) -> ViewMut<'_, T> {
        #[cfg(debug_assertions)]
        self.id.watch.note(area, Access::Write);
        ViewMut(self.window(area))
    }

    /// Tells the race detector that all earlier views are gone, as the exclusive borrow proves.
    #[inline(always)]
    pub fn reclaim(&mut self) {
        #[cfg(debug_assertions)]
        std::mem::take(&mut self.id.watch);
    }

    /// For the race detector: where the rows of a view lie, with any that it steps over.
    #[cfg(debug_assertions)]
    fn area_of(&self, view: &View<'_, T>) -> Area {
        let cell = (view.first.addr() - self.window(self.addressable()).first.addr()) / size_of::<T>();
        let (x, y) = ((cell % self.stride) as i32 - self.margin, (cell / self.stride) as i32 - self.margin);
        Area::new(x, y, view.width as i32, (view.height * view.stride / self.stride) as i32)
    }

    #[inline(always)]
    #[track_caller]
    pub fn get(&self, x: i32, y: i32) -> T {
        self.view(Area::new(x, y, 1, 1)).row(0)[0]
    }

    #[inline(always)]
    #[track_caller]
    pub fn set(&mut self, x: i32, y: i32, value: T) {
        self.view_mut(Area::new(x, y, 1, 1)).row_mut(0)[0] = value;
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
        View {
            first,
            stride: width,
            width,
            height,
            owner: PhantomData,
            #[cfg(debug_assertions)]
            watched: None,
        }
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
pub struct View<'a, T: Pod> {
    first: *mut T,
    stride: usize,
    width: usize,
    height: usize,
    owner: PhantomData<&'a T>,
    /// Its grid, and when it was made by that grid's [`Watch::now`].
    #[cfg(debug_assertions)]
    watched: Option<(&'a Grid<T>, u64)>,
}

impl<'a, T: Pod> View<'a, T> {
    /// In debug builds, panics if this thread has since made a view of these rows that excludes this one.
    #[inline(always)]
    #[track_caller]
    #[cfg_attr(not(debug_assertions), expect(unused_variables))]
    fn check_use(&self, y: usize, rows: usize, is_write: bool) {
        #[cfg(debug_assertions)]
        if let Some((grid, made)) = self.watched
            && grid.id.watch.may_exclude(made, is_write)
        {
            grid.id.watch.check_use(grid.area_of(&self.sub(0, y, self.width, rows)), made, is_write);
        }
    }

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

    /// For kernels, which may also read [`SLACK_BYTES`] beside each row.
    #[inline(always)]
    #[track_caller]
    pub fn as_ptr(&self) -> *const T {
        self.as_ptr_reaching(SLACK_BYTES / size_of::<T>(), SLACK_BYTES / size_of::<T>())
    }

    /// For kernels that read only so many cells of the slack.
    #[inline(always)]
    #[track_caller]
    pub fn as_ptr_reaching(&self, left: usize, right: usize) -> *const T {
        debug_assert!(left.max(right) * size_of::<T>() <= SLACK_BYTES);
        self.check_use(0, self.height, false);
        #[cfg(debug_assertions)]
        if let Some((grid, _)) = self.watched {
            let area = grid.area_of(self);
            let reach = Area { x: area.x - left as i32, width: area.width + (left + right) as i32, ..area };
            grid.id.watch.note(reach, Access::Slack);
        }
        self.first
    }

    #[inline(always)]
    #[track_caller]
    pub fn row(&self, y: usize) -> &'a [T] {
        assert!(y < self.height);
        self.check_use(y, 1, false);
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
pub struct ViewMut<'a, T: Pod>(View<'a, T>);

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
    #[track_caller]
    pub fn as_mut_ptr(&mut self) -> *mut T {
        self.0.check_use(0, self.0.height, true);
        self.0.first
    }

    #[inline(always)]
    #[track_caller]
    pub fn row_mut(&mut self, y: usize) -> &mut [T] {
        assert!(y < self.0.height);
        self.0.check_use(y, 1, true);
        // SAFETY: the row lies in the window, which lies in its buffer.
        unsafe { slice::from_raw_parts_mut(self.0.first.add(y * self.0.stride), self.0.width) }
    }

    #[inline(always)]
    pub fn rows_mut(&mut self) -> impl ExactSizeIterator<Item = &mut [T]> {
        let View { first, stride, width, height, .. } = self.0;
        self.0.check_use(0, height, true);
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
