//! The origin of a copy as motion, and motion as an origin.

use crate::block::{Motion, Mv};
use crate::inter::InterSlice;
use crate::screen::strings::Origin;

impl Origin {
    /// If the motion is from one picture and by whole samples.
    pub(super) fn of_motion(slice: &InterSlice, motion: &Motion) -> Option<Self> {
        let list = usize::from(motion.uses(1));
        let Mv { x, y } = motion.mv[list];
        let reference = motion.ref_idx[list] as usize + list * slice.lists[0].len();
        let is_plain = !motion.is_bi() && motion.half_filter == 0 && motion.bcw_idx == 0 && (x | y) & 15 == 0;
        is_plain.then_some(Self { x: (x >> 4) as i16, y: (y >> 4) as i16, reference: reference as u8 })
    }

    #[inline]
    pub(super) fn vector(self) -> Mv {
        Mv::new(16 * i32::from(self.x), 16 * i32::from(self.y))
    }

    /// The list of its reference, and the index in that.
    #[inline]
    pub(super) fn entry(self, slice: &InterSlice) -> (usize, i8) {
        let first = slice.lists[0].len() as u8;
        self.reference.checked_sub(first).map_or((0, self.reference as i8), |index| (1, index as i8))
    }

    pub(super) fn motion(self, slice: &InterSlice) -> Motion {
        let (list, ref_idx) = self.entry(slice);
        slice.one_list(list, ref_idx, self.vector())
    }
}
