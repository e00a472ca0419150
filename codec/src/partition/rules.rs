//! What the units of a slice may code, and so which of their syntax elements are present (H.266 7.3.11).

use arrayvec::ArrayVec;

use super::{ModeType, Node, Tiling};
use crate::block::{BlockInfo, CodingUnit, Intra, Prediction, Tree};
use crate::picture::{Area, ReferenceLists};
use crate::syntax::{ExtendedTools, PartitionLimits, PictureHeader, Pps, SliceHeader, SliceType, Sps};
use crate::{ChromaFormat, Format};

/// The limits of one coding tree, in luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SplitLimits {
    /// `MinQtSize`.
    pub min_quad: i32,
    /// `MaxBtSize`.
    pub max_binary: i32,
    /// `MaxTtSize`.
    pub max_ternary: i32,
    /// `MaxMttDepth`.
    pub max_depth: u8,
}

/// The part of a slice's headers that its coding trees depend on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rules {
    pub picture: Area,
    pub chroma: ChromaFormat,
    pub bit_depth: u8,
    pub ctu_size: i32,
    /// `MinCbSizeY`.
    pub min_size: i32,
    /// An I slice with separate trees for luma and chroma.
    pub dual_tree: bool,
    /// For the luma or single tree, and for the chroma tree.
    pub split_limits: [SplitLimits; 2],

    /// `SliceQpY`.
    pub slice_qp: i8,
    /// `CuQpDeltaSubdiv` and `CuChromaQpOffsetSubdiv`, where the slice codes such values.
    pub group_subdivision: [Option<u8>; 2],
    /// The choices for `CuQpOffset`.
    pub chroma_qp_offsets: ArrayVec<[i8; 3], 6>,

    pub mip: bool,
    pub mrl: bool,
    pub isp: bool,
    pub cclm: bool,
    pub bdpcm: bool,
    pub palette: bool,
    /// `MaxNumIbcMergeCand`; zero without intra block copy.
    pub block_copy_candidates: u8,

    /// `NumRefIdxActive`, which also tells the slice type.
    pub references: [u8; 2],
    /// A bit for each reference with explicit weights.
    pub weighted: [u16; 2],
    /// `RefIdxSymL0` and `RefIdxSymL1`, where symmetric differences may be used.
    pub smvd_references: Option<[i8; 2]>,
    /// `ph_mvd_l1_zero_flag`.
    pub mvd_l1_zero: bool,
    /// `MaxNumMergeCand`.
    pub merge_candidates: u8,
    /// `MaxNumSubblockMergeCand`.
    pub subblock_candidates: u8,
    /// `MaxNumGpmMergeCand`; zero but in a B slice.
    pub gpm_candidates: u8,
    pub mmvd: bool,
    pub ciip: bool,
    pub affine: bool,
    pub six_parameter_affine: bool,
    pub amvr: bool,
    pub affine_amvr: bool,
    /// The greatest `bcw_idx`: 4 when no reference follows the picture, otherwise 2, and 0 without BCW.
    pub max_bcw_idx: u8,

    /// `MaxTbSizeY`.
    pub max_transform: i32,
    /// `MaxTsSize`; zero without transform skip.
    pub max_transform_skip: i32,
    pub explicit_mts_intra: bool,
    pub explicit_mts_inter: bool,
    pub lfnst: bool,
    pub sbt: bool,
    pub joint_chroma: bool,
    pub colour_transform: bool,

    pub extended: ExtendedTools,
    /// Nodes below fewer binary and ternary splits than this may split asymmetrically.
    pub asymmetric_depth: u8,
}

impl From<PartitionLimits> for SplitLimits {
    fn from(limits: PartitionLimits) -> Self {
        Self {
            min_quad: 1 << limits.log2_min_qt_size,
            max_binary: 1 << limits.log2_max_bt_size,
            max_ternary: 1 << limits.log2_max_tt_size,
            max_depth: limits.max_mtt_depth,
        }
    }
}

/// The nearest short-term references on opposite sides of the picture, list 0 before it if possible (8.3.5).
fn symmetric_pair(poc: i32, references: &ReferenceLists) -> Option<[i8; 2]> {
    let nearest = |list: usize, side: i64| {
        let short_term = references[list].iter().zip(0..).filter(|(reference, _)| !reference.long_term);
        let distances =
            short_term.map(|(reference, index)| ((i64::from(reference.picture.poc) - i64::from(poc)) * side, index));
        distances.filter(|&(distance, _)| distance > 0).min().map(|(_, index)| index)
    };
    [-1, 1].into_iter().find_map(|side| Some([nearest(0, side)?, nearest(1, -side)?]))
}

