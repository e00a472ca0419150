//! `r266parse` and the typefinder.

use gst::prelude::*;
use gst::{ClockTime, SeekFlags};
use r266::NalUnit;
use r266_tests::{Clip, Content, Folder, Run};

use crate::common::*;

const PARSED: &str = "filesrc location=@out.266 ! r266parse";

fn has_sps(packet: &gst::Sample) -> bool {
    NalUnit::in_annex_b(&bytes(packet)).any(NalUnit::is_sequence_parameter_set)
}

fn keyframes(packets: &[gst::Sample]) -> Vec<u64> {
    packets.iter().filter(|packet| is_keyframe(packet)).map(|packet| stream_time(packet) / PICTURE).collect()
}

/// Rewrites `out.266` with parameter sets at its start alone.
fn keep_first_parameter_sets(folder: &Folder) {
    let stream = folder.read("out.266");
    let mut stripped = Vec::new();
    let kept = NalUnit::in_annex_b(&stream).enumerate().filter(|(index, unit)| *index < 6 || !unit.is_parameter_set());
    kept.for_each(|(_, unit)| unit.append_annex_b(&mut stripped));
    folder.write("out.266", stripped);
}

#[test]
fn a_bare_stream_gets_caps_flags_and_times_in_pieces_of_any_size() {
    let folder = Folder::default();
    encode(&folder, Clip::new(70, 38, 40), "--keyint 16 --hash");
    for source in ["filesrc location=@out.266", "filesrc location=@out.266 blocksize=7 ! queue"] {
        let packets = Player::new(&folder, &format!("{source} ! r266parse")).play();
        let caps = "video/x-h266,stream-format=byte-stream,alignment=au,parsed=true,width=70,height=38,framerate=25/1,\
            pixel-aspect-ratio=1/1,profile=main-10,tier=main,level=(string)2,chroma-format=4:2:0,bit-depth-luma=(uint)8";
        assert_caps(&packets[0], caps);
        assert!(packets.iter().flat_map(bytes).eq(folder.read("out.266")));
        assert_eq!(keyframes(&packets), [0, 16, 32]);
        assert_decoding_times(&packets);
        let mut shown: Vec<_> = packets.iter().map(stream_time).collect();
        shown.sort();
        assert!(shown.into_iter().eq((0..40).map(|index| PICTURE * index)));
    }
}

#[test]
fn every_packaging_converts_to_every_other() {
    let folder = Folder::default();
    let clip = Clip::new(64, 48, 12);
    let pictures = encode(&folder, clip, "--keyint 5 --hash");
    let times = |packets: &[gst::Sample]| -> Vec<_> {
        assert_decoding_times(packets);
        packets.iter().map(|packet| (stream_time(packet), is_keyframe(packet))).collect()
    };
    let original = Player::new(&folder, PARSED).play();
    let packagings =
        ["byte-stream,alignment=au", "byte-stream,alignment=nal", "vvc1,alignment=au", "vvi1,alignment=au"];
    for (first, second) in packagings.iter().flat_map(|first| packagings.map(|second| (first, second))) {
        let steps = [first, second, packagings[0]].map(|packaging| format!("video/x-h266,stream-format={packaging}"));
        let packets = Player::new(&folder, &format!("{PARSED} ! {}", steps.join(" ! r266parse ! "))).play();
        assert_eq!(times(&packets), times(&original));
        assert!(packets.iter().all(|packet| has_sps(packet) == is_keyframe(packet)));
        folder.write("back.266", packets.iter().flat_map(bytes).collect::<Vec<_>>());
        assert!(judged(&folder, "back.266", pictures[0].len()) == pictures);
    }
}

