//! Other ways to code the AMVP motion that the search found: coarser (AMVR), mirrored (SMVD) or weighted (BCW).
//!
//! Each is derived from the found vectors, and is predicted only if the bits that it saves could make it win. At the
//! highest efforts, one that comes close then descends in steps of its own resolution.

use super::inter::{InterCandidate, Shortlist};
use super::motion::DIAMOND;
use super::{CameraSearch, Leaf};
use crate::block::{AmvpMotion, Inter, Motion, Mv};
use crate::inter::UnitMotion;

/// The least share of the SATD that the half-sample filter and SMVD are expected to leave.
const HALF_PEL_SATD: f32 = 0.97;
const SMVD_SATD: f32 = 0.9;

/// A variant descends if it starts within this factor, and these bits, of the motion that it comes from.
const DESCENT_MARGIN: f32 = 1.08;
const DESCENT_BITS: f32 = 2.0;

/// Values of `AmvrShift`.
const QUARTERS: u8 = 2;
const HALVES: u8 = 3;
const COARSER: [u8; 3] = [HALVES, 4, 6];

/// The weight of list 1 in eighths that each `bcw_idx` after the first stands for.
const WEIGHTS: [f32; 4] = [5.0, 3.0, 10.0, -2.0];

fn length(mv: Mv) -> u32 {
    (2 * mv.x.unsigned_abs() + 1).ilog2() + (2 * mv.y.unsigned_abs() + 1).ilog2()
}

fn is_codable(difference: Mv) -> bool {
    difference.x.abs().max(difference.y.abs()) < 1 << 15
}

/// With `step` added to the difference of a list, if that list has one and the result can be coded.
fn stepped(mut coded: AmvpMotion, mut motion: Motion, list: usize, step: Mv) -> Option<(AmvpMotion, Motion)> {
    if !motion.uses(list) || coded.smvd && list == 1 {
        return None;
    }
    let change = step * (1 << coded.amvr_shift);
    coded.mvd[list][0] = coded.mvd[list][0] + step;
    motion.mv[list] = motion.mv[list] + change;
    if coded.smvd {
        motion.mv[1] = motion.mv[1] - change;
    }
    (coded.amvr_shift == QUARTERS || coded.mvd.iter().any(|points| points[0] != Mv::ZERO)).then_some((coded, motion))
}

impl<'a> CameraSearch<'a> {
    /// Offers the variants of `start`, a translation with explicit motion, that are better than it or close.
    pub(super) fn amvr_smvd_bcw_search(
        &mut self,
        leaf: &Leaf<'a>,
        start: InterCandidate<'a>,
        shortlist: &mut Shortlist<'a>,
    ) {
        let rules = &self.frame_data.rules;
        let (Inter::Amvp(coded), Some(&motion)) = (start.inter, start.motion.uniform()) else { return };
        let descends = leaf.effort.descent_rounds > 0;
        let limit = if descends { start.cost * DESCENT_MARGIN + DESCENT_BITS } else { start.cost };
        let mut offer = |search: &mut Self, (coded, motion): (AmvpMotion, Motion), least_share: f32| {
            let mut variant = InterCandidate { cost: limit, ..start };
            search.try_variant(leaf, coded, motion, least_share * (start.cost - start.bits), &mut variant);
            if variant.cost < limit {
                search.descend(leaf, &mut variant);
                shortlist.offer(variant);
            }
        };
        for shift in COARSER.into_iter().filter(|_| rules.amvr) {
            if let Some(variant) = self.with_amvr(leaf, coded, motion, shift) {
                offer(self, variant, if shift == HALVES { HALF_PEL_SATD } else { 1.0 });
            }
        }
        if let Some(references) = rules.smvd_references.filter(|_| rules.allows_bi_prediction(leaf.area())) {
            for variant in self.with_smvd(leaf, &motion, references).into_iter().flatten() {
                offer(self, variant, SMVD_SATD);
            }
        }
        if rules.allows_bcw(leaf.area(), coded.ref_idx)
            && let Some(bcw_idx) = self.best_bcw_idx(leaf, &motion)
        {
            offer(self, (AmvpMotion { bcw_idx, ..coded }, Motion { bcw_idx, ..motion }), 0.0);
        }
    }

    /// Changes each coded difference by one, for as long as the cost falls.
    fn descend(&mut self, leaf: &Leaf<'a>, best: &mut InterCandidate<'a>) {
        for _ in 0..leaf.effort.descent_rounds {
            let before = best.cost;
            for list in 0..2 {
                let (Inter::Amvp(coded), Some(&motion)) = (best.inter, best.motion.uniform()) else { return };
                for (coded, motion) in DIAMOND.into_iter().filter_map(|step| stepped(coded, motion, list, step)) {
                    self.try_variant(leaf, coded, motion, 0.0, best);
                }
            }
            if best.cost == before {
                break;
            }
        }
    }

