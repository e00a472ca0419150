//! Everyday x264enc pipelines with only the encoder swapped, and with x264enc as the control. They need GStreamer 1.28,
//! which `scripts/test --all` provides.

mod common;

use common::*;
use gst::prelude::*;
use r266_tests::{Folder, Run, ffmpeg_packets, text};

/// The encoder, and its parser.
const PEERS: [(&str, &str); 2] = [("x264enc", "h264parse"), ("r266enc", "r266parse")];

const BALL: &str =
    "videotestsrc pattern=ball num-buffers=150 ! video/x-raw,format=I420,width=96,height=64,framerate=25/1";

fn folder() -> Folder {
    init();
    assert!(gst::version() >= (1, 28, 0, 0), "these tests need GStreamer 1.28; scripts/test --all runs them");
    Folder::default()
}

/// The times at which FFmpeg shows the pictures of a file, in milliseconds.
fn shown(folder: &Folder, name: &str) -> Vec<i32> {
    let arguments = format!("-copyts -i {name} -map 0:v -fps_mode passthrough -enc_time_base 1:1000 -f framecrc -");
    let listing = text(&folder.ffmpeg(&arguments).succeeds().stdout);
    listing.lines().filter_map(|line| line.strip_prefix("0,")?.split(',').nth(1)?.trim().parse().ok()).collect()
}

#[test]
fn transcoding_with_sound_fits_default_queues() {
    let folder = folder();
    folder
        .ffmpeg("-f lavfi -i testsrc2=s=96x64:r=25:d=6 -f lavfi -i sine=d=6 -c:v libx264 -pix_fmt yuv420p in.mp4")
        .succeeds();
    for (encoder, parser) in PEERS {
        let video = format!("{encoder} speed-preset=ultrafast ! {parser} ! mp4mux name=m ! filesink location=@out.mp4");
        for pipeline in [
            format!(
                "uridecodebin uri=file://@in.mp4 name=d ! queue ! videoconvert ! {video} d. ! queue ! audioconvert ! avenc_aac ! m."
            ),
            format!(
                "filesrc location=@in.mp4 ! qtdemux name=d ! queue ! h264parse ! avdec_h264 ! {video} d. ! queue ! aacparse ! m."
            ),
        ] {
            run_to_end(&folder, &pipeline);
            assert_eq!(shown(&folder, "out.mp4").len(), 150);
        }
    }
}

