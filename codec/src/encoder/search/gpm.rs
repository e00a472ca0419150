//! The search for a geometric partition (GPM): all 64 lines are judged at once, on an 8x8 map of each motion's error.
//!
//! That gives the best pair of merge candidates for each line without any blending. Only the best few are then
//! predicted.

use std::array::from_fn;
use std::sync::LazyLock;

use arrayvec::ArrayVec;

use super::inter::Shortlist;
use super::{CameraSearch, Leaf, Predicted};
use crate::block::{Inter, Motion};
use crate::cabac::ctx;
use crate::inter::{GpmMotion, UnitMotion};
use crate::picture::{Area, Sample, View};

/// A partition is predicted only while its SAD cost is within this factor, and these bits, of the rival's.
const SAD_MARGIN: f32 = 1.05;
const MARGIN_BITS: f32 = 3.0;

const PARTITIONS: usize = GpmMotion::PARTITIONS as usize;
const CELLS: usize = 64;

/// Errors are scaled so that those of a block sum to no more than this, which keeps eighths of them in 16 bits.
const FULL_SCALE: f32 = 7000.0;

/// The first part's share of each cell in eighths, by cell and partition.
type Shares = [[u16; PARTITIONS]; CELLS];

/// For blocks from four times as tall as wide to four times as wide as tall.
static SHARES: LazyLock<Vec<Shares>> = LazyLock::new(|| {
    let shares = |(width, height): (i32, i32)| -> Shares {
        let ramps: [_; PARTITIONS] = from_fn(|partition| GpmMotion::ramp(partition as u8, width, height));
        from_fn(|cell| {
            let (x, y) = ((2 * (cell as i32 % 8) + 1) * width / 16, (2 * (cell as i32 / 8) + 1) * height / 16);
            // A cell's centre lies between samples.
            ramps.map(|ramp| ((ramp.weight(x - 1, y - 1) + ramp.weight(x, y) + 1) / 2) as u16)
        })
    };
    [(16, 64), (16, 32), (32, 32), (32, 16), (64, 16)].map(shares).into()
});

/// The SAD of each cell.
#[inline(always)]
fn error_map<const WIDTH: usize>(source: View<Sample>, prediction: View<Sample>) -> [u32; CELLS] {
    let mut map = [0; CELLS];
    let rows = source.height() / 8;
    for (band, cells) in map.chunks_mut(8).enumerate() {
        let mut columns = [0u16; WIDTH];
        for y in band * rows..(band + 1) * rows {
            let (a, b) = (&source.row(y)[..WIDTH], &prediction.row(y)[..WIDTH]);
            (0..WIDTH)
                .for_each(|x| columns[x] = columns[x].wrapping_add((a[x].wrapping_sub(b[x]) as i16).unsigned_abs()));
        }
        for (cell, columns) in cells.iter_mut().zip(columns.chunks(WIDTH / 8)) {
            *cell = columns.iter().fold(0u16, |sum, &column| sum.wrapping_add(column)).into();
        }
    }
    map
}

/// One of the motions that a part can take.
struct GpmPart {
    index: u8,
    motion: Motion,
    errors: [u32; CELLS],
    bits: f32,
}

/// For each partition, the least cost of a pair of parts with their indices in its low bits.
#[inline(always)]
fn best_pairs(parts: &[GpmPart], shares: &Shares, scale: f32, per_bit: f32) -> [u32; PARTITIONS] {
    let mut sides = ArrayVec::<[[u16; PARTITIONS]; 2], 6>::new();
    for part in parts {
        let errors = part.errors.map(|error| (error as f32 * scale) as i32 as u16);
        let mut first = [0u16; PARTITIONS];
        let bits = (part.bits * per_bit) as u16;
        for (&error, shares) in errors.iter().zip(shares) {
            (0..PARTITIONS).for_each(|line| first[line] += error * shares[line]);
        }
        let whole = 8 * errors.iter().sum::<u16>();
        sides
            .push([first.map(|cost| cost.saturating_add(bits)), first.map(|cost| (whole - cost).saturating_add(bits))]);
    }
    let mut best = [u32::MAX; PARTITIONS];
    for (a, [first, _]) in sides.iter().enumerate() {
        for (b, [_, second]) in sides.iter().enumerate().filter(|&(b, _)| b != a) {
            for line in 0..PARTITIONS {
                let cost = u32::from(first[line]) + u32::from(second[line]);
                best[line] = best[line].min(cost << 12 | (line << 6 | a << 3 | b) as u32);
            }
        }
    }
    best
}

