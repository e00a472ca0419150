//! Turns a planned picture into a job, and starts the task that makes a packet of it.

use std::sync::Arc;

use super::budget::BitOrder;
use super::dpb::{Dpb, DpbEntry};
use super::packet::{Attempt, attempt};
use super::pipeline::Pipeline;
use super::qp::FrameQp;
use super::recycler::Recycler;
use super::screen_policy::{is_filtered, screen_job};
use crate::Result;
use crate::encoder::filters::ApsHistory;
use crate::encoder::headers::access_unit::StreamHeaders;
use crate::encoder::headers::picture::{HeaderPlan, PictureHeaders};
use crate::encoder::lookahead::{Allocation, Analysis, Mctf, PlannedFrame, ReferenceLink, SOURCE_MARGIN};
use crate::encoder::plan::{GopSlot, MARGIN, MotionHints, PictureJob};
use crate::encoder::rate::{DueTopOff, TopOff};
use crate::picture::{Frame, SharedPicture};
use crate::schedule::{Late, Pool, Priority, Progress};
use crate::syntax::Sps;

/// What a decoder has after some picture, which later ones may use.
#[derive(Clone, Default)]
pub struct DecoderState {
    dpb: Dpb,
    filters: ApsHistory,
    /// Whether the last picture kept its grain, if it had any.
    keeps_grain: Option<bool>,
}

impl DecoderState {
    /// Lets go of the pictures that neither this one nor any later one refers to.
    pub fn release(&mut self, slot: &GopSlot) {
        self.dpb.enter(slot);
    }

    /// For a drawn picture, with a QP as the quality.
    pub fn top_off(&self, planned: &PlannedFrame) -> Option<DueTopOff> {
        let last = self.dpb.nearest(&planned.slot).filter(|_| planned.content.is_drawn())?;
        Some(last.top_off.due(planned.source.target))
    }

    /// See [`TopOff::coarsen`].
    pub fn coarsen(&mut self, steps: [f32; 2]) {
        self.dpb.coarsen(steps);
    }
}

/// How one picture is to be coded.
pub struct CodingOrder<'a> {
    pub planned: &'a Arc<PlannedFrame>,
    /// The place in coding order.
    pub number: u64,
    pub quality: f32,
    pub allocation: &'a Allocation,
    pub bits: BitOrder<'a>,
}

pub struct Launcher {
    stream: Arc<StreamHeaders>,
    pipeline: Pipeline,
    /// Counts packets and finished tasks.
    events: Arc<Progress>,
    /// The pictures whose tasks have started, and those whose tasks have all ended.
    launched: u32,
    ended: Arc<Progress>,
    sources: Recycler<Frame>,
    pictures: Recycler<SharedPicture>,
}

impl Launcher {
    pub fn new(stream: Arc<StreamHeaders>, pool: &Pool, events: Arc<Progress>) -> Self {
        let pipeline = Pipeline::new(pool, stream.settings.low_latency);
        let ended = Arc::default();
        Self { stream, pipeline, events, launched: 0, ended, sources: Recycler::new(), pictures: Recycler::new() }
    }

    /// Whether the tasks of every picture have ended.
    pub fn is_idle(&self) -> bool {
        self.ended.has_reached(self.launched)
    }

    /// A frame for a source picture, after `fill`.
    pub fn source_frame(&mut self, fill: impl FnOnce(&mut Frame)) -> Arc<Frame> {
        self.sources
            .take(|| Frame::with_helpers(self.stream.settings.coded, SOURCE_MARGIN, &self.pipeline.helpers), fill)
    }

    /// Starts the picture's tasks, and moves `state` past it.
    pub fn launch(&mut self, order: &CodingOrder<'_>, state: &mut DecoderState) -> Result<Arc<Late<Result<Attempt>>>> {
        let planned = order.planned.clone();
        let stream = self.stream.clone();
        let filtered = (!planned.neighbours.is_empty()).then(|| self.source_frame(Frame::reclaim));
        let (job, grid) = self.job(order, filtered.clone().unwrap_or_else(|| planned.source.frame.clone()), state)?;
        let slot = &planned.slot;
        let is_entry = slot.is_entry || slot.follows_leading || slot.follows_loss;
        // A lost APS would spoil every slice that names it, in later pictures too.
        let is_entry = is_entry || stream.settings.slice_limit.is_some();
        if stream.settings.gop_shape.temporal_layers > 1 {
            state.filters.forget_layers(slot.temporal_layer.max(1), job.sps.max_sublayers);
        }
        let aps_share = state.filters.advance(slot.temporal_layer, job.sps.max_sublayers, is_entry);
        let dependence = order.allocation.dependence.clone();
        let filter = filtered.map(|output| Mctf::new(planned.clone(), order.quality, dependence, output));
        let outcome = Arc::new(Late::default());
        let result = outcome.clone();
        let pipeline = self.pipeline.clone();
        let events = self.events.clone();
        let ended = self.ended.clone();
        let priority = Priority(order.number, 0);
        self.launched += 1;
        self.pipeline.spawner.spawn(priority, async move {
            if let Some(filter) = filter {
                filter.run(&pipeline.spawner, priority).await;
            }
            let job = Arc::new(job);
            let code = async {
                let tasks = pipeline.start(&job, aps_share).await?;
                let outcome = attempt(&stream, &planned, (&job, grid), tasks.write().await).await;
                // A live packet leaves before its picture is filtered.
                if stream.settings.low_latency {
                    result.set(outcome.clone());
                    events.increment();
                }
                job.picture.complete().await;
                outcome
            };
            let outcome = code.await;
            // The next picture may reuse what these hold.
            drop((job, planned));
            result.set(outcome);
            ended.increment();
            events.increment();
        });
        Ok(outcome)
    }

