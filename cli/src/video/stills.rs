//! Writes pictures as PNG files.

use std::path::{Path, PathBuf};

use anyhow::Result;
use r266::Picture;

use crate::files::Output;
use crate::image::Image;
use crate::report;

pub struct StillWriter {
    path: PathBuf,
    input: PathBuf,
    written: u64,
}

/// The text before and after a `%d` or `%04d` in the file's name, and the digits that it asks for.
fn numbering(path: &Path) -> Option<(&str, usize, &str)> {
    let (before, rest) = path.file_name()?.to_str()?.rsplit_once('%')?;
    let (digits, after) = rest.split_once('d')?;
    Some((before, if digits.is_empty() { 0 } else { digits.parse::<u8>().ok()?.into() }, after))
}

impl StillWriter {
    pub fn new(path: &Path, input: &Path) -> Result<Self> {
        Output::new(path, input, &[])?;
        Ok(Self { path: path.into(), input: input.into(), written: 0 })
    }

    /// Whether each picture gets a name of its own.
    pub fn is_numbered(&self) -> bool {
        numbering(&self.path).is_some()
    }

    pub fn write(&mut self, picture: &Picture) -> Result<()> {
        if self.written == 0 && super::is_hdr_or_wide(picture.metadata.colour) {
            report::warn("the video is HDR or has a wide gamut, and the PNG has its values without tone mapping");
        }
        // As in FFmpeg, the first is number 1.
        self.written += 1;
        let name =
            numbering(&self.path).map(|(before, digits, after)| format!("{before}{:0digits$}{after}", self.written));
        let path = name.map_or(self.path.clone(), |name| self.path.with_file_name(name));
        Output::new(&path, &self.input, &[])?.write(&Image::new(picture, 1)?.png()?)
    }
}
