//! Examples for `training/splits.py`: at some nodes every split is tried, and what each gains is written down.
//!
//! Without the feature `split-training` there are none.

use std::fs::File;
use std::io::Write;
use std::sync::LazyLock;

use super::network::{INPUTS, SPLITS};
use crate::block::Split;

static EXAMPLES: LazyLock<Option<File>> = LazyLock::new(|| {
    let path = std::env::var_os("R266_SPLIT_EXAMPLES")?;
    Some(File::options().create(true).append(true).open(path).expect("R266_SPLIT_EXAMPLES cannot be opened"))
});

/// One example, which is written when it is dropped: the kind of slice, the bar, the inputs and the gains.
pub(super) struct Lesson(Vec<f32>);

impl Lesson {
    /// Picks one node in `odds`.
    #[inline]
    pub fn pick(odds: u32, intra: bool, bar: f32, inputs: &[f32; INPUTS]) -> Option<Self> {
        if !cfg!(feature = "split-training") || EXAMPLES.is_none() {
            return None;
        }
        let noise = inputs.iter().fold(0u32, |sum, input| (sum ^ input.to_bits()).wrapping_mul(0x9e37_79b1));
        let record = || [&[f32::from(intra), bar][..], inputs, &[0.0; SPLITS.len()]].concat();
        (noise >> 16).is_multiple_of(odds).then(|| Self(record()))
    }

    pub fn note(&mut self, split: Split, gain: f32) {
        if let Some(index) = SPLITS.iter().position(|&other| other == split) {
            self.0[2 + INPUTS + index] = gain.max(0.0);
        }
    }
}

impl Drop for Lesson {
    fn drop(&mut self) {
        if let Some(mut file) = EXAMPLES.as_ref() {
            file.write_all(bytemuck::cast_slice(&self.0)).expect("R266_SPLIT_EXAMPLES cannot be written");
        }
    }
}
