//! Rate control against a model of an encoder whose pictures differ widely from their estimates.

use std::collections::VecDeque;

use fastrand::Rng;

use super::*;
use crate::{ChromaFormat, Metadata, Ratio};

const RATE: f64 = 25.0;
const PICTURES: usize = 320;

/// Each picture's estimate, and the factor by which that is wrong.
fn video(seed: u64) -> Vec<(SizeEstimate, f64)> {
    let mut rng = Rng::with_seed(seed);
    let mut scene = (0.0, 0.0);
    let picture = |index: usize| {
        if index.is_multiple_of(80) {
            scene = (1500.0 + 6000.0 * rng.f64(), 0.5 + rng.f64());
        }
        let hierarchy_level = if index.is_multiple_of(80) { 6 } else { (index.trailing_zeros() as u8).min(5) };
        let curve = RateCurve::through(scene.0 * f64::from(1u32 << hierarchy_level), 32.0, 5.0);
        (
            SizeEstimate {
                hierarchy_level,
                screen: false,
                is_blank: false,
                is_still: false,
                curve,
                inheritance: None,
                top_off_bits: 0.0,
                seconds: 1.0 / RATE,
                wait: 1.0 / RATE,
            },
            scene.1 * (0.7 + 0.6 * rng.f64()),
        )
    };
    (0..PICTURES).map(picture).collect()
}

fn control(options: &[(&str, &str)], statistics: Option<&str>) -> (RateControl, RateTarget) {
    let mut all = EncoderOptions::default();
    options.iter().for_each(|(name, value)| all.set(name, value).unwrap());
    statistics.inspect(|text| all.set_statistics(text));
    let format = Format { width: 640, height: 360, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
    let settings = Settings::new(format, &Metadata { frame_rate: Ratio::new(25, 1), ..Metadata::default() }, &all);
    let settings = settings.unwrap();
    (RateControl::new(&settings, &all).unwrap(), settings.target)
}

/// The sizes, with at most `in_flight` pictures started and not finished.
fn run((control, target): &mut (RateControl, RateTarget), video: &[(SizeEstimate, f64)], in_flight: usize) -> Vec<f64> {
    let mut sizes = Vec::new();
    let mut started = VecDeque::new();
    while sizes.len() < video.len() {
        let next = sizes.len() + started.len();
        if started.len() < in_flight.min(control.capacity(*target)) && next < video.len() {
            let estimates = video[next..].iter().take(48).map(|picture| &picture.0).collect();
            let Allowance { quality, .. } = control.start(&RateLookahead {
                target: *target,
                estimates,
                top_off: None,
                complete: next + 48 >= video.len(),
                forced_quality: None,
            });
            started.push_back((video[next].0.curve.at(quality) * video[next].1).ceil());
            continue;
        }
        let verdict = control.finish(sizes.len() as u64, CodedSize { bits: started[0] as u64, ..CodedSize::default() });
        if verdict != VbvVerdict::Refused {
            sizes.extend(started.pop_front());
        }
        if matches!(verdict, VbvVerdict::Refused | VbvVerdict::NearsLevel) {
            started.clear();
        }
    }
    sizes
}

#[test]
fn one_pass_lands_near_the_bitrate_and_two_passes_nearer() {
    for seed in 0..3 {
        let error = |sizes: Vec<f64>| (sizes.iter().sum::<f64>() * RATE / PICTURES as f64 / 400_000.0 - 1.0).abs();
        let sizes = run(&mut control(&[("bitrate", "400")], None), &video(seed), 8);
        for in_flight in [1, 32] {
            assert_eq!(sizes, run(&mut control(&[("bitrate", "400")], None), &video(seed), in_flight));
        }
        assert!(error(sizes) < 0.05, "{seed}");
        let mut first = control(&[("bitrate", "400"), ("pass", "1")], None);
        run(&mut first, &video(seed), 8);
        let mut second = control(&[("bitrate", "400"), ("pass", "2")], first.0.statistics().as_deref());
        assert!(error(run(&mut second, &video(seed), 8)) < 0.01, "{seed}");
    }
}

#[test]
fn the_buffer_holds_and_the_sizes_do_not_depend_on_timing() {
    let mut video = video(7);
    video.iter_mut().skip(100).step_by(37).for_each(|picture| picture.1 *= 40.0);
    let options = [("crf", "24"), ("vbv-maxrate", "300"), ("vbv-bufsize", "200")];
    let sizes = run(&mut control(&options, None), &video, 8);
    assert_eq!(sizes, run(&mut control(&options, None), &video, 1));
    let mut fullness = 180_000.0;
    for bits in sizes {
        assert!(bits <= fullness);
        fullness = f64::min(fullness - bits + 300_000.0 / RATE, 200_000.0);
    }
}

#[test]
fn small_pictures_go_in_flight_by_the_dozen_and_large_ones_by_eight() {
    let capacity = |buffer: &str| {
        let (mut control, target) = control(&[("crf", "32"), ("vbv-maxrate", "4000"), ("vbv-bufsize", buffer)], None);
        let video = video(1);
        for next in 1..33 {
            let estimates = vec![&video[next].0];
            control.start(&RateLookahead { target, estimates, top_off: None, complete: false, forced_quality: None });
        }
        control.capacity(target)
    };
    assert_eq!([capacity("4000"), capacity("10")], [32, 8]);
}

#[test]
fn a_bitrate_waits_for_the_first_picture_of_each_kind_and_ever_more_at_the_end() {
    let (mut control, target) = control(&[("bitrate", "400")], None);
    let video = video(1);
    let mut started = VecDeque::new();
    let mut capacities = Vec::new();
    while capacities.len() < PICTURES {
        let next = capacities.len();
        let capacity = control.capacity(target);
        if started.len() < capacity {
            let estimates = video[next..].iter().take(48).map(|picture| &picture.0).collect();
            let complete = next + 48 >= PICTURES;
            let lookahead = RateLookahead { target, estimates, top_off: None, complete, forced_quality: None };
            let quality = control.start(&lookahead).quality;
            started.push_back(control.expected(&video[next].0, quality) as u64);
            capacities.push(capacity);
        } else {
            control.finish(0, CodedSize { bits: started.pop_front().unwrap(), ..CodedSize::default() });
        }
    }
    // The levels first come in pictures 1, 2, 4, 8, 16 and 32.
    assert!([1, 2, 3, 5, 9, 17, 33].iter().all(|&after| capacities[after] == 1), "{capacities:?}");
    assert!(capacities[40..PICTURES - 48].iter().all(|&capacity| capacity >= 8), "{capacities:?}");
    assert!(capacities[50..100].iter().any(|&capacity| capacity > 16), "{capacities:?}");
    assert!(capacities[PICTURES - 1] < 8, "{capacities:?}");
}

#[test]
fn a_constant_quality_starts_any_number_of_pictures_until_it_nears_the_level() {
    let mut video = video(3);
    video.iter_mut().skip(150).for_each(|picture| picture.1 *= 60.0);
    let [alone, few, many] = [1, 8, 64].map(|in_flight| {
        let mut subject = control(&[("crf", "30")], None);
        assert!(subject.0.capacity(subject.1) >= 64);
        let sizes = run(&mut subject, &video, in_flight);
        assert!(subject.0.capacity(subject.1) <= 8 && subject.0.level.has_lowered_quality);
        assert_eq!(subject.0.level.first_excess, None);
        sizes
    });
    assert!(alone == few && alone == many);
}
