//! Cuts and joins the NAL units of an access unit into RTP payloads.

use super::payload::{self, HEADER_BYTES};

/// Of each unit in an aggregation packet.
const SIZE_BYTES: usize = 2;
const FRAGMENT_HEADER_BYTES: usize = HEADER_BYTES + 1;

pub const LEAST_PAYLOAD_BYTES: usize = FRAGMENT_HEADER_BYTES + 1;

/// Payloads of at most `most_bytes`, which is at least [`LEAST_PAYLOAD_BYTES`]. The last one takes the marker bit.
pub fn packetize<'a>(units: impl Iterator<Item = &'a [u8]>, most_bytes: usize, aggregates: bool) -> Vec<Vec<u8>> {
    let units: Vec<_> = units.filter(|unit| payload::is_nal_unit(unit)).collect();
    let most_bytes = most_bytes.min(u16::MAX.into());
    let mut payloads = Vec::new();
    let mut rest = &units[..];
    while let [unit, later @ ..] = rest {
        let sizes = rest.iter().scan(HEADER_BYTES, |size, unit| {
            *size += SIZE_BYTES + unit.len();
            Some(*size)
        });
        let count = if aggregates { sizes.take_while(|&size| size <= most_bytes).count().max(1) } else { 1 };
        if count > 1 {
            payloads.push(aggregate(&rest[..count]));
        } else if unit.len() <= most_bytes {
            payloads.push(unit.to_vec());
        } else {
            payloads.extend(fragments(unit, most_bytes, ends_picture(unit, later)));
        }
        rest = &rest[count..];
    }
    payloads
}

/// The pictures of an access unit differ in their layer, which is in the first byte.
fn ends_picture(unit: &[u8], later: &[&[u8]]) -> bool {
    payload::is_slice(unit) && !later.iter().any(|other| payload::is_slice(other) && other[0] == unit[0])
}

/// Its header has the lowest layer and temporal id of its units, and says whether any is damaged.
fn aggregate(units: &[&[u8]]) -> Vec<u8> {
    let lowest = |byte: usize, mask: u8| units.iter().map(|unit| unit[byte] & mask).min().unwrap_or(0);
    let damage = units.iter().fold(0, |any, unit| any | unit[0] & payload::FORBIDDEN_BIT);
    let mut packet =
        payload::header(&[damage | lowest(0, !payload::FORBIDDEN_BIT), lowest(1, 7)], payload::AGGREGATION).to_vec();
    for unit in units {
        packet.extend((unit.len() as u16).to_be_bytes());
        packet.extend_from_slice(unit);
    }
    packet
}

/// The parts are about equal, so that no packet is spent on a few bytes.
fn fragments(unit: &[u8], most_bytes: usize, ends_picture: bool) -> impl Iterator<Item = Vec<u8>> {
    let body = &unit[HEADER_BYTES..];
    let parts = body.chunks(body.len().div_ceil(body.len().div_ceil(most_bytes - FRAGMENT_HEADER_BYTES)));
    let last = parts.len() - 1;
    let end = payload::ENDS_UNIT | if ends_picture { payload::ENDS_PICTURE } else { 0 };
    parts.enumerate().map(move |(number, part)| {
        let place = if number == 0 { payload::STARTS_UNIT } else { 0 } | if number == last { end } else { 0 };
        [&payload::header(unit, payload::FRAGMENT)[..], &[place | unit[1] >> 3], part].concat()
    })
}
