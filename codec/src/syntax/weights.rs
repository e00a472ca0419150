//! The table of weighted prediction (H.266 7.4.9).

use arrayvec::ArrayVec;

use super::{Coder, MAX_ACTIVE_REFS, Sps};

/// The weights of one reference. Those not sent are `1 << log2_denom`, with no offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RefWeights {
    /// `luma_weight_lX_flag`.
    pub luma_present: bool,
    /// `chroma_weight_lX_flag`.
    pub chroma_present: bool,
    /// By plane.
    pub weights: [i16; 3],
    /// By plane, scaled to the bit depth of the samples.
    pub offsets: [i32; 3],
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PredWeightTable {
    /// Luma, chroma.
    pub log2_denom: [u8; 2],
    /// In a slice header, there is an entry for every active reference.
    pub lists: [ArrayVec<RefWeights, MAX_ACTIVE_REFS>; 2],
}

/// How many references of each list have weights.
#[derive(Clone, Copy)]
pub enum WeightCounts {
    /// In a slice header.
    Known([u8; 2]),
    /// In a picture header, which sends the counts.
    AtMost([usize; 2]),
}

impl PredWeightTable {
    /// The limit on [`flag_sum`](Self::flag_sum).
    pub const MOST_FLAGS: usize = 24;

    /// The planes that have weights, over both lists.
    pub fn flag_sum(&self) -> usize {
        self.lists.iter().flatten().map(|it| usize::from(it.luma_present) + 2 * usize::from(it.chroma_present)).sum()
    }

    /// A `delta_chroma_offset` above what FFmpeg takes. [`code`](Self::code) takes three more, as old streams need.
    pub fn excessive_chroma_offset(&self, sps: &Sps) -> Option<i32> {
        let (half, shift) = offset_scale(sps);
        let delta = |entry: &RefWeights, plane: usize| {
            (entry.offsets[plane] >> shift) - predicted_chroma_offset(half, entry.weights[plane], self.log2_denom[1])
        };
        let entries = self.lists.iter().flatten().filter(|entry| entry.chroma_present);
        entries.flat_map(|entry| [delta(entry, 1), delta(entry, 2)]).find(|&delta| delta > 4 * (half - 1))
    }

    /// `pred_weight_table`.
    pub fn code(mut self, c: &mut Coder, sps: &Sps, counts: WeightCounts) -> Self {
        let luma = c.ue("luma_log2_weight_denom", self.log2_denom[0], 0..=7);
        let chroma =
            if sps.has_chroma() { c.delta("ChromaLog2WeightDenom", luma, self.log2_denom[1], 0..=7) } else { 0 };
        self.log2_denom = [luma, chroma];
        for (index, list) in self.lists.iter_mut().enumerate() {
            let count = match counts {
                WeightCounts::Known(counts) => counts[index],
                WeightCounts::AtMost([_, 0]) if index == 1 => 0,
                WeightCounts::AtMost(most) => {
                    c.ue("num_weights", list.len() as u8, 0..=most[index].min(MAX_ACTIVE_REFS) as u8)
                }
            };
            *list = (0..count.into()).map(|at: usize| list.get(at).copied().unwrap_or_default()).collect();
            list.iter_mut().for_each(|entry| entry.luma_present = c.flag(entry.luma_present));
            list.iter_mut().for_each(|entry| entry.chroma_present = sps.has_chroma() && c.flag(entry.chroma_present));
            list.iter_mut().for_each(|entry| entry.code(c, sps, self.log2_denom));
        }
        self
    }
}

/// Half the range of an offset as it is sent, and the shift from that to the samples.
fn offset_scale(sps: &Sps) -> (i32, u8) {
    let precision = if sps.extended_precision { sps.bit_depth } else { 8 };
    (1 << (precision - 1), sps.bit_depth - precision)
}

/// The offset that keeps grey.
fn predicted_chroma_offset(half: i32, weight: i16, log2_denom: u8) -> i32 {
    half - ((half * i32::from(weight)) >> log2_denom)
}

impl RefWeights {
    fn code(&mut self, c: &mut Coder, sps: &Sps, log2_denom: [u8; 2]) {
        let (half, shift) = offset_scale(sps);
        for plane in 0..3 {
            let denom = log2_denom[plane.min(1)];
            let mut weight = 1 << denom;
            let mut offset = 0;
            if [self.luma_present, self.chroma_present][plane.min(1)] {
                weight = c.delta("weight", weight, self.weights[plane], weight - 128..=weight + 127);
                offset = self.offsets[plane] >> shift;
                offset = if plane == 0 {
                    c.se("luma_offset", offset, -half..=half - 1)
                } else {
                    let guess = predicted_chroma_offset(half, weight, denom);
                    (guess + c.se("delta_chroma_offset", offset - guess, -4 * half..=4 * half - 1))
                        .clamp(-half, half - 1)
                };
            }
            (self.weights[plane], self.offsets[plane]) = (weight, offset << shift);
        }
    }
}
