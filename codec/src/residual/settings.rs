//! What a slice fixes for all of its residuals, and what follows for one block: its QP and its transforms.

use std::sync::Arc;

use super::Lfnst;
use crate::block::{CodingUnit, Direction, Prediction, Tree};
use crate::dsp::Kernel;
use crate::syntax::{PictureHeader, Pps, ScalingListAps, SliceHeader, SliceType, Sps};

/// The number of QPs at 16 bits.
const QP_COUNT: usize = 112;

#[derive(Clone)]
pub struct ResidualSettings {
    pub bit_depth: u8,
    /// `Log2TransformRange`: 15, or more with extended precision.
    pub log2_range: u8,
    pub dependent_quantisation: bool,
    pub sign_hiding: bool,
    /// Whether blocks without a transform have their own syntax.
    pub skip_syntax: bool,
    /// The Rice parameter of that syntax.
    pub skip_rice: u8,
    /// `ph_joint_cbcr_sign_flag`: joint chroma residuals have opposite signs.
    pub opposite_chroma: bool,
    pub(super) reverse_last_position: bool,
    pub(super) rice_extension: bool,
    pub(super) persistent_rice: bool,
    /// `baseLevel` for `abs_remainder`.
    pub(super) base_level: u8,
    pub(super) mts: bool,
    implicit_mts: bool,
    extended: bool,
    /// Whether blocks may choose their scan.
    pub line_scans: bool,
    /// `QpPrimeTsMin`.
    pub min_skip_qp: u8,
    /// By Cb, Cr or joint, then by the luma QP with its bit depth offset. With the picture's and the slice's offsets.
    chroma_qps: [[i8; QP_COUNT]; 3],
    pub(super) lists: Option<Arc<ScalingListAps>>,
    flat_with_lfnst: bool,
    /// The value of `cu_act_enabled_flag` under which the lists do not apply.
    flat_colour_space: Option<bool>,
}

/// What the syntax of a block's coefficients depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CoefficientShape {
    pub plane: u8,
    /// In samples of the plane, rounded up to a power of two.
    pub width: u8,
    pub height: u8,
    /// `transform_skip_flag`, sent or inferred.
    pub skip: bool,
    pub bdpcm: Option<Direction>,
    /// `cu_sbt_flag`.
    pub subblock_transform: bool,
}

/// All that it takes to turn a block's levels into a residual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResidualBlock {
    pub shape: CoefficientShape,
    /// `qP` of H.266 8.7.3, with the bit depth offset.
    pub qp: u8,
    /// For rows and for columns.
    pub kernels: [Kernel; 2],
    pub lfnst: Option<Lfnst>,
    /// The id of its scaling matrix, unless that is flat.
    pub(super) matrix: Option<u8>,
}

impl CoefficientShape {
    /// A block of `unit`. BDPCM implies `skip`.
    #[inline]
    pub fn of(unit: &CodingUnit, plane: usize, size: (usize, usize), skip: bool) -> Self {
        let bdpcm = if let Prediction::Intra(intra) = &unit.prediction { intra.bdpcm[plane.min(1)] } else { None };
        Self {
            plane: plane as u8,
            width: size.0.next_power_of_two() as u8,
            height: size.1.next_power_of_two() as u8,
            skip: skip || bdpcm.is_some(),
            bdpcm,
            subblock_transform: unit.transform.sbt.is_some(),
        }
    }

    #[inline]
    pub fn size(self) -> (usize, usize) {
        (self.width.into(), self.height.into())
    }

    #[inline]
    pub fn is_chroma(self) -> bool {
        self.plane > 0
    }
}

impl ResidualSettings {
    /// `lists` are those that the picture header names, if any.
    pub fn new(
        sps: &Sps,
        pps: &Pps,
        picture: &PictureHeader,
        slice: &SliceHeader,
        lists: Option<Arc<ScalingListAps>>,
    ) -> Self {
        let depth_offset = sps.qp_bd_offset();
        let mut chroma_qps = [[0; QP_COUNT]; 3];
        let tables = if sps.chroma_qp_tables.is_empty() { 0 } else { 2 + usize::from(sps.joint_cbcr_enabled) };
        for (table, qps) in chroma_qps.iter_mut().enumerate().take(tables) {
            let offset = i32::from(pps.chroma_qp_offsets[table]) + i32::from(slice.chroma_qp_offsets[table]);
            for (luma_qp, qp) in (-depth_offset..=63).zip(qps) {
                *qp = (sps.chroma_qp(table, luma_qp) + offset) as i8;
            }
        }
        let intra_slice = slice.slice_type == SliceType::I;
        Self {
            bit_depth: sps.bit_depth,
            log2_range: sps.log2_transform_range(),
            dependent_quantisation: slice.dep_quant_used,
            sign_hiding: slice.sign_data_hiding_used,
            skip_syntax: !slice.ts_residual_coding_disabled,
            skip_rice: slice.ts_residual_coding_rice_idx.clamp(1, 8),
            opposite_chroma: picture.joint_cbcr_sign,
            reverse_last_position: slice.reverse_last_sig_coeff,
            rice_extension: sps.rrc_rice_extension,
            persistent_rice: sps.persistent_rice_adaptation_enabled,
            base_level: if sps.rrc_rice_extension {
                3 - u8::from(intra_slice) - u8::from(sps.bit_depth > 12)
            } else {
                4
            },
            mts: sps.mts_enabled,
            implicit_mts: !sps.explicit_mts_intra_enabled,
            extended: sps.extension.is_some(),
            line_scans: sps.extended_tools().scans,
            min_skip_qp: sps.qp_prime_ts_min,
            chroma_qps,
            lists: lists.filter(|_| slice.explicit_scaling_list_used),
            flat_with_lfnst: sps.scaling_matrix_for_lfnst_disabled,
            flat_colour_space: sps
                .scaling_matrix_for_alternative_colour_space_disabled
                .then_some(sps.scaling_matrix_designated_colour_space),
        }
    }

