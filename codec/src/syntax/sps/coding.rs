//! The syntax of the sequence parameter set (H.266 7.3.2.4).

use super::{ChromaQpTable, LadfInterval, Sps};
use crate::base::Area;
use crate::syntax::{Coder, RefPicListStruct, Subpicture, Window, covers_once, index_bits};
use crate::{ChromaFormat, Error, Result};

/// The longest side of a picture, in luma samples. No level but the unbounded one comes near it.
pub const MAX_PICTURE_SIDE: u32 = 1 << 16;

/// `MaxSlicesPerAu` of the highest level, which also bounds subpictures.
pub const MAX_SLICES: u16 = 1000;

impl Sps {
    /// `extended` is what its NAL unit's header says.
    pub fn read(rbsp: &[u8], extended: bool) -> Result<Self> {
        let mut sps = Self { extension: extended.then(Default::default), ..Self::default() };
        sps.code(Coder::reader("SPS", rbsp))?;
        Ok(sps)
    }

    /// The RBSP. Fields that are not sent take the values that a decoder infers.
    pub fn write(&mut self) -> Result<Vec<u8>> {
        self.code(Coder::writer("SPS"))
    }

    fn code(&mut self, mut coder: Coder) -> Result<Vec<u8>> {
        let c = &mut coder;
        self.extension = self.extension.map(|tools| tools.code(c));
        self.code_format(c);
        self.code_subpictures(c);
        self.code_picture_order(c);
        self.code_partitioning(c);
        self.code_transforms(c);
        self.sao_enabled = c.flag(self.sao_enabled);
        self.alf_enabled = c.flag(self.alf_enabled);
        self.ccalf_enabled = self.alf_enabled && self.has_chroma() && c.flag(self.ccalf_enabled);
        self.lmcs_enabled = c.flag(self.lmcs_enabled);
        self.code_references(c);
        self.code_inter_tools(c);
        self.code_merge_tools(c);
        self.code_intra_tools(c);
        self.code_ladf(c);
        self.code_scaling(c);
        self.code_timing_and_usability(c);
        self.code_extensions(c);
        coder.finish()
    }

    fn code_format(&mut self, c: &mut Coder) {
        use ChromaFormat::*;
        self.id = c.bits(4, self.id);
        self.vps_id = c.bits(4, self.vps_id);
        self.max_sublayers = c.u("sps_max_sublayers", 3, self.max_sublayers, 1..=7);
        self.chroma_format = [Yuv400, Yuv420, Yuv422, Yuv444][usize::from(c.bits(2, self.chroma_format as u8))];
        self.log2_ctu_size = c.u("sps_log2_ctu_size", 2, self.log2_ctu_size, 5..=7);
        self.profile = c.optional(self.profile.take(), |c, profile| profile.code(c, true, self.max_sublayers));
        self.gdr_enabled = c.flag(self.gdr_enabled);
        self.ref_pic_resampling_enabled = c.flag(self.ref_pic_resampling_enabled);
        self.res_change_in_clvs_allowed = self.ref_pic_resampling_enabled && c.flag(self.res_change_in_clvs_allowed);
        for side in [&mut self.pic_width_max, &mut self.pic_height_max] {
            *side = c.ue("picture side", *side, 0..=u32::MAX - 1);
            if *side > MAX_PICTURE_SIDE {
                c.fail(Error::LimitExceeded(format!("a picture side of {side} is above {MAX_PICTURE_SIDE}")));
            }
            c.require(*side > 0, "the picture has no size");
            *side = (*side).clamp(1, MAX_PICTURE_SIDE);
        }
        if c.flag(self.conformance_window != Window::default()) {
            self.conformance_window = self.conformance_window.code(c, self.chroma_format, self.max_size(), false);
        }
    }

