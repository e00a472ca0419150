//! The conformance streams judge the reader. These tests hold the writer to it, and the reader to its limits.

use fastrand::Rng;

use super::scan::{CoefficientScan, coordinates};
use super::*;
use crate::block::{Direction, Level, TransformBlock};
use crate::cabac::{Contexts, Reader, Writer};
use crate::syntax::{PictureHeader, Pps, SliceHeader, Sps};

fn random_settings(rng: &mut Rng) -> ResidualSettings {
    let sps = Sps {
        bit_depth: 12,
        mts_enabled: true,
        extended_precision: rng.bool(),
        rrc_rice_extension: rng.bool(),
        persistent_rice_adaptation_enabled: rng.bool(),
        ..Sps::default()
    };
    let tool = rng.u8(..4);
    let slice = SliceHeader {
        dep_quant_used: tool == 0,
        sign_data_hiding_used: tool == 1,
        ts_residual_coding_disabled: tool == 2,
        ts_residual_coding_rice_idx: rng.u8(1..=8),
        reverse_last_sig_coeff: rng.bool(),
        ..SliceHeader::default()
    };
    ResidualSettings::new(&sps, &Pps::default(), &PictureHeader::default(), &slice, None)
}

fn random_shape(rng: &mut Rng) -> CoefficientShape {
    let (width, height) = loop {
        let (width, height) = (1u8 << rng.u8(..7), 1u8 << rng.u8(..7));
        if width.min(height) > 1 || width.max(height) >= 16 {
            break (width, height);
        }
    };
    let skip = width.max(height) <= 32 && rng.u8(..3) == 0;
    let bdpcm = (skip && rng.bool()).then_some(Direction::Vertical);
    CoefficientShape { plane: rng.u8(..3), width, height, skip, bdpcm, subblock_transform: !skip && rng.bool() }
}

/// Levels over the whole coded size that obey the slice's quantiser states and hidden signs.
fn random_levels(rng: &mut Rng, settings: &ResidualSettings, shape: CoefficientShape) -> Vec<Level> {
    let size = settings.coded_size(shape);
    let scan = CoefficientScan::new(size);
    let regular = !(shape.skip && settings.skip_syntax);
    let density = rng.f32().powi(2);
    let limit = [2, 6, 40, 16000][rng.usize(..4)];
    let last = rng.usize(..scan.count * scan.steps());
    let mut levels = vec![0; size.0 * size.1];
    let mut state = 0;
    for index in (0..=last / scan.steps()).rev() {
        let empty = rng.u8(..3) == 0;
        let mut placed = Vec::new();
        for step in (0..scan.steps()).rev().filter(|step| index * scan.steps() + step <= last) {
            let present = index * scan.steps() + step == last || !empty && rng.f32() < density;
            let magnitude = if present { rng.i32(1..limit) } else { 0 };
            let (x, y) = coordinates(scan.position(scan.subblock(index), step));
            if present {
                let value = if regular && settings.dependent_quantisation {
                    2 * magnitude - state as i32 / 2
                } else {
                    magnitude
                };
                levels[y * size.0 + x] = if rng.bool() { value } else { -value };
                placed.push((step, y * size.0 + x));
            }
            state = coder::next_state(state, magnitude as u32);
        }
        if let [(highest, _), .., (lowest, cell)] = placed[..]
            && regular
            && settings.sign_hiding
            && highest - lowest > 3
        {
            let odd = placed.iter().map(|&(_, cell)| levels[cell]).sum::<i32>() & 1;
            levels[cell] = levels[cell].abs() * (1 - 2 * odd);
        }
    }
    levels
}

#[test]
fn what_is_written_is_read() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let settings = random_settings(&mut rng);
        let mut coder = CoefficientCoder::new();
        let mut writer = Writer::new(Contexts::new(1, 30));
        coder.reset(&settings);
        let blocks: [_; 8] = std::array::from_fn(|_| {
            let shape = random_shape(&mut rng);
            let levels = random_levels(&mut rng, &settings, shape);
            let (columns, rows) = settings.coded_size(shape);
            let block = TransformBlock { cbf: true, extent: (columns as u8, rows as u8), ..TransformBlock::default() };
            let mut conditions = TransformIndexConditions::default();
            coder.write(&mut writer, &settings, shape, &block, &levels, &mut conditions);
            (shape, levels, conditions)
        });
        let data = writer.finish();
        let mut reader = Reader::new(&data, Contexts::new(1, 30));
        coder.reset(&settings);
        for (shape, expected, expected_conditions) in blocks {
            let mut levels = Vec::new();
            let mut conditions = TransformIndexConditions::default();
            let block = coder.read(&mut reader, &settings, shape, &mut conditions, &mut levels);
            let mut spread = vec![0; expected.len()];
            let width = settings.coded_size(shape).0;
            coder::Extent::new(&block, &levels).for_each_nonzero(|x, y, level| spread[y * width + x] = level);
            assert_eq!((spread, conditions), (expected, expected_conditions), "seed {seed}, {shape:?}");
        }
        assert!(reader.terminate());
    }
}

#[test]
fn any_bytes_give_levels_in_range() {
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let settings = random_settings(&mut rng);
        let fill = [0, 0xff, 0xfe][rng.usize(..3)];
        let data: Vec<_> = (0..600).map(|_| if rng.u8(..9) == 0 { rng.u8(..) } else { fill }).collect();
        let mut coder = CoefficientCoder::new();
        let mut reader = Reader::new(&data, Contexts::new(0, 20));
        coder.reset(&settings);
        for _ in 0..4 {
            let shape = random_shape(&mut rng);
            let mut levels = Vec::new();
            let block =
                coder.read(&mut reader, &settings, shape, &mut TransformIndexConditions::default(), &mut levels);
            assert!(block.extent.0 <= shape.width && block.extent.1 <= shape.height);
            assert!(levels.iter().all(|&level| settings.clip(level) == level));
        }
    }
}
