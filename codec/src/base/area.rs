//! Rectangles and their two directions.

use crate::ChromaFormat;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Horizontal,
    Vertical,
}

/// A rectangle of samples or grid cells. Its sides need not be powers of two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Area {
    pub x: i32,
    pub y: i32,
    pub width: i32,
    pub height: i32,
}

impl Area {
    pub const fn new(x: i32, y: i32, width: i32, height: i32) -> Self {
        Self { x, y, width, height }
    }

    /// The first column to the right.
    pub const fn right(self) -> i32 {
        self.x + self.width
    }

    /// The first row below.
    pub const fn bottom(self) -> i32 {
        self.y + self.height
    }

    pub const fn samples(self) -> i32 {
        self.width * self.height
    }

    pub const fn size(self) -> (usize, usize) {
        (self.width as usize, self.height as usize)
    }

    pub const fn contains(self, x: i32, y: i32) -> bool {
        x >= self.x && y >= self.y && x < self.right() && y < self.bottom()
    }

    pub const fn encloses(self, other: Self) -> bool {
        (other.x >= self.x) & (other.y >= self.y) & (other.right() <= self.right()) & (other.bottom() <= self.bottom())
    }

    pub const fn offset(self, dx: i32, dy: i32) -> Self {
        Self { x: self.x + dx, y: self.y + dy, ..self }
    }

    /// The part that also lies in `other`; of no size if there is none.
    pub fn intersect(self, other: Self) -> Self {
        let (x, y) = (self.x.max(other.x), self.y.max(other.y));
        let (right, bottom) = (self.right().min(other.right()), self.bottom().min(other.bottom()));
        Self::new(x, y, (right - x).max(0), (bottom - y).max(0))
    }

    /// This luma area in the samples of `plane`.
    pub const fn in_plane(self, chroma: ChromaFormat, plane: usize) -> Self {
        let (sx, sy) = chroma.shift(plane);
        Self::new(self.x >> sx, self.y >> sy, self.width >> sx, self.height >> sy)
    }

    /// This luma area in cells of the 4x4 grid.
    pub const fn in_cells(self) -> Self {
        Self::new(self.x >> 2, self.y >> 2, self.width >> 2, self.height >> 2)
    }
}
