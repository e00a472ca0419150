//! The motion search for two lists, from the vectors that each list found alone.
//!
//! Each list is refined in turn against the other. The best two references alone are not always the best pair, so the
//! slowest preset also tries the others, and the predictors in place of the vectors.

use super::motion::{MotionTrial, MvRate, SearchedList, Tried};
use super::{CameraSearch, Leaf};
use crate::block::Motion;

impl<'a> CameraSearch<'a> {
    pub(super) fn bi_prediction_search(
        &mut self,
        leaf: &Leaf<'a>,
        both: Motion,
        rates: &[MvRate; 2],
    ) -> MotionTrial<'a> {
        let mut best = MotionTrial { motion: both, prediction: self.unpredicted(leaf), cost: f32::MAX };
        self.probe(leaf, rates, 0, both.mv[0], &mut best, &mut Tried::new());
        for _ in 0..leaf.effort.pair_rounds {
            let before = best.cost;
            for list in [1, 0] {
                let mut tried = Tried::from_iter([best.motion.mv[list]]);
                self.subpel_refine(leaf, rates, list, &mut best, &mut tried);
            }
            if best.cost == before {
                break;
            }
        }
        best
    }

    /// The best start other than `first`, if one costs less than `limit`.
    pub(super) fn other_pair(
        &mut self,
        leaf: &Leaf<'a>,
        searched: &[SearchedList; 2],
        first: Motion,
        mut limit: f32,
    ) -> Option<(Motion, [MvRate; 2])> {
        let starts = |list: usize| {
            searched[list].iter().flat_map(move |&(motion, rate)| {
                let mut predicted = motion;
                predicted.mv[list] = rate.predictors[rate.best_predictor(motion.mv[list])];
                [Some(motion), (predicted != motion).then_some(predicted)]
                    .into_iter()
                    .flatten()
                    .map(move |it| (it, rate))
            })
        };
        let mut best = None;
        for ((mut both, rate), (second, second_rate)) in starts(0).flat_map(|one| starts(1).map(move |two| (one, two)))
        {
            both.copy_list(1, &second);
            let rates = [rate, second_rate];
            let mut trial = MotionTrial { motion: both, prediction: self.unpredicted(leaf), cost: limit };
            if both != first && self.probe(leaf, &rates, 0, both.mv[0], &mut trial, &mut Tried::new()) {
                (best, limit) = (Some((both, rates)), trial.cost);
            }
        }
        best
    }
}
