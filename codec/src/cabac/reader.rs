//! The arithmetic decoder (H.266 9.3.4.3) and the binarisations of 9.3.3.

use std::hint::select_unpredictable;

use super::{Context, Contexts};

/// The decoder without its contexts. A hot loop copies it into a local, so that it stays in registers.
///
/// Past the end of the data it reads zeros; [`Self::overran`] tells.
#[derive(Clone, Copy)]
pub struct Engine<'a> {
    /// `ivlOffset`, followed by `spare` bits that are read ahead.
    window: u64,
    range: u32,
    spare: i32,
    next: usize,
    data: &'a [u8],
}

#[cold]
#[inline(never)]
fn last_word(data: &[u8], start: usize) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|index| data.get(start + index).copied().unwrap_or(0)))
}

impl<'a> Engine<'a> {
    /// Starts at the first byte of `data`, from which emulation prevention is already removed.
    pub fn new(data: &'a [u8]) -> Self {
        let mut engine = Self { window: 0, range: 510, spare: -9, next: 0, data };
        engine.refill();
        // No valid stream starts at 510 or above, and everything below relies on offset < range.
        engine.window = engine.window.min((510 << engine.spare) - 1);
        engine
    }

    #[inline(always)]
    fn refill(&mut self) {
        let word = match self.data.get(self.next..).and_then(|rest| rest.first_chunk()) {
            Some(&bytes) => u32::from_be_bytes(bytes),
            None => last_word(self.data, self.next),
        };
        self.window = self.window << 32 | u64::from(word);
        self.next += 4;
        self.spare += 32;
    }

    #[inline(always)]
    pub fn bin(&mut self, context: &mut Context) -> bool {
        let (likelier, unlikely_range) = context.divide(self.range);
        let likely_range = self.range - unlikely_range;
        let threshold = u64::from(likely_range) << self.spare;
        let surprise = self.window >= threshold;
        self.window = select_unpredictable(surprise, self.window.wrapping_sub(threshold), self.window);
        self.normalise(select_unpredictable(surprise, unlikely_range, likely_range));
        let bin = likelier ^ surprise;
        context.update(bin);
        bin
    }

    #[inline(always)]
    fn normalise(&mut self, range: u32) {
        let shift = range.leading_zeros() - 23;
        self.range = range << shift;
        self.spare -= shift as i32;
        if self.spare < 0 {
            self.refill();
        }
    }

    #[inline(always)]
    pub fn bypass(&mut self) -> bool {
        self.spare -= 1;
        if self.spare < 0 {
            self.refill();
        }
        let threshold = u64::from(self.range) << self.spare;
        let bin = self.window >= threshold;
        self.window = select_unpredictable(bin, self.window.wrapping_sub(threshold), self.window);
        bin
    }

    /// The next 16 bins if all were bypass bins, the first in bit 15. Follow with [`Self::consume_bypass`].
    #[inline(always)]
    pub fn peek_bypass(&mut self) -> u32 {
        if self.spare < 16 {
            self.refill();
        }
        (self.window >> (self.spare - 16)) as u32 / self.range.max(1)
    }

    /// Takes the first `count` of the `peeked` bins, at most 16, and returns them.
    #[inline(always)]
    pub fn consume_bypass(&mut self, peeked: u32, count: u32) -> u32 {
        let bins = peeked >> (16 - count);
        self.spare -= count as i32;
        self.window -= u64::from(bins * self.range) << self.spare;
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
        let range = self.range - 2;
        let end = self.window >= u64::from(range) << self.spare;
        if !end {
            self.normalise(range);
        }
        end
    }

    /// Bytes used so far. After a terminating one, this is where the next tile or row starts.
    pub fn position(&self) -> usize {
        self.next - self.spare as usize / 8
    }

    /// Whether bins were decoded from beyond the data.
    pub fn overran(&self) -> bool {
        self.position() > self.data.len()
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

    #[inline]
    pub fn bin(&mut self, context: usize) -> bool {
        self.engine.bin(&mut self.contexts[context])
    }

    #[inline]
    pub fn bypass(&mut self) -> bool {
        self.engine.bypass()
    }

    #[inline]
    pub fn bypass_bits(&mut self, count: u32) -> u32 {
        self.engine.bypass_bits(count)
    }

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
