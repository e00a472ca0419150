//! What labels a picture on its way through the codec.

/// The caller's own values, which travel unchanged from a picture to its packet, or from data to its picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stamp {
    /// When the picture is shown, in any unit; the encoder's option `timescale` can name it.
    pub pts: Option<i64>,
    /// Anything that identifies the picture.
    pub opaque: u64,
}

/// The slices of a picture, by the most general kind among them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PictureKind {
    /// Refers to no other picture.
    #[default]
    I,
    /// A block refers to at most one picture.
    P,
    /// A block may refer to two pictures.
    B,
}
