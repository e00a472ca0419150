//! What later blocks need to know of earlier ones, kept in one line.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::Pod;

use crate::picture::Area;

/// A value for each 4x4 cell on the edge of the coded region.
///
/// Blocks come after those above them and to their left, so the coded region is a staircase, and every diagonal
/// `x - y` crosses its edge once. Each coded neighbour of the next block, corners included, is the last cell
/// written on its diagonal. Rows of a wavefront are far enough apart to share one frontier.
///
/// Its words are atomic, so it needs no lease. The waits of the task graph order them, so they can be relaxed.
pub struct Frontier<T: Pod> {
    words: Box<[AtomicU64]>,
    cell: PhantomData<T>,
    /// The index of the diagonal through the origin.
    centre: i32,
}

impl<T: Pod> Frontier<T> {
    /// A CTU may stick out of the picture by this much.
    const OVERHANG: i32 = 128;

    const WORDS: usize = {
        assert!(size_of::<T>().is_multiple_of(size_of::<u64>()));
        size_of::<T>() / size_of::<u64>()
    };

    /// For a picture of this luma area.
    pub fn new(picture: Area) -> Self {
        let (columns, rows) = ((picture.width + Self::OVERHANG) >> 2, (picture.height + Self::OVERHANG) >> 2);
        let words = (0..(columns + rows + 3) as usize * Self::WORDS).map(|_| AtomicU64::new(0)).collect();
        Self { words, cell: PhantomData, centre: rows + 1 }
    }

    /// The value at a luma sample, which must be coded and touch a cell that is not, to its right or below.
    #[inline(always)]
    pub fn at(&self, x: i32, y: i32) -> T {
        Self::load(self.cell(x, y))
    }

    /// Gives one cell a value. Of the cells on a diagonal, the lowest must come last.
    #[inline(always)]
    pub fn set(&self, x: i32, y: i32, value: T) {
        Self::store(self.cell(x, y), &value);
    }

    /// The diagonals that cross a luma area, from its bottom left corner to its top right one.
    #[inline(always)]
    fn diagonals(&self, area: Area) -> std::slice::ChunksExact<'_, AtomicU64> {
        let first = (area.x >> 2) - ((area.bottom() - 1) >> 2);
        let last = ((area.right() - 1) >> 2) - (area.y >> 2);
        let words =
            &self.words[(self.centre + first) as usize * Self::WORDS..(self.centre + last + 1) as usize * Self::WORDS];
        words.chunks_exact(Self::WORDS)
    }

    #[inline(always)]
    fn cell(&self, x: i32, y: i32) -> &[AtomicU64] {
        &self.words[(self.centre + (x >> 2) - (y >> 2)) as usize * Self::WORDS..][..Self::WORDS]
    }

    #[inline(always)]
    fn load(cell: &[AtomicU64]) -> T {
        let mut value = T::zeroed();
        let parts = bytemuck::bytes_of_mut(&mut value).as_chunks_mut().0;
        parts.iter_mut().zip(cell).for_each(|(part, word)| *part = word.load(Relaxed).to_ne_bytes());
        value
    }

    #[inline(always)]
    fn store(cell: &[AtomicU64], value: &T) {
        let parts = bytemuck::bytes_of(value).as_chunks().0;
        parts.iter().zip(cell).for_each(|(&part, word)| word.store(u64::from_ne_bytes(part), Relaxed));
    }

    /// Records a block. From here on its own left and upper neighbours are gone.
    #[inline(always)]
    pub fn fill(&self, area: Area, value: T) {
        self.diagonals(area).for_each(|cell| Self::store(cell, &value));
    }

    /// Copies out the cells that coding `area` overwrites.
    #[inline]
    pub fn save(&self, area: Area, saved: &mut Vec<T>) {
        saved.clear();
        saved.extend(self.diagonals(area).map(Self::load));
    }

    /// Puts back what [`Self::save`] gave for the same area.
    #[inline]
    pub fn restore(&self, area: Area, saved: &[T]) {
        self.diagonals(area).zip(saved).for_each(|(cell, value)| Self::store(cell, value));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Grid;

    /// Cuts `area` at random, and checks all round each leaf against a full map.
    fn code(area: Area, frontier: &Frontier<u64>, map: &mut Grid<u64>, rng: &mut fastrand::Rng) {
        let Area { x, y, width, height } = area;
        if width > 4 && rng.u8(..8) < 4 {
            let cut = 4 * rng.i32(1..width / 4);
            code(Area::new(x, y, cut, height), frontier, map, rng);
            code(Area::new(x + cut, y, width - cut, height), frontier, map, rng);
        } else if height > 4 && rng.u8(..8) < 7 {
            let cut = 4 * rng.i32(1..height / 4);
            code(Area::new(x, y, width, cut), frontier, map, rng);
            code(Area::new(x, y + cut, width, height - cut), frontier, map, rng);
        } else {
            let above = (x - 1..=area.right()).map(|column| (column, y - 1));
            for (x, y) in above.chain((y..=area.bottom()).map(|row| (x - 1, row))) {
                let expected = map.get(x >> 2, y >> 2);
                assert!(expected == 0 || frontier.at(x, y) == expected);
            }
            let mark = rng.u64(1..);
            frontier.fill(area, mark);
            map.view_mut(area.in_cells()).fill(mark);
        }
    }

    #[test]
    fn holds_every_coded_neighbour() {
        for seed in 0..50 {
            let picture = Area::new(0, 0, 192, 128);
            let mut map = Grid::with_margin(48, 32, 1);
            code(picture, &Frontier::new(picture), &mut map, &mut fastrand::Rng::with_seed(seed));
        }
    }
}
