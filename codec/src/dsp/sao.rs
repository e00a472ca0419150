//! Sample adaptive offsets (H.266 8.8.4.2).

use super::cpu::kernels;
use crate::picture::{Sample, View, ViewMut};

kernels! {
    /// `views` are one neighbour, the samples and the other neighbour. `offsets` go from a valley to a peak.
    fn offset_edges(output: ViewMut<'_, Sample>, views: [View<'_, Sample>; 3], offsets: [i16; 4], bit_depth: u8)
        = offset_edges, simd::sao::offset_edges, avx512::sao::offset_edges;
    fn offset_bands(output: ViewMut<'_, Sample>, samples: View<'_, Sample>, first: u8, offsets: [i16; 4], bit_depth: u8)
        = offset_bands, simd::sao::offset_bands;
    /// What a block without offsets takes.
    fn copy_samples(output: ViewMut<'_, Sample>, samples: View<'_, Sample>)
        = copy_samples, simd::sao::copy_samples, avx512::sao::copy_samples;
    /// For each offset of [`Self::offset_edges`], how many samples of every `step`th row take it, and the sum of their
    /// distances to `source`, each limited to a byte. The width is a multiple of 16, up to 128.
    fn count_edges(views: [View<'_, Sample>; 3], source: View<'_, Sample>, step: usize) -> [(i32, i32); 4]
        = count_edges, simd::sao::count_edges;
}

fn copy_samples(mut output: ViewMut<'_, Sample>, samples: View<'_, Sample>) {
    output.copy_from(samples);
}

fn offset_edges(mut output: ViewMut<'_, Sample>, views: [View<'_, Sample>; 3], offsets: [i16; 4], bit_depth: u8) {
    for (y, output) in output.rows_mut().enumerate() {
        let [before, samples, after] = views.map(|view| &view.row(y)[..output.len()]);
        for x in 0..output.len() {
            let sample = samples[x] as i16;
            let shape = sample.wrapping_sub(before[x] as i16).signum() + sample.wrapping_sub(after[x] as i16).signum();
            let offset: i16 =
                [-2, -1, 1, 2].iter().zip(offsets).map(|(&own, offset)| i16::from(shape == own) * offset).sum();
            output[x] = (sample + offset).clamp(0, (1 << bit_depth) - 1) as Sample;
        }
    }
}

fn offset_bands(
    mut output: ViewMut<'_, Sample>,
    samples: View<'_, Sample>,
    first: u8,
    offsets: [i16; 4],
    bit_depth: u8,
) {
    for (output, samples) in output.rows_mut().zip(samples.rows()) {
        for (output, &sample) in output.iter_mut().zip(samples) {
            let band = (sample >> (bit_depth - 5)).wrapping_sub(first.into()) % 32;
            let offset: i16 = (0..4).zip(offsets).map(|(own, offset)| i16::from(band == own) * offset).sum();
            *output = (sample as i16 + offset).clamp(0, (1 << bit_depth) - 1) as Sample;
        }
    }
}

fn count_edges(views: [View<'_, Sample>; 3], source: View<'_, Sample>, step: usize) -> [(i32, i32); 4] {
    let mut sums = [(0, 0); 5];
    for y in (0..source.height()).step_by(step) {
        for x in 0..source.width() {
            let [before, sample, after, source] =
                [views[0], views[1], views[2], source].map(|view| i32::from(view.row(y)[x]));
            let sum = &mut sums[(2 + (sample - before).signum() + (sample - after).signum()) as usize];
            *sum = (sum.0 + 1, sum.1 + (source - sample).clamp(-128, 127));
        }
    }
    [sums[0], sums[1], sums[3], sums[4]]
}

#[cfg(test)]
mod tests {
    use super::super::harness::{check, contents};
    use crate::picture::{Area, Grid};

    #[test]
    fn twins_agree() {
        check("sao", 100, |case| {
            let (width, depth) = (case.pick(&[4, 8, 12, 16, 28, 64]), case.pick(&[8, 10, 12]));
            let (area, input) = (Area::new(0, 0, width, 6), case.samples(66, 8, depth));
            let (offsets, first) = ([(); 4].map(|()| case.rng.i16(-124..=124)), case.rng.u8(..32));
            let (views, mut output) = ([0, 1, 2].map(|shift| input.view(area.offset(shift, shift))), Grid::new(64, 12));
            case.run(|cpu| {
                cpu.offset_edges(output.view_mut(area), views, offsets, depth);
                cpu.offset_bands(output.view_mut(area.offset(0, 6)), views[1], first, offsets, depth);
            });
            contents(&output)
        });
    }

    #[test]
    fn copies_agree() {
        check("copy_samples", 20, |case| {
            let area = Area::new(0, 0, case.pick(&[4, 24, 64, 128]), 3);
            let (input, mut output) = (case.samples(130, 4, 10), Grid::new(132, 4));
            case.run(|cpu| cpu.copy_samples(output.view_mut(area), input.view(area.offset(1, 1))));
            contents(&output)
        });
    }

    #[test]
    fn counts_agree() {
        check("sao counts", 30, |case| {
            let (area, step) = (Area::new(0, 0, case.pick(&[16, 48, 128]), case.pick(&[3, 70])), case.pick(&[1, 4]));
            let (input, source) = (case.samples(130, 72, 10), case.samples(128, 70, 10));
            let views = [0, 1, 2].map(|shift| input.view(area.offset(shift, shift)));
            case.run(|cpu| cpu.count_edges(views, source.view(area), step))
        });
    }
}
