//! The lists of options.

use std::ffi::{CString, c_char, c_int};
use std::ptr;
use std::sync::LazyLock;

use codec::{DecoderOptions, EncoderOptions, OptionKind};

use crate::boundary::c_string;

/// "on" or "off".
pub const R266_OPTION_FLAG: c_int = 0;
/// A whole number from `min` to `max`.
pub const R266_OPTION_INTEGER: c_int = 1;
/// A decimal number from `min` to `max`.
pub const R266_OPTION_REAL: c_int = 2;
/// One of `words`.
pub const R266_OPTION_CHOICE: c_int = 3;
/// A list of WORD=on or WORD=off, separated by commas.
pub const R266_OPTION_SWITCHES: c_int = 4;
/// Text, as `help` describes it.
pub const R266_OPTION_TEXT: c_int = 5;

/// An option. It is static, with all that it points to.
#[repr(C)]
pub struct R266Option {
    /// For the set function.
    pub name: *const c_char,
    /// What it does, with its unit and its default.
    pub help: *const c_char,
    /// Those that it takes, separated by commas; or empty.
    pub words: *const c_char,
    /// The lowest value of a number.
    pub min: f64,
    /// The highest.
    pub max: f64,
    /// `R266_OPTION_*`.
    pub kind: c_int,
}

/// An option and the texts that it points to.
struct Row(R266Option, #[expect(dead_code)] [CString; 3]);

// SAFETY: a row's pointers are to its own texts, which never change.
unsafe impl Send for Row {}
// SAFETY: likewise.
unsafe impl Sync for Row {}

impl Row {
    fn new(name: &str, kind: OptionKind, help: &str, words: &[&str]) -> Self {
        let (kind, min, max) = match kind {
            OptionKind::Flag => (R266_OPTION_FLAG, 0.0, 1.0),
            OptionKind::Integer { min, max } => (R266_OPTION_INTEGER, min.into(), max.into()),
            OptionKind::Real { min, max } => (R266_OPTION_REAL, min, max),
            OptionKind::Choice(_) => (R266_OPTION_CHOICE, 0.0, 0.0),
            OptionKind::Switches => (R266_OPTION_SWITCHES, 0.0, 0.0),
            _ => (R266_OPTION_TEXT, 0.0, 0.0),
        };
        let texts = [name, help, &words.join(",")].map(c_string);
        let [name, help, words] = texts.each_ref().map(|text| text.as_ptr());
        Self(R266Option { name, help, words, min, max, kind }, texts)
    }
}

/// The encoder's option with this `index`, from zero, or null past the last.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_option(index: usize) -> *const R266Option {
    static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| {
        EncoderOptions::TABLE
            .iter()
            .map(|option| Row::new(option.name, option.kind, option.help, option.words()))
            .collect()
    });
    ROWS.get(index).map_or(ptr::null(), |row| &row.0)
}

/// The same for the decoder.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_option(index: usize) -> *const R266Option {
    static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| {
        let words = |kind| if let OptionKind::Choice(words) = kind { words } else { &[] };
        DecoderOptions::TABLE.iter().map(|&(name, kind, help)| Row::new(name, kind, help, words(kind))).collect()
    });
    ROWS.get(index).map_or(ptr::null(), |row| &row.0)
}
