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
    pub fn new(picture: &PictureJob, lmcs: Option<&Arc<Lmcs>>, index: usize, job: SliceJob) -> Result<Self> {
        let sps = &picture.sps;
        let pps = &picture.pps;
        let header = &job.header;
        strings::check_slice(sps, pps, header, &job.references)?;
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

/// Tiles of a slice that follow each other in its data.
pub struct TileRun {
    /// Where it starts in the slice data.
    pub start: usize,
    /// The slice's part of each tile, in CTUs.
    pub regions: Vec<Area>,
}

/// One run for each tile whose start the slice header gives.
pub fn runs(job: &SliceJob, layout: &PictureLayout, wavefronts: bool) -> Vec<TileRun> {
    let tile = |&address: &u32| {
        let (x, y) = layout.position(address);
        layout.tile_index(x, y)
    };
    let mut runs = vec![TileRun { start: 0, regions: Vec::new() }];
    let mut substreams = 0;
    for ctus in job.ctus.chunk_by(|first, second| tile(first) == tile(second)) {
        let (left, top) = layout.position(ctus[0]);
        let (right, bottom) = layout.position(ctus[ctus.len() - 1]);
        let region = Area::new(left, top, right + 1 - left, bottom + 1 - top);
        match job.entry_points.get(usize::wrapping_sub(substreams, 1)) {
            Some(&start) => runs.push(TileRun { start: start.min(job.data.len()), regions: vec![region] }),
            None => runs.last_mut().into_iter().for_each(|run| run.regions.push(region)),
        }
        substreams += if wavefronts { region.height as usize } else { 1 };
    }
    runs
}
