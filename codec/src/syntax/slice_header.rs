//! The slice header (H.266 7.4.8).

use super::{
    AlfSelection, Coder, Deblocking, PictureHeader, Pps, PredWeightTable, RefPicLists, Sps, WeightCounts,
    code_ref_pic_lists, index_bits,
};
use crate::Result;
use crate::base::Area;
use crate::bitstream::NalType;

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
    /// `MaxAsymmetricDepth` of the extended profile; zero without asymmetric splits.
    pub asymmetric_depth: u8,
    /// `sh_string_match_used` of the extended profile.
    pub string_match_used: bool,
    /// The size of every substream but the last, emulation prevention included. Empty unless the SPS asks for them.
    pub entry_point_offsets: Vec<u32>,
}

/// What the syntax of a slice header depends on.
#[derive(Clone, Copy)]
pub struct SliceContext<'a> {
    pub kind: NalType,
    pub sps: &'a Sps,
    pub pps: &'a Pps,
    pub picture: &'a PictureHeader,
    /// `sh_picture_header_in_slice_header_flag`.
    pub holds_picture_header: bool,
}

impl SliceHeader {
    /// The header of a picture's only slice, with the picture header in it. Fields of both that are not sent take
    /// the values that a decoder infers.
    pub fn write(&mut self, kind: NalType, sps: &Sps, pps: &Pps, picture: &mut PictureHeader) -> Result<Vec<u8>> {
        let mut coder = Coder::writer("slice header");
        coder.flag(true);
        picture.code_start(&mut coder);
        picture.code_rest(&mut coder, sps, pps);
        self.code(&mut coder, SliceContext { kind, sps, pps, picture, holds_picture_header: true });
        coder.finish()
    }

    /// The same for a slice whose picture header has a NAL unit of its own.
    pub fn write_alone(&mut self, kind: NalType, sps: &Sps, pps: &Pps, picture: &PictureHeader) -> Result<Vec<u8>> {
        let mut coder = Coder::writer("slice header");
        coder.flag(false);
        self.code(&mut coder, SliceContext { kind, sps, pps, picture, holds_picture_header: false });
        coder.finish()
    }

    /// Whether it uses deblocking, SAO or ALF.
    pub fn is_filtered(&self) -> bool {
        !self.deblocking.disabled || self.sao_luma_used || self.sao_chroma_used || self.alf.enabled[0]
    }

    /// The parts of the slice in each of its tiles, in CTUs and in decoding order.
    pub fn parts(&self, pps: &Pps) -> Vec<Area> {
        let layout = &pps.layout;
        let address = self.slice_address as usize;
        match layout.slices_of(self.subpic_index.into()).nth(address) {
            Some(area) => layout.split_by_tiles(area).collect(),
            None => (address..address + self.num_tiles_in_slice as usize).map(|tile| layout.tile(tile)).collect(),
        }
    }

    /// `slice_header`, after the picture header if it holds one.
    pub fn code(&mut self, c: &mut Coder, context: SliceContext) {
        let SliceContext { kind, sps, pps, picture, holds_picture_header: merged } = context;
        self.code_position(c, sps, pps);
        self.slice_type = match picture.inter_slice_allowed {
            true => {
                let code = c.ue("sh_slice_type", self.slice_type as u8, 0..=1 + u8::from(picture.intra_slice_allowed));
                [SliceType::B, SliceType::P, SliceType::I][usize::from(code)]
            }
            false => SliceType::I,
        };
        self.no_output_of_prior_pics = kind.is_random_access() && c.flag(self.no_output_of_prior_pics);
        self.alf = if pps.alf_info_in_ph { picture.alf.clone() } else { self.alf.code(c, sps) };
        self.lmcs_used = picture.lmcs_aps_id.is_some() && (merged || c.flag(self.lmcs_used));
        self.explicit_scaling_list_used =
            picture.scaling_list_aps_id.is_some() && (merged || c.flag(self.explicit_scaling_list_used));
        self.code_references(c, context);
        self.code_inter(c, context);
        self.code_qp(c, context);
        self.code_filters(c, context);
        self.code_residual_tools(c, sps);
        self.code_asymmetric_depth(c, context);
        self.code_string_match(c, sps);
        if pps.slice_header_extension_present {
            c.header_extension();
        }
        self.code_entry_points(c, sps, pps);
        c.trailing_bits();
    }

