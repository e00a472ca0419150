//! The encoder's calling loop: order, times, latency and changes while it runs.

use r266::{
    ChromaFormat, Encoder, EncoderOptions, Error, Format, InputPicture, Layout, Metadata, Packet, Ratio, SeiMessage,
};

const FORMAT: Format = Format { width: 32, height: 16, chroma: ChromaFormat::Yuv400, bit_depth: 8 };

fn open(settings: &str) -> r266::Result<Encoder> {
    let mut options = EncoderOptions::default();
    let mut metadata = Metadata::default();
    for setting in ["preset=ultrafast", "threads=3"].into_iter().chain(settings.split_whitespace()) {
        let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
        options.set(name, value)?;
    }
    metadata.frame_rate = Ratio::new(25, 1);
    Encoder::new(FORMAT, &metadata, &options)
}

fn collect(encoder: &mut Encoder) -> Vec<Packet> {
    std::iter::from_fn(|| encoder.receive().unwrap()).collect()
}

fn pts(index: u64) -> i64 {
    (40 * index + index * index % 13) as i64
}

/// Sends noise at an uneven rate, and gives the packets that are ready.
fn send(encoder: &mut Encoder, index: u64, keyframe: bool) -> Vec<Packet> {
    let mut rng = fastrand::Rng::with_seed(index);
    let bytes: Vec<u8> = (0..32 * 16).map(|at| (at % 32 * 4) as u8 + rng.u8(..60)).collect();
    let mut picture = InputPicture::contiguous(FORMAT, Layout::Planar, &bytes).unwrap();
    (picture.stamp.pts, picture.stamp.opaque, picture.keyframe) = (Some(pts(index)), index + 7, keyframe);
    encoder.send(&picture).unwrap();
    collect(encoder)
}

#[test]
fn every_picture_comes_out_once_within_the_latency_with_sound_times() {
    for (settings, keyframes) in [
        ("", &[0, 21][..]),
        ("bframes=2 keyint=40", &[0, 21, 61]),
        ("bframes=0", &[0, 21]),
        ("lookahead=1", &[0, 21]),
        ("lookahead=15", &[0, 21]),
        ("lookahead=45", &[0, 21]),
    ] {
        let mut encoder = open(&format!("crf=50 scenecut=off {settings}")).unwrap();
        let mut packets = Vec::new();
        for index in 0..100 {
            let ready = send(&mut encoder, index, index == 21);
            assert!(ready.iter().all(|packet| index - packet.index <= encoder.latency().into()));
            packets.extend(ready);
        }
        assert!(packets.len() as u32 >= 100 - encoder.latency());
        encoder.drain();
        packets.extend(collect(&mut encoder));
        assert!(packets.is_sorted_by(|a, b| a.dts < b.dts) && packets.iter().all(|it| it.dts <= it.stamp.pts));
        packets.sort_by_key(|packet| packet.index);
        let stamps = packets.iter().map(|packet| (packet.stamp.pts, packet.stamp.opaque));
        assert!(stamps.eq((0..100).map(|index| (Some(pts(index)), index + 7))));
        packets.retain(|packet| packet.keyframe);
        assert_eq!(packets.iter().map(|packet| packet.index).collect::<Vec<_>>(), keyframes);
        assert!(packets[0].data.starts_with(encoder.headers()));
        // Later keyframes bring the one SPS that they use, with its two PPSs.
        let sets: Vec<_> = r266::NalUnit::in_annex_b(encoder.headers()).map(|unit| unit.0).collect();
        for packet in &packets {
            let own: Vec<_> = r266::NalUnit::in_annex_b(&packet.data).take(3).map(|unit| unit.0).collect();
            assert!(sets.chunks(3).any(|sets| sets == own));
        }
    }
}

#[test]
fn any_lookahead_bounds_the_delay_and_gives_the_same_stream_on_any_threads() {
    let mut rng = fastrand::Rng::with_seed(1);
    for lookahead in (0..24).chain((24..90).step_by(5)) {
        let count = rng.u64(1..2 * lookahead + 9);
        let forced = rng.u64(1..40);
        let rate = ["crf=45", "bitrate=10", "bitrate=10 vbv-maxrate=10 vbv-bufsize=9 keyint=17"][rng.usize(..3)];
        let stream = |threads| {
            let mut encoder = open(&format!("lookahead={lookahead} threads={threads} {rate}")).unwrap();
            let mut packets = Vec::new();
            for index in 0..count {
                packets.extend(send(&mut encoder, index, index == forced));
                let is_out = |picture| packets.iter().any(|packet: &Packet| packet.index == picture);
                assert!(index.checked_sub(lookahead).is_none_or(is_out), "{index} with {lookahead}");
                assert!(index == 0 || lookahead >= 32 || is_out(0));
            }
            encoder.drain();
            packets.into_iter().chain(collect(&mut encoder)).map(|packet| (packet.dts, packet.data)).collect::<Vec<_>>()
        };
        assert!(stream(1).len() as u64 == count && stream(1) == stream(4), "{lookahead} {rate}");
    }
}

