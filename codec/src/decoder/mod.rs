//! Parses slices and reconstructs pictures.

mod assembly;
mod conceal;
mod dpb;
mod flights;
mod grain;
mod job;
mod parse;
mod pipeline;
mod reconstruct;
mod slice;

mod lost_header;
mod options;
pub use options::{DecoderOptions, Layers};

mod sequencer;
pub use sequencer::Sequencer;
