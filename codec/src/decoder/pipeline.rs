//! The tasks that decode a picture, and what each waits for.
//!
//! A **parse** task reads a run of tiles. It waits for nothing, and gives way after each row of CTUs, or after
//! each CTU if there is only one thread.
//!
//! A **row** task takes one row of CTUs through every other stage, in steps, while its samples are in cache.
//! Step `x` does this, in order:
//!
//! | Stage | Waits for |
//! | --- | --- |
//! | Derive the motion of CTU `x` | Step `x + 1` of the row above; the parsed CTU; the collocated CTUs |
//! | Predict it, add its residuals, keep its last line | The reference areas that its motion points at |
//! | Loop filters, each on a CTU further left | Nothing more |
//!
//! The last filter ends [`RowFilter::LAG`] steps after its CTU was predicted, and releases it to other pictures.
//! Earlier pictures come first, and within a picture upper rows, then parsing. So little is parsed ahead of its use
//! unless threads are idle.

use std::sync::{Arc, Mutex};

use super::conceal::{ConcealmentReferences, conceal};
use super::job::PictureJob;
use super::parse::{ParsedCtu, SliceParser};
use super::reconstruct::{CtuSite, Reconstructor};
use super::slice::{Slice, TileRun, runs};
use crate::dsp::Cpu;
use crate::filter::{Lmcs, PictureFilter, RowFilter};
use crate::inter::{MotionFrontier, ReferenceNeeds};
use crate::intra::IntraSource;
use crate::picture::{Area, Grid, Lease, Sample};
use crate::schedule::{Priority, Progress, Spares, Spawner, give_way, lock};
use crate::screen::CopyBuffer;
use crate::{Block, Error, Result};

/// The scratch memory of a row task.
#[derive(Default)]
struct RowScratch {
    reconstructor: Reconstructor,
    filter: RowFilter,
    needs: ReferenceNeeds,
}

/// Starts the tasks of pictures, and keeps their memory for the next ones.
pub struct Pipeline {
    spawner: Spawner,
    memory: Arc<PictureMemory>,
}

#[derive(Default)]
struct PictureMemory {
    /// With one thread, each CTU is reconstructed as soon as it is parsed, while its lists are in the cache.
    has_one_thread: bool,
    ctus: Spares<ParsedCtu>,
    rows: Spares<RowScratch>,
}

/// Where a parse task leaves a CTU for its row task.
#[derive(Default)]
struct CtuSlot {
    /// The parse task, and its progress once this CTU is read. `None` if no slice covers it.
    source: Option<(usize, u32)>,
    ctu: Mutex<Option<Box<ParsedCtu>>>,
}

struct Parse {
    slice: Arc<Slice>,
    run: TileRun,
    /// CTUs read so far.
    progress: Progress,
}

/// What the tasks of one picture share.
struct Tasks {
    /// Without its slices.
    job: PictureJob,
    spares: Arc<PictureMemory>,
    parses: Vec<Parse>,
    slots: Vec<CtuSlot>,
    /// Steps done, by row.
    steps: Vec<Progress>,
    motion: MotionFrontier,
    filter: PictureFilter,
    /// The last line of each row of CTUs before the loop filters, for the intra prediction of the next.
    lines: [Grid<Sample>; 3],
    /// For CTUs that are lost.
    concealment: Option<ConcealmentReferences>,
}

impl Pipeline {
    pub fn new(spawner: Spawner, threads: usize) -> Self {
        Self { spawner, memory: Arc::new(PictureMemory { has_one_thread: threads == 1, ..PictureMemory::default() }) }
    }

    /// Starts to decode a picture. Every CTU of its target gets finished, and damage is reported to the job.
    pub fn start(&self, job: PictureJob) {
        let number = job.number;
        let tasks = Arc::new(Tasks::new(job, self.memory.clone()));
        let rows = tasks.steps.len();
        for index in 0..tasks.parses.len() {
            self.spawner.spawn(Priority(number, rows as u32), tasks.clone().parse(index));
        }
        for row in 0..rows {
            self.spawner.spawn(Priority(number, row as u32), tasks.clone().row(row as i32));
        }
    }
}

