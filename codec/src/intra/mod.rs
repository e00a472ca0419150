//! Intra prediction (H.266 8.4).
//!
//! An [`Edge`] is gathered once for a block and then predicts any mode. A [`Predictor`] does both for a coded unit.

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
