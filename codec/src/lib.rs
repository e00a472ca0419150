//! An H.266/VVC encoder, decoder and parser.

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
