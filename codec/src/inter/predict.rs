//! From motion to samples (H.266 8.5.6 and 8.5.7).

use super::fetch::{EdgeTile, copy_clamped, encloses, reach};
use super::slice::ScaledReference;
use super::unit::tiles;
use super::{GpmMotion, InterSlice, UnitMotion};
use crate::ChromaFormat;
use crate::block::{Motion, Mv};
use crate::dsp::Cpu;
use crate::dsp::inter::tables::{AFFINE_LUMA, LUMA, SMOOTH_LUMA, Taps};
use crate::dsp::inter::{Mix, Patch, Ramp};
use crate::picture::{Area, Frame, Sample, Tile, ViewMut};

/// The weight of list 1 for each `bcw_idx`, in eighths.
const BCW_WEIGHTS: [i16; 5] = [4, 5, 3, 10, -2];

/// Each array is by list, then by plane.
#[derive(bytemuck::Zeroable)]
pub(super) struct Scratch {
    pub edges: [[EdgeTile; 2]; 2],
    /// Predictions before weighting.
    pub parts: [[Tile<i16, { 128 * 128 }>; 2]; 2],
}

/// Scratch memory for inter prediction; one for each task.
pub struct InterPredictor {
    pub(super) cpu: Cpu,
    pub(super) scratch: Box<Scratch>,
}

impl Default for InterPredictor {
    fn default() -> Self {
        Self { cpu: Cpu::get(), scratch: bytemuck::zeroed_box() }
    }
}

/// The windows on luma, or on both chroma planes, that a block is predicted into.
pub(super) type Targets<'a, const PLANES: usize> = [ViewMut<'a, Sample>; PLANES];

/// The piece of `targets`, which cover the luma area `whole`, that covers `part`.
#[inline(always)]
pub(super) fn piece<'a, const PLANES: usize>(
    targets: &'a mut Targets<PLANES>,
    whole: Area,
    part: Area,
    chroma: ChromaFormat,
) -> Targets<'a, PLANES> {
    let Area { x, y, width, height } = part.offset(-whole.x, -whole.y).in_plane(chroma, PLANES - 1);
    targets.each_mut().map(|target| target.sub_mut(x as usize, y as usize, width as usize, height as usize))
}

#[inline(always)]
pub(super) fn luma_filters(motion: &Motion) -> &'static [Taps; 16] {
    if motion.kind == Motion::AFFINE {
        &AFFINE_LUMA
    } else if motion.half_filter != 0 {
        &SMOOTH_LUMA
    } else {
        &LUMA
    }
}

impl InterPredictor {
    /// Predicts luma into the first of `planes`, and chroma into the other two if there are three.
    #[cfg(test)]
    pub fn predict(&mut self, slice: &InterSlice, area: Area, unit: &mut UnitMotion, planes: &mut [ViewMut<Sample>]) {
        self.predict_luma(slice, area, unit, planes[0].reborrow());
        if let [_, cb, cr] = planes {
            self.predict_chroma(slice, area, unit, [cb.reborrow(), cr.reborrow()]);
        }
    }

    /// `unit` keeps what DMVR finds, so that the search runs once.
    pub fn predict_luma(&mut self, slice: &InterSlice, area: Area, unit: &mut UnitMotion, target: ViewMut<Sample>) {
        let targets = &mut [target];
        match unit {
            UnitMotion::Translation(translation) if translation.dmvr => {
                self.refined_luma(slice, area, translation, targets);
            }
            UnitMotion::Translation(translation) if translation.bdof => {
                let whole = patches(slice, area, &translation.motion, &mut self.scratch.edges);
                for tile in tiles(area, 16) {
                    let patches = parts_of(&whole, area, tile, slice.settings.format.chroma);
                    let [target] = piece(targets, area, tile, slice.settings.format.chroma);
                    self.cpu.predict_with_flow(&patches, target, slice.settings.format.bit_depth);
                }
            }
            _ => self.predict_planes(slice, area, unit, targets),
        }
    }

    pub fn predict_chroma(&mut self, slice: &InterSlice, area: Area, unit: &mut UnitMotion, mut targets: Targets<2>) {
        match unit {
            UnitMotion::Translation(translation) if translation.dmvr => {
                self.refined_chroma(slice, area, translation, &mut targets);
            }
            _ => self.predict_planes(slice, area, unit, &mut targets),
        }
    }

