//! Every kernel set predicts the same samples, through the paths that the decoder and the encoder take.

use super::mode::CCLM;
use super::*;
use crate::block::{Direction, Intra, Mip, Neighbours};
use crate::dsp::harness::{Case, check, contents};
use crate::picture::{Area, Frame, Grid, Lease};
use crate::{ChromaFormat, Format};

/// A frame with random samples in and around a block, and what is coded beside that block.
fn scene(case: &mut Case, chroma: ChromaFormat, area: Area) -> (Frame, Neighbours) {
    let bit_depth = case.pick(&[8, 10, 12]);
    let (width, height) = (area.right() + area.width, area.bottom() + area.height);
    let mut frame = Frame::new(Format { width: width as u32, height: height as u32, chroma, bit_depth }, 0);
    for plane in 0..chroma.planes() {
        let margin = Area::new(area.x - 4, area.y - 4, 4, 4);
        let parts = [Area { width: width - margin.x, ..margin }, Area { height: height - margin.y, ..margin }, area];
        for part in parts[..if plane == 0 && chroma.planes() > 1 { 3 } else { 2 }].iter() {
            let part = part.in_plane(chroma, plane);
            let samples = case.samples(part.size().0, part.size().1, bit_depth);
            frame.planes[plane].view_mut(part).copy_from(samples.view(samples.area()));
        }
    }
    let neighbours = Neighbours {
        left: case.rng.u8(..8) > 0,
        above: case.rng.u8(..8) > 0,
        right_limit: area.right() + 4 * case.rng.i32(0..=area.width / 4),
        bottom_limit: area.bottom() + 4 * case.rng.i32(0..=area.height / 4),
    };
    (frame, neighbours)
}

fn source<'a>(case: &mut Case, frame: &'a Frame) -> IntraSource<'a> {
    let log2_ctu_size = case.pick(&[3, 6]);
    let chroma_collocated = case.rng.bool();
    IntraSource { cpu: case.cpu, frame, saved_lines: None, log2_ctu_size, chroma_collocated }
}

const SIDES: [i32; 9] = [4, 4, 4, 8, 8, 8, 16, 32, 64];

#[test]
fn luma_twins_agree() {
    check("intra luma", 1200, |case| {
        let unit = Area::new(8, 8, case.pick(&SIDES), case.pick(&SIDES));
        let (frame, neighbours) = scene(case, ChromaFormat::Yuv400, unit);
        let mut area = unit;
        let mut intra = Intra { luma_mode: case.rng.u8(..74).saturating_sub(7), ..Intra::default() };
        let parts = if unit.samples() > 32 { 4 } else { unit.samples() / 16 };
        match case.rng.u8(..12) {
            0 | 1 => intra.reference_line = case.pick(&[1, 2]),
            2 => (area.height, intra.isp) = (unit.height / parts, Some(Direction::Horizontal)),
            3 => (area.width, intra.isp) = ((unit.width / parts).max(4), Some(Direction::Vertical)),
            4 | 5 => {
                let mode = case.rng.u8(..mip_modes(unit.size().0, unit.size().1));
                intra.mip = Some(Mip { mode, transposed: case.rng.bool() });
            }
            6 => intra.luma_mode = case.pick(&[1, 2, 18, 34, 50, 66]),
            _ => {}
        }
        let source = source(case, &frame);
        let mut target = Grid::new(area.size().0, area.size().1);
        let mut predictor = IntraPredictor::default();
        case.run(|_| predictor.luma(&source, &intra, unit, area, neighbours, target.view_mut(target.area())));
        contents(&target)
    });
}

#[test]
fn chroma_twins_agree() {
    check("intra chroma", 300, |case| {
        let chroma =
            case.pick(&[ChromaFormat::Yuv420, ChromaFormat::Yuv420, ChromaFormat::Yuv422, ChromaFormat::Yuv444]);
        let area = Area::new(8, 8, case.pick(&[8, 8, 16, 32, 64]), case.pick(&[4, 8, 8, 16, 32]));
        let (frame, neighbours) = scene(case, chroma, area);
        let chroma_mode = if case.rng.bool() { CCLM + case.rng.u8(..3) } else { case.rng.u8(..67) };
        let source = source(case, &frame);
        let intra = Intra { chroma_mode, ..Intra::default() };
        let mut predictor = IntraPredictor::default();
        case.run(|_| {
            predictor.chroma(&source, &intra, area, neighbours, Lease::for_test(&frame.planes).on(&frame).chroma(area))
        });
        [contents(&frame.planes[1]), contents(&frame.planes[2])]
    });
}

#[test]
fn one_edge_serves_every_mode() {
    check("intra edge", 12, |case| {
        let area = Area::new(8, 8, case.pick(&[4, 8, 16]), case.pick(&[4, 8, 16]));
        let (frame, neighbours) = scene(case, ChromaFormat::Yuv400, area);
        let source = source(case, &frame);
        let mut edge = ReferenceSamples::default();
        let [mut shared, mut alone] = [(); 2].map(|()| Grid::new(area.size().0, area.size().1));
        edge.gather(&source, 0, area, neighbours, 0);
        for luma_mode in (0..67).map(|count| count * 3 % 67) {
            let intra = Intra { luma_mode, ..Intra::default() };
            edge.predict(luma_mode, shared.view_mut(shared.area()));
            IntraPredictor::default().luma(&source, &intra, area, area, neighbours, alone.view_mut(alone.area()));
            assert_eq!(contents(&shared), contents(&alone), "mode {luma_mode} in {area:?}");
        }
    });
}
