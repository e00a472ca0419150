//! Moves pictures through the lookahead, rate control and the coding tasks, on the caller's thread.
//!
//! When each step happens depends on the threads; what it decides does not.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::config::controls::Controls;
use super::config::delay::QUICK_SIGHT;
use super::config::settings::Settings;
use super::config::target::RateTarget;
use super::frame::budget::BitOrder;
use super::frame::launch::{CodingOrder, DecoderState, Launcher};
use super::frame::packet::Attempt;
use super::gop::drops::Drops;
use super::gop::structure::steady_slots;
use super::gop::timestamps::Timestamps;
use super::headers::access_unit::StreamHeaders;
use super::headers::hrd::{self, HrdPosition};
use super::lookahead::{Allocation, GroupEnd, Lookahead, PlannedFrame, SourceFrame, allocate};
use super::plan::Spending;
use super::rate::{CodedSize, DueTopOff, RateControl, RateLookahead, VbvVerdict};
use crate::encoder::config::options::Hrd;
use crate::schedule::{Helpers, Late, Pool, Progress};
use crate::{EncoderOptions, InputPicture, Packet, Result};

/// For a million luma samples: about the longest step of a live picture that leaves the other threads nothing to do.
const LIVE_PATIENCE: Duration = Duration::from_micros(150);

/// The QP offsets of one group, and provisional ones for the next.
#[derive(Default)]
struct GroupAllocations {
    /// The group's places in coding order.
    numbers: std::ops::Range<u64>,
    allocations: Vec<Allocation>,
    /// The stream ends with these pictures.
    complete: bool,
}

impl GroupAllocations {
    fn rate_lookahead(&self, number: u64, planned: &PlannedFrame, decoder: &DecoderState) -> RateLookahead<'_> {
        let allocations = &self.allocations[(number - self.numbers.start) as usize..];
        RateLookahead {
            target: planned.source.target,
            estimates: allocations.iter().map(|it| &it.size_estimate).collect(),
            top_off: decoder
                .top_off(planned)
                .filter(|due| due.quality >= 0.0)
                .map(|due| DueTopOff { quality: due.quality - allocations[0].offset, ..due }),
            complete: self.complete,
            forced_quality: planned.source.qp.map(f32::from),
        }
    }
}

/// All that starting a picture changes, so that it can be taken back.
#[derive(Clone, Default)]
struct Cursor {
    budget: Arc<GroupAllocations>,
    decoder: DecoderState,
}

struct FrameInFlight {
    before: Cursor,
    attempt: Arc<Late<Result<Attempt>>>,
}

pub struct Sequence {
    pub stream: Arc<StreamHeaders>,
    pub rate: RateControl,
    pool: Pool,
    events: Arc<Progress>,
    lookahead: Lookahead,
    launcher: Launcher,
    timestamps: Timestamps,
    /// Planned pictures in coding order. The first are in flight.
    queue: VecDeque<Arc<PlannedFrame>>,
    flights: VecDeque<FrameInFlight>,
    cursor: Cursor,
    /// What the first of the queue has spent, if it is coded again because a slice was too large.
    retry: Option<Arc<Spending>>,
    /// The index of the first picture that has such a slice for good.
    pub first_oversized: Option<u64>,
    packets: VecDeque<Packet>,
    pub drops: Drops,
    /// Pictures that have come in and were not dropped, and those that have become packets.
    pub received: u64,
    finished: u64,
    /// Those that had come in at the last drain.
    start: u64,
    /// The place of the last keyframe in coding order.
    period_start: u64,
    ended: bool,
}

impl Sequence {
    pub fn new(settings: Settings, options: &EncoderOptions) -> Result<Self> {
        let settings = Arc::new(settings);
        let stream =
            Arc::new(StreamHeaders::new(settings.clone(), &steady_slots(settings.gop_shape, settings.keyint))?);
        let rate = RateControl::new(&settings, options)?;
        let pool = Pool::new(options.threads)?;
        if settings.low_latency {
            pool.poll_for(LIVE_PATIENCE.mul_f64(f64::from(settings.coded.width * settings.coded.height) / 1e6));
        }
        let events = Arc::<Progress>::default();
        // Otherwise other pictures keep the workers busy during the steps before a search.
        let helpers = if settings.low_latency { Helpers::of(&pool) } else { Helpers::default() };
        Ok(Self {
            lookahead: Lookahead::new(settings.clone(), pool.spawner().clone(), helpers, events.clone()),
            launcher: Launcher::new(stream.clone(), &pool, events.clone()),
            timestamps: Timestamps::new(
                settings.gop_shape.reorder_depth(),
                if settings.delay.starts_quickly { QUICK_SIGHT } else { settings.delay.sight() },
                settings.timescale.map(|scale| (scale / settings.frame_rate).ceil() as i64),
            ),
            stream,
            rate,
            pool,
            events,
            queue: VecDeque::new(),
            flights: VecDeque::new(),
            cursor: Cursor::default(),
            retry: None,
            first_oversized: None,
            packets: VecDeque::new(),
            drops: Drops::default(),
            received: 0,
            finished: 0,
            start: 0,
            period_start: 0,
            ended: false,
        })
    }

