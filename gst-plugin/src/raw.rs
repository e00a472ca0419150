//! GStreamer's raw video formats and their description, in r266's terms.

use gst::prelude::*;
use gst_video::{
    VideoChromaSite, VideoColorMatrix, VideoColorPrimaries, VideoColorRange, VideoColorimetry, VideoContentLightLevel,
    VideoFieldOrder, VideoFormat, VideoInfo, VideoInterlaceMode, VideoMasteringDisplayInfo,
    VideoMasteringDisplayInfoCoordinate as Point, VideoTransferFunction,
};
use r266::ChromaFormat::{Yuv400, Yuv420, Yuv422, Yuv444};
use r266::{ChromaFormat, ChromaSiting, Colour, ContentLight, Layout, MasteringDisplay, Metadata, Ratio, Scan};

/// A raw format that the elements take or give.
#[derive(Clone, Copy, PartialEq)]
pub struct RawFormat {
    pub video: VideoFormat,
    pub chroma: ChromaFormat,
    pub bit_depth: u8,
    pub layout: Layout,
}

impl RawFormat {
    const fn new(video: VideoFormat, chroma: ChromaFormat, bit_depth: u8, layout: Layout) -> Self {
        Self { video, chroma, bit_depth, layout }
    }

    /// Every format, the preferred one first among those that hold the same pictures.
    const ALL: [Self; 25] = [
        Self::new(VideoFormat::I420, Yuv420, 8, Layout::Planar),
        Self::new(VideoFormat::Nv12, Yuv420, 8, Layout::SemiPlanar),
        Self::new(VideoFormat::Yv12, Yuv420, 8, Layout::Planar),
        Self::new(VideoFormat::I42010le, Yuv420, 10, Layout::Planar),
        Self::new(VideoFormat::P01010le, Yuv420, 10, Layout::SemiPlanar),
        Self::new(VideoFormat::Y42b, Yuv422, 8, Layout::Planar),
        Self::new(VideoFormat::I42210le, Yuv422, 10, Layout::Planar),
        Self::new(VideoFormat::Yuy2, Yuv422, 8, Layout::Yuyv),
        Self::new(VideoFormat::Uyvy, Yuv422, 8, Layout::Uyvy),
        Self::new(VideoFormat::V210, Yuv422, 10, Layout::V210),
        Self::new(VideoFormat::Y210, Yuv422, 10, Layout::Yuyv),
        Self::new(VideoFormat::Y444, Yuv444, 8, Layout::Planar),
        Self::new(VideoFormat::Y44410le, Yuv444, 10, Layout::Planar),
        Self::new(VideoFormat::Gbr, Yuv444, 8, Layout::Planar),
        Self::new(VideoFormat::Gbr10le, Yuv444, 10, Layout::Planar),
        Self::new(VideoFormat::Bgrx, Yuv444, 8, Layout::Bgrx),
        Self::new(VideoFormat::Rgbx, Yuv444, 8, Layout::Rgbx),
        Self::new(VideoFormat::Gray8, Yuv400, 8, Layout::Planar),
        Self::new(VideoFormat::Gray10Le32, Yuv400, 10, Layout::Planar),
        Self::new(VideoFormat::I42012le, Yuv420, 12, Layout::Planar),
        Self::new(VideoFormat::P012Le, Yuv420, 12, Layout::SemiPlanar),
        Self::new(VideoFormat::I42212le, Yuv422, 12, Layout::Planar),
        Self::new(VideoFormat::Y44412le, Yuv444, 12, Layout::Planar),
        Self::new(VideoFormat::Gbr12le, Yuv444, 12, Layout::Planar),
        Self::new(VideoFormat::Gray16Le, Yuv400, 16, Layout::Planar),
    ];

    pub fn encoder_inputs() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(|format| format.bit_depth <= 10)
    }

    pub fn decoder_outputs() -> impl Iterator<Item = Self> {
        let is_planar = |format: &Self| matches!(format.layout, Layout::Planar | Layout::SemiPlanar);
        Self::ALL.into_iter().filter(is_planar).filter(|format| format.video != VideoFormat::Yv12)
    }

    pub fn is_rgb(self) -> bool {
        gst_video::VideoFormatInfo::from_format(self.video).is_rgb()
    }
}

pub fn raw_caps(formats: impl Iterator<Item = RawFormat>) -> gst::Caps {
    gst_video::VideoCapsBuilder::new().format_list(formats.map(|format| format.video)).build()
}

/// Whether video of more than 8 bits is on its way to `sink`. A converter's query does not say what it converts.
pub fn is_deep_upstream(sink: &gst::Pad) -> bool {
    let mut videos = crate::peers(sink).filter_map(|pad| VideoInfo::from_caps(pad.current_caps()?.as_ref()).ok());
    videos.any(|video| video.format_info().depth().iter().any(|&depth| depth > 8))
}

const SITINGS: [(ChromaSiting, VideoChromaSite); 4] = [
    (ChromaSiting::Left, VideoChromaSite::H_COSITED),
    (ChromaSiting::Centre, VideoChromaSite::NONE),
    (ChromaSiting::TopLeft, VideoChromaSite::COSITED),
    (ChromaSiting::Top, VideoChromaSite::V_COSITED),
];

pub fn ratio(fraction: gst::Fraction) -> Option<Ratio> {
    Ratio::new(fraction.numer().try_into().ok()?, fraction.denom().try_into().ok()?)
}

