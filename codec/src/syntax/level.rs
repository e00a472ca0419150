//! Profiles and the limits of each level (H.266 A.3 and A.4).

use super::ProfileTierLevel;
use crate::{ChromaFormat, Format};

/// `general_level_idc` of level 15.5, which has no limits.
const UNBOUNDED_LEVEL: u8 = 255;

struct Level {
    idc: u8,
    picture_samples: u64,
    samples_a_second: u64,
    tiles: usize,
    tile_columns: usize,
    /// In units of the profile's factor, for the main tier and the high one; zero where there is no high tier.
    cpb_size: [u64; 2],
    bit_rate: [u64; 2],
}

const fn level(idc: u8, samples: [u64; 2], tiles: [usize; 2], cpb_size: [u64; 2], bit_rate: [u64; 2]) -> Level {
    let ([picture_samples, samples_a_second], [tiles, tile_columns]) = (samples, tiles);
    Level { idc, picture_samples, samples_a_second, tiles, tile_columns, cpb_size, bit_rate }
}

/// Tables A.1 and A.2.
const LEVELS: [Level; 14] = [
    level(16, [36_864, 552_960], [1, 1], [350, 0], [128, 0]),
    level(32, [122_880, 3_686_400], [1, 1], [1_500, 0], [1_500, 0]),
    level(35, [245_760, 7_372_800], [1, 1], [3_000, 0], [3_000, 0]),
    level(48, [552_960, 16_588_800], [4, 2], [6_000, 0], [6_000, 0]),
    level(51, [983_040, 33_177_600], [9, 3], [10_000, 0], [10_000, 0]),
    level(64, [2_228_224, 66_846_720], [25, 5], [12_000, 30_000], [12_000, 30_000]),
    level(67, [2_228_224, 133_693_440], [25, 5], [20_000, 50_000], [20_000, 50_000]),
    level(80, [8_912_896, 267_386_880], [110, 10], [25_000, 100_000], [25_000, 100_000]),
    level(83, [8_912_896, 534_773_760], [110, 10], [40_000, 160_000], [40_000, 160_000]),
    level(86, [8_912_896, 1_069_547_520], [110, 10], [60_000, 240_000], [60_000, 240_000]),
    level(96, [35_651_584, 1_069_547_520], [440, 20], [80_000, 240_000], [60_000, 240_000]),
    level(99, [35_651_584, 2_139_095_040], [440, 20], [120_000, 480_000], [120_000, 480_000]),
    level(102, [35_651_584, 4_278_190_080], [440, 20], [180_000, 800_000], [240_000, 800_000]),
    level(105, [80_216_064, 4_812_963_840], [990, 30], [240_000, 1_600_000], [320_000, 1_600_000]),
];

/// What a stream asks of a decoder. A rate or size of zero is unknown, and rules out no level.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demands {
    /// At the coded size.
    pub format: Format,
    /// Palette mode or the adaptive colour transform, which Main 10 lacks.
    pub screen_tools: bool,
    /// Pictures a second.
    pub rate: f64,
    /// Bits a second.
    pub bit_rate: u64,
    /// Bits.
    pub cpb_size: u64,
    /// `max_dec_pic_buffering`.
    pub dpb_size: u8,
    /// Columns and rows.
    pub tiles: (usize, usize),
}

impl Level {
    /// `factor` is `CpbVclFactor`.
    fn allows(&self, demands: &Demands, high_tier: bool, factor: u64) -> bool {
        let (width, height) = (u64::from(demands.format.width), u64::from(demands.format.height));
        let (samples, tier) = (width * height, usize::from(high_tier));
        let dpb_size = match samples {
            _ if 2 * samples <= self.picture_samples => 16,
            _ if 3 * samples <= 2 * self.picture_samples => 12,
            _ => 8,
        };
        self.bit_rate[tier] > 0
            && samples <= self.picture_samples
            && width.max(height).pow(2) <= 8 * self.picture_samples
            && samples as f64 * demands.rate <= self.samples_a_second as f64
            && demands.rate <= if high_tier { 960.0 } else { 300.0 }
            && demands.dpb_size <= dpb_size
            && demands.tiles.0 <= self.tile_columns
            && demands.tiles.0 * demands.tiles.1 <= self.tiles
            && demands.bit_rate <= self.bit_rate[tier] * factor
            && demands.cpb_size <= self.cpb_size[tier] * factor
    }
}

/// `general_profile_idc` and `CpbVclFactor`, by whether samples have over 10 bits and whether chroma is full.
const PROFILES: [[(u8, u64); 2]; 2] = [[(1, 1000), (33, 2500)], [(2, 1200), (34, 3000)]];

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
    /// The simplest profile with each level and tier that allows a stream, from the lowest level and the main tier.
    pub fn allowing(demands: Demands) -> impl Iterator<Item = Self> {
        let full_chroma = demands.screen_tools || demands.format.chroma as u8 > ChromaFormat::Yuv420 as u8;
        let (profile_idc, factor) = PROFILES[usize::from(demands.format.bit_depth > 10)][usize::from(full_chroma)];
        let choices = LEVELS.iter().flat_map(|level| [(level, false), (level, true)]);
        let allowed = choices.filter(move |(level, high_tier)| level.allows(&demands, *high_tier, factor));
        allowed.map(|(level, high_tier)| (level.idc, high_tier)).chain([(UNBOUNDED_LEVEL, true)]).map(
            move |(level_idc, high_tier)| Self {
                profile_idc,
                high_tier,
                level_idc,
                frame_only_constraint: true,
                ..Self::default()
            },
        )
    }

    pub fn lowest(demands: &Demands) -> Self {
        Self::allowing(*demands).next().expect("level 15.5 allows all")
    }

    /// The most bits a second and the largest buffer in bits, unless there are no limits.
    pub fn cpb(&self) -> Option<(u64, u64)> {
        let level = LEVELS.iter().find(|level| level.idc == self.level_idc)?;
        let (_, factor) = PROFILES.as_flattened().iter().find(|profile| profile.0 == self.profile_idc)?;
        let tier = usize::from(self.high_tier);
        Some((level.bit_rate[tier] * factor, level.cpb_size[tier] * factor))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn common_formats_get_their_usual_levels() {
        let choose = |width, height, rate, bit_rate| {
            let format = Format { width, height, chroma: ChromaFormat::Yuv420, bit_depth: 10 };
            let chosen = ProfileTierLevel::lowest(&Demands { format, rate, bit_rate, ..Demands::default() });
            (chosen.level_idc, chosen.high_tier)
        };
        assert_eq!(choose(1920, 1080, 30.0, 0), (64, false));
        assert_eq!(choose(1920, 1080, 60.0, 0), (67, false));
        assert_eq!(choose(1920, 1080, 60.0, 40_000_000), (67, true));
        assert_eq!(choose(3840, 2160, 50.0, 0), (83, false));
        assert_eq!(choose(8192, 16, 25.0, 0), (80, false));
        assert_eq!(choose(15360, 8640, 25.0, 0), (UNBOUNDED_LEVEL, true));
    }
}
