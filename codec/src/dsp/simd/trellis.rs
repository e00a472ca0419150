//! The four paths in one vector. Each state has a 32-bit lane, with its even offer in the low half and its odd one in the
//! high half. What a path carries along is a byte for each coefficient, and follows the choices by one shuffle.

use super::vector::*;
use crate::dsp::quantise::CONTRIBUTIONS;
use crate::dsp::trellis::{EVEN, FROM_EVEN, FROM_ODD, LEVEL_ROWS, MOST_ERROR, ODD, SIGNIFICANCE_ROWS, START};
use crate::dsp::{Lanes, STEP, Survivors, TrellisInput, TrellisRates, UNREACHED};

/// The index of a shuffle that gives zero.
const NONE: u8 = 0x80;

/// The byte at `index` of each lane is `$byte`.
macro_rules! by_lane {
    (|$lane:ident, $index:ident| $byte:expr) => {
        const {
            let mut bytes = [0; 16];
            let mut at = 0;
            while at < 16 {
                #[allow(unused_variables)]
                let ($lane, $index) = (at / 4, at % 4);
                bytes[at] = $byte;
                at += 1;
            }
            bytes
        }
    };
}

/// By coefficient: spreads its byte of each path over both halves of that path's lane; and marks those bytes.
static SPREADS: [Lanes; 4] = [spread::<0>(), spread::<1>(), spread::<2>(), spread::<3>()];
static OWN_BYTES: [[i32; 4]; 4] = [[-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, -1, 0], [0, 0, 0, -1]];

const fn spread<const PLACE: u8>() -> Lanes {
    by_lane!(|state, index| if index % 2 == 0 { 4 * PLACE + state as u8 } else { NONE })
}

#[inline(always)]
fn shuffle(bytes: V128, indices: &Lanes) -> V128 {
    bytes.shuffle_bytes(V128::read(indices))
}

#[inline(always)]
fn look_up(table: &Lanes, indices: V128) -> V128 {
    V128::read(table).shuffle_bytes(indices)
}

/// Gives each of four coefficients a lane, with its byte once for each path.
#[inline(always)]
fn for_each_path(bytes: &Lanes, quarter: usize) -> V128 {
    look_up(bytes, V128::read(&by_lane!(|lane, index| lane as u8)).add8(V128::splat8(4 * quarter as u8)))
}

struct Paths {
    costs: V128,
    /// Four coefficients to a vector.
    templates: [V128; 4],
    halves: [V128; 4],
    origins: V128,
}

/// The magnitudes that the states are offered, and the costs of their errors with the choice.
#[inline(always)]
fn offers(value: u16, weight: V128) -> (V128, V128) {
    const ONE: i16 = STEP as i16;
    let values = V128::splat16(value as i16).add16(V128::read(&[0, 0, 0, 0, ONE / 2, ONE / 2, ONE / 2, ONE / 2]));
    let pairs = values.add16(V128::splat_pair(ONE, 0)).and(V128::splat16(-2 * ONE));
    let levels = pairs.or(V128::splat_pair(0, ONE)).max16(V128::splat_pair(2 * ONE, ONE));
    let distances = values.abs_diff16(levels).shift_left16(4);
    let errors = distances.mul_high_unsigned16(distances).mul_high_unsigned16(weight);
    let errors = errors.min_unsigned16(V128::splat16(MOST_ERROR as i16)).and(V128::splat16(!3));
    (levels.shift_right16(STEP.ilog2()), errors.or(V128::splat_pair(EVEN as i16, ODD as i16)))
}

impl Paths {
    /// The cost of each next state with its choice, and the magnitudes that were offered.
    #[inline(always)]
    fn choose(&self, input: &TrellisInput, rates: &TrellisRates, index: usize, templates: V128) -> (V128, V128) {
        let contexts = &rates.diagonals[usize::from(input.diagonals[index]) % 16];
        let (magnitudes, errors) = offers(input.values[index], V128::splat16(input.weight as i16));
        let low_bytes = V128::splat16(i16::MIN);
        let indices = magnitudes.or(low_bytes);

        let sums = templates.and(V128::splat16(31));
        let rows = V128::read(&by_lane!(|state, index| if index % 2 == 0 { SIGNIFICANCE_ROWS[state] } else { NONE }));
        let flags = sums.average16(V128::zero()).min16(V128::splat16(3)).add16(rows);
        let rows = look_up(&LEVEL_ROWS, indices).or(low_bytes);
        let levels = sums.sub16(templates.shift_right16(5)).min16(V128::splat16(4)).add16(rows);
        let level_bits = look_up(&contexts.levels[0], levels).with_odd16(look_up(&contexts.levels[1], levels));
        let bits = look_up(&contexts.significance[1], flags).add16(look_up(&rates.remainders, indices));
        let coded = bits.add16(level_bits).shift_left16(4).add16(errors);
        let omission = V128::splat32(input.omissions[index]).min32(V128::splat32(MOST_ERROR));
        let zero = look_up(&contexts.significance[0], flags).shift_left16(3).add16(omission);

        let even = by_lane!(|next, index| if index < 2 { 4 * FROM_EVEN[next] + index as u8 } else { NONE });
        let even = shuffle(coded.min_unsigned16(zero), &even)
            .add32(shuffle(self.costs, &by_lane!(|next, index| 4 * FROM_EVEN[next] + index as u8)));
        let odd = by_lane!(|next, index| if index < 2 { 4 * FROM_ODD[next] + 2 + index as u8 } else { NONE });
        let odd =
            shuffle(coded, &odd).add32(shuffle(self.costs, &by_lane!(|next, index| 4 * FROM_ODD[next] + index as u8)));
        let last = look_up(&rates.last_levels, indices).shift_left16(4).add16(errors.and(V128::splat16(!3)));
        let last = shuffle(
            last,
            &by_lane!(|next, index| if index < 2 && next % 2 == 0 { (next + index) as u8 } else { NONE }),
        );
        let started = last.add32(V128::splat32(input.last_positions[index]).and(V128::read(&[-1, 0, -1, 0])));
        let started = started.or(V128::read(&[START, UNREACHED | START, START, UNREACHED | START]));
        (even.min32(odd.min32(started)), magnitudes)
    }

