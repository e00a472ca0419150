//! Writes `residual_coding` (H.266 7.3.11.11).

use super::coder::{CoefficientScratch, Extent, TRANSITIONS, advance, bin_budget};
use super::last_position::LastPosition;
use super::remainder::{self, Rice};
use super::scan::{CoefficientScan, STRIDE, Subblock, SubblockSet, coordinates};
use super::template::{ContextSelector, contribution, level_contexts};
use super::{CoefficientShape, ResidualSettings};
use crate::block::Direction;
use crate::cabac::BinWriter;

/// One block being written.
struct WritePass<'a, W> {
    writer: &'a mut W,
    work: &'a mut CoefficientScratch,
    settings: &'a ResidualSettings,
    scan: CoefficientScan,
    selector: ContextSelector,
    rice: Rice,
    transitions: u32,
    state: u32,
    budget: i32,
}

impl CoefficientScratch {
    /// Returns 16 times the last sub-block's index plus the last step.
    pub(super) fn write_regular<W: BinWriter>(
        &mut self,
        writer: &mut W,
        settings: &ResidualSettings,
        shape: CoefficientShape,
        levels: Extent,
        line_scan: Option<Direction>,
    ) -> usize {
        let size = settings.coded_size(shape);
        let scan = line_scan.map_or(CoefficientScan::new(size), |direction| CoefficientScan::along(direction, size));
        // For each sub-block, the steps whose level is not zero, and those where it is negative.
        let mut masks = [(0u16, 0u16); 64];
        let mut last = 0;
        let doubling = u32::from(settings.dependent_quantisation);
        levels.for_each_nonzero(|x, y, level| {
            let (index, step) = scan.locate(x, y);
            masks[index].0 |= 1 << step;
            masks[index].1 |= u16::from(level < 0) << step;
            last = last.max(16 * index + step);
            self.magnitudes.set(y * STRIDE + x, (level.unsigned_abs() + doubling) >> doubling);
        });
        let last_index = last / 16;
        let last_step = last % 16;
        debug_assert!(masks[last_index].0 != 0, "a coded block needs a level");
        let (x, y) = coordinates(scan.position(scan.subblock(last_index), last_step));
        let position = LastPosition { x: x as u8, y: y as u8 };
        position.write(writer, settings, shape);
        let offered = position.line_scan(shape).filter(|_| settings.line_scans);
        debug_assert!(line_scan.is_none() || line_scan == offered.map(|offer| offer.0), "the scan cannot be coded");
        if let Some((_, context)) = offered {
            writer.bin(context, line_scan.is_some());
        }

        let plane = usize::from(shape.plane);
        let mut pass = WritePass {
            writer,
            settings,
            scan,
            selector: ContextSelector::new(shape.is_chroma()),
            rice: Rice::new(settings, shape, self.rice_history[plane]),
            work: self,
            transitions: doubling * TRANSITIONS,
            state: 0,
            budget: bin_budget(size),
        };
        let mut coded = SubblockSet::default();
        for index in (0..=last_index).rev() {
            let subblock = scan.subblock(index);
            let (nonzero, negative) = masks[index];
            let flagged = index > 0 && index < last_index;
            if flagged {
                pass.writer.bin(pass.selector.subblock(coded.follows(subblock)), nonzero != 0);
            }
            if !flagged || nonzero != 0 {
                coded.insert(subblock);
                pass.magnitudes(subblock, (index == last_index).then_some(last_step), flagged && nonzero == 1);
                pass.signs(nonzero, negative);
            }
        }
        pass.work.rice_history[plane] = pass.rice.history;
        last
    }
}

impl<W: BinWriter> WritePass<'_, W> {
    /// `only_first` says that the significance of step 0 follows from the sub-block's flag.
    fn magnitudes(&mut self, subblock: Subblock, last_step: Option<usize>, only_first: bool) {
        let steps = last_step.map_or(self.scan.steps(), |step| step + 1);
        let mut remaining = steps;
        let mut large = 0u32;
        while remaining > 0 && self.budget >= 4 {
            remaining -= 1;
            let position = self.scan.position(subblock, remaining);
            let magnitude = self.work.magnitudes.get(position);
            let increment = self.selector.increment(position, self.work.templates.get(position));
            let is_last = last_step == Some(remaining);
            if !(is_last || only_first && remaining == 0) {
                self.writer.bin(self.selector.significance(increment, self.state), magnitude > 0);
                self.budget -= 1;
            }
            if magnitude > 0 {
                self.flags(magnitude, if is_last { self.selector.last } else { increment.level.into() });
                self.work.templates.add(position, contribution(magnitude));
                large |= u32::from(magnitude > 3) << remaining;
            }
            self.state = advance(self.transitions, self.state, magnitude);
        }
        while let Some(step) = large.checked_ilog2() {
            large ^= 1 << step;
            let position = self.scan.position(subblock, step as usize);
            let rice = self.rice.parameter(&self.work.magnitudes, position, self.settings.base_level);
            self.bypass(self.work.magnitudes.get(position) / 2 - 2, rice, 2);
        }
        for step in (0..remaining).rev() {
            let position = self.scan.position(subblock, step);
            let magnitude = self.work.magnitudes.get(position);
            let rice = self.rice.parameter(&self.work.magnitudes, position, 0);
            self.bypass(remainder::code_of(magnitude, remainder::zero_code(self.state, rice)), rice, 0);
            self.state = advance(self.transitions, self.state, magnitude);
        }
    }

    fn flags(&mut self, magnitude: u32, increment: usize) {
        let [above_one, parity, above_three] = level_contexts(increment);
        self.writer.bin(above_one, magnitude > 1);
        self.budget -= 1;
        if magnitude > 1 {
            self.writer.bin(parity, magnitude % 2 == 1);
            self.writer.bin(above_three, magnitude > 3);
            self.budget -= 2;
        }
    }

    fn bypass(&mut self, value: u32, rice: u32, bias: u8) {
        remainder::write(self.writer, value, rice, self.settings.log2_range);
        self.rice.learn(value, bias);
    }

    fn signs(&mut self, mut nonzero: u16, negative: u16) {
        if self.settings.sign_hiding && nonzero != 0 && nonzero.ilog2() - nonzero.trailing_zeros() > 3 {
            nonzero &= nonzero - 1;
        }
        let mut signs = 0;
        let count = nonzero.count_ones();
        while let Some(step) = nonzero.checked_ilog2() {
            nonzero ^= 1 << step;
            signs = signs << 1 | u32::from(negative >> step & 1);
        }
        self.writer.bypass_bits(signs, count);
    }
}