    fn code_subpictures(&mut self, c: &mut Coder) {
        self.subpic_info_present = c.flag(self.subpic_info_present);
        if !self.subpic_info_present {
            self.subpics.clear();
            return;
        }
        let [width, height] =
            [self.pic_width_max, self.pic_height_max].map(|side| side.div_ceil(1 << self.log2_ctu_size) as i32);
        let picture = Area::new(0, 0, width, height);
        let count = usize::from(c.ue("sps_num_subpics", self.subpics.len() as u16, 1..=MAX_SLICES));
        self.subpics.resize(count, Subpicture::default());
        let (independent, same_size) = if count > 1 { (c.flag(false), c.flag(false)) } else { (true, false) };
        for index in 0..count {
            let first = self.subpics[0].ctus;
            let subpic = &mut self.subpics[index];
            subpic.ctus = if same_size && index > 0 {
                let index = index as i32;
                let columns = (width / first.width).max(1);
                first.offset(index % columns * first.width, index / columns * first.height)
            } else {
                code_subpicture_area(c, subpic.ctus, picture, index == 0, index == count - 1)
            };
            subpic.treated_as_pic = independent || c.flag(subpic.treated_as_pic);
            subpic.loop_filter_across_enabled = !independent && c.flag(subpic.loop_filter_across_enabled);
        }
        let areas = self.subpics.iter().map(|subpic| subpic.ctus);
        c.require(covers_once(picture, areas), "the subpictures do not divide the picture");

        self.subpic_id_len = c.ue("sps_subpic_id_len", self.subpic_id_len, 1..=16);
        self.subpic_id_mapping_explicitly_signalled = c.flag(self.subpic_id_mapping_explicitly_signalled);
        self.subpic_id_mapping_present =
            self.subpic_id_mapping_explicitly_signalled && c.flag(self.subpic_id_mapping_present);
        for (subpic, index) in self.subpics.iter_mut().zip(0..) {
            let sent = self.subpic_id_mapping_present;
            subpic.id = if sent { c.bits(self.subpic_id_len.into(), subpic.id) } else { index };
        }
    }

    fn code_picture_order(&mut self, c: &mut Coder) {
        self.bit_depth = c.ue("sps_bitdepth", self.bit_depth, 8..=16);
        self.entropy_coding_sync_enabled = c.flag(self.entropy_coding_sync_enabled);
        self.entry_point_offsets_present = c.flag(self.entry_point_offsets_present);
        self.log2_max_pic_order_cnt_lsb =
            c.u("sps_log2_max_pic_order_cnt_lsb", 4, self.log2_max_pic_order_cnt_lsb, 4..=16);
        if c.flag(self.poc_msb_cycle_len > 0) {
            let most = 32 - self.log2_max_pic_order_cnt_lsb;
            self.poc_msb_cycle_len = c.ue("sps_poc_msb_cycle_len", self.poc_msb_cycle_len, 1..=most);
        }
        for count in [&mut self.num_extra_ph_bits, &mut self.num_extra_sh_bits] {
            let bytes = c.bits(2, count.div_ceil(8));
            *count = (0..8 * bytes).map(|bit| u8::from(c.flag(bit < *count))).sum();
        }
        if self.profile.is_some() {
            let count = self.code_sublayer_count(c);
            self.dpb = self.dpb.code(c, count);
        }
    }

    /// Whether parameters follow for every sub-layer or for the highest alone.
    fn code_sublayer_count(&self, c: &mut Coder) -> u8 {
        if self.max_sublayers > 1 && c.flag(false) { self.max_sublayers } else { 1 }
    }

    fn code_partitioning(&mut self, c: &mut Coder) {
        let ctu = self.log2_ctu_size;
        let largest = self.log2_ctu_size.min(6);
        self.log2_min_luma_coding_block_size =
            c.ue("sps_log2_min_luma_coding_block_size", self.log2_min_luma_coding_block_size, 2..=largest);
        c.require(self.is_whole_blocks(self.max_size()), "the picture size is no multiple of the smallest block");
        self.partition_constraints_override_enabled = c.flag(self.partition_constraints_override_enabled);
        self.intra_luma_limits = self.intra_luma_limits.code(c, self, ctu);
        self.qtbtt_dual_tree_intra = self.has_chroma() && c.flag(self.qtbtt_dual_tree_intra);
        if self.qtbtt_dual_tree_intra {
            self.intra_chroma_limits = self.intra_chroma_limits.code(c, self, largest);
        }
        self.inter_limits = self.inter_limits.code(c, self, ctu);
        self.max_luma_transform_size_64 = ctu > 5 && c.flag(self.max_luma_transform_size_64);
    }