impl Tasks {
    fn new(mut job: PictureJob, spares: Arc<PictureMemory>) -> Self {
        let pps = job.pps.clone();
        let frame = &job.target.frame;
        let layout = &pps.layout;
        let format = frame.format;
        let rows = layout.height_in_ctus as usize;
        let lmcs = job.lmcs.as_ref().map(|aps| Arc::new(Lmcs::new(aps, format.bit_depth)));
        let references = job.slices.iter().flat_map(|slice| slice.references.iter().flatten());
        let alike = references.map(|reference| &reference.picture).filter(|other| other.frame.format == format);
        let concealment = ConcealmentReferences::among(alike, job.target.poc)
            .or(job.shown_before.take().map(ConcealmentReferences::unrelated));

        let mut slots: Vec<_> = std::iter::repeat_with(CtuSlot::default).take(layout.ctu_count()).collect();
        let mut parses = Vec::new();
        for (index, slice) in std::mem::take(&mut job.slices).into_iter().enumerate() {
            let runs = runs(&slice, layout, job.sps.entropy_coding_sync_enabled);
            let Ok(slice) =
                Slice::new(&job, lmcs.as_ref(), index, slice).map(Arc::new).map_err(|error| job.report(error))
            else {
                continue;
            };
            for run in runs {
                let addresses = run.regions.iter().flat_map(|&region| layout.addresses(region));
                addresses
                    .zip(1..)
                    .for_each(|(address, count)| slots[address as usize].source = Some((parses.len(), count)));
                parses.push(Parse { slice: slice.clone(), run, progress: Progress::default() });
            }
        }
        Self {
            spares,
            parses,
            slots,
            steps: std::iter::repeat_with(Progress::default).take(rows).collect(),
            motion: MotionFrontier::new(job.target.frame.area()),
            filter: PictureFilter::new(&job.sps, &job.pps, &job.header),
            lines: std::array::from_fn(|plane| Grid::new(job.target.frame.planes[plane].area().width as usize, rows)),
            concealment,
            job,
        }
    }

    /// The luma samples of an area of CTUs, not clipped to the picture.
    fn in_samples(&self, ctus: Area) -> Area {
        let size = self.job.sps.ctu_size();
        Area::new(ctus.x * size, ctus.y * size, ctus.width * size, ctus.height * size)
    }

    fn slot(&self, column: i32, row: i32) -> &CtuSlot {
        &self.slots[(row * self.job.pps.layout.width_in_ctus + column) as usize]
    }

    async fn parse(self: Arc<Self>, index: usize) {
        let parse = &self.parses[index];
        if let Err(error) = self.parse_run(parse).await {
            self.job.report(error);
            parse.progress.advance(u32::MAX - 1);
        }
    }

    async fn parse_run(&self, parse: &Parse) -> Result<()> {
        let mut parser = Box::new(SliceParser::new(&parse.slice, &parse.slice.data[parse.run.start..]));
        let mut count = 0;
        for &ctus in &parse.run.regions {
            let region = self.in_samples(ctus).intersect(self.job.target.frame.area());
            for row in ctus.y..ctus.bottom() {
                for column in ctus.x..ctus.right() {
                    let mut ctu = self.spares.ctus.take();
                    parser.read(self.in_samples(Area::new(column, row, 1, 1)), region, &mut ctu)?;
                    *lock(&self.slot(column, row).ctu) = Some(ctu);
                    count += 1;
                    parse.progress.advance(count);
                    if self.spares.has_one_thread || column + 1 == ctus.right() {
                        give_way().await;
                    }
                }
            }
        }
        Ok(())
    }

