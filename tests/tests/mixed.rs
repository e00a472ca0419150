//! Video that mixes kinds or drifts between them, and fades, grain and gradients, with FFmpeg as the judge.

use fastrand::Rng;
use r266_tests::{Clip, Content, Folder, Judged, Run, Shot, judge, psnr};
use serde_json::Value;

const PRESETS: [&str; 5] = ["ultrafast", "veryfast", "fast", "medium", "slow"];

fn clip(content: Content, pictures: usize) -> Clip {
    Clip { content, ..Clip::new(264, 152, pictures) }
}

/// In coding order.
fn pictures(judged: &Judged) -> Vec<Value> {
    judged.folder.info("out.266")["pictures"].as_array().unwrap().clone()
}

/// The bytes that `flags` take against `other`, at the same PSNR if a decibel is worth a fifth more bytes.
fn relative_size(clip: Clip, flags: &str, other: &str) -> f64 {
    let [own, other] = [flags, other].map(|flags| {
        let judged = judge(clip, &format!("--tune psnr --crf 27 {flags}"));
        judged.stream.len() as f64 / 1.2f64.powf(psnr(&clip.raw(), &judged.pictures, clip.depth))
    });
    own / other
}

fn luma(clip: Clip, video: &[u8]) -> impl Iterator<Item = &[u8]> {
    video.chunks(video.len() / clip.pictures).map(move |picture| &picture[..clip.width * clip.height])
}

#[test]
fn no_kind_of_video_is_much_worse_for_the_screen_candidates_or_for_their_choice() {
    use Content::*;
    for content in [Camera, Desktop, NoisyDesktop, SlideToFilm, FilmToSlide, Ticker, Cartoon, Gradient] {
        for flags in ["--preset ultrafast", "--preset veryfast --low-latency"] {
            for switch in ["on", "off"] {
                let size = relative_size(clip(content, 24), flags, &format!("{flags} --tools screen={switch}"));
                assert!(size < 1.06, "{content:?} {flags}: {size} against screen={switch}");
            }
        }
    }
}

#[test]
fn the_course_changes_without_a_keyframe() {
    let flags = "--preset veryfast --scenecut=off --bframes 7";
    let to_slide = pictures(&judge(clip(Content::FilmToSlide, 96), flags));
    let types: String = to_slide.iter().map(|picture| picture["type"].as_str().unwrap()).collect();
    assert!(types.starts_with("IBBBBBBBB") && !types[1..].contains('I'), "{types}");
    assert!(to_slide[1..].iter().any(|picture| picture["modes"]["block_copy"].as_f64() > Some(0.0)));

    let to_film = pictures(&judge(clip(Content::SlideToFilm, 96), flags));
    let types: String = to_film.iter().map(|picture| picture["type"].as_str().unwrap()).collect();
    assert!(types.starts_with("IPPPPPPPP") && types.ends_with("BBBBBBBB") && !types[1..].contains('I'), "{types}");
}

#[test]
fn text_is_copied_beside_video_and_through_noise() {
    for content in [Content::Ticker, Content::NoisyDesktop] {
        let size = relative_size(clip(content, 9), "--preset fast", "--preset fast --tools screen=off");
        assert!(size < 0.7, "{content:?}: {size}");
    }
}

#[test]
fn weights_pay_in_a_fade_that_needs_no_keyframe() {
    for flags in ["--preset ultrafast", "--preset medium", "--preset fast --low-latency"] {
        let size = relative_size(clip(Content::Fade, 64), flags, &format!("{flags} --tools weighted-prediction=off"));
        assert!(size < 0.9, "{flags}: {size}");
    }
    let fading = &pictures(&judge(clip(Content::Fade, 64), "--preset fast"))[1..40];
    assert!(fading.iter().all(|picture| picture["type"] == "B"));
}

