//! The Viterbi search of dependent quantisation through one sub-block, with a path for each of the four states.
//!
//! States 0 and 1 reconstruct whole steps, and states 2 and 3 halves between them, and zero. At each coefficient a state
//! is offered zero, the nearest even magnitude above zero and the nearest odd one. Each path has its own templates.

use std::array::from_fn;

use super::Lanes;
use super::cpu::kernels;
use super::quantise::CONTRIBUTIONS;

/// The cost of one bit. Costs are multiples of four, which leaves room for a [choice](ZERO) below them.
pub const BIT: i32 = 256;
/// The cost of a state that no path reaches.
pub const UNREACHED: i32 = 1 << 30;
/// The value of one step.
pub const STEP: i32 = 2048;
/// Values must be below this. The choices depend only on the last two steps of a larger one.
pub const VALUE_LIMIT: i32 = 14 * STEP;

/// How a path is extended. Where costs are equal, the lowest wins.
pub(super) const ZERO: i32 = 0;
pub(super) const EVEN: i32 = 1;
pub(super) const ODD: i32 = 2;
/// The path starts here, in state 0, with the last coefficient of the block.
pub(super) const START: i32 = 3;

/// For each state, the one that leads to it with an even magnitude, and the one that does with an odd one.
pub(super) const FROM_EVEN: [u8; 4] = [0, 2, 1, 3];
pub(super) const FROM_ODD: [u8; 4] = [1, 3, 0, 2];
/// Where the contexts of each state start in [`ContextRates::significance`].
pub(super) const SIGNIFICANCE_ROWS: [u8; 4] = [0, 0, 4, 8];
/// Where those of each magnitude start in [`ContextRates::levels`].
pub(super) const LEVEL_ROWS: Lanes = [0, 0, 0, 5, 5, 10, 5, 10, 5, 10, 5, 10, 5, 10, 5, 10];
/// No error counts for more.
pub(super) const MOST_ERROR: i32 = 0x7ffc;

/// The rates of the coefficients on one diagonal of a block.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(align(64))]
pub struct ContextRates {
    /// Of a zero in 32nds of a bit, and of a one in 16ths: four contexts each for states 0 and 1, for 2 and for 3.
    pub significance: [Lanes; 2],
    /// In 16ths, with the sign: five contexts each for magnitudes of 2 and of more, and for 1, 3 and more.
    pub levels: [Lanes; 2],
}

#[derive(Clone, Copy, bytemuck::Zeroable)]
pub struct TrellisRates {
    /// By x + y, up to 15.
    pub diagonals: [ContextRates; 16],
    /// In 16ths of a bit, by magnitude: its remainder, and all of it as the last coefficient.
    pub remainders: Lanes,
    pub last_levels: Lanes,
}

/// The coefficients of a sub-block, in scan order.
#[derive(Default)]
pub struct TrellisInput {
    pub count: usize,
    /// Odd, and below [`VALUE_LIMIT`].
    pub values: [u16; 16],
    /// The cost of the error of a zero. Paths count their errors less these, so one that starts has cost nothing so far.
    pub omissions: [i32; 16],
    /// The cost of naming it as the last position.
    pub last_positions: [i32; 16],
    pub diagonals: Lanes,
    /// What the other sub-blocks add to its template.
    pub templates: Lanes,
    /// Four times the cost of a squared step.
    pub weight: u16,
}

/// For each state, the cheapest path that leaves a sub-block in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Zeroable)]
pub struct Survivors {
    pub costs: [i32; 4],
    /// Its levels, in halves of a step, and a bit for each that is not zero.
    pub halves: [Lanes; 4],
    pub occupied: [u16; 4],
    /// One more than the state in which it entered, or zero if it starts here.
    pub origins: [u8; 4],
}

kernels! {
    /// `costs` are those of the paths that enter. `dependants` has, for each coefficient, all ones at the earlier ones
    /// whose template holds it.
    fn extend_paths(
        input: &TrellisInput,
        rates: &TrellisRates,
        dependants: &[Lanes; 16],
        costs: [i32; 4],
        survivors: &mut Survivors,
    ) = extend_paths, simd::trellis::extend_paths;
}

#[derive(Clone, Copy, Default)]
struct Path {
    cost: i32,
    templates: Lanes,
    halves: Lanes,
    origin: u8,
}

/// The even or odd magnitude that a state is offered, and the cost of its error.
fn nearest(input: &TrellisInput, index: usize, state: usize, choice: i32) -> (usize, i32) {
    let value = i32::from(input.values[index]) + state as i32 / 2 * STEP / 2;
    let magnitude = if choice == EVEN { ((value / STEP + 1) & !1).max(2) } else { (value / STEP) | 1 };
    let square = (16 * value.abs_diff(magnitude * STEP)).pow(2) >> 16;
    (magnitude as usize, (((square * u32::from(input.weight)) >> 16) as i32).min(MOST_ERROR) & !3)
}

