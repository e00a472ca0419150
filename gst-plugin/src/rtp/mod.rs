//! `r266pay` and `r266depay`: H.266 over RTP, by RFC 9328.

mod depacketizer;
mod depay;
mod packetizer;
mod pay;
mod payload;
mod sdp;

pub use payload::is_slice;

pub fn register(plugin: &gst::Plugin) -> Result<(), gst::glib::BoolError> {
    pay::register(plugin)?;
    depay::register(plugin)
}
