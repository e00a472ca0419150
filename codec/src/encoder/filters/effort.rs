//! Which loop filters a picture tries, and how hard.
//!
//! The preset gives the level. A lower one looks at fewer rows of samples, and tries fewer filter sets and rounds.

use super::wiener::{CoefficientCode, FilterKind};
use crate::encoder::plan::PictureJob;

/// The moments of clipped taps take 120 kB for a CTU of any size, so more small ones than this share theirs.
const MOST_SMALL_CTUS: usize = 256;

pub struct FilterEffort {
    pub sao: bool,
    /// Whether SAO also softens bands.
    pub dithers: bool,
    pub alf: bool,
    /// Whether luma filters may clip their taps.
    pub clips: bool,
    /// The most CTUs in a row that then choose their luma filters together.
    pub pooled_ctus: usize,
    pub cross_component: bool,
    /// One in so many samples is looked at.
    pub sao_sampling: i32,
    pub alf_sampling: i32,
    /// The fixed and the earlier luma filter sets that are tried on each CTU.
    pub fixed_sets: usize,
    pub earlier_sets: usize,
    /// Rounds of designing filters for the CTUs that chose them.
    pub passes: usize,
    /// The most chroma filters, and cross-component filters of a plane.
    pub alternatives: usize,
    pub luma: FilterKind,
    pub chroma: FilterKind,
}

impl FilterEffort {
    pub fn new(job: &PictureJob) -> Self {
        let tools = &job.tools;
        let sps = &job.sps;
        let level = usize::from(job.tools.filter_effort);
        let ones = match (tools.single_shift_alf, tools.shift_alf) {
            (true, _) => [1, 1],
            (false, true) => [u32::MAX, 2],
            (false, false) => [u32::MAX; 2],
        };
        let sao = job.hierarchy_level >= tools.least_sao_level;
        let alf = job.hierarchy_level >= tools.least_alf_level;
        let sao = sao && job.is_filtered;
        let alf = alf && job.is_filtered;
        Self {
            sao: sps.sao_enabled && sao,
            dithers: job.is_perceptual && sps.bit_depth == 8,
            alf: sps.alf_enabled && alf,
            // Clipping would add comparisons to the filters that are meant to be the cheapest in hardware.
            clips: job.hierarchy_level >= tools.least_clipping_level && ones == [u32::MAX; 2],
            pooled_ctus: if sps.ctu_size() < 128 && job.pps.layout.ctu_count() > MOST_SMALL_CTUS { 4 } else { 1 },
            cross_component: sps.ccalf_enabled && alf,
            // Every fourth row would always fall on the same row of a block, whose errors are not typical.
            sao_sampling: [2, 1, 1, 1, 1][level],
            alf_sampling: if job.hierarchy_level >= [7, 4, 4, 0, 0][level] { 1 } else { 2 },
            // Each fixed set has coefficients of every kind.
            fixed_sets: if tools.shift_alf || tools.single_shift_alf { 0 } else { [2, 3, 4, 6, 16][level] },
            earlier_sets: [2, 2, 3, 4, 6][level],
            passes: [1, 2, 2, 2, 3][level],
            alternatives: [1, 4, 4, 4, 4][level],
            luma: match sps.extended_tools().wide_alf {
                true => FilterKind {
                    order: FilterKind::WIDE_ORDER,
                    ones: [ones[0], ones[1].min(2)],
                    code: CoefficientCode::Wide,
                },
                false => FilterKind { order: FilterKind::LUMA_ORDER, ones, code: CoefficientCode::Plain },
            },
            chroma: FilterKind { order: FilterKind::CHROMA_ORDER, ones, code: CoefficientCode::Plain },
        }
    }
}
