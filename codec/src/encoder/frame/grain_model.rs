//! Describes the grain that a picture has lost, for the decoder to put back (`--film-grain auto`).
//!
//! The loss is the source less the reconstruction, so it covers what MCTF took out and what quantisation did, at any QP.
//! It is measured in the flatter half of the blocks of each range of brightness, where little else is lost. Its variance
//! gives the strength, and the differences between neighbouring samples the cut-off frequency in each direction.

use std::sync::OnceLock;

use crate::dsp::Cpu;
use crate::film_grain::{BLOCK, PATTERN_BITS, pattern, scale_share};
use crate::picture::{Area, Frame, Sample, View};
use crate::syntax::{FilmGrain, GRAIN_CUTOFFS, IntensityInterval};

/// The ranges of brightness in luma. Chroma has one.
const LUMA_RANGES: usize = 8;
/// A range with fewer blocks takes the strength of the nearest that has enough.
const LEAST_BLOCKS: usize = 12;
/// Neighbouring ranges share an interval while their strengths are within this factor.
const SHARED_STRENGTH: f32 = 1.15;
/// A plane gets no grain below this deviation, at 8 bits.
const FAINTEST: f32 = 0.6;
/// More than so many times the deviation that the lookahead has measured is texture, not grain.
const MOST_EXCESS: f32 = 1.75;
/// The scales and factors that SMPTE RDD 5 allows.
const MOST_SCALE: f32 = 255.0;
const LOG2_SCALE_FACTORS: [u8; 4] = [5, 4, 3, 2];

/// The loss in one block, as means over its samples at 8 bits.
#[derive(Clone, Copy)]
struct BlockLoss {
    brightness: u8,
    /// The variance of the reconstruction.
    activity: f32,
    variance: f32,
    /// The squared difference between neighbours, across and down.
    steps: [f32; 2],
}

/// The grain of one plane, in its own samples.
struct PlaneGrain {
    /// Across and down.
    cutoffs: [i32; 2],
    /// The highest brightness of each interval, and the scale that it needs without `log2_scale_factor`.
    scales: Vec<(u8, f32)>,
}

/// `None` if no grain is missing. `deviation` is that of the source's grain, and `shown` the luma without padding.
pub fn describe(source: &Frame, coded: &Frame, shown: Area, deviation: f32) -> Option<FilmGrain> {
    let chroma = source.format.chroma;
    let unit = 1 << (source.format.bit_depth - 8);
    let planes: [_; 3] = std::array::from_fn(|plane| {
        let area = Some(shown.in_plane(chroma, plane)).filter(|_| plane < chroma.planes())?;
        let [source, coded] = [source, coded].map(|frame| frame.planes[plane].view(area));
        let losses = Cpu::get().vectorise(
            #[inline(always)]
            || losses(source, coded, unit),
        );
        let (shift_x, shift_y) = chroma.shift(plane);
        fit(losses, if plane == 0 { LUMA_RANGES } else { 1 }, MOST_EXCESS * deviation, [shift_x, shift_y])
    });
    let full_size = |plane: usize, scale: f32| scale * 256.0 / scale_share(chroma, plane) as f32;
    let scales = (0..3).flat_map(|plane| {
        planes[plane].iter().flat_map(move |it| it.scales.iter().map(move |it| full_size(plane, it.1)))
    });
    let most = scales.reduce(f32::max)?;
    let fits = |&log2: &u8| most * f32::from(1u8 << log2) <= MOST_SCALE;
    let log2_scale_factor = LOG2_SCALE_FACTORS.into_iter().find(fits).unwrap_or(LOG2_SCALE_FACTORS[3]);
    let intervals = |plane: usize| {
        let Some(PlaneGrain { cutoffs, scales }) = &planes[plane] else { return Vec::new() };
        let (shift_x, shift_y) = chroma.shift(plane);
        let lowers = [0].into_iter().chain(scales.iter().map(|&(upper, _)| upper.wrapping_add(1)));
        let interval = |(lower, &(upper, scale))| {
            let scale = (full_size(plane, scale) * f32::from(1u8 << log2_scale_factor)).round().min(MOST_SCALE) as i32;
            IntensityInterval { lower, upper, scale, cutoffs: [cutoffs[0] >> shift_x, cutoffs[1] >> shift_y] }
        };
        lowers.zip(scales).map(interval).collect()
    };
    // FFmpeg 9.0 ignores a message that does not persist.
    Some(FilmGrain {
        log2_scale_factor,
        planes: std::array::from_fn(intervals),
        persistence: true,
        ..FilmGrain::default()
    })
}

/// Of every second block. `unit` is one level of 8 bits.
#[inline(always)]
fn losses(source: View<Sample>, coded: View<Sample>, unit: i32) -> Vec<BlockLoss> {
    const SAMPLES: f32 = (BLOCK * BLOCK) as f32;
    let (columns, rows) = (source.width() / BLOCK, source.height() / BLOCK);
    let mut losses = Vec::new();
    for (x, y) in (0..rows).flat_map(|y| (y % 2..columns).step_by(2).map(move |x| (BLOCK * x, BLOCK * y))) {
        let [source, coded] = [source, coded].map(|view| view.sub(x, y, BLOCK, BLOCK));
        let mut loss = [[0; BLOCK]; BLOCK];
        let mut sums = [[0; BLOCK]; 4];
        for row in 0..BLOCK {
            let (source, coded) = (&source.row(row)[..BLOCK], &coded.row(row)[..BLOCK]);
            for x in 0..BLOCK {
                let level = i32::from(coded[x]);
                loss[row][x] = i32::from(source[x]) - level;
                sums[0][x] += level;
                sums[1][x] += level * level;
                sums[2][x] += loss[row][x];
                sums[3][x] += loss[row][x] * loss[row][x];
            }
        }
        let [level, level_square, mean, square] = sums.map(|sums| sums.iter().sum::<i32>() as f32 / SAMPLES);
        let mut steps = [0; 2];
        for (a, b) in (1..BLOCK).flat_map(|a| (0..BLOCK).map(move |b| (a, b))) {
            steps[0] += (loss[b][a] - loss[b][a - 1]).pow(2);
            steps[1] += (loss[a][b] - loss[a - 1][b]).pow(2);
        }
        let at_8_bits = |value: f32| value / (unit * unit) as f32;
        let steps = steps.map(|sum| at_8_bits(sum as f32 / (BLOCK * (BLOCK - 1)) as f32));
        let [activity, variance] = [level_square - level * level, square - mean * mean].map(at_8_bits);
        losses.push(BlockLoss { brightness: (level / unit as f32) as u8, activity, variance, steps });
    }
    losses
}

