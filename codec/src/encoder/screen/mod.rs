//! The candidates for text and drawings.
//!
//! Text and windows repeat, so copies are looked up by hash instead of by descending a cost surface: exact ones by
//! [`repeats`](super::repeats) and [`mod@matches`], and those that an earlier compression has blurred by glyphs. What is
//! new is coded by [`palette`] or without a transform. The splits of a 64x64 region are planned from estimates
//! ([`plan`]), and the best few are coded in earnest ([`tree`]). A region that has only moved skips all of that.

mod block;
mod colours;
mod copies;
mod effort;
mod finish;
mod handover;
mod intra;
mod matches;
mod origin;
mod palette;
mod plan;
mod runs;
mod strings;
mod tree;
mod unit;

use std::ops::Range;

use block::{ByBlock, CellBlock};
use colours::Colours;
use effort::ScreenEffort;
pub use handover::Handover;
use matches::Matches;
use plan::RegionPlan;
use tree::TreeStep;

use super::config::screen_use::REGION;
use super::math::exp2;
use super::plan::{CellKind, ScreenJob};
use super::search::{ChosenCtu, FrameData, Price, Region, ResidualEffort, SharedScratch};
use crate::block::{CodedCtu, Colocated, Tree};
use crate::cabac::Costs;
use crate::inter::HmvpTable;
use crate::partition::{Node, QpState};
use crate::picture::{Area, Frame, Grid, Lease, Sample};
use crate::screen::palette::PalettePredictor;
use crate::screen::strings::{Origin, Tracker};

/// What it costs to put one wrong sample right.
const REPAIR_BITS: f32 = 9.0;
/// See [`EstimatePrices::error_of_change`].
const ERROR_OF_CHANGE: f32 = 0.9;

/// What a tree costs with the quick quantiser, against the best one.
const DRAFT_EXCESS: f32 = 1.03;
/// [`ScreenEffort::matches`] in a region without text.
const OUTLINE_MATCHES: usize = 8;
/// A region is not coded if its estimate is so many times the cost to beat.
const HOPELESS: f32 = 1.15;

/// A region's [`Price`] in the terms of the estimates that are made before anything is coded.
#[derive(Clone, Copy)]
struct EstimatePrices {
    /// Of the quantiser, in samples.
    step: f32,
    /// By plane, for a unit of squared error.
    per_square: [f32; 3],
    /// The difference beyond which a sample is cheaper to repair, and the price of squared differences up to it.
    limit: u8,
    per_mismatch: [f32; 3],
    /// The error that coding leaves in a sample which is unlike its neighbours.
    error_of_change: f32,
}

impl EstimatePrices {
    fn new(frame_data: &FrameData, price: Price) -> Self {
        let per_square = price.per_plane();
        if frame_data.job.lossless {
            return Self { step: 1.0, per_square, limit: 1, per_mismatch: [REPAIR_BITS; 3], error_of_change: 0.0 };
        }
        let limit = (REPAIR_BITS * price.lambda).sqrt().clamp(1.0, 255.0).round() as u8;
        let step = exp2((price.quality + frame_data.job.sps.qp_bd_offset() as f32 - 4.0) / 6.0);
        Self { step, per_square, limit, per_mismatch: per_square, error_of_change: ERROR_OF_CHANGE }
    }
}

/// What one unit leaves for the next, beside the frontiers and the samples.
#[derive(Clone)]
struct UnitState {
    hmvp: HmvpTable,
    palette: PalettePredictor,
    qp: QpState,
    /// For each row of the region's cells, how many are coded.
    coded_cells: [u8; 16],
}

/// How the screen candidates have coded a region.
#[derive(Clone, Copy)]
pub enum Winner {
    Tree,
    Strings,
}

/// A thread's working memory. It holds the survey of a region until that is coded.
pub struct ScreenScratch {
    colours: Box<Colours>,
    matches: Matches,
    plan: Box<RegionPlan>,
    fresh_costs: ByBlock<f32>,
    trials: CodedCtu,
    steps: Vec<TreeStep>,
    chroma: [Grid<Sample>; 2],
    palettes: palette::PaletteSearch,
    strings: Option<Box<strings::StringSearch>>,
}

