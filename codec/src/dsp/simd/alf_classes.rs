//! The adaptive loop filter's classes.
//!
//! Gradients are summed in 4x4 squares that lie two samples up and to the left of the blocks; a block sums four.

use super::vector::*;
use crate::dsp::{ALF_BORDER, LineLimits};
use crate::picture::{Sample, View, ViewMut};

/// A row of squares: the vertical and horizontal gradients, then the two diagonal ones, as pairs of 16-bit sums.
pub type Squares = [[u32; 40]; 2];

/// The gradients of a vector of samples: at the even columns of the second of four rows, and the odd ones of the third.
///
/// # Safety
/// The samples of each row, and one more on both sides, must be readable.
#[inline(always)]
unsafe fn gradients<V: Vector>(rows: [*const Sample; 4], x: usize) -> [V; 4] {
    let mut around = [[V::zero(); 3]; 3];
    for (row, around) in around.iter_mut().enumerate() {
        for (column, samples) in around.iter_mut().enumerate() {
            let offset = (x + column) as isize - 1;
            // SAFETY: the caller's promise.
            *samples = unsafe { V::load(rows[row].offset(offset)).with_odd16(V::load(rows[row + 1].offset(offset))) };
        }
    }
    let [[a, b, c], [d, centre, e], [f, g, h]] = around;
    let mut sums = [b.add16(g), d.add16(e), a.add16(h), c.add16(f)];
    for sum in &mut sums {
        *sum = sum.abs_diff16(centre.add16(centre));
    }
    sums
}

pub trait Gradient: Vector {
    /// Sums each four columns into a square.
    fn store_squares(squares: &mut Squares, first: usize, pairs: [Self; 2]);
}

impl Gradient for Native {
    #[inline(always)]
    fn store_squares(squares: &mut Squares, first: usize, [straight, diagonal]: [Self; 2]) {
        let sums = straight.add_pairs32(diagonal);
        // A vector of one group writes two squares too many, which the next one replaces.
        let sums = V256::join(sums.group(0), sums.group(Self::LANES / 8 - 1)).swap_middle64();
        sums.group(0).write(&mut squares[0][first..]);
        sums.group(1).write(&mut squares[1][first..]);
    }
}

/// The sums of each two columns of `a` and of `b`, in turn.
#[inline(always)]
fn pair<V: Vector>(a: V, b: V) -> V {
    a.add16(a.shift_right_unsigned32(16)).with_odd16(b.add16(b.shift_left32(16)))
}

/// The two sums of each of eight blocks.
#[inline(always)]
fn block_sums(above: &[u32], below: &[u32]) -> (V256, V256) {
    let (mut both, mut high) = (V256::zero(), V256::zero());
    for squares in [V256::read(above), V256::read(&above[1..]), V256::read(below), V256::read(&below[1..])] {
        (both, high) = (both.add32(squares), high.add32(squares.shift_right_unsigned32(16)));
    }
    (both.sub32(high.shift_left32(16)), high)
}

#[inline(always)]
fn classes_of(
    (vertical, horizontal): (V256, V256),
    (falling, rising): (V256, V256),
    weight: i32,
    bit_depth: u8,
) -> [u8; 8] {
    let activity = vertical.add32(horizontal).mul32(V256::splat32(weight)).shift_right32(u32::from(bit_depth) - 1);
    let steps = V256::splat128(V128::read(&[0u8, 4, 8, 8, 8, 8, 8, 12, 12, 12, 12, 12, 12, 12, 12, 16]));
    let class = steps.shuffle_bytes(activity.min32(V256::splat32(15)));
    let (straight, diagonal) =
        ([vertical.max32(horizontal), vertical.min32(horizontal)], [falling.max32(rising), falling.min32(rising)]);
    let is_diagonal = V256::product_greater32([diagonal[0], straight[1]], [straight[0], diagonal[1]]);
    let (high, low) = (is_diagonal.select(diagonal[0], straight[0]), is_diagonal.select(diagonal[1], straight[1]));
    let directed = high.greater32(low.add32(low)).and(is_diagonal.select(V256::splat32(20), V256::splat32(60)));
    let strongly = high.add32(high).greater32(low.shift_left32(3).add32(low)).and(V256::splat32(20));
    let (upright, falls) = (vertical.greater32(horizontal), falling.greater32(rising));
    let transposition = V256::splat32(3).add32(upright).add32(falls).add32(falls);
    let class = class.add32(directed).add32(strongly).add32(transposition);
    let words = class.group(0).pack32(class.group(1));
    words.pack_unsigned16(words).low64().to_le_bytes()
}

compiled! {
    pub fn classify(classes: ViewMut<'_, u8>, input: View<'_, Sample>, limits: LineLimits, bit_depth: u8) {
        classify_with::<Native>(classes, input, limits, bit_depth);
    }
}

#[inline(always)]
pub fn classify_with<V: Gradient>(
    mut classes: ViewMut<'_, u8>,
    input: View<'_, Sample>,
    limits: LineLimits,
    bit_depth: u8,
) {
    let (columns, rows) = classes.size();
    assert!(columns <= 32 && rows > 0 && input.size() == (4 * columns + 2 * ALF_BORDER, 4 * rows + 2 * ALF_BORDER));
    align_stack();
    let mut squares: [Squares; 2] = [[[0; 40]; 2]; 2];
    for row in 0..=rows {
        let line =
            |y: usize| input.as_ptr().wrapping_add((4 * row + ALF_BORDER - 3 + y) * input.stride() + ALF_BORDER - 2);
        let (upper, lower) = ([line(0), line(1), line(2), line(3)], [line(2), line(3), line(4), line(5)]);
        let only_lower = limits.above && row == 0;
        let only_upper = limits.below && row == rows;
        for square in (0..=columns).step_by(V::LANES / 4) {
            // SAFETY: the rows are in the border, and the vectors end within it or the slack.
            let sums: [V; 4] = unsafe {
                if only_lower {
                    gradients([lower[1], lower[1], lower[2], lower[3]], 4 * square)
                } else if only_upper {
                    gradients([upper[0], upper[1], upper[2], upper[2]], 4 * square)
                } else {
                    let (a, b) = (gradients::<V>(upper, 4 * square), gradients(lower, 4 * square));
                    [a[0].add16(b[0]), a[1].add16(b[1]), a[2].add16(b[2]), a[3].add16(b[3])]
                }
            };
            V::store_squares(&mut squares[row % 2], square, [pair(sums[0], sums[1]), pair(sums[2], sums[3])]);
        }
        if row > 0 {
            let weight = if limits.above && row == 1 || only_upper { 3 } else { 2 };
            for (x, chunk) in (0..).step_by(8).zip(classes.row_mut(row - 1).chunks_mut(8)) {
                let [above, below] = &squares;
                let straight = block_sums(&above[0][x..], &below[0][x..]);
                let eight = classes_of(straight, block_sums(&above[1][x..], &below[1][x..]), weight, bit_depth);
                match chunk.first_chunk_mut() {
                    Some(whole) => *whole = eight,
                    None => chunk.copy_from_slice(&eight[..chunk.len()]),
                }
            }
        }
    }
}
