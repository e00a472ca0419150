//! Finds options that the other options, or the input, leave without effect.
//!
//! Each gets a warning. They are not refused, since command lines that are shared among jobs often have them.

use super::options::Tune;
use super::settings::Settings;
use super::tools::{LOSSY_TOOLS, asked};
use crate::{ChromaFormat, EncoderOptions};

#[rustfmt::skip]
const INTER_TOOLS: &[&str] = &[
    "sbt", "tmvp", "sbtmvp", "mmvd", "smvd", "bcw", "ciip", "affine", "gpm", "bdof", "dmvr", "propagation",
    "weighted-prediction", "radl",
];
/// These need a reference that is shown later.
const B_FRAME_TOOLS: &[&str] = &["smvd", "bdof", "dmvr", "radl"];
const CHROMA_TOOLS: &[&str] = &["dual-tree", "cclm", "joint-chroma", "cc-alf"];
const QUANTISER_TOOLS: &[&str] = &["rdoq", "dep-quant", "sign-hiding", "implicit-mts", "propagation"];

/// One warning for each such option, with the first cause that applies.
pub fn warnings(options: &EncoderOptions, settings: &Settings) -> Vec<String> {
    let is_given = |name: &str| match name {
        "bframes" => options.bframes > Some(0),
        "lookahead" => options.lookahead > Some(0),
        "ref" => options.references.is_some(),
        "scenecut" => options.scenecut == Some(true),
        "min-keyint" => options.min_keyint > 1,
        "film-grain" => options.film_grain,
        "qp-max" => options.qp_max.is_some(),
        "tune" => options.tune != Tune::Visual,
        // Lossless merge candidates include the temporal one.
        "tmvp" if options.lossless && settings.keyint > 1 => false,
        tool => asked(options, tool) == Some(true),
    };
    let causes: [(bool, &str, &[&[&str]]); 8] = [
        (settings.keyint == 1, "keyint=1", &[&["bframes", "ref", "scenecut", "min-keyint", "film-grain"], INTER_TOOLS]),
        (options.lossless, "lossless", &[&["bframes", "qp-max", "tune", "film-grain"], LOSSY_TOOLS, QUANTISER_TOOLS]),
        (settings.slice_limit.is_some(), "max-slice-bytes", &[&["tmvp", "sbtmvp"]]),
        (options.qp.is_some(), "a fixed qp", &[&["propagation"]]),
        (options.low_latency, "low-latency", &[&["lookahead", "propagation"], B_FRAME_TOOLS]),
        (settings.low_latency, "lookahead=0", &[&["bframes", "propagation"], B_FRAME_TOOLS]),
        (settings.delay.mini_gop == 1, "no room for B-frames", &[&["bframes"], B_FRAME_TOOLS]),
        (settings.input.chroma == ChromaFormat::Yuv400, "4:0:0 video", &[CHROMA_TOOLS]),
    ];
    let mut named = Vec::new();
    let mut warnings = Vec::new();
    for (_, cause, lists) in causes.into_iter().filter(|cause| cause.0) {
        for name in lists.concat() {
            if is_given(name) && !named.contains(&name) {
                named.push(name);
                warnings.push(format!("{name} has no effect with {cause}"));
            }
        }
    }
    warnings
}