impl<'a> CameraSearch<'a> {
    /// `rival` is the prediction to beat.
    pub(super) fn gpm_search(
        &mut self,
        leaf: &Leaf<'a>,
        merge_list: &[Motion],
        rival: Predicted<'a>,
        shortlist: &mut Shortlist<'a>,
    ) {
        let area = leaf.area();
        let cpu = self.frame_data.cpu;
        let source = leaf.source;
        let mut parts = ArrayVec::<GpmPart, 6>::new();
        for index in 0..self.frame_data.rules.gpm_candidates {
            let motion = GpmMotion::part(merge_list, index.into());
            if parts.iter().all(|part| aim(&part.motion) != aim(&motion)) {
                let prediction = self.predictions.plain(area, &motion);
                let prediction = self.predictions.view(prediction);
                let errors = cpu.vectorise(
                    #[inline(always)]
                    || match area.width {
                        8 => error_map::<8>(source, prediction),
                        16 => error_map::<16>(source, prediction),
                        32 => error_map::<32>(source, prediction),
                        _ => error_map::<64>(source, prediction),
                    },
                );
                let bits = self.costs.bits(ctx::MERGE_IDX, index > 0) + f32::from(index);
                parts.push(GpmPart { index, motion, errors, bits });
            }
        }
        if parts.len() < 2 {
            return;
        }
        let largest = parts.iter().map(|part| part.errors.iter().sum()).fold(1, u32::max);
        let scale = (FULL_SCALE / largest as f32).min(1.0);
        let shares = &SHARES[shape(area)];
        let per_bit = 8.0 * scale / leaf.price.per_satd;
        let mut pairs = cpu.vectorise(
            #[inline(always)]
            || best_pairs(&parts, shares, scale, per_bit),
        );
        let limit =
            cpu.sad(source, self.predictions.view(rival)) as f32 * leaf.price.per_satd * SAD_MARGIN + MARGIN_BITS;
        for _ in 0..leaf.effort.gpm_trials {
            let best = pairs.into_iter().fold(u32::MAX, u32::min) as usize;
            if (best >> 12) as f32 > limit * per_bit {
                break;
            }
            let partition = best >> 6 & 63;
            let chosen = [&parts[best >> 3 & 7], &parts[best & 7]];
            pairs[partition] = u32::MAX;
            let mut unit =
                UnitMotion::Gpm(GpmMotion { partition: partition as u8, parts: chosen.map(|part| part.motion) });
            let inter = Inter::Gpm { partition: partition as u8, candidates: chosen.map(|part| part.index) };
            let prediction = self.predictions.refined(area, &mut unit);
            shortlist.offer(self.candidate(leaf, inter, unit, prediction));
        }
    }
}

/// The picture and vector of motion from one list.
fn aim(motion: &Motion) -> (u8, crate::block::Mv) {
    let list = usize::from(motion.uses(1));
    (motion.picture[list], motion.mv[list])
}

fn shape(area: Area) -> usize {
    (2 + area.width.ilog2() - area.height.ilog2()) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_between_two_motions_is_found() {
        let shares = &SHARES[shape(Area::new(0, 0, 32, 32))];
        for line in 0..PARTITIONS {
            // One motion is right where the first part lies, one where the second does, and one nowhere.
            let part = |index, error: fn(u32) -> u32| {
                let errors = from_fn(|cell| 10 * error(shares[cell][line].into()));
                GpmPart { index, motion: Motion::NONE, errors, bits: 0.0 }
            };
            let parts = [part(0, |_| 8), part(1, |share| share), part(2, |share| 8 - share)];
            let pairs = best_pairs(&parts, shares, 1.0, 0.0);
            assert_eq!((pairs[line] >> 3 & 7, pairs[line] & 7), (2, 1));
            assert!(pairs.iter().all(|pair| 10 * (pair >> 12) >= 8 * (pairs[line] >> 12)), "{line}");
        }
    }
}
