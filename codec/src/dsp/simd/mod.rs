//! The vector twins of the portable kernels. Each back end compiles this folder with its own `vector`.

use super::vector;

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
pub mod trellis;

// Loop filters
pub mod alf;
pub mod alf_classes;
pub mod correlation;
pub mod deblock;
pub mod lmcs;
pub mod sao;
pub mod wide_alf;

// Lookahead
pub mod lookahead;
