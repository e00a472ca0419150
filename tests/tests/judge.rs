//! FFmpeg's decoder and ours both reproduce the encoder's reconstruction, whatever the video and the options.

use r266_tests::{Clip, Content, Run, Shot, judge, psnr};

const PRESETS: [&str; 7] = ["realtime", "ultrafast", "veryfast", "fast", "medium", "slow", "veryslow"];
const STRUCTURES: [&str; 5] = ["--keyint 1", "--bframes 0", "--low-latency", "--bframes 3 --keyint 7", ""];

#[test]
fn sizes_depths_qps_and_structures() {
    let mut presets = PRESETS.iter().cycle();
    for (width, height) in [(64, 64), (202, 138)] {
        for depth in [8, 10] {
            for structure in STRUCTURES {
                let clip = Clip { depth, ..Clip::new(width, height, 10) };
                let source = clip.raw();
                let [fine, coarse] = [20, 38].map(|qp| {
                    let judged = judge(clip, &format!("--qp {qp} --preset {} {structure}", presets.next().unwrap()));
                    (judged.stream.len(), psnr(&source, &judged.pictures, depth))
                });
                assert!(fine.0 > coarse.0 && fine.1 > coarse.1, "QP 20 gives {fine:?} and QP 38 {coarse:?}");
                assert!(fine.1 > 36.0 && coarse.1 > 26.0, "the pictures are far from the source: {fine:?}, {coarse:?}");
            }
            // Shifts the presets against the structures.
            presets.next();
        }
    }
}

#[test]
fn every_preset_over_long_groups_and_a_scene_cut() {
    for preset in PRESETS {
        let clip = Clip { content: Content::Cuts(37), ..Clip::new(160, 136, 45) };
        let judged = judge(clip, &format!("--preset {preset} --crf 27 --hash"));
        assert!(psnr(&clip.raw(), &judged.pictures, 8) > 32.0);
    }
}

#[test]
fn depth_is_raised_on_request() {
    let clip = Clip::new(96, 64, 4);
    let raised: Vec<u8> = clip.raw().iter().flat_map(|&sample| (u16::from(sample) << 2).to_le_bytes()).collect();
    assert!(psnr(&raised, &judge(clip, "--depth 10 --qp 20").pictures, 10) > 36.0);
}

#[test]
fn every_chroma_format_and_content() {
    for sampling in [400, 420, 422, 444] {
        for (depth, content) in
            [(8, Content::Screen), (10, Content::Camera), (8, Content::Camera), (10, Content::Screen)]
        {
            let clip = Clip { sampling, depth, content, ..Clip::new(152, 88, 5) };
            assert!(psnr(&clip.raw(), &judge(clip, "--crf 20").pictures, depth) > 34.0);
        }
    }
}

#[test]
fn awkward_sizes() {
    for (width, height) in [(2, 2), (64, 30), (8192, 16), (16, 1200), (90, 250), (130, 66), (6, 10)] {
        for pictures in [1, 3] {
            let clip = Clip::new(width, height, pictures);
            assert!(psnr(&clip.raw(), &judge(clip, "--qp 20 --preset fast").pictures, 8) > 32.0);
        }
    }
}

#[test]
fn odd_sizes_are_exact_in_444_and_padded_in_420() {
    for (width, height) in [(1, 1), (33, 17)] {
        let clip = Clip { sampling: 444, ..Clip::new(width, height, 3) };
        assert!(psnr(&clip.raw(), &judge(clip, "--qp 20").pictures, 8) > 32.0);
    }
    let padded = judge(Clip::new(33, 17, 3), "");
    assert_eq!(padded.pictures.len(), Clip::new(34, 18, 3).raw().len());
    assert!(padded.messages.contains("warning"), "{}", padded.messages);
}

#[test]
fn extreme_qps_on_noise_and_flat_video() {
    for content in [Content::Noise, Content::Black, Content::White] {
        for depth in [8, 10] {
            let clip = Clip { content, depth, ..Clip::new(72, 72, 3) };
            assert!(psnr(&clip.raw(), &judge(clip, "--qp 0").pictures, depth) > 40.0);
            judge(clip, "--qp 63");
        }
    }
}

#[test]
fn output_is_the_same_for_any_threads_and_kernels() {
    for (content, sampling, flags) in [
        (Content::Camera, 420, "--preset medium --crf 26"),
        (Content::Cuts(9), 420, "--preset fast --bitrate 300 --vbv-maxrate 400 --vbv-bufsize 400"),
        (Content::Camera, 420, "--preset veryfast --low-latency --bitrate 300"),
        (Content::Screen, 444, "--preset medium --crf 26"),
        (Content::Cuts(7), 420, "--preset veryslow --crf 34"),
    ] {
        let judged = judge(Clip { content, sampling, ..Clip::new(328, 264, 12) }, &format!("{flags} --threads 1"));
        for (threads, cpu) in [(2, "portable"), (7, "")] {
            let run = |arguments: &str| {
                judged.folder.r266(&format!("{arguments} --threads {threads}")).env("R266_CPU", cpu).succeeds().stdout
            };
            assert!(run(&format!("encode in.y4m -o - {flags}")) == judged.stream, "{threads} threads, '{cpu}' kernels");
            assert!(run("decode out.266 --raw -o -") == judged.pictures, "{threads} threads, '{cpu}' kernels");
        }
    }
}

#[test]
fn sign_hiding_leaves_nothing_behind_for_the_next_block() {
    for sampling in [420, 422] {
        const GRAINY: [Shot; 1] = [Shot { noise: 6, ..Shot::new(Content::Camera, 9) }];
        let flags = "--preset ultrafast --crf 22 --tools sign-hiding=on";
        let clip = Clip { sampling, content: Content::Shots(&GRAINY), ..Clip::new(328, 264, 9) };
        let judged = judge(clip, &format!("{flags} --threads 1"));
        for threads in [2, 5, 16] {
            let again = judged.folder.r266(&format!("encode in.y4m -o - {flags} --threads {threads}")).succeeds();
            assert!(again.stdout == judged.stream, "{threads} threads");
        }
    }
}