    fn code_transforms(&mut self, c: &mut Coder) {
        self.transform_skip_enabled = c.flag(self.transform_skip_enabled);
        self.log2_transform_skip_max_size = match self.transform_skip_enabled {
            true => c.ue("sps_log2_transform_skip_max_size", self.log2_transform_skip_max_size, 2..=5),
            false => 2,
        };
        self.bdpcm_enabled = self.transform_skip_enabled && c.flag(self.bdpcm_enabled);
        self.mts_enabled = c.flag(self.mts_enabled);
        self.explicit_mts_intra_enabled = self.mts_enabled && c.flag(self.explicit_mts_intra_enabled);
        self.explicit_mts_inter_enabled = self.mts_enabled && c.flag(self.explicit_mts_inter_enabled);
        self.lfnst_enabled = c.flag(self.lfnst_enabled);
        self.joint_cbcr_enabled = self.has_chroma() && c.flag(self.joint_cbcr_enabled);
        let given = std::mem::take(&mut self.chroma_qp_tables);
        if self.has_chroma() {
            let count = if c.flag(given.len() <= 1) { 1 } else { 2 + usize::from(self.joint_cbcr_enabled) };
            for index in 0..count {
                let points = given.get(index).map_or(&[(26, 26), (27, 27)][..], |table| &table.points);
                self.chroma_qp_tables.push(code_chroma_qp_table(c, points, -self.qp_bd_offset()));
            }
        }
    }

    fn code_references(&mut self, c: &mut Coder) {
        self.weighted_pred = c.flag(self.weighted_pred);
        self.weighted_bipred = c.flag(self.weighted_bipred);
        self.long_term_ref_pics = c.flag(self.long_term_ref_pics);
        self.inter_layer_prediction_enabled = self.vps_id > 0 && c.flag(self.inter_layer_prediction_enabled);
        self.idr_rpl_present = c.flag(self.idr_rpl_present);
        let same = c.flag(self.ref_pic_lists[0] == self.ref_pic_lists[1]);
        for list in 0..if same { 1 } else { 2 } {
            let mut structs = std::mem::take(&mut self.ref_pic_lists[list]);
            let count = c.ue("sps_num_ref_pic_lists", structs.len() as u32, 0..=64);
            structs.resize(count as usize, RefPicListStruct::default());
            structs.iter_mut().for_each(|entries| entries.code(c, self, false));
            self.ref_pic_lists[list] = structs;
        }
        if same {
            self.ref_pic_lists[1] = self.ref_pic_lists[0].clone();
        }
    }

    fn code_inter_tools(&mut self, c: &mut Coder) {
        self.ref_wraparound_enabled = c.flag(self.ref_wraparound_enabled);
        self.temporal_mvp_enabled = c.flag(self.temporal_mvp_enabled);
        self.sbtmvp_enabled = self.temporal_mvp_enabled && c.flag(self.sbtmvp_enabled);
        self.amvr_enabled = c.flag(self.amvr_enabled);
        self.bdof_enabled = c.flag(self.bdof_enabled);
        self.bdof_control_present_in_ph = self.bdof_enabled && c.flag(self.bdof_control_present_in_ph);
        self.smvd_enabled = c.flag(self.smvd_enabled);
        self.dmvr_enabled = c.flag(self.dmvr_enabled);
        self.dmvr_control_present_in_ph = self.dmvr_enabled && c.flag(self.dmvr_control_present_in_ph);
        self.mmvd_enabled = c.flag(self.mmvd_enabled);
        self.mmvd_fullpel_only_enabled = self.mmvd_enabled && c.flag(self.mmvd_fullpel_only_enabled);
    }