#[test]
fn lengths_codec_data_and_single_units_are_as_the_caps_say() {
    let folder = Folder::default();
    encode(&folder, Clip::new(64, 48, 3), "");
    let stream = folder.read("out.266");
    let units: Vec<_> = NalUnit::in_annex_b(&stream).map(|unit| unit.0).collect();
    let single = Player::new(&folder, &format!("{PARSED} ! video/x-h266,alignment=nal")).play();
    assert!(single.iter().map(|packet| bytes(packet)[4..].to_vec()).eq(units.iter().copied()));
    let ends = single.iter().filter(|packet| packet.buffer().unwrap().flags().contains(gst::BufferFlags::MARKER));
    assert_eq!(ends.count(), 3);
    for (format, out_of_band) in [("vvc1", 6), ("vvi1", 0)] {
        let packets = Player::new(&folder, &format!("{PARSED} ! video/x-h266,stream-format={format}")).play();
        let expected = units[out_of_band..].iter().flat_map(|it| [&(it.len() as u32).to_be_bytes(), *it].concat());
        assert!(packets.iter().flat_map(bytes).eq(expected));
        let decoded_at = |index: usize| packets[index].buffer().unwrap().dts().unwrap();
        assert_eq!([decoded_at(1) - decoded_at(0), decoded_at(2) - decoded_at(1)], [PICTURE; 2]);
        let record: gst::Buffer = packets[0].caps().unwrap().structure(0).unwrap().get("codec_data").unwrap();
        let record = record.map_readable().unwrap();
        assert!(units[..6].iter().all(|set| record.windows(set.len()).any(|bytes| bytes == *set)));
    }
}

#[test]
fn config_interval_repeats_the_parameter_sets() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 70), "--keyint 10");
    keep_first_parameter_sets(&folder);
    for (interval, expected) in [(0, &[0][..]), (1, &[0, 30, 60]), (-1, &[0, 10, 20, 30, 40, 50, 60])] {
        let mut packets = Player::new(&folder, &format!("{PARSED} config-interval={interval}")).play();
        packets.retain(has_sps);
        assert_eq!(keyframes(&packets), expected);
    }
    let player = Player::new(&folder, &format!("{PARSED} ! r266dec"));
    assert_shows(&[player.seek(SeekFlags::ACCURATE, PICTURE * 55)], &pictures, 55..56);
}

#[test]
fn times_go_on_across_changes_of_rate_and_reordering() {
    let folder = Folder::default();
    let mut stream = Vec::new();
    let mut pictures = Vec::new();
    let screen = Clip { content: Content::Screen, ..Clip::new(64, 48, 10) };
    for clip in [screen, Clip { rate: (50, 1), ..Clip::new(64, 48, 20) }, Clip::new(96, 48, 10)] {
        pictures.extend(encode(&folder, clip, ""));
        stream.extend(folder.read("out.266"));
    }
    folder.write("out.266", stream);
    assert_decoding_times(&Player::new(&folder, PARSED).play());
    let player = Player::new(&folder, &format!("{PARSED} ! r266dec"));
    let times: Vec<_> = player.play().iter().map(|sample| stream_time(sample).mseconds()).collect();
    assert_eq!([times[9], times[10], times[11], times[30], times[39]], [360, 400, 420, 800, 1160]);
    assert_eq!(player.pipeline.query_duration(), Some(ClockTime::from_mseconds(1200)));
    assert_shows(&[player.seek(SeekFlags::ACCURATE, ClockTime::from_mseconds(920))], &pictures, 33..34);
}

#[test]
fn a_file_that_is_pushed_can_seek() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 100), "--keyint 10 --qp 10");
    let player = Player::new(&folder, "filesrc location=@out.266 ! queue ! r266parse ! r266dec");
    for index in [77, 13, 90] {
        assert_shows(&[player.seek(SeekFlags::ACCURATE, PICTURE * index as u64)], &pictures, index..index + 1);
    }
}

/// On a busy machine, GStreamer 1.28's `uridecodebin3` stalls in one start of a hundred before it makes a decoder.
/// It does so with H.264 too.
fn restart_until_decoding(pipeline: &gst::Pipeline) {
    for _ in 0..4 {
        pipeline.set_state(gst::State::Paused).unwrap();
        pipeline.state(5 * ClockTime::SECOND).0.unwrap();
        if pipeline
            .iterate_recurse()
            .into_iter()
            .flatten()
            .any(|it| it.factory().is_some_and(|it| it.name() == "r266dec"))
        {
            return;
        }
        pipeline.set_state(gst::State::Null).unwrap();
    }
}

#[test]
fn decodebin_and_playbin_need_no_help() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 20), "--keyint 8");
    folder.write("nameless", folder.read("out.266"));
    for decoder in ["decodebin", "decodebin3", "queue ! decodebin"] {
        let player = Player::new(&folder, &format!("filesrc location=@nameless ! {decoder}"));
        assert_shows(&player.play(), &pictures, 0..20);
    }
    for playbin in ["playbin", "playbin3"] {
        let sink = gst_app::AppSink::builder().sync(false).build();
        let uri = gst::glib::filename_to_uri(folder.path("nameless"), None).unwrap();
        let pipeline = gst::ElementFactory::make(playbin).property("uri", uri).property("video-sink", &sink);
        let pipeline = pipeline.property_from_str("flags", "video+native-video").build().unwrap();
        let player = Player { pipeline: pipeline.downcast().unwrap(), sink };
        restart_until_decoding(&player.pipeline);
        player.seek(SeekFlags::ACCURATE, PICTURE * 11);
        assert_shows(&player.play(), &pictures, 11..20);
    }
}

