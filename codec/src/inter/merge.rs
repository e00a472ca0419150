//! Merge candidates (H.266 8.5.2.2) and their offsets (8.5.2.7).

use arrayvec::ArrayVec;

use super::Neighbourhood;
use super::neighbourhood::SpatialNeighbour;
use super::temporal::rescale;
use crate::block::{Motion, Mv};

const MOST_CANDIDATES: usize = 6;

pub type MergeList = ArrayVec<Motion, MOST_CANDIDATES>;

impl Neighbourhood<'_> {
    /// All merge candidates of the unit.
    pub fn merge_list(&self) -> MergeList {
        self.merge_candidates(self.slice.settings.merge_candidates.into())
            .into_iter()
            .map(|motion| self.restricted(motion))
            .collect()
    }

    /// The candidates that [`Self::with_mmvd_offset`] starts from: the first two, with both their lists.
    pub fn mmvd_bases(&self) -> MergeList {
        self.merge_candidates(usize::from(self.slice.settings.merge_candidates).min(2))
    }

    #[inline]
    pub(super) fn merge_candidate(&self, index: u8) -> Motion {
        let list = self.merge_candidates(usize::from(index) + 1);
        self.restricted(list[list.len() - 1])
    }

    /// 8x4 and 4x8 units use one list only.
    #[inline]
    fn restricted(&self, mut motion: Motion) -> Motion {
        if self.area.width + self.area.height == 12 && motion.is_bi() {
            motion.copy_list(1, &Motion::NONE);
            motion.bcw_idx = 0;
        }
        motion
    }

    /// The first `wanted` candidates, without deriving the rest.
    #[inline]
    pub(super) fn merge_candidates(&self, wanted: usize) -> MergeList {
        let mut list = MergeList::new();
        self.gather(wanted.clamp(1, MOST_CANDIDATES), &mut list);
        list
    }

    fn gather(&self, wanted: usize, list: &mut MergeList) {
        macro_rules! offer {
            ($candidate:expr) => {
                if let Some(motion) = $candidate {
                    list.push(Motion { kind: 0, ..motion });
                    if list.len() == wanted {
                        return;
                    }
                }
            };
        }
        let differs = |motion: &Motion, other: &Option<Motion>| !other.as_ref().is_some_and(|o| o.moves_like(motion));

        let above = self.mergeable(SpatialNeighbour::B1);
        offer!(above);
        let left = self.mergeable(SpatialNeighbour::A1);
        offer!(left.filter(|motion| differs(motion, &above)));
        offer!(self.mergeable(SpatialNeighbour::B0).filter(|motion| differs(motion, &above)));
        offer!(self.mergeable(SpatialNeighbour::A0).filter(|motion| differs(motion, &left)));
        let is_new = |motion: &Motion| differs(motion, &above) && differs(motion, &left);
        if list.len() < 4 {
            offer!(self.mergeable(SpatialNeighbour::B2).filter(is_new));
        }
        offer!(self.temporal_candidate());

        for (age, motion) in self.hmvp.motion.values().iter().rev().enumerate() {
            // The last place is kept for the average.
            if list.len() + 1 >= self.slice.settings.merge_candidates.into() {
                break;
            }
            offer!(Some(*motion).filter(|motion| age >= 2 || is_new(motion)));
        }
        offer!((list.len() > 1).then(|| average(&list[0], &list[1])));

        let lists = &self.slice.lists[..self.slice.list_count()];
        let references = lists.iter().map(|list| list.len()).min().unwrap_or(0);
        for index in 0..MOST_CANDIDATES {
            offer!(Some(self.slice.still(if index < references { index as i8 } else { 0 })));
        }
    }

    fn temporal_candidate(&self) -> Option<Motion> {
        let mut motion = Motion::NONE;
        for list in 0..self.slice.list_count() {
            if let Some(mv) = self.slice.temporal_vector(self.area, list, 0) {
                self.slice.set_list(&mut motion, list, 0, mv);
            }
        }
        motion.is_inter().then_some(motion)
    }

    /// One of the [`Self::mmvd_bases`], moved by `mmvd_distance_idx` and `mmvd_direction_idx`.
    pub fn with_mmvd_offset(&self, mut motion: Motion, distance: u8, direction: u8) -> Motion {
        let length = if self.slice.settings.whole_sample_offsets { 16 } else { 4 } << (distance & 7);
        let offset =
            [Mv::new(1, 0), Mv::new(-1, 0), Mv::new(0, 1), Mv::new(0, -1)][usize::from(direction & 3)] * length;
        let mut offsets = [offset; 2];
        if motion.is_bi() {
            // The farther reference takes the offset as it is.
            let sources = [0, 1].map(|list| self.slice.source(list, motion.ref_idx[list]));
            let near = usize::from(sources[0].distance.abs() >= sources[1].distance.abs());
            let to = sources[near].distance;
            let from = sources[1 - near].distance;
            if !sources[0].long_term && !sources[1].long_term {
                offsets[near] = rescale(offset, from, to);
            } else if to.signum() != from.signum() {
                offsets[near] = -offset;
            }
        }
        for list in 0..2 {
            if motion.uses(list) {
                motion.mv[list] = (motion.mv[list] + offsets[list]).clip();
            }
        }
        self.restricted(motion)
    }
}

/// The pairwise average candidate (H.266 8.5.2.4).
fn average(first: &Motion, second: &Motion) -> Motion {
    let mut motion = Motion { bcw_idx: 0, half_filter: first.half_filter & second.half_filter, ..*first };
    for list in 0..2 {
        if !first.uses(list) {
            motion.copy_list(list, second);
        } else if second.uses(list) {
            motion.mv[list] = (first.mv[list] + second.mv[list]).shift_down(1);
        }
    }
    motion
}
