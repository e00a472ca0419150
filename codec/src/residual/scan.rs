//! The one scan: diagonals within sub-blocks of up to 16 coefficients, and diagonals of sub-blocks (H.266 6.5.3).
//!
//! The extended profile adds line scans, which go row by row or column by column, in sub-blocks as long as the lines.

use crate::block::Direction;

/// A line scan covers no more rows, or columns.
pub const MOST_LINES: usize = 8;

/// Cells from one row to the next in the working arrays. A position is `y * STRIDE + x`.
pub const STRIDE: usize = 64;
/// Every position is below this, so a mask stands in for a bounds check.
pub const POSITIONS: usize = 32 * STRIDE;

/// The order of a rectangle of at most 64 cells.
pub struct Order {
    /// The position of each step.
    pub positions: [u16; 64],
    /// The step of each cell, row by row.
    steps: [u8; 64],
}

impl Order {
    /// `kind` is a [`CoefficientScan::kind`].
    pub const fn new(kind: usize, log2_width: usize, log2_height: usize) -> Self {
        let mut order = Self { positions: [0; 64], steps: [0; 64] };
        let (width, height) = (1 << log2_width, 1 << log2_height);
        let mut step = 0;
        let mut line = 0;
        while step < width * height && width * height <= 64 {
            let mut along = 0;
            while along < 16 {
                let (x, y) = [(along, usize::wrapping_sub(line, along)), (along, line), (line, along)][kind];
                if x < width && y < height {
                    order.positions[step] = (y * STRIDE + x) as u16;
                    order.steps[y * width + x] = step as u8;
                    step += 1;
                }
                along += 1;
            }
            line += 1;
        }
        order
    }
}

/// By the kind, and by the logarithms of the width and the height.
static ORDERS: [[[Order; 5]; 5]; 3] = {
    let mut orders = [const { [const { [const { Order::new(0, 0, 0) }; 5] }; 5] }; 3];
    let mut index = 0;
    while index < 75 {
        orders[index / 25][index / 5 % 5][index % 5] = Order::new(index / 25, index / 5 % 5, index % 5);
        index += 1;
    }
    orders
};

/// The scan of one block.
#[derive(Clone, Copy)]
pub struct CoefficientScan {
    pub within: &'static Order,
    subblocks: &'static Order,
    /// Of a sub-block.
    pub log2_width: u32,
    pub log2_height: u32,
    log2_columns: u32,
    /// 0 for diagonals, 1 for rows and 2 for columns.
    pub kind: u8,
    /// The number of sub-blocks.
    pub count: usize,
}

/// A sub-block's place in its block.
#[derive(Clone, Copy)]
pub struct Subblock {
    /// The position of its first coefficient.
    pub origin: usize,
    /// Its bit in a [`SubblockSet`].
    pub bit: u32,
}

/// Sub-blocks of one block, eight to a row.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct SubblockSet(pub u64);

impl CoefficientScan {
    /// The scan of the coded part of a block, whose sides are powers of two up to 32.
    #[inline(always)]
    pub fn new((width, height): (usize, usize)) -> Self {
        let (columns, rows) = (width.trailing_zeros(), height.trailing_zeros());
        let (log2_width, log2_height) = match (columns, rows) {
            (2.., 2..) => (2, 2),
            _ if columns + rows < 4 => (columns.min(1), rows.min(1)),
            (..2, _) => (columns, 4 - columns),
            _ => (4 - rows, rows),
        };
        Self::of_subblocks(0, (columns, rows), (log2_width, log2_height))
    }

    /// The line scan of such a part, whose sides are at least 4.
    #[inline(always)]
    pub fn along(direction: Direction, (width, height): (usize, usize)) -> Self {
        let (columns, rows) = (width.trailing_zeros(), height.trailing_zeros());
        let lines = MOST_LINES.ilog2();
        match direction {
            Direction::Horizontal => {
                Self::of_subblocks(1, (columns, rows.min(lines)), (columns.min(4), 4 - columns.min(4)))
            }
            Direction::Vertical => Self::of_subblocks(2, (columns.min(lines), rows), (4 - rows.min(4), rows.min(4))),
        }
    }

