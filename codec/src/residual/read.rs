//! Reads `residual_coding` (H.266 7.3.11.11).

use std::hint::select_unpredictable;

use super::coder::{CoefficientScratch, TRANSITIONS, advance, bin_budget};
use super::last_position::LastPosition;
use super::remainder::{self, Rice};
use super::scan::{CoefficientScan, STRIDE, Subblock, SubblockSet};
use super::template::{BY_TEMPLATE, ContextSelector, Increment, Template, level_contexts};
use super::{CoefficientShape, ResidualSettings};
use crate::block::Direction;
use crate::cabac::{Contexts, Engine, Reader};

/// One block being read. Every method is inlined, so that the fields stay in registers.
struct ReadPass<'a, 'b> {
    engine: Engine<'b>,
    contexts: &'a mut Contexts,
    work: &'a mut CoefficientScratch,
    settings: &'a ResidualSettings,
    scan: CoefficientScan,
    selector: ContextSelector,
    rice: Rice,
    transitions: u32,
    state: u32,
    budget: i32,
    /// The number of levels found. Until their signs are read, `Work::values` holds their steps and states.
    count: usize,
}

/// What the contexts of a coefficient depend on. It is fetched a step early, so that the loads are done by the time a
/// mispredicted branch lets the decoder go on.
#[derive(Clone, Copy)]
struct Upcoming {
    position: usize,
    template: Template,
    region: Increment,
}

impl CoefficientScratch {
    /// Returns the number of levels that are not zero, 16 times the last sub-block's index plus the last step, and any
    /// line scan.
    #[inline(always)]
    pub(super) fn read_regular(
        &mut self,
        reader: &mut Reader,
        settings: &ResidualSettings,
        shape: CoefficientShape,
    ) -> (usize, usize, Option<Direction>) {
        let size = settings.coded_size(shape);
        let plane = usize::from(shape.plane).min(2);
        let mut pass = ReadPass {
            engine: reader.engine,
            contexts: &mut reader.contexts,
            settings,
            scan: CoefficientScan::new(size),
            selector: ContextSelector::new(shape.is_chroma()),
            rice: Rice::new(settings, shape, self.rice_history[plane]),
            work: self,
            transitions: if settings.dependent_quantisation { TRANSITIONS } else { 0 },
            state: 0,
            budget: bin_budget(size),
            count: 0,
        };
        let last = LastPosition::read(&mut pass.engine, pass.contexts, settings, shape);
        let mut line_scan = None;
        if settings.line_scans
            && let Some((direction, context)) = last.line_scan(shape)
            && pass.engine.branch(&mut pass.contexts[context])
        {
            (line_scan, pass.scan) = (Some(direction), CoefficientScan::along(direction, size));
        }
        let (last_index, last_step) = pass.scan.locate(last.x.into(), last.y.into());
        let mut coded = SubblockSet::default();
        for index in (0..last_index + 1).rev() {
            let subblock = pass.scan.subblock(index);
            let flagged = index > 0 && index < last_index;
            // An empty sub-block has an even number of zeros, which leaves the state as it was.
            if !flagged || pass.engine.branch(&mut pass.contexts[pass.selector.subblock(coded.follows(subblock))]) {
                coded.insert(subblock);
                pass.subblock(subblock, (index == last_index).then_some(last_step), flagged);
            }
        }
        reader.engine = pass.engine;
        pass.work.rice_history[plane] = pass.rice.history;
        (pass.count, 16 * last_index + last_step, line_scan)
    }
}

