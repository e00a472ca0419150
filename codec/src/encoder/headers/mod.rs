//! Everything in a stream but slice data: parameter sets, headers, HRD messages, and the access units that hold them.

pub mod access_unit;
pub mod hrd;
pub mod parameter_sets;
pub mod picture;
pub mod slice_runs;
