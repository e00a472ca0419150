//! The syntax of the picture parameter set (H.266 7.3.2.5).

use super::Pps;
use crate::Result;
use crate::syntax::{Coder, Deblocking, MAX_ACTIVE_REFS, Sps, Window};

impl Pps {
    /// The ids of a PPS and of the SPS that is needed to read it.
    pub fn read_ids(rbsp: &[u8]) -> Result<(u8, u8)> {
        let mut pps = Self::default();
        let mut coder = Coder::reader("PPS", rbsp);
        pps.code_ids(&mut coder);
        coder.check().map(|()| (pps.id, pps.sps_id))
    }

    pub fn read(rbsp: &[u8], sps: &Sps) -> Result<Self> {
        let mut pps = Self::default();
        pps.code(Coder::reader("PPS", rbsp), sps)?;
        Ok(pps)
    }

    /// The RBSP. Fields that are not sent take the values that a decoder infers.
    pub fn write(&mut self, sps: &Sps) -> Result<Vec<u8>> {
        self.code(Coder::writer("PPS"), sps)
    }

    fn code_ids(&mut self, c: &mut Coder) {
        self.id = c.bits(6, self.id);
        self.sps_id = c.bits(4, self.sps_id);
    }

    fn code(&mut self, mut coder: Coder, sps: &Sps) -> Result<Vec<u8>> {
        let c = &mut coder;
        self.code_ids(c);
        self.mixed_nalu_types_in_pic = c.flag(self.mixed_nalu_types_in_pic);
        self.code_size(c, sps);
        self.output_flag_present = c.flag(self.output_flag_present);
        self.code_partitioning(c, sps)?;
        self.code_inter(c, sps);
        self.code_qp(c, sps);
        self.code_deblocking(c);

        let partitioned = !self.no_pic_partition;
        self.rpl_info_in_ph = partitioned && c.flag(self.rpl_info_in_ph);
        self.sao_info_in_ph = partitioned && c.flag(self.sao_info_in_ph);
        self.alf_info_in_ph = partitioned && c.flag(self.alf_info_in_ph);
        self.wp_info_in_ph =
            (self.weighted_pred || self.weighted_bipred) && self.rpl_info_in_ph && c.flag(self.wp_info_in_ph);
        self.qp_delta_info_in_ph = partitioned && c.flag(self.qp_delta_info_in_ph);
        self.picture_header_extension_present = c.flag(self.picture_header_extension_present);
        self.slice_header_extension_present = c.flag(self.slice_header_extension_present);
        c.end_parameter_set();
        coder.finish()
    }

    fn code_size(&mut self, c: &mut Coder, sps: &Sps) {
        self.pic_width = c.ue("pps_pic_width_in_luma_samples", self.pic_width, 0..=sps.pic_width_max);
        self.pic_height = c.ue("pps_pic_height_in_luma_samples", self.pic_height, 0..=sps.pic_height_max);
        c.require(self.pic_width > 0 && self.pic_height > 0, "the picture has no size");
        c.require(sps.is_whole_blocks(self.size()), "the picture size is no multiple of the smallest block");
        let full_size = self.size() == sps.max_size();
        self.conformance_window = match c.flag(!full_size && self.conformance_window != Window::default()) {
            true => self.conformance_window.code(c, sps.chroma_format, self.size(), false),
            false if full_size => sps.conformance_window,
            false => Window::default(),
        };
        self.scaling_window_explicit_signalling = c.flag(self.scaling_window_explicit_signalling);
        self.scaling_window = match self.scaling_window_explicit_signalling {
            true => self.scaling_window.code(c, sps.chroma_format, self.size(), true),
            false => self.conformance_window,
        };
    }

    fn code_inter(&mut self, c: &mut Coder, sps: &Sps) {
        self.cabac_init_present = c.flag(self.cabac_init_present);
        for count in &mut self.num_ref_idx_default_active {
            *count = c.ue("pps_num_ref_idx_default_active", *count, 1..=MAX_ACTIVE_REFS as u8);
        }
        self.rpl1_idx_present = c.flag(self.rpl1_idx_present);
        self.weighted_pred = c.flag(self.weighted_pred);
        self.weighted_bipred = c.flag(self.weighted_bipred);
        self.ref_wraparound_enabled = c.flag(self.ref_wraparound_enabled);
        if self.ref_wraparound_enabled {
            let shift = sps.log2_min_luma_coding_block_size;
            let range = (sps.ctu_size() >> shift) + 2..=self.pic_width as i32 >> shift;
            self.ref_wraparound_offset =
                c.ue_down("PpsRefWraparoundOffset", self.ref_wraparound_offset >> shift, range) << shift;
        }
    }

    fn code_qp(&mut self, c: &mut Coder, sps: &Sps) {
        self.init_qp = c.delta("pps_init_qp", 26, self.init_qp, -sps.qp_bd_offset()..=63);
        self.cu_qp_delta_enabled = c.flag(self.cu_qp_delta_enabled);
        self.chroma_tool_offsets_present = c.flag(self.chroma_tool_offsets_present);
        let given = self.chroma_qp_offset_list.take();
        if !self.chroma_tool_offsets_present {
            (self.chroma_qp_offsets, self.slice_chroma_qp_offsets_present) = ([0; 3], false);
            return;
        }
        let offset = |c: &mut Coder, value| c.se("chroma QP offset", value, -12..=12);
        let [cb, cr, joint] = self.chroma_qp_offsets;
        let (cb, cr) = (offset(c, cb), offset(c, cr));
        let with_joint = c.flag(sps.joint_cbcr_enabled && (joint != 0 || given.iter().any(|entry| entry[2] != 0)));
        let joint_offset = |c: &mut Coder, value| if with_joint { offset(c, value) } else { 0 };
        self.chroma_qp_offsets = [cb, cr, joint_offset(c, joint)];
        self.slice_chroma_qp_offsets_present = c.flag(self.slice_chroma_qp_offsets_present);
        if c.flag(!given.is_empty()) {
            for index in 0..c.ue("pps_chroma_qp_offset_list_len", given.len() as u8, 1..=6) {
                let [cb, cr, joint] = given.get(usize::from(index)).copied().unwrap_or_default();
                self.chroma_qp_offset_list.push([offset(c, cb), offset(c, cr), joint_offset(c, joint)]);
            }
        }
    }

    fn code_deblocking(&mut self, c: &mut Coder) {
        let present = c.flag(self.deblocking_filter_override_enabled || self.deblocking != Deblocking::default());
        self.deblocking_filter_override_enabled = present && c.flag(self.deblocking_filter_override_enabled);
        self.deblocking.disabled = present && c.flag(self.deblocking.disabled);
        self.dbf_info_in_ph =
            !self.no_pic_partition && self.deblocking_filter_override_enabled && c.flag(self.dbf_info_in_ph);
        if self.deblocking.disabled {
            self.deblocking = Deblocking { disabled: true, ..Deblocking::default() };
        } else if present {
            self.deblocking.code_offsets(c, self.chroma_tool_offsets_present);
        }
    }
}
