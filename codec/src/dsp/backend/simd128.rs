//! The kernels for WebAssembly.

macro_rules! compiled {
    ($($function:item)*) => { $(#[target_feature(enable = "simd128")] $function)* };
}

pub mod vector {
    pub use crate::dsp::vector::*;

    pub type V256 = Double;
    pub type Native = V128;
    /// How many `V256` a loop can keep in registers, with as many again to work in.
    pub const SUMS_IN_REGISTERS: usize = 4;
}

#[path = "../simd/mod.rs"]
pub mod simd;
