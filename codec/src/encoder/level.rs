//! The level and tier that a stream names, and what they leave of the bitrate.

use super::rate::{Goal, Target, Vbv};
use crate::syntax::{Demands, ProfileTierLevel, level_name, level_names};
use crate::{EncoderOptions, Error, Result};

#[derive(Clone)]
pub struct Level {
    pub signalled: ProfileTierLevel,
    /// The level was asked for, so the bitrate gives way to it.
    is_fixed: bool,
}

impl Level {
    /// `demands` has all but the bitrate and the buffer.
    pub fn new(demands: Demands, target: Target, options: &EncoderOptions) -> Result<Self> {
        let refuse = |cause: String| Error::InvalidOption(cause);
        // The average bitrate has no say in the level, so that chunks of any bitrate can be joined.
        let with_buffer = target.buffer.map_or(demands, |vbv| Demands {
            bit_rate: vbv.rate as u64,
            cpb_size: vbv.size as u64,
            ..demands
        });
        let choices = |demands| {
            let is_asked = |it: &ProfileTierLevel| {
                options.high_tier.is_none_or(|high| high == it.high_tier)
                    && options.level.is_none_or(|level| level.to_string() == level_name(it.level_idc))
            };
            ProfileTierLevel::allowing(demands).filter(is_asked)
        };
        if let Some(level) = options.level.filter(|level| !level_names().contains(&level.to_string())) {
            return Err(refuse(format!("there is no level {level}; the levels are {}", level_names().join(", "))));
        }
        let signalled = choices(with_buffer).next().or_else(|| choices(demands).last()).ok_or_else(|| {
            let level = options.level.map_or("any level".into(), |level| format!("level {level}"));
            let tier =
                options.high_tier.map_or("", |high| if high { " of the high tier" } else { " of the main tier" });
            let lowest = ProfileTierLevel::lowest(&demands);
            refuse(format!(
                "{}x{} at {} pictures a second does not fit {level}{tier}; it needs level {}, and the high tier \
                 starts at level 4",
                demands.format.width,
                demands.format.height,
                (demands.rate * 100.0).round() / 100.0,
                level_name(lowest.level_idc),
            ))
        })?;
        Ok(Self { signalled, is_fixed: options.level.is_some() })
    }

    fn limit(&self) -> Option<Vbv> {
        self.signalled.cpb().map(|(rate, size)| Vbv { rate: rate as f64, size: size as f64 })
    }

    /// What a fixed level leaves of `target`.
    pub fn bound(&self, target: Target) -> Target {
        let Some(limit) = self.limit().filter(|_| self.is_fixed && target.adapts()) else { return target };
        let asked = target.buffer.unwrap_or(limit);
        Target {
            goal: if let Goal::Bitrate(rate) = target.goal { Goal::Bitrate(rate.min(limit.rate)) } else { target.goal },
            buffer: Some(Vbv { rate: asked.rate.min(limit.rate), size: asked.size.min(limit.size) }),
        }
    }

    /// A warning if `target` asks for more than the level allows.
    pub fn warning(&self, target: Target) -> Option<String> {
        let (limit, name) = (self.limit()?, level_name(self.signalled.level_idc));
        let is_over = target.peak_rate()? > limit.rate || target.buffer.is_some_and(|vbv| vbv.size > limit.size);
        is_over.then(|| match self.is_fixed {
            true => format!(
                "level {name} lowers the bitrate to at most {} kbit/s, and the buffer to {} kbit",
                limit.rate / 1000.0,
                limit.size / 1000.0
            ),
            false => format!("the bitrate is too high for level {name}; start with a vbv-maxrate that covers it"),
        })
    }
}
