//! Turns a planned picture into a job, and the job into a packet.
//!
//! This mirrors the decoder's picture buffer (DPB) to build the reference lists, and picks the slice's QP, lambda and
//! weights. A task then runs MCTF on the source, codes the picture and wraps it in an access unit.

use std::ops::Range;
use std::sync::Arc;

use super::job::{MARGIN, MotionHints, PictureJob};
use super::pipeline::code_picture;
use super::recycler::Recycler;
use crate::dsp::Cpu;
use crate::encoder::config::extended::asymmetric_depth;
use crate::encoder::config::settings::{HIGHEST_QP, Settings};
use crate::encoder::filters::ApsHistory;
use crate::encoder::gop::structure::{GopSlot, KEYFRAME_LEVEL};
use crate::encoder::headers::access_unit::{SequenceSets, StreamHeaders, nal_type};
use crate::encoder::headers::picture::{
    chroma_offsets_for_text, picture_header, slice_header, use_regular_residual_coding, weight_table,
};
use crate::encoder::lookahead::{
    Allocation, Analysis, Exposure, Fade, Mctf, PlannedFrame, ReferenceLink, SOURCE_MARGIN,
};
use crate::encoder::math::exp2;
use crate::encoder::rate::DueReview;
use crate::encoder::screen::{PatternIndex, Review, ScreenJob};
use crate::picture::{Area, Frame, Reference, SharedPicture};
use crate::schedule::{Late, Priority, Progress, Spawner};
use crate::{ChromaFormat, Packet, Picture, PictureKind, Result};

/// A fade towards a further reference is only derived, not measured, so a steep one is not trusted.
const MOST_DERIVED_GAIN: f32 = 1.9;
/// Lambda over the squared step.
const LAMBDA: f32 = 0.57;
/// The same for inter frames without mbtree: at the top of the hierarchy, and log2 of how much higher it is at the bottom.
const CASCADE_LAMBDA: f32 = 0.53;
const LAMBDA_SPREAD: f32 = 0.4;

/// From this hierarchy level on, the search expects the initial contexts of P slices to suit better than those of B slices.
const LEAST_P_LIKE_LEVEL: u8 = 3;

/// In steps of QP. Grain takes so many bits that a bitrate must have much to spare before it returns.
const GRAIN_HYSTERESIS: f32 = 1.0;
const GRAIN_RETURN: f32 = 6.0;

/// Of an error in the full-size chroma of text, against one in luma.
const DRAWN_CHROMA_WEIGHT: f32 = 0.5;

/// A picture in the decoder's buffer.
#[derive(Clone)]
struct DpbEntry {
    index: u64,
    picture: Arc<SharedPicture>,
    exposure: Exposure,
    /// Unless the screen candidates are off.
    repeats: Option<Arc<PatternIndex>>,
    review: Review,
}

/// What a decoder has after some picture, which later ones may use.
#[derive(Clone, Default)]
pub struct DecoderState {
    /// In coding order.
    pictures: Vec<DpbEntry>,
    filters: ApsHistory,
    /// Whether the last picture kept its grain, if it had any.
    keeps_grain: Option<bool>,
}

impl DecoderState {
    fn position(&self, index: u64) -> usize {
        self.pictures.iter().position(|held| held.index == index).expect("the structure keeps its references")
    }

    fn held(&self, index: u64) -> &DpbEntry {
        &self.pictures[self.position(index)]
    }

    /// For a drawn picture, with a QP as the quality.
    pub fn review(&self, planned: &PlannedFrame) -> Option<DueReview> {
        let last = self.held(*planned.slot.lists[0].first().filter(|_| planned.is_drawn)?);
        Some(last.review.due(planned.source.target))
    }

    /// Grain must not come and go, so it takes a clear change of quality to undo the last decision.
    fn decide_on_grain(&mut self, order: &CodingOrder<'_>) -> bool {
        let follows_bitrate = order.planned.source.target.limits_bits();
        let bias = match self.keeps_grain {
            Some(true) => -GRAIN_HYSTERESIS,
            Some(false) if follows_bitrate => GRAIN_RETURN,
            Some(false) => GRAIN_HYSTERESIS,
            None => 0.0,
        };
        self.keeps_grain = order.allocation.keeps_grain(order.quality + bias);
        self.keeps_grain == Some(true)
    }

