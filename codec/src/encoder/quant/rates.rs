//! The bits of coefficient syntax, in tables by context.
//!
//! They are refreshed from the CABAC contexts for each CTU, so that RDOQ and the trellis price a level with a look-up.

use std::array::from_fn;

use crate::cabac::{Costs, ctx};
use crate::dsp::{ContextRates, TrellisRates, Zone};
use crate::residual::last_position::Axis;
use crate::residual::scan::STRIDE;
use crate::residual::template::{ContextSelector, Increment, level_contexts};
use crate::residual::{CoefficientShape, remainder, skip};

/// In eighths of a bit, how levels of two and of three share in the price of a level above one.
const LARGER_LEVELS: [f32; 2] = [5.6, 2.4];

/// States 2 and 3 have a level of half a step, so they can do without zero. If they do, their flag comes to cost next to
/// nothing. So where a zero is dearer than a one already, the trellis pays this share of the difference on top.
const RARE_ZERO_SURCHARGE: f32 = 0.5;

/// Magnitudes below this are in the tables.
const TABULATED: usize = 16;

#[derive(bytemuck::Zeroable)]
pub struct CoefficientRates {
    /// Single bins, from the context of `sb_coded_flag` on.
    bins: [[f32; 2]; 256],
    /// What follows the significance of a magnitude, with its sign, by level increment.
    levels: [[f32; TABULATED]; 32],
    /// By chroma, by vertical and by the logarithm of the side.
    last_position: [[[[f32; 32]; 8]; 2]; 2],
    /// For the vector quantiser: by chroma, and by the diagonal of the sub-block.
    pub zones: [[Zone; 4]; 2],
    /// For luma and for chroma, and whether they are as new as the rest.
    trellis: [TrellisRates; 2],
    has_trellis: bool,
    /// Without a transform: the parity and the flags after it, for the codes from 2 to 11.
    skipped: [f32; 12],
}

/// The bins of a magnitude's remainder, where its neighbours are somewhat smaller than it is.
#[inline]
pub fn remainder_bits(magnitude: u32) -> f32 {
    remainder::length(magnitude / 2 - 2, remainder::rice_parameter((3 * magnitude).saturating_sub(20))) as f32
}

impl CoefficientRates {
    pub fn refresh(&mut self, costs: &Costs) {
        for (context, bins) in (ctx::SB_CODED_FLAG..ctx::COUNT).zip(&mut self.bins) {
            *bins = [costs.bits(context, false), costs.bits(context, true)];
        }
        let remainders: [f32; TABULATED] = from_fn(|magnitude| remainder_bits(magnitude.max(4) as u32));
        for (increment, bits) in self.levels.iter_mut().enumerate() {
            let [above_one, parity, above_three] = level_contexts(increment);
            let start = [false, true].map(|odd| 1.0 + costs.bits(above_one, true) + costs.bits(parity, odd));
            let small = costs.bits(above_three, false);
            let large = costs.bits(above_three, true);
            *bits = from_fn(|magnitude| start[magnitude % 2] + large + remainders[magnitude]);
            bits[..4].copy_from_slice(&[0.0, 1.0 + costs.bits(above_one, false), start[0] + small, start[1] + small]);
        }
        for (chroma, vertical) in [(false, false), (false, true), (true, false), (true, true)] {
            for log2 in 1..=6 {
                let bits = &mut self.last_position[usize::from(chroma)][usize::from(vertical)][log2];
                Axis::new(vertical, chroma, 1 << log2, (1 << log2).min(32)).costs(costs, bits);
            }
        }
        self.zones = [false, true].map(|chroma| from_fn(|diagonal| self.zone(ContextSelector::new(chroma), diagonal)));
        self.has_trellis = false;
        for code in 2..12 {
            let flags =
                skip::GREATER.zip(2..).take(code / 2).map(|(context, half)| costs.bits(context, code / 2 >= half));
            self.skipped[code] = costs.bits(skip::PARITY, code % 2 == 1) + flags.sum::<f32>();
        }
    }

