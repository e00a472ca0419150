//! Palette mode and intra block copy.
