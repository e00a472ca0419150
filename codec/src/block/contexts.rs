//! The context of each bin of a coding unit that has several (H.266 9.3.4.2).

use super::{BlockInfo, CodingUnit, Direction, Frontier, Neighbours, Prediction};
use crate::cabac::ctx;
use crate::picture::Area;

/// The units left of and above the first sample of a block. One that is not available is all zeros.
#[derive(Clone, Copy, Debug, Default)]
pub struct Nearby {
    pub left: BlockInfo,
    pub above: BlockInfo,
}

impl Nearby {
    #[inline(always)]
    pub fn of(coded: &Frontier<BlockInfo>, area: Area, neighbours: Neighbours) -> Self {
        let unit = |available: bool, x, y| if available { coded.at(x, y) } else { BlockInfo::default() };
        Self { left: unit(neighbours.left, area.x - 1, area.y), above: unit(neighbours.above, area.x, area.y - 1) }
    }

    #[inline]
    fn count(self, flags: u8) -> usize {
        usize::from(self.left.is(flags)) + usize::from(self.above.is(flags))
    }

    /// `choices` counts the allowed splits, the quad split twice.
    #[inline]
    pub fn split_cu_flag(self, area: Area, choices: usize) -> usize {
        let shorter = |side: u8, than: i32| usize::from(i32::from(side.wrapping_sub(1)) < than - 1);
        let finer = shorter(self.left.height, area.height) + shorter(self.above.width, area.width);
        ctx::SPLIT_CU_FLAG + finer + (choices - 1) / 2 * 3
    }

    #[inline]
    pub fn split_qt_flag(self, quad_depth: u8) -> usize {
        let deeper = usize::from(self.left.quad_depth > quad_depth) + usize::from(self.above.quad_depth > quad_depth);
        ctx::SPLIT_QT_FLAG + deeper + 3 * usize::from(quad_depth >= 2)
    }

    /// `horizontal` and `vertical` count the allowed splits in each direction.
    #[inline]
    pub fn mtt_split_cu_vertical_flag(self, area: Area, horizontal: usize, vertical: usize) -> usize {
        let increment = if horizontal != vertical {
            3 + usize::from(vertical > horizontal)
        } else if let (Some(above), Some(left)) = (self.above.width.checked_ilog2(), self.left.height.checked_ilog2()) {
            let (across, down) = (area.width >> above, area.height >> left);
            usize::from(across < down) + 2 * usize::from(across > down)
        } else {
            0
        };
        ctx::MTT_SPLIT_CU_VERTICAL_FLAG + increment
    }

    #[inline]
    pub fn non_inter_flag(self) -> usize {
        ctx::NON_INTER_FLAG + self.count(BlockInfo::INTRA).min(1)
    }

    #[inline]
    pub fn cu_skip_flag(self) -> usize {
        ctx::CU_SKIP_FLAG + self.count(BlockInfo::SKIP)
    }

    #[inline]
    pub fn pred_mode_flag(self) -> usize {
        ctx::PRED_MODE_FLAG + self.count(BlockInfo::INTRA).min(1)
    }

    #[inline]
    pub fn pred_mode_ibc_flag(self) -> usize {
        ctx::PRED_MODE_IBC_FLAG + self.count(BlockInfo::IBC)
    }

    #[inline]
    pub fn intra_mip_flag(self, area: Area) -> usize {
        let users = usize::from(self.left.uses(BlockInfo::MIP)) + usize::from(self.above.uses(BlockInfo::MIP));
        ctx::INTRA_MIP_FLAG + if area.width > 2 * area.height || area.height > 2 * area.width { 3 } else { users }
    }

    #[inline]
    pub fn merge_subblock_flag(self) -> usize {
        ctx::MERGE_SUBBLOCK_FLAG + self.count(BlockInfo::SUBBLOCK)
    }

    #[inline]
    pub fn inter_affine_flag(self) -> usize {
        ctx::INTER_AFFINE_FLAG + self.count(BlockInfo::SUBBLOCK)
    }
}

#[inline]
pub fn mtt_split_cu_binary_flag(direction: Direction, multi_type_depth: u8) -> usize {
    ctx::MTT_SPLIT_CU_BINARY_FLAG
        + 2 * usize::from(direction == Direction::Vertical)
        + usize::from(multi_type_depth <= 1)
}

/// By the longer side: 16, 32, and 64 as a square or not.
#[inline]
pub fn asymmetric_flag(area: Area) -> usize {
    let longer = area.width.max(area.height) as usize;
    ctx::ASYMMETRIC_FLAG + longer / 32 + usize::from(area.samples() == 4096)
}

#[inline]
pub fn asymmetric_vertical_flag(area: Area) -> usize {
    ctx::ASYMMETRIC_VERTICAL_FLAG + usize::from(area.width >= area.height) + usize::from(area.width > area.height)
}

#[inline]
pub fn skip_1d_flag(unit: &CodingUnit) -> usize {
    ctx::SKIP_1D_FLAG
        + usize::from(unit.area.samples() > 64)
        + 2 * usize::from(matches!(unit.prediction, Prediction::Intra(_)))
}

/// The bin of `inter_pred_idc` that tells both lists from one.
#[inline]
pub fn both_lists(area: Area) -> usize {
    ctx::INTER_PRED_IDC + 7 - (area.samples().ilog2() as usize).div_ceil(2)
}

/// The bin of `inter_pred_idc` that tells list 1 from list 0.
pub const SECOND_LIST: usize = ctx::INTER_PRED_IDC + 5;

#[inline]
pub fn cu_sbt_flag(area: Area) -> usize {
    ctx::CU_SBT_FLAG + usize::from(area.samples() <= 256)
}

#[inline]
pub fn cu_sbt_horizontal_flag(area: Area) -> usize {
    ctx::CU_SBT_HORIZONTAL_FLAG + usize::from(area.width < area.height) + 2 * usize::from(area.width > area.height)
}

/// `previous` is the luma flag of the sub-partition before, or for Cr the flag of Cb.
#[inline]
pub fn tu_coded_flag(unit: &CodingUnit, plane: usize, previous: bool) -> usize {
    let (bdpcm, subpartitions) = match &unit.prediction {
        Prediction::Intra(intra) => (intra.bdpcm[plane.min(1)].is_some(), intra.isp.is_some()),
        _ => (false, false),
    };
    match plane {
        0 => ctx::TU_Y_CODED_FLAG + if subpartitions { 2 + usize::from(previous) } else { usize::from(bdpcm) },
        1 => ctx::TU_CB_CODED_FLAG + usize::from(bdpcm),
        _ => ctx::TU_CR_CODED_FLAG + if bdpcm { 2 } else { usize::from(previous) },
    }
}

#[inline]
pub fn tu_joint_cbcr_residual_flag(cb_coded: bool, cr_coded: bool) -> usize {
    ctx::TU_JOINT_CBCR_RESIDUAL_FLAG + usize::from(cb_coded) + usize::from(cb_coded && cr_coded)
}
