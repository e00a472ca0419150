//! Written by `training/splits.py`.

use super::network::Network;

pub static INTRA: Network = Network { hidden: [[0.0; 32]; 45], output: [[0.0; 8]; 33] };
pub static INTER: Network = Network { hidden: [[0.0; 32]; 45], output: [[0.0; 8]; 33] };
