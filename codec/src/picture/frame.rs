//! The sample planes of one picture.

use super::{Area, Grid};
use crate::Format;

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
        let planes = std::array::from_fn(|plane| {
            if plane >= format.chroma.planes() {
                return Grid::new(0, 0);
            }
            let (width, height) = format.plane_size(plane);
            Grid::with_margin(width, height, margin >> format.chroma.shift(plane).1)
        });
        Self { format, planes }
    }

    /// The whole picture in luma samples.
    pub fn area(&self) -> Area {
        self.planes[0].area()
    }

    /// Repeats the edge samples into the margins.
    pub fn extend_edges(&mut self) {
        self.planes[..self.format.chroma.planes()].iter_mut().for_each(Grid::extend_edges);
    }

    /// See [`Grid::reclaim`].
    pub fn reclaim(&mut self) {
        self.planes.iter_mut().for_each(Grid::reclaim);
    }
}
