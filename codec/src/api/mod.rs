//! Everything that the crate makes public.

mod error;
pub use error::{Error, Result};

mod format;
pub use format::{ChromaFormat, Format};

mod options;
pub(crate) use options::Tune;
pub use options::{EncoderOptions, OptionInfo, OptionKind};