#[test]
fn flat_ground_beside_a_moving_edge_stays_flat() {
    const GROUND: u8 = 200;
    /// Samples around the disc that may ring, as in the smallest blocks.
    const RIM: f64 = 6.0;
    let clip = Clip { sampling: 400, ..Clip::new(256, 192, 16) };
    // A textured disc that grows as it moves, so that no vector predicts its edge.
    let outside = |index: usize, at: usize| {
        let (x, y, time) = ((at % clip.width) as f64, (at / clip.width) as f64, index as f64);
        (x - 70.0 - 6.3 * time).hypot(y - 90.0) - (35.0 + 1.7 * time)
    };
    let frame = |index: usize| {
        let sample = move |(at, texture): (usize, u8)| {
            let share = (outside(index, at) / 2.0 + 0.5).clamp(0.0, 1.0);
            (share * f64::from(GROUND) + (1.0 - share) * f64::from(texture)).round() as u8
        };
        b"FRAME\n".iter().copied().chain(clip.picture(index).into_iter().enumerate().map(sample))
    };
    let folder = Folder::default();
    folder.write("in.y4m", [Clip { pictures: 0, ..clip }.y4m(), (0..clip.pictures).flat_map(frame).collect()].concat());
    for flags in ["--preset realtime", "--preset realtime --low-latency", "--preset ultrafast --low-latency"] {
        folder.r266(&format!("encode in.y4m -o out.266 --recon recon.yuv {flags}")).succeeds();
        let shown = folder.read("recon.yuv");
        let samples = luma(clip, &shown).enumerate().flat_map(|(index, picture)| {
            picture.iter().enumerate().filter(move |&(at, _)| (RIM..32.0).contains(&outside(index, at)))
        });
        let errors: Vec<_> = samples.map(|(_, sample)| sample.abs_diff(GROUND)).collect();
        let share = errors.iter().filter(|&&error| error > 2).count() as f64 / errors.len() as f64;
        assert!(share < 0.008, "{flags}: {share:.3} of the ground rings");
    }
}

#[test]
fn grain_stays_or_goes_alike_in_every_block_and_picture() {
    let clip = Clip { content: Content::Grain(9), ..Clip::new(192, 128, 17) };
    for preset in ["ultrafast", "medium"] {
        let mut outcomes = Vec::new();
        for crf in [13, 17, 19, 21, 23, 27] {
            let judged = judge(clip, &format!("--preset {preset} --crf {crf}"));
            let mut strengths = Vec::new();
            for picture in luma(clip, &judged.pictures) {
                for (x, y) in (0..6).flat_map(|x| (0..4).map(move |y| (32 * x, 32 * y))) {
                    let rows = picture.chunks(clip.width).skip(y).take(32);
                    let steps =
                        rows.flat_map(|row| row[x..x + 32].windows(2).map(|pair| f64::from(pair[0].abs_diff(pair[1]))));
                    strengths.push(steps.sum::<f64>() / (32.0 * 31.0));
                }
            }
            let (least, most) =
                strengths.iter().fold((f64::MAX, 0.0f64), |(least, most), &it| (least.min(it), most.max(it)));
            assert!(most < 1.0 || least > 0.6 * most, "{preset} at {crf}: grain from {least} to {most}");
            outcomes.push(most > 1.0);
        }
        assert!(outcomes[0] && !outcomes[outcomes.len() - 1]);
    }
}

#[test]
fn the_contours_of_a_noisy_gradient_are_dithered_for_the_eye() {
    let clip = Clip { content: Content::Gradient, ..Clip::new(384, 256, 9) };
    // The ramp only rises, so each fall is part of a dither.
    let falls = |tune: &str| {
        let judged = judge(clip, &format!("--crf 24 --tune {tune}"));
        assert!(psnr(&clip.raw(), &judged.pictures, 8) > 47.0);
        let rows = luma(clip, &judged.pictures).flat_map(|picture| picture.chunks(clip.width));
        rows.flat_map(|row| row.windows(2)).filter(|pair| pair[1] < pair[0]).count()
    };
    let visual = falls("visual");
    let plain = falls("psnr");
    assert!(visual > 3 * plain && visual > 4 * clip.height * clip.pictures, "{visual} against {plain}");
}