    /// The fade from each entry of the lists, if there is any.
    fn fades(&self, planned: &PlannedFrame, analysis: Analysis<'_>) -> Option<[Vec<Option<Fade>>; 2]> {
        let slot = &planned.slot;
        let links = &analysis.prediction.links;
        let fade = |&index: &u64| match slot.nearest().position(|nearest| nearest == index) {
            Some(side) => links[side].fade,
            None => links[usize::from(index > slot.index && links.len() > 1)]
                .fade
                .map(|_| Fade::between(self.held(index).exposure, analysis.summary.exposure))
                .filter(|fade| fade.gain < MOST_DERIVED_GAIN),
        };
        links
            .iter()
            .any(|link| link.fade.is_some())
            .then(|| slot.lists.each_ref().map(|list| list.iter().map(fade).collect()))
    }

    fn reference(&self, index: u64) -> Reference {
        let position = self.position(index);
        Reference { picture: self.pictures[position].picture.clone(), long_term: false, id: position as u8 }
    }
}

/// How one picture is to be coded.
pub struct CodingOrder<'a> {
    pub planned: &'a Arc<PlannedFrame>,
    /// The place in coding order.
    pub number: u64,
    pub quality: f32,
    pub allocation: &'a Allocation,
}

pub struct Launcher {
    stream: Arc<StreamHeaders>,
    spawner: Spawner,
    /// Counts finished tasks.
    events: Arc<Progress>,
    sources: Recycler<Frame>,
    pictures: Recycler<SharedPicture>,
}

impl Launcher {
    pub fn new(stream: Arc<StreamHeaders>, spawner: Spawner, events: Arc<Progress>) -> Self {
        Self { stream, spawner, events, sources: Recycler::new(), pictures: Recycler::new() }
    }

    /// A frame for a source picture, after `fill`.
    pub fn source_frame(&mut self, fill: impl FnOnce(&mut Frame)) -> Arc<Frame> {
        self.sources.take(|| Frame::new(self.stream.settings.coded, SOURCE_MARGIN), fill)
    }

    /// Starts the picture's tasks, and moves `state` past it. The packet has no decoding time yet.
    pub fn launch(&mut self, order: &CodingOrder<'_>, state: &mut DecoderState) -> Result<Arc<Late<Result<Packet>>>> {
        let planned = order.planned.clone();
        let stream = self.stream.clone();
        let filtered = (!planned.neighbours.is_empty()).then(|| self.source_frame(Frame::reclaim));
        let job = self.job(order, filtered.clone().unwrap_or_else(|| planned.source.frame.clone()), state)?;
        let dependence = order.allocation.dependence.clone();
        let filter = filtered.map(|output| Mctf::new(planned.clone(), order.quality, dependence, output));
        let outcome = Arc::new(Late::default());
        let result = outcome.clone();
        let spawner = self.spawner.clone();
        let events = self.events.clone();
        let priority = Priority(order.number, 0);
        self.spawner.spawn(priority, async move {
            if let Some(filter) = filter {
                filter.run(&spawner, priority).await;
            }
            let picture = job.picture.clone();
            let qp = job.slice_header.qp;
            let number = job.order;
            let coded = code_picture(job, &spawner).await;
            let data = coded.and_then(|coded| stream.access_unit(&planned, number, coded, &picture.frame));
            result.set(data.map(|data| Packet { data, qp, ..describe(&stream, &planned, picture) }));
            events.increment();
        });
        Ok(outcome)
    }

