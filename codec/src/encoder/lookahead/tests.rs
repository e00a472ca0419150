//! The lookahead on synthetic pictures.

use fastrand::Rng;

use super::*;
use crate::dsp::Cpu;
use crate::encoder::Controls;
use crate::picture::{Area, Frame};
use crate::schedule::Pool;
use crate::{ChromaFormat, EncoderOptions, Format, InputPicture, Layout, Metadata};

const FORMAT: Format = Format { width: 96, height: 64, chroma: ChromaFormat::Yuv400, bit_depth: 8 };

/// The texture of `scene` moved left by `shift`, with noise of up to `noise` either way.
fn picture(scene: u64, shift: f32, noise: i32) -> Vec<u8> {
    let mut rng = Rng::with_seed(scene);
    let waves: Vec<_> = (0..12).map(|_| [rng.f32() - 0.5, rng.f32() - 0.5, 7.0 * rng.f32()]).collect();
    rng.seed(shift.to_bits().into());
    let sample = |at: u32| {
        let (x, y) = ((at % FORMAT.width) as f32 + shift, (at / FORMAT.width) as f32);
        let level: f32 = waves.iter().map(|[u, v, phase]| 10.0 * (0.7 * (u * x + v * y) + phase).sin()).sum();
        (128.0 + level + rng.i32(-noise..=noise) as f32) as u8
    };
    (0..FORMAT.width * FORMAT.height).map(sample).collect()
}

fn frame(bytes: &[u8]) -> Arc<Frame> {
    let mut frame = Frame::new(FORMAT, SOURCE_MARGIN);
    InputPicture::contiguous(FORMAT, Layout::Planar, bytes).unwrap().copy_to(&mut frame, &Default::default());
    Arc::new(frame)
}

/// The analysed pictures in coding order.
fn plan(pictures: impl Iterator<Item = Vec<u8>>) -> (Pool, Arc<Settings>, Vec<Arc<PlannedFrame>>) {
    let mut options = EncoderOptions::default();
    options.set("tune", "psnr").unwrap();
    let settings = Arc::new(Settings::new(FORMAT, &Metadata::default(), &options).unwrap());
    let pool = Pool::new(2).unwrap();
    let events = Arc::<Progress>::default();
    let mut count = 0;
    let mut lookahead = Lookahead::new(settings.clone(), pool.spawner().clone(), Helpers::of(&pool), events.clone());
    for bytes in pictures {
        let input = InputPicture::contiguous(FORMAT, Layout::Planar, &bytes).unwrap();
        let controls = Controls::new(&settings, &options).unwrap();
        lookahead.push(SourceFrame::new(count.into(), &input, settings.target, controls, frame(&bytes)));
        count += 1;
    }
    pool.block_on(events.reached(count)).unwrap();
    let planned = std::iter::from_fn(|| lookahead.plan(true)).flatten().collect();
    pool.block_on(events.reached(2 * count)).unwrap();
    (pool, settings, planned)
}

#[test]
fn a_cut_gets_a_keyframe_and_a_flash_does_not() {
    let (_, _, planned) = plan([1, 1, 1, 9, 1, 1, 1, 2, 2, 2].into_iter().map(|scene| picture(scene, 0.0, 0)));
    let keyframes = planned.iter().filter(|picture| picture.slot.is_keyframe());
    assert_eq!(keyframes.map(|picture| picture.slot.index).collect::<Vec<_>>(), [0, 7]);
}

#[test]
fn repeated_pictures_of_a_busy_scene_are_no_cuts() {
    for repeats in 2..=4 {
        let (_, _, planned) = plan((0..16).map(|index| picture(index / repeats, 0.0, 0)));
        assert_eq!(planned.iter().filter(|picture| picture.slot.is_keyframe()).count(), 1, "{repeats}");
    }
}

