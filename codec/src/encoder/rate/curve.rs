//! How the size of a picture, or of many, falls as the quality gets coarser.
//!
//! The lookahead's block costs give bits at evenly spaced QPs. Curves add up, so rate control can solve for the one QP
//! at which many pictures fit a budget.

use std::sync::LazyLock;

use crate::encoder::math::{exp2, log2, step};

/// A sample whose residual is `s` steps is taken to cost `log2(1 + EXCESS_SCALE * s^EXCESS_POWER)` bits.
const EXCESS_SCALE: f32 = 3.0;
const EXCESS_POWER: f32 = 1.3;
/// The qualities between which [`CAMERA_TILT`] holds.
const TILTED: (f32, f32) = (10.0, 40.0);

/// The range of qualities. It is wider than that of QPs, since pictures and blocks have offsets.
pub const FINEST: f32 = -8.0;
pub const COARSEST: f32 = 88.0;

const SPACING: f32 = 2.0;
const POINTS: usize = ((COARSEST - FINEST) / SPACING) as usize + 1;

/// Blocks are counted by the QP whose step equals their mean residual, from this one up.
const LOWEST_BIN: f32 = -48.0;
const BINS: usize = 64;

/// Headers, and the least that slice data takes.
const OVERHEAD: f64 = 120.0;

/// The quality around which curves are made steeper or flatter.
const MIDDLE: f32 = 31.0;

/// The search skips more as steps grow, so sizes fall faster than residuals suggest, by this many octaves a step.
const CAMERA_TILT: f32 = 0.05;

/// Palettes and copies depend less on the quality, up to where even text gives way.
const SCREEN_SLOPE: f32 = 0.7;
const SCREEN_KNEE: f32 = 52.0;

/// Bits at evenly spaced qualities.
#[derive(Clone, Debug)]
pub struct RateCurve([f64; POINTS]);

/// The bits of a block, by its bin less the quality's point plus `POINTS`.
static BLOCK_BITS: LazyLock<[f64; BINS + POINTS]> = LazyLock::new(|| {
    std::array::from_fn(|index| {
        let steps = exp2((LOWEST_BIN - FINEST + SPACING * (index as f32 - POINTS as f32)) / 6.0);
        let excess = EXCESS_SCALE * exp2(EXCESS_POWER * log2(steps));
        // The logarithm is too coarse near one.
        256.0 * f64::from(if excess < 0.01 { excess * std::f32::consts::LOG2_E } else { log2(1.0 + excess) })
    })
});

/// Where a block lies among the bins.
#[inline]
fn place(cost: u16, offset: f32) -> f32 {
    let unit = 1.0 / (64.0 * step(0.0));
    let qp = 6.0 * log2((f32::from(cost) + 1.0) * unit) - offset;
    (qp - LOWEST_BIN) / SPACING + 0.5
}

#[inline]
fn bin(place: f32) -> usize {
    usize::from(place as u8).min(BINS - 1)
}

impl RateCurve {
    /// What a block with this cost in the lookahead adds to [`Self::of_blocks`], at about this QP.
    #[inline]
    pub fn block_bits(cost: u16, qp: f32) -> f32 {
        BLOCK_BITS[POINTS + bin(place(cost, qp - MIDDLE)) - ((MIDDLE - FINEST) / SPACING) as usize] as f32
    }

    pub const ZERO: Self = Self::flat(0.0);

    pub const fn flat(bits: f64) -> Self {
        Self([bits; POINTS])
    }

    /// From each block's cost in the lookahead, and the offset of its QP from the quality.
    pub fn of_blocks(blocks: impl Iterator<Item = (u16, f32)>) -> Self {
        let mut counts = [0u32; BINS];
        // Apart from the counting, this loop is vectorised.
        let places: Vec<_> = blocks.map(|(cost, offset)| place(cost, offset)).collect();
        places.into_iter().for_each(|place| counts[bin(place)] += 1);
        Self(std::array::from_fn(|point| {
            let terms = counts.iter().zip(&BLOCK_BITS[POINTS - point..]);
            OVERHEAD + terms.map(|(&count, bits)| f64::from(count) * bits).sum::<f64>()
        }))
    }

    /// Through `bits` at `quality`, and halving every `halving` steps of quality.
    pub fn through(bits: f64, quality: f32, halving: f32) -> Self {
        Self::from_fn(|other| bits * f64::from(exp2((quality - other) / halving)))
    }

    /// The same blocks as screen content.
    pub fn as_screen(&self) -> Self {
        let pivot = |quality: f32| MIDDLE + SCREEN_SLOPE * (quality.min(SCREEN_KNEE) - MIDDLE);
        Self::from_fn(|quality| self.at(pivot(quality) + (quality - SCREEN_KNEE).max(0.0)))
    }

    /// The same blocks as camera video.
    pub fn as_camera(&self) -> Self {
        Self::from_fn(|quality| {
            self.at(quality) * f64::from(exp2((MIDDLE - quality.clamp(TILTED.0, TILTED.1)) * CAMERA_TILT))
        })
    }

    pub fn from_fn(bits: impl Fn(f32) -> f64) -> Self {
        Self(std::array::from_fn(|point| bits(FINEST + SPACING * point as f32)))
    }

    pub fn at(&self, quality: f32) -> f64 {
        let position = (quality.clamp(FINEST, COARSEST) - FINEST) / SPACING;
        let point = (position as usize).min(POINTS - 2);
        self.0[point] + (self.0[point + 1] - self.0[point]) * f64::from(position - point as f32)
    }

    /// The steps of quality that halve the size, around `quality`.
    pub fn halving(&self, quality: f32) -> f32 {
        (8.0 / log2((self.at(quality - 4.0) / self.at(quality + 4.0)) as f32).max(0.25)).max(3.0)
    }

    pub fn add(&mut self, other: &Self, factor: f64) {
        self.0.iter_mut().zip(other.0).for_each(|(bits, more)| *bits += factor * more);
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self(self.0.map(|bits| bits * factor))
    }
}

/// The finest quality from `finest` on that is `enough`, which every coarser one must be too.
pub fn solve(finest: f32, enough: impl Fn(f32) -> bool) -> f32 {
    if enough(finest) {
        return finest;
    }
    let (mut low, mut high) = (finest, COARSEST);
    for _ in 0..12 {
        let middle = (low + high) / 2.0;
        *if enough(middle) { &mut high } else { &mut low } = middle;
    }
    high
}
