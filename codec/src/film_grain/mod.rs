//! Film grain synthesis for the frequency filtering model of H.274 8.5, by the method of SMPTE RDD 5.
//!
//! Each 16x16 block is cut from a random place of a [`mod@pattern`]. The mean of each 8x8 block in it picks the pattern and
//! the strength. The seams between blocks are smoothed, and the result is added to the decoded samples.

mod pattern;
mod tables;

pub use pattern::pattern;
use pattern::{Pattern, Random};

use crate::ChromaFormat;
use crate::dsp::Cpu;
use crate::picture::{Area, Frame, Grid, Sample};
use crate::syntax::{FilmGrain, IntensityInterval};

pub const BLOCK: usize = 8;
/// Grain at 8 bits is its pattern times its scale, shifted down by this and by `log2_scale_factor`.
pub const PATTERN_BITS: u8 = 6;

/// Whether [`synthesise`] knows the model.
pub fn is_supported(grain: &FilmGrain) -> bool {
    grain.model_id == 0 && grain.blending_mode_id == 0
}

/// The scale and the cut-offs of an interval in the samples of its plane. The message has them for full-size planes.
fn in_plane(interval: IntensityInterval, chroma: ChromaFormat, plane: usize) -> (i32, [i32; 2]) {
    let (shift_x, shift_y) = chroma.shift(plane);
    let scale = (interval.scale.clamp(0, 4095) * scale_share(chroma, plane)) >> 8;
    (scale, [interval.cutoffs[0] << shift_x, interval.cutoffs[1] << shift_y])
}

/// What a plane keeps of an interval's scale, in 256ths. Each direction of subsampling divides it by the root of two.
pub fn scale_share(chroma: ChromaFormat, plane: usize) -> i32 {
    let (shift_x, shift_y) = chroma.shift(plane);
    [256, 181, 128][(shift_x + shift_y) as usize]
}

/// Fills `output` with `input` and its grain. Both have one format, whose sides are whole blocks of luma, and a margin
/// of a block. `poc` seeds the places in the patterns.
pub fn synthesise(cpu: Cpu, grain: &FilmGrain, poc: i32, input: &Frame, output: &mut Frame) {
    let format = input.format;
    for plane in 0..format.chroma.planes() {
        let mut by_mean = [(0, None); 256];
        // The first interval that holds a mean counts.
        for &interval in grain.planes[plane].iter().rev() {
            let (scale, cutoffs) = in_plane(interval, format.chroma, plane);
            let pattern = Some(pattern(cutoffs));
            (interval.lower..=interval.upper).for_each(|mean| by_mean[usize::from(mean)] = (scale, pattern));
        }
        let (input, output) = (&input.planes[plane], &mut output.planes[plane]);
        if grain.planes[plane].is_empty() {
            output.view_mut(input.area()).copy_from(input.view(input.area()));
            continue;
        }
        let synthesis =
            PlaneSynthesis { by_mean, shift: PATTERN_BITS + grain.log2_scale_factor, bit_depth: format.bit_depth };
        let random = Random::seeded((poc as u8).wrapping_add(85 * plane as u8));
        cpu.vectorise(
            #[inline(always)]
            || synthesis.run(random, input, output),
        );
    }
}

