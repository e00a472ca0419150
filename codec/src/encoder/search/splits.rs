//! Which splits of a node are worth their time, judged from the residual that the node leaves as one unit.

use arrayvec::ArrayVec;

use super::network::INPUTS;
use super::texture::{Moments, Structure};
use super::{Choice, Leaf, Search, weights};
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::{BlockInfo, Inter, Prediction, Split, Tree};
use crate::encoder::knob::knob;
use crate::partition::{Constraint, ModeType, Node, Splits};
use crate::picture::Area;

/// In the order of the model's outputs.
pub(super) const SPLITS: [Split; 5] = [
    Split::Quad,
    Split::Binary(Horizontal),
    Split::Binary(Vertical),
    Split::Ternary(Horizontal),
    Split::Ternary(Vertical),
];
/// The model's inputs start with these of the node, and go on with [`SPLIT_INPUTS`] for each split.
const NODE_INPUTS: usize = 19;
const SPLIT_INPUTS: usize = 5;

/// A split to try.
#[derive(Clone, Copy)]
pub(super) struct Prospect {
    pub split: Split,
    /// Log2 of the expected gain over the least that is worth the time.
    pub promise: f32,
    pub gain: f32,
    /// For each part, the share of the node's cost that falls on the parts after it.
    pub later_costs: [f32; 4],
}

impl Prospect {
    /// Whether it is still worth a try, after `first` and perhaps others have gained `gain` bits.
    pub fn still_promising(&self, first: &Self, gain: f32) -> bool {
        // The model's errors at one node go together.
        let surprise = (log2(gain.max(0.0) + 1.0) - compress(first.gain)).min(0.0);
        first.promise == f32::MAX
            || self.promise + knob!(surprise, 0.0) * surprise > knob!(later, 0.3)
                && self.promise > first.promise - knob!(behind, 9.0)
    }
}

pub(super) type Prospects = ArrayVec<Prospect, 9>;

/// Within 0.01, and the same on every platform.
#[inline(always)]
fn log2(value: f32) -> f32 {
    let bits = value.to_bits();
    let fraction = f32::from_bits(bits & 0x7f_ffff | 0x3f80_0000) - 1.0;
    ((bits >> 23) as i32 - 127) as f32 + fraction * (1.346 - 0.346 * fraction)
}

#[inline(always)]
fn compress(value: f32) -> f32 {
    log2(1.0 + if value > 0.0 { value } else { 0.0 })
}

/// Rough bits that could be saved in a block, or that it takes, by four simple models.
#[derive(Clone, Copy, Default)]
pub(super) struct Savings {
    by_moving: f32,
    by_offset: f32,
    /// Less the bits of a residual of even strength.
    by_variance: f32,
    /// Less the bits of a texture of one direction.
    by_direction: f32,
}

impl Savings {
    #[inline(always)]
    pub fn of(area: Area, moments: Moments, structure: Structure, per_square: f32) -> Self {
        let samples = area.samples() as f32;
        let scale = per_square / samples;
        let [across, down, mixed] = [structure.across, structure.down, structure.mixed].map(|sum| sum * scale);
        Self {
            by_moving: structure.flow(moments).gain * per_square,
            by_offset: moments.sum * moments.sum * scale,
            by_variance: -0.5 * samples * log2(moments.energy * scale + 0.5),
            by_direction: -0.25 * samples * log2(((across + 1.0) * (down + 1.0) - mixed * mixed).max(1.0)),
        }
    }

    #[inline(always)]
    pub fn values(self) -> [f32; 4] {
        [self.by_moving, self.by_offset, self.by_variance, self.by_direction]
    }
}

impl<'a> Search<'a> {
    /// Splits that would give luma a tree of its own are left out, since they rarely pay.
    fn usable(&self, node: &Node, allowed: Splits, split: Split) -> bool {
        let tools = &self.scene.job.tools;
        let depth = if self.scene.rules.is_intra() { tools.intra_depth } else { tools.inter_depth };
        let switched_on = match split {
            Split::Binary(_) | Split::Ternary(_) if tools.screen && node.multi_type_depth >= depth => false,
            Split::Binary(_) => tools.binary_split && node.area.width <= 64 && node.area.height <= 64,
            Split::Ternary(_) => tools.ternary_split,
            _ => true,
        };
        switched_on
            && allowed.has(split)
            && node.constraint(&self.scene.rules, split) != Constraint::Fixed(ModeType::Intra)
    }