pub fn fraction(ratio: Ratio) -> Option<gst::Fraction> {
    Some(gst::Fraction::new(ratio.numerator().try_into().ok()?, ratio.denominator().try_into().ok()?))
}

/// What the caps of raw video say about it.
pub fn metadata(info: &VideoInfo, caps: &gst::CapsRef) -> Metadata {
    let colorimetry = info.colorimetry();
    let mut metadata = Metadata::default();
    metadata.frame_rate = ratio(info.fps());
    metadata.aspect = ratio(info.par());
    metadata.colour = Colour {
        primaries: colorimetry.primaries().to_iso() as u8,
        transfer: colorimetry.transfer().to_iso() as u8,
        matrix: if info.is_rgb() { 0 } else { colorimetry.matrix().to_iso() as u8 },
        full_range: colorimetry.range() == VideoColorRange::Range0_255,
    };
    let site = info.chroma_site() - VideoChromaSite::ALT_LINE;
    metadata.siting = SITINGS.iter().find(|pair| pair.1 == site).map(|pair| pair.0);
    metadata.scan = match (info.interlace_mode(), info.field_order()) {
        (VideoInterlaceMode::Interleaved, VideoFieldOrder::BottomFieldFirst) => Scan::BottomFieldFirst,
        (VideoInterlaceMode::Interleaved, _) => Scan::TopFieldFirst,
        _ => Scan::Progressive,
    };
    metadata.mixed_scan = info.interlace_mode() == VideoInterlaceMode::Mixed;
    metadata.mastering_display = VideoMasteringDisplayInfo::from_caps(caps).ok().map(|display| {
        let [red, green, blue] = display.display_primaries().map(|point| [point.x, point.y]);
        MasteringDisplay {
            primaries: [green, blue, red],
            white_point: [display.white_point().x, display.white_point().y],
            max_luminance: display.max_display_mastering_luminance(),
            min_luminance: display.min_display_mastering_luminance(),
        }
    });
    metadata.content_light = VideoContentLightLevel::from_caps(caps).ok().map(|light| ContentLight {
        max_content: light.max_content_light_level(),
        max_average: light.max_frame_average_light_level(),
    });
    metadata
}

/// Adds to caps what a stream says about its pictures, and what its container says in `upstream`.
pub fn describe(caps: &mut gst::CapsRef, metadata: &Metadata, upstream: Option<&gst::CapsRef>) {
    if let Some(display) = metadata.mastering_display {
        let point = |[x, y]: [u16; 2]| Point { x, y };
        let [green, blue, red] = display.primaries.map(point);
        let white = point(display.white_point);
        VideoMasteringDisplayInfo::new([red, green, blue], white, display.max_luminance, display.min_luminance)
            .add_to_caps(caps);
    }
    if let Some(light) = metadata.content_light {
        VideoContentLightLevel::new(light.max_content, light.max_average).add_to_caps(caps);
    }
    let Some(fields) = caps.structure_mut(0) else { return };
    fields.set("framerate", metadata.frame_rate.and_then(fraction).unwrap_or(gst::Fraction::new(0, 1)));
    fields.set("pixel-aspect-ratio", metadata.aspect.and_then(fraction).unwrap_or(gst::Fraction::new(1, 1)));
    let site = SITINGS.iter().find(|pair| Some(pair.0) == metadata.siting).map(|pair| pair.1.to_string());
    fields.set_if_some("chroma-site", site);
    fields.set_if_some("colorimetry", colorimetry(metadata.colour));
    let (mode, order) = match metadata.scan {
        _ if metadata.mixed_scan => ("mixed", None),
        Scan::TopFieldFirst => ("interleaved", Some("top-field-first")),
        Scan::BottomFieldFirst => ("interleaved", Some("bottom-field-first")),
        Scan::Progressive | Scan::SeparateFields => ("progressive", None),
    };
    fields.set("interlace-mode", mode);
    fields.set_if_some("field-order", order);

    let Some(upstream) = upstream.and_then(|caps| caps.structure(0)) else { return };
    for name in ["framerate", "pixel-aspect-ratio"] {
        fields.set_if_some(name, upstream.get::<gst::Fraction>(name).ok().filter(|value| value.numer() > 0));
    }
    // These describe the samples, so the stream knows them better.
    for name in ["colorimetry", "chroma-site", "mastering-display-info", "content-light-level"] {
        if !fields.has_field(name) {
            fields.set_if_some(name, upstream.get::<&str>(name).ok());
        }
    }
}

fn colorimetry(colour: Colour) -> Option<String> {
    let range = if colour.full_range { VideoColorRange::Range0_255 } else { VideoColorRange::Range16_235 };
    let matrix = VideoColorMatrix::from_iso(colour.matrix.into());
    let transfer = VideoTransferFunction::from_iso(colour.transfer.into());
    let primaries = VideoColorPrimaries::from_iso(colour.primaries.into());
    (colour != Colour::default()).then(|| VideoColorimetry::new(range, matrix, transfer, primaries).to_string())
}

/// GRAY10_LE32, which has three samples in each 32 bits, as plain 16-bit rows.
pub fn unpack_gray10(bytes: &[u8], stride: usize, (width, height): (usize, usize)) -> Vec<u8> {
    let samples = |word: &[u8; 4]| [0, 10, 20].map(|shift| (u32::from_le_bytes(*word) >> shift) as u16 & 1023);
    let rows = bytes.chunks(stride).take(height);
    rows.flat_map(|row| row.as_chunks().0.iter().flat_map(samples).take(width)).flat_map(u16::to_le_bytes).collect()
}
