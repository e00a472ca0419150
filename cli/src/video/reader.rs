//! Reads pictures from Y4M or raw video.

use std::io::{ErrorKind, Read};

use anyhow::{Result, ensure};
use r266::{Format, Layout, Metadata};

use super::y4m;
use crate::files::Input;

/// What the pictures of a file are.
#[derive(Clone, Copy)]
pub struct Description {
    pub format: Format,
    pub layout: Layout,
    pub metadata: Metadata,
}

impl Description {
    pub fn picture_bytes(&self) -> usize {
        let planes = self.layout.plane_sizes(self.format);
        planes.fold(0, |bytes: usize, (row, rows)| bytes.saturating_add(row.saturating_mul(rows)))
    }
}

/// What came next in a file.
pub enum Next {
    Picture(Vec<u8>),
    /// The file ends after this many bytes of a picture.
    Incomplete(usize),
    End,
}

pub struct VideoReader {
    input: Input,
    /// Pictures have FRAME lines.
    framed: bool,
    pub description: Description,
}

impl VideoReader {
    pub fn y4m(mut input: Input) -> Result<Self> {
        let (format, metadata) = y4m::read_header(&mut input.reader)?;
        Ok(Self { input, framed: true, description: Description { format, layout: Layout::Planar, metadata } })
    }

    pub fn raw(input: Input, description: Description) -> Result<Self> {
        ensure!(!input.start.starts_with(y4m::SIGNATURE.as_bytes()), "it is Y4M, which states its own size and format");
        Ok(Self { input, framed: false, description })
    }

    /// The number of pictures, if the file has a known length. Only good for showing progress.
    pub fn estimated_pictures(&self) -> Option<u64> {
        let line = if self.framed { "FRAME\n".len() } else { 0 };
        Some(self.input.length? / self.description.picture_bytes().saturating_add(line) as u64)
    }

    /// Reads a picture, into `buffer` if that has held one before.
    pub fn read(&mut self, mut buffer: Vec<u8>) -> Result<Next> {
        if self.framed && y4m::read_frame_line(&mut self.input.reader)? == 0 {
            return Ok(Next::End);
        }
        let size = self.description.picture_bytes();
        if buffer.len() != size {
            buffer.clear();
            super::reserve(&mut buffer, size)?;
            buffer.resize(size, 0);
        }
        let mut filled = 0;
        while filled < size {
            match self.input.reader.read(&mut buffer[filled..]) {
                Ok(0) if filled == 0 && !self.framed => return Ok(Next::End),
                Ok(0) => return Ok(Next::Incomplete(filled)),
                Ok(count) => filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(Next::Picture(buffer))
    }
}
