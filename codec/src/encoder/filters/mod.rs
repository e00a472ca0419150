//! Chooses and applies the loop filters of a picture. Each CTU row is a task, which goes through these stages:
//!
//! | Stage | Waits for |
//! | --- | --- |
//! | find the edges of its units | its search; the edges of the row above |
//! | deblock vertical edges, in place | the search of the row below, which predicts from this one |
//! | deblock horizontal edges | in an even row, the vertical edges above; in an odd row, all edges above and below |
//! | choose SAO and apply it, into the workspace | the deblocking of the rows beside; the choice above, within a segment |
//! | classify, and gather ALF's moments | the SAO of the rows beside |
//! | apply ALF, back to the picture; gather the cross-component moments | the design, from all rows, if there is ALF |
//! | apply the cross-component filters; fill the margins | their design, from all rows |

mod alf;
mod aps_history;
mod assignment;
mod chroma;
mod classes;
mod clipping;
mod edges;
mod effort;
mod gather;
mod luma;
mod rows;
mod sao;
mod wiener;

use std::iter::repeat_n;
use std::sync::{Arc, Mutex};

use alf::AlfPlan;
pub use aps_history::{ApsHistory, ApsShare};
use edges::SearchedUnits;
use effort::FilterEffort;
use wiener::{CHROMA, CLIPPED, CROSS, CoefficientCode, Covariance, LUMA, WIDE};

use super::plan::{PictureJob, Segment};
use crate::dsp::Cpu;
use crate::filter::alf::AlfSets;
use crate::filter::deblock::{AboveSides, CtuEdges, Thresholds};
use crate::filter::{Boundaries, CtuFilters, FilterSyntax, Sao, SaoKind, SliceAlf};
use crate::inter::InterSlice;
use crate::picture::{Area, Frame, Grid, SharedPicture};
use crate::schedule::{Helpers, Late, Priority, Progress, Spares, Spawner, lock};
use crate::syntax::{Aps, ApsData, SliceHeader};
use crate::{Format, Result};

/// What is known of a CTU.
#[derive(Default)]
struct FilterCtu {
    /// From its search until its edges are found.
    searched: Option<Box<SearchedUnits>>,
    edges: CtuEdges,
    /// The bits that a unit of squared error is worth, in luma and in chroma.
    weights: [f32; 2],
    filters: CtuFilters,
    /// By class, for the one kind of luma filter that the picture has. `clipped` may be pooled with the CTU before.
    luma: Vec<Covariance<LUMA>>,
    wide: Vec<Covariance<WIDE>>,
    clipped: Vec<Covariance<CLIPPED>>,
    chroma: [Covariance<CHROMA>; 2],
    cross_component: [Covariance<CROSS>; 2],
}

/// Memory that one picture hands on to a later one.
struct Workspace {
    /// The picture after SAO.
    offset: Frame,
    classes: Grid<u8>,
    rows: Vec<Mutex<Vec<FilterCtu>>>,
    spare_units: Spares<SearchedUnits>,
}

impl Workspace {
    fn new(format: Format, boundaries: &Boundaries, helpers: &Helpers) -> Self {
        let row = || Mutex::new((0..boundaries.columns()).map(|_| FilterCtu::default()).collect());
        Self {
            offset: Frame::with_helpers(format, 8, helpers),
            classes: Grid::new(format.width as usize / 4, format.height as usize / 4),
            rows: (0..boundaries.rows()).map(|_| row()).collect(),
            spare_units: Spares::default(),
        }
    }
}

/// What a row has done.
#[derive(Clone, Copy)]
enum Stage {
    EdgesFound = 1,
    VerticalEdgesFiltered,
    Deblocked,
    SaoApplied,
    Gathered,
    AlfApplied,
    Finished,
}

/// The loop filters of one picture.
pub struct Filters {
    cpu: Cpu,
    helpers: Helpers,
    effort: FilterEffort,
    source: Arc<Frame>,
    picture: Arc<SharedPicture>,
    boundaries: Boundaries,
    /// Unless deblocking is off.
    thresholds: Option<Thresholds>,
    slice: InterSlice,
    /// Whether the search may copy from any earlier row.
    has_strings: bool,
    /// In CTUs.
    segments: Vec<Area>,
    /// The rows in which some segment starts, and for each the sides that it and the rows after it hand down.
    bands: Vec<(i32, AboveSides)>,
    /// Leaves only when the filters are dropped.
    workspace: Box<Option<Workspace>>,
    /// The loop filters of earlier pictures.
    aps_share: ApsShare,
    /// These three are by row: its searched CTUs, its last stage, and the SAO of its CTUs.
    searched: Vec<Progress>,
    stages: Vec<Progress>,
    sao: Vec<Late<Vec<[Sao; 3]>>>,
    /// Without the cross-component filters, and with them.
    plans: [Late<(AlfPlan, AlfSets)>; 2],
}

