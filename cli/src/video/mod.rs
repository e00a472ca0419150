//! Uncompressed video in files: Y4M, or raw samples.

mod reader;
mod writer;
mod y4m;

use anyhow::{Result, anyhow};
use r266::{Layout, Picture};
pub use reader::{Description, Next, VideoReader};
pub use writer::VideoWriter;

use std::path::Path;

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
