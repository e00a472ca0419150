//! The adaptive loop filter's classes.
//!
//! Gradients are summed in 4x4 squares that lie two samples up and to the left of the blocks; a block sums four.

use std::arch::x86_64::*;

use super::vector::*;
use crate::dsp::{ALF_BORDER, LineLimits};
use crate::picture::{Sample, View, ViewMut};

/// A row of squares: the vertical and horizontal gradients, then the two diagonal ones, as pairs of 16-bit sums.
type Squares = [[u32; 40]; 2];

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
        *sum = sum.sub16(centre.add16(centre)).abs16();
    }
    sums
}

trait Gradient: Vector {
    /// Sums each four columns into a square.
    fn store_squares(squares: &mut Squares, first: usize, pairs: [Self; 2]);
}

impl Gradient for V256 {
    #[inline(always)]
    fn store_squares(squares: &mut Squares, first: usize, pairs: [Self; 2]) {
        // SAFETY: only AVX2 kernels call this.
        let sums = unsafe { _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_hadd_epi32(pairs[0], pairs[1])) };
        let [straight, diagonal]: [V128; 2] = bytemuck::cast(sums);
        straight.write(&mut squares[0][first..]);
        diagonal.write(&mut squares[1][first..]);
    }
}

impl Gradient for V512 {
    #[inline(always)]
    fn store_squares(squares: &mut Squares, first: usize, [a, b]: [Self; 2]) {
        let even = V512::read(&[0i32, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30]);
        let odd = even.add32(V512::splat32(1));
        // SAFETY: only AVX-512 kernels call this.
        let sums = unsafe { _mm512_permutex2var_epi32(a, even, b).add32(_mm512_permutex2var_epi32(a, odd, b)) };
        let [straight, diagonal]: [V256; 2] = bytemuck::cast(sums);
        straight.write(&mut squares[0][first..]);
        diagonal.write(&mut squares[1][first..]);
    }
}

/// The sums of each two columns of `a` and of `b`, in turn.
#[inline(always)]
fn pair<V: Vector>(a: V, b: V) -> V {
    a.add16(a.shift_right_unsigned32(16)).with_odd16(b.add16(b.shift_left32(16)))
}

/// The two sums of each of eight blocks.
#[target_feature(enable = "avx2")]
#[inline]
fn block_sums(above: &[u32], below: &[u32]) -> (V256, V256) {
    let (mut both, mut high) = (V256::zero(), V256::zero());
    for squares in [V256::read(above), V256::read(&above[1..]), V256::read(below), V256::read(&below[1..])] {
        (both, high) = (both.add32(squares), high.add32(_mm256_srli_epi32::<16>(squares)));
    }
    (both.sub32(_mm256_slli_epi32::<16>(high)), high)
}

#[target_feature(enable = "avx2")]
#[inline]
fn classes_of(
    (vertical, horizontal): (V256, V256),
    (falling, rising): (V256, V256),
    weight: i32,
    bit_depth: u8,
) -> [u8; 8] {
    let greater = |a: V256, b: V256| _mm256_cmpgt_epi32(a, b);
    let activity = vertical.add32(horizontal).mul32(V256::splat32(weight)).shift_right32(u32::from(bit_depth) - 1);
    let steps = V256::splat128(V128::read(&[0u8, 4, 8, 8, 8, 8, 8, 12, 12, 12, 12, 12, 12, 12, 12, 16]));
    let class = steps.shuffle_bytes(activity.min32(V256::splat32(15)));
    let (straight, diagonal) =
        ([vertical.max32(horizontal), vertical.min32(horizontal)], [falling.max32(rising), falling.min32(rising)]);
    // The products need 36 bits.
    let compare = |lane: &dyn Fn(V256) -> V256| {
        _mm256_cmpgt_epi64(
            _mm256_mul_epu32(lane(diagonal[0]), lane(straight[1])),
            _mm256_mul_epu32(lane(straight[0]), lane(diagonal[1])),
        )
    };
    let is_diagonal = _mm256_blend_epi32::<0xaa>(compare(&|even| even), compare(&|odd| _mm256_srli_epi64::<32>(odd)));
    let (high, low) = (is_diagonal.select(diagonal[0], straight[0]), is_diagonal.select(diagonal[1], straight[1]));
    let directed = greater(high, low.add32(low)).and(is_diagonal.select(V256::splat32(20), V256::splat32(60)));
    let strongly = greater(high.add32(high), low.shift_left32(3).add32(low)).and(V256::splat32(20));
    let (upright, falls) = (greater(vertical, horizontal), greater(falling, rising));
    let transposition = V256::splat32(3).add32(upright).add32(falls).add32(falls);
    let class = class.add32(directed).add32(strongly).add32(transposition);
    let words = _mm256_castsi256_si128(class).pack32(_mm256_extracti128_si256::<1>(class));
    _mm_cvtsi128_si64(_mm_packus_epi16(words, words)).to_le_bytes()
}

#[target_feature(enable = "avx2")]
pub fn classify(classes: ViewMut<'_, u8>, input: View<'_, Sample>, limits: LineLimits, bit_depth: u8) {
    classify_with::<V256>(classes, input, limits, bit_depth);
}

avx512! {
    pub fn classify_wide(classes: ViewMut<'_, u8>, input: View<'_, Sample>, limits: LineLimits, bit_depth: u8) {
        classify_with::<V512>(classes, input, limits, bit_depth);
    }
}

#[inline(always)]
fn classify_with<V: Gradient>(
    mut classes: ViewMut<'_, u8>,
    input: View<'_, Sample>,
    limits: LineLimits,
    bit_depth: u8,
) {
    let (columns, rows) = classes.size();
    assert!(columns <= 32 && rows > 0 && input.size() == (4 * columns + 2 * ALF_BORDER, 4 * rows + 2 * ALF_BORDER));
    let mut squares: [Squares; 2] = [[[0; 40]; 2]; 2];
    for row in 0..=rows {
        let line =
            |y: usize| input.as_ptr().wrapping_add((4 * row + ALF_BORDER - 3 + y) * input.stride() + ALF_BORDER - 2);
        let (upper, lower) = ([line(0), line(1), line(2), line(3)], [line(2), line(3), line(4), line(5)]);
        let (only_lower, only_upper) = (limits.above && row == 0, limits.below && row == rows);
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
                // SAFETY: only AVX2 and AVX-512 kernels call this.
                let eight = unsafe {
                    let straight = block_sums(&above[0][x..], &below[0][x..]);
                    classes_of(straight, block_sums(&above[1][x..], &below[1][x..]), weight, bit_depth)
                };
                match chunk.first_chunk_mut() {
                    Some(whole) => *whole = eight,
                    None => chunk.copy_from_slice(&eight[..chunk.len()]),
                }
            }
        }
    }
}