#[test]
fn delimiters_have_the_temporal_id_and_kind_of_their_picture() {
    let mut encoder = open("aud").unwrap();
    let mut packets: Vec<_> = (0..9).flat_map(|index| send(&mut encoder, index, false)).collect();
    encoder.drain();
    packets.extend(collect(&mut encoder));
    for packet in packets {
        let units: Vec<_> = r266::NalUnit::in_annex_b(&packet.data).collect();
        let temporal_id = units.last().unwrap().0[1] & 7;
        assert_eq!(units[0].0, [0, 20 << 3 | temporal_id, if packet.keyframe { 0x88 } else { 0x28 }]);
    }
}

#[test]
fn low_latency_answers_at_once_and_follows_changes() {
    let mut encoder = open("low-latency crf=20").unwrap();
    let mut index = 0;
    let mut bits_a_second = |name: &str, value: &str| {
        encoder.reconfigure(name, value).unwrap();
        let sizes = (0..50).map(|_| {
            let [packet] = &send(&mut encoder, index, false)[..] else { panic!("not one packet") };
            assert_eq!((packet.index, packet.dts), (index, packet.stamp.pts));
            index += 1;
            packet.data.len()
        });
        4 * sizes.sum::<usize>()
    };
    assert!(bits_a_second("crf", "20") > 3 * bits_a_second("crf", "40"));
    assert!((42_000..58_000).contains(&bits_a_second("bitrate", "50")));
    assert!((12_000..18_000).contains(&bits_a_second("bitrate", "15")));
}

#[test]
fn the_frame_rate_the_keyint_and_the_highest_qp_change_while_open() {
    let mut encoder = open("low-latency bitrate=50 scenecut=off").unwrap();
    let mut index = 0;
    let mut after = |name: &str, value: &str| -> Vec<_> {
        encoder.reconfigure(name, value).unwrap();
        index += 40;
        (index - 40..index).flat_map(|index| send(&mut encoder, index, false)).collect()
    };
    let bytes = |packets: Vec<Packet>| packets[20..].iter().map(|packet| packet.data.len() as f64).sum::<f64>();
    let ratio = bytes(after("fps", "25")) / bytes(after("fps", "50"));
    assert!((1.6..2.4).contains(&ratio), "{ratio}");
    let packets = after("keyint", "15");
    assert!(packets.iter().filter(|packet| packet.keyframe).map(|packet| packet.index).eq([80, 95, 110]));
    assert!(packets.iter().all(|packet| packet.qp > 12) && after("qp-max", "12").iter().all(|packet| packet.qp == 12));
}

#[test]
fn a_bad_change_is_refused_by_its_own_call_and_never_by_a_picture() {
    for (settings, name, value, cause) in [
        ("qp-min=20", "qp-max", "10", "qp-min is above"),
        ("", "keyint", "1", "to or from 1"),
        ("intra-refresh", "keyint", "0", "2 or more"),
        ("level=1", "fps", "5000", "too high for level 1"),
        ("lossless", "bitrate", "100", "lossless"),
        ("hrd=cbr bitrate=100", "fps", "30", "HRD"),
    ] {
        let mut encoder = open(&format!("low-latency {settings}")).unwrap();
        let outcome = encoder.reconfigure(name, value);
        assert!(matches!(&outcome, Err(Error::InvalidOption(text)) if text.contains(cause)), "{outcome:?}");
        assert_eq!(send(&mut encoder, 0, false).len(), 1);
    }
    let mut encoder = open("low-latency bitrate=20 vbv-maxrate=20 vbv-bufsize=20").unwrap();
    encoder.reconfigure("bitrate", "100").unwrap();
    let bytes: usize = (0..25).flat_map(|index| send(&mut encoder, index, false)).map(|packet| packet.data.len()).sum();
    assert!(8 * bytes < 40_000 && matches!(&encoder.take_warnings()[..], [text] if text.contains("held to that")));
}

#[test]
fn a_forced_keyframe_starts_a_sweep_only_on_request() {
    for (settings, kind) in [("", r266::PictureKind::I), ("sweep-on-request", r266::PictureKind::B)] {
        let mut encoder = open(&format!("low-latency intra-refresh tools=screen=off {settings}")).unwrap();
        let packets: Vec<_> = (0..4).flat_map(|index| send(&mut encoder, index, index == 3)).collect();
        assert_eq!((packets[2].keyframe, packets[3].keyframe, packets[3].kind), (false, true, kind));
    }
}

#[test]
fn the_stream_goes_on_with_a_keyframe_after_a_drain() {
    let mut encoder = open("").unwrap();
    encoder.drain();
    assert!(collect(&mut encoder).is_empty());
    let mut packets: Vec<_> = (0..3).flat_map(|index| send(&mut encoder, index, false)).collect();
    encoder.drain();
    packets.extend(send(&mut encoder, 3, false));
    encoder.drain();
    packets.extend(collect(&mut encoder));
    let order: Vec<_> = packets.iter().map(|packet| (packet.index, packet.keyframe)).collect();
    assert_eq!(order, [(0, true), (2, false), (1, false), (3, true)]);
    assert!(packets.is_sorted_by(|a, b| a.dts < b.dts));
}

