//! The properties of `r266enc`, named as x264enc's are, and the encoder options that they stand for.

use std::collections::BTreeMap;

use gst::glib;
use gst::prelude::*;

use super::delay;
use super::downstream::Downstream;
use crate::caps::StreamFormat;

const DEFAULT_QUANTIZER: u32 = 32;
const MOST_KILOBITS: u32 = 4_000_000;
const MOST_BFRAMES: u32 = 31;
const HIGHEST_QP: u32 = 63;
/// The buffer of a live stream with a bitrate, as in x264enc.
const LIVE_BUFFER_SECONDS: f64 = 0.6;
const DEFAULT_ROI_DELTA_QP: i32 = -6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstR266EncPass")]
enum Pass {
    #[default]
    #[enum_value(name = "The bitrate if one is set, else constant quality", nick = "cbr")]
    Cbr = 0,
    #[enum_value(name = "Constant quantizer", nick = "quant")]
    Quant = 4,
    #[enum_value(name = "Constant quality, with the bitrate as a cap if one is set", nick = "qual")]
    Qual = 5,
    #[enum_value(name = "First of two passes", nick = "pass1")]
    First = 17,
    #[enum_value(name = "Second of two passes", nick = "pass2")]
    Second = 18,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstR266EncPreset")]
enum Preset {
    #[enum_value(name = "ultrafast", nick = "ultrafast")]
    Ultrafast = 1,
    #[enum_value(name = "The same as ultrafast", nick = "superfast")]
    Superfast,
    #[enum_value(name = "veryfast", nick = "veryfast")]
    Veryfast,
    #[enum_value(name = "The same as veryfast", nick = "faster")]
    Faster,
    #[enum_value(name = "fast", nick = "fast")]
    Fast,
    #[default]
    #[enum_value(name = "medium", nick = "medium")]
    Medium,
    #[enum_value(name = "slow", nick = "slow")]
    Slow,
    #[enum_value(name = "The same as slow", nick = "slower")]
    Slower,
    #[enum_value(name = "veryslow", nick = "veryslow")]
    Veryslow,
    #[enum_value(name = "The same as veryslow", nick = "placebo")]
    Placebo,
    #[enum_value(name = "realtime, which is faster than ultrafast", nick = "realtime")]
    Realtime,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstR266EncProfile")]
enum Profile {
    #[default]
    #[enum_value(name = "H.266, for any player: video/x-h266", nick = "standard")]
    Standard,
    #[enum_value(name = "Smaller streams that only r266 decodes: video/x-r266", nick = "extended")]
    Extended,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstR266EncNalHrd")]
enum NalHrd {
    #[default]
    #[enum_value(name = "No HRD parameters", nick = "none")]
    None,
    #[enum_value(name = "A variable bitrate", nick = "vbr")]
    Vbr,
    #[enum_value(name = "A constant bitrate, with filler", nick = "cbr")]
    Cbr,
}

#[glib::flags(name = "GstR266EncTune")]
enum Tune {
    #[flags_value(name = "Each picture's packet before the next picture", nick = "zerolatency")]
    ZERO_LATENCY = 4,
    #[flags_value(name = "The least squared error", nick = "psnr")]
    PSNR = 8,
}

/// Encoder options by name.
pub type Options = BTreeMap<String, String>;

#[derive(Clone)]
pub struct Settings {
    pass: Pass,
    pub cache_file: String,
    bitrate: u32,
    quantizer: u32,
    qp: i32,
    buffer_milliseconds: u32,
    /// That has been set, so zero means no limit.
    has_buffer: bool,
    pub roi_delta_qp: i32,
    preset: Preset,
    tune: Tune,
    profile: Profile,
    key_int_max: u32,
    intra_refresh: bool,
    temporal_layers: u32,
    loss_recovery: u32,
    max_slice_bytes: u32,
    drop_frames: bool,
    bframes: u32,
    lookahead: i32,
    qp_min: u32,
    qp_max: u32,
    references: u32,
    aud: bool,
    /// `aud` has been set, and so holds for every stream format.
    has_aud: bool,
    byte_stream: bool,
    nal_hrd: NalHrd,
    threads: u32,
    option_string: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            pass: Pass::default(),
            cache_file: "r266.log".into(),
            bitrate: 0,
            quantizer: DEFAULT_QUANTIZER,
            qp: -1,
            buffer_milliseconds: 0,
            has_buffer: false,
            roi_delta_qp: DEFAULT_ROI_DELTA_QP,
            preset: Preset::default(),
            tune: Tune::empty(),
            profile: Profile::default(),
            key_int_max: 0,
            intra_refresh: false,
            temporal_layers: 1,
            loss_recovery: 0,
            max_slice_bytes: 0,
            drop_frames: false,
            bframes: MOST_BFRAMES,
            lookahead: -1,
            qp_min: 0,
            qp_max: HIGHEST_QP,
            references: 0,
            aud: true,
            has_aud: false,
            byte_stream: true,
            nal_hrd: NalHrd::default(),
            threads: 0,
            option_string: String::new(),
        }
    }
}

/// Ties each property to its field, with its kind, the limits of its builder and its text.
macro_rules! properties {
    ($($name:literal => $field:ident: $builder:expr, $text:literal;)*) => {
        impl Settings {
            pub fn properties() -> Vec<glib::ParamSpec> {
                let default = Self::default();
                vec![$($builder($name, &default.$field).blurb($text).mutable_playing().build()),*]
            }

            pub fn get(&self, name: &str) -> glib::Value {
                match name {
                    $($name => self.$field.to_value(),)*
                    _ => unreachable!("GObject checks the name"),
                }
            }

            pub fn set(&mut self, name: &str, value: &glib::Value) {
                self.has_aud |= name == "aud";
                self.has_buffer |= name == "vbv-buf-capacity";
                // GObject checks the type, so only a null string fails; it stands for the default.
                match name {
                    $($name => self.$field = value.get().unwrap_or(Self::default().$field),)*
                    _ => unreachable!("GObject checks the name"),
                }
            }
        }
    };
}

properties! {
    "pass" => pass: choice, "The kind of rate control";
    "bitrate" => bitrate: number(MOST_KILOBITS), "Bitrate in kbit/s (0: none)";
    "quantizer" => quantizer: number(HIGHEST_QP), "Constant quality where no bitrate is aimed at, or the quantizer of pass=quant";
    "qp" => qp: number_or_none(HIGHEST_QP as i32), "Constant quantizer, whatever the pass (-1: none)";
    "vbv-buf-capacity" => buffer_milliseconds: number(100_000),
        "Decoder buffer in milliseconds at the bitrate (0: no limit, or one second with pass=qual; unless this is set, 600 with tune=zerolatency)";
    "multipass-cache-file" => cache_file: text, "The statistics that pass1 writes and pass2 reads";
    "speed-preset" => preset: choice, "Speed against compression";
    "tune" => tune: flags, "What to tune for, other than the eye";
    "profile" => profile: choice, "Which coding tools the stream may use";
    "key-int-max" => key_int_max: number(i32::MAX as u32), "Most pictures from one keyframe to the next (0: automatic)";
    "intra-refresh" => intra_refresh: switch, "Renew the picture row by row, in place of large keyframes";
    "temporal-layers" => temporal_layers: count(3), "With tune=zerolatency, layers that may be dropped from the top";
    "loss-recovery" => loss_recovery: number(2000),
        "With tune=zerolatency, milliseconds within which a reported loss is mended without a keyframe";
    "max-slice-bytes" => max_slice_bytes: number(1 << 24),
        "Most bytes in a slice, so that it fits an RTP packet (0: no limit)";
    "drop-frames" => drop_frames: switch, "With tune=zerolatency, drop a frame that does not fit the VBV buffer";
    "bframes" => bframes: number(MOST_BFRAMES), "Most pictures in a row that are coded after a later one";
    "rc-lookahead" => lookahead: number_or_none(250),
        "Most pictures that are held back, reordering included (-1: 1.8 s, but 0.6 s at ultrafast and 0.4 s if live)";
    "qp-min" => qp_min: number(HIGHEST_QP), "Lowest quantizer of any block (0: no limit)";
    "qp-max" => qp_max: number(HIGHEST_QP), "Highest quantizer of any block";
    "roi-delta-qp" => roi_delta_qp: signed(HIGHEST_QP as i32), "Added to the quantizer in a region of interest that names no delta-qp";
    "ref" => references: number(16), "Most pictures in each reference list (0: the preset's)";
    "aud" => aud: switch, "Start each picture with a delimiter; unless this is set, only in a byte stream";
    "byte-stream" => byte_stream: switch, "Where downstream takes either, give start codes and not vvc1";
    "nal-hrd" => nal_hrd: choice, "Write the buffer and each picture's times into the stream";
    "threads" => threads: number(256), "Worker threads (0: one for each core)";
    "option-string" => option_string: text, "Any options of 'r266 encode', as name=value:name=value; they come last";
}

fn number(most: u32) -> impl Fn(&'static str, &u32) -> glib::ParamSpecUIntBuilder<'static> {
    move |name, &default| glib::ParamSpecUInt::builder(name).maximum(most).default_value(default)
}

fn count(most: u32) -> impl Fn(&'static str, &u32) -> glib::ParamSpecUIntBuilder<'static> {
    move |name, default| number(most)(name, default).minimum(1)
}

fn number_or_none(most: i32) -> impl Fn(&'static str, &i32) -> glib::ParamSpecIntBuilder<'static> {
    move |name, &default| glib::ParamSpecInt::builder(name).minimum(-1).maximum(most).default_value(default)
}

fn signed(most: i32) -> impl Fn(&'static str, &i32) -> glib::ParamSpecIntBuilder<'static> {
    move |name, &default| glib::ParamSpecInt::builder(name).minimum(-most).maximum(most).default_value(default)
}

fn switch<'a>(name: &'a str, default: &bool) -> glib::ParamSpecBooleanBuilder<'a> {
    glib::ParamSpecBoolean::builder(name).default_value(*default)
}

fn text<'a>(name: &'a str, default: &'a str) -> glib::ParamSpecStringBuilder<'a> {
    glib::ParamSpecString::builder(name).default_value(default)
}

fn choice<'a, T>(name: &'a str, default: &T) -> glib::ParamSpecEnumBuilder<'a, T>
where
    T: Copy + StaticType + glib::translate::FromGlib<i32> + glib::translate::IntoGlib<GlibType = i32>,
{
    glib::ParamSpecEnum::builder_with_default(name, *default)
}

fn flags<'a>(name: &'a str, default: &Tune) -> glib::ParamSpecFlagsBuilder<'a, Tune> {
    glib::ParamSpecFlags::builder(name).default_value(*default)
}

