//! Kernels: a portable version of each here, its vector twin in `simd`, and for some a wider one in `avx512`.
//!
//! A new processor needs its operations in `vector`, a file in `backend`, and its detection in `cpu`.

mod cpu;
pub use cpu::Cpu;

#[cfg(test)]
pub mod harness;

#[cfg(target_arch = "x86_64")]
mod avx512;
mod backend;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128"))]
mod vector;

// Distortion
mod mismatch;
pub use mismatch::CellSums;
mod distortion;
mod gradient;
pub use gradient::Textured;

// Intra
pub mod intra;
pub mod intra_chroma;
pub mod intra_matrix;

// Inter
pub mod inter;

// Residual
mod basis;
pub use basis::Kernel;
mod forward;
pub use forward::{Forward, SPECTRUM_STRIDE, Spectrum};
mod quantise;
pub use quantise::{Lanes, Offer, Steps, Trade, Zone};
mod trellis;
pub use trellis::{BIT, ContextRates, STEP, Survivors, TrellisInput, TrellisRates, UNREACHED, VALUE_LIMIT};
mod inverse;
pub use inverse::{Inverse, Residual, Scale};

// Loop filters
mod alf;
pub use alf::{ALF_BORDER, AlfTaps, CHROMA_TAPS, CROSS_COMPONENT_TAPS, LUMA_TAPS, LineLimits, LumaFilters};
mod correlation;
pub use correlation::{CLIP_INDICES, CLIPPED_TERMS, LUMA_TAP_COUNT, MOST_GROUPS, Term};
mod deblock;
pub use deblock::{ChromaEdges, Edge, EdgeSide, Segment};
mod lmcs;
pub use lmcs::Curve;
mod sao;
mod wide_alf;
pub use wide_alf::{WIDE_TRANSPOSITIONS, WideFilters};

// Lookahead
mod lookahead;
pub use lookahead::DISPLACE_REACH;
