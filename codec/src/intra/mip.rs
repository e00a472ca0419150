//! Matrix-based intra prediction (H.266 8.4.5.2.2 to 8.4.5.2.5).

use super::{ReferenceSamples, tables};
use crate::block::Mip;
use crate::dsp::intra_matrix::Weights;
use crate::picture::{Sample, ViewMut};

/// `mipSizeId`.
fn size_class(width: usize, height: usize) -> usize {
    match (width, height) {
        (4, 4) => 0,
        (4, _) | (_, 4) | (8, 8) => 1,
        _ => 2,
    }
}

/// How many values `intra_mip_mode` has for a block.
pub fn mip_modes(width: usize, height: usize) -> u8 {
    [16, 8, 6][size_class(width, height)]
}

/// Lays out matrices for the kernel, each followed by its transposed twin, with the offset of 32 taken off.
///
/// The kernel's input is always the reduced row above, then the reduced left column, so the twin takes its
/// input in the other order. `TOTAL` is the number of outputs times half the number of inputs.
const fn arrange<const MODES: usize, const OUTPUTS: usize, const INPUTS: usize, const TOTAL: usize>(
    matrices: &[[[u8; INPUTS]; OUTPUTS]; MODES],
) -> [[[[i16; 2]; TOTAL]; 2]; MODES] {
    let inputs = INPUTS.next_multiple_of(2);
    let side = OUTPUTS.isqrt();
    let mut arranged = [[[[0; 2]; TOTAL]; 2]; MODES];
    let mut count = 0;
    while count < MODES * OUTPUTS * INPUTS {
        let mode = count / (OUTPUTS * INPUTS);
        let output = count / INPUTS % OUTPUTS;
        let column = count % INPUTS;
        let weight = matrices[mode][output][column] as i16 - 32;
        let input = column + inputs - INPUTS;
        arranged[mode][0][input / 2 * OUTPUTS + output][input % 2] = weight;
        let input = (input + inputs / 2) % inputs;
        let output = output % side * side + output / side;
        arranged[mode][1][input / 2 * OUTPUTS + output][input % 2] = weight;
        count += 1;
    }
    arranged
}

static SMALL: [[[[i16; 2]; 32]; 2]; 16] = arrange(&tables::SMALL);
static MEDIUM: [[[[i16; 2]; 64]; 2]; 8] = arrange(&tables::MEDIUM);
static LARGE: [[[[i16; 2]; 256]; 2]; 6] = arrange(&tables::LARGE);

impl ReferenceSamples {
    /// Predicts the block by a matrix, whose mode is below [`mip_modes`].
    pub fn predict_mip(&self, matrix: Mip, target: ViewMut<Sample>) {
        if target.size() != (self.shape.width, self.shape.height) {
            return Self::predict_cropped(self.shape, target, &mut |whole| self.predict_mip(matrix, whole));
        }
        let mode = usize::from(matrix.mode);
        let twin = usize::from(matrix.transposed);
        let weights = match size_class(target.width(), target.height()) {
            0 => Weights::Small(&SMALL[mode][twin]),
            1 => Weights::Medium(&MEDIUM[mode][twin]),
            _ => Weights::Large(&LARGE[mode][twin]),
        };
        self.cpu.predict_matrix(target, &self.plain, weights, matrix.transposed, self.bit_depth);
    }
}
