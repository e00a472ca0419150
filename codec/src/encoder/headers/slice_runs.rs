//! Joins coded tiles into slices of a bounded size. A tile's data is the same wherever its slice starts and ends.

use super::access_unit::{CodedPicture, CodedSlice};
use crate::Result;
use crate::bitstream::{NalHeader, NalType, escaped_len};

/// Makes the fewest slices of up to `most_bytes` from a picture that has one for each tile. Returns the tiles that are
/// too large alone.
///
/// The first slice leaves room for the `header_bytes` before it if it can, so that they share a packet: every slice
/// is lost with the picture header, and one packet is less likely to be lost than either of two.
pub fn join_tiles(
    coded: &mut CodedPicture,
    kind: NalType,
    most_bytes: usize,
    header_bytes: usize,
) -> Result<Vec<usize>> {
    let mut runs = Vec::<CodedSlice>::new();
    let mut oversized = Vec::new();
    for (index, mut tile) in std::mem::take(&mut coded.slices).into_iter().enumerate() {
        if nal_bytes(&mut tile, coded, kind)? > most_bytes {
            oversized.push(index);
        }
        let room = most_bytes.saturating_sub(if runs.len() == 1 { header_bytes } else { 0 });
        if let Some(run) = runs.last_mut() {
            let mut longer = run.clone();
            longer.header.num_tiles_in_slice += 1;
            longer.substreams.extend_from_slice(&tile.substreams);
            if nal_bytes(&mut longer, coded, kind)? <= room {
                *run = longer;
                continue;
            }
        }
        runs.push(tile);
    }
    coded.slices = runs;
    Ok(oversized)
}

fn nal_bytes(slice: &mut CodedSlice, coded: &CodedPicture, kind: NalType) -> Result<usize> {
    slice.set_entry_points();
    let header = slice.header.write_alone(kind, &coded.sps, &coded.pps, &coded.picture_header)?;
    Ok(NalHeader::BYTES + [&header].into_iter().chain(&slice.substreams).map(|part| escaped_len(part)).sum::<usize>())
}
