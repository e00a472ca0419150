//! Coding units and the CTUs that hold them.

use std::ops::Range;

use super::{BlockCopy, Inter, Intra, Level, Neighbours, PaletteBlock, StringUnit, TransformMode, TransformUnit};
use crate::base::{Area, Direction};

/// How a node of the coding tree divides. A horizontal split stacks its parts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Split {
    #[default]
    None,
    Quad,
    Binary(Direction),
    Ternary(Direction),
    /// A quarter and three quarters, which are not split again. Of the extended profile.
    Asymmetric {
        direction: Direction,
        small_first: bool,
    },
}

/// Which components a coding unit carries (`treeType`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tree {
    #[default]
    Single,
    Luma,
    Chroma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prediction {
    Intra(Intra),
    Inter(Inter),
    BlockCopy(BlockCopy),
    /// An index into [`CodedCtu::palettes`].
    Palette(u16),
}

/// A leaf of the coding tree.
#[derive(Clone, Debug, PartialEq)]
pub struct CodingUnit {
    /// In luma samples of the picture, for a chroma tree too.
    pub area: Area,
    pub tree: Tree,
    pub neighbours: Neighbours,
    /// `CqtDepth`: quad splits above this unit.
    pub quad_depth: u8,
    /// The split of its parent.
    pub made_by: Split,
    /// `QpY`, without the bit depth offset.
    pub qp: i8,
    /// `CuQpOffset` for Cb, Cr and joint CbCr.
    pub chroma_qp_offset: [i8; 3],
    /// `cu_skip_flag`.
    pub skip: bool,
    pub prediction: Prediction,
    pub transform: TransformMode,
    /// Its part of [`CodedCtu::transform_units`]. Empty when `cu_coded_flag` is 0 and for a palette.
    pub transform_units: Range<u16>,
}

/// Everything coded for one CTU but its filter parameters, in coding order. Cleared and reused.
#[derive(Clone, Debug, Default)]
pub struct CodedCtu {
    /// The split of every node that lies in the picture, parents first, inferred splits too.
    pub splits: Vec<Split>,
    pub units: Vec<CodingUnit>,
    pub transform_units: Vec<TransformUnit>,
    pub levels: Vec<Level>,
    pub palettes: Vec<PaletteBlock>,
    /// If it has pieces, it is the whole CTU, and the one unit is a palette without data.
    pub strings: StringUnit,
}

impl CodedCtu {
    pub fn clear(&mut self) {
        self.splits.clear();
        self.units.clear();
        self.transform_units.clear();
        self.levels.clear();
        self.palettes.clear();
        self.strings.clear();
    }

    pub fn transform_units_of(&self, unit: &CodingUnit) -> &[TransformUnit] {
        &self.transform_units[usize::from(unit.transform_units.start)..usize::from(unit.transform_units.end)]
    }
}