/// What the filters add to the stream.
pub struct Filtered {
    pub slice_header: SliceHeader,
    pub aps: Option<Aps>,
    syntax: FilterSyntax,
    /// In raster scan.
    ctus: Vec<CtuFilters>,
    columns: i32,
}

impl Filters {
    pub fn new(job: &PictureJob, segments: &[Segment], aps_share: ApsShare, helpers: &Helpers) -> Result<Self> {
        let boundaries = Boundaries::new(&job.sps, &job.pps, &job.picture_header);
        let header = &job.slice_header;
        let mut workspace = aps_share.workspaces.take();
        // The two SPSs differ in their CTU size.
        workspace.take_if(|spare| {
            (spare.rows.len(), lock(&spare.rows[0]).len())
                != (boundaries.rows() as usize, boundaries.columns() as usize)
        });
        workspace.get_or_insert_with(|| Workspace::new(boundaries.format, &boundaries, helpers));
        let starts_band = |&row: &i32| segments.iter().any(|segment| segment.ctus.y == row);
        let band = |row| (row, AboveSides::new(boundaries.columns()));
        Ok(Self {
            cpu: Cpu::get(),
            helpers: helpers.clone(),
            effort: FilterEffort::new(job),
            source: job.source.clone(),
            picture: job.picture.clone(),
            thresholds: (!header.deblocking.disabled).then(|| Thresholds::new(&job.sps, &job.pps, header)),
            slice: job.inter_slice()?,
            has_strings: header.string_match_used,
            segments: segments.iter().map(|segment| segment.ctus).collect(),
            bands: (0..boundaries.rows()).filter(starts_band).map(band).collect(),
            searched: (0..boundaries.rows()).map(|_| Progress::default()).collect(),
            sao: (0..boundaries.rows()).map(|_| Late::default()).collect(),
            workspace,
            aps_share,
            stages: (0..boundaries.rows()).map(|_| Progress::default()).collect(),
            plans: Default::default(),
            boundaries,
        })
    }

    fn workspace(&self) -> &Workspace {
        (*self.workspace).as_ref().expect("made with the filters")
    }

    /// An index into `bands`.
    fn band_of(&self, row: i32) -> usize {
        self.bands.partition_point(|band| band.0 <= row) - 1
    }

    /// Ready at once for a row outside the picture.
    async fn reached(&self, row: i32, stage: Stage) {
        if let Some(progress) = self.stages.get(row as usize) {
            progress.reached(stage as u32).await;
        }
    }

    async fn all_reached(&self, stage: Stage) {
        for row in (0..self.boundaries.rows()).rev() {
            self.reached(row, stage).await;
        }
    }

    /// Filters the picture as its CTUs are [taken](Self::take), and then declares it finished.
    pub fn start(self: &Arc<Self>, job: &PictureJob, spawner: &Spawner) {
        if !self.effort.alf {
            self.publish(0, &AlfPlan::default(), SliceAlf::default());
        }
        for row in 0..self.boundaries.rows() {
            let filters = self.clone();
            // As urgent as the search of the row, whose samples are then still in the cache.
            let priority = Priority(job.order, (row - self.bands[self.band_of(row)].0) as u32);
            spawner.spawn(priority, async move { filters.filter_row(row).await });
        }
        let filters = self.clone();
        spawner.spawn(Priority(job.order, 0), async move {
            filters.all_reached(Stage::Finished).await;
            let picture = filters.picture.clone();
            // The next picture may take over the workspace.
            drop(filters);
            picture.finish_all();
        });
    }

