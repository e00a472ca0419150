//! Adaptive probabilities (H.266 9.3.2.2 and 9.3.4.3.2).

use std::ops::{Index, IndexMut};

use super::ctx;

/// Room for every context, rounded up so that a mask stands in for a bounds check.
pub(super) const CAPACITY: usize = ctx::COUNT.next_power_of_two();

/// Two estimates of the chance of a one, which adapt at different rates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(8))]
pub struct Context {
    /// `pStateIdx0`, of 10 bits.
    fast: u16,
    /// `pStateIdx1`, of 14 bits.
    slow: u16,
    fast_shift: u8,
    slow_shift: u8,
}

impl Context {
    fn new(init_value: u8, shift_idx: u8, qp: i32) -> Self {
        let (slope, offset) = (i32::from(init_value >> 3) - 4, i32::from(init_value & 7) * 18 + 1);
        let state = (((slope * (qp.clamp(0, 63) - 16)) >> 1) + offset).clamp(1, 127) as u16;
        let fast_shift = (shift_idx >> 2) + 2;
        Self { fast: state << 3, slow: state << 7, fast_shift, slow_shift: fast_shift + 3 + (shift_idx & 3) }
    }

    /// The chance of a one, in 15 bits.
    #[inline(always)]
    pub fn probability(self) -> u32 {
        u32::from(self.slow) + 16 * u32::from(self.fast)
    }

    /// The likelier bin, and the part of `range` that the other one gets.
    #[inline(always)]
    pub(super) fn divide(self, range: u32) -> (bool, u32) {
        let probability = self.probability();
        let likelier = probability >> 14;
        let unlikely = ((probability >> 9) ^ likelier.wrapping_neg()) & 31;
        (likelier != 0, (((range >> 5) * unlikely) >> 1) + 4)
    }

    #[inline(always)]
    pub fn update(&mut self, bin: bool) {
        let ones = u32::from(bin).wrapping_neg();
        let adapt = |state: u16, top: u32, shift: u8| {
            let state = u32::from(state);
            (state - (state >> shift) + ((top & ones) >> shift)) as u16
        };
        self.fast = adapt(self.fast, 1023, self.fast_shift);
        self.slow = adapt(self.slow, 16383, self.slow_shift);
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
