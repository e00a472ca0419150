//! Scene cut detection: finds where a new scene begins.
//!
//! A picture is new to the extent that motion predicts it no better than intra prediction does. It is a cut if that
//! share jumps, and if the pictures after it are not like those before, as they are after a flash.

use super::costs::compare;
use super::grain::Grain;
use super::pyramid::Pyramid;
use super::source::Summary;
use crate::encoder::plan::Fade;

/// The share of its intra cost above which a picture is unlike another.
const UNLIKE: f32 = 0.7;

/// A cut must also stand out by this much from the change before it, which fast motion and noise do not.
const JUMP: f32 = 0.2;

/// Below this share, a picture repeats the one before. A change of frame rate does that up to so many times in a row.
const REPEAT: f32 = 0.02;
const MOST_REPEATS: u8 = 3;

/// Added to each block's intra cost, so that faint noise on a flat picture is no change.
const FLOOR: u64 = 64;

/// How much of a picture is new, from 0 to 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct SceneChange {
    pub from_previous: f32,
    /// That of the picture which it repeats, or else its own. A cut must stand out from this.
    pub pace: f32,
    /// The repeats in a row that end with it.
    pub repeats: u8,
    /// Against the picture before the previous one. Measured only next to a suspected cut.
    pub from_second: Option<f32>,
    /// The cells of text that are new, and the cells that have changed as video does.
    pub text_cells: u32,
    pub video_cells: u32,
    /// If it was measured.
    pub grain: Option<Option<Grain>>,
}

impl SceneChange {
    pub fn is_suspect(self) -> bool {
        self.from_previous > UNLIKE
    }

    /// Call once `from_previous` is known.
    pub fn follow(&mut self, previous: Self) {
        let is_repeat = self.from_previous < REPEAT && previous.repeats < MOST_REPEATS;
        // The end of a flash brings nothing new.
        let repeated_pace = previous.from_second.map_or(previous.pace, |share| share.min(previous.pace));
        self.pace = match previous.repeats {
            _ if !is_repeat => self.from_previous,
            0 => repeated_pace,
            _ => previous.pace,
        };
        self.repeats = if is_repeat { previous.repeats + 1 } else { 0 };
    }

    /// A flash is no cut: the pictures on its two sides are alike.
    pub fn is_scenecut(self, previous: Self, next: Option<Self>) -> bool {
        let lasts = |change: Self| change.from_second.is_none_or(|share| share > UNLIKE);
        self.is_suspect() && self.from_previous > previous.pace + JUMP && lasts(self) && next.is_none_or(lasts)
    }
}

/// The share of a picture's intra cost that remains after prediction from `other`.
/// It is taken on the smallest level, where noise counts for little.
pub fn novelty(picture: &Summary, other: &Summary, distance: u32) -> f32 {
    let top = picture.pyramid.levels.len() - 1;
    let share = |other: &Pyramid| {
        let comparison = compare(&picture.pyramid, top, &[(other, distance)]);
        comparison.cost() / comparison.costs.iter().map(|block| u64::from(block.intra) + FLOOR).sum::<u64>() as f32
    };
    match share(&other.pyramid) {
        // A step of a fade is no cut.
        plain if plain > UNLIKE => {
            plain.min(share(&Fade::between(other.exposure, picture.exposure).apply(&other.pyramid, top)))
        }
        plain => plain,
    }
}
