//! From the user's options to checked settings: presets, delay, level and profile.
//!
//! [`options`] holds what was asked for, [`tools`] what each preset does, and [`settings`] the result for one input.

pub mod controls;
pub mod delay;
pub mod division;
pub mod extended;
pub mod gop_shape;
pub mod ignored;
pub mod level;
pub mod options;
pub mod screen_use;
pub mod settings;
pub mod slice_limit;
pub mod target;
pub mod tools;
