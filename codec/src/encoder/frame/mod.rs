//! The coding of one frame, from the lookahead's plan to a packet.
//!
//! [`launch`] makes a job from the [`dpb`], the [`qp`] and the [`screen_policy`], and [`pipeline`] runs it as tasks.
//! Those of the [`wavefront`] call [`regions`] for each CTU's mode decision, and [`substreams`] writes them.
//! [`packet`] wraps the result.

mod dpb;
mod grain_model;
pub mod launch;
mod packet;
mod pipeline;
mod qp;
mod recycler;
mod regions;
mod screen_policy;
mod substreams;
mod wavefront;
