//! What the syntax of later blocks depends on.

use bytemuck::{Pod, Zeroable};

use super::{CodingUnit, Frontier, Prediction, Tree};
use crate::picture::Area;

/// The coding unit that covers a cell, in brief.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct BlockInfo {
    /// In luma samples.
    pub width: u8,
    pub height: u8,
    pub quad_depth: u8,
    /// `IntraPredModeY`; planar for every unit that is not intra or uses a matrix.
    pub intra_mode: u8,
    pub qp: i8,
    /// [`Self::IBC`] and its like.
    pub flags: u8,
    /// [`Self::ISP`] and its like.
    pub intra_flags: u8,
    pub spare: u8,
}

impl BlockInfo {
    pub const INTRA: u8 = 1;
    pub const INTER: u8 = 2;
    pub const IBC: u8 = 4;
    pub const PALETTE: u8 = 8;
    pub const SKIP: u8 = 16;
    /// `merge_subblock_flag` or `inter_affine_flag`.
    pub const SUBBLOCK: u8 = 32;
    pub const CIIP: u8 = 64;

    pub const MIP: u8 = 1;
    pub const ISP: u8 = 2;
    pub const BDPCM_LUMA: u8 = 4;
    pub const BDPCM_CHROMA: u8 = 8;

    #[inline]
    pub fn is(self, flags: u8) -> bool {
        self.flags & flags != 0
    }

    #[inline]
    pub fn uses(self, intra_flags: u8) -> bool {
        self.intra_flags & intra_flags != 0
    }

    /// `lumaIntraPredMode` for a chroma unit at the same place: DC for a block copy or a palette (8.4.3).
    #[inline]
    pub fn mode_for_chroma(self) -> u8 {
        if self.is(Self::INTRA) { self.intra_mode } else { 1 }
    }

    #[inline(always)]
    pub fn of(unit: &CodingUnit) -> Self {
        let bit = |set: bool, flag: u8| u8::from(set) * flag;
        let (flags, intra_flags, intra_mode) = match &unit.prediction {
            Prediction::Intra(intra) => (
                Self::INTRA,
                bit(intra.mip.is_some(), Self::MIP)
                    | bit(intra.isp.is_some(), Self::ISP)
                    | bit(intra.bdpcm[0].is_some(), Self::BDPCM_LUMA)
                    | bit(intra.bdpcm[1].is_some(), Self::BDPCM_CHROMA),
                intra.luma_mode,
            ),
            Prediction::Inter(inter) => {
                (Self::INTER | bit(inter.is_subblock(), Self::SUBBLOCK) | bit(inter.is_ciip(), Self::CIIP), 0, 0)
            }
            Prediction::BlockCopy(_) => (Self::IBC, 0, 0),
            Prediction::Palette(_) => (Self::PALETTE, 0, 0),
        };
        Self {
            width: unit.area.width as u8,
            height: unit.area.height as u8,
            quad_depth: unit.quad_depth,
            intra_mode,
            qp: unit.qp,
            flags: flags | bit(unit.skip, Self::SKIP),
            intra_flags,
            spare: 0,
        }
    }
}

/// [`BlockInfo`] along the edge of the coded region. Single-tree units stand in the luma frontier alone.
pub struct BlockFrontiers {
    pub luma: Frontier<BlockInfo>,
    pub chroma: Frontier<BlockInfo>,
}

impl BlockFrontiers {
    pub fn new(picture: Area) -> Self {
        Self { luma: Frontier::new(picture), chroma: Frontier::new(picture) }
    }

    #[inline]
    pub fn of_tree(&self, tree: Tree) -> &Frontier<BlockInfo> {
        if tree == Tree::Chroma { &self.chroma } else { &self.luma }
    }

    #[inline(always)]
    pub fn record(&self, unit: &CodingUnit) {
        self.of_tree(unit.tree).fill(unit.area, BlockInfo::of(unit));
    }
}

/// The luma units of the current 64x64 square, for the chroma units that follow them in a dual tree.
#[derive(Clone, Default)]
pub struct Colocated([[BlockInfo; 16]; 16]);

impl Colocated {
    /// For a unit of [`Tree::Luma`].
    #[inline(always)]
    pub fn record(&mut self, unit: &CodingUnit) {
        let cells = unit.area.in_cells();
        let info = BlockInfo::of(unit);
        let (x, y) = (cells.x as usize % 16, cells.y as usize % 16);
        let (width, height) = cells.size();
        self.0[y..y + height].iter_mut().for_each(|row| row[x..x + width].fill(info));
    }

    /// The luma unit at the centre of `area`.
    #[inline]
    pub fn centre(&self, area: Area) -> BlockInfo {
        self.0[(area.y + area.height / 2) as usize / 4 % 16][(area.x + area.width / 2) as usize / 4 % 16]
    }
}
