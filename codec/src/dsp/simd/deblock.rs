//! Deblocking. A vector holds one sample of each line, with the eight lines of an edge in each group.
//!
//! An edge in Cb and Cr counts as two. Groups that are left over get an idle copy of an edge.

use super::vector::*;
use crate::base::Direction;
use crate::dsp::deblock::{ChromaEdges, Edge, LONG_LIMITS, LONG_WEIGHTS, Segment};
use crate::picture::{Grid, Lease, Sample};

/// The edges in a vector.
const EDGES: usize = Native::LANES / 8;

/// The samples before and after the edges, nearest first.
type Lines<const REACH: usize> = [[Native; REACH]; 2];

/// A byte shuffle that takes these 16-bit lanes of each group.
#[inline(always)]
fn lanes(order: [u16; 8]) -> Native {
    let indices = Native::splat128(V128::read(&order));
    indices.mul16(Native::splat16(0x0202)).add16(Native::splat16(0x0100))
}

/// The segments of the lines, spread out.
struct Parameters {
    tc: Native,
    beta: Native,
    lengths: [Native; 2],
    /// Masks of the lines whose side may change.
    free: [Native; 2],
    /// Shuffles that spread the first and the last of the lines that decide together.
    ends: [Native; 2],
    max: Native,
}

impl Parameters {
    #[inline(always)]
    fn new(segments: &[[Segment; 4]; EDGES], subsampled: bool, bit_depth: u8) -> Self {
        let group = |index: usize| V128::read(&segments[index.min(segments.len() - 1)]);
        let segments = Native::of_groups([&group(0), &group(1), &group(2), &group(3)]);
        let p = segments.shuffle_bytes(lanes([0, 0, 2, 2, 4, 4, 6, 6]));
        let q = segments.shuffle_bytes(lanes([1, 1, 3, 3, 5, 5, 7, 7]));
        let seven = Native::splat16(7);
        let eight = Native::splat16(8);
        Self {
            tc: p.shift_right_unsigned16(4),
            beta: q.shift_right_unsigned16(4),
            lengths: [p.and(seven), q.and(seven)],
            free: [eight.greater16(p.and(eight)), eight.greater16(q.and(eight))],
            ends: match subsampled {
                true => [lanes([0, 0, 2, 2, 4, 4, 6, 6]), lanes([1, 1, 3, 3, 5, 5, 7, 7])],
                false => [lanes([0, 0, 0, 0, 4, 4, 4, 4]), lanes([3, 3, 3, 3, 7, 7, 7, 7])],
            },
            max: Native::splat16((1 << bit_depth) - 1),
        }
    }

    #[inline(always)]
    fn longer(&self, side: usize, length: i16) -> Native {
        self.lengths[side].greater16(Native::splat16(length))
    }

    #[inline(always)]
    fn at_both_ends(&self, mask: Native) -> Native {
        mask.shuffle_bytes(self.ends[0]).and(mask.shuffle_bytes(self.ends[1]))
    }

    #[inline(always)]
    fn sum_of_ends(&self, values: Native) -> Native {
        values.shuffle_bytes(self.ends[0]).add16(values.shuffle_bytes(self.ends[1]))
    }
}

/// The measures of each line that every decision uses.
struct Shape {
    curvatures: [Native; 2],
    slopes: [Native; 2],
    small_step: Native,
}

#[inline(always)]
fn distance(a: Native, b: Native) -> Native {
    a.abs_diff16(b)
}

#[inline(always)]
fn twice(a: Native) -> Native {
    a.add16(a)
}

#[inline(always)]
fn curvature(side: &[Native]) -> Native {
    distance(side[0].add16(side[2]), twice(side[1]))
}

#[inline(always)]
fn limited(change: Native, limit: Native) -> Native {
    change.clamp16(Native::zero().sub16(limit), limit)
}

impl Shape {
    #[inline(always)]
    fn of<const REACH: usize>([p, q]: &Lines<REACH>, tc: Native) -> Self {
        Self {
            curvatures: [curvature(p), curvature(q)],
            slopes: [distance(p[3], p[0]), distance(q[3], q[0])],
            small_step: tc.shift_left16(2).average16(tc).greater16(distance(p[0], q[0])),
        }
    }

