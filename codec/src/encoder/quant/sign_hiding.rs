//! Sign data hiding: the parity of a sub-block's magnitudes stands for the sign of its first level.
//!
//! Where the parity is wrong, the one level whose change costs least in rate and distortion moves by one.

use super::{ChosenLevel, ChosenLevels, QuantBlock, error_change};
use crate::residual::template::Templates;

/// Gives each sub-block that hides a sign the right parity, by its cheapest change of one. Returns the change in bits.
///
/// The first and last level of a sub-block stay above zero, so what is hidden does not change.
pub fn hide(problem: &QuantBlock, templates: &Templates, choices: &mut ChosenLevels) -> f32 {
    let mut bits = 0.0;
    let mut start = 0;
    while start < choices.count {
        let rest = &choices.as_slice()[start..];
        let index = choices.list[start].order / 16;
        let group = &rest[..rest.iter().take_while(|choice| choice.order / 16 == index).count()];
        let mut end = start + group.len();
        let lowest = group[group.len() - 1];
        if group[0].order - lowest.order > 3 {
            bits -= 1.0;
            let odd = group.iter().fold(0, |sum, choice| sum ^ choice.magnitude) % 2 == 1;
            if odd != (problem.spectrum.coefficients[usize::from(lowest.position)] < 0) {
                let (change, change_bits) = cheapest_change(problem, templates, group);
                let place = start + group.iter().take_while(|choice| choice.order > change.order).count();
                let removed = usize::from(choices.list[place].order == change.order);
                let added = usize::from(change.magnitude > 0);
                choices.list.copy_within(place + removed..choices.count, place + added);
                choices.list[place..place + added].fill(change);
                choices.count = choices.count + added - removed;
                end = end + added - removed;
                bits += change_bits;
            }
        }
        start = end;
    }
    bits
}

fn cheapest_change(problem: &QuantBlock, templates: &Templates, group: &[ChosenLevel]) -> (ChosenLevel, f32) {
    let QuantBlock { scan, selector, rates, lambda, .. } = *problem;
    let mut magnitudes = [0; 16];
    group.iter().for_each(|choice| magnitudes[usize::from(choice.order % 16)] = choice.magnitude);
    let (lowest, highest) = (group[group.len() - 1].order, group[0].order);
    let subblock = scan.subblock(usize::from(lowest / 16));
    let mut best = (group[0], 0.0);
    let mut least = f32::INFINITY;
    for order in lowest..=highest {
        let step = usize::from(order % 16);
        let position = scan.position(subblock, step);
        let current = magnitudes[step];
        let value = problem.value(position);
        let increment = selector.increment(position, templates.get(position));
        let significance = rates.bin(selector.significance(increment, 0));
        let bits =
            |magnitude: u32| significance[usize::from(magnitude > 0)] + rates.level(increment.level.into(), magnitude);
        let floor = u32::from(order == lowest || order == highest);
        for magnitude in [current + 1, if current > floor { current - 1 } else { current + 1 }] {
            let extra_bits = bits(magnitude) - bits(current);
            let cost = error_change(magnitude, value) - error_change(current, value) + lambda * extra_bits;
            if cost < least {
                (best, least) = ((ChosenLevel { position: position as u16, order, magnitude }, extra_bits), cost);
            }
        }
    }
    best
}
