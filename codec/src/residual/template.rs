//! Technique 2: a coefficient's contexts come from five neighbours that the scan has passed, and from x + y.
//!
//! ```text
//! C n n
//! n n
//! n
//! ```
//!
//! Most coefficients are zero, so nothing is gathered: each one that is not adds itself to the five that will see it.

use super::scan::{POSITIONS, STRIDE, coordinates};
use crate::cabac::ctx;

/// Room on both sides of the positions for neighbours that lie outside the block.
pub(super) const BORDER: usize = 2 * STRIDE + 2;
pub(super) const CELLS: usize = POSITIONS + 2 * BORDER;

/// How far each neighbour's position lies ahead.
pub const NEIGHBOURS: [usize; 5] = [1, 2, STRIDE, STRIDE + 1, 2 * STRIDE];

/// `locSumAbsPass1` in the low five bits, and `locNumSig` above them (H.266 9.3.4.2.7).
pub type Template = u8;

/// What a level that is not zero adds to a template. The first pass tells levels above 5 only by their parity.
#[inline(always)]
pub const fn contribution(magnitude: u32) -> Template {
    let capped = 4 + magnitude % 2;
    32 + if magnitude < capped { magnitude } else { capped } as u8
}

/// The two parts of `ctxInc` that a template or a position gives.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(align(2))]
pub struct Increment {
    /// For `sig_coeff_flag`.
    pub significance: u8,
    /// For `abs_level_gtx_flag` and `par_level_flag`.
    pub level: u8,
}

pub static BY_TEMPLATE: [Increment; 256] = {
    let mut table = [Increment { significance: 0, level: 0 }; 256];
    let mut template = 0;
    while template < 256 {
        let sum = template as u8 % 32;
        let count = template as u8 / 32;
        let half = sum.div_ceil(2);
        let excess = sum.saturating_sub(count);
        table[template] =
            Increment { significance: if half < 3 { half } else { 3 }, level: if excess < 4 { excess } else { 4 } };
        template += 1;
    }
    table
};

/// For luma and for chroma (9.3.4.2.8 and 9.3.4.2.9).
static BY_POSITION: [[Increment; POSITIONS]; 2] = {
    let mut table = [[Increment { significance: 0, level: 0 }; POSITIONS]; 2];
    let mut position = 0;
    while position < POSITIONS {
        let (x, y) = coordinates(position);
        let (luma, chroma) = match x + y {
            0 => ((8, 16), (40, 27)),
            1 => ((8, 11), (40, 22)),
            2 => ((4, 11), (36, 22)),
            3..5 => ((4, 6), (36, 22)),
            5..10 => ((0, 6), (36, 22)),
            _ => ((0, 1), (36, 22)),
        };
        table[0][position] = Increment { significance: luma.0, level: luma.1 };
        table[1][position] = Increment { significance: chroma.0, level: chroma.1 };
        position += 1;
    }
    table
};

/// The choice of contexts for luma or for chroma.
#[derive(Clone, Copy)]
pub struct ContextSelector {
    pub by_position: &'static [Increment; POSITIONS],
    /// What each quantiser state adds for significance, a byte each.
    by_state: u32,
    /// The level increment of the last coefficient, which has no template.
    pub last: usize,
    subblock: usize,
}

impl ContextSelector {
    #[inline(always)]
    pub fn new(chroma: bool) -> Self {
        let (step, last, subblock) = if chroma { (8, 21, 2) } else { (12, 0, 0) };
        let by_state = u32::from_le_bytes([0, 0, step, 2 * step]);
        Self { by_position: &BY_POSITION[usize::from(chroma)], by_state, last, subblock: ctx::SB_CODED_FLAG + subblock }
    }

    /// The context of `sb_coded_flag`, by whether the sub-block to the right or below is coded.
    #[inline(always)]
    pub fn subblock(self, follows: bool) -> usize {
        self.subblock + usize::from(follows)
    }

    #[inline(always)]
    pub fn state_increment(self, state: u32) -> usize {
        usize::from((self.by_state >> (8 * (state % 4))) as u8)
    }

