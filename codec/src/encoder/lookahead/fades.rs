//! Finds fades: the gain and offset that make a reference as bright as the picture, for weighted prediction.
//!
//! The first guess matches the means and the contrasts of the two pictures. It is corrected on the blocks that motion
//! pairs up, since what enters or leaves the picture says nothing of a fade. It counts if it predicts better.

use super::costs::{Comparison, compare};
use super::pyramid::{BLOCK, Pyramid, block_areas};
use crate::encoder::plan::Fade;
use crate::picture::{Area, Frame, Sample, View};

/// Below this standard deviation a picture is flat, and says nothing of a gain.
const LEAST_DEVIATION: f32 = 0.1;

/// The greatest gain that the syntax carries.
const MOST_GAIN: f32 = 4.9;

/// A fade must leave at most this share of the cost.
const WORTHWHILE: f32 = 0.92;

/// The change of brightness or contrast, at 8 bits, from which a fade is looked for.
const LEAST_CHANGE: f32 = 0.4;

/// The mean and the standard deviation of some samples, on the scale of 8 bits.
#[derive(Clone, Copy, Default)]
struct Spread {
    mean: f32,
    deviation: f32,
}

impl Spread {
    fn of<'a>(blocks: impl Iterator<Item = View<'a, Sample>>, bit_depth: u8) -> Self {
        let mut count = 0;
        let mut sum = 0u64;
        let mut squares = 0u64;
        for part in blocks.flat_map(|block| block.rows()).flat_map(|row| row.chunks(2048)) {
            count += part.len();
            sum += u64::from(part.iter().map(|&sample| u32::from(sample)).sum::<u32>());
            squares += u64::from(part.iter().map(|&sample| u32::from(sample).pow(2)).sum::<u32>());
        }
        let count = count.max(1) as f64;
        let scale = f64::from(1u8 << (bit_depth - 8));
        let mean = sum as f64 / count;
        let deviation = (squares as f64 / count - mean * mean).max(0.0).sqrt();
        Self { mean: (mean / scale) as f32, deviation: (deviation / scale) as f32 }
    }
}

/// How bright a picture is.
#[derive(Clone, Copy)]
pub struct Exposure {
    luma: Spread,
    chroma_means: [f32; 2],
}

impl Exposure {
    pub fn new(pyramid: &Pyramid, chroma_means: [f32; 2]) -> Self {
        let top = pyramid.top();
        Self { luma: Spread::of([top.view(top.area())].into_iter(), 10), chroma_means }
    }

    pub fn chroma_means(frame: &Frame) -> [f32; 2] {
        [1, 2].map(|plane| {
            let grid = &frame.planes[plane];
            let is_present = plane < frame.format.chroma.planes();
            let rows = (0..grid.area().height).step_by(8).filter(|_| is_present);
            Spread::of(rows.map(|y| grid.view(Area { y, height: 1, ..grid.area() })), frame.format.bit_depth).mean
        })
    }
}

impl Fade {
    /// By the statistics of the whole pictures.
    pub fn between(reference: Exposure, picture: Exposure) -> Self {
        let chroma = |plane: usize| [reference.chroma_means[plane], picture.chroma_means[plane]];
        Self { gain: 1.0, means: [[0.0; 2], chroma(0), chroma(1)] }.with_luma(reference.luma, picture.luma)
    }

    fn with_luma(mut self, from: Spread, to: Spread) -> Self {
        self.gain = if from.deviation > LEAST_DEVIATION { (to.deviation / from.deviation).min(MOST_GAIN) } else { 1.0 };
        self.means[0] = [from.mean, to.mean];
        self
    }

    pub fn apply(&self, pyramid: &Pyramid, finest: usize) -> Pyramid {
        let (weight, offset) = self.quantised(0, 32.0);
        pyramid.mapped(finest, |sample| {
            (((i32::from(sample) * i32::from(weight) + 16) >> 5) + 4 * offset).clamp(0, 1023) as Sample
        })
    }
}

/// A picture's reference.
#[derive(Clone, Copy)]
pub struct FadeReference<'a> {
    pub pyramid: &'a Pyramid,
    pub exposure: Exposure,
    pub distance: u32,
}

/// The fade from `reference`, if the smallest pictures show one.
pub fn detect(pyramid: &Pyramid, exposure: Exposure, reference: FadeReference<'_>) -> Option<Fade> {
    let (from, to) = (reference.exposure.luma, exposure.luma);
    if (to.mean - from.mean).abs().max((to.deviation - from.deviation).abs()) < LEAST_CHANGE {
        return None;
    }
    let top = pyramid.levels.len() - 1;
    let with = |other: &Pyramid| compare(pyramid, top, &[(other, reference.distance)]);
    let guess = Fade::between(reference.exposure, exposure);
    let first = with(&guess.apply(reference.pyramid, top));
    let corrected = paired(pyramid, reference.pyramid, &first).map_or(guess, |[from, to]| guess.with_luma(from, to));
    let second = with(&corrected.apply(reference.pyramid, top));
    let (fade, cost) = if second.cost() < first.cost() { (corrected, second.cost()) } else { (guess, first.cost()) };
    (cost < WORTHWHILE * with(reference.pyramid).cost()).then_some(fade)
}

/// The spread of the reference's blocks and of the picture's, over those that predict well.
fn paired(pyramid: &Pyramid, reference: &Pyramid, comparison: &Comparison) -> Option<[Spread; 2]> {
    let blocks = block_areas(pyramid.top()).zip(&comparison.costs);
    let good: Vec<_> = blocks.filter(|(_, cost)| cost.best < cost.intra / 2).map(|(area, _)| area).collect();
    let moved = |area: &Area| {
        let vector = comparison.fields[0].get(area.x / BLOCK, area.y / BLOCK);
        reference.top().view(area.offset((vector.x + 8) >> 4, (vector.y + 8) >> 4))
    };
    let own = good.iter().map(|&area| pyramid.top().view(area));
    (8 * good.len() > comparison.costs.len()).then(|| [Spread::of(good.iter().map(moved), 10), Spread::of(own, 10)])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoder::headers::picture::weight_table;
    use crate::syntax::{Coder, PredWeightTable, Sps, WeightCounts};

    #[test]
    fn the_weights_of_any_fades_can_be_written() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let chroma_format = rng.choice([crate::ChromaFormat::Yuv400, crate::ChromaFormat::Yuv444]).unwrap();
            let sps = Sps { bit_depth: rng.u8(8..=10), chroma_format, ..Sps::default() };
            let count = rng.u8(1..=7);
            let counts = [count, count * u8::from(rng.bool())];
            let steepest = MOST_GAIN * rng.f32().sqrt();
            let mut fade = |_| {
                let means = [(); 3].map(|()| [(); 2].map(|()| 255.75 * rng.f32().powi(rng.i32(0..4))));
                Some(Fade { gain: steepest * rng.f32().sqrt(), means })
            };
            let table = weight_table(counts.map(|count| (0..count).map(&mut fade).collect()), &sps);
            assert!((1..=PredWeightTable::MOST_FLAGS).contains(&table.flag_sum()));
            assert_eq!(table.excessive_chroma_offset(&sps), None);
            let mut coder = Coder::writer("weights");
            table.code(&mut coder, &sps, WeightCounts::Known(counts));
            coder.check().unwrap();
        }
    }
}
