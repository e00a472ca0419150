//! The encoder element.

use std::fs;
use std::sync::{LazyLock, Mutex};

use gst::glib;
use gst::subclass::prelude::*;
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::video_codec_state::Readable;
use gst_video::{VideoCodecFrame, VideoCodecFrameFlags, VideoCodecState, VideoFormat, VideoFrameRef};
use r266::{ChromaFormat, Encoder, EncoderOptions, Format, InputPicture, InputPlane, Metadata, NalUnit, Packet, Stamp};

use super::segment;
use super::settings::{Options, Settings};
use crate::caps::{self, Packaging};
use crate::raw::{self, RawFormat};
use crate::{CATEGORY, Flow, lock};

#[derive(Default)]
pub struct Enc {
    settings: Mutex<Settings>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    input: Option<Input>,
    session: Option<Session>,
    last_dts: Option<gst::ClockTime>,
    /// A frame has come since the start or a flush.
    running: bool,
}

struct Input {
    codec_state: VideoCodecState<'static, Readable>,
    raw: RawFormat,
    format: Format,
    metadata: Metadata,
}

/// An encoder for one format and one set of options.
struct Session {
    encoder: Encoder,
    options: Options,
    /// Chosen at the first packet.
    packaging: Option<Packaging>,
}

#[glib::object_subclass]
impl ObjectSubclass for Enc {
    const NAME: &'static str = "GstR266Enc";
    type Type = super::Enc;
    type ParentType = gst_video::VideoEncoder;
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
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        Ok(())
    }

    fn flush(&self) -> bool {
        let mut state = lock(&self.state);
        (state.session, state.last_dts, state.running) = (None, None, false);
        true
    }

    fn sink_event(&self, event: gst::Event) -> bool {
        if let gst::EventView::Segment(event) = event.view()
            && !lock(&self.state).running
        {
            segment::anticipate(&self.obj(), event.segment(), None);
        }
        self.parent_sink_event(event)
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
        let formats: Vec<_> = RawFormat::encoder_inputs().filter(fits).collect();
        if formats.is_empty() {
            return gst::Caps::new_empty();
        }
        self.obj().proxy_getcaps(Some(&raw::raw_caps(formats.into_iter())), filter)
    }

    fn propose_allocation(&self, query: &mut gst::query::Allocation) -> Result<(), gst::LoggableError> {
        query.add_allocation_meta::<gst_video::VideoMeta>(None);
        self.parent_propose_allocation(query)
    }

    fn set_format(&self, codec_state: &VideoCodecState<'static, Readable>) -> Result<(), gst::LoggableError> {
        let info = codec_state.info();
        let raw = RawFormat::encoder_inputs().find(|raw| raw.video == info.format());
        let (raw, caps) =
            raw.zip(codec_state.caps()).ok_or_else(|| gst::loggable_error!(CATEGORY, "unknown format"))?;
        let format =
            Format { width: info.width(), height: info.height(), chroma: raw.chroma, bit_depth: raw.bit_depth };
        let metadata = raw::metadata(info, caps);
        let state = &mut *lock(&self.state);
        let refused = |error| gst::loggable_error!(CATEGORY, "cannot change the format: {error}");
        if state.input.as_ref().is_none_or(|old| (old.format, old.metadata) != (format, metadata)) {
            self.close_session(state).map_err(refused)?;
        }
        state.input = Some(Input { codec_state: codec_state.clone(), raw, format, metadata });
        self.update_session(state).map_err(refused)
    }

    fn handle_frame(&self, frame: VideoCodecFrame) -> Flow {
        let state = &mut *lock(&self.state);
        if !std::mem::replace(&mut state.running, true) {
            let first = frame.input_buffer().and_then(|buffer| buffer.pts());
            segment::anticipate(&self.obj(), &self.obj().input_segment(), first);
        }
        self.update_session(state)?;
        let (input, session) = state.input.as_ref().zip(state.session.as_mut()).ok_or(gst::FlowError::NotNegotiated)?;
        send(&mut session.encoder, input, frame).map_err(|cause| self.fail(gst::StreamError::Encode, cause))?;
        self.push_packets(state)
    }

    fn finish(&self) -> Flow {
        self.close_session(&mut lock(&self.state))
    }
}

