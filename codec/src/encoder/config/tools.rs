//! The presets: one row for each coding tool or search setting, one column for each preset.
//!
//! A tool is on from the preset at which its gain pays for its time. The option `tools` overrides single switches, and
//! brings along the tools that those need.

use super::options::Tune;
use crate::{EncoderOptions, Error, Result};

const ON: bool = true;
const OFF: bool = false;
const ULTRAFAST: usize = 1;
const DEFAULT_PRESET: usize = 4;
/// Up to this quality, all presets look alike.
const LIKE_CRF: f32 = 12.0;

macro_rules! presets {
    (
        switches { $($(#[$switch_doc:meta])* $switch:ident $name:literal = $states:expr;)* }
        settings { $($(#[$setting_doc:meta])* $setting:ident: $type:ty = $values:expr;)* }
    ) => {
        /// What the encoder may use, and how hard it looks.
        #[derive(Clone, Debug)]
        pub struct Tools {
            $($(#[$switch_doc])* pub $switch: bool,)*
            $($(#[$setting_doc])* pub $setting: $type,)*
        }

        impl Tools {
            /// The names that `tools=` takes.
            pub const SWITCHES: &[&str] = &[$($name),*];

            fn of_preset(preset: usize) -> Self {
                Self {
                    $($switch: $states[preset],)*
                    $($setting: $values[preset],)*
                }
            }

            fn switch(&mut self, name: &str) -> Option<&mut bool> {
                match name {
                    $($name => Some(&mut self.$switch),)*
                    _ => None,
                }
            }
        }
    };
}

// The columns are realtime, ultrafast, veryfast, fast, medium, slow and veryslow.
presets! {
    switches {
        binary_split "binary-split" =         [OFF, OFF, ON,  ON,  ON,  ON,  ON];
        ternary_split "ternary-split" =       [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        dual_tree "dual-tree" =               [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        cclm "cclm" =                         [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        mrl "mrl" =                           [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        mip "mip" =                           [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        /// DST-7 for small intra blocks, without a flag.
        implicit_mts "implicit-mts" =         [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        mts "mts" =                           [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        lfnst "lfnst" =                       [OFF, ON,  ON,  ON,  ON,  ON,  ON];
        sbt "sbt" =                           [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        rdoq "rdoq" =                         [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        dep_quant "dep-quant" =               [OFF, OFF, ON,  ON,  ON,  ON,  ON];
        sign_hiding "sign-hiding" =           [OFF, OFF, OFF, OFF, OFF, OFF, OFF];
        joint_chroma "joint-chroma" =         [OFF, ON,  ON,  ON,  ON,  ON,  ON];
        tmvp "tmvp" =                         [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        sbtmvp "sbtmvp" =                     [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        mmvd "mmvd" =                         [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        amvr "amvr" =                         [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        smvd "smvd" =                         [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        bcw "bcw" =                           [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        ciip "ciip" =                         [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        /// With prediction refinement by optical flow (PROF).
        affine "affine" =                     [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        gpm "gpm" =                           [OFF, OFF, ON,  ON,  ON,  ON,  ON];
        bdof "bdof" =                         [OFF, ON,  ON,  ON,  ON,  ON,  ON];
        dmvr "dmvr" =                         [OFF, ON,  ON,  ON,  ON,  ON,  ON];
        deblock "deblock" =                   [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        sao "sao" =                           [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        alf "alf" =                           [OFF, OFF, ON,  ON,  ON,  ON,  ON];
        cc_alf "cc-alf" =                     [OFF, OFF, ON,  ON,  ON,  ON,  ON];
        /// ALF without multiplications: two one bits in the outer coefficients, or one in all.
        shift_alf "shift-alf" =               [OFF, OFF, OFF, OFF, OFF, OFF, OFF];
        single_shift_alf "single-shift-alf" = [OFF, OFF, OFF, OFF, OFF, OFF, OFF];
        /// Motion-compensated filtering of the source.
        temporal_filter "temporal-filter" =   [OFF, ON,  ON,  ON,  ON,  ON,  ON];
        /// QP by how much a block is referenced.
        propagation "propagation" =           [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        /// A scene's keyframe is the last frame of its first mini-GOP, and the frames before it lead up to it.
        radl "radl" =                         [OFF, OFF, OFF, OFF, OFF, OFF, ON];
        /// Explicit weights for references, in fades.
        weighted_prediction "weighted-prediction" = [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        /// The screen candidates, in the regions that look drawn; everywhere if it is switched on.
        screen "screen" =                     [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        transform_skip "transform-skip" =     [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        bdpcm "bdpcm" =                       [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        palette "palette" =                   [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        ibc "ibc" =                           [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        /// On for RGB.
        act "act" =                           [OFF, OFF, OFF, OFF, OFF, OFF, OFF];
        /// These five are for the extended profile, and off outside it.
        asymmetric_split "asymmetric-split" = [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        string_match "string-match" =         [ON,  ON,  ON,  ON,  ON,  ON,  ON];
        wide_alf "wide-alf" =                 [OFF, OFF, OFF, OFF, ON,  ON,  ON];
        scans "scans" =                       [OFF, OFF, OFF, OFF, OFF, OFF, OFF];
        skip_1d "skip-1d" =                   [OFF, OFF, ON,  ON,  ON,  ON,  ON];
    }
    settings {
        /// With `tune=visual`, the share of `crf` above [`LIKE_CRF`] that is taken off, so that one value has a like
        /// VMAF at every preset (`bench/crf.py`).
        crf_discount: f32 =                   [0.1, 0.075, 0.02, 0., 0., 0., 0.];
        /// Whether every block of video without text tries transform skip.
        transform_skip_everywhere: bool =     [OFF, OFF, OFF, OFF, OFF, OFF, OFF];
        ctu_size: i32 =                       [64,  64,  64,  128, 128, 128, 128];
        /// The side of a square that shares one QP.
        quantisation_group: i32 =             [64,  64,  32,  32,  32,  32,  32];
        /// The shortest side of a coding unit, and of a quad split's parts.
        min_size: i32 =                       [8,   8,   8,   4,   4,   4,   4];
        min_quad_size: i32 =                  [8,   8,   8,   8,   8,   8,   8];
        /// Binary and ternary splits in a row, in intra slices and in the others.
        intra_depth: u8 =                     [1,   1,   1,   3,   3,   3,   3];
        inter_depth: u8 =                     [1,   1,   1,   1,   2,   2,   2];
        /// The largest block that splits in three in inter slices.
        inter_ternary_size: i32 =             [0,   0,   0,   0,   0,   64,  64];
        /// Levels of `search::effort` for planning splits and for the final modes, in inter and in intra slices.
        planning: u8 =                        [0,   0,   1,   0,   1,   2,   5];
        finishing: u8 =                       [0,   0,   0,   3,   4,   4,   6];
        intra_planning: u8 =                  [0,   0,   0,   1,   2,   2,   5];
        intra_finishing: u8 =                 [0,   1,   3,   4,   4,   4,   6];
        /// In place of `planning` in the inter frames that take most bits. From level 1 on, chroma has a say.
        key_planning: u8 =                    [0,   0,   1,   0,   2,   2,   5];
        /// The least of those levels for the intra modes of chroma, which are few and small.
        chroma_mode_effort: u8 =              [0,   0,   0,   1,   3,   3,   3];
        /// Log2 of the bits that a split of a 16x16 block must be expected to gain, to be tried.
        split_gain: f32 =                     [6.6, 5.2, 4.0, 3.4, 2.6, 1.0, -0.5];
        intra_split_gain: f32 =               [5.5, 4.5, 3.5, 3.0, 2.0, 0.3, -1.];
        /// That gain grows with this power of the area, as the time does. Without binary splits or a second pass, a
        /// large unit that stays whole loses most.
        split_gain_by_size: f32 =             [-0.6, 0.15, 0.15, 0.15, 0.15, 0.15, 0.15];
        /// The bits of a chroma unit from which its splits are tried.
        chroma_split_bits: f32 =              [60., 60., 30., 6.,  6.,  5.,  5.];
        /// Whether a block is split untried where the units left of it and above it are much smaller.
        follows_neighbours: bool =            [ON,  OFF, OFF, OFF, OFF, OFF, OFF];
        /// Whether `tune=visual` prefers splits where an edge would ring on flat ground. Slower presets find them anyway.
        guards_flat_ground: bool =            [ON,  ON,  OFF, OFF, OFF, OFF, OFF];
        /// Below this hierarchy level, luma that an estimate found empty is left without a residual.
        trusts_empty_luma_below: u8 =         [7,   3,   3,   3,   2,   0,   0];
        /// Whether modes and splits are judged by residuals that the trellis has quantised, and not by estimates.
        quantises_trials: bool =              [OFF, OFF, OFF, OFF, OFF, OFF, ON];
        /// The lowest hierarchy level whose inter slices are planned on drafts. With `quantises_trials`, all are.
        least_drafted_level: u8 =             [7,   7,   7,   7,   3,   0,   0];
        /// Whether a block is rebuilt to find its error, where the rounding of its samples matters.
        measures_rounding: bool =             [OFF, OFF, ON,  ON,  ON,  ON,  ON];
        /// Modes of a unit that the second pass codes in full, to compare their true costs.
        finalists: usize =                    [1,   1,   1,   2,   3,   3,   5];
        /// The bits by which their estimates may exceed the leader's, over the root of the bits of its residual.
        finalist_reach: f32 =                 [0.,  0.,  0.,  0.6, 0.6, 0.6, 9.];
        /// Whether inter units have the choice of MTS too.
        inter_mts: bool =                     [OFF, OFF, OFF, OFF, OFF, OFF, ON];
        /// CTUs from one update of the bit costs to the next.
        cost_period: u32 =                    [4,   1,   1,   1,   1,   1,   1];
        /// Whether a slice is written with both tables of initial contexts, and keeps the shorter.
        chooses_cabac_init: bool =            [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        /// Whether the whole-sample search first looks far out in eight directions.
        star_search: bool =                   [OFF, OFF, OFF, ON,  ON,  ON,  ON];
        /// Whether bi-prediction tries every pair of references.
        pairs_references: bool =              [OFF, OFF, OFF, OFF, OFF, OFF, ON];
        /// The largest square whose merge candidates are ranked with DMVR and BDOF, in each of the two passes.
        refined_planned_merge: i32 =          [0,   0,   0,   0,   0,   128, 128];
        refined_final_merge: i32 =            [0,   0,   0,   48,  64,  128, 128];
        merge_candidates: u8 =                [2,   2,   4,   6,   6,   6,   6];
        /// Pictures in each reference list: of a picture that is coded from earlier ones alone, and of the others.
        key_references: u8 =                  [1,   1,   1,   2,   2,   2,   2];
        references: u8 =                      [1,   1,   1,   1,   1,   2,   2];
        /// From 0, the fastest, to 4.
        lookahead_effort: u8 =                [0,   0,   1,   2,   3,   4,   4];
        screen_effort: u8 =                   [0,   0,   1,   2,   3,   4,   4];
        /// The references of screen content: the last picture, and earlier ones to copy text and windows from.
        screen_references: u8 =               [2,   2,   3,   4,   5,   7,   7];
        filter_effort: u8 =                   [0,   0,   1,   1,   2,   4,   4];
        /// The lowest hierarchy levels with SAO and with ALF. Those below mostly copy samples that are filtered already.
        least_sao_level: u8 =                 [2,   2,   2,   2,   2,   0,   0];
        least_alf_level: u8 =                 [2,   2,   1,   1,   0,   0,   0];
        /// The lowest whose ALF may clip its taps.
        least_clipping_level: u8 =            [7,   7,   7,   4,   2,   0,   0];
    }
}

/// A tool, and the state that it needs another to be in.
const NEEDS: [(&str, &str, bool); 8] = [
    ("sign-hiding", "dep-quant", OFF),
    ("implicit-mts", "mts", OFF),
    ("sbtmvp", "tmvp", ON),
    ("cc-alf", "alf", ON),
    ("shift-alf", "alf", ON),
    ("single-shift-alf", "alf", ON),
    ("wide-alf", "alf", ON),
    ("asymmetric-split", "binary-split", ON),
];

/// What goes with [`is_without_screen_syntax`], and what lossless coding has no use for.
const SCREEN_TOOLS: &[&str] = &["transform-skip", "bdpcm", "palette", "ibc", "act", "string-match"];
#[rustfmt::skip]
pub const LOSSY_TOOLS: &[&str] = &[
    "deblock", "sao", "alf", "cc-alf", "wide-alf", "temporal-filter", "weighted-prediction", "mrl", "mip", "mts", "lfnst",
    "sbt", "joint-chroma", "tmvp", "sbtmvp", "mmvd", "smvd", "bcw", "ciip", "affine", "gpm", "bdof", "dmvr",
    "asymmetric-split", "skip-1d", "radl",
];

/// Whether the parameter sets leave out all screen tools.
pub fn is_without_screen_syntax(options: &EncoderOptions) -> bool {
    ["screen", "ibc"].iter().all(|name| asked(options, name) == Some(false))
}

/// What the options say of a tool, if anything.
pub fn asked(options: &EncoderOptions, name: &str) -> Option<bool> {
    options.switches.iter().rfind(|switch| switch.0 == name).map(|switch| switch.1)
}

impl Tools {
    pub fn new(options: &EncoderOptions, is_rgb: bool) -> Result<Self> {
        let mut tools = Self::of_preset(options.preset.unwrap_or(DEFAULT_PRESET));
        // Averaging with earlier pictures alone gains nothing.
        tools.temporal_filter &= !options.is_low_latency();
        if options.is_low_latency() && options.preset == Some(ULTRAFAST) && !options.lossless {
            tools.make_up_for_b_frames();
        }
        if let Some(references) = options.references {
            [tools.key_references, tools.references, tools.screen_references] = [references as u8; 3];
        }
        tools.act = is_rgb;
        tools.trusts_empty_luma_below *= u8::from(!options.lossless);
        tools.transform_skip_everywhere = asked(options, "transform-skip") == Some(true);
        tools.bdpcm &= asked(options, "transform-skip") != Some(false);
        let without_screen = SCREEN_TOOLS.iter().filter(|_| is_without_screen_syntax(options));
        for name in without_screen.chain(LOSSY_TOOLS.iter().filter(|_| options.lossless)) {
            tools.switch(name).into_iter().for_each(|switch| *switch = OFF);
        }
        tools.switched(options)
    }

    /// Without B-frames and MCTF, every frame has a residual and hands its errors on, so these pay at a faster preset.
    fn make_up_for_b_frames(&mut self) {
        self.alf = ON;
        self.dep_quant = ON;
        self.merge_candidates = 5;
        self.least_sao_level = 0;
        self.least_alf_level = 1;
    }

    /// The quality that rate control aims at for a value of `crf`.
    pub fn quality(options: &EncoderOptions, crf: f32) -> f32 {
        let discount = Self::of_preset(options.preset.unwrap_or(DEFAULT_PRESET)).crf_discount;
        if options.tune == Tune::Visual { crf - discount * (crf - LIKE_CRF).max(0.0) } else { crf }
    }

    /// The most binary and ternary splits in a row.
    #[inline]
    pub fn multi_type_depth(&self, is_intra: bool) -> u8 {
        u8::from(self.binary_split || self.ternary_split) * if is_intra { self.intra_depth } else { self.inter_depth }
    }

    fn switched(self, options: &EncoderOptions) -> Result<Self> {
        let mut tools = self;
        for (name, on) in &options.switches {
            *tools.switch(name).ok_or_else(|| {
                Error::InvalidOption(format!("there is no tool '{name}'; the tools are {}", Self::SWITCHES.join(", ")))
            })? = *on;
        }
        tools.reconcile(options)?;
        super::extended::confine(tools, options)
    }

    /// Makes room for the tools that were asked for, unless other switches stand against them.
    fn reconcile(&mut self, options: &EncoderOptions) -> Result<()> {
        let asked = |name: &str| asked(options, name);
        for (tool, other, state) in NEEDS.into_iter().filter(|need| asked(need.0) == Some(true)) {
            if asked(other) == Some(!state) {
                let state = if state { "on" } else { "off" };
                return Err(Error::InvalidOption(format!("{tool}=on needs {other}={state}")));
            }
            self.switch(other).into_iter().for_each(|switch| *switch = state);
        }
        Ok(())
    }
}
