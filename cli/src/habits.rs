//! Takes command lines as people write them for x264, x265 and vvencapp.

use std::ffi::OsString;

use clap::{ArgMatches, Command};
use r266::{EncoderOptions, OptionKind};

/// Parses the words, or ends the program with clap's message.
pub fn parse(command: &mut Command, words: impl Iterator<Item = OsString>) -> ArgMatches {
    let mut words: Vec<_> = words.collect();
    let options_end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    for word in &mut words[..options_end] {
        *word = word.to_str().and_then(respell).map_or(word.clone(), OsString::from);
    }
    // The word after a switch is the input if it can be, as in `--hash 1 -o out.266`.
    let parsed = command.try_get_matches_from_mut(&words);
    parsed.or_else(|_| command.try_get_matches_from_mut(attach_values(words))).unwrap_or_else(|error| error.exit())
}

fn is_switch(name: &str) -> bool {
    name == "check-hash" || EncoderOptions::find(name).is_some_and(|option| option.kind == OptionKind::Flag)
}

/// A long option under our name for it.
fn respell(word: &str) -> Option<String> {
    let rest = word.strip_prefix("--")?;
    let (name, value) = rest.split_at(rest.find('=').unwrap_or(rest.len()));
    let name = name.to_ascii_lowercase().replace('_', "-");
    Some(match name.strip_prefix("no-") {
        Some(switch) if is_switch(switch) && value.is_empty() => format!("--{switch}=off"),
        _ => format!("--{}{value}", EncoderOptions::find(&name).map_or(name.as_str(), |option| option.name)),
    })
}

/// Makes `--scenecut=0` of `--scenecut 0`.
fn attach_values(words: Vec<OsString>) -> Vec<OsString> {
    let is_value = |word: &str| {
        word.parse::<u32>().is_ok()
            || ["on", "off", "true", "false", "yes", "no"].contains(&&*word.to_ascii_lowercase())
    };
    let mut attached: Vec<OsString> = Vec::new();
    for word in words {
        let follows_switch = attached.last().and_then(|last| last.to_str()?.strip_prefix("--")).is_some_and(is_switch);
        match (attached.last_mut(), word.to_str()) {
            (Some(switch), Some(value)) if follows_switch && is_value(value) => switch.push(format!("={value}")),
            _ => attached.push(word),
        }
    }
    attached
}
