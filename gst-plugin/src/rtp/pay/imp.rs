//! The payloader element.

use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{LazyLock, Mutex};

use gst::glib;
use gst::subclass::prelude::*;
use gst_rtp::prelude::*;
use gst_rtp::subclass::prelude::*;
use r266::{AccessUnit, Framing, NalUnit, Parser};

use crate::loss::{self, History};
use crate::repeat::Repeater;
use crate::rtp::packetizer::{LEAST_PAYLOAD_BYTES, packetize};
use crate::rtp::sdp;
use crate::{CATEGORY, Flow, caps, lock};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
#[enum_type(name = "GstR266PayAggregateMode")]
pub enum AggregateMode {
    #[enum_value(name = "One NAL unit in each packet", nick = "none")]
    None,
    #[default]
    #[enum_value(name = "The small NAL units of a picture share packets", nick = "zero-latency")]
    ZeroLatency,
    #[enum_value(name = "The same as zero-latency", nick = "max")]
    Max,
}

#[derive(Default, glib::Properties)]
#[properties(wrapper_type = super::Pay)]
pub struct Pay {
    #[property(get, set, minimum = -1, maximum = 3600, mutable_playing,
        blurb = "Repeat the parameter sets at keyframes this many seconds apart (0: never, -1: at every one)")]
    config_interval: AtomicI32,
    #[property(
        get,
        set,
        mutable_playing,
        blurb = "Whether NAL units share packets",
        builder(AggregateMode::default())
    )]
    aggregate_mode: Mutex<AggregateMode>,
    state: Mutex<State>,
    sent: Mutex<History<SentPicture>>,
}

struct SentPicture {
    pts: gst::ClockTime,
    last_sequence: u16,
    packets: usize,
}

#[derive(Default)]
struct State {
    framing: Framing,
    parser: Parser,
    repeater: Repeater,
    /// The parameters in the caps of the source pad.
    announced: Option<gst::Structure>,
}

#[glib::object_subclass]
impl ObjectSubclass for Pay {
    const NAME: &'static str = "GstR266Pay";
    type Type = super::Pay;
    type ParentType = gst_rtp::RTPBasePayload;
}

#[glib::derived_properties]
impl ObjectImpl for Pay {
    fn constructed(&self) {
        self.parent_constructed();
        self.obj().sink_pad().set_pad_flags(gst::PadFlags::ACCEPT_INTERSECT);
    }
}

impl GstObjectImpl for Pay {}

impl ElementImpl for Pay {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            let class = "Codec/Payloader/Network/RTP";
            let text = "Puts H.266/VVC into RTP packets (RFC 9328)";
            gst::subclass::ElementMetadata::new("r266 RTP payloader", class, text, crate::AUTHOR)
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            let mut packets = sdp::caps();
            packets.make_mut().set("payload", gst::IntRange::new(35, 127));
            crate::pad_templates(&caps::access_unit_caps(), &packets)
        });
        &*TEMPLATES
    }

    fn change_state(&self, transition: gst::StateChange) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        if transition == gst::StateChange::ReadyToPaused {
            *lock(&self.state) = State::default();
            *lock(&self.sent) = History::default();
        }
        self.parent_change_state(transition)
    }
}

impl RTPBasePayloadImpl for Pay {
    fn caps(&self, pad: &gst::Pad, filter: Option<&gst::Caps>) -> gst::Caps {
        let mut video = pad.pad_template_caps();
        if let Some(receiver) = self.obj().src_pad().peer_query_caps(None).structure(0) {
            sdp::restrict(video.make_mut(), receiver);
        }
        crate::filtered(video, filter)
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let configuration = caps::configuration(caps).map_err(|cause| {
            gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"));
            gst::loggable_error!(CATEGORY, "the caps are refused")
        })?;
        let is_extended = caps.structure(0).is_some_and(|fields| fields.name() == caps::media_type(true));
        self.obj().set_options("video", true, sdp::ENCODING_NAMES[usize::from(is_extended)], sdp::CLOCK_RATE as u32);
        let mut state = lock(&self.state);
        (state.framing, state.repeater, state.announced) = (configuration.framing, Repeater::default(), None);
        // The next buffer negotiates. The base class would do so before it, with no name and no parameters.
        self.obj().src_pad().check_reconfigure();
        state.read(&configuration.parameter_sets);
        Ok(())
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        let wants_headers = gst_video::DownstreamForceKeyUnitEvent::parse(&event).is_ok_and(|it| it.all_headers);
        if wants_headers || event.type_() == gst::EventType::FlushStop {
            lock(&self.state).repeater = Repeater::default();
        }
        self.parent_sink_event(event)
    }

