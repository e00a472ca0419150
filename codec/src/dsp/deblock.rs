//! The decisions and filters at block edges (H.266 8.8.3.6).

use bytemuck::{Pod, Zeroable};

use super::cpu::kernels;
use crate::base::Direction;
use crate::picture::{Area, Grid, Lease, Sample};

kernels! {
    /// No two edges may be less than eight samples apart. The plane needs a margin of eight.
    fn deblock_luma(lease: &mut Lease, plane: &Grid<Sample>, edges: &[Edge<1>], direction: Direction, bit_depth: u8)
        = deblock_luma, simd::deblock::luma, avx512::deblock::luma;
    /// The planes need a margin of four.
    fn deblock_chroma(lease: &mut Lease, planes: [&Grid<Sample>; 2], edges: &[Edge<2>], layout: ChromaEdges, bit_depth: u8)
        = deblock_chroma, simd::deblock::chroma, avx512::deblock::chroma;
}

#[derive(Clone, Copy, Debug)]
pub struct EdgeSide {
    /// `maxFilterLengthP` or `maxFilterLengthQ`. If one is below 3, the two are equal.
    pub length: u8,
    /// The samples of a palette block do not change.
    pub kept: bool,
}

/// How to filter two lines: tC with the side before the edge, and β with the side after it.
///
/// Each word holds the length in three bits, then the flag that keeps the side, then the threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Segment(u32);

impl Segment {
    pub const NONE: Self = Self(0);

    #[inline(always)]
    pub fn new(tc: u16, beta: u16) -> Self {
        Self(u32::from(tc) << 4 | u32::from(beta) << 20)
    }

    #[inline(always)]
    pub fn with_sides(self, [p, q]: [EdgeSide; 2]) -> Self {
        let bits = |side: EdgeSide| u32::from(side.length) | u32::from(side.kept) << 3;
        Self(self.0 | bits(p) | bits(q) << 16)
    }

    /// `other` in place of [`Self::NONE`] if `mask` is all ones, without a branch.
    #[inline(always)]
    pub fn or_masked(self, other: Self, mask: u32) -> Self {
        Self(self.0 | other.0 & mask)
    }

    #[inline(always)]
    pub fn tc(self) -> i32 {
        i32::from(self.0 as u16 >> 4)
    }

    pub fn beta(self) -> i32 {
        (self.0 >> 20) as i32
    }

    pub fn sides(self) -> [EdgeSide; 2] {
        [self.0, self.0 >> 16].map(|word| EdgeSide { length: word as u8 & 7, kept: word & 8 != 0 })
    }
}

/// Eight lines across an edge, in luma or in both chroma planes. Lines that decide together have equal segments.
#[derive(Clone, Copy, Debug)]
pub struct Edge<const PLANES: usize> {
    pub segments: [[Segment; 4]; PLANES],
    /// The first column after a vertical edge, or the first row after a horizontal one.
    pub across: u32,
    pub along: u32,
}

