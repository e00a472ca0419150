//! Profiles and the limits of each level (H.266 A.3 and A.4).

use super::{MAX_DPB_SIZE, ProfileTierLevel};
use crate::{ChromaFormat, Format};

/// `general_level_idc` of level 15.5, which has no limits.
const UNBOUNDED_LEVEL: u8 = 255;

struct LevelRow {
    idc: u8,
    picture_samples: u64,
    samples_a_second: u64,
    slices: usize,
    tiles: usize,
    tile_columns: usize,
    /// In units of the profile's factor, for the main tier and the high one; zero where there is no high tier.
    cpb_size: [u32; 2],
    bit_rate: [u32; 2],
    /// `MinCrBase` of the main tier. That of the high one is 4.
    compression: u8,
}

const fn level(
    idc: u8,
    samples: [u64; 2],
    parts: [usize; 3],
    cpb_size: [u32; 2],
    bit_rate: [u32; 2],
    compression: u8,
) -> LevelRow {
    let [picture_samples, samples_a_second] = samples;
    let [slices, tiles, tile_columns] = parts;
    LevelRow { idc, picture_samples, samples_a_second, slices, tiles, tile_columns, cpb_size, bit_rate, compression }
}

/// Tables A.1 and A.2.
const LEVELS: [LevelRow; 14] = [
    level(16, [36_864, 552_960], [16, 1, 1], [350, 0], [128, 0], 2),
    level(32, [122_880, 3_686_400], [16, 1, 1], [1_500, 0], [1_500, 0], 2),
    level(35, [245_760, 7_372_800], [20, 1, 1], [3_000, 0], [3_000, 0], 2),
    level(48, [552_960, 16_588_800], [30, 4, 2], [6_000, 0], [6_000, 0], 2),
    level(51, [983_040, 33_177_600], [40, 9, 3], [10_000, 0], [10_000, 0], 2),
    level(64, [2_228_224, 66_846_720], [75, 25, 5], [12_000, 30_000], [12_000, 30_000], 4),
    level(67, [2_228_224, 133_693_440], [75, 25, 5], [20_000, 50_000], [20_000, 50_000], 4),
    level(80, [8_912_896, 267_386_880], [200, 110, 10], [25_000, 100_000], [25_000, 100_000], 6),
    level(83, [8_912_896, 534_773_760], [200, 110, 10], [40_000, 160_000], [40_000, 160_000], 8),
    level(86, [8_912_896, 1_069_547_520], [200, 110, 10], [60_000, 240_000], [60_000, 240_000], 8),
    level(96, [35_651_584, 1_069_547_520], [600, 440, 20], [80_000, 240_000], [60_000, 240_000], 8),
    level(99, [35_651_584, 2_139_095_040], [600, 440, 20], [120_000, 480_000], [120_000, 480_000], 8),
    level(102, [35_651_584, 4_278_190_080], [600, 440, 20], [180_000, 800_000], [240_000, 800_000], 8),
    level(105, [80_216_064, 4_812_963_840], [1000, 990, 30], [240_000, 1_600_000], [320_000, 1_600_000], 8),
];

/// What a stream asks of a decoder, apart from its bits. Zero is unknown, and rules out no level.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demands {
    /// At the coded size.
    pub format: Format,
    /// Pictures a second.
    pub rate: f64,
    /// `max_dec_pic_buffering`.
    pub dpb_size: u8,
    /// Columns and rows.
    pub tiles: (usize, usize),
    pub slices: usize,
}

/// What a profile allows (Table A.3).
#[derive(Clone, Copy)]
pub struct ProfileFeatures {
    pub bit_depth: u8,
    /// 4:2:2 and 4:4:4, with palette mode and the adaptive colour transform.
    pub has_full_chroma: bool,
    is_intra: bool,
}

/// The bits that a level allows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LevelLimits {
    /// Of slices and filler: a second, and in the buffer.
    pub bit_rate: f64,
    pub cpb_size: f64,
    /// By the minimum compression ratio: in the first access unit, and in a later one for each second since the last.
    pub first_picture_bits: f64,
    pub least_compressed_rate: f64,
}

impl LevelLimits {
    /// How much more the whole stream may have.
    pub const NAL_FACTOR: f64 = 1.1;
}

/// Pictures a second.
fn highest_rate(high_tier: bool) -> f64 {
    if high_tier { 960.0 } else { 300.0 }
}

/// Such as `4` or `5.1`.
pub fn level_name(idc: u8) -> String {
    match (idc / 16, idc % 16 / 3) {
        (major, 0) => major.to_string(),
        (major, minor) => format!("{major}.{minor}"),
    }
}

pub fn level_names() -> Vec<String> {
    LEVELS.iter().map(|level| level.idc).chain([UNBOUNDED_LEVEL]).map(level_name).collect()
}

impl ProfileTierLevel {
    /// The simplest profile of up to 10 bits, with each level and tier that allows a stream, from the lowest level and
    /// the main tier.
    pub fn allowing(demands: Demands) -> impl Iterator<Item = Self> {
        let profile_idc = if demands.format.chroma as u8 > ChromaFormat::Yuv420 as u8 { 33 } else { 1 };
        let choices =
            LEVELS.iter().flat_map(|level| [(level.idc, false), (level.idc, true)]).chain([(UNBOUNDED_LEVEL, true)]);
        let named = move |(level_idc, high_tier)| Self {
            profile_idc,
            high_tier,
            level_idc,
            frame_only_constraint: true,
            ..Self::default()
        };
        choices.map(named).filter(move |choice| choice.excesses(&demands).is_empty())
    }

