//! The decoder and the parser for JavaScript. Only the npm package calls them.
//!
//! A call that throws a [`Fault`] has met bad input, and the next call carries on. After any other exception the
//! instance is in no known state.

#![forbid(unsafe_code)]

mod decoder;
mod index;
mod picture;
mod pixels;

use wasm_bindgen::prelude::*;

/// Damage, or a part of the stream that was refused.
#[wasm_bindgen(getter_with_clone)]
pub struct Fault {
    #[wasm_bindgen(readonly)]
    pub message: String,
    /// The stream may be sound.
    #[wasm_bindgen(readonly)]
    pub unsupported: bool,
}

impl From<r266::Error> for Fault {
    fn from(error: r266::Error) -> Self {
        let unsupported = matches!(error, r266::Error::Unsupported(_) | r266::Error::LimitExceeded(_));
        Self { message: error.to_string(), unsupported }
    }
}

/// A bare trap would not say where it came from.
#[wasm_bindgen(start)]
fn name_panics() {
    std::panic::set_hook(Box::new(|panic| wasm_bindgen::throw_str(&panic.to_string())));
}
