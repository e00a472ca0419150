//! Bits, NAL units and their framing.

mod bits;
pub use bits::{BitReader, BitWriter};

mod framing;
pub use framing::*;

mod nal;
pub use nal::*;

mod unit;
pub use unit::NalUnit;