impl Rules {
    /// For a slice of the picture whose order count is `poc`.
    pub fn new(
        sps: &Sps,
        pps: &Pps,
        picture: &PictureHeader,
        slice: &SliceHeader,
        poc: i32,
        references: &ReferenceLists,
    ) -> Self {
        let intra = slice.slice_type == SliceType::I;
        let (luma_limits, qp_subdivision, offset_subdivision) = if intra {
            (
                picture.intra_luma_limits,
                picture.cu_qp_delta_subdiv_intra_slice,
                picture.cu_chroma_qp_offset_subdiv_intra_slice,
            )
        } else {
            (
                picture.inter_limits,
                picture.cu_qp_delta_subdiv_inter_slice,
                picture.cu_chroma_qp_offset_subdiv_inter_slice,
            )
        };
        let weighted = |list: usize| {
            let weights = slice.weights.iter().flat_map(|table| &table.lists[list]);
            weights.rev().fold(0, |bits, weights| bits << 1 | u16::from(weights.luma_present || weights.chroma_present))
        };
        let looks_ahead = references.iter().flatten().any(|reference| reference.picture.poc > poc);
        Self {
            picture: Area::new(0, 0, pps.pic_width as i32, pps.pic_height as i32),
            chroma: sps.chroma_format,
            bit_depth: sps.bit_depth,
            ctu_size: sps.ctu_size(),
            min_size: 1 << sps.log2_min_luma_coding_block_size,
            dual_tree: intra && sps.qtbtt_dual_tree_intra,
            split_limits: [luma_limits.into(), picture.intra_chroma_limits.into()],
            slice_qp: slice.qp as i8,
            group_subdivision: [
                pps.cu_qp_delta_enabled.then_some(qp_subdivision),
                slice.cu_chroma_qp_offset_enabled.then_some(offset_subdivision),
            ],
            chroma_qp_offsets: pps.chroma_qp_offset_list.clone(),
            mip: sps.mip_enabled,
            mrl: sps.mrl_enabled,
            isp: sps.isp_enabled,
            cclm: sps.cclm_enabled,
            bdpcm: sps.bdpcm_enabled,
            palette: sps.palette_enabled,
            block_copy_candidates: if sps.ibc_enabled { sps.max_num_ibc_merge_cand } else { 0 },
            references: [0, 1].map(|list| references[list].len() as u8),
            weighted: [0, 1].map(weighted),
            smvd_references: symmetric_pair(poc, references).filter(|_| sps.smvd_enabled && !picture.mvd_l1_zero),
            mvd_l1_zero: picture.mvd_l1_zero,
            merge_candidates: sps.max_num_merge_cand,
            subblock_candidates: picture.max_num_subblock_merge_cand,
            gpm_candidates: if sps.gpm_enabled && slice.slice_type == SliceType::B {
                sps.max_num_gpm_merge_cand
            } else {
                0
            },
            mmvd: sps.mmvd_enabled,
            ciip: sps.ciip_enabled,
            affine: sps.affine_enabled,
            six_parameter_affine: sps.six_param_affine_enabled,
            amvr: sps.amvr_enabled,
            affine_amvr: sps.affine_amvr_enabled,
            max_bcw_idx: u8::from(sps.bcw_enabled) * if looks_ahead { 2 } else { 4 },
            max_transform: 1 << sps.log2_max_transform_size(),
            max_transform_skip: i32::from(sps.transform_skip_enabled) << sps.log2_transform_skip_max_size,
            explicit_mts_intra: sps.explicit_mts_intra_enabled,
            explicit_mts_inter: sps.explicit_mts_inter_enabled,
            lfnst: sps.lfnst_enabled,
            sbt: sps.sbt_enabled,
            joint_chroma: sps.joint_cbcr_enabled,
            colour_transform: sps.act_enabled,
            extended: ExtendedTools { string_match: slice.string_match_used, ..sps.extended_tools() },
            asymmetric_depth: slice.asymmetric_depth,
        }
    }
}

