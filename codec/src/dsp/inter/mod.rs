//! The kernels of inter prediction.
//!
//! `PLANES` is 1 for luma and 2 for both chroma planes. Between interpolation and weighting, a prediction has
//! 14 bits less [`BIAS`], so that the overshoot of the filters fits an `i16`.

pub mod tables;

mod interpolate;
pub use interpolate::*;

mod blend;
pub use blend::*;

mod refine;
pub use refine::*;

mod warp;
pub use warp::*;

#[cfg(test)]
mod tests;

pub const BIAS: i32 = 1 << 13;

/// The bits that a prediction has beyond those of a sample.
#[inline(always)]
pub const fn headroom(bit_depth: u8) -> u32 {
    14 - bit_depth as u32
}

#[inline(always)]
fn to_sample(value: i32, bit_depth: u8) -> crate::picture::Sample {
    value.clamp(0, (1 << bit_depth) - 1) as crate::picture::Sample
}
