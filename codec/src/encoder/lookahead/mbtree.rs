//! How much each block matters (mbtree, or cutree): its own error, and the errors that other pictures inherit from it.
//!
//! A block of weight w is best coded with a squared step in proportion to 1 / w. Where its residual is small beside
//! that step, nothing is coded and it takes over its reference's error, so the reference inherits its weight.
//! Where the residual is large, it is coded anyway, and a better reference saves little.

use super::Analysis;
use super::costs::BlockCost;
use crate::block::Mv;
use crate::encoder::math::{exp2, log2, step};
use crate::encoder::plan::HINT_SIZE;

/// Turns a sample's SATD over the quantiser's step into the residual's size in steps.
const STEPS_PER_SATD: f32 = 1.0;
/// A heavier block has a finer step, so that size grows with this power of its weight. Theory says 0.5.
const STEPS_BY_WEIGHT: f32 = 0.26;
/// The share of blocks that the search codes as intra where that looks as good as motion.
const INTRA_SHARE: f32 = 0.6;

/// How many pictures beyond the lookahead are taken to lean on its last one.
const PICTURES_AHEAD: f32 = 24.0;

/// Adds to the `weights` of the cells of `pictures`, which are in coding order. A cell of weight one is coded at `qp`.
/// With `open_end`, the scene goes on after them.
pub fn mbtree_propagate(pictures: &[Analysis<'_>], weights: &mut [Vec<f32>], open_end: bool, qp: f32) {
    if open_end && let Some(key) = (0..pictures.len()).max_by_key(|&number| pictures[number].slot.index) {
        // The keyframe of an open GOP has no reference, so its first leading picture stands in.
        let model = pictures.get(key + 1).filter(|next| next.slot.is_leading).unwrap_or(&pictures[key]);
        extrapolate(*model, &mut weights[key], qp);
    }
    for (number, &picture) in pictures.iter().enumerate().rev() {
        let (earlier, rest) = weights.split_at_mut(number);
        let inherited = propagated_weights(picture, &rest[0], qp);
        for (side, reference) in picture.slot.nearest().enumerate() {
            if let Some(target) = pictures.iter().position(|other| other.slot.index == reference) {
                scatter(picture, side, &inherited, &mut earlier[target]);
            }
        }
    }
}

/// Pictures beyond the lookahead will lean on its last one about as that one leans on its own reference.
fn extrapolate(key: Analysis<'_>, weights: &mut [f32], qp: f32) {
    let ahead: Vec<f32> = weights.iter().map(|weight| weight * PICTURES_AHEAD).collect();
    let inherited = propagated_weights(key, &ahead, qp);
    weights.iter_mut().zip(inherited).for_each(|(weight, inherited)| *weight += inherited);
}

/// What each cell passes on to its references.
fn propagated_weights(picture: Analysis<'_>, weights: &[f32], qp: f32) -> Vec<f32> {
    let scale = STEPS_PER_SATD / (64.0 * step(qp));
    let propagated = |(cell, weight): (&BlockCost, &f32)| {
        let cost = f32::from(cell.best);
        let steps = cost * scale * exp2(STEPS_BY_WEIGHT * log2(*weight));
        // Where intra prediction is nearly as good, the search will often take it.
        let reliance = 1.0 - INTRA_SHARE * cost / (f32::from(cell.intra) + 16.0);
        weight * reliance / (1.0 + steps * steps.sqrt())
    };
    picture.prediction.cells.iter().zip(weights).map(propagated).collect()
}

/// Adds the cells' amounts to the four cells of one reference that each overlaps.
fn scatter(picture: Analysis<'_>, side: usize, amounts: &[f32], target: &mut [f32]) {
    const CELL: i32 = 16 * HINT_SIZE;
    let (columns, rows) = picture.summary.cells();
    let prediction = picture.prediction;
    let cells = (0..rows).flat_map(|y| (0..columns).map(move |x| (x, y)));
    for (((x, y), block), propagated) in cells.zip(&prediction.cells).zip(amounts) {
        if block.halves[side] == 0 {
            continue;
        }
        let amount = propagated * f32::from(block.halves[side]) / (2 * CELL * CELL) as f32;
        let Mv { x: dx, y: dy } = prediction.links[side].vectors.get(x, y);
        let spans = |cell: i32, offset: i32, cells: i32| {
            let first = cell + offset.div_euclid(CELL);
            let part = offset.rem_euclid(CELL);
            [(first.clamp(0, cells - 1), CELL - part), ((first + 1).clamp(0, cells - 1), part)]
        };
        for (row, height) in spans(y, dy, rows) {
            for (column, width) in spans(x, dx, columns) {
                target[(row * columns + column) as usize] += amount * (width * height) as f32;
            }
        }
    }
}
