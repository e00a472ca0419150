//! From a residual to levels, with their bits and their error.
//!
//! The quantisers work in units of one step, and count a choice's error as its difference from that of a zero:
//! `level * (level - 2 * value)`. So only the levels that are not zero add to the error, and no inverse is needed.

mod estimate;
mod line_scan;
mod lossless;
mod rates;
mod rdoq;
mod sign_hiding;
mod skip;
mod skip_estimate;
#[cfg(test)]
mod tests;
mod trellis;

use rates::CoefficientRates;

use crate::block::{Level, TransformBlock};
use crate::cabac::Costs;
use crate::dsp::{Cpu, Forward, Residual, SPECTRUM_STRIDE, Spectrum};
use crate::picture::{Sample, View};
use crate::residual::scan::{CoefficientScan, POSITIONS, STRIDE, Subblock, SubblockSet, coordinates};
use crate::residual::template::{ContextSelector, Magnitudes, Templates};
use crate::residual::{Lfnst, ResidualBlock, ResidualSettings, TransformIndexConditions, lfnst_reach};

const _: () = assert!(SPECTRUM_STRIDE == STRIDE);

/// How levels are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuantMethod {
    /// Rounding, a little towards zero.
    DeadZone,
    /// Each level, each sub-block and the last position by cost.
    Rdoq,
    /// The nearest level, whatever it costs.
    Lossless,
}

#[derive(Clone, Copy, Debug)]
pub struct QuantParams {
    /// The squared error that a bit is worth.
    pub lambda: f32,
    /// What setting the block's coded flag costs over clearing it.
    pub flag_bits: f32,
    pub method: QuantMethod,
    /// Obeys the slice's dependent quantisation or sign hiding. Otherwise levels can be rebuilt, but not written.
    pub writable: bool,
    /// Keeps the levels within the reach of an LFNST, which another block of the unit has.
    pub corner_only: bool,
    /// A block without a transform is given up, and left uncoded, once it has taken more bits.
    pub most_bits: f32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Quantised {
    /// Not coded if that costs less.
    pub block: TransformBlock,
    /// Of the coefficient syntax.
    pub bits: f32,
    /// Squared, in samples.
    pub error: f32,
    pub conditions: TransformIndexConditions,
}

/// The source less the prediction.
pub struct Difference {
    pub samples: Box<Residual>,
    /// The sum of the squares.
    pub energy: f32,
}

impl Default for Difference {
    fn default() -> Self {
        Self { samples: Residual::boxed(), energy: 0.0 }
    }
}

impl Difference {
    #[inline]
    pub fn load(&mut self, cpu: Cpu, source: View<Sample>, prediction: View<Sample>) {
        self.energy = cpu.subtract(source, prediction, &mut self.samples) as f32;
    }
}

/// A level that is not zero.
#[derive(Clone, Copy, Default, bytemuck::Zeroable)]
struct ChosenLevel {
    position: u16,
    /// 16 times the index of its sub-block, plus its step.
    order: u16,
    magnitude: u32,
}

/// The levels of a block, in reverse scan order.
#[derive(bytemuck::Zeroable)]
struct ChosenLevels {
    list: [ChosenLevel; 1024],
    count: usize,
}

impl ChosenLevels {
    #[inline(always)]
    fn push(&mut self, position: usize, order: usize, magnitude: u32) {
        self.list[self.count % 1024] = ChosenLevel { position: position as u16, order: order as u16, magnitude };
        self.count += 1;
    }

    #[inline(always)]
    fn as_slice(&self) -> &[ChosenLevel] {
        &self.list[..self.count]
    }

