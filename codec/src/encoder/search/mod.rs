//! Rate-distortion optimisation (RDO): the choice of splits and modes for camera video, in two passes.
//!
//! The first plans the splits ([`tree`]): it tries those that a small model expects to pay ([`splits`]), and judges
//! each unit quickly and by luma alone. The second ([`finish`]) looks harder at the modes of the planned units only,
//! and codes them.

mod affine;
mod amvp_variants;
mod asymmetric;
mod bdpcm;
mod bi_prediction;
mod block_cache;
mod ciip;
mod drafts;
mod effort;
mod error_surface;
mod finalists;
mod finish;
mod frame_data;
mod gpm;
mod inter;
mod intra;
pub mod intra_modes;
mod merge;
mod motion;
mod network;
mod predictions;
mod price;
mod residual;
mod ringing;
mod snapshot;
mod split_queue;
mod splits;
mod texture;
mod training;
mod tree;
mod weighted;
mod weights;

use block_cache::BlockCache;
use effort::SearchEffort;
use finish::RegionCost;
pub use frame_data::FrameData;
use intra_modes::IntraModeSearch;
use motion::MotionSeeds;
use predictions::{CachedPrediction, Predicted, Predictions};
pub use price::Price;
use residual::ResidualSearch;
pub use residual::{ResidualContext, ResidualCost, ResidualEffort, Transforms};
pub use snapshot::{Snapshot, Snapshots};
use texture::Texture;
use tree::PlanStep;
pub use weighted::{SpareCopies, WeightedReferences};

use crate::block::contexts::Nearby;
use crate::block::{CodedCtu, Colocated, Prediction};
use crate::cabac::Costs;
use crate::dsp::Cpu;
use crate::inter::{HmvpTable, UnitMotion};
use crate::partition::{Modes, Node, QpState};
use crate::picture::{Area, Lease, Sample, View};

/// A CTU as it will be written.
#[derive(Default)]
pub struct ChosenCtu {
    pub coded: CodedCtu,
    /// Of each inter unit, in order.
    pub motion: Vec<UnitMotion>,
}

impl ChosenCtu {
    pub fn clear(&mut self) {
        self.coded.clear();
        self.motion.clear();
    }

    /// The lengths of its lists.
    pub fn mark(&self) -> [usize; 5] {
        let coded = &self.coded;
        [coded.splits.len(), coded.units.len(), coded.transform_units.len(), coded.levels.len(), self.motion.len()]
    }

    /// Drops the trees that came after `mark`, which have no palettes.
    pub fn truncate(&mut self, [splits, units, transform_units, levels, motion]: [usize; 5]) {
        self.coded.splits.truncate(splits);
        self.coded.units.truncate(units);
        self.coded.transform_units.truncate(transform_units);
        self.coded.levels.truncate(levels);
        self.motion.truncate(motion);
    }
}

/// A part of a CTU that is searched as one, and what the part before it left.
pub struct Region<'a> {
    pub frame_data: &'a FrameData,
    pub costs: &'a Costs,
    /// Clipped to the picture.
    pub area: Area,
    pub qp: QpState,
    pub hmvp: HmvpTable,
}

/// What prices and codes the candidates of every kind.
#[derive(Default)]
pub struct SharedScratch {
    pub inter: crate::inter::InterPredictor,
    pub intra: crate::intra::IntraPredictor,
    pub intra_modes: IntraModeSearch,
    pub residuals: ResidualSearch,
    pub snapshots: Snapshots,
}

/// What the statistics of a region say of its search.
#[derive(Clone, Copy)]
pub struct SearchHints {
    pub transforms: Transforms,
    /// Text moves by whole samples, and far.
    pub shows_text: bool,
    /// The cost will be compared with that of the screen candidates.
    pub has_rival: bool,
}

/// A thread's working memory. Nothing in it carries over from one region to the next.
pub struct CameraScratch {
    store: predictions::Store,
    texture: Texture,
    block_cache: BlockCache,
    /// Empty, and kept for their room.
    plan: Vec<PlanStep<'static>>,
    finalists: Vec<ModeChoice<'static>>,
    cached: Vec<CachedPrediction<'static>>,
}

/// An empty list with the room of one whose items borrowed from something else.
fn recycled<T, U>(list: &mut Vec<T>) -> Vec<U> {
    const { assert!(size_of::<T>() == size_of::<U>()) };
    // The standard library collects in place.
    std::mem::take(list).into_iter().filter_map(|_| None).collect()
}

impl CameraScratch {
    pub fn new() -> Self {
        let (plan, finalists, cached) = Default::default();
        Self {
            store: Predictions::new_store(),
            texture: Texture::new(Cpu::get()),
            block_cache: BlockCache::new(),
            plan,
            finalists,
            cached,
        }
    }

