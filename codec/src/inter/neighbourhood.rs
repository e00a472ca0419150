//! The motion that earlier units leave for later ones.

use super::affine::AffineUnit;
use super::{GpmMotion, InterSlice, UnitMotion};
use crate::block::{Frontier, Inter, Motion, Mv, Neighbours};
use crate::picture::Area;

const HISTORY_LENGTH: usize = 5;

/// The latest different values, oldest first (H.266 8.5.2.16).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Recent<T> {
    values: [T; HISTORY_LENGTH],
    length: usize,
}

impl<T: Copy> Recent<T> {
    #[inline]
    pub fn values(&self) -> &[T] {
        &self.values[..self.length]
    }

    #[inline]
    fn push(&mut self, value: T, same: impl Fn(&T) -> bool) {
        let oldest = (self.length == HISTORY_LENGTH).then_some(0);
        match self.values().iter().position(same).or(oldest) {
            Some(gone) => (gone + 1..self.length).for_each(|index| self.values[index - 1] = self.values[index]),
            None => self.length += 1,
        }
        self.values[self.length - 1] = value;
    }
}

/// The history-based candidates (HMVP). Cleared where a slice starts, and at the first CTU of each row of a tile.
#[derive(Clone, Copy, Debug, Default)]
pub struct HmvpTable {
    pub(super) motion: Recent<Motion>,
    pub(super) block_vectors: Recent<Mv>,
}

impl HmvpTable {
    pub fn clear(&mut self) {
        self.motion.length = 0;
        self.block_vectors.length = 0;
    }
}

/// The motion along the edge of the coded part of a picture.
///
/// Every unit with luma must be committed, unless its slice is intra and has no block copies.
pub struct MotionFrontier {
    motion: Frontier<Motion>,
    /// Valid only where `motion` is affine.
    affine: Frontier<AffineUnit>,
}

/// The part of a [`MotionFrontier`] that one area overwrites.
#[derive(Default)]
pub struct SavedMotion {
    motion: Vec<Motion>,
    affine: Vec<AffineUnit>,
}

impl MotionFrontier {
    pub fn new(picture: Area) -> Self {
        Self { motion: Frontier::new(picture), affine: Frontier::new(picture) }
    }

    pub fn save(&self, area: Area, saved: &mut SavedMotion) {
        self.motion.save(area, &mut saved.motion);
        saved.affine.clear();
        if saved.motion.iter().any(|motion| motion.kind == Motion::AFFINE) {
            self.affine.save(area, &mut saved.affine);
        }
    }

    pub fn restore(&self, area: Area, saved: &SavedMotion) {
        self.motion.restore(area, &saved.motion);
        if !saved.affine.is_empty() {
            self.affine.restore(area, &saved.affine);
        }
    }

    #[inline(always)]
    pub fn commit_intra(&self, area: Area) {
        self.motion.fill(area, Motion { kind: Motion::INTRA, ..Motion::NONE });
    }

    pub fn commit_palette(&self, area: Area) {
        self.motion.fill(area, Motion::NONE);
    }

    pub fn commit_block_copy(&self, hmvp: &mut HmvpTable, area: Area, vector: Mv) {
        self.motion.fill(area, Motion::of_block_copy(vector));
        if area.samples() > 16 {
            hmvp.block_vectors.push(vector, |&other| other == vector);
        }
    }

    /// A part of an SbTMVP unit. Parts come top to bottom.
    #[inline(always)]
    pub fn commit_run(&self, run: Area, motion: &Motion) {
        self.motion.fill(run, *motion);
    }

    #[inline(always)]
    pub fn commit(&self, slice: &InterSlice, hmvp: &mut HmvpTable, area: Area, unit: &UnitMotion) {
        match unit {
            UnitMotion::Translation(translation) => {
                let motion = translation.motion;
                let level = slice.settings.merge_level_log2;
                self.motion.fill(area, motion);
                if area.right() >> level > area.x >> level && area.bottom() >> level > area.y >> level {
                    hmvp.motion.push(motion, |other| other.moves_like(&motion));
                }
            }
            UnitMotion::Affine(affine) => {
                let field = affine.field(area);
                self.commit_edges(area, |x, y| field.motion_at(x, y));
                self.affine.fill(area, AffineUnit::new(area, affine));
            }
            UnitMotion::Gpm(geometric) => {
                let field = geometric.field(area);
                self.commit_edges(area, |x, y| field.motion_at(x, y));
            }
            UnitMotion::Temporal(blocks) => {
                blocks.for_each_run(slice, area, &mut |run, motion| self.commit_run(run, motion));
            }
        }
    }

