//! The motion that a picture keeps for the temporal candidates (TMVP) of later ones.

use bytemuck::{Pod, Zeroable};

use crate::base::Mv;

/// One list of a block's motion as later pictures see it. All zeros for an unused list.
///
/// From the top: 18 bits for each component, 16 for the distance, and two flags in the lowest bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct TemporalVector(u64);

pub type TemporalMotion = [TemporalVector; 2];

impl TemporalVector {
    /// `distance` is the picture's order count less that of its reference.
    #[inline]
    pub fn new(mv: Mv, distance: i16, long_term: bool) -> Self {
        let vector = (mv.x as u64) << 46 | (mv.y as u64 & 0x3ffff) << 28;
        Self(vector | u64::from(distance as u16) << 12 | u64::from(long_term) << 1 | 1)
    }

    #[inline]
    pub fn is_used(self) -> bool {
        self.0 & 1 != 0
    }

    #[inline]
    pub fn is_long_term(self) -> bool {
        self.0 & 2 != 0
    }

    #[inline]
    pub fn distance(self) -> i16 {
        (self.0 >> 12) as i16
    }

    #[inline]
    pub fn mv(self) -> Mv {
        Mv { x: (self.0 as i64 >> 46) as i32, y: ((self.0 << 18) as i64 >> 46) as i32 }
    }
}
