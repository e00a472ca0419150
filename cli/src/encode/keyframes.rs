//! Keyframes by time: `--keyframes`, and `--keyint` in seconds.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgAction, ArgMatches};
use r266::Ratio;

use crate::times;

pub fn argument() -> Arg {
    Arg::new("keyframes")
        .long("keyframes")
        .alias("force-keyframes")
        .value_name("TIMES")
        .value_delimiter(',')
        .value_parser(times::seconds)
        .action(ArgAction::Append)
        .help("Also put keyframes at these times, such as 12.5,1:30")
}

/// The value of `--keyint`, if it is such as `2s`.
pub fn interval_seconds(arguments: &ArgMatches) -> Result<Option<f64>> {
    let Some(text) = arguments.get_one::<String>("keyint").filter(|text| text.ends_with(['s', 'S'])) else {
        return Ok(None);
    };
    let seconds = times::seconds(text).context("--keyint")?;
    ensure!(seconds > 0.0, "--keyint is '{text}'; 0 without a unit stands for no limit");
    Ok(Some(seconds))
}

/// The nearest number of pictures.
pub fn interval(seconds: f64, rate: Option<Ratio>) -> Result<u32> {
    let rate = rate.context("--keyint in seconds needs a frame rate; give --fps")?;
    Ok((seconds * rate.to_f64()).round().clamp(1.0, i32::MAX.into()) as u32)
}

/// The pictures of `--keyframes`.
pub fn forced(arguments: &ArgMatches, rate: Option<Ratio>) -> Result<BTreeSet<u64>> {
    let Some(times) = arguments.get_many::<f64>("keyframes") else { return Ok(BTreeSet::new()) };
    let rate = rate.context("--keyframes needs a frame rate; give --fps")?;
    Ok(times.map(|&seconds| times::picture_at(seconds, rate)).collect())
}
