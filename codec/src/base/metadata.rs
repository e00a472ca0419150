//! What a stream says about its pictures besides their samples.

/// A positive fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ratio {
    numerator: u32,
    denominator: u32,
}

impl Ratio {
    /// The fraction in its lowest terms; `None` if either part is zero, which formats use for "unknown".
    pub fn new(numerator: u32, denominator: u32) -> Option<Self> {
        if numerator == 0 || denominator == 0 {
            return None;
        }
        let mut divisor = numerator;
        let mut rest = denominator;
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        Some(Self { numerator: numerator / divisor, denominator: denominator / divisor })
    }

    /// Never zero.
    pub fn numerator(self) -> u32 {
        self.numerator
    }

    /// Never zero.
    pub fn denominator(self) -> u32 {
        self.denominator
    }

    /// The quotient.
    pub fn to_f64(self) -> f64 {
        f64::from(self.numerator) / f64::from(self.denominator)
    }
}

/// What the sample values mean, as code points of H.273.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Colour {
    /// `ColourPrimaries`: 1 is BT.709, 9 is BT.2020.
    pub primaries: u8,
    /// `TransferCharacteristics`: 1 is BT.709, 13 is sRGB, 16 is PQ, 18 is HLG.
    pub transfer: u8,
    /// `MatrixCoefficients`: 0 is RGB, 1 is BT.709, 6 is BT.601, 9 is BT.2020.
    pub matrix: u8,
    /// Samples use every value of their depth, not the limited range of broadcast video.
    pub full_range: bool,
}

impl Colour {
    /// The code point that says nothing.
    pub const UNSPECIFIED: u8 = 2;
    /// Planes of green, blue and red, as on a desktop.
    pub const SRGB: Self = Self { primaries: 1, transfer: 13, matrix: 0, full_range: true };

    /// Whether the planes are green, blue and red.
    pub fn is_rgb(self) -> bool {
        self.matrix == 0
    }
}

impl Default for Colour {
    fn default() -> Self {
        Self { primaries: Self::UNSPECIFIED, transfer: Self::UNSPECIFIED, matrix: Self::UNSPECIFIED, full_range: false }
    }
}

/// Where a 4:2:0 chroma sample lies among its four luma samples. The values are `Chroma420SampleLocType` of H.273.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ChromaSiting {
    /// Between the two left ones, as in MPEG-2.
    Left = 0,
    /// In the middle, as in JPEG.
    Centre = 1,
    /// On the upper left one, as in BT.2020.
    TopLeft = 2,
    /// Between the two upper ones.
    Top = 3,
    /// On the lower left one.
    BottomLeft = 4,
    /// Between the two lower ones.
    Bottom = 5,
}

impl ChromaSiting {
    /// The siting with this value, if there is one.
    pub fn from_code(code: u32) -> Option<Self> {
        [Self::Left, Self::Centre, Self::TopLeft, Self::Top, Self::BottomLeft, Self::Bottom].get(code as usize).copied()
    }
}

/// How the rows of a picture lie in time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Scan {
    /// All rows are of one instant.
    #[default]
    Progressive,
    /// Two interleaved fields, the even rows first.
    TopFieldFirst,
    /// Two interleaved fields, the odd rows first.
    BottomFieldFirst,
    /// Each picture is one field. Only the decoder gives this.
    SeparateFields,
}

/// The display that HDR video was graded on (SMPTE ST 2086).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MasteringDisplay {
    /// x and y of green, blue and red, in units of 0.00002.
    pub primaries: [[u16; 2]; 3],
    /// x and y of white, in units of 0.00002.
    pub white_point: [u16; 2],
    /// In units of 0.0001 cd/m².
    pub max_luminance: u32,
    /// In units of 0.0001 cd/m².
    pub min_luminance: u32,
}

/// How bright HDR video gets, in cd/m² (CTA-861.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ContentLight {
    /// The brightest sample (MaxCLL).
    pub max_content: u16,
    /// The brightest picture's mean (MaxFALL).
    pub max_average: u16,
}

/// What a stream says about its pictures besides their samples. Start from `default()`, which says nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Metadata {
    /// Pictures a second.
    pub frame_rate: Option<Ratio>,
    /// The width of a sample over its height.
    pub aspect: Option<Ratio>,
    /// What the sample values mean.
    pub colour: Colour,
    /// Where 4:2:0 chroma samples lie.
    pub siting: Option<ChromaSiting>,
    /// Progressive or interlaced.
    pub scan: Scan,
    /// Progressive and interlaced pictures may follow each other, and each has its own `scan`.
    pub mixed_scan: bool,
    /// The display that HDR video was graded on.
    pub mastering_display: Option<MasteringDisplay>,
    /// How bright HDR video gets.
    pub content_light: Option<ContentLight>,
}

impl Metadata {
    /// Whether any picture may be interlaced.
    pub(crate) fn has_fields(&self) -> bool {
        self.scan != Scan::Progressive || self.mixed_scan
    }
}
