//! The colours of a piece that has a map, and the 1-D strings among them.
//!
//! Each sample takes the cheapest of its neighbours' colours, the palette's and its own. So near colours merge, the
//! more so the higher the QP and the fewer samples they have.

use super::super::ScreenSearch;
use super::SourceWindow;
use super::window::error;
use crate::cabac::{Costs, ctx};
use crate::encoder::math::log2;
use crate::picture::Area;
use crate::screen::strings::{Around, Packed, Palette, Repeat, SIDE, StringUnit, Writing};

/// The bits of one of the palette's first two colours; no other is cheaper.
const LEADER_BITS: f32 = 1.5;
/// The bits of a colour that the palette lacks.
const NEW_COLOUR_BITS: f32 = 11.0;

/// How much of a sample's error goes to each that repeats it.
const INHERITANCE: f32 = 0.6;
/// A line is copied if its error is below this share of what it costs otherwise.
const LINE_HOPE: f32 = 0.8;
/// A new colour: the part of its bits that its sample pays, the least error that calls for one, and each later use.
const NEW_BITS: f32 = 10.0;
const LEAST_NEW_ERROR: f32 = 4.0;
const ADDED_BITS: f32 = 5.0;
/// The flags of a repeat, and the share of the estimated bits that it really saves.
const REPEAT_BITS: f32 = 9.0;
const REPEAT_SHARE: f32 = 0.7;

const PAIR_BITS: u32 = 10;

/// Earlier places of a pair of colours that are compared.
const CHAIN: usize = 8;

#[derive(Default)]
pub struct MapSearch {
    /// The palette and the colours that this band adds, and the bits of each.
    entries: Vec<Packed>,
    bits: Vec<f32>,
    /// For each entry of the unit's map, its bits without a repeat.
    spent: Vec<f32>,
    /// By the hash of two entries of the map, their latest place plus one; and for each place the one before.
    latest: Vec<u16>,
    earlier: Vec<u16>,
    /// What the error of an ordinary CTU would cost in the later copies of these maps.
    pub credit: f32,
}

impl MapSearch {
    pub fn begin(&mut self) {
        self.credit = 0.0;
        self.spent.clear();
        self.earlier.clear();
        self.latest.clear();
    }

    /// Takes the palette as it stands before a band.
    pub fn offer(&mut self, palette: &Palette, costs: &Costs) {
        self.entries.clear();
        self.entries.extend(palette.colours());
        let leaders = &palette.colours()[..2];
        let bits = |place: usize| match place {
            0 | 1 => LEADER_BITS,
            _ => {
                1.0 + costs.count(|w| _ = palette.code_place(&mut Writing(w), Some(place), leaders, ctx::STRING_LEADER))
            }
        };
        self.bits.clear();
        for place in 0..self.entries.len() {
            // Places share a length up to the next power of two.
            self.bits.push(if place < 2 || (place - 1).is_power_of_two() { bits(place) } else { self.bits[place - 1] });
        }
    }

