//! Reads the first H.266 track of a Matroska file.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use anyhow::{Result, anyhow, ensure};
use matroska_demuxer::{DemuxError, Frame, MatroskaFile, TrackType};
use r266::Ratio;

use super::{Piece, Samples, Take, no_track};

const H266: &str = "V_MPEGI/ISO/VVC";

/// The element that says where the others are, and an ID that means nothing.
const SEEK_HEAD: [u8; 4] = [0x11, 0x4d, 0x9b, 0x74];
const UNKNOWN_ID: [u8; 4] = [0x11, 0x11, 0x11, 0x11];
/// The seek head is among so many first bytes.
const START_BYTES: u64 = 256;

pub fn read(file: File, most_bytes: u64, take: &mut Take<'_>) -> Result<()> {
    let outcome = match MatroskaFile::open(View::new(&file, most_bytes, false)?) {
        // The index at the end is missing. Without the seek head, the demuxer looks for what is there.
        Err(lost @ DemuxError::IoError(_)) => MatroskaFile::open(View::new(&file, most_bytes, true)?)
            .map_err(anyhow::Error::from)
            .and_then(|demuxer| read_frames(demuxer, take))
            .and_then(|has_ended| if has_ended { Err(lost.into()) } else { Ok(false) }),
        opened => opened.map_err(anyhow::Error::from).and_then(|demuxer| read_frames(demuxer, take)),
    };
    outcome.map(drop).map_err(|error| match error.downcast_ref() {
        Some(&DemuxError::ElementSizeExceedsStream { declared, .. }) if declared > most_bytes => {
            anyhow!("an element has {declared} bytes, and the limit is {most_bytes}")
        }
        Some(DemuxError::IoError(_) | DemuxError::ElementSizeExceedsStream { .. }) => {
            anyhow!("it is cut off or damaged")
        }
        _ => error,
    })
}

/// Says whether it came to the end.
fn read_frames(mut file: MatroskaFile<View<'_>>, take: &mut Take<'_>) -> Result<bool> {
    let videos = || file.tracks().iter().filter(|track| track.track_type() == TrackType::Video);
    let Some(track) = videos().find(|track| track.codec_id() == H266) else {
        return Err(no_track(videos().next().map(|track| codec_name(track.codec_id()).into())));
    };
    ensure!(track.content_encodings().is_none(), "its video is compressed again or encrypted");
    let number = track.track_number().get();
    let frame_rate = track.default_duration().and_then(|it| rate(it.get()));
    let mut samples = Samples::new(track.codec_private().unwrap_or_default())?;
    let mut frame = Frame::default();
    while file.next_frame(&mut frame)? {
        if frame.track == number && !samples.give(Piece { frame_rate, ..Piece::of(&frame.data) }, take)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn codec_name(id: &str) -> &str {
    match id {
        "V_MPEG4/ISO/AVC" => "H.264",
        "V_MPEGH/ISO/HEVC" => "H.265",
        _ => id.strip_prefix("V_").unwrap_or(id),
    }
}

/// The rate of which a picture's duration in nanoseconds is the rounded inverse.
fn rate(nanoseconds: u64) -> Option<Ratio> {
    let rate = 1e9 / nanoseconds as f64;
    let denominator = [1, 1001].into_iter().find(|&below| {
        let numerator = rate * f64::from(below);
        (numerator / numerator.round() - 1.0).abs() < 1e-6
    });
    let denominator = denominator.unwrap_or(1000);
    Ratio::new((rate * f64::from(denominator)).round() as u32, denominator)
}

/// The file as the demuxer sees it. That allocates what an element claims, if the file has so much left, so this never
/// seems to have more left than `most_bytes`.
struct View<'a> {
    reader: BufReader<&'a File>,
    /// What is given in place of the first bytes.
    start: Vec<u8>,
    position: u64,
    length: u64,
    most_bytes: u64,
}

impl<'a> View<'a> {
    fn new(mut file: &'a File, most_bytes: u64, hides_seek_head: bool) -> io::Result<Self> {
        let mut start = Vec::new();
        file.rewind()?;
        file.take(START_BYTES).read_to_end(&mut start)?;
        file.rewind()?;
        if let Some(at) = start.windows(4).position(|id| id == SEEK_HEAD).filter(|_| hides_seek_head) {
            start[at..at + 4].copy_from_slice(&UNKNOWN_ID);
        }
        Ok(Self { reader: BufReader::new(file), start, position: 0, length: file.metadata()?.len(), most_bytes })
    }
}

impl Read for View<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        let replacement = self.start.get(self.position.min(START_BYTES) as usize..).unwrap_or_default();
        buffer[..count].iter_mut().zip(replacement).for_each(|(byte, &other)| *byte = other);
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for View<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let target = match to {
            SeekFrom::Start(target) => Some(target),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => {
                self.length.min(self.position.saturating_add(self.most_bytes)).checked_add_signed(step)
            }
        };
        let target = target.and_then(|target| i64::try_from(target).ok()).ok_or(io::ErrorKind::InvalidInput)?;
        self.reader.seek_relative(target - self.position as i64)?;
        self.position = target as u64;
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounded_durations_give_the_usual_rates() {
        let rates = [40_000_000, 41_708_333, 16_666_667, 80_000_000].map(rate);
        assert_eq!(rates, [(25, 1), (24000, 1001), (60, 1), (25, 2)].map(|(above, below)| Ratio::new(above, below)));
    }
}
