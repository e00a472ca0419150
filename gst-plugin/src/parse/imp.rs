//! The parser element.
//!
//! The base class keeps the input and offers all of it again and again. Each call of `handle_frame` gives the new part
//! to a [`Cutter`], and finishes at most one access unit, so that the base class matches times and offsets to it.

use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{LazyLock, Mutex};

use gst::glib;
use gst::subclass::prelude::*;
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_base::{BaseParseFrame, BaseParseFrameFlags, ffi};
use r266::Framing;

use super::cutter::{Cut, Cutter};
use super::index::Index;
use super::output::{Output, Times, Upstream};
use super::shift::Shift;
use crate::caps;
use crate::{CATEGORY, Flow, lock};

/// A file up to this size is read through at the start, for its exact duration.
const MOST_BYTES_TO_MEASURE: u64 = 32 << 20;
/// Input that has given no access unit by this size is refused, so that the base class does not keep it all.
const MOST_BYTES_WAITING: usize = 512 << 20;

#[derive(Default, glib::Properties)]
#[properties(wrapper_type = super::Parse)]
pub struct Parse {
    #[property(get, set, minimum = -1, maximum = 3600, mutable_playing,
        blurb = "Repeat the parameter sets at keyframes this many seconds apart (0: never, -1: at every one)")]
    config_interval: AtomicI32,
    state: Mutex<State>,
    index: Mutex<Index>,
    shift: Mutex<Shift>,
}

#[derive(Default)]
struct State {
    upstream: Upstream,
    cutter: Cutter,
    output: Output,
    /// Where the base class's data starts if nothing has jumped.
    expected: Option<u64>,
    /// Those at the start of the first unit, if the base class has moved on to its slice.
    early_times: Times,
    /// The input has a size, so it ends and its index does too.
    is_file: bool,
}

/// What to do with the start of the base class's data.
enum Step {
    Wait,
    Drop(u64),
    Push(u64, Vec<gst::Buffer>),
}

#[glib::object_subclass]
impl ObjectSubclass for Parse {
    const NAME: &'static str = "GstR266Parse";
    type Type = super::Parse;
    type ParentType = gst_base::BaseParse;

    fn class_init(class: &mut Self::Class) {
        // Without this method the base class ends a segment at the first PTS past it, before the pictures that are
        // coded later and shown earlier. The bindings' trait does not have it.
        extern "C" fn do_not_clip(
            _: *mut ffi::GstBaseParse,
            _: *mut ffi::GstBaseParseFrame,
        ) -> gst::ffi::GstFlowReturn {
            gst::ffi::GST_FLOW_OK
        }
        class.upcast_ref_mut::<gst_base::BaseParse>().as_mut().pre_push_frame = Some(do_not_clip);
    }
}

#[glib::derived_properties]
impl ObjectImpl for Parse {
    fn constructed(&self) {
        self.parent_constructed();
        self.obj().sink_pad().set_pad_flags(gst::PadFlags::ACCEPT_INTERSECT | gst::PadFlags::ACCEPT_TEMPLATE);
        self.obj().sink_pad().add_probe(gst::PadProbeType::QUERY_DOWNSTREAM | gst::PadProbeType::PUSH, |pad, probe| {
            match (pad.parent().and_downcast::<super::Parse>(), probe.query_mut().map(gst::QueryRef::view_mut)) {
                (Some(element), Some(gst::QueryViewMut::Caps(query))) => {
                    query.set_result(&crate::filtered(element.imp().sink_caps(), query.filter_owned().as_ref()));
                    gst::PadProbeReturn::Handled
                }
                _ => gst::PadProbeReturn::Ok,
            }
        });
        let kinds = gst::PadProbeType::EVENT_BOTH | gst::PadProbeType::EVENT_FLUSH | gst::PadProbeType::BUFFER;
        self.obj().src_pad().add_probe(kinds, |pad, probe| {
            match (pad.parent().and_downcast::<super::Parse>(), &mut probe.data) {
                (Some(element), Some(gst::PadProbeData::Event(event))) => element.imp().watch(event),
                (Some(element), Some(gst::PadProbeData::Buffer(buffer))) => {
                    lock(&element.imp().shift).apply_to_buffer(buffer)
                }
                _ => {}
            }
            gst::PadProbeReturn::Ok
        });
    }
}

impl GstObjectImpl for Parse {}

impl ElementImpl for Parse {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            let class = "Codec/Parser/Converter/Video";
            gst::subclass::ElementMetadata::new("r266 parser", class, "Parses and repackages H.266/VVC", crate::AUTHOR)
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 2]> = LazyLock::new(|| {
            let mut parsed = caps::access_unit_caps();
            parsed.make_mut().set("alignment", gst::List::new(["au", "nal"]));
            parsed.make_mut().set("parsed", true);
            crate::pad_templates(&caps::stream_caps(), &parsed)
        });
        &*TEMPLATES
    }
}

