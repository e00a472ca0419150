//! What the caller may change from one picture to the next, beside the target of rate control.

use std::ops::RangeInclusive;

use super::settings::{DEFAULT_KEYINT, HIGHEST_QP, LONGEST_KEYINT, Settings, qp_range};
use crate::syntax::Demands;
use crate::{EncoderOptions, Error, Result};

#[derive(Clone)]
pub struct Controls {
    pub frame_rate: f64,
    /// The most pictures from one keyframe to the next, and from the start of one sweep to that of the next.
    pub keyint: u32,
    pub sweep_period: u32,
    /// Of every block. It starts below zero unless the options say otherwise.
    pub qp_range: RangeInclusive<f32>,
    /// Pictures are dropped sooner than coded below the quality of the highest of those QPs.
    pub holds_quality: bool,
    /// What is asked of this picture alone.
    pub repair: Repair,
}

#[derive(Clone, Default)]
pub struct Repair {
    pub keyframe: bool,
    pub sweep: bool,
    /// The indices of pictures that the receiver lacks.
    pub lost: Vec<u64>,
}

impl Controls {
    /// For `options` as they are now, in a stream that started with `settings`.
    pub fn new(settings: &Settings, options: &EncoderOptions) -> Result<Self> {
        let refuse = |cause: String| Err(Error::InvalidOption(cause));
        let period = match options.keyint.unwrap_or(DEFAULT_KEYINT) {
            0 | 1 if options.intra_refresh => return refuse("intra-refresh needs a keyint of 2 or more".into()),
            keyint if (keyint == 1) != (settings.keyint == 1) => {
                return refuse("keyint cannot change to or from 1 while encoding".into());
            }
            0 => LONGEST_KEYINT,
            keyint => keyint.min(LONGEST_KEYINT),
        };
        let frame_rate = options.describe(settings.metadata).frame_rate.map_or(settings.frame_rate, |it| it.to_f64());
        let demands = Demands { rate: frame_rate, ..settings.level.demands };
        if frame_rate > settings.frame_rate && !settings.level.signalled.excesses(&demands).is_empty() {
            return refuse(format!("fps is too high for {}; start with a level that covers it", settings.level.name()));
        }
        Ok(Self {
            frame_rate,
            keyint: if options.intra_refresh { LONGEST_KEYINT } else { period },
            sweep_period: period,
            qp_range: qp_range(options)?,
            holds_quality: options.drop_frames && options.qp_max.is_some_and(|qp| (qp as f32) < HIGHEST_QP),
            repair: Repair::default(),
        })
    }
}
