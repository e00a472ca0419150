//! An H.266/VVC encoder, decoder and parser.

#![deny(unsafe_code)]
#![recursion_limit = "256"]

mod api;
mod base;
mod bitstream;
mod block;
mod cabac;
mod conformance;
mod decoder;
#[allow(unsafe_code)]
mod dsp;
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

pub use api::{AccessUnit, Checker, Configuration, Decoder, Encoder, Framing, Parser, StreamInfo};
pub use base::{
    ChromaFormat, ChromaSiting, Colour, ContentLight, Error, Format, Limits, MasteringDisplay, Metadata, OptionKind,
    PictureKind, Ratio, Result, Scan, SeiMessage, Stamp,
};
pub use bitstream::NalUnit;
pub use conformance::CheckReport;
pub use decoder::{DecoderOptions, Layers};
pub use encoder::{EncoderOptions, OptionInfo};
pub use media::{Block, BlockMode, BlockSplit, InputPicture, InputPlane, Layout, Packet, Picture, Plane};
pub use syntax::HrdSchedule;