    /// The segments whose curvature and slope are below these limits.
    #[inline(always)]
    fn within(&self, parameters: &Parameters, curvature: Native, slope: Native) -> Native {
        let flat = curvature.greater16(twice(self.curvatures[0].add16(self.curvatures[1])));
        parameters.at_both_ends(flat.and(slope.greater16(self.slopes[0].add16(self.slopes[1]))).and(self.small_step))
    }

    #[inline(always)]
    fn strong(&self, parameters: &Parameters) -> Native {
        let beta = parameters.beta;
        self.within(parameters, beta.shift_right16(2), beta.shift_right16(3)).and(parameters.longer(0, 2))
    }
}

/// The strong and weak luma filters, on the lines outside the mask `done`. Tells whether any line was chosen.
///
/// Each filter gets a tC of zero in the lines that are not its own, so the filters can follow each other.
#[inline(always)]
fn filter_short<const REACH: usize>(
    lines: &mut Lines<REACH>,
    shape: &Shape,
    parameters: &Parameters,
    done: Native,
) -> bool {
    let beta = parameters.beta;
    let zero = Native::zero();
    let curvatures = [parameters.sum_of_ends(shape.curvatures[0]), parameters.sum_of_ends(shape.curvatures[1])];
    let tc = done.not_and(parameters.tc).and(beta.greater16(curvatures[0].add16(curvatures[1])));
    if tc.is_zero() {
        return false;
    }
    let before = *lines;
    let strong = shape.strong(parameters);
    if !strong.and(tc).is_zero() {
        for side in 0..2 {
            let s = &before[side];
            let t = &before[1 - side];
            let tc = strong.and(tc).and(parameters.free[side]);
            let inner = s[1].add16(s[0]).add16(t[0]).add16(Native::splat16(2));
            let four = inner.add16(s[2]);
            let targets = [
                four.add16(inner).add16(t[1]).shift_right16(3),
                four.shift_right16(2),
                four.add16(twice(s[3].add16(s[2]))).add16(Native::splat16(2)).shift_right16(3),
            ];
            for (index, limit) in [twice(tc).add16(tc), twice(tc), tc].into_iter().enumerate() {
                lines[side][index] = s[index].add16(limited(targets[index].sub16(s[index]), limit));
            }
        }
    }
    let (step, outer_step) = (before[1][0].sub16(before[0][0]), before[1][1].sub16(before[0][1]));
    // Three sixteenths, rounded: nine times the step would not fit at 12 bits.
    let delta = twice(step).add16(step).sub16(outer_step).mul_round16(Native::splat16(3 << 11));
    let tc = strong.not_and(tc).and(tc.mul16(Native::splat16(10)).greater16(delta.abs16()));
    let delta = limited(delta, tc);
    let half_tc = tc.shift_right16(1).and(parameters.longer(0, 1));
    let side_limit = beta.add16(beta.shift_right16(1)).shift_right16(3);
    for (side, delta) in [delta, zero.sub16(delta)].into_iter().enumerate() {
        let s = &before[side];
        let free = parameters.free[side];
        let second = s[2].average16(s[0]).sub16(s[1]).add16(delta).shift_right16(1);
        let second = limited(second, half_tc).and(side_limit.greater16(curvatures[side])).and(free);
        lines[side][0] = lines[side][0].add16(delta.and(free)).clamp16(zero, parameters.max);
        lines[side][1] = lines[side][1].add16(second).clamp16(zero, parameters.max);
    }
    true
}

