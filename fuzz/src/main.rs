//! The fuzz targets. `R266_FUZZ` chooses one; `run.py` builds, seeds and runs them.
//!
//! A finding is a panic on any thread, an arithmetic overflow, an internal error, a hang, or too much memory.

#![no_main]

#[allow(dead_code)]
#[path = "../../cli/src/video/y4m.rs"]
mod y4m;

#[path = "../../gst-plugin/src/rtp"]
#[allow(dead_code)]
mod rtp {
    pub mod depacketizer;
    pub mod packetizer;
    pub mod payload;
}

use std::sync::LazyLock;

use r266::{
    ChromaFormat, Configuration, Decoder, DecoderOptions, Encoder, EncoderOptions, Error, Format, Framing, Layers,
    NalUnit, Parser, Stamp,
};

/// Luma samples after which a stream has had its share of time.
const SAMPLE_BUDGET: u64 = 5_000_000;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| match std::env::var("R266_FUZZ").as_deref() {
    Ok("decoder") => decoder,
    Ok("parser") => parser,
    Ok("container") => container,
    Ok("y4m") => video,
    Ok("options") => options,
    Ok("rtp") => depayloader,
    _ => panic!("R266_FUZZ must be decoder, parser, container, y4m, options or rtp"),
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| TARGET(data));

/// The first byte chooses the options and the size of the pieces that are sent.
fn decoder(data: &[u8]) {
    let Some((&choice, stream)) = data.split_first() else { return };
    let mut options = DecoderOptions::default();
    options.threads = 1 + usize::from(choice & 1);
    options.check_hash = choice & 2 != 0;
    options.film_grain = true;
    options.layers = [Layers::Highest, Layers::Output, Layers::Base][usize::from(choice >> 2 & 3) % 3];
    options.limits.max_picture_samples = 1920 * 1088;
    let mut decoder = Decoder::new(&options).unwrap();

    let mut spent = 0;
    let mut has_time = |decoder: &mut Decoder| {
        while let Some(outcome) = decoder.receive().transpose() {
            spent += match outcome {
                Ok(picture) => picture.planes().map(|plane| plane.rows().len() * plane.width).max().unwrap() as u64,
                Err(Error::Internal(fault)) => panic!("{fault}"),
                Err(_) => SAMPLE_BUDGET / 100,
            };
            if spent > SAMPLE_BUDGET {
                return false;
            }
        }
        true
    };
    for (index, piece) in stream.chunks(1 << (choice >> 4 & 7) << 6).enumerate() {
        decoder.send(piece, Stamp { pts: None, opaque: index as u64 }).unwrap();
        if !has_time(&mut decoder) {
            return;
        }
        if choice >= 128 && index == 2 {
            decoder.flush();
        }
    }
    decoder.drain();
    has_time(&mut decoder);
}

/// The access units must hold the NAL units of the stream, in order.
fn parser(data: &[u8]) {
    let Some((&choice, stream)) = data.split_first() else { return };
    let mut parser = Parser::new();
    let mut output = Vec::new();
    let mut receive = |parser: &mut Parser| {
        while let Some(outcome) = parser.receive().transpose() {
            output.extend(outcome.into_iter().flat_map(|unit| unit.data));
        }
    };
    for piece in stream.chunks(1 + usize::from(choice)) {
        parser.send(piece).unwrap();
        receive(&mut parser);
    }
    parser.end_access_unit();
    receive(&mut parser);
    let count = NalUnit::in_annex_b(&output).count();
    assert!(NalUnit::in_annex_b(&output).eq(NalUnit::in_annex_b(stream).take(count)));
    let _ = Configuration::write(&parser.parameter_sets(), true);
}

/// The data as `codec_data`, and as NAL units after lengths of each size.
fn container(data: &[u8]) {
    if let Ok(configuration) = Configuration::read(data)
        && let Ok(record) = Configuration::write(&configuration.parameter_sets, false)
    {
        Configuration::read(&record).unwrap();
    }
    for size in 1..=4 {
        let _ = Framing::LengthPrefixed(size).to_annex_b(data);
    }
}

/// Packets, each after its length and a byte that moves the sequence number and the timestamp, and sets the marker.
/// Each payload is also sent as a NAL unit, and must come back.
fn depayloader(mut data: &[u8]) {
    use rtp::depacketizer::{Depacketizer, Packet};
    const MOST_BYTES: usize = 600;
    let mut depacketizer = Depacketizer::default();
    let mut sequence = u16::MAX - 3;
    let mut timestamp = 0u32;
    while let [length, choice, rest @ ..] = data {
        let payload;
        (payload, data) = rest.split_at(usize::from(*length).min(rest.len()));
        sequence = sequence.wrapping_add_signed([1, 2, 0, -1][usize::from(choice >> 2 & 3)]);
        timestamp += u32::from(choice & 2);
        let packet = Packet { sequence, timestamp, marker: choice & 1 != 0, payload, time: None };
        assert!(depacketizer.push(packet, MOST_BYTES).all(|unit| unit.data.len() <= MOST_BYTES));

        let parts = rtp::packetizer::packetize([payload; 2].into_iter(), 4 + usize::from(*choice), true);
        let mut receiver = Depacketizer::default();
        for (sequence, payload) in (0..).zip(&parts) {
            assert_eq!(receiver.push(Packet { sequence, payload, marker: false, ..packet }, usize::MAX).count(), 0);
        }
        assert!(receiver.finish().is_none_or(|unit| unit.data == [&[0, 0, 0, 1], payload].repeat(2).concat()));
    }
}

fn video(mut data: &[u8]) {
    if let Ok((format, metadata)) = y4m::read_header(&mut data) {
        let header = y4m::header(format, &metadata);
        assert_eq!(y4m::read_header(&mut header.as_bytes()).unwrap().0, format);
        let _ = y4m::read_frame_line(&mut data);
    }
}

/// Lines of `name=value`.
fn options(data: &[u8]) {
    let mut encoder = EncoderOptions::default();
    let mut decoder = DecoderOptions::default();
    let text = String::from_utf8_lossy(data);
    for (name, value) in text.lines().map(|line| line.split_once('=').unwrap_or((line, ""))) {
        let _ = (encoder.set(name, value), decoder.set(name, value));
    }
    encoder.set_statistics(&text);
    encoder.set("threads", "1").unwrap();
    let format = Format { width: 64, height: 32, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
    if let Err(Error::Internal(fault)) = Encoder::new(format, &Default::default(), &encoder) {
        panic!("{fault}");
    }
}
