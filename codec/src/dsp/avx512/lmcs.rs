//! Piecewise linear maps, with each table in one register.

use std::arch::x86_64::*;

use super::vector::*;
use crate::dsp::Curve;
use crate::picture::{Sample, ViewMut};

compiled! {
    /// The piece of each sample, by bisection.
    #[inline]
    fn bisect(starts: V512, samples: V512) -> V512 {
        let mut piece = V512::zero();
        for step in [8, 4, 2, 1] {
            let next = piece.add16(V512::splat16(step));
            piece = _mm512_mask_mov_epi16(piece, _mm512_cmpge_epi16_mask(samples, look_up(starts, next)), next);
        }
        piece
    }

    #[inline]
    fn look_up(table: V512, indices: V512) -> V512 {
        _mm512_permutexvar_epi16(indices, table)
    }

    pub fn map<const EVEN: bool>(samples: ViewMut<'_, Sample>, curve: &Curve) {
        let table = |cells: &[i16; 16]| _mm512_zextsi256_si512(V256::read(cells));
        let (starts, values, slopes) = (table(&curve.starts), table(&curve.values), table(&curve.slopes));
        let bit_depth = u32::from(curve.bit_depth);
        let max = V512::splat16((1 << bit_depth) - 1);
        let along =
            |run: V512, value: V512, slope: V512| value.add16(run.shift_left16(4).mul_round16(slope)).min16(max);
        let shift_right = |samples: V512, count: u32| _mm512_srlv_epi16(samples, V512::splat16(count as i16));
        if EVEN {
            return cover(samples, |samples| {
                let piece = shift_right(samples, bit_depth - 4);
                let run = samples.and(V512::splat16((1 << (bit_depth - 4)) - 1));
                along(run, look_up(values, piece), look_up(slopes, piece))
            });
        }
        // In a valid stream, no 32nd of the range meets more than two pieces (H.266 7.4.3.19).
        let firsts = V512::read(&super::LANES).shift_left16(bit_depth - 5);
        let lower = bisect(starts, firsts);
        let upper = bisect(starts, firsts.add16(V512::splat16((1 << (bit_depth - 5)) - 1)));
        let splits = look_up(starts, upper);
        if !bisect(starts, splits.sub16(V512::splat16(1)).max16(firsts)).xor(lower).is_zero() {
            return super::simd::lmcs::map::<false>(samples, curve);
        }
        cover(samples, |samples| {
            let part = shift_right(samples, bit_depth - 5);
            let is_upper = _mm512_cmpge_epi16_mask(samples, look_up(splits, part));
            let piece = _mm512_mask_permutexvar_epi16(look_up(lower, part), is_upper, part, upper);
            let run = samples.sub16(look_up(starts, piece)).min16(V512::splat16(2047));
            along(run, look_up(values, piece), look_up(slopes, piece))
        });
    }

    #[inline]
    fn cover(mut samples: ViewMut<'_, Sample>, apply: impl Fn(V512) -> V512) {
        let (width, height) = samples.size();
        let stride = samples.stride();
        let first = samples.as_mut_ptr();
        assert!((width | height).is_multiple_of(4));
        for row in samples.rows_mut().take(if width < 32 { 0 } else { height }) {
            row.as_chunks_mut::<32>().0.iter_mut().for_each(|cells| apply(V512::read(cells)).write(cells));
        }
        macro_rules! narrow {
            ($columns:literal, $load:expr, $store:expr) => {
                for y in (0..if width & $columns == 0 { 0 } else { height }).step_by(4.min(32 / $columns)) {
                    // SAFETY: the columns are in the view, whose height is a multiple of four.
                    unsafe {
                        let at = first.add(y * stride + (width & !(2 * $columns - 1)));
                        $store(apply($load(at))).store_rows::<$columns, _>(at, stride);
                    }
                }
            };
        }
        narrow!(16, |at| V512::load_rows::<16, Sample>(at, stride), std::convert::identity);
        narrow!(8, |at| V512::load_rows::<8, Sample>(at, stride), std::convert::identity);
        narrow!(4, |at| _mm512_zextsi256_si512(V256::load_rows::<4, Sample>(at, stride)), _mm512_castsi512_si256);
    }
}
