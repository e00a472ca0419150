//! The picture header (H.266 7.4.3.8).

use super::{
    AlfSelection, Coder, Deblocking, PartitionLimits, Pps, PredWeightTable, RefPicLists, Sps, VirtualBoundaries,
    WeightCounts, code_ref_pic_lists,
};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PictureHeader {
    pub gdr_or_irap_pic: bool,
    pub non_ref_pic: bool,
    pub gdr_pic: bool,
    pub inter_slice_allowed: bool,
    pub intra_slice_allowed: bool,
    pub pps_id: u8,
    pub pic_order_cnt_lsb: u32,
    pub recovery_poc_cnt: u32,
    pub poc_msb_cycle_val: Option<u32>,
    /// The APS of luma mapping, if it is enabled.
    pub lmcs_aps_id: Option<u8>,
    pub chroma_residual_scale: bool,
    /// The APS of the scaling lists, if they are enabled.
    pub scaling_list_aps_id: Option<u8>,
    /// From here or from the SPS.
    pub virtual_boundaries: VirtualBoundaries,
    pub pic_output: bool,

    // The limits are those of the SPS unless `partition_constraints_override` is set.
    pub partition_constraints_override: bool,
    pub intra_luma_limits: PartitionLimits,
    pub intra_chroma_limits: PartitionLimits,
    pub inter_limits: PartitionLimits,
    pub cu_qp_delta_subdiv_intra_slice: u8,
    pub cu_chroma_qp_offset_subdiv_intra_slice: u8,
    pub cu_qp_delta_subdiv_inter_slice: u8,
    pub cu_chroma_qp_offset_subdiv_inter_slice: u8,

    pub temporal_mvp_enabled: bool,
    /// `MaxNumSubblockMergeCand`.
    pub max_num_subblock_merge_cand: u8,
    pub mmvd_fullpel_only: bool,
    pub mvd_l1_zero: bool,
    pub bdof_disabled: bool,
    pub dmvr_disabled: bool,
    pub prof_disabled: bool,
    pub joint_cbcr_sign: bool,

    // Sent here only if the PPS says so. Slices inherit them: use the fields of `SliceHeader`.
    pub alf: AlfSelection,
    pub ref_pic_lists: RefPicLists,
    pub collocated_from_l0: bool,
    pub collocated_ref_idx: u8,
    pub weights: PredWeightTable,
    pub qp: i32,
    pub sao_luma_enabled: bool,
    pub sao_chroma_enabled: bool,
    pub deblocking: Deblocking,
}

impl PictureHeader {
    /// `picture_header_rbsp`.
    pub fn write(&mut self, sps: &Sps, pps: &Pps) -> crate::Result<Vec<u8>> {
        let mut coder = Coder::writer("picture header");
        self.code_start(&mut coder);
        self.code_rest(&mut coder, sps, pps);
        coder.trailing_bits();
        coder.finish()
    }

    /// The start of `picture_header_structure`, which names the parameter sets that the rest depends on.
    pub fn code_start(&mut self, c: &mut Coder) {
        self.gdr_or_irap_pic = c.flag(self.gdr_or_irap_pic);
        self.non_ref_pic = c.flag(self.non_ref_pic);
        self.gdr_pic = self.gdr_or_irap_pic && c.flag(self.gdr_pic);
        self.inter_slice_allowed = c.flag(self.inter_slice_allowed);
        self.intra_slice_allowed = !self.inter_slice_allowed || c.flag(self.intra_slice_allowed);
        self.pps_id = c.ue("ph_pic_parameter_set_id", self.pps_id, 0..=63);
    }

    /// The rest of `picture_header_structure`.
    pub fn code_rest(&mut self, c: &mut Coder, sps: &Sps, pps: &Pps) {
        self.code_order(c, sps);
        if pps.alf_info_in_ph {
            self.alf = self.alf.code(c, sps);
        }
        self.lmcs_aps_id = if sps.lmcs_enabled { c.optional(self.lmcs_aps_id, |c, id| c.bits(2, id)) } else { None };
        self.chroma_residual_scale =
            self.lmcs_aps_id.is_some() && sps.has_chroma() && c.flag(self.chroma_residual_scale);
        self.scaling_list_aps_id = match sps.explicit_scaling_list_enabled {
            true => c.optional(self.scaling_list_aps_id, |c, id| c.bits(3, id)),
            false => None,
        };
        self.virtual_boundaries = match &sps.virtual_boundaries {
            Some(lines) => lines.clone(),
            None if sps.virtual_boundaries_enabled && c.flag(!self.virtual_boundaries.is_empty()) => {
                self.virtual_boundaries.code(c, pps.size())
            }
            None => VirtualBoundaries::default(),
        };
        self.pic_output = !pps.output_flag_present || self.non_ref_pic || c.flag(self.pic_output);
        if pps.rpl_info_in_ph {
            code_ref_pic_lists(c, &mut self.ref_pic_lists, sps, pps);
        }
        self.code_partitioning(c, sps, pps);
        self.code_temporal_prediction(c, sps, pps);
        self.code_inter_tools(c, sps, pps);
        if pps.qp_delta_info_in_ph {
            self.qp = c.delta("SliceQpY", pps.init_qp, self.qp, -sps.qp_bd_offset()..=63);
        }
        self.joint_cbcr_sign = sps.joint_cbcr_enabled && c.flag(self.joint_cbcr_sign);
        let sao = sps.sao_enabled && pps.sao_info_in_ph;
        self.sao_luma_enabled = sao && c.flag(self.sao_luma_enabled);
        self.sao_chroma_enabled = sao && sps.has_chroma() && c.flag(self.sao_chroma_enabled);
        self.deblocking =
            if pps.dbf_info_in_ph { self.deblocking.code_override(c, pps, pps.deblocking) } else { pps.deblocking };
        if pps.picture_header_extension_present {
            c.header_extension();
        }
    }

