//! `r266enc`.

use gst::ClockTime;
use gst::prelude::*;
use gst_check::Harness;
use gst_video::prelude::*;
use gst_video::video_meta::VideoSeiUserDataUnregisteredMeta;
use gst_video::{
    DownstreamForceKeyUnitEvent, UpstreamForceKeyUnitEvent, VideoBufferFlags, VideoFormat, VideoFrameFlags, VideoMeta,
};
use gst_video::{VideoCaptionMeta, VideoCaptionType};
use r266_tests::{Clip, Content, Folder, Run, ffmpeg_decode, psnr, text};

use crate::common::*;

/// The element in a harness, and all that has come out of it.
struct Rig {
    harness: Harness,
    element: gst::Element,
    clip: Clip,
    sent: usize,
    packets: Vec<gst::Sample>,
}

impl Rig {
    fn new(properties: &str, clip: Clip) -> Self {
        init();
        let element = gst::parse::launch(&format!("r266enc speed-preset=ultrafast {properties}")).unwrap();
        element.set_bus(Some(&gst::Bus::new()));
        let mut harness = Harness::with_element(&element, Some("sink"), Some("src"));
        harness.set_live(false);
        let mut rig = Self { harness, element, clip, sent: 0, packets: Vec::new() };
        rig.change_to(clip);
        rig
    }

    fn change_to(&mut self, clip: Clip) {
        let Clip { width, height, rate: (above, below), .. } = clip;
        let caps = format!("video/x-raw,format=I420,width={width},height={height},framerate={above}/{below}");
        self.harness.set_src_caps_str(&caps);
        self.clip = clip;
    }

    fn push(&mut self, mut buffer: gst::Buffer, pts: ClockTime) {
        buffer.make_mut().set_pts(pts);
        self.harness.push(buffer).unwrap();
        self.sent += 1;
        self.collect();
    }

    /// Sends the clip's next pictures, and gives the packets that came out meanwhile.
    fn send(&mut self, pictures: usize) -> &[gst::Sample] {
        let before = self.packets.len();
        for _ in 0..pictures {
            self.push(gst::Buffer::from_slice(self.clip.picture(self.sent)), PICTURE * self.sent as u64);
        }
        &self.packets[before..]
    }

    fn collect(&mut self) {
        let pad = self.element.static_pad("src").unwrap();
        while let Some(buffer) = self.harness.try_pull() {
            let caps = pad.current_caps().unwrap();
            let event = pad.sticky_event::<gst::event::Segment>(0).unwrap();
            let segment = event.segment().downcast_ref::<ClockTime>().unwrap();
            self.packets.push(gst::Sample::builder().buffer(&buffer).caps(&caps).segment(segment).build());
        }
    }

    /// Ends the stream, and gives its pictures as FFmpeg decodes them.
    fn finish(&mut self) -> Vec<u8> {
        assert!(self.harness.push_event(gst::event::Eos::new()));
        self.collect();
        assert_eq!(self.packets.len(), self.sent);
        assert_decoding_times(&self.packets);
        let folder = Folder::default();
        folder.write("out.266", self.packets.iter().flat_map(bytes).collect::<Vec<_>>());
        r266_tests::check(&folder, "out.266", "");
        ffmpeg_decode(&folder, "out.266")
    }

    fn keyframes(&self) -> Vec<u64> {
        self.packets.iter().filter(|packet| is_keyframe(packet)).map(|packet| stream_time(packet) / PICTURE).collect()
    }

    fn warnings(&self) -> String {
        let bus = self.element.bus().unwrap();
        let text = |message: gst::Message| message.structure()?.get::<gst::glib::Error>("gerror").ok();
        bus.iter_filtered(&[gst::MessageType::Warning]).filter_map(text).map(|error| error.to_string()).collect()
    }
}

fn clip() -> Clip {
    Clip::new(64, 48, 0)
}

fn size(packets: &[gst::Sample]) -> usize {
    packets.iter().map(|packet| packet.buffer().unwrap().size()).sum()
}

