//! Chooses and applies the loop filters of a picture. Each CTU row is a task, which goes through these stages:
//!
//! | Stage | Waits for |
//! | --- | --- |
//! | find the edges of its units | its search; the edges of the row above |
//! | deblock vertical edges, in place | the search of the row below, which predicts from this one |
//! | deblock horizontal edges | in an even row, the vertical edges above; in an odd row, all edges above and below |
//! | choose SAO and apply it, into the workspace | the deblocking of the rows beside; the choice above, within a segment |
//! | classify, and gather ALF's moments | the SAO of the row below |
//! | apply ALF, back to the picture; gather the cross-component moments | the design, from all rows |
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
use crate::schedule::{Late, Priority, Progress, Spawner, lock};
use crate::syntax::{Aps, ApsData, SliceHeader};
use crate::{Format, Result};

/// What is known of a CTU.
#[derive(Default)]
struct FilterCtu {
    /// From its search until its edges are found.
    searched: SearchedUnits,
    edges: CtuEdges,
    /// The bits that a unit of squared error is worth, in luma and in chroma.
    weights: [f32; 2],
    filters: CtuFilters,
    /// By class, for the one kind of luma filter that the picture has.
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
}

impl Workspace {
    fn new(format: Format, boundaries: &Boundaries) -> Self {
        let row = || Mutex::new((0..boundaries.columns()).map(|_| FilterCtu::default()).collect());
        Self {
            offset: Frame::new(format, 8),
            classes: Grid::new(format.width as usize / 4, format.height as usize / 4),
            rows: (0..boundaries.rows()).map(|_| row()).collect(),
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
    effort: FilterEffort,
    source: Arc<Frame>,
    picture: Arc<SharedPicture>,
    boundaries: Boundaries,
    /// Unless deblocking is off.
    thresholds: Option<Thresholds>,
    slice: InterSlice,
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
    pub fn new(job: &PictureJob, segments: &[Segment], aps_share: ApsShare) -> Result<Self> {
        let boundaries = Boundaries::new(&job.sps, &job.pps, &job.picture_header);
        let header = &job.slice_header;
        let mut workspace = aps_share.workspaces.take();
        // The two SPSs differ in their CTU size.
        workspace.take_if(|spare| {
            (spare.rows.len(), lock(&spare.rows[0]).len())
                != (boundaries.rows() as usize, boundaries.columns() as usize)
        });
        workspace.get_or_insert_with(|| Workspace::new(boundaries.format, &boundaries));
        let starts_band = |&row: &i32| segments.iter().any(|segment| segment.ctus.y == row);
        let band = |row| (row, AboveSides::new(boundaries.columns()));
        Ok(Self {
            cpu: Cpu::get(),
            effort: FilterEffort::new(job),
            source: job.source.clone(),
            picture: job.picture.clone(),
            thresholds: (!header.deblocking.disabled).then(|| Thresholds::new(&job.sps, &job.pps, header)),
            slice: job.inter_slice()?,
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

    /// Filters the picture as its CTUs are [taken](Self::take), and declares it finished.
    pub async fn run(self: &Arc<Self>, job: &PictureJob, spawner: &Spawner) -> Filtered {
        for row in 0..self.boundaries.rows() {
            let filters = self.clone();
            spawner.spawn(Priority(job.order, row as u32), async move { filters.filter_row(row).await });
        }
        let (plan, sets, id) = self.design(job).await;
        self.all_reached(Stage::Finished).await;
        self.picture.finish_all();
        let rows = self.workspace().rows.iter();
        let ctus: Vec<_> = rows.flat_map(|row| lock(row).iter().map(|ctu| ctu.filters).collect::<Vec<_>>()).collect();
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
    async fn design(&self, job: &PictureJob) -> (AlfPlan, SliceAlf, u8) {
        let publish = |index: usize, plan: &AlfPlan, sets| {
            self.plans[index].set((plan.clone(), AlfSets::new(sets, job.sps.bit_depth)))
        };
        self.all_reached(Stage::Gathered).await;
        if !self.effort.alf {
            publish(0, &AlfPlan::default(), SliceAlf::default());
            return Default::default();
        }
        let usable = self.aps_share.usable().await;
        let mut plan = self.with_ctus(|ctus| {
            let chroma = (1..self.boundaries.format.chroma.planes())
                .map(|plane| ctus.iter().map(|ctu| ctu.chroma[plane - 1]).collect());
            let cpu = self.cpu;
            let effort = &self.effort;
            let chroma = chroma.collect();
            match effort.luma.code {
                CoefficientCode::Wide => {
                    AlfPlan::new(cpu, effort, &usable, ctus.iter().map(|ctu| &ctu.wide[..]).collect(), chroma)
                }
                _ if effort.clips => {
                    AlfPlan::new(cpu, effort, &usable, ctus.iter().map(|ctu| &ctu.clipped[..]).collect(), chroma)
                }
                _ => AlfPlan::new(cpu, effort, &usable, ctus.iter().map(|ctu| &ctu.luma[..]).collect(), chroma),
            }
        });
        publish(0, &plan, plan.sets(&usable));
        if self.effort.clips {
            // They are too large to keep in every workspace.
            (0..self.boundaries.rows()).for_each(|row| self.each_ctu(row, |_, ctu| ctu.clipped = Vec::new()));
        }
        if plan.enabled && self.effort.cross_component {
            self.all_reached(Stage::AlfApplied).await;
            let planes = self
                .with_ctus(|ctus| [0, 1].map(|chroma| ctus.iter().map(|ctu| ctu.cross_component[chroma]).collect()));
            plan = plan.with_cross_component(&self.effort, &usable, planes);
            publish(1, &plan, plan.sets(&usable));
        }
        self.aps_share.publish(&usable, plan.new.clone());
        let sets = plan.sets(&usable);
        (plan, sets, usable.own_id)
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
