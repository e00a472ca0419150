//! Reference picture lists as they are sent (H.266 7.4.10 and 7.4.11).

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