    /// `None` for a profile that is not known. The bits of `general_profile_idc` tell the known ones apart.
    pub fn features(&self) -> Option<ProfileFeatures> {
        const KNOWN: [u8; 15] = [1, 2, 10, 17, 33, 34, 35, 42, 43, 49, 65, 66, 97, 98, 99];
        let idc = Some(self.profile_idc).filter(|idc| KNOWN.contains(idc))?;
        Some(ProfileFeatures {
            bit_depth: [10, 12, 16][usize::from(idc & 3) - 1],
            has_full_chroma: idc & 32 != 0,
            is_intra: idc & 8 != 0,
        })
    }

    fn level(&self) -> Option<&'static LevelRow> {
        LEVELS.iter().find(|level| level.idc == self.level_idc && level.bit_rate[usize::from(self.high_tier)] > 0)
    }

    /// `MaxDpbSize` for pictures of this size (A.4.2).
    pub fn max_dpb_size(&self, format: Format) -> u8 {
        let samples = u64::from(format.width) * u64::from(format.height);
        match self.level().map(|level| level.picture_samples) {
            Some(largest) if 3 * samples > 2 * largest => 8,
            Some(largest) if 2 * samples > largest => 12,
            _ => MAX_DPB_SIZE,
        }
    }

    /// Each limit that a stream breaks, and what the level allows.
    pub fn excesses(&self, demands: &Demands) -> Vec<(&'static str, String)> {
        let Some(level) = self.level() else {
            return (self.level_idc != UNBOUNDED_LEVEL)
                .then(|| ("its tier has no such level", "nothing".into()))
                .into_iter()
                .collect();
        };
        let (width, height) = (u64::from(demands.format.width), u64::from(demands.format.height));
        let samples = width * height;
        let side = (8 * level.picture_samples).isqrt();
        let dpb_size = self.max_dpb_size(demands.format);
        let rate = highest_rate(self.high_tier).min(level.samples_a_second as f64 / samples as f64);
        let (columns, rows) = demands.tiles;
        let mut excesses = Vec::new();
        let mut require = |holds: bool, rule, allowed: std::fmt::Arguments| {
            excesses.extend((!holds).then(|| (rule, allowed.to_string())))
        };
        let fits = samples <= level.picture_samples && width.max(height) <= side;
        require(fits, "the picture is too large", format_args!("{} samples, and {side} a side", level.picture_samples));
        require(demands.rate <= rate, "the picture rate is too high", format_args!("{rate:.2} a second at this size"));
        require(demands.dpb_size <= dpb_size, "the picture buffer is too large", format_args!("{dpb_size} pictures"));
        let fits = columns <= level.tile_columns && columns * rows <= level.tiles;
        require(fits, "there are too many tiles", format_args!("{} in {} columns", level.tiles, level.tile_columns));
        require(demands.slices <= level.slices, "there are too many slices", format_args!("{}", level.slices));
        excesses
    }

    /// For pictures of this format, unless the level has none (A.4.2). The extended profile has those of its format.
    pub fn limits(&self, format: Format) -> Option<LevelLimits> {
        let like = ProfileFeatures {
            bit_depth: 10,
            has_full_chroma: format.chroma as u8 > ChromaFormat::Yuv420 as u8,
            is_intra: false,
        };
        let level = self.level()?;
        let features = self.features().unwrap_or(like);
        let tier = usize::from(self.high_tier);
        // `CpbVclFactor`, and `FormatCapabilityFactor` over `MinCrScaleFactor`.
        let (factor, sample_bytes) = match (features.has_full_chroma, features.bit_depth) {
            (false, 10) => (1000.0, 1.875),
            (false, _) => (1200.0, 1.875),
            (true, 10) => (2500.0, 3.75 / 0.75),
            (true, 12) => (3000.0, 3.75 / 0.75),
            (true, _) => (4000.0, 6.0 / 0.75),
        };
        let factor = if features.is_intra { 2.0 * factor } else { factor };
        let hbr_factor = if self.high_tier && features.bit_depth > 10 { 2.0 } else { 1.0 };
        let sample_bits =
            8.0 * sample_bytes * hbr_factor / f64::from(if self.high_tier { 4 } else { level.compression });
        let samples = f64::from(format.width) * f64::from(format.height);
        let samples_a_second = level.samples_a_second as f64;
        Some(LevelLimits {
            bit_rate: f64::from(level.bit_rate[tier]) * factor * hbr_factor,
            cpb_size: f64::from(level.cpb_size[tier]) * factor,
            first_picture_bits: sample_bits * samples.max(samples_a_second / highest_rate(self.high_tier)),
            least_compressed_rate: sample_bits * samples_a_second,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_formats_get_their_usual_levels() {
        let choose = |width, height, rate| {
            let format = Format { width, height, chroma: ChromaFormat::Yuv420, bit_depth: 10 };
            ProfileTierLevel::allowing(Demands { format, rate, ..Demands::default() }).next().unwrap().level_idc
        };
        assert_eq!(choose(1920, 1080, 30.0), 64);
        assert_eq!(choose(1920, 1080, 60.0), 67);
        assert_eq!(choose(3840, 2160, 50.0), 83);
        assert_eq!(choose(8192, 16, 25.0), 80);
        assert_eq!(choose(15360, 8640, 25.0), UNBOUNDED_LEVEL);
    }
}