/// The mask of the lines that take the long filter.
#[inline(always)]
fn choose_long(lines: &Lines<8>, shape: &Shape, parameters: &Parameters) -> Native {
    let mut wide = Shape { ..*shape };
    for (side, s) in lines.iter().enumerate() {
        let (large, seven) = (parameters.longer(side, 3), parameters.longer(side, 5));
        let (near_curvature, near_slope) = (shape.curvatures[side], shape.slopes[side]);
        wide.curvatures[side] = large.select(near_curvature.average16(curvature(&s[3..])), near_curvature);
        let slope = near_slope.add16(distance(s[4].add16(s[7]), s[5].add16(s[6])).and(seven));
        wide.slopes[side] = large.select(slope.average16(distance(s[3], seven.select(s[7], s[5]))), near_slope);
    }
    let beta = parameters.beta;
    let either = parameters.longer(0, 3).or(parameters.longer(1, 3));
    wide.within(parameters, beta.shift_right16(4), twice(beta).add16(beta).shift_right16(5)).and(either)
}

/// By distance from the edge, a table to shuffle by the length of a side.
const fn by_length(values: [[i32; 7]; 3], shift: u32) -> [[i16; 8]; 7] {
    let mut tables = [[0; 8]; 7];
    let mut index = 0;
    while index < 21 {
        tables[index % 7][3 + 2 * (index / 7)] = (values[index / 7][index % 7] << shift) as i16;
        index += 1;
    }
    tables
}

#[inline(always)]
fn filter_long(lines: &mut Lines<8>, parameters: &Parameters, chosen: Native) {
    const WEIGHTS: [[i16; 8]; 7] = by_length(LONG_WEIGHTS, 9);
    const LIMITS: [[i16; 8]; 7] = by_length(LONG_LIMITS, 0);
    let large = [parameters.longer(0, 3), parameters.longer(1, 3)];
    let seven = [parameters.longer(0, 5), parameters.longer(1, 5)];
    let mut pairs = [Native::zero(); 7];
    for distance in 0..7 {
        pairs[distance] = lines[0][distance].add16(lines[1][distance]);
    }
    // The middle of two sides of seven; each shorter pairing moves the weight of one more far sample inwards.
    let mut sum = pairs[0].add16(Native::splat16(8));
    for pair in pairs {
        sum = sum.add16(pair);
    }
    let any_five = large[0].xor(seven[0]).or(large[1].xor(seven[1]));
    let no_seven = seven[0].or(seven[1]).not_and(any_five);
    for (index, mask) in [any_five, no_seven, large[0].and(large[1]).not_and(no_seven)].into_iter().enumerate() {
        sum = sum.add16(pairs[1 + index].sub16(pairs[6 - index]).and(mask));
    }
    for (side, s) in lines.iter().enumerate() {
        let near = s[0].add16(twice(s[1])).add16(s[2]);
        let moved = near.sub16(s[3].add16(s[4])).sub16(s[5].add16(s[6]));
        sum = sum.add16(moved.and(large[side].not_and(seven[1 - side])));
    }
    let middle = sum.shift_right_unsigned16(4);
    for (side, s) in lines.iter_mut().enumerate() {
        let far = large[side].select(s[4].average16(s[5]), s[2].average16(s[3]));
        let far = seven[side].select(s[6].average16(s[7]), far);
        let rise = middle.sub16(far);
        let tc = parameters.tc.and(chosen).and(parameters.free[side]);
        let length = parameters.lengths[side].mul16(Native::splat16(0x0202)).add16(Native::splat16(0x0100));
        for distance in 0..7 {
            let weight = Native::splat128(V128::read(&WEIGHTS[distance])).shuffle_bytes(length);
            let limit =
                Native::splat128(V128::read(&LIMITS[distance])).shuffle_bytes(length).mul16(tc).shift_right16(1);
            let target = far.add16(rise.mul_round16(weight));
            s[distance] = s[distance].add16(limited(target.sub16(s[distance]), limit));
        }
    }
}

/// Transposes the 8x8 block in each group.
#[inline(always)]
fn transpose(mut rows: [Native; 8]) -> [Native; 8] {
    let mut next = rows;
    for i in 0..4 {
        (next[i], next[i + 4]) =
            (rows[2 * i].interleave_low16(rows[2 * i + 1]), rows[2 * i].interleave_high16(rows[2 * i + 1]));
    }
    for (i, to) in [0, 1, 4, 5].into_iter().enumerate() {
        (rows[to], rows[to + 2]) =
            (next[2 * i].interleave_low32(next[2 * i + 1]), next[2 * i].interleave_high32(next[2 * i + 1]));
    }
    for i in 0..4 {
        (next[2 * i], next[2 * i + 1]) =
            (rows[2 * i].interleave_low64(rows[2 * i + 1]), rows[2 * i].interleave_high64(rows[2 * i + 1]));
    }
    next
}

