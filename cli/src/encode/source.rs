//! The flags that describe the input of `r266 encode`.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::{Arg, ArgMatches};
use r266::{ChromaFormat, ChromaSiting, Colour, ContentLight, Format, Layout, MasteringDisplay, Metadata, Ratio};

use crate::files::{Input, quoted};
use crate::video::{self, Description, VideoReader};

/// FFmpeg's names for the code points of H.273.
type Names = &'static [(&'static str, u8)];
const PRIMARIES: Names =
    &[("bt709", 1), ("bt470bg", 5), ("smpte170m", 6), ("bt2020", 9), ("smpte431", 11), ("smpte432", 12)];
const TRANSFERS: Names = &[
    ("bt709", 1),
    ("smpte170m", 6),
    ("linear", 8),
    ("iec61966-2-1", 13),
    ("bt2020-10", 14),
    ("smpte2084", 16),
    ("arib-std-b67", 18),
];
const MATRICES: Names = &[("rgb", 0), ("bt709", 1), ("bt470bg", 5), ("smpte170m", 6), ("bt2020nc", 9), ("ictcp", 14)];
/// In the order of their code points.
const SITINGS: [&str; 6] = ["left", "center", "topleft", "top", "bottomleft", "bottom"];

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
    let code =
        |name, help, names: Names| argument(name, "NAME", help).value_parser(move |text: &str| code_point(text, names));
    [
        argument("size", "WxH", "The size of raw video").value_parser(size),
        argument("format", "NAME", "The layout of raw video, by FFmpeg's name (default yuv420p)")
            .value_parser(raw_format)
            .requires("size"),
        argument("fps", "RATE", "Pictures a second, such as 25, 12.5 or 24000/1001").value_parser(ratio),
        argument("aspect", "W:H", "The shape of a sample").value_parser(ratio),
        code("primaries", "Colour primaries, by FFmpeg's name or H.273's number", PRIMARIES),
        code("transfer", "Transfer characteristics, likewise", TRANSFERS),
        code("matrix", "Matrix coefficients, likewise", MATRICES),
        argument("range", "RANGE", "The range of sample values").value_parser(["limited", "full"]),
        argument("siting", "PLACE", "Where 4:2:0 chroma samples lie").value_parser(SITINGS),
        argument("mastering-display", "TEXT", "HDR display, as x265 takes it: G(x,y)B(x,y)R(x,y)WP(x,y)L(max,min)")
            .value_parser(mastering_display),
        argument("content-light", "CLL,FALL", "HDR light levels in cd/m²").value_parser(content_light),
    ]
    .into_iter()
    .map(|argument| argument.help_heading("Input (these override a Y4M header)"))
}

/// Opens the input. Its description is that of its header, overridden by the flags.
pub fn open(path: &Path, arguments: &ArgMatches) -> Result<VideoReader> {
    let (input, name) = (Input::open(path)?, quoted(path));
    let reader = if let Some(&(width, height)) = arguments.get_one("size") {
        let RawFormat { chroma, bit_depth, layout, rgb } =
            arguments.get_one("format").copied().unwrap_or(raw_format("yuv420p")?);
        let mut metadata = Metadata::default();
        if rgb {
            metadata.colour = Colour::SRGB;
        }
        VideoReader::raw(input, Description { format: Format { width, height, chroma, bit_depth }, layout, metadata })
    } else if let Some(container) = input.container().filter(|_| !video::is_raw(path)) {
        bail!(
            "{name} is {container}, not uncompressed video; this works:\n  \
             ffmpeg -i {name} -strict -1 -f yuv4mpegpipe - | r266 encode - -o out.266"
        )
    } else {
        VideoReader::y4m(input)
    };
    let mut reader = reader.with_context(|| format!("cannot read {name}"))?;
    override_metadata(&mut reader.description.metadata, arguments);
    Ok(reader)
}

