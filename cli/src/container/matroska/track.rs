//! The H.266 track of a Matroska file, and the frames in its blocks.

use std::borrow::Cow;

use anyhow::{Context, Result, anyhow, bail, ensure};
use miniz_oxide::inflate::decompress_to_vec_zlib_with_limit;
use mkv_element::Lacer;
use mkv_element::io::blocking_impl::ReadFrom;
use mkv_element::prelude::{ContentEncoding, Element, Tracks, VInt64};
use r266::Ratio;

use super::damaged;
use crate::container::{Piece, Samples, Take, no_track};

const H266: &str = "V_MPEGI/ISO/VVC";
/// A `TrackType`.
const VIDEO: u64 = 1;
/// The bits of `ContentEncodingScope`.
const FRAMES: u64 = 1;
const CODEC_PRIVATE: u64 = 2;
/// A `ContentEncodingType`, and values of `ContentCompAlgo`.
const COMPRESSION: u64 = 0;
const ZLIB: u64 = 0;
const HEADER_STRIPPING: u64 = 3;

pub struct Track {
    number: u64,
    frame_rate: Option<Ratio>,
    encodings: Encodings,
    samples: Samples,
}

impl Track {
    /// In the body of a `Tracks` element.
    pub fn find(mut body: &[u8], most_bytes: u64) -> Result<Self> {
        let tracks = Tracks::decode_body(&mut body).map_err(damaged("the list of tracks"))?.track_entry;
        let videos = || tracks.iter().filter(|track| *track.track_type == VIDEO);
        let Some(track) = videos().find(|track| &*track.codec_id == H266) else {
            return Err(no_track(videos().next().map(|track| codec_name(&track.codec_id).into())));
        };
        let mut steps = track.content_encodings.clone().unwrap_or_default().content_encoding;
        steps.sort_by_key(|step| std::cmp::Reverse(*step.content_encoding_order));
        let encodings = Encodings { steps, most_bytes };
        let samples =
            Samples::new(&encodings.undo(CODEC_PRIVATE, track.codec_private.as_deref().unwrap_or_default())?)?;
        let frame_rate = track.default_duration.and_then(|duration| rate(*duration));
        Ok(Self { number: *track.track_number, frame_rate, encodings, samples })
    }

    /// Gives out the frames of a block, if it is of this track. Says whether more are wanted.
    pub fn give(&mut self, mut block: &[u8], take: &mut Take<'_>) -> Result<bool> {
        if *VInt64::read_from(&mut block).map_err(damaged("a block"))? != self.number {
            return Ok(true);
        }
        // Two bytes of time come first.
        let [_, _, flags, data @ ..] = block else { bail!("a block is cut short") };
        let frames = match flags >> 1 & 3 {
            0 => Ok(vec![data]),
            _ if data.len() < 2 => bail!("a block is cut short"),
            1 => Lacer::Xiph.delace(data),
            2 => Lacer::FixedSize.delace(data),
            _ => Lacer::Ebml.delace(data),
        };
        for frame in frames.map_err(damaged("a block"))? {
            let frame = self.encodings.undo(FRAMES, frame)?;
            if !self.samples.give(Piece { frame_rate: self.frame_rate, ..Piece::of(&frame) }, take)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// What the muxer has done to the track's data.
struct Encodings {
    /// The last comes first.
    steps: Vec<ContentEncoding>,
    most_bytes: u64,
}

impl Encodings {
    fn undo<'a>(&self, scope: u64, data: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        let mut data = Cow::Borrowed(data);
        for step in self.steps.iter().filter(|step| *step.content_encoding_scope & scope != 0) {
            ensure!(*step.content_encoding_type == COMPRESSION, "its video is encrypted");
            let compression = step.content_compression.as_ref().context("its video names no compression")?;
            data = Cow::Owned(match *compression.content_comp_algo {
                HEADER_STRIPPING => [compression.content_comp_settings.as_deref().unwrap_or_default(), &data].concat(),
                ZLIB => decompress_to_vec_zlib_with_limit(&data, self.most_bytes as usize)
                    .map_err(|cause| anyhow!("a frame cannot be unpacked: {cause}"))?,
                _ => bail!("its video is compressed again, and not with zlib"),
            });
        }
        Ok(data)
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounded_durations_give_the_usual_rates() {
        let rates = [40_000_000, 41_708_333, 16_666_667, 80_000_000].map(rate);
        assert_eq!(rates, [(25, 1), (24000, 1001), (60, 1), (25, 2)].map(|(above, below)| Ratio::new(above, below)));
    }
}
