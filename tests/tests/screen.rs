//! Screen content, lossless coding and RGB in standard streams, with FFmpeg as the judge.

use fastrand::Rng;
use r266_tests::{Clip, Content, Folder, Judged, Run, ffmpeg_decode, judge, psnr};

const PRESETS: [&str; 5] = ["ultrafast", "veryfast", "fast", "medium", "slow"];
const SAMPLINGS: [u32; 4] = [400, 420, 422, 444];

fn desktop(sampling: u32, depth: u32) -> Clip {
    Clip { sampling, depth, content: Content::Desktop, ..Clip::new(264, 152, 4) }
}

/// The share of a stream's area that has this mode.
fn share(judged: &Judged, mode: &str) -> f64 {
    judged.folder.info("out.266")["modes"][mode].as_f64().unwrap()
}

#[test]
fn every_format_and_preset_is_detected_and_gets_the_smallest_profile() {
    let mut depths = [8, 10, 8].into_iter().cycle();
    for sampling in SAMPLINGS {
        for preset in PRESETS {
            let clip = desktop(sampling, depths.next().unwrap());
            let judged = judge(clip, &format!("--preset {preset} --crf 27"));
            assert!(psnr(&clip.raw(), &judged.pictures, clip.depth) > 34.0);
            let info = judged.folder.info("out.266");
            assert_eq!(info["profile"], if sampling > 420 { "main-10-444" } else { "main-10" });
            assert!(info["modes"]["block_copy"].as_f64() > Some(0.02));
            assert_eq!(info["modes"]["palette"].as_f64() > Some(0.0), sampling > 420);
        }
    }
}

#[test]
fn lossless_returns_the_source_in_every_format() {
    let mut presets = PRESETS.iter().cycle();
    for (sampling, depth) in SAMPLINGS.into_iter().flat_map(|sampling| [(sampling, 8), (sampling, 10)]) {
        for content in [Content::Desktop, Content::Camera, Content::Noise] {
            let clip = Clip { sampling, depth, content, ..Clip::new(138, 90, 3) };
            let judged = judge(clip, &format!("--lossless --preset {}", presets.next().unwrap()));
            assert!(judged.pictures == clip.raw());
        }
    }
}

#[test]
fn lossless_camera_video_is_no_larger_than_that_of_x265() {
    for (sampling, depth, preset) in
        [(420, 8, "realtime"), (420, 10, "medium"), (422, 10, "fast"), (444, 8, "veryslow")]
    {
        let clip = Clip { sampling, depth, ..Clip::new(192, 128, 5) };
        let judged = judge(clip, &format!("--lossless --preset {preset}"));
        assert!(judged.pictures == clip.raw());
        let control = "-i in.y4m -c:v libx265 -x265-params lossless=1:log-level=none:info=0 -f hevc -";
        let x265 = judged.folder.ffmpeg(control).succeeds().stdout.len();
        assert!(judged.stream.len() <= x265, "{} bytes against {x265}", judged.stream.len());
    }
}

#[test]
fn lossless_text_and_video_mix_and_follow_each_other() {
    let flags = ["--preset ultrafast --low-latency", "--preset fast", "--intra-refresh --keyint 6"];
    for content in [Content::Ticker, Content::SlideToFilm, Content::FilmToSlide, Content::NoisyDesktop, Content::Fade] {
        for (flags, sampling) in flags.into_iter().zip([420, 444, 422]) {
            let clip = Clip { sampling, content, ..Clip::new(138, 106, 12) };
            assert!(judge(clip, &format!("--lossless {flags}")).pictures == clip.raw());
        }
    }
}

#[test]
fn rgb_stays_rgb_and_the_colour_transform_pays() {
    for (depth, format) in [(8, "gbrp"), (10, "gbrp10le")] {
        // Equal planes are what the transform is best at.
        let clip = Clip { sampling: 400, ..desktop(400, depth) };
        let source: Vec<u8> = (0..clip.pictures).flat_map(|index| clip.picture(index).repeat(3)).collect();
        let folder = Folder::default();
        folder.write("in.yuv", &source);
        let encode = |flags: &str| {
            let input = format!("in.yuv --size {}x{} --format {format}", clip.width, clip.height);
            folder.r266(&format!("encode {input} -o out.266 --recon recon.yuv {flags}")).succeeds();
            assert!(ffmpeg_decode(&folder, "out.266") == folder.read("recon.yuv"), "{format} {flags}");
            folder.read("out.266").len()
        };
        assert!(encode("--crf 20") < encode("--crf 20 --tools act=off"));
        assert!(encode("--lossless --tools act=off") > encode("--lossless"));
        assert!(folder.read("recon.yuv") == source);
        assert_eq!(folder.info("out.266")["matrix"], 0);
    }
}

#[test]
fn each_switch_takes_effect_on_screen_content_and_on_camera_video() {
    let screen = desktop(444, 8);
    let plain = judge(screen, "--preset fast");
    for tool in ["screen", "palette", "ibc", "transform-skip", "bdpcm"] {
        let without = judge(screen, &format!("--preset fast --tools {tool}=off"));
        assert!(without.stream != plain.stream, "{tool}=off changes nothing");
        assert_eq!(share(&without, "palette") == 0.0, ["screen", "palette"].contains(&tool));
        assert_eq!(share(&without, "block_copy") == 0.0, ["screen", "ibc"].contains(&tool));
    }
    let camera = Clip { sampling: 444, ..Clip::new(136, 72, 2) };
    let plain = judge(camera, "--preset fast");
    assert_eq!(share(&plain, "palette") + share(&plain, "block_copy"), 0.0);
    for tool in ["screen", "palette", "ibc", "transform-skip", "bdpcm", "act"] {
        assert!(judge(camera, &format!("--preset fast --tools {tool}=on")).pictures != plain.pictures, "{tool}=on");
    }
}

