//! Opens the input of `r266 encode`, as its header or the flags for raw video describe it.

use std::path::Path;

use anyhow::{Context, Result, bail};
use clap::{Arg, ArgMatches};
use r266::{ChromaFormat, Colour, Format, Layout, Metadata};

use crate::container::{self, Kind};
use crate::files::{Input, quoted};
use crate::video::{self, Description, VideoReader};

/// The layout of raw video.
#[derive(Clone, Copy)]
struct RawFormat {
    chroma: ChromaFormat,
    bit_depth: u8,
    layout: Layout,
    rgb: bool,
}

pub fn arguments() -> impl Iterator<Item = Arg> {
    let argument = |name, value, help: &'static str| Arg::new(name).long(name).value_name(value).help(help);
    [
        argument("size", "WxH", "The size of raw video").value_parser(size).short('s').alias("input-res"),
        argument("format", "NAME", "The layout of raw video, by FFmpeg's name (default yuv420p)")
            .value_parser(raw_format)
            .requires("size"),
        crate::seek_argument().alias("frameskip"),
        crate::flag("y4m", "Refuse input that is not Y4M").conflicts_with("size").hide(true),
    ]
    .into_iter()
    .map(|argument| argument.help_heading("Input"))
}

pub fn open(path: &Path, arguments: &ArgMatches) -> Result<VideoReader> {
    let input = Input::open(path, |_| false)?;
    let name = quoted(path);
    let kind = Kind::of(&input.start).filter(|&kind| kind != Kind::Y4m && !video::is_raw(path));
    let reader = if let Some(&(width, height)) = arguments.get_one("size") {
        let RawFormat { chroma, bit_depth, layout, rgb } =
            arguments.get_one("format").copied().unwrap_or(raw_format("yuv420p")?);
        let mut metadata = Metadata::default();
        if rgb {
            metadata.colour = Colour::SRGB;
        }
        VideoReader::raw(input, Description { format: Format { width, height, chroma, bit_depth }, layout, metadata })
    } else if let Some(kind) = kind {
        bail!("{name} is {kind}, not uncompressed video; {}", container::transcode(&name))
    } else {
        VideoReader::y4m(input)
    };
    reader.with_context(|| format!("cannot read {name}"))
}

fn size(text: &str) -> Result<(u32, u32)> {
    let size =
        text.split_once(['x', 'X']).and_then(|(width, height)| Some((width.parse().ok()?, height.parse().ok()?)));
    size.filter(|&(width, height)| width > 0 && height > 0).context("expected a size such as 1920x1080")
}

fn raw_format(text: &str) -> Result<RawFormat> {
    let text = text.to_ascii_lowercase();
    let name = text.strip_suffix("le").unwrap_or(&text);
    let (name, bit_depth) = name.strip_suffix("10").map_or((name, 8), |name| (name, 10));
    let (chroma, layout, rgb) = match (name, bit_depth) {
        ("gray", _) => (ChromaFormat::Yuv400, Layout::Planar, false),
        // vvencapp has yuv420 and yuv420_10.
        ("yuv420p", _) | ("yuv420" | "i420", 8) | ("yuv420_", 10) => (ChromaFormat::Yuv420, Layout::Planar, false),
        ("yuv422p", _) => (ChromaFormat::Yuv422, Layout::Planar, false),
        ("yuv444p", _) => (ChromaFormat::Yuv444, Layout::Planar, false),
        ("gbrp", _) => (ChromaFormat::Yuv444, Layout::Planar, true),
        ("nv12", 8) | ("p0", 10) => (ChromaFormat::Yuv420, Layout::SemiPlanar, false),
        ("yuyv422" | "yuy2", 8) | ("y2", 10) => (ChromaFormat::Yuv422, Layout::Yuyv, false),
        ("uyvy422" | "uyvy", 8) => (ChromaFormat::Yuv422, Layout::Uyvy, false),
        ("v2", 10) => (ChromaFormat::Yuv422, Layout::V210, false),
        ("bgr0", 8) => (ChromaFormat::Yuv444, Layout::Bgrx, true),
        ("rgb0", 8) => (ChromaFormat::Yuv444, Layout::Rgbx, true),
        _ => bail!(
            "expected gray, yuv420p, yuv422p, yuv444p or gbrp, one of these with 10le, \
             nv12, p010le, yuyv422, uyvy422, y210le, v210, bgr0 or rgb0"
        ),
    };
    Ok(RawFormat { chroma, bit_depth, layout, rgb })
}