    /// Designs ALF, and waits for no more than the parameters of every CTU.
    pub async fn choose(&self, job: &PictureJob) -> Filtered {
        let (plan, sets, id) = if self.effort.alf { self.design().await } else { Default::default() };
        let mut ctus = Vec::new();
        for row in 0..self.boundaries.rows() {
            let offsets = if self.effort.sao { &self.sao[row as usize].wait().await[..] } else { &[] };
            ctus.extend((0..self.boundaries.columns()).map(|column| CtuFilters {
                sao: offsets.get(column as usize).copied().unwrap_or_default(),
                ..plan.filters_of(self.boundaries.address((column, row)))
            }));
        }
        let [sao_luma_used, sao_chroma_used] =
            [0, 1].map(|plane| ctus.iter().any(|ctu| ctu.sao[plane].kind != SaoKind::Off));
        let slice_header =
            SliceHeader { sao_luma_used, sao_chroma_used, alf: plan.selection(), ..job.slice_header.clone() };
        let aps = plan.new.map(|aps| Aps { id, data: ApsData::Alf((*aps).clone()) });
        Filtered {
            syntax: FilterSyntax::new(&job.sps, &slice_header, &sets),
            slice_header,
            aps,
            ctus,
            columns: self.boundaries.columns(),
        }
    }

    /// Gives the rows their plans. Returns the last one, with its APSs and the id of its own.
    async fn design(&self) -> (AlfPlan, SliceAlf, u8) {
        self.all_reached(Stage::Gathered).await;
        let usable = self.aps_share.usable().await;
        let mut plan = self.with_ctus(|ctus| {
            let chroma = (1..self.boundaries.format.chroma.planes())
                .map(|plane| ctus.iter().map(|ctu| ctu.chroma[plane - 1]).collect());
            let helpers = &self.helpers;
            let effort = &self.effort;
            let chroma = chroma.collect();
            match effort.luma.code {
                CoefficientCode::Wide => {
                    AlfPlan::new(helpers, effort, &usable, ctus.iter().map(|ctu| &ctu.wide[..]).collect(), chroma)
                }
                _ if effort.clips => {
                    let pools = || ctus.chunk_by(|_, next| next.clipped.is_empty());
                    let luma = pools().map(|pool| &pool[0].clipped[..]).collect();
                    let mut plan = AlfPlan::new(helpers, effort, &usable, luma, chroma);
                    let choices = pools().zip(plan.luma.choices).flat_map(|(pool, it)| repeat_n(it, pool.len()));
                    plan.luma.choices = choices.collect();
                    plan
                }
                _ => AlfPlan::new(helpers, effort, &usable, ctus.iter().map(|ctu| &ctu.luma[..]).collect(), chroma),
            }
        });
        self.publish(0, &plan, plan.sets(&usable));
        // These are too large to keep in every workspace.
        for row in 0..self.boundaries.rows() {
            self.each_ctu(row, |_, ctu| ctu.clipped = Vec::new());
            if self.effort.pooled_ctus > 1 {
                self.each_ctu(row, |_, ctu| ctu.luma = Vec::new());
            }
        }
        if plan.enabled && self.effort.cross_component {
            self.all_reached(Stage::AlfApplied).await;
            let planes = self
                .with_ctus(|ctus| [0, 1].map(|chroma| ctus.iter().map(|ctu| ctu.cross_component[chroma]).collect()));
            plan = plan.with_cross_component(&self.helpers, &self.effort, &usable, planes);
            self.publish(1, &plan, plan.sets(&usable));
        }
        self.aps_share.publish(&usable, plan.new.clone());
        let sets = plan.sets(&usable);
        (plan, sets, usable.own_id)
    }

    fn publish(&self, index: usize, plan: &AlfPlan, sets: SliceAlf) {
        self.plans[index].set((plan.clone(), AlfSets::new(sets, self.boundaries.format.bit_depth)));
    }

    fn with_ctus<R>(&self, work: impl FnOnce(&[&FilterCtu]) -> R) -> R {
        let rows: Vec<_> = self.workspace().rows.iter().map(lock).collect();
        work(&rows.iter().flat_map(|row| row.iter()).collect::<Vec<_>>())
    }
}

impl Drop for Filters {
    fn drop(&mut self) {
        self.aps_share.workspaces.give(std::mem::take(&mut self.workspace));
    }
}

impl Filtered {
    /// Writes the parameters that come before the blocks of a CTU. `segment` is in CTUs.
    pub fn write(&self, writer: &mut impl crate::cabac::BinWriter, (x, y): (i32, i32), segment: Area) {
        let at = |x: i32, y: i32| &self.ctus[(y * self.columns + x) as usize];
        let left = (x > segment.x).then(|| at(x - 1, y));
        let above = (y > segment.y).then(|| at(x, y - 1));
        self.syntax.write(writer, at(x, y), left, above);
    }
}
