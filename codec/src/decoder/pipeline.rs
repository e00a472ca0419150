//! The tasks that decode a picture, and what each waits for.
//!
//! A **parse** task reads from one entry point to the next: a slice, a tile or a wavefront row. A CTU of a wavefront row
//! waits for the one above it to be parsed; nothing else waits. The task gives way after each row of CTUs, or after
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
//! A picture that lacks slices is released only as a whole, after its last row has concealed them from all sides.
//! Earlier pictures come first, and within a picture upper rows, then parsing. So little is parsed ahead of its use
//! unless threads are idle.

use std::sync::{Arc, Mutex, OnceLock};

use super::conceal::{ConcealmentReferences, Holes, conceal};
use super::job::PictureJob;
use super::parse::{Above, ParsedCtu, SliceParser};
use super::reconstruct::{CtuSite, Reconstructor};
use super::slice::{Run, RunPart, Slice, runs};
use crate::dsp::Cpu;
use crate::filter::{FilterStage, Lmcs, PictureFilter, RowFilter};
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
    run: Run,
    /// CTUs read so far, and more than all once it has ended.
    progress: Progress,
    /// CTUs read in all, once it has ended.
    total: OnceLock<u32>,
}

impl Parse {
    /// Waits for so many CTUs, and says whether they could be read.
    async fn has_read(&self, count: u32) -> bool {
        self.progress.reached(count).await;
        self.total.get().is_none_or(|&total| total >= count)
    }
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
    /// If slices are missing, and what surrounds them can help.
    holes: Option<Holes>,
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
        let mut above = Arc::default();
        for (index, parse) in tasks.parses.iter().enumerate() {
            if !parse.run.is_below_another() {
                above = Arc::default();
            }
            self.spawner.spawn(Priority(number, rows as u32), tasks.clone().parse(index, Arc::clone(&above)));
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
        let is_any_filtered = job.slices.iter().any(|slice| slice.header.is_filtered());
        for (index, slice) in std::mem::take(&mut job.slices).into_iter().enumerate() {
            let runs = runs(&slice, layout, job.sps.entropy_coding_sync_enabled);
            let Ok(slice) = Slice::new(&job, lmcs.as_ref(), index, slice, is_any_filtered)
                .map(Arc::new)
                .map_err(|error| job.report(error))
            else {
                continue;
            };
            for run in runs {
                let addresses = run.parts.iter().flat_map(|part| layout.addresses(part.ctus));
                addresses
                    .zip(1..)
                    .for_each(|(address, count)| slots[address as usize].source = Some((parses.len(), count)));
                parses.push(Parse { slice: slice.clone(), run, progress: Progress::default(), total: OnceLock::new() });
            }
        }
        let can_match = concealment.as_ref().is_some_and(|it| it.can_be_matched(&job.target));
        let holes = (can_match && slots.iter().any(|slot| slot.source.is_none())).then(|| Holes {
            is_lost: slots.iter().map(|slot| slot.source.is_none()).collect(),
            columns: layout.width_in_ctus,
        });
        Self {
            holes,
            spares,
            parses,
            slots,
            steps: std::iter::repeat_with(Progress::default).take(rows).collect(),
            motion: MotionFrontier::new(job.target.frame.area()),
            filter: PictureFilter::new(&job.sps, &job.pps, &job.header, is_any_filtered || lmcs.is_some()),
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

    async fn parse(self: Arc<Self>, index: usize, above: Arc<OnceLock<Above>>) {
        let parse = &self.parses[index];
        if let Err(error) = self.parse_run(index, &above).await {
            self.job.report(error);
        }
        parse.total.get_or_init(|| parse.progress.get());
        parse.progress.advance(u32::MAX - 1);
    }

    /// A wavefront row ends below the first CTU that could not be read, whose own task reports the fault.
    async fn parse_run(&self, index: usize, above: &OnceLock<Above>) -> Result<()> {
        let Parse { slice, run, progress, .. } = &self.parses[index];
        let mut upper_row = run.is_below_another().then(|| &self.parses[index - 1]);
        let mut parser = None;
        let mut count = 0;
        for &RunPart { ctus, region } in &run.parts {
            let region = self.in_samples(region).intersect(self.job.target.frame.area());
            for row in ctus.y..ctus.bottom() {
                for column in ctus.x..ctus.right() {
                    if let Some(upper_row) = upper_row
                        && !upper_row.has_read(count + 1).await
                    {
                        return Ok(());
                    }
                    // Rows that cannot start yet hold no memory.
                    let parser = parser.get_or_insert_with(|| {
                        Box::new(SliceParser::new(
                            slice,
                            &slice.data[run.start..],
                            above.get_or_init(|| Above::new(slice)),
                        ))
                    });
                    let mut ctu = self.spares.ctus.take();
                    parser.read(self.in_samples(Area::new(column, row, 1, 1)), region, &mut ctu)?;
                    *lock(&self.slot(column, row).ctu) = Some(ctu);
                    count += 1;
                    progress.advance(count);
                    if self.spares.has_one_thread || column + 1 == ctus.right() {
                        give_way().await;
                    }
                }
            }
            upper_row = None;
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
        for step in 0..steps {
            self.above(row, steps.min(step + 2)).await;
            if step < columns {
                let area = self.in_samples(Area::new(step, row, 1, 1)).intersect(target.frame.area());
                self.ctu((step, row), area, &mut scratch, copies.as_ref()).await;
                self.keep_last_line(area, row);
                if let Some(copies) = &mut copies {
                    copies.store(&target.frame, area);
                }
            }
            for stage in FilterStage::ALL {
                // SAFETY: the row above is two steps ahead and the row below two behind, which keeps them off what the
                // table in `filter/row.rs` gives to this step. Other pictures wait for `finish`.
                #[allow(unsafe_code)]
                let lease = &mut unsafe { Lease::new(self.filter.claim(&target.frame, (step, row), stage)) };
                scratch.filter.run(&self.filter, &target.frame, (step, row), stage, lease);
            }
            if self.holes.is_none() {
                target.finish(row as usize, (step + 1 - RowFilter::LAG).max(0) as u32);
            }
            self.steps[row as usize].advance(step as u32 + 1);
        }
        self.spares.rows.give(scratch);
        if row as usize + 1 == self.steps.len() {
            self.refill_holes();
        }
    }

    fn refill_holes(&self) {
        let Some((holes, references)) = self.holes.as_ref().zip(self.concealment.as_ref()) else { return };
        let target = &self.job.target;
        let motion = references.hole_motion(target, holes);
        {
            // SAFETY: the last row has waited for all steps of the others, and other pictures wait for `finish_all`.
            #[allow(unsafe_code)]
            let lease = &mut unsafe { Lease::new(target.claim(target.frame.area())) };
            references.refill(target, holes, &motion, lease);
            lease.on(&target.frame).extend_rows(0, target.frame.area().height);
        }
        target.finish_all();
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

    async fn ctu(&self, place: (i32, i32), area: Area, scratch: &mut RowScratch, copies: Option<&CopyBuffer>) {
        let slot = self.slot(place.0, place.1);
        let slice = self.parsed(slot).await;
        // SAFETY: the row below and the loop filters come to this CTU only after this step, and the row above is past it.
        #[allow(unsafe_code)]
        let new_lease = || unsafe { Lease::new(self.job.target.claim(area)) };
        let Some((slice, ctu)) = slice.zip(lock(&slot.ctu).take()) else {
            self.job.report(Error::invalid("a picture lacks some of its slices"));
            return conceal(&self.job.target, area, self.concealment.as_ref(), &mut new_lease()).await;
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
        let site = &mut CtuSite { slice, picture, source, copies, ctu: area, lease: &mut new_lease() };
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

    fn keep_last_line(&self, area: Area, row: i32) {
        let frame = &self.job.target.frame;
        for plane in 0..frame.format.chroma.planes() {
            let area = area.in_plane(frame.format.chroma, plane);
            let line = frame.planes[plane].view(Area { y: area.bottom() - 1, height: 1, ..area });
            let (lines, kept) = (&self.lines[plane], Area { y: row, height: 1, ..area });
            // SAFETY: only the row below reads this line, up to the CTU before this one until the step has ended.
            #[allow(unsafe_code)]
            unsafe { Lease::new([lines.claim(kept)]) }.write(lines, kept).copy_from(line);
        }
    }
}