#[test]
fn times_are_right_at_a_variable_rate() {
    let clip = Clip { rate: (0, 1), pictures: 45, ..clip() };
    let mut rig = Rig::new("", clip);
    let times: Vec<_> = (0..45).map(|index| ClockTime::from_mseconds(50 * index + index * index % 47)).collect();
    for (index, &pts) in times.iter().enumerate() {
        rig.push(gst::Buffer::from_slice(clip.picture(index)), pts);
    }
    assert!(psnr(&rig.finish(), &clip.raw(), 8) > 28.0);
    let mut shown: Vec<_> = rig.packets.iter().map(stream_time).collect();
    assert!(shown[0] == times[0] && !shown.is_sorted());
    shown.sort();
    assert_eq!(shown, times);
}

#[test]
fn the_bitrate_and_the_buffer_follow_a_variable_rate() {
    let clip = Clip { rate: (0, 1), pictures: 300, ..Clip::new(96, 64, 0) };
    let folder = Folder::default();
    // Spells of 100 and of 8 pictures a second.
    let pause = |index: usize| ClockTime::from_mseconds(if index % 50 < 20 { 10 } else { 125 });
    let times: Vec<ClockTime> = (0..=clip.pictures).map(|index| (0..index).map(pause).sum()).collect();
    let cache = format!("multipass-cache-file={}", folder.path("log").display());
    for (properties, tolerance) in [
        ("", 0.06),
        // A group of slow pictures outlasts the buffer, which then spills.
        ("vbv-buf-capacity=1000", 0.1),
        ("vbv-buf-capacity=1000 tune=zerolatency", 0.07),
        (&format!("pass=pass1 {cache}"), 0.2),
        (&format!("pass=pass2 {cache}"), 0.02),
    ] {
        let mut rig = Rig::new(&format!("bitrate=40 {properties}"), clip);
        (0..clip.pictures).for_each(|index| rig.push(gst::Buffer::from_slice(clip.picture(index)), times[index]));
        rig.finish();
        let reached = size(&rig.packets) as f64 * 0.008 / times[clip.pictures].seconds_f64();
        assert!((reached / 40.0 - 1.0).abs() < tolerance, "{reached} kbit/s with '{properties}'");
        assert_eq!(rig.warnings(), "");
        let mut fill = 36_000.0;
        let mut last = None;
        for packet in rig.packets.iter().filter(|_| properties.contains("vbv")) {
            let dts = packet.buffer().unwrap().dts().unwrap();
            let waited = (dts - last.replace(dts).unwrap_or(dts)).seconds_f64();
            fill = f64::min(fill + 40_000.0 * waited, 40_000.0) - 8.0 * bytes(packet).len() as f64;
            assert!(fill >= 0.0, "at {dts} with '{properties}'");
        }
    }
}

#[test]
fn the_reported_latency_is_that_of_the_latest_packet() {
    for properties in ["", "bframes=3", "rc-lookahead=3", "rc-lookahead=83", "tune=zerolatency"] {
        let mut rig = Rig::new(properties, clip());
        let mut longest = ClockTime::ZERO;
        for index in 0..120 {
            longest = rig.send(1).iter().map(|it| PICTURE * index - stream_time(it)).fold(longest, ClockTime::max);
        }
        // How much of the bound is used depends on the speed of the threads.
        let reported = rig.harness.query_latency().unwrap();
        assert!(longest <= reported && reported <= 2 * longest, "{longest} of {reported} with '{properties}'");
        assert_eq!(reported.is_zero(), properties == "tune=zerolatency");
    }
}

#[test]
fn behind_a_live_source_the_delay_is_short_and_each_packet_leaves_at_its_time() {
    let mut rig = Rig::new("speed-preset=medium", clip());
    rig.harness.set_live(true);
    let counts: Vec<_> = (0..40).map(|_| rig.send(1).len()).collect();
    let latency = rig.harness.query_latency().unwrap();
    let first = counts.iter().position(|&count| count > 0).unwrap();
    assert!(latency <= PICTURE * 10 && counts[first..].iter().all(|&count| count == 1), "{latency}: {counts:?}");
    let start = rig.packets[0].buffer().unwrap();
    assert_eq!(start.dts().unwrap() + latency, start.pts().unwrap() + PICTURE * first as u64);
    rig.finish();
}

