//! The slice header (H.266 7.4.8).

use super::{AlfSelection, Deblocking, PredWeightTable, RefPicLists};

/// The values are those of `sh_slice_type`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SliceType {
    B = 0,
    P = 1,
    #[default]
    I = 2,
}

/// Every field holds what applies to the slice, wherever it was sent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SliceHeader {
    /// `CurrSubpicIdx`: an index into the subpictures of the layout.
    pub subpic_index: u16,
    /// The index of a rectangular slice within its subpicture, or else of the first tile.
    pub slice_address: u32,
    /// For slices in raster scan.
    pub num_tiles_in_slice: u32,
    pub slice_type: SliceType,
    pub no_output_of_prior_pics: bool,
    pub alf: AlfSelection,
    pub lmcs_used: bool,
    pub explicit_scaling_list_used: bool,
    pub ref_pic_lists: RefPicLists,
    /// `NumRefIdxActive`.
    pub num_ref_idx_active: [u8; 2],
    pub cabac_init: bool,
    pub collocated_from_l0: bool,
    /// Below the number of active references, if temporal prediction is on.
    pub collocated_ref_idx: u8,
    /// Present exactly when the PPS enables weighted prediction for this type of slice.
    pub weights: Option<PredWeightTable>,
    /// `SliceQpY`.
    pub qp: i32,
    /// Cb, Cr, joint Cb-Cr; they add to those of the PPS.
    pub chroma_qp_offsets: [i8; 3],
    pub cu_chroma_qp_offset_enabled: bool,
    pub sao_luma_used: bool,
    pub sao_chroma_used: bool,
    pub deblocking: Deblocking,
    pub dep_quant_used: bool,
    pub sign_data_hiding_used: bool,
    pub ts_residual_coding_disabled: bool,
    /// `sh_ts_residual_coding_rice_idx_minus1` plus one: the Rice parameter itself.
    pub ts_residual_coding_rice_idx: u8,
    pub reverse_last_sig_coeff: bool,
    /// The size of every substream but the last, emulation prevention included. Empty unless the SPS asks for them.
    pub entry_point_offsets: Vec<u32>,
}
