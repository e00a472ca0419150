//! The blocks that touch the uncoded part of a CTU, from the left or from above.

use std::sync::Mutex;

use crate::block::Motion;

/// What an edge needs to know of the transform block on one of its sides.
#[derive(Clone, Copy, Default)]
pub(super) struct Side {
    /// [`Self::STRONG`] and its like.
    pub flags: u8,
    /// The most samples that the filter may change, by the block's size across the edge.
    pub length: u8,
    /// Of luma, or of Cb and Cr.
    pub qp: [i8; 2],
}

impl Side {
    /// Whether luma or Cb has a residual. The next bit is for Cr.
    pub const CODED: u8 = 1;
    /// Intra, or combined inter and intra.
    pub const STRONG: u8 = 4;
    pub const BDPCM: u8 = 8;
    pub const PALETTE: u8 = 16;
}

#[derive(Clone, Copy, Default)]
pub(super) struct LumaSide {
    pub motion: Motion,
    pub side: Side,
}

/// The last block in each 4-sample row, or column, of a CTU. A block is stored once, at the first cell of its run.
pub(super) struct Border<T> {
    /// One bit for the first cell of each run.
    starts: u64,
    blocks: [T; 33],
}

impl<T: Copy + Default> Default for Border<T> {
    fn default() -> Self {
        Self { starts: 1, blocks: [T::default(); 33] }
    }
}

impl<T: Copy> Border<T> {
    /// The block at `cell`, and the cell where its run ends.
    #[inline(always)]
    pub fn run(&self, cell: usize) -> (&T, usize) {
        let so_far = (2 << cell) - 1;
        (&self.blocks[(self.starts & so_far | 1).ilog2() as usize], (self.starts & !so_far).trailing_zeros() as usize)
    }

    #[inline(always)]
    pub fn set(&mut self, from: usize, to: usize, block: T) {
        self.blocks[to] = *self.run(to).0;
        self.blocks[from] = block;
        self.starts = self.starts & !((1 << to) - (1 << from)) | 1 << from | 1 << to;
    }
}

#[derive(Default)]
pub(super) struct Borders {
    pub luma: Border<LumaSide>,
    pub chroma: Border<Side>,
}

/// What each CTU column hands down from row to row. The wavefront keeps the locks free.
pub struct AboveSides(pub(super) Vec<Mutex<Borders>>);

impl AboveSides {
    pub fn new(columns: i32) -> Self {
        Self((0..columns).map(|_| Mutex::default()).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_hold_what_an_array_would() {
        let mut border = Border::default();
        let mut cells = [0; 32];
        let mut rng = fastrand::Rng::with_seed(1);
        for block in 1..300 {
            let from = rng.usize(..32);
            let to = rng.usize(from + 1..=32);
            border.set(from, to, block);
            cells[from..to].fill(block);
            for cell in 0..32 {
                let (&found, end) = border.run(cell);
                assert!(end > cell && cells[cell..end.min(32)].iter().all(|&block| block == found));
            }
        }
    }
}
