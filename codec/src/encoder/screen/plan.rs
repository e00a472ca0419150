//! The first pass: an estimate of what each block of a CTU costs, as one unit and under its best splits.
//!
//! The estimates ignore the units around a block, so each is made once, however many trees hold the block.

use arrayvec::ArrayVec;

use super::block::{ByBlock, CellBlock, CellSet, Totals};
use super::matches::Matches;
use super::{Origin, REGION, ScreenSearch};
use crate::block::Direction::{self, Horizontal, Vertical};
use crate::encoder::math::log2;
use crate::encoder::plan::HINT_SIZE;
use crate::encoder::repeats::{are_equal, compared_planes};
use crate::partition::Node;
use crate::picture::Area;

/// The cells that a movement found by hash must explain.
const LEAST_FOLLOWED: u32 = 24;
/// A merged copy; and one with a vector, which has a predictor and so costs a share of its rough bits.
const MERGE_BITS: f32 = 5.0;
const EXPLICIT_BITS: f32 = 5.0;
const VECTOR_SHARE: f32 = 0.9;
/// The flags of a split.
const BINARY_BITS: f32 = 2.5;
const TERNARY_BITS: f32 = 3.5;
/// A palette of one colour; and of any other the header, more for a 4x4 unit, each colour and each cell.
const FLAT_BITS: f32 = 7.0;
const HEADER_BITS: f32 = 12.0;
const SMALLEST_UNIT_BITS: f32 = 4.0;
const COLOUR_BITS: f32 = 2.0;
const CELL_BITS: f32 = 2.0;
/// A sample that is unlike both of its neighbours, with a share of its index's bits; and one that is unlike one.
const NOVEL_BITS: f32 = 3.0;
const INDEX_SHARE: f32 = 0.8;
const PARTIAL_BITS: f32 = 1.5;

/// Inexact copies are looked up for blocks of up to so many cells, if what they have so far costs more bits than this.
const LOOKALIKE_CELLS: usize = 8;
const LEAST_LOOKALIKE_BITS: f32 = 20.0;
/// On the estimate of a unit with a side of 64. Its transform has no high frequencies, so it repairs no text.
const LONG_SIDE_PENALTY: f32 = 1.6;

/// The most movements that are followed across a whole CTU.
const MOVEMENTS: usize = 8;

/// The cost of a cell that a movement takes out of the picture.
const UNREACHABLE: f32 = 2000.0;

#[derive(Clone, Copy, Default)]
pub struct BlockEstimate {
    is_made: bool,
    /// A movement that holds an exact copy, of a quality that there is no need to improve on.
    pub settled: Option<Origin>,
    /// The best copy, exact or not.
    pub origin: Option<Origin>,
    /// As one unit that is not a copy; and as the best single unit.
    pub fresh: f32,
    pub whole: f32,
    /// The least cost; and without a horizontal, and without a vertical binary split.
    best: [f32; 3],
    shades: u64,
}

#[derive(Default)]
pub struct RegionPlan {
    estimates: ByBlock<BlockEstimate>,
    /// Scrolls, moved windows and standing still: what many units share, so that each can merge it.
    pub movements: ArrayVec<(Origin, CellSet), MOVEMENTS>,
    errors: Totals<MOVEMENTS>,
    /// The movement of the whole CTU, if it has one. Nothing else is then worked out.
    pub uniform: Option<Origin>,
    /// The cells that no movement explains.
    pub new: CellSet,
}

/// The bits of one part of a vector difference.
#[inline(always)]
pub fn difference_bits(difference: i32) -> u32 {
    2 * (32 - difference.unsigned_abs().leading_zeros()) + 1
}

impl Origin {
    /// About the bits of its vector and its reference, where the predictor is zero.
    #[inline(always)]
    pub(super) fn rough_bits(self) -> u32 {
        let shift = if (self.x | self.y) & 3 == 0 { 2 } else { 0 };
        let reference = if self.is_current() { 0 } else { 3 + u32::from(self.reference) };
        difference_bits(i32::from(self.x) >> shift) + difference_bits(i32::from(self.y) >> shift) + reference
    }
}

