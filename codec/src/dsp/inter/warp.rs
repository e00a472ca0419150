//! Interpolation of affine sub-blocks, with PROF (H.266 8.5.6.4).

use super::interpolate::filter_block;
use super::refine::gradients;
use super::tables::{AFFINE_LUMA, CHROMA};
use crate::dsp::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

/// How far each sample of a sub-block is from the sub-block's vector, across and down, in 32nds.
pub type Flow = [[i16; 16]; 2];

kernels! {
    /// Predicts 4x4 blocks, in raster order, into a target whose width is a multiple of 8. A position, in
    /// sixteenths, is where the 9x9 samples of a block start in the window.
    fn warp_luma(window: View<Sample>, positions: &[[i32; 2]], flow: Option<&Flow>, target: ViewMut<i16>, bit_depth: u8)
        = warp_luma, simd::inter::warp::warp_luma, avx512::warp::warp_luma;

    /// The same for chroma, with 7x7 samples and positions in 32nds.
    fn warp_chroma(windows: [View<Sample>; 2], positions: &[[i32; 2]], targets: &mut [ViewMut<i16>; 2], bit_depth: u8)
        = warp_chroma, simd::inter::warp::warp_chroma;
}

fn put(block: &[[i16; 16]; 16], index: usize, target: &mut ViewMut<i16>) {
    let columns = target.width() / 4;
    let mut part = target.sub_mut(index % columns * 4, index / columns * 4, 4, 4);
    part.rows_mut().zip(block).for_each(|(row, values)| row.copy_from_slice(&values[..4]));
}

fn warp_luma(
    window: View<Sample>,
    positions: &[[i32; 2]],
    flow: Option<&Flow>,
    mut target: ViewMut<i16>,
    bit_depth: u8,
) {
    for (index, position) in positions.iter().enumerate() {
        let [x, y] = position.map(|value| value as usize);
        let source = window.sub(x >> 4, y >> 4, 9, 9);
        let mut block = filter_block::<6>(source, [0; 2], [x, y].map(|value| &AFFINE_LUMA[value & 15][1..]), bit_depth);
        if let Some(flow) = flow {
            let slopes = gradients::<4>(&block, source.sub(1 + (x >> 3 & 1), 1 + (y >> 3 & 1), 6, 6), bit_depth);
            for (cell, [across, down]) in slopes.into_iter().flatten().enumerate() {
                let change = across * i32::from(flow[0][cell]) + down * i32::from(flow[1][cell]);
                let value = &mut block[cell / 4][cell % 4];
                *value = value.saturating_add(change.clamp(-8192, 8191) as i16);
            }
        }
        put(&block, index, &mut target);
    }
}

fn warp_chroma(windows: [View<Sample>; 2], positions: &[[i32; 2]], targets: &mut [ViewMut<i16>; 2], bit_depth: u8) {
    for (window, target) in windows.iter().zip(targets) {
        for (index, position) in positions.iter().enumerate() {
            let [x, y] = position.map(|value| value as usize);
            let taps = [x, y].map(|value| &CHROMA[value & 31][..]);
            put(&filter_block::<4>(window.sub(x >> 5, y >> 5, 7, 7), [0; 2], taps, bit_depth), index, target);
        }
    }
}
