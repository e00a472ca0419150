//! AVX-512 twins, of those kernels that gain from it. The rest run their AVX2 twins on these processors.

#![allow(clippy::duplicate_mod)]

macro_rules! compiled {
    ($($function:item)*) => {
        $(
            #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vnni")]
            $function
        )*
    };
}

use super::backend::avx2::simd;

mod vector {
    pub use crate::dsp::backend::avx2::vector::*;

    pub type Native = V512;
}

pub mod alf;
pub mod correlation;
#[path = "../simd/deblock.rs"]
pub mod deblock;
#[path = "../simd/distortion.rs"]
pub mod distortion;
pub mod forward;
#[path = "../simd/gradient.rs"]
pub mod gradient;
pub mod interpolate;
pub mod lmcs;
#[path = "../simd/lookahead.rs"]
pub mod lookahead;
pub mod refine;
pub mod sao;
pub mod warp;

/// The numbers of the 16-bit lanes.
const LANES: [i16; 32] = {
    let mut lanes = [0; 32];
    let mut lane = 0;
    while lane < 32 {
        lanes[lane] = lane as i16;
        lane += 1;
    }
    lanes
};
