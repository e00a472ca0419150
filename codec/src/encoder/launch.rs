//! Turns a planned picture into a job, and the job into a packet.

use std::sync::Arc;

use super::filters::FilterHistory;
use super::headers::{picture_header, slice_header};
use super::job::{MARGIN, MotionHints, PictureJob};
use super::lookahead::{Allocation, Planned, SOURCE_MARGIN, TemporalFilter};
use super::math::exp2;
use super::pipeline::code_picture;
use super::rate::DueReview;
use super::recycler::Recycler;
use super::screen::{ScreenJob, ScreenRecord};
use super::stream::{Stream, nal_type};
use super::structure::Slot;
use crate::dsp::Cpu;
use crate::picture::{Area, Frame, Reference, SharedPicture};
use crate::schedule::{Late, Priority, Progress, Spawner};
use crate::{Packet, Picture, PictureKind, Result};

const HIGHEST_QP: f32 = 63.0;

/// A picture in the decoder's buffer.
#[derive(Clone)]
struct Held {
    index: u64,
    picture: Arc<SharedPicture>,
    screen: Option<ScreenRecord>,
}

/// What a decoder has after some picture, which later ones may use.
#[derive(Clone, Default)]
pub struct DecoderState {
    /// In coding order.
    pictures: Vec<Held>,
    filters: FilterHistory,
}

impl DecoderState {
    fn position(&self, index: u64) -> usize {
        self.pictures.iter().position(|held| held.index == index).expect("the structure keeps its references")
    }

    /// For a picture of screen content, with a QP as the quality.
    pub fn review(&self, planned: &Planned) -> Option<DueReview> {
        let last = &self.pictures[self.position(*planned.slot.lists[0].first()?)];
        Some(last.screen.as_ref()?.review.due(planned.source.target))
    }

    fn reference(&self, index: u64) -> Reference {
        let position = self.position(index);
        Reference { picture: self.pictures[position].picture.clone(), long_term: false, id: position as u8 }
    }
}

/// How one picture is to be coded.
pub struct Order<'a> {
    pub planned: &'a Arc<Planned>,
    /// The place in coding order.
    pub number: u64,
    pub quality: f32,
    pub allocation: &'a Allocation,
}

pub struct Launcher {
    stream: Arc<Stream>,
    spawner: Spawner,
    /// Counts finished tasks.
    events: Arc<Progress>,
    sources: Recycler<Frame>,
    pictures: Recycler<SharedPicture>,
}

impl Launcher {
    pub fn new(stream: Arc<Stream>, spawner: Spawner, events: Arc<Progress>) -> Self {
        Self { stream, spawner, events, sources: Recycler::new(), pictures: Recycler::new() }
    }

    /// A frame to fill with a source picture.
    pub fn source_frame(&mut self) -> Arc<Frame> {
        self.sources.take(|| Frame::new(self.stream.settings.coded, SOURCE_MARGIN), |_| {})
    }

    /// Starts the picture's tasks, and moves `state` past it. The packet has no decoding time yet.
    pub fn launch(&mut self, order: &Order<'_>, state: &mut DecoderState) -> Result<Arc<Late<Result<Packet>>>> {
        let (planned, stream) = (order.planned.clone(), self.stream.variant(&order.planned.settings));
        let filtered = (!planned.neighbours.is_empty()).then(|| self.source_frame());
        let job = self.job(order, filtered.clone().unwrap_or_else(|| planned.source.frame.clone()), state)?;
        let effort = stream.settings.tools.lookahead_effort;
        let filter = filtered.map(|output| TemporalFilter::new(planned.clone(), order.quality, effort, output));
        let outcome = Arc::new(Late::default());
        let (result, spawner, events) = (outcome.clone(), self.spawner.clone(), self.events.clone());
        let priority = Priority(order.number, 0);
        self.spawner.spawn(priority, async move {
            if let Some(filter) = filter {
                filter.run(&spawner, priority).await;
            }
            let (picture, qp) = (job.picture.clone(), job.slice_header.qp);
            let coded = code_picture(job, &spawner).await;
            let data = coded.and_then(|coded| stream.access_unit(&planned.slot, coded, &picture.frame));
            result.set(data.map(|data| Packet { data, qp, ..describe(&stream, &planned, picture) }));
            events.increment();
        });
        Ok(outcome)
    }

