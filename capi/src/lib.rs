//! The C interface. The comments on public items become those of `include/r266.h`.

// The header states the rules for pointers once, for all functions.
#![allow(clippy::missing_safety_doc)]

mod boundary;
pub mod buffer;
mod decoder;
pub mod encoder;
pub mod options;
mod parser;
pub mod picture;
pub mod video;

use std::ffi::c_char;

/// The version of this header.
pub const R266_VERSION_MAJOR: u32 = 0;
/// Likewise.
pub const R266_VERSION_MINOR: u32 = 1;
/// Likewise.
pub const R266_VERSION_PATCH: u32 = 0;
/// Rises with each addition to this header. Headers that lack it are of level 1.
pub const R266_API_LEVEL: u32 = 3;

/// The `R266_API_LEVEL` of the library that is running.
#[unsafe(no_mangle)]
pub extern "C" fn r266_api_level() -> u32 {
    R266_API_LEVEL
}

/// The library's version, such as "0.1.0". The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn r266_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
