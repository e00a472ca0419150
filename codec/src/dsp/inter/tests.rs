//! Each vector kernel against its portable twin.

use super::tables::*;
use super::*;
use crate::dsp::harness::{Case, check, contents};
use crate::picture::{Area, Grid, Sample};

const DEPTHS: [u8; 5] = [8, 9, 10, 10, 12];

fn patch<'a, const PLANES: usize>(case: &mut Case, grids: &'a [Grid<Sample>; PLANES]) -> Patch<'a, PLANES> {
    let filters = if PLANES == 1 { case.pick(&[&LUMA[..], &SMOOTH_LUMA, &AFFINE_LUMA]) } else { &CHROMA };
    let fractions = [(); 2].map(|()| if case.rng.u8(..3) == 0 { 0 } else { case.rng.u8(..filters.len() as u8) });
    Patch { windows: grids.each_ref().map(|grid| grid.view(grid.area())), filters, fractions, slide: [0; 2] }
}

fn translation<const PLANES: usize>(case: &mut Case) -> impl PartialEq + std::fmt::Debug + use<PLANES> {
    let (bit_depth, border) = (case.pick(&DEPTHS), filter_length(PLANES) - 1);
    let width = case.pick(&[4, 8, 12, 16, 32, 48]) / PLANES;
    let height = if case.rng.u8(..20) == 0 { 128 } else { case.pick(&[2, 4, 8, 16]) };
    let grids = [(); 2].map(|()| [(); PLANES].map(|()| case.samples(width + border, height + border, bit_depth)));
    let (mut first, second) = (patch(case, &grids[0]), Some(patch(case, &grids[1])).filter(|_| case.rng.bool()));
    if height <= 16 && [4, 8, 16].contains(&width) && case.rng.bool() {
        first.slide = [case.rng.i8(-2..=2), case.rng.i8(-2..=2)];
    }
    let mut samples = [(); PLANES].map(|()| Grid::new(width + 1, height));
    let mut parts = [(); PLANES].map(|()| Grid::new(width + 1, height));
    let area = Area::new(0, 0, width as i32, height as i32);
    case.run(|cpu| {
        cpu.predict(&first, second.as_ref(), &mut samples.each_mut().map(|grid| grid.view_mut(area)), bit_depth);
        cpu.interpolate(&first, &mut parts.each_mut().map(|grid| grid.view_mut(area)), bit_depth);
    });
    (samples.each_ref().map(contents), parts.each_ref().map(contents))
}

#[test]
fn interpolation() {
    check("luma interpolation", 150, translation::<1>);
    check("chroma interpolation", 150, translation::<2>);
}

#[test]
fn resampling() {
    check("resample", 30, |case| {
        let (bit_depth, width, height) = (case.pick(&DEPTHS), case.pick(&[2, 4, 6, 16]), case.pick(&[2, 8]));
        let (window, mut target) = (case.samples(40, 24, bit_depth), Grid::new(width, height));
        let mut phases = |count, limit| -> Vec<Phase> {
            (0..count).map(|_| (case.rng.usize(..=limit), &LUMA[case.rng.usize(..16)])).collect()
        };
        let (columns, rows) = (phases(width, 32), phases(height, 16));
        case.run(|cpu| {
            cpu.resample(window.view(window.area()), &columns, &rows, target.view_mut(target.area()), bit_depth)
        });
        contents(&target)
    });
}

#[test]
fn blending() {
    check("blend", 100, |case| {
        let (bit_depth, width, height) = (case.pick(&DEPTHS), case.pick(&[2, 4, 8, 14, 32]), case.pick(&[2, 8]));
        let parts = [(); 2].map(|()| case.grid(width, height, |rng| rng.i16(-12000..12000)));
        let parts = parts.each_ref().map(|grid| grid.view(grid.area()));
        let [mut a, mut b, mut c, intra] = [(); 4].map(|()| case.samples(width, height, bit_depth));
        let rng = &mut case.rng;
        let mix = Mix::new([rng.i16(-128..256), rng.i16(-128..256)], rng.u32(1..9), rng.i32(-256..256), bit_depth);
        let ramp = Ramp { origin: rng.i16(-99..99), across: rng.i16(-32..32), down: rng.i16(-32..32) };
        let weight = rng.u8(1..4);
        case.run(|cpu| {
            cpu.mix(parts, mix, a.view_mut(a.area()), bit_depth);
            cpu.mix_along(parts, ramp, b.view_mut(a.area()), bit_depth);
        });
        case.cpu.blend_intra(c.view_mut(a.area()), intra.view(a.area()), weight);
        [a, b, c].each_ref().map(contents)
    });
}

