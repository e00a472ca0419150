//! Draws a clip: its format, and shots that fade, flash, stand still or turn into noise.

use fastrand::Rng;
use r266_tests::Content::{self, *};
use r266_tests::{Clip, Shot};

#[rustfmt::skip]
const CONTENTS: [Content; 19] = [
    Camera, Camera, Camera, Cuts(3), Screen, Screen, Desktop, Desktop, NoisyDesktop, Fade, SlideToFilm, FilmToSlide,
    Ticker, Cartoon, Grain(6), Gradient, Noise, Black, White,
];

/// The most luma samples in a clip, for the fastest preset and for the slowest.
const MOST_SAMPLES: [f64; 2] = [700_000.0, 30_000.0];
/// Enough for two mini-GOPs, and for screen content to gather all its references.
const MOST_PICTURES: f64 = 100.0;

pub fn logarithmic(rng: &mut Rng, least: f64, most: f64) -> f64 {
    least * (most / least).powf(rng.f64())
}

/// `slowness` is the preset's place, from 0 to 1.
pub fn draw(rng: &mut Rng, slowness: f64) -> Clip {
    let most = MOST_SAMPLES[0] * (MOST_SAMPLES[1] / MOST_SAMPLES[0]).powf(slowness);
    let samples = most * if rng.u8(..16) == 0 { logarithmic(rng, 1e-4, 0.1) } else { logarithmic(rng, 0.1, 1.0) };
    let pictures = if rng.u8(..16) == 0 { 1.0 } else { logarithmic(rng, 3.0, MOST_PICTURES).round() };
    let area = (samples / pictures).min(100_000.0);
    let most_aspect = if rng.u8(..8) == 0 { 300.0 } else { 3.0 };
    let aspect = logarithmic(rng, 1.0 / most_aspect, most_aspect);
    let multiple = rng.choice([1, 2, 8]).unwrap();
    let [width, height] =
        [aspect, 1.0 / aspect].map(|it| ((area * it).sqrt().ceil() as usize).next_multiple_of(multiple));
    Clip {
        sampling: rng.choice([400, 420, 420, 422, 444, 444]).unwrap(),
        depth: rng.choice([8, 10]).unwrap(),
        content: Shots(shots(rng, pictures as usize).leak()),
        rate: rng.choice([(25, 1), (25, 1), (24000, 1001), (240, 1), (2, 1)]).unwrap(),
        ..Clip::new(width, height, pictures as usize)
    }
}

fn shots(rng: &mut Rng, pictures: usize) -> Vec<Shot> {
    let mut shots = Vec::new();
    let mut left = pictures;
    let mut shot = Shot::new(rng.choice(CONTENTS).unwrap(), 0);
    while left > 0 {
        // Half of the time, the scene goes on under another light or noise.
        if rng.bool() {
            shot = Shot::new(rng.choice(CONTENTS).unwrap(), 0);
            shot.is_still = rng.u8(..4) == 0;
            shot.dims_all_planes = rng.bool();
        }
        shot.pictures = if rng.u8(..4) == 0 { 1 } else { rng.usize(1..=pictures).min(left) };
        let other = rng.choice([0, 0, 24, 128, 700]).unwrap();
        let lights = [[other, 256], [256, other], [other; 2]];
        shot.light = if rng.bool() { [256; 2] } else { rng.choice(lights).unwrap() };
        shot.noise = if rng.u8(..3) > 0 { 0 } else { rng.choice([2, 8, 16, 90]).unwrap() };
        shot.noise_scale = rng.u32(..3);
        left -= shot.pictures;
        shots.push(shot);
    }
    shots
}
