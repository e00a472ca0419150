//! The tools for screen content: palettes, intra block copy, and the string units of the extended profile.

mod block_copy;
pub use block_copy::CopyBuffer;

pub mod palette;
mod palette_syntax;

pub mod strings;
