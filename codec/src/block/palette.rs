//! A palette-coded unit.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PaletteBlock {}
