//! Reference picture lists as they are sent (H.266 7.4.10 and 7.4.11).

use super::{Coder, Pps, Sps, index_bits};

/// The most entries that a list can have, and the most that can be active.
pub const MAX_REF_ENTRIES: usize = 29;
pub const MAX_ACTIVE_REFS: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefEntry {
    /// The reference's order count minus the current picture's.
    ShortTerm { delta_poc: i32 },
    /// `msb_cycle` is `DeltaPocMsbCycleLt`, which only headers have.
    LongTerm { poc_lsb: u32, msb_cycle: Option<u32> },
    /// An index into the layer's direct reference layers.
    InterLayer { index: u8 },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RefPicListStruct {
    pub entries: Vec<RefEntry>,
    pub ltrp_in_header: bool,
}

/// The lists of a picture or slice. They are written as an index where the SPS has an equal list.
pub type RefPicLists = [RefPicListStruct; 2];

impl RefPicListStruct {
    /// `ref_pic_list_struct`.
    pub(super) fn code(&mut self, c: &mut Coder, sps: &Sps, in_header: bool) {
        let count = c.ue("num_ref_entries", self.entries.len() as u32, 0..=MAX_REF_ENTRIES as u32);
        self.entries.resize(count as usize, RefEntry::ShortTerm { delta_poc: 0 });
        self.ltrp_in_header = sps.long_term_ref_pics && count > 0 && (in_header || c.flag(self.ltrp_in_header));
        let mut previous = 0;
        for (index, entry) in self.entries.iter_mut().enumerate() {
            let mut layer = None;
            let mut delta = None;
            let mut long_term = None;
            match *entry {
                RefEntry::InterLayer { index } => layer = Some(index),
                RefEntry::ShortTerm { delta_poc } => delta = Some(delta_poc),
                RefEntry::LongTerm { poc_lsb, msb_cycle } => long_term = Some((poc_lsb, msb_cycle)),
            }
            *entry = if sps.inter_layer_prediction_enabled && c.flag(layer.is_some()) {
                RefEntry::InterLayer { index: c.ue("ilrp_idx", layer.unwrap_or(0), 0..=62) }
            } else if !sps.long_term_ref_pics || c.flag(delta.is_some()) {
                // Only weighted prediction has a use for the same picture twice.
                let least = i32::from(index == 0 || !(sps.weighted_pred || sps.weighted_bipred));
                let step = delta.unwrap_or(0) - previous;
                let magnitude = c.ue("AbsDeltaPocSt", step.abs(), least..=least + (1 << 15) - 1);
                previous += c.sign(magnitude, step);
                RefEntry::ShortTerm { delta_poc: previous }
            } else {
                let (mut poc_lsb, msb_cycle) = long_term.unwrap_or_default();
                if !self.ltrp_in_header {
                    poc_lsb = c.bits(sps.log2_max_pic_order_cnt_lsb.into(), poc_lsb);
                }
                RefEntry::LongTerm { poc_lsb, msb_cycle }
            };
        }
    }

    /// What a header adds to the long-term entries.
    fn code_long_term(&mut self, c: &mut Coder, sps: &Sps) {
        let lsb_bits = u32::from(sps.log2_max_pic_order_cnt_lsb);
        let mut cycles = 0;
        for entry in &mut self.entries {
            let RefEntry::LongTerm { poc_lsb, msb_cycle } = entry else { continue };
            if self.ltrp_in_header {
                *poc_lsb = c.bits(lsb_bits, *poc_lsb);
            }
            *msb_cycle = c.optional(*msb_cycle, |c, cycle| {
                cycles = c.ue("DeltaPocMsbCycleLt", cycle, cycles..=1 << (32 - lsb_bits));
                cycles
            });
        }
    }
}

/// `ref_pic_lists`.
pub(super) fn code_ref_pic_lists(c: &mut Coder, lists: &mut RefPicLists, sps: &Sps, pps: &Pps) {
    let mut found = [0, 1].map(|list| sps.ref_pic_lists[list].iter().position(|it| it.entries == lists[list].entries));
    if !pps.rpl1_idx_present {
        let both = std::iter::zip(&sps.ref_pic_lists[0], &sps.ref_pic_lists[1])
            .position(|(first, second)| first.entries == lists[0].entries && second.entries == lists[1].entries);
        found = [both; 2];
    }
    let mut chosen = None;
    for (list, candidates) in sps.ref_pic_lists.iter().enumerate() {
        let count = candidates.len();
        if count == 0 {
            chosen = None;
        } else if list == 0 || pps.rpl1_idx_present {
            let index = found[list].map(|index| index as u8);
            chosen = c.optional(index, |c, index| c.u("rpl_idx", index_bits(count), index, 0..=count as u8 - 1));
        }
        match chosen.map(|index| if count == 1 { 0 } else { usize::from(index) }) {
            Some(index) if c.require(index < count, "rpl_idx is past the second list") => {
                lists[list].clone_from(&candidates[index]);
            }
            _ => lists[list].code(c, sps, true),
        }
        lists[list].code_long_term(c, sps);
    }
}
