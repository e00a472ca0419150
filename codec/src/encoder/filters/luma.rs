//! The choice of luma filter sets: a new one, those of earlier pictures, and the fixed ones.
//!
//! A set's gain at a CTU follows from that CTU's covariances, so nothing is filtered for a trial. The slice lists the
//! sets that pay for their ids, and each CTU takes one or none.

use super::assignment::{Assignment, FilterOption};
use super::classes::SetDesign;
use super::gather::CLASSES;
use super::wiener::{CLIPPED, Covariance, widen};
use super::{FilterEffort, clipping};
use crate::dsp::Cpu;
use crate::encoder::math::log2;
use crate::filter::FIXED_SET_COUNT;
use crate::filter::tables::{FIXED_FILTERS, FIXED_SETS};
use crate::schedule::Helpers;
use crate::syntax::{AlfAps, AlfFilter};

/// The bits of an APS's id in a slice header.
const ID_BITS: f32 = 3.0;

/// What one helper takes at a time: classes to sum over all CTUs, and CTUs to rate a set at.
const SUMMED_TOGETHER: usize = 5;
const RATED_TOGETHER: usize = 32;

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

/// A set as the [`Covariance::weights`] of its filters, and the filter of each class.
#[derive(Clone, Copy)]
struct FilterSet<'a, const SIZE: usize>(&'a [Covariance<SIZE>], &'a [u8; CLASSES]);

fn weights_of<const SIZE: usize>(aps: &AlfAps) -> Vec<Covariance<SIZE>> {
    let plain = aps.luma.iter().map(|filter| {
        let terms = (0..).zip(filter.clip_idx).map(|(tap, clip)| clipping::term(tap, clip));
        Covariance::weights_of_terms(terms.zip(filter.coeffs))
    });
    plain.chain(aps.wide_luma.iter().map(Covariance::weights)).collect()
}

impl<const SIZE: usize> FilterSet<'_, SIZE> {
    fn gain(self, cpu: Cpu, classes: &[Covariance<SIZE>]) -> f32 {
        cpu.vectorise(
            #[inline(always)]
            || {
                let mut gain = 0.0;
                for (moments, &filter) in classes.iter().zip(self.1) {
                    gain +=
                        if moments.error() > 0.0 { moments.rounded_gain(&self.0[usize::from(filter)]) } else { 0.0 };
                }
                gain
            },
        )
    }
}

pub struct LumaSearch<'a, const SIZE: usize> {
    cpu: Cpu,
    helpers: &'a Helpers,
    effort: &'a FilterEffort,
    /// These two are by class.
    ctus: Vec<&'a [Covariance<SIZE>]>,
    total: Vec<Covariance<SIZE>>,
    fixed: Vec<Rated>,
    earlier: Vec<Rated>,
}

impl<'a, const SIZE: usize> LumaSearch<'a, SIZE>
where
    Covariance<SIZE>: SetDesign,
{
    pub fn new(
        cpu: Cpu,
        helpers: &'a Helpers,
        effort: &'a FilterEffort,
        ctus: Vec<&'a [Covariance<SIZE>]>,
        earlier: &[(u8, &AlfAps)],
    ) -> Self {
        let mut search = Self { cpu, helpers, effort, ctus, total: Vec::new(), fixed: Vec::new(), earlier: Vec::new() };
        search.total = search.sum(&vec![true; search.ctus.len()]);
        let fixed: Vec<_> =
            FIXED_FILTERS.iter().map(|filter| Covariance::weights(&widen(&filter.map(i16::from)))).collect();
        search.fixed =
            search.rate_best((0..).zip(FIXED_SETS.iter().map(|set| FilterSet(&fixed, set))), effort.fixed_sets);
        // Moments without clipping say nothing of a filter that has it.
        let is_known = |aps: &AlfAps| SIZE == CLIPPED || !aps.luma.iter().any(AlfFilter::is_clipped);
        let earlier = earlier.iter().filter(|set| set.1.luma_count() > 0 && is_known(set.1));
        let earlier: Vec<_> = earlier.map(|&(id, aps)| (id, weights_of(aps), &aps.luma_filter_of_class)).collect();
        let sets = earlier.iter().map(|(id, weights, of_class)| (*id, FilterSet(weights, of_class)));
        search.earlier = search.rate_best(sets, effort.earlier_sets);
        search
    }

    fn sum(&self, chosen: &[bool]) -> Vec<Covariance<SIZE>> {
        let mut total = vec![Covariance::default(); CLASSES];
        self.helpers.map(total.chunks_mut(SUMMED_TOGETHER).zip((0..).step_by(SUMMED_TOGETHER)), |(totals, first)| {
            self.cpu.vectorise(
                #[inline(always)]
                || {
                    for (ctu, _) in self.ctus.iter().zip(chosen).filter(|ctu| *ctu.1) {
                        for (total, class) in totals.iter_mut().zip(&ctu[first..]) {
                            if class.error() > 0.0 {
                                *total += class;
                            }
                        }
                    }
                },
            );
        });
        total
    }

    fn rate(&self, id: u8, set: FilterSet<SIZE>) -> Rated {
        let gains = |ctus: &[&[Covariance<SIZE>]]| ctus.iter().map(|ctu| set.gain(self.cpu, ctu)).collect::<Vec<_>>();
        Rated { id, gains: self.helpers.map(self.ctus.chunks(RATED_TOGETHER), gains).concat() }
    }

    /// Only the sets that do best on the whole picture are tried on each CTU.
    fn rate_best<'b>(&self, sets: impl Iterator<Item = (u8, FilterSet<'b, SIZE>)>, count: usize) -> Vec<Rated> {
        let mut sets: Vec<_> = sets.map(|(id, set)| (id, set, set.gain(self.cpu, &self.total))).collect();
        sets.sort_by(|a, b| b.2.total_cmp(&a.2));
        sets.iter().take(count).map(|&(id, set, _)| self.rate(id, set)).collect()
    }

    /// The best plan that sends no filters, and does without the APS `lost`.
    pub fn reuse(&self, lost: Option<u8>) -> LumaPlan {
        let mut sets = Vec::new();
        let mut best = self.plan(&[]);
        self.add_earlier(&mut sets, &mut best, lost);
        best
    }

    /// The best plan with new filters in the APS `id`.
    pub fn renew(&self, id: u8) -> LumaPlan {
        let mut best = LumaPlan { profit: f32::MIN, ..LumaPlan::default() };
        let mut users = vec![true; self.ctus.len()];
        for pass in 0..self.effort.passes {
            let total = if pass == 0 { &self.total } else { &self.sum(&users) };
            let (aps, bits) = Covariance::design_set(self.cpu, total, &self.effort.luma);
            let new = self.rate(id, FilterSet(&weights_of(&aps), &aps.luma_filter_of_class));
            let mut sets = vec![&new];
            let mut plan = self.plan(&[&new]);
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
            sets.iter().map(|set| FilterOption { gains: &set.gains, group: 0, bypass_bits: log2(sets.len() as f32) });
        let fixed = self.fixed.iter().map(|set| FilterOption { gains: &set.gains, group: 1, bypass_bits: 4.0 });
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
