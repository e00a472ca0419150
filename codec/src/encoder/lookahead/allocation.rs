//! The QP of each picture and block, relative to the quality that rate control asks for.
//!
//! Each cell's weight is how visible its errors are (AQ), plus what later pictures inherit from it (mbtree). The
//! weights become QP offsets, whose mean goes to the picture. The same costs give rate control its estimate of the
//! picture's size.

use std::sync::Arc;

use super::Analysis;
use super::costs::BlockCost;
use super::grain::Grain;
use super::mbtree::mbtree_propagate;
use crate::dsp::Cpu;
use crate::encoder::config::settings::Settings;
use crate::encoder::config::target::RateMode;
use crate::encoder::math::{exp2, log2};
use crate::encoder::plan::{CellKind, CellSummary, CtuBits, GopSlot, HINT_SIZE, KEYFRAME_LEVEL};
use crate::encoder::rate::{RateCurve, SizeEstimate};
use crate::picture::Grid;

/// If no QP offset of a picture reaches this, it goes without them.
const LEAST_OFFSET: f32 = 0.25;
/// The weight of a cell's offset in the mean that a larger block gets, where camera video of the usual cost has one.
const BLANK_POOLING_WEIGHT: f32 = 0.1;
const NEW_TEXT_POOLING_WEIGHT: f32 = 8.0;
const DRAWN_POOLING_WEIGHT: f32 = 0.5;
/// In camera video, that weight grows with this power of the cell's cost, to which a floor is added.
const POOLING_POWER: f32 = 0.75;
const POOLING_FLOOR: f32 = 64.0;
const USUAL_COST: f32 = 512.0;
/// Steps of QP that BD-rate asks for beyond what mbtree gives, by hierarchy level: without B-frames and with them.
const IN_ORDER_CORRECTIONS: [f32; 7] = [2.0, 1.0, 0.0, 0.0, -2.0, 0.0, -2.0];
const REORDERED_CORRECTIONS: [f32; 7] = [-0.3, 0.0, 0.0, 0.0, 0.0, 0.0, -1.0];

/// What a block that nothing leans on adds to a quality of 32 or more.
const UNREFERENCED: f32 = 8.8;
/// How far the QP falls when the weight of a block doubles. Theory says 3.
const QP_PER_DOUBLING: f32 = 3.1;

/// By [`GopSlot::hierarchy_level`], where nothing is known about the content.
const CASCADE: [f32; KEYFRAME_LEVEL as usize + 1] = [8.0, 7.0, 5.0, 3.0, 2.0, 0.0, -2.0];
/// The same for [`Allocation::dependence`].
const USUAL_DEPENDENCE: [f32; KEYFRAME_LEVEL as usize + 1] = [0.0, 0.6, 1.4, 2.5, 4.0, 7.0, 10.0];

/// Propagation follows whole cells, and does not see characters being copied. So text in video gets this on top, and
/// a drawn picture goes this share of the way to [`text_offset`].
const COPIED_TEXT_OFFSET: f32 = -1.0;
const UNSEEN_COPIES: f32 = 0.4;

/// A blank picture takes hardly any bits to be exact, and shows any trace of its references.
const BLANK_OFFSET: f32 = -12.0;

/// Pictures that renew rows are mostly intra, so their sizes are learnt apart, at a level that no other has beside them.
const RENEWAL_LEVEL: u8 = KEYFRAME_LEVEL - 1;

const TEXT_OFFSET: f32 = -4.0;
const TEXT_KEYFRAME_OFFSET: f32 = -2.0;

pub struct Allocation {
    /// The picture's mean QP less the quality.
    pub offset: f32,
    /// See [`crate::encoder::plan::PictureJob::qp_offsets`]. In raster order.
    cells: Vec<[f32; 2]>,
    /// Of the same cells, in the lookahead.
    costs: Vec<u16>,
    /// For each cell, what its errors count for in later pictures, where they count for one in its own.
    pub dependence: Arc<[f32]>,
    grain: Option<GrainyCells>,
    columns: usize,
    pub size_estimate: SizeEstimate,
    /// The bits that a cell is expected to take, as a mean over the pictures that were planned together.
    pub cell_bits: f32,
}