#[test]
fn a_buffer_that_cannot_be_met_is_reported() {
    let mut encoder = open("low-latency vbv-maxrate=1 vbv-bufsize=1").unwrap();
    let packets: Vec<_> = (0..20).flat_map(|index| send(&mut encoder, index, false)).collect();
    assert!(packets.len() == 20 && packets[19].buffer_underflow);
    assert!(matches!(&encoder.take_warnings()[..], [warning] if warning.contains("vbv-maxrate")));
}

#[test]
fn contradictions_are_refused_by_name() {
    for (settings, cause) in [
        ("crf=20 bitrate=100", "only one"),
        ("vbv-maxrate=100", "vbv-bufsize"),
        ("qp=30 vbv-maxrate=100 vbv-bufsize=100", "fixed qp"),
        ("bitrate=200 vbv-maxrate=100 vbv-bufsize=100", "above vbv-maxrate"),
        ("bitrate=100 pass=2", "statistics"),
        ("low-latency bframes=3", "bframes"),
        ("temporal-layers=2", "needs low-latency"),
        ("low-latency loss-recovery=500 intra-refresh", "intra-refresh"),
        ("sweep-on-request", "needs intra-refresh"),
        ("qp-min=30 qp-max=20", "qp-min is above"),
        ("lossless qp-min=1", "qp-min"),
        ("hrd=vbr qp=20", "fixed qp"),
        ("hrd=cbr", "needs a bitrate"),
        ("hrd=cbr bitrate=100 vbv-maxrate=200 vbv-bufsize=100", "equals"),
        ("hrd=vbr vbv-maxrate=100 vbv-bufsize=5", "vbv-bufsize"),
        ("open-gop low-latency", "B pictures"),
        ("level=4.2", "no level 4.2"),
        ("level=3 tier=high", "high tier"),
    ] {
        assert!(matches!(open(settings), Err(Error::InvalidOption(text)) if text.contains(cause)), "{settings}");
    }
    assert!(open("").unwrap().reconfigure("preset", "slow").is_err());
}

#[test]
fn sei_messages_come_out_of_the_decoder_with_their_pictures() {
    let messages = |index: u8| {
        let sizes = [(SeiMessage::T35, 1), (SeiMessage::UNREGISTERED, SeiMessage::MOST_BYTES), (600, 255)];
        sizes.map(|(kind, size)| SeiMessage::new(kind, &vec![index % 4; size]).unwrap())[..usize::from(index % 4)]
            .to_vec()
    };
    let mut encoder = open("level=5").unwrap();
    let mut decoder = r266::Decoder::new(&Default::default()).unwrap();
    for index in 0..12 {
        let mut picture = InputPicture::contiguous(FORMAT, Layout::Planar, &[9; 512]).unwrap();
        let sei = messages(index);
        picture.sei = &sei;
        encoder.send(&picture).unwrap();
    }
    encoder.drain();
    collect(&mut encoder).iter().for_each(|packet| decoder.send(&packet.data, packet.stamp).unwrap());
    decoder.drain();
    assert!(std::iter::from_fn(|| decoder.receive().unwrap()).map(|it| it.sei().to_vec()).eq((0..12).map(messages)));
    for (kind, size) in
        [(SeiMessage::T35, SeiMessage::MOST_BYTES + 1), (SeiMessage::UNREGISTERED, 15), (1, 4), (132, 18)]
    {
        assert!(SeiMessage::new(kind, &vec![0; size]).is_err());
    }
}

#[test]
fn an_option_without_effect_gets_one_warning() {
    for (settings, warning) in [
        ("qp=30 tools=propagation=on", "propagation has no effect with a fixed qp"),
        ("low-latency tools=propagation=on", "propagation has no effect with low-latency"),
        ("low-latency qp=30 tools=propagation=on", "propagation has no effect with a fixed qp"),
        ("low-latency lookahead=10", "lookahead has no effect with low-latency"),
        ("lookahead=0 bframes=3", "bframes has no effect with lookahead=0"),
        ("lookahead=1 bframes=3", "bframes has no effect with no room for B-frames"),
        ("bframes=0 tools=dmvr=on", "dmvr has no effect with no room for B-frames"),
        ("lossless bframes=3", "bframes has no effect with lossless"),
        ("lossless tools=mts=on", "mts has no effect with lossless"),
        ("lossless qp-max=20", "qp-max has no effect with lossless"),
        ("keyint=1 ref=2", "ref has no effect with keyint=1"),
        ("keyint=1 tools=affine=on", "affine has no effect with keyint=1"),
        ("tools=cclm=on", "cclm has no effect with 4:0:0 video"),
    ] {
        assert_eq!(open(settings).unwrap().take_warnings(), [warning], "{settings}");
    }
    for settings in ["", "qp=30 tools=propagation=off", "lossless bframes=0", "bframes=3 tools=propagation=on,dmvr=on"]
    {
        assert_eq!(open(settings).unwrap().take_warnings(), [""; 0], "{settings}");
    }
}
