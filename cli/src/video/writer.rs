//! Writes pictures as Y4M or raw video.

use anyhow::{Result, ensure};
use r266::{Colour, Format, Picture};

use super::y4m;
use crate::files::Output;
use crate::report::{self, describe};

pub struct VideoWriter {
    output: Output,
    raw: bool,
    /// That of the Y4M header, once it is written.
    format: Option<Format>,
    bytes: Vec<u8>,
}

impl VideoWriter {
    pub fn new(output: Output, raw: bool) -> Self {
        Self { output, raw, format: None, bytes: Vec::new() }
    }

    pub fn write(&mut self, picture: &Picture) -> Result<()> {
        self.bytes.clear();
        if !self.raw {
            self.start_y4m_picture(picture)?;
        }
        super::append_raw(picture, &mut self.bytes)?;
        self.output.write(&self.bytes)
    }

    fn start_y4m_picture(&mut self, picture: &Picture) -> Result<()> {
        let format = picture.format();
        if self.format.is_none() {
            if picture.metadata.colour.is_rgb() {
                report::warn("Y4M cannot say that the planes are green, blue and red; a .yuv file holds them as gbrp");
            }
            let Colour { primaries, transfer, matrix, .. } = picture.metadata.colour;
            if super::is_hdr_or_wide(picture.metadata.colour) {
                report::warn(format_args!(
                    "Y4M cannot say that the video is HDR or has a wide gamut; \
                     tell its reader of primaries {primaries}, transfer {transfer} and matrix {matrix}"
                ));
            }
            self.bytes.extend(y4m::header(format, &picture.metadata).as_bytes());
        }
        let first = *self.format.get_or_insert(format);
        ensure!(
            format == first,
            "the pictures change from {} to {}, which Y4M cannot hold; write a .yuv file, or use --raw",
            describe(first),
            describe(format)
        );
        self.bytes.extend(b"FRAME\n");
        Ok(())
    }
}
