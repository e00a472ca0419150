//! Finds where strips of a band occur, by the hashes of their 4x4 patterns.
//!
//! A strip's rarest pattern gives the places to compare. Each match is then followed to the left and right for as far
//! as it holds.

use arrayvec::ArrayVec;

use super::super::{Origin, REGION, ScreenSearch};
use super::{Band, ByColumn, COLUMNS, SourceWindow};
use crate::encoder::math::{exp2, log2};
use crate::encoder::repeats::PatternIndex;
use crate::picture::Area;
use crate::screen::strings::{SIDE, StringSite};

/// The share of a column's bits in a map that a copy of it is expected to save.
const WORTH_SHARE: f32 = 0.3;

/// What a column of a copy saves at most. Without it, another copy would cover the column.
const MOST_WORTH: f32 = 3.0;
/// Of a copy that is not among the recent ones.
const LEAST_VECTOR_BITS: f32 = 9.0;
/// Not every occurrence becomes a copy of this one, so the weight of errors grows more slowly than their number.
const USE_EXPONENT: f32 = 0.7;

/// The most copies that are kept for one strip.
const KEPT: usize = 4;

/// Strips of four columns, as high as a band and what is seen below it.
struct Strips<'a> {
    own: &'a PatternIndex,
    /// At least four rows.
    area: Area,
    /// The top row of each pattern of a strip.
    rows: ArrayVec<i32, 24>,
}

impl<'a> Strips<'a> {
    fn new(own: &'a PatternIndex, band: &Band) -> Self {
        let height = band.sight.height.max(4);
        let area = Area { y: (band.sight.bottom() - height).max(band.sight.y & -REGION), height, ..band.sight };
        let rows = (area.y..area.bottom()).step_by(4).map(|y| y.min(area.bottom() - 4)).collect();
        Self { own, area, rows }
    }

    /// The top row of the busiest pattern of the strip at `x`, which is the least likely to occur by chance.
    fn anchor(&self, window: &SourceWindow, x: i32) -> i32 {
        let (rows, columns) = window.span(Area { x, width: 4, ..self.area });
        let sums: ArrayVec<f32, 96> = window.bits[rows].iter().map(|row| row[columns.clone()].iter().sum()).collect();
        let busy = sums.windows(4).map(|rows| rows.iter().sum::<f32>() as u32);
        busy.zip(self.area.y..).max().map_or(self.area.y, |(_, y)| y)
    }

    #[inline]
    fn matches(&self, other: &PatternIndex, x: i32, y: i32, origin: Origin) -> bool {
        other.hash(x + i32::from(origin.x), y + i32::from(origin.y)) == self.own.hash(x, y)
    }

    #[inline]
    fn fits(&self, other: &PatternIndex, x: i32, origin: Origin) -> bool {
        self.rows.iter().all(|&y| self.matches(other, x, y, origin))
    }

    /// The columns around the strip at `x` that also fit, within `bounds`.
    #[inline]
    fn extent(&self, other: &PatternIndex, x: i32, origin: Origin, bounds: (i32, i32)) -> (i32, i32) {
        let (mut first, mut last) = (x, x);
        for step in [4, 2] {
            while first - step >= bounds.0 && self.fits(other, first - step, origin) {
                first -= step;
            }
            while last + step + 4 <= bounds.1 && self.fits(other, last + step, origin) {
                last += step;
            }
        }
        (first, last + 4)
    }
}

