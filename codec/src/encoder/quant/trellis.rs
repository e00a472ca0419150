//! Dependent quantisation: the cheapest path through the four states, each in a lane.
//!
//! States 0 and 1 reconstruct whole steps, and states 2 and 3 halves between them, and zero. Within a sub-block each
//! path has its own templates. Between sub-blocks all share those of the best path, into which the others mostly merge.

use std::array::from_fn;
use std::hint::select_unpredictable;

use super::{ChosenLevels, QuantBlock};
use crate::dsp::Cpu;
use crate::residual::scan::{Order, Subblock, SubblockSet};
use crate::residual::template::{NEIGHBOURS, Template, Templates, contribution};

/// In place of a state: the path starts here, at the last coefficient.
const START: u8 = 4;
/// The error, in bits, that a level may add and still be tried as the last one. It leads to state 2, which may repay it.
const START_LOSS: f32 = 2.0;
const NEVER: f32 = 1e30;
const MAX_VALUE: f32 = 16382.0;

/// For each state, the one that leads to it with an even magnitude, and the one that does with an odd one.
const FROM_EVEN: [usize; 4] = [0, 2, 1, 3];
const FROM_ODD: [usize; 4] = [1, 3, 0, 2];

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

/// How each state was reached at one coefficient: eight times the magnitude, plus the state before.
type Links = [u32; 4];

#[derive(bytemuck::Zeroable)]
pub struct Paths {
    links: [[Links; 16]; 64],
    /// For each sub-block, a bit for each state whose path leaves it out.
    skipped: [u8; 64],
}

struct Trellis<'a> {
    problem: &'a QuantBlock<'a>,
    costs: [f32; 4],
    /// By state and step. Those of a path that starts are zero.
    templates: [[Template; 16]; 8],
    dependants: &'static [[u8; 16]; 16],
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
    let costs = cpu.vectorise(
        #[inline(always)]
        || search(problem, last, templates, paths),
    );
    let mut state = best(costs);
    let cost = costs[state];
    let mut change = 0.0;
    'trace: for index in (0..=last / 16).filter(|_| cost < NEVER) {
        if paths.skipped[index] >> state & 1 != 0 {
            continue;
        }
        for step in 0..problem.scan.steps() {
            let link = paths.links[index][step][state];
            state = link as usize % 8;
            if link >= 8 {
                let position = problem.scan.position(problem.scan.subblock(index), step);
                let halves = 2 * (link / 8) - (state as u32 / 2 % 2);
                change += half_error(halves, problem.value(position).min(MAX_VALUE));
                choices.push(position, 16 * index + step, halves);
            }
            if state == usize::from(START) {
                break 'trace;
            }
        }
    }
    choices.list[..choices.count].reverse();
    (cost - change) / problem.lambda
}

#[inline(always)]
fn half_error(halves: u32, value: f32) -> f32 {
    let level = halves as i32 as f32 * 0.5;
    level * (level - 2.0 * value)
}

