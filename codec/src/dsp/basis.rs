//! The matrices of DCT-2, DST-7 and DCT-8 (H.266 8.7.4.5) and of the extended profile, from their distinct magnitudes.

/// `trType`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kernel {
    Dct2,
    /// From 4 to 32 points, as is DCT-8.
    Dst7,
    Dct8,
    /// These three have three quarters of the points, for the large part of an asymmetric split. Each fills a corner
    /// of a full matrix and has a full one's gain, so scaling, coefficient coding and the kernels need not know.
    ShortDct2,
    ShortDst7,
    ShortDct8,
    /// No transform in this direction, with the gain of one. From 4 to 32 points.
    Identity,
}

const KERNELS: usize = Kernel::Identity as usize + 1;

/// A quarter of a cosine wave in 64 steps. The first entry is that of the constant basis function.
#[rustfmt::skip]
const COSINE: [i16; 65] = [
    64, 91, 90, 90, 90, 90, 90, 90, 89, 88, 88, 87, 87, 86, 85, 84, 83, 83, 82, 81, 80, 79, 78, 77, 75, 73, 73, 71, 70,
    69, 67, 65, 64, 62, 61, 59, 57, 56, 54, 52, 50, 48, 46, 44, 43, 41, 38, 37, 36, 33, 31, 28, 25, 24, 22, 20, 18, 15,
    13, 11, 9, 7, 4, 2, 0,
];

/// The first basis function of DST-7 with 4, 8, 16 and 32 points, end to end.
#[rustfmt::skip]
const SINE: [i16; 60] = [
    29, 55, 74, 84,
    17, 32, 46, 60, 71, 78, 85, 86,
    8, 17, 25, 33, 40, 48, 55, 62, 68, 73, 77, 81, 85, 87, 88, 88,
    4, 9, 13, 17, 21, 26, 30, 34, 38, 42, 46, 50, 53, 56, 60, 63, 66, 68, 72, 74, 77, 78, 80, 82, 84, 85, 86, 87, 88, 89,
    90, 90,
];

/// The same for the short kernels: a quarter wave in 48 steps, and DST-7 with 12 and 24 points.
#[rustfmt::skip]
const SHORT_COSINE: [i16; 49] = [
    105, 104, 104, 104, 104, 103, 103, 102, 101, 100, 99, 98, 97, 95, 94, 92, 91, 89, 87, 85, 83, 81, 79, 76, 74, 71, 69,
    66, 64, 61, 58, 55, 52, 49, 46, 43, 40, 37, 34, 30, 27, 24, 20, 17, 14, 10, 7, 3, 0,
];
#[rustfmt::skip]
const SHORT_SINE: [i16; 36] = [
    13, 25, 38, 49, 60, 70, 79, 86, 93, 97, 101, 102,
    7, 13, 20, 26, 33, 39, 45, 51, 56, 62, 67, 72, 77, 81, 85, 88, 92, 95, 97, 99, 101, 102, 103, 103,
];

/// Where the matrix of 1, 2, 4 and up to 64 points starts in a table. A matrix has at least 8 cells to a side.
const STARTS: [usize; 8] = [0, 64, 128, 192, 256, 512, 1536, 3584];

#[repr(align(64))]
struct Table([[i16; STARTS[7]]; KERNELS]);

#[derive(Clone, Copy)]
enum Layout {
    Rows,
    FrequencyPairs,
    SamplePairs,
}

static ROWS: Table = Table::new(Layout::Rows);
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128"))]
static FREQUENCY_PAIRS: Table = Table::new(Layout::FrequencyPairs);
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128"))]
static SAMPLE_PAIRS: Table = Table::new(Layout::SamplePairs);

impl Table {
    const fn new(layout: Layout) -> Self {
        let mut table = [[0; STARTS[7]]; KERNELS];
        let (mut index, mut log2) = (0, 0);
        while index < STARTS[7] {
            log2 += (index == STARTS[log2 + 1]) as usize;
            let (points, cell) = (1 << log2, index - STARTS[log2]);
            let samples = if points < 8 { 8 } else { points };
            let frequencies = (STARTS[log2 + 1] - STARTS[log2]) / samples;
            let (frequency, sample) = match layout {
                Layout::Rows => (cell / samples, cell % samples),
                Layout::FrequencyPairs => (cell / (2 * samples) * 2 + cell % 2, cell / 2 % samples),
                Layout::SamplePairs => (cell / 2 % frequencies, cell / (2 * frequencies) * 2 + cell % 2),
            };
            if frequency < points {
                table[0][index] = Kernel::Dct2.weight(points, frequency, sample % points);
                if points >= 4 && points <= 32 {
                    table[1][index] = Kernel::Dst7.weight(points, frequency, sample % points);
                    table[2][index] = Kernel::Dct8.weight(points, frequency, sample % points);
                    table[6][index] = Kernel::Identity.weight(points, frequency, sample % points);
                }
            }
            let short = points / 4 * 3;
            if points >= 8 && frequency < short && sample < short {
                table[3][index] = Kernel::ShortDct2.weight(short, frequency, sample);
                if points == 16 || points == 32 {
                    table[4][index] = Kernel::ShortDst7.weight(short, frequency, sample);
                    table[5][index] = Kernel::ShortDct8.weight(short, frequency, sample);
                }
            }
            index += 1;
        }
        Self(table)
    }

