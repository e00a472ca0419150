//! Finds NAL units between start codes (H.266 B.2) or after their lengths (ISO/IEC 14496-15).

use std::collections::VecDeque;
use std::ops::Range;

use memchr::memmem;

use crate::{Error, Result};

const START_CODE: [u8; 3] = [0, 0, 1];
const NO_START_CODE: &str = "the data has no start code; packets from MP4 or Matroska need the track's headers first";

fn without_trailing_zeros(nal: &[u8]) -> &[u8] {
    &nal[..nal.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// The NAL units of a whole piece of Annex B data.
pub fn split_annex_b(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut starts = memmem::find_iter(data, &START_CODE).peekable();
    let units = std::iter::from_fn(move || {
        let start = starts.next()? + START_CODE.len();
        Some(without_trailing_zeros(&data[start..starts.peek().copied().unwrap_or(data.len())]))
    });
    units.filter(|nal| !nal.is_empty())
}

/// The NAL units of data in which each follows its length, of `length_size` bytes.
pub fn split_length_prefixed(mut data: &[u8], length_size: usize) -> impl Iterator<Item = Result<&[u8]>> {
    std::iter::from_fn(move || {
        let whole = Some(std::mem::take(&mut data)).filter(|whole| !whole.is_empty())?;
        let parts = whole.split_at_checked(length_size).and_then(|(length, rest)| {
            rest.split_at_checked(length.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
        });
        let Some((nal, rest)) = parts else {
            return Some(Err(Error::invalid("a NAL unit's length reaches past the end of its data")));
        };
        data = rest;
        Some(Ok(nal))
    })
}

/// What a [`Splitter`] finds.
pub enum Found<'a> {
    Nal {
        data: &'a [u8],
        /// Its start code in the stream, with one zero before it if there is one.
        start_code: Range<u64>,
    },
    /// The stream offset of a call to [`Splitter::mark_end`].
    End(u64),
}

/// Finds the NAL units of Annex B data that arrives in pieces of any size.
pub struct Splitter {
    max_nal_bytes: usize,
    buffer: Vec<u8>,
    /// The place of the buffer in the stream.
    buffer_offset: u64,
    /// The buffer before this has been given out or skipped.
    consumed: usize,
    /// No further start code begins before this.
    searched: usize,
    /// The stream offset of the unit that starts at `consumed`, if one does.
    current: Option<u64>,
    /// Stream offsets at which a unit ends though no start code follows yet.
    ends: VecDeque<u64>,
    /// Since the last of those: whether there was a start code, and whether there was anything but zeros.
    has_start_code: bool,
    has_data: bool,
}

impl Splitter {
    pub fn new(max_nal_bytes: usize) -> Self {
        let (buffer, ends) = Default::default();
        Self {
            max_nal_bytes,
            buffer,
            buffer_offset: 0,
            consumed: 0,
            searched: 0,
            current: None,
            ends,
            has_start_code: false,
            has_data: false,
        }
    }

    /// Bytes pushed so far.
    pub fn position(&self) -> u64 {
        self.buffer_offset + self.buffer.len() as u64
    }

    /// Bytes pushed and not yet given out.
    pub fn queued(&self) -> usize {
        self.buffer.len() - self.consumed
    }

    pub fn push(&mut self, data: &[u8]) {
        // Moving the rest only once it is the smaller part keeps the total work linear.
        if self.consumed >= self.queued() {
            self.buffer.drain(..self.consumed);
            self.buffer_offset += self.consumed as u64;
            self.searched -= std::mem::take(&mut self.consumed);
        }
        self.buffer.extend_from_slice(data);
    }

    /// Declares that a unit ends with the data pushed so far.
    pub fn mark_end(&mut self) {
        if self.ends.back() != Some(&self.position()) {
            self.ends.push_back(self.position());
        }
    }

    /// The next complete unit. One that is too large gives an error and is skipped, and so does data that ends
    /// without any.
    pub fn find(&mut self) -> Option<Result<Found<'_>>> {
        loop {
            let limit = self.ends.front().map_or(self.buffer.len(), |end| (end - self.buffer_offset) as usize);
            let found = memmem::find(&self.buffer[self.searched..limit], &START_CODE).map(|at| at + self.searched);
            let start = self.consumed;
            let current = self.current;
            self.has_start_code |= found.is_some();
            self.has_data |= !self.has_start_code && self.buffer[start..limit].iter().any(|&byte| byte != 0);
            let end = if let Some(code) = found {
                let zero = code > start && self.buffer[code - 1] == 0;
                self.current = Some(self.buffer_offset + code as u64 - u64::from(zero));
                self.consumed = code + START_CODE.len();
                code
            } else if self.ends.is_empty() {
                return self.wait_for_more().map(Err);
            } else if current.is_none() && start == limit {
                if std::mem::take(&mut self.has_data) & !std::mem::take(&mut self.has_start_code) {
                    return Some(Err(Error::invalid(NO_START_CODE)));
                }
                return self.ends.pop_front().map(|offset| Ok(Found::End(offset)));
            } else {
                (self.current, self.consumed) = (None, limit);
                limit
            };
            self.searched = self.consumed;
            let length = without_trailing_zeros(&self.buffer[start..end]).len();
            match current {
                Some(_) if length > self.max_nal_bytes => return Some(Err(self.too_large())),
                Some(offset) if length > 0 => {
                    let start_code = offset..self.buffer_offset + start as u64;
                    return Some(Ok(Found::Nal { data: &self.buffer[start..start + length], start_code }));
                }
                _ => {}
            }
        }
    }

    /// Drops what cannot be part of an acceptable unit, but for the bytes that may begin a start code.
    fn wait_for_more(&mut self) -> Option<Error> {
        self.searched = self.buffer.len().saturating_sub(START_CODE.len()).max(self.consumed);
        let refused = self.current.take_if(|_| self.searched - self.consumed > self.max_nal_bytes);
        if self.current.is_none() {
            self.consumed = self.searched;
        }
        refused.map(|_| self.too_large())
    }

    fn too_large(&self) -> Error {
        Error::LimitExceeded(format!("a NAL unit is larger than max-nal-bytes ({})", self.max_nal_bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STREAM: &[u8] = &[9, 0, 0, 0, 1, 5, 6, 0, 0, 1, 0, 0, 1, 7, 0, 0, 3, 1, 8, 0, 0, 0, 0, 1, 4, 4];

    fn split_in_pieces(size: usize, max_nal_bytes: usize) -> Vec<Option<(u64, Vec<u8>)>> {
        let mut splitter = Splitter::new(max_nal_bytes);
        let mut units = Vec::new();
        for piece in STREAM.chunks(size).chain([&[][..]]) {
            if piece.is_empty() {
                splitter.mark_end();
            }
            splitter.push(piece);
            while let Some(found) = splitter.find() {
                match found {
                    Ok(Found::Nal { data, start_code }) => units.push(Some((start_code.start, data.to_vec()))),
                    Ok(Found::End(_)) => assert!(piece.is_empty()),
                    Err(_) => units.push(None),
                }
            }
        }
        units
    }

    #[test]
    fn pieces_of_any_size_give_the_same_units() {
        let units = [(1, vec![5, 6]), (10, vec![7, 0, 0, 3, 1, 8]), (20, vec![4, 4])];
        assert!(split_annex_b(STREAM).eq(units.iter().map(|unit| unit.1.as_slice())));
        let units = units.map(Some);
        for size in 1..=STREAM.len() {
            assert_eq!(split_in_pieces(size, 100), units);
            assert_eq!(split_in_pieces(size, 3), [units[0].clone(), None, units[2].clone()]);
        }
    }

    #[test]
    fn data_that_ends_without_a_start_code_is_an_error() {
        let mut splitter = Splitter::new(100);
        for (data, errors) in [(&[0, 0, 0, 2, 5, 6][..], 1), (&[0, 0], 0), (STREAM, 0), (&[7], 1)] {
            splitter.push(data);
            splitter.mark_end();
            assert_eq!(std::iter::from_fn(|| Some(splitter.find()?.is_err())).filter(|&it| it).count(), errors);
        }
    }

    #[test]
    fn a_length_past_the_end_is_an_error() {
        let units: Vec<_> = split_length_prefixed(&[0, 2, 5, 6, 0, 3, 7], 2).map(Result::ok).collect();
        assert_eq!(units, [Some(&[5, 6][..]), None]);
    }
}