impl ScreenSearch<'_> {
    /// Standing still, and the vectors that the region could merge.
    fn movements_around(&self, root: &Node) -> ArrayVec<Origin, 8> {
        let mut origins = ArrayVec::new();
        if !self.frame_data.rules.is_intra() {
            let merged = self.neighbourhood(self.ctu, root.neighbours).merge_list();
            let merged = merged.iter().filter_map(|motion| Origin::of_motion(&self.frame_data.slice, motion));
            let after = self.frame_data.job.hints.get(1).map(|_| self.frame_data.slice.lists[0].len() as u8);
            let still = [0].into_iter().chain(after).map(|reference| Origin { reference, ..Origin::STILL });
            for origin in still.chain(merged) {
                origins.extend((!origins.contains(&origin)).then_some(origin));
            }
        }
        origins
    }

    /// The scrolls that the lookahead found in the region. They need not be exact.
    fn scrolls(&self) -> ArrayVec<Origin, 8> {
        let mut origins = ArrayVec::new();
        let first = self.frame_data.slice.lists[0].len();
        for (side, hints) in self.frame_data.job.hints.iter().enumerate() {
            for mv in &hints.scrolls {
                let moves = |(_, area): (_, Area)| hints.vectors.get(area.x / HINT_SIZE, area.y / HINT_SIZE) == *mv;
                let origin = Origin { x: (mv.x >> 4) as i16, y: (mv.y >> 4) as i16, reference: (side * first) as u8 };
                origins
                    .extend((!origins.is_full() && self.frame_data.job.cells(self.ctu).any(moves)).then_some(origin));
            }
        }
        origins
    }

    /// Finds the region's movements, and what they leave unexplained.
    pub fn survey(&mut self, root: &Node) {
        let neighbours = &self.movements_around(root);
        let ctu = self.ctu;
        let cells = self.ctu.offset(-self.ctu.x, -self.ctu.y).in_cells();
        let uniform = neighbours.iter().copied().find(|&origin| self.is_uniform(origin));
        self.plan.uniform = uniform;
        if uniform.is_some() {
            return;
        }
        self.plan.estimates.clear();
        self.plan.movements.clear();
        self.plan.new = CellSet::from_fn(cells, |_, _| true);
        self.colours.survey(self.source(), ctu, &self.prices);
        self.scrolls().into_iter().for_each(|origin| self.follow(origin, 0));
        neighbours.iter().for_each(|&origin| self.follow(origin, u32::from(origin != Origin::STILL)));
        let block_copy = self.frame_data.rules.block_copy_candidates > 0;
        self.matches.begin(self.job, (ctu, self.reach), &self.plan.new, block_copy, self.effort.matches);
        self.frame_data.job.refresh.into_iter().for_each(|refresh| self.matches.confine(refresh));
        for (x, y) in (0..cells.height / 4).flat_map(|y| (0..cells.width / 4).map(move |x| (x, y))) {
            let block = CellBlock { x: 4 * x as u8, y: 4 * y as u8, width: 4, height: 4 };
            if self.plan.movements.iter().all(|(_, exact)| !exact.covers(block)) {
                let origins = self.matches.of(self.job, block).iter().filter(|origin| !origin.is_current());
                if let Some(&origin) = origins.min_by_key(|origin| origin.rough_bits()) {
                    self.follow(origin, LEAST_FOLLOWED);
                }
            }
        }
        let covers_all = self.plan.movements.iter().filter(|(_, exact)| exact.count() == cells.samples() as u32);
        self.plan.uniform = covers_all.map(|movement| movement.0).find(|&origin| self.is_uniform(origin));
    }

    /// Whether the whole CTU is an exact copy that needs no second look.
    fn is_uniform(&self, origin: Origin) -> bool {
        let area = self.ctu;
        let source = self.original();
        let index = self.job.index(origin.reference);
        let other = &index.source;
        let chroma = source.format.chroma;
        let is_unchanged = origin == Origin::STILL && self.job.own.shares_band(index, (area.y / REGION) as usize);
        let same = |plane: usize| {
            let here = area.in_plane(chroma, plane);
            let there = origin.of(area).in_plane(chroma, plane);
            are_equal(source.planes[plane].view(here), other.planes[plane].view(there))
        };
        let first = if is_unchanged { compared_planes(source) } else { 0 };
        self.job.is_settled(self.ctu)
            && source.area().encloses(origin.of(area))
            && self.may_copy(area, origin)
            && (first..chroma.planes()).all(same)
    }

    /// Takes `origin` as a movement if it explains at least so many more cells that are not flat.
    fn follow(&mut self, origin: Origin, least: u32) {
        let ctu = self.ctu;
        let source = self.original();
        let cpu = self.frame_data.cpu;
        let inside = source.area().offset(-i32::from(origin.x), -i32::from(origin.y)).intersect(ctu);
        let (left, top) = ((inside.x + 3) & !3, (inside.y + 3) & !3);
        let mut area = Area::new(left, top, (inside.right() & !3) - left, (inside.bottom() & !3) - top);
        while area.height > 0 && !self.may_copy(area, origin) {
            area.height -= 4;
        }
        let is_known = self.plan.movements.iter().any(|(other, _)| *other == origin);
        if area.width <= 0 || area.height <= 0 || is_known || self.plan.movements.is_full() {
            return;
        }
        let cells = area.offset(-ctu.x, -ctu.y).in_cells();
        let sums = |other: &crate::picture::Frame, limit: u8, weights: [f32; 3]| {
            let mut sums = [[0.0; 16]; 16];
            for plane in 0..compared_planes(source) {
                let here = source.planes[plane].view(area);
                let there = other.planes[plane].view(origin.of(area));
                let own = cpu.cell_mismatches(here, there, limit);
                let pairs = sums.as_flattened_mut().iter_mut().zip(own.as_flattened());
                pairs.for_each(|(sum, &own)| *sum += own as i32 as f32 * weights[plane]);
            }
            move |x: usize, y: usize| sums[y - cells.y as usize][x - cells.x as usize]
        };
        let differences = sums(&self.job.index(origin.reference).source, 1, [1.0; 3]);
        let exact = CellSet::from_fn(cells, |x, y| differences(x, y) == 0.0);
        let wanted = self.plan.new.without(&self.colours.flat);
        if wanted.count() - wanted.without(&exact).count() < least && !self.plan.movements.is_empty() {
            return;
        }
        let errors = sums(self.frame_of(origin), self.prices.limit, self.prices.per_mismatch);
        let error = |x: usize, y: usize| if cells.contains(x as i32, y as i32) { errors(x, y) } else { UNREACHABLE };
        self.plan.errors.set(self.plan.movements.len(), error);
        self.plan.movements.push((origin, exact));
        self.plan.new = self.plan.new.without(&exact);
    }

    /// The least cost of a block, which may not be halved in the direction `barred`.
    #[inline]
    pub(super) fn planned_cost(&mut self, block: CellBlock, barred: Option<Direction>) -> f32 {
        self.estimate(block).best[barred.map_or(0, |direction| 1 + direction as usize)]
    }

    #[inline]
    pub(super) fn estimate(&mut self, block: CellBlock) -> &BlockEstimate {
        if !self.plan.estimates[block].is_made {
            self.plan.estimates[block] = self.make_estimate(block);
        }
        &self.plan.estimates[block]
    }

    fn make_estimate(&mut self, block: CellBlock) -> BlockEstimate {
        let mut estimate = BlockEstimate { is_made: true, whole: f32::INFINITY, ..BlockEstimate::default() };
        let errors = self.plan.errors.over(block);
        for ((origin, exact), error) in self.plan.movements.iter().zip(errors).filter(|_| block.cells() > 1) {
            if error + MERGE_BITS < estimate.whole {
                (estimate.whole, estimate.origin) = (error + MERGE_BITS, Some(*origin));
                estimate.settled = estimate.origin.filter(|_| self.job.is_settled(self.ctu) && exact.covers(block));
            }
        }
        let shades = self.colours.shades[block.rows()].iter().flat_map(|row| &row[block.columns()]);
        estimate.shades = shades.fold(0, |all, own| all | own);
        estimate.fresh = self.fresh_cost(block, estimate.shades.count_ones());
        let is_simple = estimate.settled.is_some() || estimate.shades.is_power_of_two() && estimate.fresh.is_finite();
        let mut splits = [f32::INFINITY; 3];
        if !is_simple {
            let mut inherited = ArrayVec::<Origin, 6>::new();
            splits = self.split_costs(block, &mut inherited);
            self.consider_copies(block, inherited, &mut estimate);
        }
        if block.width.max(block.height) > 8 && self.frame_data.rules.max_transform > 32 && estimate.settled.is_none() {
            estimate.whole *= LONG_SIDE_PENALTY;
        }
        estimate.whole = estimate.whole.min(estimate.fresh);
        let [horizontal, vertical, ternary] = splits;
        let rest = estimate.whole.min(ternary);
        estimate.best = [rest.min(horizontal).min(vertical), rest.min(vertical), rest.min(horizontal)];
        estimate
    }

    /// The costs of the horizontal and vertical binary split and of the better ternary one.
    fn split_costs(&mut self, block: CellBlock, inherited: &mut ArrayVec<Origin, 6>) -> [f32; 3] {
        let mut costs = [f32::INFINITY; 3];
        for direction in [Horizontal, Vertical] {
            if block.length(direction) >= 2 && block.cells() >= 2 * self.effort.least_cells {
                costs[direction as usize] = BINARY_BITS;
                for first in [0, 2] {
                    let half = self.estimate(block.part(direction, first, 2));
                    costs[direction as usize] += half.best[0];
                    inherited.extend(half.origin.filter(|origin| !inherited.contains(origin)));
                }
            }
            if block.length(direction) >= 4 && block.cells() >= 4 * self.effort.least_cells && self.has_ternary {
                let parts = [(0, 1, None), (1, 2, Some(direction)), (3, 1, None)];
                let parts =
                    parts.map(|(first, count, bar)| self.planned_cost(block.part(direction, first, count), bar));
                costs[2] = costs[2].min(TERNARY_BITS + parts[0] + parts[1] + parts[2]);
            }
        }
        costs
    }

    /// The nearest exact copy; or else the copies that suit a half of the block, and those that look like its middle.
    fn consider_copies(&mut self, block: CellBlock, mut others: ArrayVec<Origin, 6>, estimate: &mut BlockEstimate) {
        let area = block.area(self.ctu);
        let picture = self.frame_data.rules.picture;
        let is_usable = |matches: &Matches, origin: Origin| match origin.is_current() {
            true => matches.precedes(area, origin),
            false => block.cells() > 1 && picture.encloses(origin.of(area)),
        };
        self.matches.of(self.job, block);
        let exact = self.matches.known(block).iter().copied().filter(|&origin| is_usable(self.matches, origin));
        let exact = exact.min_by_key(|origin| origin.rough_bits());
        if exact.is_some() || block.cells() > self.effort.inexact_cells {
            others.clear();
        }
        if exact.is_none()
            && estimate.whole > LEAST_LOOKALIKE_BITS
            && block.cells() <= LOOKALIKE_CELLS
            && self.job.has_noisy_text()
        {
            let found = self.matches.lookalikes(self.job, block, self.price.per_satd, self.effort.lookalikes);
            found.into_iter().flatten().for_each(|origin| others.extend((!others.contains(&origin)).then_some(origin)));
        }
        let [novel, _] = self.colours.changes.over(block);
        for origin in exact.into_iter().chain(others.into_iter().filter(|&origin| is_usable(self.matches, origin))) {
            let mut cost = EXPLICIT_BITS + VECTOR_SHARE * origin.rough_bits() as f32;
            // The source stands in for samples that are not coded yet.
            let frame = if origin.is_current() { self.source() } else { self.frame_of(origin) };
            cost += if origin.is_current() { novel * self.prices.error_of_change } else { 0.0 };
            for plane in 0..compared_planes(frame) {
                if cost < estimate.whole && !(origin.is_current() && exact.is_some()) {
                    let here = self.source().planes[plane].view(area);
                    let there = frame.planes[plane].view(origin.of(area));
                    cost += self.frame_data.cpu.mismatch(here, there, self.prices.limit) as f32
                        * self.prices.per_mismatch[plane];
                }
            }
            if cost < estimate.whole {
                (estimate.whole, estimate.origin) = (cost, Some(origin));
            }
        }
    }

    /// A model of a palette, which also serves for a residual without a transform.
    fn fresh_cost(&self, block: CellBlock, colours: u32) -> f32 {
        let palette = self.frame_data.rules.palette;
        if !palette && block.width.max(block.height) > 8 {
            return f32::INFINITY;
        }
        if colours == 1 {
            return FLAT_BITS;
        }
        let [novel, partial] = self.colours.changes.over(block);
        let small = if block.cells() == 1 { SMALLEST_UNIT_BITS } else { 0.0 };
        let colours = colours as f32;
        let cells = block.cells() as f32;
        let per_novel = NOVEL_BITS + INDEX_SHARE * log2(colours) + self.prices.error_of_change;
        small + HEADER_BITS + COLOUR_BITS * colours + per_novel * novel + PARTIAL_BITS * partial + CELL_BITS * cells
    }
}
