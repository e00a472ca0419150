//! Uncompressed video in files: Y4M, or raw samples.

mod reader;
mod writer;
mod y4m;

pub use reader::{Description, Next, VideoReader};
pub use writer::VideoWriter;

use std::path::Path;

/// Whether the name asks for raw samples.
pub fn is_raw(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("yuv"))
}
