//! Coded blocks as data: what the decoder parses and the encoder chooses, and what the coding tools work from.

mod unit;
pub use unit::*;

mod neighbours;
pub use neighbours::*;

mod frontier;
pub use frontier::*;

mod info;
pub use info::*;

mod intra;
pub use intra::*;

mod inter;
pub use inter::*;

mod residual;
pub use residual::*;

mod palette;
pub use palette::*;

mod motion;
pub use motion::*;

pub mod contexts;

pub mod strings;
use strings::StringUnit;

pub use crate::base::{Direction, Mv};
