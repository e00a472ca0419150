//! The picture that an entry of a reference list names (H.266 8.3.2).

use super::{PictureInfo, RefEntry, SliceHeader};

#[derive(Clone, Copy)]
pub struct WantedReference {
    pub layer: u8,
    pub poc: i32,
    /// The bits of `poc` that are known.
    mask: i32,
}

impl WantedReference {
    /// `None` if the entry names a layer that the VPS lacks.
    pub fn of(entry: RefEntry, current: &PictureInfo) -> Option<Self> {
        let layer = current.nal.layer;
        let lsb_bits = current.sps.log2_max_pic_order_cnt_lsb;
        Some(match entry {
            RefEntry::ShortTerm { delta_poc } => Self { layer, poc: current.poc.wrapping_add(delta_poc), mask: !0 },
            RefEntry::LongTerm { poc_lsb, msb_cycle: None } => {
                Self { layer, poc: poc_lsb as i32, mask: (1 << lsb_bits) - 1 }
            }
            RefEntry::LongTerm { poc_lsb, msb_cycle: Some(cycles) } => {
                let poc = (current.poc >> lsb_bits).wrapping_sub_unsigned(cycles) << lsb_bits | poc_lsb as i32;
                Self { layer, poc, mask: !0 }
            }
            RefEntry::InterLayer { index } => {
                let layer = *current.vps.as_ref()?.layer(layer)?.direct_references.get(usize::from(index))?;
                Self { layer, poc: current.poc, mask: !0 }
            }
        })
    }

    /// Those of both lists, active or not.
    pub fn all(slice: &SliceHeader, current: &PictureInfo) -> Vec<Self> {
        let entries = slice.ref_pic_lists.iter().flat_map(|list| &list.entries);
        entries.filter_map(|&entry| Self::of(entry, current)).collect()
    }

    pub fn names(self, layer: u8, poc: i32) -> bool {
        layer == self.layer && poc & self.mask == self.poc
    }
}
