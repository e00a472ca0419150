//! The options and the input's format, checked against each other and with defaults filled in.
//!
//! This fixes all that holds for a whole stream: the coded size, the length of a mini-GOP, the delay, the level and the
//! mode of rate control. Options that contradict each other are refused here.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::delay::{Delay, USUAL_IN_FLIGHT};
use super::division::{self, Division, LARGE, VERY_LARGE};
use super::gop_shape::{GopShape, Recovery, Sweeps};
use super::level::StreamLevel;
use super::options::{Hrd, Tune};
use super::screen_use::ScreenUse;
use super::slice_limit::SliceLimit;
use super::target::{RateMode, RateTarget, Vbv};
use super::tools::Tools;
use crate::picture::Area;
use crate::schedule::Pool;
use crate::syntax::{Demands, Sps};
use crate::{ChromaFormat, EncoderOptions, Error, Format, InputPicture, Metadata, Ratio, Result, Scan};

pub const DEFAULT_KEYINT: u32 = 256;

/// Keeps order counts within 32 bits.
pub const LONGEST_KEYINT: u32 = 1 << 30;

/// What rate control and the level assume when the input does not say.
const DEFAULT_FRAME_RATE: f64 = 25.0;

const LONGEST_SIDE: u32 = 32768;
const MOST_SAMPLES: u64 = 1 << 28;

/// From here on, a bitrate was more likely meant in bits than in kilobits.
const IMPLAUSIBLE_BITRATE: f64 = 1e8;

/// From so many luma samples on, the default lookahead: for mini-GOPs of 20 at 4K, and of 32 at 1080p.
const LARGE_LOOKAHEADS: [(u32, u32); 2] = [(VERY_LARGE, 32), (LARGE, 43)];

/// More would hold memory while they wait for a thread.
const FLIGHTS_PER_THREAD: usize = 2;
/// The bounds on pictures that many threads code at once, and on their luma samples: 64 at 1080p, and 16 at 4K.
const MOST_FLIGHTS: RangeInclusive<usize> = 8..=64;
const MOST_SAMPLES_IN_FLIGHT: usize = 1 << 27;

pub const HIGHEST_QP: f32 = 63.0;

#[derive(Clone)]
pub struct Settings {
    pub input: Format,
    /// What a decoder shows.
    pub shown: Format,
    /// That, padded to whole blocks.
    pub coded: Format,
    pub metadata: Metadata,
    pub frame_rate: f64,
    /// Units of timestamps in a second, if rate control follows them.
    pub timescale: Option<f64>,
    pub tools: Arc<Tools>,
    pub gop_shape: GopShape,
    /// That of drawn groups. Exact copies gain nothing from being coded out of order, and much from old pictures.
    pub drawn_shape: GopShape,
    /// Pictures that a decoder holds at once.
    pub dpb_size: u8,
    /// After a keyframe with dual trees, and after one with a single tree.
    pub divisions: [Division; 2],
    /// With it, those are its finest grid.
    pub slice_limit: Option<SliceLimit>,
    pub delay: Delay,
    /// The most pictures that are coded at once.
    pub flights: usize,
    /// The most pictures whose sizes rate control goes without. The threads have no bearing on it.
    pub rate_lag: usize,
    /// It goes by timestamps, and states no frame rate.
    pub has_variable_rate: bool,
    pub level: StreamLevel,
    /// At the start; each picture carries its own.
    pub keyint: u32,
    pub scenecut: bool,
    pub min_keyint: u32,
    pub low_latency: bool,
    pub drops_frames: bool,
    pub perceptual: bool,
    /// The target at the start; each picture carries its own.
    pub target: RateTarget,
    pub aud: bool,
    pub hrd: Option<Hrd>,
    pub open_gop: bool,
    /// Grain is taken out, and described in SEI.
    pub film_grain: bool,
    pub hash: bool,
    pub psnr: bool,
    pub reconstruction: bool,
    pub lossless: bool,
    pub extended: bool,
    /// Unless the screen candidates are off.
    pub screen: Option<ScreenUse>,
    /// Unless the parameter sets leave them out.
    pub screen_syntax: Option<ScreenUse>,
}

