//! The picture and slice header of one picture.
//!
//! They carry what the lookahead chose: the reference lists, the QP, the limits on splits, and the weights of a fade.
//! The loop filters fill in their own fields later.

use std::sync::Arc;

use super::access_unit::{SequenceSets, StreamHeaders, nal_type};
use super::parameter_sets::{preset_limits, text_limits};
use crate::Result;
use crate::encoder::config::screen_use::REGION;
use crate::encoder::config::settings::Settings;
use crate::encoder::plan::{Fade, FrameContent, GopSlot, KEYFRAME_LEVEL};
use crate::syntax::{
    PictureHeader, Pps, PredWeightTable, RefEntry, RefPicListStruct, RefPicLists, RefWeights, SliceHeader, SliceType,
    Sps, VirtualBoundaries,
};

/// The gains that weights in 128ths and in 64ths can express, with a margin.
const MOST_GAINS: [f32; 2] = [1.95, 2.95];

/// From this hierarchy level on, the search expects the initial contexts of P slices to suit better than those of B slices.
const LEAST_P_LIKE_LEVEL: u8 = 3;

/// What the headers of a picture have to say.
pub struct HeaderPlan<'a> {
    pub slot: &'a GopSlot,
    pub content: FrameContent,
    /// Its keyframe has one tree for luma and chroma.
    pub single_tree: bool,
    pub qp: f32,
    /// Its blocks have offsets from that.
    pub varies_qp: bool,
    /// Its CTUs may have to correct their QPs.
    pub has_budget: bool,
    /// See [`Settings::division`].
    pub grid: usize,
    pub tries_screen_candidates: bool,
    pub is_filtered: bool,
    /// Which list's first picture gives temporal motion.
    pub collocated_from_l0: bool,
    /// From each entry of the lists, if there is any.
    pub fades: Option<[Vec<Option<Fade>>; 2]>,
}

/// Complete but for the fields of SAO and ALF.
pub struct PictureHeaders {
    pub sps: Arc<Sps>,
    pub pps: Arc<Pps>,
    pub picture: PictureHeader,
    pub slice: SliceHeader,
}

impl PictureHeaders {
    pub fn new(stream: &StreamHeaders, plan: HeaderPlan<'_>) -> Result<Self> {
        let settings = &*stream.settings;
        let HeaderPlan { slot, content, .. } = plan;
        let is_flexible = content.is_mostly_text()
            || settings.screen.is_some_and(|screen| screen.needs_strings)
            || (plan.varies_qp || plan.has_budget) && !settings.adapts_qp();
        let SequenceSets { sps, pps, .. } = stream.sets(plan.single_tree);
        let pps = &pps[if settings.slice_limit.is_some() { plan.grid } else { is_flexible.into() }];
        let mut picture = picture_header(&plan, sps, pps, settings);
        let qp = if settings.lossless { -sps.qp_bd_offset() } else { (plan.qp + 0.5) as i32 };
        let mut slice = slice_header(slot, sps, pps, qp, plan.collocated_from_l0);
        slice.weights = plan.fades.map(|fades| weight_table(fades, sps));
        slice.deblocking.disabled |= !plan.is_filtered;
        slice.string_match_used = !plan.is_filtered;
        if !content.is_drawn() {
            // Asymmetric splits gain most deep in the tree, so they go as deep as the others. Text does without.
            slice.asymmetric_depth = settings.tools.multi_type_depth(slot.is_keyframe());
            if settings.lossless {
                use_regular_residual_coding(&mut slice);
            }
        }
        if content.is_mostly_text() && pps.slice_chroma_qp_offsets_present {
            slice.chroma_qp_offsets = chroma_offsets_for_text(sps, pps, qp);
        }
        // Writing gives each absent field the value that a decoder infers.
        slice.write(nal_type(slot), sps, pps, &mut picture)?;
        Ok(Self { sps: sps.clone(), pps: pps.clone(), picture, slice })
    }
}

