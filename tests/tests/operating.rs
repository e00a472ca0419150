//! What a service asks of the command: progress, keyframes by time, the codecs string, seeking and stills.

use r266_tests::{Clip, Folder, Run, ffmpeg_decode, psnr, text};
use serde_json::Value;

const PICTURES: usize = 30;

fn clip() -> Clip {
    Clip::new(64, 48, PICTURES)
}

/// Holds `in.y4m`, at ten pictures a second.
fn folder() -> Folder {
    let folder = Folder::default();
    folder.write("in.y4m", clip().y4m_with("F10:1 C420jpeg", "FRAME\n"));
    folder
}

fn events(stderr: &[u8]) -> Vec<Value> {
    text(stderr).lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[test]
fn progress_comes_as_lines_or_as_json() {
    let folder = folder();
    let lines = text(&folder.r266("encode in.y4m -o out.266 -p realtime").succeeds().stderr);
    assert!(lines.starts_with("r266: encoding 3 %, 1 picture,") && lines.contains("100 %, 30 pictures"), "{lines}");
    assert!(folder.r266("encode in.y4m -o out.266 -p realtime -q").succeeds().stderr.is_empty());

    let told = events(&folder.r266("encode in.y4m -o out.ts -p realtime --progress json").succeeds().stderr);
    let [warning, first, .., last, done] = &told[..] else { panic!("{told:?}") };
    assert!(warning["event"] == "warning" && first["event"] == "progress" && done["event"] == "done", "{told:?}");
    assert!(first["pictures"] == 1 && first["total"] == PICTURES && last["percent"] == 100.0, "{told:?}");
    assert_eq!(done["bytes"], folder.read("out.ts").len());
    let failed = events(&folder.r266("encode no.y4m -o out.266 --progress json").fails_with("cannot open").stderr);
    assert!(failed.len() == 1 && failed[0]["event"] == "error");
}

#[test]
fn keyframes_go_by_time() {
    let folder = folder();
    let keyframes = |options: &str| {
        folder.r266(&format!("encode in.y4m -o out.mp4 -p realtime --scenecut=off {options}")).succeeds();
        let listing = text(&folder.ffmpeg("-i out.mp4 -c copy -f framecrc -").succeeds().stdout);
        let packets = listing.lines().filter(|line| !line.starts_with('#')).enumerate();
        packets.filter(|(_, line)| !line.contains("F=0x0")).map(|(place, _)| place).collect::<Vec<_>>()
    };
    assert_eq!(keyframes("--keyframes 0.7,0:01.25 --keyframes 2s"), [0, 7, 13, 20]);
    assert_eq!(keyframes("--keyint 1.2s"), [0, 12, 24]);
    assert_eq!(keyframes("--keyint 1s --fps 20 --keyframes 0.25"), [0, 5, 25]);
    assert_eq!(keyframes("--seek 2s --keyframes 0.5"), [0, 5]);
    let late = folder.r266("encode in.y4m -o out.266 -p realtime --keyframes 3").succeeds().stderr;
    assert!(text(&late).contains("ends before 1 time of --keyframes"));
    folder.r266("encode in.y4m -o out.266 --keyint 0s").fails_with("0 without a unit");
    folder.r266("encode in.y4m -o out.266 --keyframes 1,soon").fails_with("'soon' is not a time");
    folder.write("in.yuv", clip().raw());
    folder.r266("encode in.yuv -o out.266 --size 64x48 --keyint 2s").fails_with("needs a frame rate");
}

#[test]
fn info_gives_the_codecs_string() {
    let folder = folder();
    folder.write("full.y4m", Clip { sampling: 444, ..clip() }.y4m());
    for (options, codecs) in [
        ("-o out.266 --level 4.1 -i in.y4m", "vvc1.1.L67.CQA"),
        ("-o out.mp4 --level 5.1 --tier high --bitrate 99 --hrd cbr -i in.y4m", "vvi1.1.H83.CQA"),
        ("-o out.266 --level 3 -i full.y4m", "vvc1.33.L48.CQA"),
    ] {
        folder.r266(&format!("encode -f 1 -p realtime {options}")).succeeds();
        assert_eq!(folder.info(&options[3..10])["codecs"], codecs);
        assert!(text(&folder.r266(&format!("info {}", &options[3..10])).succeeds().stdout).contains(codecs));
    }
}

#[test]
fn a_seek_gives_the_pictures_of_playing_through() {
    let folder = folder();
    let size = clip().picture_bytes();
    for options in ["", "--open-gop", "--tools radl=on --aud"] {
        folder.r266(&format!("encode in.y4m -o out.266 -p veryfast --keyint 8 --hash {options}")).succeeds();
        let whole = ffmpeg_decode(&folder, "out.266");
        for (seek, first) in [("0", 0), ("7", 7), ("8", 8), ("1.85s", 19), ("0:02.7", 27)] {
            let part = folder.r266(&format!("decode out.266 --raw -o - --seek {seek} --frames 3")).succeeds().stdout;
            assert!(part == whole[first * size..][..3 * size], "{options}, {seek}");
        }
    }
    folder.r266("decode out.266 --seek 30").fails_with("after --seek");

    folder.r266("encode in.y4m -o out.mp4 -p realtime --keyint 8 --hash").succeeds();
    let summary = text(&folder.r266("decode out.mp4 --seek 26 --md5").succeeds().stderr);
    assert!(summary.starts_with("4 pictures, 6 checked"), "{summary}");
    folder.ffmpeg("-ss 0.3 -i out.mp4 -c copy cut.mp4").succeeds();
    let decode = |arguments: &str| folder.r266(&format!("decode {arguments} --raw -o -")).succeeds().stdout;
    assert!(decode("cut.mp4 --seek 14") == decode("out.mp4")[17 * size..]);
}

#[test]
fn stills_are_what_ffmpeg_shows() {
    let folder = folder();
    folder.r266("encode in.y4m -o out.mp4 -p realtime --keyint 8").succeeds();
    folder.r266("decode out.mp4 --seek 1s -o one.png").succeeds();
    folder.r266("decode out.mp4 --seek 9 --frames 2 -o still%02d.png").succeeds();
    let rgb =
        |input: &str| folder.ffmpeg(&format!("{input} -frames:v 1 -pix_fmt rgb24 -f rawvideo -")).succeeds().stdout;
    assert!(psnr(&rgb("-i one.png"), &rgb("-ss 1 -i out.mp4"), 8) > 38.0);
    assert!(folder.read("still02.png") == folder.read("one.png") && !folder.path("still03.png").exists());
    assert!(folder.read("still01.png") != folder.read("one.png"));
    folder.r266("decode out.mp4 --frames 2 -o one.png").fails_with("a PNG holds one picture");
}
