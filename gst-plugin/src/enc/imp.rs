//! The encoder element.

use std::collections::BTreeSet;
use std::fs;
use std::sync::{LazyLock, Mutex};
use std::time::Instant;

use gst::glib;
use gst::subclass::prelude::*;
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::video_codec_state::Readable;
use gst_video::{VideoCodecFrame, VideoCodecFrameFlags, VideoCodecState};
use r266::{ChromaFormat, NalUnit, Packet};

use super::downstream::{self, Downstream};
use super::input::Input;
use super::session::Session;
use super::settings::Settings;
use super::stall::{self, Wait, Watchdog};
use super::{delay, segment};
use crate::raw::{self, RawFormat};
use crate::{CATEGORY, Flow, caps, lock, loss};

#[derive(Default)]
pub struct Enc {
    settings: Mutex<Settings>,
    state: Mutex<State>,
    watchdog: Mutex<Option<Watchdog>>,
    /// The PTS of pictures that were reported lost since the last frame. Events must not wait for `state`.
    lost: Mutex<BTreeSet<gst::ClockTime>>,
}

/// The custom meta whose field `temporal-layer` has that of a buffer.
const LAYER_META: &str = "GstR266Meta";

#[derive(Default)]
struct State {
    input: Option<Input>,
    session: Option<Session>,
    last_dts: Option<gst::ClockTime>,
    /// A frame has come since the start or a flush.
    running: bool,
    /// See [`caps::replaces_codec_data`].
    sets_have_changed: bool,
    has_left_out_meta: bool,
}

#[glib::object_subclass]
impl ObjectSubclass for Enc {
    const NAME: &'static str = "GstR266Enc";
    type Type = super::Enc;
    type ParentType = gst_video::VideoEncoder;

    fn class_init(_: &mut Self::Class) {
        gst::meta::CustomMeta::register(LAYER_META, &[]);
    }
}

impl ObjectImpl for Enc {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(Settings::properties);
        &PROPERTIES
    }

    fn set_property(&self, _: usize, value: &glib::Value, property: &glib::ParamSpec) {
        lock(&self.settings).set(property.name(), value);
    }

    fn property(&self, _: usize, property: &glib::ParamSpec) -> glib::Value {
        lock(&self.settings).get(property.name())
    }
}

impl GstObjectImpl for Enc {}

impl ElementImpl for Enc {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            gst::subclass::ElementMetadata::new(
                "r266 encoder",
                "Codec/Encoder/Video",
                "Encodes H.266/VVC",
                crate::AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            crate::pad_templates(&raw::raw_caps(RawFormat::encoder_inputs()), &caps::access_unit_caps())
        });
        &*TEMPLATES
    }
}

