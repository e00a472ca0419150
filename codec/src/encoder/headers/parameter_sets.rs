//! The sequence and picture parameter sets. They follow from the format and the options, never from the content.
//!
//! Both SPSs have the tools for video and for text, so either serves any content. They differ in what suits their
//! keyframe: with id 0 it has dual trees, and with id 1 a single tree, as palettes and block copies need, in CTUs of
//! 64x64. Each has two PPSs. The flexible one lets a slice go without deblocking and move its QPs, which costs it a few
//! bits. With a limit on slices, each has a PPS for each grid of tiles in their place.

use super::picture::reference_lists;
use crate::ChromaFormat;
use crate::encoder::config::options::Hrd;
use crate::encoder::config::screen_use::{REGION, ScreenUse};
use crate::encoder::config::settings::Settings;
use crate::encoder::config::tools::Tools;
use crate::encoder::plan::GopSlot;
use crate::syntax::{
    ChromaQpTable, Deblocking, DpbParameters, HrdSchedule, PartitionLimits, Pps, RefPicListStruct, Sps, Window,
};

/// `steady_slots` are those of a usual mini-GOP.
pub fn sps(settings: &Settings, steady_slots: &[GopSlot], single_tree: bool) -> Sps {
    let coded = settings.coded;
    let tools = &*settings.tools;
    let shape = settings.gop_shape;
    let has_chroma = coded.chroma != ChromaFormat::Yuv400;
    let dual_tree = tools.dual_tree && has_chroma && !single_tree;
    let ctu_size = if single_tree { REGION } else { tools.ctu_size };
    let [intra_limits, inter_limits] =
        [true, false].map(|is_intra| match settings.screen_syntax.filter(|_| single_tree) {
            Some(screen) => text_limits(screen),
            None => preset_limits(tools, is_intra, ctu_size),
        });
    let division = settings.divisions[usize::from(single_tree)];
    let mut sps = Sps {
        id: single_tree.into(),
        max_sublayers: shape.sublayers(),
        chroma_format: coded.chroma,
        log2_ctu_size: ctu_size.ilog2() as u8,
        weighted_bipred: tools.weighted_prediction,
        partition_constraints_override_enabled: settings.screen_syntax.is_some(),
        profile: Some(settings.level.signalled.clone()),
        pic_width_max: coded.width,
        pic_height_max: coded.height,
        conformance_window: padding(settings),
        bit_depth: coded.bit_depth,
        entropy_coding_sync_enabled: division.wavefronts,
        entry_point_offsets_present: division.wavefronts || division.tile_count() > 1,
        gdr_enabled: shape.sweeps.is_some(),
        virtual_boundaries_enabled: shape.sweeps.is_some(),
        log2_max_pic_order_cnt_lsb: shape.poc_bits(),
        dpb: DpbParameters {
            max_dec_pic_buffering: settings.dpb_size,
            max_num_reorder_pics: shape.reorder_depth(),
            max_latency_increase_plus1: 0,
        },
        log2_min_luma_coding_block_size: if settings.screen_syntax.is_some() {
            2
        } else {
            tools.min_size.ilog2() as u8
        },
        intra_luma_limits: intra_limits,
        qtbtt_dual_tree_intra: dual_tree,
        intra_chroma_limits: if dual_tree { intra_limits } else { PartitionLimits::default() },
        inter_limits,
        ref_pic_lists: if single_tree { Default::default() } else { usual_lists(steady_slots) },
        chroma_qp_tables: if has_chroma { vec![chroma_qp_table(settings)] } else { Vec::new() },
        ..Sps::default()
    };
    sps.describe(&settings.metadata);
    if let (Some(hrd), Some(vbv), Some(timing)) = (settings.hrd, settings.target.buffer, &mut sps.timing) {
        timing.time_scale *= u32::from(settings.ticks_a_picture());
        timing.elemental_duration_in_tc = Some(1);
        let bit_rate = vbv.rate as u64;
        let cpb_size = (vbv.size - 1e-3).ceil() as u64;
        timing.schedules[0] = Some(HrdSchedule { bit_rate, cpb_size, cbr: hrd == Hrd::Constant });
    }
    enable_residual_tools(&mut sps, tools);
    enable_prediction_tools(&mut sps, tools);
    // It rules out the longest transform, which camera video gains more from.
    sps.act_enabled = tools.act && single_tree && coded.chroma == ChromaFormat::Yuv444;
    sps.max_luma_transform_size_64 = ctu_size > 32 && !sps.act_enabled && !settings.lossless;
    if let Some(screen) = settings.screen_syntax.filter(|_| single_tree) {
        (sps.amvr_enabled, sps.max_num_merge_cand) = (screen.amvr, 6);
    }
    if settings.extended {
        crate::encoder::config::extended::extend(&mut sps, tools, single_tree);
    }
    sps
}

