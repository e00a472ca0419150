//! `string-match`. No other decoder can judge it, so the encoder and the decoder have to agree.

use fastrand::Rng;
use r266_tests::{Clip, Content, Folder, Run, psnr, source, text};

/// Encodes `in.y4m`, checks that it decodes to the reconstruction, and returns the stream and the pictures.
#[track_caller]
fn round_trip(folder: &Folder, flags: &str) -> (Vec<u8>, Vec<u8>) {
    folder.r266(&format!("encode in.y4m -o out.266 --recon recon.yuv --threads 1 {flags}")).succeeds();
    let pictures = folder.read("recon.yuv");
    assert!(folder.r266("decode out.266 --raw -o - --threads 3").succeeds().stdout == pictures, "{flags}");
    (folder.read("out.266"), pictures)
}

fn folder_with(clip: Clip) -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", clip.y4m());
    folder
}

fn string_share(folder: &Folder) -> f64 {
    folder.info("out.266")["modes"]["string"].as_f64().unwrap()
}

#[test]
fn it_shrinks_text_and_its_switch_turns_it_off() {
    let clip = Clip { sampling: 444, content: Content::Desktop, ..Clip::new(328, 264, 3) };
    let folder = folder_with(clip);
    for rate in ["--lossless", "--crf 30"] {
        let [without, with] = ["--tools string-match=off", ""].map(|tools| {
            let (stream, pictures) = round_trip(&folder, &format!("--profile extended --preset fast {rate} {tools}"));
            assert_eq!(string_share(&folder) > 0.0, tools.is_empty());
            (stream.len(), psnr(&clip.raw(), &pictures, 8))
        });
        assert!(20 * with.0 < 19 * without.0 && with.1 >= without.1 - 0.5, "{with:?}, {without:?}");
    }
}

/// `R266_DRAWS` sets the number of cases.
#[test]
fn encoder_and_decoder_agree_for_random_screens() {
    let draws = std::env::var("R266_DRAWS").map_or(40, |draws| draws.parse().unwrap());
    let mut used = 0;
    for seed in 0..draws {
        let mut random = Rng::with_seed(seed);
        let contents = [Content::Desktop, Content::Desktop, Content::Screen, Content::Camera, Content::White];
        let clip = Clip {
            sampling: random.choice([400, 420, 422, 444]).unwrap(),
            depth: random.choice([8, 10]).unwrap(),
            content: random.choice(contents).unwrap(),
            ..Clip::new(2 * random.usize(1..150), 2 * random.usize(1..100), random.usize(1..5))
        };
        let rates = ["--lossless".into(), format!("--qp {}", random.u32(..64)), format!("--crf {}", random.u32(..45))];
        let preset = random.choice(["ultrafast", "veryfast", "fast", "medium", "slow"]).unwrap();
        let other = random
            .choice(["", ",ibc=off", ",palette=off", ",tmvp=on", ",scans=on", ",wide-alf=on,skip-1d=on"])
            .unwrap();
        let rate = random.choice(rates).unwrap();
        let other = if rate == "--lossless" && other.contains("alf") { "" } else { other };
        let flags = format!("--profile extended --preset {preset} {rate} --tools string-match=on{other}");
        println!("{clip:?} {flags}");
        let folder = folder_with(clip);
        let (stream, pictures) = round_trip(&folder, &flags);
        assert!(!flags.contains("lossless") || pictures == clip.raw());
        used += u64::from(string_share(&folder) > 0.0);
        if seed % 4 == 0 {
            let mut again = folder.r266(&format!("encode in.y4m -o - --threads 4 {flags}"));
            assert!(again.env("R266_CPU", "portable").succeeds().stdout == stream, "other threads and kernels");
        }
    }
    assert!(used >= draws / 3, "only {used} streams have a string");
}

#[test]
fn damage_is_an_error_and_never_a_panic() {
    let folder = folder_with(Clip { content: Content::Desktop, ..Clip::new(200, 136, 3) });
    let (stream, _) = round_trip(&folder, "--profile extended --preset veryfast --hash --tools string-match=on");
    let mut random = Rng::with_seed(1);
    let mut damaged = Vec::new();
    for _ in 0..200 {
        let mut copy = stream.clone();
        copy[random.usize(100..stream.len())] ^= 1 << random.u8(..8);
        damaged.extend(copy);
    }
    folder.write("damaged.266", damaged);
    let output = folder.r266("decode damaged.266 --md5").fails_with("a string copies samples that are outside");
    assert!(!text(&output.stderr).contains("internal error"));
}

/// Users' files must open for ever, so these streams and their sums never change.
#[test]
fn reference_streams_decode_to_their_sums() {
    let folder = Folder::default();
    let streams = source("tests/streams/string-match");
    let sums = std::fs::read_to_string(streams.join("md5.txt")).unwrap();
    assert_eq!(sums.lines().count(), 5);
    for (sum, name) in sums.lines().map(|line| line.split_once("  ").unwrap()) {
        folder.write("out.266", std::fs::read(streams.join(name)).unwrap());
        assert_eq!(text(&folder.r266("decode out.266 --md5").succeeds().stdout).trim(), sum, "{name}");
        assert!(string_share(&folder) > 0.0, "{name}");
    }
}