/// The cells that show little but grain.
struct GrainyCells {
    grain: Grain,
    places: Vec<usize>,
    /// What they add to the quality in a picture that nothing refers to.
    coarsest_offset: f32,
}

impl GrainyCells {
    fn of(picture: &Analysis<'_>, unreferenced: f32) -> Option<Self> {
        let (grain, masking) = picture.grain.zip(picture.masking)?;
        let places: Vec<_> = (0..masking.roughness.len()).filter(|&at| grain.fills(masking.roughness[at])).collect();
        let weight = places.iter().map(|&at| log2(masking.weights[at])).sum::<f32>() / places.len() as f32;
        (!places.is_empty()).then_some(Self { grain, places, coarsest_offset: unreferenced - QP_PER_DOUBLING * weight })
    }
}

impl Allocation {
    /// Whether grain is kept at `quality`, if there is any.
    pub fn keeps_grain(&self, quality: f32) -> Option<bool> {
        self.grain.as_ref().map(|cells| cells.grain.is_kept_at(quality + cells.coarsest_offset))
    }

    /// How the picture's bits are expected to divide at `quality`.
    pub fn ctu_bits(&self, quality: f32, ctu_size: i32) -> CtuBits {
        let side = (ctu_size / HINT_SIZE) as usize;
        let columns = self.columns.div_ceil(side);
        let mut bits = vec![0.0; columns * (self.cells.len() / self.columns).div_ceil(side)];
        let of_cell = |(cell, &cost): (&[f32; 2], &u16)| RateCurve::block_bits(cost, quality + self.offset + cell[0]);
        for (y, (cells, costs)) in self.cells.chunks(self.columns).zip(self.costs.chunks(self.columns)).enumerate() {
            let parts = cells.chunks(side).zip(costs.chunks(side));
            for (ctu, (cells, costs)) in bits[y / side * columns..].iter_mut().zip(parts) {
                *ctu += cells.iter().zip(costs).map(of_cell).sum::<f32>();
            }
        }
        CtuBits { bits, columns: columns as i32 }
    }

    /// What the picture adds to `quality`, and what each cell adds to that, if anything.
    pub fn offsets(&self, quality: f32, keeps_grain: bool) -> (f32, Option<Grid<[f32; 2]>>) {
        let mut cells = self.cells.clone();
        let qp = quality + self.offset;
        if let Some(GrainyCells { grain, places, .. }) = &self.grain {
            places.iter().for_each(|&at| cells[at][0] = grain.even_qp(qp + cells[at][0], keeps_grain) - qp);
        }
        let shift = if self.grain.is_some() { mean_offset(&cells) } else { 0.0 };
        cells.iter_mut().for_each(|[offset, _]| *offset -= shift);
        let grid = cells.iter().any(|[offset, _]| offset.abs() >= LEAST_OFFSET).then(|| {
            let mut grid = Grid::new(self.columns, cells.len() / self.columns);
            grid.view_mut(grid.area())
                .rows_mut()
                .zip(cells.chunks(self.columns))
                .for_each(|(to, from)| to.copy_from_slice(from));
            grid
        });
        (self.offset + shift, grid)
    }
}

/// Of cells that are each an offset and a pooling weight.
fn mean_offset(cells: &[[f32; 2]]) -> f32 {
    cells.iter().map(|[offset, weight]| offset * weight).sum::<f32>()
        / cells.iter().map(|[_, weight]| weight).sum::<f32>()
}