fn extend_paths(
    input: &TrellisInput,
    rates: &TrellisRates,
    dependants: &[Lanes; 16],
    costs: [i32; 4],
    survivors: &mut Survivors,
) {
    let mut paths: [Path; 4] = from_fn(|state| Path {
        cost: costs[state],
        templates: input.templates,
        halves: [0; 16],
        origin: state as u8 + 1,
    });
    for index in (0..input.count).rev() {
        let ContextRates { significance, levels } = &rates.diagonals[usize::from(input.diagonals[index]) % 16];
        // The cost with the choice, the state before and the magnitude.
        let continued = |state: u8, choice: i32| {
            let state = usize::from(state);
            let template = paths[state].templates[index];
            let (sum, count) = (template % 32, template / 32);
            let flag = usize::from(SIGNIFICANCE_ROWS[state] + sum.div_ceil(2).min(3));
            let (magnitude, cost) = if choice == ZERO {
                (0, 8 * i32::from(significance[0][flag]) + input.omissions[index].min(MOST_ERROR))
            } else {
                let (magnitude, error) = nearest(input, index, state, choice);
                let level = levels[magnitude % 2][usize::from(LEVEL_ROWS[magnitude] + (sum - count).min(4))];
                let bits = [significance[1][flag], level, rates.remainders[magnitude]].map(i32::from);
                (magnitude, error + 16 * bits.iter().sum::<i32>())
            };
            (paths[state].cost + cost + choice, state, magnitude)
        };
        let started = |choice: i32| {
            let (magnitude, error) = nearest(input, index, 0, choice);
            ((input.last_positions[index] + error + 16 * i32::from(rates.last_levels[magnitude])) | START, 0, magnitude)
        };
        paths = from_fn(|next| {
            let start = if next % 2 == 0 { started([EVEN, ODD][next / 2]) } else { (UNREACHED | START, 0, 0) };
            let even = continued(FROM_EVEN[next], ZERO).min(continued(FROM_EVEN[next], EVEN));
            let (cost, state, magnitude) = even.min(continued(FROM_ODD[next], ODD)).min(start);
            let mut path = if cost & 3 == START { Path::default() } else { paths[state] };
            path.cost = (cost & !3) - input.omissions[index];
            path.halves[index] = (2 * magnitude).saturating_sub(state / 2) as u8;
            for earlier in 0..index {
                path.templates[earlier] += dependants[index][earlier] & CONTRIBUTIONS[magnitude];
            }
            path
        });
    }
    *survivors = Survivors {
        costs: paths.map(|path| path.cost),
        halves: paths.map(|path| path.halves),
        occupied: paths.map(|path| path.halves.iter().rfold(0, |bits, &halves| bits << 1 | u16::from(halves > 0))),
        origins: paths.map(|path| path.origin),
    };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::check;

    #[test]
    fn trellis_twins_agree() {
        check("extend_paths", 1000, |case| {
            let rng = &mut case.rng;
            let reach = [STEP / 2, 2 * STEP, VALUE_LIMIT][rng.usize(..3)] as u16;
            let values: [u16; 16] = from_fn(|_| rng.u16(..reach) | 1);
            let weight = rng.u16(..) >> rng.u8(..4);
            let input = TrellisInput {
                count: rng.usize(1..=20).min(16),
                values,
                omissions: values.map(|value| ((i64::from(value).pow(2) * i64::from(weight)) >> 24) as i32 & !3),
                last_positions: from_fn(|_| rng.i32(0..20 * BIT)),
                diagonals: from_fn(|_| rng.u8(..16)),
                templates: from_fn(|_| CONTRIBUTIONS[rng.usize(..6)] + CONTRIBUTIONS[rng.usize(..2)]),
                weight,
            };
            let mut lanes = || from_fn(|_| rng.u8(..) >> rng.u8(..4));
            let diagonals = from_fn(|_| ContextRates { significance: [lanes(), lanes()], levels: [lanes(), lanes()] });
            let rates = TrellisRates { diagonals, remainders: lanes(), last_levels: lanes() };
            let dependants = from_fn(|index| {
                from_fn(|earlier| if [1, 2, 7].contains(&(index as i32 - earlier as i32)) { 255 } else { 0 })
            });
            let costs = from_fn(|_| if rng.u8(..4) == 0 { UNREACHED } else { 4 * rng.i32(-2000..500) });
            let mut survivors = Survivors::default();
            case.run(|cpu| cpu.extend_paths(&input, &rates, &dependants, costs, &mut survivors));
            survivors
        });
    }
}
