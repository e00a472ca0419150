//! From levels to coefficients (H.266 8.7.3).

use super::coder::Extent;
use super::{ResidualBlock, ResidualSettings};
use crate::block::Direction;
use crate::dsp::Scale;
use crate::syntax::ScalingListAps;

/// `levelScale`, and the same times the root of two for blocks whose area is an odd power of two.
const LEVEL_SCALE: [[i32; 6]; 2] = [[40, 45, 51, 57, 64, 72], [57, 64, 72, 80, 90, 102]];

impl ResidualSettings {
    /// What a level is multiplied by under a flat matrix.
    #[inline]
    pub fn scale(&self, block: &ResidualBlock) -> Scale {
        let shape = block.shape;
        let (qp, odd, shift) = if shape.skip {
            (block.qp, 0, 6)
        } else {
            let log2_area = (shape.width.trailing_zeros() + shape.height.trailing_zeros()) as u8;
            let halving = u8::from(self.dependent_quantisation);
            let shift = i32::from(self.bit_depth + log2_area.div_ceil(2) + halving + 6) - i32::from(self.log2_range);
            (block.qp + halving, log2_area % 2, shift)
        };
        Scale { factor: LEVEL_SCALE[usize::from(odd)][usize::from(qp % 6)], shift: shift - i32::from(qp / 6) }
    }

    /// Scales a block's levels one by one, under its matrix if it has one. The coefficients keep their layout.
    pub(super) fn scale_each(&self, block: &ResidualBlock, levels: Extent, coefficients: &mut [i32]) {
        let scale = self.scale(block);
        let coefficients = &mut coefficients[..levels.levels.len()];
        let (Some(lists), Some(id)) = (&self.lists, block.matrix.map(usize::from)) else {
            coefficients
                .iter_mut()
                .zip(levels.levels)
                .for_each(|(to, &level)| *to = scale.apply(level, self.log2_range));
            return;
        };
        let side = ScalingListAps::side(id);
        let (log2_width, log2_height) = (block.shape.width.ilog2(), block.shape.height.ilog2());
        coefficients.fill(0);
        levels.for_each_nonzero(|x, y, level| {
            let weight = match id.checked_sub(14) {
                Some(index) if x + y == 0 => lists.dc[index],
                _ => lists.matrices[id][((y * side) >> log2_height) * side + ((x * side) >> log2_width)],
            };
            let weighted = Scale { factor: scale.factor * i32::from(weight), shift: scale.shift + 4 };
            coefficients[y * levels.columns + x] = weighted.apply(level, self.log2_range);
        });
    }

    /// The residual of a block without a transform. With BDPCM, its levels are differences along one direction.
    #[inline(always)]
    pub(super) fn scale_skipped(&self, block: &ResidualBlock, levels: Extent, residual: &mut [i16]) {
        let scale = self.scale(block);
        let width = block.shape.size().0;
        let mut level_rows = levels.levels.chunks_exact(levels.columns);
        let mut sums = [0; 64];
        let sums = &mut sums[..width];
        for row in residual.chunks_exact_mut(width) {
            let levels = level_rows.next().unwrap_or(&[]);
            match block.shape.bdpcm {
                None => {
                    row.fill(0);
                    row.iter_mut().zip(levels).for_each(|(to, &level)| *to = scale.apply(level, 15) as i16);
                    continue;
                }
                Some(Direction::Vertical) => {
                    sums.iter_mut().zip(levels).for_each(|(sum, level)| *sum = self.clip(*sum + level));
                }
                Some(Direction::Horizontal) => {
                    let mut running = 0;
                    for (x, sum) in sums.iter_mut().enumerate() {
                        running = self.clip(running + levels.get(x).unwrap_or(&0));
                        *sum = running;
                    }
                }
            }
            row.iter_mut().zip(&*sums).for_each(|(to, &sum)| *to = scale.apply(sum, 15) as i16);
        }
    }
}
