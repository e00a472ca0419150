//! The kinds of value that options take, and how each is read.

/// The values that an option takes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum OptionKind {
    /// On or off: `1`, `true`, `on`, `yes` or the empty string; `0`, `false`, `off` or `no`.
    Flag,
    /// A whole number in a range.
    Integer {
        /// The lowest value.
        min: u32,
        /// The highest value.
        max: u32,
    },
    /// A decimal number in a range.
    Real {
        /// The lowest value.
        min: f64,
        /// The highest value.
        max: f64,
    },
    /// One of some words.
    Choice(&'static [&'static str]),
    /// A list of `NAME=on|off`, separated by commas.
    Switches,
    /// Text of the form that is described here.
    Text(&'static str),
}

/// A value that has been checked against its [`OptionKind`].
#[derive(Clone, Copy)]
pub struct Value<'a> {
    /// A number, the index of a choice, or one for a flag that is on.
    pub number: f64,
    pub text: &'a str,
}

impl Value<'_> {
    pub fn on(self) -> bool {
        self.number != 0.0
    }

    pub fn whole(self) -> u32 {
        self.number as u32
    }

    /// For options where zero means "not set".
    pub fn positive(self) -> Option<u32> {
        self.on().then(|| self.whole())
    }
}

impl OptionKind {
    pub(crate) fn parse(self, text: &str) -> Option<f64> {
        match self {
            Self::Flag => flag(text).or(text.is_empty().then_some(true)).map(f64::from),
            Self::Integer { min, max } => text.parse::<u32>().ok().filter(|n| (min..=max).contains(n)).map(f64::from),
            Self::Real { min, max } => text.parse().ok().filter(|n| (min..=max).contains(n)),
            Self::Choice(words) => words.iter().position(|&word| word == text).map(|index| index as f64),
            Self::Switches => switches(text).all(|switch| switch.is_some()).then_some(0.0),
            Self::Text(_) => Some(0.0),
        }
    }

    pub(crate) fn expectation(self) -> String {
        match self {
            Self::Flag => "on or off".into(),
            Self::Integer { min, max } => format!("a whole number from {min} to {max}"),
            Self::Real { min, max } => format!("a number from {min} to {max}"),
            Self::Choice(words) => format!("one of {}", words.join(", ")),
            Self::Switches => "NAME=on|off,...".into(),
            Self::Text(form) => form.into(),
        }
    }
}

fn flag(text: &str) -> Option<bool> {
    match text {
        "1" | "true" | "on" | "yes" => Some(true),
        "0" | "false" | "off" | "no" => Some(false),
        _ => None,
    }
}

/// The items of a list of switches; `None` for one that is malformed.
pub fn switches(text: &str) -> impl Iterator<Item = Option<(&str, bool)>> {
    text.split(',').filter(|item| !item.is_empty()).map(|item| {
        let (name, state) = item.split_once('=')?;
        Some((name.trim(), flag(state.trim())?))
    })
}

/// An option's name as the tables spell it.
pub fn spelling(name: &str) -> String {
    name.to_ascii_lowercase().replace('_', "-")
}
