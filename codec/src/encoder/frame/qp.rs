//! A frame's QPs and lambda, from the quality that rate control chose and the lookahead's offsets.

use crate::ChromaFormat;
use crate::encoder::config::settings::{HIGHEST_QP, Settings};
use crate::encoder::lookahead::{Allocation, PlannedFrame};
use crate::encoder::math::exp2;
use crate::picture::Grid;

/// Lambda over the squared step.
const LAMBDA: f32 = 0.57;
/// The same with mbtree, by hierarchy level, found by BD-rate.
const MBTREE_LAMBDAS: [f32; 7] = [0.51, 0.51, 0.53, 0.53, LAMBDA, LAMBDA, LAMBDA];
/// The same for inter frames without mbtree: at the top of the hierarchy, and log2 of how much higher it is at the bottom.
const CASCADE_LAMBDA: f32 = 0.53;
const LAMBDA_SPREAD: f32 = 0.4;

/// The same with low latency, where the next frame inherits the errors of every one.
const LIVE_LAMBDA: f32 = 0.47;

/// In steps of QP. Grain takes so many bits that a bitrate must have much to spare before it returns.
const GRAIN_HYSTERESIS: f32 = 1.0;
const GRAIN_RETURN: f32 = 6.0;

/// Of an error in the full-size chroma of text, against one in luma.
const DRAWN_CHROMA_WEIGHT: f32 = 0.5;

/// See [`PictureJob`](crate::encoder::plan::PictureJob) for the fields.
pub struct FrameQp {
    pub qp: f32,
    pub offsets: Option<Grid<[f32; 2]>>,
    pub lambda_factor: f32,
    pub chroma_weight: f32,
    /// `None` if it has no grain.
    pub keeps_grain: Option<bool>,
}

impl FrameQp {
    /// `kept_grain` is that of the frame before.
    pub fn new(
        settings: &Settings,
        planned: &PlannedFrame,
        allocation: &Allocation,
        quality: f32,
        kept_grain: Option<bool>,
    ) -> Self {
        // Grain must not come and go, so it takes a clear change of quality to undo the last decision.
        let bias = match kept_grain {
            Some(true) => -GRAIN_HYSTERESIS,
            Some(false) if planned.source.target.limits_bits() => GRAIN_RETURN,
            Some(false) => GRAIN_HYSTERESIS,
            None => 0.0,
        };
        let keeps_grain = allocation.keeps_grain(quality + bias);
        let (offset, offsets) = allocation.offsets(quality, keeps_grain == Some(true));
        let qp_range = &planned.source.controls.qp_range;
        let wanted = quality + offset;
        let has_full_chroma = settings.coded.chroma == ChromaFormat::Yuv444 && !settings.metadata.colour.is_rgb();
        // Past the highest QP, bits can still be saved by valuing them more.
        let beyond = if planned.source.controls.holds_quality { 0.0 } else { (wanted - HIGHEST_QP).max(0.0) };
        Self {
            qp: wanted.clamp(qp_range.start().max(0.0), *qp_range.end()),
            offsets,
            lambda_factor: lambda_factor(planned, settings) * exp2(beyond / 3.0),
            chroma_weight: if planned.content.is_drawn() && has_full_chroma { DRAWN_CHROMA_WEIGHT } else { 1.0 },
            keeps_grain,
        }
    }
}

/// Lambda is higher where fewer pictures inherit the errors, unless mbtree has put that into the QP. What is new on a
/// screen stays, as a keyframe does.
fn lambda_factor(planned: &PlannedFrame, settings: &Settings) -> f32 {
    let slot = &planned.slot;
    if slot.is_keyframe() || planned.content.is_drawn() {
        LAMBDA
    } else if settings.uses_mbtree() {
        MBTREE_LAMBDAS[usize::from(slot.hierarchy_level)]
    } else if settings.low_latency {
        LIVE_LAMBDA
    } else {
        CASCADE_LAMBDA * exp2(LAMBDA_SPREAD * (5.0 - f32::from(slot.hierarchy_level)) / 5.0)
    }
}
