//! Reads the samples of an MP4 file, whole or fragmented.

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom};

use anyhow::{Context, Result, ensure};
use mp4_atom::{Atom, Header, Mdat, Moof, Moov, ReadFrom};
use r266::Ratio;

use super::track::{Sample, Track};
use crate::container::{Piece, Samples, Take};
use crate::report;

/// The tables of a day's video fit. Parsed, they take up to twice as much, and those of a fragment ten times.
const MOST_MOVIE_BYTES: u64 = 256 << 20;
const MOST_FRAGMENT_BYTES: u64 = 16 << 20;

pub fn read(file: File, most_bytes: u64, take: &mut Take<'_>) -> Result<()> {
    let length = file.metadata()?.len();
    let mut reader = Reader { file, length, most_bytes, allowance: length, samples: None };
    let mut track = None;
    let mut clock = 0;
    let mut place = 0;
    let mut last_fragment = None;
    let mut last_kind = None;
    while let Some((header, body, size)) = reader.box_at(place)? {
        if header.kind == Moov::KIND && track.is_none() {
            let track = &*track.insert(Track::find(&reader.bytes(body, size, MOST_MOVIE_BYTES, "the movie box")?)?);
            let mut placed = 0;
            for sample in track.samples(&mut clock) {
                placed += 1;
                if !reader.give(track, sample, true, take)? {
                    return Ok(());
                }
            }
            let listed = track.listed_samples();
            ensure!(placed == listed, "its tables place only {placed} of its {listed} samples");
        } else if header.kind == Moof::KIND {
            let track = track.as_ref().context("it is a fragment without its initialisation segment")?;
            let fragment = Moof::decode_body(&mut &reader.bytes(body, size, MOST_FRAGMENT_BYTES, "a fragment")?[..])?;
            let number = fragment.mfhd.sequence_number;
            // Numbers may skip and times may have gaps, but both at once mean a loss.
            if last_fragment.replace(number).is_some_and(|last: u32| number.saturating_sub(last) > 1)
                && track.start_of(&fragment).is_some_and(|start| start > clock)
            {
                report::warn(format_args!("fragments are missing before number {number}"));
            }
            if !track
                .visit_fragment((&fragment, place), &mut clock, |it, is_ours| reader.give(track, it, is_ours, take))?
            {
                return Ok(());
            }
        }
        place = body.saturating_add(size);
        last_kind = Some(header.kind);
    }
    let track = track.context("it has no movie box, as happens when its writer was stopped")?;
    // Cameras append data of their own to whole movies.
    let is_cut = if track.is_fragmented() { place != length } else { place > length && last_kind == Some(Mdat::KIND) };
    ensure!(!is_cut, "it is cut off");
    Ok(())
}

struct Reader {
    file: File,
    length: u64,
    most_bytes: u64,
    /// The bytes that further samples may have, so that tables cannot make a small file take long.
    allowance: u64,
    /// For the sample entry with this number.
    samples: Option<(u32, Samples)>,
}

impl Reader {
    /// With the place and size of its body. `None` at the end of the file.
    fn box_at(&mut self, place: u64) -> Result<Option<(Header, u64, u64)>> {
        const HEADER_BYTES: u64 = 8;
        if self.length.saturating_sub(place) < HEADER_BYTES {
            return Ok(None);
        }
        self.file.seek(SeekFrom::Start(place))?;
        let header = match Header::read_from(&mut self.file) {
            Err(mp4_atom::Error::Io(cause)) if cause.kind() == ErrorKind::UnexpectedEof => return Ok(None),
            header => header?,
        };
        let body = self.file.stream_position()?;
        Ok(Some((header, body, header.size.map_or(self.length - body, |size| size as u64))))
    }

    fn bytes(&mut self, place: u64, size: u64, most: u64, what: &str) -> Result<Vec<u8>> {
        ensure!(size <= self.length.saturating_sub(place), "it is cut off in {what}");
        ensure!(size <= most, "{what} has {size} bytes, and the limit is {most}");
        let mut bytes = vec![0; size as usize];
        self.file.seek(SeekFrom::Start(place))?;
        self.file.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    fn give(&mut self, track: &Track, sample: Sample, is_ours: bool, take: &mut Take<'_>) -> Result<bool> {
        let size = u64::from(sample.size);
        self.allowance = self.allowance.checked_sub(size.max(1)).context("it is cut off before its last sample")?;
        if !is_ours {
            return Ok(true);
        }
        let data = self.bytes(sample.offset, size, self.most_bytes, "a sample")?;
        let samples = match &mut self.samples {
            Some((entry, samples)) if *entry == sample.entry => samples,
            other => {
                let record = track.records.get((sample.entry as usize).wrapping_sub(1));
                &mut other.insert((sample.entry, Samples::new(record.context("a sample has no sample entry")?)?)).1
            }
        };
        let is_hidden = track.start.is_some_and(|start| sample.time < start);
        let frame_rate = Ratio::new(track.timescale, sample.duration);
        samples.give(Piece { data: &data, is_hidden, frame_rate, entry: Some(track.entry) }, take)
    }
}
