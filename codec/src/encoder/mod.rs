//! Chooses how to code pictures and writes them.

mod extended;
mod filters;
mod headers;
mod launch;
mod lookahead;
mod math;
mod parameter_sets;
mod rate;
mod recycler;
mod sequence;
mod settings;
mod stream;
mod structure;
mod timestamps;

pub use parameter_sets::level_warning;
pub use rate::Target;
pub use sequence::Sequence;
pub use settings::Settings;

mod job;
mod pipeline;
mod quant;
mod screen;
mod search;
mod tools;
pub mod write;
