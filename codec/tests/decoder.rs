//! The decoder's and parser's calling rules, and what they do with damage and at their limits.

mod streams;

use std::ops::Range;
use std::sync::LazyLock;

use r266::{Error, Limits, NalUnit, Packet, Parser, Picture, Stamp};
use streams::{Received, decoder, encode};

/// Keyframes at 0, 8 and 16, with reordering between them.
static STREAM: LazyLock<Vec<Packet>> =
    LazyLock::new(|| encode(40, 20, &[("keyint", "8"), ("bframes", "3"), ("scenecut", "off")]));

fn bytes(packets: &[Packet]) -> Vec<u8> {
    packets.iter().flat_map(|packet| &packet.data).copied().collect()
}

fn samples(picture: &Picture) -> Vec<u8> {
    let mut raw = Vec::new();
    picture.append_raw(&mut raw);
    raw
}

/// The encoder's reconstruction of the picture with this place in the input.
fn expected(index: u64) -> Vec<u8> {
    samples(STREAM.iter().find(|packet| packet.index == index).unwrap().reconstruction.as_ref().unwrap())
}

/// The places of the pictures that are not marked as damaged, after checking that they are right.
fn sound_pictures(received: &Received) -> Vec<u64> {
    let sound = received.pictures.iter().filter(|picture| !picture.damaged);
    let check = |picture: &&Picture| assert!(samples(picture) == expected(picture.stamp.opaque), "{picture:?}");
    sound.inspect(check).map(|picture| picture.stamp.opaque).collect()
}

fn position_of(index: u64) -> usize {
    STREAM.iter().position(|packet| packet.index == index).unwrap()
}

/// Where the first slice of a packet lies in it.
fn first_slice(packet: &[u8]) -> Range<usize> {
    let slice = NalUnit::in_annex_b(packet).find(|nal| nal.0[1] >> 3 < 12).unwrap().0;
    let start = slice.as_ptr().addr() - packet.as_ptr().addr();
    start..start + slice.len()
}

#[test]
fn pieces_of_any_size_give_the_pictures_in_order() {
    for size in [1, 7, 1000, usize::MAX] {
        let mut decoder = decoder(&[]);
        let mut received = Received::default();
        for piece in bytes(&STREAM).chunks(size) {
            decoder.send(piece, Stamp::default()).unwrap();
            received.take_from(&mut decoder);
        }
        decoder.drain();
        received.take_from(&mut decoder);
        assert_eq!(received.errors, []);
        assert!(received.pictures.iter().map(samples).eq((0..20).map(expected)), "pieces of {size}");
    }
}

#[test]
fn pictures_keep_their_stamps_and_come_within_the_stated_latency() {
    for (in_flight, check) in [("0", "on"), ("1", "on"), ("1", "off"), ("5", "off")] {
        let mut decoder = decoder(&[("pictures-in-flight", in_flight), ("check-hash", check)]);
        let mut received = Received::default();
        for (sent, packet) in (1..).zip(&*STREAM) {
            decoder.send(&packet.data, packet.stamp).unwrap();
            decoder.end_access_unit();
            received.take_from(&mut decoder);
            assert!(sent - received.pictures.len() as u32 <= decoder.latency());
        }
        decoder.drain();
        received.take_from(&mut decoder);
        assert!(sound_pictures(&received).into_iter().eq(0..20));
        assert!(received.pictures.iter().all(|picture| picture.keyframe == (picture.stamp.opaque % 8 == 0)));
    }
}

#[test]
fn one_picture_in_flight_adds_no_delay() {
    let mut decoder = decoder(&[("pictures-in-flight", "1")]);
    let packets = encode(16, 4, &[("low-latency", "on")]);
    for packet in packets {
        decoder.send(&packet.data, packet.stamp).unwrap();
        decoder.end_access_unit();
        assert_eq!(decoder.receive().unwrap().unwrap().stamp, packet.stamp);
    }
}

#[test]
fn the_size_may_change_and_a_drained_decoder_starts_again() {
    let mut decoder = decoder(&[]);
    let joined = [&STREAM[..], &encode(16, 3, &[])].concat();
    for _ in 0..2 {
        let received = Received::from(&mut decoder, &joined);
        assert_eq!(received.errors, []);
        assert!(received.pictures.iter().map(|picture| picture.format().width).eq([40; 20].into_iter().chain([16; 3])));
    }
}

