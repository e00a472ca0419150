//! Everything that the crate makes public.

mod error;
pub use error::{Error, Result};

mod format;
pub use format::{ChromaFormat, Format};
