//! Intra prediction (H.266 8.4).
//!
//! [`ReferenceSamples`] are gathered once for a block, and then predict any mode. An [`IntraPredictor`] does both for a
//! coded unit.

mod angular;

mod cclm;
pub use cclm::Cclm;

mod reference_samples;
pub use reference_samples::{IntraSource, ReferenceSamples};

mod mip;
pub use mip::mip_modes;

pub mod mode;

mod predictor;
pub use predictor::IntraPredictor;

mod tables;

#[cfg(test)]
mod tests;