    /// From the logarithms of the size of the whole and of a sub-block.
    #[inline(always)]
    fn of_subblocks(kind: u8, (columns, rows): (u32, u32), (log2_width, log2_height): (u32, u32)) -> Self {
        let (log2_columns, log2_rows) = (columns - log2_width, rows - log2_height);
        Self {
            within: &ORDERS[usize::from(kind)][log2_width as usize][log2_height as usize],
            subblocks: &ORDERS[usize::from(kind)][log2_columns as usize][log2_rows as usize],
            kind,
            log2_width,
            log2_height,
            log2_columns,
            count: 1 << (log2_columns + log2_rows),
        }
    }

    /// The number of coefficients in a sub-block.
    #[inline(always)]
    pub fn steps(&self) -> usize {
        1 << (self.log2_width + self.log2_height)
    }

    /// The height of the block.
    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.count >> self.log2_columns << self.log2_height
    }

    #[inline(always)]
    pub fn subblock(&self, index: usize) -> Subblock {
        let (x, y) = coordinates(self.subblocks.positions[index % 64].into());
        Subblock { origin: (y << self.log2_height) * STRIDE + (x << self.log2_width), bit: (y * 8 + x) as u32 }
    }

    #[inline(always)]
    pub fn position(&self, subblock: Subblock, step: usize) -> usize {
        (subblock.origin + usize::from(self.within.positions[step % 16])) % POSITIONS
    }

    /// The index of the last sub-block of a set.
    #[inline(always)]
    pub fn last_of(&self, set: SubblockSet) -> usize {
        let mut bits = set.0;
        let mut last = 0;
        while bits != 0 {
            let bit = bits.trailing_zeros() as usize;
            last = last.max(self.subblocks.steps[(((bit / 8) << self.log2_columns) + bit % 8) % 64]);
            bits &= bits - 1;
        }
        last.into()
    }

    /// The index of the sub-block that holds a coefficient, and the coefficient's step in it.
    #[inline(always)]
    pub fn locate(&self, x: usize, y: usize) -> (usize, usize) {
        let (column, row) = (x >> self.log2_width, y >> self.log2_height);
        let (x, y) = (x - (column << self.log2_width), y - (row << self.log2_height));
        let index = self.subblocks.steps[((row << self.log2_columns) + column) % 64];
        (index.into(), self.within.steps[((y << self.log2_width) + x) % 64].into())
    }
}

#[inline(always)]
pub const fn coordinates(position: usize) -> (usize, usize) {
    (position % STRIDE, position / STRIDE)
}

impl SubblockSet {
    const FIRST_COLUMN: u64 = 0x0101_0101_0101_0101;

    #[inline(always)]
    pub fn insert(&mut self, subblock: Subblock) {
        self.0 |= 1 << (subblock.bit % 64);
    }

    #[inline(always)]
    pub fn contains(self, subblock: Subblock) -> bool {
        self.0 >> (subblock.bit % 64) & 1 != 0
    }

    /// Whether the sub-block to the right or the one below is in the set.
    #[inline(always)]
    pub fn follows(self, subblock: Subblock) -> bool {
        Self((self.0 & !Self::FIRST_COLUMN) >> 1 | self.0 >> 8).contains(subblock)
    }

    /// How many of the sub-blocks to the left and above are in the set.
    #[inline(always)]
    pub fn preceding(self, subblock: Subblock) -> usize {
        let (left, above) = (Self(self.0 << 1 & !Self::FIRST_COLUMN), Self(self.0 << 8));
        usize::from(left.contains(subblock)) + usize::from(above.contains(subblock))
    }
}