/// The search of one region.
pub struct ScreenSearch<'a> {
    frame_data: &'a FrameData,
    job: &'a ScreenJob,
    costs: &'a Costs,
    /// The region, clipped to the picture.
    ctu: Area,
    /// What a block copy may read.
    reach: Area,
    price: Price,
    prices: EstimatePrices,
    effort: ScreenEffort,
    residual_effort: ResidualEffort,
    has_ternary: bool,
    state: UnitState,
    colocated: Colocated,
    colours: &'a mut Colours,
    matches: &'a mut Matches,
    plan: &'a mut RegionPlan,
    /// What each block cost when it was last tried as a palette or an intra unit; zero if it was not.
    fresh_costs: &'a mut ByBlock<f32>,
    /// The residuals and palettes of every choice that led at some point, and the string unit.
    trials: &'a mut CodedCtu,
    steps: &'a mut Vec<TreeStep>,
    /// Interpolated chroma.
    chroma: &'a mut [Grid<Sample>; 2],
    palettes: &'a mut palette::PaletteSearch,
    strings: &'a mut Option<Box<strings::StringSearch>>,
    tools: &'a mut SharedScratch,
    lease: &'a mut Lease,
}

impl ScreenScratch {
    pub fn new() -> Self {
        Self {
            colours: Colours::boxed(),
            matches: Matches::default(),
            plan: Box::default(),
            fresh_costs: ByBlock::default(),
            trials: CodedCtu::default(),
            steps: Vec::new(),
            chroma: [(); 2].map(|()| Grid::new(REGION as usize, REGION as usize)),
            palettes: Default::default(),
            strings: None,
        }
    }

    /// Outlines repeat by chance alone, so a region without text is not searched as hard.
    fn effort(region: &Region<'_>, job: &ScreenJob) -> ScreenEffort {
        let level = region.frame_data.job.tools.screen_effort;
        let mut cells = region.frame_data.job.cells(region.area);
        match job.content.is_drawn() || cells.any(|(at, _)| job.summaries[at].kind == CellKind::Text) {
            true => ScreenEffort::of_level(level),
            false => ScreenEffort { matches: OUTLINE_MATCHES, ..ScreenEffort::of_level(level.saturating_sub(2)) },
        }
    }

    pub fn search<'a>(
        &'a mut self,
        region: &Region<'a>,
        job: &'a ScreenJob,
        palette: &PalettePredictor,
        tools: &'a mut SharedScratch,
        lease: &'a mut Lease,
    ) -> ScreenSearch<'a> {
        let frame_data = region.frame_data;
        let price = Price::of(region.frame_data, region.area);
        ScreenSearch {
            frame_data,
            job,
            costs: region.costs,
            ctu: region.area,
            reach: matches::block_copy_reach(region.area, frame_data.segment, frame_data.rules.ctu_size),
            price,
            prices: EstimatePrices::new(frame_data, price),
            effort: Self::effort(region, job),
            // A palette's escapes depend on the QP, which the last pass may change. It knows no colour transform.
            residual_effort: match job.has_noisy_text()
                && !frame_data.rules.palette
                && !frame_data.rules.colour_transform
            {
                true => ResidualEffort::Draft,
                false => ResidualEffort::Final,
            },
            has_ternary: frame_data.rules.split_limits[0].max_ternary >= REGION,
            state: UnitState { hmvp: region.hmvp, palette: palette.clone(), qp: region.qp, coded_cells: [0; 16] },
            colocated: Colocated::default(),
            colours: &mut self.colours,
            matches: &mut self.matches,
            plan: &mut self.plan,
            fresh_costs: &mut self.fresh_costs,
            trials: &mut self.trials,
            steps: &mut self.steps,
            chroma: &mut self.chroma,
            palettes: &mut self.palettes,
            strings: &mut self.strings,
            tools,
            lease,
        }
    }
}

impl<'a> ScreenSearch<'a> {
    /// After [`Self::survey`]: whether the whole region is in a reference.
    pub fn is_exact_copy(&self) -> bool {
        self.plan.uniform.is_some()
    }

    /// After [`Self::survey`]: whether movements explain all of `area` exactly.
    pub fn is_explained(&self, area: Area) -> bool {
        self.plan.new.misses(CellBlock::of(area))
    }

