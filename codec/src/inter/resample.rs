//! Prediction from a reference of another size (H.266 8.5.6.3.1).

use arrayvec::ArrayVec;

use super::InterSlice;
use super::fetch::{EdgeTile, fraction_bits, plane_vector};
use super::slice::{SAME_SCALE, ScaledReference};
use super::unit::tiles;
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::dsp::inter::Phase;
use crate::dsp::inter::tables::*;
use crate::picture::{Area, ViewMut};

const TILE: usize = 32;

/// The columns or the rows of a block, as seen in the reference.
struct Axis {
    /// In 1024ths of a sample, with the rounding added.
    first: i64,
    step: i64,
    filters: &'static [Taps],
    /// Samples before a position that its filter reads.
    lead: i64,
}

impl Axis {
    /// The first reference sample that positions `start..start + count` read, how many they read, and their filters.
    fn phases(&self, start: i32, count: i32) -> (i32, i32, ArrayVec<Phase, TILE>) {
        let position = |index: i32| self.first + self.step * i64::from(index);
        let origin = position(start) >> 10;
        let phases: ArrayVec<Phase, TILE> = (start..start + count)
            .map(position)
            .map(|at| {
                (((at >> 10) - origin) as usize, &self.filters[((at & 1023) as usize * self.filters.len()) >> 10])
            })
            .collect();
        ((origin - self.lead) as i32, phases[phases.len() - 1].0 as i32 + 8, phases)
    }
}

fn filters(planes: usize, scale: i32, luma: &'static [Taps; 16]) -> &'static [Taps] {
    let strength = usize::from(scale > SAME_SCALE * 5 / 4) + usize::from(scale > SAME_SCALE * 7 / 4);
    let affine = std::ptr::eq(luma, &AFFINE_LUMA);
    match (planes, strength) {
        (1, 0) if affine || scale == SAME_SCALE => luma,
        (1, 0) => &LUMA,
        (1, _) if affine => &REDUCING_AFFINE_LUMA[strength - 1],
        (1, _) => &REDUCING_LUMA[strength - 1],
        (_, 0) => &CHROMA,
        _ => &REDUCING_CHROMA[strength - 1],
    }
}

impl ScaledReference {
    /// Interpolates the block with luma area `area`, given the filters that it would use at the same size.
    pub(super) fn resample<const PLANES: usize>(
        &self,
        slice: &InterSlice,
        area: Area,
        mv: Mv,
        luma_filters: &'static [Taps; 16],
        scratch: &mut [EdgeTile; 2],
        parts: &mut [ViewMut<i16>; PLANES],
    ) {
        let format = slice.settings.format;
        let bits = fraction_bits(PLANES);
        let (ours, theirs) = (slice.settings.scaling_window, self.picture.scaling_window);
        let mv = plane_vector::<PLANES>(mv, format.chroma);
        let shifts = format.chroma.shift(PLANES - 1);
        let axes = [(0, area.x - ours.x, mv.x, theirs.x, shifts.0), (1, area.y - ours.y, mv.y, theirs.y, shifts.1)];
        let [across, down] = axes.map(|(axis, start, vector, window_start, shift)| {
            let scale = self.scale.map_or(SAME_SCALE, |scale| scale[axis]);
            let sited = PLANES == 1 || slice.settings.chroma_collocated[axis];
            let siting = if sited { 0 } else { 8 * i64::from(scale - SAME_SCALE) };
            let fine = ((i64::from(start >> shift) << bits) + i64::from(vector)) * i64::from(scale) + siting;
            let position = fine.signum() * ((fine.abs() + (8 << bits)) >> (4 + bits));
            Axis {
                first: position + (i64::from(window_start) << (10 - shift)) + (512 >> bits),
                step: i64::from(scale + 8) >> 4,
                filters: filters(PLANES, scale, luma_filters),
                lead: if PLANES == 1 { 3 } else { 1 },
            }
        });
        for tile in tiles(Area::new(0, 0, parts[0].width() as i32, parts[0].height() as i32), TILE as i32) {
            let (x, width, columns) = across.phases(tile.x, tile.width);
            let (y, height, rows) = down.phases(tile.y, tile.height);
            let windows = self.windows::<PLANES>(Area::new(x, y, width, height), scratch);
            for (window, part) in windows.into_iter().zip(parts.iter_mut()) {
                let target = part.sub_mut(tile.x as usize, tile.y as usize, columns.len(), rows.len());
                Cpu::get().resample(window, &columns, &rows, target, format.bit_depth);
            }
        }
    }
}
