//! The depayloader element.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{LazyLock, Mutex};

use gst::subclass::prelude::*;
use gst::{ClockTime, glib};
use gst_rtp::prelude::*;
use gst_rtp::rtp_buffer::Readable;
use gst_rtp::subclass::prelude::*;
use r266::NalUnit;

use super::nacks::Nacks;
use crate::rtp::depacketizer::{AccessUnit, Depacketizer, Packet};
use crate::rtp::sdp;
use crate::{CATEGORY, caps, lock};

const DEFAULT_MOST_BYTES: u32 = 64 << 20;

/// A request for a keyframe may be lost too, so it is repeated so often.
const REQUEST_INTERVAL: ClockTime = ClockTime::SECOND;

#[derive(Default, glib::Properties)]
#[properties(wrapper_type = super::Depay)]
pub struct Depay {
    #[property(
        get,
        set,
        construct,
        default = true,
        mutable_playing,
        blurb = "Ask the sender for a keyframe after a loss"
    )]
    request_keyframe: AtomicBool,
    #[property(get, set, mutable_playing, blurb = "Name lost packets in NACKs, for a sender with loss-recovery")]
    request_recovery: AtomicBool,
    #[property(get, set, mutable_playing, blurb = "Give out nothing between a loss and the next keyframe")]
    wait_for_keyframe: AtomicBool,
    #[property(get, set, construct, default = DEFAULT_MOST_BYTES, minimum = 1, mutable_playing,
        blurb = "Most bytes of one access unit; a larger one counts as lost")]
    max_access_unit_size: AtomicU32,
    /// Those of the caps.
    parameter_sets: Mutex<Vec<u8>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    depacketizer: Depacketizer,
    nacks: Nacks,
    /// There has been a loss that no NACK names, since the last keyframe.
    has_unnamed_loss: bool,
    /// Nothing has been lost since the last keyframe, or the sender has been told what.
    is_whole: bool,
    /// The parameter sets of the caps have gone out: at all, and with a keyframe.
    has_given_sets: bool,
    is_configured: bool,
    /// Something has been lost since the last buffer.
    discont: bool,
    /// When a keyframe was last asked for, if none has come since.
    requested: Option<ClockTime>,
    has_warned: bool,
}

#[glib::object_subclass]
impl ObjectSubclass for Depay {
    const NAME: &'static str = "GstR266Depay";
    type Type = super::Depay;
    type ParentType = gst_rtp::RTPBaseDepayload;
}

#[glib::derived_properties]
impl ObjectImpl for Depay {}

impl GstObjectImpl for Depay {}

fn video_caps(extended: bool) -> gst::Caps {
    gst::Caps::builder(caps::media_type(extended))
        .field("stream-format", "byte-stream")
        .field("alignment", "au")
        .build()
}

impl ElementImpl for Depay {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            let class = "Codec/Depayloader/Network/RTP";
            let text = "Takes H.266/VVC out of RTP packets (RFC 9328)";
            gst::subclass::ElementMetadata::new("r266 RTP depayloader", class, text, crate::AUTHOR)
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> =
            LazyLock::new(|| crate::pad_templates(&sdp::caps(), &[false, true].map(video_caps).into_iter().collect()));
        &*TEMPLATES
    }

    fn change_state(&self, transition: gst::StateChange) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let outcome = self.parent_change_state(transition);
        if transition == gst::StateChange::PausedToReady {
            *lock(&self.state) = State::default();
        }
        outcome
    }
}

