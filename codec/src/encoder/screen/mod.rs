//! The search for screen content, and for lossless coding.
//!
//! Text and windows repeat exactly, so this search looks copies up by hash ([`index`], [`matches`]) instead of
//! descending a cost surface, and codes what is new by [`palette`] or without a transform. It plans a CTU's splits from
//! estimates ([`plan`]), then codes the best few in earnest ([`tree`]). A CTU that has only moved skips all of that,
//! and one that shows a photograph or a video is left to [`super::search`].

mod block;
mod colours;
mod copies;
mod detect;
mod effort;
mod handover;
mod index;
mod intra;
mod matches;
mod palette;
mod plan;
mod residuals;
mod review;
mod runs;
mod setup;
mod strings;
mod tree;
mod unit;

use std::ops::Range;
use std::sync::Arc;

use arrayvec::ArrayVec;
use block::ByBlock;
use colours::Colours;
pub use detect::is_screen_content;
use effort::Effort;
pub use handover::Handover;
pub use index::Index;
use matches::Matches;
use plan::Plan;
use review::Review;
pub use setup::{Usage, adapt_tools, qp_offset};
use tree::{Snapshot, Step};
use unit::Trials;

use super::lookahead::Source;
use super::math::exp2;
use super::quant::{Difference, Quantiser};
use super::search::intra_modes::ModeSearch;
use super::search::{ChosenCtu, Position, Scene};
use super::write::CtuWriter;
use crate::block::{Colocated, Motion, Mv, Tree};
use crate::cabac::Costs;
use crate::inter::{History, InterSlice};
use crate::partition::{Node, QpState};
use crate::picture::{Area, Frame, Grid, Sample};
use crate::residual::Residuals;
use crate::screen::palette::Predictor;
use crate::screen::strings::Origin;

/// What it costs to put one wrong sample right.
const REPAIR_BITS: f32 = 9.0;
/// Of an error in full-size chroma, against one in luma.
const CHROMA_WEIGHT: f32 = 0.5;
/// See [`Prices::error_of_change`].
const ERROR_OF_CHANGE: f32 = 0.9;
/// The fewest new cells of a photograph that send a CTU to the search for camera video.
const PHOTOGRAPH_CELLS: u32 = 48;

/// The largest palette and the largest block copy.
pub const CTU: i32 = 64;

/// What a picture of screen content needs beside its [`super::job::PictureJob`]. It has one reference list.
#[derive(Clone)]
pub struct ScreenJob {
    own: Arc<Index>,
    references: Vec<Arc<Index>>,
    review: Review,
    /// The rows in which even an exact copy needs a second look.
    reviewed: Range<i32>,
    lossless: bool,
}

/// What later pictures keep of a reference.
#[derive(Clone)]
pub struct ScreenRecord {
    index: Arc<Index>,
    pub review: Review,
}

impl ScreenJob {
    pub fn new<'a>(source: &Source, list: impl Iterator<Item = &'a ScreenRecord>, qp: f32, lossless: bool) -> Self {
        let (list, height, target) = (list.collect::<Vec<_>>(), source.frame.area().height, source.target);
        let (review, reviewed) =
            list.first().map_or((Review::new(height, qp), 0..height), |last| last.review.advance(qp, target));
        Self {
            own: source.index_repeats(list.first().map(|last| &last.index)).clone(),
            references: list.iter().map(|record| record.index.clone()).collect(),
            review,
            reviewed,
            lossless,
        }
    }

    pub fn record(&self) -> ScreenRecord {
        ScreenRecord { index: self.own.clone(), review: self.review }
    }

    /// Whether the references are about as good as a CTU should be, so that an exact copy needs no second look.
    #[inline]
    fn is_settled(&self, ctu: Area) -> bool {
        !self.reviewed.contains(&ctu.y)
    }

    #[inline]
    fn index(&self, reference: u8) -> &Index {
        self.references.get(usize::from(reference)).unwrap_or(&self.own)
    }
}

impl Origin {
    /// If the motion is by whole samples.
    fn of_motion(motion: &Motion) -> Option<Self> {
        let Mv { x, y } = motion.mv[0];
        ((x | y) & 15 == 0).then_some(Self {
            x: (x >> 4) as i16,
            y: (y >> 4) as i16,
            reference: motion.ref_idx[0] as u8,
        })
    }

    #[inline]
    fn vector(self) -> Mv {
        Mv::new(16 * i32::from(self.x), 16 * i32::from(self.y))
    }

    fn motion(self, slice: &InterSlice) -> Motion {
        slice.one_list(0, self.reference as i8, self.vector())
    }
}

