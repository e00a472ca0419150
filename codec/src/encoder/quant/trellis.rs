//! Dependent quantisation: the cheapest path through the four states.
//!
//! A kernel takes the paths through one sub-block, each with its own templates. Between sub-blocks all share those of
//! the best path, into which the others mostly merge.

use std::array::from_fn;

use super::rates::remainder_bits;
use super::{ChosenLevels, QuantBlock};
use crate::dsp::{BIT, Cpu, STEP, Survivors, TrellisInput, UNREACHED, VALUE_LIMIT};
use crate::residual::scan::{Order, Subblock, SubblockSet, coordinates};
use crate::residual::template::{NEIGHBOURS, Templates, contribution};

/// The error, in bits, that a level may add and still be tried as the last one. It leads to state 2, which may repay it.
const START_LOSS: f32 = 2.0;
/// In steps.
const MAX_VALUE: f32 = 16382.0;
/// More than it can cost to code a coefficient, yet the sum for a whole block fits.
const MOST_OMISSION: f32 = (UNREACHED / 1024) as f32;

/// For each kind of scan, each shape of sub-block and each step, all ones at the steps whose template holds it.
static DEPENDANTS: [[[[[u8; 16]; 16]; 5]; 5]; 3] = {
    let mut table = [[[[[0; 16]; 16]; 5]; 5]; 3];
    let mut shape = 0;
    while shape < 75 {
        let order = Order::new(shape / 25, shape / 5 % 5, shape % 5);
        let mut pair = 0;
        while pair < 256 * NEIGHBOURS.len() {
            let step = pair / 16 % 16;
            let other = pair % 16;
            if other < step
                && order.positions[step] as usize == order.positions[other] as usize + NEIGHBOURS[pair / 256]
            {
                table[shape / 25][shape / 5 % 5][shape % 5][step][other] = 0xff;
            }
            pair += 1;
        }
        shape += 1;
    }
    table
};

/// By sub-block.
#[derive(bytemuck::Zeroable)]
pub struct Paths {
    survivors: [Survivors; 64],
    /// A bit for each state whose path leaves the sub-block out.
    skipped: [u8; 64],
}

struct Trellis<'a> {
    cpu: Cpu,
    problem: &'a QuantBlock<'a>,
    /// See [`TrellisInput::weight`].
    weight: u16,
    /// Those of the best path.
    templates: &'a mut Templates,
    coded: SubblockSet,
    paths: &'a mut Paths,
}

/// Returns the bits. The choices' magnitudes are in halves of a step. The templates are left for the caller to clear.
pub fn quantise(
    cpu: Cpu,
    problem: &QuantBlock,
    templates: &mut Templates,
    paths: &mut Paths,
    choices: &mut ChosenLevels,
) -> f32 {
    choices.count = 0;
    let Some(last) = first_start(problem) else { return 0.0 };
    let weight = (4.0 * BIT as f32 / problem.lambda) as u16;
    let mut trellis = Trellis { cpu, problem, weight, templates, coded: SubblockSet::default(), paths };
    cpu.vectorise(
        #[inline(always)]
        || {
            let costs = trellis.search(last);
            trellis.trace(costs, last, choices)
        },
    )
}

#[inline(always)]
fn best(costs: [i32; 4]) -> usize {
    let keys: [i32; 4] = from_fn(|state| costs[state] | state as i32);
    (keys[0].min(keys[1]).min(keys[2].min(keys[3])) & 3) as usize
}

#[inline(always)]
fn to_cost(bits: f32) -> i32 {
    truncate(bits * BIT as f32 + 2.0) & !3
}

/// For numbers from 0 to 2^22. A cast would also saturate, which keeps loops from being vectorised.
#[inline(always)]
fn truncate(number: f32) -> i32 {
    const ROUNDER: f32 = 12_582_912.0;
    (number - 0.5 + ROUNDER).to_bits() as i32 - ROUNDER.to_bits() as i32
}

/// A value in steps as the kernel takes it, and the even number of steps that it has lost on the way.
#[inline(always)]
fn reduce(value: f32) -> (u16, u32) {
    const HIGHEST_PAIR: f32 = (VALUE_LIMIT / STEP - 2) as f32;
    let value = if value < MAX_VALUE { value } else { MAX_VALUE };
    let excess = if value > HIGHEST_PAIR { value - HIGHEST_PAIR } else { 0.0 };
    let lost = truncate(excess).max(0) & !1;
    let reduced = truncate((value - lost as f32) * STEP as f32).clamp(0, VALUE_LIMIT - 1);
    (reduced as u16 | 1, lost as u32)
}

/// The highest place in the scan that is worth a try as the last position.
fn first_start(problem: &QuantBlock) -> Option<usize> {
    let least = 0.5 - 0.5 * problem.lambda * START_LOSS;
    for index in (0..=problem.scan.last_of(SubblockSet(problem.spectrum.occupied))).rev() {
        let subblock = problem.scan.subblock(index);
        let mut candidates = problem.candidates(subblock);
        while let Some(step) = candidates.checked_ilog2() {
            candidates ^= 1 << step;
            if problem.value(problem.scan.position(subblock, step as usize)) > least {
                return Some(16 * index + step as usize);
            }
        }
    }
    None
}

