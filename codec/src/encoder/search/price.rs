//! The QP of a block, and what its errors are worth in bits.

use super::Scene;
use crate::encoder::job::HINT_SIZE;
use crate::encoder::math::exp2;
use crate::picture::Area;

/// Every cost in the search is in bits, so that blocks of different QPs compare.
#[derive(Clone, Copy, Debug, Default)]
pub struct Price {
    /// The QP that the rate control asks for.
    pub quality: f32,
    pub qp: i8,
    /// The squared error that one bit is worth.
    pub lambda: f32,
    /// The bits that a unit of squared error is worth, and a unit of SAD or SATD.
    pub per_square: f32,
    pub per_magnitude: f32,
    /// How much more a squared error counts in chroma.
    pub chroma_weight: f32,
}

impl Price {
    pub fn of(scene: &Scene, area: Area) -> Self {
        let job = &scene.job;
        let offset = job.qp_offsets.as_ref().map_or(0.0, |offsets| {
            let (x, y) = (area.x / HINT_SIZE, area.y / HINT_SIZE);
            let cells = Area::new(x, y, (area.width / HINT_SIZE).max(1), (area.height / HINT_SIZE).max(1));
            let cells = cells.intersect(offsets.area());
            offsets.view(cells).rows().flatten().sum::<f32>() / cells.samples().max(1) as f32
        });
        let depth_offset = job.sps.qp_bd_offset() as f32;
        let quality = (job.qp + offset).clamp(-depth_offset, 63.0);
        let qp = if job.pps.cu_qp_delta_enabled { quality.round() as i8 } else { scene.rules.slice_qp };
        let lambda = job.lambda_factor * exp2((quality + depth_offset - 12.0) / 3.0);
        let chroma_qp = job.sps.chroma_qp(0, qp.into()) + scene.chroma_qp_offset;
        let chroma_weight = exp2((i32::from(qp) - chroma_qp) as f32 / 3.0);
        Self { quality, qp, lambda, per_square: lambda.recip(), per_magnitude: lambda.sqrt().recip(), chroma_weight }
    }
}