#[test]
fn output_is_the_same_for_any_threads_and_kernels() {
    for content in [Content::NoisyDesktop, Content::FilmToSlide, Content::Fade, Content::Gradient, Content::Grain(6)] {
        let judged = judge(clip(content, 20), "--preset fast --crf 24 --threads 1");
        for (threads, cpu) in [(2, "portable"), (7, "")] {
            let arguments = format!("encode in.y4m -o - --preset fast --crf 24 --threads {threads}");
            assert!(
                judged.folder.r266(&arguments).env("R266_CPU", cpu).succeeds().stdout == judged.stream,
                "{threads} threads"
            );
        }
    }
}

/// `R266_DRAWS` sets the number of cases.
#[test]
fn random_mixtures_and_options() {
    use Content::*;
    const TOOLS: &str = "ibc bdpcm binary-split ternary-split amvr deblock dep-quant tmvp propagation dual-tree rdoq";
    for seed in 0..std::env::var("R266_DRAWS").map_or(40, |draws| draws.parse().unwrap()) {
        let mut random = Rng::with_seed(seed);
        let contents =
            [NoisyDesktop, Desktop, Fade, SlideToFilm, FilmToSlide, FilmToSlide, Ticker, Cartoon, Grain(8), Gradient];
        let clip = Clip {
            sampling: random.choice([400, 420, 420, 422, 444]).unwrap(),
            depth: random.choice([8, 10]).unwrap(),
            content: random.choice(contents).unwrap(),
            ..Clip::new(2 * random.usize(4..170), 2 * random.usize(4..100), random.usize(2..20))
        };
        let rates =
            [format!("--qp {}", random.u32(0..=63)), format!("--crf {}", random.u32(..45)), "--bitrate 200".into()];
        let structures =
            ["", "--scenecut=off", "--bframes 1", "--low-latency --scenecut=off", "--keyint 5", "--tune psnr"];
        let preset = random.choice(PRESETS).unwrap();
        let rate = random.choice(rates).unwrap();
        let structure = random.choice(structures).unwrap();
        let tool = random.choice(TOOLS.split(' ').collect::<Vec<_>>()).unwrap();
        let state = random.choice(["on", "off"]).unwrap();
        judge(clip, &format!("--preset {preset} {rate} {structure} --tools {tool}={state}"));
    }
}

#[test]
fn rgb_is_lit_suddenly_or_fades_in() {
    const LIT: Shot = Shot { dims_all_planes: true, ..Shot::new(Content::Camera, 6) };
    const SUDDEN: [Shot; 2] = [Shot { light: [32; 2], ..LIT }, LIT];
    const GRADUAL: [Shot; 2] = [Shot { light: [0, 256], pictures: 10, ..LIT }, LIT];
    for shots in [&SUDDEN, &GRADUAL] {
        for flags in ["", "--scenecut=off", "--scenecut=off --bframes 0"] {
            let clip = Clip { sampling: 444, content: Content::Shots(shots), ..Clip::new(176, 144, 12) };
            judge(clip, &format!("--preset ultrafast --matrix rgb {flags}"));
        }
    }
}

#[test]
fn a_screen_turns_into_noise_and_back_with_one_reference() {
    const CLEAN: Shot = Shot::new(Content::Screen, 19);
    const SHOTS: [Shot; 3] = [CLEAN, Shot { noise: 70, ..CLEAN }, CLEAN];
    for flags in ["--scenecut=off", "--min-keyint 50", "--intra-refresh", "--low-latency --scenecut=off"] {
        let clip = Clip { content: Content::Shots(&SHOTS), ..Clip::new(96, 64, 57) };
        judge(clip, &format!("--preset ultrafast --ref 1 {flags}"));
    }
}

#[test]
fn the_black_at_the_end_of_a_fade_has_its_exact_level() {
    let clip = clip(Content::Fade, 72);
    let black = clip.pictures * 5 / 8;
    for preset in ["ultrafast", "medium"] {
        let judged = judge(clip, &format!("--preset {preset} --crf 37"));
        let source = clip.raw();
        let decoded = luma(clip, &judged.pictures).nth(black).unwrap();
        let shown = luma(clip, &source).nth(black).unwrap();
        assert!(shown.iter().all(|&sample| sample == shown[0]));
        assert!(decoded == shown, "{preset}: {} for {}", decoded[0], shown[0]);
    }
}
