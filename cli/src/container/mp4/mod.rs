//! MP4 files (ISO/IEC 14496-12), with H.266 as ISO/IEC 14496-15 puts it there.

mod read;
mod track;
mod write;

use r266::StreamInfo;
pub(super) use read::read;
pub use write::Mp4Writer;

/// The sample entries of H.266: with all parameter sets in the entry, and with some among the samples.
const COMPLETE_ENTRY: &[u8; 4] = b"vvc1";
const OPEN_ENTRY: &[u8; 4] = b"vvi1";
/// That of the extended profile, which must not pass for H.266.
const EXTENDED_ENTRY: &[u8; 4] = b"r266";
/// The box in the entry that holds the decoder configuration record.
const RECORD: &[u8; 4] = b"vvcC";

/// The sample entry that a stream gets.
pub fn entry_for(stream: &StreamInfo) -> &'static [u8; 4] {
    match stream {
        StreamInfo { extended: true, .. } => EXTENDED_ENTRY,
        StreamInfo { constant_rate: true, .. } => OPEN_ENTRY,
        _ => COMPLETE_ENTRY,
    }
}