#[test]
fn metas_outlive_the_input_buffer() {
    let mut rig = Rig::new("", clip());
    let kind = gst::Caps::new_empty_simple("timestamp/x-ntp");
    for index in 0..20 {
        let mut buffer = gst::Buffer::from_slice(clip().picture(index));
        gst::ReferenceTimestampMeta::add(buffer.make_mut(), &kind, PICTURE * index as u64, None);
        rig.push(buffer, PICTURE * index as u64);
    }
    rig.finish();
    for packet in &rig.packets {
        assert_eq!(
            packet.buffer().unwrap().meta::<gst::ReferenceTimestampMeta>().unwrap().timestamp(),
            stream_time(packet)
        );
    }
}

#[test]
fn captions_and_user_data_stay_with_their_pictures_through_two_generations() {
    let mut rig = Rig::new("nal-hrd=vbr", clip());
    let folder = Folder::default();
    let triplets = |index: usize| [0xfc, index as u8, 0, 0xfd, 0, 1];
    for index in 0..20 {
        let mut buffer = gst::Buffer::from_slice(clip().picture(index));
        VideoCaptionMeta::add(buffer.make_mut(), VideoCaptionType::Cea708Raw, &triplets(index));
        VideoSeiUserDataUnregisteredMeta::add(buffer.make_mut(), &[7; 16], &[index as u8; 300]);
        let mut other = gst::meta::CustomMeta::add(buffer.make_mut(), "R266T35Meta").unwrap();
        other.mut_structure().set("payload", gst::Buffer::from_slice([0xb5, 0, 0x3c, index as u8]));
        rig.push(buffer, PICTURE * index as u64);
    }
    rig.finish();
    folder.write("out.266", rig.packets.iter().flat_map(bytes).collect::<Vec<_>>());
    let trace = "-loglevel info -f vvc -i out.266 -c copy -bsf:v trace_headers -f null -";
    assert_eq!(text(&folder.ffmpeg(trace).succeeds().stderr).matches("itu_t_t35_country_code").count(), 40);
    let again = "filesrc location=@out.266 ! r266parse ! r266dec ! r266enc speed-preset=ultrafast";
    run_to_end(&folder, &format!("{again} ! filesink location=@again.266"));
    for source in [again, "filesrc location=@again.266 ! r266parse"] {
        let shown = Player::new(&folder, &format!("{source} ! r266dec")).play();
        assert_eq!(shown.len(), 20);
        for (index, sample) in shown.iter().enumerate() {
            let buffer = sample.buffer().unwrap();
            assert!(buffer.iter_meta::<VideoCaptionMeta>().map(|it| it.data().to_vec()).eq([triplets(index)]));
            assert!(
                buffer
                    .iter_meta::<VideoSeiUserDataUnregisteredMeta>()
                    .map(|it| it.data().to_vec())
                    .eq([[index as u8; 300]])
            );
            let other: gst::Buffer =
                gst::meta::CustomMeta::from_buffer(buffer, "R266T35Meta").unwrap().structure().get("payload").unwrap();
            assert_eq!(other.map_readable().unwrap()[3], index as u8);
        }
    }
}

