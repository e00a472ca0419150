//! The model that foretells what each split of a node would gain. `training/splits.py` fits its weights.

pub const INPUTS: usize = 44;
pub const HIDDEN: usize = 32;
/// One for each split, padded to a vector.
pub const OUTPUTS: usize = 8;

/// One hidden layer of rectified units. The last row of each layer is its bias.
pub struct Network {
    pub hidden: [[f32; HIDDEN]; INPUTS + 1],
    pub output: [[f32; OUTPUTS]; HIDDEN + 1],
}

#[inline(always)]
fn layer<const WIDTH: usize>(inputs: &[f32], weights: &[[f32; WIDTH]]) -> [f32; WIDTH] {
    let mut sums = weights[inputs.len()];
    for (input, row) in inputs.iter().zip(weights) {
        for index in 0..WIDTH {
            sums[index] += input * row[index];
        }
    }
    sums
}

impl Network {
    /// Log2 of the expected gains in bits. Every sum keeps its order, so all processors agree.
    #[inline(always)]
    pub fn run(&self, inputs: &[f32; INPUTS]) -> [f32; OUTPUTS] {
        layer(&layer(inputs, &self.hidden).map(|sum| if sum > 0.0 { sum } else { 0.0 }), &self.output)
    }
}
