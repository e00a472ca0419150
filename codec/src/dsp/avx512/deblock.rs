//! Deblocking on the vectors of AVX2, with twice the registers to hold the lines in.

use super::simd::deblock::luma_edges;
use crate::base::Direction;
use crate::dsp::Edge;
use crate::picture::{Grid, Lease, Sample};

compiled! {
    pub fn luma(lease: &mut Lease, plane: &Grid<Sample>, edges: &[Edge<1>], direction: Direction, bit_depth: u8) {
        match direction {
            Direction::Vertical => luma_edges::<true>(lease, plane, edges, bit_depth),
            Direction::Horizontal => luma_edges::<false>(lease, plane, edges, bit_depth),
        }
    }
}
