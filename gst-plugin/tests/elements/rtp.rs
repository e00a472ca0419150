//! `r266pay` and `r266depay`.

use fastrand::Rng;
use gst::prelude::*;
use r266::NalUnit;
use r266_tests::{Folder, ffmpeg_decode};

use crate::common::rtp::*;
use crate::common::*;

const AGGREGATION: u8 = 28;
const FRAGMENT: u8 = 29;
const SPS: u8 = 15;

fn is_key(unit: &gst::Buffer) -> bool {
    !unit.flags().contains(gst::BufferFlags::DELTA_UNIT)
}

/// Leaves out the packets of a picture that `is_lost` picks by their place among them.
fn lose(packets: &[Packet], picture: usize, is_lost: impl Fn(usize, usize) -> bool) -> Vec<Packet> {
    let pictures = packets.split_inclusive(|packet| packet.marker).enumerate();
    let places = pictures.flat_map(|(number, own)| own.iter().enumerate().map(move |it| (number, own.len(), it)));
    places
        .filter(|&(number, count, (at, _))| number != picture || !is_lost(at, count))
        .map(|it| it.2.1.clone())
        .collect()
}

#[test]
fn packets_of_any_size_carry_the_stream_and_its_times() {
    let folder = Folder::default();
    encode_stream(&folder, "--aud");
    let stream = folder.read("out.266");
    for (mtu, mode) in [(28, "max"), (200, "none"), (200, "zero-latency"), (1400, "zero-latency"), (100_000, "max")] {
        let packets = pay(&folder, &format!("mtu={mtu} aggregate-mode={mode}"));
        assert!(packets.iter().all(|packet| packet.payload.len() + 12 <= mtu));
        let has = |kind| packets.iter().any(|packet| packet.kind() == kind);
        assert_eq!((has(AGGREGATION), has(FRAGMENT)), (mode != "none" && mtu > 28, mtu < 100_000));
        let pictures: Vec<_> = packets.split_inclusive(|packet| packet.marker).collect();
        assert!(pictures.iter().all(|own| own.iter().all(|packet| packet.timestamp == own[0].timestamp)));
        let mut times: Vec<_> = pictures.iter().map(|own| own[0].timestamp).collect();
        // The last fragment of a picture's one slice ends the picture, and no other does.
        for place in packets.iter().filter(|packet| packet.kind() == FRAGMENT).map(|packet| packet.payload[2]) {
            assert_eq!(place & 0x20 != 0, place & 0x40 != 0 && place & 31 < 12);
        }
        let received = depay(&packets, "", CAPS);
        assert_eq!((nal_units(&received.stream()), received.keyframe_requests), (nal_units(&stream), 0));
        assert!(
            received
                .units
                .iter()
                .map(|unit| unit.pts().unwrap() / PICTURE)
                .eq(times.iter().map(|&it| u64::from(it / 3600)))
        );
        times.sort_unstable();
        assert!(times.into_iter().eq((0..30).map(|number| 3600 * number)));
        let unmarked: Vec<_> = packets.into_iter().map(|packet| Packet { marker: false, ..packet }).collect();
        assert!(
            depay(&unmarked, "", CAPS).units.iter().map(|it| it.pts()).eq(received.units.iter().map(|it| it.pts()))
        );
    }
}

#[test]
fn the_caps_describe_the_stream_well_enough_to_decode_it() {
    let folder = Folder::default();
    let pictures = encode_stream(&folder, "--level 4.1 --aud");
    let first = Player::new(&folder, "filesrc location=@out.266 ! r266parse ! r266pay").play().swap_remove(0);
    assert_caps(&first, &format!("{CAPS},profile-id=(string)1,tier-flag=(string)0,level-id=(string)67"));
    let mut packets = pay(&folder, "aggregate-mode=none");
    packets.retain(|packet| !NalUnit(&packet.payload).is_parameter_set());
    (0..).zip(&mut packets).for_each(|(number, packet)| packet.sequence = number);
    let stream = depay(&packets, "", &first.caps().unwrap().to_string()).stream();
    assert!(NalUnit::in_annex_b(&stream).next().unwrap().is_delimiter());
    folder.write("back.266", stream);
    assert!(ffmpeg_decode(&folder, "back.266") == pictures.concat());

    // `decodebin3` gives a late joiner's decoder nothing from before the first keyframe.
    let late = depay(&lose(&packets, 0, |_, _| true), "", &first.caps().unwrap().to_string());
    let units = late.units.into_iter().skip_while(|unit| !is_key(unit)).collect();
    folder.write("late.266", Received { units, ..late }.stream());
    assert!(ffmpeg_decode(&folder, "late.266") == pictures[10..].concat());
}

