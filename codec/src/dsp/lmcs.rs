//! Piecewise linear maps of luma samples.

use super::cpu::kernels;
use crate::picture::{Sample, ViewMut};

kernels! {
    /// Both sides of the block are multiples of four.
    fn map_pieces(samples: ViewMut<'_, Sample>, curve: &Curve)
        = map_pieces, simd::lmcs::map::<false>, avx512::lmcs::map::<false>;
    /// The same, and faster, for a curve whose pieces have one length.
    fn map_even_pieces(samples: ViewMut<'_, Sample>, curve: &Curve)
        = map_pieces, simd::lmcs::map::<true>, avx512::lmcs::map::<true>;
}

/// Sixteen straight pieces, each shorter than 2048.
#[derive(Clone, Copy)]
pub struct Curve {
    /// Rising from zero. A piece may be empty.
    pub starts: [i16; 16],
    /// At each start.
    pub values: [i16; 16],
    /// In 2048ths.
    pub slopes: [i16; 16],
    pub bit_depth: u8,
}

impl Curve {
    #[inline]
    pub fn piece(&self, input: i32) -> usize {
        [8, 4, 2, 1].iter().fold(0, |piece, step| piece + step * usize::from(input >= self.starts[piece + step].into()))
    }
}

fn map_pieces(mut samples: ViewMut<'_, Sample>, curve: &Curve) {
    for sample in samples.rows_mut().flatten() {
        let piece = curve.piece((*sample).into());
        let run = (i32::from(*sample) - i32::from(curve.starts[piece])).min(2047);
        let value = i32::from(curve.values[piece]) + ((i32::from(curve.slopes[piece]) * run + 1024) >> 11);
        *sample = value.min((1 << curve.bit_depth) - 1) as Sample;
    }
}

#[cfg(test)]
mod tests {
    use super::super::harness::{check, contents};
    use super::Curve;

    #[test]
    fn twins_agree() {
        check("lmcs", 100, |case| {
            let (width, bit_depth, even) =
                (case.pick(&[4, 8, 12, 16, 24, 64]), case.pick(&[8, 10, 12]), case.rng.bool());
            let mut random = |limit: i16| [(); 16].map(|()| case.rng.i16(0..limit));
            let mut curve = Curve {
                starts: random(1 << bit_depth),
                values: random(1 << bit_depth),
                slopes: random(16384),
                bit_depth,
            };
            curve.starts[0] = 0;
            curve.starts.sort();
            if even {
                curve.starts = std::array::from_fn(|piece| (piece as i16) << (bit_depth - 4));
            } else if case.rng.bool() {
                // As in a valid stream, with pieces that are empty or at least a 32nd of the range.
                let part = 1 << (bit_depth - 5);
                for piece in 1..16 {
                    let length = if case.rng.u8(..5) == 0 { 0 } else { case.rng.i16(part..3 * part) };
                    curve.starts[piece] = curve.starts[piece - 1] + length;
                }
            }
            let mut samples = case.samples(width, 8, bit_depth);
            case.run(|cpu| match even {
                true => cpu.map_even_pieces(samples.view_mut(samples.area()), &curve),
                false => cpu.map_pieces(samples.view_mut(samples.area()), &curve),
            });
            contents(&samples)
        });
    }
}