impl ReadPass<'_, '_> {
    #[inline(always)]
    fn subblock(&mut self, subblock: Subblock, last_step: Option<usize>, flagged: bool) {
        let first = self.count;
        let mut large = 0;
        let mut remaining = last_step.map_or(self.scan.steps(), |step| step + 1);
        // The budget is whole at the last coefficient, which is known not to be zero.
        if last_step.is_some() {
            remaining -= 1;
            let magnitude = self.flags(self.scan.position(subblock, remaining), remaining, self.selector.last);
            large = (magnitude / 4) << (remaining % 16);
        }
        // If nothing else in a flagged sub-block is significant, its first coefficient is.
        let mut inferred = usize::from(flagged);
        let mut next = self.look_ahead(subblock, remaining);
        'flags: loop {
            // A zero takes one bin, so the budget tells how far a run of them may go.
            self.budget -= remaining as i32;
            let floor = (3 - self.budget).max(inferred as i32) as usize;
            let here = loop {
                if remaining <= floor {
                    self.budget += remaining as i32;
                    if remaining > inferred || inferred == 0 || self.budget < 4 {
                        break 'flags;
                    }
                    remaining = 0;
                    break next;
                }
                remaining -= 1;
                let here = std::mem::replace(&mut next, self.look_ahead(subblock, remaining));
                let context = self.selector.significance_at(here.region, here.template, self.state);
                if self.engine.branch(&mut self.contexts[context]) {
                    self.budget += remaining as i32;
                    break here;
                }
                self.state = advance(self.transitions, self.state, 0);
            };
            let increment = usize::from(here.region.level) + usize::from(BY_TEMPLATE[usize::from(here.template)].level);
            let magnitude = self.flags(here.position, remaining, increment);
            let distance = here.position.wrapping_sub(next.position);
            let seen = select_unpredictable((distance == 1) | (distance == STRIDE), 32 + magnitude as u8, 0);
            next.template = next.template.wrapping_add(seen);
            large |= (magnitude / 4) << (remaining % 16);
            inferred = 0;
        }
        self.remainders(subblock, large);
        self.bypassed(subblock, remaining);
        if self.count > first {
            self.signs(first);
        }
    }

    /// The coefficient that comes next while `remaining` do.
    #[inline(always)]
    fn look_ahead(&self, subblock: Subblock, remaining: usize) -> Upcoming {
        let position = self.scan.position(subblock, remaining.wrapping_sub(1));
        Upcoming { position, template: self.work.templates.get(position), region: self.selector.by_position[position] }
    }

    /// The flags after significance. Returns the magnitude that they tell, which from 4 on has a remainder.
    #[inline(always)]
    fn flags(&mut self, position: usize, step: usize, increment: usize) -> u32 {
        let [above_one, parity, above_three] = level_contexts(increment);
        let mut magnitude = 1;
        self.budget -= 1;
        if self.engine.branch(&mut self.contexts[above_one]) {
            self.budget -= 2;
            magnitude = 2 + u32::from(self.engine.bin(&mut self.contexts[parity]));
            magnitude += 2 * u32::from(self.engine.bin(&mut self.contexts[above_three]));
        }
        self.work.templates.add(position, 32 + magnitude as u8);
        self.note(position, step, magnitude);
        self.count += 1;
        magnitude
    }

    #[inline(always)]
    fn note(&mut self, position: usize, step: usize, magnitude: u32) {
        self.work.magnitudes.set(position, magnitude);
        self.work.positions[self.count % 1024] = position as u16;
        self.work.values[self.count % 1024] = 4 * step as i32 + self.state as i32;
        self.state = advance(self.transitions, self.state, magnitude);
    }

    /// `abs_remainder` at each of the steps in the mask `large`.
    #[inline(always)]
    fn remainders(&mut self, subblock: Subblock, mut large: u32) {
        while let Some(step) = large.checked_ilog2() {
            large ^= 1 << step;
            let position = self.scan.position(subblock, step as usize);
            let rice = self.rice.parameter(&self.work.magnitudes, position, self.settings.base_level);
            let value = remainder::read(&mut self.engine, rice, self.settings.log2_range);
            self.rice.learn(value, 2);
            self.work.magnitudes.set(position, self.work.magnitudes.get(position) + 2 * value);
        }
    }

    /// `dec_abs_level` for the steps that the budget did not reach.
    #[inline(always)]
    fn bypassed(&mut self, subblock: Subblock, steps: usize) {
        for step in (0..steps).rev() {
            let position = self.scan.position(subblock, step);
            let rice = self.rice.parameter(&self.work.magnitudes, position, 0);
            let code = remainder::read(&mut self.engine, rice, self.settings.log2_range);
            self.rice.learn(code, 0);
            let zero = remainder::zero_code(self.state, rice);
            let magnitude = select_unpredictable(code == zero, 0, code + u32::from(code < zero));
            self.note(position, step, magnitude);
            self.count += usize::from(magnitude > 0);
        }
    }

    /// Turns the magnitudes found since `first` into levels.
    #[inline(always)]
    fn signs(&mut self, first: usize) {
        let CoefficientScratch { magnitudes, positions, values, .. } = &mut *self.work;
        let count = (self.count - first) as u32;
        let lowest = (self.count - 1) % 1024;
        let hidden = self.settings.sign_hiding && values[first % 1024] / 4 - values[lowest] / 4 > 3;
        let peeked = self.engine.peek_bypass();
        let sent = count - u32::from(hidden);
        let mut signs = self.engine.consume_bypass(peeked, sent) << (32 - sent);
        let doubling = u32::from(self.settings.dependent_quantisation);
        let mut sum = 0;
        for index in first..self.count {
            let magnitude = magnitudes.get(positions[index % 1024].into());
            let level = (magnitude << doubling) as i32 - (values[index % 1024] >> 1 & 1);
            let negative = signs as i32 >> 31;
            values[index % 1024] = (level ^ negative) - negative;
            signs <<= 1;
            sum ^= magnitude;
        }
        if hidden {
            values[lowest] *= 1 - 2 * (sum % 2) as i32;
        }
    }
}
