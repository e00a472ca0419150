//! NAL units: the header, and emulation prevention (H.266 7.3.1).

use memchr::memmem;

use crate::{Error, Result};

/// `nal_unit_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NalType(pub u8);

impl NalType {
    pub const TRAIL: Self = Self(0);
    pub const STSA: Self = Self(1);
    pub const RADL: Self = Self(2);
    pub const RASL: Self = Self(3);
    pub const IDR_W_RADL: Self = Self(7);
    pub const IDR_N_LP: Self = Self(8);
    pub const CRA: Self = Self(9);
    pub const GDR: Self = Self(10);
    pub const OPI: Self = Self(12);
    pub const DCI: Self = Self(13);
    pub const VPS: Self = Self(14);
    pub const SPS: Self = Self(15);
    pub const PPS: Self = Self(16);
    pub const PREFIX_APS: Self = Self(17);
    pub const SUFFIX_APS: Self = Self(18);
    pub const PH: Self = Self(19);
    pub const AUD: Self = Self(20);
    pub const EOS: Self = Self(21);
    pub const EOB: Self = Self(22);
    pub const PREFIX_SEI: Self = Self(23);
    pub const SUFFIX_SEI: Self = Self(24);
    pub const FILLER: Self = Self(25);

    /// Coded picture data, of a reserved type or not.
    pub fn is_vcl(self) -> bool {
        self.0 < Self::OPI.0
    }

    /// A slice of a type that is not reserved.
    pub fn is_slice(self) -> bool {
        matches!(self.0, 0..=3 | 7..=10)
    }

    pub fn is_idr(self) -> bool {
        matches!(self, Self::IDR_W_RADL | Self::IDR_N_LP)
    }

    /// IDR, CRA or GDR: decoding can start here.
    pub fn is_random_access(self) -> bool {
        matches!(self.0, 7..=10)
    }

    pub fn is_leading(self) -> bool {
        matches!(self, Self::RADL | Self::RASL)
    }

    /// What a decoder needs before any picture, and what containers keep out of band.
    pub fn is_parameter_set(self) -> bool {
        matches!(self, Self::OPI | Self::DCI | Self::VPS | Self::SPS | Self::PPS)
    }

    /// Whether the first such unit after a picture's last slice belongs to the next picture (7.4.2.4.4).
    pub fn is_prefix(self) -> bool {
        matches!(self.0, 12..=17 | 19 | 20 | 23 | 26 | 28 | 29)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NalHeader {
    pub kind: NalType,
    pub layer: u8,
    pub temporal_id: u8,
    /// The unit belongs to the extended profile, which has the base layer alone.
    pub extended: bool,
}

impl NalHeader {
    pub const BYTES: usize = 2;
    /// Higher ones are reserved, and decoders ignore them.
    pub const MAX_LAYER: u8 = 55;

    /// The first byte in the extended profile. Both its reserved bit and its layer make a standard decoder drop the unit.
    const EXTENDED: u8 = 0x7f;

    /// A header in the base layer.
    pub fn new(kind: NalType, temporal_id: u8, extended: bool) -> Self {
        Self { kind, layer: 0, temporal_id, extended }
    }

    /// `nuh_reserved_zero_bit` counts as the top bit of the layer, since both mean that the unit is ignored.
    pub fn read(nal: &[u8]) -> Result<Self> {
        match *nal {
            [first @ 0..128, second, ..] if second & 7 != 0 => {
                let header = Self::new(NalType(second >> 3), (second & 7) - 1, first == Self::EXTENDED);
                Ok(if header.extended { header } else { Self { layer: first, ..header } })
            }
            [_, _, ..] => Err(Error::invalid("a NAL unit has a forbidden header")),
            _ => Err(Error::invalid("a NAL unit is shorter than its header")),
        }
    }
}

/// Appends a NAL unit with its start code. Its payload is `parts`, end to end, without emulation prevention.
pub fn write_nal(stream: &mut Vec<u8>, header: NalHeader, parts: &[&[u8]]) {
    let first = if header.extended { NalHeader::EXTENDED } else { header.layer };
    stream.extend([0, 0, 0, 1, first, header.kind.0 << 3 | (header.temporal_id + 1)]);
    stream.reserve(parts.iter().map(|part| part.len()).sum());
    escape(parts.iter().copied().flatten(), |byte| stream.push(byte));
    if stream.last() == Some(&0) {
        stream.push(3);
    }
}

/// The size that `data` has in a NAL unit, after a byte that is not zero.
pub fn escaped_len(data: &[u8]) -> usize {
    let mut length = 0;
    escape(data.iter(), |_| length += 1);
    length
}

fn escape<'a>(data: impl Iterator<Item = &'a u8>, mut put: impl FnMut(u8)) {
    let mut zeros = 0;
    for &byte in data {
        if zeros == 2 && byte <= 3 {
            put(3);
            zeros = 0;
        }
        put(byte);
        zeros = if byte == 0 { zeros + 1 } else { 0 };
    }
}

/// Where the emulation prevention bytes of `payload` are.
fn escapes(payload: &[u8]) -> impl Iterator<Item = usize> {
    memmem::find_iter(payload, &[0, 0, 3]).map(|start| start + 2)
}

/// `payload` without its emulation prevention bytes.
pub fn unescape(payload: &[u8]) -> Vec<u8> {
    let mut data = Vec::with_capacity(payload.len());
    let mut start = 0;
    for escape in escapes(payload) {
        data.extend_from_slice(&payload[start..escape]);
        start = escape + 1;
    }
    data.extend_from_slice(&payload[start..]);
    data
}

/// Where consecutive parts of `payload` end once it is unescaped. `sizes` count escaped bytes; the first part starts
/// at the unescaped offset `start`, from which the results count too.
pub fn unescaped_ends(payload: &[u8], start: usize, sizes: &[u32]) -> Vec<usize> {
    let mut escapes = escapes(payload).peekable();
    let mut removed = 0;
    while escapes.next_if(|&escape| escape < start + removed).is_some() {
        removed += 1;
    }
    let mut end = start + removed;
    let unescaped_end = |&size: &u32| {
        end = end.saturating_add(size as usize);
        while escapes.next_if(|&escape| escape < end).is_some() {
            removed += 1;
        }
        end - removed - start
    };
    sizes.iter().map(unescaped_end).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaping_hides_start_codes_and_is_undone() {
        let mut random = fastrand::Rng::with_seed(1);
        let parts: Vec<Vec<u8>> =
            (0..20).map(|_| (0..random.usize(..40)).map(|_| random.u8(..9) / 4).chain([128]).collect()).collect();
        let mut stream = Vec::new();
        let header = NalHeader::new(NalType(9), 2, false);
        write_nal(&mut stream, header, &parts.iter().map(Vec::as_slice).collect::<Vec<_>>());
        assert_eq!(NalHeader::read(&stream[4..]), Ok(header));
        let payload = &stream[6..];
        assert!(!payload.windows(3).any(|bytes| matches!(bytes, [0, 0, 0..3])));
        assert_eq!(unescape(payload), parts.concat());

        let sizes: Vec<u32> = parts[1..].iter().map(|part| escaped_len(part) as u32).collect();
        let ends: Vec<usize> = (2..=parts.len()).map(|count| parts[1..count].concat().len()).collect();
        assert_eq!(unescaped_ends(payload, parts[0].len(), &sizes), ends);
    }
}
