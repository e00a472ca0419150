//! `r266parse`.

mod cutter;
mod imp;
mod index;
mod output;
mod shift;

use gst::glib;
use gst::prelude::*;

glib::wrapper! {
    pub struct Parse(ObjectSubclass<imp::Parse>) @extends gst_base::BaseParse, gst::Element, gst::Object;
}

pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    // Above `h266parse`, and above the decoders so that decodebin puts it before them.
    gst::Element::register(Some(plugin), "r266parse", gst::Rank::PRIMARY + 2, Parse::static_type())
}
