//! Live streams that a forwarder thins, that lose pictures or that stand still. FFmpeg judges what the receiver gets.

use fastrand::Rng;
use r266::{
    ChromaFormat, Decoder, DecoderOptions, Encoder, EncoderOptions, Format, InputPicture, Layout, Metadata, NalUnit,
    Packet, Picture,
};
use r266_tests::{Clip, Content, Folder, Judged, Run, Shot, check, ffmpeg_decode, judge, psnr};

/// The access units of a stream with delimiters, each with its temporal layer.
fn access_units(stream: &[u8]) -> Vec<(u8, Vec<u8>)> {
    let mut units = Vec::new();
    for nal in NalUnit::in_annex_b(stream) {
        units.extend(nal.is_delimiter().then(|| ((nal.0[1] & 7) - 1, Vec::new())));
        nal.append_annex_b(&mut units.last_mut().unwrap().1);
    }
    units
}

#[test]
fn layers_are_dropped_and_taken_up_again_at_any_picture() {
    for (layers, content, flags) in [
        (3, Content::Camera, "--preset veryfast --crf 22"),
        (2, Content::Cuts(11), "--preset ultrafast --scenecut=off --ref 3"),
        (3, Content::Desktop, "--preset ultrafast --loss-recovery 500 --keyint 22"),
        (3, Content::Camera, "--preset realtime --intra-refresh --keyint 14 --bitrate 200 --hrd cbr"),
    ] {
        let clip = Clip { content, ..Clip::new(160, 136, 40) };
        let Judged { folder, stream, pictures, .. } =
            judge(clip, &format!("--low-latency --aud --temporal-layers {layers} {flags}"));
        let units = access_units(&stream);
        assert!(units[..5].iter().map(|unit| unit.0).eq(if layers == 2 { [0, 1, 0, 1, 0] } else { [0, 2, 1, 2, 0] }));
        let shown = || units.iter().zip(pictures.chunks(pictures.len() / clip.pictures));

        // A picture goes through if all of lower layers since the last of the lowest have.
        let mut rng = Rng::with_seed(1);
        let mut lowest_dropped = u8::MAX;
        let kept = shown().filter(|((layer, _), _)| {
            let is_kept = *layer == 0 || *layer <= lowest_dropped && rng.bool();
            lowest_dropped = if *layer == 0 {
                u8::MAX
            } else if is_kept {
                lowest_dropped
            } else {
                lowest_dropped.min(*layer)
            };
            is_kept
        });
        let (thinned, expected): (Vec<_>, Vec<_>) = kept.map(|((_, data), picture)| (&data[..], picture)).unzip();
        folder.write("thin.266", thinned.concat());
        assert!(ffmpeg_decode(&folder, "thin.266") == expected.concat(), "FFmpeg");
        assert!(folder.r266("decode thin.266 --raw -o -").succeeds().stdout == expected.concat(), "r266");

        for count in 1..layers {
            let lower: Vec<_> = shown().filter(|((layer, _), _)| *layer < count).map(|(_, picture)| picture).collect();
            let decoded =
                folder.r266(&format!("decode out.266 --raw -o - --temporal-layers {count}")).succeeds().stdout;
            assert!(decoded == lower.concat(), "{count} layers");
        }
    }
}

#[test]
fn keyframes_are_decoded_alone() {
    let clip = Clip::new(64, 48, 25);
    for flags in ["--low-latency", "--open-gop", "--tools radl=off"] {
        let Judged { folder, pictures, .. } = judge(clip, &format!("--preset ultrafast --keyint 8 --hash {flags}"));
        let info = folder.info("out.266");
        let keyframes = info["pictures"].as_array().unwrap().iter().filter(|picture| picture["keyframe"] == true);
        let size = pictures.len() / clip.pictures;
        let expected: Vec<_> =
            keyframes.map(|it| &pictures[size * it["output_index"].as_u64().unwrap() as usize..][..size]).collect();
        assert_eq!(expected.len(), 4);
        assert!(folder.r266("decode out.266 --raw -o - --keyframes-only").succeeds().stdout == expected.concat());
    }
}

