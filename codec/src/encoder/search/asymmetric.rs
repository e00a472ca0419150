//! Which asymmetric splits of a node are worth their time. They are tried after its other splits.

use super::network::SPLITS;
use super::outlook::Forecast;
use super::splits::Savings;
use super::texture::Moments;
use super::tree::{Decision, Step};
use super::{Choice, Leaf, Search};
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::Split;
use crate::partition::{Constraint, ModeType, Splits};
use crate::picture::Area;

/// Up to so many samples, the residual tells too little about the side of the small part, and both are tried.
const SMALL_NODE: i32 = 256;
/// The share of an even split's savings that an asymmetric one must reach in a larger node.
const SHARE_OF_EVEN: f32 = 0.8;
/// The most units that a split may hope to replace: if they meet along its line, and if they do not.
const MOST_UNITS_ALONG: usize = 5;
const MOST_UNITS_ACROSS: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Prospect {
    split: Split,
    /// Whether the residual of the node as one unit speaks for it.
    promising: bool,
}

pub(super) type Prospects = arrayvec::ArrayVec<Prospect, 4>;

impl<'a> Search<'a> {
    /// Adds every usable asymmetric split.
    pub(super) fn add_asymmetric(
        &self,
        leaf: &Leaf<'a>,
        allowed: Splits,
        whole: &Choice<'a>,
        forecast: &Forecast,
        list: &mut Prospects,
    ) {
        let promises = forecast.promises();
        let expected = || SPLITS.into_iter().zip(promises).filter(|other| other.1 > 0.0).map(|other| other.0);
        if expected().next().is_none() {
            return;
        }
        for direction in [Horizontal, Vertical] {
            let splits = [true, false].map(|small_first| Split::Asymmetric { direction, small_first });
            let constraint = leaf.node.constraint(&self.scene.rules, splits[0]);
            if !allowed.has(splits[0]) || constraint == Constraint::Fixed(ModeType::Intra) {
                continue;
            }
            let alike =
                expected().any(|other| matches!(other, Split::Binary(way) | Split::Ternary(way) if way == direction));
            let promising = match leaf.area().samples() {
                // One motion or mode seldom serves three quarters of a 64x64 block that needs a split.
                samples if !alike || samples == 64 * 64 => [false; 2],
                ..=SMALL_NODE => [true; 2],
                _ => {
                    let all = self.texture.moments(leaf.area(), leaf.source, whole.samples);
                    let [first, last, even] = [splits[0], splits[1], Split::Binary(direction)]
                        .map(|split| self.savings(leaf, whole, all, split));
                    [first > last.max(SHARE_OF_EVEN * even), last > first.max(SHARE_OF_EVEN * even)]
                }
            };
            list.extend([0, 1].map(|side| Prospect { split: splits[side], promising: promising[side] }));
        }
    }

    /// Roughly the bits that the two parts of a split could save.
    fn savings(&self, leaf: &Leaf<'a>, whole: &Choice<'a>, all: Moments, split: Split) -> f32 {
        // By moving, by an offset, by variance and by direction.
        let weights = if self.scene.rules.is_intra() { [0.0, 0.5, 1.0, 0.3] } else { [1.0, 0.3, 0.5, 0.0] };
        let saving = |area: Area, moments| {
            let savings = Savings::of(area, moments, self.texture.structure(area), leaf.price.per_square);
            savings.values().into_iter().zip(weights).map(|(saving, weight)| saving * weight).sum::<f32>()
        };
        let mut parts = split.parts(leaf.area());
        let [first, second] = [(); 2].map(|()| parts.next().unwrap_or_default());
        let (width, height) = first.size();
        let own =
            self.texture.moments(first, leaf.source.sub(0, 0, width, height), whole.samples.sub(0, 0, width, height));
        saving(first, own) + saving(second, all.without(own)) - saving(leaf.area(), all)
    }
}

/// The next split to try for `area`, whose best plan so far is `plan`.
pub(super) fn next(prospects: &mut Prospects, area: Area, plan: &[Step<'_>]) -> Option<Split> {
    std::iter::from_fn(|| prospects.pop()).find(|prospect| is_worth_trying(prospect, area, plan)).map(|it| it.split)
}

/// Where a few units of the plan meet along the split's line, two may do their work. Many units, two cannot replace.
fn is_worth_trying(prospect: &Prospect, area: Area, plan: &[Step<'_>]) -> bool {
    let units = || plan.iter().filter(|step| matches!(step.decision, Decision::Unit(..))).map(|step| step.node.area);
    let count = units().count();
    let along = || units().all(|unit| prospect.split.parts(area).any(|part| part.encloses(unit)));
    prospect.promising && count <= MOST_UNITS_ACROSS || (1..=MOST_UNITS_ALONG).contains(&count) && along()
}
