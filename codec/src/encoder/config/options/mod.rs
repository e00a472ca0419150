//! The encoder's options: one table that every front end lists and sets by name.

mod aliases;
mod description;
mod table;

use std::sync::Arc;

use super::tools::Tools;
use crate::base::{OptionKind, Value, spelling};
use crate::{Error, Metadata, Result};

/// Puts a value into the metadata, unless it is malformed.
type Describe = fn(&mut Metadata, Value<'_>) -> Option<()>;

/// Where the value of an option goes.
#[derive(Clone, Copy, Debug)]
enum Store {
    Option(fn(&mut EncoderOptions, Value<'_>)),
    /// Gives `None` for a malformed value.
    Text(fn(&mut EncoderOptions, &str) -> Option<()>),
    Metadata(Describe),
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
    store: Store,
}

impl OptionInfo {
    /// The words of a choice, or the names in a list of switches.
    pub fn words(&self) -> &'static [&'static str] {
        match self.kind {
            OptionKind::Choice(words) => words,
            OptionKind::Switches => Tools::SWITCHES,
            _ => &[],
        }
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
    pub(crate) sweep_on_request: bool,
    pub(crate) temporal_layers: Option<u32>,
    pub(crate) loss_recovery: Option<u32>,
    pub(crate) drop_frames: bool,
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
    pub(crate) film_grain: bool,
    pub(crate) min_keyint: u32,
    pub(crate) wpp: bool,
    /// Columns and rows.
    pub(crate) tiles: Option<(u16, u16)>,
    pub(crate) slices: Option<u32>,
    pub(crate) max_slice_bytes: Option<u32>,
    description: Vec<(Describe, f64, String)>,
}

impl EncoderOptions {
    /// Every option.
    pub const TABLE: &[OptionInfo] = table::OPTIONS;

    /// The row of [`TABLE`](Self::TABLE) that a name stands for: in any letter case, with underscores for hyphens, or
    /// as x265 and VVenC have it.
    pub fn find(name: &str) -> Option<&'static OptionInfo> {
        let spelling = spelling(name);
        let name = aliases::option_name(&spelling);
        Self::TABLE.iter().find(|option| option.name == name)
    }

    /// Sets the option that [`find`](Self::find) finds. `no-` before the name of a flag turns it off.
    ///
    /// Options that contradict each other are refused by [`Encoder::new`](crate::Encoder::new).
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let negated = spelling(name).strip_prefix("no-").and_then(Self::find).filter(|it| it.kind == OptionKind::Flag);
        let Some(option) = negated.or(Self::find(name)) else {
            return Err(Error::InvalidOption(format!("there is no option '{name}'")));
        };
        let refusal =
            || Error::InvalidOption(format!("{} is '{value}'; expected {}", option.name, option.kind.expectation()));
        let mut changed = self.clone();
        for text in aliases::values(option.name, &value.to_ascii_lowercase()) {
            let number = option.kind.parse(&text).ok_or_else(refusal)?;
            let number = if negated.is_some() { 1.0 - number } else { number };
            match option.store {
                Store::Option(store) => store(&mut changed, Value { number, text: &text }),
                Store::Text(store) => store(&mut changed, &text).ok_or_else(refusal)?,
                Store::Metadata(describe) => {
                    describe(&mut Metadata::default(), Value { number, text: &text }).ok_or_else(refusal)?;
                    changed.description.push((describe, number, text));
                }
            }
        }
        *self = changed;
        Ok(())
    }

    /// What the caller says of the video, overridden by what the options say.
    pub(crate) fn describe(&self, mut metadata: Metadata) -> Metadata {
        for (describe, number, text) in &self.description {
            describe(&mut metadata, Value { number: *number, text });
        }
        metadata
    }

    pub(crate) fn is_low_latency(&self) -> bool {
        self.low_latency || self.lookahead == Some(0)
    }

    /// Gives a second pass (`pass=2`) what [`Encoder::statistics`](crate::Encoder::statistics) gave after the first.
    pub fn set_statistics(&mut self, statistics: &str) {
        self.statistics = Some(statistics.into());
    }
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
    fn the_words_of_other_encoders_mean_ours() {
        let stored = |pairs: &str| {
            let mut options = EncoderOptions::default();
            for (name, value) in pairs.split(' ').map(|pair| pair.split_once('=').unwrap()) {
                options.set(name, value).unwrap();
            }
            format!("{options:?}")
        };
        for (theirs, ours) in [
            ("Preset=SuperFast", "preset=ultrafast"),
            ("tune=psnr,zerolatency", "tune=psnr low-latency=on"),
            ("bitrate=2.5M vbv_maxrate=3000k VBV-bufsize=4Mbps", "bitrate=2500 vbv-maxrate=3000 vbv-bufsize=4000"),
            ("level-idc=41 rc-lookahead=20 keyint=-1", "level=4.1 lookahead=20 keyint=0"),
            ("no-scenecut=1 tools=ALF=Off", "scenecut=0 tools=alf=off"),
        ] {
            assert_eq!(stored(theirs), stored(ours));
            assert_ne!(stored(theirs), stored("threads=0"));
        }
    }

    #[test]
    fn options_override_the_metadata() {
        let mut options = EncoderOptions::default();
        for (name, value) in [("fps", "12.5"), ("primaries", "BT2020"), ("transfer", "16"), ("range", "pc")] {
            options.set(name, value).unwrap();
        }
        let described = options.describe(Metadata { colour: crate::Colour::SRGB, ..Metadata::default() });
        assert_eq!(described.frame_rate, crate::Ratio::new(25, 2));
        assert_eq!(described.colour, crate::Colour { primaries: 9, transfer: 16, matrix: 0, full_range: true });
        assert!(options.set("fps", "0").is_err() && options.set("mastering-display", "G(1,2)").is_err());
    }

    #[test]
    fn a_refusal_names_the_option() {
        for (name, value) in
            [("crf", "NaN"), ("qp", "64"), ("qp", "1.5"), ("tune", ""), ("tools", "alf"), ("tiles", "2x0"), ("x", "1")]
        {
            let error = EncoderOptions::default().set(name, value).unwrap_err();
            assert!(matches!(&error, Error::InvalidOption(text) if text.contains(name)), "{error}");
        }
    }
}