#[test]
fn config_interval_repeats_the_parameter_sets_of_codec_data() {
    let folder = Folder::default();
    encode(&folder, r266_tests::Clip::new(64, 48, 70), "--keyint 10");
    for (interval, expected) in [(0, &[0][..]), (1, &[0, 30, 60]), (-1, &[0, 10, 20, 30, 40, 50, 60])] {
        let source = "filesrc location=@out.266 ! r266parse ! video/x-h266,stream-format=vvc1";
        let payloader = format!("r266pay timestamp-offset=0 aggregate-mode=none config-interval={interval}");
        let packets = Player::new(&folder, &format!("{source} ! {payloader}")).play();
        let mut places: Vec<_> =
            packets.iter().map(Packet::of).filter(|it| it.kind() == SPS).map(|it| it.timestamp / 3600).collect();
        places.dedup();
        assert_eq!(places, expected);
    }
}

#[test]
fn a_loss_asks_for_one_keyframe_and_heals_there() {
    let folder = Folder::default();
    let pictures = encode_stream(&folder, "--low-latency");
    let packets = pay(&folder, "mtu=100");
    let losses: [fn(usize, usize) -> bool; 4] =
        [|at, _| at == 0, |at, _| at == 2, |at, count| at + 1 == count, |_, _| true];
    for is_lost in losses {
        let packets = lose(&packets, 13, is_lost);
        let received = depay(&packets, "", CAPS);
        assert_eq!(received.keyframe_requests, 1);
        assert!(received.units[13..15].iter().any(|it| it.flags().contains(gst::BufferFlags::DISCONT)));
        folder.write("back.266", received.stream());
        let shown = Player::new(&folder, "filesrc location=@back.266 ! r266parse ! r266dec").play();
        assert_shows(&shown[..13], &pictures, 0..13);
        assert_shows(&shown[shown.len() - 10..], &pictures, 20..30);

        let patient = depay(&packets, "wait-for-keyframe=true request-keyframe=false", CAPS);
        assert!(patient.keyframe_requests == 0 && (23..=24).contains(&patient.units.len()));
        assert!(is_key(&patient.units[patient.units.len() - 10]));
    }
    assert_eq!(depay(&lose(&packets, 19, |_, _| true), "", CAPS).keyframe_requests, 0);
    assert_eq!(depay(&lose(&packets, 0, |_, _| true), "", CAPS).keyframe_requests, 1);
}

#[test]
fn the_encoder_answers_a_loss_with_a_keyframe() {
    let source = "videotestsrc num-buffers=30 pattern=ball ! video/x-raw,format=I420,width=96,height=64,framerate=25/1";
    let chain = "r266enc speed-preset=ultrafast tune=zerolatency ! r266pay ! r266depay name=depay";
    let player = Player::new(&Folder::default(), &format!("{source} ! {chain}"));
    let pad = player.pipeline.by_name("depay").unwrap().static_pad("sink").unwrap();
    let count = std::sync::Mutex::new(0..);
    pad.add_probe(gst::PadProbeType::BUFFER_LIST, move |_, probe| match count.lock().unwrap().next() {
        Some(7) => probe.data.take().map_or(gst::PadProbeReturn::Ok, |_| gst::PadProbeReturn::Handled),
        _ => gst::PadProbeReturn::Ok,
    });
    let keyframes: Vec<_> =
        player.play().iter().filter(|it| is_keyframe(it)).map(|it| stream_time(it) / PICTURE).collect();
    assert_eq!(keyframes, [0, 9]);
}