    /// For a node that cannot be one unit.
    pub(super) fn forced_splits(&self, node: &Node, allowed: Splits) -> Prospects {
        let prospect = |split| Prospect { split, promise: f32::MAX, gain: 0.0, later_costs: [0.0; 4] };
        let usable = SPLITS.into_iter().filter(|&split| self.usable(node, allowed, split));
        let mut prospects: Prospects = usable.rev().map(prospect).collect();
        if prospects.is_empty() {
            prospects.extend(SPLITS.into_iter().find(|&split| allowed.has(split)).map(prospect));
        }
        prospects
    }

    /// The best first. A node that costs more than `budget` is of no use.
    pub(super) fn prospects(&mut self, leaf: &Leaf<'a>, allowed: Splits, whole: &Choice<'a>, budget: f32) -> Prospects {
        self.lesson_inputs = None;
        if !allowed.divides() || whole.cost.min(budget) < knob!(least_cost, 10.0) {
            return Prospects::new();
        }
        if leaf.node.tree == Tree::Chroma {
            return self.chroma_prospects(&leaf.node, allowed, whole);
        }
        self.texture.prepare(&self.scene.job.source.planes[0], self.ctu);
        let mut prospects = self.scene.cpu.vectorise(
            #[inline(always)]
            || self.foretell(leaf, allowed, whole, budget),
        );
        prospects.sort_unstable_by(|a, b| b.promise.total_cmp(&a.promise));
        if allowed.asymmetric() != [false; 2] {
            self.add_asymmetric(leaf, allowed, whole, &mut prospects);
        }
        prospects
    }

    fn chroma_prospects(&self, node: &Node, allowed: Splits, whole: &Choice<'a>) -> Prospects {
        let tools = &self.scene.job.tools;
        // Chroma has little to gain where luma is smooth enough for a unit as large.
        let luma = self.colocated.centre(node.area);
        let finer = |split| match split {
            Split::Quad => true,
            Split::Binary(Horizontal) => i32::from(luma.height) < node.area.height || node.multi_type_depth == 0,
            Split::Binary(Vertical) => i32::from(luma.width) < node.area.width || node.multi_type_depth == 0,
            _ => false,
        };
        let least = tools.chroma_split_bits * f32::from(1 + node.multi_type_depth);
        let splits = SPLITS.into_iter().filter(|&split| finer(split) && self.usable(node, allowed, split));
        let worth = whole.residual_bits + 0.2 * whole.cost > least;
        splits
            .filter(|_| worth)
            .map(|split| Prospect { split, promise: f32::MAX, gain: 0.0, later_costs: [0.0; 4] })
            .collect()
    }

    #[inline(always)]
    fn foretell(&mut self, leaf: &Leaf<'a>, allowed: Splits, whole: &Choice<'a>, budget: f32) -> Prospects {
        let (scene, area) = (self.scene, leaf.area());
        let moments = self.texture.moments(area, leaf.source, whole.samples);
        let savings = Savings::of(area, moments, self.texture.structure(area), leaf.price.per_square);
        let mut inputs = [0.0; INPUTS];
        inputs[..NODE_INPUTS].copy_from_slice(&self.node_inputs(leaf, whole, savings));
        let mut prospects = ArrayVec::<(usize, Prospect), 5>::new();
        for (index, split) in SPLITS.into_iter().enumerate() {
            if self.usable(&leaf.node, allowed, split) {
                let (gains, later_costs) = self.split_inputs(leaf, split, whole, moments, savings);
                inputs[NODE_INPUTS + index * SPLIT_INPUTS..][..SPLIT_INPUTS].copy_from_slice(&gains);
                prospects.push((index, Prospect { split, promise: 0.0, gain: 0.0, later_costs }));
            }
        }
        let intra = scene.rules.is_intra();
        let gains = if intra { &weights::INTRA } else { &weights::INTER }.run(&inputs);
        // The time that a split takes grows with the node, and a stream of more bits needs more to notice.
        let tools = &scene.job.tools;
        let least = if intra { tools.intra_split_gain } else { tools.split_gain };
        let needed = least
            + knob!(size_slope, 0.5) * log2(area.samples() as f32 / 512.0 + 0.5)
            + knob!(qp_slope, 0.1) * (32.0 - scene.job.base_qp);
        // A split must also make up for what the node is over its budget.
        let needed = needed.max(log2((whole.cost - budget).max(0.0) * knob!(excess, 0.05) + 1e-6));
        let explores = self.explores(leaf, inputs);
        let prospects = prospects.into_iter().map(|(index, prospect)| Prospect {
            promise: gains[index]
                - needed
                - if index > 0 {
                    knob!(mtt_extra, 0.0) * f32::from(leaf.node.multi_type_depth) + knob!(mtt_base, 0.0)
                } else {
                    0.0
                },
            gain: crate::encoder::math::exp2(gains[index]),
            ..prospect
        });
        prospects.filter(|prospect| prospect.promise > 0.0 || explores).collect()
    }

