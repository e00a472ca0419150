//! Motion coded as a difference from one of two predictors (AMVP, H.266 8.5.2.8).

use arrayvec::ArrayVec;

use super::neighbourhood::SpatialNeighbour;
use super::{Affine, ControlPoints, Neighbourhood, UnitMotion};
use crate::block::{AmvpMotion, Motion, Mv};

/// `AmvrShift` for half samples, which selects the smoothing filter.
const HALF_SAMPLES: u8 = 3;

impl Neighbourhood<'_> {
    pub(super) fn amvp(&self, coded: &AmvpMotion) -> UnitMotion {
        if coded.control_points > 1 {
            return UnitMotion::Affine(self.amvp_affine(coded));
        }
        let half_filter = u8::from(coded.amvr_shift == HALF_SAMPLES);
        let mut motion = Motion { bcw_idx: coded.bcw_idx, half_filter, ..Motion::NONE };
        for list in (0..2).filter(|&list| coded.ref_idx[list] >= 0) {
            let ref_idx = coded.ref_idx[list];
            let index = usize::from(coded.mvp_idx[list] & 1);
            let predictor = self.first_amvp_candidates(list, ref_idx, coded.amvr_shift, index + 1)[index];
            let mirrored = coded.smvd && list == 1;
            let difference = if mirrored { -coded.mvd[0][0] } else { coded.mvd[list][0] };
            self.slice.set_list(&mut motion, list, ref_idx, (predictor + difference * (1 << coded.amvr_shift)).wrap());
        }
        if coded.smvd { UnitMotion::plain(motion) } else { UnitMotion::with_mvd(self.slice, self.area, motion) }
    }

    fn amvp_affine(&self, coded: &AmvpMotion) -> Affine {
        let six_parameters = coded.control_points > 2;
        let mut motion = Motion { bcw_idx: coded.bcw_idx, ..Motion::NONE };
        let mut points = [ControlPoints::default(); 2];
        for list in (0..2).filter(|&list| coded.ref_idx[list] >= 0) {
            let amvp_candidates =
                self.affine_amvp_candidates(list, coded.ref_idx[list], coded.amvr_shift, six_parameters);
            let [first, second, third] = coded.mvd[list];
            for (point, difference) in [first, first + second, first + third].into_iter().enumerate() {
                let predictor = amvp_candidates[usize::from(coded.mvp_idx[list] & 1)][point];
                points[list][point] = (predictor + difference * (1 << coded.amvr_shift)).wrap();
            }
            self.slice.set_list(&mut motion, list, coded.ref_idx[list], Mv::ZERO);
        }
        Affine::new(motion, points, six_parameters)
    }

    /// Both predictors for a reference, rounded to multiples of `1 << amvr_shift`.
    pub fn amvp_candidates(&self, list: usize, ref_idx: i8, amvr_shift: u8) -> [Mv; 2] {
        self.first_amvp_candidates(list, ref_idx, amvr_shift, 2)
    }

    fn first_amvp_candidates(&self, list: usize, ref_idx: i8, amvr_shift: u8, wanted: usize) -> [Mv; 2] {
        let mut found = ArrayVec::<Mv, 4>::new();
        found.extend(
            self.first_vector([SpatialNeighbour::A0, SpatialNeighbour::A1], list, ref_idx)
                .map(|mv| mv.round(amvr_shift)),
        );
        if found.len() < wanted {
            let above = self
                .first_vector([SpatialNeighbour::B0, SpatialNeighbour::B1, SpatialNeighbour::B2], list, ref_idx)
                .map(|mv| mv.round(amvr_shift));
            found.extend(above.filter(|mv| found.first() != Some(mv)));
        }
        if found.len() < wanted {
            found.extend(self.slice.temporal_vector(self.area, list, ref_idx).map(|mv| mv.round(amvr_shift)));
        }
        for motion in self.hmvp.motion.values().iter().take(4) {
            if found.len() >= wanted {
                break;
            }
            found.extend(self.matching_lists(motion, list, ref_idx).map(|from| motion.mv[from].round(amvr_shift)));
        }
        [0, 1].map(|index| found.get(index).copied().unwrap_or_default())
    }

    /// The lists of `motion` that point at the given reference, the same list first.
    #[inline(always)]
    pub(super) fn matching_lists(&self, motion: &Motion, list: usize, ref_idx: i8) -> impl Iterator<Item = usize> {
        let distance = self.slice.source(list, ref_idx).distance;
        let matches =
            move |from| motion.uses(from) && self.slice.source(from, motion.ref_idx[from]).distance == distance;
        [list, 1 - list].into_iter().filter(move |&from| matches(from))
    }

    /// The first vector at `spots` that points at the given reference.
    #[inline(always)]
    pub(super) fn first_vector<const N: usize>(
        &self,
        spots: [SpatialNeighbour; N],
        list: usize,
        ref_idx: i8,
    ) -> Option<Mv> {
        spots.into_iter().find_map(|spot| {
            let motion = self.at(spot)?;
            self.matching_lists(&motion, list, ref_idx).next().map(|from| motion.mv[from])
        })
    }
}
