//! The arithmetic decoder (H.266 9.3.4.3) and the binarisations of 9.3.3.

use std::hint::select_unpredictable;

use super::{Context, Contexts};

/// The decoder without its contexts. A hot loop copies it into a local, so that it stays in registers.
///
/// Past the end of the data it reads zeros; [`Self::overran`] tells.
#[derive(Clone, Copy)]
pub struct Engine<'a> {
    /// From the top: `ivlOffset`, at least 23 bits that are read ahead, a one that marks their end, and zeros.
    window: u64,
    /// `ivlCurrRange`, level with the offset in the upper half of the window. Its masks then fit in instructions.
    range: u32,
    /// The words taken so far, which may be more than there are.
    next: usize,
    words: &'a [[u8; 4]],
    /// The bytes after the last whole word until they are taken, and how many there are.
    tail: u32,
    tail_bytes: u8,
}

/// The place of the lowest bit of the offset in the window, and of the range in its word.
const UNIT: u32 = 55;
const RANGE_UNIT: u32 = UNIT - 32;

/// A range, level with the window.
#[inline(always)]
fn widen(range: u32) -> u64 {
    u64::from(range) << 32
}

/// Marks a branch as unlikely, so that its variables give up their registers first.
#[cold]
#[inline(always)]
fn seldom() {}

impl<'a> Engine<'a> {
    /// Starts at the first byte of `data`, from which emulation prevention is already removed.
    pub fn new(data: &'a [u8]) -> Self {
        let (words, rest) = data.as_chunks();
        let tail = u32::from_be_bytes(std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)));
        let mut engine =
            Self { window: 1 << 63, range: 510 << RANGE_UNIT, next: 0, words, tail, tail_bytes: rest.len() as u8 };
        engine.shift(0);
        // No valid stream starts at 510 or above, and everything below relies on offset < range.
        engine.window = engine.window.min(widen(engine.range) - (1 << 31));
        engine
    }

    /// Moves the window on by at most 16 bits, and refills it once the mark has left its lower half.
    #[inline(always)]
    fn shift(&mut self, bits: u32) {
        self.window <<= bits;
        if self.window as u32 == 0 {
            seldom();
            let word = match self.words.get(self.next) {
                Some(&bytes) => u32::from_be_bytes(bytes),
                None => std::mem::take(&mut self.tail),
            };
            self.next += 1;
            self.window ^= (u64::from(word) << 1 ^ (1 << 32 | 1)) << (self.window.trailing_zeros() - 32);
        }
    }

    #[inline(always)]
    pub fn bin(&mut self, context: &mut Context) -> bool {
        let bin = self.decide(*context);
        context.update(bin);
        bin
    }

    /// The same for a bin that the caller branches on. The context then adapts without waiting for the arithmetic.
    #[inline(always)]
    pub fn branch(&mut self, context: &mut Context) -> bool {
        if self.decide(*context) {
            context.update(true);
            true
        } else {
            context.update(false);
            false
        }
    }

    #[inline(always)]
    fn decide(&mut self, context: Context) -> bool {
        let (likelier, unlikely) = context.odds();
        let share = ((self.range >> (RANGE_UNIT + 5)) * (unlikely << (RANGE_UNIT - 1))) & u32::MAX << RANGE_UNIT;
        let likely_range = self.range - (4 << RANGE_UNIT) - share;
        let (rest, likely) = self.window.overflowing_sub(widen(likely_range));
        self.window = select_unpredictable(likely, self.window, rest);
        self.normalise(select_unpredictable(likely, likely_range, share + (4 << RANGE_UNIT)));
        likelier == likely
    }

    #[inline(always)]
    fn normalise(&mut self, range: u32) {
        let bits = range.leading_zeros() % 32;
        self.range = range << bits;
        self.shift(bits);
    }

    #[inline(always)]
    pub fn bypass(&mut self) -> bool {
        let (rest, zero) = self.window.overflowing_sub(widen(self.range) / 2);
        self.window = select_unpredictable(zero, self.window, rest);
        self.shift(1);
        !zero
    }

    /// The next 16 bins if all were bypass bins, the first in bit 15. Follow with [`Self::consume_bypass`].
    #[inline(always)]
    pub fn peek_bypass(&self) -> u32 {
        (self.window >> (UNIT - 16)) as u32 / (self.range >> RANGE_UNIT | 256)
    }

    /// Takes the first `count` of the `peeked` bins, at most 16, and returns them.
    #[inline(always)]
    pub fn consume_bypass(&mut self, peeked: u32, count: u32) -> u32 {
        let bins = peeked >> (16 - count);
        self.window -= u64::from(bins) * (widen(self.range) >> count);
        self.shift(count);
        bins
    }

    /// Up to 32 bypass bins, the first one highest.
    #[inline(always)]
    pub fn bypass_bits(&mut self, mut count: u32) -> u32 {
        let mut high = 0;
        if count > 16 {
            let peeked = self.peek_bypass();
            count -= 16;
            high = self.consume_bypass(peeked, 16) << count;
        }
        let peeked = self.peek_bypass();
        high | self.consume_bypass(peeked, count)
    }

    /// A terminating bin. After a one, the engine is finished.
    pub fn terminate(&mut self) -> bool {
        let range = self.range - (2 << RANGE_UNIT);
        let end = self.window >= widen(range);
        if !end {
            self.normalise(range);
        }
        end
    }

    /// Bytes used so far. After a terminating one, this is where the next tile or row starts.
    pub fn position(&self) -> usize {
        4 * self.next - (UNIT - 1 - self.window.trailing_zeros()) as usize / 8
    }

    /// Whether bins were decoded from beyond the data.
    pub fn overran(&self) -> bool {
        self.position() > 4 * self.words.len() + usize::from(self.tail_bytes)
    }
}

