//! What RDOQ would make of a block, from the vector quantiser's offers for its sub-blocks. It yields no levels.
//!
//! Mode decision compares many candidates by this, and only the winner is quantised in earnest.

use super::QuantBlock;
use crate::dsp::{Cpu, Lanes, Steps, Trade, Zone};
use crate::residual::scan::SubblockSet;

/// The contributions of the coded sub-blocks to templates, by their bit, and then of one that is not coded.
pub type Contributions = [Lanes; 65];

/// [`Steps::rounding`] and [`Steps::margin`], with which the offers come closest to RDOQ.
const ROUNDING: u16 = 7;
const MARGIN: u8 = 16;

/// Whether the kernel's fixed point holds a block's step and lambda.
#[inline]
pub fn fits(problem: &QuantBlock) -> bool {
    (1.0 / 8192.0..0.124).contains(&problem.scale) && (0.032..8.0).contains(&problem.lambda)
}

/// The bits, and the change of error in squared steps, of a block in sub-blocks of 4 by 4.
#[inline]
pub fn estimate(
    cpu: Cpu,
    problem: &QuantBlock,
    zones: &[Zone; 4],
    contributions: &mut Contributions,
) -> Option<(f32, f32)> {
    let QuantBlock { scan, selector, rates, spectrum, scale, lambda, .. } = *problem;
    let steps = Steps {
        reciprocal: (524_288.0 * scale + 0.5) as u16,
        worth: (2048.0 / lambda) as u16,
        rounding: ROUNDING,
        margin: MARGIN,
    };
    let occupied = SubblockSet(spectrum.occupied);
    let mut coded = SubblockSet::default();
    let mut path = Trade::default();
    let mut full_gain = 0;
    let mut energy = 0u32;
    let mut error = 0;
    let cost = |trade: Trade| trade.bits - trade.gain;
    let in_32nds = |bits: f32| (32.0 * bits) as i32;
    for index in (0..scan.last_of(occupied) + 1).rev() {
        let subblock = scan.subblock(index);
        let flag = if index > 0 { rates.bin(selector.subblock(coded.follows(subblock))).map(in_32nds) } else { [0; 2] };
        let skipped = Trade { bits: path.bits + flag[0], ..path };
        if !occupied.contains(subblock) && (index > 0 || coded.0 == 0) {
            path = skipped;
            continue;
        }
        let bit = subblock.bit as usize % 64;
        let around = coded.0 >> bit & if bit % 8 == 7 { 1 << 8 } else { u64::MAX };
        let neighbours = [1, 8, 9]
            .map(|distance| &contributions[if around >> distance & 1 != 0 { (bit + distance) % 64 } else { 64 }]);
        let zone = &zones[(bit % 8 + bit / 8).min(3)];
        let offer = cpu.quantise_subblock(&spectrum.coefficients[subblock.origin..], steps, zone, neighbours);
        contributions[bit] = offer.contributions;
        (full_gain, energy, error) =
            (full_gain + offer.full_gain, energy.wrapping_add(offer.energy), error + offer.error);

        let continued = Trade { bits: path.bits + flag[1] + offer.whole.bits, gain: path.gain + offer.whole.gain };
        let continues = coded.0 != 0 && (index == 0 || cost(continued) < cost(skipped));
        path = if continues { continued } else { skipped };
        if let Some(step) = offer.openings.checked_ilog2() {
            let last_bits = in_32nds(problem.last_bits(scan.position(subblock, step as usize)));
            let opening = Trade { bits: offer.opening.bits + last_bits, ..offer.opening };
            if coded.0 == 0 || cost(opening) < cost(path) {
                (path, coded) = (opening, SubblockSet::default());
                coded.insert(subblock);
            }
        }
        if continues {
            coded.insert(subblock);
        }
    }
    let rounded = error as f32 / 256.0 - energy as f32 * scale * scale;
    (coded.0 != 0).then(|| (path.bits as f32 / 32.0, rounded + (full_gain - path.gain) as f32 / 32.0 * lambda))
}