    /// With the place of its grid of tiles; see [`Settings::division`](crate::encoder::Settings::division).
    fn job(
        &mut self,
        order: &CodingOrder<'_>,
        source: Arc<Frame>,
        state: &mut DecoderState,
    ) -> Result<(PictureJob, usize)> {
        let settings = self.stream.settings.clone();
        let planned = &**order.planned;
        let slot = &planned.slot;
        let analysis = planned.analysis().expect("the budget has waited for it");
        let qp = FrameQp::new(&settings, planned, order.allocation, order.quality, state.keeps_grain);
        state.keeps_grain = qp.keeps_grain;

        let dpb = &mut state.dpb;
        dpb.enter(slot);
        let fades = dpb.fades(slot, analysis);
        let (top_off, topped_off) = match dpb.nearest(slot) {
            Some(last) => last.top_off.advance(qp.qp, planned.source.target),
            None => (TopOff::new(settings.coded.height as i32, qp.qp), 0..0),
        };
        // Copies from weighted references are not exact.
        let screen = screen_job(planned, analysis, &settings, dpb, topped_off).filter(|_| fades.is_none());
        let sps = &self.stream.sets(planned.single_tree).sps;
        let is_filtered = is_filtered(planned.content, &settings, sps);
        let overhead = self.stream.overhead(slot, order.number, planned.single_tree, &planned.source.sei);
        let budget = order.bits.budget(&settings, (planned, order.allocation), qp.qp, sps.ctu_size(), overhead);
        let grid = settings
            .slice_limit
            .as_ref()
            .zip(budget.as_ref())
            .map_or(0, |(limit, budget)| order.bits.grid(limit, budget));
        let plan = HeaderPlan {
            slot,
            content: planned.content,
            single_tree: planned.single_tree,
            qp: qp.qp,
            varies_qp: qp.offsets.is_some(),
            has_budget: budget.is_some(),
            grid,
            tries_screen_candidates: screen.is_some(),
            is_filtered,
            collocated_from_l0: dpb.collocated_from_l0(slot),
            fades,
        };
        let headers = PictureHeaders::new(&self.stream, plan)?;
        let references = dpb.references(slot);
        let picture = self.reconstruction(slot, &headers.sps);
        dpb.push(DpbEntry {
            index: slot.index,
            picture: picture.clone(),
            exposure: analysis.summary.exposure,
            repeats: settings.screen.and(planned.source.repeats.get()).cloned(),
            qp: qp.qp,
            top_off,
        });
        let job = PictureJob {
            order: order.number,
            hierarchy_level: slot.hierarchy_level,
            tools: settings.tools.clone(),
            qp_offsets: qp.offsets.filter(|_| headers.pps.cu_qp_delta_enabled),
            slice_positions: settings.division(&headers.sps, grid).slice_positions(),
            sps: headers.sps,
            pps: headers.pps,
            picture_header: headers.picture,
            slice_header: headers.slice,
            source,
            picture,
            references,
            qp: qp.qp,
            qp_range: planned.source.controls.qp_range.clone(),
            budget,
            cell_bits: order.allocation.cell_bits,
            chroma_weight: qp.chroma_weight,
            lossless: settings.lossless,
            is_perceptual: settings.perceptual,
            keeps_grain: qp.keeps_grain == Some(true),
            is_filtered,
            lambda_factor: qp.lambda_factor,
            hints: hints(slot, analysis),
            kinds: analysis.summary.content.as_ref().map(|content| content.kinds.clone()),
            screen,
            refresh: slot.refresh,
        };
        Ok((job, grid))
    }

    /// An empty picture to receive it.
    fn reconstruction(&mut self, slot: &GopSlot, sps: &Sps) -> Arc<SharedPicture> {
        let ctu_log2 = sps.log2_ctu_size.into();
        let prepare = |picture: &mut SharedPicture| {
            picture.restart(ctu_log2);
            picture.poc = slot.poc;
            picture.has_motion = sps.temporal_mvp_enabled && slot.referenced && !slot.is_keyframe();
        };
        self.pictures.take(|| SharedPicture::new(self.stream.settings.coded, MARGIN, ctu_log2), prepare)
    }
}

fn hints(slot: &GopSlot, analysis: Analysis<'_>) -> Vec<MotionHints> {
    let hint = |(index, link): (u64, &ReferenceLink)| MotionHints {
        distance: slot.index.wrapping_sub(index) as i32,
        vectors: link.vectors.clone(),
        scrolls: link.scrolls.as_ref().map(|scrolls| scrolls.vectors.clone()).unwrap_or_default(),
    };
    slot.nearest().zip(&analysis.prediction.links).map(hint).collect()
}
