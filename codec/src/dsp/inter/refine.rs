//! The sample work of DMVR (H.266 8.5.3) and BDOF (8.5.6.5), on blocks with sides of 8 or 16.

use std::array::from_fn;

use super::{BIAS, Patch, headroom, to_sample};
use crate::dsp::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

/// How much two lists differ at each offset from (-2, -2) to (2, 2), in raster order.
pub type Mismatches = [u32; 25];

pub const CENTRE: usize = 12;

kernels! {
    /// How much the lists differ as they are, in each sub-block of a row of up to 128 columns. It counts three quarters.
    fn compare_centres(patches: &[Patch<1>; 2], bit_depth: u8) -> [u32; 8]
        = compare_centres, simd::inter::refine::compare_centres, avx512::refine::compare_centres;

    /// Compares the lists at the mirrored offsets around the centre, whose mismatch is given and wins ties. Gives the best.
    fn compare_lists(patches: &[Patch<1>; 2], mismatches: &mut Mismatches, bit_depth: u8) -> usize
        = compare_lists, simd::inter::refine::compare_lists, avx512::refine::compare_lists;

    /// The average of two lists, corrected by their optical flow.
    fn predict_with_flow(patches: &[Patch<1>; 2], target: ViewMut<Sample>, bit_depth: u8)
        = predict_with_flow, simd::inter::refine::predict_with_flow, avx512::refine::predict_with_flow;
}

/// The block and two samples around it, at 10 bits.
fn bilinear(patch: &Patch<1>, bit_depth: u8) -> [[i16; 20]; 20] {
    let window = patch.windows[0];
    let [across, down] = patch.fractions.map(i32::from);
    let between = |a: i32, b: i32, fraction: i32, shift: u8| (16 * a + fraction * (b - a) + (1 << shift >> 1)) >> shift;
    // Without a horizontal fraction, the vertical filter is the first stage.
    let (first, second, (dx, dy)) = if across == 0 { (down, 0, (0, 1)) } else { (across, down, (1, 0)) };
    let mut lines = [[0; 20]; 21];
    for y in 0..window.height() - 2 {
        let pairs = window.row(y + 1)[1..].iter().zip(&window.row(y + 1 + dy)[1 + dx..]);
        lines[y]
            .iter_mut()
            .zip(pairs)
            .for_each(|(to, (&a, &b))| *to = between(a.into(), b.into(), first, bit_depth - 6));
    }
    from_fn(|y| from_fn(|x| between(lines[y][x], lines[y + 1][x], second, 4) as i16))
}

/// How much the even rows of a sub-block differ between the lists, by the index of the offset.
fn mismatch_of(patches: &[Patch<1>; 2], bit_depth: u8) -> impl Fn(usize) -> u32 + use<> {
    let (width, height) = patches[0].size();
    let [a, b] = patches.each_ref().map(|patch| bilinear(patch, bit_depth));
    move |index| {
        let (x, y) = (index % 5, index / 5);
        let row = |row: usize| a[row + y][x..x + width].iter().zip(&b[row + 4 - y][4 - x..]);
        (0..height).step_by(2).map(|y| row(y).map(|(a, b)| u32::from(a.abs_diff(*b))).sum::<u32>()).sum()
    }
}

fn compare_centres(patches: &[Patch<1>; 2], bit_depth: u8) -> [u32; 8] {
    let (width, height) = patches[0].size();
    let mut centres = [0; 8];
    for (centre, x) in centres.iter_mut().zip((0..width).step_by(16)) {
        let subblock = patches.each_ref().map(|patch| patch.part(x, 0, (width - x).min(16), height));
        let whole = mismatch_of(&subblock, bit_depth)(CENTRE);
        *centre = whole - whole / 4;
    }
    centres
}

fn compare_lists(patches: &[Patch<1>; 2], mismatches: &mut Mismatches, bit_depth: u8) -> usize {
    let mismatch = mismatch_of(patches, bit_depth);
    *mismatches = from_fn(|index| if index == CENTRE { mismatches[CENTRE] } else { mismatch(index) });
    (0..25).min_by_key(|&index| (mismatches[index], index != CENTRE)).unwrap_or(CENTRE)
}

/// The horizontal and vertical gradients of a predicted block. Beyond its edge, the nearest whole samples stand in:
/// `around` holds them, from one sample above and to the left of the block.
pub(super) fn gradients<const N: usize>(
    block: &[[i16; 16]; 16],
    around: View<Sample>,
    bit_depth: u8,
) -> [[[i32; 2]; N]; N] {
    let (width, height) = (around.width() - 2, around.height() - 2);
    let mut coarse = [[0; 18]; 18];
    for (y, row) in around.rows().enumerate() {
        coarse[y].iter_mut().zip(row).for_each(|(to, &from)| *to = (i32::from(from) >> (bit_depth - 8)) - (BIAS >> 6));
    }
    for y in 0..height {
        (0..width).for_each(|x| coarse[y + 1][x + 1] = i32::from(block[y][x] >> 6));
    }
    from_fn(|y| from_fn(|x| [coarse[y + 1][x + 2] - coarse[y + 1][x], coarse[y + 2][x + 1] - coarse[y][x + 1]]))
}

fn predict_with_flow(patches: &[Patch<1>; 2], mut target: ViewMut<Sample>, bit_depth: u8) {
    let (width, height) = target.size();
    let blocks = patches.each_ref().map(|patch| patch.block(0, [0, 0, width, height], bit_depth));
    let [first, second] = [0, 1].map(|list| {
        let [x, y] = patches[list].nearest().map(|position| position - 1);
        gradients::<16>(&blocks[list], patches[list].windows[0].sub(x, y, width + 2, height + 2), bit_depth)
    });
    let terms: [[[i32; 5]; 16]; 16] = from_fn(|y| {
        from_fn(|x| {
            let [across, down] = [0, 1].map(|axis| (first[y][x][axis] + second[y][x][axis]) >> 1);
            let change = i32::from((blocks[1][y][x] >> 4) - (blocks[0][y][x] >> 4));
            [across.abs(), down.abs(), change * across.signum(), change * down.signum(), across * down.signum()]
        })
    });
    let shift = headroom(bit_depth) + 1;
    for (left, top) in (0..height).step_by(4).flat_map(|y| (0..width).step_by(4).map(move |x| (x, y))) {
        let mut sums = [0; 5];
        for y in (top..top + 6).map(|y| y.clamp(1, height) - 1) {
            for x in (left..left + 6).map(|x| x.clamp(1, width) - 1) {
                sums = from_fn(|term| sums[term] + terms[y][x][term]);
            }
        }
        let ratio = |value: i32, energy: i32| if energy == 0 { 0 } else { (value >> energy.ilog2()).clamp(-15, 15) };
        let across = ratio(4 * sums[2], sums[0]);
        let down = ratio(4 * sums[3] - ((across * sums[4]) >> 1), sums[1]);
        for y in top..top + 4 {
            for x in left..left + 4 {
                let flow = across * (first[y][x][0] - second[y][x][0]) + down * (first[y][x][1] - second[y][x][1]);
                let sum = i32::from(blocks[0][y][x]) + i32::from(blocks[1][y][x]) + flow;
                target.row_mut(y)[x] = to_sample((sum + 2 * BIAS + (1 << shift >> 1)) >> shift, bit_depth);
            }
        }
    }
}
