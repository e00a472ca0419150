//! Each element alone and in pipelines, on any GStreamer. FFmpeg judges the streams.

mod common;

mod elements {
    mod dec;
    mod delay;
    mod enc;
    mod formats;
    mod negotiation;
    mod parse;
    mod rtp;
}

#[test]
fn the_pipelines_of_the_manual_work_on_this_system() {
    common::manual::run_part("Pipelines", "gst-launch-1.0", 1);
}
