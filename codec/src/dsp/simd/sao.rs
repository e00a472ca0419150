//! Sample adaptive offsets, looked up by a byte shuffle.

use super::vector::*;
use crate::picture::{Sample, View, ViewMut};

/// The usual widths are unrolled, since a call or a loop for each row costs more than the row.
#[inline(always)]
pub fn copy<V: Vector>(mut output: ViewMut<'_, Sample>, samples: View<'_, Sample>) {
    #[inline(always)]
    fn rows<V: Vector, const WIDTH: usize>(mut output: ViewMut<'_, Sample>, samples: View<'_, Sample>) {
        for (to, from) in output.rows_mut().zip(samples.rows()) {
            for x in (0..WIDTH / V::LANES).map(|vector| vector * V::LANES) {
                V::read(&from[x..WIDTH]).write(&mut to[x..WIDTH]);
            }
        }
    }
    assert!(samples.size() == output.size());
    match output.width() {
        128 => rows::<V, 128>(output, samples),
        64 => rows::<V, 64>(output, samples),
        _ => output.copy_from(samples),
    }
}

compiled! {
    pub fn copy_samples(output: ViewMut<'_, Sample>, samples: View<'_, Sample>) {
        copy::<Native>(output, samples);
    }

    pub fn offset_edges(
        mut output: ViewMut<'_, Sample>,
        views: [View<'_, Sample>; 3],
        offsets: [i16; 4],
        bit_depth: u8,
    ) {
        assert!(views.iter().all(|view| view.size() == output.size()) && output.width().is_multiple_of(4));
        let table = V256::splat128(V128::read(&[offsets[0], offsets[1], 0, offsets[2], offsets[3], 0, 0, 0]));
        let step = V256::splat16(0x0202);
        let plain = V256::splat16(0x0504);
        let max = V256::splat16((1 << bit_depth) - 1);
        for (y, output) in output.rows_mut().enumerate() {
            let rows = [views[0].row(y).as_ptr(), views[1].row(y).as_ptr(), views[2].row(y).as_ptr()];
            for x in (0..output.len()).step_by(16) {
                // SAFETY: the vectors end within the rows or their slack.
                let (before, samples, after) =
                    unsafe { (V256::load(rows[0].add(x)), V256::load(rows[1].add(x)), V256::load(rows[2].add(x))) };
                let shape = step.times_sign16(samples.sub16(before)).add16(step.times_sign16(samples.sub16(after)));
                samples
                    .add16(table.shuffle_bytes(shape.add16(plain)))
                    .clamp16(V256::zero(), max)
                    .write_part(&mut output[x..]);
            }
        }
    }

    pub fn offset_bands(
        mut output: ViewMut<'_, Sample>,
        samples: View<'_, Sample>,
        first: u8,
        offsets: [i16; 4],
        bit_depth: u8,
    ) {
        assert!(samples.size() == output.size() && output.width().is_multiple_of(4));
        let table = V256::splat128(V128::read(&[offsets[0], offsets[1], offsets[2], offsets[3], 0, 0, 0, 0]));
        let first = V256::splat16(first.into());
        let max = V256::splat16((1 << bit_depth) - 1);
        for (output, row) in output.rows_mut().zip(samples.rows()) {
            for x in (0..output.len()).step_by(16) {
                // SAFETY: the vector ends within the row or its slack.
                let samples = unsafe { V256::load(row.as_ptr().add(x)) };
                let band = samples.shift_right_unsigned16(u32::from(bit_depth) - 5).sub16(first).and(V256::splat16(31));
                let index = band.min16(V256::splat16(4)).mul16(V256::splat16(0x0202)).add16(V256::splat16(0x0100));
                samples.add16(table.shuffle_bytes(index)).clamp16(V256::zero(), max).write_part(&mut output[x..]);
            }
        }
    }

    pub fn count_edges(views: [View<'_, Sample>; 3], source: View<'_, Sample>, step: usize) -> [(i32, i32); 4] {
        assert!(views.iter().all(|view| view.size() == source.size()) && source.width().is_multiple_of(16));
        let one = V256::splat16(1);
        let mut totals = [(0, 0); 4];
        // So many rows keep the sums within 16 bits.
        for first in (0..source.height()).step_by(32 * step) {
            let mut sums = [(V256::zero(), V256::zero()); 4];
            for y in (first..source.height()).step_by(step).take(32) {
                let rows = [views[0].row(y).as_ptr(), views[1].row(y).as_ptr(), views[2].row(y).as_ptr()];
                for (x, source) in (0..).step_by(16).zip(source.row(y).as_chunks::<16>().0) {
                    // SAFETY: the rows are as long as that of the source.
                    let (before, samples, after) =
                        unsafe { (V256::load(rows[0].add(x)), V256::load(rows[1].add(x)), V256::load(rows[2].add(x))) };
                    let shape = one.times_sign16(samples.sub16(before)).add16(one.times_sign16(samples.sub16(after)));
                    let error = V256::read(source).sub16(samples).clamp16(V256::splat16(-128), V256::splat16(127));
                    for (sum, own) in sums.iter_mut().zip([-2, -1, 1, 2]) {
                        let taken = shape.equal16(V256::splat16(own));
                        *sum = (sum.0.sub16(taken), sum.1.add16(error.and(taken)));
                    }
                }
            }
            for (total, sum) in totals.iter_mut().zip(sums) {
                *total = (total.0 + sum.0.dot16(one).sum32(), total.1 + sum.1.dot16(one).sum32());
            }
        }
        totals
    }
}
