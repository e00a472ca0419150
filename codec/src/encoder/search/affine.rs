//! Sub-block merge candidates, and the search for affine motion: least squares on the source's gradients.
//!
//! The residual of the current prediction, projected on the gradients, gives a step for the control points. Steps are
//! taken while the SATD cost falls, and none if the first promises too little.

use std::array::from_fn;

use super::inter::{InterCandidate, Shortlist};
use super::motion::{DIAMOND, MotionSeeds};
use super::texture::Texture;
use super::{CameraSearch, Leaf, Predicted};
use crate::block::{AmvpMotion, Inter, Motion, Mv};
use crate::cabac::Costs;
use crate::encoder::write;
use crate::inter::{Affine, ControlPoints, UnitMotion};
use crate::picture::{Area, Sample, View};

/// Affine motion within this factor of the best cost is handed on to the parts of the block.
const SEED_MARGIN: f32 = 1.02;

/// Its control points are nudged if it is within this one.
const NUDGE_MARGIN: f32 = 1.05;

/// About what a third control point takes.
const SHEAR_BITS: f32 = 8.0;
/// The bits that another step must promise.
const LEAST_STEP_GAIN: f32 = 2.0;

/// `AmvrShift` for quarter samples.
const QUARTERS: u8 = 2;

/// A block is measured in a grid of this many cells a side.
const GRID: i32 = 4;

/// Amounts of each of the [`movements`].
type Amounts = [f32; 6];

/// How a point moves under two shifts, a zoom, a rotation and two shears. The first four make the smaller model.
#[inline]
fn movements((x, y): (f32, f32)) -> [(f32, f32); 6] {
    [(1.0, 0.0), (0.0, 1.0), (x, y), (-y, x), (x, -y), (y, x)]
}

/// The normal equations of a block, which depend on its source alone, factored as `L D L'`.
struct Regression {
    area: Area,
    lower: [Amounts; 6],
    /// The reciprocals of `D`.
    pivots: Amounts,
}

impl Regression {
    /// A place in the block, from its centre and in units of its longer side.
    fn place(area: Area, x: i32, y: i32) -> (f32, f32) {
        let scale = 0.5 / area.width.max(area.height) as f32;
        ((2 * x - area.width) as f32 * scale, (2 * y - area.height) as f32 * scale)
    }

    /// Each cell, relative to the block, with the movements of its centre.
    fn cells(area: Area) -> impl Iterator<Item = (Area, [(f32, f32); 6])> {
        let (width, height) = (area.width / GRID, area.height / GRID);
        (0..GRID * GRID).map(move |index| {
            let cell = Area::new(index % GRID * width, index / GRID * height, width, height);
            (cell, movements(Self::place(area, cell.x + width / 2, cell.y + height / 2)))
        })
    }

    fn new(texture: &Texture, area: Area) -> Self {
        let mut lower = [[0.0; 6]; 6];
        for (cell, moves) in Self::cells(area) {
            let structure = texture.structure(cell.offset(area.x, area.y));
            // Damping keeps still what the texture does not fix.
            let damping = crate::encoder::math::flow_damping(structure.across, structure.down);
            let (across, down) = (structure.across + damping, structure.down + damping);
            for (row, (x, y)) in lower.iter_mut().zip(moves) {
                let pull = (across * x + structure.mixed * y, structure.mixed * x + down * y);
                row.iter_mut().zip(moves).for_each(|(sum, (x, y))| *sum += pull.0 * x + pull.1 * y);
            }
        }
        let mut pivots = [0.0; 6];
        for column in 0..6 {
            pivots[column] = lower[column][column].max(1.0).recip();
            let pivot_row = lower[column];
            for row in &mut lower[column + 1..] {
                row[column] *= pivots[column];
                (column + 1..6).for_each(|later| row[later] -= row[column] * pivot_row[later]);
            }
        }
        Self { area, lower, pivots }
    }

    /// What each movement explains of a residual, beyond those before it.
    fn project(&self, texture: &Texture, source: View<Sample>, prediction: View<Sample>) -> Amounts {
        let mut sums = [0.0; 6];
        for (cell, moves) in Self::cells(self.area) {
            let [source, prediction] = [source, prediction]
                .map(|view| view.sub(cell.x as usize, cell.y as usize, cell.size().0, cell.size().1));
            let moments = texture.moments(cell.offset(self.area.x, self.area.y), source, prediction);
            sums.iter_mut().zip(moves).for_each(|(sum, (x, y))| *sum += moments.across * x + moments.down * y);
        }
        for row in 1..6 {
            (0..row).for_each(|column| sums[row] -= self.lower[row][column] * sums[column]);
        }
        sums
    }

