//! `r266 info`.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::{ArgMatches, Command};
use r266::{
    AccessUnit, CheckReport, Checker, Decoder, DecoderOptions, Limits, Parser, PictureKind, Ratio, Scan, Stamp,
    StreamInfo,
};
use serde_json::{Value, json};

use crate::blocks::Coverage;
use crate::codecs;
use crate::container::{StreamFile, mp4};
use crate::report::{self, Faults, count};

/// Within a row of the description.
const NEXT_LINE: &str = "\n         ";

pub fn command() -> Command {
    Command::new("info")
        .about("Describes an H.266 stream")
        .args(crate::input_arguments(crate::STREAM_HELP))
        .arg(crate::flag("json", "Print JSON, with every picture and its blocks; this decodes the stream"))
        .arg(crate::flag("check", "Replay the stream against its level and HRD, and fail if it breaks them"))
}

#[derive(Default)]
struct Listing {
    /// For JSON alone: the access units in decoding order, without their data.
    units: Vec<AccessUnit>,
    tally: Tally,
    bytes: u64,
    /// Of the first access unit that can be read.
    codecs: Option<String>,
    census: Option<Census>,
    check: Option<CheckReport>,
}

/// What the text says of all access units.
#[derive(Default)]
struct Tally {
    /// Of the first that can be read.
    stream: Option<StreamInfo>,
    changes_format: bool,
    pictures: u64,
    keyframes: u64,
    /// I, P and B.
    kinds: [u64; 3],
}

impl Tally {
    fn add(&mut self, unit: &AccessUnit) {
        self.stream = self.stream.or(unit.stream);
        self.changes_format |= self.stream.zip(unit.stream).is_some_and(|(first, own)| first.format != own.format);
        self.pictures += 1;
        self.keyframes += u64::from(unit.keyframe);
        for (count, kind) in self.kinds.iter_mut().zip([PictureKind::I, PictureKind::P, PictureKind::B]) {
            *count += u64::from(unit.kind == kind);
        }
    }
}

/// Decodes access units to measure their blocks.
struct Census {
    decoder: Decoder,
    /// By access unit, and of all of them.
    pictures: Vec<Coverage>,
    total: Coverage,
    has_warned: bool,
}

impl Census {
    fn new() -> Result<Self> {
        let mut options = DecoderOptions::default();
        options.blocks = true;
        Ok(Self {
            decoder: Decoder::new(&options)?,
            pictures: Vec::new(),
            total: Coverage::default(),
            has_warned: false,
        })
    }

    fn add(&mut self, unit: &[u8]) -> Result<()> {
        let stamp = Stamp { opaque: self.pictures.len() as u64, ..Stamp::default() };
        self.pictures.push(Coverage::default());
        self.decoder.send(unit, stamp)?;
        self.decoder.end_access_unit();
        self.collect();
        Ok(())
    }

    /// A stream that cannot be decoded can still be described, so faults are only a warning.
    fn collect(&mut self) {
        while let Some(outcome) = self.decoder.receive().transpose() {
            match outcome {
                Ok(picture) => {
                    let blocks = picture.blocks();
                    self.pictures[picture.stamp.opaque as usize].add(&blocks);
                    self.total.add(&blocks);
                }
                Err(_) if self.has_warned => {}
                Err(error) => {
                    report::warn(format_args!("some blocks are not counted: {error}"));
                    self.has_warned = true;
                }
            }
        }
    }
}

pub fn run(arguments: &ArgMatches) -> Result<ExitCode> {
    let path = crate::input_path(arguments);
    let faults = Faults::default();
    let census = arguments.get_flag("json").then(Census::new).transpose()?;
    let checker = arguments.get_flag("check").then(Checker::default);
    let listing = Listing::read(StreamFile::open(path)?, census, checker, &faults)?;
    let stream = listing.tally.stream;
    let stream = stream.with_context(|| format!("{} has no H.266 picture that can be read", path.display()))?;
    let text = match &listing.census {
        Some(census) => format!("{:#}", listing.json(&stream, census)),
        None => listing.text(&stream),
    };
    match writeln!(io::stdout(), "{text}") {
        // The status still tells the verdict.
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {}
        written => written.context("cannot write the description")?,
    }
    let status = faults.conclude(path)?;
    let broken = listing.check.map_or(0, |check| check.faults.len() as u64);
    ensure!(broken == 0, "{} breaks {}", path.display(), count(broken, "limit"));
    Ok(status)
}

