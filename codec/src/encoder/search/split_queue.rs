//! The splits of a node that are still to be tried. Each result changes what the model expects of the others.
//!
//! The next is the one with the highest predicted gain, and the queue ends when none promises enough for its time.

use arrayvec::ArrayVec;

use super::asymmetric::SplitFeatures;
use super::network::{Hidden, MOST_SPLITS, SplitModel};
use super::training::TrainingSample;
use crate::block::Split;
use crate::dsp::Cpu;
use crate::encoder::math::log2;

/// The splits that may be tried, in the order of a model's outputs.
pub(super) type SplitList = [Option<Split>; MOST_SPLITS];

/// Splits that are tried only if they promise enough.
pub(super) struct SplitPrediction {
    cpu: Cpu,
    model: SplitModel,
    /// What the node's inputs and the splits tried so far give.
    hidden: Hidden,
    untried: SplitList,
    /// Log2 of the bits that make each worth its time.
    needed: f32,
}

impl SplitPrediction {
    #[inline(always)]
    pub fn new<const N: usize>(
        cpu: Cpu,
        model: SplitModel,
        inputs: &[f32; N],
        allowed_splits: SplitList,
        needed: f32,
    ) -> Self {
        Self { cpu, model, hidden: model.network().start(inputs), untried: allowed_splits, needed }
    }

    /// Log2 of what each of the first splits is expected to gain, before any is tried.
    #[inline(always)]
    pub fn expected_gains<const N: usize>(&self) -> [f32; N] {
        let gains = self.model.network().gains(self.hidden, 0.0, None);
        std::array::from_fn(|index| self.untried[index].map_or(f32::MIN, |_| gains[index]))
    }

    #[inline(always)]
    fn next(&mut self, bar: f32, leader: Option<Split>) -> Option<Split> {
        self.untried.iter().flatten().next()?;
        let network = self.model.network();
        let leader = leader.and_then(|split| self.model.position(split));
        let gains = network.gains(self.hidden, log2(1.0 + bar), leader);
        let mut best = None;
        let mut most = 0.0;
        for index in (0..MOST_SPLITS).filter(|&index| self.untried[index].is_some()) {
            if gains[index] - self.needed > most {
                (best, most) = (Some(index), gains[index] - self.needed);
            }
        }
        network.note_tried(&mut self.hidden, best?);
        self.untried[best?].take()
    }
}

#[derive(Default)]
pub(super) struct SplitQueue {
    pub prediction: Option<SplitPrediction>,
    /// Tried in any case, last to first, after those of the prediction.
    pub certain: ArrayVec<Split, MOST_SPLITS>,
    /// For the asymmetric splits, which get a queue of their own after these.
    pub asymmetric_features: Option<SplitFeatures>,
    pub training_sample: Option<TrainingSample>,
    /// The cost from which gains are counted.
    pub base: f32,
}

impl SplitQueue {
    #[inline(always)]
    pub fn of_prediction(prediction: SplitPrediction, base: f32) -> Self {
        Self { prediction: Some(prediction), base, ..Self::default() }
    }

    /// Tries every split.
    pub fn for_training(training_sample: Option<TrainingSample>, allowed_splits: SplitList, base: f32) -> Self {
        Self { certain: allowed_splits.into_iter().flatten().rev().collect(), training_sample, base, ..Self::default() }
    }

    /// The split to try now. It must cost less than `limit`: the cost of `leader`, or the node's budget.
    pub fn next(&mut self, limit: f32, leader: Option<Split>) -> Option<Split> {
        let predicted = self.prediction.as_mut().and_then(|prediction| {
            prediction.cpu.vectorise(
                #[inline(always)]
                || prediction.next(self.base - limit, leader),
            )
        });
        predicted.or_else(|| {
            self.prediction = None;
            self.certain.pop()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::network::SPLITS;
    use super::super::splits::INPUTS;
    use super::*;

    fn tried(needed: f32) -> Vec<Split> {
        let mut allowed = SPLITS.map(Some);
        allowed[2] = None;
        let prediction = SplitPrediction::new(Cpu::get(), SplitModel::Inter, &[1.0; INPUTS], allowed, needed);
        let mut queue = SplitQueue::of_prediction(prediction, 100.0);
        std::iter::from_fn(|| queue.next(100.0, None)).collect()
    }

    #[test]
    fn each_allowed_split_is_tried_once_if_it_promises_enough() {
        let all = tried(-100.0);
        assert!(all.len() == 4 && SPLITS.iter().all(|split| all.contains(split) == (*split != SPLITS[2])));
        assert_eq!(tried(100.0), []);
    }
}
