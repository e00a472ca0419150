//! The tools for screen content: palettes and intra block copy.

mod block_copy;
pub use block_copy::CopyBuffer;

pub mod palette;
mod palette_syntax;
