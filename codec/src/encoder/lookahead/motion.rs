//! Block motion between two pyramids, found from the top down.
//!
//! Each level starts from the vectors of the smaller one and of the blocks before, and descends by SAD. The last adds a
//! fraction of a sample.

use std::ops::Range;

use super::pyramid::{BLOCK, Pyramid, blocks};
use crate::block::Mv;
use crate::dsp::{Cpu, DISPLACE_REACH};
use crate::picture::{Area, Grid, Sample, View, ViewMut};

/// What a sample of distance from the expected vector costs, beside the differences of a block.
const VECTOR_COST: u32 = 12;

/// The rows of blocks that one helper takes at a time. The first of them has no vectors above it to start from.
const BLOCK_BAND: i32 = 2;

const MOST_STEPS: usize = 8;

/// A vector for each block of level `finest`, in sixteenths of that level's samples.
/// The pictures are `distance` apart.
pub fn estimate(picture: &Pyramid, reference: &Pyramid, distance: u32, finest: usize) -> Grid<Mv> {
    let level = |index: usize, above: Option<&Grid<Mv>>| {
        let (own, other) = (&picture.levels[index], &reference.levels[index]);
        let range = (2 + 2 * distance as i32).min(16);
        let (columns, rows) = blocks(own);
        let bands = picture.helpers.map(picture.helpers.bands(rows, BLOCK_BAND), |rows| {
            Cpu::get().vectorise(
                #[inline(always)]
                || search_band(own, other, above, range, rows),
            )
        });
        let mut vectors = Grid::with_margin(columns as usize, rows as usize, 1);
        let found = bands.iter().flat_map(|band| band.view(band.area()).rows());
        vectors.view_mut(vectors.area()).rows_mut().zip(found).for_each(|(to, from)| to.copy_from_slice(from));
        vectors.extend_edges();
        vectors
    };
    let top = picture.levels.len() - 1;
    (finest..top).rev().fold(level(top, None), |above, index| level(index, Some(&above)))
}

/// Fills `target` with the block of `plane` at `area` moved by `vector`, in sixteenths.
#[inline(always)]
pub fn compensate(cpu: Cpu, plane: &Grid<Sample>, area: Area, vector: Mv, most: Sample, target: ViewMut<'_, Sample>) {
    let moved = area.offset(vector.x >> 4, vector.y >> 4);
    let reach = DISPLACE_REACH as i32;
    let window = Area::new(moved.x - reach, moved.y - reach, area.width + 2 * reach + 1, area.height + 2 * reach + 1);
    cpu.displace(plane.view(window), [vector.x as usize & 15, vector.y as usize & 15], most, target);
}

/// The vectors of these rows of blocks.
#[inline(always)]
fn search_band(
    picture: &Grid<Sample>,
    reference: &Grid<Sample>,
    above: Option<&Grid<Mv>>,
    range: i32,
    rows: Range<i32>,
) -> Grid<Mv> {
    let columns = blocks(picture).0;
    let top = rows.start;
    let mut vectors = Grid::<Mv>::with_margin(columns as usize, rows.len(), 1);
    let margin = reference.margin();
    let whole = reference.area();
    let plane = reference.view(Area::new(-margin, -margin, whole.width + 2 * margin, whole.height + 2 * margin));
    let rounded = |vector: Mv, shift: u32| [vector.x, vector.y].map(|part| (part + (1 << shift >> 1)) >> shift);
    let cpu = Cpu::get();
    for y in rows {
        for x in 0..columns {
            let area = Area::new(x * BLOCK, y * BLOCK, BLOCK, BLOCK);
            let done = |dx: i32, dy: i32| rounded(vectors.get(x + dx, y - top + dy), 4);
            let parent = |dx: i32, dy: i32| above.map_or([0; 2], |up| rounded(up.get(x / 2 + dx, y / 2 + dy), 3));
            let left = done(-1, 0);
            let inherited = parent(0, 0);
            let upper = if y == top && top > 0 { inherited } else { done(0, -1) };
            let median = |i: usize| inherited[i].clamp(left[i].min(upper[i]), left[i].max(upper[i]));
            let origin = [area.x + margin, area.y + margin];
            let expected = [median(0), median(1)];
            let mut search =
                BlockSearch { cpu, block: picture.view(area), plane, origin, expected, best: [0; 2], cost: !0 };
            search.try_four([inherited, left, upper, [0; 2]]);
            if above.is_some() {
                let (side_x, side_y) = (x % 2 * 2 - 1, y % 2 * 2 - 1);
                search.try_four([done(1, -1), parent(side_x, 0), parent(0, side_y), parent(side_x, side_y)]);
            } else {
                search.scan(range);
            }
            vectors.set(x, y - top, search.descend());
        }
    }
    vectors
}

