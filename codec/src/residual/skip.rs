//! Reads and writes `residual_ts_coding` (H.266 7.3.11.12), the syntax of blocks without a transform.
//!
//! The scan runs forwards, there is no last position, and signs have contexts. A template here counts the left and
//! upper neighbours: the positive ones in its low two bits and the negative ones above them.

use super::coder::{CoefficientScratch, Extent, bin_budget};
use super::scan::{CoefficientScan, STRIDE, Subblock, SubblockSet};
use super::template::Template;
use super::{CoefficientShape, ResidualSettings, remainder};
use crate::cabac::{BinWriter, Contexts, Engine, Reader, ctx};

pub const PARITY: usize = ctx::PAR_LEVEL_FLAG + 32;
/// The contexts of the flags for magnitudes above 3, 5, 7 and 9.
pub const GREATER: std::ops::Range<usize> = ctx::ABS_LEVEL_GTX_FLAG + 68..ctx::ABS_LEVEL_GTX_FLAG + 72;

#[inline(always)]
pub fn subblock_context(coded: SubblockSet, subblock: Subblock) -> usize {
    ctx::SB_CODED_FLAG + 4 + coded.preceding(subblock)
}

#[inline(always)]
pub fn contribution(negative: bool) -> Template {
    1 + 3 * u8::from(negative)
}

/// The contexts of significance, of the sign and of the flag for a magnitude above one.
#[inline(always)]
pub fn contexts_of(template: Template, bdpcm: bool) -> [usize; 3] {
    let positive = usize::from(template % 4);
    let negative = usize::from(template / 4);
    let sign = usize::from(positive != negative) + usize::from(positive < negative);
    let (sign, above_one) = if bdpcm { (sign + 3, 3) } else { (sign, positive + negative) };
    [
        ctx::SIG_COEFF_FLAG + 60 + positive + negative,
        ctx::COEFF_SIGN_FLAG + sign,
        ctx::ABS_LEVEL_GTX_FLAG + 64 + above_one,
    ]
}

/// The magnitude that is sent: the predicted one gets the code of 1, and those below it move up.
#[inline(always)]
pub fn code_of(magnitude: u32, prediction: u32) -> u32 {
    match magnitude {
        0 => 0,
        _ if magnitude == prediction => 1,
        _ => magnitude + u32::from(magnitude < prediction),
    }
}

#[inline(always)]
fn magnitude_of(code: u32, prediction: u32) -> u32 {
    std::hint::select_unpredictable(code == 1, prediction.max(1), code - u32::from(code <= prediction))
}

/// The steps of the mask `steps`, in order.
#[inline(always)]
fn each(mut steps: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let step = (steps != 0).then(|| steps.trailing_zeros() as usize % 16);
        steps &= steps.wrapping_sub(1);
        step
    })
}

/// One block being read.
struct SkipPass<'a, 'b> {
    engine: Engine<'b>,
    contexts: &'a mut Contexts,
    work: &'a mut CoefficientScratch,
    settings: &'a ResidualSettings,
    scan: CoefficientScan,
    bdpcm: bool,
    budget: i32,
    count: usize,
}

impl SkipPass<'_, '_> {
    #[inline(always)]
    fn subblock(&mut self, subblock: Subblock) {
        let steps = self.scan.steps();
        let mut codes = [0; 16];
        // Masks of steps. A code is open while more may be added to it.
        let mut nonzero = 0;
        let mut negative = 0;
        let mut open = 0;
        let mut reached = 0;
        while reached < steps && self.budget >= 4 {
            let step = reached % 16;
            reached += 1;
            let position = self.scan.position(subblock, step);
            let [significance, sign, above_one] = contexts_of(self.work.templates.get(position), self.bdpcm);
            if reached < steps || nonzero != 0 {
                self.budget -= 1;
                if !self.engine.branch(&mut self.contexts[significance]) {
                    continue;
                }
            }
            let sign = self.engine.bin(&mut self.contexts[sign]);
            self.work.templates.add_forwards(position, contribution(sign));
            nonzero |= 1 << step;
            negative |= u32::from(sign) << step;
            codes[step] = 1;
            self.budget -= 2;
            if self.engine.branch(&mut self.contexts[above_one]) {
                codes[step] = 2 + u32::from(self.engine.bin(&mut self.contexts[PARITY]));
                open |= 1 << step;
                self.budget -= 1;
            }
        }
        for step in each(open) {
            if self.budget < 4 {
                break;
            }
            for context in GREATER {
                self.budget -= 1;
                if !self.engine.branch(&mut self.contexts[context]) {
                    open ^= 1 << step;
                    break;
                }
                codes[step] += 2;
            }
        }
        let rice = self.settings.skip_rice.into();
        let log2_range = self.settings.log2_range;
        for step in each(nonzero) {
            if open >> step & 1 != 0 {
                codes[step] += 2 * remainder::read(&mut self.engine, rice, log2_range);
            }
            let position = self.scan.position(subblock, step);
            let prediction = if self.bdpcm { 0 } else { self.work.magnitudes.prediction(position) };
            self.found(position, magnitude_of(codes[step], prediction), negative >> step & 1 != 0);
        }
        for step in reached..steps {
            let magnitude = remainder::read(&mut self.engine, rice, log2_range);
            if magnitude > 0 {
                let negative = self.engine.bypass();
                self.found(self.scan.position(subblock, step), magnitude, negative);
            }
        }
    }

