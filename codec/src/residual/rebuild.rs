//! From levels to reconstructed samples (H.266 8.7.2 and 8.7.5).
//!
//! Residuals are saturated to 16 bits. That changes no sample, since every later step clips to fewer.

use super::coder::Extent;
use super::{ResidualBlock, ResidualSettings};
use crate::block::{CodingUnit, Level, TransformBlock, TransformUnit};
use crate::dsp::{Cpu, Inverse, Residual, Scale};
use crate::picture::{Sample, ViewMut};

/// Scratch in which one thread rebuilds residuals.
pub struct Residuals {
    cpu: Cpu,
    planes: [Box<Residual>; 3],
    coefficients: Box<[i32; 1024]>,
}

/// The residual of the chroma plane that is not coded, from the joint one. It is halved unless `both` flags are set.
#[inline(always)]
fn chroma_from_joint(joint: i16, opposite: bool, both: bool) -> i16 {
    (if opposite { joint.saturating_neg() } else { joint }) >> u32::from(!both)
}

impl Default for Residuals {
    fn default() -> Self {
        Self::new()
    }
}

impl Residuals {
    pub fn new() -> Self {
        Self { cpu: Cpu::get(), planes: [(); 3].map(|()| Residual::boxed()), coefficients: bytemuck::zeroed_box() }
    }

    /// Adds the residual of one block, if it is coded, to the prediction in `target`.
    pub fn add_block(
        &mut self,
        settings: &ResidualSettings,
        block: &ResidualBlock,
        coded: &TransformBlock,
        levels: &[Level],
        target: ViewMut<Sample>,
    ) {
        if coded.cbf {
            self.rebuild(settings, block, Extent::new(coded, levels), 0);
            self.cpu.add_residual(target, &self.planes[0], settings.bit_depth);
        }
    }

    /// The squared difference between a block's rebuilt residual and the one that is `wanted`.
    pub fn squared_error(
        &mut self,
        settings: &ResidualSettings,
        block: &ResidualBlock,
        coded: &TransformBlock,
        levels: &[Level],
        wanted: &Residual,
    ) -> u64 {
        self.rebuild(settings, block, Extent::new(coded, levels), 0);
        let (width, height) = block.shape.size();
        let width = if block.kernels[0].is_short() { width / 4 * 3 } else { width };
        let height = if block.kernels[1].is_short() { height / 4 * 3 } else { height };
        let pairs = self.planes[0].cells[..width * height].iter().zip(&wanted.cells);
        self.cpu.vectorise(
            #[inline(always)]
            || pairs.map(|(&rebuilt, &wanted)| u64::from(u32::from(rebuilt.abs_diff(wanted)).pow(2))).sum(),
        )
    }

    /// Adds a transform unit's luma residual to the prediction in `target`, which has the size of the block.
    #[inline]
    pub fn add_luma(
        &mut self,
        settings: &ResidualSettings,
        unit: &CodingUnit,
        part: &TransformUnit,
        levels: &[Level],
        target: ViewMut<Sample>,
    ) {
        if unit.transform.colour_transform {
            self.rebuild_colours(settings, unit, part, levels, target.size());
            self.cpu.add_residual(target, &self.planes[0], settings.bit_depth);
        } else if part.blocks[0].cbf {
            let block = settings.block(unit, 0, target.size(), part.blocks[0].transform_skip);
            self.add_block(settings, &block, &part.blocks[0], levels, target);
        }
    }

    /// The same for chroma, where `scale` is the `varScale` of LMCS. With the colour transform, this takes the residuals
    /// from the call of [`Self::add_luma`] before it.
    pub fn add_chroma(
        &mut self,
        settings: &ResidualSettings,
        unit: &CodingUnit,
        part: &TransformUnit,
        levels: &[Level],
        scale: Option<u16>,
        targets: [ViewMut<Sample>; 2],
    ) {
        let size = targets[0].size();
        let present = if unit.transform.colour_transform {
            [true; 2]
        } else {
            self.rebuild_chroma(settings, unit, part, levels, size)
        };
        for (index, target) in targets.into_iter().enumerate().filter(|&(index, _)| present[index]) {
            let residual = &mut self.planes[1 + index];
            if let Some(scale) = scale.filter(|_| size.0 * size.1 > 4) {
                self.cpu.scale_chroma(residual, size.0 * size.1, scale, settings.bit_depth);
            }
            self.cpu.add_residual(target, residual, settings.bit_depth);
        }
    }

