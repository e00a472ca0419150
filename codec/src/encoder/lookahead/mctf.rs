//! Motion-compensated temporal filtering (MCTF): averages a picture with its neighbours along their motion.
//!
//! Later pictures copy a reference, so it serves them best if it shows what they share. The more a block is copied, the
//! more its neighbours count and the less its own noise does.

use std::sync::Arc;

use super::PlannedFrame;
use super::alignment::{Aligner, BlockMatch, CELL};
use super::motion::{compensate, estimate};
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::encoder::math::{exp2, log2, step};
use crate::encoder::plan::{CellKind, HINT_SIZE};
use crate::picture::{Area, Frame, Grid, Lease, Sample, View};
use crate::schedule::{Late, Priority, Progress, Spawner};

/// The distances of the neighbours. Far ones are few, since each says much the same as the next.
const DISTANCES: [usize; 8] = [1, 2, 4, 6, 9, 13, 18, 24];
/// How many of those are taken, by hierarchy level.
const REACHES: [usize; 7] = [0, 1, 1, 2, 4, 6, 8];
/// By effort, the lowest hierarchy level that is filtered, and whether only every second distance is taken.
const EFFORTS: [(u8, bool); 5] = [(4, true), (3, true), (2, false), (2, false), (1, false)];

/// Where a picture's own weight is one, that of a sole neighbour which matches exactly is this times a power of the
/// block's [dependence](super::Allocation::dependence).
const STRENGTH: f32 = 0.5;
const DEPENDENCE_POWER: f32 = 0.8;
/// Chroma gets a residual less often than luma, so more pictures show what a reference has of it.
const CHROMA_STRENGTH: f32 = 2.0;
/// The weight where grain is taken out, and the QP whose step then counts as noise for grain with a deviation of one.
const GRAIN_STRENGTH: f32 = 3.0;
const GRAIN_QP: f32 = 27.0;
/// How fast weights fall with each further picture of distance, and with a block's squared error in steps.
const DISTANCE_FALLOFF: f32 = 0.05;
const ERROR_FALLOFF: f32 = 12.0;
/// A neighbour of less weight is not worth its time.
const LEAST_WEIGHT: f32 = 0.02;

/// A sample that differs by more shows something else: in steps, at most in levels of 8 bits, and in deviations of
/// grain. That keeps captions, lights and rain from bleeding into other pictures.
const CUTOFF_STEPS: f32 = 1.8;
const MOST_CUTOFF: f32 = 40.0;
const GRAIN_CUTOFF: f32 = 7.0;
/// Chroma's share of those.
const CHROMA_CUTOFF: f32 = 0.5;

/// The level of the pyramid whose motion is the start.
const COARSE_LEVEL: usize = 1;

/// Luma rows in one task.
const BAND: i32 = 32;

/// The distances of the neighbours that a picture at this hierarchy level is averaged with, nearest first.
pub fn distances(hierarchy_level: u8, effort: u8) -> Vec<usize> {
    let (lowest, is_sparse) = EFFORTS[usize::from(effort)];
    let reach = if hierarchy_level < lowest { 0 } else { REACHES[usize::from(hierarchy_level)] };
    DISTANCES[..reach].iter().copied().skip(is_sparse.into()).step_by(1 + usize::from(is_sparse)).collect()
}

pub struct Mctf {
    picture: Arc<PlannedFrame>,
    /// See [`super::Allocation::dependence`].
    dependence: Arc<[f32]>,
    /// These two are in levels. Errors count as noise when they are small beside the step.
    step: f32,
    cutoff: f32,
    output: Arc<Frame>,
    /// Coarse motion towards each neighbour.
    fields: Vec<Late<Grid<Mv>>>,
    bands: Progress,
}

/// One neighbour, as a band is filtered.
struct Neighbour<'a> {
    frame: &'a Frame,
    field: &'a Grid<Mv>,
    /// Its weight if it matches exactly, for a strength of one.
    share: f32,
    /// Of the block to the left.
    last: Option<BlockMatch>,
}

