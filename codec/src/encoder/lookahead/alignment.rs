//! Aligns a block of one source picture with another to a sixteenth of a sample, by Gauss-Newton steps on luma.
//!
//! MCTF depends on that precision: a neighbour that is slightly off blurs and shifts what it is averaged with.

use super::motion::compensate;
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::encoder::math::flow_damping;
use crate::encoder::plan::HINT_SIZE;
use crate::picture::{Area, Frame, Sample, Tile};

/// The samples of a block.
pub const CELL: usize = (HINT_SIZE * HINT_SIZE) as usize;

/// Sixteenths of a sample for a step of one on the gradients, which span two samples: three quarters of a full step.
const NEWTON_STEP: f32 = 24.0;
const MOST_STEPS: usize = 4;
/// A step must promise to remove this share of the error.
const LEAST_GAIN: f32 = 0.01;

/// In sixteenths. Within this of the coarse vector, that of the block before is the better start.
const SAME_MOTION: i32 = 32;
/// The other start is tried too if the error is so many times that of the block before.
const SUSPECT_ERROR: f32 = 1.5;

/// How far a block may lie outside the picture, which leaves room for the taps in the source's margin.
const OVERHANG: i32 = 8;

#[derive(Clone, Copy)]
pub struct BlockMatch {
    pub vector: Mv,
    /// The sum of the squared differences.
    pub error: i32,
}

pub struct Aligner {
    cpu: Cpu,
    /// The best prediction so far, and one on trial.
    tiles: [Box<Tile<Sample, CELL>>; 2],
}

impl Aligner {
    pub fn new() -> Self {
        Self { cpu: Cpu::get(), tiles: [Tile::boxed(), Tile::boxed()] }
    }

    /// The luma of the last match. The caller may overwrite it.
    #[inline(always)]
    pub fn prediction(&mut self) -> &mut Tile<Sample, CELL> {
        &mut self.tiles[0]
    }

    /// Finds `area` of the first frame in the second, from a `coarse` vector and the match of the block before.
    #[inline(always)]
    pub fn align(&mut self, frames: [&Frame; 2], area: Area, coarse: Mv, before: Option<BlockMatch>) -> BlockMatch {
        let mut best = BlockMatch { vector: coarse, error: i32::MAX };
        let before = before.unwrap_or(best);
        let apart = before.vector - coarse;
        let is_same = apart.x.abs().max(apart.y.abs()) < SAME_MOTION;
        for start in if is_same { [before.vector, coarse] } else { [coarse, before.vector] } {
            self.descend(frames, area, start, &mut best);
            if apart == Mv::ZERO || best.error as f32 <= SUSPECT_ERROR * before.error as f32 {
                break;
            }
        }
        best
    }

    /// Steps from `start` for as long as that improves on `best`.
    #[inline(always)]
    fn descend(&mut self, [frame, other]: [&Frame; 2], area: Area, start: Mv, best: &mut BlockMatch) {
        let whole = frame.area();
        let (width, height) = area.size();
        let most = (1 << frame.format.bit_depth) - 1;
        let bordered = frame.planes[0].view(Area::new(area.x - 1, area.y - 1, area.width + 2, area.height + 2));
        let confine = |vector: Mv| Mv {
            x: vector.x.clamp(16 * (-OVERHANG - area.x), 16 * (whole.width + OVERHANG - area.right())),
            y: vector.y.clamp(16 * (-OVERHANG - area.y), 16 * (whole.height + OVERHANG - area.bottom())),
        };
        let mut vector = confine(start);
        for _ in 0..MOST_STEPS {
            compensate(self.cpu, &other.planes[0], area, vector, most, self.tiles[1].view_mut(width, height));
            let sums = self.cpu.correlate(bordered, self.tiles[1].view(width, height));
            if sums[0] >= best.error {
                break;
            }
            *best = BlockMatch { vector, error: sums[0] };
            self.tiles.swap(0, 1);
            let (step, gain) = newton_step(sums);
            vector = confine(vector + step);
            if vector == best.vector || gain < LEAST_GAIN * best.error as f32 {
                break;
            }
        }
    }
}

/// The move that removes the part of the error which follows the block's gradients, and the size of that part.
#[inline(always)]
fn newton_step(sums: [i32; 6]) -> (Mv, f32) {
    let [_, ex, ey, xx, xy, yy] = sums.map(|sum| sum as f32);
    // Damped, so that the vector does not slide along an edge.
    let damping = flow_damping(xx, yy);
    let xx = xx + damping;
    let yy = yy + damping;
    let scale = NEWTON_STEP / (xx * yy - xy * xy);
    let sixteenths = |part: f32| (part * scale).round_ties_even().clamp(-24.0, 24.0);
    let (x, y) = (sixteenths(ex * yy - ey * xy), sixteenths(ey * xx - ex * xy));
    (Mv::new(x as i32, y as i32), (x * ex + y * ey) / NEWTON_STEP)
}
