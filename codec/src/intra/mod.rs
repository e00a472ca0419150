//! Intra prediction (H.266 8.4).
//!
//! An [`Edge`] is gathered once for a block and then predicts any mode. A [`Predictor`] does both for a coded unit.

mod angular;

mod cross_component;
pub use cross_component::CrossComponent;

mod edge;
pub use edge::{Edge, Source};

mod matrix;
pub use matrix::matrix_modes;

pub mod mode;

mod predictor;
pub use predictor::Predictor;

mod tables;

#[cfg(test)]
mod tests;
