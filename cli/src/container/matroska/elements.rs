//! Walks the EBML elements (RFC 8794) that lead to the tracks and the blocks, and steps over the others.

use std::io::{self, ErrorKind, Read};

use anyhow::{Result, bail, ensure};
use mkv_element::Error;
use mkv_element::io::blocking_impl::ReadFrom;
use mkv_element::prelude::{BlockGroup, Cluster, Ebml, Element, Segment, VInt64};

use crate::report;

/// The elements whose children are walked, from the outside in.
const PARENTS: [VInt64; 3] = [Segment::ID, Cluster::ID, BlockGroup::ID];

#[derive(Clone)]
pub struct Elements {
    pub most_bytes: u64,
    position: u64,
    /// What is left of the latest element's body.
    unread: u64,
    /// Where each of [`PARENTS`] ends. Live writers give no sizes.
    ends: [Option<u64>; 3],
}

impl Elements {
    pub fn new(most_bytes: u64) -> Self {
        Self { most_bytes, position: 0, unread: 0, ends: [None; 3] }
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// The ID of the next element. `None` at the end of the file.
    pub fn next(&mut self, reader: &mut impl Read) -> Result<Option<VInt64>> {
        self.copy_body(reader, &mut io::sink())?;
        let start = self.position;
        let follows_segment = self.ends[0] == Some(start);
        self.ends = self.ends.map(|end| end.filter(|&end| end > start));
        let enclosing_end = self.ends.into_iter().flatten().min();
        let (id, size) = match self.header(reader) {
            Err(Error::Io(cause)) if cause.kind() != ErrorKind::UnexpectedEof => return Err(cause.into()),
            Err(Error::Io(_)) if self.position == start && enclosing_end.is_none() => return Ok(None),
            Ok(header) if !follows_segment || [Ebml::ID, Segment::ID].contains(&header.0) => header,
            Err(Error::Io(_)) if !follows_segment => bail!("it is cut off"),
            Err(_) if !follows_segment => bail!("it is damaged at byte {start}"),
            _ => {
                report::warn(format_args!("what follows the Matroska segment, from byte {start} on, is not read"));
                return Ok(None);
            }
        };
        let end = size.map(|size| self.position.saturating_add(size));
        let fits = enclosing_end.is_none_or(|enclosing| end.unwrap_or(self.position) <= enclosing);
        match (PARENTS.iter().position(|&parent| parent == id), size) {
            (Some(depth), _) if fits => self.ends[depth] = end,
            (None, Some(size)) if fits => self.unread = size,
            _ => bail!("it is damaged at byte {start}"),
        }
        Ok(Some(id))
    }

    /// That of the element that [`Self::next`] has named. It takes memory only as the bytes come.
    pub fn body(&mut self, reader: &mut impl Read) -> Result<Vec<u8>> {
        let Self { unread, most_bytes, .. } = *self;
        ensure!(unread <= most_bytes, "an element has {unread} bytes, and the limit is {most_bytes}");
        let mut body = Vec::new();
        self.copy_body(reader, &mut body)?;
        Ok(body)
    }

    fn copy_body(&mut self, reader: &mut impl Read, to: &mut impl io::Write) -> Result<()> {
        let size = std::mem::take(&mut self.unread);
        ensure!(io::copy(&mut reader.take(size), to)? == size, "it is cut off");
        self.position += size;
        Ok(())
    }

    /// An ID, and a size if that is known.
    fn header(&mut self, reader: &mut impl Read) -> Result<(VInt64, Option<u64>), Error> {
        let (id, _) = self.number(reader)?;
        let (size, length) = self.number(reader)?;
        // All ones, at any length.
        Ok((id, Some(*size).filter(|&size| size != (1 << (7 * length)) - 1)))
    }

    /// With the bytes that it took.
    fn number(&mut self, reader: &mut impl Read) -> Result<(VInt64, u64), Error> {
        const LONGEST: u64 = 8;
        let mut counted = reader.take(LONGEST);
        let number = VInt64::read_from(&mut counted);
        let length = LONGEST - counted.limit();
        self.position += length;
        Ok((number?, length))
    }
}
