//! `palette_coding()`, read and written (H.266 7.3.11.6).
//!
//! It comes in two parts, the colours and the map. If there are escapes, the QP syntax stands between them.

use super::palette::{GROUP, PaletteLayout, PalettePredictor, TraverseScan};
use crate::block::{Level, PaletteBlock};
use crate::cabac::{BinWriter, Reader, ctx};
use crate::{Error, Result};

const INDEX: u8 = PaletteBlock::INDEX;
const COPY_ABOVE: u8 = PaletteBlock::COPY_ABOVE;
const RUN_START: u8 = PaletteBlock::RUN_START;
/// The `palette_predictor_run` that ends the list.
const END_OF_REUSE: u32 = 1;
pub const ESCAPE_ORDER: u32 = 5;

/// The context of `run_copy_flag` in a run that has `length` samples so far.
#[inline(always)]
pub fn run_context(copy_above: bool, length: usize) -> usize {
    ctx::RUN_COPY_FLAG + [[0, 1, 2, 3, 4], [5, 6, 6, 7, 7]][usize::from(copy_above)][(length - 1).min(4)]
}

/// The index that a run which starts at `position` cannot have, since the run before would have gone on.
#[inline(always)]
fn excluded_index(map: &[u8], scan: TraverseScan, position: usize) -> u8 {
    let previous = map[position - 1];
    INDEX & if previous & COPY_ABOVE == 0 { previous } else { map[scan.above(position)] }
}

/// Reads everything up to `palette_transpose_flag`, and updates the predictor.
pub fn read_colours(
    reader: &mut Reader,
    predictor: &mut PalettePredictor,
    layout: &PaletteLayout,
) -> Result<PaletteBlock> {
    let mut block = PaletteBlock::default();
    let known = predictor.colours(layout);
    let mut next = 0;
    while next < known.len() && block.colours.len() < layout.max_colours {
        let run = reader.exp_golomb(0);
        if run == END_OF_REUSE {
            break;
        }
        next += run.saturating_sub(1) as usize;
        block.colours.push(*known.get(next).ok_or_else(|| Error::invalid("palette_predictor_run is too long"))?);
        block.reused |= 1 << next;
        next += 1;
    }
    let reused = block.colours.len();
    let added = if reused < layout.max_colours { reader.exp_golomb(0) as usize } else { 0 };
    if added > layout.max_colours - reused {
        return Err(Error::invalid("a palette has too many entries"));
    }
    block.colours.extend(std::iter::repeat_n([1 << (layout.bit_depth - 1); 3], added));
    for plane in layout.planes.clone() {
        for colour in &mut block.colours[reused..] {
            colour[plane] = reader.bypass_bits(layout.bit_depth.into()) as u16;
        }
    }
    block.escapes = block.colours.is_empty() || reader.bypass();
    block.transposed = block.max_index() > 0 && reader.bin(ctx::PALETTE_TRANSPOSE_FLAG);
    predictor.update(&block, layout);
    Ok(block)
}

/// Writes everything up to `palette_transpose_flag`. The caller then updates the predictor.
pub fn write_colours(
    writer: &mut impl BinWriter,
    block: &PaletteBlock,
    predictor: &PalettePredictor,
    layout: &PaletteLayout,
) {
    let mut remaining = block.reused;
    let mut next = 0;
    while remaining != 0 {
        let passed = remaining.trailing_zeros() - next;
        writer.exp_golomb(passed + u32::from(passed > 0), 0);
        next += passed + 1;
        remaining &= remaining - 1;
    }
    let reused = block.reused.count_ones() as usize;
    if reused < layout.max_colours {
        if (next as usize) < predictor.colours(layout).len() {
            writer.exp_golomb(END_OF_REUSE, 0);
        }
        writer.exp_golomb((block.colours.len() - reused) as u32, 0);
    }
    for plane in layout.planes.clone() {
        for colour in &block.colours[reused..] {
            writer.bypass_bits(colour[plane].into(), layout.bit_depth.into());
        }
    }
    if !block.colours.is_empty() {
        writer.bypass(block.escapes);
    }
    if block.max_index() > 0 {
        writer.bin(ctx::PALETTE_TRANSPOSE_FLAG, block.transposed);
    }
}

/// Reads the runs, indices and escape values onto the end of `levels`.
pub fn read_map(reader: &mut Reader, block: &mut PaletteBlock, layout: &PaletteLayout, levels: &mut Vec<Level>) {
    let first = levels.len();
    let words = layout.samples() / size_of::<Level>();
    block.first_level = first as u32;
    levels.resize(first + words, 0);
    let scan = layout.scan(block.transposed);
    let max_index = block.max_index();
    let mut copy_above = false;
    let mut length = 0;
    for start in (0..layout.samples()).step_by(GROUP) {
        let map: &mut [u8] = bytemuck::cast_slice_mut(&mut levels[first..first + words]);
        if max_index > 0 {
            for position in start..start + GROUP {
                let starts = position == 0 || !reader.bin(run_context(copy_above, length));
                if starts {
                    copy_above =
                        position >= scan.line && !copy_above && reader.bin(ctx::COPY_ABOVE_PALETTE_INDICES_FLAG);
                    length = 0;
                }
                length += 1;
                map[position] = u8::from(starts) * RUN_START + u8::from(copy_above) * COPY_ABOVE;
            }
            for position in start..start + GROUP {
                map[position] |= match map[position] {
                    0 => map[position - 1] & INDEX,
                    RUN_START if position == 0 => reader.truncated_binary(max_index) as u8,
                    RUN_START => {
                        let index = reader.truncated_binary(max_index - 1) as u8;
                        index + u8::from(index >= excluded_index(map, scan, position))
                    }
                    _ => map[scan.above(position)] & INDEX,
                };
            }
        }
        let mut escapes = 0;
        layout.each_escape(block, map, start, |_, _| escapes += 1);
        levels.extend((0..escapes).map(|_| reader.exp_golomb(ESCAPE_ORDER) as Level));
    }
}

/// Writes the runs, indices and escape values that `levels` holds for `block`.
pub fn write_map(writer: &mut impl BinWriter, block: &PaletteBlock, layout: &PaletteLayout, levels: &[Level]) {
    let (map, escapes) = block.data(levels, layout.samples());
    let scan = layout.scan(block.transposed);
    let max_index = block.max_index();
    let mut escapes = escapes.iter();
    let mut copy_above = false;
    let mut length = 0;
    for start in (0..map.len()).step_by(GROUP) {
        if max_index > 0 {
            for position in start..start + GROUP {
                let starts = map[position] & RUN_START != 0;
                if position > 0 {
                    writer.bin(run_context(copy_above, length), !starts);
                }
                if starts {
                    if position >= scan.line && !copy_above {
                        writer.bin(ctx::COPY_ABOVE_PALETTE_INDICES_FLAG, map[position] & COPY_ABOVE != 0);
                    }
                    (copy_above, length) = (map[position] & COPY_ABOVE != 0, 0);
                }
                length += 1;
            }
            for position in (start..start + GROUP).filter(|&position| map[position] & !INDEX == RUN_START) {
                let index = map[position] & INDEX;
                if position == 0 {
                    writer.truncated_binary(index.into(), max_index);
                } else {
                    let index = index - u8::from(index > excluded_index(map, scan, position));
                    writer.truncated_binary(index.into(), max_index - 1);
                }
            }
        }
        layout.each_escape(block, map, start, |_, _| {
            writer.exp_golomb(escapes.next().map_or(0, |&value| value as u32), ESCAPE_ORDER);
        });
    }
}