impl Trellis<'_> {
    /// The cost of an error of so many steps.
    #[inline(always)]
    fn error_cost(&self, error: f32) -> i32 {
        let cost = error * error * (0.25 * f32::from(self.weight));
        truncate(if cost < MOST_OMISSION { cost } else { MOST_OMISSION }).max(0) & !3
    }

    #[inline(always)]
    fn input(&self, subblock: Subblock, count: usize) -> TrellisInput {
        let problem = self.problem;
        let mut input = TrellisInput { count, weight: self.weight, ..TrellisInput::default() };
        let mut coefficients = [0; 16];
        let mut last_bits = [0.0; 16];
        for step in 0..16 {
            let position = problem.scan.position(subblock, step);
            let (x, y) = coordinates(position);
            coefficients[step] = problem.spectrum.coefficients[position];
            last_bits[step] = problem.last_bits(position);
            input.diagonals[step] = (x + y) as u8;
            input.templates[step] = self.templates.get(position);
        }
        for step in 0..16 {
            let value = f32::from(coefficients[step].unsigned_abs()) * problem.scale;
            input.values[step] = reduce(value).0;
            input.omissions[step] = self.error_cost(value);
            input.last_positions[step] = to_cost(last_bits[step]);
            input.diagonals[step] = input.diagonals[step].min(15);
        }
        input
    }

    /// The costs of the paths from the `last` place in the scan on.
    #[inline(always)]
    fn search(&mut self, last: usize) -> [i32; 4] {
        let QuantBlock { scan, selector, rates, .. } = *self.problem;
        let dependants = &DEPENDANTS[usize::from(scan.kind)][scan.log2_width as usize][scan.log2_height as usize];
        let trellis_rates = rates.trellis(selector);
        let mut costs = [UNREACHED; 4];
        for index in (0..last / 16 + 1).rev() {
            let subblock = scan.subblock(index);
            // The first sub-block has no flag, and cannot be left out.
            let flag = if index > 0 { rates.bin(selector.subblock(self.coded.follows(subblock))) } else { [0.0; 2] };
            let flag = [to_cost(flag[0]), to_cost(flag[1])];
            let skipping: [i32; 4] = from_fn(|state| costs[state] + flag[0]);
            if index > 0 && self.problem.candidates(subblock) == 0 {
                (costs, self.paths.skipped[index % 64]) = (skipping, 0b1111);
                continue;
            }
            let input = self.input(subblock, if index == last / 16 { last % 16 + 1 } else { self.problem.steps });
            let survivors = &mut self.paths.survivors[index % 64];
            self.cpu.extend_paths(
                &input,
                trellis_rates,
                dependants,
                from_fn(|state| costs[state] + flag[1]),
                survivors,
            );
            costs = survivors.costs;
            let skipped =
                (0..4).fold(0, |mask, state| mask | u8::from(index > 0 && skipping[state] < costs[state]) << state);
            self.paths.skipped[index % 64] = skipped;
            if index > 0 {
                costs = from_fn(|state| costs[state].min(skipping[state]));
                let state = best(costs);
                if skipped >> state & 1 == 0 {
                    self.share(index, state);
                }
            }
        }
        costs
    }

    /// Shows the sub-blocks to come what the path that ends in `state` has chosen in this one.
    #[inline(always)]
    fn share(&mut self, index: usize, state: usize) {
        let scan = self.problem.scan;
        let subblock = scan.subblock(index);
        let survivors = &self.paths.survivors[index % 64];
        if survivors.origins[state] == 0 && std::mem::take(&mut self.coded).0 != 0 {
            self.templates.clear(scan.rows());
        }
        self.coded.insert(subblock);
        for step in set_bits(survivors.occupied[state]) {
            let magnitude = u32::from(survivors.halves[state][step]).div_ceil(2);
            self.templates.add(scan.position(subblock, step), contribution(magnitude));
        }
    }

    /// Follows the best path back to its start, and returns its bits.
    #[inline(always)]
    fn trace(&self, costs: [i32; 4], last: usize, choices: &mut ChosenLevels) -> f32 {
        let problem = self.problem;
        let mut state = best(costs);
        let mut cost = costs[state];
        let mut large_bits = 0.0;
        for index in 0..=last / 16 {
            if self.paths.skipped[index % 64] >> state & 1 != 0 {
                continue;
            }
            let survivors = &self.paths.survivors[index % 64];
            for step in set_bits(survivors.occupied[state]) {
                let position = problem.scan.position(problem.scan.subblock(index), step);
                let value = problem.value(position);
                let mut halves = u32::from(survivors.halves[state][step]);
                if value >= (VALUE_LIMIT / STEP) as f32 - 1.0 {
                    let lost = reduce(value).1;
                    large_bits += remainder_bits(halves.div_ceil(2) + lost) - remainder_bits(halves.div_ceil(2));
                    halves += 2 * lost;
                }
                cost += self.error_cost(value) - self.error_cost(value.min(MAX_VALUE) - 0.5 * halves as i32 as f32);
                choices.push(position, 16 * index + step, halves);
            }
            let Some(origin) = survivors.origins[state].checked_sub(1) else { break };
            state = usize::from(origin) % 4;
        }
        choices.list[..choices.count].reverse();
        cost as f32 / BIT as f32 + large_bits
    }
}

/// From the lowest up.
#[inline(always)]
fn set_bits(bits: u16) -> impl Iterator<Item = usize> {
    let rest = |bits: &u16| Some(bits & (bits - 1)).filter(|&rest| rest != 0);
    std::iter::successors(Some(bits).filter(|&bits| bits != 0), rest).map(|bits| bits.trailing_zeros() as usize % 16)
}
