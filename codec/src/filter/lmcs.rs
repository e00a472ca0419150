//! Luma mapping with chroma scaling (H.266 7.4.3.19, 8.7.5.3 and 8.8.2).

use crate::dsp::{Cpu, Curve};
use crate::picture::{Sample, View, ViewMut};
use crate::syntax::LmcsAps;

/// The tables of one APS at one bit depth.
pub struct Lmcs {
    forward: Curve,
    inverse: Curve,
    /// `ChromaScaleCoeff`.
    chroma_scales: [i32; 16],
}

impl Lmcs {
    pub fn new(aps: &LmcsAps, bit_depth: u8) -> Self {
        let even = 1i32 << (bit_depth - 4);
        let legal = |codewords: i32| codewords.clamp(even / 8, even * 8 - 1);
        let bin_starts = std::array::from_fn(|bin| (bin as i32 * even) as i16);
        let [mut pivots, mut forward_slopes, mut inverse_slopes] = [[0; 16]; 3];
        let mut chroma_scales = [1 << 11; 16];
        let used = usize::from(aps.min_bin_idx)..=usize::from(aps.max_bin_idx);
        let mut pivot = 0;
        for bin in 0..16 {
            pivots[bin] = pivot as i16;
            if used.contains(&bin) && aps.delta_cw[bin] != -even {
                let codewords = legal(even.saturating_add(aps.delta_cw[bin]));
                forward_slopes[bin] = (((codewords << 11) + even / 2) / even) as i16;
                inverse_slopes[bin] = ((even << 11) / codewords) as i16;
                chroma_scales[bin] = (even << 11) / legal(codewords.saturating_add(aps.delta_crs));
                pivot = (pivot + codewords).min(16 * even);
            }
        }
        // The first unused bin at the top takes all higher values.
        let inverse_starts = std::array::from_fn(|bin| if bin <= used.end() + 1 { pivots[bin] } else { i16::MAX });
        Self {
            forward: Curve::new(bin_starts, pivots, forward_slopes, bit_depth),
            inverse: Curve::new(inverse_starts, bin_starts, inverse_slopes, bit_depth),
            chroma_scales,
        }
    }

    /// Maps an inter prediction to the domain in which residuals are added.
    #[inline]
    pub fn forward(&self, cpu: Cpu, luma: ViewMut<'_, Sample>) {
        cpu.map_even_pieces(luma, &self.forward);
    }

    pub fn inverse(&self, cpu: Cpu, luma: ViewMut<'_, Sample>) {
        cpu.map_pieces(luma, &self.inverse);
    }

    /// `varScale`, in 2048ths, for the chroma residuals of a 64x64 area (or a smaller CTU).
    ///
    /// `lines` are the mapped luma samples left of and above the coding unit at the top left of that area, where
    /// available: `side` of each, or fewer at the picture's edge. `side` is 64, or the size of a smaller CTU.
    pub fn chroma_scale(&self, lines: [Option<View<'_, Sample>>; 2], side: i32) -> i32 {
        let mut sum = 0;
        let mut count = 0;
        for line in lines.into_iter().flatten() {
            let (width, height) = line.size();
            sum += line.rows().map(|row| row.iter().map(|&sample| i32::from(sample)).sum::<i32>()).sum::<i32>();
            // The last sample in the picture stands in for those beyond it.
            sum += (side - (width * height) as i32) * i32::from(line.row(height - 1)[width - 1]);
            count += side;
        }
        let mean = if count == 0 { 1 << (self.inverse.bit_depth - 1) } else { (sum + count / 2) >> count.ilog2() };
        self.chroma_scales[self.inverse.piece(mean)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::Grid;

    #[test]
    fn a_stretched_range_maps_back_to_itself() {
        let delta_cw = std::array::from_fn(|bin| if (1..=14).contains(&bin) { bin as i32 } else { 0 });
        let lmcs = Lmcs::new(&LmcsAps { min_bin_idx: 1, max_bin_idx: 14, delta_cw, delta_crs: 0 }, 10);
        for cpu in Cpu::available() {
            let mut ramp = Grid::<Sample>::new(64, 16);
            ramp.view_mut(ramp.area()).rows_mut().flatten().zip(0..).for_each(|(sample, value)| *sample = value);
            lmcs.forward(cpu, ramp.view_mut(ramp.area()));
            assert_eq!([0, 1, 2, 15].map(|y| ramp.get(0, y)), [0, 0, 65, 14 * 64 + 105]);
            lmcs.inverse(cpu, ramp.view_mut(ramp.area()));
            assert!(
                ramp.view(ramp.area()).rows().flatten().zip(0..).all(|(&back, value)| back == value.clamp(64, 960))
            );
        }
    }
}
