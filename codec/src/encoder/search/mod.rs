//! The choice of splits and modes for a CTU, in two passes.
//!
//! The first plans the splits ([`tree`]): it tries those that a small model expects to pay ([`splits`]), and judges
//! each unit quickly and by luma alone. The second ([`finish`]) looks harder at the modes of the planned units only,
//! and codes them.

mod affine;
mod asymmetric;
mod bowl;
mod combined;
mod effort;
mod finish;
mod geometric;
mod inter;
mod intra;
pub mod intra_modes;
mod memory;
mod merge;
mod motion;
mod network;
mod outlook;
mod predictions;
mod price;
mod residual;
mod scene;
mod splits;
mod texture;
mod training;
mod tree;
mod variants;
mod weights;

use effort::Effort;
use intra_modes::ModeSearch;
use memory::Memory;
use motion::Seeds;
use predictions::Predictions;
pub use price::Price;
use residual::ResidualSearch;
pub use scene::Scene;
use texture::Texture;
use tree::{Snapshot, Step};

use crate::block::{CodedCtu, Colocated, Neighbours, Prediction};
use crate::cabac::Costs;
use crate::cabac::select::Nearby;
use crate::dsp::Cpu;
use crate::inter::{History, UnitMotion};
use crate::partition::{Modes, Node, QpState};
use crate::picture::{Area, Grid, Sample, View};

/// A CTU as it will be written.
#[derive(Default)]
pub struct ChosenCtu {
    pub coded: CodedCtu,
    /// Of each inter unit, in order.
    pub motion: Vec<UnitMotion>,
}

/// Where a CTU lies, and what the one before it left.
pub struct Position<'a> {
    /// At the full CTU size, also at the picture's edge.
    pub area: Area,
    pub neighbours: Neighbours,
    pub costs: &'a Costs,
    pub qp: QpState,
    pub history: &'a mut History,
}

/// A thread's working memory. Nothing in it carries over from one CTU to the next.
pub struct Scratch {
    store: Grid<Sample>,
    inter_predictor: crate::inter::Predictor,
    intra_predictor: crate::intra::Predictor,
    intra_modes: ModeSearch,
    residuals: ResidualSearch,
    texture: Texture,
    memory: Memory,
    snapshots: Vec<Snapshot>,
}

impl Scratch {
    pub fn new() -> Self {
        Self {
            store: Predictions::new_store(),
            inter_predictor: Default::default(),
            intra_predictor: Default::default(),
            intra_modes: ModeSearch::default(),
            residuals: ResidualSearch::new(),
            texture: Texture::new(Cpu::get()),
            memory: Memory::new(),
            snapshots: Vec::new(),
        }
    }

    /// Fills `chosen`, and leaves the CTU's unfiltered samples and its motion in the picture.
    pub fn search(&mut self, scene: &Scene, position: Position<'_>, chosen: &mut ChosenCtu) {
        chosen.coded.clear();
        chosen.motion.clear();
        self.texture.forget();
        self.memory.forget();
        self.residuals.set_costs(position.costs);
        let mut search = Search {
            scene,
            costs: position.costs,
            ctu: position.area.intersect(scene.rules.picture),
            history: *position.history,
            qp: position.qp,
            colocated: Colocated::default(),
            holds_source: false,
            is_finishing: false,
            memory: &mut self.memory,
            plan: Vec::with_capacity(16),
            chosen,
            predictions: Predictions::new(scene.cpu, &scene.slice, &mut self.inter_predictor, &self.store),
            intra_predictor: &mut self.intra_predictor,
            intra_modes: &mut self.intra_modes,
            residuals: &mut self.residuals,
            texture: &mut self.texture,
            snapshots: &mut self.snapshots,
        };
        for root in Node::roots(&scene.rules, position.area, position.neighbours) {
            search.plan_root(&root);
            search.finish_plan();
        }
        *position.history = search.history;
    }
}

/// The search of one CTU.
struct Search<'a> {
    scene: &'a Scene,
    costs: &'a Costs,
    /// The part of the CTU that lies in the picture.
    ctu: Area,
    history: History,
    qp: QpState,
    colocated: Colocated,
    /// Whether the source stands in for the reconstruction of the units that are not finished.
    holds_source: bool,
    /// Whether this is the second pass.
    is_finishing: bool,
    memory: &'a mut Memory,
    plan: Vec<Step<'a>>,
    chosen: &'a mut ChosenCtu,
    predictions: Predictions<'a>,
    intra_predictor: &'a mut crate::intra::Predictor,
    intra_modes: &'a mut ModeSearch,
    residuals: &'a mut ResidualSearch,
    texture: &'a mut Texture,
    /// Spare ones, for their memory.
    snapshots: &'a mut Vec<Snapshot>,
}

/// A node that is being tried as one unit.
struct Leaf<'a> {
    node: Node,
    nearby: Nearby,
    modes: Modes,
    /// Its luma.
    source: View<'a, Sample>,
    price: Price,
    effort: &'a Effort,
}

impl Leaf<'_> {
    fn area(&self) -> Area {
        self.node.area
    }
}

/// One way to code a unit.
#[derive(Clone, Copy)]
struct Choice<'a> {
    prediction: Prediction,
    /// Of an inter unit.
    motion: UnitMotion,
    /// The luma prediction, until the search leaves the node.
    samples: View<'a, Sample>,
    /// Whether it has a residual.
    coded: bool,
    mode_bits: f32,
    residual_bits: f32,
    /// Those bits, and the remaining error in bits.
    cost: f32,
}

impl Choice<'_> {
    /// The cheaper of the two.
    #[inline]
    fn or(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }

    fn is_skip(&self) -> bool {
        !self.coded
            && matches!(self.prediction, Prediction::Inter(inter) if !matches!(inter, crate::block::Inter::Explicit(_)))
    }
}

impl<'a> Search<'a> {
    fn leaf(&self, node: &Node, price: Price, effort: &'a Effort) -> Leaf<'a> {
        let scene = self.scene;
        Leaf {
            node: *node,
            nearby: scene.nearby(node),
            modes: scene.rules.modes(node),
            source: scene.job.source.planes[0].view(node.area),
            price,
            effort,
        }
    }

    /// The best way to code a node as one unit. `hint` is a luma intra mode worth a try.
    fn choose(&mut self, leaf: &Leaf<'a>, seeds: &mut Seeds, hint: Option<u8>) -> Choice<'a> {
        if leaf.node.tree == crate::block::Tree::Chroma {
            return self.choose_chroma_unit(leaf);
        }
        let is_renewed = self.scene.job.refresh.is_some_and(|refresh| refresh.renews(leaf.area().y));
        let inter = (leaf.modes.inter && !is_renewed).then(|| self.choose_inter(leaf, seeds));
        let Some(inter) = inter.filter(|inter| inter.cost < inter::BARRED) else {
            self.hold_source();
            return self.choose_intra(leaf, hint);
        };
        self.challenge_with_intra(leaf, inter, hint)
    }
}
