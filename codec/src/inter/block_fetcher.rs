//! Plain motion compensation outside any slice, for a decoder that has to guess what it lost.

use super::fetch::{copy_clamped, reach};
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::dsp::inter::Patch;
use crate::dsp::inter::tables::{CHROMA, LUMA};
use crate::picture::{Area, Frame, Sample, Tile};

/// The longest side of a block.
const SIDE: usize = 32;

/// A block of each plane.
pub type Displaced = [Tile<Sample, { SIDE * SIDE }>; 3];

/// Holds the samples that the filters reach, where those lie outside the frame.
#[derive(bytemuck::Zeroable)]
pub struct BlockFetcher([Tile<Sample, { (SIDE + 7) * (SIDE + 7) }>; 2]);

impl BlockFetcher {
    /// Fills the luma block, or both chroma blocks, with what lies at `mv` from a luma area of `frame`.
    pub fn fetch<const PLANES: usize>(&mut self, frame: &Frame, area: Area, mv: Mv, blocks: &mut Displaced) {
        let first = PLANES - 1;
        let chroma = frame.format.chroma;
        let (window, fractions) = reach::<PLANES>(area, mv, chroma);
        let (width, height) = window.size();
        let bounds = frame.planes[first].area();
        let windows = if bounds.encloses(window) {
            std::array::from_fn(|index| frame.planes[first + index].view(window))
        } else {
            for (plane, tile) in frame.planes[first..][..PLANES].iter().zip(&mut self.0) {
                copy_clamped(plane, bounds, None, window, tile.view_mut(width, height));
            }
            std::array::from_fn(|index| self.0[index].view(width, height))
        };
        let filters = if PLANES == 1 { &LUMA[..] } else { &CHROMA[..] };
        let (width, height) = area.in_plane(chroma, first).size();
        let mut blocks = blocks[first..].iter_mut();
        let mut targets = [(); PLANES].map(|()| blocks.next().expect("one for each plane").view_mut(width, height));
        let patch = Patch::<PLANES> { windows, filters, fractions, slide: [0; 2] };
        Cpu::get().predict(&patch, None, &mut targets, frame.format.bit_depth);
    }
}
