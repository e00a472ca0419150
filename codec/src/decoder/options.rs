//! The decoder's options.

use crate::base::spelling;
use crate::{Error, Limits, OptionKind, Result};

/// Which pictures come out of a stream with several layers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layers {
    /// Those of the highest layer.
    #[default]
    Highest,
    /// Those of the lowest layer. The others are not decoded.
    Base,
    /// Those of every layer that the stream marks for output, the lowest first at each instant.
    Output,
}

/// How to decode. Start from `default()`, and set fields or [`set`](Self::set) options by name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DecoderOptions {
    /// `threads`: zero means one for each core.
    pub threads: usize,
    /// `pictures-in-flight`: how many are decoded at once. Zero suits the threads; one adds no delay.
    pub pictures_in_flight: usize,
    /// `check-hash`: compare each picture with the hash that the stream has for it, if any.
    pub check_hash: bool,
    /// `film-grain`: add the grain that the stream describes. Never with `check-hash`.
    pub film_grain: bool,
    /// `layers`: `highest`, `base` or `output`.
    pub layers: Layers,
    /// `temporal-layers`: how many are decoded, from the lowest up. Zero means all.
    pub temporal_layers: u8,
    /// `keyframes-only`: decode the IDR and CRA pictures, and give each out at once.
    pub keyframes_only: bool,
    /// `max-picture-samples`, `max-nal-bytes` and `max-queued-bytes`.
    pub limits: Limits,
    /// Keep the coding units for [`Picture::blocks`](crate::Picture::blocks). It has no name: only Rust can read them.
    pub blocks: bool,
}

/// The most threads, and the most pictures in flight.
const MOST_AT_ONCE: usize = 1024;

const MOST_TEMPORAL_LAYERS: usize = 7;

impl DecoderOptions {
    /// Every option of [`set`](Self::set): its name, its values and what it does. Limits may also go past `u32`.
    pub const TABLE: &[(&str, OptionKind, &str)] = {
        const AT_ONCE: OptionKind = OptionKind::Integer { min: 0, max: MOST_AT_ONCE as u32 };
        const LIMIT: OptionKind = OptionKind::Integer { min: 1, max: u32::MAX };
        const LAYERS: OptionKind = OptionKind::Choice(&["highest", "base", "output"]);
        &[
            ("threads", AT_ONCE, "Worker threads (default 0: one for each core)"),
            ("pictures-in-flight", AT_ONCE, "Pictures that are decoded at once (default 0: to suit the threads)"),
            ("check-hash", OptionKind::Flag, "Compare pictures with their hash SEI (default off)"),
            ("film-grain", OptionKind::Flag, "Add the grain that the stream describes, unless hashes are checked"),
            ("layers", LAYERS, "Which layers of a stream come out: highest (default), base or output"),
            (
                "temporal-layers",
                OptionKind::Integer { min: 0, max: MOST_TEMPORAL_LAYERS as u32 },
                "Decode only so many temporal layers, from the lowest up (default 0: all)",
            ),
            ("keyframes-only", OptionKind::Flag, "Decode only the IDR and CRA pictures (default off)"),
            ("max-picture-samples", LIMIT, "Refuse pictures with more luma samples (default 16384 x 9216)"),
            ("max-nal-bytes", LIMIT, "Refuse larger NAL units (default 256 MiB)"),
            ("max-queued-bytes", LIMIT, "Refuse larger coded pictures (default 512 MiB)"),
        ]
    };

    /// Sets an option by the name that its field gives.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let bad = |expected: &str| Error::InvalidOption(format!("{name} is '{value}'; expected {expected}"));
        let number = |low: usize, high: usize| {
            let parsed = value.parse().ok().filter(|number| (low..=high).contains(number));
            parsed.ok_or_else(|| bad(&format!("a whole number from {low} to {high}")))
        };
        let flag =
            || OptionKind::Flag.parse(&value.to_ascii_lowercase()).map(|on| on != 0.0).ok_or_else(|| bad("on or off"));
        match spelling(name).as_str() {
            "threads" => self.threads = number(0, MOST_AT_ONCE)?,
            "pictures-in-flight" => self.pictures_in_flight = number(0, MOST_AT_ONCE)?,
            "check-hash" => self.check_hash = flag()?,
            "film-grain" => self.film_grain = flag()?,
            "layers" => {
                self.layers = match value.to_ascii_lowercase().as_str() {
                    "highest" => Layers::Highest,
                    "base" => Layers::Base,
                    "output" => Layers::Output,
                    _ => return Err(bad("highest, base or output")),
                }
            }
            "temporal-layers" => self.temporal_layers = number(0, MOST_TEMPORAL_LAYERS)? as u8,
            "keyframes-only" => self.keyframes_only = flag()?,
            "max-picture-samples" => self.limits.max_picture_samples = number(1, usize::MAX)? as u64,
            "max-nal-bytes" => self.limits.max_nal_bytes = number(1, usize::MAX)?,
            "max-queued-bytes" => self.limits.max_queued_bytes = number(1, usize::MAX)?,
            _ => return Err(Error::InvalidOption(format!("the decoder has no option '{name}'"))),
        }
        Ok(())
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.threads.max(self.pictures_in_flight) > MOST_AT_ONCE {
            return Err(Error::InvalidOption(format!("threads and pictures-in-flight are at most {MOST_AT_ONCE}")));
        }
        Ok(())
    }
}