fn verdict(check: &CheckReport) -> String {
    match (check.hrd, check.is_timed) {
        _ if !check.faults.is_empty() => check.faults.join(NEXT_LINE),
        (Some(hrd), _) => format!(
            "keeps to its level and its HRD: {} {} kbit/s with a buffer of {} kbit",
            if hrd.cbr { "a constant" } else { "up to" },
            hrd.bit_rate as f64 / 1e3,
            hrd.cpb_size as f64 / 1e3
        ),
        (None, true) => "keeps to its level; it has no HRD".into(),
        (None, false) => "keeps to its level; it names no picture rate, so its bitrate is unknown".into(),
    }
}

fn ratio(ratio: Option<Ratio>) -> Option<String> {
    ratio.map(|ratio| format!("{}/{}", ratio.numerator(), ratio.denominator()))
}

fn tier(stream: &StreamInfo) -> &'static str {
    if stream.high_tier { "high" } else { "main" }
}

fn profile(stream: &StreamInfo) -> String {
    stream.profile_name().map_or(stream.profile_idc.to_string(), String::from)
}

fn scan(scan: Scan) -> &'static str {
    match scan {
        Scan::Progressive => "progressive",
        Scan::TopFieldFirst => "top field first",
        Scan::BottomFieldFirst => "bottom field first",
        Scan::SeparateFields => "separate fields",
    }
}

impl Listing {
    fn read(
        input: StreamFile,
        mut census: Option<Census>,
        mut checker: Option<Checker>,
        faults: &Faults,
    ) -> Result<Self> {
        let mut listing = Self::default();
        let mut parser = Parser::new();
        let mut frame_rate = None;
        let mut entry = None;
        input.for_each_piece(&Limits::default(), faults, |piece| {
            listing.bytes += piece.data.len() as u64;
            frame_rate = frame_rate.or(piece.frame_rate);
            entry = entry.or(piece.entry);
            match piece.data {
                [] => parser.end_access_unit(),
                data => parser.send(data)?,
            }
            while let Some(outcome) = parser.receive().transpose() {
                match outcome {
                    Ok(mut unit) => {
                        checker.iter_mut().for_each(|checker| checker.add(&unit));
                        if let (None, Some(stream)) = (listing.tally.stream, &unit.stream) {
                            let entry = entry.unwrap_or(*mp4::entry_for(stream));
                            listing.codecs = codecs::parameter(&entry, &parser.parameter_sets());
                        }
                        let data = std::mem::take(&mut unit.data);
                        census.iter_mut().try_for_each(|census| census.add(&data))?;
                        if let Some(StreamInfo { metadata, .. }) = &mut unit.stream {
                            metadata.frame_rate = metadata.frame_rate.or(frame_rate);
                        }
                        listing.tally.add(&unit);
                        listing.units.extend(census.is_some().then_some(unit));
                    }
                    Err(error) => faults.add(error),
                }
            }
            Ok(true)
        })?;
        if let Some(census) = &mut census {
            census.decoder.drain();
            census.collect();
        }
        Ok(Self { census, check: checker.map(Checker::finish), ..listing })
    }

    /// Each unit's place among the pictures that a decoder gives out.
    fn output_order(&self) -> Vec<Option<usize>> {
        let mut sequence = 0;
        let mut shown = Vec::new();
        for (index, unit) in self.units.iter().enumerate() {
            sequence += usize::from(unit.starts_sequence);
            shown.extend(unit.shown.then_some((sequence, unit.order_count, index)));
        }
        shown.sort_unstable();
        let mut places = vec![None; self.units.len()];
        for (place, (.., index)) in shown.into_iter().enumerate() {
            places[index] = Some(place);
        }
        places
    }

    fn seconds(&self, stream: &StreamInfo) -> Option<f64> {
        stream.metadata.frame_rate.map(|rate| self.tally.pictures as f64 / rate.to_f64())
    }