    /// Interpolates a luma block of any frame, for motion searches. `smooth` selects the other half-sample filter.
    pub fn sample_luma(&mut self, frame: &Frame, area: Area, mv: Mv, smooth: bool, target: ViewMut<Sample>) {
        let grid = &frame.planes[0];
        let (window, fractions) = reach::<1>(area, mv, frame.format.chroma);
        let inner = grid.area();
        let margin = grid.margin();
        let view = if encloses(Area::new(-margin, -margin, inner.width + 2 * margin, inner.height + 2 * margin), window)
        {
            grid.view(window)
        } else {
            let tile = &mut self.scratch.edges[0][0];
            let (width, height) = window.size();
            copy_clamped(grid, inner, None, window, tile.view_mut(width, height));
            tile.view(width, height)
        };
        let patch =
            Patch { windows: [view], filters: if smooth { &SMOOTH_LUMA } else { &LUMA }, fractions, slide: [0; 2] };
        self.cpu.predict(&patch, None, &mut [target], frame.format.bit_depth);
    }

    /// Everything that treats luma and chroma alike.
    #[inline(always)]
    fn predict_planes<const PLANES: usize>(
        &mut self,
        slice: &InterSlice,
        area: Area,
        unit: &UnitMotion,
        targets: &mut Targets<PLANES>,
    ) {
        match unit {
            UnitMotion::Translation(translation) => {
                self.translate(slice, area, &translation.motion, translation.ciip, targets);
            }
            UnitMotion::Affine(affine) => self.warp(slice, area, affine, targets),
            UnitMotion::Gpm(geometric) => self.gpm(slice, area, geometric, targets),
            UnitMotion::Temporal(blocks) => {
                let resampled = slice.resamples_subblocks();
                blocks.for_each_run(slice, area, &mut |run, motion| {
                    for part in tiles(run, if resampled { 8 } else { 128 }) {
                        let mut targets = piece(targets, area, part, slice.settings.format.chroma);
                        self.translate(slice, part, motion, false, &mut targets);
                    }
                });
            }
        }
    }

    /// Predicts a block with one vector for each list. `combined` blocks ignore their `bcw_idx`.
    pub(super) fn translate<const PLANES: usize>(
        &mut self,
        slice: &InterSlice,
        area: Area,
        motion: &Motion,
        combined: bool,
        targets: &mut Targets<PLANES>,
    ) {
        let cpu = self.cpu;
        let bit_depth = slice.settings.format.bit_depth;
        let (first, last) = (usize::from(!motion.uses(0)), usize::from(motion.uses(1)));
        let sources = [first, last].map(|list| slice.source(list, motion.ref_idx[list]));
        if motion.bcw_idx != 0 || sources.iter().any(|source| source.scale.is_some() | source.weights.is_some()) {
            for list in first..=last {
                self.interpolate::<PLANES>(slice, area, motion, list, list);
            }
            return self.weigh(slice, motion, combined, targets[0].size(), targets);
        }
        let [edges, other_edges] = &mut self.scratch.edges;
        let patch = sources[0].patch(area, motion.mv[first], luma_filters(motion), edges);
        if sources[0].id == sources[1].id && motion.mv[first] == motion.mv[last] {
            cpu.predict(&patch, None, targets, bit_depth);
        } else {
            let other = sources[1].patch(area, motion.mv[last], luma_filters(motion), other_edges);
            cpu.predict(&patch, Some(&other), targets, bit_depth);
        }
    }

    /// Leaves the prediction from one list in `parts[slot]`.
    fn interpolate<const PLANES: usize>(
        &mut self,
        slice: &InterSlice,
        area: Area,
        motion: &Motion,
        list: usize,
        slot: usize,
    ) {
        let format = slice.settings.format;
        let source = slice.source(list, motion.ref_idx[list]);
        let (width, height) = area.in_plane(format.chroma, PLANES - 1).size();
        let Scratch { edges, parts } = &mut *self.scratch;
        let mut parts = part_views::<PLANES>(&mut parts[slot], width, height);
        if source.scale.is_some() {
            source.resample(slice, area, motion.mv[list], luma_filters(motion), &mut edges[0], &mut parts);
        } else {
            let patch = source.patch(area, motion.mv[list], luma_filters(motion), &mut edges[0]);
            self.cpu.interpolate(&patch, &mut parts, format.bit_depth);
        }
    }

