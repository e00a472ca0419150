//! The encoder.

use super::changes::Changes;
use crate::dsp::Cpu;
use crate::encoder::{LevelWatch, Sequence, Settings};
use crate::schedule::memory::catch_refusal;
use crate::{EncoderOptions, Error, Format, InputPicture, Metadata, Packet, Result, SeiMessage};

/// Turns pictures into H.266 access units, on threads of its own.
///
/// ```
/// use r266::{ChromaFormat, Encoder, EncoderOptions, Format, InputPicture, Layout, Metadata};
///
/// let format = Format { width: 64, height: 64, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
/// let mut options = EncoderOptions::default();
/// options.set("crf", "30")?;
/// let mut encoder = Encoder::new(format, &Metadata::default(), &options)?;
/// let mut packets = Vec::new();
/// for grey in [100, 110, 120] {
///     encoder.send(&InputPicture::contiguous(format, Layout::Planar, &[grey; 64 * 96])?)?;
///     while let Some(packet) = encoder.receive()? {
///         packets.push(packet);
///     }
/// }
/// encoder.drain();
/// while let Some(packet) = encoder.receive()? {
///     packets.push(packet);
/// }
/// assert_eq!(packets.len(), 3);
/// # Ok::<(), r266::Error>(())
/// ```
pub struct Encoder {
    sequence: Sequence,
    changes: Changes,
    warnings: Vec<String>,
    /// Those about the target, which may change with every picture, and so are given once.
    target_warnings: Vec<String>,
    /// As the user has been told.
    level: LevelWatch,
    has_underflowed: bool,
    has_oversized_slice: bool,
    has_lacked_time: bool,
    /// A lack of memory, after which the sequence cannot go on.
    refusal: Option<Error>,
}

impl Encoder {
    /// An encoder for pictures of `format`. It refuses options that contradict each other or the format.
    pub fn new(format: Format, metadata: &Metadata, options: &EncoderOptions) -> Result<Self> {
        Cpu::check_environment()?;
        let settings = Settings::new(format, &options.describe(*metadata), options)?;
        let mut warnings = settings.warnings(options);
        let changes = Changes::new(&settings, options)?;
        let target_warnings = Vec::from_iter(settings.level.warning(changes.target));
        warnings.extend(target_warnings.clone());
        let sequence = catch_refusal(|| Sequence::new(settings, options))??;
        Ok(Self {
            sequence,
            changes,
            warnings,
            target_warnings,
            level: LevelWatch::default(),
            has_underflowed: false,
            has_oversized_slice: false,
            has_lacked_time: false,
            refusal: None,
        })
    }

    fn settings(&self) -> &Settings {
        &self.sequence.stream.settings
    }

    fn advance<T>(&mut self, step: impl FnOnce(&mut Sequence) -> Result<T>) -> Result<T> {
        self.refusal.clone().map_or(Ok(()), Err)?;
        catch_refusal(|| step(&mut self.sequence)).inspect_err(|refusal| self.refusal = Some(refusal.clone()))?
    }

    /// Copies the next picture. Blocks while more than [`latency`](Self::latency) pictures are unfinished.
    ///
    /// After [`drain`](Self::drain), the stream goes on with a keyframe.
    pub fn send(&mut self, picture: &InputPicture<'_>) -> Result<()> {
        if picture.format() != self.settings().input {
            let given = picture.format();
            let expected = self.settings().input;
            return Err(Error::InvalidArgument(format!("the picture is {given:?}; the encoder takes {expected:?}")));
        }
        if self.sequence.rate.expected_pictures() == Some(self.sequence.received) {
            return Err(Error::InvalidArgument(format!("the first pass had only {} pictures", self.sequence.received)));
        }
        let target = self.changes.target;
        for warning in self.settings().level.warning(target).into_iter().chain(self.changes.conflict.map(Into::into)) {
            if !self.target_warnings.contains(&warning) {
                self.target_warnings.push(warning.clone());
                self.warnings.push(warning);
            }
        }
        let target = self.settings().bound(target);
        if picture.sei.len() > SeiMessage::MOST_IN_A_PICTURE {
            return Err(Error::InvalidArgument(format!(
                "a picture has over {} SEI messages",
                SeiMessage::MOST_IN_A_PICTURE
            )));
        }
        if let Some(scan) = picture.scan {
            self.settings().check_scan(scan)?;
        }
        self.settings().check_qps(picture)?;
        let lacks_time = self.settings().timescale.is_some() && target.limits_bits() && picture.stamp.pts.is_none();
        if lacks_time && !std::mem::replace(&mut self.has_lacked_time, true) {
            let rate = self.settings().frame_rate;
            self.warnings.push(format!("a picture has no timestamp; rate control counts {rate} of those a second"));
        }
        let controls = self.changes.controls(self.sequence.received, picture.keyframe);
        self.advance(|sequence| sequence.send(picture, target, controls))
    }

