//! The GOP structure: the order in which frames are coded, what each refers to, and when it is decoded.

pub mod drops;
mod recovery;
mod refresh;
pub mod structure;
pub mod timestamps;