/// The 8x8 samples astride each edge of a vector, which lie in checked views.
#[derive(Clone, Copy)]
struct Astride {
    corners: [*mut Sample; EDGES],
    stride: isize,
    vertical: bool,
    /// Of the four samples before the edges, those that may be read.
    before: isize,
}

impl Astride {
    /// Above a CTU another task reads what does not change, and writes what is not read.
    #[inline(always)]
    fn new<const PLANES: usize>(
        lease: &mut Lease,
        places: [(&Grid<Sample>, &Edge<PLANES>); EDGES],
        vertical: bool,
        before: i32,
    ) -> Self {
        let direction = if vertical { Direction::Vertical } else { Direction::Horizontal };
        let (mut corners, mut strides) = ([std::ptr::null_mut(); EDGES], [0; EDGES]);
        for index in 0..EDGES {
            let (plane, edge) = places[index];
            let unchanged = i32::from(!vertical);
            if !vertical {
                // The row that is only read need not be leased.
                plane.view(edge.area(direction, [before, 1 - before]));
            }
            let mut view = lease.write(plane, edge.area(direction, [before - unchanged, 4]));
            let corner = view.as_mut_ptr().wrapping_sub((4 - before + unchanged) as usize * view.stride());
            (corners[index], strides[index]) = (corner, view.stride());
        }
        assert!(strides.iter().all(|&stride| stride == strides[0]));
        Self { corners, stride: strides[0] as isize, vertical, before: before as isize }
    }

    /// # Safety
    /// The eight samples from this column and row on must be within reach.
    #[inline(always)]
    unsafe fn load(self, column: isize, row: isize) -> Native {
        let offset = row * self.stride + column;
        let mut groups = [V128::zero(); 4];
        for edge in 0..EDGES {
            // SAFETY: the caller's promise.
            groups[edge] = unsafe { V128::load(self.corners[edge].offset(offset)) };
        }
        Native::of_groups(groups.each_ref())
    }

    /// In reverse, so that an edge overwrites its idle copies.
    #[inline(always)]
    fn store(self, row: usize, samples: Native) {
        let offset = (row % 8) as isize * self.stride;
        for edge in (0..EDGES).rev() {
            // SAFETY: callers store only rows of the view.
            unsafe { samples.group(edge).store(self.corners[edge].offset(offset)) }
        }
    }

    #[inline(always)]
    fn load_near(self) -> Lines<4> {
        let mut rows = [Native::zero(); 8];
        for (row, samples) in (0..8).zip(&mut rows) {
            // SAFETY: the row lies in the view.
            *samples = unsafe { self.load(0, row.max(4 - self.before)) };
        }
        let [p3, p2, p1, p0, q0, q1, q2, q3] = if self.vertical { transpose(rows) } else { rows };
        [[p0, p1, p2, p3], [q0, q1, q2, q3]]
    }

    /// Horizontal edges store only `changed` rows on each side.
    #[inline(always)]
    fn store_near<const REACH: usize>(self, [p, q]: &Lines<REACH>, changed: [usize; 2]) {
        let near = [p[3], p[2], p[1], p[0], q[0], q[1], q[2], q[3]];
        let (rows, range) =
            if self.vertical { (transpose(near), 0..8) } else { (near, 4 - changed[0]..4 + changed[1]) };
        for row in range {
            self.store(row, rows[row]);
        }
    }

