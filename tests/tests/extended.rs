//! The extended profile. No other decoder can judge it, so the encoder and the decoder have to agree.

use fastrand::Rng;
use r266_tests::{Clip, Content, Folder, Run, source, text};

const TOOLS: [&str; 5] = ["asymmetric-split", "string-match", "wide-alf", "scans", "skip-1d"];

const START: &[u8] = b"\0\0\0\x01\x7f\x79r266";

fn encode(folder: &Folder, flags: &str) -> Vec<u8> {
    folder.r266(&format!("encode in.y4m -o - --recon recon.yuv {flags}")).succeeds().stdout
}

fn folder_with(clip: Clip) -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", clip.y4m());
    folder
}

#[test]
fn ffmpeg_shows_nothing_of_it_even_after_a_standard_stream() {
    let folder = folder_with(Clip::new(96, 64, 4));
    let standard = encode(&folder, "");
    let standard_pictures = folder.read("recon.yuv");
    let extended = encode(&folder, "--profile extended");
    let extended_pictures = folder.read("recon.yuv");
    let ffmpeg = |name: &str| {
        folder.ffmpeg(&format!("-f vvc -i {name} -fps_mode passthrough -f rawvideo -")).output().unwrap().stdout
    };
    folder.write("extended.266", &extended);
    assert!(ffmpeg("extended.266").is_empty());
    assert_eq!(folder.info("extended.266")["profile"], "extended");

    folder.write("both.266", [&standard[..], &extended, &standard].concat());
    assert!(ffmpeg("both.266") == standard_pictures.repeat(2));
    let decoded = folder.r266("decode both.266 --raw -o -").succeeds().stdout;
    assert!(decoded == [&standard_pictures[..], &extended_pictures, &standard_pictures].concat());
}

#[test]
fn its_tools_are_refused_in_the_standard_profile() {
    let folder = folder_with(Clip::new(16, 16, 1));
    for tool in TOOLS {
        folder
            .r266(&format!("encode in.y4m -o - --tools {tool}=on"))
            .fails_with(&format!("{tool} is not part of H.266"));
        encode(&folder, &format!("--tools {tool}=off"));
    }
}

#[test]
fn an_unknown_version_or_tool_is_refused_by_name() {
    let folder = folder_with(Clip::new(16, 16, 2));
    let stream = encode(&folder, "--profile extended");
    assert!(stream.starts_with(START));
    for (offset, change, cause) in [(0, 5, "version 7 of the extended profile"), (1, 1, "a tool that version 2")] {
        let mut stream = stream.clone();
        stream[START.len() + offset] += change;
        folder.write("later.266", stream);
        assert!(folder.r266("decode later.266 --raw -o -").fails_with(cause).stdout.is_empty());
        folder.r266("info later.266").fails_with(cause);
    }
}

/// `R266_DRAWS` sets the number of cases.
#[test]
fn encoder_and_decoder_agree_for_random_video_and_tools() {
    const STANDARD: &str = "ternary-split dual-tree cclm mrl mip mts lfnst sbt dep-quant sign-hiding joint-chroma \
                            sbtmvp ciip affine gpm bdof dmvr sao shift-alf transform-skip";
    let draws = std::env::var("R266_DRAWS").map_or(30, |draws| draws.parse().unwrap());
    let mut asymmetric = 0;
    for seed in 0..draws {
        let mut random = Rng::with_seed(seed);
        let contents = [Content::Camera, Content::Camera, Content::Cuts(3), Content::Screen, Content::Noise];
        let folder = folder_with(Clip {
            sampling: random.choice([400, 420, 420, 422, 444]).unwrap(),
            depth: random.choice([8, 10]).unwrap(),
            content: random.choice(contents).unwrap(),
            ..Clip::new(2 * random.usize(4..80), 2 * random.usize(4..72), random.usize(1..6))
        });
        let mut switch = |tool: &str, odds: u8| format!("{tool}={}", if random.u8(..4) < odds { "on" } else { "off" });
        // String matching is for the screen search, which excludes several of the others.
        let mut tools: Vec<_> =
            TOOLS.iter().filter(|&&tool| tool != "string-match").map(|tool| switch(tool, 3)).collect();
        tools.extend(STANDARD.split_whitespace().map(|tool| switch(tool, 2)));
        if tools.iter().any(|tool| tool == "dep-quant=on") {
            tools.retain(|tool| tool != "sign-hiding=on");
        }
        // That switch would keep screen content from its own search.
        if random.bool() {
            tools.retain(|tool| tool != "dual-tree=on");
        }
        let preset = random.choice(["ultrafast", "veryfast", "fast", "medium", "medium", "slow"]).unwrap();
        let rate = format!("--{} {}", random.choice(["qp", "crf"]).unwrap(), random.u32(..48));
        let flags = format!("--profile extended --preset {preset} {rate} --tools {}", tools.join(","));
        println!("seed {seed}: {flags}");
        let stream = encode(&folder, &flags);
        folder.write("out.266", &stream);
        for cpu in ["portable", ""] {
            let decoded = folder.r266("decode out.266 --raw -o -").env("R266_CPU", cpu).succeeds().stdout;
            assert!(decoded == folder.read("recon.yuv"), "'{cpu}' kernels");
        }
        if seed % 5 == 0 {
            let mut again = folder.r266(&format!("encode in.y4m -o - --threads 3 {flags}"));
            assert!(again.env("R266_CPU", "portable").succeeds().stdout == stream, "other threads and kernels");
        }
        asymmetric += u64::from(folder.info("out.266")["splits"]["asymmetric"].as_f64().unwrap() > 0.0);
    }
    assert!(asymmetric >= draws / 5, "only {asymmetric} streams have an asymmetric split");
}

/// No other decoder knows the right answer, and users' files must open for ever: these streams are never replaced.
#[test]
fn the_reference_streams_decode_to_their_sums() {
    let streams = source("tests/streams/extended");
    let folder = Folder::default();
    let mut tools = 0;
    for line in std::fs::read_to_string(streams.join("md5.txt")).unwrap().lines() {
        let (sum, name) = line.split_once("  ").unwrap();
        let stream = std::fs::read(streams.join(name)).unwrap();
        assert!(stream.starts_with(START), "{name}");
        tools |= stream[START.len() + 1];
        folder.write(name, stream);
        for cpu in ["portable", "avx2", ""] {
            let output = folder.r266(&format!("decode {name} --md5")).env("R266_CPU", cpu).succeeds();
            assert_eq!(text(&output.stdout).trim(), sum, "{name} with '{cpu}' kernels");
        }
    }
    assert_eq!(tools & 0b1011_1000, 0b1011_1000, "a tool's flag is in no stream");
}
