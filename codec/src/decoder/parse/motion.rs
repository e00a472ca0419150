//! The syntax of inter prediction and intra block copy (H.266 7.3.11.5, 7.3.11.7 and 7.3.11.8).

use super::TreeParser;
use crate::block::contexts::{self, Nearby};
use crate::block::{AmvpMotion, BlockCopy, Inter, Mv};
use crate::cabac::ctx;
use crate::picture::Area;

impl TreeParser<'_> {
    /// A value up to `max` in unary, of which the first bin has a context.
    fn index(&mut self, context: usize, max: u8) -> u8 {
        if self.flag(max > 0, context) { 1 + self.reader.bypass_unary(u32::from(max) - 1) as u8 } else { 0 }
    }

    #[inline(always)]
    pub(super) fn inter(&mut self, area: Area, nearby: Nearby, skip: bool) -> Inter {
        if skip || self.bin(ctx::GENERAL_MERGE_FLAG) {
            self.merge(area, nearby, skip)
        } else {
            Inter::Amvp(self.amvp(area, nearby))
        }
    }

    #[inline(always)]
    fn merge(&mut self, area: Area, nearby: Nearby, skip: bool) -> Inter {
        let rules = self.rules;
        if self.flag(rules.allows_subblock_merge(area), nearby.merge_subblock_flag()) {
            return Inter::Subblock { index: self.index(ctx::MERGE_SUBBLOCK_IDX, rules.subblock_candidates - 1) };
        }
        let combined = rules.allows_ciip(area, skip);
        let geometric = rules.allows_gpm(area);
        let regular = !(combined || geometric) || self.bin(ctx::REGULAR_MERGE_FLAG + usize::from(!skip));
        if self.flag(regular && rules.mmvd, ctx::MMVD_MERGE_FLAG) {
            Inter::Mmvd {
                base: self.index(ctx::MMVD_CAND_FLAG, u8::from(rules.merge_candidates > 1)),
                distance: self.index(ctx::MMVD_DISTANCE_IDX, 7),
                direction: self.reader.bypass_bits(2) as u8,
            }
        } else if regular {
            Inter::Merge { index: self.index(ctx::MERGE_IDX, rules.merge_candidates - 1) }
        } else if self.choose(geometric, combined, ctx::CIIP_FLAG) {
            Inter::Ciip { index: self.index(ctx::MERGE_IDX, rules.merge_candidates - 1) }
        } else {
            let partition = self.reader.bypass_bits(6) as u8;
            let first = self.index(ctx::MERGE_IDX, rules.gpm_candidates - 1);
            let second = self.index(ctx::MERGE_IDX, rules.gpm_candidates - 2);
            Inter::Gpm { partition, candidates: [first, second + u8::from(second >= first)] }
        }
    }

    #[inline(always)]
    fn amvp(&mut self, area: Area, nearby: Nearby) -> AmvpMotion {
        let rules = self.rules;
        let both = self.flag(rules.allows_bi_prediction(area), contexts::both_lists(area));
        let first_list = usize::from(self.flag(!both && rules.references[1] > 0, contexts::SECOND_LIST));
        let affine = self.flag(rules.allows_affine(area), nearby.inter_affine_flag());
        let six_parameters = self.flag(affine && rules.six_parameter_affine, ctx::CU_AFFINE_TYPE_FLAG);
        let symmetric = rules.smvd_references.filter(|_| self.flag(both && !affine, ctx::SYM_MVD_FLAG));
        let mut motion = AmvpMotion {
            ref_idx: symmetric.unwrap_or([-1; 2]),
            control_points: 1 + u8::from(affine) + u8::from(six_parameters),
            smvd: symmetric.is_some(),
            amvr_shift: 2,
            ..AmvpMotion::default()
        };
        let mut moves = false;
        for list in first_list..=first_list + usize::from(both) {
            if !motion.smvd {
                let count = rules.references[list];
                let further = self.flag(count > 1, ctx::REF_IDX);
                motion.ref_idx[list] = if further { 1 + self.index(ctx::REF_IDX + 1, count - 2) as i8 } else { 0 };
            }
            if list == 0 || !(motion.smvd || (both && rules.mvd_l1_zero)) {
                for difference in &mut motion.mvd[list][..usize::from(motion.control_points)] {
                    *difference = self.mvd();
                    moves |= *difference != Mv::default();
                }
            }
            motion.mvp_idx[list] = self.bin(ctx::MVP_FLAG).into();
        }
        let adaptive = if affine { rules.affine_amvr } else { rules.amvr };
        if self.flag(moves && adaptive, ctx::AMVR_FLAG + usize::from(affine)) {
            motion.amvr_shift = match (affine, self.bin(ctx::AMVR_PRECISION_IDX + 2 * usize::from(affine))) {
                (true, false) => 0,
                (false, false) => 3,
                (_, true) => self.whole_sample_shift(!affine),
            };
        }
        if rules.allows_bcw(area, motion.ref_idx) {
            motion.bcw_idx = self.index(ctx::BCW_IDX, rules.max_bcw_idx);
        }
        motion
    }

    /// `AmvrShift` for steps of one sample or, if there is a choice, of four.
    #[inline(always)]
    fn whole_sample_shift(&mut self, choice: bool) -> u8 {
        if self.flag(choice, ctx::AMVR_PRECISION_IDX + 1) { 6 } else { 4 }
    }

    fn mvd(&mut self) -> Mv {
        let moves = [(); 2].map(|()| self.bin(ctx::ABS_MVD_GREATER0_FLAG));
        let far = moves.map(|moves| self.flag(moves, ctx::ABS_MVD_GREATER1_FLAG));
        let [x, y] = [0, 1].map(|axis| {
            let size =
                if far[axis] { 2 + self.reader.limited_exp_golomb(1, 15, 17) as i32 } else { moves[axis].into() };
            if moves[axis] && self.reader.bypass() { -size } else { size }
        });
        Mv { x, y }
    }

    pub(super) fn block_copy(&mut self, skip: bool) -> BlockCopy {
        let candidates = self.rules.block_copy_candidates;
        if skip || self.bin(ctx::GENERAL_MERGE_FLAG) {
            return BlockCopy::Merge { index: self.index(ctx::MERGE_IDX, candidates - 1) };
        }
        let difference = self.mvd();
        let predictor = self.flag(candidates > 1, ctx::MVP_FLAG).into();
        let amvr_shift = self.whole_sample_shift(self.rules.amvr && difference != Mv::default());
        BlockCopy::Amvp { predictor, difference, amvr_shift }
    }
}
