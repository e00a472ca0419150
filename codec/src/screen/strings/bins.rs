//! Bins that go either way, so that one function reads and writes each syntax element.

use crate::cabac::{BinWriter, Reader};

/// Every method takes the value to write and returns it, or ignores that value and returns what it reads.
pub trait Bins {
    const READS: bool;

    fn flag(&mut self, context: usize, bin: bool) -> bool;

    /// Bypass bins, the highest first.
    fn bits(&mut self, value: u32, count: u32) -> u32;

    /// A value from 1 to `max`: its exponent in unary, on up to `contexts` contexts, and its other bits in bypass.
    #[inline]
    fn number(&mut self, context: usize, contexts: usize, value: u32, max: u32) -> u32 {
        let wanted = value.max(1).ilog2();
        let mut exponent = 0;
        while exponent < max.ilog2() && self.flag(context + (exponent as usize).min(contexts - 1), exponent < wanted) {
            exponent += 1;
        }
        let rest = self.bits(value & ((1 << exponent) - 1), exponent);
        ((1 << exponent) + rest).min(max)
    }
}

impl Bins for Reader<'_> {
    const READS: bool = true;

    #[inline]
    fn flag(&mut self, context: usize, _: bool) -> bool {
        self.bin(context)
    }

    #[inline]
    fn bits(&mut self, _: u32, count: u32) -> u32 {
        self.bypass_bits(count)
    }
}

pub struct Writing<'a, W>(pub &'a mut W);

impl<W: BinWriter> Bins for Writing<'_, W> {
    const READS: bool = false;

    #[inline]
    fn flag(&mut self, context: usize, bin: bool) -> bool {
        self.0.bin(context, bin);
        bin
    }

    #[inline]
    fn bits(&mut self, value: u32, count: u32) -> u32 {
        self.0.bypass_bits(value, count);
        value
    }
}
