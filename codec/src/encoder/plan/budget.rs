//! The bits that a picture may take, and what it took.

use crate::picture::Area;

/// Bits by CTU, in raster order.
#[derive(Clone)]
pub struct CtuBits {
    pub bits: Vec<f32>,
    pub columns: i32,
}

impl CtuBits {
    /// The places in `bits` of an area of CTUs.
    pub fn addresses(&self, ctus: Area) -> impl Iterator<Item = usize> + use<> {
        let columns = self.columns;
        (ctus.y..ctus.bottom()).flat_map(move |y| (ctus.x..ctus.right()).map(move |x| (y * columns + x) as usize))
    }

    pub fn within(&self, ctus: Area) -> f32 {
        self.addresses(ctus).map(|address| self.bits[address]).sum()
    }

    pub fn total(&self) -> f32 {
        self.bits.iter().sum()
    }
}

/// Limits that the CTUs keep to by correcting their QPs. A correction is a number of steps up from the planned QP.
pub struct BitBudget {
    /// Without corrections.
    pub expected: CtuBits,
    /// The share of its bits that a CTU keeps under each correction, from none to the greatest.
    pub shares: Vec<f32>,
    /// By CTU, the correction that an earlier attempt has shown it to need.
    pub least_corrections: Vec<u8>,
    /// Of the coding trees of the picture, and of each segment. Either may be infinite.
    pub picture_limit: f32,
    pub segment_limit: f32,
}

impl BitBudget {
    /// The correction, with its fraction, under which all CTUs would keep this share of their bits.
    pub fn even_correction(&self, share: f32) -> f32 {
        let whole = usize::from(self.correction_for(share));
        let [before, after] = [whole.saturating_sub(1), whole].map(|steps| self.shares[steps]);
        whole as f32 - if before > after { ((share - after) / (before - after)).clamp(0.0, 1.0) } else { 0.0 }
    }

    pub fn greatest_correction(&self) -> u8 {
        (self.shares.len() - 1) as u8
    }

    /// The least correction that leaves at most this share, or else the greatest.
    pub fn correction_for(&self, share: f32) -> u8 {
        self.shares.iter().position(|&left| left <= share).map_or(self.greatest_correction(), |steps| steps as u8)
    }
}

/// How a picture has fared with its budget.
pub struct Spending {
    /// What its CTUs would have taken without corrections.
    pub uncorrected: CtuBits,
    /// The one correction of all CTUs that would have saved as much, and the greatest of any.
    pub mean_correction: f32,
    pub peak_correction: f32,
    /// If a slice is too large and another attempt can help: [`BitBudget::least_corrections`] for that.
    pub next_corrections: Option<Vec<u8>>,
    /// The place among the stream's grids of the coarsest that another attempt may have.
    pub next_grid: usize,
}
