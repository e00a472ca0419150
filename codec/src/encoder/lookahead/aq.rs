//! Adaptive quantisation (AQ): how visible an error is in each block. Texture and change hide it.
//!
//! A cell's activity, blended with that of its neighbours, gives a weight. Busy cells weigh less, and so get a higher
//! QP. Only change that goes on hides errors: something that appears all at once, like a caption, draws the eye.

use std::ops::Range;

use super::BAND;
use crate::dsp::Cpu;
use crate::encoder::math::{exp2, log2};
use crate::encoder::plan::HINT_SIZE;
use crate::picture::{Area, Frame, Grid};
use crate::schedule::Helpers;

/// Weights fall with this power of the activity.
const MASKING: f32 = 0.48;
/// The activity that gets a weight of one.
const ORDINARY: f32 = 260.0;
/// Keeps flat areas from taking all the bits.
const FLOOR: f32 = 24.0;

/// Something has appeared where a cell changes so many times as much as before, and by so many levels of 10 bits more.
const SUDDEN_FACTOR: f32 = 2.0;
const SUDDEN_LEVELS: f32 = 26.0;
/// What that multiplies its weight by.
const SUDDEN_WEIGHT: f32 = 3.0;
/// If more than one cell in so many does that, it is a cut, a flash or a jolt.
const SUDDEN_RARITY: usize = 6;

/// Mean magnitudes in a cell, at 10 bits.
#[derive(Clone, Copy)]
struct CellActivity {
    /// Of a spatial high-pass filter.
    in_space: f32,
    /// Of the change from the picture before, and of that picture's own.
    change: f32,
    earlier_change: f32,
}

impl CellActivity {
    fn is_sudden(&self) -> bool {
        self.change > SUDDEN_FACTOR * self.earlier_change + SUDDEN_LEVELS
    }
}

/// For each cell, in raster order.
pub struct Masking {
    /// The weight of its squared error; about one for ordinary content.
    pub weights: Vec<f32>,
    /// The mean magnitude of the spatial high-pass filter, at 8 bits.
    pub roughness: Vec<f32>,
}

/// `earlier` are the two pictures before, nearest first.
pub fn measure(frame: &Frame, earlier: [Option<&Frame>; 2], helpers: &Helpers) -> Masking {
    let previous = earlier[0].unwrap_or(frame);
    // With two pictures, their one change stands for both.
    let frames = [frame, previous, earlier[1].unwrap_or(frame)];
    let measure_band = |rows: Range<i32>| {
        Cpu::get().vectorise(
            #[inline(always)]
            || activities(frames, rows),
        )
    };
    let cells = helpers.map(helpers.bands(frame.area().height, BAND), measure_band).concat();
    let (width, height) = frame.area().size();
    let (columns, rows) = (width.div_ceil(HINT_SIZE as usize), height.div_ceil(HINT_SIZE as usize));
    let places = || (0..rows as i32).flat_map(|y| (0..columns as i32).map(move |x| (x, y))).zip(&cells);
    let is_local = SUDDEN_RARITY * cells.iter().filter(|cell| cell.is_sudden()).count() <= cells.len();
    let has_appeared = |cell: &CellActivity| is_local && cell.is_sudden();
    let mut activity = Grid::with_margin(columns, rows, 1);
    for ((x, y), cell) in places() {
        let change = if has_appeared(cell) { cell.earlier_change } else { cell.change };
        activity.set(x, y, 3.0 * cell.in_space + 2.0 * change);
    }
    activity.extend_edges();
    let weight = |((x, y), cell): ((i32, i32), &CellActivity)| {
        let around: f32 = activity.view(Area::new(x - 1, y - 1, 3, 3)).rows().flatten().sum();
        let local = (around + 3.0 * activity.get(x, y)) / 12.0;
        let attention = if has_appeared(cell) { SUDDEN_WEIGHT } else { 1.0 };
        attention * exp2(MASKING * log2(ORDINARY / (local + FLOOR)))
    };
    let weigh_band = |band: Range<i32>| {
        let cells = &cells[band.start as usize * columns..];
        band.flat_map(|y| (0..columns as i32).map(move |x| (x, y))).zip(cells).map(weight).collect::<Vec<_>>()
    };
    Masking {
        weights: helpers.map(helpers.bands(rows as i32, BAND / 4), weigh_band).concat(),
        roughness: cells.iter().map(|cell| cell.in_space / 4.0).collect(),
    }
}

/// In raster order, for these luma rows of the first of three pictures that go back in time.
#[inline(always)]
fn activities(frames: [&Frame; 3], rows: Range<i32>) -> Vec<CellActivity> {
    let width = frames[0].area().size().0;
    let side = HINT_SIZE as usize;
    let length = width.next_multiple_of(side);
    let scale = f32::from(1u16 << (10 - frames[0].format.bit_depth)) / (side * side / 2) as f32;
    // Eight rows of any filter fit 16 bits.
    let mut sums = [(); 3].map(|()| vec![0u16; length]);
    let mut cells = Vec::with_capacity(length / side * rows.len().div_ceil(side));
    for top in rows.step_by(side) {
        sums.iter_mut().for_each(|sums| sums.fill(0));
        let [in_space, change, earlier_change] = sums.each_mut().map(|sums| &mut sums[..length]);
        // Every second line is enough for a mean.
        for y in (top..top + HINT_SIZE).step_by(2) {
            let line = |age: usize, dx: i32, dy: i32| {
                &frames[age].planes[0].view(Area::new(dx, y + dy, length as i32, 1)).row(0)[..length]
            };
            let (centre, before, earliest) = (line(0, 0, 0), line(1, 0, 0), line(2, 0, 0));
            let sides = [line(0, -1, 0), line(0, 1, 0), line(0, 0, -1), line(0, 0, 1)];
            for x in 0..length {
                in_space[x] += (4 * centre[x]).abs_diff(sides[0][x] + sides[1][x] + sides[2][x] + sides[3][x]);
            }
            for x in 0..length {
                change[x] += centre[x].abs_diff(before[x]);
                earlier_change[x] += before[x].abs_diff(earliest[x]);
            }
        }
        for left in (0..length).step_by(side) {
            let mean =
                |sums: &[u16]| sums[left..][..side].iter().map(|&sum| u32::from(sum)).sum::<u32>() as f32 * scale;
            cells.push(CellActivity {
                in_space: mean(in_space),
                change: mean(change),
                earlier_change: mean(earlier_change),
            });
        }
    }
    cells
}