fn picture_header(plan: &HeaderPlan<'_>, sps: &Sps, pps: &Pps, settings: &Settings) -> PictureHeader {
    let slot = plan.slot;
    // The screen candidates need a single tree, and wider limits on splits.
    let has_text = plan.tries_screen_candidates && !(slot.is_keyframe() && sps.qtbtt_dual_tree_intra);
    let tools = &settings.tools;
    let inter = !slot.is_keyframe();
    let entry = slot.is_entry;
    let limits = match settings.screen.filter(|_| has_text) {
        Some(screen) => text_limits(screen),
        None => preset_limits(tools, !inter, sps.ctu_size()),
    };
    // The QPs of mbtree alone vary too slowly to pay for small groups.
    let is_smooth = !settings.perceptual && settings.uses_mbtree() && !has_text;
    let group = if plan.content.is_drawn() || is_smooth { REGION } else { tools.quantisation_group };
    let frontier = slot.refresh.map(|refresh| refresh.frontier).filter(|&y| y < pps.pic_height as i32);
    let subdivision = if pps.cu_qp_delta_enabled && plan.varies_qp { 2 * (sps.ctu_size() / group).ilog2() } else { 0 };
    // The guessed motion of a lost slice would spoil the vectors of later pictures.
    let temporal_mvp_enabled = !entry && sps.temporal_mvp_enabled && settings.slice_limit.is_none();
    PictureHeader {
        pps_id: pps.id,
        gdr_or_irap_pic: entry,
        gdr_pic: entry && inter,
        recovery_poc_cnt: slot.refresh.filter(|_| entry).map_or(0, |refresh| refresh.remaining),
        virtual_boundaries: VirtualBoundaries { y: frontier.into_iter().collect(), ..VirtualBoundaries::default() },
        non_ref_pic: !slot.referenced,
        inter_slice_allowed: inter,
        intra_slice_allowed: !inter,
        pic_order_cnt_lsb: slot.poc as u32 % (1 << sps.log2_max_pic_order_cnt_lsb),
        pic_output: true,
        partition_constraints_override: limits != if inter { sps.inter_limits } else { sps.intra_luma_limits },
        intra_luma_limits: limits,
        intra_chroma_limits: sps.intra_chroma_limits,
        inter_limits: limits,
        cu_qp_delta_subdiv_intra_slice: if inter { 0 } else { subdivision as u8 },
        cu_qp_delta_subdiv_inter_slice: if inter { subdivision as u8 } else { 0 },
        temporal_mvp_enabled,
        max_num_subblock_merge_cand: match (inter, !temporal_mvp_enabled && !sps.affine_enabled) {
            (true, false) => sps.max_num_subblock_merge_cand,
            _ => 0,
        },
        bdof_disabled: !sps.bdof_enabled,
        dmvr_disabled: !sps.dmvr_enabled,
        prof_disabled: !sps.affine_prof_enabled,
        // The errors of Cb and Cr mostly have opposite signs.
        joint_cbcr_sign: sps.joint_cbcr_enabled && !sps.vui.and_then(|vui| vui.colour).is_some_and(|c| c.is_rgb()),
        deblocking: pps.deblocking,
        ..PictureHeader::default()
    }
}

fn slice_header(slot: &GopSlot, sps: &Sps, pps: &Pps, qp: i32, collocated_from_l0: bool) -> SliceHeader {
    SliceHeader {
        slice_type: match slot.lists.each_ref().map(Vec::is_empty) {
            [true, _] => SliceType::I,
            [_, true] => SliceType::P,
            _ => SliceType::B,
        },
        num_tiles_in_slice: 1,
        ref_pic_lists: reference_lists(slot),
        num_ref_idx_active: slot.lists.each_ref().map(|list| list.len() as u8),
        collocated_from_l0,
        cabac_init: pps.cabac_init_present && (LEAST_P_LIKE_LEVEL..KEYFRAME_LEVEL).contains(&slot.hierarchy_level),
        qp,
        deblocking: pps.deblocking,
        dep_quant_used: sps.dep_quant_enabled,
        sign_data_hiding_used: sps.sign_data_hiding_enabled,
        ts_residual_coding_rice_idx: 1,
        ..SliceHeader::default()
    }
}

/// Gives the blocks without a transform the syntax of the others, which needs plain levels (H.266 7.3.7).
fn use_regular_residual_coding(slice: &mut SliceHeader) {
    slice.ts_residual_coding_disabled = true;
    slice.dep_quant_used = false;
    slice.sign_data_hiding_used = false;
}

/// The explicit weights for the fade from each entry of the lists. The farthest go without if there are too many.
pub fn weight_table(mut fades: [Vec<Option<Fade>>; 2], sps: &Sps) -> PredWeightTable {
    let lists = fades.iter().filter(|list| !list.is_empty()).count().max(1);
    let most_weighted = PredWeightTable::MOST_FLAGS / sps.chroma_format.planes() / lists;
    fades.iter_mut().flat_map(|list| list.iter_mut().skip(most_weighted)).for_each(|fade| *fade = None);
    let most = fades.iter().flatten().flatten().fold(0.0f32, |most, fade| most.max(fade.gain));
    // A weight may exceed its denominator by 127.
    let log2_denom = if most < MOST_GAINS[0] {
        7
    } else if most < MOST_GAINS[1] {
        6
    } else {
        5
    };
    let weights = |fade: Option<Fade>| {
        let Some(fade) = fade else { return RefWeights::default() };
        let planes = [0, 1, 2].map(|plane| fade.quantised(plane, f32::from(1u8 << log2_denom)));
        let weights = planes.map(|plane| plane.0);
        let offsets = planes.map(|plane| plane.1 << (sps.bit_depth - 8));
        RefWeights { luma_present: true, chroma_present: sps.has_chroma(), weights, offsets }
    };
    PredWeightTable { log2_denom: [log2_denom; 2], lists: fades.map(|list| list.into_iter().map(weights).collect()) }
}

/// The offsets that give chroma the QP of luma. Text has edges in chroma as sharp as in luma, which
/// the finer QP that suits camera video would pay dearly for.
fn chroma_offsets_for_text(sps: &Sps, pps: &Pps, qp: i32) -> [i8; 3] {
    let wanted = qp - sps.chroma_qp(0, qp) - i32::from(pps.chroma_qp_offsets[0]);
    [wanted.clamp(-10, 12) as i8; 3]
}

/// The active entries, then the pictures that are only kept: earlier ones in the first list, later in the second.
pub fn reference_lists(slot: &GopSlot) -> RefPicLists {
    [0, 1].map(|list| {
        let kept = slot.kept.iter().filter(|&&index| usize::from(index > slot.index) == list);
        let entry = |index: &u64| RefEntry::ShortTerm { delta_poc: index.wrapping_sub(slot.index) as i32 };
        RefPicListStruct { entries: slot.lists[list].iter().chain(kept).map(entry).collect(), ltrp_in_header: false }
    })
}