    fn job(&mut self, order: &Order<'_>, source: Arc<Frame>, state: &mut DecoderState) -> Result<PictureJob> {
        let stream = self.stream.variant(&order.planned.settings);
        let (Stream { settings, sps, pps, .. }, slot) = (&*stream, &order.planned.slot);
        let wanted = order.quality + order.allocation.offset;
        let qp = wanted.clamp(0.0, HIGHEST_QP);
        state.pictures.retain(|held| slot.holds(held.index));
        // The reference that was coded last has the motion most like this picture's.
        let [before, after] = slot.lists.each_ref().map(|list| list.first().map(|&index| state.position(index)));
        let mut picture_header = picture_header(slot, sps, pps, &settings.tools);
        let slice_qp = if settings.lossless { -sps.qp_bd_offset() } else { (qp + 0.5) as i32 };
        let mut slice_header = slice_header(slot, sps, pps, slice_qp, before >= after);
        slice_header.asymmetric_depth = super::extended::asymmetric_depth(&picture_header);
        slice_header.write(nal_type(slot), sps, pps, &mut picture_header)?;
        let references = slot.lists.each_ref().map(|list| list.iter().map(|&index| state.reference(index)).collect());

        let ctu_log2 = sps.log2_ctu_size.into();
        let prepare = |picture: &mut SharedPicture| {
            picture.restart(ctu_log2);
            (picture.poc, picture.has_motion) =
                (slot.poc, sps.temporal_mvp_enabled && slot.referenced && !slot.is_keyframe());
        };
        let picture = self.pictures.take(|| SharedPicture::new(settings.coded, MARGIN, ctu_log2), prepare);
        let earlier = slot.lists[0].iter().filter_map(|&index| state.pictures[state.position(index)].screen.as_ref());
        let screen =
            settings.tools.screen.then(|| ScreenJob::new(&order.planned.source, earlier, qp, settings.lossless));
        let record = screen.as_ref().map(ScreenJob::record);
        state.pictures.push(Held { index: slot.index, picture: picture.clone(), screen: record });
        Ok(PictureJob {
            order: order.number,
            height: slot.height,
            tools: settings.tools.clone(),
            sps: sps.clone(),
            pps: pps.clone(),
            picture_header,
            slice_header,
            source,
            picture,
            references,
            qp,
            cell_bits: order.allocation.cell_bits,
            qp_offsets: order.allocation.block_offsets(),
            // Past the highest QP, bits can still be saved by valuing them more.
            lambda_factor: lambda_factor(slot, settings.tools.screen) * exp2((wanted - HIGHEST_QP).max(0.0) / 3.0),
            hints: hints(order.planned),
            screen,
            refresh: slot.refresh,
            heritage: state.filters.advance(slot.temporal_layer, sps.max_sublayers, slot.is_entry),
        })
    }
}

/// Lambda over the squared step. It is higher where fewer pictures inherit the errors. What is new on a
/// screen stays, as a keyframe does.
fn lambda_factor(slot: &Slot, screen: bool) -> f32 {
    if slot.is_keyframe() || screen { 0.57 } else { 0.53 * exp2(0.4 * (5.0 - f32::from(slot.height)) / 5.0) }
}

fn hints(planned: &Planned) -> Vec<MotionHints> {
    let fields = planned.prediction.get().into_iter().flat_map(|prediction| &prediction.vectors);
    let hint = |(index, vectors): (u64, _)| MotionHints {
        distance: planned.slot.index.wrapping_sub(index) as i32,
        vectors: Arc::clone(vectors),
    };
    planned.slot.nearest().zip(fields).map(hint).collect()
}

/// What a packet says about its finished picture.
fn describe(stream: &Stream, planned: &Planned, picture: Arc<SharedPicture>) -> Packet {
    let (settings, source, keyframe) = (&stream.settings, &planned.source, planned.slot.is_entry);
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
        kind,
        squared_error: settings.psnr.then(|| [0, 1, 2].map(squared_error)),
        reconstruction: settings.reconstruction.then(|| {
            let mut shown = Picture::new(picture, settings.window(), settings.metadata);
            (shown.stamp, shown.keyframe, shown.kind) = (source.stamp, keyframe, kind);
            shown
        }),
        ..Packet::default()
    }
}