    fn json(&self, stream: &StreamInfo, census: &Census) -> Value {
        let ends = self.units.iter().skip(1).map(|unit| unit.offset).chain([self.bytes]);
        let pictures = self.units.iter().zip(ends).zip(self.output_order()).map(|((unit, end), place)| {
            json!({
                "output_index": place,
                "offset": unit.offset,
                "bytes": end - unit.offset,
                "type": format!("{:?}", unit.kind),
                "keyframe": unit.keyframe,
                "poc": unit.order_count,
                "temporal_id": unit.temporal_id,
                "qp": unit.qp,
                "width": unit.stream.map(|stream| stream.format.width),
                "height": unit.stream.map(|stream| stream.format.height),
            })
        });
        let mut pictures: Vec<_> = pictures.collect();
        pictures.iter_mut().zip(&census.pictures).for_each(|(picture, coverage)| coverage.describe(picture));
        let StreamInfo { format, metadata, .. } = stream;
        let mut description = json!({
            "width": format.width,
            "height": format.height,
            "chroma": report::sampling(*format),
            "bit_depth": format.bit_depth,
            "profile": profile(stream),
            "tier": tier(stream),
            "level": stream.level_name(),
            "codecs": self.codecs,
            "frame_rate": ratio(metadata.frame_rate),
            "aspect": ratio(metadata.aspect),
            "scan": scan(metadata.scan),
            "primaries": metadata.colour.primaries,
            "transfer": metadata.colour.transfer,
            "matrix": metadata.colour.matrix,
            "full_range": metadata.colour.full_range,
            "siting": metadata.siting.map(|siting| siting as u8),
            "mastering_display": metadata.mastering_display.map(|display| json!({
                "primaries": display.primaries,
                "white_point": display.white_point,
                "max_luminance": display.max_luminance,
                "min_luminance": display.min_luminance,
            })),
            "content_light": metadata.content_light.map(|light| [light.max_content, light.max_average]),
            "reorder_depth": stream.reorder_depth,
            "bytes": self.bytes,
            "seconds": self.seconds(stream),
            "pictures": pictures,
            "check": self.check.as_ref().map(|check| json!({
                "faults": check.faults,
                "notes": check.notes,
                "hrd": check.hrd.map(|hrd| json!({ "bit_rate": hrd.bit_rate, "cpb_size": hrd.cpb_size, "cbr": hrd.cbr })),
                "timed": check.is_timed,
            })),
        });
        census.total.describe(&mut description);
        description
    }

    fn text(&self, stream: &StreamInfo) -> String {
        let StreamInfo { format, metadata, .. } = stream;
        let Tally { pictures, kinds: [i, p, b], changes_format: varies, .. } = self.tally;
        let keyframes = count(self.tally.keyframes, "keyframe");
        let colour = metadata.colour;
        let range = if colour.full_range { "full" } else { "limited" };
        let nits = |luminance: u32| f64::from(luminance) / 1e4;
        let rows = [
            (
                "Format",
                Some(format!(
                    "{}, {}{}",
                    report::describe(*format),
                    scan(metadata.scan),
                    if varies { "; changes later" } else { "" }
                )),
            ),
            ("Profile", Some(format!("{}, {} tier, level {}", profile(stream), tier(stream), stream.level_name()))),
            ("Codecs", self.codecs.clone()),
            ("Rate", ratio(metadata.frame_rate).map(|rate| rate + " pictures a second")),
            ("Aspect", ratio(metadata.aspect)),
            (
                "Colour",
                Some(format!(
                    "primaries {}, transfer {}, matrix {}, {range} range",
                    colour.primaries, colour.transfer, colour.matrix
                )),
            ),
            (
                "Display",
                metadata
                    .mastering_display
                    .map(|display| format!("{} to {} cd/m²", nits(display.min_luminance), nits(display.max_luminance))),
            ),
            (
                "Light",
                metadata
                    .content_light
                    .map(|light| format!("MaxCLL {}, MaxFALL {}", light.max_content, light.max_average)),
            ),
            ("Pictures", Some(format!("{pictures} ({i} I, {p} P, {b} B), {keyframes}"))),
            ("Size", Some(format!("{} bytes", self.bytes))),
            (
                "Length",
                self.seconds(stream)
                    .map(|seconds| format!("{seconds:.2} s, {:.1} kbit/s", self.bytes as f64 * 8e-3 / seconds)),
            ),
            ("Check", self.check.as_ref().map(verdict)),
            ("Notes", self.check.as_ref().map(|check| check.notes.join(NEXT_LINE)).filter(|notes| !notes.is_empty())),
        ];
        let lines = rows.into_iter().filter_map(|(name, value)| Some(format!("{name:9}{}", value?)));
        lines.collect::<Vec<_>>().join("\n")
    }
}