    async fn row(self: Arc<Self>, row: i32) {
        let sps = &self.job.sps;
        let target = &self.job.target;
        let columns = self.job.pps.layout.width_in_ctus;
        let steps = columns + RowFilter::LAG;
        // Rows that cannot start yet hold no memory.
        self.above(row, 2).await;
        self.parsed(self.slot(0, row)).await;
        let mut scratch = self.spares.rows.take();
        let mut copies = sps.ibc_enabled.then(|| CopyBuffer::new(target.frame.format, sps.ctu_size()));
        // SAFETY: a step writes its own CTU and the bands behind it, which the waits in the table above keep from the
        // rows above and below, and from other pictures.
        #[allow(unsafe_code)]
        let lease = &mut unsafe { Lease::new() };
        for step in 0..steps {
            self.above(row, steps.min(step + 2)).await;
            if step < columns {
                let area = self.in_samples(Area::new(step, row, 1, 1)).intersect(target.frame.area());
                self.ctu((step, row), area, &mut scratch, copies.as_ref(), lease).await;
                self.keep_last_line(area, row, lease);
                if let Some(copies) = &mut copies {
                    copies.store(&target.frame, area);
                }
            }
            let finished = scratch.filter.step(&self.filter, &target.frame, row, step, lease);
            target.finish(row as usize, finished);
            self.steps[row as usize].advance(step as u32 + 1);
        }
        self.spares.rows.give(scratch);
    }

    async fn above(&self, row: i32, steps: i32) {
        if row > 0 {
            self.steps[row as usize - 1].reached(steps as u32).await;
        }
    }

    async fn parsed(&self, slot: &CtuSlot) -> Option<&Slice> {
        let (index, count) = slot.source?;
        self.parses[index].progress.reached(count).await;
        Some(&self.parses[index].slice)
    }

    async fn ctu(
        &self,
        place: (i32, i32),
        area: Area,
        scratch: &mut RowScratch,
        copies: Option<&CopyBuffer>,
        lease: &mut Lease,
    ) {
        let slot = self.slot(place.0, place.1);
        let slice = self.parsed(slot).await;
        let Some((slice, ctu)) = slice.zip(lock(&slot.ctu).take()) else {
            self.job.report(Error::invalid("a picture lacks some of its slices"));
            return conceal(&self.job.target, area, self.concealment.as_ref(), lease).await;
        };
        let RowScratch { reconstructor, filter, needs } = scratch;

        slice.inter.collocated_ready(area).await;
        slice.inter.prefetch_collocated(area);
        Cpu::get().vectorise(
            #[inline(always)]
            || reconstructor.derive_motion(slice, &self.motion, &ctu.coded, needs),
        );
        needs.ready(&slice.inter).await;

        let sps = &self.job.sps;
        let picture = &*self.job.target;
        let source = IntraSource {
            cpu: Cpu::get(),
            frame: &picture.frame,
            saved_lines: Some(&self.lines),
            log2_ctu_size: sps.log2_ctu_size.into(),
            chroma_collocated: sps.chroma_vertical_collocated,
        };
        let mut notes = filter.begin(&self.filter, place, &slice.filter, ctu.filters);
        let site = &mut CtuSite { slice, picture, source, copies, ctu: area, lease };
        source.cpu.vectorise(
            #[inline(always)]
            || reconstructor.reconstruct(site, &ctu.coded, &mut notes),
        );
        if let Some(blocks) = &self.job.blocks {
            Block::append(&ctu.coded, &mut lock(blocks));
        }
        if ctu.is_worth_keeping() {
            self.spares.ctus.give(ctu);
        }
    }

    fn keep_last_line(&self, area: Area, row: i32, lease: &mut Lease) {
        let frame = &self.job.target.frame;
        for plane in 0..frame.format.chroma.planes() {
            let area = area.in_plane(frame.format.chroma, plane);
            let line = frame.planes[plane].view(Area { y: area.bottom() - 1, height: 1, ..area });
            lease.write(&self.lines[plane], Area { y: row, height: 1, ..area }).copy_from(line);
        }
    }
}
