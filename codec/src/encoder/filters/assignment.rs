//! Gives each block the filter that serves it best, or none.
//!
//! What a choice costs to signal depends on how often it is made. So the blocks choose, the choices are priced by their
//! counts, and the blocks choose again.

use crate::encoder::math::log2;

/// Each choice counts as made so often among so many blocks, before any real one.
const PRIOR_COUNT: f32 = 2.0;
const PRIOR_BLOCKS: f32 = 10.0;

/// A filter, or a set of luma filters, that blocks may choose.
#[derive(Clone, Copy)]
pub struct FilterOption<'a> {
    /// By block, in bits.
    pub gains: &'a [f32],
    /// Offers of one group share their context-coded bins, which are cheap where the group is popular.
    pub group: usize,
    /// The bins that tell an offer from the others of its group.
    pub bypass_bits: f32,
}

pub const MOST_GROUPS: usize = 4;

#[derive(Clone, Default)]
pub struct Assignment {
    /// By block, an index into the offers.
    pub choices: Vec<Option<u8>>,
    /// The gains less the bits of all blocks' choices.
    pub profit: f32,
}

impl Assignment {
    pub fn new(offers: &[FilterOption<'_>], blocks: usize) -> Self {
        // By group, and last for no filter.
        let mut bits = [1.0; MOST_GROUPS + 1];
        let mut assignment = Self { choices: vec![None; blocks], profit: 0.0 };
        for _ in 0..2 {
            let mut counts = [0.0; MOST_GROUPS + 1];
            let mut gain = 0.0;
            for (block, choice) in assignment.choices.iter_mut().enumerate() {
                let mut best = -bits[MOST_GROUPS];
                let mut group = MOST_GROUPS;
                *choice = None;
                for (index, offer) in (0..).zip(offers) {
                    let profit = offer.gains[block] - offer.bypass_bits - bits[offer.group];
                    if profit > best {
                        (best, group, *choice) = (profit, offer.group, Some(index));
                    }
                }
                counts[group] += 1.0;
                gain += best + bits[group];
            }
            // Contexts take a while to adapt, so no choice is quite free.
            bits = counts.map(|count| log2((blocks as f32 + PRIOR_BLOCKS) / (count + PRIOR_COUNT)));
            assignment.profit = gain - (0..=MOST_GROUPS).map(|group| counts[group] * bits[group]).sum::<f32>();
        }
        assignment
    }
}
