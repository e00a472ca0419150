//! Slice data, written through [`crate::cabac::BinWriter`]: whole CTUs, and each part alone for the search to price.

mod ctu;
pub use ctu::CtuWriter;

mod intra;
pub use intra::{intra_chroma, intra_luma};

mod motion;
pub use motion::{block_copy, inter, mvd, reference_index};

mod transform;
pub use transform::{
    chroma_cbfs, colour_transform, joint_cbcr, lfnst_idx, mts_idx, qp_delta, residual_header, skip_1d,
};

mod tree;
pub use tree::{mode, mode_type, split};