impl RTPBaseDepayloadImpl for Depay {
    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let fields = caps.structure(0).ok_or_else(|| gst::loggable_error!(CATEGORY, "the caps are empty"))?;
        if sdp::number(fields, "sprop-max-don-diff").is_some_and(|difference| difference > 0) {
            let cause = "sprop-max-don-diff is above 0; NAL units must be sent in decoding order";
            gst::element_imp_error!(self, gst::StreamError::NotImplemented, ("{cause}"));
            return Err(gst::loggable_error!(CATEGORY, "{cause}"));
        }
        let element = self.obj();
        let sets = sdp::parameter_sets(fields);
        if std::mem::replace(&mut *lock(&self.parameter_sets), sets.clone()) != sets {
            let state = &mut *lock(&self.state);
            (state.has_given_sets, state.is_configured) = (false, false);
        }
        // SAFETY: the base class leaves this field to its subclass, and reads it on the streaming thread, as this is.
        unsafe { (*element.upcast_ref::<gst_rtp::RTPBaseDepayload>().as_ptr()).clock_rate = sdp::CLOCK_RATE as u32 };
        let video = video_caps(fields.get("encoding-name") == Ok(sdp::ENCODING_NAMES[1]));
        gst::result_from_gboolean!(
            element.src_pad().push_event(gst::event::Caps::new(&video)).into(),
            CATEGORY,
            "the caps are refused"
        )
    }

    fn handle_event(&self, event: gst::Event) -> bool {
        match event.type_() {
            gst::EventType::FlushStop => *lock(&self.state) = State::default(),
            gst::EventType::Eos => {
                let last = lock(&self.state).depacketizer.finish();
                if let Some(buffer) = last.and_then(|unit| self.admit(unit)) {
                    let _ = crate::report_at_end(self.obj().upcast_ref(), self.obj().push(buffer));
                }
            }
            _ => {}
        }
        self.parent_handle_event(event)
    }

    fn process_rtp_packet(&self, rtp: &gst_rtp::RTPBuffer<Readable>) -> Option<gst::Buffer> {
        let packet = Packet {
            sequence: rtp.seq(),
            timestamp: rtp.timestamp(),
            marker: rtp.is_marker(),
            payload: rtp.payload().unwrap_or_default(),
            time: rtp.buffer().pts().map(ClockTime::nseconds),
        };
        let most_bytes = self.max_access_unit_size.load(Ordering::Relaxed) as usize;
        let mut state = lock(&self.state);
        let is_discont = rtp.buffer().flags().contains(gst::BufferFlags::DISCONT);
        if is_discont {
            state.depacketizer.note_loss();
        }
        if self.request_recovery.load(Ordering::Relaxed) {
            state.has_unnamed_loss |= !state.nacks.arrive(packet.sequence, is_discont);
        }
        let nacks = state.nacks.due(rtp.buffer().pts().unwrap_or_default());
        let units = state.depacketizer.push(packet, most_bytes);
        drop(state);
        nacks.into_iter().for_each(|nack| _ = self.obj().sink_pad().push_event(nack));
        let mut buffers: Vec<_> = units.filter_map(|unit| self.admit(unit)).collect();
        let last = buffers.pop();
        // The base class keeps the outcome, and returns it upstream.
        buffers.into_iter().try_for_each(|buffer| self.obj().push(buffer).map(drop)).ok().and(last)
    }
}

impl Depay {
    /// The buffer of an access unit, unless it is to be left out.
    fn admit(&self, unit: AccessUnit) -> Option<gst::Buffer> {
        let mut state = lock(&self.state);
        let time = unit.time.map(ClockTime::from_nseconds);
        let has_loss = unit.follows_loss || unit.is_damaged;
        state.discont |= has_loss;
        let is_named = self.request_recovery.load(Ordering::Relaxed) && !state.has_unnamed_loss && !unit.is_too_large;
        state.is_whole = state.is_whole && (!has_loss || is_named) || unit.is_whole_keyframe();
        state.has_unnamed_loss &= !unit.is_whole_keyframe();
        let is_broken = !state.is_whole && (unit.has_slice || has_loss);
        let now = time.unwrap_or_default();
        state.requested = state.requested.filter(|last| !state.is_whole && now.absdiff(*last) < REQUEST_INTERVAL);
        let requests = is_broken && self.request_keyframe.load(Ordering::Relaxed) && state.requested.is_none();
        state.requested = if requests { Some(now) } else { state.requested };
        let warns = unit.is_too_large && !std::mem::replace(&mut state.has_warned, true);

        let is_left_out = unit.data.is_empty() || is_broken && self.wait_for_keyframe.load(Ordering::Relaxed);
        let buffer = (!is_left_out).then(|| self.buffer(&mut state, unit, time));
        drop(state);
        if warns {
            gst::element_imp_warning!(self, gst::StreamError::Demux, ("an access unit is over max-access-unit-size"));
        }
        if requests {
            self.obj().sink_pad().push_event(gst_video::UpstreamForceKeyUnitEvent::builder().all_headers(true).build());
        }
        buffer
    }

    fn buffer(&self, state: &mut State, mut unit: AccessUnit, time: Option<ClockTime>) -> gst::Buffer {
        // `decodebin3` drops what comes before the first keyframe, so that one gets them again.
        let needs_sets =
            !std::mem::replace(&mut state.has_given_sets, true) || unit.is_keyframe && !state.is_configured;
        state.is_configured |= unit.is_whole_keyframe();
        if needs_sets {
            let delimiter = NalUnit::in_annex_b(&unit.data).next().filter(|first| first.is_delimiter());
            let place = delimiter.map_or(0, |delimiter| crate::offset_in(&unit.data, delimiter) + delimiter.0.len());
            unit.data.splice(place..place, lock(&self.parameter_sets).iter().copied());
        }
        let mut flags = gst::BufferFlags::MARKER;
        flags.set(gst::BufferFlags::DELTA_UNIT, !unit.is_keyframe);
        flags.set(gst::BufferFlags::DISCONT, std::mem::take(&mut state.discont));
        let mut buffer = gst::Buffer::from_mut_slice(unit.data);
        buffer.make_mut().set_flags(flags);
        buffer.make_mut().set_pts(time);
        buffer
    }
}
