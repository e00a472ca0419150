//! The kernels for AVX2.

macro_rules! compiled {
    ($($function:item)*) => { $(#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt")] $function)* };
}

pub mod vector {
    pub use crate::dsp::vector::*;

    pub type V256 = Ymm;
    pub type Native = Ymm;
    /// How many `V256` a loop can keep in registers, with as many again to work in.
    pub const SUMS_IN_REGISTERS: usize = 8;
}

#[path = "../simd/mod.rs"]
pub mod simd;
