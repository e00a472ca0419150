//! Tells the base class of its output segment early.
//!
//! It matches force-key-unit events to frames by the segment that it has sent. While the first packet is still to come
//! it would take the shift of the times for running time, answer each request at once, and ignore all later ones.

use gst::ClockTime;
use gst::glib::translate::ToGlibPtr;
use gst::prelude::*;

/// `first` is the time of the first frame, which the base class moves up to [`crate::LEAST_PTS`].
pub fn anticipate(element: &super::Enc, input: &gst::Segment, first: Option<ClockTime>) {
    let Some(input) = input.downcast_ref::<ClockTime>() else { return };
    let shift = crate::LEAST_PTS.saturating_sub(first.max(input.start()).unwrap_or_default());
    let segment = crate::shifted(input.clone(), shift);
    let base = element.upcast_ref::<gst_video::VideoEncoder>();
    let base = base.as_ptr();
    // SAFETY: subclasses may access the segment under the stream lock, which is recursive.
    unsafe {
        gst::glib::ffi::g_rec_mutex_lock(&raw mut (*base).stream_lock);
        (*base).output_segment = *segment.to_glib_none().0;
        gst::glib::ffi::g_rec_mutex_unlock(&raw mut (*base).stream_lock);
    }
}
