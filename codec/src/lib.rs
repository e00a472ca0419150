//! An H.266/VVC encoder, decoder and parser.

#![deny(unsafe_code)]
#![recursion_limit = "256"]

mod api;
mod bitstream;
mod block;
mod cabac;
mod conformance;
mod decoder;
#[allow(unsafe_code)]
mod dsp;
mod encoder;
mod filter;
mod inter;
mod intra;
mod partition;
mod picture;
mod residual;
mod schedule;
mod screen;
mod syntax;

pub use api::*;