impl BaseParseImpl for Parse {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        let element = self.obj();
        element.set_pts_interpolation(false);
        element.set_infer_ts(false);
        element.set_min_frame_size(1);
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *lock(&self.state) = State::default();
        *lock(&self.index) = Index::default();
        *lock(&self.shift) = Shift::default();
        Ok(())
    }

    fn set_sink_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let configuration = caps::configuration(caps).map_err(|cause| {
            gst::element_imp_error!(self, gst::StreamError::Format, ("{cause}"));
            gst::loggable_error!(CATEGORY, "the caps are refused")
        })?;
        let changes = lock(&self.state).upstream.caps.as_ref().is_some_and(|old| old != caps);
        if changes {
            self.obj().drain();
        }
        let State { upstream, cutter, output, .. } = &mut *lock(&self.state);
        let alignment = caps.structure(0).and_then(|fields| fields.get::<&str>("alignment").ok());
        upstream.aligned = alignment.map_or(configuration.framing != Framing::AnnexB, |alignment| alignment == "au");
        (upstream.framing, upstream.caps, output.announced) = (configuration.framing, Some(caps.clone()), None);
        cutter.configure(&configuration.parameter_sets);
        Ok(())
    }

    fn handle_frame(&self, mut frame: BaseParseFrame) -> Result<(gst::FlowSuccess, u32), gst::FlowError> {
        let element = self.obj();
        let available = frame.buffer().map_or(0, |buffer| buffer.size());
        let step = self.step(&mut lock(&self.state), &frame)?;
        // The base class copies all that it holds for each call, so small pieces of a long wait are gathered.
        let gather = matches!(step, Step::Wait) && available > 1 << 16 && !self.has_upstream_times();
        element.set_min_frame_size(if gather { (available + available / 8) as u32 } else { 1 });
        let flow = match step {
            Step::Wait if available > MOST_BYTES_WAITING => {
                gst::element_imp_error!(self, gst::StreamError::WrongType, ("{available} bytes hold no H.266 picture"));
                Err(gst::FlowError::Error)
            }
            Step::Wait => Ok(gst::FlowSuccess::Ok),
            Step::Drop(size) => {
                frame.set_flags(BaseParseFrameFlags::DROP);
                element.finish_frame(frame, size as u32)
            }
            Step::Push(size, buffers) => self.push(frame, size, buffers),
        };
        Ok((if element.is_draining() { crate::report_at_end(element.upcast_ref(), flow) } else { flow }?, 0))
    }
}

impl Parse {
    /// Any packaging, of the profiles, tiers and levels that downstream takes, so that an encoder learns of those.
    fn sink_caps(&self) -> gst::Caps {
        let any = caps::stream_caps();
        let allowed =
            self.obj().src_pad().peer_query_caps(None).intersect_with_mode(&any, gst::CapsIntersectMode::First);
        let of_stream = |fields: &gst::StructureRef| {
            let kept = fields.iter().filter(|(name, _)| ["profile", "tier", "level"].contains(&name.as_str()));
            gst::Structure::from_iter(fields.name(), kept.map(|(name, value)| (name, value.clone())))
        };
        if allowed.is_empty() { any } else { allowed.iter().map(of_stream).collect() }
    }

    fn has_upstream_times(&self) -> bool {
        let segment = self.obj().sink_pad().sticky_event::<gst::event::Segment>(0);
        segment.is_some_and(|segment| segment.segment().format() == gst::Format::Time)
    }

    fn watch(&self, event: &mut gst::Event) {
        match event.view() {
            gst::EventView::FlushStop(_) => lock(&self.state).expected = None,
            // A guess from the bitrate would land on no keyframe, and at an unknown time.
            gst::EventView::Seek(seek) if !self.has_upstream_times() => {
                let (rate, flags, start_type, start, stop_type, stop) = seek.get();
                let gst::GenericFormattedValue::Time(Some(mut time)) = start else { return };
                let element = self.obj();
                let mut index = lock(&self.index);
                index.scout_until(element.upcast_ref(), time);
                if flags.contains(gst::SeekFlags::KEY_UNIT) && element.sink_pad().mode() == gst::PadMode::Pull {
                    time = index.snap(element.upcast_ref(), time, flags);
                }
                let flags = flags | gst::SeekFlags::ACCURATE;
                let start = gst::GenericFormattedValue::from(time);
                let exact = gst::event::Seek::builder(rate, flags, start_type, start, stop_type, stop);
                *event = exact.seqnum(event.seqnum()).build();
            }
            gst::EventView::Segment(_) => lock(&self.shift).apply_to_event(event),
            _ => {}
        }
    }

