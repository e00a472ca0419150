//! The event that tells `r266enc` of a lost picture, and the history in which elements look up what was lost.

use std::collections::VecDeque;

use gst::ClockTime;

const NAME: &str = "GstR266PictureLost";

/// Over half a minute at 30 pictures a second. A loss that is reported later is left to a request for a keyframe.
const REMEMBERED_PICTURES: usize = 1024;

/// `timestamp` is the PTS of the encoder's buffer.
pub fn event(timestamp: ClockTime) -> gst::Event {
    gst::event::CustomUpstream::new(gst::Structure::builder(NAME).field("timestamp", timestamp).build())
}

pub fn timestamp(event: &gst::Event) -> Option<ClockTime> {
    event.structure().filter(|fields| fields.has_name(NAME))?.get("timestamp").ok()
}

/// What an element knows of each of the latest pictures that it has sent.
pub struct History<T>(VecDeque<T>);

impl<T> Default for History<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> History<T> {
    pub fn push(&mut self, picture: T) {
        self.0.truncate(REMEMBERED_PICTURES - 1);
        self.0.push_front(picture);
    }

    pub fn latest(&self, is_wanted: impl FnMut(&&T) -> bool) -> Option<&T> {
        self.0.iter().find(is_wanted)
    }
}
