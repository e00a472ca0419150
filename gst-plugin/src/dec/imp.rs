//! The decoder element.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex};

use gst::glib;
use gst::subclass::prelude::*;
use gst_video::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::video_codec_state::Readable;
use gst_video::{
    VideoBufferFlags, VideoCodecFrame, VideoCodecFrameFlags, VideoCodecState, VideoFrameFlags, VideoFrameRef, VideoInfo,
};
use r266::{Decoder, DecoderOptions, Format, Framing, Metadata, Picture, Scan, Stamp};

use super::output;
use super::qos::{self, Skipped};
use crate::raw::{self, RawFormat};
use crate::{CATEGORY, Flow, caps, lock, sei};

/// A frame that has given no picture after this many later ones never will.
const LONGEST_WAIT: u32 = 512;

#[derive(Default, glib::Properties)]
#[properties(wrapper_type = super::Dec)]
pub struct Dec {
    #[property(get, set, maximum = 256, mutable_ready, blurb = "Worker threads (0: one for each core)")]
    threads: Mutex<u32>,
    #[property(
        get,
        set,
        mutable_ready,
        blurb = "Any options of 'r266 decode', such as limits, as name=value:name=value"
    )]
    option_string: Mutex<Option<String>>,
    /// Downstream takes planes with any stride and offset.
    video_meta: AtomicBool,
    state: Mutex<Option<State>>,
}

struct State {
    decoder: Decoder,
    options: DecoderOptions,
    framing: Framing,
    input: VideoCodecState<'static, Readable>,
    output: Option<Output>,
    latency: Option<gst::ClockTime>,
    skipped: Skipped,
}

/// What downstream has agreed to.
struct Output {
    format: Format,
    metadata: Metadata,
    raw: RawFormat,
    info: VideoInfo,
}

#[glib::object_subclass]
impl ObjectSubclass for Dec {
    const NAME: &'static str = "GstR266Dec";
    type Type = super::Dec;
    type ParentType = gst_video::VideoDecoder;
}

#[glib::derived_properties]
impl ObjectImpl for Dec {
    fn constructed(&self) {
        self.parent_constructed();
        self.obj().set_needs_format(true);
        self.obj().set_use_default_pad_acceptcaps(true);
        // Caps need no size, as a depayloader's have none.
        self.obj().sink_pad().set_pad_flags(gst::PadFlags::ACCEPT_TEMPLATE);
    }
}

impl GstObjectImpl for Dec {}

impl ElementImpl for Dec {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            gst::subclass::ElementMetadata::new(
                "r266 decoder",
                "Codec/Decoder/Video",
                "Decodes H.266/VVC",
                crate::AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            crate::pad_templates(&caps::access_unit_caps(), &raw::raw_caps(RawFormat::decoder_outputs()))
        });
        &*TEMPLATES
    }
}

