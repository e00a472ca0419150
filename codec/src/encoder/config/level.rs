//! The level and tier that a stream names, and what they leave of the bitrate.
//!
//! Unless it is given, the level leaves room for busy video. Usual qualities and bitrates get the same one, so that
//! chunks can be joined.

use super::options::Hrd;
use super::target::{RateMode, RateTarget, Vbv};
use crate::encoder::math::exp2;
use crate::syntax::{Demands, LevelLimits, ProfileTierLevel, level_name, level_names};
use crate::{EncoderOptions, Error, Result};

/// Room for usual video, in bits a luma sample. No level above one in [`COMMON_LEVELS`] is taken for it.
const USUAL_BITS: f64 = 1.0;
/// Levels 4.1, 5.1 and 6.1, which decoders for HD, 4K and 8K have.
const COMMON_LEVELS: [u8; 3] = [67, 83, 99];
/// Level 2. The one below has room for nothing.
const LEAST_LEVEL: u8 = 32;

/// Below this quality the room depends on it: so many bits a luma sample, and twice that for each six steps finer.
const FINE_QUALITY: f32 = 20.0;
const FINE_BITS: f64 = 0.5;
/// A busy keyframe takes about so many bits a sample of any plane for each of those steps.
const KEYFRAME_BITS: f64 = 0.4;

/// Room for the peaks around an average bitrate.
const PEAK_FACTOR: f64 = 1.25;
/// Lossless coding cannot give way, so it gets room for white noise, which takes about twice its raw bits.
const LOSSLESS_FACTOR: f64 = 2.25;

#[derive(Clone)]
pub struct StreamLevel {
    pub signalled: ProfileTierLevel,
    /// What it was chosen for.
    pub demands: Demands,
    /// `None` at level 15.5.
    pub limits: Option<LevelLimits>,
    /// The level was asked for, or is the highest of the tier that was, so the bitrate gives way to it.
    is_fixed: bool,
}

impl StreamLevel {
    /// `demands` has all but the bitrate and the buffer.
    pub fn new(demands: Demands, target: RateTarget, options: &EncoderOptions) -> Result<Self> {
        if let Some(level) = options.level.filter(|level| !level_names().contains(&level.to_string())) {
            let levels = level_names().join(", ");
            return Err(Error::InvalidOption(format!("there is no level {level}; the levels are {levels}")));
        }
        let is_asked = |it: &ProfileTierLevel| {
            options.high_tier.is_none_or(|high| high == it.high_tier)
                && options.level.is_none_or(|level| level.to_string() == level_name(it.level_idc))
        };
        let choices: Vec<_> = ProfileTierLevel::allowing(demands).filter(is_asked).collect();
        let last = choices.last().ok_or_else(|| refusal(demands, options))?;
        let covers = |it: &&ProfileTierLevel, rate: f64, size: f64| {
            it.limits(demands.format).is_none_or(|limits| limits.bit_rate >= rate && limits.cpb_size >= size)
        };
        let is_common =
            |it: &ProfileTierLevel| COMMON_LEVELS.iter().any(|&common| (common..common + 13).contains(&it.level_idc));
        // Few decoders have the high tier, so the main one of a 4K level comes first.
        let highest = (choices[0].level_idc | 15).max(COMMON_LEVELS[1]);
        let signalled = match target.buffer {
            Some(vbv) => {
                // Filler may make the first picture as large as all that arrives before the second.
                let filled = if options.hrd == Some(Hrd::Constant) { vbv.rate / demands.rate } else { 0.0 };
                let takes_filler = |it: &&ProfileTierLevel| {
                    it.limits(demands.format).is_none_or(|limits| limits.first_picture_bits >= filled)
                };
                let mut fitting = choices.iter().filter(|it| covers(it, vbv.rate, vbv.size)).filter(takes_filler);
                // A live bitrate starts low, and rises as the network allows.
                let may_rise = options.is_low_latency() && options.hrd.is_none();
                let usual = USUAL_BITS * sample_rate(demands);
                let is_roomy = |it: &&ProfileTierLevel| is_common(it) || covers(it, usual, usual);
                let roomy =
                    fitting.clone().filter(|it| may_rise && !it.high_tier && it.level_idc <= highest).find(is_roomy);
                roomy.or(fitting.next())
            }
            None => {
                let needed = needed_rate(demands, target.mode, options.lossless);
                let usual = needed.max(USUAL_BITS * sample_rate(demands));
                let keyframe = needed_keyframe(demands, target.mode, options.lossless);
                // Where rate control can give way, a keyframe is no reason for the level that no decoder has to take.
                let bounded = choices.iter().filter(|it| target.adapts() && covers(it, needed, 0.0));
                let roomiest = bounded.filter_map(|it| it.limits(demands.format)).map(keyframe_room).reduce(f64::max);
                let keyframe = roomiest.map_or(keyframe, |room| room.min(keyframe));
                let takes_keyframe =
                    |it: &&ProfileTierLevel| it.limits(demands.format).is_none_or(|it| keyframe_room(it) >= keyframe);
                let is_roomy = |it: &&ProfileTierLevel| {
                    it.level_idc >= LEAST_LEVEL
                        && covers(it, if is_common(it) { needed } else { usual }, 0.0)
                        && takes_keyframe(it)
                };
                let main = choices.iter().filter(|it| !it.high_tier && it.level_idc <= highest).find(is_roomy);
                let is_enough = |it: &&ProfileTierLevel| options.level.is_some() && covers(it, needed, 0.0);
                main.or(choices.iter().find(is_enough)).or(choices.iter().find(is_roomy))
            }
        };
        let signalled = signalled.unwrap_or(last).clone();
        let level =
            Self { limits: signalled.limits(demands.format), signalled, demands, is_fixed: options.level.is_some() };
        Ok(Self { is_fixed: level.is_fixed || level.is_exceeded_by(target), ..level })
    }

