//! Keeps grain even, or lets it go evenly.
//!
//! Over about six steps of QP, coding the grain of a flat block costs as much as it gains. There, some blocks keep it and
//! others lose it, and so do some layers of a group. So flat grainy cells stay out of that range, all on one side: below
//! it if even the pictures that nothing refers to are about that fine, and otherwise above it.

use super::aq::Masking;
use super::motion::{compensate, estimate};
use super::source::Summary;
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::encoder::math::log2;
use crate::encoder::plan::HINT_SIZE;
use crate::picture::{Area, Frame, Sample, Tile};

/// The share of the roughness of flat cells that motion must fail to predict, for it to count as grain.
const LEAST_UNPREDICTED: f32 = 0.75;
/// Below this share, a picture is a repeat of the other. One that was compressed since is not an exact one.
const REPEATED: f32 = 0.25;
/// The variance of a difference of two pictures, over that of one's noise.
const NOISE_IN_DIFFERENCE: f32 = 1.6;

/// The standard deviation, at 8 bits, of the faintest grain that shows as patches and of the strongest that is grain.
const FAINTEST: f32 = 1.5;
const STRONGEST: f32 = 14.0;

/// Counted from the QP whose step is the grain's deviation: grain is whole up to the first, and gone from the second.
const WHOLE_UP_TO: f32 = 4.0;
const GONE_FROM: f32 = 12.5;
/// It is kept if the coarsest pictures would have at most this QP.
const KEPT_UP_TO: f32 = 6.5;

/// The share of a picture's cells that is taken to show nothing but its grain, and how many of them are measured.
const FLAT_SHARE: usize = 5;
const MEASURED: usize = 24;
/// A cell is flat up to this many times their roughness.
const FLAT_MARGIN: f32 = 1.4;

/// The mean magnitude of white noise after the spatial high-pass filter, in standard deviations.
const ROUGHNESS_OF_NOISE: f32 = 3.6;

/// What differs from picture to picture in the flattest parts, however they move.
#[derive(Clone, Copy, Debug)]
pub struct Grain {
    /// At 8 bits.
    deviation: f32,
    /// That of white noise which is as rough. Coarse grain has a lower one.
    fine_deviation: f32,
}

impl Grain {
    /// From a picture and the nearest `earlier` one that it does not repeat, as after a change of frame rate.
    pub fn measure(
        frame: &Frame,
        own: &Summary,
        masking: Option<&Masking>,
        earlier: &[(&Frame, &Summary)],
    ) -> Option<Self> {
        let roughness = &masking?.roughness;
        let mut cells: Vec<_> = (0..roughness.len()).filter(|&at| roughness[at] > 0.0).collect();
        cells.sort_by(|&a, &b| roughness[a].total_cmp(&roughness[b]));
        let flattest = cells.get(..=cells.len() / FLAT_SHARE)?;
        let fine_deviation = roughness[flattest[flattest.len() - 1]] / ROUGHNESS_OF_NOISE;
        if !(FAINTEST / 2.0..STRONGEST).contains(&fine_deviation) {
            return None;
        }
        let columns = own.cells().0;
        let median_change = |&(other, summary): &(&Frame, &Summary)| {
            let field = estimate(&own.pyramid, &summary.pyramid, 1, 0);
            let change = |&at: &usize| {
                let (x, y) = (at as i32 % columns, at as i32 / columns);
                let cell = Area::new(x * HINT_SIZE, y * HINT_SIZE, HINT_SIZE, HINT_SIZE);
                unpredictable([frame, other], cell, field.get(x, y) * 2)
            };
            let mut changes: Vec<_> = flattest.iter().rev().take(MEASURED).map(change).collect();
            changes.sort_by(f32::total_cmp);
            changes[changes.len() / 2]
        };
        // Fine texture is as rough, but motion predicts it.
        let change = earlier.iter().map(median_change).find(|&change| change > REPEATED * fine_deviation)?;
        let deviation = change.min(2.0 * fine_deviation);
        (deviation >= FAINTEST.max(LEAST_UNPREDICTED * fine_deviation)).then_some(Self { deviation, fine_deviation })
    }

    /// That of most of some pictures, if they have any.
    pub fn median(mut grains: Vec<Option<Self>>) -> Option<Self> {
        let strength = |grain: &Option<Self>| grain.map_or(0.0, |grain| grain.deviation);
        grains.sort_by(|a, b| strength(a).total_cmp(&strength(b)));
        *grains.get(grains.len() / 2)?
    }

    /// Whether a cell of this roughness shows little else.
    pub fn fills(self, roughness: f32) -> bool {
        (1.0 / FLAT_MARGIN..FLAT_MARGIN).contains(&(roughness / (ROUGHNESS_OF_NOISE * self.fine_deviation)))
    }

    pub fn deviation(self) -> f32 {
        self.deviation
    }

    fn qp(self) -> f32 {
        4.0 + 6.0 * log2(self.deviation)
    }

    /// Whether to keep it, where the coarsest pictures give it `qp`.
    pub fn is_kept_at(self, qp: f32) -> bool {
        qp <= self.qp() + KEPT_UP_TO
    }

    /// The QP nearest to `qp` that treats it evenly.
    pub fn even_qp(self, qp: f32, is_kept: bool) -> f32 {
        // Coarse grain has its energy in fewer coefficients, which last longer.
        let coarseness = 3.0 * log2((self.deviation / self.fine_deviation).max(1.0));
        if is_kept { qp.min(self.qp() + WHOLE_UP_TO) } else { qp.max(self.qp() + coarseness + GONE_FROM) }
    }
}

/// The deviation, at 8 bits, of the noise that is left when a cell is predicted from around `vector`.
fn unpredictable([own, previous]: [&Frame; 2], cell: Area, vector: Mv) -> f32 {
    /// The source's margin leaves room for a vector this long beside the taps.
    const OVERHANG: i32 = 8;
    let cpu = Cpu::get();
    let whole = own.area();
    let shift = own.format.bit_depth - 8;
    let mut tile = Tile::<Sample, 256>::boxed();
    let (width, height) = cell.size();
    let error = |step: Mv| {
        let vector = vector.round(3) + step * 8;
        let x = vector.x.clamp(16 * (-OVERHANG - cell.x), 16 * (whole.width + OVERHANG - cell.right()));
        let y = vector.y.clamp(16 * (-OVERHANG - cell.y), 16 * (whole.height + OVERHANG - cell.bottom()));
        compensate(cpu, &previous.planes[0], cell, Mv::new(x, y), (256 << shift) - 1, tile.view_mut(width, height));
        cpu.squared_error(own.planes[0].view(cell), tile.view(width, height))
    };
    let least = (0..9).map(|at| Mv::new(at % 3 - 1, at / 3 - 1)).map(error).min().unwrap_or(0);
    // Both pictures have the noise, and interpolation takes out about a third of one's.
    (least as f32 / (NOISE_IN_DIFFERENCE * cell.samples() as f32)).sqrt() / f32::from(1u8 << shift)
}
