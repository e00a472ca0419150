//! AVX2 and AVX-512 twins of the portable kernels.

mod vector;

// Distortion

// Intra

// Inter

// Residual

// Loop filters

// Lookahead
