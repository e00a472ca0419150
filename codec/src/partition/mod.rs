//! The coding tree: how a CTU divides into units, and what each unit may code.

mod node;
pub use node::{Constraint, ModeType, Node, Splits};

mod quantisation;
pub use quantisation::QpState;

mod rules;
pub use rules::{Modes, Rules};

mod transform_tree;
pub use transform_tree::Tiling;

#[cfg(test)]
mod tests;