/// The windows of both lists of a sub-block: unrelated, or a slope with noise.
fn windows(case: &mut Case, bit_depth: u8) -> [[Grid<Sample>; 1]; 2] {
    let (width, height, noise) = (case.pick(&[15, 23, 23]), case.pick(&[15, 23, 23]), case.pick(&[0, 1, 20]));
    [(); 2].map(|()| {
        let mut cells = (0..height).flat_map(|y| (0..width).map(move |x| (x + 2 * y) as Sample));
        let slope = |rng: &mut fastrand::Rng| (cells.next().unwrap() << (bit_depth - 8) >> 2) + rng.u16(..=noise);
        [if noise == 0 { case.samples(width, height, bit_depth) } else { case.grid(width, height, slope) }]
    })
}

#[test]
fn list_comparison() {
    check("compare_lists", 200, |case| {
        let (bit_depth, mut mismatches) = (case.pick(&DEPTHS), [0; 25]);
        let grids = windows(case, bit_depth);
        let patches = [patch(case, &grids[0]), patch(case, &grids[1])];
        mismatches[CENTRE] = case.cpu.compare_centres(&patches, bit_depth)[0];
        (case.run(|cpu| cpu.compare_lists(&patches, &mut mismatches, bit_depth)), mismatches)
    });
    check("compare_centres", 100, |case| {
        let bit_depth = case.pick(&DEPTHS);
        let (width, height) = (case.pick(&[8, 16, 24, 48, 64, 128]), case.pick(&[8, 16]));
        let grids = [(); 2].map(|()| [case.samples(width + 7, height + 7, bit_depth)]);
        let patches = [patch(case, &grids[0]), patch(case, &grids[1])];
        case.run(|cpu| cpu.compare_centres(&patches, bit_depth))
    });
}

#[test]
fn optical_flow() {
    check("predict_with_flow", 100, |case| {
        let bit_depth = case.pick(&DEPTHS);
        let grids = windows(case, bit_depth);
        let mut patches = [patch(case, &grids[0]), patch(case, &grids[1])];
        patches[0].slide = [case.rng.i8(-2..=2), case.rng.i8(-2..=2)];
        let mut target = Grid::new(patches[0].windows[0].width() - 7, patches[0].windows[0].height() - 7);
        case.run(|cpu| cpu.predict_with_flow(&patches, target.view_mut(target.area()), bit_depth));
        contents(&target)
    });
}

#[test]
fn warping() {
    check("warp", 40, |case| {
        let (bit_depth, width, height) = (case.pick(&DEPTHS), case.pick(&[8, 16]), case.pick(&[4, 16]));
        let grids = [(); 2].map(|()| case.samples(24, 24, bit_depth));
        let windows = grids.each_ref().map(|grid| grid.view(grid.area()));
        let positions: Vec<_> =
            (0..width * height / 16).map(|_| [case.rng.i32(0..256), case.rng.i32(0..256)]).collect();
        let flow = case.rng.bool().then(|| [(); 2].map(|()| [(); 16].map(|()| case.rng.i16(-31..=31))));
        let [mut luma, mut cb, mut cr] = [(); 3].map(|()| Grid::new(width, height));
        case.run(|cpu| {
            cpu.warp_luma(windows[0], &positions, flow.as_ref(), luma.view_mut(luma.area()), bit_depth);
            cpu.warp_chroma(windows, &positions, &mut [cb.view_mut(cb.area()), cr.view_mut(cr.area())], bit_depth);
        });
        [luma, cb, cr].each_ref().map(contents)
    });
}

#[test]
fn filters_keep_the_level() {
    let luma = [&LUMA, &SMOOTH_LUMA, &AFFINE_LUMA].into_iter().chain(&REDUCING_LUMA).chain(&REDUCING_AFFINE_LUMA);
    for taps in luma.flatten().chain(&CHROMA).chain(REDUCING_CHROMA.iter().flatten()) {
        assert_eq!(taps.iter().sum::<i16>(), 64);
    }
}
