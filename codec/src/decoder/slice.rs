//! A slice as the coding tools see it, and its division into runs of CTUs that are parsed on their own.

use std::sync::Arc;

use super::job::{PictureJob, SliceJob};
use crate::Result;
use crate::cabac::Contexts;
use crate::filter::{Lmcs, SliceFilter};
use crate::inter::{InterSettings, InterSlice};
use crate::partition::Rules;
use crate::picture::Area;
use crate::residual;
use crate::screen::strings;
use crate::syntax::{PictureLayout, SliceType};

pub struct Slice {
    pub rules: Rules,
    pub residual: residual::ResidualSettings,
    pub inter: InterSlice,
    pub filter: Arc<SliceFilter>,
    /// Present if the slice uses it.
    pub lmcs: Option<Arc<Lmcs>>,
    /// Whether `lmcs` also scales chroma residuals.
    pub scales_chroma: bool,
    pub wavefronts: bool,
    pub contexts: Contexts,
    pub data: Vec<u8>,
}

impl Slice {
    /// Slice number `index` of `picture`.
    pub fn new(
        picture: &PictureJob,
        lmcs: Option<&Arc<Lmcs>>,
        index: usize,
        job: SliceJob,
        is_any_filtered: bool,
    ) -> Result<Self> {
        let sps = &picture.sps;
        let pps = &picture.pps;
        let header = &job.header;
        strings::check_slice(sps, pps, header, &job.references, is_any_filtered)?;
        let lmcs = lmcs.filter(|_| header.lmcs_used);
        let inter = InterSettings::new(sps, pps, &picture.header, header, &picture.target);
        let init_type = match (header.slice_type, header.cabac_init) {
            (SliceType::I, _) => 0,
            (SliceType::P, false) | (SliceType::B, true) => 1,
            (SliceType::P, true) | (SliceType::B, false) => 2,
        };
        Ok(Self {
            rules: Rules::new(sps, pps, &picture.header, header, picture.target.poc, &job.references),
            residual: residual::ResidualSettings::new(sps, pps, &picture.header, header, picture.scaling_list.clone()),
            inter: InterSlice::new(inter, job.references)?,
            filter: Arc::new(SliceFilter::new(index as u16, sps, pps, header, &job.alf, lmcs)),
            lmcs: lmcs.cloned(),
            scales_chroma: picture.header.chroma_residual_scale,
            wavefronts: sps.entropy_coding_sync_enabled,
            contexts: Contexts::new(init_type, header.qp),
            data: job.data,
        })
    }
}

/// CTUs of a slice that follow each other in its data, from an entry point on.
pub struct Run {
    /// Where it starts in the slice data.
    pub start: usize,
    pub parts: Vec<RunPart>,
}

/// Whole rows of one tile. Both areas are in CTUs.
#[derive(Clone, Copy)]
pub struct RunPart {
    pub ctus: Area,
    /// The slice's part of that tile.
    pub region: Area,
}

impl Run {
    /// Whether it is a wavefront row that follows the run before it.
    pub fn is_below_another(&self) -> bool {
        self.parts.first().is_some_and(|part| part.ctus.y > part.region.y)
    }
}

/// One run for each tile or wavefront row whose start the slice header gives.
pub fn runs(job: &SliceJob, layout: &PictureLayout, wavefronts: bool) -> Vec<Run> {
    let tile = |&address: &u32| {
        let (x, y) = layout.position(address);
        layout.tile_index(x, y)
    };
    let mut starts = std::iter::once(&0).chain(&job.entry_points);
    let mut runs: Vec<Run> = Vec::new();
    for ctus in job.ctus.chunk_by(|first, second| tile(first) == tile(second)) {
        let (left, top) = layout.position(ctus[0]);
        let (right, bottom) = layout.position(ctus[ctus.len() - 1]);
        let region = Area::new(left, top, right + 1 - left, bottom + 1 - top);
        let height = if wavefronts { 1 } else { region.height };
        for y in (top..=bottom).step_by(height as usize) {
            let part = RunPart { ctus: Area { y, height, ..region }, region };
            match starts.next() {
                Some(&start) => runs.push(Run { start: start.min(job.data.len()), parts: vec![part] }),
                None => runs.last_mut().into_iter().for_each(|run| run.parts.push(part)),
            }
        }
    }
    runs
}