/// The reference lists of a full mini-GOP, which slice headers then name by an index.
fn usual_lists(steady_slots: &[GopSlot]) -> [Vec<RefPicListStruct>; 2] {
    let mut lists = Vec::new();
    for pair in steady_slots.iter().map(reference_lists) {
        if !lists.contains(&pair) {
            lists.push(pair);
        }
    }
    [0, 1].map(|side| lists.iter().map(|pair| pair[side].clone()).collect())
}

fn enable_residual_tools(sps: &mut Sps, tools: &Tools) {
    let has_chroma = sps.chroma_format != ChromaFormat::Yuv400;
    sps.transform_skip_enabled = tools.transform_skip || tools.bdpcm;
    sps.log2_transform_skip_max_size = if sps.transform_skip_enabled { 5 } else { 2 };
    sps.qp_prime_ts_min = 4;
    sps.bdpcm_enabled = tools.bdpcm;
    sps.mts_enabled = tools.mts || tools.implicit_mts;
    sps.explicit_mts_intra_enabled = tools.mts;
    sps.explicit_mts_inter_enabled = tools.mts && tools.inter_mts;
    sps.lfnst_enabled = tools.lfnst;
    sps.sbt_enabled = tools.sbt;
    sps.joint_cbcr_enabled = tools.joint_chroma && has_chroma;
    sps.dep_quant_enabled = tools.dep_quant;
    sps.sign_data_hiding_enabled = tools.sign_hiding && !tools.dep_quant;
    sps.sao_enabled = tools.sao;
    sps.alf_enabled = tools.alf;
    sps.ccalf_enabled = tools.alf && tools.cc_alf && has_chroma;
}

fn enable_prediction_tools(sps: &mut Sps, tools: &Tools) {
    sps.temporal_mvp_enabled = tools.tmvp;
    sps.sbtmvp_enabled = tools.tmvp && tools.sbtmvp;
    sps.amvr_enabled = tools.amvr;
    sps.bdof_enabled = tools.bdof;
    sps.smvd_enabled = tools.smvd;
    sps.dmvr_enabled = tools.dmvr;
    sps.mmvd_enabled = tools.mmvd;
    sps.max_num_merge_cand = tools.merge_candidates;
    sps.affine_enabled = tools.affine;
    sps.max_num_subblock_merge_cand = if tools.affine { 5 } else { sps.sbtmvp_enabled.into() };
    sps.six_param_affine_enabled = tools.affine;
    sps.affine_prof_enabled = tools.affine;
    sps.bcw_enabled = tools.bcw;
    sps.ciip_enabled = tools.ciip;
    sps.gpm_enabled = tools.gpm && tools.merge_candidates >= 2;
    sps.max_num_gpm_merge_cand = if sps.gpm_enabled { tools.merge_candidates } else { 0 };
    sps.log2_parallel_merge_level = 2;
    sps.mrl_enabled = tools.mrl;
    sps.mip_enabled = tools.mip;
    sps.cclm_enabled = tools.cclm && sps.chroma_format != ChromaFormat::Yuv400;
    // Main 10 has no palette mode.
    sps.palette_enabled = tools.palette && matches!(sps.chroma_format, ChromaFormat::Yuv422 | ChromaFormat::Yuv444);
    sps.ibc_enabled = tools.ibc;
    sps.max_num_ibc_merge_cand = if tools.ibc { 6 } else { 0 };
}

