//! What hardware and multiplexers rely on: the level, the HRD, interlaced timing and open GOPs.

use fastrand::Rng;
use r266_tests::{Clip, Content, Folder, Judged, Run, Shot, built, ffmpeg_decode, judge, text};

const RADL: u8 = 2;
const IDR_W_RADL: u8 = 7;
const CRA: u8 = 9;
const SPS: u8 = 15;
const PREFIX_SEI: u8 = 23;
const FILLER: u8 = 25;

fn clip(content: Content, pictures: usize) -> Clip {
    Clip { content, ..Clip::new(96, 64, pictures) }
}

/// Each has its start code of four bytes.
fn nal_units(stream: &[u8]) -> Vec<Vec<u8>> {
    let starts: Vec<_> = (0..stream.len()).filter(|&at| stream[at..].starts_with(&[0, 0, 0, 1])).collect();
    starts
        .iter()
        .zip(starts[1..].iter().chain([&stream.len()]))
        .map(|(&start, &end)| stream[start..end].into())
        .collect()
}

fn kind(unit: &[u8]) -> u8 {
    unit[5] >> 3
}

fn level(judged: &Judged) -> String {
    let info = judged.folder.info("out.266");
    format!("{} {}", info["level"].as_str().unwrap(), info["tier"].as_str().unwrap())
}

fn verdict(stream: &[u8]) -> (bool, String) {
    let folder = Folder::default();
    folder.write("out.266", stream);
    let output = folder.r266("info out.266 --check").output().unwrap();
    (output.status.success(), text(&output.stdout).split("Check").nth(1).unwrap().into())
}

/// The value of a syntax element as FFmpeg reads it.
fn traced(folder: &Folder, element: &str) -> Option<u64> {
    traced_line(folder, element)?.rsplit(' ').next()?.parse().ok()
}

/// The first for an element: its place in bits, its name, its bits and its value.
fn traced_line(folder: &Folder, element: &str) -> Option<String> {
    let trace = folder.ffmpeg("-loglevel info -f vvc -i out.266 -c copy -bsf:v trace_headers -f null -").succeeds();
    Some(text(&trace.stderr).lines().find(|line| line.contains(element))?.split_once("] ")?.1.into())
}

/// The stream with so many picture buffers fewer in each SPS. The code must keep its length.
fn with_smaller_dpb(judged: &Judged, fewer: u32) -> Vec<u8> {
    let line = traced_line(&judged.folder, "dpb_max_dec_pic_buffering_minus1").unwrap();
    let fields: Vec<_> = line.split_whitespace().collect();
    let start: usize = fields[0].parse().unwrap();
    let code: u32 = u32::from_str_radix(fields[2], 2).unwrap();
    assert_eq!(code.ilog2(), (code - fewer).ilog2(), "{line}");
    let mut units = nal_units(&judged.stream);
    for unit in units.iter_mut().filter(|unit| kind(unit) == SPS) {
        let unescaped: Vec<_> = (4..unit.len()).filter(|&at| unit[at - 2..=at] != [0, 0, 3]).collect();
        for (place, bit) in (start..start + fields[2].len()).rev().zip(0..) {
            unit[unescaped[place / 8]] ^= (((code ^ (code - fewer)) >> bit & 1) as u8) << (7 - place % 8);
        }
    }
    units.concat()
}

#[test]
fn the_level_leaves_room_and_covers_the_bitrate() {
    for (size, flags, expected) in [
        ((64, 48), "", "2 main"),
        ((640, 360), "--crf 20", "3 main"),
        ((640, 360), "--bitrate 300", "3 main"),
        ((640, 360), "--bitrate 9000", "4 main"),
        ((1280, 720), "", "4.1 main"),
        ((1920, 1080), "", "4.1 main"),
        ((1920, 1080), "--bitrate 30000", "5.1 main"),
        ((1920, 1080), "--bitrate 30000 --level 4.1", "4.1 high"),
        ((1920, 1080), "--bitrate 60000", "5 high"),
        ((1920, 1080), "--bitrate 60000 --tier main", "6.1 main"),
        ((1920, 1080), "--vbv-maxrate 8000 --vbv-bufsize 8000", "4 main"),
        ((1920, 1080), "--level 4.0", "4 main"),
        ((64, 48), "--level 15.5", "15.5 high"),
    ] {
        let clip = Clip { content: Content::Black, ..Clip::new(size.0, size.1, 1) };
        assert_eq!(level(&judge(clip, &format!("--preset ultrafast {flags}"))), expected);
    }
}

