//! No block is much worse than its QP allows. In a debug build, the encoder also checks each estimate of distortion.

use fastrand::Rng;
use r266::{ChromaFormat, Encoder, EncoderOptions, Format, InputPicture, Layout, Metadata};

const SIZE: (usize, usize) = (96, 64);
const PICTURES: usize = 2;
const BLOCK: usize = 8;

const PRESETS: [&str; 7] = ["realtime", "ultrafast", "veryfast", "fast", "medium", "slow", "veryslow"];
const TOOLS: [&str; 10] = [
    "lfnst=on",
    "mts=on",
    "mip=on",
    "dep-quant=off",
    "rdoq=off",
    "sign-hiding=on",
    "dual-tree=off",
    "transform-skip=on",
    "screen=on",
    "screen=off",
];

/// A faint, slightly noisy hill in each plane, near black, near white or between.
fn source(random: &mut Rng, bit_depth: u8) -> Vec<Vec<u16>> {
    let planes = [(); 3].map(|()| (random.choice([0.0, 18.0, 120.0, 215.0, 233.0]).unwrap(), random.f32() * 90.0));
    let mut picture = |time: usize| {
        let mut samples = Vec::new();
        for ((base, centre), shift) in planes.into_iter().zip([0, 1, 1]) {
            for (x, y) in (0..SIZE.1 >> shift).flat_map(|y| (0..SIZE.0 >> shift).map(move |x| (x, y))) {
                let distance = ((x + time) as f32 - centre).powi(2) + (y as f32 - 40.0).powi(2);
                let level = base + 20.0 * (-distance / 4000.0).exp() + 2.0 * random.f32();
                samples.push((level * f32::from(1u8 << (bit_depth - 8))) as u16);
            }
        }
        samples
    };
    (0..PICTURES).map(&mut picture).collect()
}

fn bytes(samples: &[u16], bit_depth: u8) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes().into_iter().take(1 + usize::from(bit_depth > 8))).collect()
}

/// The root of the greatest mean squared error of any block of any plane.
fn worst_block(source: &[u16], coded: &[u16]) -> f32 {
    let mut worst = 0.0f32;
    let mut start = 0;
    for (width, height) in [0, 1, 1].map(|shift| (SIZE.0 >> shift, SIZE.1 >> shift)) {
        for (x, y) in (0..height).step_by(BLOCK).flat_map(|y| (0..width).step_by(BLOCK).map(move |x| (x, y))) {
            let places = (y..y + BLOCK).flat_map(|y| (x..x + BLOCK).map(move |x| start + y * width + x));
            let error: f32 = places.map(|at| f32::from(source[at].abs_diff(coded[at])).powi(2)).sum();
            worst = worst.max((error / (BLOCK * BLOCK) as f32).sqrt());
        }
        start += width * height;
    }
    worst
}

/// `R266_DRAWS` sets the number of cases.
#[test]
fn the_worst_block_is_bounded_by_its_qp() {
    for seed in 0..std::env::var("R266_DRAWS").map_or(40, |draws| draws.parse().unwrap()) {
        let mut random = Rng::with_seed(seed);
        let bit_depth = random.choice([8, 10]).unwrap();
        let qp = random.choice([0, 4, 10, 16, 22, 30]).unwrap();
        let preset = random.choice(PRESETS).unwrap();
        let tool = random.choice(TOOLS).unwrap();
        let mut options = EncoderOptions::default();
        for (name, value) in [("preset", preset), ("tools", tool), ("qp", &qp.to_string()), ("reconstruction", "")] {
            options.set(name, value).unwrap();
        }
        let format = Format { width: SIZE.0 as u32, height: SIZE.1 as u32, chroma: ChromaFormat::Yuv420, bit_depth };
        let mut encoder = Encoder::new(format, &Metadata::default(), &options).unwrap();
        let pictures = source(&mut random, bit_depth);
        for picture in &pictures {
            encoder
                .send(&InputPicture::contiguous(format, Layout::Planar, &bytes(picture, bit_depth)).unwrap())
                .unwrap();
        }
        encoder.drain();
        let packets: Vec<_> = std::iter::from_fn(|| encoder.receive().unwrap()).collect();
        assert_eq!(packets.len(), PICTURES);
        for packet in packets {
            let picture = packet.reconstruction.unwrap();
            let coded: Vec<u16> = picture.planes().flat_map(|plane| plane.rows()).flatten().copied().collect();
            let worst = worst_block(&pictures[packet.index as usize], &coded) / f32::from(1u8 << (bit_depth - 8));
            // Half a step is more than rounding costs, and the noise may go.
            let bound = 0.9 + 0.4 * ((packet.qp as f32 - 4.0) / 6.0).exp2();
            assert!(
                worst <= bound,
                "seed {seed}: {preset} {tool} at QP {qp} and {bit_depth} bits: {worst} above {bound}"
            );
        }
    }
}