/// A kind of split is turned off by a largest size that only the smallest quad split's parts have.
pub fn preset_limits(tools: &Tools, is_intra: bool, ctu_size: i32) -> PartitionLimits {
    let depth = tools.multi_type_depth(is_intra);
    let largest = if is_intra { [32, 32] } else { [64, tools.inter_ternary_size] };
    let smallest = tools.min_quad_size.max(tools.min_size);
    let size = |on: bool, largest: i32| if on && depth > 0 { largest.clamp(smallest, ctu_size) } else { smallest };
    PartitionLimits {
        log2_min_qt_size: smallest.ilog2() as u8,
        max_mtt_depth: depth,
        log2_max_bt_size: size(tools.binary_split, largest[0]).ilog2() as u8,
        log2_max_tt_size: size(tools.ternary_split, largest[1].min(64)).ilog2() as u8,
    }
}

/// Text needs every block that splits can make.
pub fn text_limits(screen: ScreenUse) -> PartitionLimits {
    let smallest = 3;
    let size = |on: bool| if on { REGION.ilog2() as u8 } else { smallest };
    PartitionLimits {
        log2_min_qt_size: smallest,
        max_mtt_depth: if screen.binary_split || screen.ternary_split { 8 } else { 0 },
        log2_max_bt_size: size(screen.binary_split),
        log2_max_tt_size: size(screen.ternary_split),
    }
}

fn padding(settings: &Settings) -> Window {
    let coded = settings.coded;
    let shown = settings.shown;
    Window { right: (coded.width - shown.width) as i32, bottom: (coded.height - shown.height) as i32, left: 0, top: 0 }
}

/// Chroma has the QP of luma, and so an error counts the same in each. Very coarse chroma shows as stains, so its QP
/// then rises more slowly. The planes of RGB are equals.
fn chroma_qp_table(settings: &Settings) -> ChromaQpTable {
    if settings.metadata.colour.is_rgb() || settings.lossless {
        return ChromaQpTable::new(vec![(26, 26), (27, 27)]);
    }
    ChromaQpTable::new(vec![(34, 34), (44, 42)])
}

/// See [`Settings::division`] for `grid`.
pub fn pps(settings: &Settings, sps: &Sps, is_flexible: bool, grid: usize) -> Pps {
    let coded = settings.coded;
    let tools = &*settings.tools;
    let chroma_qp_offsets = [0, 0, -i8::from(sps.joint_cbcr_enabled)];
    let moves_chroma = is_flexible && coded.chroma != ChromaFormat::Yuv400 && !settings.metadata.colour.is_rgb();
    let has_offsets = coded.chroma != ChromaFormat::Yuv400 && (chroma_qp_offsets != [0; 3] || moves_chroma);
    let mut pps = Pps {
        // The commoner ones have the shorter ids.
        id: 2 * sps.id + u8::from(is_flexible != (sps.id == 1)),
        sps_id: sps.id,
        pic_width: coded.width,
        pic_height: coded.height,
        conformance_window: sps.conformance_window,
        num_ref_idx_default_active: [if is_flexible && sps.id == 1 { settings.drawn_shape } else { settings.gop_shape }
            .references as u8; 2],
        init_qp: 36,
        cu_qp_delta_enabled: settings.adapts_qp() || is_flexible && settings.target.adapts(),
        // In both, since FFmpeg goes on using the flags of the last table that it read in slices that have none.
        weighted_bipred: tools.weighted_prediction,
        slice_chroma_qp_offsets_present: moves_chroma,
        deblocking_filter_override_enabled: is_flexible && tools.deblock,
        chroma_tool_offsets_present: has_offsets,
        chroma_qp_offsets: if has_offsets { chroma_qp_offsets } else { [0; 3] },
        deblocking: Deblocking { disabled: !tools.deblock, ..Deblocking::default() },
        cabac_init_present: tools.chooses_cabac_init,
        ..Pps::default()
    };
    settings.division(sps, grid).lay_out(&mut pps, sps.log2_ctu_size);
    if settings.slice_limit.is_some() {
        (pps.id, pps.cu_qp_delta_enabled, pps.no_pic_partition) = (2 * grid as u8 + sps.id, true, false);
    }
    pps
}