#[test]
fn rate_control_keeps_to_the_level_and_a_fixed_qp_says_that_it_does_not() {
    let noise = clip(Content::Noise, 60);
    for (flags, warning, holds) in [
        ("--crf 18", "quality is lowered to keep to level 1", true),
        ("--crf 18 --low-latency", "quality is lowered to keep to level 1", true),
        ("--bitrate 900", "lowers the bitrate", true),
        ("--qp 18", "more bits than level 1", false),
        ("--lossless", "more bits than level 1", false),
    ] {
        let judged = judge(noise, &format!("--preset ultrafast --level 1 {flags}"));
        assert!(judged.messages.contains(warning), "{}", judged.messages);
        assert_eq!(verdict(&judged.stream).0, holds);
        assert!(8 * judged.stream.len() > 300_000);
    }
    let unaided =
        judge(Clip { content: Content::Noise, ..Clip::new(160, 128, 1) }, "--preset ultrafast --crf 0 --level 1");
    assert!(verdict(&unaided.stream).0 && unaided.messages.contains("quality is lowered"));
    assert!(!judge(clip(Content::Camera, 30), "--preset ultrafast --crf 10").messages.contains("level"));
}

#[test]
fn a_bitrate_gives_way_to_the_highest_level_of_its_tier() {
    let flags = "--preset ultrafast --tier main --hrd vbr --vbv-maxrate 900000 --vbv-bufsize 900000";
    let judged = judge(clip(Content::Camera, 3), flags);
    assert!(judged.messages.contains("level 6.3 of the main tier lowers the bitrate"), "{}", judged.messages);
}

#[test]
fn the_level_that_the_encoder_picks_has_room_for_its_keyframes() {
    const BUSY: [Shot; 1] = [Shot { noise: 24, ..Shot::new(Content::Camera, 1) }];
    for (sampling, depth) in [(420, 8), (422, 10)] {
        let still = Clip { sampling, depth, content: Content::Shots(&BUSY), ..Clip::new(768, 512, 1) };
        let noise = Clip { content: Content::Noise, ..Clip { width: 320, height: 240, ..still } };
        for (clip, flags) in [(noise, "--lossless"), (still, "--lossless"), (still, "--qp 0"), (still, "--crf 0")] {
            let judged = judge(clip, &format!("--preset realtime {flags}"));
            assert!(verdict(&judged.stream).0 && !judged.messages.contains("level"), "{}", judged.messages);
        }
    }
}

#[test]
fn screen_content_fits_the_picture_buffer_that_its_level_allows() {
    // Level 1 has eight buffers for pictures of this size, and level 2 has sixteen.
    let screen = Clip { content: Content::Screen, rate: (15, 1), ..Clip::new(208, 128, 64) };
    for (flags, buffers) in [("--ref 5", 9), ("--ref 7", 11), ("--ref 7 --level 1", 8), ("--ref 7 --bframes 0", 8)] {
        let judged = judge(screen, &format!("--preset ultrafast --hrd vbr {flags}"));
        assert_eq!(traced(&judged.folder, "dpb_max_dec_pic_buffering_minus1"), Some(buffers - 1));
    }
}

#[test]
fn a_picture_buffer_that_is_too_small_is_found() {
    for (content, flags, fewer, is_note, finding) in [
        (Content::Screen, "--ref 7 --hrd vbr", 1, true, "overflows at the HRD's times: it needs 11 pictures"),
        (Content::Screen, "--ref 7 --hrd vbr", 2, false, "overflows at the HRD's times: it needs 11 pictures"),
        (Content::Camera, "--ref 4 --bframes 0", 1, false, "overflows: it needs 5 pictures"),
        (Content::Camera, "--ref 1 --bframes 7", 2, false, "overflows"),
    ] {
        let judged = judge(clip(content, 64), &format!("--preset ultrafast {flags}"));
        let (holds, said) = verdict(&with_smaller_dpb(&judged, fewer));
        assert!(holds == is_note && said.contains(finding), "no '{finding}' in {said}");
    }
}

/// `judge` runs the checker, which counts the flags.
#[test]
fn a_fade_with_many_references_has_weights_for_the_nearest() {
    const SHOTS: [Shot; 1] = [Shot { light: [256, 16], is_still: true, ..Shot::new(Content::Camera, 64) }];
    let judged = judge(clip(Content::Shots(&SHOTS), 64), "--preset ultrafast --bframes 0 --ref 7 --scenecut=off");
    assert!(traced_line(&judged.folder, "delta_luma_weight_l1[3]").is_some());
}