    /// Appends the trees of a region to `chosen`, and leaves its unfiltered samples and its motion in the picture.
    pub fn search(
        &mut self,
        region: &mut Region<'_>,
        roots: impl Iterator<Item = Node>,
        hints: SearchHints,
        tools: &mut SharedScratch,
        chosen: &mut ChosenCtu,
        lease: &mut Lease,
    ) -> RegionCost {
        region.frame_data.prefetch(region.area);
        self.texture.forget();
        self.block_cache.clear();
        let mut search = CameraSearch {
            frame_data: region.frame_data,
            costs: region.costs,
            ctu: region.area,
            hmvp: region.hmvp,
            qp: region.qp,
            transforms: hints.transforms,
            shows_text: hints.shows_text,
            has_rival: hints.has_rival,
            spent: RegionCost::default(),
            colocated: Colocated::default(),
            holds_source: false,
            is_finishing: false,
            block_cache: &mut self.block_cache,
            plan: recycled(&mut self.plan),
            finalists: recycled(&mut self.finalists),
            chosen,
            lease,
            predictions: Predictions::new(
                region.frame_data,
                &mut tools.inter,
                &mut self.store,
                recycled(&mut self.cached),
            ),
            intra_predictor: &mut tools.intra,
            intra_modes: &mut tools.intra_modes,
            residuals: &mut tools.residuals,
            texture: &mut self.texture,
            snapshots: &mut tools.snapshots,
        };
        for root in roots {
            search.plan_root(&root);
            search.finish_plan();
        }
        (region.hmvp, region.qp) = (search.hmvp, search.qp);
        self.plan = recycled(&mut search.plan);
        self.finalists = recycled(&mut search.finalists);
        self.cached = recycled(&mut search.predictions.into_room());
        search.spent
    }
}

/// The search of one region.
struct CameraSearch<'a> {
    frame_data: &'a FrameData,
    costs: &'a Costs,
    /// The region: the part of the CTU, or of a quarter of it, that lies in the picture.
    ctu: Area,
    hmvp: HmvpTable,
    qp: QpState,
    /// See [`SearchHints`].
    transforms: Transforms,
    shows_text: bool,
    has_rival: bool,
    spent: RegionCost,
    colocated: Colocated,
    /// Whether the source stands in for the reconstruction of the units that are not finished.
    holds_source: bool,
    /// Whether this is the second pass.
    is_finishing: bool,
    block_cache: &'a mut BlockCache,
    plan: Vec<PlanStep<'a>>,
    /// Of the unit that is being finished.
    finalists: Vec<ModeChoice<'a>>,
    chosen: &'a mut ChosenCtu,
    lease: &'a mut Lease,
    predictions: Predictions<'a>,
    intra_predictor: &'a mut crate::intra::IntraPredictor,
    intra_modes: &'a mut IntraModeSearch,
    residuals: &'a mut ResidualSearch,
    texture: &'a mut Texture,
    snapshots: &'a mut Snapshots,
}

/// A node that is being tried as one unit.
struct Leaf<'a> {
    node: Node,
    nearby: Nearby,
    modes: Modes,
    /// Its luma.
    source: View<'a, Sample>,
    price: Price,
    effort: &'a SearchEffort,
    /// As one unit, it would leave stripes on flat ground. Only the first pass finds out.
    may_ring: bool,
}

impl Leaf<'_> {
    fn area(&self) -> Area {
        self.node.area
    }
}

/// One way to code a unit.
#[derive(Clone, Copy)]
struct ModeChoice<'a> {
    prediction: Prediction,
    /// Of an inter unit.
    motion: UnitMotion,
    /// The luma prediction, until the search leaves the node.
    samples: Predicted<'a>,
    /// Whether it has a residual.
    cbf: bool,
    mode_bits: f32,
    residual_bits: f32,
    /// Those bits, and the remaining error in bits.
    cost: f32,
}

impl ModeChoice<'_> {
    /// The cheaper of the two.
    #[inline]
    fn or(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }

    fn is_skip(&self) -> bool {
        !self.cbf
            && matches!(self.prediction, Prediction::Inter(inter) if !matches!(inter, crate::block::Inter::Amvp(_)))
    }
}

impl<'a> CameraSearch<'a> {
    fn leaf(&self, node: &Node, price: Price, effort: &'a SearchEffort) -> Leaf<'a> {
        let frame_data = self.frame_data;
        Leaf {
            node: *node,
            nearby: frame_data.nearby(node),
            modes: frame_data.rules.modes(node),
            source: frame_data.job.source.planes[0].view(node.area),
            price,
            effort,
            may_ring: false,
        }
    }

    /// Stands in where a unit has no luma prediction yet.
    #[inline]
    fn unpredicted(&self, leaf: &Leaf<'a>) -> Predicted<'a> {
        Predicted::copied(&self.frame_data.job.source.planes[0], leaf.area())
    }

    /// The best way to code a node as one unit. `hint` is a luma intra mode worth a try.
    fn rdo_mode_decision(&mut self, leaf: &Leaf<'a>, seeds: &mut MotionSeeds, hint: Option<u8>) -> ModeChoice<'a> {
        if leaf.node.tree == crate::block::Tree::Chroma {
            return self.choose_chroma_unit(leaf);
        }
        let is_renewed = self.frame_data.job.refresh.is_some_and(|refresh| refresh.renews(leaf.area().y));
        let inter = (leaf.modes.inter && !is_renewed).then(|| self.inter_mode_decision(leaf, seeds));
        let Some(inter) = inter.filter(|inter| inter.cost < inter::BARRED) else {
            self.hold_source();
            return self.intra_mode_decision(leaf, hint);
        };
        self.try_intra(leaf, inter, hint)
    }
}
