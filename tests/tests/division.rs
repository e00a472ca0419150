//! Wavefronts, tiles and slices: exact in FFmpeg and r266, and the same bytes on any threads.

use r266::NalUnit;
use r266_tests::{Clip, Content, Folder, Run, judge, text};

const DIVISIONS: [&str; 6] = [
    "--wpp",
    "--tiles 2x2",
    "--slices 3",
    "--tiles 3x2 --slices 4 --wpp",
    "--tiles 2x1 --slices 5",
    "--tiles 2x3 --slices 6",
];

/// Three CTUs of 128 each way, the last of them cut off.
const CAMERA: Clip = Clip::new(280, 264, 4);

/// The bytes of each slice NAL unit.
fn slices(stream: &[u8]) -> Vec<usize> {
    NalUnit::in_annex_b(stream).filter(|unit| unit.0[1] >> 3 < 12).map(|unit| unit.0.len()).collect()
}

#[test]
fn camera_and_screen_content_in_every_division() {
    let mut kinds = [
        (CAMERA, "--preset fast"),
        (Clip { sampling: 444, content: Content::Desktop, ..CAMERA }, "--preset ultrafast"),
        (CAMERA, "--preset realtime --low-latency --intra-refresh --keyint 2"),
        (Clip { content: Content::NoisyDesktop, ..CAMERA }, "--preset veryfast"),
        (Clip { depth: 10, content: Content::Ticker, ..CAMERA }, "--preset veryfast --siting topleft"),
    ]
    .into_iter()
    .cycle();
    for division in DIVISIONS {
        for (clip, flags) in kinds.by_ref().take(3) {
            let judged = judge(clip, &format!("{flags} {division} --threads 8"));
            let count = division.split("--slices ").nth(1).map_or(1, |rest| rest[..1].parse().unwrap());
            assert_eq!(slices(&judged.stream).len(), count * clip.pictures);
            let alone = judged.folder.r266(&format!("encode in.y4m -o - {flags} {division} --threads 1")).succeeds();
            assert!(alone.stdout == judged.stream, "the stream depends on the threads");
        }
    }
}

#[test]
fn slices_keep_to_their_bytes() {
    let desktop = Clip { sampling: 444, content: Content::Desktop, ..CAMERA };
    for (clip, most, flags) in [
        (CAMERA, 400, "--preset realtime --low-latency --bitrate 600 --vbv-maxrate 600 --vbv-bufsize 60"),
        (Clip { pictures: 10, ..CAMERA }, 150, "--preset veryfast --qp 20 --wpp"),
        (desktop, 250, "--preset ultrafast --crf 20"),
        (CAMERA, 300, "--preset ultrafast --level 3 --low-latency --intra-refresh --keyint 2"),
    ] {
        let flags = format!("{flags} --max-slice-bytes {most}");
        let judged = judge(clip, &format!("{flags} --threads 8"));
        let sizes = slices(&judged.stream);
        assert!(sizes.len() > clip.pictures && sizes.iter().all(|&size| size <= most), "{flags}: {sizes:?}");
        let alone = judged.folder.r266(&format!("encode in.y4m -o - {flags} --threads 1")).succeeds();
        assert!(alone.stdout == judged.stream, "{flags} depends on the threads");
    }
}

#[test]
fn a_slice_that_cannot_fit_gets_a_warning() {
    let judged = judge(Clip::new(128, 64, 2), "--preset realtime --crf 10 --qp-max 20 --max-slice-bytes 60");
    assert!(judged.messages.contains("max-slice-bytes cannot be met: picture 0"), "{}", judged.messages);
    judged.folder.r266("encode in.y4m -o - --max-slice-bytes 900 --tiles 2x1").fails_with("chooses the tiles");
}

#[test]
fn strings_stay_in_use_in_every_division() {
    let folder = Folder::default();
    folder.write("in.y4m", Clip { sampling: 444, content: Content::Desktop, pictures: 2, ..CAMERA }.y4m());
    let encode = |flags: &str| {
        let command = format!("encode in.y4m -o - --recon recon.yuv --preset ultrafast --profile extended {flags}");
        folder.r266(&command).succeeds().stdout
    };
    for division in DIVISIONS {
        let without = encode(&format!("{division} --tools string-match=off"));
        let stream = encode(&format!("{division} --threads 8"));
        assert!(stream.len() < without.len(), "{division}: {} bytes against {}", stream.len(), without.len());
        folder.write("out.266", &stream);
        assert!(folder.r266("decode out.266 --raw -o -").succeeds().stdout == folder.read("recon.yuv"), "{division}");
        assert!(encode(&format!("{division} --threads 1")) == stream, "{division} depends on the threads");
    }
}

#[test]
fn a_small_picture_gets_fewer_parts_and_a_low_level_refuses_them() {
    let judged = judge(Clip::new(128, 64, 2), "--preset ultrafast --tiles 4x4 --slices 9");
    assert!(judged.messages.contains("tiles is 2x1 and slices is 2"), "{}", judged.messages);
    let refused =
        judged.folder.r266("encode in.y4m -o - --preset ultrafast --tiles 2x1 --level 2").fails_with("tiles=2x1");
    assert!(text(&refused.stderr).contains("it needs level 3"));
    judged.folder.r266("encode in.y4m -o - --tiles 2").fails_with("such as 2x2");
}