    #[inline(always)]
    pub fn increment(self, position: usize, template: Template) -> Increment {
        let region = self.by_position[position % POSITIONS];
        let near = BY_TEMPLATE[usize::from(template)];
        Increment { significance: region.significance + near.significance, level: region.level + near.level }
    }

    #[inline(always)]
    pub fn significance_at(self, region: Increment, template: Template, state: u32) -> usize {
        self.significance(region, state) + usize::from(BY_TEMPLATE[usize::from(template)].significance)
    }

    /// The context of `sig_coeff_flag`.
    #[inline(always)]
    pub fn significance(self, increment: Increment, state: u32) -> usize {
        ctx::SIG_COEFF_FLAG + usize::from(increment.significance) + self.state_increment(state)
    }
}

/// The contexts of the flags for a level above one, for its parity and for a level above three.
#[inline(always)]
pub fn level_contexts(increment: usize) -> [usize; 3] {
    [ctx::ABS_LEVEL_GTX_FLAG + increment, ctx::PAR_LEVEL_FLAG + increment, ctx::ABS_LEVEL_GTX_FLAG + 32 + increment]
}

/// The template of every position in a block. All zero between blocks.
pub struct Templates([Template; CELLS]);

impl Default for Templates {
    fn default() -> Self {
        Self([0; CELLS])
    }
}

impl Templates {
    #[inline(always)]
    pub fn get(&self, position: usize) -> Template {
        self.0[position % POSITIONS + BORDER]
    }

    /// Shows a coefficient to the positions that have it as a neighbour. Cells outside the block are never read.
    #[inline(always)]
    pub fn add(&mut self, position: usize, contribution: Template) {
        for distance in NEIGHBOURS {
            let cell = &mut self.0[position % POSITIONS + BORDER - distance];
            *cell = cell.wrapping_add(contribution);
        }
    }

    /// Takes back what [`Self::add`] did.
    #[inline(always)]
    pub fn remove(&mut self, position: usize, contribution: Template) {
        self.add(position, contribution.wrapping_neg());
    }

    /// Without a transform, the scan runs forwards and sees the left and upper neighbours.
    #[inline(always)]
    pub fn add_forwards(&mut self, position: usize, contribution: Template) {
        for distance in [1, STRIDE] {
            let cell = &mut self.0[position % POSITIONS + BORDER + distance];
            *cell = cell.wrapping_add(contribution);
        }
    }

    #[inline(always)]
    pub fn clear(&mut self, rows: usize) {
        for row in 0..rows.min(32) {
            self.0[row * STRIDE + BORDER..][..32].fill(0);
        }
    }

    pub fn is_clear(&self) -> bool {
        (0..32).all(|row| self.0[row * STRIDE + BORDER..][..32] == [0; 32])
    }
}

/// The magnitude of every level in a block. All zero between blocks.
pub struct Magnitudes([u32; CELLS]);

impl Default for Magnitudes {
    fn default() -> Self {
        Self([0; CELLS])
    }
}

impl Magnitudes {
    #[inline(always)]
    pub fn get(&self, position: usize) -> u32 {
        self.0[position % POSITIONS + BORDER]
    }

    #[inline(always)]
    pub fn set(&mut self, position: usize, magnitude: u32) {
        self.0[position % POSITIONS + BORDER] = magnitude;
    }

    /// `locSumAbs`: the five neighbours in full.
    #[inline(always)]
    pub fn sum(&self, position: usize) -> u32 {
        let cells = &self.0[position % POSITIONS + BORDER..];
        cells[NEIGHBOURS[0]] + cells[NEIGHBOURS[1]] + cells[NEIGHBOURS[2]] + cells[NEIGHBOURS[3]] + cells[NEIGHBOURS[4]]
    }

    /// The greater of the left and upper neighbours, which predicts a level without a transform.
    #[inline(always)]
    pub fn prediction(&self, position: usize) -> u32 {
        let cell = position % POSITIONS + BORDER;
        self.0[cell - 1].max(self.0[cell - STRIDE])
    }
}