/// The kinds of prediction open to a unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Modes {
    pub intra: bool,
    pub inter: bool,
    pub block_copy: bool,
    pub palette: bool,
}

#[inline]
fn fits(area: Area, size: i32) -> bool {
    area.width.max(area.height) <= size
}

#[inline]
fn at_least(area: Area, size: i32) -> bool {
    area.width.min(area.height) >= size
}

/// False for the large part of an asymmetric split, which goes without the tools that divide by a side.
#[inline]
fn regular(area: Area) -> bool {
    (area.samples() as u32).is_power_of_two()
}

/// Prediction.
impl Rules {
    /// Whether this is an I slice.
    #[inline]
    pub fn is_intra(&self) -> bool {
        self.references[0] == 0
    }

    pub fn format(&self) -> Format {
        let Area { width, height, .. } = self.picture;
        Format { width: width as u32, height: height as u32, chroma: self.chroma, bit_depth: self.bit_depth }
    }

    #[inline]
    pub fn has_chroma(&self, tree: Tree) -> bool {
        tree != Tree::Luma && self.chroma != ChromaFormat::Yuv400
    }

    #[inline]
    pub fn modes(&self, node: &Node) -> Modes {
        let chroma = node.tree == Tree::Chroma;
        let intra = node.mode_type != ModeType::Inter;
        let screen = intra && fits(node.area, 64) && regular(node.area);
        Modes {
            intra,
            inter: !self.is_intra() && node.mode_type != ModeType::Intra && node.area.samples() > 16,
            block_copy: self.block_copy_candidates > 0 && screen && !chroma,
            palette: self.palette
                && screen
                && node.area.in_plane(self.chroma, usize::from(chroma)).samples() > 16
                && !(chroma && node.mode_type == ModeType::Intra),
        }
    }

    /// `plane` is 0 for luma and 1 for chroma.
    #[inline]
    pub fn allows_bdpcm(&self, area: Area, plane: usize) -> bool {
        self.bdpcm && fits(area.in_plane(self.chroma, plane), self.max_transform_skip) && regular(area)
    }

    /// Further reference lines are never taken from the CTU row above.
    #[inline]
    pub fn allows_mrl(&self, area: Area) -> bool {
        self.mrl && area.y & (self.ctu_size - 1) != 0
    }

    /// For a unit that uses the nearest reference line and no colour transform.
    #[inline]
    pub fn allows_isp(&self, area: Area) -> bool {
        self.isp && fits(area, self.max_transform) && area.samples() > 16 && regular(area)
    }

    /// `CclmEnabled` (8.4.4). `luma` is the luma unit at the centre of `node`.
    #[inline]
    pub fn allows_cclm(&self, node: &Node, luma: BlockInfo) -> bool {
        if !self.dual_tree || self.ctu_size < 64 {
            return self.cclm;
        }
        let quartered = luma.quad_depth > u8::from(self.ctu_size > 64);
        let whole = (luma.width, luma.height) == (64, 64) && !luma.uses(BlockInfo::ISP);
        self.cclm && node.splits_permit_cclm() && (quartered || whole)
    }

    #[inline]
    pub fn allows_subblock_merge(&self, area: Area) -> bool {
        self.subblock_candidates > 0 && at_least(area, 8) && regular(area)
    }

    #[inline]
    pub fn allows_ciip(&self, area: Area, skip: bool) -> bool {
        self.ciip && !skip && area.samples() >= 64 && fits(area, 64) && regular(area)
    }

    #[inline]
    pub fn allows_gpm(&self, area: Area) -> bool {
        let shortest = area.width.min(area.height);
        self.gpm_candidates > 1 && shortest >= 8 && fits(area, 64.min(8 * shortest - 1)) && regular(area)
    }

    #[inline]
    pub fn allows_bi_prediction(&self, area: Area) -> bool {
        self.references[1] > 0 && area.width + area.height > 12
    }

    #[inline]
    pub fn allows_affine(&self, area: Area) -> bool {
        self.affine && at_least(area, 16) && regular(area)
    }

    /// Whether explicit motion from `ref_idx` carries a `bcw_idx`.
    #[inline]
    pub fn allows_bcw(&self, area: Area, ref_idx: [i8; 2]) -> bool {
        let unweighted = |list: usize| ref_idx[list] >= 0 && self.weighted[list] >> (ref_idx[list] & 15) & 1 == 0;
        self.max_bcw_idx > 0 && area.samples() >= 256 && unweighted(0) && unweighted(1)
    }
}