#[test]
fn a_long_stream_is_checked_in_little_memory() {
    let judged = judge(Clip { content: Content::Black, ..Clip::new(16, 16, 500) }, "--preset realtime --hrd vbr");
    judged.folder.write("long.266", judged.stream.repeat(400));
    let mut limited = judged.folder.command("prlimit", "--data=16000000");
    let output = limited.arg(built().join("r266")).args(["info", "--check", "long.266"]).output().unwrap();
    assert!(text(&output.stdout).contains("Pictures 200000"), "{}", text(&output.stderr));
}

#[test]
fn an_hrd_holds_for_any_video_and_options() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..24 {
        let content = rng.choice([Content::Cuts(13), Content::Noise, Content::Fade, Content::Screen, Content::Black]);
        let clip = Clip { rate: rng.choice([(25, 1), (30000, 1001), (60, 1)]).unwrap(), ..clip(content.unwrap(), 50) };
        let bitrate = rng.u32(70..300);
        let buffer = rng.u32(30..300);
        let rate = match rng.u8(..4) {
            0 => format!("cbr --bitrate {bitrate}"),
            1 => format!("cbr --bitrate {bitrate} --vbv-bufsize {buffer}"),
            2 => format!("vbr --crf 25 --vbv-maxrate {bitrate} --vbv-bufsize {buffer}"),
            _ => "vbr".into(),
        };
        let structures =
            ["", "--open-gop", "--low-latency", "--intra-refresh", "--lookahead 9 --aud --hash", "--tools radl=on"];
        let structure = rng.choice(structures);
        let judged = judge(clip, &format!("--preset ultrafast --keyint 16 --hrd {rate} {}", structure.unwrap()));
        assert!(verdict(&judged.stream).1.contains("keeps to its level and its HRD"));
        assert_eq!(traced(&judged.folder, "cbr_flag"), Some(rate.starts_with("cbr").into()));
    }
}

#[test]
fn a_constant_bitrate_holds_through_black_pictures() {
    let flags = "--preset ultrafast --hrd cbr --bitrate 200 --vbv-maxrate 200 --vbv-bufsize 40";
    let judged = judge(clip(Content::Black, 100), flags);
    assert!((795_000..=800_000).contains(&(8 * judged.stream.len())), "{}", judged.stream.len());
    assert_eq!(traced(&judged.folder, "bit_rate_value_minus1"), Some(200_000 / 64 - 1));
}

#[test]
fn the_level_has_room_for_the_filler_of_a_slow_first_picture() {
    let judged =
        judge(clip(Content::Black, 3), "--preset ultrafast --fps 1/7 --hrd cbr --bitrate 100 --vbv-bufsize 1500");
    let (holds, said) = verdict(&judged.stream);
    assert!(holds, "{said}");
}

#[test]
fn planted_faults_are_found() {
    let constant = judge(
        clip(Content::Camera, 60),
        "--preset ultrafast --hrd cbr --bitrate 200 --vbv-maxrate 200 --vbv-bufsize 30 --qp-min 30 --keyint 20",
    )
    .stream;
    let plain = judge(
        Clip { content: Content::Noise, sampling: 444, ..Clip::new(256, 160, 8) },
        "--preset ultrafast --qp 4 --level 5",
    )
    .stream;
    assert!(verdict(&constant).0 && verdict(&plain).0);
    let is_message = |unit: &[u8], payload_type: u8| kind(unit) == PREFIX_SEI && unit[6] == payload_type;
    let finds = |stream: &[u8], fault: &str, spoil: &dyn Fn(usize, &mut Vec<u8>)| {
        let mut units = nal_units(stream);
        units.iter_mut().enumerate().for_each(|(number, unit)| spoil(number, unit));
        let (holds, said) = verdict(&units.concat());
        assert!(!holds && said.contains(fault), "no '{fault}' in {said}");
    };
    let set_in_sps = |place: usize, value: u8| {
        move |_, unit: &mut Vec<u8>| {
            if kind(unit) == SPS {
                unit[place] = value
            }
        }
    };
    let profile = 8;
    let level = 9;
    finds(&plain, "the picture is too large", &set_in_sps(level, 16));
    finds(&plain, "the bitrate is too high", &set_in_sps(level, 32));
    finds(&plain, "compressed too little", &set_in_sps(level, 16));
    finds(&plain, "no such level", &set_in_sps(level, 65));
    finds(&plain, "outside its profile", &set_in_sps(profile, 1 << 1));
    finds(&constant, "the HRD asks for too much", &set_in_sps(level, 16));
    finds(&constant, "the buffer overflows", &|_, unit| {
        if kind(unit) == FILLER {
            unit.clear()
        }
    });
    finds(&constant, "the buffer underflows", &|_, unit| {
        if kind(unit) == FILLER {
            drop(unit.splice(6..6, [0xff; 3000]))
        }
    });
    finds(&constant, "wrong delay", &|_, unit| {
        if kind(unit) == FILLER {
            unit.insert(6, 0xff)
        }
    });
    finds(&constant, "picture timing is missing", &|number, unit| {
        if number > 40 && is_message(unit, 1) {
            unit.clear()
        }
    });
    // The last byte of a removal delay follows two zeros, and perhaps an emulation prevention byte.
    let delay = |unit: &[u8]| 10 + usize::from(unit[10] == 3);
    finds(&constant, "removal times do not rise", &|_, unit| {
        if is_message(unit, 1) && unit[delay(unit)] == 9 {
            unit[10] = 8
        }
    });
    finds(&constant, "output times do not rise", &|_, unit| {
        if is_message(unit, 1) && unit[delay(unit)] == 9 {
            unit[11] ^= 4
        }
    });
}

