//! The flags of a unit's residual, without its coefficients (H.266 7.3.11.5 and 7.3.11.10).

use super::tree::{choice, flag};
use crate::block::contexts;
use crate::block::{BlockCopy, CodingUnit, Direction, Inter, Prediction, Tree};
use crate::cabac::{BinWriter, ctx};
use crate::partition::Rules;

/// `cu_coded_flag`, `cu_sbt_flag` and its details, and `cu_act_enabled_flag` of a unit that is not intra.
#[inline]
pub fn residual_header(w: &mut impl BinWriter, rules: &Rules, unit: &CodingUnit, coded: bool) {
    match unit.prediction {
        Prediction::Inter(Inter::Amvp(_)) | Prediction::BlockCopy(BlockCopy::Amvp { .. }) => {
            w.bin(ctx::CU_CODED_FLAG, coded);
        }
        Prediction::Inter(_) | Prediction::BlockCopy(_) => debug_assert_ne!(coded, unit.skip),
        Prediction::Intra(_) | Prediction::Palette(_) => return,
    }
    if !coded {
        return;
    }
    flag(w, rules.allows_sbt(unit), contexts::cu_sbt_flag(unit.area), unit.transform.sbt.is_some());
    if let Some(subblock) = unit.transform.sbt {
        let fits = |quarter| Rules::sbt_directions(unit.area, quarter);
        flag(w, fits(true).contains(&true), ctx::CU_SBT_QUAD_FLAG, subblock.quarter);
        let [horizontal, vertical] = fits(subblock.quarter);
        let context = contexts::cu_sbt_horizontal_flag(unit.area);
        choice(w, vertical, horizontal, context, subblock.direction == Direction::Horizontal);
        w.bin(ctx::CU_SBT_POS_FLAG, subblock.second);
    }
    colour_transform(w, rules, unit);
}

/// `cu_act_enabled_flag`.
#[inline]
pub fn colour_transform(w: &mut impl BinWriter, rules: &Rules, unit: &CodingUnit) {
    flag(w, rules.allows_colour_transform(unit.tree), ctx::CU_ACT_ENABLED_FLAG, unit.transform.colour_transform);
}

/// `tu_cb_coded_flag` and `tu_cr_coded_flag`.
#[inline]
pub fn chroma_cbfs(w: &mut impl BinWriter, unit: &CodingUnit, [cb, cr]: [bool; 2]) {
    w.bin(contexts::tu_coded_flag(unit, 1, false), cb);
    w.bin(contexts::tu_coded_flag(unit, 2, cb), cr);
}

/// `tu_joint_cbcr_residual_flag`.
#[inline]
pub fn joint_cbcr(w: &mut impl BinWriter, rules: &Rules, unit: &CodingUnit, [cb, cr]: [bool; 2], joint: bool) {
    flag(w, rules.allows_joint_cbcr(unit, cb, cr), contexts::tu_joint_cbcr_residual_flag(cb, cr), joint);
}

/// `cu_qp_delta_abs` and its sign.
pub fn qp_delta(w: &mut impl BinWriter, delta: i32) {
    let size = delta.unsigned_abs();
    for step in 0..=size.min(4) {
        w.bin(ctx::CU_QP_DELTA_ABS + usize::from(step > 0), step < size);
    }
    if let Some(rest) = size.checked_sub(5) {
        w.exp_golomb(rest, 0);
    }
    if size > 0 {
        w.bypass(delta < 0);
    }
}

/// `cu_chroma_qp_offset_flag` and `cu_chroma_qp_offset_idx`.
pub(super) fn chroma_qp_offset(w: &mut impl BinWriter, rules: &Rules, offset: [i8; 3]) {
    let index = rules.chroma_qp_offsets.iter().position(|&listed| listed == offset);
    w.bin(ctx::CU_CHROMA_QP_OFFSET_FLAG, index.is_some());
    if let Some(index) = index {
        (0..rules.chroma_qp_offsets.len() - 1)
            .take(index + 1)
            .for_each(|step| w.bin(ctx::CU_CHROMA_QP_OFFSET_IDX, step < index));
    }
}

/// `lfnst_idx`, where it is present.
#[inline]
pub fn lfnst_idx(w: &mut impl BinWriter, tree: Tree, index: u8) {
    w.bin(ctx::LFNST_IDX + usize::from(tree != Tree::Single), index > 0);
    flag(w, index > 0, ctx::LFNST_IDX + 2, index > 1);
}

/// `skip_1d_flag` and its direction, where they are present.
#[inline]
pub fn skip_1d(w: &mut impl BinWriter, unit: &CodingUnit) {
    w.bin(contexts::skip_1d_flag(unit), unit.transform.skipped.is_some());
    if let Some(direction) = unit.transform.skipped {
        w.bypass(direction == Direction::Vertical);
    }
}

/// `mts_idx`, where it is present.
#[inline]
pub fn mts_idx(w: &mut impl BinWriter, index: u8) {
    for step in 0..=index.min(3) {
        w.bin(ctx::MTS_IDX + usize::from(step), step < index);
    }
}