impl ScreenSearch<'_> {
    /// Gives `found` the copies that promise the most. `literal` is what each column costs in a map, and `price` gives
    /// the bits of a vector.
    #[inline]
    pub(super) fn look_up(
        &self,
        (site, window, band): (&StringSite, &SourceWindow, &Band),
        literal: &ByColumn,
        price: impl Fn(Origin) -> f32,
        mut found: impl FnMut(Origin),
    ) {
        let strips = Strips::new(&self.job.own, band);
        let left = band.area.x;
        let mut worth = [0.0; COLUMNS + 1];
        (0..COLUMNS).for_each(|x| worth[x + 1] = worth[x] + (literal[x] * WORTH_SHARE).min(MOST_WORTH));
        let own_row = (self.ctu.y / REGION) as usize;
        let earlier = self.matches.bands().iter().copied().filter(|band| band.0 < site.references);
        let first_row = (self.frame_data.segment.y / REGION) as usize;
        let bands = (first_row..=own_row).rev().map(|row| (Origin::CURRENT, row)).chain(earlier);
        let mut x = left;
        while x + 4 <= band.sight.right() && x < band.area.right() {
            if band.ink >> (x - left) & 15 == 0 {
                x += 1;
                continue;
            }
            let y = strips.anchor(window, x);
            let hash = strips.own.hash(x, y);
            let mut best = ArrayVec::<(f32, i32, Origin), KEPT>::new();
            let mut tries = 0;
            'places: for (reference, row) in bands.clone() {
                let other = self.job.index(reference);
                for place in other.band(row).bucket(hash).iter().filter(|place| place.hash == hash) {
                    let origin =
                        Origin { x: (i32::from(place.x) - x) as i16, y: (i32::from(place.y) - y) as i16, reference };
                    let reach = self.string_reach(site, band.area, origin);
                    let there = origin.of(strips.area);
                    let bounds = (reach.start.max(left), reach.end.min(band.sight.right()));
                    if x < bounds.0 || x + 4 > bounds.1 || there.y < 0 || there.bottom() > site.format.height as i32 {
                        continue;
                    }
                    let (gain, end) = if strips.fits(other, x, origin) {
                        let (first, end) = strips.extent(other, x, origin, bounds);
                        (worth[(end - left) as usize] - worth[(first - left) as usize], end)
                    } else if best.is_empty() {
                        (0.0, x)
                    } else {
                        (f32::NEG_INFINITY, x)
                    };
                    let least = best.get(self.effort.string_copies - 1).map_or(-1e6, |last| last.0);
                    if gain - LEAST_VECTOR_BITS > least && best.iter().all(|other| other.2 != origin) {
                        let score = gain - price(origin);
                        let place = best.iter().take_while(|other| other.0 >= score).count();
                        if place < self.effort.string_copies {
                            best.truncate(self.effort.string_copies - 1);
                            best.insert(place, (score, end, origin));
                        }
                    }
                    tries += 1;
                    if tries == self.effort.matches {
                        break 'places;
                    }
                }
            }
            best.iter().for_each(|&(.., origin)| found(origin));
            x = (x + self.effort.string_stride).max(best.first().map_or(0, |best| best.1 - 4));
        }
    }

    /// By column of the CTU, how much an error in the map of `piece` counts, since it will be copied.
    pub(super) fn uses(&self, window: &SourceWindow, band: &Band, piece: Area) -> [f32; SIDE] {
        let strips = Strips::new(&self.job.own, band);
        let mut uses = [1.0; SIDE];
        let own = strips.own;
        let picture = self.frame_data.rules.picture;
        for start in (piece.x..piece.right()).step_by(4).filter(|_| !self.frame_data.job.lossless) {
            let x = start.min(piece.right() - 4).max(band.area.x);
            let y = strips.anchor(window, x);
            let hash = own.hash(x, y);
            let places = ((self.ctu.y / REGION) as usize..own.band_count()).flat_map(|row| own.band(row).bucket(hash));
            let copies = places.filter(|place| place.hash == hash).take(256).filter(|place| {
                let (across, down) = (i32::from(place.x) - x, i32::from(place.y) - y);
                let origin = Origin { x: across as i16, y: down as i16, reference: Origin::CURRENT };
                picture.encloses(Area { x, width: 4, ..strips.area }.offset(across, down))
                    && strips.fits(own, x, origin)
            });
            let count = copies.take(32).count().max(1) as f32;
            let weight = exp2(USE_EXPONENT * log2(count));
            uses[(start - band.area.x) as usize..].iter_mut().take(4).for_each(|uses| *uses = weight);
        }
        uses
    }
}
