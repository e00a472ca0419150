//! Uncompressed video in files: Y4M, or raw samples.

mod reader;
mod stills;
mod writer;
mod y4m;

use anyhow::{Result, anyhow};
use r266::{Colour, Layout, Picture};
pub use reader::{Description, Next, VideoReader};
pub use stills::StillWriter;
pub use writer::VideoWriter;

use std::path::Path;

/// By ITU-T H.273: PQ and HLG; BT.2020, DCI-P3 and Display P3. Video with these looks wrong if taken for BT.709.
const HDR_TRANSFERS: [u8; 2] = [16, 18];
const WIDE_PRIMARIES: [u8; 3] = [9, 11, 12];

fn is_hdr_or_wide(colour: Colour) -> bool {
    HDR_TRANSFERS.contains(&colour.transfer) || WIDE_PRIMARIES.contains(&colour.primaries)
}

pub fn is_png(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"))
}

/// Whether the name asks for raw samples.
pub fn is_raw(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("yuv"))
}

/// Makes room for a picture, so that a lack of memory is an error and not an abort.
fn reserve(buffer: &mut Vec<u8>, bytes: usize) -> Result<()> {
    buffer.try_reserve_exact(bytes).map_err(|_| anyhow!("the system has no memory for a picture of {bytes} bytes"))
}

/// Appends a picture as raw video.
pub fn append_raw(picture: &Picture, buffer: &mut Vec<u8>) -> Result<()> {
    let description = Description { format: picture.format(), layout: Layout::Planar, metadata: picture.metadata };
    reserve(buffer, description.picture_bytes())?;
    picture.append_raw(buffer);
    Ok(())
}
