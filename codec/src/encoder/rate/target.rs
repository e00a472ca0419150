//! What the caller asks of rate control.

use crate::{EncoderOptions, Error, Result};

const DEFAULT_CRF: f64 = 32.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Goal {
    Qp(u32),
    Quality(f32),
    /// Bits a second.
    Bitrate(f64),
}

/// The decoder's buffer of coded data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vbv {
    /// Bits a second.
    pub rate: f64,
    /// Bits.
    pub size: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Target {
    pub goal: Goal,
    pub buffer: Option<Vbv>,
}

impl Target {
    /// Whether sizes have a say in the quality.
    pub fn limits_bits(self) -> bool {
        self.buffer.is_some() || matches!(self.goal, Goal::Bitrate(_))
    }

    pub fn new(options: &EncoderOptions) -> Result<Self> {
        let refuse = |cause: &str| Err(Error::InvalidOption(cause.into()));
        let bits = |kilobits: u32| 1000.0 * f64::from(kilobits);
        let goal = match (options.crf, options.qp, options.bitrate) {
            (None, None, None) if options.lossless && options.vbv_maxrate.is_none() => Goal::Qp(0),
            _ if options.lossless => return refuse("lossless leaves no room for crf, qp, bitrate or vbv-maxrate"),
            (crf, None, None) => Goal::Quality(crf.unwrap_or(DEFAULT_CRF) as f32),
            (None, Some(qp), None) => Goal::Qp(qp),
            (None, None, Some(bitrate)) => Goal::Bitrate(bits(bitrate)),
            _ => return refuse("give only one of crf, qp and bitrate"),
        };
        let buffer = match (options.vbv_maxrate, options.vbv_bufsize) {
            (Some(rate), Some(size)) => Some(Vbv { rate: bits(rate), size: bits(size) }),
            (None, None) => None,
            _ => return refuse("vbv-maxrate and vbv-bufsize need each other"),
        };
        match (goal, buffer) {
            (Goal::Qp(_), Some(_)) => refuse("a fixed qp cannot keep to vbv-maxrate; use crf or bitrate"),
            (Goal::Bitrate(bitrate), Some(vbv)) if bitrate > vbv.rate => refuse("bitrate is above vbv-maxrate"),
            (Goal::Qp(_) | Goal::Quality(_), _) if options.pass == Some(2) => refuse("pass 2 needs a bitrate"),
            _ => Ok(Self { goal, buffer }),
        }
    }

    /// Whether the content has a say in the QPs.
    pub fn adapts(self) -> bool {
        !matches!(self.goal, Goal::Qp(_))
    }

    /// The most bits a second that the caller expects, if it has said.
    pub fn peak_rate(self) -> Option<f64> {
        match (self.buffer, self.goal) {
            (Some(Vbv { rate, .. }), _) | (None, Goal::Bitrate(rate)) => Some(rate),
            _ => None,
        }
    }
}