    fn step(&self, state: &mut State, frame: &BaseParseFrame) -> Result<Step, gst::FlowError> {
        let buffer = frame.buffer().ok_or(gst::FlowError::Error)?;
        let start = frame.offset();
        let end = start + buffer.size() as u64;
        let draining = self.obj().is_draining();
        state.upstream.timed = self.has_upstream_times();
        if state.expected != Some(start) {
            self.jump(state, start, buffer.dts());
        }
        state.output.discont |= buffer.flags().contains(gst::BufferFlags::DISCONT);
        if state.cutter.position < end || draining {
            let data = buffer.map_readable().map_err(|_| gst::FlowError::Error)?;
            let known = state.cutter.position.min(end) - start;
            state.cutter.send(&data[known as usize..], state.upstream.framing, state.upstream.aligned || draining);
        }
        if draining {
            state.cutter.rank_all();
        }
        let step = match state.cutter.first() {
            // What lies between units goes first, since it may carry the times of the unit before.
            Some(cut) if cut.input.start > start => Step::Drop(cut.input.start.min(end) - start),
            // The base class knows the times at the start of its data, and the unit's own may come later.
            Some(cut)
                if state.upstream.timed
                    && !state.upstream.aligned
                    && (start + 1..end).contains(&cut.first_slice)
                    && (buffer.pts().is_none() || cut.has_late_delimiter()) =>
            {
                state.early_times = (buffer.pts(), buffer.dts());
                Step::Drop(cut.first_slice - start)
            }
            Some(cut) if cut.input.end <= end && (state.upstream.timed || cut.rank.is_some()) => {
                let cut = state.cutter.take_first().ok_or(gst::FlowError::Error)?;
                self.give_out(state, &cut, buffer, cut.input.end.max(start + 1) - start)?
            }
            None if draining || state.upstream.aligned => Step::Drop(end - start),
            _ => Step::Wait,
        };
        state.expected = Some(start + if let Step::Drop(size) | Step::Push(size, _) = step { size } else { 0 });
        Ok(step)
    }

    /// Starts again at `offset`, for which the base class estimates `time`.
    fn jump(&self, state: &mut State, offset: u64, time: Option<gst::ClockTime>) {
        let element = self.obj();
        let mut index = lock(&self.index);
        let size = element.sink_pad().peer_query_duration::<gst::format::Bytes>().filter(|_| !state.upstream.timed);
        state.is_file = size.is_some();
        if size.is_some_and(|size| *size <= MOST_BYTES_TO_MEASURE) {
            index.scout_until(element.upcast_ref(), gst::ClockTime::MAX);
        }
        let estimate = || time?.nseconds().checked_div(state.output.picture_duration?.nseconds());
        let keyframe = index.at(offset).filter(|_| offset > 0);
        let number = keyframe.map(|keyframe| keyframe.number).or(estimate().filter(|_| offset > 0));
        state.cutter.jump(offset, number.unwrap_or(0), keyframe.map(|keyframe| keyframe.clock));
        if let Some(keyframe) = keyframe {
            state.cutter.configure(&keyframe.parameter_sets);
        }
        (state.output.repeater, state.output.discont, state.early_times) = (Default::default(), true, (None, None));
    }

    fn give_out(
        &self,
        state: &mut State,
        cut: &Cut,
        input: &gst::BufferRef,
        size: u64,
    ) -> Result<Step, gst::FlowError> {
        let element = self.obj();
        state.output.announce(element.upcast_ref(), &state.upstream, cut).map_err(|error| {
            gst::element_imp_error!(self, gst::StreamError::Format, ("{error}"));
            gst::FlowError::Error
        })?;
        // A receiver that joins late has nothing to say until the first parameter sets come.
        if state.output.announced.is_none() {
            return Ok(Step::Drop(size));
        }
        if state.is_file {
            lock(&self.index).note(element.upcast_ref(), cut);
        }
        let for_container = state.output.packaging.format != caps::StreamFormat::ByteStream;
        lock(&self.shift).wanted = (for_container && !state.upstream.timed).then(|| cut.lateness());
        let interval = self.config_interval.load(Ordering::Relaxed);
        let early = std::mem::take(&mut state.early_times);
        let times = if input.pts().or(early.0) == input.pts() { (input.pts(), input.dts()) } else { early };
        Ok(Step::Push(size, state.output.package(&state.upstream, cut, input, times, interval)))
    }

    fn push(&self, mut frame: BaseParseFrame, size: u64, buffers: Vec<gst::Buffer>) -> Flow {
        let element = self.obj();
        let mut buffers = buffers.into_iter();
        frame.set_output_buffer(buffers.next().unwrap_or_default());
        let flow = element.finish_frame(frame, size as u32)?;
        buffers.try_fold(flow, |_, buffer| element.src_pad().push(buffer))
    }
}
