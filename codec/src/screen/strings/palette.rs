//! The palette of string units. It lasts from unit to unit, sorted by how often and how lately a colour was named.

use arrayvec::ArrayVec;

use super::{Bins, Packed, pack, unpack};
use crate::Format;
use crate::cabac::ctx;

const PALETTE_SIZE: usize = 128;

/// The entries that have a flag of their own. In text they are the paper and the ink.
const LEADERS: usize = 2;

/// What a use adds to an entry's weight grows by a share each time, which is how earlier uses fade.
const FIRST_INCREMENT: u32 = 1 << 14;
const GROWTH_SHIFT: u32 = 6;
const RESCALE_SHIFT: u32 = 10;

#[derive(Clone)]
pub struct Palette {
    colours: ArrayVec<Packed, PALETTE_SIZE>,
    weights: [u32; PALETTE_SIZE],
    increment: u32,
    /// The colours named last, the newest first. They show the blend that a new colour probably belongs to.
    latest: [Packed; 6],
    was_new: bool,
    planes: usize,
    bit_depth: u8,
}

impl Palette {
    pub fn new(format: Format) -> Self {
        let planes = format.chroma.planes();
        let bit_depth = format.bit_depth;
        let chroma = u16::from(planes > 1) << (bit_depth - 1);
        let [black, white] = [16, 235].map(|luma| pack([luma << (bit_depth - 8), chroma, chroma]));
        let colours = [white, black].into_iter().collect();
        let weights = [0; PALETTE_SIZE];
        Self { colours, weights, increment: FIRST_INCREMENT, latest: [black; 6], was_new: false, planes, bit_depth }
    }

    #[inline]
    pub fn colours(&self) -> &[Packed] {
        &self.colours
    }

    /// Its place if a colour is one of the first two, and else 2.
    #[inline]
    pub fn class(&self, colour: Packed) -> usize {
        if colour == self.colours[0] { 0 } else { 1 + usize::from(colour != self.colours[1]) }
    }

    /// Codes a colour that is none of the `excluded`. `leaders` is the context of the first entry's flag, and a new
    /// colour is a difference from `near`.
    #[inline]
    pub fn code<B: Bins>(
        &mut self,
        bins: &mut B,
        colour: Packed,
        excluded: &[Packed],
        leaders: usize,
        near: Packed,
    ) -> Packed {
        let place = if B::READS { None } else { self.place(colour) };
        let place = self.code_place(bins, place, excluded, leaders);
        let colour = place.map_or_else(|| self.code_new(bins, colour, near), |place| self.colours[place]);
        self.was_new = place.is_none();
        self.promote(place, colour);
        colour
    }

    #[inline]
    pub fn place(&self, colour: Packed) -> Option<usize> {
        self.colours.iter().position(|&entry| entry == colour)
    }

    /// `None` stands for a new colour.
    #[inline]
    pub fn code_place(
        &self,
        bins: &mut impl Bins,
        place: Option<usize>,
        excluded: &[Packed],
        leaders: usize,
    ) -> Option<usize> {
        for leader in 0..LEADERS {
            if !excluded.contains(&self.colours[leader]) && bins.flag(leaders + leader, place == Some(leader)) {
                return Some(leader);
            }
        }
        let others = (self.colours.len() - LEADERS) as u32;
        if others == 0 || bins.flag(ctx::STRING_NEW_COLOUR + usize::from(self.was_new), place.is_none()) {
            return None;
        }
        let number = place.map_or(0, |place| (place + 1 - LEADERS) as u32);
        Some(bins.number(ctx::STRING_INDEX, 6, number, others) as usize + LEADERS - 1)
    }

    fn code_new(&self, bins: &mut impl Bins, colour: Packed, near: Packed) -> Packed {
        let mut colour = unpack(colour);
        let mut predicted = unpack(near).map(i32::from);
        let range = 1 << self.bit_depth;
        let mut differed = false;
        for plane in 0..self.planes {
            let wrapped = ((i32::from(colour[plane]) - predicted[plane] + range / 2) & (range - 1)) - range / 2;
            let mut difference = 0;
            differed =
                bins.flag(ctx::STRING_COLOUR_DIFFERS + plane + usize::from(plane == 2 && differed), wrapped != 0);
            if differed {
                let context = ctx::STRING_COLOUR_DIFFERENCE + 7 * plane.min(1);
                difference = bins.number(context, 7, wrapped.unsigned_abs(), range as u32 / 2) as i32;
                difference *= 1 - 2 * bins.bits((wrapped < 0).into(), 1) as i32;
            }
            colour[plane] = ((predicted[plane] + difference) & (range - 1)) as u16;
            if plane == 0 {
                predicted = self.blend(colour[0].into());
            }
        }
        colour[self.planes..].fill(0);
        pack(colour)
    }

    /// The colour with this first component on the line through two recent colours: the nearest to it, and the
    /// nearest on its other side or else the farthest.
    fn blend(&self, luma: i32) -> [i32; 3] {
        let known = self.latest.iter().chain(&self.colours[..1]).map(|&colour| unpack(colour).map(i32::from));
        let distance = |colour: &[i32; 3]| (colour[0] - luma).abs();
        let near = known.clone().min_by_key(distance).unwrap_or_default();
        let rank = |colour: &[i32; 3]| match (colour[0] - luma) * (near[0] - luma) < 0 {
            true => (0, distance(colour)),
            false => (1, -distance(colour)),
        };
        let far = known.min_by_key(rank).unwrap_or_default();
        let span = far[0] - near[0];
        let step = luma - near[0];
        if span.abs() <= step.abs() {
            return near;
        }
        let along = |plane: usize| {
            (2 * (far[plane] - near[plane]) * step * span.signum() + span.abs()).div_euclid(2 * span.abs())
        };
        [0, 1, 2].map(|plane| near[plane] + along(plane))
    }

    /// Counts a use of a colour that was coded some other way.
    #[inline]
    pub fn note(&mut self, colour: Packed) {
        self.promote(self.place(colour), colour);
    }

    #[inline]
    fn promote(&mut self, place: Option<usize>, colour: Packed) {
        let weight = self.increment + place.map_or(0, |place| self.weights[place]);
        let mut place = place.unwrap_or_else(|| {
            self.colours.truncate(PALETTE_SIZE - 1);
            self.colours.push(colour);
            self.colours.len() - 1
        });
        while place > 0 && self.weights[place - 1] <= weight {
            (self.colours[place], self.weights[place]) = (self.colours[place - 1], self.weights[place - 1]);
            place -= 1;
        }
        (self.colours[place], self.weights[place]) = (colour, weight);
        self.increment += self.increment >> GROWTH_SHIFT;
        if self.increment >= FIRST_INCREMENT << RESCALE_SHIFT {
            self.increment >>= RESCALE_SHIFT;
            self.weights.iter_mut().for_each(|weight| *weight >>= RESCALE_SHIFT);
        }
        if place > 0 {
            self.latest.rotate_right(1);
            self.latest[0] = colour;
        }
    }
}
