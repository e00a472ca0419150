//! How a decoded picture was divided and predicted.

use crate::block::strings::Paint;
use crate::block::{self, CodedCtu, CodingUnit, Prediction, Tree};
use crate::picture::Area;

/// Where the samples of a [`Block`] come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BlockMode {
    /// The samples around it.
    Intra,
    /// Other pictures.
    Inter,
    /// Other pictures, with the motion of a neighbour and no residual.
    Skip,
    /// A table of colours and a map of indices.
    Palette,
    /// An earlier part of its own picture.
    BlockCopy,
    /// A 2-D string of the extended profile: any earlier samples.
    String,
}

/// The last split that made a [`Block`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BlockSplit {
    /// It is the root of its coding tree.
    None,
    /// Four quarters.
    Quad,
    /// Two halves.
    Binary,
    /// A quarter, a half and a quarter.
    Ternary,
    /// A quarter and three quarters, in the extended profile.
    Asymmetric,
}

/// A coding unit or a piece of a string unit, in luma samples of the cropped picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block {
    /// Its first column.
    pub x: u32,
    /// Its first row.
    pub y: u32,
    /// Its columns.
    pub width: u32,
    /// Its rows.
    pub height: u32,
    /// How it is predicted.
    pub mode: BlockMode,
    /// The last split that made it.
    pub split: BlockSplit,
    /// The QP of its luma.
    pub qp: i32,
}

impl Block {
    /// The units of a CTU that have luma, or else the pieces of its string unit.
    pub(crate) fn append(ctu: &CodedCtu, blocks: &mut Vec<Self>) {
        if ctu.strings.is_used() {
            blocks.extend(ctu.strings.pieces.iter().map(|piece| {
                let mode = if let Paint::Copy(_) = piece.paint { BlockMode::String } else { BlockMode::Palette };
                Self { mode, ..Self::of(&CodingUnit { area: piece.area, ..ctu.units[0].clone() }) }
            }));
        } else {
            blocks.extend(ctu.units.iter().filter(|unit| unit.tree != Tree::Chroma).map(Self::of));
        }
    }

    fn of(unit: &CodingUnit) -> Self {
        let mode = match unit.prediction {
            Prediction::Intra(_) => BlockMode::Intra,
            Prediction::Inter(_) if unit.skip => BlockMode::Skip,
            Prediction::Inter(_) => BlockMode::Inter,
            Prediction::Palette(_) => BlockMode::Palette,
            Prediction::BlockCopy(_) => BlockMode::BlockCopy,
        };
        let split = match unit.made_by {
            block::Split::None => BlockSplit::None,
            block::Split::Quad => BlockSplit::Quad,
            block::Split::Binary(_) => BlockSplit::Binary,
            block::Split::Ternary(_) => BlockSplit::Ternary,
            block::Split::Asymmetric { .. } => BlockSplit::Asymmetric,
        };
        let Area { x, y, width, height } = unit.area;
        Self { x: x as u32, y: y as u32, width: width as u32, height: height as u32, mode, split, qp: unit.qp.into() }
    }

    /// The part that shows in `window`, from that window's corner.
    pub(crate) fn cropped(self, window: Area) -> Option<Self> {
        let area = Area::new(self.x as i32, self.y as i32, self.width as i32, self.height as i32);
        let Area { x, y, width, height } = area.intersect(window).offset(-window.x, -window.y);
        let [x, y, width, height] = [x, y, width, height].map(|side| side as u32);
        (width * height > 0).then_some(Self { x, y, width, height, ..self })
    }
}
