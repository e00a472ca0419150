//! The names of the kinds of block, and the area that each covers.

use r266::{Block, BlockMode, BlockSplit};
use serde_json::{Map, Value, json};

/// Each mode with its name, and its colour in words and in RGB.
pub const MODES: [(BlockMode, &str, &str, [u8; 3]); 6] = [
    (BlockMode::Intra, "intra", "red", [230, 50, 40]),
    (BlockMode::Inter, "inter", "blue", [30, 110, 255]),
    (BlockMode::Skip, "skip", "grey", [140, 140, 140]),
    (BlockMode::Palette, "palette", "yellow", [255, 190, 0]),
    (BlockMode::BlockCopy, "block_copy", "green", [0, 190, 90]),
    (BlockMode::String, "string", "purple", [190, 70, 255]),
];

const SPLITS: [(BlockSplit, &str); 5] = [
    (BlockSplit::None, "none"),
    (BlockSplit::Quad, "quad"),
    (BlockSplit::Binary, "binary"),
    (BlockSplit::Ternary, "ternary"),
    (BlockSplit::Asymmetric, "asymmetric"),
];

/// Luma samples of one picture or of many.
#[derive(Clone, Default)]
pub struct Coverage {
    samples: u64,
    modes: [u64; MODES.len()],
    splits: [u64; SPLITS.len()],
    qp_sum: i64,
}

impl Coverage {
    pub fn add(&mut self, blocks: &[Block]) {
        for block in blocks {
            let samples = u64::from(block.width * block.height);
            self.samples += samples;
            self.qp_sum += samples as i64 * i64::from(block.qp);
            for (sum, (mode, ..)) in self.modes.iter_mut().zip(MODES) {
                *sum += samples * u64::from(mode == block.mode);
            }
            for (sum, (split, _)) in self.splits.iter_mut().zip(SPLITS) {
                *sum += samples * u64::from(split == block.split);
            }
        }
    }

    fn per_sample(&self, sum: f64) -> f64 {
        (1e6 * sum / self.samples as f64).round() / 1e6
    }

    /// In the order of [`MODES`].
    pub fn mode_shares(&self) -> [f64; MODES.len()] {
        self.modes.map(|sum| self.per_sample(sum as f64))
    }

    /// Adds `mean_qp`, `modes` and `splits` to a JSON object. They are null where no block is known.
    pub fn describe(&self, object: &mut Value) {
        let shares = |names: &[&str], sums: &[u64]| -> Map<_, _> {
            names.iter().zip(sums).map(|(&name, &sum)| (name.into(), self.per_sample(sum as f64).into())).collect()
        };
        let known = self.samples > 0;
        object["mean_qp"] = json!(known.then(|| self.per_sample(self.qp_sum as f64)));
        object["modes"] = json!(known.then(|| shares(&MODES.map(|mode| mode.1), &self.modes)));
        object["splits"] = json!(known.then(|| shares(&SPLITS.map(|split| split.1), &self.splits)));
    }
}
