//! Parameter sets, headers and SEI: one type each, read and written side by side.
//!
//! Fields have the standard's names, less their prefix and `_flag`. They hold the value that is meant: `_minus1` and
//! the like are added back, differences are summed, and what a header does not send is inferred or inherited.

mod aps;
pub use aps::*;

mod buffering;
pub use buffering::*;

mod coder;
pub use coder::Coder;
use coder::index_bits;

mod extension;
pub use extension::*;

mod film_grain;
pub use film_grain::*;

mod level;
pub use level::*;

mod sei;
pub use sei::*;

mod hash;
pub use hash::*;

mod vps;
pub use vps::*;

mod layout;
pub use layout::*;

mod picture_header;
pub use picture_header::*;

mod pps;
pub use pps::*;

mod profile;
pub use profile::*;

mod ref_lists;
pub use ref_lists::*;

mod slice_header;
pub use slice_header::*;

mod store;
pub use store::*;

mod stream;
pub use stream::*;

mod sps;
pub use sps::*;

mod timing;
pub use timing::*;

mod tools;
pub use tools::*;

mod vui;
pub use vui::*;

mod wanted;
pub use wanted::*;

mod weights;
pub use weights::*;

pub mod wide_alf;

#[cfg(test)]
mod tests;
