//! The kernels of `simd/`, compiled once for each instruction set.
//!
//! A back end gives them the macro `compiled!`, which enables its instructions in the functions that it wraps, and the
//! module `vector`: the operations, `V256`, `Native` for its widest register, and `SUMS_IN_REGISTERS`.

#![allow(clippy::duplicate_mod)]

#[cfg(target_arch = "x86_64")]
pub mod avx2;
#[cfg(target_arch = "aarch64")]
pub mod neon;
#[cfg(target_feature = "simd128")]
pub mod simd128;
#[cfg(target_arch = "x86_64")]
pub mod sse4;
