//! Examples for `training/splits.py`: at some nodes every split is tried, and what each gains is written down.
//!
//! Without the feature `split-training` there are none.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::LazyLock;

use super::network::{MOST_SPLITS, SplitModel};
use crate::block::Split;

/// A file for each model, in the folder that `R266_SPLIT_EXAMPLES` names.
static EXAMPLES: LazyLock<Option<[File; 3]>> = LazyLock::new(|| {
    let folder = PathBuf::from(std::env::var_os("R266_SPLIT_EXAMPLES")?);
    let open = |name| File::options().create(true).append(true).open(folder.join(name));
    Some(["intra", "inter", "asymmetric"].map(|name| open(name).expect("R266_SPLIT_EXAMPLES must be a folder")))
});

/// One example, which is written when it is dropped.
pub(super) struct TrainingSample {
    model: SplitModel,
    /// The gains, the bar and the inputs.
    record: Vec<f32>,
}

impl TrainingSample {
    /// Picks one node in `odds`.
    #[inline]
    pub fn pick(odds: u32, model: SplitModel, bar: f32, inputs: &[f32]) -> Option<Self> {
        if !cfg!(feature = "split-training") || EXAMPLES.is_none() {
            return None;
        }
        let noise = inputs.iter().fold(0u32, |sum, input| (sum ^ input.to_bits()).wrapping_mul(0x9e37_79b1));
        let record = || [&[0.0; MOST_SPLITS][..], &[bar], inputs].concat();
        (noise >> 16).is_multiple_of(odds).then(|| Self { model, record: record() })
    }

    pub fn note(&mut self, split: Split, gain: f32) {
        if let Some(index) = self.model.position(split) {
            self.record[index] = gain.max(0.0);
        }
    }
}

impl Drop for TrainingSample {
    fn drop(&mut self) {
        if let Some(mut file) = EXAMPLES.as_ref().map(|files| &files[self.model as usize]) {
            file.write_all(bytemuck::cast_slice(&self.record)).expect("R266_SPLIT_EXAMPLES cannot be written");
        }
    }
}