impl Settings {
    pub fn new(input: Format, metadata: &Metadata, options: &EncoderOptions) -> Result<Self> {
        check_input(input, metadata)?;
        let bit_depth = options.depth.unwrap_or(input.bit_depth);
        if bit_depth < input.bit_depth {
            let cause = format!("depth is {bit_depth}, below the input's {}; convert the video first", input.bit_depth);
            return Err(Error::InvalidOption(cause));
        }
        let in_order = [("low-latency", options.low_latency), ("intra-refresh", options.intra_refresh)];
        let in_order = in_order.into_iter().find_map(|(name, on)| on.then_some(name));
        if let (Some(name), Some(1..)) = (in_order, options.bframes) {
            return Err(Error::InvalidOption(format!("{name} cannot reorder pictures, so bframes must be 0")));
        }
        let (shift_x, shift_y) = input.chroma.shift(1);
        let (width, height) = (input.width.next_multiple_of(1 << shift_x), input.height.next_multiple_of(1 << shift_y));
        let shown = Format { width, height, bit_depth, ..input };
        let mut tools = Tools::new(options, metadata.colour.is_rgb())?;
        let screen = ScreenUse::new(options, input.chroma, tools.screen_effort)?;
        let unit = tools.min_size.max(8) as u32;
        let (keyint, sweeps) = match (options.keyint.unwrap_or(DEFAULT_KEYINT), options.intra_refresh) {
            (0 | 1, true) => return Err(Error::InvalidOption("intra-refresh needs a keyint of 2 or more".into())),
            (period, true) => {
                tools.ctu_size = Sweeps::CTU;
                (LONGEST_KEYINT, Some(Sweeps { period, ctu_rows: height.div_ceil(Sweeps::CTU as u32) }))
            }
            (0, false) => (LONGEST_KEYINT, None),
            (keyint, false) => (keyint.min(LONGEST_KEYINT), None),
        };
        // The lookahead holds two mini-GOPs, and pictures with more chroma take more memory.
        let usual_bframes = if matches!(input.chroma, ChromaFormat::Yuv400 | ChromaFormat::Yuv420) { 31 } else { 15 };
        let mini_gop =
            if in_order.is_some() || options.lossless { 1 } else { options.bframes.unwrap_or(usual_bframes) + 1 };
        let lookahead = if options.low_latency { Some(0) } else { options.lookahead.or(usual_lookahead(shown)) };
        // An open GOP's last mini-GOP ends with the next keyframe.
        let delay = Delay::new(mini_gop.min(keyint - u32::from(!options.open_gop)).max(1), keyint, lookahead);
        if options.open_gop && delay.mini_gop == 1 {
            return Err(Error::InvalidOption(
                "open-gop needs B pictures, which the other options leave no room for".into(),
            ));
        }
        let shape = GopShape::new(delay.mini_gop, tools.key_references.into(), tools.references.into());
        let frame_rate = metadata.frame_rate.map_or(DEFAULT_FRAME_RATE, Ratio::to_f64);
        check_network_options(options)?;
        let layers = options.temporal_layers.unwrap_or(1) as u8;
        let recovery =
            options.loss_recovery.map(|milliseconds| Recovery::new(f64::from(milliseconds) / 1000.0 * frame_rate));
        let shape = GopShape { sweeps, is_lossless: options.lossless, ..shape }.for_network(layers, recovery);
        let output_delay = shape.reorder_depth();
        let buffers = shape.dpb_size(output_delay);
        let coded = Format { width: width.next_multiple_of(unit), height: height.next_multiple_of(unit), ..shown };
        let demands = Demands { format: coded, rate: frame_rate, dpb_size: buffers, tiles: (1, 1), slices: 1 };
        let slice_limit = SliceLimit::new(options, demands)?;
        let divisions = match &slice_limit {
            Some(limit) => {
                tools.ctu_size = SliceLimit::CTU;
                [limit.finest(); 2]
            }
            None => {
                let usual_ctu_size = tools.ctu_size;
                tools.ctu_size = division::ctu_size(options, coded, usual_ctu_size);
                Division::both(options, coded, usual_ctu_size)
            }
        };
        let demands = Demands { tiles: divisions[0].tiles, slices: divisions[0].slices, ..demands };
        let target = RateTarget::new(options)?;
        let flights = flights(coded, options.threads);
        // At a variable frame rate a burst of short pictures may be all that is left to settle a debt with.
        let has_variable_rate = options.timescale.is_some() && metadata.frame_rate.is_none();
        let most_in_flight = if has_variable_rate { USUAL_IN_FLIGHT } else { usize::MAX };
        let rate_lag = delay.in_flight().min(most_in_flight) - 1;
        let is_unbounded = options.lookahead.is_none() && !options.low_latency;
        let usable_flights =
            if target.limits_bits() || slice_limit.is_some() { flights.min(rate_lag + 1) } else { flights };
        let delay = if is_unbounded { delay.with_room_for(usable_flights) } else { delay };
        let level = StreamLevel::new(demands, target, options)?;
        // Old references are not worth a higher level.
        let most_buffers = level.signalled.max_dpb_size(coded);
        let drawn_shape =
            GopShape { sweeps, ..GopShape::of_p_pictures(tools.screen_references.into(), most_buffers, output_delay) }
                .for_network(layers, recovery);
        let mut settings = Self {
            input,
            shown,
            coded,
            metadata: *metadata,
            frame_rate,
            timescale: options.timescale.filter(|_| options.hrd.is_none()),
            gop_shape: shape,
            drawn_shape,
            dpb_size: buffers.max(screen.map_or(0, |_| drawn_shape.dpb_size(output_delay))),
            divisions,
            slice_limit,
            delay,
            flights,
            rate_lag,
            has_variable_rate,
            tools: Arc::new(tools),
            keyint,
            scenecut: options.scenecut.unwrap_or(sweeps.is_none()),
            min_keyint: options.min_keyint,
            low_latency: delay.is_none(),
            drops_frames: options.drop_frames,
            perceptual: options.tune == Tune::Visual,
            target,
            level,
            aud: options.aud,
            hrd: options.hrd,
            open_gop: options.open_gop,
            film_grain: options.film_grain && !options.lossless,
            hash: options.hash,
            psnr: options.psnr,
            reconstruction: options.reconstruction,
            lossless: options.lossless,
            extended: options.extended,
            screen: screen.filter(|screen| screen.is_tried),
            screen_syntax: screen,
        };
        settings.target = settings.bound(target);
        settings.check_hrd()?;
        Ok(settings)
    }

