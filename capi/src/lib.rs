//! The C interface. The comments on public items become those of `include/r266.h`.

// The header states the rules for pointers once, for all functions.
#![allow(clippy::missing_safety_doc)]

mod boundary;
mod decoder;
pub mod encoder;
mod parser;
pub mod picture;
pub mod video;

use std::ffi::c_char;

/// The library's version, such as "0.1.0". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn r266_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
