//! Parses slices and reconstructs pictures.

mod job;
mod parse;
mod pipeline;
mod reconstruct;
mod slice;
mod assembly;
mod dpb;
mod flights;

mod sequencer;
pub use sequencer::Sequencer;
