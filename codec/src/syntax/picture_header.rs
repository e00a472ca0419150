//! The picture header (H.266 7.4.3.8).

use super::{AlfSelection, Deblocking, PartitionLimits, PredWeightTable, RefPicLists, VirtualBoundaries};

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