    fn code_position(&mut self, c: &mut Coder, sps: &Sps, pps: &Pps) {
        let layout = &pps.layout;
        if sps.subpic_info_present {
            let id = c.bits(sps.subpic_id_len.into(), layout.subpics[usize::from(self.subpic_index)].id);
            let index = layout.subpics.iter().position(|subpic| subpic.id == id);
            c.require(index.is_some(), "sh_subpic_id names no subpicture");
            self.subpic_index = index.unwrap_or(0) as u16;
        }
        let count =
            if pps.rect_slice { layout.slices_of(self.subpic_index.into()).count() } else { layout.tile_count() };
        self.slice_address = c.u("sh_slice_address", index_bits(count), self.slice_address, 0..=count as u32 - 1);
        c.skip(sps.num_extra_sh_bits.into());
        self.num_tiles_in_slice = match count as u32 - self.slice_address {
            most @ 2.. if !pps.rect_slice => c.ue("sh_num_tiles_in_slice", self.num_tiles_in_slice, 1..=most),
            _ => 1,
        };
    }

    fn code_references(&mut self, c: &mut Coder, SliceContext { kind, sps, pps, picture, .. }: SliceContext) {
        if pps.rpl_info_in_ph {
            self.ref_pic_lists.clone_from(&picture.ref_pic_lists);
        } else if !kind.is_idr() || sps.idr_rpl_present {
            code_ref_pic_lists(c, &mut self.ref_pic_lists, sps, pps);
        } else {
            self.ref_pic_lists = RefPicLists::default();
        }
        let lists = 2 - self.slice_type as usize;
        let entries = [0, 1].map(|list| if list < lists { self.ref_pic_lists[list].entries.len() as u8 } else { 0 });
        c.require(!entries[..lists].contains(&0), "an inter slice has an empty reference list");
        let mut active = [0, 1].map(|list| entries[list].min(pps.num_ref_idx_default_active[list]));
        if entries.iter().any(|&count| count > 1) && c.flag(self.num_ref_idx_active[..lists] != active[..lists]) {
            for list in (0..2).filter(|&list| entries[list] > 1) {
                let most = entries[list].min(super::MAX_ACTIVE_REFS as u8);
                active[list] = c.ue("NumRefIdxActive", self.num_ref_idx_active[list], 1..=most);
            }
        }
        self.num_ref_idx_active = active;
    }

    fn code_inter(&mut self, c: &mut Coder, SliceContext { sps, pps, picture, .. }: SliceContext) {
        let inter = self.slice_type != SliceType::I;
        let bi = self.slice_type == SliceType::B;
        self.cabac_init = inter && pps.cabac_init_present && c.flag(self.cabac_init);
        if inter && picture.temporal_mvp_enabled {
            let inherited = pps.rpl_info_in_ph;
            self.collocated_from_l0 =
                !bi || if inherited { picture.collocated_from_l0 } else { c.flag(self.collocated_from_l0) };
            let count = self.num_ref_idx_active[usize::from(!self.collocated_from_l0)];
            self.collocated_ref_idx = match count {
                _ if inherited => picture.collocated_ref_idx,
                0 | 1 => 0,
                _ => c.ue("sh_collocated_ref_idx", self.collocated_ref_idx, 0..=count - 1),
            };
            c.require(self.collocated_ref_idx < count, "the collocated picture is not an active reference");
        } else {
            (self.collocated_from_l0, self.collocated_ref_idx) = (true, 0);
        }
        let given = self.weights.take().unwrap_or_default();
        if inter && if bi { pps.weighted_bipred } else { pps.weighted_pred } {
            let counts = self.num_ref_idx_active;
            let table = if pps.wp_info_in_ph {
                picture.weights.clone()
            } else {
                given.code(c, sps, WeightCounts::Known(counts))
            };
            let complete = table.lists.iter().zip(counts).all(|(list, count)| list.len() >= count.into());
            c.require(complete, "an active reference has no weights");
            self.weights = Some(table);
        }
    }

