//! `r266dec`.

mod imp;
mod output;
mod qos;

use gst::glib;
use gst::prelude::*;

glib::wrapper! {
    pub struct Dec(ObjectSubclass<imp::Dec>) @extends gst_video::VideoDecoder, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // Above `avdec_h266`, which is slower and in some versions cannot play screen content.
    gst::Element::register(Some(plugin), "r266dec", gst::Rank::PRIMARY + 1, Dec::static_type())
}
