//! Chooses how to code pictures and writes them.

pub(crate) mod knob;
mod tools;
mod job;
pub mod write;
mod search;
