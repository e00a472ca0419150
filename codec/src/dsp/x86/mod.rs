//! AVX2 and AVX-512 twins of the portable kernels.

/// Compiles functions for the AVX2 level.
macro_rules! avx2 {
    ($($function:item)*) => { $(#[target_feature(enable = "avx2,bmi1,bmi2")] $function)* };
}

/// Compiles functions for the AVX-512 level.
macro_rules! avx512 {
    ($($function:item)*) => {
        $(
            #[target_feature(enable = "avx2,bmi1,bmi2,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vnni")]
            $function
        )*
    };
}

mod vector;
pub mod wide;

// Distortion
pub mod distortion;
pub mod gradient;
pub mod mismatch;

// Intra
pub mod intra;
pub mod intra_angle;
pub mod intra_chroma;
pub mod intra_matrix;

// Inter
pub mod inter;

// Residual
pub mod forward;
pub mod inverse;
pub mod quantise;

// Loop filters
pub mod alf;
pub mod alf_classes;
pub mod correlation;
pub mod deblock;
pub mod lmcs;
pub mod sao;
pub mod wide_alf;

// Lookahead
pub(super) mod lookahead;