    #[inline(always)]
    fn matrix(&self, kernel: Kernel, points: usize) -> &[i16] {
        let log2 = points.trailing_zeros() as usize;
        &self.0[kernel as usize][STARTS[log2]..STARTS[log2 + 1]]
    }
}

impl Kernel {
    const fn weight(self, points: usize, frequency: usize, sample: usize) -> i16 {
        match self {
            Self::Dct2 => match (2 * sample + 1) * frequency * (64 / points) % 256 {
                angle @ ..=64 => COSINE[angle],
                angle @ ..=192 => -COSINE[angle.abs_diff(128)],
                angle => COSINE[256 - angle],
            },
            Self::ShortDct2 => match (2 * sample + 1) * frequency * (48 / points) % 192 {
                _ if frequency == 0 => SHORT_COSINE[24],
                angle @ ..=48 => SHORT_COSINE[angle],
                angle @ ..=144 => -SHORT_COSINE[angle.abs_diff(96)],
                angle => SHORT_COSINE[192 - angle],
            },
            Self::Dst7 | Self::ShortDst7 => {
                let (phase, half_period) = ((2 * frequency + 1) * (sample + 1), 2 * points + 1);
                let angle = phase % half_period;
                let angle = if angle > points { half_period - angle } else { angle };
                let magnitude = match self {
                    _ if angle == 0 => 0,
                    Self::Dst7 => SINE[points - 4 + angle - 1],
                    _ => SHORT_SINE[points - 12 + angle - 1],
                };
                if (phase / half_period).is_multiple_of(2) { magnitude } else { -magnitude }
            }
            Self::Dct8 | Self::ShortDct8 => {
                let sines = if matches!(self, Self::Dct8) { Self::Dst7 } else { Self::ShortDst7 };
                sines.weight(points, frequency, points - 1 - sample) * (1 - 2 * (frequency % 2) as i16)
            }
            Self::Identity => (frequency == sample) as i16 * (4096 * points).isqrt() as i16,
        }
    }

    /// The kernel of this kind for a side of `samples`.
    #[inline]
    pub fn for_side(self, samples: usize) -> Self {
        match self {
            _ if samples.is_power_of_two() => self,
            Self::Dst7 => Self::ShortDst7,
            Self::Dct8 => Self::ShortDct8,
            _ => Self::ShortDct2,
        }
    }

    #[inline]
    pub fn is_short(self) -> bool {
        matches!(self, Self::ShortDct2 | Self::ShortDst7 | Self::ShortDct8)
    }

    /// How many of the lowest frequencies may be coded.
    #[inline]
    pub fn frequencies(self, points: usize) -> usize {
        points.min([32, 16, 16, 32, 16, 16, 32][self as usize])
    }

    /// Up to 32 basis functions, each in a row of `points.max(8)` weights, in which a short one repeats.
    #[inline(always)]
    pub(super) fn rows(self, points: usize) -> &'static [i16] {
        ROWS.matrix(self, points)
    }

    /// The same with each even row and the next one interleaved.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128"))]
    #[inline(always)]
    pub(super) fn frequency_pairs(self, points: usize) -> &'static [i16] {
        FREQUENCY_PAIRS.matrix(self, points)
    }

    /// For each even sample and the next one, their weights at `points.clamp(8, 32)` frequencies.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128"))]
    #[inline(always)]
    pub(super) fn sample_pairs(self, points: usize) -> &'static [i16] {
        SAMPLE_PAIRS.matrix(self, points)
    }
}

#[cfg(test)]
mod tests {
    use super::Kernel::*;

    #[test]
    fn every_matrix_is_orthogonal_with_the_gain_of_its_size() {
        let sides = [(Dct2, 2, 64), (Dst7, 4, 32), (Dct8, 4, 32), (Identity, 4, 32)];
        let short_sides = [(ShortDct2, 8, 64), (ShortDst7, 16, 32), (ShortDct8, 16, 32)];
        for (kernel, least, most) in sides.into_iter().chain(short_sides) {
            for points in (1..=6).map(|log2| 1 << log2).filter(|points| (least..=most).contains(points)) {
                let count = if kernel.is_short() { points / 4 * 3 } else { points };
                let rows: Vec<_> = kernel.rows(points).chunks(points.max(8)).take(count).collect();
                for (a, b) in (0..rows.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                    let product: f64 = (0..points).map(|at| f64::from(rows[a][at]) * f64::from(rows[b][at])).sum();
                    let error = product / (4096 * points) as f64 - f64::from(a == b);
                    assert!(error.abs() < 0.015, "{kernel:?} of {points}: rows {a} and {b} are off by {error}");
                }
            }
        }
    }
}