/// `shifts` are those of the plane's subsampling.
fn fit(mut losses: Vec<BlockLoss>, ranges: usize, most_deviation: f32, shifts: [u32; 2]) -> Option<PlaneGrain> {
    let span = 256 / ranges;
    // Bars and blank areas never had any grain.
    losses.retain(|loss| loss.variance > 0.0);
    losses.sort_by(|a, b| a.activity.total_cmp(&b.activity));
    let mut measured = Vec::new();
    let deviation = |range: usize| {
        let mut own: Vec<_> = losses.iter().filter(|loss| usize::from(loss.brightness) / span == range).collect();
        if own.len() < LEAST_BLOCKS {
            return None;
        }
        own.truncate(own.len() / 2);
        own.sort_by(|a, b| a.variance.total_cmp(&b.variance));
        // The outer quarters hold what has lost more than grain, or less.
        let typical = &own[own.len() / 4..own.len() - own.len() / 4];
        let variance: f32 = typical.iter().map(|loss| loss.variance).sum();
        measured.extend(typical.iter().copied().copied());
        Some((variance / typical.len() as f32).sqrt().min(most_deviation))
    };
    let deviations: Vec<_> = (0..ranges).map(deviation).collect();
    deviations.iter().flatten().find(|&&deviation| deviation >= FAINTEST)?;
    let fineness = GrainStatistics::of(&measured).fineness;
    let nearest_cutoff = |direction: usize| {
        let miss = |cutoff: i32| (pattern_statistics([cutoff; 2]).fineness[direction] - fineness[direction]).abs();
        // A decoder doubles the cut-offs of a subsampled plane, and they must be in range both before and after that.
        let cutoffs = GRAIN_CUTOFFS.map(|sent| sent << shifts[direction]).filter(|it| GRAIN_CUTOFFS.contains(it));
        cutoffs.min_by(|&a, &b| miss(a).total_cmp(&miss(b)))
    };
    let cutoffs = [nearest_cutoff(0)?, nearest_cutoff(1)?];
    let mut scales: Vec<(u8, f32)> = Vec::new();
    for range in 0..ranges {
        let nearest =
            (0..ranges).filter(|&other| deviations[other].is_some()).min_by_key(|other| other.abs_diff(range));
        let scale = deviations[nearest?]? * f32::from(1u8 << PATTERN_BITS) / pattern_statistics(cutoffs).deviation;
        let upper = ((range + 1) * span - 1) as u8;
        match scales.last_mut() {
            Some(last) if last.1.max(scale) < SHARED_STRENGTH * last.1.min(scale) => last.0 = upper,
            _ => scales.push((upper, scale)),
        }
    }
    Some(PlaneGrain { cutoffs, scales })
}

#[derive(Clone, Copy)]
struct GrainStatistics {
    deviation: f32,
    /// The squared difference between neighbours over the variance, across and down. White noise has 2.
    fineness: [f32; 2],
}

impl GrainStatistics {
    fn of(losses: &[BlockLoss]) -> Self {
        let variance: f32 = losses.iter().map(|loss| loss.variance).sum();
        let fineness = [0, 1].map(|direction| losses.iter().map(|loss| loss.steps[direction]).sum::<f32>() / variance);
        Self { deviation: (variance / losses.len() as f32).sqrt(), fineness }
    }
}

/// What [`losses`] finds in a pattern once its seams are smoothed.
fn pattern_statistics(cutoffs: [i32; 2]) -> GrainStatistics {
    const COUNT: usize = *GRAIN_CUTOFFS.end() as usize + 1;
    static ALL: [[OnceLock<GrainStatistics>; COUNT]; COUNT] = [const { [const { OnceLock::new() }; COUNT] }; COUNT];
    *ALL[cutoffs[0] as usize][cutoffs[1] as usize].get_or_init(|| {
        let pattern = pattern(cutoffs);
        let mut grids = [(); 2].map(|()| crate::picture::Grid::new(pattern.len(), pattern.len()));
        for (x, y) in (0..pattern.len()).flat_map(|y| (0..pattern.len()).map(move |x| (x, y))) {
            // Across a seam lies another part of the pattern.
            let other = pattern[(y + 3 * BLOCK) % pattern.len()][x];
            let value = match x % BLOCK {
                0 => (other + 2 * pattern[y][x] + pattern[y][x + 1]) / 4,
                7 => (other + 2 * pattern[y][x] + pattern[y][x - 1]) / 4,
                _ => pattern[y][x],
            };
            grids[0].set(x as i32, y as i32, (128 + value) as Sample);
        }
        let [noise, blank] = grids.each_ref().map(|grid| grid.view(grid.area()));
        GrainStatistics::of(&losses(noise, blank, 1))
    })
}
