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
    pub(super) bytes: CurveBytes,
}

/// The low and the high bytes of sixteen words, or 32 bytes in order.
pub(super) type ByteTable = [[u8; 16]; 2];

/// A curve as tables for byte shuffles.
#[derive(Clone, Copy, Default)]
pub(super) struct CurveBytes {
    pub starts: ByteTable,
    pub values: ByteTable,
    pub slopes: ByteTable,
    /// For each 32nd of the range: the piece of its first sample, and how many of its samples lie in the next piece.
    pub first_pieces: ByteTable,
    pub overhangs: ByteTable,
    /// Some 32nd meets more than two pieces, as none does in a valid stream (H.266 7.4.3.19).
    pub is_crowded: bool,
}

impl Curve {
    pub fn new(starts: [i16; 16], values: [i16; 16], slopes: [i16; 16], bit_depth: u8) -> Self {
        let split = |words: [i16; 16]| [0, 1].map(|byte| words.map(|word| word.to_le_bytes()[byte]));
        let bytes =
            CurveBytes { starts: split(starts), values: split(values), slopes: split(slopes), ..Default::default() };
        let mut curve = Self { starts, values, slopes, bit_depth, bytes };
        let length = 1 << (bit_depth - 5);
        for part in 0..32 {
            let end = (part as i32 + 1) * length;
            let (first, last) = (curve.piece(end - length), curve.piece(end - 1));
            let overhang = if last > first { end - i32::from(starts[last]) } else { 0 };
            curve.bytes.first_pieces.as_flattened_mut()[part] = first as u8;
            curve.bytes.overhangs.as_flattened_mut()[part] = overhang as u8;
            curve.bytes.is_crowded |= last > first + 1;
        }
        curve
    }

    #[inline]
    pub fn piece(&self, input: i32) -> usize {
        [8, 4, 2, 1].iter().fold(0, |piece, step| piece + step * usize::from(input >= self.starts[piece + step].into()))
    }
}

pub(super) fn map_pieces(mut samples: ViewMut<'_, Sample>, curve: &Curve) {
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
            let [mut starts, values, slopes] = [1 << bit_depth, 1 << bit_depth, 16384].map(&mut random);
            starts[0] = 0;
            starts.sort();
            if even {
                starts = std::array::from_fn(|piece| (piece as i16) << (bit_depth - 4));
            } else if case.rng.u8(..4) > 0 {
                // As in a valid stream, with pieces of at least a 32nd of the range, and maybe empty ones.
                let part = 1 << (bit_depth - 5);
                let empty_odds = case.pick(&[5, 200]);
                for piece in 1..16 {
                    let length = if case.rng.u8(..empty_odds) == 0 { 0 } else { case.rng.i16(part..3 * part) };
                    starts[piece] = starts[piece - 1] + length;
                }
            }
            let curve = Curve::new(starts, values, slopes, bit_depth);
            let mut samples = case.samples(width, 8, bit_depth);
            case.run(|cpu| match even {
                true => cpu.map_even_pieces(samples.view_mut(samples.area()), &curve),
                false => cpu.map_pieces(samples.view_mut(samples.area()), &curve),
            });
            contents(&samples)
        });
    }
}
