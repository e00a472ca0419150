//! Chooses how to code pictures and writes them.

mod delay;
mod extended;
mod filters;
mod headers;
mod hrd;
mod job;
mod launch;
mod level;
mod levels;
mod lookahead;
mod math;
mod parameter_sets;
mod pipeline;
mod quant;
mod rate;
mod recycler;
mod refresh;
mod regions;
mod screen;
mod search;
mod sequence;
mod settings;
mod stream;
mod structure;
mod timestamps;
mod tools;
mod write;

pub use rate::{LevelWatch, Target};
pub use sequence::Sequence;
pub use settings::Settings;
pub use tools::Tools;