/// The arithmetic decoder with its contexts.
pub struct Reader<'a> {
    pub engine: Engine<'a>,
    pub contexts: Contexts,
}

impl<'a> Reader<'a> {
    pub fn new(data: &'a [u8], contexts: Contexts) -> Self {
        Self { engine: Engine::new(data), contexts }
    }

    #[inline(always)]
    pub fn bin(&mut self, context: usize) -> bool {
        self.engine.bin(&mut self.contexts[context])
    }

    #[inline(always)]
    pub fn bypass(&mut self) -> bool {
        self.engine.bypass()
    }

    #[inline]
    pub fn bypass_bits(&mut self, count: u32) -> u32 {
        self.engine.bypass_bits(count)
    }

    #[cfg(test)]
    pub fn terminate(&mut self) -> bool {
        self.engine.terminate()
    }

    /// Bypass ones up to a zero, or until there are `max` of them.
    #[inline]
    pub fn bypass_unary(&mut self, max: u32) -> u32 {
        (0..max).find(|_| !self.bypass()).unwrap_or(max)
    }

    /// A value from 0 to `max` in truncated binary (9.3.3.4).
    pub fn truncated_binary(&mut self, max: u32) -> u32 {
        let length = (max + 1).ilog2();
        let short_codes = (2 << length) - (max + 1);
        let value = self.bypass_bits(length);
        if value < short_codes { value } else { (value << 1 | u32::from(self.bypass())) - short_codes }
    }

    /// An Exp-Golomb code (9.3.3.5). The prefix is cut off where the value would pass 31 bits.
    pub fn exp_golomb(&mut self, order: u32) -> u32 {
        let prefix = self.bypass_unary(30 - order);
        (((1 << prefix) - 1) << order) + self.bypass_bits(prefix + order)
    }

    /// An Exp-Golomb code whose longest prefix is followed by `escape_length` bins (9.3.3.6).
    pub fn limited_exp_golomb(&mut self, order: u32, max_prefix: u32, escape_length: u32) -> u32 {
        let prefix = self.bypass_unary(max_prefix);
        let length = if prefix == max_prefix { escape_length } else { prefix + order };
        (((1 << prefix) - 1) << order) + self.bypass_bits(length)
    }
}
