//! The film grain characteristics SEI message (H.274 8.5).

use std::ops::RangeInclusive;

use super::Coder;
use crate::Result;

pub const FILM_GRAIN_CHARACTERISTICS: usize = 19;

/// The cut-off frequencies that SMPTE RDD 5 has patterns for, in sixteenths of the highest, and the one that is inferred.
pub const GRAIN_CUTOFFS: RangeInclusive<i32> = 2..=14;
const USUAL_CUTOFF: i32 = 8;

/// The grain of blocks whose mean, at 8 bits, lies from `lower` to `upper`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IntensityInterval {
    pub lower: u8,
    pub upper: u8,
    /// In the frequency filtering model: the strength, and the horizontal and the vertical cut-off frequency.
    pub scale: i32,
    pub cutoffs: [i32; 2],
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FilmGrain {
    /// 0 is frequency filtering and 1 auto-regression.
    pub model_id: u8,
    /// 0 adds the grain and 1 multiplies by it.
    pub blending_mode_id: u8,
    pub log2_scale_factor: u8,
    /// Empty for a plane without grain.
    pub planes: [Vec<IntensityInterval>; 3],
    /// It holds for later pictures too, until the next message or sequence.
    pub persistence: bool,
}

impl FilmGrain {
    /// `None` if it cancels the last message.
    pub fn read(payload: &[u8]) -> Result<Option<Self>> {
        let mut c = Coder::reader("film grain SEI", payload);
        let grain = (!c.flag(false)).then(|| Self::default().code(&mut c));
        c.check().map(|()| grain)
    }

    /// `None` cancels the last message.
    pub fn payload(grain: Option<Self>) -> Result<Vec<u8>> {
        let mut c = Coder::writer("film grain SEI");
        c.flag(grain.is_none());
        if let Some(grain) = grain {
            grain.code(&mut c);
        }
        c.finish_payload()
    }

    fn code(mut self, c: &mut Coder) -> Self {
        self.model_id = c.bits(2, self.model_id);
        if c.flag(false) {
            c.skip(31); // A colour description of the grain's own.
        }
        self.blending_mode_id = c.bits(2, self.blending_mode_id);
        self.log2_scale_factor = c.bits(4, self.log2_scale_factor);
        let present = self.planes.each_ref().map(|intervals| c.flag(!intervals.is_empty()));
        for (intervals, _) in self.planes.iter_mut().zip(present).filter(|(_, present)| *present) {
            let count = c.u("fg_num_intensity_intervals", 8, intervals.len() as u16, 1..=256);
            // FFmpeg 9.0 does not infer the vertical cut-off, so it is always sent.
            let values = c.u("fg_num_model_values", 3, 3u8, 1..=6);
            intervals.resize(count.into(), IntensityInterval::default());
            for interval in intervals {
                interval.lower = c.bits(8, interval.lower);
                interval.upper = c.bits(8, interval.upper);
                let mut value = |index: u8, value: i32| {
                    (index < values).then(|| c.se("fg_comp_model_value", value, -(1 << 15)..=(1 << 16) - 1))
                };
                interval.scale = value(0, interval.scale).unwrap_or(0);
                interval.cutoffs[0] = value(1, interval.cutoffs[0]).unwrap_or(USUAL_CUTOFF);
                interval.cutoffs[1] = value(2, interval.cutoffs[1]).unwrap_or(interval.cutoffs[0]);
                // Low cut-offs and the correlation between planes, which the synthesis does without.
                (3..6).for_each(|index| _ = value(index, 0));
            }
        }
        self.persistence = c.flag(self.persistence);
        self
    }
}
