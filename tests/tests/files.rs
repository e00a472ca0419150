//! The command reads H.266 in the containers that FFmpeg writes, and writes MP4 that FFmpeg reads.

use std::fs::File;
use std::process::Stdio;

use r266_tests::{Clip, Folder, Run, built, ffmpeg_decode, ffmpeg_packets, text};

const PICTURES: usize = 40;

/// With `out.mp4`, and its reconstruction.
fn encoded(flags: &str) -> (Folder, Vec<u8>) {
    let folder = Folder::default();
    folder.write("in.y4m", Clip::new(96, 64, PICTURES).y4m());
    folder.r266(&format!("encode in.y4m -o out.mp4 --preset ultrafast --recon recon.yuv {flags}")).succeeds();
    let pictures = folder.read("recon.yuv");
    (folder, pictures)
}

/// Beside sound, which comes first.
const COPIES: [(&str, &str); 7] = [
    ("copy.mp4", ""),
    ("fast.mov", "-movflags faststart -f mp4"),
    ("fragments.mp4", "-movflags frag_keyframe+empty_moov+default_base_moof+delay_moov"),
    ("mixed.mp4", "-movflags frag_keyframe+omit_tfhd_offset"),
    ("copy.mkv", ""),
    ("copy.ts", ""),
    ("copy.m2ts", ""),
];

fn copy(folder: &Folder, (name, options): (&str, &str)) {
    let inputs = "-f lavfi -i sine=d=1.6 -i out.mp4 -map 0 -map 1 -c:v copy -c:a mp2";
    // FFmpeg has no stream type for H.266 on Blu-ray, so that gets the plain packets with a time before each.
    if name.ends_with("m2ts") {
        folder.write(
            name,
            folder.read("copy.ts").chunks(188).flat_map(|packet| [&[0; 4], packet].concat()).collect::<Vec<_>>(),
        );
    } else {
        folder.ffmpeg(&format!("{inputs} {options} {name}")).succeeds();
    }
}

#[test]
fn an_mp4_has_the_pictures_at_their_times() {
    for (flags, rate) in [("--keyint 16 --fps 30000/1001", 30000.0 / 1001.0), ("--keyint 16 --low-latency", 25.0)] {
        let (folder, pictures) = encoded(flags);
        assert!(ffmpeg_decode(&folder, "out.mp4") == pictures);
        let mut packets = ffmpeg_packets(&folder, "out.mp4", 'v');
        assert!(packets.iter().all(|it| it.dts <= it.pts) && packets.is_sorted_by(|a, b| a.dts < b.dts));
        packets.sort_by(|a, b| a.pts.total_cmp(&b.pts));
        for (index, packet) in packets.iter().enumerate() {
            assert!(
                (packet.pts * rate - index as f64).abs() < 1e-3 && packet.keyframe == (index % 16 == 0),
                "{packet:?}"
            );
        }
    }
    let (folder, _) = encoded("--aspect 4:3 --primaries bt709 --range full");
    let shown = text(&folder.ffmpeg("-loglevel info -i out.mp4").output().unwrap().stderr);
    assert!(["Duration: 00:00:01.60", "SAR 4:3", "pc, ", "25 fps"].iter().all(|fact| shown.contains(fact)), "{shown}");
}

#[test]
fn the_extended_profile_does_not_pass_for_h266() {
    let (folder, pictures) = encoded("--profile extended");
    assert!(folder.r266("decode out.mp4 --raw -o -").succeeds().stdout == pictures);
    folder.ffmpeg("-i out.mp4 -f null -").fails_with("no decoder");
}

#[test]
fn every_container_gives_the_pictures() {
    let (folder, pictures) = encoded("--keyint 16 --aud");
    for kind @ (name, _) in COPIES {
        copy(&folder, kind);
        assert!(folder.r266(&format!("decode {name} --raw -o -")).succeeds().stdout == pictures, "{name}");
        let mut piped = folder.command("sh", "-c");
        piped.arg(format!("cat {name} | {}/r266 decode - --raw -o -", built().display()));
        assert!(piped.succeeds().stdout == pictures, "{name}");
        assert_eq!(folder.info(name)["pictures"].as_array().unwrap().len(), PICTURES, "{name}");
        folder.r266(&format!("info {name} --check")).succeeds();
        folder.r266(&format!("inspect -i {name} --picture 39 -o out.png")).succeeds();
    }
    // An edit list hides the pictures between a keyframe and the cut.
    folder.ffmpeg("-ss 1 -i out.mp4 -c copy cut.mp4").succeeds();
    assert!(folder.r266("decode cut.mp4 --raw -o -").succeeds().stdout == pictures[25 * pictures.len() / PICTURES..]);
    // A recording may start anywhere in a packet.
    folder.write("late.ts", &folder.read("copy.ts")[100..]);
    let late = File::open(folder.path("late.ts")).unwrap();
    assert!(folder.r266("decode - --raw -o -").stdin(late).succeeds().stdout == pictures);
}

#[test]
fn other_codecs_are_named() {
    let folder = Folder::default();
    for (encoder, codec, bare) in
        [("libx264", "H.264", "h264"), ("libx265 -x265-params log-level=none", "H.265", "hevc")]
    {
        for ending in ["mp4", "mkv", "ts", bare] {
            folder.ffmpeg(&format!("-f lavfi -i testsrc2=s=64x64:d=0.5 -c:v {encoder} in.{ending}")).succeeds();
            folder.r266(&format!("decode in.{ending}")).fails_with(codec);
            folder.r266(&format!("info in.{ending}")).fails_with(codec);
        }
        folder.r266(&format!("encode in.{bare} -o out.266")).fails_with(codec);
    }
    folder.ffmpeg("-f lavfi -i sine=d=0.1 sound.mp4").succeeds();
    folder.r266("decode sound.mp4").fails_with("no video");
}

#[test]
fn a_file_that_is_cut_off_gives_its_first_pictures_and_a_failure() {
    let (folder, pictures) = encoded("--low-latency --qp 10 --keyint 8");
    for kind @ (name, _) in [COPIES[1], COPIES[2], COPIES[4]] {
        copy(&folder, kind);
        let whole = folder.read(name);
        folder.write("cut", &whole[..whole.len() * 2 / 3]);
        let decoded = folder.r266("decode cut --raw -o -").fails_with("cut off").stdout;
        assert!(decoded.len() > pictures.len() / 3 && pictures.starts_with(&decoded), "{name}");
    }
}

#[test]
fn damaged_containers_never_crash_or_take_much_memory() {
    let (folder, _) = encoded("--keyint 16 --frames 20 --qp 45");
    let mut rng = fastrand::Rng::with_seed(1);
    for kind @ (name, _) in COPIES {
        copy(&folder, kind);
        let whole = folder.read(name);
        for round in 0..60 {
            let mut damaged = whole.clone();
            for _ in 0..rng.usize(1..6) {
                // The tables are at one end or the other.
                let from_end = rng.usize(4..whole.len().min(2000));
                let at = if rng.bool() { from_end - 4 } else { whole.len() - from_end };
                let length = rng.usize(1..=4);
                damaged[at..at + length].fill([0, 0x7f, 0xff, rng.u8(..)][rng.usize(..4)]);
            }
            folder.write("damaged", damaged);
            let script = format!("ulimit -v 400000; timeout 20 {}/r266 info damaged", built().display());
            let output = folder.command("sh", "-c").arg(script).stdout(Stdio::null()).output().unwrap();
            assert!(matches!(output.status.code(), Some(0 | 1)), "{name}, round {round}: {}", text(&output.stderr));
        }
    }
}
