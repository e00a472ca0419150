//! The string units of the extended profile as data; `screen::strings` has their syntax.

use crate::picture::{Area, MAX_REFERENCES, Sample};

/// Three components of ten bits, the first lowest. Those that the picture lacks are zero.
pub type Packed = u32;

#[inline(always)]
pub fn pack(colour: [Sample; 3]) -> Packed {
    u32::from(colour[0]) | u32::from(colour[1]) << 10 | u32::from(colour[2]) << 20
}

#[inline(always)]
pub fn unpack(packed: Packed) -> [Sample; 3] {
    [0, 10, 20].map(|shift| (packed >> shift & 1023) as Sample)
}

/// Where copied samples come from, in whole luma samples from their place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub x: i16,
    pub y: i16,
    /// An index in list 0, or [`Self::CURRENT`].
    pub reference: u8,
}

impl Origin {
    pub const CURRENT: u8 = MAX_REFERENCES as u8;
    pub const STILL: Self = Self { x: 0, y: 0, reference: 0 };
    /// Every line repeats the one above the piece, or every column the one to its left.
    pub const LINE_ABOVE: Self = Self { x: 0, y: -1, reference: Self::CURRENT };
    pub const COLUMN_LEFT: Self = Self { x: -1, y: 0, reference: Self::CURRENT };

    #[inline]
    pub fn is_current(self) -> bool {
        self.reference == Self::CURRENT
    }

    #[inline]
    pub fn of(self, area: Area) -> Area {
        area.offset(self.x.into(), self.y.into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Paint {
    Copy(Origin),
    Fill(Packed),
    /// Its colours are those of [`StringUnit::map`] from this place on, row by row.
    Map(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    /// In luma samples of the picture.
    pub area: Area,
    pub paint: Paint,
}

/// Entries of a map that equal those `distance` before them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Repeat {
    pub distance: u16,
    pub length: u16,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StringUnit {
    /// The palette and the recent vectors come from the row above, not from the left.
    pub from_above: bool,
    /// In coding order. Without any, the CTU is an ordinary one.
    pub pieces: Vec<Piece>,
    pub map: Vec<Packed>,
    /// For the writer: the repeat that may start at each entry of the map. Those of no length are not used.
    pub repeats: Vec<Repeat>,
}

impl StringUnit {
    #[inline]
    pub fn is_used(&self) -> bool {
        !self.pieces.is_empty()
    }

    pub fn clear(&mut self) {
        self.from_above = false;
        self.pieces.clear();
        self.map.clear();
        self.repeats.clear();
    }
}
