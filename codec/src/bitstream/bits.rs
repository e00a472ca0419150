//! Fixed-length and exp-Golomb codes, most significant bit first (H.266 9.2).

/// Reads zeros past the end of its data, and remembers having done so.
pub struct BitReader<'a> {
    data: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(data: &'a [u8]) -> Self {
        Self { data, position: 0 }
    }

    /// Bits read so far.
    pub fn position(&self) -> usize {
        self.position
    }

    pub fn has_overrun(&self) -> bool {
        self.position > self.data.len() * 8
    }

    pub fn skip(&mut self, bits: usize) {
        self.position += bits;
    }

    fn peek(&self) -> u32 {
        let rest = self.data.get(self.position / 8..).unwrap_or_default();
        let window = (0..5).fold(0, |window, index| window << 8 | u64::from(rest.get(index).copied().unwrap_or(0)));
        (window >> (8 - self.position % 8)) as u32
    }

    /// Up to 32 bits.
    pub fn bits(&mut self, count: u32) -> u32 {
        let value = self.peek().unbounded_shr(32 - count);
        self.position += count as usize;
        value
    }

    /// A code too long for 32 bits gives `u32::MAX`, which no syntax element allows.
    pub fn exp_golomb(&mut self) -> u32 {
        let zeros = self.peek().leading_zeros();
        self.position += zeros as usize;
        if zeros == 32 { u32::MAX } else { self.bits(zeros + 1) - 1 }
    }
}

#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    position: usize,
}

impl BitWriter {
    /// Bits written so far.
    pub fn position(&self) -> usize {
        self.position
    }

    /// The low `count` bits of `value`.
    pub fn bits(&mut self, count: u32, value: u32) {
        self.bytes.resize((self.position + count as usize).div_ceil(8), 0);
        for bit in (0..count).rev() {
            self.bytes[self.position / 8] |= ((value >> bit & 1) as u8) << (7 - self.position % 8);
            self.position += 1;
        }
    }

    /// `value` is below `u32::MAX`.
    pub fn exp_golomb(&mut self, value: u32) {
        let zeros = (value + 1).ilog2();
        self.bits(zeros, 0);
        self.bits(zeros + 1, value + 1);
    }

    /// The last byte is padded with zeros.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_golomb_codes_are_those_of_the_standard() {
        let values = [0, 1, 2, 3, 7, u32::MAX - 1];
        let mut writer = BitWriter::default();
        values.iter().for_each(|&value| writer.exp_golomb(value));
        let bytes = writer.into_bytes();
        assert_eq!(bytes[..2], [0b1010_0110, 0b0100_0001]);
        let mut reader = BitReader::new(&bytes);
        assert_eq!(values.map(|_| reader.exp_golomb()), values);
        assert!(!reader.has_overrun());
        assert_eq!(reader.exp_golomb(), u32::MAX);
        assert!(reader.has_overrun());
    }
}