    /// Predicts only if the variant would win with an error of `least_error`.
    fn try_variant(
        &mut self,
        leaf: &Leaf<'a>,
        coded: AmvpMotion,
        motion: Motion,
        least_error: f32,
        best: &mut InterCandidate<'a>,
    ) {
        let area = leaf.area();
        let inter = Inter::Amvp(coded);
        let fits = coded.mvd.iter().all(|points| is_codable(points[0])) && motion.mv.iter().all(|mv| mv.wrap() == *mv);
        if !fits {
            return;
        }
        let bits = self.inter_bits(leaf, &inter, false);
        if bits + least_error >= best.cost {
            return;
        }
        let prediction = self.predictions.plain(area, &motion);
        let cost = bits + self.satd_cost(leaf, prediction);
        if cost < best.cost {
            let unit = if coded.smvd {
                UnitMotion::plain(motion)
            } else {
                UnitMotion::with_mvd(&self.frame_data.slice, area, motion)
            };
            *best = InterCandidate { inter, motion: unit, prediction, bits, cost };
        }
    }

    /// The nearest motion in units of `1 << shift`. There is none without a difference to carry the resolution.
    fn with_amvr(
        &self,
        leaf: &Leaf<'a>,
        mut coded: AmvpMotion,
        mut motion: Motion,
        shift: u8,
    ) -> Option<(AmvpMotion, Motion)> {
        (coded.amvr_shift, motion.half_filter) = (shift, u8::from(shift == HALVES));
        for list in (0..2).filter(|&list| coded.ref_idx[list] >= 0) {
            let mv = motion.mv[list].round(shift);
            let miss = mv - motion.mv[list];
            if miss.x.abs().max(miss.y.abs()) > 16 {
                return None;
            }
            let predictors = self.neighbourhood(leaf).amvp_candidates(list, coded.ref_idx[list], shift);
            let differences = predictors.map(|predictor| (mv - predictor).map(|part| part >> shift));
            let predictor = usize::from(length(differences[1]) < length(differences[0]));
            (motion.mv[list], coded.mvp_idx[list], coded.mvd[list][0]) = (mv, predictor as u8, differences[predictor]);
        }
        coded.mvd.iter().any(|points| points[0] != Mv::ZERO).then_some((coded, motion))
    }

    /// Motion with one difference for both lists, which keeps the vector of one list or the other, or meets between.
    fn with_smvd(&self, leaf: &Leaf<'a>, found: &Motion, ref_idx: [i8; 2]) -> [Option<(AmvpMotion, Motion)>; 2] {
        let known = [0, 1].map(|list| found.ref_idx[list] == ref_idx[list]);
        if known == [false; 2] {
            return [None; 2];
        }
        let predictors = [0, 1].map(|list| self.neighbourhood(leaf).amvp_candidates(list, ref_idx[list], QUARTERS));
        let wanted = [0, 1].map(|list| if known[list] { found.mv[list] } else { -found.mv[1 - list] });
        let differences =
            |[first, second]: [usize; 2]| [wanted[0] - predictors[0][first], predictors[1][second] - wanted[1]];
        let choices = [[0, 0], [1, 0], [0, 1], [1, 1]];
        let choice = choices.into_iter().min_by_key(|&choice| {
            let [first, second] = differences(choice);
            2 * length(first - second) + length(first)
        });
        let choice = choice.unwrap_or_default();
        let [first, second] = differences(choice);
        let kept = if known[0] { first } else { second };
        let between = (first + second).shift_down(1).round(QUARTERS);
        [Some(kept), (between != kept).then_some(between)].map(|difference| {
            let difference = difference?;
            let mut motion = self.frame_data.slice.one_list(0, ref_idx[0], predictors[0][choice[0]] + difference);
            self.frame_data.slice.set_list(&mut motion, 1, ref_idx[1], predictors[1][choice[1]] - difference);
            let mut coded =
                AmvpMotion { ref_idx, control_points: 1, smvd: true, amvr_shift: QUARTERS, ..Default::default() };
            (coded.mvp_idx, coded.mvd[0][0]) =
                (choice.map(|index| index as u8), difference.map(|part| part >> QUARTERS));
            Some((coded, motion))
        })
    }

    /// The `bcw_idx` nearest to the least-squares weight, unless that is the equal one.
    fn best_bcw_idx(&mut self, leaf: &Leaf<'a>, motion: &Motion) -> Option<u8> {
        let lists = [0, 1].map(|list| self.predictions.one_list(leaf.area(), motion, list));
        let [first, second] = lists.map(|list| self.predictions.view(list));
        let [a, b, apart] = [(leaf.source, first), (leaf.source, second), (first, second)]
            .map(|(from, to)| self.frame_data.cpu.squared_error(from, to) as f32);
        let ideal = 4.0 + 4.0 * (a - b) / apart.max(1.0);
        let miss = |weight: f32| (weight - ideal) * (weight - ideal) * apart / 64.0 * leaf.price.per_square;
        let weights = WEIGHTS.into_iter().zip(1..=self.frame_data.rules.max_bcw_idx);
        let (weight, bcw_idx) = weights.min_by(|a, b| miss(a.0).total_cmp(&miss(b.0)))?;
        (miss(weight) + 1.0 < miss(4.0)).then_some(bcw_idx)
    }
}
