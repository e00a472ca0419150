//! The choice of luma filter sets: a new one, those of earlier pictures, and the fixed ones.

use std::sync::LazyLock;

use super::Effort;
use super::assignment::{Assignment, Offer};
use super::gather::{CLASSES, ClassMoments};
use super::wiener::{Coefficients, Design, Equations, Kind, Moments};
use crate::dsp::Cpu;
use crate::encoder::math::log2;
use crate::filter::FIXED_SET_COUNT;
use crate::filter::tables::{FIXED_FILTERS, FIXED_SETS};
use crate::syntax::{AlfAps, AlfFilter};

/// The bits of an APS's id in a slice header.
const ID_BITS: f32 = 3.0;

/// A set whose gain at each CTU is known.
struct Rated {
    /// Of an APS, or of a fixed set.
    id: u8,
    gains: Vec<f32>,
}

/// What a slice does for luma.
#[derive(Clone, Default)]
pub struct LumaPlan {
    pub ids: Vec<u8>,
    /// `AlfCtbFiltSetIdxY`, by CTU.
    pub choices: Vec<Option<u8>>,
    /// The filters to send, in an APS that has no others.
    pub new: Option<AlfAps>,
    pub profit: f32,
}

pub struct LumaSearch<'a> {
    cpu: Cpu,
    effort: &'a Effort,
    ctus: Vec<&'a ClassMoments>,
    fixed: Vec<Rated>,
    earlier: Vec<Rated>,
}

fn class_weights(filter: impl Fn(usize) -> Coefficients) -> Box<ClassMoments> {
    Box::new(std::array::from_fn(|class| Moments::weights(&filter(class))))
}

fn aps_weights(aps: &AlfAps) -> Box<ClassMoments> {
    class_weights(|class| aps.luma[usize::from(aps.luma_filter_of_class[class])].coeffs)
}

fn gain(cpu: Cpu, moments: &ClassMoments, weights: &ClassMoments) -> f32 {
    cpu.vectorise(
        #[inline(always)]
        || {
            let mut gain = 0.0;
            for (moments, weights) in moments.iter().zip(weights) {
                gain += if moments.error() > 0.0 { moments.gain(weights) } else { 0.0 };
            }
            gain
        },
    )
}

fn sum<'a>(cpu: Cpu, ctus: impl Iterator<Item = &'a ClassMoments>) -> Box<ClassMoments> {
    let mut total = Box::new(ClassMoments::default());
    for ctu in ctus {
        cpu.vectorise(
            #[inline(always)]
            || total.iter_mut().zip(ctu).for_each(|(total, class)| *total += class),
        );
    }
    total
}

impl<'a> LumaSearch<'a> {
    pub fn new(cpu: Cpu, effort: &'a Effort, ctus: Vec<&'a ClassMoments>, earlier: &[(u8, &AlfAps)]) -> Self {
        static FIXED: LazyLock<Vec<Box<ClassMoments>>> = LazyLock::new(|| {
            let weights =
                |set: &[u8; CLASSES]| class_weights(|class| FIXED_FILTERS[usize::from(set[class])].map(i16::from));
            FIXED_SETS.iter().map(weights).collect()
        });
        let total = sum(cpu, ctus.iter().copied());
        // Only the sets that do best on the whole picture are tried on each CTU.
        let rate_best = |sets: Vec<(u8, &ClassMoments)>, count: usize| {
            let mut sets: Vec<_> =
                sets.into_iter().map(|(id, weights)| (id, weights, gain(cpu, &total, weights))).collect();
            sets.sort_by(|a, b| b.2.total_cmp(&a.2));
            let rate = |&(id, weights, _): &(u8, &ClassMoments, f32)| Rated {
                id,
                gains: ctus.iter().map(|ctu| gain(cpu, ctu, weights)).collect(),
            };
            sets.iter().take(count).map(rate).collect()
        };
        let fixed = rate_best((0..).zip(FIXED.iter().map(|weights| &**weights)).collect(), effort.fixed_sets);
        let earlier: Vec<_> =
            earlier.iter().filter(|set| !set.1.luma.is_empty()).map(|&(id, aps)| (id, aps_weights(aps))).collect();
        let earlier = rate_best(earlier.iter().map(|(id, weights)| (*id, &**weights)).collect(), effort.earlier_sets);
        Self { cpu, effort, ctus, fixed, earlier }
    }

    /// The best plan that sends no filters, and does without the APS `lost`.
    pub fn reuse(&self, lost: Option<u8>) -> LumaPlan {
        let (mut sets, mut best) = (Vec::new(), self.plan(&[]));
        self.add_earlier(&mut sets, &mut best, lost);
        best
    }

