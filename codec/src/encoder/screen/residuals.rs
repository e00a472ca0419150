//! Residuals for screen content: mostly without a transform, and for RGB also in the colours of the ACT.

use super::Search;
use super::unit::{Choice, Leaf};
use crate::block::{CodingUnit, Prediction, TransformBlock, TransformUnit};
use crate::cabac::{ctx, select};
use crate::encoder::quant::{Difference, Goal, Method};
use crate::encoder::write;
use crate::partition::Tiling;
use crate::picture::{Area, Sample, View};

/// What a squared error in Y, Cg and Co comes to in G, B and R together.
const COLOUR_GAINS: [f32; 3] = [3.0, 0.75, 0.5];

/// The forward YCgCo-R transform (the inverse of H.266 8.7.4.6), in place.
fn to_luma_and_differences([first, second, third]: &mut [Difference; 3], samples: usize) {
    let mut energies = [0u64; 3];
    let planes = first.samples.cells[..samples].iter_mut().zip(&mut second.samples.cells).zip(&mut third.samples.cells);
    for ((green, blue), red) in planes {
        let orange = *red - *blue;
        let middle = *blue + (orange >> 1);
        (*blue, *red) = (*green - middle, orange);
        *green = middle + (*blue >> 1);
        for (energy, value) in energies.iter_mut().zip([*green, *blue, *red]) {
            *energy += u64::from(value.unsigned_abs()).pow(2);
        }
    }
    [first.energy, second.energy, third.energy] = energies.map(|energy| energy as f32);
}

impl Search<'_> {
    /// Offers `choice`, whose cost so far is that of its mode, with the residual that `predictions` leave.
    pub(super) fn try_residual(&mut self, leaf: &mut Leaf, choice: Choice, predictions: [View<Sample>; 3]) {
        let is_intra = matches!(choice.unit.prediction, Prediction::Intra(_));
        let transforms = self.scene.rules.allows_colour_transform(choice.unit.tree);
        // Intra units come here only for the colour transform.
        for colour_transform in [true, false].into_iter().filter(|&on| if on { transforms } else { !is_intra }) {
            let mut choice = choice.clone();
            choice.unit.transform.colour_transform = colour_transform;
            choice.cost += self.costs.count(|w| write::colour_transform(w, &self.scene.rules, &choice.unit));
            let (marks, mut any) = (self.marks(), false);
            for mut part in Tiling::of(&self.scene.rules, &choice.unit).parts() {
                if choice.cost < leaf.limit {
                    choice.cost += self.code_part(&choice.unit, &mut part, predictions, leaf.limit - choice.cost);
                    any |= part.blocks.iter().any(|block| block.coded);
                    self.trials.parts.push(part);
                }
            }
            if !any {
                choice.cost = f32::INFINITY;
            }
            self.conclude(leaf, choice, marks);
        }
    }

    /// Where the parts and the levels of the next trial start.
    pub(super) fn marks(&self) -> (usize, usize) {
        (self.trials.parts.len(), self.trials.levels.len())
    }

    /// Offers a trial with the data since `marks`, which go if it loses.
    pub(super) fn conclude(&mut self, leaf: &mut Leaf, choice: Choice, marks: (usize, usize)) -> bool {
        let (parts, levels) = (marks.0..self.trials.parts.len(), marks.1..self.trials.levels.len());
        let is_exact = !self.job.lossless || choice.cost < self.prices.per_square[0];
        let wins = is_exact && leaf.offer(Choice { parts, levels, ..choice });
        if !wins {
            self.trials.parts.truncate(marks.0);
            self.trials.levels.truncate(marks.1);
        }
        wins
    }

    /// Gives up at `budget`.
    fn code_part(&mut self, unit: &CodingUnit, part: &mut TransformUnit, views: [View<Sample>; 3], budget: f32) -> f32 {
        let planes = self.planes_of(unit.tree);
        for plane in planes.clone() {
            let Area { x, y, width, height } = self.in_plane(part.area.offset(-unit.area.x, -unit.area.y), plane);
            let prediction = views[plane].sub(x as usize, y as usize, width as usize, height as usize);
            self.load_difference(part.area, plane, prediction);
        }
        if unit.transform.colour_transform {
            to_luma_and_differences(&mut self.tools.differences, part.area.samples() as usize);
        }
        let mut cost = 0.0;
        for plane in planes {
            if cost < budget {
                cost += self.code_block(unit, part, plane);
            }
        }
        cost
    }

    pub(super) fn load_difference(&mut self, area: Area, plane: usize, prediction: View<Sample>) {
        let source = self.source().planes[plane].view(self.in_plane(area, plane));
        self.tools.differences[plane].load(self.scene.cpu, source, prediction);
    }

    /// Quantises the loaded difference of one plane, and returns its cost with that of its flags.
    pub(super) fn code_block(&mut self, unit: &CodingUnit, part: &mut TransformUnit, plane: usize) -> f32 {
        let (scene, area, lossless) = (self.scene, self.in_plane(part.area, plane), self.job.lossless);
        let gain = if unit.transform.colour_transform { COLOUR_GAINS[plane] } else { 1.0 };
        let (per_square, difference) = (self.prices.per_square[plane] * gain, &self.tools.differences[plane]);
        let coded_flag = select::tu_coded_flag(unit, plane, plane == 2 && part.blocks[1].coded);
        let uncoded = self.costs.bits(coded_flag, false);
        let mut best = (uncoded + difference.energy * per_square, TransformBlock::default());
        let bdpcm = matches!(unit.prediction, Prediction::Intra(intra) if intra.bdpcm[plane.min(1)].is_some());
        let may_skip = scene.rules.allows_transform_skip(unit, area, plane);
        let transforms = !bdpcm && !lossless && (!may_skip || self.effort.transforms || self.is_natural(part.area));
        for skip in [true, false].into_iter().filter(|&skip| if skip { may_skip || bdpcm } else { transforms }) {
            let skip_flag = if may_skip { self.costs.bits(ctx::TRANSFORM_SKIP_FLAG + plane.min(1), skip) } else { 0.0 };
            let flags = self.costs.bits(coded_flag, true) + skip_flag;
            let method = match (lossless, scene.job.tools.rdoq) {
                (true, _) => Method::Lossless,
                (_, true) => Method::Rdoq,
                _ => Method::DeadZone,
            };
            let goal = Goal {
                lambda: per_square.recip(),
                flag_bits: flags - uncoded,
                method,
                writable: true,
                corner_only: false,
            };
            let block = scene.residual.block(unit, plane, area.size(), skip);
            let levels = Some(&mut self.trials.levels);
            let quantised = self.tools.quantiser.quantise(&scene.residual, &block, difference, &goal, levels);
            let cost = flags + quantised.bits + quantised.error * per_square;
            if quantised.block.coded && (lossless || cost < best.0) {
                best = (cost, quantised.block);
            }
        }
        part.blocks[plane] = best.1;
        best.0
    }
}
