//! When the screen search is used, and with which tools and QP.

use super::CTU;
use crate::encoder::knob::knob;
use crate::encoder::settings::Settings;
use crate::encoder::tools::Tools;
use crate::{EncoderOptions, Error, Result};

/// The tools that only the screen search tries.
const OWN_TOOLS: [&str; 5] = ["screen", "palette", "ibc", "bdpcm", "act"];
/// The tools that it cannot work with, and those that change samples after they are coded.
const FOREIGN_TOOLS: [&str; 2] = ["dual-tree", "temporal-filter"];
const LOOP_FILTERS: [&str; 4] = ["deblock", "sao", "alf", "cc-alf"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    Never,
    /// From each keyframe that shows screen content.
    Detected,
    Always,
}

impl Usage {
    pub fn new(options: &EncoderOptions) -> Result<Self> {
        let state = |name: &str| options.switches.iter().rfind(|switch| switch.0 == name).map(|switch| switch.1);
        let first_on =
            |names: &[&str]| names.iter().find(|name| state(name) == Some(true)).map(|it| format!("{it}=on"));
        let off = |name: &str| (state(name) == Some(false)).then(|| format!("{name}=off"));
        let against = first_on(&FOREIGN_TOOLS).or_else(|| off("screen"));
        let (cause, against) = match options.lossless {
            true => (Some("lossless".into()), against.or(first_on(&LOOP_FILTERS)).or(off("transform-skip"))),
            false => (first_on(&OWN_TOOLS), against),
        };
        match (cause, against) {
            (Some(cause), Some(against)) => Err(Error::InvalidOption(format!("{cause} does not go with {against}"))),
            (Some(_), None) => Ok(Self::Always),
            (None, Some(_)) => Ok(Self::Never),
            (None, None) => Ok(Self::Detected),
        }
    }
}

/// A preset's tools for screen content.
///
/// Loop filters would blur text again with each copy, and the flags of the finer inter tools would be paid by many
/// units that have no use for them.
pub fn adapt_tools(camera: Tools, rgb: bool) -> Tools {
    Tools {
        screen: true,
        palette: true,
        ibc: true,
        transform_skip: true,
        bdpcm: true,
        act: rgb,
        amvr: true,
        binary_split: true,
        ternary_split: camera.screen_effort as f32 >= knob!(s_ternary_from, 1.0),
        cclm: true,
        ctu_size: CTU,
        quantisation_group: CTU,
        min_size: 4,
        min_quad_size: knob!(s_quad, 16.0) as i32,
        merge_candidates: 6,
        references: camera.screen_references,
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

/// What drawn content adds to the QP that rate control asks for. It is coded once and then shown many times.
pub fn qp_offset(keyframe: bool, settings: &Settings) -> f32 {
    if settings.keyint == 1 {
        return 0.0;
    }
    (if settings.target.adapts() { knob!(s_qp, -4.0) } else { 0.0 })
        + if keyframe { knob!(s_qp_key, -2.0) } else { 0.0 }
}