    /// `Qp′Y`, `Qp′Cb`, `Qp′Cr` or, for `component` 3, `Qp′CbCr` (H.266 8.7.1).
    #[inline]
    pub fn qp(&self, unit: &CodingUnit, component: usize) -> i32 {
        let depth_offset = 6 * (i32::from(self.bit_depth) - 8);
        let luma = (i32::from(unit.qp) + depth_offset).clamp(0, 63 + depth_offset);
        let Some(table) = component.checked_sub(1) else { return luma };
        let mapped = i32::from(self.chroma_qps[table][luma as usize]) + i32::from(unit.chroma_qp_offset[table]);
        (mapped + depth_offset).clamp(0, 63 + depth_offset)
    }

    /// The QP of a palette's escape values (8.4.5.3).
    #[inline]
    pub fn escape_qp(&self, unit: &CodingUnit, plane: usize) -> i32 {
        self.qp(unit, plane).max(self.min_skip_qp.into())
    }

    /// A block of `unit`. BDPCM implies `skip`.
    #[inline]
    pub fn block(&self, unit: &CodingUnit, plane: usize, size: (usize, usize), skip: bool) -> ResidualBlock {
        self.block_with_qp(unit, plane, size, skip, plane)
    }

    /// The block that stands for both chroma planes when both of their coded flags are set.
    pub fn joint_block(&self, unit: &CodingUnit, size: (usize, usize), skip: bool) -> ResidualBlock {
        self.block_with_qp(unit, 1, size, skip, 3)
    }

    fn block_with_qp(
        &self,
        unit: &CodingUnit,
        plane: usize,
        size: (usize, usize),
        skip: bool,
        component: usize,
    ) -> ResidualBlock {
        let intra = if let Prediction::Intra(intra) = &unit.prediction { Some(intra) } else { None };
        let shape = CoefficientShape::of(unit, plane, size, skip);
        let mut qp = self.qp(unit, component);
        if unit.transform.colour_transform {
            qp = (qp + [-5, 1, 3, 1][component]).clamp(0, 15 + 6 * i32::from(self.bit_depth));
        }
        let mut block = ResidualBlock { shape, qp: qp as u8, kernels: [Kernel::Dct2; 2], lfnst: None, matrix: None };
        if shape.skip {
            block.qp = block.qp.max(self.min_skip_qp);
            return block;
        }
        if let Some(intra) = intra
            && unit.transform.lfnst_idx > 0
            && (plane == 0 || unit.tree == Tree::Chroma)
        {
            block.lfnst = Lfnst::new(unit, intra, shape);
        } else if plane == 0 && self.mts {
            block.kernels = self.luma_kernels(unit, size);
        }
        if self.extended {
            block.kernels = [block.kernels[0].for_side(size.0), block.kernels[1].for_side(size.1)];
            if let (0, Some(direction)) = (plane, unit.transform.skipped) {
                block.kernels[direction as usize] = Kernel::Identity;
            }
        }
        if self.lists.is_some() {
            block.matrix = self.matrix(unit, &block);
        }
        block
    }

    /// H.266 8.7.4.1.
    fn luma_kernels(&self, unit: &CodingUnit, (width, height): (usize, usize)) -> [Kernel; 2] {
        use Kernel::{Dct2, Dct8, Dst7};
        if let Some(part) = unit.transform.sbt {
            return match (part.direction, part.second) {
                _ if width.max(height) > 32 => [Dct2, Dct2],
                (_, true) => [Dst7, Dst7],
                (Direction::Vertical, false) => [Dct8, Dst7],
                (Direction::Horizontal, false) => [Dst7, Dct8],
            };
        }
        if let Prediction::Intra(intra) = &unit.prediction
            && (intra.isp.is_some() || self.implicit_mts && intra.mip.is_none())
        {
            return [width, height].map(|side| if (4..=16).contains(&side) { Dst7 } else { Dct2 });
        }
        match unit.transform.mts_idx {
            _ if width.max(height) > 32 => [Dct2, Dct2],
            0 => [Dct2, Dct2],
            1 => [Dst7, Dst7],
            2 => [Dct8, Dst7],
            3 => [Dst7, Dct8],
            _ => [Dct8, Dct8],
        }
    }

    /// The table of ids in H.266 8.7.3.
    fn matrix(&self, unit: &CodingUnit, block: &ResidualBlock) -> Option<u8> {
        if self.flat_with_lfnst && block.lfnst.is_some()
            || self.flat_colour_space == Some(unit.transform.colour_transform)
        {
            return None;
        }
        let CoefficientShape { plane, width, height, .. } = block.shape;
        let inter = u8::from(!matches!(unit.prediction, Prediction::Intra(_)));
        Some(match width.max(height).ilog2() as u8 {
            0 | 1 => u8::from(plane == 2),
            6 if plane == 0 => 26 + inter,
            log2_side => 2 + 6 * (log2_side.min(5) - 2) + 3 * inter + plane,
        })
    }

    /// The columns and rows in which the syntax can place a level.
    #[inline]
    pub fn coded_size(&self, shape: CoefficientShape) -> (usize, usize) {
        let halved = shape.subblock_transform && self.mts && shape.plane == 0 && shape.width.max(shape.height) <= 32;
        let limit = if halved { 16 } else { 32 };
        (usize::from(shape.width).min(limit), usize::from(shape.height).min(limit))
    }

    /// The range of a level or a coefficient.
    #[inline]
    pub(super) fn clip(&self, value: i32) -> i32 {
        value.max(-1 << self.log2_range).min((1 << self.log2_range) - 1)
    }
}
