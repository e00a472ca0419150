//! An H.266/VVC encoder, decoder and parser.
//!
//! | To | Use |
//! | --- | --- |
//! | [Turn pictures into a stream](#encoding) | [`Encoder`] |
//! | [Turn a stream into pictures](#decoding) | [`Decoder`] |
//! | [Cut a stream into access units, without decoding](#parsing) | [`Parser`], and [`Checker`] to test its level |
//! | [Read or write the samples of MP4 and Matroska](#containers) | [`Configuration`] and [`Framing`] |
//!
//! The encoder, the decoder and the parser are all driven as libavcodec's codecs are. You `send` some input, and then
//! call `receive` until it gives `None`. At the end of the input you say so, and receive what is left. The crate opens
//! no files. It starts threads of its own, and its output does not depend on how many there are.
//!
//! # Encoding
//!
//! Options have the names of `r266 encode`'s flags; [`EncoderOptions::TABLE`] lists them. Packets come in coding order,
//! and up to [`Encoder::latency`] pictures late. With the option `low-latency`, each comes at once. Joined together, the
//! packets are an Annex B stream.
//!
//! ```
//! use r266::{ChromaFormat, Encoder, EncoderOptions, Format, InputPicture, Layout, Metadata, Ratio};
//!
//! let format = Format { width: 64, height: 48, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
//! let mut metadata = Metadata::default();
//! metadata.frame_rate = Ratio::new(25, 1);
//! let mut options = EncoderOptions::default();
//! options.set("preset", "ultrafast")?;
//! options.set("crf", "30")?;
//! let mut encoder = Encoder::new(format, &metadata, &options)?;
//!
//! let mut packets = Vec::new();
//! for pts in 0..3 {
//!     // Y, Cb and Cr follow each other. `InputPicture::new` takes planes with strides.
//!     let samples = vec![100 + pts as u8; 64 * 48 * 3 / 2];
//!     let mut picture = InputPicture::contiguous(format, Layout::Planar, &samples)?;
//!     picture.stamp.pts = Some(pts);
//!     encoder.send(&picture)?;
//!     while let Some(packet) = encoder.receive()? {
//!         packets.push(packet);
//!     }
//! }
//! encoder.drain();
//! while let Some(packet) = encoder.receive()? {
//!     packets.push(packet);
//! }
//!
//! assert_eq!(packets.len(), 3);
//! assert!(packets[0].keyframe);
//! assert!(packets.iter().all(|packet| packet.dts <= packet.stamp.pts));
//! # Ok::<(), r266::Error>(())
//! ```
//!
//! While it runs, [`Encoder::reconfigure`] changes the bitrate or the quality, and [`InputPicture::keyframe`] forces a
//! keyframe. Show the user what [`Encoder::take_warnings`] gives, such as an option that has no effect.
//!
//! # Decoding
//!
//! The decoder takes Annex B data in pieces of any size, and gives pictures in display order. An error from `receive`
//! reports damage and is not fatal: call it again, and decoding goes on. In the examples below, `stream` holds three
//! lossless pictures of 64x48, whose samples are all 100, 101 and 102.
//!
//! ```
//! use r266::{Decoder, DecoderOptions, Picture, Stamp};
//! # let format = r266::Format { width: 64, height: 48, chroma: r266::ChromaFormat::Yuv420, bit_depth: 8 };
//! # let mut options = r266::EncoderOptions::default();
//! # options.set("lossless", "on")?;
//! # options.set("low-latency", "on")?;
//! # let mut encoder = r266::Encoder::new(format, &r266::Metadata::default(), &options)?;
//! # let mut stream = Vec::new();
//! # for grey in 100..103 {
//! #     encoder.send(&r266::InputPicture::contiguous(format, r266::Layout::Planar, &[grey; 64 * 72])?)?;
//! #     stream.extend(encoder.receive()?.unwrap().data);
//! # }
//!
//! fn receive_all(decoder: &mut Decoder, pictures: &mut Vec<Picture>) {
//!     while let Some(outcome) = decoder.receive().transpose() {
//!         match outcome {
//!             Ok(picture) => pictures.push(picture),
//!             Err(damage) => eprintln!("{damage}"),
//!         }
//!     }
//! }
//!
//! let mut decoder = Decoder::new(&DecoderOptions::default())?;
//! let mut pictures = Vec::new();
//! for piece in stream.chunks(100) {
//!     decoder.send(piece, Stamp::default())?;
//!     receive_all(&mut decoder, &mut pictures);
//! }
//! decoder.drain();
//! receive_all(&mut decoder, &mut pictures);
//!
//! assert_eq!(pictures.len(), 3);
//! // Samples of every depth are `u16`. `Picture::append_raw` packs them as a raw file has them.
//! let luma = pictures[2].planes().next().unwrap();
//! assert!(luma.rows().all(|row| row == [102; 64]));
//! # Ok::<(), r266::Error>(())
//! ```
//!
//! A [`Picture`] holds one of the decoder's buffers, so a player should drop each once it is shown. To seek, call
//! [`Decoder::flush`] and send data from a keyframe on. For untrusted input, lower the [`Limits`].
//!
//! # Parsing
//!
//! The parser reads headers alone. It gives each picture's [`AccessUnit`] in coding order, as a muxer needs them.
//!
//! ```
//! use r266::{Checker, Parser};
//! # let format = r266::Format { width: 64, height: 48, chroma: r266::ChromaFormat::Yuv420, bit_depth: 8 };
//! # let mut options = r266::EncoderOptions::default();
//! # options.set("lossless", "on")?;
//! # options.set("low-latency", "on")?;
//! # let mut encoder = r266::Encoder::new(format, &r266::Metadata::default(), &options)?;
//! # let mut stream = Vec::new();
//! # for grey in 100..103 {
//! #     encoder.send(&r266::InputPicture::contiguous(format, r266::Layout::Planar, &[grey; 64 * 72])?)?;
//! #     stream.extend(encoder.receive()?.unwrap().data);
//! # }
//!
//! let mut parser = Parser::new();
//! parser.send(&stream)?;
//! // Otherwise the last access unit would wait for the start of another.
//! parser.end_access_unit();
//! let mut units = Vec::new();
//! while let Some(unit) = parser.receive()? {
//!     units.push(unit);
//! }
//!
//! assert_eq!(units.len(), 3);
//! assert!(units[0].keyframe);
//! let info = units[0].stream.as_ref().unwrap();
//! assert_eq!((info.format.width, info.format.height), (64, 48));
//! assert_eq!(info.profile_name(), Some("main-10"));
//!
//! let mut checker = Checker::default();
//! units.iter().for_each(|unit| checker.add(unit));
//! assert!(checker.finish().faults.is_empty());
//! # Ok::<(), r266::Error>(())
//! ```
//!
//! # Containers
//!
//! MP4 and Matroska keep the parameter sets in a configuration record, and put a length before each NAL unit in place
//! of a start code. [`Configuration::write`] makes that record from [`Encoder::headers`]. To decode such a track:
//!
//! 1. Give its record to [`Configuration::read`], and send the resulting `parameter_sets` to the decoder.
//! 2. Convert each sample with [`Framing::to_annex_b`], and send it with its time in the [`Stamp`].
//! 3. Call [`Decoder::end_access_unit`] after each, so that the decoder need not wait for the next.
//!
//! # Features and processors
//!
//! The feature `decoder-only` leaves the encoder out. Only a final program should set it; a library that needs the
//! encoder sets the feature `encoder`, which overrides it.
//!
//! Vector kernels for x86-64 and 64-bit ARM are chosen at run time, so the build needs no `target-cpu`. In WebAssembly,
//! build with `-C target-feature=+simd128`; the decoder then works without threads, inside [`Decoder::receive`].

