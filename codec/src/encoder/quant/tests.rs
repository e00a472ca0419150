//! What the quantisers promise, against the real writer, reader and inverse transforms.

use fastrand::Rng;

use super::*;
use crate::block::{CodingUnit, Direction, Intra, Neighbours, Prediction, TransformMode, Tree};
use crate::cabac::{Contexts, Reader, Writer};
use crate::picture::{Area, Tile};
use crate::residual::{CoefficientCoder, Residuals};
use crate::syntax::{PictureHeader, Pps, SliceHeader, Sps};

type Samples = Tile<Sample, 4096>;

fn settings(dependent: bool, hiding: bool) -> ResidualSettings {
    let sps = Sps {
        bit_depth: 10,
        mts_enabled: true,
        explicit_mts_intra_enabled: true,
        qp_prime_ts_min: 4,
        ..Sps::default()
    };
    let slice = SliceHeader { dep_quant_used: dependent, sign_data_hiding_used: hiding, ..SliceHeader::default() };
    ResidualSettings::new(&sps, &Pps::default(), &PictureHeader::default(), &slice, None)
}

fn random_block(rng: &mut Rng, settings: &ResidualSettings, qp: i8, skip: bool) -> ResidualBlock {
    let size = [(); 2].map(|()| 1usize << rng.u32(1..if skip { 6 } else { 7 }));
    let mut transform = TransformMode::default();
    let mut intra = Intra { luma_mode: rng.u8(..67), ..Intra::default() };
    match rng.u8(..4) {
        0 | 1 if skip => intra.bdpcm[0] = Some(if rng.bool() { Direction::Vertical } else { Direction::Horizontal }),
        0 if size[0].min(size[1]) >= 4 => transform.mts_idx = rng.u8(1..5),
        1 if size[0].min(size[1]) >= 4 => transform.lfnst_idx = rng.u8(1..3),
        _ => {}
    }
    let unit = CodingUnit {
        area: Area::new(0, 0, size[0] as i32, size[1] as i32),
        tree: Tree::Luma,
        neighbours: Neighbours::default(),
        quad_depth: 0,
        made_by: Default::default(),
        qp,
        chroma_qp_offset: [0; 3],
        skip: false,
        prediction: Prediction::Intra(intra),
        transform,
        transform_units: 0..0,
    };
    settings.block(&unit, 0, size.into(), skip)
}

/// Smooth noise around the middle value.
fn random_source(rng: &mut Rng, (width, height): (usize, usize)) -> Box<Samples> {
    let mut source = Samples::boxed();
    let amplitude = rng.i32(4..30);
    for index in 0..width * height {
        let near = |back: usize| index.checked_sub(back).map_or(0, |index| i32::from(source.cells[index]) - 512);
        source.cells[index] = (512 + (near(1) + near(width)) * 15 / 32 + rng.i32(-amplitude..=amplitude)) as Sample;
    }
    source
}

/// Quantises random blocks, checks each through the stream, and returns the sums of the real errors and bits.
fn run(settings: &ResidualSettings, method: QuantMethod, qp: i8, skip: bool) -> (f32, f32) {
    let mut quantiser = Quantiser::default();
    let mut coder = CoefficientCoder::new();
    let mut residuals = Residuals::new();
    let costs = Costs::new(&Contexts::new(0, 27));
    quantiser.set_costs(&costs);
    let params = QuantParams {
        lambda: LAMBDA,
        flag_bits: 0.0,
        method,
        writable: true,
        corner_only: false,
        most_bits: f32::INFINITY,
    };
    let mut errors = [0.0; 2];
    let mut bits = [0.0; 2];
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let block = random_block(&mut rng, settings, qp, skip);
        let shape = block.shape;
        let (width, height) = block.shape.size();
        let source = random_source(&mut rng, shape.size());
        let mut picture = Samples::boxed();
        picture.cells.fill(512);
        let mut difference = Difference::default();
        let mut levels = Vec::new();
        difference.load(Cpu::get(), source.view(width, height), picture.view(width, height));
        let result = quantiser.quantise(settings, &block, &difference, &params, Some(&mut levels));
        if result.block.cbf {
            let mut writer = Writer::new(Contexts::new(0, 27));
            let mut conditions = TransformIndexConditions::default();
            let mut read = Vec::new();
            coder.write(&mut writer, settings, shape, &result.block, &levels, &mut conditions);
            let data = writer.finish();
            coder.read(&mut Reader::new(&data, Contexts::new(0, 27)), settings, shape, &mut conditions, &mut read);
            assert_eq!((&read, conditions), (&levels, result.conditions), "seed {seed}");
            bits[0] += result.bits;
            bits[1] +=
                costs.count(|counter| coder.write(counter, settings, shape, &result.block, &levels, &mut conditions));
        }
        residuals.add_block(settings, &block, &result.block, &levels, picture.view_mut(width, height));
        errors[0] += result.error;
        errors[1] += Cpu::get().squared_error(source.view(width, height), picture.view(width, height)) as f32;
    }
    assert!((errors[0] - errors[1]).abs() <= 0.02 * errors[1], "estimated and real errors: {errors:?}");
    assert!((bits[0] - bits[1]).abs() <= 0.04 * bits[1], "estimated and real bits: {bits:?}");
    (errors[1], bits[1])
}

/// For QP 24 at 10 bits.
const LAMBDA: f32 = 0.57 * 256.0;

fn cost(settings: &ResidualSettings, method: QuantMethod, skip: bool) -> f32 {
    let (error, bits) = run(settings, method, 24, skip);
    error + LAMBDA * bits
}

#[test]
fn each_quantiser_beats_the_simpler_one() {
    let costs = [
        cost(&settings(false, false), QuantMethod::DeadZone, false),
        cost(&settings(false, false), QuantMethod::Rdoq, false),
        cost(&settings(false, true), QuantMethod::Rdoq, false),
        cost(&settings(true, false), QuantMethod::Rdoq, false),
    ];
    assert!(costs.is_sorted_by(|a, b| a > b), "{costs:?}");
}

#[test]
fn optimisation_pays_without_a_transform() {
    let settings = settings(false, false);
    assert!(cost(&settings, QuantMethod::Rdoq, true) < cost(&settings, QuantMethod::DeadZone, true));
}

#[test]
fn lossless_leaves_no_error() {
    assert_eq!(run(&settings(false, false), QuantMethod::Lossless, -8, true).0, 0.0);
}