/// The number of pictures in each file that a segmenting sink writes.
fn segments(pipeline: &str) -> Vec<usize> {
    let folder = folder();
    run_to_end(&folder, pipeline);
    let names =
        std::fs::read_dir(folder.path("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.filter(|name| name.ends_with(".ts") || name.ends_with(".mp4")).collect();
    names.sort();
    names.iter().map(|name| shown(&folder, name).len()).collect()
}

#[test]
fn segments_are_exact() {
    let cases = [("x264enc", "ultrafast", 1), ("x264enc", "medium", 2), ("r266enc", "ultrafast", 1)];
    let presets = ["ultrafast", "veryfast", "fast", "medium", "slow"].map(|preset| ("r266enc", preset, 2));
    for (encoder, preset, seconds) in cases.into_iter().chain(presets) {
        let parser = PEERS.iter().find(|peer| peer.0 == encoder).unwrap().1;
        for sink in [
            format!("hlssink2 target-duration={seconds} max-files=0 location=@%d.ts playlist-location=@list.m3u8"),
            format!("sink.video_0 dashsink name=sink target-duration={seconds} mpd-root-path=@"),
            format!("splitmuxsink max-size-time={seconds}000000000 send-keyframe-requests=true location=@%d.mp4"),
        ] {
            for limit in [String::new(), format!("key-int-max={}", 25 * seconds)] {
                let pipeline = format!("{BALL} ! {encoder} speed-preset={preset} {limit} ! {parser} ! {sink}");
                assert_eq!(segments(&pipeline), vec![25 * seconds; 6 / seconds]);
            }
        }
    }
}

#[test]
fn the_ladder_of_the_manual_has_aligned_segments() {
    let folder = folder();
    let cut = "-f lavfi -i testsrc2=s=320x180:d=2.6 -f lavfi -i mandelbrot=s=320x180 -f lavfi -i sine=d=6";
    folder.ffmpeg(&format!("{cut} -lavfi concat -t 6 -c:v libx264 -pix_fmt yuv420p in.mp4")).succeeds();
    let command = manual::commands("A ladder for HLS").remove(0);
    run_to_end(&folder, &command.replace("gst-launch-1.0", "").replace("location=", "location=@"));
    let times = |rendition| [0, 1, 2].map(|number| shown(&folder, &format!("{rendition}-{number:03}.ts")));
    assert!(times(360).iter().all(|segment| segment.len() == 50));
    assert_eq!(times(360), times(180));
    assert!(!ffmpeg_packets(&folder, "180-001.ts", 'a').is_empty());
    folder.write("all.ts", [0, 1, 2].map(|number| folder.read(&format!("180-{number:03}.ts"))).concat());
    for name in ["360-001.ts", "all.ts"] {
        manual::assert_command_reads(&folder, name);
    }
}

#[test]
fn a_long_first_picture_does_not_delay_fragmented_mp4() {
    let folder = folder();
    let times = "-vf settb=1/90000,setpts=PTS+gt(N\\,0)*0.1517/TB -fps_mode passthrough -enc_time_base 1/90000";
    folder
        .ffmpeg(&format!("-f lavfi -i testsrc2=s=96x64:r=30:d=3 {times} -c:v libx264 -bf 0 -pix_fmt yuv420p in.mp4"))
        .succeeds();
    for encoder in ["x264enc", "r266enc", "r266enc speed-preset=ultrafast", "r266enc rc-lookahead=83"] {
        let muxer = "mp4mux fragment-duration=1000 ! filesink location=@out.mp4";
        run_to_end(&folder, &format!("filesrc location=@in.mp4 ! decodebin ! {encoder} ! {muxer}"));
        let times = shown(&folder, "out.mp4");
        assert!(times.len() == 90 && times[0] <= 220 && (184..=186).contains(&(times[1] - times[0])), "{times:?}");
    }
}

#[test]
fn no_picture_is_lost_before_the_first_keyframe() {
    let folder = folder();
    let source =
        "videotestsrc horizontal-speed=1 num-buffers=40 ! video/x-raw,format=I420,width=96,height=64,framerate=25/1";
    for (tools, muxer, name) in [("", "mp4mux", "out.mp4"), (",radl=on", "matroskamux", "out.mkv")] {
        let encoder = format!("r266enc speed-preset=veryslow rc-lookahead=83 option-string=tools=screen=off{tools}");
        run_to_end(&folder, &format!("{source} ! {encoder} ! r266parse ! {muxer} ! filesink location=@{name}"));
        assert_eq!(ffmpeg_packets(&folder, name, 'v')[0].pts > 0.0, !tools.is_empty());
        assert_eq!(shown(&folder, name), (0..40).map(|index| 40 * index).collect::<Vec<_>>());
    }
}

#[test]
fn ffmpeg_plays_an_mp4_whose_size_changes() {
    let folder = folder();
    let part = |size| format!("videotestsrc num-buffers=30 ! video/x-raw,format=I420,{size} ! c.");
    let parts = ["width=160,height=120", "width=320,height=180", "width=160,height=120"].map(part).join(" ");
    let ours = "r266enc speed-preset=ultrafast key-int-max=20";
    let rests = ["", "! r266parse", "! video/x-h266,stream-format=byte-stream ! r266parse"];
    for encoder in rests.map(|rest| format!("{ours} {rest}")) {
        run_to_end(&folder, &format!("concat name=c ! {encoder} ! mp4mux ! filesink location=@out.mp4 {parts}"));
        assert_eq!(shown(&folder, "out.mp4").len(), 90);
        assert_eq!(Player::new(&folder, "filesrc location=@out.mp4 ! decodebin").play().len(), 90);
    }
}

#[test]
fn our_parser_and_decoder_are_chosen_over_their_rivals() {
    let folder = folder();
    assert!(["avdec_h266", "h266parse"].iter().all(|name| gst::ElementFactory::find(name).is_some()));
    run_to_end(&folder, &format!("{BALL} ! r266enc speed-preset=ultrafast ! mp4mux ! filesink location=@out.mp4"));
    for source in ["filesrc location=@out.mp4 ! decodebin", "filesrc location=@out.mp4 ! decodebin3"] {
        let player = Player::new(&folder, source);
        let elements = player.enter(gst::State::Paused).pipeline.iterate_recurse().into_iter().flatten();
        let mut names: Vec<_> =
            elements.filter_map(|it| Some(it.factory()?.name())).filter(|it| it.contains("266")).collect();
        // `decodebin` chains every parser that it finds.
        names.retain(|name| name != "h266parse");
        names.sort();
        assert_eq!(names, ["r266dec", "r266parse"]);
    }
}
