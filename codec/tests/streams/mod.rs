//! Small streams from the encoder, and the decoder's calling loop.

use r266::{
    ChromaFormat, Decoder, DecoderOptions, Encoder, EncoderOptions, Error, Format, InputPicture, Layout, Metadata,
    Packet, Picture,
};

fn format(width: u32) -> Format {
    Format { width, height: 24, chroma: ChromaFormat::Yuv420, bit_depth: 8 }
}

pub fn encoder(width: u32, settings: &[(&str, &str)]) -> Encoder {
    let mut options = EncoderOptions::default();
    let usual = [("preset", "ultrafast"), ("qp", "27"), ("threads", "1"), ("hash", "on"), ("reconstruction", "on")];
    usual.iter().chain(settings).for_each(|(name, value)| options.set(name, value).unwrap());
    Encoder::new(format(width), &Metadata::default(), &options).unwrap()
}

/// Sends one picture of a moving pattern, with its place as its opaque value, and takes the packets that are ready.
pub fn send_picture(encoder: &mut Encoder, width: u32, index: u64) -> Vec<Packet> {
    let format = format(width);
    let width = u64::from(width);
    let samples: Vec<u8> = (0..width * 36).map(|at| ((at % width + index).pow(2) / 8 + at / width * 5) as u8).collect();
    let mut picture = InputPicture::contiguous(format, Layout::Planar, &samples).unwrap();
    picture.stamp.opaque = index;
    encoder.send(&picture).unwrap();
    std::iter::from_fn(|| encoder.receive().unwrap()).collect()
}

/// The first `count` pictures of the pattern, with hashes.
pub fn encode(width: u32, count: u64, settings: &[(&str, &str)]) -> Vec<Packet> {
    let mut encoder = encoder(width, settings);
    let mut packets: Vec<_> = (0..count).flat_map(|index| send_picture(&mut encoder, width, index)).collect();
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
