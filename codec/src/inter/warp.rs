//! Affine prediction: a vector for each 4x4 block of each plane (H.266 8.5.5.9 and 8.5.6.4).

use super::affine::Model;
use super::fetch::{EdgeTile, fraction_bits, plane_vector};
use super::predict::{Scratch, Targets, part_views, piece};
use super::slice::ScaledReference;
use super::unit::tiles;
use super::{Affine, InterPredictor, InterSlice};
use crate::ChromaFormat;
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::dsp::inter::Flow;
use crate::dsp::inter::tables::AFFINE_LUMA;
use crate::picture::{Area, ViewMut};

/// Units are warped in tiles of this many luma samples, which bounds the window that a tile reads.
const TILE: i32 = 32;

impl Model {
    #[inline(always)]
    fn flow(&self) -> Flow {
        let mut flow = [[0; 16]; 2];
        for cell in 0..16 {
            let (x, y) = (cell as i32 % 4, cell as i32 / 4);
            let offset = (self.across * (4 * x - 6) + self.down * (4 * y - 6)).shift_down(8);
            (flow[0][cell], flow[1][cell]) = (offset.x.clamp(-31, 31) as i16, offset.y.clamp(-31, 31) as i16);
        }
        flow
    }

    /// The vector of the 4x4 block of the planes that starts at luma sample (`x`, `y`).
    #[inline(always)]
    fn block_vector<const PLANES: usize>(&self, x: i32, y: i32, chroma: ChromaFormat) -> Mv {
        let (across, down) = chroma.shift(PLANES - 1);
        let first = self.subblock(x, y);
        if PLANES == 1 {
            first
        } else {
            (first + self.subblock(x + 4 * across as i32, y + 4 * down as i32)).shift_down(1)
        }
    }
}

/// One list of a unit.
struct Warp<'a> {
    slice: &'a InterSlice,
    source: &'a ScaledReference,
    unit: Area,
    model: Model,
    flow: Option<Flow>,
}

impl Warp<'_> {
    fn predict<const PLANES: usize>(
        &self,
        cpu: Cpu,
        tile: Area,
        edges: &mut [EdgeTile; 2],
        parts: &mut [ViewMut<i16>; PLANES],
    ) {
        let format = self.slice.settings.format;
        let inside = tile.offset(-self.unit.x, -self.unit.y);
        let block = tile.in_plane(format.chroma, PLANES - 1);
        let (across, down) = format.chroma.shift(PLANES - 1);
        let bits = fraction_bits(PLANES);
        let border = if PLANES == 1 { 5 } else { 3 };
        let (low, high) = self.model.extremes(inside);
        let [low, high] = [low, high].map(|mv| plane_vector::<PLANES>(mv, format.chroma).map(|value| value >> bits));
        let (width, height) = (block.width + high.x - low.x + border, block.height + high.y - low.y + border);
        let window = Area::new(block.x + low.x - border / 2, block.y + low.y - border / 2, width, height);
        let windows = self.source.windows::<PLANES>(window, edges);

        // Whole rows of eight vectorise. Each overwrites the surplus of the one before.
        let mut positions = [[0; 2]; 64];
        let (columns, rows) = (block.width as usize / 4, block.height as usize / 4);
        cpu.vectorise(
            #[inline(always)]
            || {
                for row in 0..rows {
                    for (position, column) in positions[row * columns..][..8].iter_mut().zip(0..) {
                        let (x, y) = (4 * column, 4 * row as i32);
                        let (luma_x, luma_y) = (inside.x + (x << across), inside.y + (y << down));
                        let mv = self.model.block_vector::<PLANES>(luma_x, luma_y, format.chroma);
                        let mv = plane_vector::<PLANES>(mv, format.chroma);
                        *position = [mv.x + ((x - low.x) << bits), mv.y + ((y - low.y) << bits)];
                    }
                }
            },
        );
        let positions = &positions[..rows * columns];
        match (&windows[..], &mut parts[..]) {
            (&[cb, cr], [to_cb, to_cr]) => {
                cpu.warp_chroma([cb, cr], positions, &mut [to_cb.reborrow(), to_cr.reborrow()], format.bit_depth);
            }
            _ => cpu.warp_luma(windows[0], positions, self.flow.as_ref(), parts[0].reborrow(), format.bit_depth),
        }
    }

    fn resample<const PLANES: usize>(&self, tile: Area, edges: &mut [EdgeTile; 2], parts: &mut [ViewMut<i16>; PLANES]) {
        let chroma = self.slice.settings.format.chroma;
        let (across, down) = chroma.shift(PLANES - 1);
        for block in tiles(Area::new(0, 0, tile.width >> across, tile.height >> down), 4) {
            let area = Area::new(tile.x + (block.x << across), tile.y + (block.y << down), 4 << across, 4 << down);
            let mv = self.model.block_vector::<PLANES>(area.x - self.unit.x, area.y - self.unit.y, chroma);
            let mut parts = parts.each_mut().map(|part| part.sub_mut(block.x as usize, block.y as usize, 4, 4));
            self.source.resample(self.slice, area, mv, &AFFINE_LUMA, edges, &mut parts);
        }
    }
}

impl InterPredictor {
    pub(super) fn warp<const PLANES: usize>(
        &mut self,
        slice: &InterSlice,
        area: Area,
        affine: &Affine,
        targets: &mut Targets<PLANES>,
    ) {
        let field = affine.field(area);
        let chroma = slice.settings.format.chroma;
        let warps = [0, 1].map(|list| {
            affine.motion.uses(list).then(|| {
                let source = slice.source(list, affine.motion.ref_idx[list]);
                let model = field.models[list];
                let flow = (PLANES == 1 && slice.settings.prof && !model.is_translation()).then(|| {
                    self.cpu.vectorise(
                        #[inline(always)]
                        || model.flow(),
                    )
                });
                Warp { slice, source, unit: area, model, flow }
            })
        });
        if warps.iter().flatten().all(|warp| warp.model.is_translation() && warp.source.scale.is_none()) {
            return self.translate(slice, area, &field.motion_at(0, 0), false, targets);
        }
        for tile in tiles(area, TILE) {
            let padded = Area::new(tile.x, tile.y, (tile.width + 7) & !7, (tile.height + 7) & !7);
            let size = padded.in_plane(chroma, PLANES - 1).size();
            let Scratch { edges, parts } = &mut *self.scratch;
            for (warp, parts) in warps.iter().zip(parts) {
                let Some(warp) = warp else { continue };
                let mut parts = part_views::<PLANES>(parts, size.0, size.1);
                if warp.source.scale.is_some() {
                    warp.resample(padded, &mut edges[0], &mut parts);
                } else {
                    warp.predict(self.cpu, padded, &mut edges[0], &mut parts);
                }
            }
            self.weigh(slice, &affine.motion, false, size, &mut piece(targets, area, tile, chroma));
        }
    }
}
