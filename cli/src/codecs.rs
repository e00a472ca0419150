//! The `codecs` parameter of RFC 6381, as ISO/IEC 14496-15 spells it for H.266.

use data_encoding::BASE32_NOPAD;
use r266::Configuration;

/// Of Annex B data that has the parameter sets. `None` if they name no profile.
pub fn parameter(entry: &[u8; 4], data: &[u8]) -> Option<String> {
    let record = Configuration::write(data, true).ok()?;
    // Without a profile, the count of arrays follows the first byte.
    let (&[first, _, _, _, constraint_bytes, profile_and_tier, level], rest) = record.split_first_chunk()?;
    let constraints = rest.get(..usize::from(constraint_bytes)).filter(|_| first & 1 == 1)?;
    let length = constraints.iter().rposition(|&byte| byte != 0).map_or(1, |last| last + 1);
    let tier = if profile_and_tier & 1 == 1 { 'H' } else { 'L' };
    let constraints = BASE32_NOPAD.encode(constraints.get(..length)?);
    Some(format!("{}.{}.{tier}{level}.C{constraints}", entry.escape_ascii(), profile_and_tier >> 1))
}