    /// The most pictures that are unfinished when `send` returns.
    fn held(&self) -> usize {
        let delay = self.stream.settings.delay;
        if self.is_starting_quickly(self.finished) { QUICK_SIGHT - 1 } else { delay.held() }
    }

    /// Whether the picture with this place in coding order is not to wait for a whole group.
    fn is_starting_quickly(&self, number: u64) -> bool {
        self.stream.settings.delay.starts_quickly && number == self.start
    }

    pub fn send(&mut self, picture: &InputPicture<'_>, target: RateTarget, mut controls: Controls) -> Result<()> {
        if self.ended {
            self.work_until(|this| this.finished == this.received)?;
            (self.start, self.ended) = (self.received, false);
            self.lookahead.restart();
            self.timestamps.resume(picture.stamp.pts);
        }
        let frame = self.launcher.source_frame(|frame| picture.copy_to(frame, &Helpers::of(&self.pool)));
        self.drops.pass_on(&mut controls.repair);
        let may_drop = self.stream.settings.drops_frames;
        let before = may_drop.then(|| (self.lookahead.clone(), self.timestamps.clone(), self.received));
        self.timestamps.push(picture.stamp.pts);
        self.lookahead.push(SourceFrame::new(self.received, picture, target, controls, frame));
        self.received += 1;
        self.work_until(|this| this.received - this.finished <= this.held() as u64)?;
        if let Some((lookahead, timestamps, _)) = before.filter(|before| before.2 == self.received) {
            (self.lookahead, self.timestamps) = (lookahead, timestamps);
        }
        Ok(())
    }

    pub fn receive(&mut self) -> Result<Option<Packet>> {
        self.work_until(|this| !this.ended || !this.packets.is_empty() || this.finished == this.received)?;
        Ok(self.packets.pop_front())
    }

    pub fn drain(&mut self) {
        self.ended = true;
    }

    fn work_until(&mut self, done: impl Fn(&Self) -> bool) -> Result<()> {
        loop {
            let seen = self.events.get();
            while let Some(group) = self.lookahead.plan(self.ended) {
                self.queue.extend(group);
            }
            self.collect()?;
            while self.start_next()? {}
            if done(self) {
                return Ok(());
            }
            self.pool.block_on(self.events.reached(seen.saturating_add(1)))?;
        }
    }

    /// Takes finished pictures in coding order.
    fn collect(&mut self) -> Result<()> {
        while let Some(attempt) = self.flights.front().and_then(|flight| flight.attempt.get()) {
            let attempt = attempt.clone()?;
            self.retry = attempt.spending.clone().filter(|spending| spending.next_corrections.is_some());
            if self.retry.is_some() {
                self.rate.refuse();
                self.recall_flights();
            } else {
                self.judge(attempt)?;
            }
        }
        Ok(())
    }

    /// Has rate control say what becomes of the first picture in flight.
    fn judge(&mut self, mut attempt: Attempt) -> Result<()> {
        let settings = self.stream.settings.clone();
        let planned = self.queue[0].clone();
        let slot = &planned.slot;
        let controls = &planned.source.controls;
        let packet = &mut attempt.packet;
        packet.index += self.drops.count;
        let hrd_buffer = settings.target.buffer.filter(|_| settings.hrd.is_some());
        let seconds = settings.seconds(None);
        if let Some(vbv) = hrd_buffer {
            let fullness = self.rate.fullness(vbv, seconds);
            let turn = HrdPosition { slot, number: self.finished, period_start: self.period_start, fullness };
            hrd::add_timing(&mut packet.data, &settings, vbv, &turn)?;
        }
        let correction = attempt.spending.as_ref().map_or(0.0, |spending| spending.mean_correction);
        let is_coarsest = controls.holds_quality && packet.qp as f32 + correction > controls.qp_range.end() - 1.0;
        let size = CodedSize { bits: 8 * packet.data.len() as u64, correction, is_coarsest };
        match self.rate.finish(packet.index, size) {
            VbvVerdict::Refused => self.recall_flights(),
            VbvVerdict::Dropped => {
                self.received -= 1;
                self.drops.add(self.received, controls.repair.clone());
                self.queue.clear();
                self.recall_flights();
            }
            verdict => {
                if let Some(vbv) = hrd_buffer.filter(|_| settings.hrd == Some(Hrd::Constant)) {
                    self.rate.fill(vbv, seconds, |bits| hrd::add_filler(&mut packet.data, &settings, slot, bits));
                }
                packet.buffer_underflow = verdict == VbvVerdict::Underflows;
                self.accept(&planned, attempt);
                if verdict == VbvVerdict::NearsLevel {
                    self.recall_flights();
                }
            }
        }
        Ok(())
    }

