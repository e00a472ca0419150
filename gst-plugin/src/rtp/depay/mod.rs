//! `r266depay`.

mod imp;
mod nacks;

use gst::glib;
use gst::prelude::*;

glib::wrapper! {
    pub struct Depay(ObjectSubclass<imp::Depay>) @extends gst_rtp::RTPBaseDepayload, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(Some(plugin), "r266depay", gst::Rank::SECONDARY, Depay::static_type())
}