fn override_metadata(metadata: &mut Metadata, arguments: &ArgMatches) {
    metadata.frame_rate = arguments.get_one("fps").copied().or(metadata.frame_rate);
    metadata.aspect = arguments.get_one("aspect").copied().or(metadata.aspect);
    let Colour { primaries, transfer, matrix, full_range } = &mut metadata.colour;
    for (name, code) in [("primaries", primaries), ("transfer", transfer), ("matrix", matrix)] {
        *code = arguments.get_one(name).copied().unwrap_or(*code);
    }
    if let Some(range) = arguments.get_one::<String>("range") {
        *full_range = range == "full";
    }
    if let Some(siting) = arguments.get_one::<String>("siting") {
        metadata.siting =
            SITINGS.iter().position(|name| name == siting).and_then(|code| ChromaSiting::from_code(code as u32));
    }
    metadata.mastering_display = arguments.get_one("mastering-display").copied();
    metadata.content_light = arguments.get_one("content-light").copied();
}

fn size(text: &str) -> Result<(u32, u32)> {
    let size = text.split_once('x').and_then(|(width, height)| Some((width.parse().ok()?, height.parse().ok()?)));
    size.filter(|&(width, height)| width > 0 && height > 0).context("expected a size such as 1920x1080")
}

fn raw_format(text: &str) -> Result<RawFormat> {
    let name = text.strip_suffix("le").unwrap_or(text);
    let (name, bit_depth) = name.strip_suffix("10").map_or((name, 8), |name| (name, 10));
    let (chroma, layout, rgb) = match (name, bit_depth) {
        ("gray", _) => (ChromaFormat::Yuv400, Layout::Planar, false),
        ("yuv420p", _) => (ChromaFormat::Yuv420, Layout::Planar, false),
        ("yuv422p", _) => (ChromaFormat::Yuv422, Layout::Planar, false),
        ("yuv444p", _) => (ChromaFormat::Yuv444, Layout::Planar, false),
        ("gbrp", _) => (ChromaFormat::Yuv444, Layout::Planar, true),
        ("nv12", 8) | ("p0", 10) => (ChromaFormat::Yuv420, Layout::SemiPlanar, false),
        ("bgr0", 8) => (ChromaFormat::Yuv444, Layout::Bgrx, true),
        ("rgb0", 8) => (ChromaFormat::Yuv444, Layout::Rgbx, true),
        _ => bail!(
            "expected gray, yuv420p, yuv422p, yuv444p or gbrp, one of these with 10le, nv12, p010le, bgr0 or rgb0"
        ),
    };
    Ok(RawFormat { chroma, bit_depth, layout, rgb })
}

fn ratio(text: &str) -> Result<Ratio> {
    let parse = || match (text.split_once(['/', ':']), text.split_once('.')) {
        (Some((above, below)), _) => Ratio::new(above.parse().ok()?, below.parse().ok()?),
        (_, Some((whole, part))) => {
            Ratio::new([whole, part].concat().parse().ok()?, 10u32.checked_pow(part.len() as u32)?)
        }
        _ => Ratio::new(text.parse().ok()?, 1),
    };
    parse().context("expected a positive number or fraction")
}

fn code_point(text: &str, names: Names) -> Result<u8> {
    let named = names.iter().find(|(name, _)| *name == text).map(|&(_, code)| code);
    named.or(text.parse().ok()).with_context(|| {
        format!("expected a number or one of {}", names.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", "))
    })
}

fn mastering_display(text: &str) -> Result<MasteringDisplay> {
    let mut groups = text.split_terminator(')');
    let mut pair = |label: &str| -> Option<[u32; 2]> {
        let (first, second) = groups.next()?.strip_prefix(label)?.split_once(',')?;
        Some([first.parse().ok()?, second.parse().ok()?])
    };
    let mut parse = || {
        let mut point = |label| pair(label).and_then(|[x, y]| Some([x.try_into().ok()?, y.try_into().ok()?]));
        let (primaries, white_point) = ([point("G(")?, point("B(")?, point("R(")?], point("WP(")?);
        let [max_luminance, min_luminance] = pair("L(")?;
        Some(MasteringDisplay { primaries, white_point, max_luminance, min_luminance })
    };
    let display = parse().context("expected G(x,y)B(x,y)R(x,y)WP(x,y)L(max,min) with whole numbers")?;
    ensure!(groups.next().is_none(), "there is text after L(max,min)");
    Ok(display)
}

fn content_light(text: &str) -> Result<ContentLight> {
    let levels = text.split_once(',').and_then(|(most, mean)| Some((most.parse().ok()?, mean.parse().ok()?)));
    let (max_content, max_average) = levels.context("expected two whole numbers, such as 1000,400")?;
    Ok(ContentLight { max_content, max_average })
}
