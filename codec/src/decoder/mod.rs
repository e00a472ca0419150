//! Parses slices and reconstructs pictures.

mod job;
mod parse;
mod pipeline;
mod reconstruct;
mod slice;
