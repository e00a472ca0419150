//! Decoder-side motion vector refinement (DMVR, H.266 8.5.3), and prediction with its result.

use super::fetch::{fraction_bits, plane_vector};
use super::predict::{Targets, parts_of, patches, piece};
use super::unit::{DmvrRefinement, refined};
use super::{InterPredictor, InterSlice, Translation};
use crate::ChromaFormat;
use crate::block::Motion;
use crate::dsp::Cpu;
use crate::dsp::inter::{Mismatches, Patch};
use crate::picture::Area;

impl DmvrRefinement {
    const NONE: Self = Self { offsets: [[0; 2]; 64], matched: 0 };

    /// Searches a row of sub-blocks, the first of which has the index `first`.
    fn dmvr_search(&mut self, first: usize, cpu: Cpu, row: &[Patch<1>; 2], bit_depth: u8) {
        let (width, height) = row[0].size();
        let centres = cpu.compare_centres(row, bit_depth);
        for (column, &centre) in centres[..width.div_ceil(16)].iter().enumerate() {
            let width = (width - 16 * column).min(16);
            let samples = (width * height) as u32;
            let mut least = centre;
            if centre >= samples {
                let mut mismatches = [centre; 25];
                let subblock = [row[0].part(16 * column, 0, width, height), row[1].part(16 * column, 0, width, height)];
                let best = cpu.compare_lists(&subblock, &mut mismatches, bit_depth);
                (self.offsets[first + column], least) = (fine_offset(&mismatches, best), mismatches[best]);
            }
            self.matched |= u64::from(least < 2 * samples) << (first + column);
        }
    }
}

/// The offset in sixteenths, given the whole one at which the lists differ least.
#[inline]
fn fine_offset(mismatches: &Mismatches, best: usize) -> [i8; 2] {
    let whole = [best % 5, best / 5].map(|position| position as i8 - 2);
    if whole[0].abs() == 2 || whole[1].abs() == 2 {
        return whole.map(|samples| 16 * samples);
    }
    // The lowest point of the parabola through three values, in sixteenths (8.5.3.5).
    let fraction = |step: usize| {
        let [before, after] = [best - step, best + step].map(|index| (mismatches[index] - mismatches[best]) as i32);
        (8 * (before - after) / (before + after).max(1)) as i8
    };
    [16 * whole[0] + fraction(1), 16 * whole[1] + fraction(5)]
}

/// Moves patches from `motion` to its refinement.
#[inline(always)]
fn follow<const PLANES: usize>(
    patches: &mut [Patch<PLANES>; 2],
    motion: &Motion,
    offset: [i8; 2],
    chroma: ChromaFormat,
) {
    let bits = fraction_bits(PLANES);
    let moved = refined(motion, offset);
    for list in 0..2 {
        let (from, to) =
            (plane_vector::<PLANES>(motion.mv[list], chroma), plane_vector::<PLANES>(moved.mv[list], chroma));
        patches[list].fractions = [(to.x & ((1 << bits) - 1)) as u8, (to.y & ((1 << bits) - 1)) as u8];
        patches[list].slide = [((to.x >> bits) - (from.x >> bits)) as i8, ((to.y >> bits) - (from.y >> bits)) as i8];
    }
}

impl InterPredictor {
    /// The search alone.
    pub(super) fn refine(&mut self, slice: &InterSlice, area: Area, motion: &Motion) -> DmvrRefinement {
        let mut refinement = DmvrRefinement::NONE;
        let whole = patches(slice, area, motion, &mut self.scratch.edges);
        let columns = (area.width as usize).div_ceil(16);
        for (first, y) in (0..).step_by(columns).zip((area.y..area.bottom()).step_by(16)) {
            let row = Area { y, height: 16, ..area }.intersect(area);
            let patches = parts_of(&whole, area, row, slice.settings.format.chroma);
            refinement.dmvr_search(first, self.cpu, &patches, slice.settings.format.bit_depth);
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
        let cpu = self.cpu;
        let format = slice.settings.format;
        let known = unit.refinement.is_some();
        let refinement = unit.refinement.get_or_insert(DmvrRefinement::NONE);
        let whole = patches(slice, area, &unit.motion, &mut self.scratch.edges);
        let columns = (area.width as usize).div_ceil(16);
        for (first, y) in (0..).step_by(columns).zip((area.y..area.bottom()).step_by(16)) {
            let part = |start: usize, end: usize| {
                Area::new(area.x + 16 * start as i32, y, 16 * (end - start) as i32, 16).intersect(area)
            };
            if !known {
                let row = parts_of(&whole, area, part(0, columns), format.chroma);
                refinement.dmvr_search(first, cpu, &row, format.bit_depth);
            }
            let has_flow = |column: usize| unit.bdof && refinement.matched >> (first + column) & 1 == 0;
            let is_plain = |column: usize| refinement.offsets[first + column] == [0; 2] && !has_flow(column);
            let mut start = 0;
            while start < columns {
                // Sub-blocks that neither moved nor need BDOF are predicted together.
                let end = (start..columns).find(|&column| !is_plain(column)).unwrap_or(columns).max(start + 1);
                let run = part(start, end);
                let mut patches = parts_of(&whole, area, run, format.chroma);
                follow(&mut patches, &unit.motion, refinement.offsets[first + start], format.chroma);
                let [target] = piece(targets, area, run, format.chroma);
                if has_flow(start) {
                    cpu.predict_with_flow(&patches, target, format.bit_depth);
                } else {
                    cpu.predict(&patches[0], Some(&patches[1]), &mut [target], format.bit_depth);
                }
                start = end;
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
        let cpu = self.cpu;
        let format = slice.settings.format;
        let offsets = &unit.refinement.get_or_insert_with(|| self.refine(slice, area, &unit.motion)).offsets;
        let (columns, rows) = ((area.width as usize).div_ceil(16), (area.height as usize).div_ceil(16));
        if offsets[..columns * rows].iter().all(|&offset| offset == [0; 2]) {
            return self.translate(slice, area, &unit.motion, false, targets);
        }
        let whole = patches(slice, area, &unit.motion, &mut self.scratch.edges);
        for (row, y) in offsets.chunks(columns).zip((area.y..area.bottom()).step_by(16)) {
            let mut x = area.x;
            // Sub-blocks that did not move are predicted together.
            for run in row.chunk_by(|a, b| [*a, *b] == [[0; 2]; 2]) {
                let part = Area::new(x, y, 16 * run.len() as i32, 16).intersect(area);
                let mut patches = parts_of(&whole, area, part, format.chroma);
                follow(&mut patches, &unit.motion, run[0], format.chroma);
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
    fn the_offset_follows_the_error_surface() {
        let mut mismatches = [1000; 25];
        assert_eq!(fine_offset(&mismatches, 12), [0, 0]);
        (mismatches[8], mismatches[7], mismatches[13]) = (100, 400, 100);
        assert_eq!(fine_offset(&mismatches, 8), [16 - 4, -16 + 8]);
        mismatches[24] = 99;
        assert_eq!(fine_offset(&mismatches, 24), [32, 32]);
    }
}
