//! What the options say of the screen candidates.
//!
//! By default they are tried where the lookahead sees text or drawings. Asking for one of their tools has them tried
//! everywhere, and lossless coding looks for exact copies everywhere.

use super::tools::{asked, is_without_screen_syntax};
use crate::{ChromaFormat, EncoderOptions, Error, Result};

/// The side of the largest palette and the largest block copy.
pub const REGION: i32 = 64;

/// Switching one of these on makes every region try the screen candidates.
const OWN_TOOLS: [&str; 5] = ["screen", "palette", "ibc", "bdpcm", "act"];
/// The tools that change samples after they are coded.
const LOOP_FILTERS: [&str; 7] = ["deblock", "sao", "alf", "cc-alf", "shift-alf", "single-shift-alf", "wide-alf"];
/// The tools of the extended profile that are for camera video. Beside `string-match`, they serve only that.
const CAMERA_EXTENSIONS: [&str; 3] = ["asymmetric-split", "skip-1d", "wide-alf"];

#[derive(Clone, Copy, Debug)]
pub struct ScreenUse {
    /// Whether any region tries them. That has no bearing on the parameter sets, so chunks may differ in it.
    pub is_tried: bool,
    /// Strings were asked for, so no picture has loop filters.
    pub needs_strings: bool,
    /// Every region tries them, and not only those that look drawn.
    pub everywhere: bool,
    /// Whether a keyframe may have one tree for luma and chroma, which they need.
    pub single_tree: bool,
    /// A loop filter was asked for, so drawn pictures do not go without.
    pub keeps_filters: bool,
    /// Text needs these even where the preset does without.
    pub binary_split: bool,
    pub ternary_split: bool,
    pub amvr: bool,
}

impl ScreenUse {
    /// `None` if the stream has no syntax for them. Refuses switches that could not take effect.
    pub fn new(options: &EncoderOptions, chroma: ChromaFormat, effort: u8) -> Result<Option<Self>> {
        let on = |names: &[&str]| names.iter().find(|it| asked(options, it) == Some(true)).map(|it| format!("{it}=on"));
        let off = |name: &str| (asked(options, name) == Some(false)).then(|| format!("{name}=off"));
        let lossless = options.lossless.then(|| "lossless".to_string());
        let strings = on(&["string-match"]);
        let cause =
            lossless.clone().or(on(&OWN_TOOLS)).or(strings.clone().filter(|_| on(&CAMERA_EXTENSIONS).is_none()));
        let is_main_10 = matches!(chroma, ChromaFormat::Yuv400 | ChromaFormat::Yuv420);
        let conflicts = [
            (cause.clone().or(strings.clone()), on(&["dual-tree"]).or(off("screen"))),
            (lossless.clone(), on(&LOOP_FILTERS).or(on(&["temporal-filter", "weighted-prediction"]))),
            (strings, on(&LOOP_FILTERS[..6])),
            (lossless.or(on(&["bdpcm"])), off("transform-skip")),
            (on(&["palette"]), is_main_10.then(|| "4:0:0 or 4:2:0, whose profile has no palettes".into())),
            (on(&["act"]), (chroma != ChromaFormat::Yuv444).then(|| "video that is not 4:4:4".into())),
        ];
        if let Some((cause, against)) = conflicts.into_iter().find_map(|(cause, against)| cause.zip(against)) {
            return Err(Error::InvalidOption(format!("{cause} does not go with {against}")));
        }
        Ok((!is_without_screen_syntax(options)).then(|| Self {
            is_tried: off("screen").is_none(),
            needs_strings: on(&["string-match"]).is_some() && on(&CAMERA_EXTENSIONS).is_none(),
            everywhere: cause.is_some(),
            single_tree: on(&["dual-tree"]).is_none(),
            keeps_filters: on(&LOOP_FILTERS[..6]).is_some()
                || on(&LOOP_FILTERS).is_some() && on(&["string-match"]).is_none(),
            binary_split: off("binary-split").is_none(),
            ternary_split: asked(options, "ternary-split").unwrap_or(effort > 0),
            amvr: off("amvr").is_none(),
        }))
    }
}
