//! When the screen search is used, and with which tools and QP.

use super::CTU;
use crate::encoder::settings::Settings;
use crate::encoder::tools::Tools;
use crate::{ChromaFormat, EncoderOptions, Error, Result};

/// Drawn content is coded once and then shown many times, that of a keyframe most often.
const DRAWN_QP_OFFSET: f32 = -4.0;
const KEYFRAME_QP_OFFSET: f32 = -2.0;

/// The tools that only the screen search tries.
const OWN_TOOLS: [&str; 5] = ["screen", "palette", "ibc", "bdpcm", "act"];
/// The tools that it cannot work with, and those that change samples after they are coded.
const FOREIGN_TOOLS: [&str; 2] = ["dual-tree", "temporal-filter"];
const LOOP_FILTERS: [&str; 7] = ["deblock", "sao", "alf", "cc-alf", "shift-alf", "single-shift-alf", "wide-alf"];
/// The tools of the extended profile that are for camera video. Beside `string-match`, they serve only that.
const CAMERA_EXTENSIONS: [&str; 3] = ["asymmetric-split", "skip-1d", "wide-alf"];

/// What the options say of a tool, if anything.
fn state(options: &EncoderOptions, name: &str) -> Option<bool> {
    options.switches.iter().rfind(|switch| switch.0 == name).map(|switch| switch.1)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Never,
    /// From each keyframe that shows screen content.
    Detected,
    Always,
}

impl Usage {
    /// Refuses switches that could not take effect.
    pub fn new(options: &EncoderOptions, chroma: ChromaFormat) -> Result<Self> {
        let on = |names: &[&str]| names.iter().find(|it| state(options, it) == Some(true)).map(|it| format!("{it}=on"));
        let off = |name: &str| (state(options, name) == Some(false)).then(|| format!("{name}=off"));
        let lossless = options.lossless.then(|| "lossless".to_string());
        let (strings, against) = (on(&["string-match"]), on(&FOREIGN_TOOLS).or(off("screen")));
        // With extensions for both kinds of content, each keyframe still picks its kind.
        let cause =
            lossless.clone().or(on(&OWN_TOOLS)).or(strings.clone().filter(|_| on(&CAMERA_EXTENSIONS).is_none()));
        let is_main_10 = matches!(chroma, ChromaFormat::Yuv400 | ChromaFormat::Yuv420);
        let conflicts = [
            (cause.clone().or(strings.clone()), against.clone()),
            (lossless.clone(), on(&LOOP_FILTERS)),
            (strings, on(&LOOP_FILTERS[..6])),
            (lossless.or(on(&["bdpcm"])), off("transform-skip")),
            (on(&["palette"]), is_main_10.then(|| "4:0:0 or 4:2:0, whose profile has no palettes".into())),
            (on(&["act"]), (chroma != ChromaFormat::Yuv444).then(|| "video that is not 4:4:4".into())),
        ];
        if let Some((cause, against)) = conflicts.into_iter().find_map(|(cause, against)| cause.zip(against)) {
            return Err(Error::InvalidOption(format!("{cause} does not go with {against}")));
        }
        Ok(match (cause, against) {
            (Some(_), _) => Self::Always,
            (_, Some(_)) => Self::Never,
            _ => Self::Detected,
        })
    }
}

/// A preset's tools for screen content.
///
/// Loop filters would blur text again with each copy, and the flags of the finer inter tools would be paid by many
/// units that have no use for them.
pub fn adapt_tools(camera: Tools, options: &EncoderOptions, rgb: bool) -> Tools {
    Tools {
        screen: true,
        palette: true,
        ibc: true,
        transform_skip: true,
        bdpcm: state(options, "transform-skip") != Some(false),
        string_match: LOOP_FILTERS.iter().all(|name| state(options, name) != Some(true)),
        asymmetric_split: false,
        wide_alf: false,
        scans: false,
        skip_1d: false,
        act: rgb,
        amvr: true,
        binary_split: true,
        ternary_split: camera.screen_effort > 0,
        cclm: true,
        ctu_size: CTU,
        quantisation_group: CTU,
        min_size: 4,
        min_quad_size: 16,
        merge_candidates: 6,
        key_references: camera.screen_references,
        dual_tree: false,
        temporal_filter: false,
        deblock: false,
        sao: false,
        alf: false,
        cc_alf: false,
        mrl: false,
        mip: false,
        mts: false,
        lfnst: false,
        sbt: false,
        joint_chroma: false,
        tmvp: false,
        sbtmvp: false,
        mmvd: false,
        smvd: false,
        bcw: false,
        ciip: false,
        affine: false,
        gpm: false,
        bdof: false,
        dmvr: false,
        ..camera
    }
}

/// What drawn content adds to the QP that rate control asks for.
pub fn qp_offset(keyframe: bool, settings: &Settings) -> f32 {
    if settings.keyint == 1 {
        return 0.0;
    }
    (if settings.target.adapts() { DRAWN_QP_OFFSET } else { 0.0 }) + if keyframe { KEYFRAME_QP_OFFSET } else { 0.0 }
}
