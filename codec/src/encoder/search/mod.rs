//! The choice of splits and modes.

pub mod intra_modes;
mod residual;
