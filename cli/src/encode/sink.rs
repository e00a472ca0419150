//! Where the packets go: a bare stream, or an MP4 file if the name asks for one.

use std::path::Path;

use anyhow::Result;
use r266::{Encoder, Packet};

use crate::container::mp4::Mp4Writer;
use crate::files::{Output, quoted};
use crate::report;

pub enum Sink {
    Bare(Output),
    Mp4(Box<Mp4Writer>),
}

impl Sink {
    pub fn new(path: &Path, output: Output, encoder: &Encoder) -> Self {
        match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("mp4" | "m4v" | "mov") => return Self::Mp4(Box::new(Mp4Writer::new(output, encoder))),
            Some("mkv" | "webm" | "ts" | "m2ts" | "avi" | "flv" | "mxf") => report::warn(format_args!(
                "{} will be a bare stream, whatever its name says; write an .mp4, which 'ffmpeg -c copy' can convert",
                quoted(path)
            )),
            _ => {}
        }
        Self::Bare(output)
    }

    pub fn write(&mut self, packet: &Packet) -> Result<()> {
        match self {
            Self::Bare(output) => output.write(&packet.data),
            Self::Mp4(writer) => writer.write(packet),
        }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Bare(_) => Ok(()),
            Self::Mp4(writer) => writer.finish(),
        }
    }
}