/// Encodes 30 pictures. Each report names a lost picture before another is sent.
fn encode(content: Content, settings: &str, reports: &[(u64, u64)]) -> Vec<Packet> {
    let clip = Clip { content, ..Clip::new(72, 72, 30) };
    let format = Format { width: 72, height: 72, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
    let mut options = EncoderOptions::default();
    for setting in format!("preset=realtime low-latency=on reconstruction=on crf=26 {settings}").split_whitespace() {
        let (name, value) = setting.split_once('=').unwrap();
        options.set(name, value).unwrap();
    }
    let mut encoder = Encoder::new(format, &Metadata::default(), &options).unwrap();
    assert!(encoder.invalidate_reference(0).is_err());
    let send = |index: u64| {
        for &(lost, _) in reports.iter().filter(|report| report.1 == index) {
            encoder.invalidate_reference(lost).unwrap();
        }
        encoder
            .send(&InputPicture::contiguous(format, Layout::Planar, &clip.picture(index as usize)).unwrap())
            .unwrap();
        encoder.receive().unwrap().unwrap()
    };
    (0..30).map(send).collect()
}

fn samples(picture: &Picture) -> Vec<u8> {
    let rows =
        picture.planes().flat_map(|plane| plane.samples.chunks(plane.stride).map(move |row| &row[..plane.width]));
    rows.flatten().map(|&sample| sample as u8).collect()
}

fn keyframes(packets: &[Packet]) -> Vec<u64> {
    packets.iter().filter(|packet| packet.keyframe).map(|packet| packet.index).collect()
}

#[test]
fn a_reported_loss_is_mended_without_a_keyframe() {
    // The second loss is no news, and the third is that of the recovery itself.
    let reports = [(8, 20), (12, 22), (20, 24)];
    for (content, settings) in
        [(Content::Camera, "tools=alf=on"), (Content::Camera, "temporal-layers=3"), (Content::Screen, "")]
    {
        let packets = encode(content, &format!("loss-recovery=500 {settings}"), &reports);
        assert_eq!(keyframes(&packets), [0]);
        let folder = Folder::default();
        folder.write("sent.266", packets.iter().flat_map(|packet| packet.data.clone()).collect::<Vec<_>>());
        check(&folder, "sent.266", "");

        let expected = |index: u64| samples(packets[index as usize].reconstruction.as_ref().unwrap());
        let mut decoder = Decoder::new(&DecoderOptions::default()).unwrap();
        for packet in packets.iter().filter(|packet| reports.iter().all(|report| report.0 != packet.index)) {
            decoder.send(&packet.data, r266::Stamp { pts: None, opaque: packet.index }).unwrap();
        }
        decoder.drain();
        let pictures: Vec<_> = std::iter::from_fn(|| decoder.receive().transpose()).flatten().collect();
        assert_eq!(pictures.len(), 27);
        for picture in pictures {
            let index = picture.stamp.opaque;
            assert_eq!(picture.damaged, (8..24).contains(&index), "picture {index} with {settings}");
            assert!(picture.damaged || samples(&picture) == expected(index));
        }

        let sound = || (0..8).chain(24..30);
        folder.write("got.266", sound().flat_map(|index| packets[index as usize].data.clone()).collect::<Vec<_>>());
        assert!(ffmpeg_decode(&folder, "got.266") == sound().flat_map(expected).collect::<Vec<_>>());
    }
}

#[test]
fn a_loss_that_cannot_be_mended_gets_one_keyframe_or_sweep() {
    assert_eq!(keyframes(&encode(Content::Camera, "loss-recovery=100", &[(2, 28), (3, 29)])), [0, 28]);
    assert_eq!(keyframes(&encode(Content::Camera, "", &[(5, 7), (6, 9)])), [0, 7]);
    let swept = encode(Content::Camera, "intra-refresh=on", &[(5, 7), (6, 9)]);
    assert_eq!((keyframes(&swept), swept[7].recovery_distance), (vec![0, 7], 1));
}

#[test]
fn a_lost_packet_costs_its_slice_even_with_the_picture_header() {
    let clip = Clip::new(256, 192, 4);
    let Judged { folder, stream, pictures, .. } =
        judge(clip, "--preset realtime --low-latency --qp 17 --max-slice-bytes 300");
    let units: Vec<_> = NalUnit::in_annex_b(&stream).collect();
    let headers: Vec<_> = (0..units.len()).filter(|&at| units[at].0[1] >> 3 == 19).collect();
    assert!(headers[3] - headers[2] > 4, "the third picture has too few slices");
    let size = pictures.len() / clip.pictures;
    for lost in [headers[2] + 2..headers[2] + 3, headers[2]..headers[2] + 2] {
        let mut received = Vec::new();
        units[..lost.start].iter().chain(&units[lost.end..]).for_each(|unit| unit.append_annex_b(&mut received));
        folder.write("got.266", received);
        let decoded = folder.r266("decode got.266 --raw -o -").fails_with("missing").stdout;
        assert_eq!(decoded.len(), pictures.len());
        let [got, sent] = [&decoded, &pictures].map(|all| &all[2 * size..3 * size]);
        let exact = got.iter().zip(sent).filter(|(a, b)| a == b).count();
        let repeated = psnr(&pictures[size..2 * size], sent, 8);
        assert!(exact < size && 2 * exact > size && psnr(got, sent, 8) > repeated + 6.0, "{exact} of {size}");
    }
}

#[test]
fn a_frame_that_cannot_fit_is_dropped_and_the_others_stay_exact() {
    let clip = Clip::new(72, 72, 30);
    let format = Format { width: 72, height: 72, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
    let mut options = EncoderOptions::default();
    let settings =
        "preset=realtime low-latency=on reconstruction=on bitrate=20 vbv-maxrate=20 vbv-bufsize=30 qp-max=24";
    for setting in format!("{settings} drop-frames=on scenecut=off loss-recovery=500 fps=25").split_whitespace() {
        let (name, value) = setting.split_once('=').unwrap();
        options.set(name, value).unwrap();
    }
    let mut encoder = Encoder::new(format, &Metadata::default(), &options).unwrap();
    let mut packets = Vec::<Packet>::new();
    for index in 0..clip.pictures {
        let samples = clip.picture(index);
        let mut picture = InputPicture::contiguous(format, Layout::Planar, &samples).unwrap();
        picture.stamp.pts = Some(index as i64);
        encoder.send(&picture).unwrap();
        match encoder.receive().unwrap() {
            Some(packet) => packets.push(packet),
            // Nothing depends on it.
            None => encoder.invalidate_reference(index as u64).unwrap(),
        }
    }
    assert!((4..25).contains(&packets.len()), "{} packets", packets.len());
    assert_eq!(keyframes(&packets), [0]);
    let mut bits = 0;
    for packet in &packets {
        bits += 8 * packet.data.len() as u64;
        assert!(bits <= 27_000 + 800 * packet.index && packet.qp <= 24 && packet.dts == Some(packet.index as i64));
    }
    let folder = Folder::default();
    folder.write("sent.266", packets.iter().flat_map(|packet| packet.data.clone()).collect::<Vec<_>>());
    let expected: Vec<_> = packets.iter().flat_map(|packet| samples(packet.reconstruction.as_ref().unwrap())).collect();
    assert!(ffmpeg_decode(&folder, "sent.266") == expected);
}

/// The PSNR of each picture.
fn qualities(clip: Clip, flags: &str) -> Vec<f64> {
    let pictures = judge(clip, &format!("--preset realtime --low-latency {flags}")).pictures;
    let shown = pictures.chunks(pictures.len() / clip.pictures).enumerate();
    shown.map(|(index, picture)| psnr(picture, &clip.picture(index), 8)).collect()
}

#[test]
fn a_first_picture_that_is_smaller_than_its_headers_is_not_starved() {
    for content in [Content::Gradient, Content::Cartoon, Content::Desktop, Content::SlideToFilm, Content::Fade] {
        let qualities = qualities(Clip { content, ..Clip::new(32, 40, 3) }, "--bitrate 500");
        assert!(qualities.iter().all(|&quality| quality > 35.0), "{content:?}: {qualities:.1?}");
    }
}

#[test]
fn a_sweep_does_not_wipe_a_still_picture() {
    const STILL: [Shot; 1] = [Shot { is_still: true, ..Shot::new(Content::Camera, 75) }];
    let clip = Clip { content: Content::Shots(&STILL), ..Clip::new(192, 256, 75) };
    let qualities = qualities(clip, "--intra-refresh --keyint 40 --bitrate 150 --vbv-maxrate 150 --vbv-bufsize 15");
    assert!(qualities[40..].iter().all(|&quality| quality > qualities[39] - 4.0), "{qualities:.1?}");
}

#[test]
fn a_still_screen_that_had_to_be_coarse_sharpens_at_once() {
    const STILL: [Shot; 1] = [Shot { is_still: true, ..Shot::new(Content::Desktop, 4) }];
    let clip = Clip { content: Content::Shots(&STILL), rate: (2, 1), ..Clip::new(320, 768, 4) };
    let qualities = qualities(clip, "--bitrate 600 --vbv-maxrate 600 --vbv-bufsize 60");
    assert!(qualities[2] > qualities[0] + 0.3, "{qualities:.1?}");
}

#[test]
fn a_slow_camera_gets_its_bitrate() {
    let clip = Clip { rate: (1, 5), ..Clip::new(160, 96, 60) };
    let bits = 8 * judge(clip, "--preset realtime --low-latency --bitrate 2").stream.len();
    assert!((0.85..1.15).contains(&(bits as f64 / (300.0 * 2000.0))), "{bits}");
}
