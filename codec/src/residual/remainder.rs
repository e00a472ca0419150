//! The part of a level that goes in bypass bins: its Rice parameter (H.266 9.3.3.2) and its code (9.3.3.11).

use super::scan::coordinates;
use super::template::Magnitudes;
use super::{CoefficientShape, ResidualSettings};
use crate::cabac::{BinWriter, Engine};

/// Prefixes up to this one are those of a Rice code; an Exp-Golomb code follows.
const RICE_PREFIX: u32 = 5;

/// The Rice parameter for a sum of neighbours from which five times the base level is already taken.
#[inline(always)]
pub fn rice_parameter(excess: u32) -> u32 {
    // Two bits for each sum: 1 from 7 on, 2 from 14 and 3 from 28.
    (0xffaa_aaaa_a555_4000_u64 >> (2 * excess.min(31))) as u32 & 3
}

/// The first value with a prefix of `ones`, and the length of its suffix.
#[inline(always)]
fn group(ones: u32, rice: u32) -> (u32, u32) {
    let growth = ones.saturating_sub(RICE_PREFIX);
    ((ones - growth + (1 << growth) - 1) << rice, rice + growth)
}

#[inline(always)]
fn prefix_of(value: u32, rice: u32) -> u32 {
    let quotient = value >> rice;
    if quotient <= RICE_PREFIX { quotient } else { RICE_PREFIX + (quotient + 1 - RICE_PREFIX).ilog2() }
}

/// The bins of a value below the escape.
#[inline(always)]
pub fn length(value: u32, rice: u32) -> u32 {
    let ones = prefix_of(value, rice);
    ones + 1 + rice + ones.saturating_sub(RICE_PREFIX)
}

#[inline(always)]
pub(super) fn read(engine: &mut Engine, rice: u32, log2_range: u8) -> u32 {
    let peeked = engine.peek_bypass();
    let ones = (!(peeked << 16)).leading_zeros();
    let (first, length) = group(ones, rice);
    if ones + length < 16 {
        return first + engine.consume_bypass(peeked, ones + 1 + length) % (1 << length);
    }
    let value;
    (*engine, value) = read_long(*engine, rice, log2_range);
    value
}

/// Takes the engine by value, so that the caller's stays in registers.
#[inline(never)]
fn read_long(mut engine: Engine, rice: u32, log2_range: u8) -> (Engine, u32) {
    let longest = 32 - u32::from(log2_range);
    let ones = (0..longest).find(|_| !engine.bypass()).unwrap_or(longest);
    let (first, length) = group(ones, rice);
    let value = first + engine.bypass_bits(if ones == longest { log2_range.into() } else { length });
    (engine, value)
}

#[inline]
pub(super) fn write(writer: &mut impl BinWriter, value: u32, rice: u32, log2_range: u8) {
    let longest = 32 - u32::from(log2_range);
    let ones = prefix_of(value, rice).min(longest);
    let (first, length) = group(ones, rice);
    writer.bypass_unary(ones, longest);
    writer.bypass_bits(value - first, if ones == longest { log2_range.into() } else { length });
}

/// The choice of Rice parameters in one block.
pub(super) struct Rice {
    extension: bool,
    width: usize,
    height: usize,
    /// `HistValue`, which stands in for neighbours outside the block.
    outside: u32,
    /// `StatCoeff`, which the first remainder above zero in each block moves.
    pub history: u8,
    learning: bool,
}

impl Rice {
    #[inline(always)]
    pub fn new(settings: &ResidualSettings, shape: CoefficientShape, history: u8) -> Self {
        let (width, height) = shape.size();
        let learning = settings.persistent_rice;
        Self {
            extension: settings.rice_extension,
            width,
            height,
            outside: u32::from(learning) << history,
            history,
            learning,
        }
    }

    #[inline(always)]
    pub fn parameter(&self, magnitudes: &Magnitudes, position: usize, base_level: u8) -> u32 {
        let mut sum = magnitudes.sum(position);
        let mut shift = 0;
        if self.outside > 0 {
            let (x, y) = coordinates(position);
            let right = self.width - 1 - x;
            let below = self.height - 1 - y;
            let missing = u32::from(right < 2) + u32::from(below < 2) + u32::from(right == 0 || below == 0);
            sum += missing * self.outside;
        }
        if self.extension {
            shift = (sum.clamp(8, 2048).ilog2() - 3) & !1;
        }
        rice_parameter((sum >> shift).saturating_sub(5 * u32::from(base_level))) + shift
    }

    /// `bias` is 2 for `abs_remainder` and 0 for `dec_abs_level`.
    #[inline(always)]
    pub fn learn(&mut self, value: u32, bias: u8) {
        if self.learning && value > 0 {
            self.history = (self.history + value.ilog2() as u8 + bias) / 2;
            self.learning = false;
        }
    }
}

/// The value of `dec_abs_level` that stands for a level of zero (`ZeroPos`).
#[inline(always)]
pub fn zero_code(state: u32, rice: u32) -> u32 {
    (1 + state / 2) << rice
}

/// `dec_abs_level` for a magnitude.
#[inline(always)]
pub fn code_of(magnitude: u32, zero_code: u32) -> u32 {
    if magnitude == 0 { zero_code } else { magnitude - u32::from(magnitude <= zero_code) }
}