    /// The change of error and the extent, where a magnitude of one stands for `unit` steps.
    #[inline]
    fn measure(&self, problem: &QuantBlock, unit: f32) -> (f32, (u8, u8)) {
        let mut change = 0.0;
        let (mut columns, mut rows) = (0, 0);
        for choice in self.as_slice() {
            let level = choice.magnitude as i32 as f32 * unit;
            let (x, y) = coordinates(choice.position.into());
            change += level * (level - 2.0 * problem.value(choice.position.into()));
            (columns, rows) = (columns.max(x + 1), rows.max(y + 1));
        }
        (change, (columns as u8, rows as u8))
    }
}

/// The scale of a block's coefficients.
#[derive(Clone, Copy)]
struct CoefficientScale {
    /// From one level to the next. With dependent quantisation, that is within one of its two quantisers.
    step: f32,
    /// From squared samples to squared coefficients.
    log2_gain: i32,
}

impl CoefficientScale {
    #[inline]
    fn new(settings: &ResidualSettings, block: &ResidualBlock) -> Self {
        let shape = block.shape;
        let scale = settings.scale(block);
        let log2_area = (shape.width.trailing_zeros() + shape.height.trailing_zeros()) as i32;
        Self {
            step: scale.factor as f32 * power_of_two(i32::from(settings.dependent_quantisation) - scale.shift),
            log2_gain: 30 - 2 * i32::from(settings.bit_depth) - log2_area,
        }
    }
}

/// What stays the same for a transformed block, whatever its scan.
#[derive(Clone, Copy)]
struct QuantTask<'a> {
    settings: &'a ResidualSettings,
    block: &'a ResidualBlock,
    /// Of the residual.
    energy: f32,
    params: &'a QuantParams,
    units: CoefficientScale,
}

/// One transformed block as the quantisers see it.
struct QuantBlock<'a> {
    spectrum: &'a Spectrum,
    rates: &'a CoefficientRates,
    scan: CoefficientScan,
    selector: ContextSelector,
    /// The bits of the last position, by column and by row.
    last_bits: [&'a [f32; 32]; 2],
    /// From a coefficient to steps.
    scale: f32,
    /// In squared steps.
    lambda: f32,
    /// The steps of a sub-block that may hold a level.
    steps: usize,
}

impl QuantBlock<'_> {
    #[inline(always)]
    fn value(&self, position: usize) -> f32 {
        f32::from(self.spectrum.coefficients[position % POSITIONS].unsigned_abs()) * self.scale
    }

    #[inline(always)]
    fn last_bits(&self, position: usize) -> f32 {
        let (x, y) = coordinates(position);
        self.last_bits[0][x % 32] + self.last_bits[1][y % 32]
    }

    #[inline(always)]
    fn candidates(&self, subblock: Subblock) -> u32 {
        let occupied = SubblockSet(self.spectrum.occupied).contains(subblock);
        u32::from(occupied) * u32::from(self.spectrum.candidates[subblock.bit as usize % 64])
    }
}

/// What a magnitude adds to the error of leaving `value` out.
#[inline(always)]
fn error_change(magnitude: u32, value: f32) -> f32 {
    let level = magnitude as i32 as f32;
    level * (level - 2.0 * value)
}

#[inline(always)]
fn power_of_two(exponent: i32) -> f32 {
    f32::from_bits(((127 + exponent) as u32) << 23)
}

/// The scratch and the rates of one thread's quantisers.
pub struct Quantiser {
    cpu: Cpu,
    rates: Box<CoefficientRates>,
    spectrum: Box<Spectrum>,
    /// A residual with rows of three quarters, laid out at the full width; or the levels of a lossless block.
    spread: Box<Residual>,
    templates: Box<Templates>,
    magnitudes: Box<Magnitudes>,
    choices: Box<ChosenLevels>,
    paths: Box<trellis::Paths>,
    contributions: Box<estimate::Contributions>,
}

impl Default for Quantiser {
    fn default() -> Self {
        Self {
            cpu: Cpu::get(),
            rates: bytemuck::zeroed_box(),
            spectrum: bytemuck::zeroed_box(),
            spread: Residual::boxed(),
            templates: Box::default(),
            magnitudes: Box::default(),
            choices: bytemuck::zeroed_box(),
            paths: bytemuck::zeroed_box(),
            contributions: bytemuck::zeroed_box(),
        }
    }
}