#[test]
fn an_interlaced_frame_lasts_as_long_as_its_timing_says() {
    let folder = Folder::default();
    let clip = clip(Content::Camera, 12);
    folder.write("in.y4m", clip.y4m_with("F25:1 It", "FRAME\n"));
    for (flags, ticks_a_second, is_fixed) in [("", 25, 0), ("--hrd vbr", 50, 1)] {
        folder.r266(&format!("encode in.y4m -o out.266 --preset ultrafast {flags}")).succeeds();
        let read = |element| traced(&folder, element).unwrap();
        assert_eq!(read("ffi_display_elemental_periods_minus1"), 1);
        assert_eq!(
            (read("time_scale") / read("num_units_in_tick"), read("fixed_pic_rate_general")),
            (ticks_a_second, is_fixed)
        );
        assert_eq!(folder.info("out.266")["frame_rate"], "25/1");
        folder.r266("info out.266 --check").succeeds();
    }
}

#[test]
fn open_gops_save_bits_and_can_be_joined_at_each_keyframe() {
    let video = Clip::new(176, 144, 70);
    for flags in
        ["--preset ultrafast --keyint 16", "--preset medium --keyint 32", "--preset fast --keyint 20 --lookahead 15"]
    {
        let closed = judge(video, &format!("{flags} --qp 30"));
        let open = judge(video, &format!("{flags} --qp 30 --open-gop"));
        assert!(open.stream.len() < closed.stream.len());
        let units = nal_units(&open.stream);
        let keyint = flags.split(' ').nth(3).unwrap().parse::<usize>().unwrap();
        let starts = (0..units.len()).filter(|&at| kind(&units[at]) == CRA);
        let starts: Vec<_> = starts.map(|at| (0..at).rfind(|&before| kind(&units[before]) == SPS).unwrap()).collect();
        assert_eq!(starts.len(), 69 / keyint);
        for (number, start) in (1..).zip(starts) {
            open.folder.write("late.266", units[start..].concat());
            let expected = &open.pictures[number * keyint * video.picture(0).len()..];
            assert!(ffmpeg_decode(&open.folder, "late.266") == expected);
            assert!(open.folder.r266("decode late.266 --raw -o -").succeeds().stdout == expected);
        }
    }
    for content in [Content::Cuts(23), Content::SlideToFilm, Content::FilmToSlide, Content::NoisyDesktop, Content::Fade]
    {
        judge(Clip { content, ..video }, "--preset veryfast --keyint 8 --open-gop");
    }
}

#[test]
fn leading_pictures_of_a_scene_need_nothing_from_before_it() {
    let video = Clip { content: Content::Cuts(40), ..Clip::new(176, 144, 70) };
    let judged = judge(video, "--preset veryfast --qp 30 --tools radl=on");
    let units = nal_units(&judged.stream);
    let keyframes: Vec<_> = (0..units.len()).filter(|&at| kind(&units[at]) == IDR_W_RADL).collect();
    assert!(keyframes.len() == 2 && units[keyframes[1]..].iter().any(|unit| kind(unit) == RADL));
    assert_eq!(units[..keyframes[0]].iter().filter(|unit| kind(unit) == SPS).count(), 2);
    let start = (0..keyframes[1]).rfind(|&before| kind(&units[before]) == SPS).unwrap();
    judged.folder.write("late.266", units[start..].concat());
    assert!(ffmpeg_decode(&judged.folder, "late.266") == judged.pictures[40 * video.picture(0).len()..]);

    judged.folder.r266("encode in.y4m -o out.mp4 --preset veryfast --qp 30 --tools radl=on").succeeds();
    assert!(ffmpeg_decode(&judged.folder, "out.mp4") == judged.pictures);
}