    pub fn name(&self) -> String {
        let tier = if self.signalled.high_tier { "high" } else { "main" };
        format!("level {} of the {tier} tier", level_name(self.signalled.level_idc))
    }

    /// `target` within the level. One that was not asked for gives way to a bitrate that is raised later.
    pub fn bound(&self, target: RateTarget) -> RateTarget {
        let keeps_to_level = target.adapts() && (self.is_fixed || !self.is_exceeded_by(target));
        let Some(limits) = self.limits.filter(|_| keeps_to_level) else { return target };
        let within = |vbv: Vbv| Vbv { rate: vbv.rate.min(limits.bit_rate), size: vbv.size.min(limits.cpb_size) };
        RateTarget {
            mode: if let RateMode::Abr(rate) = target.mode {
                RateMode::Abr(rate.min(limits.bit_rate))
            } else {
                target.mode
            },
            buffer: target.buffer.map(within),
            level: Some(limits),
        }
    }

    fn is_exceeded_by(&self, target: RateTarget) -> bool {
        self.limits.is_some_and(|limits| {
            target.peak_rate() > Some(limits.bit_rate) || target.buffer.is_some_and(|vbv| vbv.size > limits.cpb_size)
        })
    }

    /// A warning if `target` asks for more than the level allows.
    pub fn warning(&self, target: RateTarget) -> Option<String> {
        let limits = self.limits.filter(|_| self.is_exceeded_by(target))?;
        let name = self.name();
        Some(match self.is_fixed {
            true => format!(
                "{name} lowers the bitrate to at most {} kbit/s, and the buffer to {} kbit",
                limits.bit_rate / 1000.0,
                limits.cpb_size / 1000.0
            ),
            false => format!("the bitrate is too high for {name}; start with a level that covers it"),
        })
    }
}

fn sample_rate(demands: Demands) -> f64 {
    f64::from(demands.format.width) * f64::from(demands.format.height) * demands.rate
}

/// The bits a second that a mode needs room for, beyond that for usual video.
fn needed_rate(demands: Demands, mode: RateMode, is_lossless: bool) -> f64 {
    let quality = match mode {
        _ if is_lossless => return needed_keyframe(demands, mode, true) * demands.rate,
        RateMode::Abr(rate) => return PEAK_FACTOR * rate,
        RateMode::Crf(quality) => quality,
        RateMode::Cqp(qp) => qp as f32,
    };
    let bits = if quality < FINE_QUALITY { FINE_BITS * f64::from(exp2((FINE_QUALITY - quality) / 6.0)) } else { 0.0 };
    bits * sample_rate(demands)
}

/// The bits that a mode needs room for in one picture. Any level has enough for the usual qualities.
fn needed_keyframe(demands: Demands, mode: RateMode, is_lossless: bool) -> f64 {
    let format = demands.format;
    let sizes = (0..format.chroma.planes()).map(|plane| format.plane_size(plane));
    let samples: usize = sizes.map(|(width, height)| width * height).sum();
    let bits = match mode {
        _ if is_lossless => LOSSLESS_FACTOR * f64::from(format.bit_depth),
        RateMode::Abr(_) => 0.0,
        RateMode::Crf(quality) => KEYFRAME_BITS * f64::from(FINE_QUALITY - quality),
        RateMode::Cqp(qp) => KEYFRAME_BITS * f64::from(FINE_QUALITY - qp as f32),
    };
    bits.max(0.0) * samples as f64
}

/// By the minimum compression ratio, and by the half of the buffer that rate control leaves to one picture.
fn keyframe_room(limits: LevelLimits) -> f64 {
    limits.first_picture_bits.min(limits.cpb_size / 2.0)
}

fn refusal(demands: Demands, options: &EncoderOptions) -> Error {
    let level = options.level.map_or("any level".into(), |level| format!("level {level}"));
    let tier = options.high_tier.map_or("", |high| if high { " of the high tier" } else { " of the main tier" });
    let is_like = |it: &ProfileTierLevel| it.high_tier || options.high_tier != Some(true);
    let lowest = ProfileTierLevel::allowing(demands).find(is_like).unwrap_or_default();
    let parts = match demands {
        Demands { tiles: (1, 1), slices: 1, .. } => String::new(),
        Demands { tiles: (columns, rows), slices, .. } => format!(" with tiles={columns}x{rows} and slices={slices}"),
    };
    Error::InvalidOption(format!(
        "{}x{} at {} pictures a second{parts} does not fit {level}{tier}; it needs level {}",
        demands.format.width,
        demands.format.height,
        (demands.rate * 100.0).round() / 100.0,
        level_name(lowest.level_idc),
    ))
}
