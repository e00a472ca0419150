//! A frame's place in the GOP structure.

use super::Refresh;

/// The [`GopSlot::hierarchy_level`] of a keyframe.
pub const KEYFRAME_LEVEL: u8 = 6;

/// The place of one picture. Pictures are named by their index in the input.
#[derive(Clone, Debug, Default)]
pub struct GopSlot {
    pub index: u64,
    /// The distance from the last keyframe that closed a GOP.
    pub poc: i32,
    pub temporal_layer: u8,
    /// About log2 of the number of pictures that lean on this one.
    pub hierarchy_level: u8,
    /// The active references, nearest first.
    pub lists: [Vec<u64>; 2],
    /// Further pictures that later ones need.
    pub kept: Vec<u64>,
    pub referenced: bool,
    pub refresh: Option<Refresh>,
    /// Whether decoding can start here.
    pub is_entry: bool,
    /// It is shown before the keyframe that it is coded after.
    pub is_leading: bool,
    /// It is an IDR picture with leading pictures, or one of those (RADL). They need nothing from before it.
    pub has_closed_lead: bool,
    /// It is the first after leading pictures, which a decoder may have skipped.
    pub follows_leading: bool,
    /// It is the first after a reported loss, and needs nothing of the pictures that this has spoilt.
    pub follows_loss: bool,
    /// A decoder may take its temporal layer up here (STSA).
    pub is_switching_point: bool,
}

impl GopSlot {
    pub fn is_keyframe(&self) -> bool {
        self.hierarchy_level == KEYFRAME_LEVEL
    }

    /// The nearest reference, and the nearest after the picture if it has references on both sides.
    pub fn nearest(&self) -> impl Iterator<Item = u64> {
        let after = self.lists[1].first().filter(|&&index| (self.lists[0][0]..index).contains(&self.index));
        self.lists[0].first().into_iter().chain(after).copied()
    }

    /// Whether the picture with this index stays in the decoder's buffer.
    pub fn holds(&self, index: u64) -> bool {
        self.lists.iter().chain([&self.kept]).any(|list| list.contains(&index))
    }
}
