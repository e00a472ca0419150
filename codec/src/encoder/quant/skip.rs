//! Quantisation without a transform, along the forward scan: plain, with BDPCM, or lossless.
//!
//! Each sample takes the cheapest of its nearest levels and zero, with the contexts of transform skip's own syntax. A
//! sub-block is left out where that costs less.

use super::rates::CoefficientRates;
use super::skip_estimate::estimate;
use super::{ChosenLevels, Difference, QuantMethod, QuantParams, Quantised, Quantiser, power_of_two, rdoq};
use crate::block::{Direction, Level, TransformBlock};
use crate::residual::scan::{CoefficientScan, POSITIONS, STRIDE, Subblock, SubblockSet, coordinates};
use crate::residual::template::{Magnitudes, Templates};
use crate::residual::{
    CoefficientShape, ResidualBlock, ResidualSettings, TransformIndexConditions, bin_budget, remainder, skip,
};

/// A residual that stays below so many steps gets no level.
const LEAST_CODED: f32 = 0.55;

struct SkipQuantPass<'a> {
    shape: CoefficientShape,
    scan: CoefficientScan,
    residual: &'a [i16],
    rates: &'a CoefficientRates,
    templates: &'a mut Templates,
    magnitudes: &'a mut Magnitudes,
    choices: &'a mut ChosenLevels,
    /// By position. With BDPCM, the sums of the levels so far; in the end, the levels.
    sums: &'a mut [i16; POSITIONS],
    negative: &'a mut [bool; 1024],
    method: QuantMethod,
    rice: u32,
    /// From a sample to steps.
    scale: f32,
    /// In squared steps.
    lambda: f32,
    budget: i32,
    most_bits: f32,
}

impl Quantiser {
    pub(super) fn quantise_skipped(
        &mut self,
        settings: &ResidualSettings,
        block: &ResidualBlock,
        difference: &Difference,
        params: &QuantParams,
        levels: Option<&mut Vec<Level>>,
    ) -> Option<Quantised> {
        let shape = block.shape;
        let scale = settings.scale(block);
        let step = scale.factor as f32 * power_of_two(-scale.shift);
        let residual = &difference.samples.cells[..shape.size().0 * shape.size().1];
        if f32::from(residual.iter().fold(0, |peak, sample| peak.max(sample.abs()))) < LEAST_CODED * step
            || params.most_bits <= 0.0
        {
            return None;
        }
        if levels.is_none() && shape.width.min(shape.height) >= 4 && shape.bdpcm.is_none() {
            let (error, bits) = estimate(self.cpu, residual, shape.size().0, step, params.lambda)?;
            let block = TransformBlock { cbf: true, transform_skip: true, ..TransformBlock::default() };
            let pays = error + params.lambda * (bits + params.flag_bits) < difference.energy;
            return pays.then_some(Quantised { block, bits, error, conditions: TransformIndexConditions::default() });
        }
        self.choices.count = 0;
        let mut negative = [false; 1024];
        let mut pass = SkipQuantPass {
            shape,
            scan: CoefficientScan::new(shape.size()),
            residual,
            rates: &self.rates,
            templates: &mut self.templates,
            magnitudes: &mut self.magnitudes,
            choices: &mut self.choices,
            sums: &mut self.spectrum.coefficients,
            negative: &mut negative,
            method: params.method,
            rice: settings.skip_rice.into(),
            scale: 1.0 / step,
            lambda: params.lambda / (step * step),
            budget: bin_budget(shape.size()),
            most_bits: params.most_bits,
        };
        let (error, bits) = self.cpu.vectorise(
            #[inline(always)]
            || pass.run(),
        );
        let mut extent = (0, 0);
        for (choice, negative) in self.choices.as_slice().iter().zip(negative) {
            let (x, y) = coordinates(choice.position.into());
            extent = (extent.0.max(x as u8 + 1), extent.1.max(y as u8 + 1));
            self.magnitudes.set(choice.position.into(), 0);
            self.spectrum.coefficients[usize::from(choice.position)] = -i16::from(negative);
        }
        self.templates.clear(usize::from(extent.1) + 1);
        let error = error * step * step;
        let pays = params.method == QuantMethod::Lossless
            || error + params.lambda * (bits + params.flag_bits) < difference.energy;
        (pays && self.choices.count > 0 && bits <= params.most_bits).then(|| {
            let first_level = levels.map_or(0, |levels| self.lay_out(levels, extent, 0));
            let block = TransformBlock { cbf: true, transform_skip: true, line_scan: None, extent, first_level };
            Quantised { block, bits, error, conditions: TransformIndexConditions::of(shape, 0, extent) }
        })
    }
}

