//! The picture parameter set (H.266 7.4.3.5).

mod coding;
mod partitioning;

use arrayvec::ArrayVec;

use super::{Deblocking, PictureLayout, Sps, Window};
use crate::Format;

/// A PPS, resolved against its SPS.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pps {
    pub id: u8,
    pub sps_id: u8,
    pub mixed_nalu_types_in_pic: bool,
    pub pic_width: u32,
    pub pic_height: u32,
    pub conformance_window: Window,
    /// Equal to the conformance window unless sent.
    pub scaling_window: Window,
    pub scaling_window_explicit_signalling: bool,
    pub output_flag_present: bool,
    pub no_pic_partition: bool,
    pub layout: PictureLayout,
    pub loop_filter_across_tiles_enabled: bool,
    pub rect_slice: bool,
    pub single_slice_per_subpic: bool,
    pub loop_filter_across_slices_enabled: bool,

    pub cabac_init_present: bool,
    pub num_ref_idx_default_active: [u8; 2],
    pub rpl1_idx_present: bool,
    pub weighted_pred: bool,
    pub weighted_bipred: bool,
    pub ref_wraparound_enabled: bool,
    /// `PpsRefWraparoundOffset`, but in luma samples.
    pub ref_wraparound_offset: i32,

    pub init_qp: i32,
    pub cu_qp_delta_enabled: bool,
    pub chroma_tool_offsets_present: bool,
    /// Cb, Cr, joint Cb-Cr.
    pub chroma_qp_offsets: [i8; 3],
    pub slice_chroma_qp_offsets_present: bool,
    /// Cb, Cr and joint offsets by `cu_chroma_qp_offset_idx`. Empty when units have no offsets.
    pub chroma_qp_offset_list: ArrayVec<[i8; 3], 6>,

    pub deblocking_filter_override_enabled: bool,
    pub deblocking: Deblocking,
    pub dbf_info_in_ph: bool,
    pub rpl_info_in_ph: bool,
    pub sao_info_in_ph: bool,
    pub alf_info_in_ph: bool,
    pub wp_info_in_ph: bool,
    pub qp_delta_info_in_ph: bool,
    pub picture_header_extension_present: bool,
    pub slice_header_extension_present: bool,
}

impl Pps {
    pub fn size(&self) -> (u32, u32) {
        (self.pic_width, self.pic_height)
    }

    /// The format of pictures at their coded size.
    pub fn format(&self, sps: &Sps) -> Format {
        Format { width: self.pic_width, height: self.pic_height, chroma: sps.chroma_format, bit_depth: sps.bit_depth }
    }
}
