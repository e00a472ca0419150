//! Adaptive quantisation (AQ): how visible an error is in each block. Texture and change hide it.
//!
//! A cell's activity, blended with that of its neighbours, gives a weight. Busy cells weigh less, and so get a higher
//! QP.

use crate::dsp::Cpu;
use crate::encoder::frame::job::HINT_SIZE;
use crate::encoder::math::{exp2, log2};
use crate::picture::{Area, Frame, Grid};

/// Weights fall with this power of the activity.
const MASKING: f32 = 0.48;
/// The activity that gets a weight of one.
const ORDINARY: f32 = 260.0;
/// Keeps flat areas from taking all the bits.
const FLOOR: f32 = 24.0;

/// For each cell, in raster order.
pub struct Masking {
    /// The weight of its squared error; about one for ordinary content.
    pub weights: Vec<f32>,
    /// The mean magnitude of the spatial high-pass filter, at 8 bits.
    pub roughness: Vec<f32>,
}

pub fn measure(frame: &Frame, previous: Option<&Frame>) -> Masking {
    let (activity, roughness) = Cpu::get().vectorise(
        #[inline(always)]
        || activity(frame, previous.unwrap_or(frame)),
    );
    let Area { width, height, .. } = activity.area();
    let cells = (0..height).flat_map(|y| (0..width).map(move |x| (x, y)));
    let weight = |(x, y): (i32, i32)| {
        let around: f32 = activity.view(Area::new(x - 1, y - 1, 3, 3)).rows().flatten().sum();
        let local = (around + 3.0 * activity.get(x, y)) / 12.0;
        exp2(MASKING * log2(ORDINARY / (local + FLOOR)))
    };
    Masking { weights: cells.map(weight).collect(), roughness }
}

/// For each cell, the mean magnitude of a high-pass filter in space and of one in time, at 10 bits; and its roughness.
#[inline(always)]
fn activity(frame: &Frame, previous: &Frame) -> (Grid<f32>, Vec<f32>) {
    let (width, height) = frame.area().size();
    let side = HINT_SIZE as usize;
    let mut cells = Grid::with_margin(width.div_ceil(side), height.div_ceil(side), 1);
    let Area { width: columns, height: rows, .. } = cells.area();
    let scale = f32::from(1u16 << (10 - frame.format.bit_depth)) / (side * side / 2) as f32;
    // Eight rows of either filter fit 16 bits.
    let mut sums = [(); 2].map(|()| vec![0u16; columns as usize * side]);
    let mut roughness = Vec::new();
    for row in 0..rows {
        sums.iter_mut().for_each(|sums| sums.fill(0));
        let [in_space, in_time] = &mut sums;
        // Every second line is enough for a mean.
        for y in (row * HINT_SIZE..).step_by(2).take(side / 2) {
            let line = |dx: i32, dy: i32| frame.planes[0].view(Area::new(dx, y + dy, columns * HINT_SIZE, 1)).row(0);
            let centre = line(0, 0);
            let before = previous.planes[0].view(Area::new(0, y, columns * HINT_SIZE, 1)).row(0);
            let sides = [line(-1, 0), line(1, 0), line(0, -1), line(0, 1)];
            for (x, (in_space, in_time)) in
                in_space[..centre.len()].iter_mut().zip(&mut in_time[..centre.len()]).enumerate()
            {
                let around = sides[0][x] + sides[1][x] + sides[2][x] + sides[3][x];
                *in_space += (4 * centre[x]).abs_diff(around);
                *in_time += centre[x].abs_diff(before[x]);
            }
        }
        for (column, (in_space, in_time)) in in_space.chunks(side).zip(in_time.chunks(side)).enumerate() {
            let [in_space, in_time] =
                [in_space, in_time].map(|sums| sums.iter().map(|&sum| u32::from(sum)).sum::<u32>());
            cells.set(column as i32, row, (3 * in_space + 2 * in_time) as f32 * scale);
            roughness.push(in_space as f32 * scale / 4.0);
        }
    }
    cells.extend_edges();
    (cells, roughness)
}
