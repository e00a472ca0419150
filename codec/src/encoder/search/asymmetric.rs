//! Which asymmetric splits of a node are worth their time. They are tried after its other splits.

use super::network::SPLITS;
use super::outlook::Forecast;
use super::splits::Savings;
use super::texture::Moments;
use super::tree::{Decision, Step};
use super::{Choice, Leaf, Search};
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::Split;
use crate::encoder::knob::knob;
use crate::partition::{Constraint, ModeType, Splits};
use crate::picture::Area;

#[derive(Clone, Copy)]
pub(super) struct Prospect {
    split: Split,
    promise: f32,
}

pub(super) type Prospects = arrayvec::ArrayVec<Prospect, 4>;

impl<'a> Search<'a> {
    /// Adds every usable asymmetric split. Its promise is positive if the residual of the whole speaks for it.
    pub(super) fn add_asymmetric(
        &self,
        leaf: &Leaf<'a>,
        allowed: Splits,
        whole: &Choice<'a>,
        forecast: &Forecast,
        list: &mut Prospects,
    ) {
        let promises = forecast.promises();
        if promises.iter().all(|&promise| promise <= 0.0) {
            return;
        }
        for direction in [Horizontal, Vertical] {
            let splits = [true, false].map(|small_first| Split::Asymmetric { direction, small_first });
            let constraint = leaf.node.constraint(&self.scene.rules, splits[0]);
            if !allowed.has(splits[0]) || constraint == Constraint::Fixed(ModeType::Intra) {
                continue;
            }
            let alike =
                |other: &(Split, f32)| matches!(other.0, Split::Binary(way) | Split::Ternary(way) if way == direction);
            let promise = SPLITS.into_iter().zip(promises).filter(alike).map(|other| other.1).fold(-1.0, f32::max);
            let mut prospects = splits.map(|split| Prospect { split, promise: -1.0 });
            if promise > knob!(a_promise, 0.0) {
                let all = self.texture.moments(leaf.area(), leaf.source, whole.samples);
                let [first, last, half] = [splits[0], splits[1], Split::Binary(direction)]
                    .map(|split| self.appraise(leaf, whole, all, split));
                for (prospect, (own, other)) in prospects.iter_mut().zip([(first, last), (last, first)]) {
                    let leads =
                        own > knob!(a_other, 1.0) * other && own > knob!(a_half, 0.8) * half + knob!(a_least, 0.0);
                    prospect.promise = if leads { promise } else { -1.0 };
                }
            }
            list.extend(prospects);
        }
    }

    /// Roughly the bits that the two parts of a split could save.
    fn appraise(&self, leaf: &Leaf<'a>, whole: &Choice<'a>, all: Moments, split: Split) -> f32 {
        let saving = |area: Area, moments| {
            let [moving, offset, variance, direction] =
                Savings::of(area, moments, self.texture.structure(area), leaf.price.per_square).values();
            if self.scene.rules.is_intra() {
                offset * knob!(a_i_offset, 0.5) + variance + direction * knob!(a_i_direction, 0.3)
            } else {
                moving + offset * knob!(a_offset, 0.3) + variance * knob!(a_variance, 0.5)
            }
        };
        let mut parts = split.parts(leaf.area());
        let [first, second] = [(); 2].map(|()| parts.next().unwrap_or_default());
        let (width, height) = first.size();
        let own =
            self.texture.moments(first, leaf.source.sub(0, 0, width, height), whole.samples.sub(0, 0, width, height));
        let rest = all.without(own);
        saving(first, own) + saving(second, rest) - saving(leaf.area(), all)
    }
}

pub(super) fn next(prospects: &mut Prospects, area: Area, plan: &[Step<'_>]) -> Option<Split> {
    std::iter::from_fn(|| prospects.pop()).find(|prospect| is_worth_trying(prospect, area, plan)).map(|it| it.split)
}

/// Whether to try an asymmetric split of `area`, whose best plan so far is `plan`.
///
/// Where a few units of that plan meet along the split's line, two may do their work. Many units, two cannot replace.
fn is_worth_trying(prospect: &Prospect, area: Area, plan: &[Step<'_>]) -> bool {
    let units = || plan.iter().filter(|step| matches!(step.decision, Decision::Unit(..))).map(|step| step.node.area);
    let count = units().count() as f32;
    let meets = count > 0.0 && units().all(|unit| prospect.split.parts(area).any(|part| part.encloses(unit)));
    if meets { count <= knob!(a_meet, 5.0) } else { prospect.promise > 0.0 && count <= knob!(a_units, 3.0) }
}