impl Mctf {
    pub fn new(picture: Arc<PlannedFrame>, quality: f32, dependence: Arc<[f32]>, output: Arc<Frame>) -> Self {
        let levels = f32::from(1u16 << (output.format.bit_depth - 8));
        let step_at = |qp: f32| step(qp) / 4.0;
        let (step, cutoff) = match picture.removed_grain {
            Some(deviation) => (step_at(quality.max(GRAIN_QP + 6.0 * log2(deviation))), GRAIN_CUTOFF * deviation),
            None => (step_at(quality), (CUTOFF_STEPS * step_at(quality)).min(MOST_CUTOFF)),
        };
        let fields = picture.neighbours.iter().map(|_| Late::default()).collect();
        let bands = Progress::default();
        Self { picture, dependence, step: step * levels, cutoff: cutoff * levels, output, fields, bands }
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
                this.fields[index].set(estimate(&ours.pyramid, &theirs.pyramid, distance, COARSE_LEVEL));
            });
        }
        let whole = this.output.area();
        for top in (0..whole.height).step_by(BAND as usize) {
            let this = this.clone();
            spawner.spawn(priority, async move {
                let mut fields = Vec::new();
                for field in &this.fields {
                    fields.push(field.wait().await);
                }
                // SAFETY: each task writes its own band, and nothing reads the output before all are done.
                #[allow(unsafe_code)]
                let lease = &mut unsafe { Lease::new(this.output.claim(Area { y: top, height: BAND, ..whole })) };
                this.filter_band(&fields, top, lease);
                this.bands.increment();
            });
            bands += 1;
        }
        this.bands.reached(bands).await;
        // SAFETY: the bands are done, and the picture's search starts after this.
        #[allow(unsafe_code)]
        let lease = &mut unsafe { Lease::new(this.output.claim(whole)) };
        lease.on(&this.output).extend_rows(0, whole.height);
    }

    fn neighbours<'a>(&'a self, fields: &[&'a Grid<Mv>]) -> Vec<Neighbour<'a>> {
        let nearness =
            |index: u64| 1.0 / (1.0 + DISTANCE_FALLOFF * (self.picture.slot.index.abs_diff(index) - 1) as f32);
        let sources = &self.picture.neighbours;
        // Many neighbours weigh more than few, but not in proportion.
        let scale = sources.iter().map(|source| nearness(source.index)).sum::<f32>().sqrt().recip();
        (sources.iter().zip(fields))
            .map(|(source, field)| Neighbour {
                frame: &source.frame,
                field,
                share: scale * nearness(source.index),
                last: None,
            })
            .collect()
    }

    fn filter_band(&self, fields: &[&Grid<Mv>], top: i32, lease: &mut Lease) {
        let whole = self.output.area();
        let mut neighbours = self.neighbours(fields);
        let mut aligner = Aligner::new();
        let mut sums = [Sums::EMPTY; 3];
        Cpu::get().vectorise(
            #[inline(always)]
            || {
                for y in (top..whole.height.min(top + BAND)).step_by(HINT_SIZE as usize) {
                    neighbours.iter_mut().for_each(|neighbour| neighbour.last = None);
                    for x in (0..whole.width).step_by(HINT_SIZE as usize) {
                        let area = Area::new(x, y, HINT_SIZE, HINT_SIZE);
                        self.filter_block(&mut neighbours, area, &mut aligner, &mut sums, lease);
                    }
                }
            },
        );
    }

    /// Text stays as it is, so that its repeats stay exact.
    #[inline(always)]
    fn strength(&self, area: Area) -> f32 {
        let Some(summary) = self.picture.source.summary.get() else { return 0.0 };
        let at = (area.y / HINT_SIZE * summary.cells().0 + area.x / HINT_SIZE) as usize;
        match self.picture.removed_grain {
            _ if summary.text().is_some_and(|content| content.kinds[at] == CellKind::Text) => 0.0,
            Some(_) => GRAIN_STRENGTH,
            None => STRENGTH * exp2(DEPENDENCE_POWER * log2(self.dependence[at].max(f32::EPSILON))),
        }
    }

    #[inline(always)]
    fn filter_block(
        &self,
        neighbours: &mut [Neighbour<'_>],
        area: Area,
        aligner: &mut Aligner,
        sums: &mut [Sums; 3],
        lease: &mut Lease,
    ) {
        let frame = &self.picture.source.frame;
        let chroma = frame.format.chroma;
        let strength = self.strength(area);
        for plane in 0..chroma.planes() {
            sums[plane].start(frame.planes[plane].view(area.in_plane(chroma, plane)));
        }
        for neighbour in neighbours.iter_mut().filter(|neighbour| strength * neighbour.share >= LEAST_WEIGHT) {
            let coarse =
                neighbour.field.get((area.x / HINT_SIZE) >> COARSE_LEVEL, (area.y / HINT_SIZE) >> COARSE_LEVEL);
            let coarse = coarse.map(|part| part << (COARSE_LEVEL + 1));
            let found = aligner.align([frame, neighbour.frame], area, coarse, neighbour.last);
            neighbour.last = Some(found);
            let mismatch = 1.0 + ERROR_FALLOFF * found.error as f32 / (CELL as f32 * self.step * self.step);
            let weight = strength * neighbour.share / (mismatch * mismatch);
            if weight < LEAST_WEIGHT {
                continue;
            }
            let tile = aligner.prediction();
            sums[0].add(&tile.cells, weight, self.cutoff);
            for plane in 1..chroma.planes() {
                let part = area.in_plane(chroma, plane);
                let (shift_x, shift_y) = chroma.shift(plane);
                let vector = Mv { x: found.vector.x >> shift_x, y: found.vector.y >> shift_y };
                let target = tile.view_mut(part.width as usize, part.height as usize);
                let most = (1 << frame.format.bit_depth) - 1;
                compensate(Cpu::get(), &neighbour.frame.planes[plane], part, vector, most, target);
                sums[plane].add(&tile.cells, CHROMA_STRENGTH * weight, CHROMA_CUTOFF * self.cutoff);
            }
        }
        let tile = aligner.prediction();
        for plane in 0..chroma.planes() {
            let part = area.in_plane(chroma, plane);
            sums[plane].finish(&mut tile.cells);
            lease
                .write(&self.output.planes[plane], part)
                .copy_from(tile.view(part.width as usize, part.height as usize));
        }
    }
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

    /// A sample counts for less the more it differs, and for nothing from `cutoff` on.
    #[inline(always)]
    fn add(&mut self, samples: &[Sample; CELL], weight: f32, cutoff: f32) {
        let falloff = (cutoff * cutoff).recip();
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
