//! Chooses how to code frames and writes them.
//!
//! A frame goes through [`lookahead`] (scene cuts, AQ, mbtree, MCTF), gets its place in a [`gop`] and a QP from [`rate`]
//! control, and is then coded by the tasks of [`frame`]. For each CTU these run the RDO of [`search`] and [`screen`],
//! which use [`quant`] and count bits with [`mod@write`]; [`filters`] then chooses SAO and ALF. [`sequence`] drives it all.
//! What one stage tells the next is in [`plan`], so no stage imports a later one.

mod config;
mod effort_table;
mod filters;
mod frame;
mod gop;
mod headers;
mod lookahead;
mod math;
mod plan;
mod quant;
mod rate;
mod repeats;
mod screen;
mod search;
mod sequence;
mod write;

pub use config::controls::{Controls, Repair};
pub(crate) use config::options::Hrd;
pub use config::options::{EncoderOptions, OptionInfo};
pub use config::settings::Settings;
pub use config::target::RateTarget;
pub use rate::LevelWatch;
pub use sequence::Sequence;
