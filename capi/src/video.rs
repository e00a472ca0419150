//! The description of video.

use std::ffi::c_int;

use codec::{
    ChromaFormat, ChromaSiting, Colour, ContentLight, Format, MasteringDisplay, Metadata, Ratio, Result, Scan,
};

use crate::boundary::{R266_OK, R266Status, check_size, guard, misuse, required};

/// Luma only.
pub const R266_CHROMA_400: c_int = 0;
/// Chroma of half the width and half the height.
pub const R266_CHROMA_420: c_int = 1;
/// Chroma of half the width.
pub const R266_CHROMA_422: c_int = 2;
/// Three planes of one size. With `matrix` 0 they are green, blue and red.
pub const R266_CHROMA_444: c_int = 3;

/// All rows are of one instant.
pub const R266_SCAN_PROGRESSIVE: c_int = 0;
/// Two interleaved fields, the even rows first.
pub const R266_SCAN_TOP_FIRST: c_int = 1;
/// Two interleaved fields, the odd rows first.
pub const R266_SCAN_BOTTOM_FIRST: c_int = 2;
/// Each picture is one field. Only the decoder and the parser give this.
pub const R266_SCAN_FIELDS: c_int = 3;

const CHROMAS: [ChromaFormat; 4] =
    [ChromaFormat::Yuv400, ChromaFormat::Yuv420, ChromaFormat::Yuv422, ChromaFormat::Yuv444];
const SCANS: [Scan; 4] = [Scan::Progressive, Scan::TopFieldFirst, Scan::BottomFieldFirst, Scan::SeparateFields];

/// The format of pictures, and what a stream says about them. Set it up with `r266_video_init`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct R266Video {
    /// Of this struct.
    pub size: usize,
    /// In luma samples.
    pub width: u32,
    /// In luma samples.
    pub height: u32,
    /// `R266_CHROMA_*`.
    pub chroma: c_int,
    /// The encoder takes 8 and 10.
    pub bit_depth: c_int,
    /// Pictures a second, as numerator and denominator; zeros if unknown.
    pub frame_rate: [u32; 2],
    /// The width and height of a sample; zeros if unknown.
    pub aspect: [u32; 2],
    /// `ColourPrimaries` of H.273; 2 if unknown.
    pub primaries: u8,
    /// `TransferCharacteristics` of H.273; 2 if unknown.
    pub transfer: u8,
    /// `MatrixCoefficients` of H.273; 2 if unknown.
    pub matrix: u8,
    /// Not zero if samples use every value of their depth.
    pub full_range: u8,
    /// `Chroma420SampleLocType` of H.273; -1 if unknown.
    pub siting: c_int,
    /// `R266_SCAN_*`.
    pub scan: c_int,
    /// x and y of the mastering display's green, blue and red, in units of 0.00002.
    pub display_primaries: [[u16; 2]; 3],
    /// x and y of its white, in units of 0.00002.
    pub display_white: [u16; 2],
    /// In units of 0.0001 cd/m2; zero if there is no mastering display.
    pub display_max_luminance: u32,
    /// In units of 0.0001 cd/m2.
    pub display_min_luminance: u32,
    /// MaxCLL in cd/m2; zero if unknown.
    pub max_content_light: u16,
    /// MaxFALL in cd/m2; zero if unknown.
    pub max_average_light: u16,
}

/// Describes 8-bit 4:2:0 progressive video of no size, with all else unknown. `size` is `sizeof *video`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_video_init(video: *mut R266Video, size: usize) -> R266Status {
    // SAFETY: the header's rules for pointers.
    unsafe {
        initialise(video, size, R266Video::new(Format { bit_depth: 8, ..Format::default() }, &Metadata::default()))
    }
}

/// # Safety
/// `target` is null or has `size` bytes.
pub(crate) unsafe fn initialise<T>(target: *mut T, size: usize, value: T) -> R266Status {
    guard(|| {
        check_size::<T>(size, "the struct")?;
        let target = required(std::ptr::NonNull::new(target), "the struct")?;
        // SAFETY: it has the size of a `T`.
        unsafe { target.write(value) };
        Ok(R266_OK)
    })
}

/// The item that a C constant stands for.
pub(crate) fn choose<T: Copy>(items: &[T], code: c_int, name: &str) -> Result<T> {
    usize::try_from(code)
        .ok()
        .and_then(|index| items.get(index).copied())
        .ok_or_else(|| misuse(format!("{name} is {code}")))
}

impl R266Video {
    pub(crate) fn new(format: Format, metadata: &Metadata) -> Self {
        let pair = |ratio: Option<Ratio>| ratio.map_or([0; 2], |ratio| [ratio.numerator(), ratio.denominator()]);
        let display = metadata.mastering_display.unwrap_or_default();
        let light = metadata.content_light.unwrap_or_default();
        Self {
            size: size_of::<Self>(),
            width: format.width,
            height: format.height,
            chroma: format.chroma as c_int,
            bit_depth: format.bit_depth.into(),
            frame_rate: pair(metadata.frame_rate),
            aspect: pair(metadata.aspect),
            primaries: metadata.colour.primaries,
            transfer: metadata.colour.transfer,
            matrix: metadata.colour.matrix,
            full_range: metadata.colour.full_range.into(),
            siting: metadata.siting.map_or(-1, |siting| siting as c_int),
            scan: metadata.scan as c_int,
            display_primaries: display.primaries,
            display_white: display.white_point,
            display_max_luminance: display.max_luminance,
            display_min_luminance: display.min_luminance,
            max_content_light: light.max_content,
            max_average_light: light.max_average,
        }
    }

    pub(crate) fn format(&self) -> Result<Format> {
        let bit_depth = self.bit_depth.try_into().map_err(|_| misuse(format!("bit_depth is {}", self.bit_depth)))?;
        Ok(Format {
            width: self.width,
            height: self.height,
            chroma: choose(&CHROMAS, self.chroma, "chroma")?,
            bit_depth,
        })
    }

    pub(crate) fn metadata(&self) -> Result<Metadata> {
        let mut metadata = Metadata::default();
        metadata.frame_rate = Ratio::new(self.frame_rate[0], self.frame_rate[1]);
        metadata.aspect = Ratio::new(self.aspect[0], self.aspect[1]);
        metadata.colour = Colour {
            primaries: self.primaries,
            transfer: self.transfer,
            matrix: self.matrix,
            full_range: self.full_range != 0,
        };
        metadata.siting = ChromaSiting::from_code(self.siting as u32);
        if metadata.siting.is_none() && self.siting != -1 {
            return Err(misuse(format!("siting is {}", self.siting)));
        }
        metadata.scan = choose(&SCANS, self.scan, "scan")?;
        metadata.mastering_display = (self.display_max_luminance > 0).then_some(MasteringDisplay {
            primaries: self.display_primaries,
            white_point: self.display_white,
            max_luminance: self.display_max_luminance,
            min_luminance: self.display_min_luminance,
        });
        let light = ContentLight { max_content: self.max_content_light, max_average: self.max_average_light };
        metadata.content_light = (light != ContentLight::default()).then_some(light);
        Ok(metadata)
    }
}