#[test]
fn each_buffer_of_mixed_video_keeps_its_scan() {
    let mut rig = Rig::new("", clip());
    let folder = Folder::default();
    rig.harness.set_src_caps_str("video/x-raw,format=I420,width=64,height=48,framerate=25/1,interlace-mode=mixed");
    let (top, bottom) = (VideoBufferFlags::INTERLACED | VideoBufferFlags::TFF, VideoBufferFlags::INTERLACED);
    let scans = [top, VideoBufferFlags::empty(), bottom, bottom, top, VideoBufferFlags::empty()];
    for (index, flags) in scans.into_iter().enumerate() {
        let mut buffer = gst::Buffer::from_slice(clip().picture(index));
        buffer.make_mut().set_video_flags(flags);
        rig.push(buffer, PICTURE * index as u64);
    }
    rig.finish();
    folder.write("out.266", rig.packets.iter().flat_map(bytes).collect::<Vec<_>>());
    let shown = Player::new(&folder, "filesrc location=@out.266 ! r266parse ! r266dec").play();
    assert_caps(&shown[0], "video/x-raw,interlace-mode=mixed");
    assert_eq!(shown.iter().map(|it| it.buffer().unwrap().video_flags() & top).collect::<Vec<_>>(), scans);
    let trace = "-loglevel info -f vvc -i out.266 -c copy -bsf:v trace_headers -f null -";
    let seen = text(&folder.ffmpeg(trace).succeeds().stderr);
    let set = |flag: &str| seen.lines().filter(|line| line.contains(flag) && line.ends_with("= 1")).count();
    assert_eq!((set("ffi_display_fields_from_frame_flag"), set("ffi_top_field_first_flag")), (4, 2));
}

#[test]
fn qp_limits_and_references_reach_the_stream() {
    let folder = Folder::default();
    let mut streams = ["", "qp-min=40", "qp-max=20", "ref=2"].map(|properties| {
        let mut rig = Rig::new(properties, clip());
        rig.send(20);
        rig.finish();
        rig.packets.iter().flat_map(bytes).collect::<Vec<_>>()
    });
    assert!(streams[3] != streams[0]);
    for (stream, range) in streams[1..].iter_mut().zip([40..=63, 0..=20]) {
        folder.write("out.266", stream);
        assert!(
            folder.info("out.266")["pictures"]
                .as_array()
                .unwrap()
                .iter()
                .all(|it| range.contains(&it["qp"].as_i64().unwrap()))
        );
    }
}

#[test]
fn keyframes_come_on_request_and_at_key_int_max() {
    for properties in ["key-int-max=20", "key-int-max=20 tune=zerolatency", "key-int-max=20 intra-refresh=true"] {
        let mut rig = Rig::new(properties, clip());
        rig.send(5);
        assert!(rig.harness.push_upstream_event(UpstreamForceKeyUnitEvent::builder().all_headers(true).build()));
        rig.send(2);
        assert!(rig.harness.push_event(DownstreamForceKeyUnitEvent::builder().running_time(PICTURE * 12).build()));
        rig.send(30);
        rig.finish();
        assert_eq!(rig.keyframes(), [0, 5, 12, 32]);
        let events = std::iter::from_fn(|| rig.harness.try_pull_event());
        let answers = events.filter_map(|event| DownstreamForceKeyUnitEvent::parse(&event).ok()?.running_time);
        assert!(matches!(answers.collect::<Vec<_>>()[..], [_, second] if second == PICTURE * 12));
    }
}

#[test]
fn bitrate_and_quality_change_while_playing_without_a_keyframe() {
    let mut rig = Rig::new("tune=zerolatency option-string=scenecut=off", Clip::new(96, 64, 0));
    let mut kilobits_after = |name: &str, value: u32| {
        rig.element.set_property(name, value);
        size(rig.send(50)) as f64 * 0.004
    };
    assert!(kilobits_after("quantizer", 32) < kilobits_after("quantizer", 15) / 2.0);
    for bitrate in [150, 40] {
        let reached = kilobits_after("bitrate", bitrate);
        assert!((reached / f64::from(bitrate) - 1.0).abs() < 0.15, "{reached} kbit/s for {bitrate}");
    }
    rig.finish();
    assert_eq!(rig.keyframes(), [0]);
}