#[test]
fn the_extended_profile_has_its_own_media_type() {
    let folder = Folder::default();
    let source = "videotestsrc num-buffers=3 ! video/x-raw,format=Y444,width=64,height=48";
    let encoder = "r266enc speed-preset=ultrafast profile=extended option-string=lossless";
    run_to_end(&folder, &format!("{source} ! {encoder} ! video/x-r266 ! r266parse ! filesink location=@out.266"));
    assert_caps(&Player::new(&folder, "filesrc location=@out.266 ! typefind").play()[0], "video/x-r266");
    let pictures: Vec<_> = Player::new(&folder, source).play().iter().map(planes).collect();
    assert_shows(&Player::new(&folder, "filesrc location=@out.266 ! decodebin").play(), &pictures, 0..3);
}

#[test]
fn other_codecs_are_not_taken_for_h266() {
    let folder = Folder::default();
    for (encoder, media_type) in [("libx264 -f h264", "video/x-h264"), ("libx265 -f hevc", "video/x-h265")] {
        folder.ffmpeg(&format!("-f lavfi -i testsrc=s=64x64:d=0.4 -c:v {encoder} other")).succeeds();
        assert_caps(&Player::new(&folder, "filesrc location=@other ! typefind").play()[0], media_type);
        assert!(Player::new(&folder, "filesrc location=@other ! r266parse").failure().contains("No valid frames"));
    }
}

#[test]
fn rewind_runs_backwards() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 100), "--keyint 10");
    let keyframes_only = SeekFlags::TRICKMODE | SeekFlags::TRICKMODE_KEY_UNITS;
    for (rate, flags, step) in [(-4.0, keyframes_only, 10), (-1.0, SeekFlags::empty(), 1)] {
        for (stop, last) in [(ClockTime::from_seconds(4), 99), (PICTURE * 65, 64)] {
            let player = Player::new(&folder, &format!("{PARSED} ! r266dec"));
            let set = gst::SeekType::Set;
            player
                .enter(gst::State::Paused)
                .pipeline
                .seek(rate, flags | SeekFlags::FLUSH, set, ClockTime::ZERO, set, stop)
                .unwrap();
            let shown = player.play();
            let expected: Vec<_> = (0..=last).step_by(step).collect();
            assert_eq!(places(&shown, &pictures), expected.iter().rev().map(|&place| Some(place)).collect::<Vec<_>>());
            assert!(shown.iter().map(stream_time).eq(expected.iter().rev().map(|&place| PICTURE * place as u64)));
        }
    }
}

#[test]
fn a_picture_has_the_times_of_the_buffer_with_its_slice() {
    const SEI: &[u8] = b"\0\0\x01\0\xb9\x05\x11uuuuuuuuuuuuuuuuu\x80";
    let folder = Folder::default();
    for flags in ["--aud", ""] {
        encode(&folder, Clip::new(64, 48, 20), flags);
        let units = Player::new(&folder, PARSED).play();
        let mut harness = gst_check::Harness::new("r266parse");
        harness.set_src_caps_str("video/x-h266,stream-format=byte-stream");
        // As a broadcaster's PES packets do, each ends with the next picture's SEI.
        for unit in &units {
            let mut buffer = gst::Buffer::from_slice([&bytes(unit), SEI].concat());
            unit.buffer().unwrap().copy_into(buffer.make_mut(), gst::BufferCopyFlags::TIMESTAMPS, ..).unwrap();
            harness.push(buffer).unwrap();
        }
        assert!(harness.push_event(gst::event::Eos::new()));
        for unit in units.iter().map(|unit| unit.buffer().unwrap()) {
            let buffer = harness.try_pull().unwrap();
            assert_eq!((buffer.pts(), buffer.dts()), (unit.pts(), unit.dts()));
            assert_eq!(
                NalUnit::in_annex_b(&buffer.map_readable().unwrap()).next().unwrap().is_delimiter(),
                !flags.is_empty()
            );
        }
    }
}
