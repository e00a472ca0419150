//! Codes and decodes on 16 threads whose tasks run in a random order, under the race detector of debug builds.
//!
//! The detector panics in a task, which reaches the caller as an error.

#![cfg(debug_assertions)]

#[allow(dead_code)]
mod streams;

use std::path::PathBuf;
use std::process::Command;

use r266::{ChromaFormat, Encoder, EncoderOptions, Format, InputPicture, Layout, Metadata, Packet, Stamp};

/// Whether tasks are shuffled. If not, `test` has now been run again with each of two seeds.
fn is_shuffled(test: &str) -> bool {
    let is_set = std::env::var_os("R266_SHUFFLE").is_some();
    for seed in ["1", "2"].into_iter().filter(|_| !is_set) {
        let mut command = Command::new(std::env::current_exe().unwrap());
        let output = command.args([test, "--exact", "--include-ignored"]).env("R266_SHUFFLE", seed).output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(report.contains("ok. 1 passed"), "seed {seed}: {report}{}", String::from_utf8_lossy(&output.stderr));
    }
    is_set
}

/// Waves that drift, beside text that scrolls.
fn encode(format: Format, settings: &str, threads: &str) -> Vec<Packet> {
    let mut options = EncoderOptions::default();
    for (name, value) in settings.split(' ').map(|setting| setting.split_once('=').unwrap()) {
        options.set(name, value).unwrap();
    }
    [("threads", threads), ("hash", "on")].iter().for_each(|(name, value)| options.set(name, value).unwrap());
    let mut encoder = Encoder::new(format, &Metadata::default(), &options).unwrap();
    for time in 0..4 {
        let sample = |x: usize, y: usize| match x < 64 {
            true => 230 - 200 * u8::from((y + 5 * time) % 12 < 7 && (x * 7 + (y + 5 * time) / 2 * (x / 6)) % 5 < 2),
            false => (128.0 + 90.0 * ((x + 3 * time) as f32 / 9.0).sin() * ((y + time) as f32 / 13.0).cos()) as u8,
        };
        let planes = (0..3).map(|plane| format.plane_size(plane));
        let samples: Vec<u8> = planes
            .flat_map(|(width, height)| (0..width * height).map(move |at| sample(at % width, at / width)))
            .collect();
        encoder.send(&InputPicture::contiguous(format, Layout::Planar, &samples).unwrap()).unwrap();
    }
    encoder.drain();
    std::iter::from_fn(|| encoder.receive().unwrap()).collect()
}

fn assert_no_race(chroma: ChromaFormat, width: u32, settings: &str) {
    let format = Format { width, height: 136, chroma, bit_depth: 8 };
    let packets = encode(format, settings, "16");
    assert!(packets.iter().map(|it| &it.data).eq(encode(format, settings, "1").iter().map(|it| &it.data)));
    let received = streams::Received::from(&mut streams::decoder(&[("threads", "16")]), &packets);
    assert_eq!((received.pictures.len(), format!("{:?}", received.errors)), (4, "[]".into()));
}

#[test]
fn small_ctus_with_every_filter() {
    if is_shuffled("small_ctus_with_every_filter") {
        assert_no_race(ChromaFormat::Yuv420, 328, "preset=veryfast crf=36 tools=screen=off");
    }
}

#[test]
fn screen_tools_and_strings() {
    if is_shuffled("screen_tools_and_strings") {
        assert_no_race(ChromaFormat::Yuv444, 200, "preset=ultrafast crf=36 low-latency=on profile=extended");
    }
}

/// Other encoders use tiles, subpictures, wrap-around, resampling and motion far outside the picture.
#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn conformance_streams() {
    if !is_shuffled("conformance_streams") {
        return;
    }
    let folder = PathBuf::from(std::env::var_os("R266_CONFORMANCE").expect("R266_CONFORMANCE is not set")).join("v1");
    let names = ["CodingToolsSets_", "8b420_A", "10b400_A", "PMERGE_A", "SUBPIC_E", "WRAP_B", "RPR_A"];
    let files = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
    let chosen = files.filter(|file| names.iter().any(|name| file.file_name().to_string_lossy().starts_with(name)));
    let mut count = 0;
    for file in chosen {
        let mut decoder = streams::decoder(&[("threads", "16"), ("pictures-in-flight", "3")]);
        decoder.send(&std::fs::read(file.path()).unwrap(), Stamp::default()).unwrap();
        decoder.drain();
        for _ in 0..2 {
            assert!(decoder.receive().unwrap_or_else(|error| panic!("{file:?}: {error}")).is_some());
        }
        count += 1;
    }
    assert!(count >= names.len());
}
