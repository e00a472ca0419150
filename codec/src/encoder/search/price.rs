//! The QP and lambda of a block, and what its errors are worth in bits.
//!
//! The picture's QP gets the pooled offset of the block's cells. Lambda follows the unrounded QP, and in the end that of
//! each unit, so offsets act even where the coded QP stays the same.

use super::{FrameData, ResidualCost};
use crate::encoder::config::settings::HIGHEST_QP;
use crate::encoder::math::exp2;
use crate::encoder::plan::{HINT_SIZE, PictureJob};
use crate::partition::QpState;
use crate::picture::Area;

/// About what a unit of SATD adds to the bits of a lossless residual of camera video.
const LOSSLESS_BITS_PER_SATD: f32 = 0.7;
/// A QP that is nearer than this to the wanted one is not worth the bits of a change.
const KEPT_QP_ERROR: f32 = 1.4;
/// The errors of a block add up by the weights of its cells, so the fine ones count for more than a mean of QPs gives
/// them. The QP falls by this share of the offsets' variance, and by at most so many steps.
const VARIANCE_SHARE: f32 = 0.13;
const MOST_FALL: f32 = 4.0;
/// How far a unit's lambda goes from its group's to that of its own cells. All the way would not suit the group's QP.
const OWN_LAMBDA_SHARE: f32 = 0.7;

/// The QP that is wanted for a block.
#[inline]
fn quality(job: &PictureJob, area: Area, correction: f32) -> f32 {
    let offset = job.qp_offsets.as_ref().map_or(0.0, |offsets| {
        let (x, y) = (area.x / HINT_SIZE, area.y / HINT_SIZE);
        let cells = Area::new(x, y, (area.width / HINT_SIZE).max(1), (area.height / HINT_SIZE).max(1));
        let mut sums = [0.0; 3];
        for &[offset, weight] in offsets.view(cells.intersect(offsets.area())).rows().flatten() {
            sums = [sums[0] + weight, sums[1] + weight * offset, sums[2] + weight * offset * offset];
        }
        let mean = sums[1] / sums[0];
        // Beside text, the fine cells are mostly exact copies, which have no error.
        let variance = if job.screen.is_some() { 0.0 } else { sums[2] / sums[0] - mean * mean };
        mean - (VARIANCE_SHARE * variance).clamp(0.0, MOST_FALL)
    });
    (job.qp + offset + correction).clamp(job.qp_range.start().max(-job.sps.qp_bd_offset() as f32), *job.qp_range.end())
}

/// Every cost in the search is in bits, so that blocks of different QPs compare.
#[derive(Clone, Copy, Debug, Default)]
pub struct Price {
    /// The QP that the rate control asks for.
    pub quality: f32,
    /// The part of it that keeps the picture within its budget.
    correction: f32,
    pub qp: i8,
    /// The squared error that one bit is worth.
    pub lambda: f32,
    /// The bits that a unit of squared error is worth, and a unit of SAD or SATD.
    pub per_square: f32,
    pub per_satd: f32,
    /// How much more a squared error counts in chroma.
    pub chroma_weight: f32,
}

impl Price {
    /// The price of the least error in lossless coding.
    pub const FORBIDDEN: f32 = 1e6;

    pub fn of(frame_data: &FrameData, area: Area) -> Self {
        let job = &frame_data.job;
        if job.lossless {
            return Self::lossless(frame_data.rules.slice_qp);
        }
        let correction = frame_data.correction(area);
        let quality = quality(job, area, correction);
        // Past the highest QP, bits can still be saved by valuing them more.
        let beyond = (job.qp + correction - HIGHEST_QP).max(0.0);
        let qp = if job.pps.cu_qp_delta_enabled { quality.round() as i8 } else { frame_data.rules.slice_qp };
        let lambda = job.lambda_factor * exp2((quality + beyond + job.sps.qp_bd_offset() as f32 - 12.0) / 3.0);
        let chroma_qp = job.sps.chroma_qp(0, qp.into()) + frame_data.chroma_qp_offset;
        let chroma_weight = job.chroma_weight * exp2((i32::from(qp) - chroma_qp) as f32 / 3.0);
        Self {
            quality,
            correction,
            qp,
            lambda,
            per_square: lambda.recip(),
            per_satd: lambda.sqrt().recip(),
            chroma_weight,
        }
    }

    fn lossless(qp: i8) -> Self {
        let per_square = Self::FORBIDDEN;
        let per_satd = LOSSLESS_BITS_PER_SATD;
        Self { quality: qp.into(), correction: 0.0, qp, lambda: 0.0, per_square, per_satd, chroma_weight: 1.0 }
    }

    /// With the lambda for a unit of the group. Costs at such prices cannot be compared with those of other units.
    #[inline]
    pub fn for_unit(self, job: &PictureJob, area: Area) -> Self {
        if job.qp_offsets.is_none() || job.lossless {
            return self;
        }
        let lambda = self.lambda * exp2(OWN_LAMBDA_SHARE * (quality(job, area, self.correction) - self.quality) / 3.0);
        Self { lambda, per_square: lambda.recip(), per_satd: lambda.sqrt().recip(), ..self }
    }

    /// A quantisation group has one QP, and keeps the predicted one where a change is not worth its bits.
    #[inline]
    pub fn codable(self, state: &QpState) -> Self {
        let keeps = !state.pending[0] || (self.quality - f32::from(state.qp)).abs() < KEPT_QP_ERROR;
        Self { qp: if keeps { state.qp } else { self.qp }, ..self }
    }

    /// The bits that a unit of squared error is worth in each plane.
    #[inline]
    pub fn per_plane(&self) -> [f32; 3] {
        [1.0, self.chroma_weight, self.chroma_weight].map(|weight| weight * self.per_square)
    }

    /// The bits of a residual, and its error in bits.
    #[inline]
    pub fn cost(&self, outcome: ResidualCost) -> f32 {
        outcome.bits + outcome.error * self.per_square
    }
}