/// The search for one block, in whole samples.
struct BlockSearch<'a> {
    cpu: Cpu,
    block: View<'a, Sample>,
    /// The reference with its margin, and where the block lies in that.
    plane: View<'a, Sample>,
    origin: [i32; 2],
    expected: [i32; 2],
    best: [i32; 2],
    cost: u32,
}

impl BlockSearch<'_> {
    /// Keeps the best of the vectors, and gives the differences that each leaves.
    #[inline(always)]
    fn try_four(&mut self, vectors: [[i32; 2]; 4]) -> [u32; 4] {
        // Leaves room for a fraction and the taps of `compensate`.
        const GUARD: i32 = DISPLACE_REACH as i32 + 2;
        let last = [self.plane.width() as i32 - BLOCK - GUARD, self.plane.height() as i32 - BLOCK - GUARD];
        let mut corners = [[0; 2]; 4];
        for (corner, vector) in corners.iter_mut().zip(vectors) {
            *corner = [0, 1].map(|i| (self.origin[i] + vector[i]).min(last[i]).max(GUARD) as u32);
        }
        let differences = self.cpu.match_four(self.block, self.plane, &corners);
        for (corner, difference) in corners.into_iter().zip(differences) {
            let vector = [corner[0] as i32 - self.origin[0], corner[1] as i32 - self.origin[1]];
            let length = vector[0].abs_diff(self.expected[0]) + vector[1].abs_diff(self.expected[1]);
            let cost = difference + VECTOR_COST * length.min(8);
            self.best = std::hint::select_unpredictable(cost < self.cost, vector, self.best);
            self.cost = self.cost.min(cost);
        }
        differences
    }

    /// Tries every second position within `range`.
    #[inline(always)]
    fn scan(&mut self, range: i32) {
        for y in (-range..range).step_by(4) {
            for x in (-range..range).step_by(4) {
                self.try_four([[x + 1, y + 1], [x + 3, y + 1], [x + 1, y + 3], [x + 3, y + 3]]);
            }
        }
    }

    /// Walks to a local minimum, and takes the fraction from the differences on its sides.
    #[inline(always)]
    fn descend(mut self) -> Mv {
        for _ in 0..MOST_STEPS {
            let [x, y] = self.best;
            let length = x.abs_diff(self.expected[0]) + y.abs_diff(self.expected[1]);
            let centre = self.cost - VECTOR_COST * length.min(8);
            let [left, right, above, below] = self.try_four([[x - 1, y], [x + 1, y], [x, y - 1], [x, y + 1]]);
            if self.best == [x, y] {
                return Mv { x: 16 * x + fraction(left, centre, right), y: 16 * y + fraction(above, centre, below) };
            }
        }
        Mv { x: 16 * self.best[0], y: 16 * self.best[1] }
    }
}

/// Where a V through three differences has its tip, in sixteenths from the centre.
#[inline(always)]
fn fraction(before: u32, centre: u32, after: u32) -> i32 {
    if centre == 0 {
        return 0;
    }
    let slope = (before.max(after) as i32 - centre as i32).max(0) + VECTOR_COST as i32;
    ((8.0 * (before as f32 - after as f32) / slope as f32).round_ties_even() as i32).clamp(-8, 8)
}
