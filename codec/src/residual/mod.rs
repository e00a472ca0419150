//! Coefficient coding, scaling and inverse transforms.

mod settings;
pub use settings::{CoefficientShape, ResidualBlock, ResidualSettings};

pub mod last_position;
pub mod remainder;
pub mod scan;
pub mod template;

mod coder;
pub use coder::{CoefficientCoder, TransformIndexConditions, bin_budget};
mod read;
pub mod skip;
mod write;

mod lfnst;
pub use lfnst::{Lfnst, inputs as lfnst_reach};
mod scaling;
mod tables;

mod rebuild;
pub use rebuild::Residuals;

#[cfg(test)]
mod tests;
