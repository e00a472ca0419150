//! The sequence parameter set (H.266 7.4.3.4).

mod coding;
pub use coding::MAX_SLICES;

use super::{
    DpbParameters, ExtendedTools, PartitionLimits, ProfileTierLevel, RefPicListStruct, Subpicture, Timing,
    VirtualBoundaries, Vui, Window,
};
use crate::ChromaFormat;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sps {
    /// In the extended profile. See [`Sps::extended_tools`].
    pub extension: Option<ExtendedTools>,
    pub id: u8,
    pub vps_id: u8,
    pub max_sublayers: u8,
    pub chroma_format: ChromaFormat,
    pub log2_ctu_size: u8,
    /// Without it, `dpb` and `timing` are absent too, and the VPS has all three.
    pub profile: Option<ProfileTierLevel>,
    pub gdr_enabled: bool,
    pub ref_pic_resampling_enabled: bool,
    pub res_change_in_clvs_allowed: bool,
    pub pic_width_max: u32,
    pub pic_height_max: u32,
    pub conformance_window: Window,

    pub subpic_info_present: bool,
    /// Empty unless `subpic_info_present`. The PPS's `Layout` has those of a picture.
    pub subpics: Vec<Subpicture>,
    pub subpic_id_len: u8,
    pub subpic_id_mapping_explicitly_signalled: bool,
    pub subpic_id_mapping_present: bool,

    pub bit_depth: u8,
    pub entropy_coding_sync_enabled: bool,
    pub entry_point_offsets_present: bool,
    pub log2_max_pic_order_cnt_lsb: u8,
    /// Zero if picture headers never carry the most significant bits.
    pub poc_msb_cycle_len: u8,
    pub num_extra_ph_bits: u8,
    pub num_extra_sh_bits: u8,
    /// For the highest sub-layer.
    pub dpb: DpbParameters,

    pub log2_min_luma_coding_block_size: u8,
    pub partition_constraints_override_enabled: bool,
    pub intra_luma_limits: PartitionLimits,
    pub qtbtt_dual_tree_intra: bool,
    pub intra_chroma_limits: PartitionLimits,
    pub inter_limits: PartitionLimits,
    pub max_luma_transform_size_64: bool,

    pub transform_skip_enabled: bool,
    pub log2_transform_skip_max_size: u8,
    pub bdpcm_enabled: bool,
    pub mts_enabled: bool,
    pub explicit_mts_intra_enabled: bool,
    pub explicit_mts_inter_enabled: bool,
    pub lfnst_enabled: bool,
    pub joint_cbcr_enabled: bool,
    /// One for all chroma, or one each for Cb, Cr and, if enabled, joint Cb-Cr. See [`Sps::chroma_qp`].
    pub chroma_qp_tables: Vec<ChromaQpTable>,

    pub sao_enabled: bool,
    pub alf_enabled: bool,
    pub ccalf_enabled: bool,
    pub lmcs_enabled: bool,

    pub weighted_pred: bool,
    pub weighted_bipred: bool,
    pub long_term_ref_pics: bool,
    pub inter_layer_prediction_enabled: bool,
    pub idr_rpl_present: bool,
    pub ref_pic_lists: [Vec<RefPicListStruct>; 2],
    pub ref_wraparound_enabled: bool,
    pub temporal_mvp_enabled: bool,
    pub sbtmvp_enabled: bool,
    pub amvr_enabled: bool,
    pub bdof_enabled: bool,
    pub bdof_control_present_in_ph: bool,
    pub smvd_enabled: bool,
    pub dmvr_enabled: bool,
    pub dmvr_control_present_in_ph: bool,
    pub mmvd_enabled: bool,
    pub mmvd_fullpel_only_enabled: bool,
    pub max_num_merge_cand: u8,
    pub sbt_enabled: bool,
    pub affine_enabled: bool,
    /// With affine motion. [`super::PictureHeader`] has the number that applies.
    pub max_num_subblock_merge_cand: u8,
    pub six_param_affine_enabled: bool,
    pub affine_amvr_enabled: bool,
    pub affine_prof_enabled: bool,
    pub prof_control_present_in_ph: bool,
    pub bcw_enabled: bool,
    pub ciip_enabled: bool,
    pub gpm_enabled: bool,
    pub max_num_gpm_merge_cand: u8,
    pub log2_parallel_merge_level: u8,

    pub isp_enabled: bool,
    pub mrl_enabled: bool,
    pub mip_enabled: bool,
    pub cclm_enabled: bool,
    pub chroma_horizontal_collocated: bool,
    pub chroma_vertical_collocated: bool,
    pub palette_enabled: bool,
    pub act_enabled: bool,
    /// `QpPrimeTsMin`: 4 plus a multiple of 6.
    pub qp_prime_ts_min: u8,
    pub ibc_enabled: bool,
    pub max_num_ibc_merge_cand: u8,

    /// Luma-adaptive deblocking, by rising lower bound; the first bound is zero. Empty when it is off.
    pub ladf: Vec<LadfInterval>,
    pub explicit_scaling_list_enabled: bool,
    pub scaling_matrix_for_lfnst_disabled: bool,
    pub scaling_matrix_for_alternative_colour_space_disabled: bool,
    pub scaling_matrix_designated_colour_space: bool,
    pub dep_quant_enabled: bool,
    pub sign_data_hiding_enabled: bool,
    pub virtual_boundaries_enabled: bool,
    /// [`super::PictureHeader`] has those that apply.
    pub virtual_boundaries: Option<VirtualBoundaries>,

    pub timing: Option<Timing>,
    pub field_seq: bool,
    pub vui: Option<Vui>,

    // The range extension (7.4.3.22).
    pub extended_precision: bool,
    pub ts_residual_coding_rice_present_in_sh: bool,
    pub rrc_rice_extension: bool,
    pub persistent_rice_adaptation_enabled: bool,
    pub reverse_last_sig_coeff_enabled: bool,
}

