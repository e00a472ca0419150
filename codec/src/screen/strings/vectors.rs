//! The vectors of copies that no neighbour gives: a recent one, one on the same line as a recent one, or a new one.

use arrayvec::ArrayVec;

use super::{Bins, Origin};
use crate::cabac::ctx;

const RECENT: usize = 32;
const PITCHES: std::ops::Range<usize> = 5..37;

/// Guesses the width of a character or the height of a line from the differences that were coded.
#[derive(Clone, Copy)]
struct Pitch {
    scores: [u16; PITCHES.end - PITCHES.start],
    best: u32,
}

impl Pitch {
    const START: Self = Self { scores: [0; _], best: PITCHES.start as u32 };

    /// A longer pitch gains more, so that it beats its own factors but not by enough for its multiples to win.
    fn learn(&mut self, difference: i32) {
        if difference == 0 {
            return;
        }
        let mut highest = 0;
        for (score, pitch) in self.scores.iter_mut().zip(PITCHES) {
            *score -= *score >> 4;
            *score += if difference % pitch as i32 == 0 { 16 * (pitch as u16 + 32) } else { 0 };
            if *score > highest {
                (highest, self.best) = (*score, pitch as u32);
            }
        }
    }
}

#[derive(Clone)]
pub struct Vectors {
    /// The newest first.
    pub recent: ArrayVec<Origin, RECENT>,
    pitches: [Pitch; 2],
}

/// A vector, and the differences that were coded for it.
pub struct Coded(pub Origin, pub [i32; 2]);

impl Vectors {
    pub fn new(references: u8) -> Self {
        let still = (references > 0).then_some(Origin::STILL);
        let recent = still.into_iter().chain([Origin::COLUMN_LEFT, Origin::LINE_ABOVE]).collect();
        Self { recent, pitches: [Pitch::START; 2] }
    }

    #[inline]
    pub fn code<B: Bins>(&self, bins: &mut B, origin: Origin, references: u8, starts_band: bool) -> Coded {
        if let Some(recent) = self.pick(bins, ctx::STRING_RECENT + usize::from(starts_band), 0, |it| it == origin) {
            return Coded(recent, [0; 2]);
        }
        let on_line = |other: Origin| (other.reference, other.y) == (origin.reference, origin.y);
        let line = self.pick(bins, ctx::STRING_RECENT_LINE, 1, on_line);
        let base = line.unwrap_or_else(|| {
            let reference = code_reference(bins, origin.reference, references);
            let latest = self.recent.iter().find(|other| other.reference == reference && !other.is_current());
            latest.copied().unwrap_or(Origin { x: 0, y: 0, reference })
        });
        let (x, y) = (if base.is_current() { 0 } else { i32::from(base.x) }, i32::from(base.y));
        let down = if line.is_some() { 0 } else { self.code_difference(bins, 1, base, i32::from(origin.y) - y) };
        let across = self.code_difference(bins, 0, base, i32::from(origin.x) - x);
        Coded(Origin { x: (x + across) as i16, y: (y + down) as i16, ..base }, [across, down])
    }

    /// A flag, and if it is set the place of the first recent vector that `fits`.
    #[inline]
    fn pick<B: Bins>(&self, bins: &mut B, flag: usize, set: usize, fits: impl Fn(Origin) -> bool) -> Option<Origin> {
        let place = if B::READS { None } else { self.recent.iter().position(|&other| fits(other)) };
        bins.flag(flag, place.is_some()).then(|| {
            let number = place.unwrap_or(0) as u32 + 1;
            let count = self.recent.len() as u32;
            self.recent[bins.number(ctx::STRING_RECENT_PLACE + 5 * set, 5, number, count) as usize - 1]
        })
    }

    #[inline]
    fn code_difference(&self, bins: &mut impl Bins, axis: usize, base: Origin, difference: i32) -> i32 {
        let kind = 2 * axis + usize::from(base.is_current());
        if !bins.flag(ctx::STRING_MOVES + kind, difference != 0) {
            return 0;
        }
        let size = difference.unsigned_abs();
        let pitch = self.pitches[axis].best;
        let size = match bins.flag(ctx::STRING_ON_PITCH + axis, size.is_multiple_of(pitch)) {
            true => pitch * bins.number(ctx::STRING_PITCHES + 6 * axis, 6, size / pitch, u16::MAX.into()),
            false => bins.number(ctx::STRING_DISTANCE + 10 * axis, 10, size, u16::MAX.into()),
        };
        if bins.flag(ctx::STRING_BACKWARDS + kind, difference < 0) { -(size as i32) } else { size as i32 }
    }

    pub fn learn(&mut self, &Coded(origin, differences): &Coded) {
        self.recent.retain(|other| *other != origin);
        self.recent.truncate(RECENT - 1);
        self.recent.insert(0, origin);
        self.pitches.iter_mut().zip(differences).for_each(|(pitch, difference)| pitch.learn(difference));
    }
}

/// In unary: the current picture, then list 0.
#[inline]
fn code_reference(bins: &mut impl Bins, reference: u8, references: u8) -> u8 {
    let wanted = if reference == Origin::CURRENT { 0 } else { reference + 1 };
    let mut number = 0;
    while number < references && bins.flag(ctx::STRING_REFERENCE + usize::from(number.min(2)), number < wanted) {
        number += 1;
    }
    number.checked_sub(1).unwrap_or(Origin::CURRENT)
}
