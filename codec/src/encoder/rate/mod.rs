//! Rate control: one quality for each picture, to which the lookahead's offsets are added.
//!
//! A choice rests on the sizes of all pictures but the last few, whether or not those are finished, so it does not
//! depend on threads. A picture that would underflow the buffer is refused, and coded again with those after it.

mod buffer;
mod curve;
mod history;
mod passes;
mod target;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use buffer::Buffer;
pub use curve::Curve;
use curve::{COARSEST, FINEST, solve};
use history::{Calibration, Mix};
use passes::Record;
use target::Vbv;
pub use target::{Goal, Target};

use super::knob::knob;
use super::settings::Settings;
use crate::{EncoderOptions, Error, Format, Result};

/// The lookahead's view of a picture's size.
#[derive(Clone, Debug)]
pub struct Forecast {
    pub height: u8,
    pub curve: Curve,
}

/// The next picture to code and those that the lookahead has seen after it.
pub struct Outlook<'a> {
    pub target: Target,
    pub forecasts: Vec<&'a Forecast>,
    /// The stream ends with them.
    pub complete: bool,
}

/// Bits spent over a bitrate since it was set.
#[derive(Clone, Copy, Default)]
struct Debt {
    bitrate: f64,
    bits: f64,
}

impl Debt {
    fn at(self, bitrate: f64) -> f64 {
        if bitrate == self.bitrate { self.bits } else { 0.0 }
    }
}

/// A picture whose size has had no effect on choices yet.
struct Pending {
    target: Target,
    forecast: Forecast,
    quality: f32,
    bits: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Fits,
    /// It does not fit the buffer, and no quality is coarser.
    Underflows,
    /// It must be coded again, and so must every picture that was started after it.
    Refused,
}

pub struct RateControl {
    frame_rate: f64,
    keyint: u32,
    in_flight: usize,
    format: Format,
    pending: VecDeque<Pending>,
    /// The buffer after every accepted picture.
    exact: Buffer,
    /// The finest quality for the next picture, after it was refused.
    floor: f32,

    // After the pictures that are no longer pending.
    settled: usize,
    buffer: Buffer,
    debt: Debt,
    calibration: Calibration,
    past: Mix,

    /// What this pass records, if it is the first.
    records: Option<Vec<Record>>,
    /// What the first pass recorded, if this is the second, and the sum of its pictures that are not settled.
    first_pass: Option<(Vec<Record>, Curve)>,
}

impl RateControl {
    pub fn new(settings: &Settings, options: &EncoderOptions) -> Result<Self> {
        let first_pass = match (options.pass, &options.statistics) {
            (Some(2), Some(text)) => {
                let (records, mut sum) = (passes::read(settings.input, text)?, Curve::ZERO);
                records.iter().for_each(|record| sum.add(&record.curve(), 1.0));
                Some((records, sum))
            }
            (Some(2), None) => return Err(Error::InvalidOption("pass 2 needs the statistics of pass 1".into())),
            (_, Some(_)) => return Err(Error::InvalidOption("statistics are given, but pass is not 2".into())),
            _ => None,
        };
        let mut calibration = Calibration::default();
        calibration.measured = first_pass.is_some();
        Ok(Self {
            frame_rate: settings.frame_rate,
            keyint: settings.keyint,
            in_flight: settings.in_flight(),
            format: settings.input,
            pending: VecDeque::new(),
            exact: Buffer::default(),
            floor: FINEST,
            settled: 0,
            buffer: Buffer::default(),
            debt: Debt::default(),
            calibration,
            past: Mix::EMPTY,
            records: (options.pass == Some(1)).then(Vec::new),
            first_pass,
        })
    }

    pub fn statistics(&self) -> Option<String> {
        self.records.as_ref().map(|records| passes::write(self.format, records))
    }

    /// The number of pictures in the first pass, if this is the second.
    pub fn expected_pictures(&self) -> Option<u64> {
        self.first_pass.as_ref().map(|(records, _)| records.len() as u64)
    }

