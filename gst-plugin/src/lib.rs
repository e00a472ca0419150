//! The GStreamer elements `r266enc`, `r266dec`, `r266parse`, `r266pay` and `r266depay`, and a typefinder for H.266.

mod caps;
mod dec;
mod enc;
mod loss;
mod parse;
mod raw;
mod repeat;
mod rtp;
mod sei;
mod typefind;

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use gst::glib;
use gst::prelude::*;

static CATEGORY: LazyLock<gst::DebugCategory> =
    LazyLock::new(|| gst::DebugCategory::new("r266", gst::DebugColorFlags::empty(), Some("The r266 elements")));

const AUTHOR: &str = "The r266 contributors";
/// Pictures a second of video that does not say.
const DEFAULT_RATE: u32 = 25;

/// Times are moved up to this, as x264enc moves them, so that the first DTS need not be negative.
const LEAST_PTS: gst::ClockTime = gst::ClockTime::from_seconds(1000 * 3600);

type Flow = Result<gst::FlowSuccess, gst::FlowError>;
type TimeSegment = gst::FormattedSegment<gst::ClockTime>;

/// A panic has already put the element in its error state, so poison tells nothing new.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// How long some pictures last, at the default rate if theirs is unknown.
fn duration(pictures: u64, rate: Option<r266::Ratio>) -> gst::ClockTime {
    let (above, below) = rate.map_or((DEFAULT_RATE, 1), |rate| (rate.numerator(), rate.denominator()));
    let seconds = gst::ClockTime::from_seconds(below.into());
    seconds.mul_div_floor(pictures, above.into()).unwrap_or(gst::ClockTime::MAX)
}

/// The segment for buffers whose times are `shift` later, with the same running and stream times.
fn shifted(mut segment: TimeSegment, shift: gst::ClockTime) -> TimeSegment {
    segment.set_start(segment.start().opt_saturating_add(shift));
    segment.set_stop(segment.stop().opt_saturating_add(shift));
    segment.set_position(segment.position().opt_saturating_add(shift));
    segment
}

/// Where `unit`, which is a part of `data`, starts.
fn offset_in(data: &[u8], unit: r266::NalUnit) -> usize {
    unit.0.as_ptr().addr() - data.as_ptr().addr()
}

/// The answer to a query for caps.
fn filtered(caps: gst::Caps, filter: Option<&gst::Caps>) -> gst::Caps {
    filter.map(|filter| filter.intersect_with_mode(&caps, gst::CapsIntersectMode::First)).unwrap_or(caps)
}

/// The peer of `pad`, and those of the pads that follow it through each further element.
fn peers(pad: &gst::Pad) -> impl Iterator<Item = gst::Pad> + use<> {
    const MOST_LINKS: usize = 32;
    let next = |peer: &gst::Pad| peer.parent().and_then(|_| peer.iterate_internal_links().next().ok()??.peer());
    std::iter::successors(pad.peer(), next).take(MOST_LINKS)
}

fn is_live(sink: &gst::Pad) -> bool {
    let mut latency = gst::query::Latency::new();
    sink.peer_query(&mut latency) && latency.result().0
}

/// Whether a seek has asked for keyframes alone.
fn wants_keyframes_only(segment: &gst::Segment) -> bool {
    segment.flags().contains(gst::SegmentFlags::TRICKMODE_KEY_UNITS)
}

/// A negotiation fails during a flush too, and that is no error.
fn unless_flushing(pad: &gst::Pad, error: gst::FlowError) -> gst::FlowError {
    if pad.pad_flags().contains(gst::PadFlags::FLUSHING) { gst::FlowError::Flushing } else { error }
}

/// A source reports the failure of a buffer, but base classes drop that of the ones which the end of a stream lets out.
fn report_at_end(element: &gst::Element, flow: Flow) -> Flow {
    use gst::FlowError::{Eos, Flushing, NotLinked, NotNegotiated};
    match flow {
        Ok(_) | Err(Eos | Flushing | NotLinked) => {}
        Err(NotNegotiated) => {
            gst::element_error!(element, gst::CoreError::Negotiation, ("downstream does not take the stream's caps"));
        }
        Err(error) => gst::element_error!(element, gst::StreamError::Failed, ("the last pictures are lost: {error}")),
    }
    flow
}

/// The names and values of an `option-string`.
fn split_options(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split(':').filter(|item| !item.is_empty()).map(|item| item.split_once('=').unwrap_or((item, "")))
}

fn pad_templates(sink: &gst::Caps, source: &gst::Caps) -> [gst::PadTemplate; 2] {
    [("sink", gst::PadDirection::Sink, sink), ("src", gst::PadDirection::Src, source)].map(|(name, direction, caps)| {
        gst::PadTemplate::new(name, direction, gst::PadPresence::Always, caps).expect("the template is well formed")
    })
}

fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    sei::register();
    enc::register(plugin)?;
    dec::register(plugin)?;
    parse::register(plugin)?;
    rtp::register(plugin)?;
    typefind::register(plugin)
}

gst::plugin_define!(
    r266,
    env!("CARGO_PKG_DESCRIPTION"),
    register,
    env!("CARGO_PKG_VERSION"),
    "MIT/X11",
    env!("CARGO_PKG_NAME"),
    "r266",
    "Unknown package origin",
    env!("BUILD_REL_DATE")
);
