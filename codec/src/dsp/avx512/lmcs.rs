//! Piecewise linear maps, with each table in one register.

use std::arch::x86_64::*;

use super::vector::*;
use crate::dsp::Curve;
use crate::picture::{Sample, ViewMut};

compiled! {
    pub fn map<const EVEN: bool>(mut samples: ViewMut<'_, Sample>, curve: &Curve) {
        let table = |cells: &[i16; 16]| _mm512_zextsi256_si512(V256::read(cells));
        let (starts, values, slopes) = (table(&curve.starts), table(&curve.values), table(&curve.slopes));
        let (shift, max) = (u32::from(curve.bit_depth) - 4, V512::splat16((1 << curve.bit_depth) - 1));
        let ahead = [8, 4, 2, 1].map(|step| {
            let step = V512::splat16(step);
            (step, _mm512_permutexvar_epi16(V512::read(&super::LANES).add16(step), starts))
        });
        let middle = V512::splat16(curve.starts[8]);
        let apply = |samples: V512| {
            let (mut piece, run);
            if EVEN {
                piece = _mm512_srlv_epi16(samples, V512::splat16(shift as i16));
                run = samples.and(V512::splat16((1 << shift) - 1));
            } else {
                piece = _mm512_maskz_mov_epi16(_mm512_cmpge_epi16_mask(samples, middle), ahead[0].0);
                for &(step, starts) in &ahead[1..] {
                    let beyond = _mm512_cmpge_epi16_mask(samples, _mm512_permutexvar_epi16(piece, starts));
                    piece = _mm512_mask_add_epi16(piece, beyond, piece, step);
                }
                run = samples.sub16(_mm512_permutexvar_epi16(piece, starts)).min16(V512::splat16(2047));
            }
            let rise = run.shift_left16(4).mul_round16(_mm512_permutexvar_epi16(piece, slopes));
            _mm512_permutexvar_epi16(piece, values).add16(rise).min16(max)
        };

        let ((width, height), stride, first) = (samples.size(), samples.stride(), samples.as_mut_ptr());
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