#[test]
fn a_flush_drops_everything_and_resumes_quietly_at_a_keyframe() {
    let mut decoder = decoder(&[]);
    decoder.send(&bytes(&STREAM[..position_of(16)]), Stamp::default()).unwrap();
    decoder.receive().unwrap();
    decoder.flush();
    let received = Received::from(&mut decoder, &STREAM[2..]);
    assert_eq!(received.errors, []);
    assert!(sound_pictures(&received).into_iter().eq(8..20));
    assert_eq!(received.pictures.len(), 12);
}

#[test]
fn a_late_start_is_reported_and_decodes_from_the_next_keyframe() {
    let received = Received::from(&mut decoder(&[]), &STREAM[2..]);
    assert!(matches!(received.errors[..], [Error::InvalidStream(_)]), "{:?}", received.errors);
    assert!(sound_pictures(&received).into_iter().eq(8..20));
}

#[test]
fn a_lost_picture_spoils_only_those_that_depend_on_it() {
    let mut packets = STREAM.clone();
    packets.remove(position_of(4));
    let received = Received::from(&mut decoder(&[]), &packets);
    assert!(received.errors[0].to_string().contains("order count 4 is missing"), "{:?}", received.errors);
    assert!(received.pictures.iter().map(|picture| picture.stamp.opaque).eq((0..20).filter(|&index| index != 4)));
    assert!(sound_pictures(&received).into_iter().eq([0].into_iter().chain(8..20)));
}

#[test]
fn what_is_lost_is_taken_to_move_on() {
    let error = |a: &Picture, b: &Picture| -> u32 {
        samples(a).into_iter().zip(samples(b)).map(|(a, b)| u32::from(a.abs_diff(b))).sum()
    };
    for (structure, is_dropped) in [("0", true), ("0", false), ("3", true), ("3", false)] {
        let mut packets = encode(128, 12, &[("bframes", structure), ("scenecut", "off")]);
        let sound = Received::from(&mut decoder(&[]), &packets).pictures;
        let victim = &mut packets.iter_mut().find(|packet| packet.index == 6).unwrap().data;
        let end = first_slice(victim).end;
        victim.truncate(if is_dropped { 0 } else { end - 3 });
        let received = Received::from(&mut decoder(&[]), &packets);
        let next = received.pictures.iter().find(|picture| picture.stamp.opaque == 7).unwrap();
        let guessed = error(next, &sound[7]);
        let frozen = error(&sound[6], &sound[7]);
        assert!(next.damaged && guessed < frozen / 2, "{structure} {is_dropped}: {guessed} against {frozen}");
    }
}

#[test]
fn the_picture_before_stands_in_for_a_keyframe_that_is_cut_short() {
    let mut packets = STREAM.clone();
    let data = &mut packets[position_of(8)].data;
    data.truncate(first_slice(data).start + 12);
    let received = Received::from(&mut decoder(&[]), &packets);
    assert!(received.pictures[8].damaged && samples(&received.pictures[8]) == expected(7));
}

#[test]
fn a_gradual_refresh_ends_the_damage_of_a_lost_picture() {
    let mut packets = encode(40, 14, &[("keyint", "5"), ("intra-refresh", "on"), ("low-latency", "on")]);
    packets.remove(2);
    let received = Received::from(&mut decoder(&[]), &packets);
    for (picture, packet) in received.pictures.iter().zip(&packets) {
        assert_eq!(picture.damaged, (3..5).contains(&packet.index), "{picture:?}");
        assert!(picture.damaged || samples(picture) == samples(packet.reconstruction.as_ref().unwrap()));
    }
    assert_eq!((received.pictures.len(), received.errors.len()), (13, 1));
}