#[test]
fn a_nack_has_the_encoder_mend_the_loss_without_a_keyframe() {
    let source = "videotestsrc num-buffers=20 pattern=ball ! video/x-raw,format=I420,width=96,height=64,framerate=25/1";
    let sender = "r266enc speed-preset=ultrafast tune=zerolatency loss-recovery=500 ! r266pay seqnum-offset=65530";
    let receiver = "r266depay name=depay request-recovery=true ! r266dec discard-corrupted-frames=true";
    let player = Player::new(&Folder::default(), &format!("{source} ! {sender} ! {receiver}"));
    let pad = player.pipeline.by_name("depay").unwrap().static_pad("sink").unwrap();
    let count = std::sync::Mutex::new(0..);
    pad.add_probe(gst::PadProbeType::BUFFER_LIST, move |_, probe| match count.lock().unwrap().next() {
        Some(7 | 8) => probe.data.take().map_or(gst::PadProbeReturn::Ok, |_| gst::PadProbeReturn::Handled),
        _ => gst::PadProbeReturn::Ok,
    });
    let keyframes = std::sync::Arc::new(std::sync::Mutex::new(0));
    let counted = keyframes.clone();
    player.pipeline.by_name("depay").unwrap().static_pad("src").unwrap().add_probe(
        gst::PadProbeType::BUFFER,
        move |_, probe| {
            *counted.lock().unwrap() += u32::from(is_key(probe.buffer().unwrap()));
            gst::PadProbeReturn::Ok
        },
    );
    let shown: Vec<_> = player.play().iter().map(|it| stream_time(it) / PICTURE).collect();
    assert!(shown.iter().copied().eq((0..7).chain(10..20)), "{shown:?}");
    assert_eq!(*keyframes.lock().unwrap(), 1);
}

#[test]
fn a_loss_that_fec_has_renumbered_away_is_seen() {
    let folder = Folder::default();
    encode_stream(&folder, "--low-latency");
    let mut packets = lose(&pay(&folder, "mtu=100"), 13, |at, _| at == 1);
    let gap = packets.windows(2).position(|pair| pair[0].sequence.wrapping_add(1) != pair[1].sequence).unwrap() + 1;
    (0..).zip(&mut packets).for_each(|(number, packet)| packet.sequence = number);
    let mut harness = gst_check::Harness::new("r266depay");
    harness.set_src_caps_str(CAPS);
    for (number, mut buffer) in packets.iter().map(Packet::buffer).enumerate() {
        if number == 0 || number == gap {
            buffer.make_mut().set_flags(gst::BufferFlags::DISCONT);
        }
        harness.push(buffer).unwrap();
    }
    let events = std::iter::from_fn(|| harness.try_pull_upstream_event());
    assert_eq!(events.filter(|event| gst_video::UpstreamForceKeyUnitEvent::parse(event).is_ok()).count(), 1);
}

#[test]
fn no_disorder_or_damage_keeps_later_packets_from_playing() {
    let folder = Folder::default();
    encode_stream(&folder, "--low-latency");
    let packets = pay(&folder, "mtu=150");
    let mut rng = Rng::with_seed(1);
    let (early, late) = packets.split_at(packets.iter().position(|packet| packet.timestamp == 19 * 3600).unwrap());
    let expected = depay(&packets, "", CAPS).units.split_off(20);
    for _ in 0..200 {
        let mut spoilt = early.to_vec();
        for _ in 0..rng.usize(1..30) {
            let at = rng.usize(..spoilt.len());
            let other = rng.usize(..spoilt.len());
            match rng.u8(..6) {
                0 => drop(spoilt.remove(at)),
                1 => spoilt.insert(at, spoilt[other].clone()),
                2 => spoilt.swap(at, other),
                3 => spoilt[at].payload.truncate(rng.usize(..6)),
                4 => spoilt[at].marker ^= true,
                _ => spoilt[at].payload.iter_mut().take(5).for_each(|byte| *byte ^= rng.u8(..) & rng.u8(..)),
            }
        }
        spoilt.extend_from_slice(late);
        let units = depay(&spoilt, "max-reorder=1000", CAPS).units;
        let bytes = |unit: &gst::Buffer| unit.map_readable().unwrap().to_vec();
        assert!(units[units.len() - 10..].iter().map(bytes).eq(expected.iter().map(bytes)));
    }
    let twice: Vec<_> = packets.iter().flat_map(|packet| [packet.clone(), packet.clone()]).collect();
    assert!(depay(&twice, "", CAPS).stream() == depay(&packets, "", CAPS).stream());
}

