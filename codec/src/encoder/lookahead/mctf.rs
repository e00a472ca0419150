//! Motion-compensated temporal filtering (MCTF): averages a picture with its neighbours along their motion.
//!
//! That takes out what the neighbours do not share, which would cost bits here and mislead their prediction.

use std::sync::Arc;

use super::motion::{compensate, estimate};
use super::{CellKind, PlannedFrame};
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::encoder::frame::job::HINT_SIZE;
use crate::encoder::math::{flow_damping, log2, step};
use crate::picture::{Area, Frame, Grid, Lease, Sample, Tile, View};
use crate::schedule::{Late, Priority, Progress, Spawner};

/// The weight of a neighbour that matches exactly, for each hierarchy level; the picture's own is one.
const STRENGTH_PER_LEVEL: f32 = 0.12;
/// The same where grain is taken out, and the QP whose step then counts as noise for grain with a deviation of one.
const GRAIN_STRENGTH: f32 = 1.5;
const GRAIN_QP: f32 = 24.0;
/// How fast that falls with each further picture of distance.
const DISTANCE_FALLOFF: f32 = 0.3;
/// A neighbour of less weight is not worth its time.
const LEAST_WEIGHT: f32 = 0.02;
/// Sixteenths of a sample for a step of one on the gradients, which span two samples: three quarters of a full step.
const NEWTON_STEP: f32 = 24.0;

/// How fast weights fall with the squared error in steps, of one sample and of its whole block.
const SAMPLE_FALLOFF: f32 = 0.06;
const BLOCK_FALLOFF: f32 = 6.0;

/// Luma rows in one task.
const BAND: i32 = 64;

/// How far a block may lie outside the picture, which leaves room for the taps in the source's margin.
const OVERHANG: i32 = 8;

const CELL: usize = (HINT_SIZE * HINT_SIZE) as usize;

pub struct Mctf {
    picture: Arc<PlannedFrame>,
    /// The weight of a neighbour that matches perfectly, where the picture's own is one.
    strength: f32,
    /// Differences count as noise when they are small beside the step of this QP.
    qp: f32,
    /// The side of a block with one vector: 8 or 16.
    block_size: i32,
    output: Arc<Frame>,
    /// Motion towards each neighbour.
    fields: Vec<Late<Grid<Mv>>>,
    bands: Progress,
}

impl Mctf {
    pub fn new(picture: Arc<PlannedFrame>, quality: f32, effort: u8, output: Arc<Frame>) -> Self {
        let (strength, qp) = match picture.removed_grain {
            Some(deviation) => (GRAIN_STRENGTH, quality.max(GRAIN_QP + 6.0 * log2(deviation))),
            None => (STRENGTH_PER_LEVEL * f32::from(picture.slot.hierarchy_level.min(5)), quality),
        };
        let block_size = if effort >= 4 { 8 } else { 16 };
        let fields = picture.neighbours.iter().map(|_| Late::default()).collect();
        Self { picture, strength, qp, block_size, output, fields, bands: Progress::default() }
    }

    /// Fills the output and its margins.
    pub async fn run(self, spawner: &Spawner, priority: Priority) {
        let this = Arc::new(self);
        let mut bands = 0;
        for index in 0..this.fields.len() {
            let this = this.clone();
            spawner.spawn(priority, async move {
                let picture = &this.picture.source;
                let other = &this.picture.neighbours[index];
                let (ours, theirs) = (picture.summary.wait().await, other.summary.wait().await);
                let distance = picture.index.abs_diff(other.index) as u32;
                this.fields[index].set(estimate(&ours.pyramid, &theirs.pyramid, distance, 0));
            });
        }
        let height = this.output.area().height;
        for top in (0..height).step_by(BAND as usize) {
            let this = this.clone();
            spawner.spawn(priority, async move {
                let mut fields = Vec::new();
                for field in &this.fields {
                    fields.push(field.wait().await);
                }
                // SAFETY: each task writes its own band, and nothing reads the output before all are done.
                #[allow(unsafe_code)]
                let lease = &mut unsafe { Lease::new() };
                this.filter_band(&fields, top, lease);
                this.bands.increment();
            });
            bands += 1;
        }
        this.bands.reached(bands).await;
        // SAFETY: the bands are done, and the picture's search starts after this.
        #[allow(unsafe_code)]
        let lease = &mut unsafe { Lease::new() };
        lease.on(&this.output).extend_rows(0, height);
    }