    #[inline(always)]
    fn node_inputs(&self, leaf: &Leaf<'a>, whole: &Choice<'a>, savings: Savings) -> [f32; NODE_INPUTS] {
        let (scene, area, node) = (self.scene, leaf.area(), &leaf.node);
        let (width, height) = (log2(area.width as f32), log2(area.height as f32));
        let finer = |side: u8, own: f32| if side == 0 { 0.0 } else { own - log2(side.into()) };
        let (left, above) = (leaf.nearby.left, leaf.nearby.above);
        let structure = self.texture.structure(area);
        let distance = scene.slice.lists[0].first().map_or(0, |nearest| scene.job.picture.poc - nearest.picture.poc);
        [
            width,
            height,
            node.multi_type_depth.into(),
            scene.rules.split_limits[0].max_depth.saturating_sub(node.multi_type_depth).into(),
            leaf.price.quality / 8.0,
            compress(distance.abs() as f32),
            compress(whole.cost - whole.mode_bits - whole.residual_bits),
            compress(whole.residual_bits),
            compress(whole.mode_bits),
            f32::from(matches!(whole.prediction, Prediction::Inter(Inter::Explicit(_)))),
            f32::from(matches!(whole.prediction, Prediction::Intra(_))),
            finer(left.height, height),
            finer(above.width, width),
            finer(left.width, width) + finer(above.height, height),
            f32::from(left.is(BlockInfo::SKIP)) + f32::from(above.is(BlockInfo::SKIP)),
            compress(structure.across * leaf.price.per_square),
            compress(structure.down * leaf.price.per_square),
            compress(savings.by_moving),
            compress(savings.by_offset),
        ]
    }

    /// A one, and how much more the parts could save than the whole; and [`Prospect::later_costs`].
    #[inline(always)]
    fn split_inputs(
        &self,
        leaf: &Leaf<'a>,
        split: Split,
        whole: &Choice<'a>,
        moments: Moments,
        savings: Savings,
    ) -> ([f32; SPLIT_INPUTS], [f32; 4]) {
        let (area, mut rest) = (leaf.area(), moments);
        let (mut gains, mut later_costs) = (savings.values().map(|saving| -saving), [0.0; 4]);
        let cost_per_energy = (whole.cost - whole.mode_bits) / (moments.energy + 1.0);
        for (part, later) in split.parts(area).zip(&mut later_costs) {
            let (x, y, (width, height)) = ((part.x - area.x) as usize, (part.y - area.y) as usize, part.size());
            let own = match (part.right(), part.bottom()) == (area.right(), area.bottom()) {
                true => rest,
                false => self.texture.moments(
                    part,
                    leaf.source.sub(x, y, width, height),
                    whole.samples.sub(x, y, width, height),
                ),
            };
            rest = rest.without(own);
            *later = rest.energy * cost_per_energy;
            let values = Savings::of(part, own, self.texture.structure(part), leaf.price.per_square).values();
            gains = std::array::from_fn(|index| gains[index] + values[index]);
        }
        let [a, b, c, d] = gains.map(compress);
        ([1.0, a, b, c, d], later_costs)
    }
}
