//! The map of a piece: a colour for each sample, told by its neighbours, by a repeat or by the palette.

use super::{Bins, Packed, Palette, Repeat};
use crate::cabac::ctx;

const SEQUEL_BITS: u32 = 11;

/// The neighbours of a sample in its map.
#[derive(Clone, Copy)]
pub struct Around {
    /// The colours to the left and above, the likelier first. They may be the same.
    pub offers: [Packed; 2],
    /// The context of the flag of each.
    pub contexts: [usize; 2],
    /// That of the flag for the palette's first entry.
    pub leaders: usize,
    left: Packed,
    above: Packed,
}

impl Around {
    /// For the sample that follows `map`, which is a piece's so far, in column `x`.
    #[inline(always)]
    pub fn next(map: &[Packed], x: usize, width: usize, palette: &Palette) -> Self {
        let (left, corner, above, beyond) = match map.len().checked_sub(width) {
            None => [map.last().copied().unwrap_or(palette.colours()[0]); 4].into(),
            Some(up) => {
                let (left, corner) = if x > 0 { (map[map.len() - 1], map[up - 1]) } else { (map[up], map[up]) };
                (left, corner, map[up], map[up + usize::from(x + 1 < width)])
            }
        };
        let offers = if above == corner { [left, above] } else { [above, left] };
        let shape = match (left == above, above == corner) {
            (false, true) => 0,
            (false, false) => 1 + usize::from(left != corner),
            (true, flat) => 3 + usize::from(flat),
        };
        let classes = offers.map(|colour| palette.class(colour));
        let contexts = [
            ctx::STRING_FIRST_NEIGHBOUR + 6 * shape + 3 * usize::from(above == beyond) + classes[0],
            ctx::STRING_SECOND_NEIGHBOUR + 3 * shape.min(2) + classes[1],
        ];
        let leaders = ctx::STRING_LEADER + 2 * (3 * palette.class(left) + palette.class(above));
        Self { offers, contexts, leaders, left, above }
    }
}

/// The colour that last followed a pair of neighbours and was neither of them.
#[derive(Clone, Copy, Default)]
struct Successor {
    key: u32,
    colour: Packed,
    /// It had also followed them the time before.
    is_confirmed: bool,
}

/// What maps learn and use.
#[derive(Clone)]
pub struct MapCoder {
    pub palette: Palette,
    sequels: Vec<Successor>,
}

impl MapCoder {
    pub fn new(palette: Palette) -> Self {
        Self { palette, sequels: vec![Successor::default(); 1 << SEQUEL_BITS] }
    }

    /// Codes the end of `map` from `start` on, which has rows of `width`. `repeats` are those of the writer.
    pub fn code<B: Bins>(&mut self, bins: &mut B, map: &mut [Packed], start: usize, width: usize, repeats: &[Repeat]) {
        let mut at = start;
        let mut copied_line = false;
        while at < map.len() {
            let x = (at - start) % width;
            if x == 0 && at > start {
                let is_copy = !B::READS && map[at..at + width] == map[at - width..at];
                copied_line = bins.flag(ctx::STRING_SAME_LINE + usize::from(copied_line), is_copy);
                if copied_line {
                    map.copy_within(at - width..at, at);
                    at += width;
                    continue;
                }
            }
            let around = Around::next(&map[start..at], x, width, &self.palette);
            let colour = map[at];
            let [first, second] = around.offers;
            if bins.flag(around.contexts[0], colour == first) {
                map[at] = first;
            } else if second != first && bins.flag(around.contexts[1], colour == second) {
                map[at] = second;
            } else if let Some(repeat) = code_repeat(bins, repeats.get(at).copied(), at, map.len() - at) {
                let distance = usize::from(repeat.distance);
                let length = usize::from(repeat.length);
                (at..at + length).for_each(|at| map[at] = map[at - distance]);
                at += length - 1;
            } else {
                map[at] = self.code_colour(bins, colour, &around);
            }
            at += 1;
        }
    }

    #[inline]
    fn code_colour(&mut self, bins: &mut impl Bins, mut colour: Packed, around: &Around) -> Packed {
        let key = (around.left.wrapping_mul(0x9e37_79b1).rotate_left(15) ^ around.above).wrapping_mul(0x85eb_ca77) | 1;
        let slot = &mut self.sequels[(key >> (32 - SEQUEL_BITS)) as usize];
        let [first, second] = around.offers;
        let is_known = slot.key == key;
        let kind = self.palette.class(around.left) / 2 + self.palette.class(around.above) / 2;
        let context = ctx::STRING_SEQUEL + 2 * kind + usize::from(slot.is_confirmed);
        let is_confirmed = is_known && bins.flag(context, colour == slot.colour);
        if is_confirmed {
            colour = slot.colour;
            self.palette.note(colour);
        } else {
            let excluded = [first, second, if is_known { slot.colour } else { first }];
            colour = self.palette.code(bins, colour, &excluded, around.leaders, first);
        }
        *slot = Successor { key, colour, is_confirmed };
        colour
    }
}

/// A 1-D string, with `before` entries of the unit's maps before it and `after` of its own piece to go.
#[inline]
fn code_repeat(bins: &mut impl Bins, repeat: Option<Repeat>, before: usize, after: usize) -> Option<Repeat> {
    let Repeat { distance, length } = repeat.unwrap_or_default();
    (before > 0 && after > 1 && bins.flag(ctx::STRING_REPEAT, length > 1)).then(|| Repeat {
        distance: bins.number(ctx::STRING_REPEAT_DISTANCE, 8, distance.into(), before as u32) as u16,
        length: 1 + bins.number(ctx::STRING_REPEAT_LENGTH, 4, length.saturating_sub(1).into(), after as u32 - 1) as u16,
    })
}
