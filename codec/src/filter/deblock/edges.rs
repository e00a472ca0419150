//! The edges of one CTU, and their filtering.

use super::{HORIZONTAL, Thresholds, VERTICAL};
use crate::block::Direction;
use crate::dsp::{Cpu, Edge, Segment};
use crate::picture::{Area, Claim, Frame, Grid, Lease, Sample};

/// The edges of one direction that a kernel takes in one call.
pub(super) struct List<const PLANES: usize> {
    edges: Vec<Edge<PLANES>>,
    /// The newest edge on each line of the 4x4 grid, which the next block on that line may complete.
    newest: [u16; 32],
}

impl<const PLANES: usize> Default for List<PLANES> {
    fn default() -> Self {
        Self { edges: Vec::new(), newest: [0; 32] }
    }
}

/// Masks of the first so many segments of an edge.
const LEADING: [[u32; 4]; 5] = [[0, 0, 0, 0], [!0, 0, 0, 0], [!0, !0, 0, 0], [!0, !0, !0, 0], [!0, !0, !0, !0]];

impl<const PLANES: usize> List<PLANES> {
    /// Adds samples `from..to` along the line at `across`, which is line `line` of its CTU. Blocks come in order.
    #[inline(always)]
    pub fn add(&mut self, line: usize, across: u32, (mut from, to): (u32, u32), segments: [Segment; PLANES]) {
        let fill = |edge: &mut Edge<PLANES>, from: u32| {
            let ones = |end: u32| LEADING[(end - edge.along).min(8) as usize / 2];
            let before = ones(from);
            let until = ones(to);
            for (slots, segment) in edge.segments.iter_mut().zip(segments) {
                *slots = std::array::from_fn(|slot| slots[slot].or_masked(segment, until[slot] & !before[slot]));
            }
        };
        if from % 8 != 0
            && let Some(edge) = self.edges.get_mut(usize::from(self.newest[line % 32]))
            && (edge.across, edge.along) == (across, from & !7)
        {
            fill(edge, from);
            from = edge.along + 8;
        }
        while from < to {
            let mut edge = Edge { segments: [[Segment::NONE; 4]; PLANES], across, along: from & !7 };
            fill(&mut edge, from);
            from = edge.along + 8;
            self.newest[line % 32] = self.edges.len() as u16;
            self.edges.push(edge);
        }
    }
}

/// By direction.
#[derive(Default)]
pub struct CtuEdges {
    /// Edges on the 8x8 grid, edges between its lines, and the top of the CTU. Kernels write back four samples on
    /// each side, so the first two must stay apart; above the last, another task may be at work.
    pub(super) luma: [[List<1>; 3]; 2],
    /// Edges on the 8x8 grid of chroma samples, and the top of the CTU.
    pub(super) chroma: [[List<2>; 2]; 2],
}

impl CtuEdges {
    pub fn clear(&mut self) {
        self.luma.as_flattened_mut().iter_mut().for_each(|list| list.edges.clear());
        self.chroma.as_flattened_mut().iter_mut().for_each(|list| list.edges.clear());
    }

    /// What filtering the edges of the CTUs in a luma area may write: those, and the nearest samples before them.
    pub fn claim(frame: &Frame, ctus: Area, direction: Direction) -> impl Iterator<Item = Claim<'_>> {
        let chroma = frame.format.chroma;
        (0..chroma.planes()).map(move |plane| {
            let Area { x, y, width, height } = ctus.in_plane(chroma, plane);
            let [left, above] = if plane == 0 { [8, 3] } else { [4, 1] };
            frame.planes[plane].claim(match direction {
                Direction::Vertical => Area::new(x - left, y, width + left, height),
                Direction::Horizontal => Area::new(x, y - above, width, height + above),
            })
        })
    }

    /// Filters the edges of one direction. Horizontal ones follow the vertical ones of this CTU and the next.
    pub fn filter(
        &mut self,
        cpu: Cpu,
        frame: &Frame,
        thresholds: &Thresholds,
        direction: Direction,
        lease: &mut Lease,
    ) {
        let index = if direction == Direction::Vertical { VERTICAL } else { HORIZONTAL };
        let [luma, cb, cr] = &frame.planes;
        let bit_depth = frame.format.bit_depth;
        for list in self.luma[index].iter_mut().filter(|list| !list.edges.is_empty()) {
            if thresholds.is_luma_adaptive() {
                list.edges.iter_mut().for_each(|edge| adapt(edge, luma, thresholds, direction));
            }
            cpu.deblock_luma(lease, luma, &list.edges, direction, bit_depth);
        }
        let (shift_x, shift_y) = frame.format.chroma.shift(1);
        let subsampled = [shift_y, shift_x][index] > 0;
        for (list, ctu_top) in self.chroma[index].iter().zip([false, true]).filter(|list| !list.0.edges.is_empty()) {
            let layout = crate::dsp::ChromaEdges { direction, subsampled, ctu_top };
            cpu.deblock_chroma(lease, [cb, cr], &list.edges, layout, bit_depth);
        }
    }
}

/// Sets thresholds by the luma level at the ends of each 4-sample segment.
fn adapt(edge: &mut Edge<1>, luma: &Grid<Sample>, thresholds: &Thresholds, direction: Direction) {
    let (across, along) = (edge.across as i32, edge.along as i32);
    let sample = |(across, along)| match direction {
        Direction::Vertical => i32::from(luma.get(across, along)),
        Direction::Horizontal => i32::from(luma.get(along, across)),
    };
    for (slots, along) in edge.segments[0].chunks_exact_mut(2).zip([along, along + 4]) {
        if slots[0] != Segment::NONE {
            let corners = [(across - 1, along), (across, along), (across - 1, along + 3), (across, along + 3)];
            slots.fill(thresholds.adapt(slots[0], corners.map(sample).iter().sum::<i32>() >> 2));
        }
    }
}
