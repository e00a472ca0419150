//! The trait through which all syntax is written, and the arithmetic encoder.

use super::Contexts;

/// Takes the bins of syntax elements: to code them, to count their bits or to keep them for later.
pub trait BinWriter {
    fn bin(&mut self, context: usize, bin: bool);

    /// The low `count` bits of `bins`, at most 32, the highest first.
    fn bypass_bits(&mut self, bins: u32, count: u32);

    #[inline]
    fn bypass(&mut self, bin: bool) {
        self.bypass_bits(bin.into(), 1);
    }

    /// `value` bypass ones, then a zero unless `value` is `max`.
    #[inline]
    fn bypass_unary(&mut self, mut value: u32, max: u32) {
        let stop = u32::from(value < max);
        while value > 16 {
            self.bypass_bits(0xffff, 16);
            value -= 16;
        }
        self.bypass_bits(((1 << value) - 1) << stop, value + stop);
    }

    /// A value from 0 to `max` in truncated binary (H.266 9.3.3.4).
    #[inline]
    fn truncated_binary(&mut self, value: u32, max: u32) {
        let length = (max + 1).ilog2();
        let short_codes = (2 << length) - (max + 1);
        if value < short_codes {
            self.bypass_bits(value, length);
        } else {
            self.bypass_bits(value + short_codes, length + 1);
        }
    }

    /// An Exp-Golomb code (9.3.3.5).
    #[inline]
    fn exp_golomb(&mut self, value: u32, order: u32) {
        self.limited_exp_golomb(value, order, 31, 0);
    }

    /// An Exp-Golomb code whose longest prefix is followed by `escape_length` bins (9.3.3.6).
    #[inline]
    fn limited_exp_golomb(&mut self, value: u32, order: u32, max_prefix: u32, escape_length: u32) {
        let prefix = ((value >> order) + 1).ilog2().min(max_prefix);
        self.bypass_unary(prefix, max_prefix);
        let length = if prefix == max_prefix { escape_length } else { prefix + order };
        self.bypass_bits(value - (((1 << prefix) - 1) << order), length);
    }
}

/// Bytes leave `low` several at a time, since the branch for that is hard to predict. This leaves room for another bin.
const MOST_PENDING: u32 = 46;

/// The arithmetic encoder (9.3.5).
pub struct Writer {
    pub contexts: Contexts,
    /// The bottom of the interval: a carry, `pending` bits that are not yet in `bytes`, and nine as wide as the range.
    low: u64,
    range: u32,
    pending: u32,
    bytes: Vec<u8>,
    /// All so far.
    pub bins: u64,
}

impl Writer {
    pub fn new(contexts: Contexts) -> Self {
        Self { contexts, low: 0, range: 510, pending: 0, bytes: Vec::new(), bins: 0 }
    }

    #[inline]
    fn normalise(&mut self, range: u32) {
        let shift = range.leading_zeros() - 23;
        self.range = range << shift;
        self.low <<= shift;
        self.pending += shift;
        if self.pending > MOST_PENDING {
            self.emit();
        }
    }

    fn emit(&mut self) {
        while self.pending >= 8 {
            self.pending -= 8;
            let lead = self.low >> (self.pending + 9);
            self.low -= lead << (self.pending + 9);
            if lead > 0xff {
                for byte in self.bytes.iter_mut().rev() {
                    *byte = byte.wrapping_add(1);
                    if *byte != 0 {
                        break;
                    }
                }
            }
            self.bytes.push(lead as u8);
        }
    }

    /// Writes a terminating one and the alignment after it, and returns the data without emulation prevention.
    pub fn finish(mut self) -> Vec<u8> {
        self.emit();
        // The last bit that the decoder reads doubles as the stop bit.
        self.low = (self.low + u64::from(self.range - 2)) | 1;
        let bits = (self.pending + 9).next_multiple_of(8);
        self.low <<= bits - self.pending;
        self.pending = bits;
        self.emit();
        self.bytes
    }
}

impl BinWriter for Writer {
    #[inline]
    fn bin(&mut self, context: usize, bin: bool) {
        let context = &mut self.contexts[context];
        let (likelier, unlikely_range) = context.divide(self.range);
        context.update(bin);
        self.bins += 1;
        let likely_range = self.range - unlikely_range;
        self.low += u64::from(likely_range) * u64::from(bin != likelier);
        self.normalise(std::hint::select_unpredictable(bin == likelier, likely_range, unlikely_range));
    }

    #[inline]
    fn bypass_bits(&mut self, bins: u32, count: u32) {
        if self.pending + count > MOST_PENDING {
            self.emit();
        }
        self.low = (self.low << count) + u64::from(self.range) * (u64::from(bins) & ((1 << count) - 1));
        self.pending += count;
        self.bins += u64::from(count);
    }
}
