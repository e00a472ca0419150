//! The syntax of inter prediction and intra block copy (H.266 7.3.11.5, 7.3.11.7 and 7.3.11.8).

use crate::block::contexts::{self, Nearby};
use crate::block::{AmvpMotion, BlockCopy, Inter, Mv};
use crate::cabac::{BinWriter, ctx};
use crate::partition::Rules;
use crate::picture::Area;

/// A value up to `max` in unary, of which the first bin has a context.
#[inline]
fn index(w: &mut impl BinWriter, context: usize, value: u8, max: u8) {
    debug_assert!(value <= max);
    if max > 0 {
        w.bin(context, value > 0);
        if value > 0 {
            w.bypass_unary(u32::from(value) - 1, u32::from(max) - 1);
        }
    }
}

/// Everything from `general_merge_flag` to `bcw_idx`.
pub fn inter(w: &mut impl BinWriter, rules: &Rules, area: Area, nearby: Nearby, inter: &Inter, skip: bool) {
    if !skip {
        w.bin(ctx::GENERAL_MERGE_FLAG, !matches!(inter, Inter::Amvp(_)));
    }
    match inter {
        Inter::Amvp(motion) => amvp(w, rules, area, nearby, motion),
        _ => merge(w, rules, area, nearby, inter, skip),
    }
}

fn merge(w: &mut impl BinWriter, rules: &Rules, area: Area, nearby: Nearby, inter: &Inter, skip: bool) {
    if rules.allows_subblock_merge(area) {
        w.bin(nearby.merge_subblock_flag(), inter.is_subblock());
    }
    if !inter.is_subblock() {
        let regular = matches!(inter, Inter::Merge { .. } | Inter::Mmvd { .. });
        let combined = rules.allows_ciip(area, skip);
        let geometric = rules.allows_gpm(area);
        if combined || geometric {
            w.bin(ctx::REGULAR_MERGE_FLAG + usize::from(!skip), regular);
        }
        if regular && rules.mmvd {
            w.bin(ctx::MMVD_MERGE_FLAG, matches!(inter, Inter::Mmvd { .. }));
        } else if !regular && combined && geometric {
            w.bin(ctx::CIIP_FLAG, inter.is_ciip());
        }
    }
    match *inter {
        Inter::Subblock { index: value } => index(w, ctx::MERGE_SUBBLOCK_IDX, value, rules.subblock_candidates - 1),
        Inter::Merge { index: value } | Inter::Ciip { index: value } => {
            index(w, ctx::MERGE_IDX, value, rules.merge_candidates - 1);
        }
        Inter::Mmvd { base, distance, direction } => {
            index(w, ctx::MMVD_CAND_FLAG, base, u8::from(rules.merge_candidates > 1));
            index(w, ctx::MMVD_DISTANCE_IDX, distance, 7);
            w.bypass_bits(direction.into(), 2);
        }
        Inter::Gpm { partition, candidates: [first, second] } => {
            w.bypass_bits(partition.into(), 6);
            index(w, ctx::MERGE_IDX, first, rules.gpm_candidates - 1);
            index(w, ctx::MERGE_IDX, second - u8::from(second > first), rules.gpm_candidates - 2);
        }
        Inter::Amvp(_) => unreachable!("explicit motion is not merged"),
    }
}

fn amvp(w: &mut impl BinWriter, rules: &Rules, area: Area, nearby: Nearby, motion: &AmvpMotion) {
    let used = motion.ref_idx.map(|index| index >= 0);
    let both = used[0] && used[1];
    let affine = motion.control_points > 1;
    if rules.allows_bi_prediction(area) {
        w.bin(contexts::both_lists(area), both);
    }
    if rules.references[1] > 0 && !both {
        w.bin(contexts::SECOND_LIST, used[1]);
    }
    if rules.allows_affine(area) {
        w.bin(nearby.inter_affine_flag(), affine);
        if affine && rules.six_parameter_affine {
            w.bin(ctx::CU_AFFINE_TYPE_FLAG, motion.control_points == 3);
        }
    }
    if both && !affine && rules.smvd_references.is_some() {
        w.bin(ctx::SYM_MVD_FLAG, motion.smvd);
    }
    let mut moves = false;
    for list in (0..2).filter(|&list| used[list]) {
        if !motion.smvd {
            reference_index(w, motion.ref_idx[list] as u8, rules.references[list]);
        }
        if list == 0 || !(motion.smvd || (both && rules.mvd_l1_zero)) {
            for &difference in &motion.mvd[list][..usize::from(motion.control_points)] {
                mvd(w, difference);
                moves |= difference != Mv::default();
            }
        }
        w.bin(ctx::MVP_FLAG, motion.mvp_idx[list] != 0);
    }
    if moves && if affine { rules.affine_amvr } else { rules.amvr } {
        amvr(w, affine, motion.amvr_shift);
    } else {
        debug_assert_eq!(motion.amvr_shift, 2, "the resolution is not coded");
    }
    if rules.allows_bcw(area, motion.ref_idx) {
        index(w, ctx::BCW_IDX, motion.bcw_idx, rules.max_bcw_idx);
    }
}

/// `ref_idx_l0` or `ref_idx_l1`, for a list of `count` references.
#[inline]
pub fn reference_index(w: &mut impl BinWriter, value: u8, count: u8) {
    if count > 1 {
        w.bin(ctx::REF_IDX, value > 0);
        if value > 0 {
            index(w, ctx::REF_IDX + 1, value - 1, count - 2);
        }
    }
}

/// `amvr_flag` and `amvr_precision_idx`.
fn amvr(w: &mut impl BinWriter, affine: bool, amvr_shift: u8) {
    w.bin(ctx::AMVR_FLAG + usize::from(affine), amvr_shift != 2);
    if amvr_shift != 2 {
        w.bin(ctx::AMVR_PRECISION_IDX + 2 * usize::from(affine), amvr_shift >= 4);
        if !affine && amvr_shift >= 4 {
            w.bin(ctx::AMVR_PRECISION_IDX + 1, amvr_shift == 6);
        }
    }
}

/// `mvd_coding`.
#[inline]
pub fn mvd(w: &mut impl BinWriter, difference: Mv) {
    let parts = [difference.x, difference.y];
    for part in parts {
        w.bin(ctx::ABS_MVD_GREATER0_FLAG, part != 0);
    }
    for part in parts.into_iter().filter(|&part| part != 0) {
        w.bin(ctx::ABS_MVD_GREATER1_FLAG, part.abs() > 1);
    }
    for part in parts.into_iter().filter(|&part| part != 0) {
        if let Some(rest) = part.unsigned_abs().checked_sub(2) {
            w.limited_exp_golomb(rest, 1, 15, 17);
        }
        w.bypass(part < 0);
    }
}

/// Everything from `general_merge_flag` to `amvr_precision_idx`.
pub fn block_copy(w: &mut impl BinWriter, rules: &Rules, copy: &BlockCopy, skip: bool) {
    if !skip {
        w.bin(ctx::GENERAL_MERGE_FLAG, matches!(copy, BlockCopy::Merge { .. }));
    }
    match *copy {
        BlockCopy::Merge { index: value } => index(w, ctx::MERGE_IDX, value, rules.block_copy_candidates - 1),
        BlockCopy::Amvp { predictor, difference, amvr_shift } => {
            mvd(w, difference);
            index(w, ctx::MVP_FLAG, predictor, u8::from(rules.block_copy_candidates > 1));
            if rules.amvr && difference != Mv::default() {
                w.bin(ctx::AMVR_PRECISION_IDX + 1, amvr_shift == 6);
            }
        }
    }
}