    /// Records the bottom row and the right column of cells.
    #[inline(always)]
    fn commit_edges(&self, area: Area, motion_at: impl Fn(i32, i32) -> Motion) {
        let (right, bottom) = (area.width - 4, area.height - 4);
        (0..=right).step_by(4).for_each(|x| self.motion.set(area.x + x, area.y + bottom, motion_at(x, bottom)));
        (0..bottom).step_by(4).for_each(|y| self.motion.set(area.x + right, area.y + y, motion_at(right, y)));
    }
}

/// The places around a unit that give spatial candidates, by the standard's names.
#[derive(Clone, Copy)]
pub(super) enum SpatialNeighbour {
    /// Below the bottom left corner.
    A0,
    /// Left of the bottom left corner.
    A1,
    /// Left of the top left corner.
    A2,
    /// Beyond the top right corner.
    B0,
    /// Above the top right corner.
    B1,
    /// Beyond the top left corner.
    B2,
    /// Above the top left corner.
    B3,
}

/// A coding unit and everything that its motion is predicted from.
#[derive(Clone, Copy)]
pub struct Neighbourhood<'a> {
    pub slice: &'a InterSlice,
    pub frontier: &'a MotionFrontier,
    pub hmvp: &'a HmvpTable,
    pub area: Area,
    pub neighbours: Neighbours,
}

impl Neighbourhood<'_> {
    /// The motion that a unit's syntax stands for.
    pub fn derive(&self, inter: &Inter) -> UnitMotion {
        let slice = self.slice;
        let area = self.area;
        match *inter {
            Inter::Merge { index } => UnitMotion::merged(slice, area, self.merge_candidate(index)),
            Inter::Ciip { index } => UnitMotion::ciip(self.merge_candidate(index)),
            Inter::Mmvd { base, distance, direction } => {
                let list = self.merge_candidates(usize::from(base) + 1);
                UnitMotion::with_mvd(slice, area, self.with_mmvd_offset(list[list.len() - 1], distance, direction))
            }
            Inter::Subblock { index } => self.subblock_candidate(index),
            Inter::Gpm { partition, candidates } => {
                let list = self.merge_candidates(usize::from(candidates[0].max(candidates[1])) + 1);
                let parts = candidates.map(|index| GpmMotion::part(&list, usize::from(index).min(list.len() - 1)));
                UnitMotion::Gpm(GpmMotion { partition, parts })
            }
            Inter::Amvp(ref explicit) => self.amvp(explicit),
        }
    }

    /// The share of the intra prediction in a combined one, in quarters (H.266 8.5.6.7).
    pub fn ciip_intra_weight(&self) -> u8 {
        let is_intra = |spot| u8::from(self.at(spot).is_some_and(|motion| motion.kind == Motion::INTRA));
        1 + is_intra(SpatialNeighbour::A1) + is_intra(SpatialNeighbour::B1)
    }

    #[inline(always)]
    fn position(&self, spot: SpatialNeighbour) -> (i32, i32) {
        let area = self.area;
        match spot {
            SpatialNeighbour::A0 => (area.x - 1, area.bottom()),
            SpatialNeighbour::A1 => (area.x - 1, area.bottom() - 1),
            SpatialNeighbour::A2 => (area.x - 1, area.y),
            SpatialNeighbour::B0 => (area.right(), area.y - 1),
            SpatialNeighbour::B1 => (area.right() - 1, area.y - 1),
            SpatialNeighbour::B2 => (area.x - 1, area.y - 1),
            SpatialNeighbour::B3 => (area.x, area.y - 1),
        }
    }

    /// Whatever is coded at a spot.
    #[inline(always)]
    pub(super) fn at(&self, spot: SpatialNeighbour) -> Option<Motion> {
        let Neighbours { left, above, right_limit, bottom_limit } = self.neighbours;
        let coded = match spot {
            SpatialNeighbour::A0 => left && self.area.bottom() < bottom_limit,
            SpatialNeighbour::A1 | SpatialNeighbour::A2 => left,
            SpatialNeighbour::B0 => above && self.area.right() < right_limit,
            SpatialNeighbour::B1 | SpatialNeighbour::B3 => above,
            SpatialNeighbour::B2 => left && above,
        };
        let (x, y) = self.position(spot);
        coded.then(|| self.frontier.motion.at(x, y))
    }

    /// Inter motion from outside the unit's parallel merge region.
    #[inline(always)]
    pub(super) fn mergeable(&self, spot: SpatialNeighbour) -> Option<Motion> {
        let (x, y) = self.position(spot);
        let apart = ((x ^ self.area.x) | (y ^ self.area.y)) >> self.slice.settings.merge_level_log2 != 0;
        self.at(spot).filter(|motion| apart && motion.is_inter())
    }

    /// The unit at a spot whose motion is affine.
    pub(super) fn affine_unit(&self, spot: SpatialNeighbour) -> AffineUnit {
        let (x, y) = self.position(spot);
        self.frontier.affine.at(x, y)
    }
}