#[test]
fn a_live_bitrate_has_a_buffer_unless_told_otherwise() {
    let clip = Clip { content: Content::Noise, ..clip() };
    let stream = |properties: &str| -> Vec<_> {
        Rig::new(&format!("tune=zerolatency bitrate=20 {properties}"), clip).send(4).iter().flat_map(bytes).collect()
    };
    assert!(stream("") == stream("vbv-buf-capacity=600") && stream("") != stream("vbv-buf-capacity=0"));
}

#[test]
fn a_rising_bitrate_warns_of_the_level_once() {
    let mut rig = Rig::new("tune=zerolatency bitrate=20", clip());
    for step in 1..8u32 {
        rig.send(1);
        rig.element.set_property("bitrate", 2000 * step);
    }
    assert_eq!((rig.warnings().matches("too high for level").count(), rig.keyframes()), (1, vec![0]));
}

#[test]
fn a_region_of_interest_gets_its_own_quality() {
    let clip = Clip::new(128, 64, 0);
    let gain = |properties: &str, delta: Option<i32>| {
        let mut rig = Rig::new(&format!("tune=zerolatency+psnr {properties}"), clip);
        let mut buffer = gst::Buffer::from_slice(clip.picture(0));
        let mut region = gst_video::VideoRegionOfInterestMeta::add(buffer.make_mut(), "face", (64, 0, 1000, 64));
        delta
            .into_iter()
            .for_each(|delta| region.add_param(gst::Structure::builder("roi/va").field("delta-qp", delta).build()));
        rig.push(buffer, ClockTime::ZERO);
        let shown = rig.finish();
        let half = |picture: &[u8], side: usize| -> Vec<_> {
            picture[..128 * 64].chunks(64).skip(side).step_by(2).flatten().copied().collect()
        };
        let [left, right] = [0, 1].map(|side| psnr(&half(&shown, side), &half(&clip.picture(0), side), 8));
        (right - left, rig.warnings())
    };
    let plain = gain("roi-delta-qp=0", None).0;
    assert!(gain("", None).0 > plain + 2.0 && gain("", Some(10)).0 < plain - 2.0);
    assert!(gain("qp=30", None).1.contains("regions of interest"));
}

#[test]
fn buffers_name_their_temporal_layer() {
    let mut rig = Rig::new("tune=zerolatency temporal-layers=3", clip());
    let layer = |packet: &gst::Sample| {
        let meta = gst::meta::CustomMeta::from_buffer(packet.buffer().unwrap(), "GstR266Meta").unwrap();
        meta.structure().get::<u32>("temporal-layer").unwrap()
    };
    assert!(rig.send(5).iter().map(layer).eq([0, 2, 1, 2, 0]));
}

#[test]
fn a_dropped_frame_leaves_a_gap_and_is_not_kept() {
    let properties = "tune=zerolatency bitrate=20 vbv-buf-capacity=1500 qp-max=24 drop-frames=true";
    let mut rig = Rig::new(properties, Clip::new(72, 72, 0));
    let places: Vec<_> = rig.send(30).iter().map(|packet| (stream_time(packet) / PICTURE) as usize).collect();
    assert!(
        places.is_sorted() && (2..28).contains(&places.len()) && places.last() >= Some(&places.len()),
        "{places:?}"
    );
    let element = rig.element.downcast_ref::<gst_video::VideoEncoder>().unwrap();
    assert!(element.frames().is_empty());
}

#[test]
fn slices_keep_to_their_bytes() {
    let largest = |properties: &str| {
        let mut rig = Rig::new(&format!("tune=zerolatency qp=24 {properties}"), Clip::new(256, 128, 0));
        let stream = bytes(&rig.send(1)[0]);
        let starts: Vec<_> = (0..stream.len()).filter(|&at| stream[at..].starts_with(&[0, 0, 1])).collect();
        rig.finish();
        starts.iter().zip(starts[1..].iter().chain([&stream.len()])).map(|(start, end)| end - start - 3).max().unwrap()
    };
    let most = largest("") / 2;
    // A start code may have a further zero before it.
    assert!(largest(&format!("max-slice-bytes={most}")) <= most + 1);
}

