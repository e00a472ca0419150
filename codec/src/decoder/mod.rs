//! Parses slices and reconstructs pictures.

mod job;