/// For `pictures` in coding order, to be coded at about `quality`. With `open_end`, the scene goes on after them.
pub fn allocate(settings: &Settings, pictures: &[Analysis<'_>], open_end: bool, quality: f32) -> Vec<Allocation> {
    let own = |picture: &Analysis<'_>| {
        let mut weights = picture
            .masking
            .map(|masking| masking.weights.clone())
            .unwrap_or_else(|| vec![1.0; picture.prediction.cells.len()]);
        // Text hides no errors, however busy it is.
        let kinds = picture.summary.text().into_iter().flat_map(|content| &*content.kinds);
        weights
            .iter_mut()
            .zip(kinds)
            .filter(|(_, kind)| picture.content.is_drawn() || **kind == CellKind::Text)
            .for_each(|(weight, _)| *weight = 1.0);
        weights
    };
    let mut weights: Vec<_> = pictures.iter().map(own).collect();
    // At high quality little is skipped, so references matter less.
    let scale = (quality / 32.0).clamp(0.0, 1.0);
    let propagates = settings.uses_mbtree();
    let unreferenced = UNREFERENCED * scale;
    if propagates {
        mbtree_propagate(pictures, &mut weights, open_end, quality + unreferenced);
    }
    let allocation = |(picture, weights): (&Analysis<'_>, Vec<f32>)| {
        let base = match propagates {
            true => unreferenced + correction(picture, settings),
            false if settings.keyint == 1 => 0.0,
            false => (CASCADE[usize::from(picture.slot.hierarchy_level)] * scale).round(),
        };
        let is_blank = settings.target.adapts() && picture.summary.content.as_ref().is_some_and(|it| it.is_blank());
        let base = base + if is_blank { BLANK_OFFSET } else { 0.0 };
        let usual = USUAL_DEPENDENCE[usize::from(picture.slot.hierarchy_level)];
        let inherited = |(weight, own): (&f32, f32)| if propagates { weight / own - 1.0 } else { usual };
        let dependence = weights.iter().zip(own(picture)).map(inherited).collect();
        let mut cells: Vec<_> = weights.into_iter().map(|weight| base - QP_PER_DOUBLING * log2(weight)).collect();
        let summaries = picture.summary.text().map(|content| picture.prediction.summaries(&content.kinds));
        if !propagates && picture.content.is_drawn() {
            cells.fill(text_offset(picture.slot, settings));
        } else if picture.content.is_drawn() {
            cells
                .iter_mut()
                .for_each(|offset| *offset += UNSEEN_COPIES * (text_offset(picture.slot, settings) - *offset));
        } else if settings.target.adapts() && picture.prediction.links.iter().all(|link| link.fade.is_none()) {
            // Text that fades is not shown again as it is.
            for (offset, _) in
                cells.iter_mut().zip(summaries.iter().flatten()).filter(|(_, cell)| cell.kind == CellKind::Text)
            {
                *offset = if propagates { *offset + COPIED_TEXT_OFFSET } else { text_offset(picture.slot, settings) };
            }
        }
        if picture.source.qp.is_some() {
            cells.fill(0.0);
        }
        cells.iter_mut().zip(&picture.source.qp_offsets).for_each(|(offset, &wish)| *offset += f32::from(wish));
        let pooling_weights = pooling_weights(&picture.prediction.cells, summaries.as_deref().unwrap_or_default());
        let mut cells: Vec<_> = cells.into_iter().zip(pooling_weights).map(<[f32; 2]>::from).collect();
        let offset = mean_offset(&cells);
        let (columns, rows) = picture.summary.cells();
        let renews = |row: i32| picture.slot.refresh.is_some_and(|refresh| refresh.renews(row * HINT_SIZE));
        let mut costs = Vec::with_capacity(cells.len());
        for (row, cells) in (0..).zip(picture.prediction.cells.chunks(columns as usize)) {
            let renewed = renews(row);
            costs.extend(cells.iter().map(|cell| if renewed { cell.intra } else { cell.best }));
        }
        let renewed = (0..rows).filter(|&row| renews(row)).count() as f64 / f64::from(rows);
        let curve = RateCurve::of_blocks(costs.iter().copied().zip(cells.iter().map(|&[offset, _]| offset)));
        let cell_bits = curve.at(quality) as f32 / cells.len() as f32;
        let mut estimate = match picture.content.is_drawn() {
            true => SizeEstimate::of_screen(picture.slot.hierarchy_level, &curve, picture.prediction.patterns, renewed),
            false if renewed > 0.0 => SizeEstimate::of_camera(RENEWAL_LEVEL, &curve),
            false => SizeEstimate::of_camera(picture.slot.hierarchy_level, &curve),
        };
        estimate.is_blank = is_blank;
        if matches!(picture.source.target.mode, RateMode::Abr(_))
            && !picture.content.is_drawn()
            && !settings.low_latency
        {
            note_inheritance(&mut estimate, picture, &cells, offset);
        } else if settings.low_latency && !picture.content.is_drawn() {
            estimate.note_stillness(changed_share(picture));
        }
        cells.iter_mut().for_each(|[own, _]| *own -= offset);
        let grain = GrainyCells::of(picture, if settings.keyint == 1 { 0.0 } else { unreferenced });
        let grain = grain.filter(|_| picture.source.qp.is_none() && !settings.film_grain);
        Allocation {
            offset,
            cells,
            costs,
            dependence,
            grain,
            columns: columns as usize,
            size_estimate: estimate,
            cell_bits,
        }
    };
    let mut allocations: Vec<_> = pictures.iter().zip(weights).map(allocation).collect();
    let mean = allocations.iter().map(|allocation| allocation.cell_bits).sum::<f32>() / allocations.len() as f32;
    allocations.iter_mut().for_each(|allocation| allocation.cell_bits = mean);
    allocations
}