impl VideoEncoderImpl for Enc {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        self.obj().set_min_pts(crate::LEAST_PTS);
        *lock(&self.watchdog) = Some(Watchdog::start(self.obj().upcast_ref()));
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        *lock(&self.watchdog) = None;
        lock(&self.lost).clear();
        Ok(())
    }

    fn flush(&self) -> bool {
        let mut state = lock(&self.state);
        (state.session, state.last_dts, state.running) = (None, None, false);
        true
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        if matches!(event.type_(), gst::EventType::Eos | gst::EventType::FlushStart) {
            self.note_wait(None);
        }
        if let gst::EventView::Segment(event) = event.view()
            && !lock(&self.state).running
        {
            segment::anticipate(&self.obj(), event.segment(), None);
        }
        self.parent_sink_event(event)
    }

    fn src_event(&self, event: gst::Event) -> bool {
        let Some(pts) = loss::timestamp(&event) else { return self.parent_src_event(event) };
        lock(&self.lost).insert(pts);
        true
    }

    /// Offers only the formats that fit a profile which downstream takes.
    fn caps(&self, filter: Option<&gst::Caps>) -> gst::Caps {
        let downstream = self.obj().src_pad().peer_query_caps(None);
        let extended =
            lock(&self.settings).options().is_ok_and(|it| it.get("profile").is_some_and(|it| it == "extended"));
        let fits = |format: &RawFormat| {
            let small = matches!(format.chroma, ChromaFormat::Yuv400 | ChromaFormat::Yuv420);
            let profile = if extended {
                "extended"
            } else if small {
                "main-10"
            } else {
                "main-10-444"
            };
            downstream.can_intersect(&gst::Caps::builder(caps::media_type(extended)).field("profile", profile).build())
        };
        // Among the formats that lose depth, a converter takes the first.
        let is_deep = raw::is_deep_upstream(self.obj().sink_pad());
        let (first, rest): (Vec<_>, _) =
            RawFormat::encoder_inputs().filter(fits).partition(|it| is_deep && it.bit_depth > 8);
        let offers = [first, rest].into_iter().filter(|formats| !formats.is_empty());
        offers.map(|formats| self.obj().proxy_getcaps(Some(&raw::raw_caps(formats.into_iter())), filter)).collect()
    }

    fn propose_allocation(&self, query: &mut gst::query::Allocation) -> Result<(), gst::LoggableError> {
        query.add_allocation_meta::<gst_video::VideoMeta>(None);
        self.parent_propose_allocation(query)
    }

    fn set_format(&self, codec_state: &VideoCodecState<'static, Readable>) -> Result<(), gst::LoggableError> {
        let input = Input::new(codec_state).ok_or_else(|| gst::loggable_error!(CATEGORY, "unknown format"))?;
        let state = &mut *lock(&self.state);
        let refused = |error| gst::loggable_error!(CATEGORY, "cannot change the format: {error}");
        if state.input.as_ref().is_none_or(|old| (old.format, old.metadata) != (input.format, input.metadata)) {
            self.close_session(state).map_err(refused)?;
        }
        state.input = Some(input);
        self.update_session(state).map_err(refused)
    }

    fn handle_frame(&self, mut frame: VideoCodecFrame) -> Flow {
        self.note_wait(None);
        let state = &mut *lock(&self.state);
        if !std::mem::replace(&mut state.running, true) {
            let first = frame.input_buffer().and_then(|buffer| buffer.pts());
            segment::anticipate(&self.obj(), &self.obj().input_segment(), first);
        }
        self.update_session(state)?;
        let (input, session) = state.input.as_ref().zip(state.session.as_mut()).ok_or(gst::FlowError::NotNegotiated)?;
        for pts in std::mem::take(&mut *lock(&self.lost)) {
            session.lose(pts).map_err(|cause| self.fail(gst::StreamError::Encode, cause))?;
        }
        let roi_delta_qp = lock(&self.settings).roi_delta_qp;
        let left_out = stall::excuse(|| input.send(session, &mut frame, roi_delta_qp))
            .map_err(|cause| self.fail(gst::StreamError::Encode, cause))?;
        if let Some(cause) = left_out.filter(|_| !std::mem::replace(&mut state.has_left_out_meta, true)) {
            gst::element_imp_warning!(self, gst::StreamError::Encode, ("a meta is left out: {cause}"));
        }
        if session.sent == 0 {
            session.first_pts = frame.pts();
        }
        session.sent += 1;
        let number = frame.system_frame_number();
        drop(frame);
        let latency = session.encoder.latency();
        let remedy = delay::lookahead(input.metadata.frame_rate, false, true);
        self.push_packets(state, false)?;
        // Without a delay, a frame that has no packet by now has been dropped.
        if let Some(dropped) = self.obj().frame(number as i32).filter(|_| latency == 0) {
            self.obj().finish_frame(dropped)?;
        }
        self.note_wait((latency > 0).then(|| Wait { since: Instant::now(), latency, remedy }));
        Ok(gst::FlowSuccess::Ok)
    }

    fn finish(&self) -> Flow {
        crate::report_at_end(self.obj().upcast_ref(), self.close_session(&mut lock(&self.state)))
    }
}

impl Enc {
    fn fail(&self, kind: impl gst::MessageErrorDomain, cause: impl std::fmt::Display) -> gst::FlowError {
        gst::element_imp_error!(self, kind, ("{cause}"));
        gst::FlowError::Error
    }

    fn note_wait(&self, wait: Option<Wait>) {
        if let Some(watchdog) = &*lock(&self.watchdog) {
            watchdog.set(wait);
        }
    }

    /// Makes the encoder follow the properties and downstream: while it runs if it can, or else by starting another.
    fn update_session(&self, state: &mut State) -> Result<(), gst::FlowError> {
        let element = self.obj();
        let settings = lock(&self.settings).clone();
        let pad = element.src_pad();
        let session = state.session.as_ref();
        let is_agreed = |session: &&Session| {
            let still_takes = || pad.current_caps().is_some_and(|caps| pad.peer_query_accept_caps(&caps));
            !pad.needs_reconfigure() || session.pushed > 0 && still_takes()
        };
        let downstream = session.filter(is_agreed).map(|session| session.downstream.clone());
        let downstream = downstream.unwrap_or_else(|| Downstream::query(pad, settings.stream_format()));
        let is_live =
            session.filter(|it| it.sent > 0).map_or_else(|| crate::is_live(element.sink_pad()), |it| it.is_live);
        let rate = state.input.as_ref().ok_or(gst::FlowError::NotNegotiated)?.metadata.frame_rate;
        let options = settings.options_for(&downstream, rate, is_live);
        let options = options.map_err(|cause| self.fail(gst::LibraryError::Settings, cause))?;
        let is_same = |session: &&mut Session| session.downstream == downstream && session.is_live == is_live;
        if state.session.as_mut().filter(is_same).is_some_and(|session| session.follow(&options)) {
            return Ok(());
        }
        self.close_session(state)?;
        let input = state.input.as_ref().ok_or(gst::FlowError::NotNegotiated)?;
        let session = Session::open(input, options, &settings.cache_file, downstream, is_live)
            .map_err(|cause| self.fail(gst::LibraryError::Settings, cause))?;
        let latency = crate::duration(session.encoder.latency().into(), rate);
        element.set_latency(latency, latency);
        state.session = Some(session);
        Ok(())
    }