    /// A quality near the one that the next picture will get.
    pub fn guess(&self, target: Target) -> f32 {
        match target.goal {
            Goal::Qp(qp) => qp as f32,
            Goal::Quality(quality) => quality,
            Goal::Bitrate(_) => self.pending.back().map_or(32.0, |picture| picture.quality),
        }
    }

    /// The quality for the first picture of `outlook`. Fewer than `in_flight` pictures may be unfinished.
    pub fn choose(&mut self, outlook: &Outlook<'_>) -> f32 {
        self.settle(self.in_flight - 1);
        let forecasts = self.forecasts(outlook);
        let wanted = match outlook.target.goal {
            Goal::Bitrate(bitrate) => self.meet_bitrate(&forecasts, outlook.complete, bitrate),
            _ => self.guess(outlook.target),
        };
        let Some(vbv) = outlook.target.buffer else { return wanted };
        let typical = self.typical(&forecasts);
        solve(wanted.max(self.floor), |quality| self.is_safe(&forecasts, &typical, outlook.complete, vbv, quality))
    }

    /// Chooses, and counts the picture as in flight.
    pub fn start(&mut self, outlook: &Outlook<'_>) -> f32 {
        let (quality, forecast) = (self.choose(outlook), self.forecasts(outlook).swap_remove(0));
        self.floor = FINEST;
        self.pending.push_back(Pending { target: outlook.target, forecast, quality, bits: None });
        quality
    }

    /// Takes the size of the oldest unfinished picture, which has this `index` in the input.
    pub fn finish(&mut self, index: u64, bits: u64) -> Verdict {
        let Some(position) = self.pending.iter().position(|picture| picture.bits.is_none()) else {
            return Verdict::Fits;
        };
        let Pending { target, ref forecast, quality, .. } = self.pending[position];
        let (size, halving) = (bits as f64, forecast.curve.halving(quality));
        let available = target.buffer.map_or(f64::INFINITY, |vbv| self.exact.available(vbv));
        if size > available && quality < COARSEST {
            let (forecast, curve) = (forecast.clone(), Curve::through(size, quality, halving.min(8.0)));
            self.floor = solve((quality + 1.0).min(COARSEST), |quality| curve.at(quality) <= 0.75 * available);
            self.pending.truncate(position);
            self.settle(0);
            self.calibration.learn(&forecast, quality, size);
            return Verdict::Refused;
        }
        self.exact.pass(target.buffer, size, self.frame_rate);
        self.pending[position].bits = Some(size);
        if let Some(records) = &mut self.records {
            records.push(Record { index, bits, quality, halving });
        }
        if size > available { Verdict::Underflows } else { Verdict::Fits }
    }

    /// Learns from all pictures but the last `unsettled`.
    fn settle(&mut self, unsettled: usize) {
        while self.pending.len() > unsettled
            && let Some(Pending { target, forecast, quality, bits: Some(bits) }) = self.pending.pop_front()
        {
            self.buffer.pass(target.buffer, bits, self.frame_rate);
            self.debt = self.debt_after(self.debt, target, bits);
            self.calibration.learn(&forecast, quality, bits);
            self.past.fade(1.0 - 1.0 / (f64::from(knob!(memory, 30.0)) * self.frame_rate).max(32.0));
            self.past.add(&forecast, bits / forecast.curve.at(quality));
            if let Some((_, rest)) = &mut self.first_pass {
                rest.add(&forecast.curve, -1.0);
            }
            self.settled += 1;
        }
    }

    /// Savings and debts are bounded, so that a long still scene does not pay for a long burst.
    fn debt_after(&self, debt: Debt, target: Target, bits: f64) -> Debt {
        let Goal::Bitrate(bitrate) = target.goal else { return Debt::default() };
        let bound = if self.first_pass.is_some() { f64::INFINITY } else { 30.0 * bitrate };
        Debt { bitrate, bits: (debt.at(bitrate) + bits - bitrate / self.frame_rate).clamp(-bound, bound) }
    }

