//! The headers of an RTP payload (RFC 9328, 4.3). It starts as a NAL unit does.

pub const HEADER_BYTES: usize = 2;

/// The types that H.266 leaves to transports begin with these two.
pub const AGGREGATION: u8 = 28;
pub const FRAGMENT: u8 = 29;

/// The bits of a fragment's third byte, above its unit's type.
pub const STARTS_UNIT: u8 = 0x80;
pub const ENDS_UNIT: u8 = 0x40;
pub const ENDS_PICTURE: u8 = 0x20;

pub const FORBIDDEN_BIT: u8 = 0x80;

pub const DCI: u8 = 13;
pub const VPS: u8 = 14;
pub const SPS: u8 = 15;
pub const PPS: u8 = 16;
const DELIMITER: u8 = 20;

/// `nal_unit_type`, unless the header is cut short or broken.
pub fn kind(unit: &[u8]) -> Option<u8> {
    unit.get(1).filter(|&second| second & 7 != 0).map(|second| second >> 3)
}

/// The header of `unit` with another type.
pub fn header(unit: &[u8], kind: u8) -> [u8; HEADER_BYTES] {
    [unit[0], kind << 3 | unit[1] & 7]
}

/// Whether a decoder may be given it.
pub fn is_nal_unit(unit: &[u8]) -> bool {
    kind(unit).is_some_and(|kind| kind < AGGREGATION)
}

pub fn is_slice(unit: &[u8]) -> bool {
    matches!(kind(unit), Some(0..12))
}

/// A slice of an IDR, CRA or GDR picture.
pub fn is_keyframe(unit: &[u8]) -> bool {
    matches!(kind(unit), Some(7..=10))
}

/// A delimiter, or a parameter set that no PPS or slice comes before.
pub fn starts_keyframe(unit: &[u8]) -> bool {
    matches!(kind(unit), Some(12..=SPS | DELIMITER))
}