    fn job(&mut self, order: &CodingOrder<'_>, source: Arc<Frame>, state: &mut DecoderState) -> Result<PictureJob> {
        let settings = &*self.stream.settings;
        let planned = &**order.planned;
        let slot = &order.planned.slot;
        let analysis = planned.analysis().expect("the budget has waited for it");
        let keeps_grain = state.decide_on_grain(order);
        let (offset, qp_offsets) = order.allocation.offsets(order.quality, keeps_grain);
        let wanted = order.quality + offset;
        let qp = wanted.clamp(settings.qp_range.start().max(0.0), *settings.qp_range.end());
        state.pictures.retain(|held| slot.holds(held.index));
        // The reference that was coded last has the motion most like this picture's.
        let [before, after] = slot.lists.each_ref().map(|list| list.first().map(|&index| state.position(index)));
        let fades = state.fades(planned, analysis);
        let (review, reviewed) = match slot.lists[0].first() {
            Some(&last) => state.held(last).review.advance(qp, planned.source.target),
            None => (Review::new(settings.coded.height as i32, qp), 0..0),
        };
        // Copies from weighted references are not exact.
        let screen = screen_job(planned, analysis, settings, state, reviewed).filter(|_| fades.is_none());
        let is_screen = planned.is_drawn
            || analysis.summary.text().is_some_and(|content| content.text_cells > content.natural_cells);
        let is_flexible = is_screen
            || settings.screen.is_some_and(|screen| screen.needs_strings)
            || qp_offsets.is_some() && !settings.adapts_qp();
        let SequenceSets { sps, pps, .. } = self.stream.sets(planned.single_tree);
        let pps = &pps[usize::from(is_flexible)];
        let has_text = screen.is_some() && !(slot.is_keyframe() && sps.qtbtt_dual_tree_intra);
        let mut picture_header = picture_header(planned, sps, pps, settings, has_text, qp_offsets.is_some());
        let slice_qp = if settings.lossless { -sps.qp_bd_offset() } else { (qp + 0.5) as i32 };
        let mut slice_header = slice_header(slot, sps, pps, slice_qp, before >= after);
        slice_header.cabac_init =
            pps.cabac_init_present && (LEAST_P_LIKE_LEVEL..KEYFRAME_LEVEL).contains(&slot.hierarchy_level);
        slice_header.weights = fades.map(|fades| weight_table(fades, sps));
        slice_header.asymmetric_depth = asymmetric_depth(&picture_header, &settings.tools, planned.is_drawn);
        // Strings copy unfiltered samples, and save more on clean text than the filters do on what is around it.
        let is_clean = is_screen && analysis.summary.text().is_some_and(|content| !content.is_noisy);
        let is_filtered = settings.screen.is_none_or(|screen| {
            let has_strings = sps.extended_tools().string_match && (is_clean || screen.needs_strings);
            screen.keeps_filters || !(planned.is_drawn || has_strings || settings.lossless)
        });
        if settings.lossless && !planned.is_drawn {
            use_regular_residual_coding(&mut slice_header);
        }
        slice_header.deblocking.disabled |= !is_filtered;
        slice_header.string_match_used = !is_filtered;
        if is_screen && pps.slice_chroma_qp_offsets_present {
            slice_header.chroma_qp_offsets = chroma_offsets_for_text(sps, pps, slice_qp);
        }
        slice_header.write(nal_type(slot), sps, pps, &mut picture_header)?;
        let references = slot.lists.each_ref().map(|list| list.iter().map(|&index| state.reference(index)).collect());

        let ctu_log2 = sps.log2_ctu_size.into();
        let prepare = |picture: &mut SharedPicture| {
            picture.restart(ctu_log2);
            (picture.poc, picture.has_motion) =
                (slot.poc, sps.temporal_mvp_enabled && slot.referenced && !slot.is_keyframe());
        };
        let picture = self.pictures.take(|| SharedPicture::new(settings.coded, MARGIN, ctu_log2), prepare);
        let repeats = settings.screen.and(planned.source.repeats.get()).cloned();
        let exposure = analysis.summary.exposure;
        state.pictures.push(DpbEntry { index: slot.index, picture: picture.clone(), exposure, repeats, review });
        let has_full_chroma = settings.coded.chroma == ChromaFormat::Yuv444 && !settings.metadata.colour.is_rgb();
        Ok(PictureJob {
            order: order.number,
            hierarchy_level: slot.hierarchy_level,
            tools: settings.tools.clone(),
            sps: sps.clone(),
            pps: pps.clone(),
            picture_header,
            slice_header,
            source,
            picture,
            references,
            qp,
            qp_range: settings.qp_range.clone(),
            cell_bits: order.allocation.cell_bits,
            qp_offsets: qp_offsets.filter(|_| pps.cu_qp_delta_enabled),
            chroma_weight: if planned.is_drawn && has_full_chroma { DRAWN_CHROMA_WEIGHT } else { 1.0 },
            lossless: settings.lossless,
            is_perceptual: settings.perceptual,
            keeps_grain,
            is_filtered,
            // Past the highest QP, bits can still be saved by valuing them more.
            lambda_factor: lambda_factor(planned, settings) * exp2((wanted - HIGHEST_QP).max(0.0) / 3.0),
            hints: hints(slot, analysis),
            kinds: analysis.summary.content.as_ref().map(|content| content.kinds.clone()),
            screen,
            refresh: slot.refresh,
            aps_share: state.filters.advance(
                slot.temporal_layer,
                sps.max_sublayers,
                slot.is_entry || slot.follows_leading,
            ),
        })
    }
}