struct PlaneSynthesis {
    /// The scale and the pattern for each mean of a block at 8 bits.
    by_mean: [(i32, Option<&'static Pattern>); 256],
    shift: u8,
    bit_depth: u8,
}

impl PlaneSynthesis {
    #[inline(always)]
    fn run(&self, mut random: Random, input: &Grid<Sample>, output: &mut Grid<Sample>) {
        let columns = input.area().size().0.div_ceil(BLOCK);
        let width = columns * BLOCK;
        let mut draws = vec![0; columns.div_ceil(2)];
        // A spare block on each side, so that the seams need no special case.
        let mut noise = vec![[0i16; BLOCK]; BLOCK * (columns + 2)];
        let is_seam: Vec<i16> =
            (0..width).map(|x| -i16::from((1..width - 1).contains(&x) && (x + 1) % BLOCK < 2)).collect();
        let most = (1 << self.bit_depth) - 1;
        for (band, top) in (0..input.area().height).step_by(BLOCK).enumerate() {
            if band % 2 == 0 {
                draws.fill_with(|| random.draw());
            }
            let area = Area::new(0, top, width as i32, BLOCK as i32);
            let input = input.view(area);
            let rows: [&[[Sample; BLOCK]]; BLOCK] = std::array::from_fn(|y| input.row(y).as_chunks().0);
            for column in 0..columns {
                let mut sums = [0u16; BLOCK];
                for row in rows {
                    sums = std::array::from_fn(|x| sums[x].wrapping_add(row[column][x]));
                }
                let mean = sums.into_iter().map(u32::from).sum::<u32>() >> (self.bit_depth - 2);
                let block = self.block(mean as u8, draws[column / 2], (column % 2, band % 2));
                (0..BLOCK).for_each(|y| noise[y * (columns + 2) + column + 1] = block[y]);
            }
            for ((to, from), noise) in output.view_mut(area).rows_mut().zip(input.rows()).zip(noise.chunks(columns + 2))
            {
                let [left, centre, right] = [BLOCK - 1, BLOCK, BLOCK + 1].map(|x| &noise.as_flattened()[x..x + width]);
                let (to, from, is_seam) = (&mut to[..width], &from[..width], &is_seam[..width]);
                for x in 0..width {
                    let smoothed = (left[x] + 2 * centre[x] + right[x]) >> 2;
                    let grain = centre[x] + ((smoothed - centre[x]) & is_seam[x]);
                    to[x] = (from[x] as i16 + grain).max(0).min(most) as Sample;
                }
            }
        }
    }

    /// One quarter of the 16x16 block that `draw` places.
    #[inline(always)]
    fn block(&self, mean: u8, draw: u32, quarter: (usize, usize)) -> [[i16; BLOCK]; BLOCK] {
        /// More than any sample can change by, and small enough for the sums above.
        const MOST: i32 = 4095;
        let mut block = [[0; BLOCK]; BLOCK];
        let (scale, Some(pattern)) = self.by_mean[usize::from(mean)] else { return block };
        let scale = (if draw & 1 == 0 { scale } else { -scale }) << (self.bit_depth - 8);
        let x = (((draw >> 16) % 52) & !3) as usize + BLOCK * quarter.0;
        let y = (((draw & 0xffff) % 56) & !7) as usize + BLOCK * quarter.1;
        for (to, from) in block.iter_mut().zip(&pattern[y..y + BLOCK]) {
            let from = &from[x..x + BLOCK];
            (0..BLOCK).for_each(|x| to[x] = ((scale * i32::from(from[x])) >> self.shift).clamp(-MOST, MOST) as i16);
        }
        block
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Format;

    #[test]
    fn subsampled_chroma_gets_weaker_and_finer_grain() {
        let interval = IntensityInterval { lower: 0, upper: 255, scale: 101, cutoffs: [3, 5] };
        assert_eq!(in_plane(interval, ChromaFormat::Yuv420, 1), (50, [6, 10]));
        assert_eq!(in_plane(interval, ChromaFormat::Yuv422, 2), (71, [6, 5]));
        assert_eq!(in_plane(interval, ChromaFormat::Yuv422, 0), (101, [3, 5]));
        assert_eq!(in_plane(interval, ChromaFormat::Yuv444, 1), (101, [3, 5]));
    }

    #[test]
    fn any_message_gives_the_same_samples_on_every_processor() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut changed = 0;
        for _ in 0..40 {
            let mut interval = |_| {
                let cutoffs = [(); 2].map(|()| rng.i32(-3..20));
                IntensityInterval { lower: rng.u8(..100), upper: rng.u8(..), scale: rng.i32(-9..5000), cutoffs }
            };
            let planes = [3, 0, 1].map(|count| (0..count).map(&mut interval).collect());
            let grain = FilmGrain { planes, log2_scale_factor: rng.u8(..16), ..FilmGrain::default() };
            assert_eq!(FilmGrain::read(&FilmGrain::payload(Some(grain.clone())).unwrap()), Ok(Some(grain.clone())));
            let chroma = rng.choice([ChromaFormat::Yuv400, ChromaFormat::Yuv420, ChromaFormat::Yuv422]).unwrap();
            let format = Format { width: 40, height: 24, chroma, bit_depth: rng.u8(8..=12) };
            let mut input = Frame::new(format, 16);
            for grid in &mut input.planes {
                grid.view_mut(grid.area()).fill(rng.u16(..1 << format.bit_depth));
            }
            let samples = |frame: &Frame| -> Vec<Sample> {
                frame.planes.iter().flat_map(|grid| grid.view(grid.area()).rows().flatten().copied()).collect()
            };
            let outputs = Cpu::available().map(|cpu| {
                let mut output = Frame::new(format, 16);
                synthesise(cpu, &grain, -3, &input, &mut output);
                samples(&output)
            });
            let outputs: Vec<_> = outputs.collect();
            assert!(outputs.iter().all(|it| *it == outputs[0] && it.iter().all(|&it| it < 1 << format.bit_depth)));
            changed += usize::from(outputs[0] != samples(&input));
        }
        assert!(changed > 15, "{changed}");
    }
}