/// Residuals.
impl Rules {
    #[inline]
    pub fn allows_colour_transform(&self, tree: Tree) -> bool {
        self.colour_transform && tree == Tree::Single
    }

    /// Whether `cu_sbt_flag` is present in a unit with a residual.
    #[inline]
    pub fn allows_sbt(&self, unit: &CodingUnit) -> bool {
        self.sbt
            && matches!(unit.prediction, Prediction::Inter(inter) if !inter.is_ciip())
            && fits(unit.area, self.max_transform)
            && regular(unit.area)
    }

    /// Whether `area` is large enough for a horizontal, and for a vertical sub-block transform.
    #[inline]
    pub fn sbt_directions(area: Area, quarter: bool) -> [bool; 2] {
        [area.height, area.width].map(|side| side >= 8 << u8::from(quarter))
    }

    /// Whether `tu_y_coded_flag` is present in a transform unit that may have a residual; if not, it is set.
    ///
    /// `last_chance` tells that this is the unit's last transform unit and that none before it had coded luma.
    #[inline]
    pub fn codes_luma_cbf(&self, unit: &CodingUnit, chroma_coded: bool, last_chance: bool) -> bool {
        match unit.prediction {
            Prediction::Intra(Intra { isp: Some(_), .. }) => !last_chance,
            Prediction::Intra(_) if !unit.transform.colour_transform => true,
            _ => chroma_coded || !fits(unit.area, self.max_transform),
        }
    }

    #[inline]
    pub fn allows_joint_cbcr(&self, unit: &CodingUnit, cb_coded: bool, cr_coded: bool) -> bool {
        let intra = matches!(unit.prediction, Prediction::Intra(_));
        self.joint_chroma && if intra { cb_coded || cr_coded } else { cb_coded && cr_coded }
    }

    /// Whether `transform_skip_flag` is present for `block`, in the samples of `plane`. BDPCM implies it instead.
    #[inline]
    pub fn allows_transform_skip(&self, unit: &CodingUnit, block: Area, plane: usize) -> bool {
        let implied = matches!(&unit.prediction, Prediction::Intra(intra)
            if intra.bdpcm[plane.min(1)].is_some() || (plane == 0 && intra.isp.is_some()));
        fits(block, self.max_transform_skip) && !implied && unit.transform.sbt.is_none() && regular(block)
    }

    /// Whether the shape and prediction of a unit permit LFNST. Its coefficients must permit it too.
    #[inline]
    pub fn allows_lfnst(&self, unit: &CodingUnit) -> bool {
        let Prediction::Intra(intra) = &unit.prediction else { return false };
        let (block, smallest) = match unit.tree {
            Tree::Chroma => (unit.area.in_plane(self.chroma, 1), 4),
            _ => (Tiling::of(self, unit).part(0).area, if intra.mip.is_some() { 16 } else { 4 }),
        };
        self.lfnst && fits(unit.area, self.max_transform) && at_least(block, smallest)
    }

    /// Whether the shape and prediction of a unit permit `mts_idx`. Its coefficients must permit it too.
    #[inline]
    pub fn allows_explicit_mts(&self, unit: &CodingUnit) -> bool {
        let enabled = match &unit.prediction {
            Prediction::Intra(intra) => self.explicit_mts_intra && intra.isp.is_none(),
            Prediction::Inter(_) => self.explicit_mts_inter && unit.transform.sbt.is_none(),
            _ => false,
        };
        enabled
            && unit.tree != Tree::Chroma
            && unit.transform.lfnst_idx == 0
            && unit.transform.skipped.is_none()
            && fits(unit.area, 32)
    }

    /// Whether the shape and prediction of a unit permit `skip_1d_flag`. Its coefficients must permit it too.
    #[inline]
    pub fn allows_skip_1d(&self, unit: &CodingUnit) -> bool {
        self.extended.skip_1d
            && !matches!(unit.prediction, Prediction::Intra(Intra { isp: Some(_), .. }))
            && unit.transform.sbt.is_none()
            && unit.tree != Tree::Chroma
            && unit.transform.lfnst_idx == 0
            && fits(unit.area, 32)
            && unit.area.samples() <= 256
            && regular(unit.area)
    }
}