    fn filter_band(&self, fields: &[&Grid<Mv>], top: i32, lease: &mut Lease) {
        let whole = self.output.area();
        let size = self.block_size;
        let mut scratch =
            MctfScratch { cpu: Cpu::get(), tiles: [Tile::boxed(), Tile::boxed()], sums: [Sums::EMPTY; 3] };
        Cpu::get().vectorise(
            #[inline(always)]
            || {
                for y in (top..whole.height.min(top + BAND)).step_by(size as usize) {
                    for x in (0..whole.width).step_by(size as usize) {
                        self.filter_block(fields, Area::new(x, y, size, size), &mut scratch, lease);
                    }
                }
            },
        );
    }

    /// Text stays as it is, so that its repeats stay exact.
    #[inline(always)]
    fn is_text(&self, area: Area) -> bool {
        let Some(summary) = self.picture.source.summary.get() else { return false };
        let at = area.y / HINT_SIZE * summary.cells().0 + area.x / HINT_SIZE;
        summary.text().is_some_and(|content| content.kinds[at as usize] == CellKind::Text)
    }

    #[inline(always)]
    fn filter_block(&self, fields: &[&Grid<Mv>], area: Area, scratch: &mut MctfScratch, lease: &mut Lease) {
        let frame = &self.picture.source.frame;
        let format = self.output.format;
        let step = step(self.qp) / f32::from(1u16 << (10 - format.bit_depth));
        let falloff = SAMPLE_FALLOFF / (step * step);
        for plane in 0..format.chroma.planes() {
            scratch.sums[plane].start(frame.planes[plane].view(area.in_plane(format.chroma, plane)));
        }
        for (neighbour, field) in self.picture.neighbours.iter().zip(fields).filter(|_| !self.is_text(area)) {
            let (vector, error) = scratch.refine(frame, &neighbour.frame, area, field);
            let distance = self.picture.slot.index.abs_diff(neighbour.index) as f32;
            let mismatch = 1.0 + BLOCK_FALLOFF * error / (step * step);
            let weight = self.strength / (mismatch * mismatch * (1.0 + DISTANCE_FALLOFF * (distance - 1.0)));
            if weight < LEAST_WEIGHT {
                continue;
            }
            scratch.sums[0].add(&scratch.tiles[0].cells, weight, falloff);
            for plane in 1..format.chroma.planes() {
                let part = area.in_plane(format.chroma, plane);
                let (shift_x, shift_y) = format.chroma.shift(plane);
                let vector = Mv { x: vector.x >> shift_x, y: vector.y >> shift_y };
                let target = scratch.tiles[0].view_mut(part.width as usize, part.height as usize);
                compensate(scratch.cpu, &neighbour.frame.planes[plane], part, vector, most(frame), target);
                scratch.sums[plane].add(&scratch.tiles[0].cells, weight, falloff * 4.0);
            }
        }
        for plane in 0..format.chroma.planes() {
            let part = area.in_plane(format.chroma, plane);
            scratch.sums[plane].finish(&mut scratch.tiles[0].cells);
            let filtered = scratch.tiles[0].view(part.width as usize, part.height as usize);
            lease.write(&self.output.planes[plane], part).copy_from(filtered);
        }
    }
}

fn most(frame: &Frame) -> Sample {
    (1 << frame.format.bit_depth) - 1
}

struct MctfScratch {
    cpu: Cpu,
    /// The best prediction so far, and one on trial.
    tiles: [Box<Tile<Sample, CELL>>; 2],
    sums: [Sums; 3],
}

