//! The sample planes of one picture.

use super::storage::{Arena, Pages};
use super::{Area, Grid};
use crate::Format;
use crate::schedule::Helpers;

/// Samples of every bit depth are stored in 16 bits, so each kernel exists once.
pub type Sample = u16;

/// The planes of a picture at its coded size. A 4:0:0 frame has empty chroma planes.
pub struct Frame {
    pub format: Format,
    pub planes: [Grid<Sample>; 3],
}

impl Frame {
    /// A black frame with `margin` addressable luma samples on every side.
    pub fn new(format: Format, margin: usize) -> Self {
        Self::with_helpers(format, margin, &Helpers::default())
    }

    /// The same, where others are waiting while the system clears its memory.
    pub fn with_helpers(format: Format, margin: usize, helpers: &Helpers) -> Self {
        Self::within(&mut Arena::new(Self::bytes(format, margin), Pages::Small(helpers)), format, margin)
    }

    /// The width, height and margin of each plane.
    fn shapes(format: Format, margin: usize) -> [(usize, usize, usize); 3] {
        std::array::from_fn(|plane| {
            if plane >= format.chroma.planes() {
                return (0, 0, 0);
            }
            let (width, height) = format.plane_size(plane);
            (width, height, margin >> format.chroma.shift(plane).1)
        })
    }

    /// What each plane takes of an arena.
    pub(super) fn bytes(format: Format, margin: usize) -> [usize; 3] {
        Self::shapes(format, margin).map(|(width, height, margin)| Grid::<Sample>::bytes(width, height, margin))
    }

    pub(super) fn within(arena: &mut Arena, format: Format, margin: usize) -> Self {
        let shapes = Self::shapes(format, margin);
        Self { format, planes: shapes.map(|(width, height, margin)| Grid::within(arena, width, height, margin)) }
    }

    /// The whole picture in luma samples.
    pub fn area(&self) -> Area {
        self.planes[0].area()
    }

    /// See [`Grid::reclaim`].
    pub fn reclaim(&mut self) {
        self.planes.iter_mut().for_each(Grid::reclaim);
    }
}
