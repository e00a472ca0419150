//! The caps and buffers that the parser gives out.

use gst_base::prelude::*;
use r266::{Framing, NalUnit, StreamInfo};

use super::cutter::Cut;
use crate::caps::{Packaging, StreamFormat};
use crate::raw;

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

#[derive(Default)]
pub struct Output {
    /// What the caps on the source pad were made from.
    pub announced: Option<(StreamInfo, Vec<u8>)>,
    /// When parameter sets last went out, unless they have not since the start or a jump.
    pub configured: Option<gst::ClockTime>,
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
        self.packaging = Packaging::negotiate(pad, format);
        if !upstream.timed {
            stream.metadata.frame_rate = stream.metadata.frame_rate.or(r266::Ratio::new(crate::DEFAULT_RATE, 1));
        }
        let caps =
            self.packaging.caps(&stream, &cut.parameter_sets, upstream.caps.as_deref().filter(|_| upstream.timed))?;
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

    /// The buffers of a unit, which starts the base class's buffer `input`. `interval` is `config-interval`.
    pub fn package(
        &mut self,
        upstream: &Upstream,
        cut: &Cut,
        input: &gst::BufferRef,
        interval: i32,
    ) -> Vec<gst::Buffer> {
        let (pts, dts) = if upstream.timed { (input.pts(), input.dts()) } else { cut.times().unzip() };
        let units: Vec<_> = NalUnit::in_annex_b(&cut.unit.data).collect();
        let has_sets = units.iter().any(|unit| unit.is_sequence_parameter_set());
        let adds_sets = !has_sets && cut.unit.keyframe && self.needs_parameter_sets(upstream, pts, interval);
        if has_sets || adds_sets {
            self.configured = Some(pts.unwrap_or_default());
        }
        let (delimiter, rest) = units.split_at(units.first().map_or(0, |unit| usize::from(unit.is_delimiter())));
        let sets = NalUnit::in_annex_b(if adds_sets { &cut.parameter_sets } else { &[] });
        let mut buffers = self.packaging.buffers(delimiter.iter().copied().chain(sets).chain(rest.iter().copied()));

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

    fn needs_parameter_sets(&self, upstream: &Upstream, now: Option<gst::ClockTime>, interval: i32) -> bool {
        // A byte stream has no `codec_data` to fall back on.
        let unpacked = upstream.framing != Framing::AnnexB && self.packaging.format == StreamFormat::ByteStream;
        let Some(last) = self.configured.filter(|_| !unpacked) else { return true };
        match interval {
            0 => false,
            1.. => now.is_some_and(|now| now.absdiff(last) >= gst::ClockTime::from_seconds(interval as u64)),
            _ => true,
        }
    }
}
