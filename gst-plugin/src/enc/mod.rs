//! `r266enc`.

mod imp;
mod segment;
mod settings;

use gst::glib;
use gst::prelude::*;

glib::wrapper! {
    pub struct Enc(ObjectSubclass<imp::Enc>)
        @extends gst_video::VideoEncoder, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "r266enc", gst::Rank::PRIMARY, Enc::static_type())
}
