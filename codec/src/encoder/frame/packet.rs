//! Wraps a coded picture in an access unit, and says in a packet what the caller wants to know of it.

use std::sync::Arc;

use super::budget::plan_retry;
use super::grain_model;
use crate::bitstream::NalHeader;
use crate::dsp::Cpu;
use crate::encoder::headers::access_unit::{CodedPicture, PictureSei, StreamHeaders, nal_type};
use crate::encoder::headers::slice_runs::join_tiles;
use crate::encoder::lookahead::PlannedFrame;
use crate::encoder::plan::{PictureJob, Spending};
use crate::picture::{Area, SharedPicture};
use crate::syntax::FilmGrain;
use crate::{NalUnit, Packet, Picture, PictureKind, Result};

/// What has come of an attempt to code a picture.
#[derive(Clone)]
pub struct Attempt {
    /// It has no decoding time yet.
    pub packet: Packet,
    /// If the picture had a budget.
    pub spending: Option<Arc<Spending>>,
    pub has_oversized_slice: bool,
}

/// `grid` is that of the job's PPS.
pub async fn attempt(
    stream: &StreamHeaders,
    planned: &PlannedFrame,
    (job, grid): (&PictureJob, usize),
    (mut coded, mut spending): (CodedPicture, Option<Spending>),
) -> Result<Attempt> {
    let limit = stream.settings.slice_limit.as_ref();
    if let (Some(limit), Some(budget), Some(spending)) = (limit, &job.budget, &mut spending) {
        let aps_bytes = coded.aps.as_mut().map(|aps| aps.write()).transpose()?.map_or(0, |aps| aps.len());
        let overhead = stream.overhead(&planned.slot, job.order, planned.single_tree, &planned.source.sei);
        let oversized = join_tiles(&mut coded, nal_type(&planned.slot), limit.bytes, aps_bytes + overhead)?;
        let oversized: Vec<_> = oversized.into_iter().map(|tile| job.pps.layout.tile(tile)).collect();
        plan_retry(spending, budget, limit, grid, &oversized);
    }
    let settings = &stream.settings;
    let reads_reconstruction = settings.hash || settings.psnr || settings.reconstruction || planned.describes_grain;
    if reads_reconstruction {
        job.picture.complete().await;
    }
    let packet = packet(stream, planned, job.order, coded, job.picture.clone())?;
    let is_slice = |unit: &NalUnit<'_>| NalHeader::read(unit.0).is_ok_and(|header| header.kind.is_slice());
    let has_oversized_slice = limit
        .is_some_and(|limit| NalUnit::in_annex_b(&packet.data).filter(is_slice).any(|unit| unit.0.len() > limit.bytes));
    Ok(Attempt { packet, spending: spending.map(Arc::new), has_oversized_slice })
}

/// `number` is the place in coding order.
fn packet(
    stream: &StreamHeaders,
    planned: &PlannedFrame,
    number: u64,
    coded: CodedPicture,
    picture: Arc<SharedPicture>,
) -> Result<Packet> {
    let source = &planned.source;
    let lost = |deviation| grain_model::describe(&source.frame, &picture.frame, stream.settings.window(), deviation);
    let film_grain =
        planned.describes_grain.then(|| FilmGrain::payload(planned.removed_grain.and_then(lost))).transpose()?;
    let sei = PictureSei { scan: source.scan, callers: &source.sei, film_grain };
    let qp = coded.slices[0].header.qp;
    let data = stream.access_unit(&planned.slot, number, coded, &sei, &picture.frame)?;
    Ok(Packet { data, qp, ..describe(stream, planned, picture) })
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
        temporal_layer: planned.slot.temporal_layer,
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