/// No block with a level takes fewer bits than about this.
const LEAST_BITS: f32 = 3.0;

/// The steps above which a coefficient is a candidate for a level.
const ESTIMATE_THRESHOLD: f32 = 0.7;
const RDOQ_THRESHOLD: f32 = 0.56;
const TRELLIS_THRESHOLD: f32 = 0.2;

/// High frequencies are not computed once their mean square, in squared steps, is below this.
const QUIET_FINAL: f32 = 0.03;
const QUIET_TRELLIS: f32 = 0.01;
const QUIET_DRAFT: f32 = 0.06;

/// An estimate with so much finer a step behaves like dependent quantisation.
const DEPENDENT_STEP: f32 = 0.84;

impl Quantiser {
    pub fn set_costs(&mut self, costs: &Costs) {
        self.rates.refresh(costs);
    }

    /// Transforms and quantises one block, and appends the levels of its extent to `levels`.
    ///
    /// Without `levels`, only the bits, the error and whether it is coded are found, by a faster estimate.
    #[inline]
    pub fn quantise(
        &mut self,
        settings: &ResidualSettings,
        block: &ResidualBlock,
        difference: &Difference,
        params: &QuantParams,
        levels: Option<&mut Vec<Level>>,
    ) -> Quantised {
        let uncoded = Quantised { error: difference.energy, ..Quantised::default() };
        let least =
            if params.method == QuantMethod::Lossless { 0.0 } else { params.lambda * (params.flag_bits + LEAST_BITS) };
        if difference.energy <= least.max(0.0) {
            return uncoded;
        }
        let coded = if block.shape.skip && !settings.skip_syntax {
            self.code_lossless(block.shape, difference, params, levels)
        } else if block.shape.skip {
            self.quantise_skipped(settings, block, difference, params, levels)
        } else {
            self.quantise_transformed(settings, block, difference, params, levels)
        };
        coded.unwrap_or(uncoded)
    }

    /// Fills the spectrum. If it may hold a candidate, returns its scan and the steps of a sub-block that are open.
    #[inline(always)]
    fn transform(
        &mut self,
        settings: &ResidualSettings,
        block: &ResidualBlock,
        difference: &Difference,
        params: &QuantParams,
        units: CoefficientScale,
        threshold: f32,
    ) -> Option<(CoefficientScan, usize)> {
        let shape = block.shape;
        let step = units.step;
        let thin = shape.width.min(shape.height) < 4;
        let corner_only = block.lfnst.is_some() || params.corner_only && !thin;
        let quiet = match params.writable {
            true if settings.dependent_quantisation => QUIET_TRELLIS,
            true => QUIET_FINAL,
            false => QUIET_DRAFT,
        };
        let forward = Forward {
            size: shape.size(),
            kernels: block.kernels,
            bit_depth: settings.bit_depth,
            max_tiles: if corner_only { 1 } else { 4 },
            threshold: (step * threshold) as i16,
            energy: difference.energy * power_of_two(units.log2_gain),
            quiet: step * step * quiet,
        };
        let mut samples = &*difference.samples;
        if block.kernels[0].is_short() {
            spread_rows(samples, shape.size(), &mut self.spread);
            samples = &self.spread;
        }
        self.cpu.forward_transform(&forward, samples, &mut self.spectrum);
        if let Some(lfnst) = block.lfnst {
            secondary_transform(self.cpu, lfnst, &mut self.spectrum);
        } else if self.spectrum.occupied == 0 {
            return None;
        }
        let scan = CoefficientScan::new(settings.coded_size(shape));
        let steps = if corner_only { lfnst_reach(shape.size()) } else { scan.steps() };
        if corner_only || thin {
            // A thin block's tiles follow each other along its scan, and those after the last occupied one may be stale.
            let tiles =
                self.spectrum.occupied.checked_ilog2().map_or(1, |bit| 1 + (bit / 16).max(bit % 8 / 2) as usize);
            let count = if scan.steps() == 16 { scan.count.min(tiles) } else { scan.count };
            mark_candidates(&mut self.spectrum, scan, if corner_only { 1 } else { count }, steps, forward.threshold);
        }
        Some((scan, steps))
    }

