//! Adaptive probabilities (H.266 9.3.2.2 and 9.3.4.3.2).

use std::ops::{Index, IndexMut};

use super::ctx;

/// Room for every context, rounded up so that a mask stands in for a bounds check.
pub(super) const CAPACITY: usize = ctx::COUNT.next_power_of_two();

/// Two estimates of the chance of a one, which adapt at different rates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Context {
    /// `pStateIdx1` in the low half, and 16 times `pStateIdx0` in the high half. In one word, both adapt at once.
    estimates: u32,
    fast_shift: u8,
    slow_shift: u8,
}

/// The bits of the two estimates.
const FAST: u32 = 0x3ff << 20;
const SLOW: u32 = 0x3fff;

impl Context {
    fn new(init_value: u8, shift_idx: u8, qp: i32) -> Self {
        let slope = i32::from(init_value >> 3) - 4;
        let offset = i32::from(init_value & 7) * 18 + 1;
        let state = (((slope * (qp.clamp(0, 63) - 16)) >> 1) + offset).clamp(1, 127) as u32;
        let fast_shift = (shift_idx >> 2) + 2;
        Self { estimates: state << 23 | state << 7, fast_shift, slow_shift: fast_shift + 3 + (shift_idx & 3) }
    }

    /// The chance of a one, in 15 bits.
    #[inline(always)]
    pub fn probability(self) -> u32 {
        (self.estimates >> 16) + (self.estimates & 0xffff)
    }

    /// The likelier bin, and the chance of the other one in 64ths.
    #[inline(always)]
    pub(super) fn odds(self) -> (bool, u32) {
        // The product holds the probability in its top 15 bits.
        let top = self.estimates.wrapping_mul(0x2_0002) as i32;
        (top < 0, (top ^ top >> 31) as u32 >> 26)
    }

    /// The likelier bin, and the part of `range` that the other one gets.
    #[inline(always)]
    pub(super) fn divide(self, range: u32) -> (bool, u32) {
        let (likelier, unlikely) = self.odds();
        (likelier, (((range >> 5) * unlikely) >> 1) + 4)
    }

    /// A zero takes a share off each estimate, and a one off its complement.
    #[inline(always)]
    pub fn update(&mut self, bin: bool) {
        let flip = u32::from(bin).wrapping_neg() & (FAST | SLOW);
        let against = self.estimates ^ flip;
        self.estimates =
            (against - (against >> self.fast_shift & FAST) - ((against & 0xffff) >> self.slow_shift)) ^ flip;
    }
}

/// Every context of a slice, indexed by a constant of [`ctx`] plus `ctxInc`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contexts([Context; CAPACITY]);

impl Contexts {
    /// `init_type` is 0 for I slices; 1 for P and 2 for B, exchanged by `sh_cabac_init_flag`.
    pub fn new(init_type: usize, slice_qp: i32) -> Self {
        let mut contexts = [Context::default(); CAPACITY];
        let initial = ctx::INITIAL.iter().flat_map(|rows| rows[init_type].iter().zip(rows[3]));
        for (context, (&init_value, &shift_idx)) in contexts.iter_mut().zip(initial) {
            *context = Context::new(init_value, shift_idx, slice_qp);
        }
        Self(contexts)
    }
}

impl Index<usize> for Contexts {
    type Output = Context;

    #[inline(always)]
    fn index(&self, context: usize) -> &Context {
        &self.0[context % CAPACITY]
    }
}

impl IndexMut<usize> for Contexts {
    #[inline(always)]
    fn index_mut(&mut self, context: usize) -> &mut Context {
        &mut self.0[context % CAPACITY]
    }
}