#![deny(unsafe_code)]
#![recursion_limit = "256"]
// The coding tools serve both directions, and the linker drops the half that is unused.
#![cfg_attr(feature = "decoder-only", allow(dead_code, unused_imports))]

mod api;
mod base;
mod bitstream;
mod block;
mod cabac;
mod conformance;
mod decoder;
#[allow(unsafe_code)]
mod dsp;
#[cfg(any(feature = "encoder", not(feature = "decoder-only")))]
mod encoder;
mod film_grain;
mod filter;
mod inter;
mod intra;
mod media;
mod partition;
mod picture;
mod residual;
mod schedule;
mod screen;
mod syntax;

#[cfg(any(feature = "encoder", not(feature = "decoder-only")))]
pub use api::Encoder;
pub use api::{AccessUnit, Checker, Configuration, Decoder, Framing, Parser, StreamInfo};
pub use base::{
    ChromaFormat, ChromaSiting, Colour, ContentLight, Error, Format, Limits, MasteringDisplay, Metadata, OptionKind,
    PictureKind, Ratio, Result, Scan, SeiMessage, Stamp,
};
pub use bitstream::NalUnit;
pub use conformance::CheckReport;
pub use decoder::{DecoderOptions, Layers};
#[cfg(any(feature = "encoder", not(feature = "decoder-only")))]
pub use encoder::{EncoderOptions, OptionInfo};
pub use media::{Block, BlockMode, BlockSplit, InputPicture, InputPlane, Layout, Packet, Picture, Plane};
pub use syntax::HrdSchedule;