impl MctfScratch {
    /// Improves the small picture's vector by Gauss-Newton steps on luma, leaving its prediction in the first tile.
    /// Gives the vector and its mean squared error.
    #[inline(always)]
    fn refine(&mut self, frame: &Frame, other: &Frame, area: Area, field: &Grid<Mv>) -> (Mv, f32) {
        let whole = frame.area();
        let (width, height) = area.size();
        let bordered = frame.planes[0].view(Area::new(area.x - 1, area.y - 1, area.width + 2, area.height + 2));
        let confine = |vector: Mv| Mv {
            x: vector.x.clamp(16 * (-OVERHANG - area.x), 16 * (whole.width + OVERHANG - area.right())),
            y: vector.y.clamp(16 * (-OVERHANG - area.y), 16 * (whole.height + OVERHANG - area.bottom())),
        };
        let coarse = field.get(area.x / HINT_SIZE, area.y / HINT_SIZE);
        let mut trial = confine(Mv { x: 2 * coarse.x, y: 2 * coarse.y });
        let mut best = (Mv::default(), i32::MAX);
        for _ in 0..3 {
            compensate(self.cpu, &other.planes[0], area, trial, most(frame), self.tiles[1].view_mut(width, height));
            let sums = self.cpu.correlate(bordered, self.tiles[1].view(width, height));
            if sums[0] >= best.1 {
                break;
            }
            best = (trial, sums[0]);
            self.tiles.swap(0, 1);
            let [dx, dy] = newton_step(sums);
            trial = confine(Mv { x: trial.x + dx, y: trial.y + dy });
            if trial == best.0 {
                break;
            }
        }
        (best.0, best.1 as f32 / area.samples() as f32)
    }
}

/// The move, in sixteenths, that removes the part of the error which follows the block's gradients.
#[inline(always)]
fn newton_step(sums: [i32; 6]) -> [i32; 2] {
    let [_, ex, ey, xx, xy, yy] = sums.map(|sum| sum as f32);
    // Damped, so that the vector does not slide along an edge.
    let damping = flow_damping(xx, yy);
    let xx = xx + damping;
    let yy = yy + damping;
    let scale = NEWTON_STEP / (xx * yy - xy * xy);
    [ex * yy - ey * xy, ey * xx - ex * xy].map(|part| ((part * scale).round_ties_even() as i32).clamp(-24, 24))
}

/// The weighted mean of one block of one plane, in the making.
struct Sums {
    count: usize,
    own: [f32; CELL],
    differences: [f32; CELL],
    weights: [f32; CELL],
}

impl Sums {
    const EMPTY: Self = Self { count: 0, own: [0.0; CELL], differences: [0.0; CELL], weights: [0.0; CELL] };

    #[inline(always)]
    fn start(&mut self, block: View<'_, Sample>) {
        self.count = block.width() * block.height();
        for (own, row) in self.own.chunks_exact_mut(block.width()).zip(block.rows()) {
            for (own, row) in own.as_chunks_mut::<4>().0.iter_mut().zip(row.as_chunks::<4>().0) {
                *own = row.map(f32::from);
            }
        }
        self.differences[..self.count].fill(0.0);
        self.weights[..self.count].fill(1.0);
    }

    /// A sample counts for less the more it differs, and for nothing once its square reaches `1 / falloff`.
    #[inline(always)]
    fn add(&mut self, samples: &[Sample; CELL], weight: f32, falloff: f32) {
        for index in 0..self.count.min(CELL) {
            let difference = f32::from(samples[index]) - self.own[index];
            let likeness = 1.0 - difference * difference * falloff;
            let likeness = if likeness > 0.0 { likeness } else { 0.0 };
            let weight = weight * likeness * likeness;
            self.differences[index] += weight * difference;
            self.weights[index] += weight;
        }
    }

    #[inline(always)]
    fn finish(&self, samples: &mut [Sample; CELL]) {
        // Adding 2^23 rounds to a whole number and leaves it in the low bits.
        const ROUNDER: f32 = 8_388_608.0;
        for index in 0..self.count.min(CELL) {
            samples[index] =
                (self.own[index] + self.differences[index] / self.weights[index] + ROUNDER).to_bits() as u16;
        }
    }
}
