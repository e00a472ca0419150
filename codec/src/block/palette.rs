//! A palette-coded unit.

use arrayvec::ArrayVec;

use super::Level;
use crate::picture::Sample;

/// A value for each plane. Those that the unit does not carry are mid-grey, or come from the predictor.
pub type Colour = [Sample; 3];

pub const MAX_PALETTE: usize = 31;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PaletteBlock {
    /// Those from the predictor first, in its order. The index after the last one is the escape.
    pub colours: ArrayVec<Colour, MAX_PALETTE>,
    /// A bit for each entry of the predictor that is in `colours`.
    pub reused: u64,
    /// `palette_escape_val_present_flag`.
    pub escapes: bool,
    /// `palette_transpose_flag`: the scan runs down and up columns.
    pub transposed: bool,
    /// Where its data start in `CodedCtu::levels`: a byte for each sample in scan order, then the escape values.
    pub first_level: u32,
}

impl PaletteBlock {
    /// The part of a sample's byte that is its index.
    pub const INDEX: u8 = 31;
    /// The sample is in a run that copies the previous line.
    pub const COPY_ABOVE: u8 = 32;
    /// The sample starts a run: `run_copy_flag` is 0.
    pub const RUN_START: u8 = 64;

    /// `MaxPaletteIndex`.
    pub fn max_index(&self) -> u32 {
        (self.colours.len() as u32 + u32::from(self.escapes)).saturating_sub(1)
    }

    /// The bytes of its `samples`, and the levels from its first escape value on.
    pub fn data<'a>(&self, levels: &'a [Level], samples: usize) -> (&'a [u8], &'a [Level]) {
        let (map, escapes) = levels[self.first_level as usize..].split_at(samples / size_of::<Level>());
        (bytemuck::cast_slice(map), escapes)
    }
}