    /// The squared error that each pair of movements is expected to remove.
    fn gains(&self, projection: &Amounts) -> [f32; 3] {
        from_fn(|pair| {
            (2 * pair..2 * pair + 2).map(|index| projection[index] * projection[index] * self.pivots[index]).sum()
        })
    }

    /// `points` moved by the least-squares answer, in quarter samples.
    fn step(&self, points: &ControlPoints, projection: &Amounts, six_parameters: bool) -> ControlPoints {
        let mut amounts = [0.0; 6];
        let count = if six_parameters { 6 } else { 4 };
        for row in (0..count).rev() {
            let later: f32 = (row + 1..count).map(|other| self.lower[other][row] * amounts[other]).sum();
            amounts[row] = projection[row] * self.pivots[row] - later;
        }
        let corners = [(0, 0), (self.area.width, 0), (0, self.area.height)];
        from_fn(|corner| {
            let moves =
                movements(Self::place(self.area, corners[corner].0, corners[corner].1)).into_iter().zip(amounts);
            let (x, y) = moves.fold((0.0, 0.0), |sum, ((x, y), amount)| (sum.0 + x * amount, sum.1 + y * amount));
            // A gradient spans two samples.
            let [x, y] = [x, y].map(|part| (32.0 * part).clamp(-64.0, 64.0) as i32);
            (points[corner] + Mv::new(x, y)).round(QUARTERS)
        })
    }
}

/// The bits of the control points of one list.
struct ControlPointRate<'a> {
    costs: &'a Costs,
    predictors: [ControlPoints; 2],
    count: usize,
}

impl ControlPointRate<'_> {
    fn differences(&self, points: &ControlPoints, predictor: usize) -> [Mv; 3] {
        let [first, second, third] =
            from_fn(|point| (points[point] - self.predictors[predictor][point]).map(|part| part >> QUARTERS));
        [first, second - first, if self.count == 3 { third - first } else { Mv::ZERO }]
    }

    /// The bits with the better predictor, and its index.
    fn best(&self, points: &ControlPoints) -> (f32, usize) {
        let [first, second] = [0, 1].map(|predictor| {
            let differences = &self.differences(points, predictor)[..self.count];
            if differences.iter().any(|mv| mv.x.abs().max(mv.y.abs()) >= 1 << 14)
                || points.iter().any(|mv| mv.wrap() != *mv)
            {
                return f32::INFINITY;
            }
            self.costs.count(|w| differences.iter().for_each(|&difference| write::mvd(w, difference)))
        });
        if second < first { (second, 1) } else { (first, 0) }
    }
}

/// The state of the search in one list.
#[derive(Clone, Copy)]
struct AffineTrial<'a> {
    list: usize,
    ref_idx: i8,
    points: ControlPoints,
    prediction: Predicted<'a>,
    /// Of the current residual.
    projection: Amounts,
    /// The SATD and the bits of the control points.
    cost: f32,
}

impl<'a> CameraSearch<'a> {
    pub(super) fn subblock_merge_search(
        &mut self,
        leaf: &Leaf<'a>,
        merge_list: &[Motion],
        shortlist: &mut Shortlist<'a>,
    ) {
        let list = self.neighbourhood(leaf).subblock_list();
        let mut trials = leaf.effort.subblock_trials;
        for (index, unit) in list.iter().enumerate() {
            let translation = unit.as_translation(&self.frame_data.slice, leaf.area());
            let is_repeat = match (unit, translation) {
                (UnitMotion::Affine(_), Some(motion)) => merge_list.iter().any(|other| other.moves_like(&motion)),
                _ => false,
            };
            let same =
                |other: &UnitMotion| matches!((unit, other), (UnitMotion::Affine(a), UnitMotion::Affine(b)) if a == b);
            if is_repeat || list[..index].iter().any(same) {
                continue;
            }
            let prediction = match translation {
                Some(motion) => self.predictions.plain(leaf.area(), &motion),
                None if trials == 0 => return,
                None => {
                    trials -= 1;
                    self.predictions.refined(leaf.area(), &mut unit.clone())
                }
            };
            shortlist.offer(self.candidate(leaf, Inter::Subblock { index: index as u8 }, *unit, prediction));
        }
    }