/// What errors are worth in bits.
#[derive(Clone, Copy)]
struct Prices {
    qp: i8,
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

impl Prices {
    fn new(scene: &Scene, lossless: bool) -> Self {
        let (job, qp) = (&scene.job, scene.rules.slice_qp);
        if lossless {
            return Self {
                qp,
                step: 1.0,
                per_square: [1e6; 3],
                limit: 1,
                per_mismatch: [REPAIR_BITS; 3],
                error_of_change: 0.0,
            };
        }
        let quality = job.qp + job.sps.qp_bd_offset() as f32;
        let lambda = job.lambda_factor * exp2((quality - 12.0) / 3.0);
        let is_rgb = job.sps.vui.and_then(|vui| vui.colour).is_some_and(|colour| colour.is_rgb());
        let (shift_x, shift_y) = scene.rules.chroma.shift(1);
        let chroma = if is_rgb { 1.0 } else { (CHROMA_WEIGHT * f32::from(1u8 << (shift_x + shift_y))).min(1.0) };
        let per_square = [1.0, chroma, chroma].map(|weight| weight / lambda);
        let limit = (REPAIR_BITS * lambda).sqrt().clamp(1.0, 255.0).round() as u8;
        let step = exp2((quality - 4.0) / 6.0);
        Self { qp, step, per_square, limit, per_mismatch: per_square, error_of_change: ERROR_OF_CHANGE }
    }
}

/// What one unit leaves for the next, beside the frontiers and the samples.
#[derive(Clone)]
struct State {
    history: History,
    palette: Predictor,
    qp: QpState,
    /// For each row of the CTU's cells, how many are coded.
    coded_cells: [u8; 16],
}

#[derive(Default)]
struct Tools {
    inter: crate::inter::Predictor,
    intra: crate::intra::Predictor,
    modes: ModeSearch,
    palette: palette::PaletteSearch,
    quantiser: Quantiser,
    differences: [Difference; 3],
    residuals: Residuals,
}

/// A thread's working memory. Nothing in it carries over from one CTU to the next.
pub struct Scratch {
    colours: Box<Colours>,
    matches: Matches,
    plan: Box<Plan>,
    fresh_costs: ByBlock<f32>,
    trials: Trials,
    steps: Vec<Step>,
    snapshots: Vec<Snapshot>,
    chroma: [Grid<Sample>; 2],
    tools: Tools,
    strings: strings::StringSearch,
}

/// The search of one CTU.
struct Search<'a> {
    scene: &'a Scene,
    job: &'a ScreenJob,
    costs: &'a Costs,
    /// The part of the CTU that lies in the picture.
    ctu: Area,
    prices: Prices,
    effort: Effort,
    has_ternary: bool,
    state: State,
    colocated: Colocated,
    colours: &'a mut Colours,
    matches: &'a mut Matches,
    plan: &'a mut Plan,
    /// What each block cost when it was last tried as a palette or an intra unit; zero if it was not.
    fresh_costs: &'a mut ByBlock<f32>,
    trials: &'a mut Trials,
    steps: &'a mut Vec<Step>,
    /// Spare ones, for their memory.
    snapshots: &'a mut Vec<Snapshot>,
    /// Interpolated chroma.
    chroma: &'a [Grid<Sample>; 2],
    tools: &'a mut Tools,
}

impl Scratch {
    pub fn new() -> Self {
        Self {
            colours: Colours::boxed(),
            matches: Matches::default(),
            plan: Box::default(),
            fresh_costs: ByBlock::default(),
            trials: Trials::default(),
            steps: Vec::new(),
            snapshots: Vec::new(),
            chroma: [(); 2].map(|()| Grid::new(CTU as usize, CTU as usize)),
            tools: Tools::default(),
            strings: Default::default(),
        }
    }