    fn code_qp(&mut self, c: &mut Coder, SliceContext { sps, pps, picture, .. }: SliceContext) {
        self.qp = match pps.qp_delta_info_in_ph {
            true => picture.qp,
            false => c.delta("SliceQpY", pps.init_qp, self.qp, -sps.qp_bd_offset()..=63),
        };
        for (index, offset) in self.chroma_qp_offsets.iter_mut().enumerate() {
            let sent = pps.slice_chroma_qp_offsets_present && (index < 2 || sps.joint_cbcr_enabled);
            *offset = if sent { c.se("chroma QP offset", *offset, -12..=12) } else { 0 };
        }
        self.cu_chroma_qp_offset_enabled =
            !pps.chroma_qp_offset_list.is_empty() && c.flag(self.cu_chroma_qp_offset_enabled);
    }

    fn code_filters(&mut self, c: &mut Coder, SliceContext { sps, pps, picture, .. }: SliceContext) {
        (self.sao_luma_used, self.sao_chroma_used) = match sps.sao_enabled && !pps.sao_info_in_ph {
            true => (c.flag(self.sao_luma_used), sps.has_chroma() && c.flag(self.sao_chroma_used)),
            false => (picture.sao_luma_enabled, picture.sao_chroma_enabled),
        };
        self.deblocking = match pps.deblocking_filter_override_enabled && !pps.dbf_info_in_ph {
            true => self.deblocking.code_override(c, pps, picture.deblocking),
            false => picture.deblocking,
        };
    }

    fn code_asymmetric_depth(&mut self, c: &mut Coder, SliceContext { sps, picture, .. }: SliceContext) {
        let limits = if self.slice_type == SliceType::I { picture.intra_luma_limits } else { picture.inter_limits };
        self.asymmetric_depth = match sps.extended_tools().asymmetric_split {
            true => c.ue_down("MaxAsymmetricDepth", self.asymmetric_depth, 0..=limits.max_mtt_depth),
            false => 0,
        };
    }

    /// Strings copy unfiltered samples. Version 1 has no flag, and allows them only where no loop filter can be on.
    fn code_string_match(&mut self, c: &mut Coder, sps: &Sps) {
        let is_implied = !sps.sao_enabled && !sps.alf_enabled;
        self.string_match_used =
            sps.extended_tools().string_match && !self.is_filtered() && (is_implied || c.flag(self.string_match_used));
    }

    fn code_residual_tools(&mut self, c: &mut Coder, sps: &Sps) {
        self.dep_quant_used = sps.dep_quant_enabled && c.flag(self.dep_quant_used);
        self.sign_data_hiding_used =
            sps.sign_data_hiding_enabled && !self.dep_quant_used && c.flag(self.sign_data_hiding_used);
        self.ts_residual_coding_disabled = sps.transform_skip_enabled
            && !self.dep_quant_used
            && !self.sign_data_hiding_used
            && c.flag(self.ts_residual_coding_disabled);
        self.ts_residual_coding_rice_idx =
            match !self.ts_residual_coding_disabled && sps.ts_residual_coding_rice_present_in_sh {
                true => c.u("sh_ts_residual_coding_rice_idx", 3, self.ts_residual_coding_rice_idx, 1..=8),
                false => 1,
            };
        self.reverse_last_sig_coeff = sps.reverse_last_sig_coeff_enabled && c.flag(self.reverse_last_sig_coeff);
    }

    /// A header that is written before its data, to learn what is inferred, gets offsets of one.
    fn code_entry_points(&mut self, c: &mut Coder, sps: &Sps, pps: &Pps) {
        let substreams = |part: &Area| if sps.entropy_coding_sync_enabled { part.height as usize } else { 1 };
        let count = if sps.entry_point_offsets_present { self.parts(pps).iter().map(substreams).sum() } else { 1 };
        self.entry_point_offsets.resize(count - 1, 1);
        if let Some(&largest) = self.entry_point_offsets.iter().max() {
            let length = c.ue("sh_entry_offset_len", index_bits(largest as usize).max(1), 1..=32);
            for offset in &mut self.entry_point_offsets {
                *offset = c.u("sh_entry_point_offset", length, *offset, 1..=u32::MAX);
            }
        }
    }
}