    fn warped(
        &mut self,
        leaf: &Leaf<'a>,
        track: &AffineTrial<'a>,
        points: &ControlPoints,
        six_parameters: bool,
    ) -> Predicted<'a> {
        let motion = self.frame_data.slice.one_list(track.list, track.ref_idx, Mv::ZERO);
        self.predictions
            .refined(leaf.area(), &mut UnitMotion::Affine(Affine::new(motion, [*points; 2], six_parameters)))
    }

    /// Searches from `leader`, the best candidate so far, or from what `seeds` holds for this very block.
    pub(super) fn affine_search(
        &mut self,
        leaf: &Leaf<'a>,
        leader: &InterCandidate<'a>,
        seeds: &mut MotionSeeds,
        shortlist: &mut Shortlist<'a>,
    ) {
        let area = leaf.area();
        let planned = seeds.affine.filter(|(whole, _)| *whole == area).map(|(_, affine)| affine);
        let start = match (planned, leader.motion) {
            (Some(affine), _) | (_, UnitMotion::Affine(affine)) => affine,
            (_, unit) => {
                let motion = unit.at_centre(area);
                Affine::new(Motion { bcw_idx: 0, ..motion }, motion.mv.map(|mv| [mv; 3]), true)
            }
        };
        self.texture.prepare(&self.frame_data.job.source.planes[0], self.ctu);
        let regression = Regression::new(self.texture, area);
        let mut tracks = arrayvec::ArrayVec::<AffineTrial<'a>, 2>::new();
        for list in (0..2).filter(|&list| start.motion.uses(list)) {
            let points = start.all_points(list, area);
            let ref_idx = start.motion.ref_idx[list];
            let mut track = AffineTrial {
                list,
                ref_idx,
                points,
                prediction: self.unpredicted(leaf),
                projection: [0.0; 6],
                cost: f32::MAX,
            };
            track.prediction = if points == [points[0]; 3] {
                self.predictions.plain(area, &self.frame_data.slice.one_list(list, ref_idx, points[0]))
            } else {
                self.warped(leaf, &track, &points, start.six_parameters)
            };
            track.projection = regression.project(self.texture, leaf.source, self.predictions.view(track.prediction));
            tracks.push(track);
        }
        let gain = |pair: usize| {
            let total: f32 = tracks.iter().map(|track| regression.gains(&track.projection)[pair]).sum();
            total * leaf.price.per_square / tracks.len() as f32
        };
        let is_warped = tracks.iter().any(|track| track.points != [track.points[0]; 3]);
        let shift = if is_warped { gain(0) } else { 0.0 };
        let turn = gain(1);
        let shear = gain(2) - SHEAR_BITS;
        if planned.is_none() && shift + turn + shear.max(0.0) < leaf.effort.affine_threshold {
            return;
        }
        let six_parameters =
            self.frame_data.rules.six_parameter_affine && (shear > 0.0 || (is_warped && start.six_parameters));
        let rates: arrayvec::ArrayVec<_, 2> = (tracks.iter())
            .map(|track| {
                let predictors = self.neighbourhood(leaf).affine_amvp_candidates(
                    track.list,
                    track.ref_idx,
                    QUARTERS,
                    six_parameters,
                );
                ControlPointRate { costs: self.costs, predictors, count: 2 + usize::from(six_parameters) }
            })
            .collect();
        for (track, rate) in tracks.iter_mut().zip(&rates) {
            self.follow(leaf, &regression, rate, track);
        }
        if tracks.iter().any(|track| track.cost == f32::MAX) {
            return;
        }
        let single = usize::from(tracks[tracks.len() - 1].cost < tracks[0].cost);
        let mut used = single..single + 1;
        let mut best = self.affine_candidate(leaf, &tracks[used.clone()], &rates[single..]);
        if tracks.len() == 2 {
            let pair = self.affine_candidate(leaf, &tracks, &rates);
            (best, used) = if pair.cost < best.cost { (pair, 0..2) } else { (best, used) };
        }
        if best.cost < leader.cost * NUDGE_MARGIN {
            for _ in 0..leaf.effort.affine_nudges {
                if !self.nudge_points(leaf, &mut tracks[used.clone()], &rates[used.clone()], &mut best) {
                    break;
                }
            }
        }
        if let (UnitMotion::Affine(affine), true) = (best.motion, best.cost < leader.cost * SEED_MARGIN) {
            seeds.affine = Some((area, affine));
        }
        shortlist.offer(best);
    }

    /// Steps for as long as that pays, then tries the shape of the predictor, which takes the fewest bits.
    fn follow(
        &mut self,
        leaf: &Leaf<'a>,
        regression: &Regression,
        rate: &ControlPointRate,
        track: &mut AffineTrial<'a>,
    ) {
        let six_parameters = rate.count == 3;
        for round in 0..leaf.effort.affine_rounds {
            if round > 0 {
                track.projection =
                    regression.project(self.texture, leaf.source, self.predictions.view(track.prediction));
                let gain: f32 = regression.gains(&track.projection)[..rate.count].iter().sum();
                if gain * leaf.price.per_square < LEAST_STEP_GAIN {
                    break;
                }
            }
            let points = regression.step(&track.points, &track.projection, six_parameters);
            if !self.try_points(leaf, rate, points, track) {
                break;
            }
        }
        let predictor = rate.predictors[rate.best(&track.points).1];
        let used = if six_parameters { [1, 2] } else { [0, 1] };
        let drift = used.iter().fold(Mv::ZERO, |sum, &point| sum + track.points[point] - predictor[point]);
        let drift = drift.shift_down(1).round(QUARTERS);
        if predictor[..rate.count].iter().any(|&point| point != predictor[0]) {
            self.try_points(leaf, rate, predictor.map(|point| point + drift), track);
        }
    }

    fn try_points(
        &mut self,
        leaf: &Leaf<'a>,
        rate: &ControlPointRate,
        points: ControlPoints,
        track: &mut AffineTrial<'a>,
    ) -> bool {
        let bits = rate.best(&points).0;
        if bits >= track.cost || (track.cost < f32::MAX && points[..rate.count] == track.points[..rate.count]) {
            return false;
        }
        let mark = self.predictions.mark();
        let prediction = self.warped(leaf, track, &points, rate.count == 3);
        let cost = bits + self.satd_cost(leaf, prediction);
        if cost >= track.cost {
            self.predictions.release(mark);
            return false;
        }
        (track.points, track.prediction, track.cost) = (points, prediction, cost);
        true
    }

    /// Moves each control point by a quarter sample, then all together. Least squares knows nothing of their bits, or of
    /// the other list. Tells whether the cost fell.
    fn nudge_points(
        &mut self,
        leaf: &Leaf<'a>,
        tracks: &mut [AffineTrial<'a>],
        rates: &[ControlPointRate],
        best: &mut InterCandidate<'a>,
    ) -> bool {
        let before = best.cost;
        let count = rates[0].count;
        let nudges = (0..=count).flat_map(|moved| DIAMOND.map(|direction| (moved, direction * (1 << QUARTERS))));
        for (index, rate) in rates.iter().enumerate() {
            for (moved, step) in nudges.clone() {
                let old = tracks[index];
                let points =
                    from_fn(|point| old.points[point] + if moved == point || moved == count { step } else { Mv::ZERO });
                if rate.best(&points).0.is_infinite() {
                    continue;
                }
                let mark = self.predictions.mark();
                tracks[index] = AffineTrial { points, prediction: self.warped(leaf, &old, &points, count == 3), ..old };
                let candidate = self.affine_candidate(leaf, tracks, rates);
                if candidate.cost < best.cost {
                    *best = candidate;
                } else {
                    tracks[index] = old;
                    self.predictions.release(mark);
                }
            }
        }
        best.cost < before
    }

    fn affine_candidate(
        &mut self,
        leaf: &Leaf<'a>,
        tracks: &[AffineTrial<'a>],
        rates: &[ControlPointRate],
    ) -> InterCandidate<'a> {
        let prediction = match tracks {
            [first, second] => self.predictions.mean([first.prediction, second.prediction]),
            _ => tracks[0].prediction,
        };
        let control_points = rates[0].count as u8;
        let mut coded = AmvpMotion { ref_idx: [-1; 2], control_points, amvr_shift: QUARTERS, ..Default::default() };
        let mut motion = Motion::NONE;
        let mut points = [ControlPoints::default(); 2];
        for (&AffineTrial { list, ref_idx, points: found, .. }, rate) in tracks.iter().zip(rates) {
            let predictor = rate.best(&found).1;
            (coded.ref_idx[list], coded.mvp_idx[list]) = (ref_idx, predictor as u8);
            (coded.mvd[list], points[list]) = (rate.differences(&found, predictor), found);
            self.frame_data.slice.set_list(&mut motion, list, ref_idx, Mv::ZERO);
        }
        let unit = UnitMotion::Affine(Affine::new(motion, points, control_points == 3));
        self.candidate(leaf, Inter::Amvp(coded), unit, prediction)
    }
}

#[cfg(test)]
mod tests {
    use super::super::texture::tests::{CTU, texture_of, waves};
    use super::*;

    #[test]
    fn one_step_finds_a_slight_zoom() {
        let source = waves(|x, y| (x, y));
        let texture = texture_of(&source);
        // The source at the block's corners lies half a sample further out in the prediction.
        let prediction = waves(|x, y| (x - (x - 32.0) / 64.0, y - (y - 32.0) / 64.0));
        let regression = Regression::new(&texture, CTU);
        let projection = regression.project(&texture, source.view(CTU), prediction.view(CTU));
        let [shift, zoom, shear] = regression.gains(&projection);
        assert!(zoom > 10.0 * shift.max(shear), "{shift} {zoom} {shear}");
        let points = regression.step(&[Mv::ZERO; 3], &projection, false);
        assert_eq!(points, [Mv::new(-8, -8), Mv::new(8, -8), Mv::new(-8, 8)]);
    }
}
