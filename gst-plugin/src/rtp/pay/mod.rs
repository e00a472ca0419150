//! `r266pay`.

mod imp;

use gst::glib;
use gst::prelude::*;

glib::wrapper! {
    pub struct Pay(ObjectSubclass<imp::Pay>) @extends gst_rtp::RTPBasePayload, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "r266pay", gst::Rank::SECONDARY, Pay::static_type())
}