    /// The outlook's forecasts, or in a second pass what the same pictures took in the first.
    fn forecasts(&self, outlook: &Outlook<'_>) -> Vec<Forecast> {
        let records =
            self.first_pass.as_ref().and_then(|(records, _)| records.get(self.settled + self.pending.len()..));
        let forecast = |(number, &forecast): (usize, &&Forecast)| match records.and_then(|rest| rest.get(number)) {
            Some(record) => Forecast { height: forecast.height, curve: record.curve() },
            None => forecast.clone(),
        };
        outlook.forecasts.iter().enumerate().map(forecast).collect()
    }

    fn expected(&self, forecast: &Forecast, quality: f32) -> f64 {
        forecast.curve.at(quality) * self.calibration.factor(forecast.height)
    }

    /// The mean picture beyond the lookahead.
    fn typical(&self, forecasts: &[Forecast]) -> Curve {
        let mut mix = self.past.clone();
        for forecast in self.pending.iter().map(|picture| &picture.forecast).chain(forecasts) {
            mix.add(forecast, self.calibration.factor(forecast.height));
        }
        mix.typical(self.keyint)
    }

    /// The one quality that would clear the debt by the end of the stream, or else within a horizon.
    fn meet_bitrate(&self, forecasts: &[Forecast], complete: bool, bitrate: f64) -> f32 {
        let debt = self.pending.iter().fold(self.debt, |debt, picture| {
            self.debt_after(debt, picture.target, self.expected(&picture.forecast, picture.quality))
        });
        let mut seen = Curve::ZERO;
        forecasts.iter().for_each(|forecast| seen.add(&forecast.curve, self.calibration.factor(forecast.height)));
        let meet = |beyond: &Curve, pictures: f64| {
            let budget = (forecasts.len() as f64 + pictures) * bitrate / self.frame_rate - debt.at(bitrate);
            solve(FINEST, |quality| seen.at(quality) + beyond.at(quality) <= budget)
        };
        let started = self.settled + self.pending.len();
        let horizon = (f64::from(knob!(horizon, 5.0)) * self.frame_rate - forecasts.len() as f64).clamp(8.0, 4000.0);
        let steady = match &self.first_pass {
            Some((records, rest)) if records.len() > started + forecasts.len() => {
                let mut beyond = rest.clone();
                let nearer = self.pending.iter().map(|picture| &picture.forecast).chain(forecasts);
                nearer.for_each(|forecast| beyond.add(&forecast.curve, -1.0));
                return meet(&beyond, (records.len() - started - forecasts.len()) as f64);
            }
            _ => meet(&self.typical(forecasts).scaled(horizon), horizon),
        };
        if !complete {
            return steady;
        }
        // The last few pictures cannot make up for much, and must not be ruined in trying.
        let before = self.pending.back().map_or(steady, |picture| picture.quality);
        let leeway = if self.pending.is_empty() { COARSEST } else { 0.25 * forecasts.len() as f32 };
        meet(&Curve::ZERO, 0.0).clamp(before - leeway, before + leeway)
    }

    /// Whether the buffer keeps a reserve if this and the following pictures all have `quality`.
    fn is_safe(&self, forecasts: &[Forecast], typical: &Curve, complete: bool, vbv: Vbv, quality: f32) -> bool {
        let mut buffer = self.buffer;
        for picture in &self.pending {
            buffer.pass(picture.target.buffer, self.expected(&picture.forecast, picture.quality), self.frame_rate);
        }
        let pictures = (vbv.size / vbv.rate * self.frame_rate).clamp(2.0, 300.0) as usize;
        let beyond = if complete { 0 } else { pictures.saturating_sub(forecasts.len()) };
        let sizes = forecasts.iter().map(|forecast| self.expected(forecast, quality));
        for bits in sizes.chain(std::iter::repeat_n(typical.at(quality), beyond)) {
            if bits > f64::from(knob!(vbv_share, 0.7)) * buffer.available(vbv) {
                return false;
            }
            buffer.pass(Some(vbv), bits, self.frame_rate);
            // Once the buffer is full, what came before no longer matters.
            if buffer.available(vbv) >= vbv.size {
                return true;
            }
        }
        complete || buffer.available(vbv) >= 0.6 * vbv.size
    }
}