    /// Turns the parts of the lists that `motion` uses, laid out at `size`, into samples (H.266 8.5.6.6).
    pub(super) fn weigh<const PLANES: usize>(
        &self,
        slice: &InterSlice,
        motion: &Motion,
        combined: bool,
        size: (usize, usize),
        targets: &mut Targets<PLANES>,
    ) {
        let bit_depth = slice.settings.format.bit_depth;
        let lists = [usize::from(!motion.uses(0)), usize::from(motion.uses(1))];
        let sources = lists.map(|list| slice.source(list, motion.ref_idx[list]));
        let second = if combined { 4 } else { BCW_WEIGHTS[usize::from(motion.bcw_idx) % 5] };
        for (index, target) in targets.iter_mut().enumerate() {
            let explicit = weighted_prediction(slice, sources, PLANES - 1 + index).filter(|_| motion.bcw_idx == 0);
            let mix = explicit.unwrap_or_else(|| Mix::new([8 - second, second], 3, 0, bit_depth));
            let (width, height) = target.size();
            let parts = lists.map(|list| self.scratch.parts[list][index].view(size.0, size.1).sub(0, 0, width, height));
            self.cpu.mix(parts, mix, target.reborrow(), bit_depth);
        }
    }

    fn gpm<const PLANES: usize>(
        &mut self,
        slice: &InterSlice,
        area: Area,
        geometric: &GpmMotion,
        targets: &mut Targets<PLANES>,
    ) {
        for (slot, motion) in geometric.parts.iter().enumerate() {
            self.interpolate::<PLANES>(slice, area, motion, usize::from(motion.uses(1)), slot);
        }
        let format = slice.settings.format;
        let ramp = GpmMotion::ramp(geometric.partition, area.width, area.height);
        let (across, down) = format.chroma.shift(PLANES - 1);
        let ramp = Ramp { across: ramp.across << across, down: ramp.down << down, ..ramp };
        for (index, target) in targets.iter_mut().enumerate() {
            let parts = self.scratch.parts.each_ref().map(|part| part[index].view(target.width(), target.height()));
            self.cpu.mix_along(parts, ramp, target.reborrow(), format.bit_depth);
        }
    }
}

/// The explicit weighting of two references, if either has any. One list counts as the same reference twice.
#[inline]
fn weighted_prediction(slice: &InterSlice, sources: [&ScaledReference; 2], plane: usize) -> Option<Mix> {
    let table = slice.settings.weights.as_ref().filter(|_| sources.iter().any(|source| source.weights.is_some()))?;
    let log2_denominator = u32::from(table.log2_denom[plane.min(1)]);
    let [a, b] = sources.map(|source| {
        source.weights.map_or((1 << log2_denominator, 0), |table| (table.weights[plane], table.offsets[plane]))
    });
    Some(Mix::new([a.0, b.0], log2_denominator + 1, a.1 + b.1, slice.settings.format.bit_depth))
}

#[inline(always)]
pub(super) fn part_views<const PLANES: usize>(
    tiles: &mut [Tile<i16, { 128 * 128 }>; 2],
    width: usize,
    height: usize,
) -> [ViewMut<'_, i16>; PLANES] {
    let mut tiles = tiles.iter_mut();
    std::array::from_fn(|_| tiles.next().unwrap().view_mut(width, height))
}

/// What both lists give a block.
#[inline(always)]
pub(super) fn patches<'a, const PLANES: usize>(
    slice: &'a InterSlice,
    area: Area,
    motion: &Motion,
    [first, second]: &'a mut [[EdgeTile; 2]; 2],
) -> [Patch<'a, PLANES>; 2] {
    [
        slice.source(0, motion.ref_idx[0]).patch(area, motion.mv[0], luma_filters(motion), first),
        slice.source(1, motion.ref_idx[1]).patch(area, motion.mv[1], luma_filters(motion), second),
    ]
}

/// The pieces of two patches, which cover the luma area `whole`, that cover `part`.
#[inline(always)]
pub(super) fn parts_of<'a, const PLANES: usize>(
    [first, second]: &[Patch<'a, PLANES>; 2],
    whole: Area,
    part: Area,
    chroma: ChromaFormat,
) -> [Patch<'a, PLANES>; 2] {
    let block = part.offset(-whole.x, -whole.y).in_plane(chroma, PLANES - 1);
    let (x, y) = (block.x as usize, block.y as usize);
    let (width, height) = block.size();
    [first.part(x, y, width, height), second.part(x, y, width, height)]
}