impl VideoDecoderImpl for Dec {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        self.options(false).map(drop).map_err(|error| gst::error_msg!(gst::LibraryError::Settings, ("{error}")))
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = None;
        Ok(())
    }

    fn set_format(&self, input: &VideoCodecState<'static, Readable>) -> Result<(), gst::LoggableError> {
        let refuse = |cause: String| {
            gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"));
            gst::loggable_error!(CATEGORY, "the caps are refused")
        };
        let configuration = input.caps().map(caps::configuration).transpose().map_err(refuse)?.unwrap_or_default();
        let mut state = lock(&self.state);
        let ((mut decoder, options), skipped) = match state.take() {
            Some(old) => ((old.decoder, old.options), old.skipped),
            None => (self.open_decoder().map_err(|error| refuse(error.to_string()))?, Skipped::default()),
        };
        decoder.send(&configuration.parameter_sets, Stamp::default()).map_err(|error| refuse(error.to_string()))?;
        let framing = configuration.framing;
        let input = input.clone();
        *state = Some(State { decoder, options, framing, input, output: None, latency: None, skipped });
        Ok(())
    }

    fn decide_allocation(&self, query: &mut gst::query::Allocation) -> Result<(), gst::LoggableError> {
        self.parent_decide_allocation(query)?;
        let video_meta = query.find_allocation_meta::<gst_video::VideoMeta>().is_some();
        self.video_meta.store(video_meta, Ordering::Relaxed);
        if let Some(pool) = query.allocation_pools().next().and_then(|offer| offer.0).filter(|_| video_meta) {
            let mut configuration = pool.config();
            configuration.add_option(gst_video::BUFFER_POOL_OPTION_VIDEO_META);
            if pool.set_config(configuration).is_err() {
                gst::debug!(CATEGORY, imp = self, "the pool keeps its own configuration");
            }
        }
        Ok(())
    }

    fn handle_frame(&self, frame: VideoCodecFrame) -> Flow {
        // Some demuxers send the others all the same, and the base class would not put them in reverse order.
        if crate::wants_keyframes_only(&self.obj().input_segment())
            && !frame.flags().contains(VideoCodecFrameFlags::SYNC_POINT)
        {
            self.obj().release_frame(frame);
            return Ok(gst::FlowSuccess::Ok);
        }
        let mut state = lock(&self.state);
        let state = state.as_mut().ok_or(gst::FlowError::NotNegotiated)?;
        let stamp = Stamp { pts: None, opaque: frame.system_frame_number().into() };
        let buffer = frame.input_buffer().and_then(|buffer| buffer.map_readable().ok()).ok_or(gst::FlowError::Error)?;
        let mut is_unwanted = false;
        let sent = state.framing.to_annex_b(&buffer).and_then(|data| {
            is_unwanted = qos::is_unwanted(&data, &state.options);
            if !is_unwanted && qos::is_late(&self.obj(), &frame) && qos::is_disposable(&data) {
                state.skipped.add(&frame);
                return Ok(());
            }
            state.decoder.send(&data, stamp)
        });
        state.decoder.end_access_unit();
        drop(buffer);
        if is_unwanted {
            self.obj().release_frame(frame)
        } else {
            drop(frame)
        }
        if let Err(error) = sent {
            self.report(error)?;
        }
        self.release_frames_before((stamp.opaque as u32).saturating_sub(LONGEST_WAIT));
        self.push_pictures(state)
    }

    fn flush(&self) -> bool {
        if let Some(state) = &mut *lock(&self.state) {
            state.decoder.flush();
            state.skipped = Skipped::default();
        }
        true
    }

    fn drain(&self) -> Flow {
        let mut state = lock(&self.state);
        let Some(state) = state.as_mut() else { return Ok(gst::FlowSuccess::Ok) };
        state.decoder.drain();
        let flow =
            self.push_pictures(state).and_then(|_| state.skipped.drop_before(&self.obj(), Some(gst::ClockTime::MAX)));
        state.decoder.flush();
        self.release_frames_before(u32::MAX);
        flow
    }

    fn finish(&self) -> Flow {
        crate::report_at_end(self.obj().upcast_ref(), VideoDecoderImpl::drain(self))
    }
}

impl Dec {
    fn open_decoder(&self) -> r266::Result<(Decoder, DecoderOptions)> {
        let options = self.options(crate::is_live(self.obj().sink_pad()))?;
        Ok((Decoder::new(&options)?, options))
    }

    /// A live stream is decoded picture by picture, since each further one in flight adds its time to the delay.
    fn options(&self, live: bool) -> r266::Result<DecoderOptions> {
        let mut options = DecoderOptions::default();
        options.threads = *lock(&self.threads) as usize;
        options.pictures_in_flight = live.into();
        options.film_grain = true;
        for (name, value) in crate::split_options(lock(&self.option_string).as_deref().unwrap_or_default()) {
            options.set(name, value)?;
        }
        Ok(options)
    }

    /// A stream that cannot be played at all is an error. Damage is a warning, up to `max-errors` in a row.
    fn report(&self, error: r266::Error) -> Flow {
        if matches!(error, r266::Error::Unsupported(_) | r266::Error::LimitExceeded(_) | r266::Error::Internal(_))
            && self.obj().output_state().is_none()
        {
            gst::element_imp_error!(self, gst::StreamError::Decode, ("{error}"));
            return Err(gst::FlowError::Error);
        }
        gst::element_imp_warning!(self, gst::StreamError::Decode, ("{error}"));
        gst_video::video_decoder_error!(self.obj(), 1, gst::StreamError::Decode, ("{error}"))
    }

    fn release_frames_before(&self, number: u32) {
        let element = self.obj();
        while let Some(frame) = element.oldest_frame().filter(|frame| frame.system_frame_number() < number) {
            element.release_frame(frame);
        }
    }

    fn push_pictures(&self, state: &mut State) -> Flow {
        loop {
            match state.decoder.receive() {
                Ok(Some(picture)) => self.push_picture(state, &picture)?,
                Ok(None) => return Ok(gst::FlowSuccess::Ok),
                Err(error) => self.report(error)?,
            };
        }
    }

