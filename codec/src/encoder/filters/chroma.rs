//! The choice of chroma and of cross-component filters: a few alternatives in one APS, of which each block takes one.
//!
//! It works as k-means does: blocks go to the filter that serves them best, and each filter is then designed again for
//! its blocks.

use super::assignment::{Assignment, FilterOption};
use super::wiener::{CoefficientCode, Coefficients, Covariance, FilterKind};
use crate::dsp::Cpu;

/// The bits of an APS's id in a slice header.
const ID_BITS: f32 = 3.0;

#[derive(Clone, Default)]
pub struct Alternatives {
    /// The APS, unless no block has a filter.
    pub id: Option<u8>,
    /// The filters, if they have to be sent.
    pub new: Vec<Coefficients>,
    /// By plane, then by CTU. Empty for a plane without filters.
    pub choices: Vec<Vec<Option<u8>>>,
    pub profit: f32,
}

impl Alternatives {
    pub fn or(self, other: Self) -> Self {
        if other.profit > self.profit { other } else { self }
    }

    pub fn choice(&self, plane: usize, ctu: usize) -> Option<u8> {
        *self.choices.get(plane)?.get(ctu)?
    }
}

/// The blocks of the planes that share a list of alternatives.
pub struct AlternativeSearch<const SIZE: usize> {
    pub planes: Vec<Vec<Covariance<SIZE>>>,
    pub kind: FilterKind,
}

impl<const SIZE: usize> AlternativeSearch<SIZE> {
    /// The best use of one of these APSs, if any pays.
    pub fn reuse(&self, earlier: impl Iterator<Item = (u8, Vec<Coefficients>)>) -> Alternatives {
        earlier
            .filter(|set| !set.1.is_empty())
            .map(|(id, filters)| self.plan(id, &filters))
            .fold(Alternatives::default(), Alternatives::or)
    }

    /// New filters in the APS `id`, if they pay. Each further one starts from the blocks that are served worst.
    pub fn renew(&self, id: u8, most: usize, passes: usize) -> Alternatives {
        let mut best = Alternatives::default();
        for count in 1..=most {
            let mut plan = best.clone();
            plan.choices = self.seed(&best);
            for _ in 0..passes {
                plan = self.redesign(id, &plan);
                best = best.or(plan.clone());
            }
            if best.new.len() < count {
                break;
            }
        }
        best
    }

    /// Moves the blocks that gain less of their error than the average to a new alternative.
    fn seed(&self, plan: &Alternatives) -> Vec<Vec<Option<u8>>> {
        let weights: Vec<_> = plan.new.iter().map(Covariance::weights).collect();
        let average = plan.profit / self.planes.iter().flatten().map(Covariance::error).sum::<f32>();
        let choose = |plane: usize, ctu: usize| {
            let block = &self.planes[plane][ctu];
            let served = |&choice: &u8| block.gain(&weights[usize::from(choice)]) > average * block.error();
            plan.choice(plane, ctu).filter(served).or(Some(plan.new.len() as u8))
        };
        (0..self.planes.len())
            .map(|plane| (0..self.planes[plane].len()).map(|ctu| choose(plane, ctu)).collect())
            .collect()
    }

    /// Designs each alternative for the blocks that have chosen it, and lets them choose again.
    fn redesign(&self, id: u8, plan: &Alternatives) -> Alternatives {
        let mut totals = [Covariance::<SIZE>::default(); super::assignment::MOST_GROUPS];
        for (blocks, choices) in self.planes.iter().zip(&plan.choices) {
            for (block, choice) in blocks.iter().zip(choices) {
                choice.iter().for_each(|&choice| totals[usize::from(choice)] += block);
            }
        }
        let designs = totals
            .iter()
            .filter(|total| total.error() > 0.0)
            .map(|total| total.equations::<8>(&self.kind).design(Cpu::get(), &self.kind));
        let (new, bits): (Vec<_>, Vec<_>) = designs.map(|design| (design.coefficients, design.bits + 2.0)).unzip();
        let plan = self.plan(id, &new);
        Alternatives { new, profit: plan.profit - bits.iter().sum::<f32>(), ..plan }
    }

    fn plan(&self, id: u8, filters: &[Coefficients]) -> Alternatives {
        let weights: Vec<_> = filters.iter().map(Covariance::weights).collect();
        let mut plan = Alternatives { id: Some(id), profit: -ID_BITS, ..Alternatives::default() };
        for blocks in &self.planes {
            let gains: Vec<Vec<_>> = weights
                .iter()
                .map(|weights| blocks.iter().map(|block| block.rounded_gain(weights)).collect())
                .collect();
            let offer = |index: usize| match self.kind.code == CoefficientCode::CrossComponent {
                true => FilterOption {
                    gains: &gains[index],
                    group: 0,
                    bypass_bits: (index + 1).min(filters.len() - 1) as f32,
                },
                false => FilterOption { gains: &gains[index], group: index, bypass_bits: 0.0 },
            };
            let Assignment { choices, profit } =
                Assignment::new(&(0..filters.len()).map(offer).collect::<Vec<_>>(), blocks.len());
            plan.choices.push(if profit > 0.0 { choices } else { Vec::new() });
            plan.profit += profit.max(0.0);
        }
        plan
    }
}
