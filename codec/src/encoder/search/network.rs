//! The models that predict what each split of a node would gain. `training/splits.py` fits their weights.
//!
//! Each is a network with one hidden layer. It also takes the splits that have been tried and the best gain so far, so
//! each trial changes what it expects of the rest.

use super::weights;
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::Split;

/// Both in the order of the outputs.
pub const SPLITS: [Split; MOST_SPLITS] = [
    Split::Quad,
    Split::Binary(Horizontal),
    Split::Binary(Vertical),
    Split::Ternary(Horizontal),
    Split::Ternary(Vertical),
];
pub const ASYMMETRIC_SPLITS: [Split; 4] = [
    Split::Asymmetric { direction: Horizontal, small_first: true },
    Split::Asymmetric { direction: Horizontal, small_first: false },
    Split::Asymmetric { direction: Vertical, small_first: true },
    Split::Asymmetric { direction: Vertical, small_first: false },
];
pub const MOST_SPLITS: usize = 5;

#[derive(Clone, Copy, Debug)]
pub enum SplitModel {
    Intra,
    Inter,
    Asymmetric,
}

impl SplitModel {
    #[inline(always)]
    pub fn network(self) -> &'static Network {
        match self {
            Self::Intra => &weights::intra::NETWORK,
            Self::Inter => &weights::inter::NETWORK,
            Self::Asymmetric => &weights::asymmetric::NETWORK,
        }
    }

    /// The output that stands for a split.
    #[inline(always)]
    pub fn position(self, split: Split) -> Option<usize> {
        let splits: &[Split] = if matches!(self, Self::Asymmetric) { &ASYMMETRIC_SPLITS } else { &SPLITS };
        splits.iter().position(|&other| other == split)
    }
}

const HIDDEN: usize = 48;
/// One for each split, padded to a vector.
const OUTPUTS: usize = 8;

/// The sums of the hidden layer.
pub type Hidden = [f32; HIDDEN];

/// One hidden layer of rectified units. Every sum keeps its order, so all processors agree.
pub struct Network {
    /// The last row is the bias, as in `output`.
    pub inputs: &'static [Hidden],
    /// What changes while a node is searched: the gain to beat, the splits tried, and the best of them.
    pub bar: [Hidden; 1],
    pub tried: [Hidden; MOST_SPLITS],
    pub leader: [Hidden; MOST_SPLITS],
    pub output: [[f32; OUTPUTS]; HIDDEN + 1],
}

#[inline(always)]
fn add<const WIDTH: usize>(sums: &mut [f32; WIDTH], input: f32, weights: &[f32; WIDTH]) {
    for index in 0..WIDTH {
        sums[index] += input * weights[index];
    }
}

impl Network {
    #[inline(always)]
    pub fn start<const INPUTS: usize>(&self, inputs: &[f32; INPUTS]) -> Hidden {
        let mut hidden = self.inputs[INPUTS];
        for (&input, weights) in inputs.iter().zip(self.inputs) {
            add(&mut hidden, input, weights);
        }
        hidden
    }

    #[inline(always)]
    pub fn note_tried(&self, hidden: &mut Hidden, split: usize) {
        add(hidden, 1.0, &self.tried[split]);
    }

    /// Log2 of the bits by which each split is expected to pass the bar.
    #[inline(always)]
    pub fn gains(&self, mut hidden: Hidden, log2_bar: f32, leader: Option<usize>) -> [f32; OUTPUTS] {
        add(&mut hidden, log2_bar, &self.bar[0]);
        if let Some(split) = leader {
            add(&mut hidden, 1.0, &self.leader[split]);
        }
        for sum in &mut hidden {
            *sum = if *sum > 0.0 { *sum } else { 0.0 };
        }
        // Four chains of additions run side by side.
        let mut sums = [self.output[HIDDEN], [0.0; OUTPUTS], [0.0; OUTPUTS], [0.0; OUTPUTS]];
        for group in 0..HIDDEN / 4 {
            for chain in 0..4 {
                add(&mut sums[chain], hidden[4 * group + chain], &self.output[4 * group + chain]);
            }
        }
        std::array::from_fn(|index| (sums[0][index] + sums[1][index]) + (sums[2][index] + sums[3][index]))
    }
}