    /// A NACK that no retransmitter has answered comes here, and tells the encoder which picture was lost.
    fn src_event(&self, event: gst::Event) -> bool {
        let request = event.structure().filter(|fields| fields.has_name("GstRTPRetransmissionRequest"));
        let pts = request.and_then(|fields| fields.get::<u32>("seqnum").ok()).and_then(|sequence| {
            let holds = |it: &&SentPicture| usize::from(it.last_sequence.wrapping_sub(sequence as u16)) < it.packets;
            lock(&self.sent).latest(holds).map(|picture| picture.pts)
        });
        pts.is_some_and(|pts| self.obj().sink_pad().push_event(loss::event(pts))) || self.parent_src_event(event)
    }

    fn handle_buffer(&self, buffer: gst::Buffer) -> Flow {
        let element = self.obj();
        let bytes = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
        let mut state = lock(&self.state);
        let data = match state.framing.to_annex_b(&bytes) {
            Ok(data) => data,
            Err(error) => {
                gst::element_imp_warning!(self, gst::StreamError::Format, ("{error}"));
                return Ok(gst::FlowSuccess::Ok);
            }
        };
        let unit = state.read(&data).unwrap_or_default();
        let mut units = NalUnit::in_annex_b(&data).collect();
        let sets = state.parser.parameter_sets();
        let interval = self.config_interval.load(Ordering::Relaxed);
        state.repeater.repeat(&mut units, unit.keyframe.then_some(&sets[..]), buffer.pts(), interval);
        let parameters = self.new_parameters(&mut state, &unit, &sets);
        drop(state);
        if parameters.is_some_and(|parameters| element.set_outcaps(Some(&parameters)).is_err()) {
            lock(&self.state).announced = None;
            return Err(crate::unless_flushing(element.src_pad(), gst::FlowError::NotNegotiated));
        }
        // The base class refuses an `mtu` that has no room for a few bytes beside the plain header.
        let most_bytes = gst_rtp::calc_payload_len(element.mtu(), 0, element.source_count(&buffer) as u8) as usize;
        let aggregates = *lock(&self.aggregate_mode) != AggregateMode::None;
        let payloads = packetize(units.iter().map(|unit| unit.0), most_bytes.max(LEAST_PAYLOAD_BYTES), aggregates);
        let packets = payloads.len();
        if packets == 0 {
            return Ok(gst::FlowSuccess::Ok);
        }
        let flow = element.push_list(self.packets(payloads, &buffer)?);
        if let Some(pts) = buffer.pts() {
            lock(&self.sent).push(SentPicture {
                pts,
                last_sequence: element.property::<u32>("seqnum") as u16,
                packets,
            });
        }
        flow
    }
}

impl State {
    /// Learns the parameter sets. Damage is for the receiver's decoder to report.
    fn read(&mut self, data: &[u8]) -> Option<AccessUnit> {
        self.parser.send(data).ok()?;
        self.parser.end_access_unit();
        std::iter::from_fn(|| self.parser.receive().transpose()).flatten().last()
    }
}

impl Pay {
    /// Those for the caps, at the start and at a keyframe that changes them.
    fn new_parameters(&self, state: &mut State, unit: &AccessUnit, sets: &[u8]) -> Option<gst::Structure> {
        let parameters = match unit.stream {
            _ if state.announced.is_some() && !unit.keyframe => return None,
            Some(stream) => sdp::describe(&stream, sets, self.obj().src_pad().peer_query_caps(None).structure(0)),
            None => gst::Structure::new_empty("parameters"),
        };
        (state.announced.replace(parameters.clone()).as_ref() != Some(&parameters)).then_some(parameters)
    }

    fn packets(&self, payloads: Vec<Vec<u8>>, input: &gst::BufferRef) -> Result<gst::BufferList, gst::FlowError> {
        let count = payloads.len();
        let packet = |(number, payload): (usize, Vec<u8>)| {
            let mut buffer = self.obj().allocate_output_buffer(0, 0, 0);
            let packet = buffer.make_mut();
            let is_last = number + 1 == count;
            gst_rtp::RTPBuffer::from_buffer_writable(packet).map_err(|_| gst::FlowError::Error)?.set_marker(is_last);
            packet.append_memory(gst::Memory::from_mut_slice(payload));
            packet.set_pts(input.pts());
            packet.set_dts(input.dts());
            let mut flags = input.flags() & (gst::BufferFlags::DELTA_UNIT | gst::BufferFlags::DISCONT);
            if number > 0 {
                flags = gst::BufferFlags::DELTA_UNIT;
            }
            flags.set(gst::BufferFlags::MARKER, is_last);
            packet.set_flags(flags);
            Ok(buffer)
        };
        payloads.into_iter().enumerate().map(packet).collect()
    }
}