#[test]
fn a_unit_that_never_ends_is_dropped_at_the_size_limit() {
    let fragment = |sequence, place: u8| {
        let payload = [&[0, FRAGMENT << 3 | 1, place | 8][..], &[7; 1000]].concat();
        Packet { sequence, timestamp: 0, marker: false, payload }
    };
    let mut packets: Vec<_> = (0..100)
        .map(|number| fragment(number, [0x80, 0, 0x40][usize::from(number > 0) + usize::from(number == 99)]))
        .collect();
    packets.push(Packet { sequence: 100, timestamp: 3600, marker: true, payload: vec![0, 8 << 3 | 1, 5] });
    let limited = depay(&packets, "max-access-unit-size=50000", CAPS);
    assert_eq!((limited.stream(), limited.warnings), (vec![0, 0, 0, 1, 0, 8 << 3 | 1, 5], 1));
    assert!(depay(&packets, "", CAPS).stream().len() > 100_000);
}

#[test]
fn the_receivers_level_reaches_the_encoder_and_the_extended_profile_has_its_own_name() {
    let folder = Folder::default();
    let source = "videotestsrc num-buffers=3 ! video/x-raw,width=64,height=48";
    let receiver = "application/x-rtp,level-id=(string)83,profile-id=(string)1";
    let chain = format!("{source} ! r266enc speed-preset=1 ! r266pay ! {receiver} ! r266depay ! r266parse");
    assert_caps(&Player::new(&folder, &chain).play()[0], "video/x-h266,level=(string)5.1,profile=main-10");
    let extended = format!("{source} ! r266enc speed-preset=1 profile=extended ! r266pay mtu=100");
    assert_caps(&Player::new(&folder, &extended).play()[0], "application/x-rtp,encoding-name=X-R266");
    assert_eq!(Player::new(&folder, &format!("{extended} ! decodebin")).play().len(), 3);
    let interleaved = "capssetter caps=\"application/x-rtp,sprop-max-don-diff=(string)2\" ! r266depay";
    assert!(Player::new(&folder, &format!("{extended} ! {interleaved}")).failure().contains("sprop-max-don-diff"));
}

#[test]
fn the_pipelines_of_the_manual_carry_live_video() {
    let folder = Folder::default();
    let commands = manual::commands("Live, over RTP");
    let [sender, receiver] = [0, 1].map(|index| commands[index].replace("gst-launch-1.0", ""));
    let receiver =
        Player::new(&folder, &receiver.replace("port=5004", "port=0 name=net").replace("! autovideosink", ""));
    receiver.sink.set_max_buffers(0);
    receiver.pipeline.set_state(gst::State::Playing).unwrap();
    let port = receiver.pipeline.by_name("net").unwrap().property::<i32>("port").to_string();
    let sender = sender.replace("5004", &port).replace("videotestsrc", "videotestsrc num-buffers=30");
    run_to_end(&folder, &sender.replace("! r266pay", "! tee name=t ! queue ! filesink location=@out.266 t. ! r266pay"));
    let shown: Vec<_> = std::iter::from_fn(|| receiver.next()).take(30).collect();
    assert_shows(&shown, &judged(&folder, "out.266", 320 * 240 * 3 / 2), 0..30);
}
