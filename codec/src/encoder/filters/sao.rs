//! The choice of sample adaptive offsets for a CTU.

use super::gather::Lesson;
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
pub struct Census {
    edges: [[Category; 4]; 4],
    bands: [Category; 32],
    /// The bits that a unit of gain is worth, for edges and for bands.
    weights: [f32; 2],
}

/// What new offsets cost over merged ones, beside their own bits: the merge flags and the kinds.
const NEW_BITS: f32 = 4.0;

/// Bands are counted a sample at a time, so only at one column in so many.
const BAND_SAMPLING: usize = 4;

impl Census {
    /// Looks at one row in `lesson.sampling`, in whole groups of 16 samples.
    pub fn new(lesson: &Lesson<'_>, bit_depth: u8) -> Self {
        let weight = lesson.weight * lesson.sampling as f32;
        let mut census = Self { weights: [weight, weight * BAND_SAMPLING as f32], ..Self::default() };
        // Samples at the picture's edge have no neighbours to compare with.
        let picture = lesson.coded.area();
        let mut area = lesson.area.intersect(Area::new(1, 1, picture.width - 2, picture.height - 2));
        area.width &= !15;
        if area.samples() == 0 {
            return census;
        }
        let (source, coded) = (lesson.source.view(area), lesson.coded.view(area));
        for (categories, (dx, dy)) in census.edges.iter_mut().zip(NEIGHBOURS) {
            let views = [lesson.coded.view(area.offset(-dx, -dy)), coded, lesson.coded.view(area.offset(dx, dy))];
            *categories = lesson
                .cpu
                .count_edges(views, source, lesson.sampling as usize)
                .map(|(count, error)| Category { count, error });
        }
        for (index, y) in (0..coded.height()).step_by(lesson.sampling as usize).enumerate() {
            let (source, coded) =
                (source.row(y).as_chunks::<BAND_SAMPLING>().0, coded.row(y).as_chunks::<BAND_SAMPLING>().0);
            for (source, coded) in source.iter().zip(coded) {
                let (source, coded) = (source[index % BAND_SAMPLING], coded[index % BAND_SAMPLING]);
                let band = &mut census.bands[usize::from(coded >> (bit_depth - 5)) % 32];
                *band = Category { count: band.count + 1, error: band.error + i32::from(source) - i32::from(coded) };
            }
        }
        census
    }

    /// In bits.
    fn gain(&self, sao: &Sao) -> f32 {
        let gain = |index: usize| match sao.kind {
            SaoKind::Off => 0.0,
            SaoKind::Edge(class) => self.edges[usize::from(class)][index].gain(sao.offsets[index]) * self.weights[0],
            SaoKind::Band(first) => {
                self.bands[(usize::from(first) + index) % 32].gain(sao.offsets[index]) * self.weights[1]
            }
        };
        (0..4).map(gain).sum()
    }

    fn best_edges(&self, class: u8, max: i32) -> (Sao, f32) {
        let ranges = [(0, max), (0, max), (-max, 0), (-max, 0)];
        let best: [_; 4] = std::array::from_fn(|index| {
            best_offset(self.edges[usize::from(class)][index], self.weights[0], ranges[index], 0.0)
        });
        (Sao { kind: SaoKind::Edge(class), offsets: best.map(|best| best.0) }, best.iter().map(|best| best.1).sum())
    }

    fn best_bands(&self, max: i32) -> (Sao, f32) {
        let best = self.bands.map(|band| best_offset(band, self.weights[1], (-max, max), 1.0));
        let from = |first: u8| {
            let four: [_; 4] = std::array::from_fn(|index| best[(usize::from(first) + index) % 32]);
            (
                Sao { kind: SaoKind::Band(first), offsets: four.map(|best| best.0) },
                four.iter().map(|best| best.1).sum::<f32>() - 5.0,
            )
        };
        (1..32).map(from).fold(from(0), better)
    }
}

fn better<T>(a: (T, f32), b: (T, f32)) -> (T, f32) {
    if b.1 > a.1 { b } else { a }
}

/// The offset in a range with the greatest gain less its bits, and that profit.
fn best_offset(category: Category, weight: f32, (low, high): (i32, i32), sign_bits: f32) -> (i8, f32) {
    // No offset gains more than the mean would, and each costs another bit.
    let (error, count) = (category.error as f32, category.count as f32);
    if 2.0 * error.abs() <= count || error * error * weight <= count * (1.0 + sign_bits) {
        return (0, -1.0);
    }
    let mean =
        ((2 * category.error + category.error.signum() * category.count) / (2 * category.count)).clamp(low, high) as i8;
    let rate = |offset: i8| (offset, category.gain(offset) * weight - f32::from(offset.abs() + 1) - sign_bits);
    (1..=mean.abs()).map(|magnitude| rate(magnitude * mean.signum())).fold((0, -1.0), better)
}

/// The best offsets of planes that share their kind, with the profit over leaving them off.
fn best_of<const PLANES: usize>(planes: [&Census; PLANES], max: i32) -> ([Sao; PLANES], f32) {
    let together = |each: [(Sao, f32); PLANES], bits: f32| {
        (each.map(|plane| plane.0), each.iter().map(|plane| plane.1).sum::<f32>() - bits)
    };
    let edges = (0..4).map(|class| together(planes.map(|plane| plane.best_edges(class, max)), 4.0));
    edges
        .chain([together(planes.map(|plane| plane.best_bands(max)), 2.0)])
        .fold(([Sao::default(); PLANES], 0.0), better)
}

/// Takes the offsets of the CTU to the left or above, or makes new ones.
pub fn choose(planes: &[Census; 3], neighbours: [Option<[Sao; 3]>; 2], bit_depth: u8) -> [Sao; 3] {
    let max = (1 << (bit_depth - 5)) - 1;
    let (([luma], luma_profit), ([cb, cr], chroma_profit)) =
        (best_of([&planes[0]], max), best_of([&planes[1], &planes[2]], max));
    let own = ([luma, cb, cr], luma_profit + chroma_profit - NEW_BITS);
    let merged =
        |(sao, bits): ([Sao; 3], f32)| (sao, (0..3).map(|plane| planes[plane].gain(&sao[plane])).sum::<f32>() - bits);
    neighbours.into_iter().flatten().zip([0.0, 2.0]).map(merged).fold(own, better).0
}