impl Settings {
    /// The one to give if downstream leaves a choice.
    pub fn stream_format(&self) -> &'static str {
        if self.byte_stream { "byte-stream" } else { "vvc1" }
    }

    /// With what the pipeline decides where the properties are silent.
    pub fn options_for(
        &self,
        downstream: &Downstream,
        rate: Option<r266::Ratio>,
        is_live: bool,
    ) -> Result<Options, &'static str> {
        let mut options = self.options()?;
        let lookahead = delay::lookahead(rate, is_live, matches!(&*options["preset"], "realtime" | "ultrafast"));
        let has_aud = self.aud && (self.has_aud || downstream.packaging.format == StreamFormat::ByteStream);
        let buffer = self.live_buffer(&options, rate);
        for (name, value) in [
            ("vbv-maxrate", buffer.map(|_| self.bitrate.to_string())),
            ("vbv-bufsize", buffer.map(|kilobits| kilobits.to_string())),
            ("lookahead", (!options.contains_key("low-latency")).then(|| lookahead.to_string())),
            ("aud", Some(has_aud.to_string())),
            ("level", downstream.level.clone()),
            ("tier", downstream.tier.clone()),
        ] {
            if let Some(value) = value {
                options.entry(name.into()).or_insert(value);
            }
        }
        Ok(options)
    }

    /// The kilobits of the buffer that `tune=zerolatency` brings to a bitrate, unless anything else has a say in it. It
    /// holds two pictures at least, or a slow camera could not use its bitrate.
    fn live_buffer(&self, options: &Options, rate: Option<r266::Ratio>) -> Option<u32> {
        let is_decided = ["vbv-maxrate", "vbv-bufsize", "hrd", "pass"].iter().any(|&name| options.contains_key(name));
        let has_bitrate = options.get("bitrate") == Some(&self.bitrate.to_string());
        let seconds = rate.map_or(0.0, |rate| 2.0 / rate.to_f64()).max(LIVE_BUFFER_SECONDS);
        (self.tune.contains(Tune::ZERO_LATENCY) && has_bitrate && !self.has_buffer && !is_decided)
            .then(|| ((f64::from(self.bitrate) * seconds).round() as u32).min(MOST_KILOBITS))
    }

    pub fn options(&self) -> Result<Options, &'static str> {
        if self.buffer_milliseconds > 0 && self.bitrate == 0 {
            return Err("vbv-buf-capacity needs a bitrate");
        }
        let mut options = Options::new();
        let mut set = |name: &str, value: &dyn ToString| {
            let name = r266::EncoderOptions::find(name).map_or(name, |option| option.name);
            options.insert(name.into(), value.to_string());
        };
        let quality_with_cap = self.pass == Pass::Qual;
        match self.pass {
            _ if self.qp >= 0 => set("qp", &self.qp),
            Pass::Quant => set("qp", &self.quantizer),
            Pass::Qual => set("crf", &self.quantizer),
            _ => {}
        }
        if self.bitrate > 0 && !quality_with_cap {
            set("bitrate", &self.bitrate);
        }
        if self.buffer_milliseconds > 0 || (quality_with_cap && self.bitrate > 0) {
            let milliseconds = if self.buffer_milliseconds > 0 { self.buffer_milliseconds } else { 1000 };
            set("vbv-maxrate", &self.bitrate);
            set("vbv-bufsize", &(u64::from(self.bitrate) * u64::from(milliseconds) / 1000).max(1));
        }
        let preset = match self.preset {
            Preset::Ultrafast | Preset::Superfast => "ultrafast",
            Preset::Veryfast | Preset::Faster => "veryfast",
            Preset::Fast => "fast",
            Preset::Medium => "medium",
            Preset::Slow | Preset::Slower => "slow",
            Preset::Veryslow | Preset::Placebo => "veryslow",
            Preset::Realtime => "realtime",
        };
        let rest: [(bool, &str, &dyn ToString); 20] = [
            (true, "preset", &preset),
            (true, "threads", &self.threads),
            (self.pass == Pass::First, "pass", &1),
            (self.pass == Pass::Second, "pass", &2),
            (self.tune.contains(Tune::ZERO_LATENCY), "low-latency", &"on"),
            (self.tune.contains(Tune::PSNR), "tune", &"psnr"),
            (self.profile == Profile::Extended, "profile", &"extended"),
            (self.key_int_max > 0, "keyint", &self.key_int_max),
            (self.intra_refresh, "intra-refresh", &"on"),
            (self.temporal_layers > 1, "temporal-layers", &self.temporal_layers),
            (self.loss_recovery > 0, "loss-recovery", &self.loss_recovery),
            (self.max_slice_bytes > 0, "max-slice-bytes", &self.max_slice_bytes),
            (self.drop_frames, "drop-frames", &"on"),
            (self.bframes != MOST_BFRAMES, "bframes", &self.bframes),
            (self.lookahead >= 0, "lookahead", &self.lookahead),
            (self.qp_min > 0, "qp-min", &self.qp_min),
            (self.qp_max < HIGHEST_QP, "qp-max", &self.qp_max),
            (self.nal_hrd == NalHrd::Vbr, "hrd", &"vbr"),
            (self.nal_hrd == NalHrd::Cbr, "hrd", &"cbr"),
            (self.references > 0, "ref", &self.references),
        ];
        rest.into_iter().filter(|row| row.0).for_each(|(_, name, value)| set(name, value));
        crate::split_options(&self.option_string).for_each(|(name, value)| set(name, &value));
        if !["crf", "qp", "bitrate", "lossless"].iter().any(|&mode| options.contains_key(mode)) {
            options.insert("crf".into(), self.quantizer.to_string());
        }
        Ok(options)
    }
}
