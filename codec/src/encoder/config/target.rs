//! What the caller asks of rate control.
//!
//! That is a constant QP (CQP), a constant quality (CRF) or an average bitrate (ABR), and perhaps a VBV buffer.
//! Combinations that cannot hold are refused here.

use super::options::Hrd;
use crate::encoder::config::tools::Tools;
use crate::syntax::{DELAY_CLOCK, LevelLimits};
use crate::{EncoderOptions, Error, Result};

const DEFAULT_CRF: f64 = 32.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RateMode {
    Cqp(u32),
    Crf(f32),
    /// Bits a second.
    Abr(f64),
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
pub struct RateTarget {
    pub mode: RateMode,
    pub buffer: Option<Vbv>,
    /// What rate control keeps to besides.
    pub level: Option<LevelLimits>,
}

impl Vbv {
    pub fn of_level(limits: LevelLimits) -> Self {
        Self { rate: limits.bit_rate, size: limits.cpb_size }
    }

    /// The largest within it that HRD parameters and their initial delays can express.
    pub fn expressible(self) -> Self {
        let rate = (self.rate / 64.0).floor() * 64.0;
        let delay = ((self.size / 16.0).floor() * 16.0 / rate * DELAY_CLOCK).floor().min(u32::MAX.into());
        Self { rate, size: delay * rate / DELAY_CLOCK }
    }
}

impl RateTarget {
    /// The buffer that must not underflow.
    pub fn vbv(self) -> Option<Vbv> {
        self.buffer.or(self.level.map(Vbv::of_level))
    }

    /// Whether sizes have a say in the quality.
    pub fn limits_bits(self) -> bool {
        self.buffer.is_some() || matches!(self.mode, RateMode::Abr(_))
    }

    pub fn new(options: &EncoderOptions) -> Result<Self> {
        let refuse = |cause: &str| Err(Error::InvalidOption(cause.into()));
        let bits = |kilobits: u32| 1000.0 * f64::from(kilobits);
        let mode = match (options.crf, options.qp, options.bitrate) {
            (None, None, None) if options.lossless && options.vbv_maxrate.is_none() => RateMode::Cqp(0),
            _ if options.lossless => return refuse("lossless leaves no room for crf, qp, bitrate or vbv-maxrate"),
            (crf, None, None) => RateMode::Crf(Tools::quality(options, crf.unwrap_or(DEFAULT_CRF) as f32)),
            (None, Some(qp), None) => RateMode::Cqp(qp),
            (None, None, Some(bitrate)) => RateMode::Abr(bits(bitrate)),
            _ => return refuse("give only one of crf, qp and bitrate"),
        };
        let is_constant = options.hrd == Some(Hrd::Constant);
        let buffer = match (options.vbv_maxrate, options.vbv_bufsize) {
            (Some(rate), Some(size)) => Some(Vbv { rate: bits(rate), size: bits(size) }),
            (rate, size) if is_constant => {
                rate.or(options.bitrate).map(|rate| Vbv { rate: bits(rate), size: bits(size.unwrap_or(rate)) })
            }
            (None, None) => None,
            _ => return refuse("vbv-maxrate and vbv-bufsize need each other"),
        };
        match (mode, buffer) {
            (RateMode::Cqp(_), _) if options.hrd.is_some() => {
                refuse("a fixed qp or lossless cannot keep to hrd; use crf or bitrate")
            }
            _ if is_constant && buffer.is_none_or(|vbv| mode != RateMode::Abr(vbv.rate)) => {
                refuse("hrd=cbr needs a bitrate, and a vbv-maxrate that equals it or none")
            }
            (RateMode::Cqp(_), Some(_)) => refuse("a fixed qp cannot keep to vbv-maxrate; use crf or bitrate"),
            (RateMode::Abr(bitrate), Some(vbv)) if bitrate > vbv.rate => refuse("bitrate is above vbv-maxrate"),
            (RateMode::Cqp(_) | RateMode::Crf(_), _) if options.pass == Some(2) => refuse("pass 2 needs a bitrate"),
            _ => Ok(Self { mode, buffer, level: None }),
        }
    }

    /// Whether the content has a say in the QPs.
    pub fn adapts(self) -> bool {
        !matches!(self.mode, RateMode::Cqp(_))
    }

    /// The most bits a second that the caller expects, if it has said.
    pub fn peak_rate(self) -> Option<f64> {
        match (self.buffer, self.mode) {
            (Some(Vbv { rate, .. }), _) | (None, RateMode::Abr(rate)) => Some(rate),
            _ => None,
        }
    }
}
