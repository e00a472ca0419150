//! Random units, with vectors far outside the picture, in every chroma format.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use fastrand::Rng;

use super::*;
use crate::block::{AmvpMotion, Inter, Mv, Neighbours};
use crate::picture::{Area, Frame, Lease, Reference, Sample, SharedPicture};
use crate::{ChromaFormat, Format};

const PICTURE: Area = Area::new(0, 0, 64, 96);
const CTU_LOG2: u32 = 5;

fn format(chroma: ChromaFormat) -> Format {
    Format { width: PICTURE.width as u32, height: PICTURE.height as u32, chroma, bit_depth: 10 }
}

/// A picture of noise that is the same for one `poc`, but for luma rows from `spoilt` on.
fn picture(format: Format, margin: usize, poc: i32, spoilt: i32) -> Arc<SharedPicture> {
    let mut picture = SharedPicture::new(format, margin, CTU_LOG2);
    let mut rng = Rng::with_seed(poc as u64);
    (picture.poc, picture.has_motion) = (poc, true);
    for (plane, grid) in picture.frame.planes.iter_mut().enumerate().take(format.chroma.planes()) {
        for (row, y) in grid.view_mut(grid.area()).rows_mut().zip(0..) {
            row.fill_with(|| rng.u16(..1024) * Sample::from(y << format.chroma.shift(plane).1 < spoilt));
        }
    }
    Lease::for_test(&picture.frame.planes).on(&picture.frame).extend_rows(0, PICTURE.height);
    Arc::new(picture)
}

fn slice(format: Format, margin: usize, spoilt: i32) -> InterSlice {
    let settings = InterSettings {
        format,
        ctu_log2: CTU_LOG2,
        poc: 1,
        scaling_window: PICTURE,
        collocated: Some((1, 0)),
        merge_candidates: 6,
        subblock_candidates: 5,
        subblock_temporal: true,
        affine: true,
        six_parameters: true,
        dmvr: true,
        bdof: true,
        prof: true,
        ..InterSettings::default()
    };
    let lists =
        [0, 2].map(|poc| Reference { picture: picture(format, margin, poc, spoilt), long_term: false, id: poc as u8 });
    InterSlice::new(settings, lists.map(|reference| [reference].into_iter().collect())).unwrap()
}

fn random_syntax(rng: &mut Rng) -> Inter {
    let reach = [4, 40, 1 << 15][rng.usize(..3)];
    match rng.u8(..7) {
        0 => Inter::Merge { index: rng.u8(..6) },
        1 => Inter::Mmvd { base: rng.u8(..2), distance: rng.u8(..8), direction: rng.u8(..4) },
        2 => Inter::Subblock { index: rng.u8(..5) },
        3 => Inter::Gpm { partition: rng.u8(..64), candidates: [rng.u8(..3), rng.u8(3..6)] },
        _ => Inter::Amvp(AmvpMotion {
            ref_idx: [[0, 0], [0, -1], [-1, 0]][rng.usize(..3)],
            mvd: [[(); 3]; 2].map(|points| points.map(|()| Mv::new(rng.i32(-reach..reach), rng.i32(-reach..reach)))),
            control_points: rng.u8(1..4),
            amvr_shift: 2,
            ..AmvpMotion::default()
        }),
    }
}

/// Codes the picture in units of 16x16, and shows each with its neighbourhood to `visit`.
fn for_each_unit(slice: &InterSlice, seed: u64, mut visit: impl FnMut(&Neighbourhood, UnitMotion)) {
    let frontier = MotionFrontier::new(PICTURE);
    let mut history = HmvpTable::default();
    let mut rng = Rng::with_seed(seed);
    for area in unit::tiles(PICTURE, 16) {
        let neighbours = Neighbours::of_ctu(area, PICTURE, false);
        let around = Neighbourhood { slice, frontier: &frontier, hmvp: &history, area, neighbours };
        let unit = around.derive(&random_syntax(&mut rng));
        visit(&around, unit);
        frontier.commit(slice, &mut history, area, &unit);
    }
}

fn samples(predictor: &mut InterPredictor, slice: &InterSlice, area: Area, mut unit: UnitMotion) -> Vec<Sample> {
    let mut frame = Frame::new(Format { width: 16, height: 16, ..slice.settings.format }, 0);
    let grids = &mut frame.planes[..frame.format.chroma.planes()];
    predictor.predict(
        slice,
        area,
        &mut unit,
        &mut grids.iter_mut().map(|grid| grid.view_mut(grid.area())).collect::<Vec<_>>(),
    );
    grids.iter().flat_map(|grid| grid.view(grid.area()).rows().flatten().copied()).collect()
}

#[test]
fn whole_lists_agree_with_single_candidates() {
    let slice = slice(format(ChromaFormat::Yuv400), 0, i32::MAX);
    let mut predictor = InterPredictor::default();
    let collocated = &slice.lists[1][0].picture;
    for_each_unit(&slice, 0, |around, mut unit| {
        predictor.store_temporal(&slice, around.area, &mut unit, collocated, &mut Lease::for_test([&collocated.motion]))
    });
    for_each_unit(&slice, 1, |around, _| {
        let merge = around.merge_list();
        let subblock = around.subblock_list();
        assert_eq!((merge.len(), subblock.len()), (6, 5));
        for (motion, index) in merge.iter().zip(0..) {
            assert_eq!(around.derive(&Inter::Merge { index }).uniform(), Some(motion));
        }
        for (unit, index) in subblock.iter().zip(0..) {
            assert_eq!(format!("{:?}", around.derive(&Inter::Subblock { index })), format!("{unit:?}"));
        }
    });
}

#[test]
fn the_margin_changes_nothing() {
    let mut predictor = InterPredictor::default();
    for chroma in [ChromaFormat::Yuv420, ChromaFormat::Yuv422, ChromaFormat::Yuv444] {
        let [bare, padded] = [0, 32].map(|margin| slice(format(chroma), margin, i32::MAX));
        for_each_unit(&bare, chroma as u64, |around, unit| {
            assert!(
                samples(&mut predictor, &bare, around.area, unit)
                    == samples(&mut predictor, &padded, around.area, unit)
            );
        });
    }
}

#[test]
fn a_unit_waits_for_all_that_it_reads() {
    let mut predictor = InterPredictor::default();
    let mut ready = 0;
    let mut waiting = 0;
    let [whole, partial] = [i32::MAX, 60].map(|spoilt| slice(format(ChromaFormat::Yuv420), 16, spoilt));
    for reference in partial.lists.iter().flatten() {
        (0..2).for_each(|row| reference.picture.finish(row, 2));
    }
    for seed in 0..4 {
        for_each_unit(&whole, seed, |around, unit| {
            let mut needs = ReferenceNeeds::default();
            needs.add(&partial, around.area, &unit);
            if pin!(needs.ready(&partial)).poll(&mut Context::from_waker(Waker::noop())).is_pending() {
                return waiting += 1;
            }
            ready += 1;
            assert!(
                samples(&mut predictor, &whole, around.area, unit)
                    == samples(&mut predictor, &partial, around.area, unit)
            );
        });
    }
    assert!(ready > 10 && waiting > 10);
}
