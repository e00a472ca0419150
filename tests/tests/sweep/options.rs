//! Draws options from the encoder's own table, so that a new one needs no word here.

use std::fmt;

use fastrand::Rng;
use r266::{ChromaFormat, Encoder, EncoderOptions, Error, Format, Metadata, OptionInfo, OptionKind, Ratio, Scan};
use r266_tests::Clip;

use crate::video::logarithmic;

/// The sweep sets these itself.
const RESERVED: [&str; 3] = ["preset", "threads", "reconstruction"];

/// Tried for each option that takes a text, beside the words of its description.
const TEXTS: [&str; 9] = [
    "1",
    "60",
    "30000/1001",
    "1/7",
    "1000",
    "4294967295/4294967294",
    "1000,400",
    "65535,0",
    "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)",
];

/// Most draws from a wide range stay below this, where they mean something to a tiny clip.
const USUAL_MOST: f64 = 2000.0;

/// Names and values. There is one entry for each tool.
pub struct Options(Vec<(&'static OptionInfo, String)>);

pub fn presets() -> &'static [&'static str] {
    option("preset").words()
}

fn option(name: &str) -> &'static OptionInfo {
    EncoderOptions::find(name).unwrap()
}

fn table() -> impl Iterator<Item = &'static OptionInfo> {
    EncoderOptions::TABLE.iter().filter(|option| !RESERVED.contains(&option.name))
}

/// How a command line starts to give each option, each of its words and each state of a flag or a tool.
pub fn spellings() -> impl Iterator<Item = String> {
    let states = |name: &str| ["on", "off"].map(|state| format!("{name}={state}"));
    table().flat_map(move |option| match option.kind {
        OptionKind::Flag => states(&format!("--{}", option.name)).to_vec(),
        OptionKind::Choice(words) => words.iter().map(|word| format!("--{}={word}", option.name)).collect(),
        OptionKind::Switches => {
            option.words().iter().flat_map(|it| states(&format!("--{}={it}", option.name))).collect()
        }
        _ => vec![format!("--{}=", option.name)],
    })
}

fn value(rng: &mut Rng, option: &OptionInfo) -> String {
    let state = if rng.u8(..3) > 0 { "on" } else { "off" };
    match option.kind {
        OptionKind::Flag => state.into(),
        OptionKind::Choice(words) => rng.choice(words).unwrap().to_string(),
        OptionKind::Switches => format!("{}={state}", rng.choice(option.words()).unwrap()),
        OptionKind::Integer { min, max } => number(rng, min.into(), max.into()).round().to_string(),
        OptionKind::Real { min, max } => {
            let steps = rng.choice([1.0, 10.0]).unwrap();
            ((number(rng, min, max) * steps).round() / steps).clamp(min, max).to_string()
        }
        OptionKind::Text(form) => {
            let texts = form.split([' ', ',']).chain(TEXTS);
            let taken: Vec<_> = texts.filter(|text| EncoderOptions::default().set(option.name, text).is_ok()).collect();
            rng.choice(taken).unwrap_or_else(|| panic!("TEXTS has no value for {}", option.name)).into()
        }
        kind => panic!("the sweep cannot draw {kind:?}"),
    }
}

fn number(rng: &mut Rng, min: f64, max: f64) -> f64 {
    match rng.u8(..16) {
        0 => min,
        1 => max,
        2 => logarithmic(rng, min + 1.0, max + 1.0) - 1.0,
        _ if max > 64.0 => logarithmic(rng, min + 1.0, max.min(USUAL_MOST) + 1.0) - 1.0,
        _ => min + (max - min) * rng.f64(),
    }
}

impl Options {
    /// Some that the encoder takes for this video.
    pub fn draw(rng: &mut Rng, preset: &str, clip: Clip, interlacing: char) -> Self {
        let mut options = Self(vec![(option("preset"), preset.into())]);
        if clip.sampling == 444 && rng.bool() {
            options.0.push((option("matrix"), "rgb".into()));
        }
        // Few options leave most defaults in force, and many meet each other.
        let share = rng.choice([0.08, 0.15, 0.3]).unwrap();
        for option in table() {
            let tries = if option.kind == OptionKind::Switches { option.words().len() / 2 } else { 1 };
            for _ in 0..tries {
                if rng.f64() < share && (tries > 1 || options.get(option.name).is_none()) {
                    options.0.push((option, value(rng, option)));
                }
            }
        }
        while let Some(cause) = options.refusal(clip, interlacing) {
            options.amend(rng, &cause);
        }
        options
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(option, _)| option.name == name).map(|(_, value)| &value[..])
    }

    /// Adds, changes or drops an option that the refusal names. If it names none, any is dropped.
    fn amend(&mut self, rng: &mut Rng, cause: &str) {
        let words: Vec<_> = cause.split(|it: char| !it.is_alphanumeric() && it != '-').collect();
        let is_named = |option: &OptionInfo, value: &str| {
            words.contains(&option.name) || value.split_once('=').is_some_and(|(tool, _)| words.contains(&tool))
        };
        let given: Vec<_> = (1..self.0.len()).filter(|&at| is_named(self.0[at].0, &self.0[at].1)).collect();
        let lacking: Vec<_> = table().filter(|it| is_named(it, "") && self.get(it.name).is_none()).collect();
        match (rng.choice(given), rng.choice(lacking), rng.u8(..3)) {
            (_, Some(option), 0) => self.0.push((option, value(rng, option))),
            (Some(at), _, 0 | 1) => self.0[at].1 = value(rng, self.0[at].0),
            (Some(at), ..) => drop(self.0.remove(at)),
            (None, ..) => {
                assert!(self.0.len() > 1, "the default options are refused: {cause}");
                self.0.remove(rng.usize(1..self.0.len()));
            }
        }
    }

    /// Why the options contradict each other or the video. Any other error is left for the encode to show.
    fn refusal(&self, clip: Clip, interlacing: char) -> Option<String> {
        let chroma = match clip.sampling {
            400 => ChromaFormat::Yuv400,
            420 => ChromaFormat::Yuv420,
            422 => ChromaFormat::Yuv422,
            _ => ChromaFormat::Yuv444,
        };
        let format =
            Format { width: clip.width as u32, height: clip.height as u32, chroma, bit_depth: clip.depth as u8 };
        let mut metadata = Metadata::default();
        metadata.frame_rate = Ratio::new(clip.rate.0, clip.rate.1);
        metadata.scan = if interlacing == 'p' { Scan::Progressive } else { Scan::TopFieldFirst };
        let mut options = EncoderOptions::default();
        options.set("threads", "1").unwrap();
        self.0.iter().for_each(|(option, value)| options.set(option.name, value).unwrap());
        match Encoder::new(format, &metadata, &options) {
            // The sweep runs a first pass for them.
            Err(Error::InvalidOption(cause)) if cause.contains("statistics") => None,
            Err(Error::InvalidOption(cause) | Error::InvalidArgument(cause)) => Some(cause),
            _ => None,
        }
    }
}

impl fmt::Display for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let flags: Vec<_> = self.0.iter().map(|(option, value)| format!("--{}={value}", option.name)).collect();
        f.write_str(&flags.join(" "))
    }
}