    /// What the level and the HRD parameters leave of `target`.
    pub fn bound(&self, target: RateTarget) -> RateTarget {
        let target = self.level.bound(target);
        let Some(vbv) = target.vbv().filter(|_| self.hrd.is_some()).map(Vbv::expressible) else { return target };
        let mode = if let RateMode::Abr(rate) = target.mode { RateMode::Abr(rate.min(vbv.rate)) } else { target.mode };
        RateTarget { mode, buffer: Some(vbv), ..target }
    }

    fn check_hrd(&self) -> Result<()> {
        let most_rate = u32::MAX / u32::from(self.ticks_a_picture());
        let cause = match self.target.buffer {
            _ if self.hrd.is_none() => return Ok(()),
            _ if self.metadata.frame_rate.is_none_or(|rate| rate.numerator() > most_rate) => "a frame rate",
            None => "vbv-maxrate and vbv-bufsize at level 15.5",
            Some(vbv) if vbv.size < 2.0 * vbv.rate / self.frame_rate + 64.0 => {
                "a vbv-bufsize of over two pictures' time"
            }
            Some(_) => return Ok(()),
        };
        Err(Error::InvalidOption(format!("hrd needs {cause}")))
    }

    /// An HRD's clock counts the fields of interlaced video.
    pub fn ticks_a_picture(&self) -> u8 {
        1 + u8::from(self.hrd.is_some() && self.metadata.has_fields())
    }

