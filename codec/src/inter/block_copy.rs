//! The vectors of intra block copies (H.266 8.6.2).

use arrayvec::ArrayVec;

use super::Neighbourhood;
use super::neighbourhood::SpatialNeighbour;
use crate::block::{BlockCopy, Mv};

const MOST_CANDIDATES: usize = 6;

impl Neighbourhood<'_> {
    /// The merge candidates, in sixteenths of a sample. The first two are also the predictors of a coded vector.
    pub fn block_copy_list(&self) -> [Mv; MOST_CANDIDATES] {
        let mut list = ArrayVec::<Mv, 7>::new();
        if self.area.samples() > 16 {
            for spot in [SpatialNeighbour::A1, SpatialNeighbour::B1] {
                let vector = self.at(spot).filter(|motion| motion.block_copy != 0).map(|motion| motion.mv[0]);
                list.extend(vector.filter(|vector| !list.contains(vector)));
            }
        }
        for (age, vector) in self.hmvp.block_vectors.values().iter().rev().enumerate() {
            if age > 0 || !list.contains(vector) {
                list.push(*vector);
            }
        }
        list.truncate(self.slice.settings.block_copy_candidates.into());
        std::array::from_fn(|index| list.get(index).copied().unwrap_or_default())
    }

    /// The vector that a unit's syntax stands for, in sixteenths of a sample.
    pub fn block_vector(&self, coded: &BlockCopy) -> Mv {
        let list = self.block_copy_list();
        match *coded {
            BlockCopy::Merge { index } => list[usize::from(index).min(MOST_CANDIDATES - 1)],
            BlockCopy::Amvp { predictor, difference, amvr_shift } => {
                (list[usize::from(predictor & 1)].round(amvr_shift) + difference * (1 << amvr_shift)).wrap()
            }
        }
    }
}
