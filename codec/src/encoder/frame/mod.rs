//! The coding of one frame, from the lookahead's plan to a packet.
//!
//! [`launch`] makes a [`job`], and [`pipeline`] runs it as tasks. Those call [`regions`] for each CTU's mode decision.

pub mod grain_model;
pub mod job;
pub mod launch;
pub mod pipeline;
pub mod recycler;
pub mod regions;