#[inline(always)]
fn best(costs: [f32; 4]) -> usize {
    (1..4).fold(0, |best, state| if costs[state] < costs[best] { state } else { best })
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

#[inline(always)]
fn search(problem: &QuantBlock, last: usize, shared: &mut Templates, paths: &mut Paths) -> [f32; 4] {
    let QuantBlock { scan, selector, rates, lambda, .. } = *problem;
    let dependants = &DEPENDANTS[usize::from(scan.kind)][scan.log2_width as usize][scan.log2_height as usize];
    let mut trellis = Trellis { problem, costs: [NEVER; 4], templates: [[0; 16]; 8], dependants };
    let mut coded = SubblockSet::default();
    for index in (0..last / 16 + 1).rev() {
        let subblock = scan.subblock(index);
        let flag = if index > 0 { rates.bin(selector.subblock(coded.follows(subblock))) } else { [NEVER, 0.0] };
        let skipping = trellis.costs.map(|cost| cost + lambda * flag[0]);
        if index > 0 && problem.candidates(subblock) == 0 {
            (trellis.costs, paths.skipped[index % 64]) = (skipping, 0b1111);
            continue;
        }
        let steps = if index == last / 16 { last % 16 + 1 } else { problem.steps };
        let links = &mut paths.links[index % 64];
        trellis.costs = trellis.costs.map(|cost| cost + lambda * flag[1]);
        let mut templates = [0; 16];
        for step in 0..16 {
            templates[step] = shared.get(scan.position(subblock, step));
        }
        trellis.templates[..4].fill(templates);
        for step in (0..steps).rev() {
            links[step % 16] = trellis.advance(scan.position(subblock, step), step);
        }
        let skipped =
            (0..4).fold(0, |mask, state| mask | u8::from(index > 0 && skipping[state] < trellis.costs[state]) << state);
        paths.skipped[index % 64] = skipped;
        if index > 0 {
            trellis.costs = from_fn(|state| trellis.costs[state].min(skipping[state]));
            let state = best(trellis.costs);
            if skipped >> state & 1 == 0 {
                share(problem, subblock, &links[..steps], state, shared, &mut coded);
            }
        }
    }
    trellis.costs
}

/// Shows the sub-blocks to come what the path that ends in `state` has chosen in this one.
#[inline(always)]
fn share(
    problem: &QuantBlock,
    subblock: Subblock,
    links: &[Links],
    mut state: usize,
    shared: &mut Templates,
    coded: &mut SubblockSet,
) {
    let mut magnitudes = [0; 16];
    for (magnitude, links) in magnitudes.iter_mut().zip(links) {
        (*magnitude, state) = (links[state % 4] / 8, links[state % 4] as usize % 8);
        if state == usize::from(START) {
            if coded.0 != 0 {
                shared.clear(problem.scan.rows());
            }
            *coded = SubblockSet::default();
            break;
        }
    }
    coded.insert(subblock);
    for (step, magnitude) in magnitudes.into_iter().enumerate().filter(|&(_, magnitude)| magnitude > 0) {
        shared.add(problem.scan.position(subblock, step), contribution(magnitude));
    }
}

impl Trellis<'_> {
    /// Extends the four paths by one coefficient.
    #[inline(always)]
    fn advance(&mut self, position: usize, step: usize) -> Links {
        let QuantBlock { selector, rates, lambda, .. } = *self.problem;
        let value = self.problem.value(position).min(MAX_VALUE);
        // In each state, the odd and the even magnitude around the value. An even one is at least 2: zero comes apart.
        let below = [value as u32, (value + 0.5) as u32];
        let odd: [u32; 4] = from_fn(|state| below[state / 2] | 1);
        let even: [u32; 4] = from_fn(|state| ((below[state / 2] + 1) & !1).max(2));
        let errors = |magnitudes: [u32; 4]| -> [f32; 4] {
            from_fn(|state| half_error(2 * magnitudes[state] - state as u32 / 2, value))
        };
        let odd_errors = errors(odd);
        let even_errors = errors(even);

        let increments: [_; 4] = from_fn(|state| selector.increment(position, self.templates[state][step % 16]));
        let flags: [_; 4] = from_fn(|state| rates.bin(selector.significance(increments[state], state as u32)));
        let costs = |magnitudes: [u32; 4], errors: [f32; 4]| -> [f32; 4] {
            let bits: [f32; 4] = from_fn(|state| rates.level(increments[state].level.into(), magnitudes[state]));
            from_fn(|state| self.costs[state] + (errors[state] + lambda * (flags[state][1] + bits[state])))
        };
        let odd_costs = costs(odd, odd_errors);
        let even_costs = costs(even, even_errors);
        let zero_costs: [f32; 4] = from_fn(|state| self.costs[state] + lambda * flags[state][0]);

        let mut next: [f32; 4] = from_fn(|state| zero_costs[FROM_EVEN[state]]);
        let mut links: Links = from_fn(|state| FROM_EVEN[state] as u32);
        let mut offer = |costs: [f32; 4], offered: Links| {
            links = from_fn(|state| select_unpredictable(costs[state] < next[state], offered[state], links[state]));
            next = from_fn(|state| select_unpredictable(costs[state] < next[state], costs[state], next[state]));
        };
        offer(FROM_EVEN.map(|from| even_costs[from]), FROM_EVEN.map(|from| 8 * even[from] + from as u32));
        offer(FROM_ODD.map(|from| odd_costs[from]), FROM_ODD.map(|from| 8 * odd[from] + from as u32));
        let last_bits = self.problem.last_bits(position);
        let start = |magnitude, error| error + lambda * (last_bits + rates.level(selector.last, magnitude));
        offer(
            [start(even[0], even_errors[0]), f32::INFINITY, start(odd[0], odd_errors[0]), f32::INFINITY],
            [8 * even[0] + u32::from(START), 0, 8 * odd[0] + u32::from(START), 0],
        );

        let dependants = &self.dependants[step % 16];
        // Plain loops, since `map` is not inlined here and would run without the vector instructions.
        let mut templates = [[0; 16]; 4];
        for state in 0..4 {
            let before = &self.templates[links[state] as usize % 8];
            let added = u8::from(links[state] >= 8) * contribution(links[state] / 8);
            for step in 0..16 {
                templates[state][step] = before[step].wrapping_add(dependants[step] & added);
            }
        }
        self.templates[..4].copy_from_slice(&templates);
        self.costs = next;
        links
    }
}