    /// The best plan with new filters in the APS `id`.
    pub fn renew(&self, id: u8) -> LumaPlan {
        let (mut best, mut users) = (LumaPlan { profit: f32::MIN, ..LumaPlan::default() }, vec![true; self.ctus.len()]);
        for _ in 0..self.effort.passes {
            let total = sum(self.cpu, self.ctus.iter().zip(&users).filter(|ctu| *ctu.1).map(|ctu| *ctu.0));
            let (aps, bits) = design_set(self.cpu, &total, &self.effort.luma);
            let weights = aps_weights(&aps);
            let new = Rated { id, gains: self.ctus.iter().map(|ctu| gain(self.cpu, ctu, &weights)).collect() };
            let (mut sets, mut plan) = (vec![&new], self.plan(&[&new]));
            self.add_earlier(&mut sets, &mut plan, Some(id));
            plan.profit -= bits;
            let before =
                std::mem::replace(&mut users, plan.choices.iter().map(|&set| set == Some(FIXED_SET_COUNT)).collect());
            if plan.profit <= best.profit {
                break;
            }
            best = LumaPlan { new: Some(aps), ..plan };
            if before == users || !users.contains(&true) {
                break;
            }
        }
        best
    }

    fn add_earlier<'b>(&'b self, sets: &mut Vec<&'b Rated>, best: &mut LumaPlan, lost: Option<u8>) {
        for set in self.earlier.iter().filter(|set| Some(set.id) != lost) {
            sets.push(set);
            let plan = self.plan(sets);
            if plan.profit > best.profit {
                *best = plan;
            } else {
                sets.pop();
            }
        }
    }

    fn plan(&self, sets: &[&Rated]) -> LumaPlan {
        let signalled =
            sets.iter().map(|set| Offer { gains: &set.gains, group: 0, bypass_bits: log2(sets.len() as f32) });
        let fixed = self.fixed.iter().map(|set| Offer { gains: &set.gains, group: 1, bypass_bits: 4.0 });
        let Assignment { choices, profit } =
            Assignment::new(&signalled.chain(fixed).collect::<Vec<_>>(), self.ctus.len());
        let index = |offer: u8| {
            usize::from(offer).checked_sub(sets.len()).map_or(FIXED_SET_COUNT + offer, |fixed| self.fixed[fixed].id)
        };
        LumaPlan {
            ids: sets.iter().map(|set| set.id).collect(),
            choices: choices.into_iter().map(|choice| choice.map(index)).collect(),
            new: None,
            profit: profit - ID_BITS * sets.len() as f32,
        }
    }
}

/// Classes that share a filter.
struct Group {
    /// One bit for each.
    classes: u32,
    equations: Equations,
    ideal_gain: f32,
    design: Design,
}

/// Merges the two groups that lose least by it until one is left, and keeps the stage that pays best, with its bits.
fn design_set(cpu: Cpu, moments: &ClassMoments, kind: &Kind) -> (AlfAps, f32) {
    let ideal_gain = |a: &Equations, b: Option<&Equations>| {
        cpu.vectorise(
            #[inline(always)]
            || if let Some(b) = b { a.plus(b).eliminate() } else { { *a }.eliminate() },
        )
    };
    let group = |classes: u32, equations: Equations| Group {
        classes,
        equations,
        ideal_gain: ideal_gain(&equations, None),
        design: equations.design(kind),
    };
    let loss = |a: &Group, b: &Group| a.ideal_gain + b.ideal_gain - ideal_gain(&a.equations, Some(&b.equations));
    // A class that does not occur takes the first filter.
    let occurring = (0..CLASSES).filter(|&class| class == 0 || moments[class].error() > 0.0);
    let mut groups: Vec<_> = occurring.map(|class| group(1 << class, moments[class].equations(kind))).collect();
    let mut alive: Vec<_> = (0..groups.len()).collect();
    let mut merges: Vec<_> = alive
        .iter()
        .flat_map(|&a| (0..a).map(move |b| (a, b)))
        .map(|(a, b)| (loss(&groups[a], &groups[b]), a, b))
        .collect();
    let mut best = (f32::MIN, 0.0, Vec::new());
    loop {
        let index_bits =
            (CLASSES as u32 * alive.len().next_power_of_two().ilog2() + 2 * alive.len().ilog2() + 2) as f32;
        let bits = index_bits + alive.iter().map(|&index| groups[index].design.bits).sum::<f32>();
        let profit = alive.iter().map(|&index| groups[index].design.gain).sum::<f32>() - bits;
        if profit > best.0 || best.2.is_empty() {
            best = (profit, bits, alive.clone());
        }
        let Some(&(_, a, b)) = merges.iter().min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        let merged = group(groups[a].classes | groups[b].classes, groups[a].equations.plus(&groups[b].equations));
        alive.retain(|&index| index != a && index != b);
        merges.retain(|&(_, first, second)| first != a && first != b && second != a && second != b);
        merges.extend(alive.iter().map(|&other| (loss(&merged, &groups[other]), groups.len(), other)));
        alive.push(groups.len());
        groups.push(merged);
    }
    let (_, bits, chosen) = best;
    let filter_of =
        |class: usize| chosen.iter().position(|&index| groups[index].classes >> class & 1 != 0).unwrap_or(0) as u8;
    let luma =
        chosen.iter().map(|&index| AlfFilter { coeffs: groups[index].design.coefficients, ..AlfFilter::default() });
    (AlfAps { luma: luma.collect(), luma_filter_of_class: std::array::from_fn(filter_of), ..AlfAps::default() }, bits)
}
