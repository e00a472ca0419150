//! Dead-zone quantisation of a 4x4 sub-block with the bits of its levels, all 16 coefficients at once.
//!
//! Contexts are the true ones of the rounded levels. A level of one that does not pay for its bits is then dropped,
//! without a second look at the contexts.

use std::array::from_fn;

use super::SPECTRUM_STRIDE;
use super::cpu::kernels;
use super::forward::DIAGONAL;

/// One byte for each coefficient, row by row; or a table of 16 entries.
pub type Lanes = [u8; 16];

/// The rates of the sub-blocks on one diagonal.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(align(16))]
pub struct Zone {
    /// What each coefficient's place adds to its index into `significance`, and into `levels`.
    pub regions: [Lanes; 2],
    /// In 32nds of a bit, for a zero and for a one.
    pub significance: [Lanes; 2],
    /// In eighths of a bit, with the sign: for a magnitude of 1, of 2 or 3, and of more without the remainder.
    pub levels: [Lanes; 3],
}

#[derive(Clone, Copy)]
pub struct Steps {
    /// 2^19 over the step.
    pub reciprocal: u16,
    /// 2^11 times the bits that a squared step is worth.
    pub worth: u16,
    /// In 16ths of a step: what is added before a value is rounded down.
    pub rounding: u16,
    /// In eighths of a bit: what a level must gain beyond its own bits to be tried as the last one.
    pub margin: u8,
}

/// Bits, and the error that they remove, both in 32nds of a bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trade {
    pub bits: i32,
    pub gain: i32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    /// Over the coefficients that round to a level: the sum of their squares, and their error in 256ths of a squared step.
    pub energy: u32,
    pub error: u32,
    /// What all those levels gain.
    pub full_gain: i32,
    /// The sub-block in the middle of a block.
    pub whole: Trade,
    /// The sub-block up to a last coefficient, at the highest step of `openings`.
    pub opening: Trade,
    pub openings: u16,
    /// What its levels add to templates.
    pub contributions: Lanes,
}

/// The gain of a sub-block in which that of one level is too large for its byte.
pub(super) const PRICELESS: i32 = 1 << 20;
/// By magnitude, up to 15.
pub(super) const CONTRIBUTIONS: Lanes = [0, 33, 34, 35, 36, 37, 36, 37, 36, 37, 36, 37, 36, 37, 36, 37];
/// The bins of a remainder in eighths: by magnitude, and what each 16 of magnitude add to those of 15.
pub(super) const REMAINDERS: [Lanes; 2] = [
    [0, 0, 0, 0, 8, 8, 16, 16, 24, 24, 28, 28, 32, 32, 34, 34],
    [0, 6, 16, 24, 32, 36, 40, 44, 48, 50, 52, 54, 56, 58, 60, 64],
];

kernels! {
    /// `neighbours` are the contributions of the sub-blocks to the right, below and diagonally between.
    fn quantise_subblock(coefficients: &[i16], steps: Steps, zone: &Zone, neighbours: [&Lanes; 3]) -> Offer
        = quantise_subblock, simd::quantise::quantise_subblock;
}

fn templates(own: &Lanes, [right, below, diagonal]: [&Lanes; 3]) -> Lanes {
    let mut grid = [[0; 8]; 8];
    for (quarter, lanes) in [own, right, below, diagonal].into_iter().enumerate() {
        for (y, row) in lanes.chunks_exact(4).enumerate() {
            grid[quarter / 2 * 4 + y][quarter % 2 * 4..][..4].copy_from_slice(row);
        }
    }
    from_fn(|lane| {
        let (x, y) = (lane % 4, lane / 4);
        grid[y][x + 1] + grid[y][x + 2] + grid[y + 1][x] + grid[y + 1][x + 1] + grid[y + 2][x]
    })
}

fn quantise_subblock(coefficients: &[i16], steps: Steps, zone: &Zone, neighbours: [&Lanes; 3]) -> Offer {
    let mut offer = Offer::default();
    let (mut levels, mut gains) = ([0; 16], [0; 16]);
    for lane in 0..16 {
        let magnitude = u32::from(coefficients[lane / 4 * SPECTRUM_STRIDE + lane % 4].unsigned_abs());
        let value = ((2 * magnitude * u32::from(steps.reciprocal)) >> 16).min(32000) as i32;
        let level = (value + i32::from(steps.rounding)) / 16;
        if level > 0 {
            offer.energy = offer.energy.wrapping_add(magnitude * magnitude);
            offer.error += (value - 16 * level).pow(2) as u32;
            let (small, value) = (level.min(15), value.min(240));
            gains[lane] =
                (((16 * small * (2 * value - 16 * small)) as u32 * u32::from(steps.worth)) >> 16).min(255) as u8;
            levels[lane] = level.min(255) as u8;
        }
    }
    offer.contributions = levels.map(|level| CONTRIBUTIONS[usize::from(level.min(15))]);
    let templates = templates(&offer.contributions, neighbours);
    let priceless = if gains.contains(&255) { PRICELESS } else { 0 };
    (offer.full_gain, offer.whole.gain) = (priceless, priceless);
    offer.opening.gain = priceless;
    for (step, lane) in DIAGONAL.map(usize::from).into_iter().enumerate() {
        let (level, gain, sum, count) = (levels[lane], gains[lane], templates[lane] % 32, templates[lane] / 32);
        let [zero, one] =
            zone.significance.map(|bits| bits[usize::from(zone.regions[0][lane] + sum.div_ceil(2).min(3))]);
        let bits = zone.levels[usize::from(level / 2).min(2)]
            [usize::from(zone.regions[1][lane] + (sum - count).min(4))]
        .saturating_add(REMAINDERS[0][usize::from(level.min(15))])
        .saturating_add(REMAINDERS[1][usize::from(level / 16)]);
        offer.full_gain += 4 * i32::from(gain);
        if gain.saturating_add(zero / 4) <= bits.saturating_add(one / 4) && level < 2 || level == 0 {
            offer.whole.bits += i32::from(zero);
            offer.contributions[lane] = 0;
            continue;
        }
        offer.whole.bits += 4 * i32::from(bits);
        offer.whole.gain += 4 * i32::from(gain);
        if gain > bits.saturating_add(steps.margin) || level >= 2 {
            offer.openings |= 1 << step;
            offer.opening = offer.whole;
        }
        offer.whole.bits += i32::from(one);
    }
    offer
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::harness::check;

    #[test]
    fn quantiser_twins_agree() {
        check("quantise_subblock", 2000, |case| {
            let rng = &mut case.rng;
            let reach = [20, 100, 1000, 32767][rng.usize(..4)];
            let coefficients: [i16; 4 * SPECTRUM_STRIDE] = from_fn(|_| rng.i16(-reach..=reach) >> rng.u8(..4));
            let steps = Steps {
                reciprocal: rng.u16(200..) >> rng.u8(..4),
                worth: rng.u16(5000..),
                rounding: rng.u16(4..8),
                margin: rng.u8(..40),
            };
            let mut lanes = |limit| from_fn(|_| rng.u8(..=limit));
            let zone = Zone {
                regions: [lanes(12), lanes(11)],
                significance: [lanes(255), lanes(255)],
                levels: [lanes(60), lanes(120), lanes(255)],
            };
            let neighbours =
                [lanes(0), lanes(2), lanes(15)].map(|levels| levels.map(|level| CONTRIBUTIONS[usize::from(level)]));
            case.run(|cpu| cpu.quantise_subblock(&coefficients, steps, &zone, neighbours.each_ref()))
        });
    }
}
