//! `r266enc`.

mod delay;
mod downstream;
mod imp;
mod input;
mod regions;
mod segment;
mod session;
mod settings;
mod stall;

use gst::glib;
use gst::prelude::*;

glib::wrapper! {
    pub struct Enc(ObjectSubclass<imp::Enc>)
        @extends gst_video::VideoEncoder, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "r266enc", gst::Rank::PRIMARY, Enc::static_type())
}