fn send(encoder: &mut Encoder, input: &Input, frame: VideoCodecFrame) -> Result<(), Box<dyn std::error::Error>> {
    let buffer = frame.input_buffer().ok_or("a frame has no buffer")?;
    let video = VideoFrameRef::from_buffer_ref_readable(buffer, input.codec_state.info())?;
    let mut planes = Vec::new();
    for (index, &stride) in (0..video.n_planes()).zip(video.plane_stride()) {
        let stride = stride.try_into().map_err(|_| "rows that run from bottom to top are not supported")?;
        planes.push(InputPlane { bytes: video.plane_data(index)?, stride });
    }
    let unpacked;
    if input.raw.video == VideoFormat::Gray10Le32 {
        unpacked = raw::unpack_gray10(planes[0].bytes, planes[0].stride, input.format.plane_size(0));
        planes[0] = InputPlane { bytes: &unpacked, stride: 2 * input.format.width as usize };
    }
    let mut picture = InputPicture::new(input.format, input.raw.layout, &planes)?;
    picture.stamp =
        Stamp { pts: frame.pts().map(|pts| pts.nseconds() as i64), opaque: frame.system_frame_number().into() };
    picture.keyframe = frame.flags().contains(VideoCodecFrameFlags::FORCE_KEYFRAME);
    Ok(encoder.send(&picture)?)
}

impl Enc {
    fn fail(&self, kind: impl gst::MessageErrorDomain, cause: impl std::fmt::Display) -> gst::FlowError {
        gst::element_imp_error!(self, kind, ("{cause}"));
        gst::FlowError::Error
    }

    /// Makes the encoder follow the properties: while it runs if it can, or else by starting another.
    fn update_session(&self, state: &mut State) -> Result<(), gst::FlowError> {
        let settings = lock(&self.settings).clone();
        let options = settings.options().map_err(|cause| self.fail(gst::LibraryError::Settings, cause))?;
        if let Some(session) = &mut state.session {
            let mut changes = options.iter().filter(|&(name, value)| session.options.get(name) != Some(value));
            // `crf` and `bitrate` replace each other.
            if session.options.keys().all(|name| options.contains_key(name) || name == "crf" || name == "bitrate")
                && changes.all(|(name, value)| session.encoder.reconfigure(name, value).is_ok())
            {
                session.options = options;
                return Ok(());
            }
            self.close_session(state)?;
        }
        let input = state.input.as_ref().ok_or(gst::FlowError::NotNegotiated)?;
        let encoder = open(input, &options, &settings.cache_file)
            .map_err(|cause| self.fail(gst::LibraryError::Settings, cause))?;
        let latency = crate::duration(encoder.latency().into(), input.metadata.frame_rate);
        self.obj().set_latency(latency, latency);
        state.session = Some(Session { encoder, options, packaging: None });
        Ok(())
    }

    fn close_session(&self, state: &mut State) -> Flow {
        let Some(session) = &mut state.session else { return Ok(gst::FlowSuccess::Ok) };
        session.encoder.drain();
        let flow = self.push_packets(state);
        if let Some(statistics) = state.session.take().and_then(|session| session.encoder.statistics()) {
            let file = lock(&self.settings).cache_file.clone();
            fs::write(&file, statistics)
                .map_err(|error| self.fail(gst::ResourceError::Write, format!("{file}: {error}")))?;
        }
        flow
    }

