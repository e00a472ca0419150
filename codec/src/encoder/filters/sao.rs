//! The choice of sample adaptive offsets for a CTU. Band offsets gain nothing beside those for edges, and are not tried.

use super::gather::FilterInput;
use crate::filter::sao::NEIGHBOURS;
use crate::filter::{Sao, SaoKind};
use crate::picture::Area;

/// The samples that one offset would change.
#[derive(Clone, Copy, Default)]
struct Category {
    count: i32,
    /// The sum of the source less the reconstruction.
    error: i32,
}

impl Category {
    fn gain(self, offset: i8) -> f32 {
        let offset = i32::from(offset);
        (offset * (2 * self.error - self.count * offset)) as f32
    }
}

/// What offsets would do for one plane of a CTU.
#[derive(Clone, Default)]
pub struct SaoStatistics {
    edges: [[Category; 4]; 4],
    /// The bits that a unit of gain is worth.
    weight: f32,
}

/// What new offsets cost over merged ones, beside their own bits: the merge flags and the kinds.
const NEW_BITS: f32 = 4.0;
/// The kind and the class.
const CLASS_BITS: f32 = 4.0;

/// How many times its squared error a visible contour counts.
const DITHER_WEIGHT: f32 = 3.0;
/// The mean error, in levels, of samples that lie about midway to the next level.
const MIDWAY: std::ops::Range<f32> = 0.15..0.6;

impl SaoStatistics {
    /// Looks at one row in `input.sampling`, in whole groups of 16 samples.
    pub fn new(input: &FilterInput<'_>) -> Self {
        let mut statistics = Self { weight: input.weight * input.sampling as f32, ..Self::default() };
        // Samples at the picture's edge have no neighbours to compare with.
        let picture = input.coded.area();
        let mut area = input.area.intersect(Area::new(1, 1, picture.width - 2, picture.height - 2));
        area.width &= !15;
        if area.samples() == 0 {
            return statistics;
        }
        let source = input.source.view(area);
        let coded = input.coded.view(area);
        for (categories, (dx, dy)) in statistics.edges.iter_mut().zip(NEIGHBOURS) {
            let views = [input.coded.view(area.offset(-dx, -dy)), coded, input.coded.view(area.offset(dx, dy))];
            *categories = input
                .cpu
                .count_edges(views, source, input.sampling as usize)
                .map(|(count, error)| Category { count, error });
        }
        statistics
    }

    /// Makes the offsets favour a dither of the contours in a smooth gradient.
    ///
    /// The two samples beside a contour are corners. Where the source says that both lie about midway between two levels,
    /// swapping them adds little error, and breaks up the line that the eye sees as the edge of a band.
    pub fn favour_dither(&mut self) {
        let is_midway =
            |category: Category, sign: i32| MIDWAY.contains(&((sign * category.error) as f32 / category.count as f32));
        let weight = DITHER_WEIGHT * self.weight;
        for [_, lower, upper, _] in &mut self.edges {
            if is_midway(*lower, 1) && is_midway(*upper, -1) {
                (lower.error, upper.error) = (lower.count, -upper.count);
                self.weight = weight;
            }
        }
    }

    /// In bits.
    fn gain(&self, sao: &Sao) -> f32 {
        let SaoKind::Edge(class) = sao.kind else { return 0.0 };
        let gains =
            self.edges[usize::from(class)].iter().zip(sao.offsets).map(|(category, offset)| category.gain(offset));
        gains.sum::<f32>() * self.weight
    }

    fn best_edges(&self, class: u8, max: i32) -> (Sao, f32) {
        let ranges = [(0, max), (0, max), (-max, 0), (-max, 0)];
        let best: [_; 4] =
            std::array::from_fn(|index| best_offset(self.edges[usize::from(class)][index], self.weight, ranges[index]));
        (Sao { kind: SaoKind::Edge(class), offsets: best.map(|best| best.0) }, best.iter().map(|best| best.1).sum())
    }
}

fn better<T>(a: (T, f32), b: (T, f32)) -> (T, f32) {
    if b.1 > a.1 { b } else { a }
}

/// The offset in a range with the greatest gain less its bits, and that profit.
fn best_offset(category: Category, weight: f32, (low, high): (i32, i32)) -> (i8, f32) {
    // No offset gains more than the mean would, and each costs another bit.
    let error = category.error as f32;
    let count = category.count as f32;
    if 2.0 * error.abs() <= count || error * error * weight <= count {
        return (0, -1.0);
    }
    let mean =
        ((2 * category.error + category.error.signum() * category.count) / (2 * category.count)).clamp(low, high) as i8;
    let rate = |offset: i8| (offset, category.gain(offset) * weight - f32::from(offset.abs() + 1));
    (1..=mean.abs()).map(|magnitude| rate(magnitude * mean.signum())).fold((0, -1.0), better)
}

/// The best offsets of planes that share their kind, with the profit over leaving them off.
fn best_of<const PLANES: usize>(planes: [&SaoStatistics; PLANES], max: i32) -> ([Sao; PLANES], f32) {
    let of_class = |class: u8| {
        let each = planes.map(|plane| plane.best_edges(class, max));
        (each.map(|plane| plane.0), each.iter().map(|plane| plane.1).sum::<f32>() - CLASS_BITS)
    };
    (0..4).map(of_class).fold(([Sao::default(); PLANES], 0.0), better)
}

/// Takes the offsets of the CTU to the left or above, or makes new ones.
pub fn choose(planes: &[SaoStatistics; 3], neighbours: [Option<[Sao; 3]>; 2], bit_depth: u8) -> [Sao; 3] {
    let max = (1 << (bit_depth - 5)) - 1;
    let ([luma], luma_profit) = best_of([&planes[0]], max);
    let ([cb, cr], chroma_profit) = best_of([&planes[1], &planes[2]], max);
    let own = ([luma, cb, cr], luma_profit + chroma_profit - NEW_BITS);
    let merged =
        |(sao, bits): ([Sao; 3], f32)| (sao, (0..3).map(|plane| planes[plane].gain(&sao[plane])).sum::<f32>() - bits);
    neighbours.into_iter().flatten().zip([0.0, 2.0]).map(merged).fold(own, better).0
}
