//! Top-off: when exact copies are coded again more finely. They keep the quality of their first coding, which may have been coarse.
//!
//! Once the QP has fallen far enough, a band of rows in each picture may not simply be skipped, until the band has
//! crossed the picture. It goes upwards, since a picture that had to keep to a buffer is coarsest at its foot.

use std::ops::Range;

use crate::encoder::config::screen_use::REGION;
use crate::encoder::config::target::{RateMode, RateTarget};

/// The steps by which the QP must have fallen for a top-off: with a bitrate, and without.
const ABR_QP_FALL: f32 = 12.0;
const QP_FALL: f32 = 3.0;

/// A buffer may never have room for a whole top-off, so with one it is spread over up to this many pictures.
const STEPS: u32 = 12;

/// At this quality or a finer one, a picture also codes again this share of what has not changed.
#[derive(Clone, Copy)]
pub struct DueTopOff {
    pub quality: f32,
    pub share: f64,
}

/// How old the quality of a picture's samples may be.
#[derive(Clone, Copy)]
pub struct TopOff {
    height: i32,
    /// The highest QP that any sample may date from.
    coarsest_qp: f32,
    /// The rows that a top-off has been through so far, and the highest QP since it began.
    rows_done: i32,
    coarsest_since: f32,
}

impl TopOff {
    /// For a picture that is coded afresh.
    pub fn new(height: i32, qp: f32) -> Self {
        Self { height, coarsest_qp: qp, rows_done: 0, coarsest_since: qp }
    }

    /// For the next picture. A whole top-off costs about as much as a keyframe, which a bitrate would take from what
    /// is new.
    pub fn due(&self, target: RateTarget) -> DueTopOff {
        let fall = if matches!(target.mode, RateMode::Abr(_)) { ABR_QP_FALL } else { QP_FALL };
        DueTopOff { quality: self.coarsest_qp - fall, share: f64::from(self.step(target)) / f64::from(self.height) }
    }

    /// Notes that the rows of a picture had more than its `qp`, by a `mean` and by a `peak`. The peak may make a top-off
    /// due, but not one so coarse that most rows would gain nothing.
    pub fn coarsen(&mut self, qp: f32, [mean, peak]: [f32; 2]) {
        let qp = qp + peak.min(mean.max(ABR_QP_FALL));
        (self.coarsest_qp, self.coarsest_since) = (self.coarsest_qp.max(qp), self.coarsest_since.max(qp));
    }

    fn step(&self, target: RateTarget) -> i32 {
        let rows = REGION * (self.height as u32).div_ceil(STEPS * REGION as u32) as i32;
        if target.buffer.is_some() { rows.min(self.height) } else { self.height }
    }

    /// The state after the next picture, and the rows that it looks at again.
    pub fn advance(self, qp: f32, target: RateTarget) -> (Self, Range<i32>) {
        let coarsest_since = if self.rows_done > 0 { self.coarsest_since.max(qp) } else { qp };
        if qp > self.due(target).quality {
            return (Self { coarsest_qp: self.coarsest_qp.max(qp), coarsest_since, ..self }, 0..0);
        }
        let bottom = (self.height as u32).next_multiple_of(REGION as u32) as i32;
        let rows_done = self.rows_done + self.step(target);
        let end = bottom - self.rows_done;
        match rows_done >= self.height {
            true => (Self::new(self.height, coarsest_since), 0..end),
            false => (Self { rows_done, coarsest_since, ..self }, bottom - rows_done..end),
        }
    }
}