    /// What the caller should know about how the input and the options were taken.
    pub fn warnings(&self, options: &EncoderOptions) -> Vec<String> {
        let input = self.input;
        let shown = self.shown;
        let mut warnings = super::ignored::warnings(options, self);
        warnings.extend(self.divisions[0].warning(options));
        if (input.width, input.height) != (shown.width, shown.height) {
            warnings.push(format!(
                "{}x{} is padded to {}x{}, since subsampled chroma needs an even size",
                input.width, input.height, shown.width, shown.height
            ));
        }
        if self.metadata.frame_rate.is_none() && self.timescale.is_none() && self.target.peak_rate().is_some() {
            warnings.push(format!("the frame rate is unknown; rate control assumes {DEFAULT_FRAME_RATE}"));
        }
        let samples: usize = (0..input.chroma.planes()).map(|plane| input.plane_size(plane)).map(|(w, h)| w * h).sum();
        let raw_rate = samples as f64 * f64::from(input.bit_depth) * self.frame_rate;
        if matches!(self.target.mode, RateMode::Abr(rate) if rate > raw_rate.max(IMPLAUSIBLE_BITRATE)) {
            warnings.push("bitrate is above that of the uncompressed video; it is in kbit/s, or such as 2M".into());
        }
        warnings
    }

    /// Whether a picture may have its own QP and offsets.
    pub fn check_qps(&self, picture: &InputPicture<'_>) -> Result<()> {
        let [columns, rows] = [self.input.width, self.input.height].map(|side| side.div_ceil(InputPicture::QP_BLOCK));
        let offsets = picture.qp_offsets.len();
        let cause = match picture.qp {
            Some(_) if self.lossless => "a lossless picture cannot have a QP".into(),
            Some(qp) if f32::from(qp) > HIGHEST_QP => format!("a picture's QP is {qp}; expected 0 to {HIGHEST_QP}"),
            _ if offsets > 0 && !self.target.adapts() => "QP offsets need crf or bitrate".into(),
            _ if offsets > 0 && offsets != (columns * rows) as usize => {
                format!("a picture has {offsets} QP offsets; expected {rows} rows of {columns}")
            }
            _ => return Ok(()),
        };
        Err(Error::InvalidArgument(cause))
    }

    /// Whether a picture may have its own `scan`.
    pub fn check_scan(&self, scan: Scan) -> Result<()> {
        let is_like_stream = (scan == Scan::Progressive) == (self.metadata.scan == Scan::Progressive);
        if scan == Scan::SeparateFields || !is_like_stream && !self.metadata.mixed_scan {
            return Err(Error::InvalidArgument(format!("a picture is {scan:?} in a {:?} stream", self.metadata.scan)));
        }
        Ok(())
    }

    /// `grid` is a place among those of the limit on slices, if there is one.
    pub fn division(&self, sps: &Sps, grid: usize) -> Division {
        self.slice_limit.as_ref().map_or(self.divisions[usize::from(sps.id)], |limit| limit.grids[grid])
    }

    /// The shown part of a coded picture.
    pub fn window(&self) -> Area {
        Area::new(0, 0, self.shown.width as i32, self.shown.height as i32)
    }

    /// The seconds that a difference of timestamps stands for, at the frame rate of the start.
    pub fn seconds(&self, ticks: Option<i64>) -> f64 {
        self.seconds_at(ticks, self.frame_rate)
    }

    pub fn seconds_at(&self, ticks: Option<i64>, frame_rate: f64) -> f64 {
        ticks.zip(self.timescale).map_or(1.0 / frame_rate, |(ticks, scale)| ticks as f64 / scale)
    }

