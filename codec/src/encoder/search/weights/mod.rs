//! The weights of each model.

#![allow(clippy::approx_constant)]

pub mod asymmetric;
pub mod inter;
pub mod intra;

use super::network::Network;
