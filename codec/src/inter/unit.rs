//! The derived motion of a whole coding unit.

use super::temporal::TemporalBlocks;
use super::{Affine, GpmMotion, InterSlice};
use crate::block::{Motion, Mv};
use crate::picture::{Area, ViewMut};

/// What DMVR found for each sub-block of up to 16x16 samples, in raster order.
#[derive(Clone, Copy, Debug)]
pub(super) struct DmvrRefinement {
    /// Added to the vector of list 0 and taken from that of list 1.
    pub offsets: [[i8; 2]; 64],
    /// A bit for each sub-block whose lists agree so well that it goes without BDOF.
    pub matched: u64,
}

/// One vector for each list.
#[derive(Clone, Copy, Debug)]
pub struct Translation {
    pub(super) motion: Motion,
    pub(super) dmvr: bool,
    pub(super) bdof: bool,
    /// Part of combined inter and intra prediction, which ignores `bcw_idx`.
    pub(super) ciip: bool,
    /// Kept from the first prediction of a unit with DMVR.
    pub(super) refinement: Option<DmvrRefinement>,
}

#[derive(Clone, Copy, Debug)]
pub enum UnitMotion {
    Translation(Translation),
    Affine(Affine),
    Temporal(TemporalBlocks),
    Gpm(GpmMotion),
}

impl UnitMotion {
    /// A translation without DMVR or BDOF.
    #[inline]
    pub fn plain(motion: Motion) -> Self {
        Self::Translation(Translation { motion, dmvr: false, bdof: false, ciip: false, refinement: None })
    }

    /// The inter part of combined inter and intra prediction (CIIP), from a merge candidate.
    #[inline]
    pub fn ciip(motion: Motion) -> Self {
        Self::Translation(Translation { motion, dmvr: false, bdof: false, ciip: true, refinement: None })
    }

    /// A merge candidate, with DMVR and BDOF where they apply.
    #[inline]
    pub fn merged(slice: &InterSlice, area: Area, motion: Motion) -> Self {
        Self::refinable(slice, area, motion, slice.settings.dmvr)
    }

    /// Motion with a coded difference or a merge offset, with BDOF where it applies. A symmetric difference is
    /// [`Self::plain`].
    #[inline]
    pub fn with_mvd(slice: &InterSlice, area: Area, motion: Motion) -> Self {
        Self::refinable(slice, area, motion, false)
    }

    /// The conditions that DMVR and BDOF share (H.266 8.5.1 and 8.5.6.1).
    #[inline]
    fn refinable(slice: &InterSlice, area: Area, motion: Motion, dmvr: bool) -> Self {
        let fits = area.samples() >= 128 && (area.width | area.height) & 7 == 0;
        let mirrored = fits && motion.is_bi() && motion.bcw_idx == 0 && {
            let sources = [0, 1].map(|list| slice.source(list, motion.ref_idx[list]));
            sources[0].distance == -sources[1].distance
                && sources.iter().all(|source| !source.long_term && source.weights.is_none() && source.scale.is_none())
        };
        let dmvr = mirrored && dmvr;
        let bdof = mirrored && slice.settings.bdof;
        Self::Translation(Translation { motion, dmvr, bdof, ciip: false, refinement: None })
    }

    /// The motion, if it is the same all over the unit. It is not refined by DMVR.
    #[inline]
    pub fn uniform(&self) -> Option<&Motion> {
        match self {
            Self::Translation(translation) => Some(&translation.motion),
            _ => None,
        }
    }

    /// A bit for DMVR and one for BDOF, where they apply.
    #[inline]
    pub fn refinements(&self) -> u8 {
        match self {
            Self::Translation(translation) => u8::from(translation.dmvr) | u8::from(translation.bdof) << 1,
            _ => 0,
        }
    }

    /// The motion at the centre of the unit, as that of a plain translation.
    pub fn at_centre(&self, area: Area) -> Motion {
        let (x, y) = (area.width / 2, area.height / 2);
        match self {
            Self::Translation(translation) => translation.motion,
            Self::Affine(affine) => Motion { kind: 0, ..affine.field(area).motion_at(x, y) },
            Self::Temporal(blocks) => blocks.centre,
            Self::Gpm(geometric) => geometric.field(area).motion_at(x, y),
        }
    }

    /// That motion, if the whole unit has it.
    pub fn as_translation(&self, slice: &InterSlice, area: Area) -> Option<Motion> {
        let mut is_uniform = true;
        match self {
            Self::Translation(_) => {}
            Self::Affine(affine) => is_uniform = affine.field(area).models.iter().all(|model| model.is_translation()),
            Self::Temporal(blocks) => {
                blocks.for_each_run(slice, area, &mut |_, motion| is_uniform &= *motion == blocks.centre)
            }
            Self::Gpm(_) => is_uniform = false,
        }
        is_uniform.then(|| self.at_centre(area))
    }

    /// Writes the motion of each 4x4 cell of the unit, as the deblocking filter sees it.
    #[inline(always)]
    pub fn fill(&self, slice: &InterSlice, area: Area, mut cells: ViewMut<Motion>) {
        #[inline(always)]
        fn each(mut cells: ViewMut<Motion>, motion_at: impl Fn(i32, i32) -> Motion) {
            for (row, y) in cells.rows_mut().zip((0..).step_by(4)) {
                row.iter_mut().zip((0..).step_by(4)).for_each(|(cell, x)| *cell = motion_at(x, y));
            }
        }
        match self {
            Self::Translation(translation) => cells.fill(translation.motion),
            Self::Affine(affine) => {
                let field = affine.field(area);
                each(cells, |x, y| field.motion_at(x, y));
            }
            Self::Gpm(geometric) => {
                let field = geometric.field(area);
                each(cells, |x, y| field.motion_at(x, y));
            }
            Self::Temporal(blocks) => blocks.for_each_run(slice, area, &mut |run, motion| {
                let run = run.offset(-area.x, -area.y).in_cells();
                cells.sub_mut(run.x as usize, run.y as usize, run.width as usize, run.height as usize).fill(*motion);
            }),
        }
    }
}

/// `motion` after DMVR.
#[inline]
pub(super) fn refined(motion: &Motion, [x, y]: [i8; 2]) -> Motion {
    let offset = Mv::new(x.into(), y.into());
    Motion { mv: [(motion.mv[0] + offset).clip(), (motion.mv[1] - offset).clip()], ..*motion }
}

/// The parts of `area` when it is cut every `size` samples, in raster order.
#[inline]
pub(super) fn tiles(area: Area, size: i32) -> impl Iterator<Item = Area> {
    let (mut x, mut y) = (area.x, area.y);
    std::iter::from_fn(move || {
        let tile = Area::new(x, y, size.min(area.right() - x), size.min(area.bottom() - y));
        (x, y) = if x + size < area.right() { (x + size, y) } else { (area.x, y + size) };
        (tile.height > 0).then_some(tile)
    })
}
