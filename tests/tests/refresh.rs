//! Gradual refresh: a decoder that joins at the start of a sweep shows the encoder's pictures from its end on.

use fastrand::Rng;
use r266_tests::{Clip, Content, Folder, Judged, Run, ffmpeg_decode, judge};

const START_CODE: [u8; 3] = [0, 0, 1];
const SPS: u8 = 15;

/// The stream from the SPS of the first sweep on.
fn from_first_sweep(stream: &[u8]) -> &[u8] {
    let types =
        (0..stream.len() - 4).filter(|&at| stream[at..at + 3] == START_CODE).map(|at| (at, stream[at + 4] >> 3));
    let mut after_keyframe = types.skip_while(|&(_, kind)| kind >= 12);
    &stream[after_keyframe.find(|&(_, kind)| kind == SPS).expect("a sweep").0..]
}

/// What the encoder reconstructed from the end of the first sweep on.
fn recovered(clip: Clip, pictures: &[u8], period: usize) -> &[u8] {
    let rows = clip.height.div_ceil(64);
    &pictures[(period + (rows - 1) * period / rows) * pictures.len() / clip.pictures..]
}

#[test]
fn ffmpeg_and_r266_join_at_a_sweep() {
    let contents = [Content::Camera, Content::Camera, Content::Cuts(4), Content::Screen, Content::Desktop];
    for seed in 0..std::env::var("R266_DRAWS").map_or(30, |draws| draws.parse().unwrap()) {
        let mut random = Rng::with_seed(seed);
        let period = random.usize(2..7);
        let clip = Clip {
            content: random.choice(contents).unwrap(),
            sampling: random.choice([400, 420, 420, 422, 444]).unwrap(),
            ..Clip::new(2 * random.usize(40..90), 2 * random.usize(20..140), 2 * period + 3)
        };
        let preset = random.choice(["ultrafast", "veryfast", "fast", "medium", "slow"]).unwrap();
        let extra = random.choice(["", "--low-latency", "--tools sao=on", "--tools affine=off,sbtmvp=on"]).unwrap();
        let flags = format!("--intra-refresh --keyint {period} --preset {preset} --crf {} {extra}", random.u32(15..40));
        let Judged { folder, stream, pictures, .. } = judge(clip, &flags);
        folder.write("late.266", from_first_sweep(&stream));
        let expected = recovered(clip, &pictures, period);
        assert!(folder.r266("decode late.266 --raw -o -").succeeds().stdout == expected, "r266");
        assert!(ffmpeg_decode(&folder, "late.266").ends_with(expected), "FFmpeg");
    }
}

#[test]
fn extended_streams_are_joined_too() {
    let folder = Folder::default();
    for (content, sampling) in [(Content::Camera, 420), (Content::Screen, 420), (Content::Desktop, 444)] {
        let clip = Clip { content, sampling, ..Clip::new(200, 250, 12) };
        folder.write("in.y4m", clip.y4m());
        folder
            .r266("encode in.y4m -o out.266 --recon out.yuv --intra-refresh --keyint 5 --profile extended")
            .succeeds();
        folder.write("late.266", from_first_sweep(&folder.read("out.266")));
        let decoded = folder.r266("decode late.266 --raw -o -").succeeds().stdout;
        assert!(decoded == recovered(clip, &folder.read("out.yuv"), 5), "{content:?}");
    }
}

#[test]
fn no_picture_is_nearly_as_large_as_a_keyframe() {
    let largest = |flags: &str| {
        let judged = judge(Clip::new(192, 512, 30), &format!("--low-latency --preset veryfast --keyint 12 {flags}"));
        let info = judged.folder.info("out.266");
        let pictures = &info["pictures"].as_array().unwrap()[1..];
        assert_eq!(pictures.iter().filter(|picture| picture["keyframe"] == true).count(), 2);
        pictures.iter().map(|picture| picture["bytes"].as_u64().unwrap()).max().unwrap()
    };
    let gradual = largest("--intra-refresh");
    let sudden = largest("");
    assert!(2 * gradual < sudden, "{gradual} bytes against {sudden}");
}

#[test]
fn options_that_leave_no_room_for_sweeps_are_refused() {
    let folder = Folder::default();
    folder.write("in.y4m", Clip::new(16, 16, 1).y4m());
    for (flag, cause) in [("--bframes 1", "bframes must be 0"), ("--keyint 1", "keyint"), ("--keyint 0", "keyint")] {
        folder.r266(&format!("encode in.y4m -o out.266 --intra-refresh {flag}")).fails_with(cause);
    }
}