impl<const PLANES: usize> Edge<PLANES> {
    /// The samples up to `reach` before and after the edge.
    #[inline(always)]
    pub(super) fn area(&self, direction: Direction, [before, after]: [i32; 2]) -> Area {
        let (across, along) = ((self.across as i32).wrapping_sub(before), self.along as i32);
        match direction {
            Direction::Vertical => Area::new(across, along, before + after, 8),
            Direction::Horizontal => Area::new(along, across, 8, before + after),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ChromaEdges {
    pub direction: Direction,
    /// Two lines decide together instead of four.
    pub subsampled: bool,
    /// Only two rows above the edges are read, and one is changed.
    pub ctu_top: bool,
}

/// The samples before and after an edge, nearest first.
type Line = [[i32; 8]; 2];

/// Runs `filter` on each group of `count` lines of an edge that has a tC. Short filters read `reach_before` samples
/// before the edge; another task may be at work beyond those.
fn for_segments<const PLANES: usize>(
    lease: &mut Lease,
    plane: &Grid<Sample>,
    (edge, index): (&Edge<PLANES>, usize),
    direction: Direction,
    (count, reach_before): (usize, usize),
    filter: impl Fn(&mut [Line], Segment),
) {
    let place = |line: usize, side: usize, distance: usize| {
        let across = edge.across as i32 + if side == 0 { -1 - distance as i32 } else { distance as i32 };
        let along = (edge.along as usize + line) as i32;
        if direction == Direction::Vertical { (across, along) } else { (along, across) }
    };
    for first in (0..8).step_by(count) {
        let segment = edge.segments[index][first / 2];
        if segment.tc() == 0 {
            continue;
        }
        let (mut lines, sides) = ([Line::default(); 4], segment.sides());
        for (line, side) in (0..count).flat_map(|line| [(line, 0), (line, 1)]) {
            let length = usize::from(sides[side].length);
            for distance in 0..if length > 3 { length + 1 } else { [reach_before, 4][side] } {
                let (x, y) = place(first + line, side, distance);
                lines[line][side][distance] = plane.get(x, y).into();
            }
        }
        let before = lines;
        filter(&mut lines[..count], segment);
        for (line, side) in (0..count).flat_map(|line| [(line, 0), (line, 1)]).filter(|at| !sides[at.1].kept) {
            for distance in 0..usize::from(sides[side].length) {
                let ((x, y), sample) = (place(first + line, side, distance), lines[line][side][distance]);
                if sample != before[line][side][distance] {
                    lease.set(plane, x, y, sample as Sample);
                }
            }
        }
    }
}

fn curvature(side: &[i32]) -> i32 {
    (side[0] - 2 * side[1] + side[2]).abs()
}

/// Whether a line is smooth enough for the strong filter.
fn is_smooth([p, q]: &Line, tc: i32, beta: i32) -> bool {
    2 * (curvature(p) + curvature(q)) < beta >> 2
        && (p[3] - p[0]).abs() + (q[3] - q[0]).abs() < beta >> 3
        && (p[0] - q[0]).abs() < (5 * tc + 1) >> 1
}

fn is_very_smooth(line: &Line, lengths: [usize; 2], tc: i32, beta: i32) -> bool {
    let (mut curvatures, mut slopes) = (0, 0);
    for (s, length) in line.iter().zip(lengths) {
        let slope = (s[3] - s[0]).abs() + if length == 7 { (s[4] - s[5] - s[6] + s[7]).abs() } else { 0 };
        curvatures += if length > 3 { (curvature(s) + curvature(&s[3..]) + 1) >> 1 } else { curvature(s) };
        slopes += if length > 3 { (slope + (s[3] - s[length]).abs() + 1) >> 1 } else { slope };
    }
    2 * curvatures < beta >> 4 && slopes < (3 * beta) >> 5 && (line[0][0] - line[1][0]).abs() < (5 * tc + 1) >> 1
}

/// For sides of 3, 5 and 7 samples: the weight of the middle in 64ths, and the largest change in halves of tC.
pub(super) const LONG_WEIGHTS: [[i32; 7]; 3] =
    [[53, 32, 11, 0, 0, 0, 0], [58, 45, 32, 19, 6, 0, 0], [59, 50, 41, 32, 23, 14, 5]];
pub(super) const LONG_LIMITS: [[i32; 7]; 3] = [[6, 4, 2, 0, 0, 0, 0], [6, 5, 4, 3, 2, 0, 0], [6, 5, 4, 3, 2, 1, 1]];

fn filter_long(line: &mut Line, lengths: [usize; 2], tc: i32) {
    let weighted = |side: usize| {
        let weights = match (lengths[side], lengths[1 - side]) {
            (7, 7 | 3) => [2, 1, 1, 1, 1, 1, 1],
            (3, 7) => [3, 3, 2, 0, 0, 0, 0],
            (7, _) | (_, 7) => [2, 2, 1, 1, 1, 1, 0],
            (5, 5) => [2, 2, 2, 1, 1, 0, 0],
            _ => [2, 2, 2, 2, 0, 0, 0],
        };
        weights.iter().zip(line[side]).map(|(weight, sample)| weight * sample).sum::<i32>()
    };
    let middle = (weighted(0) + weighted(1) + 8) >> 4;
    for (side, length) in line.iter_mut().zip(lengths) {
        let far = (side[length - 1] + side[length] + 1) >> 1;
        for distance in 0..length {
            let weight = LONG_WEIGHTS[length / 2 - 1][distance];
            let limit = (tc * LONG_LIMITS[length / 2 - 1][distance]) >> 1;
            approach(&mut side[distance], (middle * weight + far * (64 - weight) + 32) >> 6, limit);
        }
    }
}

fn approach(sample: &mut i32, target: i32, limit: i32) {
    *sample += (target - *sample).clamp(-limit, limit);
}

fn filter_strong_luma(line: &mut Line, tc: i32) {
    let before = *line;
    for (side, [s, t]) in line.iter_mut().zip([before, [before[1], before[0]]]) {
        approach(&mut side[0], (s[2] + 2 * (s[1] + s[0] + t[0]) + t[1] + 4) >> 3, 3 * tc);
        approach(&mut side[1], (s[2] + s[1] + s[0] + t[0] + 2) >> 2, 2 * tc);
        approach(&mut side[2], (2 * s[3] + 3 * s[2] + s[1] + s[0] + t[0] + 4) >> 3, tc);
    }
}

fn filter_weak_luma(line: &mut Line, second: [bool; 2], tc: i32, max: i32) {
    let delta = (9 * (line[1][0] - line[0][0]) - 3 * (line[1][1] - line[0][1]) + 8) >> 4;
    if delta.abs() < 10 * tc {
        let delta = delta.clamp(-tc, tc);
        for ((s, delta), second) in line.iter_mut().zip([delta, -delta]).zip(second) {
            if second {
                let change = (((s[2] + s[0] + 1) >> 1) - s[1] + delta) >> 1;
                s[1] = (s[1] + change.clamp(-(tc >> 1), tc >> 1)).clamp(0, max);
            }
            s[0] = (s[0] + delta).clamp(0, max);
        }
    }
}

fn deblock_luma(lease: &mut Lease, plane: &Grid<Sample>, edges: &[Edge<1>], direction: Direction, bit_depth: u8) {
    let filter = |lines: &mut [Line], segment: Segment| {
        let (tc, beta, lengths) = (segment.tc(), segment.beta(), segment.sides().map(|side| usize::from(side.length)));
        let ends = [lines[0], lines[3]];
        let curvatures = [0, 1].map(|side| curvature(&ends[0][side]) + curvature(&ends[1][side]));
        if lengths[0].max(lengths[1]) > 3 && ends.iter().all(|line| is_very_smooth(line, lengths, tc, beta)) {
            lines.iter_mut().for_each(|line| filter_long(line, lengths, tc));
        } else if lengths[0] > 2 && ends.iter().all(|line| is_smooth(line, tc, beta)) {
            lines.iter_mut().for_each(|line| filter_strong_luma(line, tc));
        } else if curvatures[0] + curvatures[1] < beta {
            let second = curvatures.map(|curvature| lengths[0] > 1 && curvature < (beta + (beta >> 1)) >> 3);
            lines.iter_mut().for_each(|line| filter_weak_luma(line, second, tc, (1 << bit_depth) - 1));
        }
    };
    edges.iter().for_each(|edge| for_segments(lease, plane, (edge, 0), direction, (4, 4), filter));
}

fn filter_strong_chroma(line: &mut Line, tc: i32) {
    let before = *line;
    for (side, [s, t]) in line.iter_mut().zip([before, [before[1], before[0]]]) {
        let shared = s[3] + s[2] + s[1] + s[0] + t[0] + 4;
        approach(&mut side[0], (shared + s[0] + t[1] + t[2]) >> 3, tc);
        approach(&mut side[1], (shared + s[3] + s[1] + t[1]) >> 3, tc);
        approach(&mut side[2], (shared + 2 * s[3] + s[2]) >> 3, tc);
    }
}

fn deblock_chroma(
    lease: &mut Lease,
    planes: [&Grid<Sample>; 2],
    edges: &[Edge<2>],
    layout: ChromaEdges,
    bit_depth: u8,
) {
    let filter = |lines: &mut [Line], segment: Segment| {
        let (tc, beta, max) = (segment.tc(), segment.beta(), (1 << bit_depth) - 1);
        let padded = |[p, q]: Line| if layout.ctu_top { [[p[0], p[1], p[1], p[1], 0, 0, 0, 0], q] } else { [p, q] };
        let ends = [lines[0], lines[lines.len() - 1]].map(padded);
        let strong = segment.sides()[0].length == 3 && ends.iter().all(|line| is_smooth(line, tc, beta));
        for line in lines {
            let mut filtered = padded(*line);
            if strong {
                filter_strong_chroma(&mut filtered, tc);
            } else {
                let [p, q] = &mut filtered;
                let delta = ((4 * (q[0] - p[0]) + p[1] - q[1] + 4) >> 3).clamp(-tc, tc);
                (p[0], q[0]) = ((p[0] + delta).clamp(0, max), (q[0] - delta).clamp(0, max));
            }
            if layout.ctu_top {
                filtered[0][1..].copy_from_slice(&line[0][1..]);
            }
            *line = filtered;
        }
    };
    let count = if layout.subsampled { 2 } else { 4 };
    let reach_before = if layout.ctu_top { 2 } else { 4 };
    for (index, plane) in planes.into_iter().enumerate() {
        edges.iter().for_each(|edge| {
            for_segments(lease, plane, (edge, index), layout.direction, (count, reach_before), filter)
        });
    }
}

#[cfg(test)]
mod tests {
    use super::super::harness::{Case, check, contents};
    use super::*;

    /// Steps between 16x16 blocks, with noise of a random strength, so that every filter is chosen.
    fn blocks(case: &mut Case, bit_depth: u8) -> Grid<Sample> {
        let (max, noise, step) = ((1i32 << bit_depth) - 1, case.pick(&[0, 1, 4, 30, 5000]), case.pick(&[6, 40, 5000]));
        let base = case.pick(&[0, max / 2, max - 20]);
        let levels: Vec<i32> = (0..16).map(|_| base + case.rng.i32(..step).rem_euclid(step)).collect();
        let mut grid = Grid::with_margin(64, 64, 8);
        for (x, y) in (0..64).flat_map(|y| (0..64).map(move |x| (x, y))) {
            let level = levels[(y / 16 * 4 + x / 16) as usize] + case.rng.i32(-noise..=noise);
            grid.set(x, y, level.clamp(0, max) as Sample);
        }
        grid
    }

    fn edges<const PLANES: usize>(case: &mut Case, depth: u8, lengths: &[[u8; 2]], repeat: usize) -> Vec<Edge<PLANES>> {
        let segments = |case: &mut Case| {
            let mut slots = [Segment::NONE; 4];
            for group in slots.chunks_mut(repeat) {
                let tc = case.pick(&[0, 1, 3, 10, 98]) << (depth - 8);
                let sides = case.pick(lengths).map(|length| EdgeSide { length, kept: case.rng.u8(..8) == 0 });
                group.fill(Segment::new(tc, case.rng.u16(..=88) << (depth - 8)).with_sides(sides));
            }
            slots
        };
        let edge = |at: u32| Edge {
            segments: [(); PLANES].map(|()| segments(case)),
            across: 16 + at % 3 * 16,
            along: at / 3 * 8,
        };
        (0..23).map(edge).collect()
    }

    #[test]
    fn luma_twins_agree() {
        check("deblock luma", 120, |case| {
            let (depth, direction) =
                (case.pick(&[8, 10, 12]), case.pick(&[Direction::Vertical, Direction::Horizontal]));
            let lengths = [[1, 1], [2, 2], [3, 3], [3, 5], [5, 3], [3, 7], [7, 3], [5, 5], [5, 7], [7, 5], [7, 7]];
            let kinds = case.pick(&[3, 11, 11]);
            let (plane, edges) = (blocks(case, depth), edges(case, depth, &lengths[..kinds], 2));
            case.run(|cpu| cpu.deblock_luma(&mut Lease::for_test([&plane]), &plane, &edges, direction, depth));
            contents(&plane)
        });
    }

    #[test]
    fn chroma_twins_agree() {
        check("deblock chroma", 60, |case| {
            let (depth, direction) =
                (case.pick(&[8, 10, 12]), case.pick(&[Direction::Vertical, Direction::Horizontal]));
            let ctu_top = direction == Direction::Horizontal && case.rng.bool();
            let layout = ChromaEdges { direction, subsampled: case.rng.bool(), ctu_top };
            let planes = [blocks(case, depth), blocks(case, depth)];
            let edges = edges(case, depth, &[[1, 1], [3, 3]], if layout.subsampled { 1 } else { 2 });
            case.run(|cpu| cpu.deblock_chroma(&mut Lease::for_test(&planes), planes.each_ref(), &edges, layout, depth));
            planes.each_ref().map(contents)
        });
    }
}
