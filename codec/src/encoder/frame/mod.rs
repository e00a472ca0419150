//! The coding of one frame, from the lookahead's plan to a packet.
//!
//! [`launch`] makes a job from the [`dpb`], the [`qp`], the [`budget`] and the [`screen_policy`], and [`pipeline`] runs it
//! as tasks. Those of the [`wavefront`] call [`row_control`] for each CTU's QP and [`regions`] for its mode decision, and
//! [`substreams`] writes them. [`packet`] wraps the result.

pub mod budget;
mod dpb;
mod grain_model;
pub mod launch;
pub mod packet;
mod pipeline;
mod qp;
mod recycler;
mod regions;
mod row_control;
mod screen_policy;
mod substreams;
mod wavefront;
