//! Which loop filters a picture tries, and how hard.

use super::wiener::Kind;
use crate::encoder::job::PictureJob;
use crate::encoder::knob::knob;

/// The clipping index of each luma tap.
pub type Clipping = [u8; 12];

/// From the indices of the nearest taps, of those two steps away, and of the outermost. Transposing changes nothing.
fn by_distance(indices: [u8; 3]) -> Clipping {
    crate::dsp::LUMA_TAPS.map(|(dx, dy)| indices[dx.unsigned_abs() + dy - 1])
}

pub struct Effort {
    /// What a luma filter may choose from. Each takes its own moments.
    pub clippings: Vec<Clipping>,
    pub sao: bool,
    pub alf: bool,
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
    pub luma: Kind,
    pub chroma: Kind,
}

fn or(knob: f32, value: usize) -> usize {
    if knob < 0.0 { value } else { knob as usize }
}

impl Effort {
    pub fn new(job: &PictureJob) -> Self {
        let (tools, sps, level) = (&job.tools, &job.sps, usize::from(job.tools.filter_effort));
        let ones = match (tools.single_shift_alf, tools.shift_alf) {
            (true, _) => [1, 1],
            (false, true) => [u32::MAX, 2],
            (false, false) => [u32::MAX; 2],
        };
        let restricted = tools.shift_alf || tools.single_shift_alf;
        // The highest layers mostly copy samples that are filtered already.
        let layers_above = usize::from(sps.max_sublayers - 1 - job.temporal_layer);
        let tries = |skipped: usize| job.temporal_layer == 0 || layers_above >= skipped;
        let clippings =
            [knob!(clip_a, 0.0), knob!(clip_b, -1.0), knob!(clip_c, -1.0)].into_iter().filter(|&k| k >= 0.0);
        let clippings: Vec<_> =
            clippings.map(|k| by_distance([100, 10, 1].map(|d| (k as u32 / d % 10) as u8))).collect();
        let restricted = restricted || clippings[0] != [0; 12];
        Self {
            clippings,
            sao: sps.sao_enabled && tries(or(knob!(sao_skip, -1.0), [0, 0, 0, 0, 0][level])),
            alf: sps.alf_enabled && tries(or(knob!(alf_skip, -1.0), [0, 0, 0, 0, 0][level])),
            cross_component: sps.ccalf_enabled && tries(or(knob!(cc_skip, -1.0), 0)),
            sao_sampling: or(knob!(sao_sampling, -1.0), [4, 4, 2, 2, 1][level]) as i32,
            alf_sampling: or(knob!(alf_sampling, -1.0), [4, 4, 2, 1, 1][level]) as i32,
            // The fixed filters have coefficients of every kind.
            fixed_sets: if restricted { 0 } else { or(knob!(fixed_sets, -1.0), [1, 2, 3, 4, 16][level]) },
            earlier_sets: or(knob!(earlier_sets, -1.0), [2, 2, 3, 4, 6][level]),
            passes: or(knob!(alf_passes, -1.0), [1, 1, 2, 2, 3][level]),
            alternatives: or(knob!(alternatives, -1.0), [1, 2, 2, 4, 4][level]),
            luma: Kind { order: Kind::LUMA_ORDER, ones, cross_component: false },
            chroma: Kind { order: Kind::CHROMA_ORDER, ones, cross_component: false },
        }
    }
}
