//! The encoder.

use crate::dsp::Cpu;
use crate::encoder::Hrd;
use crate::encoder::{LevelWatch, RateTarget, Sequence, Settings};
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
    /// With the changes of `reconfigure`.
    options: EncoderOptions,
    warnings: Vec<String>,
    /// The target of the last picture.
    target: RateTarget,
    /// As the user has been told.
    level: LevelWatch,
    has_underflowed: bool,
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
        let target = RateTarget::new(options)?;
        warnings.extend(settings.level.warning(target));
        let sequence = catch_refusal(|| Sequence::new(settings, options))??;
        Ok(Self {
            sequence,
            options: options.clone(),
            warnings,
            target,
            level: LevelWatch::default(),
            has_underflowed: false,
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
        let target = RateTarget::new(&self.options)?;
        if std::mem::replace(&mut self.target, target) != target {
            self.warn(self.settings().level.warning(target));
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
        self.advance(|sequence| sequence.send(picture, target))
    }

    /// The next packet in coding order, or `None` if there is none yet.
    ///
    /// After [`drain`](Self::drain) it waits for each packet, and `None` is the end.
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
        Ok(packet)
    }

    /// Says that no picture follows for now, so that [`receive`](Self::receive) gives all that remain.
    pub fn drain(&mut self) {
        self.sequence.drain();
        let received = self.sequence.received;
        let expected = self.sequence.rate.expected_pictures().filter(|&expected| expected > received);
        self.warn(expected.map(|expected| format!("the first pass had {expected} pictures, this one {received}")));
    }

    /// Changes `crf`, `qp`, `bitrate`, `vbv-maxrate` or `vbv-bufsize` from the next picture on.
    ///
    /// `crf` and `bitrate` replace each other; `qp` can change only where it was given at the start.
    /// The next [`send`](Self::send) checks the changes against each other, so they may come in any order.
    pub fn reconfigure(&mut self, name: &str, value: &str) -> Result<()> {
        let mut options = self.options.clone();
        match (EncoderOptions::find(name).map_or(name, |option| option.name), options.qp.is_some()) {
            (spelling, _)
                if options.hrd == Some(Hrd::Constant) || options.hrd.is_some() && spelling.starts_with("vbv") =>
            {
                return Err(Error::InvalidOption(format!("{name} cannot change, since the HRD parameters name it")));
            }
            ("crf" | "bitrate", false) => (options.crf, options.bitrate) = (None, None),
            ("vbv-maxrate" | "vbv-bufsize", false) | ("qp", true) => {}
            (_, true) => {
                return Err(Error::InvalidOption(format!("{name} cannot change while encoding at a fixed qp")));
            }
            (_, false) => return Err(Error::InvalidOption(format!("{name} cannot change while encoding"))),
        }
        options.set(name, value)?;
        self.options = options;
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