    /// Gives out the packet of the first picture in flight.
    fn accept(&mut self, planned: &PlannedFrame, Attempt { mut packet, spending, has_oversized_slice }: Attempt) {
        if planned.slot.is_entry {
            self.period_start = self.finished;
        }
        packet.dts = self.timestamps.next(packet.stamp.pts);
        self.first_oversized = self.first_oversized.or(has_oversized_slice.then_some(packet.index));
        self.packets.push_back(packet);
        self.flights.pop_front();
        self.queue.pop_front();
        self.finished += 1;
        self.drops.in_a_row = 0;
        // Text is copied as it is, so later pictures must know what is left to sharpen.
        let [mean, peak] = spending.map_or([0.0; 2], |spending| [spending.mean_correction, spending.peak_correction]);
        if peak > 0.0 && planned.content.has_text_or_drawings() {
            self.rate.recall();
            self.recall_flights();
            self.cursor.decoder.coarsen([mean, peak]);
        }
    }

    /// Gives up the pictures in flight, so that they start again.
    fn recall_flights(&mut self) {
        if let Some(first) = self.flights.drain(..).next() {
            self.cursor = first.before;
        }
    }

    /// False if the next picture's analysis is not ready, or too many are in flight.
    fn start_next(&mut self) -> Result<bool> {
        let Some(planned) = self.queue.get(self.flights.len()).cloned() else { return Ok(false) };
        if self.flights.len() >= self.rate.capacity(planned.source.target).min(self.stream.settings.flights) {
            return Ok(false);
        }
        // A live picture needs the last one whole anyway, and can then have its memory.
        if self.stream.settings.low_latency && !self.launcher.is_idle() {
            return Ok(false);
        }
        // That saves a picture's memory. A live picture can only come back as it is, unless it is dropped.
        if self.stream.settings.low_latency && !self.stream.settings.drops_frames {
            self.cursor.decoder.release(&planned.slot);
        }
        let before = self.cursor.clone();
        self.rate.keyint = planned.source.controls.keyint;
        let number = self.finished + self.flights.len() as u64;
        if number == self.cursor.budget.numbers.end {
            let Some(budget) = self.budget(number) else { return Ok(false) };
            self.cursor.budget = Arc::new(budget);
        }
        let budget = &self.cursor.budget;
        let allowance = self.rate.start(&budget.rate_lookahead(number, &planned, &self.cursor.decoder));
        let allocation = &budget.allocations[(number - budget.numbers.start) as usize];
        let quality = allowance.quality;
        let bits = BitOrder { allowance, retry: self.retry.as_deref().filter(|_| self.flights.is_empty()) };
        let order = CodingOrder { planned: &planned, number, quality, allocation, bits };
        let attempt = self.launcher.launch(&order, &mut self.cursor.decoder)?;
        self.flights.push_back(FrameInFlight { before, attempt });
        Ok(true)
    }

    /// For the group that starts at `number`, once it is analysed, and the next too if the delay allows.
    fn budget(&mut self, number: u64) -> Option<GroupAllocations> {
        let settings = &self.stream.settings;
        let waiting = self.queue.range(self.flights.len()..);
        let mut ends = (1..).zip(waiting.clone()).filter_map(|(count, picture)| Some((count, picture.group_end?)));
        let own = ends.next()?;
        let sees_next = settings.delay.sees_next_group && own.1 != GroupEnd::End && !self.is_starting_quickly(number);
        let (count, group_end) = if sees_next { ends.next()? } else { own };
        let pictures = waiting.take(count).map(|picture| picture.analysis()).collect::<Option<Vec<_>>>()?;
        let first = &self.queue[self.flights.len()];
        let at = |quality: f32| {
            let mut allocations = allocate(settings, &pictures, group_end == GroupEnd::SameScene, quality);
            let waits = || self.timestamps.intervals().skip(self.flights.len());
            let lengths = waits().skip(settings.gop_shape.reorder_depth().into()).zip(number..);
            let rates = self.queue.range(self.flights.len()..).map(|picture| picture.source.controls.frame_rate);
            // A picture takes over the time of those that were dropped before it.
            let rates = rates.map(|rate| rate / f64::from(1 + self.drops.in_a_row));
            for ((allocation, rate), (wait, (length, number))) in
                allocations.iter_mut().zip(rates).zip(waits().zip(lengths))
            {
                allocation.size_estimate.seconds = settings.seconds_at(length.filter(|_| number > 0), rate);
                allocation.size_estimate.wait = settings.seconds_at(wait, rate);
            }
            GroupAllocations {
                numbers: number..number + own.0 as u64,
                allocations,
                complete: group_end == GroupEnd::End,
            }
        };
        // The offsets depend a little on the quality, which for a bitrate depends on them.
        let guess = self.rate.guess(first.source.target);
        let budget = at(guess);
        let quality = self.rate.choose(&budget.rate_lookahead(number, first, &self.cursor.decoder));
        Some(if (quality - guess).abs() > 2.0 { at(quality) } else { budget })
    }
}