impl SkipQuantPass<'_> {
    /// Returns the error and the bits.
    #[inline(always)]
    fn run(&mut self) -> (f32, f32) {
        let mut error = 0.0;
        let mut bits = 0.0;
        let mut coded = SubblockSet::default();
        for index in 0..self.scan.count {
            if bits > self.most_bits {
                break;
            }
            let subblock = self.scan.subblock(index);
            let inferred = index + 1 == self.scan.count && coded.0 == 0;
            let flag = if inferred { [0.0; 2] } else { self.rates.bin(skip::subblock_context(coded, subblock)) };
            let count = self.choices.count;
            let budget = self.budget;
            let (zero_error, peak) = self.leave_out(subblock);
            if peak > 0.5 {
                let (own_error, own_bits) = self.subblock(subblock);
                let pays = own_error + self.lambda * (own_bits + flag[1]) < zero_error + self.lambda * flag[0];
                if self.choices.count > count && (pays || self.method != QuantMethod::Rdoq) {
                    coded.insert(subblock);
                    (error, bits) = (error + own_error, bits + own_bits + flag[1]);
                    continue;
                }
                for (choice, &negative) in self.choices.as_slice().iter().zip(&*self.negative).skip(count) {
                    self.templates.add_forwards(choice.position.into(), skip::contribution(negative).wrapping_neg());
                    self.magnitudes.set(choice.position.into(), 0);
                }
                (self.choices.count, self.budget) = (count, budget);
                self.leave_out(subblock);
            }
            (error, bits) = (error + zero_error, bits + flag[0]);
        }
        (error, bits)
    }

    /// The sum of levels that BDPCM carries into a position, and what is left to code there, in steps.
    #[inline(always)]
    fn value(&self, position: usize) -> (i16, f32) {
        let (x, y) = coordinates(position);
        let carried = match self.shape.bdpcm {
            Some(Direction::Horizontal) if x > 0 => self.sums[position - 1],
            Some(Direction::Vertical) if y > 0 => self.sums[position - STRIDE],
            _ => 0,
        };
        (carried, f32::from(self.residual[y * usize::from(self.shape.width) + x]) * self.scale - f32::from(carried))
    }

    /// Gives a sub-block no levels. Returns its error and its greatest value.
    #[inline(always)]
    fn leave_out(&mut self, subblock: Subblock) -> (f32, f32) {
        let mut error = 0.0;
        let mut peak = 0.0f32;
        for step in 0..self.scan.steps() {
            let position = self.scan.position(subblock, step);
            let (carried, value) = self.value(position);
            self.sums[position] = carried;
            (error, peak) = (error + value * value, if value.abs() > peak { value.abs() } else { peak });
        }
        (error, peak)
    }

    #[inline(always)]
    fn subblock(&mut self, subblock: Subblock) -> (f32, f32) {
        let mut error = 0.0;
        let mut bits = 0.0;
        for step in 0..self.scan.steps() {
            let position = self.scan.position(subblock, step);
            let (carried, signed) = self.value(position);
            let value = signed.abs();
            let negative = signed < 0.0;
            let (magnitude, own_bits) = self.choose(position, value, negative);
            error += (value - magnitude as f32).powi(2);
            bits += own_bits;
            self.sums[position] = carried + if negative { -(magnitude as i16) } else { magnitude as i16 };
            if magnitude > 0 {
                self.templates.add_forwards(position, skip::contribution(negative));
                self.magnitudes.set(position, magnitude);
                self.negative[self.choices.count % 1024] = negative;
                self.choices.push(position, 0, magnitude);
            }
        }
        (error, bits)
    }

    /// The magnitude for a value, and its bits. Its bins are taken from the budget at once, not pass by pass.
    #[inline(always)]
    fn choose(&mut self, position: usize, value: f32, negative: bool) -> (u32, f32) {
        let bdpcm = self.shape.bdpcm.is_some();
        let [significance, sign, above_one] = skip::contexts_of(self.templates.get(position), bdpcm);
        let prediction = if bdpcm { 0 } else { self.magnitudes.prediction(position) };
        let rates = self.rates;
        let option = |magnitude: u32| {
            if self.budget < 4 {
                return (magnitude, (remainder::length(magnitude, self.rice) + u32::from(magnitude > 0)) as f32, 0);
            }
            if magnitude == 0 {
                return (0, rates.bin(significance)[0], 1);
            }
            let code = skip::code_of(magnitude, prediction);
            let flags = rates.bin(significance)[1] + rates.bin(sign)[usize::from(negative)];
            let rest = rates.bin(above_one)[usize::from(code > 1)] + rates.skipped(code, self.rice);
            (magnitude, flags + rest, if code > 1 { 4 + (code / 2).min(4) } else { 3 })
        };
        let nearest = (value + if self.method == QuantMethod::DeadZone { 1.0 - rdoq::DEAD_ZONE } else { 0.5 }) as u32;
        let mut best = option(nearest);
        if self.method == QuantMethod::Rdoq && nearest > 0 {
            let cost = |(magnitude, bits, _): (u32, f32, u32)| (value - magnitude as f32).powi(2) + self.lambda * bits;
            for other in [nearest - 1, if prediction == nearest + 1 { prediction } else { 0 }].map(option) {
                if cost(other) < cost(best) {
                    best = other;
                }
            }
        }
        self.budget -= best.2 as i32;
        (best.0, best.1)
    }
}
