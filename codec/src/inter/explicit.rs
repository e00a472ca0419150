//! Motion coded as a difference from one of two predictors (H.266 8.5.2.8).

use arrayvec::ArrayVec;

use super::neighbourhood::Spot;
use super::{Affine, ControlPoints, Neighbourhood, UnitMotion};
use crate::block::{ExplicitMotion, Motion, Mv};

/// `AmvrShift` for half samples, which selects the smoothing filter.
const HALF_SAMPLES: u8 = 3;

impl Neighbourhood<'_> {
    pub(super) fn explicit(&self, coded: &ExplicitMotion) -> UnitMotion {
        if coded.control_points > 1 {
            return UnitMotion::Affine(self.explicit_affine(coded));
        }
        let half_filter = u8::from(coded.amvr_shift == HALF_SAMPLES);
        let mut motion = Motion { bcw_idx: coded.bcw_idx, half_filter, ..Motion::NONE };
        for list in (0..2).filter(|&list| coded.ref_idx[list] >= 0) {
            let (ref_idx, index) = (coded.ref_idx[list], usize::from(coded.predictor[list] & 1));
            let predictor = self.first_predictors(list, ref_idx, coded.amvr_shift, index + 1)[index];
            let mirrored = coded.symmetric && list == 1;
            let difference = if mirrored { -coded.differences[0][0] } else { coded.differences[list][0] };
            self.slice.set_list(&mut motion, list, ref_idx, (predictor + difference * (1 << coded.amvr_shift)).wrap());
        }
        if coded.symmetric { UnitMotion::plain(motion) } else { UnitMotion::explicit(self.slice, self.area, motion) }
    }

    fn explicit_affine(&self, coded: &ExplicitMotion) -> Affine {
        let six_parameters = coded.control_points > 2;
        let mut motion = Motion { bcw_idx: coded.bcw_idx, ..Motion::NONE };
        let mut points = [ControlPoints::default(); 2];
        for list in (0..2).filter(|&list| coded.ref_idx[list] >= 0) {
            let predictors = self.affine_predictors(list, coded.ref_idx[list], coded.amvr_shift, six_parameters);
            let [first, second, third] = coded.differences[list];
            for (point, difference) in [first, first + second, first + third].into_iter().enumerate() {
                let predictor = predictors[usize::from(coded.predictor[list] & 1)][point];
                points[list][point] = (predictor + difference * (1 << coded.amvr_shift)).wrap();
            }
            self.slice.set_list(&mut motion, list, coded.ref_idx[list], Mv::ZERO);
        }
        Affine::new(motion, points, six_parameters)
    }

    /// Both predictors for a reference, rounded to multiples of `1 << amvr_shift`.
    pub fn predictors(&self, list: usize, ref_idx: i8, amvr_shift: u8) -> [Mv; 2] {
        self.first_predictors(list, ref_idx, amvr_shift, 2)
    }

    fn first_predictors(&self, list: usize, ref_idx: i8, amvr_shift: u8, wanted: usize) -> [Mv; 2] {
        let mut found = ArrayVec::<Mv, 4>::new();
        found.extend(self.first_vector([Spot::A0, Spot::A1], list, ref_idx).map(|mv| mv.round(amvr_shift)));
        if found.len() < wanted {
            let above = self.first_vector([Spot::B0, Spot::B1, Spot::B2], list, ref_idx).map(|mv| mv.round(amvr_shift));
            found.extend(above.filter(|mv| found.first() != Some(mv)));
        }
        if found.len() < wanted {
            found.extend(self.slice.temporal_vector(self.area, list, ref_idx).map(|mv| mv.round(amvr_shift)));
        }
        for motion in self.history.motion.values().iter().take(4) {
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
    pub(super) fn first_vector<const N: usize>(&self, spots: [Spot; N], list: usize, ref_idx: i8) -> Option<Mv> {
        spots.into_iter().find_map(|spot| {
            let motion = self.at(spot)?;
            self.matching_lists(&motion, list, ref_idx).next().map(|from| motion.mv[from])
        })
    }
}