#[test]
fn a_pan_is_found_to_a_fraction_of_a_sample() {
    let (_, _, planned) = plan([0.0, 5.0].into_iter().map(|shift| picture(1, shift, 0)));
    let field = &planned[1].prediction.get().unwrap().links[0].vectors;
    for vector in field.view(Area::new(1, 1, 4, 2)).rows().flatten() {
        assert!((vector.x - 80).abs() <= 10 && vector.y.abs() <= 10, "{vector:?}");
    }
}

#[test]
fn a_keyframe_gets_a_lower_qp_the_better_it_predicts() {
    let offset = |noise: i32| {
        let (_, settings, planned) = plan((0..9).map(|time| picture(1, time as f32, noise)));
        let pictures: Vec<_> = planned.iter().map(|picture| picture.analysis().unwrap()).collect();
        let allocations = allocate(&settings, &pictures, false, 28.0);
        allocations[0].offset - allocations[8].offset
    };
    assert!(offset(0) < -5.0 && offset(0) < offset(40) - 2.0, "{} {}", offset(0), offset(40));
}

#[test]
fn the_temporal_filter_removes_noise_from_moving_texture() {
    let (pool, _, planned) = plan((0..4).map(|time| picture(1, 1.3 * time as f32, 4)));
    let clean = frame(&picture(1, 0.0, 0));
    let output = Arc::new(Frame::new(FORMAT, SOURCE_MARGIN));
    let filter = Mctf::new(planned[0].clone(), 32.0, [4.0; 24].into(), output.clone());
    pool.block_on(filter.run(pool.spawner(), URGENT)).unwrap();
    let area = clean.area();
    let error = |frame: &Frame| Cpu::get().squared_error(frame.planes[0].view(area), clean.planes[0].view(area));
    assert!(10 * error(&output) < 7 * error(&planned[0].source.frame));
}

/// Adds a thin bright line, like a stroke of a caption or a streak of rain.
fn with_stroke(mut picture: Vec<u8>) -> Vec<u8> {
    (16..32).for_each(|y| picture[y * FORMAT.width as usize + 40] = 250);
    picture
}

#[test]
fn the_temporal_filter_neither_fades_a_stroke_nor_shows_it_early() {
    for first_has_it in [false, true] {
        let stroked = |time: usize| (time == 0) == first_has_it;
        let (pool, _, planned) =
            plan((0..8).map(|time| if stroked(time) { with_stroke(picture(1, 0.0, 0)) } else { picture(1, 0.0, 0) }));
        let output = Arc::new(Frame::new(FORMAT, SOURCE_MARGIN));
        let filter = Mctf::new(planned[0].clone(), 42.0, [8.0; 24].into(), output.clone());
        pool.block_on(filter.run(pool.spawner(), URGENT)).unwrap();
        let stroke = Area::new(40, 16, 1, 16);
        let sum = |frame: &Frame| frame.planes[0].view(stroke).rows().map(|row| i32::from(row[0])).sum::<i32>();
        assert!((sum(&output) - sum(&planned[0].source.frame)).abs() < 3 * 16, "{first_has_it}");
    }
}

#[test]
fn a_keyframe_is_averaged_with_far_pictures_of_its_own_scene() {
    let (_, _, planned) = plan((0..30).map(|time| picture(if time < 15 { 1 } else { 2 }, 0.0, 0)));
    let neighbours: Vec<_> = planned[0].neighbours.iter().map(|source| source.index).collect();
    assert_eq!(neighbours, [1, 2, 4, 6, 9, 13]);
}

#[test]
fn what_appears_at_once_weighs_more_and_a_cut_does_not() {
    let plain = picture(1, 0.0, 0);
    let mut captioned = plain.clone();
    (16..32).for_each(|y| (32..48).step_by(3).for_each(|x| captioned[y * FORMAT.width as usize + x] = 250));
    let [plain, captioned, other] = [plain, captioned, picture(2, 0.0, 0)].map(|bytes| frame(&bytes));
    let weight = |now: &Frame, before: &Frame| aq::measure(now, [Some(before); 2], &Default::default()).weights[6 + 2];
    assert!(weight(&captioned, &plain) > 2.0 * weight(&captioned, &captioned));
    assert!(weight(&other, &plain) < weight(&other, &other));
}