    fn zone(&self, selector: ContextSelector, diagonal: usize) -> Zone {
        let regions: [_; 16] = from_fn(|lane| selector.by_position[lane / 4 * STRIDE + lane % 4 + 4 * diagonal]);
        // Increments fall with the distance from the first coefficient.
        let base = regions[15];
        let level = |index: usize, magnitude: usize| self.levels[(usize::from(base.level) + index) % 32][magnitude];
        let bytes = |bits: f32| (bits + 0.5) as u8;
        Zone {
            regions: [
                regions.map(|region| region.significance - base.significance),
                regions.map(|region| region.level - base.level),
            ],
            significance: [0, 1]
                .map(|bin| from_fn(|index| bytes(32.0 * self.bin(selector.significance(base, 0) + index)[bin]))),
            levels: [
                from_fn(|index| bytes(8.0 * level(index, 1))),
                from_fn(|index| bytes(LARGER_LEVELS[0] * level(index, 2) + LARGER_LEVELS[1] * level(index, 3))),
                from_fn(|index| bytes(4.0 * (level(index, 4) + level(index, 5)) - 8.0)),
            ],
        }
    }

    /// Call before [`Self::trellis`], whose tables the other quantisers need not wait for.
    #[inline]
    pub fn prepare_trellis(&mut self) {
        if !std::mem::replace(&mut self.has_trellis, true) {
            self.trellis = [false, true].map(|chroma| self.trellis_rates(ContextSelector::new(chroma)));
        }
    }

    fn trellis_rates(&self, selector: ContextSelector) -> TrellisRates {
        let sixteenths = |bits: f32| (16.0 * bits + 0.5) as u8;
        let remainder = |magnitude: usize| if magnitude < 4 { 0.0 } else { remainder_bits(magnitude as u32) };
        let of_region = |region: Increment| {
            // The last row repeats the one before.
            let flag =
                |index: usize| self.bin(selector.significance(region, (1 + index as u32 / 4).min(3)) + index % 4);
            let zero = |index: usize| {
                let [zero, one] = flag(index);
                zero + if index >= 4 { RARE_ZERO_SURCHARGE * (zero - one).max(0.0) } else { 0.0 }
            };
            let level = |index: usize, least: usize| {
                let magnitude = least + index / 5 * 2;
                sixteenths(self.level(usize::from(region.level) + index % 5, magnitude as u32) - remainder(magnitude))
            };
            ContextRates {
                significance: [
                    from_fn(|index| sixteenths(2.0 * zero(index))),
                    from_fn(|index| sixteenths(flag(index)[1])),
                ],
                levels: [2, 1].map(|least| from_fn(|index| level(index, least))),
            }
        };
        let mut diagonals = [of_region(selector.by_position[0]); 16];
        for diagonal in 1..16 {
            let region = selector.by_position[diagonal];
            let is_same = region == selector.by_position[diagonal - 1];
            diagonals[diagonal] = if is_same { diagonals[diagonal - 1] } else { of_region(region) };
        }
        TrellisRates {
            diagonals,
            remainders: from_fn(|magnitude| sixteenths(remainder(magnitude))),
            last_levels: from_fn(|magnitude| sixteenths(self.level(selector.last, magnitude as u32))),
        }
    }

    #[inline(always)]
    pub fn trellis(&self, selector: ContextSelector) -> &TrellisRates {
        debug_assert!(self.has_trellis);
        &self.trellis[usize::from(selector.last > 0)]
    }

    /// The bits of a zero and of a one.
    #[inline(always)]
    pub fn bin(&self, context: usize) -> [f32; 2] {
        self.bins[(context - ctx::SB_CODED_FLAG) % 256]
    }

    #[inline(always)]
    pub fn level(&self, increment: usize, magnitude: u32) -> f32 {
        let bits = &self.levels[increment % 32];
        match bits.get(magnitude as usize) {
            Some(&bits) => bits,
            None => bits[4 + magnitude as usize % 2] - 1.0 + remainder_bits(magnitude),
        }
    }

    #[inline(always)]
    pub fn last_position(&self, shape: CoefficientShape) -> [&[f32; 32]; 2] {
        let [columns, rows] = &self.last_position[usize::from(shape.is_chroma())];
        [&columns[shape.width.trailing_zeros() as usize % 8], &rows[shape.height.trailing_zeros() as usize % 8]]
    }

    /// What follows the flag for a code above one in a block without a transform.
    #[inline(always)]
    pub fn skipped(&self, code: u32, rice: u32) -> f32 {
        match code.checked_sub(10) {
            None => self.skipped[code as usize],
            Some(rest) => self.skipped[10 + rest as usize % 2] + remainder::length(rest / 2, rice) as f32,
        }
    }
}
