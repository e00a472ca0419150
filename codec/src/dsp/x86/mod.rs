//! AVX2 and AVX-512 twins of the portable kernels.

mod vector;

// Distortion
pub mod distortion;

// Intra

// Inter

// Residual

// Loop filters

// Lookahead
