//! Sub-block merge candidates (H.266 8.5.5.2 and 8.5.5.6) and affine predictors (8.5.5.7).

use arrayvec::ArrayVec;

use super::neighbourhood::SpatialNeighbour;
use super::temporal::TemporalBlocks;
use super::{Affine, ControlPoints, Neighbourhood, UnitMotion};
use crate::block::{Motion, Mv};

const MOST_CANDIDATES: usize = 5;

/// Each side gives at most one model to inherit.
const SIDES: [&[SpatialNeighbour]; 2] = [
    &[SpatialNeighbour::A0, SpatialNeighbour::A1],
    &[SpatialNeighbour::B0, SpatialNeighbour::B1, SpatialNeighbour::B2],
];

const TOP_LEFT: [SpatialNeighbour; 3] = [SpatialNeighbour::B2, SpatialNeighbour::B3, SpatialNeighbour::A2];
const TOP_RIGHT: [SpatialNeighbour; 2] = [SpatialNeighbour::B1, SpatialNeighbour::B0];
const BOTTOM_LEFT: [SpatialNeighbour; 2] = [SpatialNeighbour::A1, SpatialNeighbour::A0];

/// The corners that make each constructed candidate: top left, top right, bottom left, bottom right.
const CONSTRUCTIONS: [&[usize]; 6] = [&[0, 1, 2], &[0, 1, 3], &[0, 2, 3], &[1, 2, 3], &[0, 1], &[0, 2]];

impl Neighbourhood<'_> {
    /// All sub-block merge candidates of the unit.
    pub fn subblock_list(&self) -> ArrayVec<UnitMotion, MOST_CANDIDATES> {
        let mut list = ArrayVec::new();
        let length = usize::from(self.slice.settings.subblock_candidates).clamp(1, MOST_CANDIDATES);
        let last = self.subblock_candidates(length - 1, &mut |candidate| list.push(candidate));
        list.push(last);
        list
    }

    pub(super) fn subblock_candidate(&self, index: u8) -> UnitMotion {
        self.subblock_candidates(index.into(), &mut |_| {})
    }

    /// Returns the candidate at `index`, after showing those before it to `earlier`.
    fn subblock_candidates(&self, mut index: usize, earlier: &mut dyn FnMut(UnitMotion)) -> UnitMotion {
        macro_rules! offer {
            ($candidate:expr) => {
                if let Some(candidate) = $candidate {
                    if index == 0 {
                        return candidate;
                    }
                    earlier(candidate);
                    index -= 1;
                }
            };
        }
        let settings = &self.slice.settings;
        if settings.subblock_temporal {
            offer!(
                TemporalBlocks::new(self.slice, self.area, self.mergeable(SpatialNeighbour::A1))
                    .map(UnitMotion::Temporal)
            );
        }
        if settings.affine {
            for side in SIDES {
                offer!(side.iter().find_map(|&spot| self.inherited(spot)).map(UnitMotion::Affine));
            }
            let corners = self.corners();
            for chosen in CONSTRUCTIONS.iter().filter(|chosen| settings.six_parameters || chosen.len() == 2) {
                offer!(self.constructed(&corners, chosen).map(UnitMotion::Affine));
            }
        }
        loop {
            offer!(Some(UnitMotion::Affine(Affine::new(self.slice.still(0), Default::default(), false))));
        }
    }

    fn inherited(&self, spot: SpatialNeighbour) -> Option<Affine> {
        let motion = self.mergeable(spot).filter(|motion| motion.kind == Motion::AFFINE)?;
        let unit = self.affine_unit(spot);
        let points = [0, 1].map(|list| unit.extend(list, self.area, self.slice.settings.ctu_log2));
        Some(Affine::new(motion, points, unit.has_six_parameters()))
    }

    /// The motion at each corner of the unit; [`Motion::NONE`] where there is none.
    fn corners(&self) -> [Motion; 4] {
        let first =
            |spots: &[SpatialNeighbour]| spots.iter().find_map(|&spot| self.mergeable(spot)).unwrap_or_default();
        let mut temporal = Motion::NONE;
        for list in 0..self.slice.list_count() {
            if let Some(mv) = self.slice.corner_vector(self.area, list, 0) {
                self.slice.set_list(&mut temporal, list, 0, mv);
            }
        }
        [first(&TOP_LEFT), first(&TOP_RIGHT), first(&BOTTOM_LEFT), temporal]
    }

    fn constructed(&self, corners: &[Motion; 4], chosen: &[usize]) -> Option<Affine> {
        let mut motion = corners[chosen[0]];
        let mut points = [ControlPoints::default(); 2];
        for list in 0..2 {
            if !motion.uses(list) || chosen.iter().any(|&corner| corners[corner].ref_idx[list] != motion.ref_idx[list])
            {
                motion.copy_list(list, &Motion::NONE);
                continue;
            }
            let [a, b, c, d] = corners.each_ref().map(|corner| corner.mv[list]);
            points[list] = match chosen {
                [0, 1, 3] => [a, b, (d + a - b).clip()],
                [0, 2, 3] => [a, (d + a - c).clip(), c],
                [1, 2, 3] => [(b + c - d).clip(), b, c],
                [0, 2] => {
                    let stretch = 1 << (7 + self.area.width.ilog2() - self.area.height.ilog2());
                    [a, (a * 128 + Mv::new(c.y - a.y, a.x - c.x) * stretch).shift_down(7).clip(), c]
                }
                _ => [a, b, c],
            };
        }
        motion.is_inter().then(|| Affine::new(motion, points, chosen.len() == 3))
    }

    /// Both predictors of the control points for a reference, rounded to multiples of `1 << amvr_shift`.
    pub fn affine_amvp_candidates(
        &self,
        list: usize,
        ref_idx: i8,
        amvr_shift: u8,
        six_parameters: bool,
    ) -> [ControlPoints; 2] {
        let mut found = ArrayVec::<ControlPoints, 6>::new();
        for side in SIDES {
            found.extend(side.iter().find_map(|&spot| {
                let motion = self.at(spot).filter(|motion| motion.kind == Motion::AFFINE)?;
                let from = self.matching_lists(&motion, list, ref_idx).next()?;
                Some(self.affine_unit(spot).extend(from, self.area, self.slice.settings.ctu_log2))
            }));
        }
        if found.len() < 2 {
            let corners = [
                self.first_vector(TOP_LEFT, list, ref_idx),
                self.first_vector(TOP_RIGHT, list, ref_idx),
                self.first_vector(BOTTOM_LEFT, list, ref_idx),
            ];
            if corners[..2 + usize::from(six_parameters)].iter().all(Option::is_some) {
                found.push(corners.map(Option::unwrap_or_default));
            }
            found.extend(corners.iter().rev().flatten().map(|&mv| [mv; 3]));
        }
        if found.len() < 2 {
            found.extend(self.slice.temporal_vector(self.area, list, ref_idx).map(|mv| [mv; 3]));
        }
        [0, 1].map(|index| found.get(index).copied().unwrap_or_default().map(|mv| mv.round(amvr_shift)))
    }
}