#[test]
fn switches_that_cannot_take_effect_are_refused() {
    let folder = Folder::default();
    folder.write("in.y4m", Clip::new(16, 16, 1).y4m());
    for (flags, cause) in [
        ("--tools palette=on", "4:2:0"),
        ("--tools act=on", "not 4:4:4"),
        ("--tools ibc=on,screen=off", "screen=off"),
        ("--tools bdpcm=on,transform-skip=off", "transform-skip=off"),
        ("--tools screen=on,dual-tree=on", "dual-tree=on"),
        ("--lossless --tools deblock=on", "deblock=on"),
        ("--profile extended --tools string-match=on,sao=on", "sao=on"),
    ] {
        folder.r266(&format!("encode in.y4m -o out.266 {flags}")).fails_with(cause);
    }
}

#[test]
fn content_may_change_its_kind_under_the_same_parameter_sets_in_mp4() {
    let folder = Folder::default();
    let screen = desktop(420, 8);
    let camera = Clip { content: Content::Camera, ..screen };
    let encode = |clips: &[Clip]| {
        folder.write("in.yuv", clips.iter().flat_map(Clip::raw).collect::<Vec<_>>());
        let flags = "--size 264x152 --fps 25 --preset veryfast --keyint 4 --bframes 0";
        folder.r266(&format!("encode in.yuv -o out.266 --recon recon.yuv {flags}")).succeeds();
        let stream = folder.read("out.266");
        // Types 15 and 16 are parameter sets.
        let end = stream.windows(5).position(|at| at[..3] == [0, 0, 1] && !(15..=16).contains(&(at[4] >> 3)));
        stream[..end.unwrap()].to_vec()
    };
    assert_eq!(encode(&[camera]), encode(&[screen, camera, screen]));
    let pictures = &folder.info("out.266")["pictures"];
    assert_eq!([0, 4, 8].map(|at| pictures[at]["modes"]["block_copy"].as_f64() > Some(0.0)), [true, false, true]);
    // The times that FFmpeg makes up for a bare stream start below zero.
    folder.ffmpeg("-f vvc -i out.266 -c copy -avoid_negative_ts make_zero -tag:v vvc1 out.mp4").succeeds();
    assert!(ffmpeg_decode(&folder, "out.mp4") == folder.read("recon.yuv"));
}

#[test]
fn clean_text_is_coded_in_order_and_a_blank_picture_changes_nothing() {
    let folder = Folder::default();
    let screen = Clip { content: Content::Screen, ..desktop(420, 8) };
    let blank = Clip { content: Content::White, ..screen };
    let kinds = |clips: &[Clip]| {
        folder.write("in.yuv", clips.iter().flat_map(Clip::raw).collect::<Vec<_>>());
        let flags = "--size 264x152 --fps 25 --preset veryfast --low-latency --scenecut=off";
        folder.r266(&format!("encode in.yuv -o out.266 {flags}")).succeeds();
        let info = folder.info("out.266");
        // Drawn pictures have one list.
        let types = info["pictures"].as_array().unwrap().iter().map(|picture| picture["type"].as_str().unwrap());
        types.collect::<String>()
    };
    assert_eq!(kinds(&[screen, blank, screen]), "IPPPPPPPPPPP");
    assert_eq!(kinds(&[blank, screen]), "IBBBPPPP");
    assert!(kinds(&[screen, blank, Clip { content: Content::Camera, ..screen }]).ends_with("PPPPBBBB"));
}

/// `R266_DRAWS` sets the number of cases.
#[test]
fn random_screens_and_tools() {
    const TOOLS: &str = "palette ibc bdpcm binary-split ternary-split cclm rdoq amvr";
    const OTHERS: &str =
        "deblock sao alf dep-quant sign-hiding tmvp mmvd affine gpm ciip mts lfnst mip mrl sbt joint-chroma";
    for seed in 0..std::env::var("R266_DRAWS").map_or(30, |draws| draws.parse().unwrap()) {
        let mut random = Rng::with_seed(seed);
        let clip = Clip {
            sampling: random.choice(SAMPLINGS).unwrap(),
            depth: random.choice([8, 10]).unwrap(),
            content: random.choice([Content::Desktop, Content::Desktop, Content::Screen, Content::Camera]).unwrap(),
            ..Clip::new(2 * random.usize(1..200), 2 * random.usize(1..70), random.usize(1..5))
        };
        let rates =
            [format!("--qp {}", random.u32(0..=63)), format!("--crf {}", random.u32(..45)), "--bitrate 200".into()];
        let [off, on] = [TOOLS, OTHERS].map(|tools| random.choice(tools.split(' ').collect::<Vec<_>>()).unwrap());
        let preset = random.choice(PRESETS).unwrap();
        let rate = random.choice(rates).unwrap();
        let latency = random.choice(["", "--low-latency"]).unwrap();
        judge(clip, &format!("--preset {preset} {rate} {latency} --tools screen=on,{off}=off,{on}=on"));
    }
}
