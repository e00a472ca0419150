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

/// Waves that drift, beside text that scrolls. Each picture loses `fading` of the first one's brightness.
fn encode(format: Format, fading: f32, settings: &str, threads: &str) -> Vec<Packet> {
    let mut options = EncoderOptions::default();
    for (name, value) in settings.split(' ').map(|setting| setting.split_once('=').unwrap()) {
        options.set(name, value).unwrap();
    }
    [("threads", threads), ("hash", "on")].iter().for_each(|(name, value)| options.set(name, value).unwrap());
    let mut encoder = Encoder::new(format, &Metadata::default(), &options).unwrap();
    for time in 0..4 {
        let sample = |x: usize, y: usize| match x < (format.width as usize / 3).min(64) {
            true => 230 - 200 * u8::from((y + 5 * time) % 12 < 7 && (x * 7 + (y + 5 * time) / 2 * (x / 6)) % 5 < 2),
            false => (128.0 + 90.0 * ((x + 3 * time) as f32 / 9.0).sin() * ((y + time) as f32 / 13.0).cos()) as u8,
        };
        let faded = |sample: u8| (f32::from(sample) * (1.0 - fading * time as f32)) as u8;
        let planes = (0..3).map(|plane| format.plane_size(plane));
        let samples: Vec<u8> = planes
            .flat_map(|(width, height)| (0..width * height).map(move |at| faded(sample(at % width, at / width))))
            .collect();
        encoder.send(&InputPicture::contiguous(format, Layout::Planar, &samples).unwrap()).unwrap();
    }
    encoder.drain();
    std::iter::from_fn(|| encoder.receive().unwrap()).collect()
}

fn assert_no_race(format: Format, fading: f32, settings: &str) {
    let packets = encode(format, fading, settings, "16");
    let alone = encode(format, fading, settings, "1");
    assert!(packets.iter().map(|it| &it.data).eq(alone.iter().map(|it| &it.data)));
    let received = streams::Received::from(&mut streams::decoder(&[("threads", "16")]), &packets);
    assert_eq!((received.pictures.len(), format!("{:?}", received.errors)), (4, "[]".into()));
}

/// Each picture has two or three rows of the preset's CTUs.
macro_rules! cases {
    ($($name:ident: $width:literal x $height:literal, $chroma:ident, $fading:literal, $settings:literal;)*) => {$(
        #[test]
        fn $name() {
            if is_shuffled(stringify!($name)) {
                let format = Format { width: $width, height: $height, chroma: ChromaFormat::$chroma, bit_depth: 8 };
                assert_no_race(format, $fading, $settings);
            }
        }
    )*};
}

cases! {
    small_ctus_with_every_filter: 328 x 136, Yuv420, 0.0, "preset=veryfast crf=36 tools=screen=off";
    screen_tools_and_strings: 200 x 136, Yuv444, 0.0, "preset=ultrafast crf=36 low-latency=on profile=extended";
    fade: 200 x 72, Yuv420, 0.2, "preset=veryfast crf=40 tools=screen=off";
    gradual_refresh: 200 x 136, Yuv420, 0.0, "preset=ultrafast crf=40 intra-refresh=on keyint=2";
    tight_buffer: 200 x 72, Yuv422, 0.0, "preset=ultrafast low-latency=on bitrate=30 vbv-maxrate=30 vbv-bufsize=3";
    realtime: 200 x 136, Yuv420, 0.0, "preset=realtime crf=36 low-latency=on";
    quarters: 264 x 200, Yuv420, 0.0, "preset=realtime crf=12 low-latency=on tools=screen=off";
    wavefronts: 136 x 72, Yuv420, 0.0, "preset=ultrafast crf=36 wpp=on siting=topleft tools=screen=off";
    tiles_and_slices: 264 x 136, Yuv420, 0.0, "preset=ultrafast crf=36 tiles=2x2 slices=4 low-latency=on";
    tiles_with_strings: 264 x 136, Yuv444, 0.0, "preset=ultrafast crf=36 tiles=2x1 slices=3 wpp=on profile=extended";
    fast: 24 x 136, Yuv420, 0.0, "preset=fast crf=44 tools=screen=off";
    medium: 24 x 136, Yuv420, 0.0, "preset=medium crf=44";
    slow: 16 x 136, Yuv420, 0.0, "preset=slow crf=44 tools=screen=off profile=extended";
    veryslow: 16 x 136, Yuv420, 0.0, "preset=veryslow crf=44 tools=screen=off";
}

/// Other encoders use tiles, wavefronts, subpictures, wrap-around, resampling and motion far outside the picture.
#[test]
#[ignore = "needs R266_CONFORMANCE"]
fn conformance_streams() {
    if !is_shuffled("conformance_streams") {
        return;
    }
    let folder = PathBuf::from(std::env::var_os("R266_CONFORMANCE").expect("R266_CONFORMANCE is not set")).join("v1");
    let names = ["CodingToolsSets_", "8b420_A", "10b400_A", "PMERGE_A", "SUBPIC_E", "WRAP_B", "RPR_A", "WPP_A"];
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