    fn code_merge_tools(&mut self, c: &mut Coder) {
        self.max_num_merge_cand = c.ue_down("MaxNumMergeCand", self.max_num_merge_cand, 1..=6);
        self.sbt_enabled = c.flag(self.sbt_enabled);
        self.affine_enabled = c.flag(self.affine_enabled);
        if self.affine_enabled {
            let range = u8::from(self.sbtmvp_enabled)..=5;
            self.max_num_subblock_merge_cand =
                c.ue_down("MaxNumSubblockMergeCand", self.max_num_subblock_merge_cand, range);
        }
        self.six_param_affine_enabled = self.affine_enabled && c.flag(self.six_param_affine_enabled);
        self.affine_amvr_enabled = self.affine_enabled && self.amvr_enabled && c.flag(self.affine_amvr_enabled);
        self.affine_prof_enabled = self.affine_enabled && c.flag(self.affine_prof_enabled);
        self.prof_control_present_in_ph = self.affine_prof_enabled && c.flag(self.prof_control_present_in_ph);
        self.bcw_enabled = c.flag(self.bcw_enabled);
        self.ciip_enabled = c.flag(self.ciip_enabled);
        self.gpm_enabled = self.max_num_merge_cand >= 2 && c.flag(self.gpm_enabled);
        self.max_num_gpm_merge_cand = match self.max_num_merge_cand {
            _ if !self.gpm_enabled => 0,
            2 => 2,
            most => c.ue_down("MaxNumGpmMergeCand", self.max_num_gpm_merge_cand, 2..=most),
        };
        self.log2_parallel_merge_level =
            c.ue("sps_log2_parallel_merge_level", self.log2_parallel_merge_level, 2..=self.log2_ctu_size);
    }

    fn code_intra_tools(&mut self, c: &mut Coder) {
        self.isp_enabled = c.flag(self.isp_enabled);
        self.mrl_enabled = c.flag(self.mrl_enabled);
        self.mip_enabled = c.flag(self.mip_enabled);
        self.cclm_enabled = self.has_chroma() && c.flag(self.cclm_enabled);
        for collocated in [&mut self.chroma_horizontal_collocated, &mut self.chroma_vertical_collocated] {
            *collocated = self.chroma_format != ChromaFormat::Yuv420 || c.flag(*collocated);
        }
        self.palette_enabled = c.flag(self.palette_enabled);
        self.act_enabled =
            self.chroma_format == ChromaFormat::Yuv444 && !self.max_luma_transform_size_64 && c.flag(self.act_enabled);
        let sent = self.transform_skip_enabled || self.palette_enabled;
        self.qp_prime_ts_min =
            4 + if sent { 6 * c.ue("sps_min_qp_prime_ts", self.qp_prime_ts_min / 6, 0..=8) } else { 0 };
        self.ibc_enabled = c.flag(self.ibc_enabled);
        self.max_num_ibc_merge_cand =
            if self.ibc_enabled { c.ue_down("MaxNumIbcMergeCand", self.max_num_ibc_merge_cand, 1..=6) } else { 0 };
    }

    fn code_ladf(&mut self, c: &mut Coder) {
        if !c.flag(!self.ladf.is_empty()) {
            return;
        }
        let count = c.u("sps_num_ladf_intervals", 2, self.ladf.len() as u8, 2..=5);
        self.ladf.resize(count.into(), LadfInterval::default());
        let mut bound = 0;
        for (index, interval) in self.ladf.iter_mut().enumerate() {
            interval.qp_offset = c.se("sps_ladf_qp_offset", interval.qp_offset, -63..=63);
            if index > 0 {
                bound = c.ue("LADF bound", interval.lower_bound, bound + 1..=bound + (1 << self.bit_depth) - 2);
            }
            interval.lower_bound = bound;
        }
    }