    fn code_order(&mut self, c: &mut Coder, sps: &Sps) {
        let lsb_bits = sps.log2_max_pic_order_cnt_lsb.into();
        self.pic_order_cnt_lsb = c.bits(lsb_bits, self.pic_order_cnt_lsb);
        if self.gdr_pic {
            self.recovery_poc_cnt = c.ue("ph_recovery_poc_cnt", self.recovery_poc_cnt, 0..=1 << lsb_bits);
        }
        c.skip(sps.num_extra_ph_bits.into());
        self.poc_msb_cycle_val = match sps.poc_msb_cycle_len {
            0 => None,
            length => c.optional(self.poc_msb_cycle_val, |c, cycle| c.bits(length.into(), cycle)),
        };
    }

    fn code_partitioning(&mut self, c: &mut Coder, sps: &Sps, pps: &Pps) {
        let overridden = sps.partition_constraints_override_enabled && c.flag(self.partition_constraints_override);
        self.partition_constraints_override = overridden;
        let limits = |c: &mut Coder, sent: bool, own: PartitionLimits, inherited, largest_bt| {
            if overridden && sent { own.code(c, sps, largest_bt) } else { inherited }
        };
        let subdivisions = |c: &mut Coder, sent: bool, limits: PartitionLimits, qp: &mut u8, chroma: &mut u8| {
            let most = 2 * (sps.log2_ctu_size - limits.log2_min_qt_size + limits.max_mtt_depth);
            for (value, enabled) in [(qp, pps.cu_qp_delta_enabled), (chroma, !pps.chroma_qp_offset_list.is_empty())] {
                *value = if sent && enabled { c.ue("quantisation group subdivision", *value, 0..=most) } else { 0 };
            }
        };
        let intra = self.intra_slice_allowed;
        let inter = self.inter_slice_allowed;
        let ctu = sps.log2_ctu_size;
        self.intra_luma_limits = limits(c, intra, self.intra_luma_limits, sps.intra_luma_limits, ctu);
        let dual = intra && sps.qtbtt_dual_tree_intra;
        self.intra_chroma_limits = limits(c, dual, self.intra_chroma_limits, sps.intra_chroma_limits, ctu.min(6));
        let qp = &mut self.cu_qp_delta_subdiv_intra_slice;
        let chroma = &mut self.cu_chroma_qp_offset_subdiv_intra_slice;
        subdivisions(c, intra, self.intra_luma_limits, qp, chroma);
        self.inter_limits = limits(c, inter, self.inter_limits, sps.inter_limits, ctu);
        let qp = &mut self.cu_qp_delta_subdiv_inter_slice;
        let chroma = &mut self.cu_chroma_qp_offset_subdiv_inter_slice;
        subdivisions(c, inter, self.inter_limits, qp, chroma);
    }

    fn code_temporal_prediction(&mut self, c: &mut Coder, sps: &Sps, pps: &Pps) {
        self.temporal_mvp_enabled =
            self.inter_slice_allowed && sps.temporal_mvp_enabled && c.flag(self.temporal_mvp_enabled);
        if self.temporal_mvp_enabled && pps.rpl_info_in_ph {
            self.collocated_from_l0 = self.ref_pic_lists[1].entries.is_empty() || c.flag(self.collocated_from_l0);
            self.collocated_ref_idx = match self.ref_pic_lists[usize::from(!self.collocated_from_l0)].entries.len() {
                0 | 1 => 0,
                count => c.ue("ph_collocated_ref_idx", self.collocated_ref_idx, 0..=count as u8 - 1),
            };
        }
        self.max_num_subblock_merge_cand = match sps.affine_enabled {
            true => sps.max_num_subblock_merge_cand,
            false => u8::from(sps.sbtmvp_enabled && self.temporal_mvp_enabled),
        };
    }

    fn code_inter_tools(&mut self, c: &mut Coder, sps: &Sps, pps: &Pps) {
        let inter = self.inter_slice_allowed;
        let entries = self.ref_pic_lists.each_ref().map(|list| list.entries.len());
        let bi = inter && (!pps.rpl_info_in_ph || entries[1] > 0);
        self.mmvd_fullpel_only = inter && sps.mmvd_fullpel_only_enabled && c.flag(self.mmvd_fullpel_only);
        self.mvd_l1_zero = !bi || c.flag(self.mvd_l1_zero);
        self.bdof_disabled = !sps.bdof_enabled || sps.bdof_control_present_in_ph && (!bi || c.flag(self.bdof_disabled));
        self.dmvr_disabled = !sps.dmvr_enabled || sps.dmvr_control_present_in_ph && (!bi || c.flag(self.dmvr_disabled));
        self.prof_disabled =
            !sps.affine_prof_enabled || inter && sps.prof_control_present_in_ph && c.flag(self.prof_disabled);
        if inter && pps.wp_info_in_ph {
            let counts = WeightCounts::AtMost([entries[0], if pps.weighted_bipred { entries[1] } else { 0 }]);
            self.weights = std::mem::take(&mut self.weights).code(c, sps, counts);
        }
    }
}