    /// Returns which planes have a residual.
    #[inline]
    fn rebuild_chroma(
        &mut self,
        settings: &ResidualSettings,
        unit: &CodingUnit,
        part: &TransformUnit,
        levels: &[Level],
        size: (usize, usize),
    ) -> [bool; 2] {
        let coded = [part.blocks[1].cbf, part.blocks[2].cbf];
        let joint = part.joint_cbcr && coded != [false; 2];
        let both = joint && coded == [true; 2];
        for plane in (1..if both { 2 } else { 3 }).filter(|plane| coded[plane - 1]) {
            let skip = part.blocks[plane].transform_skip;
            let block =
                if both { settings.joint_block(unit, size, skip) } else { settings.block(unit, plane, size, skip) };
            self.rebuild(settings, &block, Extent::new(&part.blocks[plane], levels), plane);
        }
        if !joint {
            return coded;
        }
        let [_, cb, cr] = &mut self.planes;
        let (from, to) = if coded[0] { (cb, cr) } else { (cr, cb) };
        for (to, &from) in to.cells[..size.0 * size.1].iter_mut().zip(&from.cells) {
            *to = chroma_from_joint(from, settings.opposite_chroma, both);
        }
        [true; 2]
    }

    /// The adaptive colour transform, from YCgCo (8.7.4.6).
    fn rebuild_colours(
        &mut self,
        settings: &ResidualSettings,
        unit: &CodingUnit,
        part: &TransformUnit,
        levels: &[Level],
        size: (usize, usize),
    ) {
        let luma = &part.blocks[0];
        let count = size.0 * size.1;
        if luma.cbf {
            self.rebuild(settings, &settings.block(unit, 0, size, luma.transform_skip), Extent::new(luma, levels), 0);
        }
        let [has_cg, has_co] = self.rebuild_chroma(settings, unit, part, levels, size);
        for (plane, present) in self.planes.iter_mut().zip([luma.cbf, has_cg, has_co]) {
            if !present {
                plane.cells[..count].fill(0);
            }
        }
        let limit = 2 << settings.bit_depth;
        let clip = |value: i16| value.max(-limit).min(limit - 1);
        let [first, second, third] = &mut self.planes;
        for ((first, second), third) in first.cells[..count].iter_mut().zip(&mut second.cells).zip(&mut third.cells) {
            let y = clip(*first);
            let cg = clip(*second);
            let co = clip(*third);
            let middle = y - (cg >> 1);
            *first = middle + cg;
            *second = middle - (co >> 1);
            *third = *second + co;
        }
    }

    fn rebuild(&mut self, settings: &ResidualSettings, block: &ResidualBlock, levels: Extent, plane: usize) {
        let size = block.shape.size();
        let residual = &mut *self.planes[plane];
        if block.shape.skip {
            return self.cpu.vectorise(
                #[inline(always)]
                || settings.scale_skipped(block, levels, &mut residual.cells[..size.0 * size.1]),
            );
        }
        let corner;
        let mut inverse = Inverse {
            levels: levels.levels,
            extent: (levels.columns, levels.rows),
            scale: settings.scale(block),
            size,
            kernels: block.kernels,
            bit_depth: settings.bit_depth,
            log2_range: settings.log2_range,
        };
        if block.matrix.is_some() || block.lfnst.is_some() {
            settings.scale_each(block, levels, &mut *self.coefficients);
            (inverse.levels, inverse.scale) = (&self.coefficients[..levels.levels.len()], Scale::ONE);
        }
        if let Some(lfnst) = block.lfnst {
            corner = self.cpu.vectorise(
                #[inline(always)]
                || lfnst.invert(settings, inverse.levels, levels.columns),
            );
            (inverse.levels, inverse.extent) = (&corner[..lfnst.side().pow(2)], (lfnst.side(), lfnst.side()));
        }
        self.cpu.inverse_transform(&inverse, residual);
        if block.kernels[0].is_short() {
            let width = size.0 / 4 * 3;
            (1..size.1).for_each(|y| residual.cells.copy_within(y * size.0..y * size.0 + width, y * width));
        }
    }
}
