//! Edge offsets, looked up by a permutation of words.

use std::arch::x86_64::*;

use super::vector::*;
use crate::picture::{Sample, View, ViewMut};

compiled! {
    pub fn copy_samples(output: ViewMut<Sample>, samples: View<Sample>) {
        super::simd::sao::copy::<V512>(output, samples);
    }

    pub fn offset_edges(mut output: ViewMut<Sample>, views: [View<Sample>; 3], offsets: [i16; 4], bit_depth: u8) {
        assert!(views.iter().all(|view| view.size() == output.size()));
        // By the sum of two signs, of which the low three bits count.
        let table = V512::splat128(V128::read(&[0, offsets[2], offsets[3], 0, 0, 0, offsets[0], offsets[1]]));
        let max = V512::splat16((1 << bit_depth) - 1);
        let sign = |difference: V512| difference.min16(V512::splat16(1)).or(difference.shift_right16(15));
        for (y, output) in output.rows_mut().enumerate() {
            let rows = [views[0].row(y).as_ptr(), views[1].row(y).as_ptr(), views[2].row(y).as_ptr()];
            for x in (0..output.len()).step_by(32) {
                // SAFETY: the vectors end within the rows or their slack.
                let (before, samples, after) =
                    unsafe { (V512::load(rows[0].add(x)), V512::load(rows[1].add(x)), V512::load(rows[2].add(x))) };
                let shape = sign(samples.sub16(before)).add16(sign(samples.sub16(after)));
                let changed = samples.add16(_mm512_permutexvar_epi16(shape, table));
                changed.clamp16(V512::zero(), max).write_part(&mut output[x..]);
            }
        }
    }
}