    fn code_scaling(&mut self, c: &mut Coder) {
        let lists = c.flag(self.explicit_scaling_list_enabled);
        self.explicit_scaling_list_enabled = lists;
        self.scaling_matrix_for_lfnst_disabled =
            lists && self.lfnst_enabled && c.flag(self.scaling_matrix_for_lfnst_disabled);
        self.scaling_matrix_for_alternative_colour_space_disabled =
            lists && self.act_enabled && c.flag(self.scaling_matrix_for_alternative_colour_space_disabled);
        self.scaling_matrix_designated_colour_space = self.scaling_matrix_for_alternative_colour_space_disabled
            && c.flag(self.scaling_matrix_designated_colour_space);
        self.dep_quant_enabled = c.flag(self.dep_quant_enabled);
        self.sign_data_hiding_enabled = c.flag(self.sign_data_hiding_enabled);
        self.virtual_boundaries_enabled = c.flag(self.virtual_boundaries_enabled);
        let given = self.virtual_boundaries.take();
        if self.virtual_boundaries_enabled {
            self.virtual_boundaries = c.optional(given, |c, lines| lines.code(c, self.max_size()));
        }
    }

    fn code_timing_and_usability(&mut self, c: &mut Coder) {
        let given = self.timing.take();
        if self.profile.is_some() {
            self.timing = c.optional(given, |c, mut timing| {
                let form = timing.code_general(c);
                let count = self.code_sublayer_count(c);
                timing.code_sublayers(c, &form, count);
                timing
            });
        }
        self.field_seq = c.flag(self.field_seq);
        self.vui = c.optional(self.vui, |c, vui| vui.code_payload(c));
    }

    fn code_extensions(&mut self, c: &mut Coder) {
        let needed = self.extended_precision
            || self.ts_residual_coding_rice_present_in_sh
            || self.rrc_rice_extension
            || self.persistent_rice_adaptation_enabled
            || self.reverse_last_sig_coeff_enabled;
        let (range, future) = if c.flag(needed) { (c.flag(true), c.bits(7, 0u8) != 0) } else { (false, false) };
        // Up to 10 bit the flag is reserved, and what follows it is extension data to ignore.
        let reserved = range && self.bit_depth <= 10;
        c.require(!(reserved && needed), "the range extension needs more than 10 bits");
        if range && !reserved {
            self.extended_precision = c.flag(self.extended_precision);
            self.ts_residual_coding_rice_present_in_sh =
                self.transform_skip_enabled && c.flag(self.ts_residual_coding_rice_present_in_sh);
            self.rrc_rice_extension = c.flag(self.rrc_rice_extension);
            self.persistent_rice_adaptation_enabled = c.flag(self.persistent_rice_adaptation_enabled);
            self.reverse_last_sig_coeff_enabled = c.flag(self.reverse_last_sig_coeff_enabled);
        }
        if !future && !reserved {
            c.trailing_bits();
        }
    }
}

/// The first subpicture starts at the corner of the picture, and the last ends at the opposite one.
fn code_subpicture_area(c: &mut Coder, given: Area, picture: Area, first: bool, last: bool) -> Area {
    let mut start = |value, side: i32| match first {
        true => 0,
        false => c.u("sps_subpic_ctu_top_left", index_bits(side as usize), value, 0..=side - 1),
    };
    let (x, y) = (start(given.x, picture.width), start(given.y, picture.height));
    let mut length = |value, start, side: i32| match last {
        true => side - start,
        false => c.u("subpicture size", index_bits(side as usize), value, 1..=side - start),
    };
    Area::new(x, y, length(given.width, x, picture.width), length(given.height, y, picture.height))
}

fn code_chroma_qp_table(c: &mut Coder, given: &[(i32, i32)], lowest: i32) -> ChromaQpTable {
    let start = c.delta("sps_qp_table_start", 26, given[0].0, lowest..=62);
    let count = c.ue("sps_num_points_in_qp_table", given.len() as i32 - 1, 1..=63 - start);
    let mut points = vec![(start, start)];
    for index in 1..=count as usize {
        let last = points[index - 1];
        let point = given.get(index).copied().unwrap_or_default();
        let input = c.ue("qpInVal", point.0, last.0 + 1..=63);
        let gap = input - last.0 - 1;
        let rise = c.ue("sps_delta_qp_diff_val", (point.1 - last.1) ^ gap, 0..=255) ^ gap;
        points.push((input, last.1 + rise));
    }
    ChromaQpTable::new(points)
}
