//! Derived motion: what neighbours, later pictures and the deblocking filter see of an inter block.

use bytemuck::{Pod, Zeroable};

use super::Mv;

/// The motion of a block or sub-block. An unused list holds the values of [`Motion::NONE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Motion {
    pub mv: [Mv; 2],
    /// Negative for an unused list.
    pub ref_idx: [i8; 2],
    /// `Reference::id` of each list's picture, which compares across slices; 255 for an unused list.
    pub picture: [u8; 2],
    /// 0 gives both lists the same weight.
    pub bcw_idx: u8,
    /// `hpelIfIdx`: 1 selects the smoothing half-sample filter.
    pub half_filter: u8,
    /// [`Self::INTRA`], [`Self::AFFINE`] or 0.
    pub kind: u8,
    /// 1 for an intra block copy, whose vector is `mv[0]` and which uses neither list.
    pub block_copy: u8,
}

impl Motion {
    pub const INTRA: u8 = 1;
    pub const AFFINE: u8 = 2;

    /// Of a block that uses neither list.
    pub const NONE: Self = Self {
        mv: [Mv { x: 0, y: 0 }; 2],
        ref_idx: [-1; 2],
        picture: [u8::MAX; 2],
        bcw_idx: 0,
        half_filter: 0,
        kind: 0,
        block_copy: 0,
    };

    #[inline]
    pub fn of_block_copy(vector: Mv) -> Self {
        Self { mv: [vector, Mv::ZERO], block_copy: 1, ..Self::NONE }
    }

    #[inline]
    pub fn uses(&self, list: usize) -> bool {
        self.ref_idx[list] >= 0
    }

    #[inline]
    pub fn is_inter(&self) -> bool {
        self.ref_idx[0] & self.ref_idx[1] >= 0
    }

    #[inline]
    pub fn is_bi(&self) -> bool {
        self.ref_idx[0] | self.ref_idx[1] >= 0
    }

    /// Whether the vectors and reference indices are equal, which is how candidates are compared.
    #[inline]
    pub fn moves_like(&self, other: &Self) -> bool {
        (self.mv == other.mv) & (self.ref_idx == other.ref_idx)
    }

    /// Takes over one list of `other`.
    #[inline]
    pub fn copy_list(&mut self, list: usize, other: &Self) {
        self.mv[list] = other.mv[list];
        self.ref_idx[list] = other.ref_idx[list];
        self.picture[list] = other.picture[list];
    }
}

impl Default for Motion {
    fn default() -> Self {
        Self::NONE
    }
}
