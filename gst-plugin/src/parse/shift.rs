//! Moves the times of a bare stream up on their way out, so that its first DTS can lie before the segment.
//!
//! MP4 needs that: a track ends with its last DTS, and is too short for its last pictures if the first were squeezed.
//! The base class counts from zero, so this happens behind its back.

use gst::ClockTime;
use gst::prelude::*;

use crate::LEAST_PTS;

#[derive(Default)]
pub struct Shift {
    /// If times are to be moved, how much too late the DTS of the next buffers is.
    pub wanted: Option<ClockTime>,
    /// The last segment was moved.
    active: bool,
}

impl Shift {
    pub fn apply_to_event(&mut self, event: &mut gst::Event) {
        let gst::EventView::Segment(view) = event.view() else { return };
        let segment = view.segment().downcast_ref::<ClockTime>().filter(|_| self.wanted.is_some());
        self.active = segment.is_some();
        if let Some(segment) = segment {
            let moved = crate::shifted(segment.clone(), LEAST_PTS);
            *event = gst::event::Segment::builder(&moved).seqnum(event.seqnum()).build();
        }
    }

    pub fn apply_to_buffer(&self, buffer: &mut gst::Buffer) {
        if self.active {
            let buffer = buffer.make_mut();
            buffer.set_pts(buffer.pts().opt_saturating_add(LEAST_PTS));
            buffer.set_dts(buffer.dts().opt_saturating_add(LEAST_PTS.saturating_sub(self.wanted.unwrap_or_default())));
        }
    }
}