    /// The next packet in coding order, or `None` if there is none yet.
    ///
    /// After [`drain`](Self::drain) it waits for each packet, and `None` is the end. With `drop-frames`, some pictures
    /// may have no packet, which shows as a gap in [`Packet::index`].
    pub fn receive(&mut self) -> Result<Option<Packet>> {
        let packet = self.advance(Sequence::receive)?;
        let watch = self.sequence.rate.level;
        let name = || self.settings().level.name();
        if watch.has_lowered_quality && !self.level.has_lowered_quality {
            let warning = format!("the quality is lowered to keep to {}; give a higher level or tier", name());
            self.warn(Some(warning));
        }
        if let Some(index) = watch.first_excess.filter(|_| self.level.first_excess.is_none()) {
            let name = self.settings().level.name();
            self.warn(Some(format!("picture {index} has more bits than {name} allows; give a higher level or tier")));
        }
        self.level = watch;
        if let Some(Packet { index, buffer_underflow: true, .. }) = packet
            && !std::mem::replace(&mut self.has_underflowed, true)
        {
            self.warnings.push(format!(
                "vbv-maxrate and vbv-bufsize cannot be met: picture {index} underflows the buffer at the lowest quality"
            ));
        }
        if let Some(index) = self.sequence.first_oversized
            && !std::mem::replace(&mut self.has_oversized_slice, true)
        {
            self.warnings.push(format!(
                "max-slice-bytes cannot be met: picture {index} has a larger slice at the lowest quality"
            ));
        }
        Ok(packet)
    }

    /// Says that no picture follows for now, so that [`receive`](Self::receive) gives all that remain.
    pub fn drain(&mut self) {
        self.sequence.drain();
        let received = self.sequence.received;
        let expected = self.sequence.rate.expected_pictures().filter(|&expected| expected > received);
        self.warn(expected.map(|expected| format!("the first pass had {expected} pictures, this one {received}")));
    }

    /// Changes `crf`, `qp`, `bitrate`, `vbv-maxrate`, `vbv-bufsize`, `qp-min`, `qp-max`, `keyint` or `fps` from the next
    /// picture on. A change that cannot be made is refused here, and leaves all as it was.
    ///
    /// `crf` and `bitrate` replace each other; `qp` can change only where it was given at the start. The bitrate and the
    /// buffer may change in any order: a bitrate that is left above `vbv-maxrate` is held to that, with a warning.
    /// `fps` is for rate control, and the parameter sets keep the first rate.
    pub fn reconfigure(&mut self, name: &str, value: &str) -> Result<()> {
        self.changes.set(&self.sequence.stream.settings, name, value)
    }

    /// Says that the receiver lacks the picture with this [`Packet::index`], or a part of it. Name each such picture.
    ///
    /// With `loss-recovery`, the next picture is coded from one that the receiver still has. If there is none, or without
    /// that option, it is a keyframe; with `intra-refresh` it starts a sweep. A loss that is mended already costs nothing.
    pub fn invalidate_reference(&mut self, index: u64) -> Result<()> {
        if index >= self.sequence.received + self.sequence.drops.count {
            return Err(Error::InvalidArgument(format!("picture {index} has not been sent")));
        }
        self.sequence.drops.inner_index(index).into_iter().for_each(|index| self.changes.lose(index));
        Ok(())
    }

    /// The format that a decoder will show: the input's, with the option `depth` and any padding to an even size.
    pub fn format(&self) -> Format {
        self.settings().shown
    }

    /// What the stream says about the video: the caller's metadata, overridden by options such as `fps`.
    pub fn metadata(&self) -> Metadata {
        self.settings().metadata
    }

    /// The sequence and picture parameter sets, with Annex B start codes. The first picture brings them all, and
    /// every later keyframe those that it uses.
    pub fn headers(&self) -> &[u8] {
        &self.sequence.stream.headers
    }

    /// The most pictures that are sent after one before its packet can be received: at most the option `lookahead`.
    pub fn latency(&self) -> u32 {
        self.settings().delay.latency()
    }

    /// The pictures by which decoding times lag presentation times.
    pub fn reorder_depth(&self) -> u32 {
        self.settings().gop_shape.reorder_depth().into()
    }

    /// With `pass=1`, after the last packet: the text for [`EncoderOptions::set_statistics`].
    pub fn statistics(&self) -> Option<String> {
        self.sequence.rate.statistics()
    }

    /// What has not gone as asked since the last call, in words for the user.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    fn warn(&mut self, warning: Option<String>) {
        if let Some(warning) = warning.filter(|warning| !self.warnings.contains(warning)) {
            self.warnings.push(warning);
        }
    }
}