/// The QP of a block is that of the cells which take its bits. `summaries` is empty for a picture without text.
fn pooling_weights(costs: &[BlockCost], summaries: &[CellSummary]) -> Vec<f32> {
    let mut weights: Vec<_> = costs.iter().map(|cost| f32::from(cost.best)).collect();
    Cpu::get().vectorise(
        #[inline(always)]
        || weights.iter_mut().for_each(|cost| *cost = exp2(POOLING_POWER * log2((*cost + POOLING_FLOOR) / USUAL_COST))),
    );
    for (weight, summary) in weights.iter_mut().zip(summaries) {
        *weight = match summary {
            CellSummary { kind: CellKind::Natural, .. } => *weight,
            CellSummary { kind: CellKind::Blank, .. } => BLANK_POOLING_WEIGHT,
            CellSummary { kind: CellKind::Text, is_new: true } => NEW_TEXT_POOLING_WEIGHT,
            _ => DRAWN_POOLING_WEIGHT,
        };
    }
    weights
}

/// Tells rate control what the picture takes over from its references. `offset` is the mean of those in `cells`.
fn note_inheritance(estimate: &mut SizeEstimate, picture: &Analysis<'_>, cells: &[[f32; 2]], offset: f32) {
    let costs = &picture.prediction.cells;
    let intra = || RateCurve::of_blocks(costs.iter().zip(cells).map(|(cost, &[offset, _])| (cost.intra, offset)));
    let is_key = picture.slot.temporal_layer == 0;
    estimate.inherit(changed_share(picture), offset, is_key, intra);
}

/// The picture's cost over its intra cost. One that renews rows is never still.
fn changed_share(picture: &Analysis<'_>) -> f64 {
    let costs = &picture.prediction.cells;
    let best_cost = costs.iter().map(|cost| u64::from(cost.best)).sum::<u64>() as f64;
    let intra_cost = costs.iter().map(|cost| u64::from(cost.intra)).sum::<u64>() as f64;
    let renews = picture.slot.refresh.is_some_and(|refresh| refresh.renews(refresh.before));
    if renews { 1.0 } else { best_cost / intra_cost.max(1.0) }
}

/// What propagation misses.
fn correction(picture: &Analysis<'_>, settings: &Settings) -> f32 {
    let slot = picture.slot;
    if picture.content.is_drawn() {
        return if slot.is_keyframe() { TEXT_KEYFRAME_OFFSET } else { 0.0 };
    }
    if settings.gop_shape.mini_gop == 1 {
        return IN_ORDER_CORRECTIONS[usize::from(slot.hierarchy_level)];
    }
    REORDERED_CORRECTIONS[usize::from(slot.hierarchy_level)]
}

/// What text adds to the quality where its future is unknown. It is coded once and shown many times, that of a keyframe
/// most often.
fn text_offset(slot: &GopSlot, settings: &Settings) -> f32 {
    let drawn = if settings.target.adapts() { TEXT_OFFSET } else { 0.0 };
    if settings.keyint == 1 { 0.0 } else { drawn + if slot.is_keyframe() { TEXT_KEYFRAME_OFFSET } else { 0.0 } }
}
