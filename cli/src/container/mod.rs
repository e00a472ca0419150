//! H.266 as people have it: bare, or in MP4, Matroska or MPEG-TS.

mod matroska;
pub mod mp4;
mod sniff;
mod transport;

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use r266::{Configuration, Limits, NalUnit, Ratio};
pub use sniff::Kind;

use crate::files::{Input, quoted};
use crate::report::Faults;

/// Some of a stream, in Annex B.
pub struct Piece<'a> {
    /// Empty at the end of the stream.
    pub data: &'a [u8],
    /// An edit list hides its picture.
    pub is_hidden: bool,
    /// What the container says, for streams that name no rate.
    pub frame_rate: Option<Ratio>,
    /// The kind of its sample entry, in MP4.
    pub entry: Option<[u8; 4]>,
}

impl<'a> Piece<'a> {
    fn of(data: &'a [u8]) -> Self {
        Self { data, is_hidden: false, frame_rate: None, entry: None }
    }
}

/// Takes a piece, and says whether it wants more.
type Take<'a> = dyn FnMut(Piece<'_>) -> Result<bool> + 'a;

/// A file that holds an H.266 stream, as far as its first bytes tell.
pub struct StreamFile {
    input: Input,
    name: String,
}

impl StreamFile {
    pub fn open(path: &Path) -> Result<Self> {
        let input = Input::open(path, sniff::may_be_transport_stream)?;
        let name = quoted(path);
        match Kind::of(&input.start) {
            Some(Kind::Y4m) => bail!("{name} is Y4M video, not an H.266 stream; try 'r266 encode'"),
            Some(kind @ (Kind::Avi | Kind::Foreign(_))) => bail!("{name} is {kind}, not H.266; {}", transcode(&name)),
            _ => Ok(Self { input, name }),
        }
    }

    /// Known for a regular file.
    pub fn length(&self) -> Option<u64> {
        self.input.length
    }

    /// Gives the stream to `take` until that returns false. Damage in the container goes to `faults`. If it ends the
    /// stream, `take` gets its end first, so that no picture before the damage is lost.
    pub fn for_each_piece(
        self,
        limits: &Limits,
        faults: &Faults,
        mut take: impl FnMut(Piece<'_>) -> Result<bool>,
    ) -> Result<()> {
        let mut taker_fault = None;
        let mut wants_more = true;
        let mut has_video = false;
        let mut forward = |piece: Piece<'_>| {
            if !piece.data.is_empty() {
                has_video = true;
                wants_more = take(piece).map_err(|error| taker_fault = Some(error)).unwrap_or(false);
            }
            Ok(wants_more)
        };
        let most_bytes = limits.max_queued_bytes as u64;
        let outcome = match Kind::of(&self.input.start) {
            Some(Kind::Mp4) => self.input.into_file().and_then(|file| mp4::read(file, most_bytes, &mut forward)),
            Some(Kind::Matroska) => matroska::read(self.input, most_bytes, &mut forward),
            Some(Kind::TransportStream) => transport::read(self.input, faults, &mut forward),
            _ => self.input.for_each_piece(|data| forward(Piece::of(data))),
        };
        taker_fault.map_or(Ok(()), Err)?;
        if wants_more {
            take(Piece::of(&[]))?;
        }
        let Err(error) = outcome else { return Ok(()) };
        let error = match error.downcast_ref() {
            Some(OtherCodec(codec)) => anyhow!("{} holds {codec}, not H.266; {}", self.name, transcode(&self.name)),
            None => error.context(format!("cannot read {}", self.name)),
        };
        ensure!(has_video, error);
        faults.add(error);
        Ok(())
    }
}

/// The remedy for video of another codec. The command has the last line to itself.
pub fn transcode(name: &str) -> String {
    format!(
        "r266-farm encodes it with its sound, colour and HDR signalling.\n\
         The command below loses those; --primaries, --transfer, --matrix, --mastering-display and --content-light \
         put the signalling back:\n  \
         ffmpeg -i {name} -strict -1 -f yuv4mpegpipe - | r266 encode - -o out.mp4"
    )
}

/// The video of a container is not H.266.
#[derive(Debug)]
struct OtherCodec(String);

impl std::fmt::Display for OtherCodec {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

/// The error for a container without an H.266 track. `other` is the codec of its first video track.
fn no_track(other: Option<String>) -> anyhow::Error {
    other.map_or(anyhow!("it has no video"), |codec| anyhow!(OtherCodec(codec)))
}

/// Turns the length-prefixed samples of a track into pieces.
struct Samples {
    configuration: Configuration,
    /// Its parameter sets are yet to be given out.
    is_new: bool,
}

impl Samples {
    fn new(record: &[u8]) -> Result<Self> {
        Ok(Self { configuration: Configuration::read(record)?, is_new: true })
    }

    fn give(&mut self, sample: Piece<'_>, take: &mut Take<'_>) -> Result<bool> {
        let units = self.configuration.framing.to_annex_b(sample.data).context("a sample is damaged")?;
        if !std::mem::take(&mut self.is_new) || self.has_all_parameter_sets(&units) {
            return take(Piece { data: &units, ..sample });
        }
        // A delimiter has to stay first in its access unit.
        let delimiter = NalUnit::in_annex_b(&units).next().filter(|unit| unit.is_delimiter());
        let (first, rest) = units.split_at(delimiter.map_or(0, |unit| (4 + unit.0.len()).min(units.len())));
        take(Piece { data: &[first, &self.configuration.parameter_sets, rest].concat(), ..sample })
    }

    /// A second copy of them would make the access unit larger than the HRD has planned.
    fn has_all_parameter_sets(&self, units: &[u8]) -> bool {
        let own: HashSet<_> = NalUnit::in_annex_b(units).map(|unit| unit.0).collect();
        NalUnit::in_annex_b(&self.configuration.parameter_sets).all(|unit| own.contains(unit.0))
    }
}