    fn push_picture(&self, state: &mut State, picture: &Picture) -> Flow {
        let element = self.obj();
        let Some(mut frame) = element.frame(picture.stamp.opaque as i32) else {
            gst::warning!(CATEGORY, imp = self, "a buffer has given more than one picture; the later one is left out");
            return Ok(gst::FlowSuccess::Ok);
        };
        state.skipped.drop_before(&element, frame.pts())?;
        let output = match state.output.take().filter(|_| !element.src_pad().needs_reconfigure()) {
            Some(output) if (output.format, output.metadata) == (picture.format(), metadata_in_caps(picture)) => output,
            _ => self.announce(picture, &state.input)?,
        };
        let output = state.output.insert(output);
        let latency = crate::duration(state.decoder.latency().into(), raw::ratio(output.info.fps()));
        if state.latency.replace(latency) != Some(latency) {
            element.set_latency(latency, latency);
        }
        if qos::is_late(&element, &frame) {
            return element.drop_frame(frame);
        }
        if picture.damaged {
            frame.set_flags(VideoCodecFrameFlags::CORRUPTED);
        }
        self.fill(&mut frame, picture, output)?;
        if !picture.sei().is_empty() {
            let known: Vec<_> = frame.input_buffer().into_iter().flat_map(sei::messages).flatten().collect();
            sei::add_metas(frame.output_buffer_mut().ok_or(gst::FlowError::Error)?, picture.sei(), &known);
        }
        element.finish_frame(frame)
    }

    fn fill(&self, frame: &mut VideoCodecFrame, picture: &Picture, output: &Output) -> Flow {
        let top_first = picture.metadata.scan == Scan::TopFieldFirst;
        let is_interlaced = top_first || picture.metadata.scan == Scan::BottomFieldFirst;
        let filled = if self.video_meta.load(Ordering::Relaxed) && output::can_share(picture, output.raw) {
            let mut flags = VideoFrameFlags::empty();
            flags.set(VideoFrameFlags::INTERLACED, is_interlaced);
            flags.set(VideoFrameFlags::TFF, top_first);
            output::share(picture, output.raw, flags).map(|buffer| frame.set_output_buffer(buffer))
        } else {
            self.obj().allocate_output_frame(frame, None)?;
            let buffer = frame.output_buffer_mut().ok_or(gst::FlowError::Error)?;
            VideoFrameRef::from_buffer_ref_writable(buffer, &output.info)
                .and_then(|mut video| output::copy(picture, output.raw, &mut video))
        };
        if let Some(buffer) = frame.output_buffer_mut().filter(|_| is_interlaced) {
            let order = if top_first { VideoBufferFlags::TFF } else { VideoBufferFlags::empty() };
            buffer.set_video_flags(VideoBufferFlags::INTERLACED | order);
        }
        filled.map(|()| gst::FlowSuccess::Ok).map_err(|error| {
            gst::element_imp_error!(self, gst::ResourceError::Write, ("cannot fill a buffer: {error}"));
            gst::FlowError::Error
        })
    }

    /// Agrees with downstream on the caps of pictures like this one.
    fn announce(&self, picture: &Picture, input: &VideoCodecState<Readable>) -> Result<Output, gst::FlowError> {
        let element = self.obj();
        let format = picture.format();
        let downstream = element.src_pad().peer_query_caps(None);
        let formats = output::formats(picture);
        let taken = formats.iter().find(|&&raw| downstream.can_intersect(&raw::raw_caps([raw].into_iter())));
        let raw = *taken.or(formats.first()).ok_or(gst::FlowError::NotNegotiated)?;
        let builder = gst_video::VideoCapsBuilder::new().format(raw.video);
        let mut caps = builder.width(format.width as i32).height(format.height as i32).build();
        raw::describe(caps.make_mut(), &picture.metadata, input.caps());
        let info = VideoInfo::from_caps(&caps).map_err(|_| gst::FlowError::NotNegotiated)?;
        let mut state = element.set_output_state(raw.video, format.width, format.height, Some(input))?;
        state.set_info(info.clone());
        state.set_caps(&caps);
        element.negotiate(state).map_err(|error| crate::unless_flushing(element.src_pad(), error))?;
        Ok(Output { format, metadata: metadata_in_caps(picture), raw, info })
    }
}

/// In a mixed stream, the scan is in each buffer's flags.
fn metadata_in_caps(picture: &Picture) -> Metadata {
    let mut metadata = picture.metadata;
    if metadata.mixed_scan {
        metadata.scan = Scan::Progressive;
    }
    metadata
}
