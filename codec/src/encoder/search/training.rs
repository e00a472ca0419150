//! Examples for `training/splits.py`: at some nodes every split is tried, and what each gains is written down.

use std::fs::File;
use std::io::Write;
use std::sync::LazyLock;

use super::network::INPUTS;
use super::splits::{Prospect, SPLITS};
use super::{Leaf, Search};
use crate::block::Split;

static EXAMPLES: LazyLock<Option<File>> = LazyLock::new(|| {
    let path = std::env::var_os("R266_SPLIT_EXAMPLES")?;
    Some(File::options().create(true).append(true).open(path).expect("R266_SPLIT_EXAMPLES cannot be opened"))
});

/// One example, which is written when it is dropped.
pub(super) struct Lesson {
    intra: bool,
    inputs: [f32; INPUTS],
    gains: [f32; SPLITS.len()],
    /// The cost of the node as one unit.
    pub limit: f32,
}

impl Lesson {
    pub fn note(&mut self, split: Split, cost: f32) {
        let slots = SPLITS.iter().zip(&mut self.gains);
        slots.filter(|(other, _)| **other == split).for_each(|(_, gain)| *gain = (self.limit - cost).max(0.0));
    }
}

impl Drop for Lesson {
    fn drop(&mut self) {
        let record = [&[f32::from(self.intra)][..], &self.inputs, &self.gains].concat();
        if let Some(mut file) = EXAMPLES.as_ref() {
            file.write_all(bytemuck::cast_slice(&record)).expect("R266_SPLIT_EXAMPLES cannot be written");
        }
    }
}

impl Search<'_> {
    /// Picks about one node in eight.
    pub(super) fn explores(&mut self, leaf: &Leaf<'_>, inputs: [f32; INPUTS]) -> bool {
        if EXAMPLES.is_none() {
            return false;
        }
        let noise = inputs.iter().fold(0u32, |sum, input| (sum ^ input.to_bits()).wrapping_mul(0x9e37_79b1));
        let odds = if leaf.area().samples() >= 1024 { 4 } else { 12 };
        self.lesson_inputs = ((noise >> 16) % odds == 0).then_some(inputs);
        self.lesson_inputs.is_some()
    }

    pub(super) fn lesson(&mut self, whole: f32) -> Option<Lesson> {
        let inputs = self.lesson_inputs.take()?;
        Some(Lesson { intra: self.scene.rules.is_intra(), inputs, gains: [0.0; SPLITS.len()], limit: whole })
    }
}