/// Luma levels above `lower_bound` deblock at a QP that is `qp_offset` higher.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LadfInterval {
    pub lower_bound: i32,
    pub qp_offset: i32,
}

/// A mapping from luma QP to chroma QP.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChromaQpTable {
    /// At least two pairs of input and output, rising; the first maps to itself.
    points: Vec<(i32, i32)>,
    /// By input plus [`Self::LOWEST`].
    outputs: [i8; 128],
}

impl ChromaQpTable {
    const LOWEST: i32 = 64;

    /// The table through `points`, with a slope of one beyond them.
    pub fn new(points: Vec<(i32, i32)>) -> Self {
        let outputs = std::array::from_fn(|index| {
            let qp = index as i32 - Self::LOWEST;
            let output = match points.iter().position(|point| qp <= point.0) {
                Some(0) => qp,
                Some(next) => {
                    let (low, high) = (points[next - 1], points[next]);
                    let span = high.0 - low.0;
                    low.1 + ((high.1 - low.1) * (qp - low.0) + span / 2) / span
                }
                None => points.last().map_or(qp, |last| last.1 + qp - last.0),
            };
            output.min(63) as i8
        });
        Self { points, outputs }
    }
}

impl Sps {
    pub fn extended_tools(&self) -> ExtendedTools {
        self.extension.unwrap_or_default()
    }

    pub fn has_chroma(&self) -> bool {
        self.chroma_format != ChromaFormat::Yuv400
    }

    /// The largest width and height of a picture.
    pub fn max_size(&self) -> (u32, u32) {
        (self.pic_width_max, self.pic_height_max)
    }

    /// Whether a picture may have this size.
    pub(super) fn is_whole_blocks(&self, (width, height): (u32, u32)) -> bool {
        (width | height).is_multiple_of(1 << self.log2_min_luma_coding_block_size.max(3))
    }

    /// `CtbSizeY`.
    #[inline]
    pub fn ctu_size(&self) -> i32 {
        1 << self.log2_ctu_size
    }

    /// `MaxTbLog2SizeY`.
    #[inline]
    pub fn log2_max_transform_size(&self) -> u8 {
        5 + u8::from(self.max_luma_transform_size_64)
    }

    /// `QpBdOffset`.
    #[inline]
    pub fn qp_bd_offset(&self) -> i32 {
        6 * (i32::from(self.bit_depth) - 8)
    }

    /// `Log2TransformRange`.
    #[inline]
    pub fn log2_transform_range(&self) -> u8 {
        if self.extended_precision { (self.bit_depth + 6).clamp(15, 20) } else { 15 }
    }

    /// `ChromaQpTable[table][qp]` for Cb, Cr or joint Cb-Cr. `qp` is first clipped to `-QpBdOffset..=63`.
    #[inline]
    pub fn chroma_qp(&self, table: usize, qp: i32) -> i32 {
        let qp = qp.clamp(-self.qp_bd_offset(), 63);
        let table = self.chroma_qp_tables.get(table).or(self.chroma_qp_tables.first());
        table.map_or(qp, |table| table.outputs[(qp + ChromaQpTable::LOWEST) as usize].into())
    }
}
