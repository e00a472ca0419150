//! Recognises a bare H.266 stream.

use gst::glib;

use crate::caps;

const MOST_BYTES: u32 = 1 << 16;

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    let possible = caps::stream_caps();
    // Above the typefinders of H.264 and H.265, which take some H.266 streams for theirs.
    let rank = gst::Rank::PRIMARY + 1;
    gst::TypeFind::register(Some(plugin), "r266-h266", rank, Some("266,h266,vvc"), Some(&possible), move |find| {
        let length = find.length().map_or(MOST_BYTES, |length| length.min(MOST_BYTES.into()) as u32);
        // A pipe may have less at hand.
        let mut sizes = std::iter::successors(Some(length), |size| Some(size / 2).filter(|&half| half >= 32));
        if let Some(Some(stream)) = sizes.find_map(|size| find.peek(0, size).map(recognise)) {
            let caps =
                gst::Caps::builder(caps::media_type(stream.extended)).field("stream-format", "byte-stream").build();
            find.suggest(gst::TypeFindProbability::Maximum, &caps);
        }
    })
}

/// The data starts with a start code, and the headers of its first picture read without fault.
fn recognise(data: &[u8]) -> Option<r266::StreamInfo> {
    if !data.iter().position(|&byte| byte != 0).is_some_and(|first| first >= 2 && data[first] == 1) {
        return None;
    }
    caps::stream_info(data)
}
