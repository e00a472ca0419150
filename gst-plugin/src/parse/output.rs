//! The caps and buffers that the parser gives out.

use gst_base::prelude::*;
use r266::{Framing, NalUnit, StreamInfo};

use super::cutter::Cut;
use crate::caps::{self, Packaging, StreamFormat};
use crate::raw;
use crate::repeat::Repeater;

/// What the sink pad's caps and segment say.
#[derive(Default)]
pub struct Upstream {
    pub caps: Option<gst::Caps>,
    pub framing: Framing,
    /// Each buffer is an access unit.
    pub aligned: bool,
    /// The input comes with times, from a demuxer or an encoder, and not from a bare file.
    pub timed: bool,
}

/// PTS and DTS.
pub type Times = (Option<gst::ClockTime>, Option<gst::ClockTime>);

#[derive(Default)]
pub struct Output {
    /// What the caps on the source pad were made from.
    pub announced: Option<(StreamInfo, Vec<u8>)>,
    pub repeater: Repeater,
    /// See [`caps::replaces_codec_data`].
    sets_have_changed: bool,
    /// The next buffer follows a jump or a loss.
    pub discont: bool,
    pub picture_duration: Option<gst::ClockTime>,
    pub packaging: Packaging,
}

impl Output {
    /// Brings the caps up to date for a unit.
    pub fn announce(&mut self, element: &gst_base::BaseParse, upstream: &Upstream, cut: &Cut) -> r266::Result<()> {
        let (Some(mut stream), pad) = (cut.unit.stream, element.src_pad()) else { return Ok(()) };
        let source = Some((stream, cut.parameter_sets.clone()));
        if !pad.check_reconfigure() && source == self.announced {
            return Ok(());
        }
        let format = upstream.caps.as_ref().and_then(|caps| caps.structure(0)?.get("stream-format").ok());
        self.packaging = Packaging::negotiate(pad, format).suited_to(&stream, pad);
        if !upstream.timed {
            stream.metadata.frame_rate = stream.metadata.frame_rate.or(r266::Ratio::new(crate::DEFAULT_RATE, 1));
        }
        let mut caps =
            self.packaging.caps(&stream, &cut.parameter_sets, upstream.caps.as_deref().filter(|_| upstream.timed))?;
        caps::spell_level(caps.make_mut(), pad);
        self.sets_have_changed |= pad.current_caps().is_some_and(|old| caps::replaces_codec_data(&old, &caps));
        let rate = caps.structure(0).and_then(|fields| fields.get::<gst::Fraction>("framerate").ok());
        self.picture_duration = rate.and_then(raw::ratio).map(|rate| crate::duration(1, Some(rate)));
        if let Some(rate) = rate.filter(|_| !upstream.timed) {
            element.set_frame_rate(rate, 0, 0);
        }
        if !pad.current_caps().is_some_and(|current| self.still_hold(current, caps.clone())) {
            // Only the start of the next unit shows where one ends.
            let latency = self.picture_duration.filter(|_| !upstream.aligned).unwrap_or_default();
            element.set_latency(latency, latency);
            // If downstream refuses, the next buffer fails with the reason.
            pad.push_event(gst::event::Caps::new(&caps));
        }
        self.announced = source;
        Ok(())
    }

    /// The buffers of vvi1 bring their own parameter sets, so new ones are no reason to trouble a muxer.
    fn still_hold(&self, mut current: gst::Caps, mut wanted: gst::Caps) -> bool {
        if self.packaging.format == StreamFormat::Vvi1 && self.announced.is_some() {
            for caps in [&mut current, &mut wanted] {
                caps.make_mut().iter_mut().for_each(|fields| fields.remove_field("codec_data"));
            }
        }
        current == wanted
    }

    /// The buffers of a unit, which starts the base class's buffer `input` and has these `times` upstream.
    /// `interval` is `config-interval`.
    pub fn package(
        &mut self,
        upstream: &Upstream,
        cut: &Cut,
        input: &gst::BufferRef,
        times: Times,
        interval: i32,
    ) -> Vec<gst::Buffer> {
        let (pts, dts) = if upstream.timed { times } else { cut.times().unzip() };
        let mut units: Vec<_> = NalUnit::in_annex_b(&cut.unit.data).collect();
        units.sort_by_key(|unit| !unit.is_delimiter());
        // These have no `codec_data` to fall back on, or none that all readers heed.
        let has_no_record = self.packaging.format == StreamFormat::ByteStream || self.sets_have_changed;
        let interval = if upstream.framing != Framing::AnnexB && has_no_record { -1 } else { interval };
        self.repeater.repeat(&mut units, cut.unit.keyframe.then_some(&cut.parameter_sets), pts, interval);
        let mut buffers = self.packaging.buffers(units.into_iter(), self.sets_have_changed);

        let count = buffers.len();
        for (index, buffer) in buffers.iter_mut().map(gst::Buffer::make_mut).enumerate() {
            let mut flags = gst::BufferFlags::empty();
            flags.set(gst::BufferFlags::DISCONT, std::mem::take(&mut self.discont));
            flags.set(gst::BufferFlags::DELTA_UNIT, !cut.unit.keyframe);
            flags.set(gst::BufferFlags::MARKER, index + 1 == count);
            buffer.set_flags(flags);
            buffer.set_pts(pts);
            buffer.set_dts(dts);
            buffer.set_duration(self.picture_duration);
            if index == 0 && upstream.aligned && input.copy_into(buffer, gst::BufferCopyFlags::META, ..).is_err() {
                gst::warning!(crate::CATEGORY, "cannot carry a buffer's meta over");
            }
        }
        buffers
    }
}
