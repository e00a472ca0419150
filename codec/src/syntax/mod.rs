//! Parameter sets, headers and SEI: one type each, read and written side by side.
