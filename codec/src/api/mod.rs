//! The encoder, decoder, parser and checker as callers see them.

mod checker;
pub use checker::Checker;

mod container;
pub use container::{Configuration, Framing};

mod decoder;
pub use decoder::Decoder;

#[cfg(any(feature = "encoder", not(feature = "decoder-only")))]
mod changes;
#[cfg(any(feature = "encoder", not(feature = "decoder-only")))]
mod encoder;
#[cfg(any(feature = "encoder", not(feature = "decoder-only")))]
pub use encoder::Encoder;

mod parser;
pub use parser::{AccessUnit, Parser, StreamInfo};