    fn push_packets(&self, state: &mut State) -> Flow {
        let (input, session) = state.input.as_ref().zip(state.session.as_mut()).ok_or(gst::FlowError::NotNegotiated)?;
        while let Some(packet) =
            session.encoder.receive().map_err(|error| self.fail(gst::StreamError::Encode, error))?
        {
            // The first keyframe has the parameter sets for both camera and screen content, so that a parser's
            // `codec_data` need not change with the content; muxers refuse that.
            let first = session.packaging.is_none();
            let sets = NalUnit::in_annex_b(if first { session.encoder.headers() } else { &[] });
            let units =
                sets.chain(NalUnit::in_annex_b(&packet.data).filter(|unit| !(first && unit.is_parameter_set())));
            let packaging = match session.packaging {
                Some(packaging) => packaging,
                None => *session.packaging.insert(self.announce(input, &session.encoder, &packet)?),
            };
            let element = self.obj();
            let mut frame = element.frame(packet.stamp.opaque as i32).ok_or(gst::FlowError::Flushing)?;
            // A new session may reorder more deeply than the one before, and so start its DTS earlier.
            let dts = packet.dts.map(|dts| gst::ClockTime::from_nseconds(dts.max(0) as u64));
            state.last_dts = dts.map(|dts| match state.last_dts.zip(frame.pts()) {
                Some((last, pts)) if dts <= last && last < pts => (last + gst::ClockTime::MSECOND).min(pts),
                _ => dts,
            });
            frame.set_dts(state.last_dts);
            if packet.keyframe {
                frame.set_flags(VideoCodecFrameFlags::SYNC_POINT);
            }
            frame.set_output_buffer(packaging.buffers(units).pop().unwrap_or_default());
            element.finish_frame(frame)?;
        }
        for warning in session.encoder.take_warnings() {
            gst::element_imp_warning!(self, gst::StreamError::Encode, ("{warning}"));
        }
        Ok(gst::FlowSuccess::Ok)
    }

    /// Sets the caps of the stream that starts with `packet`.
    fn announce(&self, input: &Input, encoder: &Encoder, packet: &Packet) -> Result<Packaging, gst::FlowError> {
        let element = self.obj();
        let packaging = Packaging::negotiate(element.src_pad(), None);
        let stream = caps::stream_info(&packet.data)
            .ok_or_else(|| self.fail(gst::StreamError::Encode, "the stream has no header"))?;
        let caps = packaging
            .caps(&stream, encoder.headers(), None)
            .map_err(|error| self.fail(gst::StreamError::Encode, error))?;
        let mut output = element.set_output_state(caps, Some(&input.codec_state))?;
        // The base class writes the input's size into the caps, and an odd size is padded.
        if (stream.format.width, stream.format.height) != (input.format.width, input.format.height) {
            let info = input.codec_state.info();
            let padded = gst_video::VideoInfo::builder(info.format(), stream.format.width, stream.format.height);
            let padded = padded.fps(info.fps()).par(info.par()).colorimetry(&info.colorimetry()).build();
            output.set_info(padded.map_err(|_| gst::FlowError::NotNegotiated)?);
        }
        element.negotiate(output)?;
        Ok(packaging)
    }
}

fn open(input: &Input, named: &Options, cache_file: &str) -> Result<Encoder, Box<dyn std::error::Error>> {
    let mut options = EncoderOptions::default();
    if input.metadata.frame_rate.is_none() {
        options.set("timescale", &gst::ClockTime::SECOND.nseconds().to_string())?;
    }
    for (name, value) in named {
        options.set(name, value)?;
    }
    if let Some(name) = ["psnr", "reconstruction"].into_iter().find(|&name| named.contains_key(name)) {
        return Err(format!("the element has no way to give out what the option '{name}' asks for").into());
    }
    if named.get("pass").is_some_and(|pass| pass == "2") {
        options.set_statistics(&fs::read_to_string(cache_file).map_err(|error| format!("{cache_file}: {error}"))?);
    }
    Ok(Encoder::new(input.format, &input.metadata, &options)?)
}
