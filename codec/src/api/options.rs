//! The encoder's options: one table that every front end lists and sets by name.

use std::sync::Arc;

use crate::{Error, Result};

/// The values that an option takes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum OptionKind {
    /// On or off: `1`, `true`, `on`, `yes` or the empty string; `0`, `false`, `off` or `no`.
    Flag,
    /// A whole number in a range.
    Integer {
        /// The lowest value.
        min: u32,
        /// The highest value.
        max: u32,
    },
    /// A decimal number in a range.
    Real {
        /// The lowest value.
        min: f64,
        /// The highest value.
        max: f64,
    },
    /// One of some words.
    Choice(&'static [&'static str]),
    /// A list of `NAME=on|off`, separated by commas.
    Switches,
}

/// One row of [`EncoderOptions::TABLE`].
#[derive(Clone, Copy, Debug)]
pub struct OptionInfo {
    /// The name for [`EncoderOptions::set`], and the command's flag.
    pub name: &'static str,
    /// The values that it takes.
    pub kind: OptionKind,
    /// What it does, with its unit and its default.
    pub help: &'static str,
    store: fn(&mut EncoderOptions, Value<'_>),
}

/// A value that has been checked against its [`OptionKind`].
#[derive(Clone, Copy)]
struct Value<'a> {
    /// A number, the index of a choice, or one for a flag that is on.
    number: f64,
    text: &'a str,
}

impl Value<'_> {
    fn on(self) -> bool {
        self.number != 0.0
    }

    fn whole(self) -> u32 {
        self.number as u32
    }

    /// For options where zero means "not set".
    fn positive(self) -> Option<u32> {
        self.on().then(|| self.whole())
    }
}

/// What the encoder optimises for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Tune {
    #[default]
    Visual,
    Psnr,
}

/// How the hypothetical reference decoder gets the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hrd {
    Variable,
    Constant,
}

/// How to encode. Start from `default()` and [`set`](Self::set) options by name.
#[derive(Clone, Debug, Default)]
pub struct EncoderOptions {
    pub(crate) preset: Option<usize>,
    pub(crate) tune: Tune,
    pub(crate) crf: Option<f64>,
    pub(crate) qp: Option<u32>,
    pub(crate) lossless: bool,
    pub(crate) bitrate: Option<u32>,
    pub(crate) vbv_maxrate: Option<u32>,
    pub(crate) vbv_bufsize: Option<u32>,
    pub(crate) timescale: Option<f64>,
    pub(crate) pass: Option<u32>,
    pub(crate) statistics: Option<Arc<str>>,
    pub(crate) keyint: Option<u32>,
    pub(crate) scenecut: Option<bool>,
    pub(crate) intra_refresh: bool,
    pub(crate) bframes: Option<u32>,
    pub(crate) low_latency: bool,
    pub(crate) depth: Option<u8>,
    pub(crate) threads: usize,
    pub(crate) extended: bool,
    pub(crate) switches: Vec<(String, bool)>,
    pub(crate) hash: bool,
    pub(crate) psnr: bool,
    pub(crate) reconstruction: bool,
    pub(crate) lookahead: Option<u32>,
    pub(crate) level: Option<f64>,
    pub(crate) high_tier: Option<bool>,
    pub(crate) qp_min: Option<u32>,
    pub(crate) qp_max: Option<u32>,
    pub(crate) references: Option<u32>,
    pub(crate) aud: bool,
    pub(crate) hrd: Option<Hrd>,
    pub(crate) open_gop: bool,
}

const MOST_KILOBITS: u32 = 4_000_000;