#[test]
fn caps_and_the_preset_change_in_mid_stream_with_no_picture_lost() {
    let small = clip();
    let large = Clip::new(96, 64, 0);
    let mut rig = Rig::new("bframes=0", small);
    rig.send(9);
    rig.change_to(large);
    rig.send(9);
    rig.element.set_property("bframes", 7u32);
    rig.element.set_property_from_str("speed-preset", "veryfast");
    rig.send(9);
    let source: Vec<_> = (0..27).flat_map(|index| if index < 9 { small } else { large }.picture(index)).collect();
    assert!(psnr(&rig.finish(), &source, 8) > 28.0);
    assert_eq!(rig.keyframes(), [0, 9, 18]);
    assert_caps(&rig.packets[26], "video/x-h266,width=96,height=64");
}

#[test]
fn a_flush_drops_the_waiting_pictures_and_starts_with_a_keyframe() {
    let mut rig = Rig::new("", clip());
    assert!(rig.send(10).len() < 10);
    rig.packets.clear();
    let segment = gst::event::Segment::new(&gst::FormattedSegment::<ClockTime>::new());
    for event in [gst::event::FlushStart::new(), gst::event::FlushStop::new(true), segment] {
        assert!(rig.harness.push_event(event));
    }
    rig.sent = 0;
    rig.send(3);
    assert!(psnr(&rig.finish(), &Clip { pictures: 3, ..clip() }.raw(), 8) > 28.0);
}

#[test]
fn strides_and_offsets_are_taken_from_the_video_meta() {
    let mut rig = Rig::new("option-string=lossless", clip());
    let picture = clip().picture(0);
    let (luma, chroma) = picture.split_at(64 * 48);
    let rows = luma.chunks(64).chain(chroma.chunks(32));
    let mut buffer = gst::Buffer::from_slice(rows.flat_map(|row| [&[9; 7], row].concat()).collect::<Vec<_>>());
    let offsets = [7, 71 * 48 + 7, 71 * 48 + 39 * 24 + 7];
    let flags = VideoFrameFlags::empty();
    buffer.make_mut().append_memory(gst::Memory::with_size(7));
    VideoMeta::add_full(buffer.make_mut(), flags, VideoFormat::I420, 64, 48, &offsets, &[71, 39, 39]).unwrap();
    rig.push(buffer, ClockTime::ZERO);
    assert!(rig.finish() == picture);
}

#[test]
fn two_passes_meet_the_bitrate() {
    let folder = Folder::default();
    let kilobits = ["pass1", "pass2"].map(|pass| {
        let properties = format!("bitrate=60 pass={pass} multipass-cache-file={}", folder.path("log").display());
        let mut rig = Rig::new(&properties, Clip { content: Content::Cuts(90), ..clip() });
        rig.send(250);
        rig.finish();
        size(&rig.packets) as f64 * 0.0008
    });
    assert!((kilobits[1] / 60.0 - 1.0).abs() < 0.02, "{kilobits:?}");
}

#[test]
fn a_buffer_that_cannot_be_met_gives_a_warning() {
    let mut rig = Rig::new("bitrate=1 vbv-buf-capacity=1000", Clip { content: Content::Noise, ..clip() });
    rig.send(10);
    rig.finish();
    assert!(rig.warnings().contains("cannot be met"));
}

#[test]
fn bad_settings_are_errors_that_name_the_cause() {
    for (properties, cause) in [
        ("option-string=speed=9", "no option 'speed'"),
        ("option-string=crf=99", "crf is '99'"),
        ("tune=zerolatency bframes=2", "bframes"),
        ("vbv-buf-capacity=500", "vbv-buf-capacity needs a bitrate"),
        ("bitrate=100 pass=pass2 multipass-cache-file=@missing.log", "missing.log"),
    ] {
        let failure = Player::new(&Folder::default(), &format!("videotestsrc ! r266enc {properties}")).failure();
        assert!(failure.contains(cause), "{failure}");
    }
}