#[test]
fn a_wrong_hash_is_found_only_on_request() {
    let mut packets = STREAM.clone();
    let last = packets.last_mut().unwrap();
    let in_hash = last.data.len() - 2;
    last.data[in_hash] ^= 0x55;
    let received = Received::from(&mut decoder(&[]), &packets);
    assert!(
        matches!(&received.errors[..], [Error::HashMismatch(cause)] if cause.contains("picture 19") && cause.contains("Cr"))
    );
    assert_eq!(sound_pictures(&received).len(), 19);
    assert_eq!(Received::from(&mut decoder(&[("check-hash", "off")]), &packets).errors, []);
}

#[test]
fn damage_in_a_slice_is_reported_and_ends_at_the_next_keyframe() {
    let mut random = fastrand::Rng::with_seed(9);
    for round in 0..24 {
        let mut packets = STREAM.clone();
        let victim = random.usize(..position_of(8));
        let data = &mut packets[victim].data;
        let slice = first_slice(data);
        let at = slice.start + random.usize(2..slice.len());
        match round % 3 {
            0 => data.truncate(at),
            1 => drop(data.remove(at)),
            _ => data[at] ^= random.u8(1..),
        }
        let received = Received::from(&mut decoder(&[]), &packets);
        assert!(!received.errors.iter().any(|error| matches!(error, Error::Internal(_))), "{:?}", received.errors);
        let sound = sound_pictures(&received);
        assert!(sound.len() == 20 || !received.errors.is_empty(), "round {round}: {sound:?}");
        let mut unharmed = STREAM[..victim].iter().map(|packet| packet.index).chain(8..20);
        assert!(unharmed.all(|index| sound.contains(&index)), "round {round}: {sound:?}");
    }
}

#[test]
fn each_limit_refuses_by_name() {
    for (name, value) in [("max-picture-samples", "959"), ("max-nal-bytes", "60")] {
        let received = Received::from(&mut decoder(&[(name, value)]), &STREAM);
        assert!(matches!(&received.errors[0], Error::LimitExceeded(cause) if cause.contains(name)));
        assert_eq!(sound_pictures(&received), []);
    }
    assert_eq!(Received::from(&mut decoder(&[("max-picture-samples", "960")]), &STREAM).pictures.len(), 20);

    let mut decoder = decoder(&[("max-queued-bytes", "100")]);
    decoder.send(&[1; 100], Stamp::default()).unwrap();
    assert!(matches!(decoder.send(&[1], Stamp::default()), Err(Error::LimitExceeded(_))));
    assert!(decoder.receive().unwrap().is_none());
    decoder.send(&[1; 90], Stamp::default()).unwrap();

    let mut limits = Limits::default();
    limits.max_queued_bytes = 100;
    let mut parser = Parser::with_limits(limits);
    let filler = [0, 0, 1, 0, 25 << 3 | 1, 255, 255, 128];
    let refusal = (0..20).find_map(|_| parser.send(&filler).and_then(|()| parser.receive()).err());
    assert!(refusal.unwrap().to_string().contains("an access unit is larger than max-queued-bytes"));
}

#[test]
fn the_parser_finds_the_packets_of_the_encoder() {
    let mut parser = Parser::new();
    let mut units = Vec::new();
    for piece in bytes(&STREAM).chunks(5) {
        parser.send(piece).unwrap();
        units.extend(std::iter::from_fn(|| parser.receive().unwrap()));
    }
    parser.end_access_unit();
    units.extend(parser.receive().unwrap());
    assert_eq!(units.len(), STREAM.len());
    let mut offset = 0;
    for (unit, packet) in units.iter().zip(&*STREAM) {
        assert!(unit.data == packet.data && unit.shown);
        assert_eq!((unit.offset, unit.keyframe, unit.kind, unit.qp), (offset, packet.keyframe, packet.kind, packet.qp));
        assert_eq!(unit.stream.unwrap().format, packet.reconstruction.as_ref().unwrap().format());
        offset += packet.data.len() as u64;
    }
    let kept = parser.parameter_sets();
    let mut sent: Vec<_> =
        NalUnit::in_annex_b(&STREAM[0].data).filter(|nal| matches!(nal.0[1] >> 3, 15 | 16)).collect();
    sent.sort_by_key(|nal| nal.0[1..3].to_vec());
    assert!(sent.len() >= 2 && NalUnit::in_annex_b(&kept).eq(sent));
}