    /// Extends the paths by the coefficients of one quarter of the sub-block.
    #[inline(always)]
    fn extend<const QUARTER: usize>(&mut self, input: &TrellisInput, rates: &TrellisRates, dependants: &[Lanes; 16]) {
        for index in (4 * QUARTER..input.count.min(4 * QUARTER + 4)).rev() {
            let templates = shuffle(self.templates[QUARTER], &SPREADS[index % 4]);
            let (best, magnitudes) = self.choose(input, rates, index, templates);
            self.costs = best.and(V128::splat32(!3)).sub32(V128::splat32(input.omissions[index]));

            // In every lane, a byte for each next state: four times that state, plus its choice.
            let states = V128::read(&by_lane!(|lane, next| 4 * next as u8));
            let choices = best.shuffle_bytes(states).and(V128::splat8(3)).or(states);
            let before = by_lane!(|next, choice| [FROM_EVEN[next], FROM_EVEN[next], FROM_ODD[next], NONE][choice]);
            let before = look_up(&before, choices).add8(V128::read(&by_lane!(|lane, index| 4 * lane as u8)));
            let offer = by_lane!(|next, choice| {
                let last = if next % 2 == 0 { next as u8 } else { NONE };
                [NONE, 4 * FROM_EVEN[next], 4 * FROM_ODD[next] + 2, last][choice]
            });
            let offer = look_up(&offer, choices);
            let added = look_up(&CONTRIBUTIONS, magnitudes).shuffle_bytes(offer);
            let halves =
                magnitudes.add16(magnitudes).sub16(V128::read(&[0i16, 0, 0, 0, 1, 1, 1, 1])).shuffle_bytes(offer);

            self.origins = self.origins.shuffle_bytes(before);
            for quarter in 0..=QUARTER {
                let added = added.and(for_each_path(&dependants[index], quarter));
                self.templates[quarter] = self.templates[quarter].shuffle_bytes(before).add8(added);
            }
            for quarter in QUARTER..4 {
                self.halves[quarter] = self.halves[quarter].shuffle_bytes(before);
            }
            self.halves[QUARTER] = self.halves[QUARTER].or(halves.and(V128::read(&OWN_BYTES[index % 4])));
        }
    }
}

compiled! {
    pub fn extend_paths(
        input: &TrellisInput,
        rates: &TrellisRates,
        dependants: &[Lanes; 16],
        costs: [i32; 4],
        survivors: &mut Survivors,
    ) {
        let mut paths = Paths {
            costs: V128::read(&costs),
            templates: [V128::zero(); 4],
            halves: [V128::zero(); 4],
            origins: V128::splat32(i32::from_le_bytes([1, 2, 3, 4])),
        };
        for quarter in 0..4 {
            paths.templates[quarter] = for_each_path(&input.templates, quarter);
        }
        paths.extend::<3>(input, rates, dependants);
        paths.extend::<2>(input, rates, dependants);
        paths.extend::<1>(input, rates, dependants);
        paths.extend::<0>(input, rates, dependants);

        for quarter in &mut paths.halves {
            *quarter = shuffle(*quarter, &by_lane!(|state, index| (4 * index + state) as u8));
        }
        let [a, b, c, d] = paths.halves;
        let pairs = [(a.interleave_low32(b), c.interleave_low32(d)), (a.interleave_high32(b), c.interleave_high32(d))];
        for state in 0..4 {
            let (first, second) = pairs[state / 2];
            let halves = if state % 2 == 0 { first.interleave_low64(second) } else { first.interleave_high64(second) };
            halves.write(&mut survivors.halves[state]);
            survivors.occupied[state] = halves.greater8(V128::zero()).sign_bits8() as u16;
        }
        paths.costs.write(&mut survivors.costs);
        survivors.origins = (paths.origins.low64() as i32).to_le_bytes();
    }
}
