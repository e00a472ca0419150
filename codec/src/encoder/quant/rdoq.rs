//! Rate-distortion optimised quantisation (RDOQ) in one pass along the reverse scan.
//!
//! Each candidate takes the cheapest of its two nearest levels and zero. It may also become the last coefficient, which
//! drops everything before it, and a sub-block is dropped when its flag alone costs less.

use super::{ChosenLevels, QuantBlock, error_change};
use crate::dsp::Cpu;
use crate::residual::scan::{Subblock, SubblockSet};
use crate::residual::template::{Templates, contribution};

/// Without the optimisation, a value is rounded up from this fraction on.
pub const DEAD_ZONE: f32 = 0.72;

/// What a level must gain, in bits, to be tried as the last one.
const START_BITS: f32 = 4.0;

/// The highest magnitude that can be doubled for dependent quantisation.
const MAX_VALUE: f32 = 16382.0;

struct RdoqPass<'a> {
    problem: &'a QuantBlock<'a>,
    templates: &'a mut Templates,
    choices: &'a mut ChosenLevels,
    /// Of the choices so far.
    change: f32,
    bits: f32,
}

/// Returns the bits. The templates are left with the contributions of the choices.
pub fn quantise(
    cpu: Cpu,
    problem: &QuantBlock,
    optimise: bool,
    templates: &mut Templates,
    choices: &mut ChosenLevels,
) -> f32 {
    choices.count = 0;
    cpu.vectorise(
        #[inline(always)]
        || {
            let mut pass = RdoqPass { problem, templates, choices, change: 0.0, bits: 0.0 };
            if optimise {
                pass.run::<true>()
            } else {
                pass.run::<false>()
            }
            pass.bits
        },
    )
}

impl RdoqPass<'_> {
    #[inline(always)]
    fn run<const OPTIMISE: bool>(&mut self) {
        let QuantBlock { scan, selector, rates, lambda, .. } = *self.problem;
        let mut coded = SubblockSet::default();
        for index in (0..scan.last_of(SubblockSet(self.problem.spectrum.occupied)) + 1).rev() {
            let subblock = scan.subblock(index);
            let candidates = self.problem.candidates(subblock);
            let flag = if index > 0 { rates.bin(selector.subblock(coded.follows(subblock))) } else { [0.0; 2] };
            if candidates == 0 && index > 0 {
                self.bits += flag[0];
                continue;
            }
            let change = self.change;
            let bits = self.bits + flag[0];
            let count = self.choices.count;
            self.bits += flag[1];
            if self.subblock::<OPTIMISE>(subblock, index, candidates) {
                coded = SubblockSet::default();
            } else if index > 0
                && (self.choices.count == count
                    || OPTIMISE && change + lambda * bits <= self.change + lambda * self.bits)
            {
                self.drop_from(count);
                (self.change, self.bits) = (change, bits);
                continue;
            }
            coded.insert(subblock);
        }
    }

    #[inline(always)]
    fn drop_from(&mut self, count: usize) {
        for choice in &self.choices.as_slice()[count..] {
            self.templates.remove(choice.position.into(), contribution(choice.magnitude));
        }
        self.choices.count = count;
    }

    #[inline(always)]
    fn keep(&mut self, position: usize, order: usize, magnitude: u32) {
        self.templates.add(position, contribution(magnitude));
        self.choices.push(position, order, magnitude);
    }

    /// The better of the levels around `value`, from 1 up, with its change of error and its bits.
    #[inline(always)]
    fn best<const OPTIMISE: bool>(&self, value: f32, increment: usize) -> (u32, f32, f32) {
        let option =
            |magnitude| (magnitude, error_change(magnitude, value), self.problem.rates.level(increment, magnitude));
        if !OPTIMISE {
            return option(((value + (1.0 - DEAD_ZONE)) as u32).max(1));
        }
        let below = (value as u32).max(1);
        let (lower, upper) = (option(below), option(below + 1));
        let lambda = self.problem.lambda;
        std::hint::select_unpredictable(upper.1 + lambda * upper.2 < lower.1 + lambda * lower.2, upper, lower)
    }

    /// Returns whether the last coefficient now lies in this sub-block.
    #[inline(always)]
    fn subblock<const OPTIMISE: bool>(&mut self, subblock: Subblock, index: usize, mut candidates: u32) -> bool {
        let problem = self.problem;
        let QuantBlock { scan, selector, rates, lambda, .. } = *problem;
        let mut remaining = scan.steps();
        let mut started = false;
        while self.choices.count == 0 {
            let Some(step) = candidates.checked_ilog2() else { return false };
            candidates ^= 1 << step;
            remaining = step as usize;
            let position = scan.position(subblock, remaining);
            let value = problem.value(position).min(MAX_VALUE);
            // A value that cannot pay for the zeros that it would bring into the scan is not worth a try.
            if !OPTIMISE || error_change(1, value) + lambda * START_BITS < 0.0 {
                let (magnitude, change, bits) = self.best::<OPTIMISE>(value, selector.last);
                (self.change, self.bits, started) = (change, bits + problem.last_bits(position), true);
                self.keep(position, 16 * index + remaining, magnitude);
            }
        }
        for step in (0..remaining).rev() {
            let position = scan.position(subblock, step);
            let increment = selector.increment(position, self.templates.get(position));
            let [zero, one] = rates.bin(selector.significance(increment, 0));
            if candidates >> step & 1 == 0 {
                self.bits += zero;
                continue;
            }
            let value = problem.value(position).min(MAX_VALUE);
            let (magnitude, change, bits) = self.best::<OPTIMISE>(value, increment.level.into());
            let kept = change + lambda * (one + bits);
            let dropped = lambda * zero;
            if OPTIMISE {
                let last_bits = problem.last_bits(position) + rates.level(selector.last, magnitude);
                if change + lambda * last_bits < self.change + lambda * self.bits + kept.min(dropped) {
                    self.drop_from(0);
                    (self.change, self.bits, started) = (change, last_bits, true);
                    self.keep(position, 16 * index + step, magnitude);
                    continue;
                }
                if dropped <= kept {
                    self.bits += zero;
                    continue;
                }
            }
            self.change += change;
            self.bits += one + bits;
            self.keep(position, 16 * index + step, magnitude);
        }
        started
    }
}
