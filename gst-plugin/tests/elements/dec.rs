//! `r266dec`.

use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst::{ClockTime, PadProbeReturn, PadProbeType, SeekFlags};
use gst_check::Harness;
use gst_video::VideoMeta;
use r266_tests::{Clip, Content, Folder};

use crate::common::*;

const PARSED: &str = "filesrc location=@out.266 ! r266parse";
const DECODED: &str = "filesrc location=@out.266 ! r266parse ! r266dec";

/// Sends packets through the element alone, and gives its pictures.
fn decode<'a>(harness: &mut Harness, packets: impl IntoIterator<Item = &'a gst::Sample>) -> Vec<gst::Sample> {
    let pad = harness.sinkpad().unwrap();
    let mut pictures = Vec::new();
    for packet in packets {
        harness.push(packet.buffer_owned().unwrap()).unwrap();
        while let Some(buffer) = harness.try_pull() {
            pictures.push(gst::Sample::builder().buffer(&buffer).caps(&pad.current_caps().unwrap()).build());
        }
    }
    pictures
}

/// Upstream is live, so that each picture comes out as early as it can.
fn harness(first: &gst::Sample) -> Harness {
    let mut harness = Harness::new("r266dec");
    harness.element().unwrap().set_bus(Some(&gst::Bus::new()));
    harness.set_src_caps(first.caps_owned().unwrap());
    harness
}

#[test]
fn every_picture_comes_out_in_order_with_its_time() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(70, 38, 45), "--keyint 20");
    for pipeline in [DECODED, &format!("{PARSED} ! video/x-h266,stream-format=vvc1 ! r266dec threads=3")] {
        let samples = Player::new(&folder, pipeline).play();
        assert_shows(&samples, &pictures, 0..45);
        assert!(samples.iter().map(stream_time).eq((0..45).map(|index| PICTURE * index)));
    }
}

#[test]
fn lower_layers_and_keyframes_come_out_alone_with_their_times() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 20), "--low-latency --temporal-layers 3 --keyint 8");
    for (option, step) in [("temporal-layers=2", 2), ("keyframes-only=on", 8)] {
        let samples = Player::new(&folder, &format!("{PARSED} ! r266dec option-string={option}")).play();
        assert!(places(&samples, &pictures).into_iter().eq((0..20).step_by(step).map(Some)));
        assert!(samples.iter().map(stream_time).eq((0..20).step_by(step).map(|index| PICTURE * index)));
    }
}

#[test]
fn seeks_land_on_the_picture_and_go_on_from_it() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 100), "--keyint 24");
    let player = Player::new(&folder, DECODED);
    for index in [77, 3, 48, 99, 47, 0, 30] {
        let sample = player.seek(SeekFlags::ACCURATE, PICTURE * index as u64);
        assert_eq!(stream_time(&sample), PICTURE * index as u64);
        assert_shows(&[sample], &pictures, index..index + 1);
    }
    assert_shows(&player.play(), &pictures, 30..100);
    for (snap, index) in [(SeekFlags::empty(), 48), (SeekFlags::SNAP_AFTER, 72), (SeekFlags::SNAP_NEAREST, 48)] {
        assert_shows(&[player.seek(SeekFlags::KEY_UNIT | snap, PICTURE * 55)], &pictures, index..index + 1);
    }

    let exact = SeekFlags::FLUSH | SeekFlags::ACCURATE;
    let set = gst::SeekType::Set;
    player.pipeline.seek(1.0, exact, set, PICTURE * 20, set, PICTURE * 55).unwrap();
    assert_shows(&player.play(), &pictures, 20..55);
}

#[test]
fn a_new_size_and_depth_are_negotiated() {
    let folder = Folder::default();
    let mut stream = Vec::new();
    let mut pictures = Vec::new();
    for clip in [Clip::new(64, 48, 5), Clip { depth: 10, sampling: 444, ..Clip::new(40, 72, 5) }, Clip::new(96, 48, 5)]
    {
        pictures.extend(encode(&folder, clip, ""));
        stream.extend(folder.read("out.266"));
    }
    folder.write("out.266", stream);
    let samples = Player::new(&folder, DECODED).play();
    assert_shows(&samples, &pictures, 0..15);
    assert_caps(&samples[5], "video/x-raw,format=Y444_10LE,width=40,height=72");
}

#[test]
fn a_live_stream_has_no_delay_and_recovers_at_the_next_keyframe() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 40), "--low-latency --keyint 10");
    let packets = Player::new(&folder, PARSED).play();
    let mut harness = harness(&packets[0]);
    assert!(decode(&mut harness, &packets[4..10]).is_empty());
    assert_shows(&decode(&mut harness, &packets[10..11]), &pictures, 10..11);
    assert_eq!(harness.query_latency(), Some(ClockTime::ZERO));

    let after_loss = decode(&mut harness, &packets[13..20]);
    assert!(after_loss.iter().all(|it| it.buffer().unwrap().flags().contains(gst::BufferFlags::CORRUPTED)));
    assert!(harness.element().unwrap().bus().unwrap().pop_filtered(&[gst::MessageType::Warning]).is_some());
    let mut cut = packets[20].buffer().unwrap().copy_deep().unwrap();
    cut.make_mut().set_size(packets[20].buffer().unwrap().size() - 30);
    harness.push(cut).unwrap();
    decode(&mut harness, &packets[21..30]);
    assert_shows(&decode(&mut harness, &packets[30..]), &pictures, 30..40);
}