    fn quantise_transformed(
        &mut self,
        settings: &ResidualSettings,
        block: &ResidualBlock,
        difference: &Difference,
        params: &QuantParams,
        mut levels: Option<&mut Vec<Level>>,
    ) -> Option<Quantised> {
        let units = CoefficientScale::new(settings, block);
        let units = if levels.is_none() && settings.dependent_quantisation {
            CoefficientScale { step: units.step * DEPENDENT_STEP, ..units }
        } else {
            units
        };
        let threshold = match params.method {
            _ if levels.is_none() => ESTIMATE_THRESHOLD,
            QuantMethod::Rdoq if params.writable && settings.dependent_quantisation => TRELLIS_THRESHOLD,
            QuantMethod::Rdoq => RDOQ_THRESHOLD,
            _ => rdoq::DEAD_ZONE,
        };
        let (scan, steps) = self.transform(settings, block, difference, params, units, threshold)?;
        let task = QuantTask { settings, block, energy: difference.energy, params, units };
        let diagonal = self.choose_levels(&task, scan, steps, levels.as_deref_mut())?;
        Some(match levels {
            Some(levels) if settings.line_scans && params.writable => {
                self.try_line_scan(&task, diagonal, (units.step * threshold) as i16, levels)
            }
            _ => diagonal,
        })
    }

    /// For the spectrum, whose candidates are marked along `scan`.
    fn choose_levels(
        &mut self,
        task: &QuantTask,
        scan: CoefficientScan,
        steps: usize,
        levels: Option<&mut Vec<Level>>,
    ) -> Option<Quantised> {
        let QuantTask { settings, block, energy, params, units } = *task;
        let shape = task.block.shape;
        let step_error = units.step * units.step * power_of_two(-units.log2_gain);
        let dependent = params.writable && settings.dependent_quantisation;
        if dependent {
            self.rates.prepare_trellis();
        }
        let problem = QuantBlock {
            spectrum: &self.spectrum,
            rates: &self.rates,
            scan,
            selector: ContextSelector::new(shape.is_chroma()),
            last_bits: self.rates.last_position(shape),
            scale: 1.0 / units.step,
            lambda: params.lambda / step_error,
            steps,
        };
        let mut result =
            Quantised { block: TransformBlock { cbf: true, ..TransformBlock::default() }, ..Quantised::default() };
        let plain = block.lfnst.is_none() && !params.corner_only && shape.width.min(shape.height) >= 4;
        let change;
        (result.bits, change) = if levels.is_none() && plain && estimate::fits(&problem) {
            let zones = &self.rates.zones[usize::from(shape.is_chroma())];
            estimate::estimate(self.cpu, &problem, zones, &mut self.contributions)?
        } else {
            let templates = &mut *self.templates;
            let choices = &mut *self.choices;
            let mut bits = if dependent {
                trellis::quantise(self.cpu, &problem, templates, &mut self.paths, choices)
            } else {
                rdoq::quantise(self.cpu, &problem, params.method == QuantMethod::Rdoq, templates, choices)
            };
            let hides_signs = params.writable && settings.sign_hiding;
            if hides_signs {
                bits += sign_hiding::hide(&problem, templates, choices);
            }
            let (change, extent) = choices.measure(&problem, if dependent { 0.5 } else { 1.0 });
            // The trellis and sign hiding leave templates of levels that are gone, perhaps below the extent.
            templates.clear(if dependent || hides_signs { scan.rows() } else { extent.1.into() });
            debug_assert!(templates.is_clear(), "the next block would be priced with this one's levels");
            result.conditions = TransformIndexConditions::of(shape, choices.as_slice().first()?.order.into(), extent);
            result.block.extent = extent;
            (bits, change)
        };
        if change + problem.lambda * (result.bits + params.flag_bits) >= 0.0 {
            return None;
        }
        // The error comes from the coefficients where it can, since the integer transforms do not quite keep energy.
        let computed = self.spectrum.energy as f32 * power_of_two(-units.log2_gain);
        let energy = if self.spectrum.complete { computed } else { energy.max(computed) };
        result.error = (energy + change * step_error).max(0.0);
        if let Some(levels) = levels {
            let doubled = settings.dependent_quantisation && !params.writable;
            result.block.first_level = self.lay_out(levels, result.block.extent, doubled.into());
        }
        Some(result)
    }