impl EncoderOptions {
    /// Every option.
    pub const TABLE: &[OptionInfo] = &[
        OptionInfo {
            name: "preset",
            kind: OptionKind::Choice(&["ultrafast", "veryfast", "fast", "medium", "slow"]),
            help: "Speed against compression (default medium)",
            store: |options, value| options.preset = Some(value.whole() as usize),
        },
        OptionInfo {
            name: "tune",
            kind: OptionKind::Choice(&["visual", "psnr"]),
            help: "Spend bits where the eye sees them, or for the least squared error (default visual)",
            store: |options, value| options.tune = [Tune::Visual, Tune::Psnr][value.whole() as usize],
        },
        OptionInfo {
            name: "crf",
            kind: OptionKind::Real { min: 0.0, max: 63.0 },
            help: "Constant quality on the QP scale; lower is better (default 32)",
            store: |options, value| options.crf = Some(value.number),
        },
        OptionInfo {
            name: "qp",
            kind: OptionKind::Integer { min: 0, max: 63 },
            help: "Fixed QP, with a fixed offset for each level of the picture hierarchy",
            store: |options, value| options.qp = Some(value.whole()),
        },
        OptionInfo {
            name: "bitrate",
            kind: OptionKind::Integer { min: 1, max: MOST_KILOBITS },
            help: "Average bitrate in kbit/s",
            store: |options, value| options.bitrate = Some(value.whole()),
        },
        OptionInfo {
            name: "lossless",
            kind: OptionKind::Flag,
            help: "Code the pictures exactly",
            store: |options, value| options.lossless = value.on(),
        },
        OptionInfo {
            name: "vbv-maxrate",
            kind: OptionKind::Integer { min: 0, max: MOST_KILOBITS },
            help: "Rate at which the decoder's buffer fills, in kbit/s (default 0: no limit)",
            store: |options, value| options.vbv_maxrate = value.positive(),
        },
        OptionInfo {
            name: "vbv-bufsize",
            kind: OptionKind::Integer { min: 0, max: MOST_KILOBITS },
            help: "Size of the decoder's buffer in kbit (default 0: no limit)",
            store: |options, value| options.vbv_bufsize = value.positive(),
        },
        OptionInfo {
            name: "pass",
            kind: OptionKind::Integer { min: 0, max: 2 },
            help: "1 gathers statistics, 2 uses them to meet the bitrate (default 0: one pass)",
            store: |options, value| options.pass = value.positive(),
        },
        OptionInfo {
            name: "keyint",
            kind: OptionKind::Integer { min: 0, max: i32::MAX as u32 },
            help: "Most pictures from one keyframe to the next; 1 is intra only, 0 no limit (default 256)",
            store: |options, value| options.keyint = Some(value.whole()),
        },
        OptionInfo {
            name: "scenecut",
            kind: OptionKind::Flag,
            help: "Start each new scene with a keyframe (default on, but off with intra-refresh)",
            store: |options, value| options.scenecut = Some(value.on()),
        },
        OptionInfo {
            name: "bframes",
            kind: OptionKind::Integer { min: 0, max: 31 },
            help: "Most pictures in a row that are coded after a later one (default 31)",
            store: |options, value| options.bframes = Some(value.whole()),
        },
        OptionInfo {
            name: "low-latency",
            kind: OptionKind::Flag,
            help: "Give each picture's packet before taking the next picture",
            store: |options, value| options.low_latency = value.on(),
        },
        OptionInfo {
            name: "depth",
            kind: OptionKind::Choice(&["8", "10"]),
            help: "Bit depth of the stream, at least that of the input (default: the input's)",
            store: |options, value| options.depth = Some([8, 10][value.whole() as usize]),
        },
        OptionInfo {
            name: "threads",
            kind: OptionKind::Integer { min: 0, max: 256 },
            help: "Worker threads; the stream does not depend on it (default 0: one for each core)",
            store: |options, value| options.threads = value.whole() as usize,
        },
        OptionInfo {
            name: "profile",
            kind: OptionKind::Choice(&["standard", "extended"]),
            help: "H.266 for any player, or smaller streams that only r266 decodes (default standard)",
            store: |options, value| options.extended = value.on(),
        },
        OptionInfo {
            name: "tools",
            kind: OptionKind::Switches,
            help: "Coding tools to switch, over the preset's choice: NAME=on|off,...",
            store: |options, value| {
                options.switches.extend(switches(value.text).flatten().map(|(name, on)| (name.to_owned(), on)))
            },
        },
        OptionInfo {
            name: "hash",
            kind: OptionKind::Flag,
            help: "Write each picture's MD5 into the stream, for decoders to check",
            store: |options, value| options.hash = value.on(),
        },
        OptionInfo {
            name: "psnr",
            kind: OptionKind::Flag,
            help: "Report each plane's squared error with each packet",
            store: |options, value| options.psnr = value.on(),
        },
        OptionInfo {
            name: "reconstruction",
            kind: OptionKind::Flag,
            help: "Attach to each packet the picture that a decoder will show",
            store: |options, value| options.reconstruction = value.on(),
        },
        OptionInfo {
            name: "intra-refresh",
            kind: OptionKind::Flag,
            help: "Renew the picture row by row every keyint pictures, in place of large keyframes; no B pictures",
            store: |options, value| options.intra_refresh = value.on(),
        },
        OptionInfo {
            name: "timescale",
            kind: OptionKind::Real { min: 0.001, max: 1e12 },
            help: "Timestamp units in a second; rate control then follows timestamps (default: it follows the frame rate)",
            store: |options, value| options.timescale = Some(value.number),
        },
        OptionInfo {
            name: "lookahead",
            kind: OptionKind::Integer { min: 0, max: 250 },
            help: "Most pictures that the encoder holds back, reordering included; 0 is low-latency (default 83)",
            store: |options, value| options.lookahead = Some(value.whole()),
        },
        OptionInfo {
            name: "level",
            kind: OptionKind::Real { min: 1.0, max: 15.5 },
            help: "The level that the stream names and keeps to, such as 4.1 (default: one that leaves room)",
            store: |options, value| options.level = Some(value.number),
        },
        OptionInfo {
            name: "tier",
            kind: OptionKind::Choice(&["main", "high"]),
            help: "The tier that the stream names and keeps to (default: main, unless the bitrate needs high)",
            store: |options, value| options.high_tier = Some(value.on()),
        },
        OptionInfo {
            name: "qp-min",
            kind: OptionKind::Integer { min: 0, max: 63 },
            help: "Lowest QP of any block (default 0: no limit)",
            store: |options, value| options.qp_min = value.positive(),
        },
        OptionInfo {
            name: "qp-max",
            kind: OptionKind::Integer { min: 0, max: 63 },
            help: "Highest QP of any block, even if the bitrate or the buffer is then missed (default 63)",
            store: |options, value| options.qp_max = Some(value.whole()),
        },
        OptionInfo {
            name: "ref",
            kind: OptionKind::Integer { min: 0, max: 16 },
            help: "Most references in each list; 2 fit beside B pictures and 7 without (default 0: the preset's)",
            store: |options, value| options.references = value.positive(),
        },
        OptionInfo {
            name: "aud",
            kind: OptionKind::Flag,
            help: "Start each picture with an access unit delimiter, as MPEG-TS asks",
            store: |options, value| options.aud = value.on(),
        },
        OptionInfo {
            name: "hrd",
            kind: OptionKind::Choice(&["none", "vbr", "cbr"]),
            help: "Write the buffer and each picture's times into the stream; cbr also writes filler (default none)",
            store: |options, value| {
                options.hrd = [None, Some(Hrd::Variable), Some(Hrd::Constant)][value.whole() as usize]
            },
        },
        OptionInfo {
            name: "open-gop",
            kind: OptionKind::Flag,
            help: "Let the pictures before a regular keyframe refer to it (CRA); a decoder that starts there skips them",
            store: |options, value| options.open_gop = value.on(),
        },
    ];

