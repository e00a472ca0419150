//! Times on the command line, and the pictures that they stand for.

use anyhow::{Context, Result};
use r266::Ratio;

/// A picture that comes so many seconds before a time is at that time, since people round.
const ROUNDING: f64 = 1e-3;

/// Of `2.5`, `2.5s`, `1:30` or `1:02:03.5`.
pub fn seconds(text: &str) -> Result<f64> {
    let fields: Vec<_> = text.trim().strip_suffix(['s', 'S']).unwrap_or(text.trim()).split(':').collect();
    let number =
        |field: &str| field.parse::<f64>().ok().filter(|_| field.chars().all(|it| matches!(it, '0'..='9' | '.')));
    let sum = fields.iter().try_fold(0.0, |sum, field| Some(60.0 * sum + number(field)?));
    sum.filter(|_| fields.len() <= 3).with_context(|| format!("'{text}' is not a time such as 2.5s or 1:30"))
}

/// The first picture at or after a time.
pub fn picture_at(seconds: f64, rate: Ratio) -> u64 {
    ((seconds - ROUNDING) * rate.to_f64()).ceil() as u64
}

/// A place in a video.
#[derive(Clone, Copy)]
pub enum Place {
    Picture(u64),
    Seconds(f64),
}

impl Place {
    /// A whole number counts pictures.
    pub fn parse(text: &str) -> Result<Self> {
        text.parse().map(Self::Picture).or_else(|_| seconds(text).map(Self::Seconds))
    }

    pub fn picture(self, rate: Option<Ratio>) -> Result<u64> {
        match self {
            Self::Picture(number) => Ok(number),
            Self::Seconds(time) => rate
                .map(|rate| picture_at(time, rate))
                .context("the video names no frame rate, so give --seek as a number of pictures"),
        }
    }
}