    /// # Safety
    /// Eight samples after the edges must be within reach, and before them too if they are vertical or `long_above`.
    #[inline(always)]
    unsafe fn load_far(self, [p, q]: &Lines<4>, long_above: bool) -> Lines<8> {
        let mut far = [Native::zero(); 8];
        for (row, samples) in (0..8).zip(&mut far) {
            // SAFETY: the caller's promise.
            *samples = unsafe {
                match self.vertical {
                    true => Native::splat128(V128::from_low64(-1)).select(self.load(-4, row), self.load(4, row)),
                    false if row >= 4 => self.load(0, row + 4),
                    false if long_above => self.load(0, row - 4),
                    false => Native::zero(),
                }
            };
        }
        let [p7, p6, p5, p4, q4, q5, q6, q7] = if self.vertical { transpose(far) } else { far };
        [[p[0], p[1], p[2], p[3], p4, p5, p6, p7], [q[0], q[1], q[2], q[3], q4, q5, q6, q7]]
    }

    /// Adds the changes of a long filter. Far samples may belong to another edge, so they cannot be stored.
    ///
    /// # Safety
    /// As for [`Self::load_far`].
    #[inline(always)]
    unsafe fn add_changes(self, before: &Lines<8>, after: &Lines<8>, long_above: bool) {
        let (mut p, mut q) = ([Native::zero(); 8], [Native::zero(); 8]);
        for distance in 0..7 {
            p[7 - distance] = after[0][distance].sub16(before[0][distance]);
            q[distance] = after[1][distance].sub16(before[1][distance]);
        }
        // SAFETY: the caller's promise.
        unsafe {
            if self.vertical {
                let (p, q) = (transpose(p), transpose(q));
                for row in 0..8 {
                    for edge in 0..EDGES {
                        let changes = V256::join(p[row].group(edge), q[row].group(edge));
                        add(self.corners[edge].offset(row as isize * self.stride - 4), changes);
                    }
                }
                return;
            }
            if long_above {
                self.store_near(after, [4, 4])
            } else {
                self.store_near(after, [3, 4])
            }
            for row in 1..4 {
                if long_above {
                    self.add_row(row as isize - 4, p[row]);
                }
                self.add_row(row as isize + 7, q[row + 3]);
            }
        }
    }

    /// # Safety
    /// The row must be within reach.
    #[inline(always)]
    unsafe fn add_row(self, row: isize, changes: Native) {
        for edge in 0..EDGES {
            // SAFETY: the caller's promise.
            unsafe { add(self.corners[edge].offset(row * self.stride), changes.group(edge)) }
        }
    }
}

/// # Safety
/// A whole vector must be writable at `first`.
#[inline(always)]
unsafe fn add<V: Vector>(first: *mut Sample, changes: V) {
    // SAFETY: the caller's promise.
    unsafe { V::load(first).add16(changes).store(first) }
}

#[inline(always)]
fn luma_edges<const VERTICAL: bool>(lease: &mut Lease, plane: &Grid<Sample>, edges: &[Edge<1>], bit_depth: u8) {
    align_stack();
    for batch in edges.chunks(EDGES) {
        let (mut segments, mut places) = ([[Segment::NONE; 4]; EDGES], [(plane, &batch[0]); EDGES]);
        for group in 0..EDGES {
            if let Some(edge) = batch.get(group) {
                (segments[group], places[group].1) = (edge.segments[0], edge);
            }
        }
        let parameters = Parameters::new(&segments, false, bit_depth);
        let astride = Astride::new(lease, places, VERTICAL, 4);
        let mut near = astride.load_near();
        let shape = Shape::of(&near, parameters.tc);
        // What the long filter asks of the near samples alone, which spares most edges a look at the far ones.
        let curved = shape.curvatures[0].add16(shape.curvatures[1]);
        let flat = parameters.beta.shift_right16(4).greater16(curved).and(shape.small_step);
        let large = [parameters.longer(0, 3), parameters.longer(1, 3)];
        if !parameters.at_both_ends(flat).and(large[0].or(large[1])).is_zero() {
            // Above the top of a CTU, the far samples are another task's.
            let long_above = VERTICAL || !large[0].is_zero();
            let direction = if VERTICAL { Direction::Vertical } else { Direction::Horizontal };
            for edge in batch {
                lease.write(plane, edge.area(direction, [if long_above { 8 } else { 3 }, 8]));
            }
            // SAFETY: those views have checked the reach.
            let before = unsafe { astride.load_far(&near, long_above) };
            let chosen = choose_long(&before, &shape, &parameters);
            if !chosen.is_zero() {
                let mut lines = before;
                filter_long(&mut lines, &parameters, chosen);
                filter_short(&mut lines, &shape, &parameters, chosen);
                // SAFETY: as above.
                unsafe { astride.add_changes(&before, &lines, long_above) };
                continue;
            }
        }
        if filter_short(&mut near, &shape, &parameters, Native::zero()) {
            astride.store_near(&near, [3, 3]);
        }
    }
}