    fn close_session(&self, state: &mut State) -> Flow {
        let Some(session) = state.session.as_mut().filter(|session| session.sent > 0) else {
            state.session = None;
            return Ok(gst::FlowSuccess::Ok);
        };
        session.encoder.drain();
        let flow = self.push_packets(state, true);
        if let Some(statistics) = state.session.take().and_then(|session| session.encoder.statistics()) {
            let file = lock(&self.settings).cache_file.clone();
            fs::write(&file, statistics)
                .map_err(|error| self.fail(gst::ResourceError::Write, format!("{file}: {error}")))?;
        }
        flow
    }

    fn push_packets(&self, state: &mut State, is_draining: bool) -> Flow {
        let (input, session) = state.input.as_ref().zip(state.session.as_mut()).ok_or(gst::FlowError::NotNegotiated)?;
        while (is_draining || session.is_packet_due())
            && let Some(packet) = stall::excuse(|| session.encoder.receive())
                .map_err(|error| self.fail(gst::StreamError::Encode, error))?
        {
            let element = self.obj();
            if session.pushed == 0 {
                let before = element.src_pad().current_caps();
                let caps = self.announce(input, session, &packet)?;
                state.sets_have_changed |= before.is_some_and(|before| caps::replaces_codec_data(&before, &caps));
            }
            let mut frame = element.frame(packet.stamp.opaque as i32).ok_or(gst::FlowError::Flushing)?;
            // A sink does not preroll on a DTS before its segment, so an early first packet would be in vain.
            let is_early = !session.is_live && session.encoder.latency() <= delay::MOST_IF_SHORT && packet.index == 0;
            let must_preroll = is_early && state.last_dts.is_none() && downstream::is_unmuxed(element.src_pad());
            let dts = session.decoding_time(&packet, input).max(frame.pts().filter(|_| must_preroll));
            // That, or a new session that reorders more deeply than the one before, makes the next ones too early.
            state.last_dts = dts.map(|dts| match state.last_dts.zip(frame.pts()) {
                Some((last, pts)) if dts <= last && last < pts => (last + gst::ClockTime::MSECOND).min(pts),
                _ => dts,
            });
            frame.set_dts(state.last_dts);
            if packet.keyframe {
                frame.set_flags(VideoCodecFrameFlags::SYNC_POINT);
            }
            let units = NalUnit::in_annex_b(&packet.data);
            let mut buffer =
                session.downstream.packaging.buffers(units, state.sets_have_changed).pop().unwrap_or_default();
            if session.has_temporal_layers()
                && let Ok(mut meta) = gst::meta::CustomMeta::add(buffer.make_mut(), LAYER_META)
            {
                meta.mut_structure().set("temporal-layer", u32::from(packet.temporal_layer));
            }
            frame.set_output_buffer(buffer);
            if let Some(pts) = frame.pts() {
                session.history.push((pts, packet.index));
            }
            session.pushed += 1;
            element.finish_frame(frame)?;
        }
        for warning in session.encoder.take_warnings() {
            gst::element_imp_warning!(self, gst::StreamError::Encode, ("{warning}"));
        }
        Ok(gst::FlowSuccess::Ok)
    }

    /// Sets the caps of the stream that starts with `packet`.
    fn announce(&self, input: &Input, session: &mut Session, packet: &Packet) -> Result<gst::Caps, gst::FlowError> {
        let element = self.obj();
        let stream = caps::stream_info(&packet.data)
            .ok_or_else(|| self.fail(gst::StreamError::Encode, "the stream has no header"))?;
        let downstream = &mut session.downstream;
        downstream.packaging = downstream.packaging.suited_to(&stream, element.src_pad());
        let mut caps = (downstream.packaging.caps(&stream, session.encoder.headers(), None))
            .map_err(|error| self.fail(gst::StreamError::Encode, error))?;
        caps::spell_level(caps.make_mut(), element.src_pad());
        let mut output = element.set_output_state(caps.clone(), Some(&input.codec_state))?;
        // The base class writes the input's size into the caps, and an odd size is padded.
        if (stream.format.width, stream.format.height) != (input.format.width, input.format.height) {
            let info = input.codec_state.info();
            let padded = gst_video::VideoInfo::builder(info.format(), stream.format.width, stream.format.height);
            let padded = padded.fps(info.fps()).par(info.par()).colorimetry(&info.colorimetry());
            let padded = padded.interlace_mode(info.interlace_mode()).field_order(info.field_order()).build();
            output.set_info(padded.map_err(|_| gst::FlowError::NotNegotiated)?);
        }
        element.negotiate(output).map_err(|error| crate::unless_flushing(element.src_pad(), error))?;
        Ok(caps)
    }
}