    #[inline(always)]
    fn found(&mut self, position: usize, magnitude: u32, negative: bool) {
        self.work.magnitudes.set(position, magnitude);
        self.work.positions[self.count % 1024] = position as u16;
        self.work.values[self.count % 1024] = magnitude as i32 * (1 - 2 * i32::from(negative));
        self.count += 1;
    }
}

impl CoefficientScratch {
    /// Returns the number of levels that are not zero.
    #[inline(always)]
    pub(super) fn read_skipped(
        &mut self,
        reader: &mut Reader,
        settings: &ResidualSettings,
        shape: CoefficientShape,
    ) -> usize {
        let size = (shape.size().0.min(32), shape.size().1.min(32));
        let mut pass = SkipPass {
            engine: reader.engine,
            contexts: &mut reader.contexts,
            work: self,
            settings,
            scan: CoefficientScan::new(size),
            bdpcm: shape.bdpcm.is_some(),
            budget: bin_budget(size),
            count: 0,
        };
        let mut coded = SubblockSet::default();
        for index in 0..pass.scan.count {
            let subblock = pass.scan.subblock(index);
            let inferred = index + 1 == pass.scan.count && coded.0 == 0;
            if inferred || pass.engine.branch(&mut pass.contexts[subblock_context(coded, subblock)]) {
                coded.insert(subblock);
                pass.subblock(subblock);
            }
        }
        reader.engine = pass.engine;
        pass.count
    }

    pub(super) fn write_skipped(
        &mut self,
        writer: &mut impl BinWriter,
        settings: &ResidualSettings,
        shape: CoefficientShape,
        levels: Extent,
    ) {
        let scan = CoefficientScan::new(shape.size());
        let mut occupied = SubblockSet::default();
        levels.for_each_nonzero(|x, y, level| {
            occupied.insert(scan.subblock(scan.locate(x, y).0));
            self.magnitudes.set(y * STRIDE + x, level.unsigned_abs());
        });
        let mut budget = bin_budget(shape.size());
        let mut coded = SubblockSet::default();
        for index in 0..scan.count {
            let subblock = scan.subblock(index);
            if index + 1 < scan.count || coded.0 != 0 {
                writer.bin(subblock_context(coded, subblock), occupied.contains(subblock));
            }
            if occupied.contains(subblock) {
                coded.insert(subblock);
                let cells: [_; 16] = std::array::from_fn(|step| {
                    let position = scan.position(subblock, step);
                    (position, levels.get(position))
                });
                self.write_skipped_subblock(
                    writer,
                    settings,
                    shape.bdpcm.is_some(),
                    &cells[..scan.steps()],
                    &mut budget,
                );
            }
        }
    }

    /// `cells` holds the position and the level of each step.
    fn write_skipped_subblock(
        &mut self,
        writer: &mut impl BinWriter,
        settings: &ResidualSettings,
        bdpcm: bool,
        cells: &[(usize, i32)],
        budget: &mut i32,
    ) {
        // What is still to be sent of each open code, in steps of two.
        let mut rests = [0; 16];
        let mut reached = 0;
        let mut open = 0;
        let mut any = false;
        while reached < cells.len() && *budget >= 4 {
            let step = reached;
            let (position, level) = cells[reached];
            reached += 1;
            let [significance, sign, above_one] = contexts_of(self.templates.get(position), bdpcm);
            if reached < cells.len() || any {
                writer.bin(significance, level != 0);
                *budget -= 1;
            }
            if level != 0 {
                let code = code_of(level.unsigned_abs(), if bdpcm { 0 } else { self.magnitudes.prediction(position) });
                any = true;
                self.templates.add_forwards(position, contribution(level < 0));
                writer.bin(sign, level < 0);
                writer.bin(above_one, code > 1);
                *budget -= 2;
                if code > 1 {
                    writer.bin(PARITY, code % 2 == 1);
                    *budget -= 1;
                    rests[step] = code / 2 - 1;
                    open |= 1 << step;
                }
            }
        }
        for step in each(open) {
            if *budget < 4 {
                break;
            }
            for context in GREATER {
                writer.bin(context, rests[step] > 0);
                *budget -= 1;
                if rests[step] == 0 {
                    open ^= 1 << step;
                    break;
                }
                rests[step] -= 1;
            }
        }
        let rice = settings.skip_rice.into();
        let log2_range = settings.log2_range;
        each(open).for_each(|step| remainder::write(writer, rests[step], rice, log2_range));
        for &(_, level) in &cells[reached..] {
            remainder::write(writer, level.unsigned_abs(), rice, log2_range);
            if level != 0 {
                writer.bypass(level < 0);
            }
        }
    }
}
