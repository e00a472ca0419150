//! What the caps behind the encoder ask of the stream.

use gst::prelude::*;

use crate::caps::Packaging;

const UNBOUNDED_LEVEL: f64 = 15.5;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Downstream {
    pub packaging: Packaging,
    /// The highest that it takes.
    pub level: Option<String>,
    /// If it takes only one.
    pub tier: Option<String>,
}

impl Downstream {
    /// `preferred` is the stream format where there is a choice.
    pub fn query(pad: &gst::Pad, preferred: &str) -> Self {
        let allowed = pad.allowed_caps();
        let choices =
            |name| allowed.as_ref().and_then(|caps| caps.structure(0)).map_or(Vec::new(), |it| words(it, name));
        let number = |level: &String| level.parse::<f64>().unwrap_or(0.0);
        let levels = choices("level");
        let mut tiers = choices("tier");
        let is_free = levels.len() > 1 && levels.iter().any(|level| number(level) == UNBOUNDED_LEVEL);
        Self {
            packaging: Packaging::negotiate(pad, Some(preferred)),
            level: levels.into_iter().max_by(|a, b| number(a).total_cmp(&number(b))).filter(|_| !is_free),
            tier: tiers.pop().filter(|_| tiers.is_empty()),
        }
    }
}

/// Whether the packets reach a sink with their own times, and not through a muxer.
pub fn is_unmuxed(source: &gst::Pad) -> bool {
    let mut elements = crate::peers(source).filter_map(|pad| pad.parent_element());
    let is_muxer = |element: &gst::Element| element.factory().is_some_and(|factory| factory.klass().contains("Mux"));
    elements.find(|it| is_muxer(it) || it.is::<gst_base::BaseSink>()).is_some_and(|last| !is_muxer(&last))
}

/// A field that is a string or a list of them.
fn words(fields: &gst::StructureRef, name: &str) -> Vec<String> {
    match fields.get::<gst::List>(name) {
        Ok(list) => list.iter().filter_map(|value| value.get().ok()).collect(),
        Err(_) => fields.get(name).into_iter().collect(),
    }
}