    /// Whether blocks of one picture may differ in QP.
    pub fn adapts_qp(&self) -> bool {
        self.target.adapts() && self.perceptual || self.uses_mbtree()
    }

    pub fn uses_mbtree(&self) -> bool {
        self.target.adapts() && self.tools.propagation && self.keyint > 1 && !self.low_latency
    }
}

/// Waiting pictures are most of the encoder's memory, so large ones go without the last few per cent that they bring.
fn usual_lookahead(format: Format) -> Option<u32> {
    let samples = format.width * format.height;
    LARGE_LOOKAHEADS.into_iter().find(|&(least, _)| samples >= least).map(|(_, lookahead)| lookahead)
}

/// A mini-GOP is mostly a chain of pictures that wait for each other, so many threads need several mini-GOPs at once.
fn flights(format: Format, threads: usize) -> usize {
    let fitting = MOST_SAMPLES_IN_FLIGHT / (format.width as usize * format.height as usize);
    (FLIGHTS_PER_THREAD * Pool::size(threads)).min(fitting.clamp(*MOST_FLIGHTS.start(), *MOST_FLIGHTS.end()))
}

pub fn qp_range(options: &EncoderOptions) -> Result<RangeInclusive<f32>> {
    let range = options.qp_min.map_or(f32::MIN, |qp| qp as f32)..=options.qp_max.map_or(HIGHEST_QP, |qp| qp as f32);
    match options.qp_min {
        Some(_) if options.lossless => Err(Error::InvalidOption("lossless leaves no room for qp-min".into())),
        _ if range.is_empty() => Err(Error::InvalidOption("qp-min is above qp-max".into())),
        _ => Ok(range),
    }
}

fn check_network_options(options: &EncoderOptions) -> Result<()> {
    let cause = match (options.temporal_layers > Some(1), options.loss_recovery.is_some()) {
        (true, _) if !options.is_low_latency() => "temporal-layers needs low-latency",
        (_, true) if !options.is_low_latency() => "loss-recovery needs low-latency",
        (true, _) if options.keyint == Some(1) => "temporal-layers needs a keyint other than 1",
        (_, true) if options.keyint == Some(1) => "loss-recovery needs a keyint other than 1",
        (_, true) if options.intra_refresh => "loss-recovery keeps old pictures, which intra-refresh must let go of",
        _ if options.drop_frames && !options.is_low_latency() => "drop-frames needs low-latency",
        _ if options.drop_frames && options.vbv_maxrate.is_none() => "drop-frames needs vbv-maxrate and vbv-bufsize",
        _ if options.drop_frames && (options.hrd.is_some() || options.pass.is_some()) => {
            "drop-frames leaves gaps, which hrd and pass cannot count"
        }
        _ if options.sweep_on_request && !options.intra_refresh => "sweep-on-request needs intra-refresh",
        _ => return Ok(()),
    };
    Err(Error::InvalidOption(cause.into()))
}

fn check_input(input: Format, metadata: &Metadata) -> Result<()> {
    let Format { width, height, bit_depth, .. } = input;
    if width == 0 || height == 0 {
        return Err(Error::InvalidArgument(format!("the picture size is {width}x{height}")));
    }
    if width.max(height) > LONGEST_SIDE || u64::from(width) * u64::from(height) > MOST_SAMPLES {
        return Err(Error::Unsupported(format!(
            "a picture of {width}x{height}; the encoder takes {LONGEST_SIDE} samples a side and {MOST_SAMPLES} in all"
        )));
    }
    if !(8..=10).contains(&bit_depth) {
        return Err(Error::Unsupported(format!("{bit_depth}-bit input; the encoder takes 8 to 10 bits")));
    }
    if metadata.colour.is_rgb() && input.chroma != ChromaFormat::Yuv444 {
        return Err(Error::InvalidArgument("the colour matrix says RGB, which needs 4:4:4".into()));
    }
    if metadata.scan == Scan::SeparateFields {
        return Err(Error::Unsupported("separate fields as input; weave them into frames".into()));
    }
    Ok(())
}
