//! Small streams from the encoder, and the decoder's calling loop.

use r266::{
    ChromaFormat, Decoder, DecoderOptions, Encoder, EncoderOptions, Error, Format, InputPicture, Layout, Metadata,
    Packet, Picture,
};

/// A moving pattern of `count` pictures with hashes. A picture's opaque value is its place in the input.
pub fn encode(width: u32, count: u64, settings: &[(&str, &str)]) -> Vec<Packet> {
    let format = Format { width, height: 24, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
    let mut options = EncoderOptions::default();
    let usual = [("preset", "ultrafast"), ("qp", "27"), ("threads", "1"), ("hash", "on"), ("reconstruction", "on")];
    usual.iter().chain(settings).for_each(|(name, value)| options.set(name, value).unwrap());
    let mut encoder = Encoder::new(format, &Metadata::default(), &options).unwrap();
    let (mut packets, width) = (Vec::new(), u64::from(width));
    for index in 0..count {
        let samples: Vec<u8> =
            (0..width * 36).map(|at| ((at % width + index).pow(2) / 8 + at / width * 5) as u8).collect();
        let mut picture = InputPicture::contiguous(format, Layout::Planar, &samples).unwrap();
        picture.stamp.opaque = index;
        encoder.send(&picture).unwrap();
        packets.extend(std::iter::from_fn(|| encoder.receive().unwrap()));
    }
    encoder.drain();
    packets.extend(std::iter::from_fn(|| encoder.receive().unwrap()));
    packets
}

pub fn decoder(settings: &[(&str, &str)]) -> Decoder {
    let mut options = DecoderOptions::default();
    [("threads", "2"), ("check-hash", "on")]
        .iter()
        .chain(settings)
        .for_each(|(name, value)| options.set(name, value).unwrap());
    Decoder::new(&options).unwrap()
}

/// What has come out of a decoder.
#[derive(Default)]
pub struct Received {
    pub pictures: Vec<Picture>,
    pub errors: Vec<Error>,
}

impl Received {
    pub fn take_from(&mut self, decoder: &mut Decoder) {
        while let Some(outcome) = decoder.receive().transpose() {
            match outcome {
                Ok(picture) => self.pictures.push(picture),
                Err(error) => self.errors.push(error),
            }
        }
    }

    /// Sends the packets as they are, and drains.
    pub fn from(decoder: &mut Decoder, packets: &[Packet]) -> Self {
        let mut received = Self::default();
        for packet in packets {
            decoder.send(&packet.data, packet.stamp).unwrap();
            received.take_from(decoder);
        }
        decoder.drain();
        received.take_from(decoder);
        received
    }
}
