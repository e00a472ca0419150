//! A hash of 8x8 luma samples that mostly survives the noise of an earlier compression.
//!
//! It has a bit for each square of 2x2 samples, which says whether that is brighter than the mean. Ink and paper lie far
//! from the mean, so two prints of a character get the same hash about every second time.

use super::Place;
use crate::dsp::Cpu;
use crate::encoder::config::screen_use::REGION;
use crate::picture::{Area, Frame, Sample};

pub const GLYPH: i32 = 8;

/// The least range of the squares' sums, at 8 bits.
const LEAST_CONTRAST: Sample = 4 * 20;

/// From the sums of the sixteen squares. It is zero for what is faint, a straight line or a speck, which match anywhere.
#[inline(always)]
fn shape(squares: impl Fn(usize) -> Sample, least_contrast: Sample) -> u16 {
    let (mut total, mut lowest, mut highest): (Sample, _, _) = (0, Sample::MAX, 0);
    for index in 0..16 {
        total = total.wrapping_add(squares(index));
        (lowest, highest) = (lowest.min(squares(index)), highest.max(squares(index)));
    }
    let mut bits = 0u16;
    let mut bright = 0u16;
    for index in 0..16 {
        let bit = u16::from(squares(index) > total >> 4);
        (bits, bright) = (bits << 1 | bit, bright + bit);
    }
    let is_line = ((bits ^ bits >> 4) & 0x0fff == 0) | ((bits ^ bits >> 1) & 0x7777 == 0);
    bits * u16::from((highest - lowest >= least_contrast) & !is_line & (bright.wrapping_sub(3) <= 10))
}

#[inline(always)]
fn scatter(shape: u16) -> u32 {
    u32::from(shape).wrapping_mul(0x9e37_79b1)
}

/// Of the samples from `x` and `y` on, if they have one.
#[inline]
pub fn glyph_hash(frame: &Frame, x: i32, y: i32) -> Option<u32> {
    let block = frame.planes[0].view(Area::new(x, y, GLYPH, GLYPH));
    let mut squares = [0; 16];
    for (y, row) in block.rows().enumerate() {
        (0..4).for_each(|x| squares[y / 2 % 4 * 4 + x] += row[2 * x] + row[2 * x + 1]);
    }
    let shape = shape(|index| squares[index], LEAST_CONTRAST << (frame.format.bit_depth - 8));
    (shape != 0).then(|| scatter(shape))
}

/// Every position with a hash in the band of rows that starts at `top`.
pub fn places(frame: &Frame, top: i32) -> Vec<Place> {
    const LANES: usize = 16;
    let rows = Area::new(0, top, frame.area().width, REGION + GLYPH - 1).intersect(frame.area());
    let luma = frame.planes[0].view(rows);
    let (width, height) = rows.size();
    let stride = width + LANES;
    let least_contrast = LEAST_CONTRAST << (frame.format.bit_depth - 8);
    let mut sums = vec![0; stride * height];
    let mut found = Vec::new();
    Cpu::get().vectorise(
        #[inline(always)]
        || {
            for (y, sums) in sums.chunks_exact_mut(stride).take(height - 1).enumerate() {
                let (upper, lower) = (luma.row(y), luma.row(y + 1));
                let squares = upper.iter().zip(&upper[1..]).zip(lower.iter().zip(&lower[1..]));
                sums.iter_mut().zip(squares).for_each(|(sum, ((a, b), (c, d)))| *sum = a + b + c + d);
            }
            let positions = width + 1 - GLYPH as usize;
            for y in 0..height + 1 - GLYPH as usize {
                for left in (0..positions).step_by(LANES) {
                    let line = |row: usize| -> &[Sample; LANES + 6] {
                        sums[(y + 2 * row) * stride + left..].first_chunk().expect("rows have room")
                    };
                    let lines = [line(0), line(1), line(2), line(3)];
                    let mut shapes = [0; LANES];
                    for lane in 0..LANES {
                        shapes[lane] = shape(|index| lines[index / 4][lane + index % 4 * 2], least_contrast);
                    }
                    if shapes != [0; LANES] {
                        let shaped = (left..positions).zip(shapes).filter(|&(_, shape)| shape != 0);
                        let y = (top as usize + y) as u16;
                        found.extend(shaped.map(|(x, shape)| Place { hash: scatter(shape), x: x as u16, y }));
                    }
                }
            }
        },
    );
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ChromaFormat, Format};

    #[test]
    fn most_noisy_prints_of_a_shape_get_its_hash_and_the_band_lists_them_all() {
        let mut frame = Frame::new(Format { width: 200, height: 8, chroma: ChromaFormat::Yuv400, bit_depth: 8 }, 0);
        let mut rng = fastrand::Rng::with_seed(1);
        for (x, y) in (0..200).flat_map(|x| (0..8).map(move |y| (x, y))) {
            let is_ink = x % 8 < 2 || y < 2 && x % 8 < 6;
            frame.planes[0].set(x, y, if is_ink { 30 } else { 220 } + rng.u16(..12));
        }
        let hash = glyph_hash(&frame, 0, 0).unwrap();
        assert!((0..25).filter(|print| glyph_hash(&frame, 8 * print, 0) == Some(hash)).count() > 20);
        let listed = places(&frame, 0).into_iter().map(|place| (i32::from(place.x), place.hash));
        assert!(listed.eq((0..=192).filter_map(|x| Some((x, glyph_hash(&frame, x, 0)?)))));
    }
}