/// Lambda is higher where fewer pictures inherit the errors, unless mbtree has put that into the QP. What is new on a
/// screen stays, as a keyframe does.
fn lambda_factor(planned: &PlannedFrame, settings: &Settings) -> f32 {
    let slot = &planned.slot;
    if slot.is_keyframe() || planned.is_drawn || settings.uses_mbtree() {
        LAMBDA
    } else {
        CASCADE_LAMBDA * exp2(LAMBDA_SPREAD * (5.0 - f32::from(slot.hierarchy_level)) / 5.0)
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

/// `None` where the screen candidates are not worth a thought.
fn screen_job(
    planned: &PlannedFrame,
    analysis: Analysis<'_>,
    settings: &Settings,
    state: &DecoderState,
    reviewed: Range<i32>,
) -> Option<ScreenJob> {
    let (screen, content) = settings.screen.zip(analysis.summary.content.as_ref())?;
    if !(screen.everywhere || planned.is_drawn || content.has_text() || content.is_cartoon()) {
        return None;
    }
    let references = planned.slot.lists.iter().flatten().map(|&index| state.held(index).repeats.clone());
    Some(ScreenJob {
        own: planned.source.repeats.get()?.clone(),
        references: references.collect::<Option<_>>()?,
        reviewed,
        summaries: analysis.prediction.summaries(&content.kinds),
        is_drawn: planned.is_drawn,
        is_screen: content.is_screen(),
        is_noisy: content.is_noisy && !settings.lossless,
        is_forced: screen.everywhere,
    })
}

/// What a packet says about its finished picture.
fn describe(stream: &StreamHeaders, planned: &PlannedFrame, picture: Arc<SharedPicture>) -> Packet {
    let settings = &stream.settings;
    let source = &planned.source;
    let keyframe = planned.slot.is_entry;
    let kind = match planned.slot.lists[1].is_empty() {
        _ if planned.slot.is_keyframe() => PictureKind::I,
        true => PictureKind::P,
        false => PictureKind::B,
    };
    let squared_error = |plane: usize| {
        if plane >= settings.shown.chroma.planes() {
            return 0;
        }
        let (width, height) = settings.shown.plane_size(plane);
        let area = Area::new(0, 0, width as i32, height as i32);
        Cpu::get().squared_error(source.frame.planes[plane].view(area), picture.frame.planes[plane].view(area))
    };
    Packet {
        stamp: source.stamp,
        index: source.index,
        keyframe,
        recovery_distance: planned.slot.refresh.filter(|_| keyframe).map_or(0, |refresh| refresh.remaining),
        kind,
        squared_error: settings.psnr.then(|| [0, 1, 2].map(squared_error)),
        reconstruction: settings.reconstruction.then(|| {
            let mut shown = Picture::new(picture, settings.window(), settings.metadata);
            (shown.stamp, shown.keyframe, shown.kind) = (source.stamp, keyframe, kind);
            shown.sei = source.sei.clone();
            shown.metadata.scan = source.scan.unwrap_or(settings.metadata.scan);
            shown
        }),
        ..Packet::default()
    }
}