    /// Appends the map of `piece`. `uses` weighs the errors in each column of the CTU.
    pub fn choose(
        &mut self,
        search: &ScreenSearch,
        window: &SourceWindow,
        palette: &Palette,
        piece: Area,
        uses: &[f32; SIDE],
        unit: &mut StringUnit,
    ) {
        let (rows, columns) = window.span(piece);
        let start = unit.map.len();
        let costs = search.costs;
        let width = columns.len();
        let (shift_x, shift_y) = search.frame_data.rules.chroma.shift(1);
        let weights = |x: usize, y: usize| {
            let chroma = f32::from(x & shift_x as usize == 0 && y & shift_y as usize == 0);
            [0, 1, 2].map(|plane| search.prices.per_square[plane] * uses[x] * if plane > 0 { chroma } else { 1.0 })
        };
        for y in rows.clone() {
            let row = &window.colours[y];
            let first = unit.map.len();
            let mut total = 0.0;
            for x in columns.clone() {
                let around = Around::next(&unit.map[start..], x - columns.start, width, palette);
                let across = row[x + 1..columns.end].iter().take(8).take_while(|&&other| other == row[x]).count();
                let down =
                    window.colours[y + 1..rows.end].iter().take(8).take_while(|other| other[x] == row[x]).count();
                let heirs = 1.0 + INHERITANCE * (across + down) as f32;
                let (colour, bits) = self.cheapest(row[x], &around, weights(x, y).map(|weight| weight * heirs), costs);
                total += bits + error(colour, row[x], weights(x, y));
                unit.map.push(colour);
                self.spent.push(bits);
                self.credit += if bits > 2.0 { search.prices.error_of_change * (uses[x] - 1.0) } else { 0.0 };
            }
            if y > rows.start {
                let copied = columns
                    .clone()
                    .zip(&unit.map[first - width..])
                    .map(|(x, &above)| error(above, row[x], weights(x, y)));
                if copied.sum::<f32>() < total * LINE_HOPE {
                    unit.map.copy_within(first - width..first, first);
                    self.spent[first..].fill(0.0);
                }
            }
        }
        self.find_repeats(unit, start);
    }

    /// The best colour for a sample, and its bits.
    #[inline]
    fn cheapest(&mut self, wanted: Packed, around: &Around, weights: [f32; 3], costs: &Costs) -> (Packed, f32) {
        let mut best = (wanted, 0.0);
        let mut least = f32::INFINITY;
        let mut passed = 0.0;
        for offer in 0..1 + usize::from(around.offers[0] != around.offers[1]) {
            let colour = around.offers[offer];
            let context = around.contexts[offer];
            let bits = passed + costs.bits(context, true);
            if colour == wanted {
                return (colour, bits);
            }
            let cost = bits + error(colour, wanted, weights);
            if cost < least {
                (best, least) = ((colour, bits), cost);
            }
            passed += costs.bits(context, false);
        }
        if least <= passed + LEADER_BITS {
            return best;
        }
        for (&colour, bits) in self.entries.iter().zip(&self.bits) {
            let cost = passed + bits + error(colour, wanted, weights);
            if cost < least {
                (best, least) = ((colour, passed + bits), cost);
            }
        }
        if passed + NEW_BITS < least && error(best.0, wanted, weights) > LEAST_NEW_ERROR {
            self.entries.push(wanted);
            self.bits.push(ADDED_BITS);
            return (wanted, passed + NEW_COLOUR_BITS);
        }
        best
    }

    /// Notes, for the map from `start` on, the repeats that cost less than what they replace.
    fn find_repeats(&mut self, StringUnit { map, repeats, .. }: &mut StringUnit, start: usize) {
        self.latest.resize(1 << PAIR_BITS, 0);
        self.earlier.resize(map.len(), 0);
        repeats.resize(map.len(), Repeat::default());
        for at in (start..map.len() - 1).filter(|&at| self.spent[at] > 2.0) {
            let hash = (map[at].wrapping_mul(0x9e37_79b1) ^ map[at + 1]).wrapping_mul(0x85eb_ca77) >> (32 - PAIR_BITS);
            self.earlier[at] = std::mem::replace(&mut self.latest[hash as usize], at as u16 + 1);
            let mut other = at;
            let mut most = 0.0;
            for _ in 0..CHAIN {
                let Some(from) = usize::from(self.earlier[other]).checked_sub(1) else { break };
                let length = map[at..].iter().zip(&map[from..]).take_while(|(a, b)| a == b).count();
                let bits = REPEAT_BITS + log2((at - from) as f32) + 2.0 * log2(length.max(1) as f32);
                let gain = REPEAT_SHARE * self.spent[at..at + length].iter().sum::<f32>() - bits;
                if length > 1 && gain > most {
                    (most, repeats[at]) = (gain, Repeat { distance: (at - from) as u16, length: length as u16 });
                }
                other = from;
            }
        }
    }
}