#[test]
fn late_pictures_are_dropped_and_the_others_stay_exact() {
    let folder = Folder::default();
    let pictures = encode(&folder, Clip::new(64, 48, 60), "--bframes 7");
    let packets = Player::new(&folder, PARSED).play();
    let mut harness = harness(&packets[0]);
    let early = decode(&mut harness, &packets[..10]).len();
    harness.push_upstream_event(gst::event::Qos::new(
        gst::QOSType::Underflow,
        2.0,
        0,
        Some(PICTURE * 29 + PICTURE / 2),
    ));
    let shown = decode(&mut harness, &packets[10..]);
    let first = places(&shown, &pictures)[0].unwrap();
    assert!((29..=31).contains(&first) && shown.len() > 20, "{first}");
    assert_shows(&shown, &pictures, first..first + shown.len());
    let bus = harness.element().unwrap().bus().unwrap();
    let kinds: Vec<_> = bus.iter().map(|message| message.type_()).collect();
    assert_eq!(kinds.iter().filter(|&&kind| kind == gst::MessageType::Qos).count(), first - early);
    assert!(!kinds.contains(&gst::MessageType::Warning));
}

/// Plays to a sink that takes video meta, and offers a pool with padded rows.
fn play_into_pool(folder: &Folder) -> Vec<gst::Sample> {
    let player = Player::new(folder, DECODED);
    player.sink.static_pad("sink").unwrap().add_probe(PadProbeType::QUERY_DOWNSTREAM, |_, probe| {
        let Some(gst::QueryViewMut::Allocation(query)) = probe.query_mut().map(|query| query.view_mut()) else {
            return PadProbeReturn::Ok;
        };
        let caps = query.get_owned().0.unwrap();
        let pool = gst_video::VideoBufferPool::new();
        let size = gst_video::VideoInfo::from_caps(&caps).unwrap().size() as u32;
        let mut configuration = pool.config();
        configuration.set_params(Some(&caps), size, 0, 0);
        configuration.add_option(gst_video::BUFFER_POOL_OPTION_VIDEO_ALIGNMENT);
        let alignment = gst_video::VideoAlignment::new(2, 0, 8, 0, &[127; 4]);
        gst_video::prelude::VideoBufferPoolConfig::set_video_alignment(&mut *configuration, &alignment);
        pool.set_config(configuration).unwrap();
        query.add_allocation_pool(Some(&pool), size, 0, 0);
        query.add_allocation_meta::<VideoMeta>(None);
        PadProbeReturn::Handled
    });
    player.play()
}

#[test]
fn eight_bits_go_into_the_pool_of_downstream_and_ten_are_not_copied() {
    let folder = Folder::default();
    for depth in [8, 10] {
        let pictures = encode(&folder, Clip { depth, ..Clip::new(70, 38, 20) }, "");
        let samples = play_into_pool(&folder);
        assert_shows(&samples, &pictures, 0..20);
        let buffer = samples[0].buffer().unwrap();
        match depth {
            8 => assert_eq!(buffer.meta::<VideoMeta>().unwrap().stride()[0] % 128, 0),
            _ => assert!(buffer.n_memory() == 3 && buffer.peek_memory(0).flags().contains(gst::MemoryFlags::READONLY)),
        }
    }
}

#[test]
fn planes_are_no_longer_shared_once_downstream_stops_taking_video_meta() {
    let folder = Folder::default();
    encode(&folder, Clip { depth: 10, ..Clip::new(64, 48, 4) }, "--low-latency");
    let packets = Player::new(&folder, PARSED).play();
    let mut harness = harness(&packets[0]);
    let offers = Arc::new(Mutex::new(1));
    harness.sinkpad().unwrap().add_probe(PadProbeType::QUERY_DOWNSTREAM, {
        let offers = offers.clone();
        move |_, probe| match probe.query_mut().map(|query| query.view_mut()) {
            Some(gst::QueryViewMut::Allocation(query)) if *offers.lock().unwrap() > 0 => {
                query.add_allocation_meta::<VideoMeta>(None);
                PadProbeReturn::Handled
            }
            _ => PadProbeReturn::Ok,
        }
    });
    let memories = |samples: Vec<gst::Sample>| samples[0].buffer().unwrap().n_memory();
    assert_eq!(memories(decode(&mut harness, &packets[..2])), 3);
    *offers.lock().unwrap() = 0;
    harness.push_upstream_event(gst::event::Reconfigure::new());
    assert_eq!(memories(decode(&mut harness, &packets[2..])), 1);
}

#[test]
fn what_cannot_be_played_is_an_error_that_names_the_cause() {
    let folder = Folder::default();
    encode(&folder, Clip::new(64, 48, 2), "");
    for (rest, cause) in [
        ("r266parse ! r266dec option-string=max-picture-samples=100", "max-picture-samples"),
        ("r266parse ! r266dec option-string=speed=9", "no option 'speed'"),
        ("video/x-h266,stream-format=vvc1,alignment=au,width=64,height=48,framerate=25/1 ! r266dec", "codec_data"),
    ] {
        let failure = Player::new(&folder, &format!("filesrc location=@out.266 ! {rest}")).failure();
        assert!(failure.contains(cause), "{failure}");
    }
}

#[test]
fn film_grain_is_added_unless_it_is_switched_off() {
    let folder = Folder::default();
    let clip = Clip { content: Content::Grain(9), ..Clip::new(128, 96, 8) };
    let grainy = encode(&folder, clip, "--crf 30 --film-grain auto --recon bare.yuv");
    let bare: Vec<_> = folder.read("bare.yuv").chunks(clip.picture(0).len()).map(<[u8]>::to_vec).collect();
    assert!(grainy != bare);
    assert_shows(&Player::new(&folder, DECODED).play(), &grainy, 0..8);
    for option in ["film-grain=off", "check-hash=on"] {
        assert_shows(&Player::new(&folder, &format!("{DECODED} option-string={option}")).play(), &bare, 0..8);
    }
}