    /// Sets one option of [`TABLE`](Self::TABLE). An underscore in the name stands for a hyphen.
    ///
    /// Options that contradict each other are refused by [`Encoder::new`](crate::Encoder::new).
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let spelling = name.replace('_', "-");
        let Some(option) = Self::TABLE.iter().find(|option| option.name == spelling) else {
            return Err(Error::InvalidOption(format!("there is no option '{name}'")));
        };
        let number = option.kind.parse(value).ok_or_else(|| {
            Error::InvalidOption(format!("{} is '{value}'; expected {}", option.name, option.kind.expectation()))
        })?;
        (option.store)(self, Value { number, text: value });
        Ok(())
    }

    pub(crate) fn is_low_latency(&self) -> bool {
        self.low_latency || self.lookahead == Some(0)
    }

    /// Gives a second pass (`pass=2`) what [`Encoder::statistics`](crate::Encoder::statistics) gave after the first.
    pub fn set_statistics(&mut self, statistics: &str) {
        self.statistics = Some(statistics.into());
    }
}

impl OptionKind {
    fn parse(self, text: &str) -> Option<f64> {
        match self {
            Self::Flag => flag(text).or(text.is_empty().then_some(true)).map(f64::from),
            Self::Integer { min, max } => text.parse::<u32>().ok().filter(|n| (min..=max).contains(n)).map(f64::from),
            Self::Real { min, max } => text.parse().ok().filter(|n| (min..=max).contains(n)),
            Self::Choice(words) => words.iter().position(|&word| word == text).map(|index| index as f64),
            Self::Switches => switches(text).all(|switch| switch.is_some()).then_some(0.0),
        }
    }

    fn expectation(self) -> String {
        match self {
            Self::Flag => "on or off".into(),
            Self::Integer { min, max } => format!("a whole number from {min} to {max}"),
            Self::Real { min, max } => format!("a number from {min} to {max}"),
            Self::Choice(words) => format!("one of {}", words.join(", ")),
            Self::Switches => "NAME=on|off,...".into(),
        }
    }
}

fn flag(text: &str) -> Option<bool> {
    match text {
        "1" | "true" | "on" | "yes" => Some(true),
        "0" | "false" | "off" | "no" => Some(false),
        _ => None,
    }
}

/// The items of a list of switches; `None` for one that is malformed.
fn switches(text: &str) -> impl Iterator<Item = Option<(&str, bool)>> {
    text.split(',').filter(|item| !item.is_empty()).map(|item| {
        let (name, state) = item.split_once('=')?;
        Some((name.trim(), flag(state.trim())?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_parsed_and_stored() {
        let mut options = EncoderOptions::default();
        for (name, value) in [("crf", "27.5"), ("low_latency", ""), ("depth", "10"), ("tools", "alf=off, sao=1")] {
            options.set(name, value).unwrap();
        }
        assert_eq!((options.crf, options.low_latency, options.depth), (Some(27.5), true, Some(10)));
        assert_eq!(options.switches, [("alf".into(), false), ("sao".into(), true)]);
    }

    #[test]
    fn a_refusal_names_the_option() {
        for (name, value) in [("crf", "NaN"), ("qp", "64"), ("qp", "1.5"), ("tune", ""), ("tools", "alf"), ("x", "1")] {
            let error = EncoderOptions::default().set(name, value).unwrap_err();
            assert!(matches!(&error, Error::InvalidOption(text) if text.contains(name)), "{error}");
        }
    }
}
