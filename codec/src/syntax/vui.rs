//! Video usability information (H.274 7).

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vui {
    pub progressive_source: bool,
    pub interlaced_source: bool,
    /// The width and height of a sample.
    pub sample_aspect: Option<(u16, u16)>,
    pub colour: Option<ColourDescription>,
    /// For frames, or for the top field.
    pub chroma_sample_loc_type: Option<u8>,
}

/// Code points of H.273.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ColourDescription {
    pub primaries: u8,
    pub transfer: u8,
    pub matrix: u8,
    pub full_range: bool,
}