    /// Codes a region that has been surveyed, if that costs less than `budget`.
    pub fn code(&mut self, root: &Node, strings: Option<&Tracker>, budget: f32) -> Option<Winner> {
        self.prefetch_next();
        self.trials.clear();
        self.steps.clear();
        if self.plan.uniform.is_none_or(|origin| self.interpolates(origin)) {
            self.fresh_costs.clear();
        }
        let is_whole = self.ctu.samples() == REGION * REGION && strings.is_none() && self.plan.uniform.is_none();
        // Without loss, the estimates are far too high for anything but text.
        let trusts_plan = budget.is_finite() && is_whole && !self.frame_data.job.lossless;
        if trusts_plan && self.planned_cost(CellBlock::of(self.ctu), None) > HOPELESS * budget {
            return None;
        }
        let is_draft = self.residual_effort == ResidualEffort::Draft;
        let before = is_draft.then(|| (self.tools.snapshots.take(self.frame_data, root), self.state.clone()));
        let budget = if is_draft { budget * DRAFT_EXCESS } else { budget };
        let winner = match strings.filter(|_| self.may_suit_strings()) {
            Some(tracker) => self.code_with_strings(tracker, root, budget),
            None => (self.code_node(root, self.price, budget) < budget).then_some(Winner::Tree),
        };
        if let Some((frontiers, state)) = before {
            if let Some(Winner::Tree) = winner {
                frontiers.restore_frontiers(self.frame_data, root);
                self.finish_tree(state);
            }
            self.tools.snapshots.give(frontiers);
        }
        winner
    }

    /// Appends the region to `chosen`, and returns what it leaves for the next.
    pub fn deliver(
        mut self,
        winner: Winner,
        root: &Node,
        chosen: &mut ChosenCtu,
    ) -> (HmvpTable, QpState, PalettePredictor) {
        match winner {
            Winner::Tree => self.deliver_tree(chosen),
            Winner::Strings => self.deliver_strings(root, chosen),
        }
        (self.state.hmvp, self.state.qp, self.state.palette)
    }

    /// The rows of a CTU are too many for the processor to foresee, and most CTUs are only compared and copied.
    fn prefetch_next(&self) {
        let picture = self.frame_data.rules.picture;
        let next = self.ctu.offset(REGION, 0);
        let origin = self.plan.uniform.unwrap_or(Origin::STILL);
        let index = self.job.index(origin.reference);
        let is_unchanged = origin == Origin::STILL && self.job.own.shares_band(index, (next.y / REGION) as usize);
        let copied = [(self.frame_data.frame(), next), (self.frame_of(origin), origin.of(next))];
        let compared = [(self.source(), next), (&*index.source, origin.of(next))];
        for (frame, area) in copied.into_iter().chain(compared.into_iter().filter(|_| !is_unchanged)) {
            for plane in self.planes_of(Tree::Single).filter(|_| picture.encloses(area)) {
                self.frame_data.cpu.prefetch(frame.planes[plane].view(self.in_plane(area, plane)));
            }
        }
    }

    /// Whether a gradual refresh lets `area` be copied from `origin`.
    #[inline]
    fn may_copy(&self, area: Area, origin: Origin) -> bool {
        // The chroma filter reads two more rows.
        let bottom = || origin.of(area).bottom() + if self.interpolates(origin) { 4 } else { 0 };
        self.frame_data.job.refresh.is_none_or(|refresh| origin.is_current() || refresh.permits(area, bottom()))
    }

    #[inline]
    fn source(&self) -> &'a Frame {
        &self.frame_data.job.source
    }

    /// The source before the temporal filter, which is what the index knows.
    #[inline]
    fn original(&self) -> &'a Frame {
        &self.job.own.source
    }

    /// The reconstruction that `origin` lies in.
    #[inline]
    fn frame_of(&self, origin: Origin) -> &'a Frame {
        let reference = {
            let (list, ref_idx) = origin.entry(&self.frame_data.slice);
            self.frame_data.job.references[list].get(ref_idx as usize)
        };
        reference.map_or(self.frame_data.frame(), |reference| &reference.picture.frame)
    }

    #[inline]
    fn in_plane(&self, area: Area, plane: usize) -> Area {
        area.in_plane(self.frame_data.rules.chroma, plane)
    }

    #[inline]
    fn planes_of(&self, tree: Tree) -> Range<usize> {
        0..if self.frame_data.rules.has_chroma(tree) { 3 } else { 1 }
    }
}