    /// Fills `chosen`, and leaves the CTU's samples and motion in the picture.
    /// Returns false, with nothing changed, for a CTU that suits the search for camera video better.
    pub fn search(
        &mut self,
        scene: &Scene,
        position: &mut Position,
        writer: &CtuWriter,
        chosen: &mut ChosenCtu,
    ) -> bool {
        let Some(job) = &scene.job.screen else { return false };
        let mut search = Search {
            scene,
            job,
            costs: position.costs,
            ctu: position.area.intersect(scene.rules.picture),
            prices: Prices::new(scene, job.lossless),
            effort: Effort::of_level(scene.job.tools.screen_effort),
            has_ternary: scene.job.tools.ternary_split,
            state: State {
                history: *position.history,
                palette: writer.palette.clone(),
                qp: position.qp,
                coded_cells: [0; 16],
            },
            colocated: Colocated::default(),
            colours: &mut self.colours,
            matches: &mut self.matches,
            plan: &mut self.plan,
            fresh_costs: &mut self.fresh_costs,
            trials: &mut self.trials,
            steps: &mut self.steps,
            snapshots: &mut self.snapshots,
            chroma: &self.chroma,
            tools: &mut self.tools,
        };
        let root = Node::roots(&scene.rules, position.area, position.neighbours).next().expect("a CTU in the picture");
        search.survey(&search.movements_around(&root));
        if search.is_photographic() {
            return false;
        }
        search.prefetch_next();
        search.begin();
        match writer.strings.as_ref().filter(|_| search.may_suit_strings()) {
            Some(tracker) => {
                let site = tracker.site(&scene.rules, position.area, position.neighbours.left);
                search.code_with_strings(&mut self.strings, &site, &root, chosen);
            }
            None => {
                search.code_node(&root, f32::INFINITY);
                search.deliver(chosen);
            }
        }
        *position.history = search.state.history;
        true
    }
}

impl<'a> Search<'a> {
    fn movements_around(&self, root: &Node) -> ArrayVec<Origin, 8> {
        let mut origins = ArrayVec::new();
        if !self.scene.rules.is_intra() {
            let merged = self.neighbourhood(self.ctu, root.neighbours).merge_list();
            for origin in [Origin::STILL].into_iter().chain(merged.iter().filter_map(Origin::of_motion)) {
                origins.extend((!origins.contains(&origin)).then_some(origin));
            }
        }
        origins
    }

    /// Whether what is new in the CTU is mostly a photograph, and enough to matter.
    fn is_photographic(&self) -> bool {
        if self.job.lossless || self.plan.uniform.is_some() {
            return false;
        }
        let drawn = self.plan.new.without(&self.colours.natural);
        let natural = self.plan.new.count() - drawn.count();
        natural >= PHOTOGRAPH_CELLS && natural > 2 * drawn.without(&self.colours.flat).count()
    }

    /// The rows of a CTU are too many for the processor to foresee, and most CTUs are only compared and copied.
    fn prefetch_next(&self) {
        let picture = self.scene.rules.picture;
        let (next, origin) = (self.ctu.offset(CTU, 0), self.plan.uniform.unwrap_or(Origin::STILL));
        let index = self.job.index(origin.reference);
        let is_unchanged = origin == Origin::STILL && self.job.own.shares_band(index, (next.y / CTU) as usize);
        let copied = [(self.scene.frame(), next), (self.frame_of(origin), origin.of(next))];
        let compared = [(self.source(), next), (&*index.source, origin.of(next))];
        for (frame, area) in copied.into_iter().chain(compared.into_iter().filter(|_| !is_unchanged)) {
            for plane in self.planes_of(Tree::Single).filter(|_| picture.encloses(area)) {
                self.scene.cpu.prefetch(frame.planes[plane].view(self.in_plane(area, plane)));
            }
        }
    }

    fn begin(&mut self) {
        self.trials.parts.clear();
        self.trials.levels.clear();
        self.trials.palettes.clear();
        if self.plan.uniform.is_none_or(|origin| self.interpolates(origin)) {
            self.fresh_costs.clear();
            self.tools.quantiser.set_costs(self.costs);
        }
    }

    /// Whether a gradual refresh lets `area` be copied from `origin`.
    #[inline]
    fn may_copy(&self, area: Area, origin: Origin) -> bool {
        // The chroma filter reads two more rows.
        let bottom = || origin.of(area).bottom() + if self.interpolates(origin) { 4 } else { 0 };
        self.scene.job.refresh.is_none_or(|refresh| origin.is_current() || refresh.permits(area, bottom()))
    }

    #[inline]
    fn source(&self) -> &'a Frame {
        &self.scene.job.source
    }

    /// The reconstruction that `origin` lies in.
    #[inline]
    fn frame_of(&self, origin: Origin) -> &'a Frame {
        let reference = self.scene.job.references[0].get(usize::from(origin.reference));
        reference.map_or(self.scene.frame(), |reference| &reference.picture.frame)
    }

    #[inline]
    fn in_plane(&self, area: Area, plane: usize) -> Area {
        area.in_plane(self.scene.rules.chroma, plane)
    }

    #[inline]
    fn planes_of(&self, tree: Tree) -> Range<usize> {
        0..if self.scene.rules.has_chroma(tree) { 3 } else { 1 }
    }
}