compiled! {
    pub fn luma(lease: &mut Lease, plane: &Grid<Sample>, edges: &[Edge<1>], direction: Direction, bit_depth: u8) {
        match direction {
            Direction::Vertical => luma_edges::<true>(lease, plane, edges, bit_depth),
            Direction::Horizontal => luma_edges::<false>(lease, plane, edges, bit_depth),
        }
    }
}

#[inline(always)]
fn chroma_edges<const VERTICAL: bool>(
    lease: &mut Lease,
    planes: [&Grid<Sample>; 2],
    edges: &[Edge<2>],
    layout: ChromaEdges,
    bit_depth: u8,
) {
    align_stack();
    let ctu_top = !VERTICAL && layout.ctu_top;
    for first in (0..2 * edges.len()).step_by(EDGES) {
        let (mut segments, mut places) = ([[Segment::NONE; 4]; EDGES], [(planes[0], &edges[first / 2]); EDGES]);
        for group in 0..EDGES {
            let plane = if EDGES == 1 { first % 2 } else { group % 2 };
            if let Some(edge) = edges.get(first / 2 + group / 2) {
                (segments[group], places[group]) = (edge.segments[plane], (planes[plane], edge));
            }
        }
        let parameters = Parameters::new(&segments, layout.subsampled, bit_depth);
        if EDGES == 1 && parameters.tc.is_zero() {
            continue;
        }
        let astride = Astride::new(lease, places, VERTICAL, if ctu_top { 2 } else { 4 });
        let mut lines = astride.load_near();
        let before = lines;
        let zero = Native::zero();
        let strong = Shape::of(&before, parameters.tc).strong(&parameters);
        let step = before[1][0].sub16(before[0][0]).shift_left16(2).add16(before[0][1].sub16(before[1][1]));
        let delta = limited(step.mul_round16(Native::splat16(1 << 12)), strong.not_and(parameters.tc));
        for (side, delta) in [delta, zero.sub16(delta)].into_iter().enumerate() {
            let s = &before[side];
            let t = &before[1 - side];
            let free = parameters.free[side];
            let shared = s[3].add16(s[2]).add16(s[1].add16(s[0])).add16(t[0].add16(Native::splat16(4)));
            let rests = [s[0].add16(t[1]).add16(t[2]), s[3].add16(s[1]).add16(t[1]), twice(s[3]).add16(s[2])];
            for (index, rest) in rests.into_iter().enumerate() {
                let change = shared.add16(rest).shift_right16(3).sub16(s[index]);
                lines[side][index] = s[index].add16(limited(change, parameters.tc.and(strong).and(free)));
            }
            lines[side][0] = lines[side][0].add16(delta.and(free)).clamp16(zero, parameters.max);
        }
        if ctu_top { astride.store_near(&lines, [1, 3]) } else { astride.store_near(&lines, [3, 3]) }
    }
}

compiled! {
    pub fn chroma(
        lease: &mut Lease,
        planes: [&Grid<Sample>; 2],
        edges: &[Edge<2>],
        layout: ChromaEdges,
        bit_depth: u8,
    ) {
        match layout.direction {
            Direction::Vertical => chroma_edges::<true>(lease, planes, edges, layout, bit_depth),
            Direction::Horizontal => chroma_edges::<false>(lease, planes, edges, layout, bit_depth),
        }
    }
}