    /// Appends the choices, with the signs of the spectrum, and returns where they start.
    fn lay_out(&self, levels: &mut Vec<Level>, extent: (u8, u8), shift: u32) -> u32 {
        let first = levels.len();
        let columns = usize::from(extent.0);
        levels.resize(first + columns * usize::from(extent.1), 0);
        for choice in self.choices.as_slice() {
            let position = usize::from(choice.position) % POSITIONS;
            let (x, y) = coordinates(position);
            let level = (choice.magnitude << shift) as Level;
            levels[first + y * columns + x] = if self.spectrum.coefficients[position] < 0 { -level } else { level };
        }
        first as u32
    }
}

/// Each copy is of a whole row or more. What it brings along is given no weight by the kernel.
fn spread_rows(samples: &Residual, (width, height): (usize, usize), spread: &mut Residual) {
    for (y, row) in spread.cells.chunks_exact_mut(width).take(height).enumerate() {
        let from = samples.cells[y * width / 4 * 3..].as_chunks::<8>().0;
        row.as_chunks_mut::<8>().0.iter_mut().zip(from).for_each(|(to, from)| *to = *from);
    }
}

/// The forward LFNST, which leaves its coefficients in the first sub-block.
fn secondary_transform(cpu: Cpu, lfnst: Lfnst, spectrum: &mut Spectrum) {
    let mut corner = [0; 48];
    for (value, &(x, y)) in corner.iter_mut().zip(lfnst.cells()) {
        *value = spectrum.coefficients[(usize::from(y) * STRIDE + usize::from(x)) % POSITIONS];
    }
    let positions = &CoefficientScan::new((4, 4)).within.positions[..lfnst.inputs()];
    cpu.vectorise(
        #[inline(always)]
        || {
            for (step, &position) in positions.iter().enumerate() {
                let mut sums = [0; 16];
                for (values, weights) in corner.as_chunks::<16>().0.iter().zip(lfnst.basis(step).as_chunks::<16>().0) {
                    sums = std::array::from_fn(|lane| sums[lane] + i32::from(values[lane]) * i32::from(weights[lane]));
                }
                let coefficient = ((sums.iter().sum::<i32>() + 64) >> 7).clamp(-32767, 32767);
                spectrum.coefficients[usize::from(position) % POSITIONS] = coefficient as i16;
            }
        },
    );
}

/// Finds the candidates anew, among the first `steps` of the first `count` sub-blocks of any shape.
fn mark_candidates(spectrum: &mut Spectrum, scan: CoefficientScan, count: usize, steps: usize, threshold: i16) {
    let mut occupied = SubblockSet::default();
    for subblock in (0..count).map(|index| scan.subblock(index)) {
        let passes = |step| spectrum.coefficients[scan.position(subblock, step)].abs() > threshold;
        let candidates = (0..steps).rev().fold(0, |mask, step| mask << 1 | u16::from(passes(step)));
        spectrum.candidates[subblock.bit as usize] = candidates;
        if candidates != 0 {
            occupied.insert(subblock);
        }
    }
    spectrum.occupied = occupied.0;
}
