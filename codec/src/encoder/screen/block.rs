//! The blocks that splits can make of a CTU, and tables with an entry for each.
//!
//! Many orders of splits lead to the same block, so estimates and matches are kept by block and not by node. Sums over
//! any block come from a table of running totals.

use std::ops::{Index, IndexMut};

use crate::block::Direction;
use crate::picture::Area;

/// A side has 1 to 16 cells, a power of two, and starts at a multiple of half its length.
const SPANS: usize = 42;

/// A block of a CTU, in 4x4 cells from the CTU's corner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CellBlock {
    pub x: u8,
    pub y: u8,
    pub width: u8,
    pub height: u8,
}

impl CellBlock {
    #[inline]
    pub fn of(area: Area) -> Self {
        let Area { x, y, width, height } = area.in_cells();
        Self { x: x as u8 % 16, y: y as u8 % 16, width: width as u8, height: height as u8 }
    }

    #[inline]
    pub fn area(self, ctu: Area) -> Area {
        let [x, y, width, height] = [self.x, self.y, self.width, self.height].map(|cells| 4 * i32::from(cells));
        Area::new(ctu.x + x, ctu.y + y, width, height)
    }

    #[inline]
    pub fn cells(self) -> usize {
        usize::from(self.width) * usize::from(self.height)
    }

    /// The cells along the side that a split in `direction` cuts.
    #[inline]
    pub fn length(self, direction: Direction) -> u8 {
        if direction == Direction::Vertical { self.width } else { self.height }
    }

    /// `count` quarters from quarter `first` on.
    #[inline]
    pub fn part(self, direction: Direction, first: u8, count: u8) -> Self {
        let start = self.length(direction) * first / 4;
        let length = self.length(direction) * count / 4;
        match direction {
            Direction::Vertical => Self { x: self.x + start, width: length, ..self },
            Direction::Horizontal => Self { y: self.y + start, height: length, ..self },
        }
    }

    /// The halves across its longer side.
    #[inline]
    pub fn halves(self) -> [Self; 2] {
        let direction = if self.width >= self.height { Direction::Vertical } else { Direction::Horizontal };
        [self.part(direction, 0, 2), self.part(direction, 2, 2)]
    }

    #[inline]
    pub fn rows(self) -> std::ops::Range<usize> {
        self.y.into()..usize::from(self.y + self.height)
    }

    #[inline]
    pub fn columns(self) -> std::ops::Range<usize> {
        self.x.into()..usize::from(self.x + self.width)
    }

    #[inline]
    fn number(self) -> usize {
        let span = |start: u8, length: u8| {
            let level = length.trailing_zeros();
            [0, 16, 31, 38, 41, 0, 0, 0][level as usize % 8] + usize::from(start >> level.saturating_sub(1))
        };
        span(self.y, self.height) * SPANS + span(self.x, self.width)
    }
}

/// A value for every block.
pub struct ByBlock<T>(Vec<T>);

impl<T: Clone + Default> Default for ByBlock<T> {
    fn default() -> Self {
        Self(vec![T::default(); SPANS * SPANS])
    }
}

impl<T: Clone + Default> ByBlock<T> {
    pub fn clear(&mut self) {
        self.0.fill(T::default());
    }
}

impl<T> Index<CellBlock> for ByBlock<T> {
    type Output = T;

    #[inline]
    fn index(&self, block: CellBlock) -> &T {
        &self.0[block.number()]
    }
}

impl<T> IndexMut<CellBlock> for ByBlock<T> {
    #[inline]
    fn index_mut(&mut self, block: CellBlock) -> &mut T {
        &mut self.0[block.number()]
    }
}

/// A set of the cells of a CTU: a bit for each column, by row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CellSet(pub [u16; 16]);

impl CellSet {
    pub fn from_fn(cells: Area, member: impl Fn(usize, usize) -> bool) -> Self {
        let mut set = Self::default();
        for y in cells.y as usize..cells.bottom() as usize {
            (cells.x as usize..cells.right() as usize).for_each(|x| set.0[y] |= u16::from(member(x, y)) << x);
        }
        set
    }

    #[inline]
    pub fn has(&self, x: usize, y: usize) -> bool {
        self.0[y] >> x & 1 != 0
    }

    #[inline]
    pub fn covers(&self, block: CellBlock) -> bool {
        let columns = (u16::MAX >> (16 - block.width)) << block.x;
        self.0[block.rows()].iter().all(|row| row & columns == columns)
    }

    #[inline]
    pub fn misses(&self, block: CellBlock) -> bool {
        let columns = (u16::MAX >> (16 - block.width)) << block.x;
        self.0[block.rows()].iter().all(|row| row & columns == 0)
    }

    pub fn count(&self) -> u32 {
        self.0.iter().map(|row| row.count_ones()).sum()
    }

    pub fn without(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|y| self.0[y] & !other.0[y]))
    }
}

/// Sums of `N` values over any block, from the sums up to each corner of the cells.
pub struct Totals<const N: usize>([[[f32; N]; 17]; 17]);

impl<const N: usize> Default for Totals<N> {
    fn default() -> Self {
        Self([[[0.0; N]; 17]; 17])
    }
}

impl<const N: usize> Totals<N> {
    pub fn set(&mut self, lane: usize, value: impl Fn(usize, usize) -> f32) {
        for y in 0..16 {
            let mut row = 0.0;
            for x in 0..16 {
                row += value(x, y);
                self.0[y + 1][x + 1][lane] = self.0[y][x + 1][lane] + row;
            }
        }
    }

    #[inline]
    pub fn over(&self, block: CellBlock) -> [f32; N] {
        let (top, bottom) = (&self.0[block.rows().start], &self.0[block.rows().end]);
        let (left, right) = (block.columns().start, block.columns().end);
        std::array::from_fn(|lane| (bottom[right][lane] - bottom[left][lane]) - (top[right][lane] - top[left][lane]))
    }
}
