//! Decoder-side motion vector refinement (DMVR, H.266 8.5.3), and prediction with its result.

use super::fetch::{fraction_bits, plane_vector};
use super::predict::{Scratch, Targets, patches, piece};
use super::unit::{Refinement, refined, tiles};
use super::{InterSlice, Predictor, Translation};
use crate::ChromaFormat;
use crate::block::Motion;
use crate::dsp::Cpu;
use crate::dsp::inter::{CENTRE, Mismatches, Patch, SLIDE_WIDTH};
use crate::picture::{Area, Sample, Tile};

impl Refinement {
    const NONE: Self = Self { offsets: [[0; 2]; 64], matched: 0 };

    /// Searches the sub-block with this index.
    #[inline]
    fn search(&mut self, index: usize, cpu: Cpu, patches: &[Patch<1>; 2], samples: i32, bit_depth: u8) {
        let mut mismatches = [0; 25];
        let mut least = 0;
        if cpu.compare_lists(patches, &mut mismatches, bit_depth) {
            (self.offsets[index], least) = best_offset(&mismatches);
        }
        self.matched |= u64::from(least < 2 * samples as u32) << index;
    }
}

/// The offset at which the lists differ least, and how much they differ there.
#[inline]
fn best_offset(mismatches: &Mismatches) -> ([i8; 2], u32) {
    // The centre wins a tie, then the first in raster order.
    let first = (0..25).map(|index| mismatches[index] << 5 | index as u32).fold(u32::MAX, u32::min);
    let least = first >> 5;
    let best = if least == mismatches[CENTRE] { CENTRE } else { first as usize & 31 };
    let whole = [best % 5, best / 5].map(|position| position as i8 - 2);
    if whole[0].abs() == 2 || whole[1].abs() == 2 {
        return (whole.map(|samples| 16 * samples), least);
    }
    // The lowest point of the parabola through three values, in sixteenths (8.5.3.5).
    let fraction = |step: usize| {
        let [before, after] = [best - step, best + step].map(|index| (mismatches[index] - least) as i32);
        (8 * (before - after) / (before + after).max(1)) as i8
    };
    ([16 * whole[0] + fraction(1), 16 * whole[1] + fraction(5)], least)
}

/// Moves patches from `motion` to its refinement. They stay within their windows, whose edges repeat.
#[inline(always)]
fn follow<'a, const PLANES: usize>(
    cpu: Cpu,
    patches: &mut [Patch<'a, PLANES>; 2],
    motion: &Motion,
    offset: [i8; 2],
    chroma: ChromaFormat,
    slid: &'a mut [[Tile<Sample, { SLIDE_WIDTH * 23 }>; 2]; 2],
) {
    if offset == [0; 2] {
        return;
    }
    let (bits, moved) = (fraction_bits(PLANES), refined(motion, offset));
    for (list, (patch, tiles)) in patches.iter_mut().zip(slid).enumerate() {
        let [from, to] = [motion, &moved].map(|motion| plane_vector::<PLANES>(motion.mv[list], chroma));
        patch.fractions = [to.x, to.y].map(|value| (value & ((1 << bits) - 1)) as u8);
        let by = [(to.x >> bits) - (from.x >> bits), (to.y >> bits) - (from.y >> bits)];
        if by != [0; 2] {
            for (window, tile) in patch.windows.iter_mut().zip(tiles) {
                let (width, height) = window.size();
                cpu.slide(*window, by, tile.view_mut(SLIDE_WIDTH, height));
                *window = tile.view(SLIDE_WIDTH, height).sub(0, 0, width, height);
            }
        }
    }
}

impl Predictor {
    /// The search alone.
    pub(super) fn refine(&mut self, slice: &InterSlice, area: Area, motion: &Motion) -> Refinement {
        let mut refinement = Refinement::NONE;
        for (index, tile) in tiles(area, 16).enumerate() {
            let patches = patches(slice, tile, motion, &mut self.scratch.edges);
            refinement.search(index, self.cpu, &patches, tile.samples(), slice.settings.format.bit_depth);
        }
        refinement
    }

    pub(super) fn refined_luma(
        &mut self,
        slice: &InterSlice,
        area: Area,
        unit: &mut Translation,
        targets: &mut Targets<1>,
    ) {
        let (cpu, format, known) = (self.cpu, slice.settings.format, unit.refinement.is_some());
        let refinement = unit.refinement.get_or_insert(Refinement::NONE);
        for (index, tile) in tiles(area, 16).enumerate() {
            let Scratch { edges, slid, .. } = &mut *self.scratch;
            let mut patches = patches(slice, tile, &unit.motion, edges);
            if !known {
                refinement.search(index, cpu, &patches, tile.samples(), format.bit_depth);
            }
            follow(cpu, &mut patches, &unit.motion, refinement.offsets[index], format.chroma, slid);
            let [target] = piece(targets, area, tile, format.chroma);
            if unit.bdof && refinement.matched >> index & 1 == 0 {
                cpu.predict_with_flow(&patches, target, format.bit_depth);
            } else {
                cpu.predict(&patches[0], Some(&patches[1]), &mut [target], format.bit_depth);
            }
        }
    }

    pub(super) fn refined_chroma(
        &mut self,
        slice: &InterSlice,
        area: Area,
        unit: &mut Translation,
        targets: &mut Targets<2>,
    ) {
        let (cpu, format) = (self.cpu, slice.settings.format);
        let offsets = &unit.refinement.get_or_insert_with(|| self.refine(slice, area, &unit.motion)).offsets;
        let (columns, rows) = ((area.width as usize).div_ceil(16), (area.height as usize).div_ceil(16));
        if offsets[..columns * rows].iter().all(|&offset| offset == [0; 2]) {
            return self.translate(slice, area, &unit.motion, false, targets);
        }
        for (row, y) in offsets.chunks(columns).zip((area.y..area.bottom()).step_by(16)) {
            let mut x = area.x;
            // Sub-blocks that did not move are predicted together.
            for run in row.chunk_by(|a, b| [*a, *b] == [[0; 2]; 2]) {
                let part = Area::new(x, y, 16 * run.len() as i32, 16).intersect(area);
                let Scratch { edges, slid, .. } = &mut *self.scratch;
                let mut patches = patches(slice, part, &unit.motion, edges);
                follow(cpu, &mut patches, &unit.motion, run[0], format.chroma, slid);
                let mut targets = piece(targets, area, part, format.chroma);
                cpu.predict(&patches[0], Some(&patches[1]), &mut targets, format.bit_depth);
                x = part.right();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_offset_follows_the_error_surface() {
        let mut mismatches = [1000; 25];
        assert_eq!(best_offset(&mismatches), ([0, 0], 1000));
        (mismatches[8], mismatches[7], mismatches[13]) = (100, 400, 100);
        assert_eq!(best_offset(&mismatches), ([16 - 4, -16 + 8], 100));
        mismatches[24] = 99;
        assert_eq!(best_offset(&mismatches), ([32, 32], 99));
    }
}
