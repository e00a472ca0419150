//! The arithmetic decoder, encoder and bit estimator, and their contexts.

mod context;
pub use context::{Context, Contexts};

#[path = "tables.rs"]
pub mod ctx;

mod estimator;
pub use estimator::Costs;

mod reader;
pub use reader::{Engine, Reader};

mod recorder;
pub use recorder::{Recorder, Recording};

mod writer;
pub use writer::{BinWriter, Writer};

#[cfg(test)]
mod tests;
