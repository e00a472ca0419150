//! `r266 decode`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgMatches, Command};
use md5::{Digest, Md5};
use r266::{Decoder, DecoderOptions, OptionKind, Picture, Stamp};

use crate::container::StreamFile;
use crate::files::{Output, Role};
use crate::report::{self, Faults, Progress, count};
use crate::seek::Seeker;
use crate::times::Place;
use crate::video::{self, StillWriter, VideoWriter};

/// The opaque value of a picture that an edit list hides.
const HIDDEN: u64 = 1;

pub fn command() -> Command {
    Command::new("decode")
        .about("Decodes an H.266 stream")
        .args_override_self(true)
        .args(crate::input_arguments(crate::STREAM_HELP))
        .arg(crate::output_argument("Y4M, or a .yuv or .png by its name; - is a pipe (default: none)"))
        .arg(crate::flag("raw", "Write raw video whatever the name").requires("output"))
        .arg(crate::flag("md5", "Print the MD5 of the pictures as raw video"))
        .arg(crate::switch("check-hash", "Compare pictures with their hash SEI (default: on with -o or --md5)"))
        .arg(crate::switch("film-grain", "Add the grain that the stream describes; then no hash is checked"))
        .arg(crate::flag("keyframes-only", "Decode only the IDR and CRA pictures"))
        .args([crate::seek_argument(), crate::frames_argument(), crate::quiet_flag()])
        .args(decoder_arguments())
}

/// The options of the decoder that take a value.
fn table() -> impl Iterator<Item = (&'static str, OptionKind, &'static str)> {
    DecoderOptions::TABLE.iter().copied().filter(|option| option.1 != OptionKind::Flag)
}

pub fn decoder_arguments() -> impl Iterator<Item = Arg> {
    let value_name = |kind| if matches!(kind, OptionKind::Choice(_)) { "NAME" } else { "N" };
    table().map(move |(name, kind, help)| Arg::new(name).long(name).value_name(value_name(kind)).help(help))
}

pub fn decoder_options(arguments: &ArgMatches) -> Result<DecoderOptions> {
    let mut options = DecoderOptions::default();
    for (name, ..) in table() {
        if let Some(value) = arguments.get_one::<String>(name) {
            options.set(name, value)?;
        }
    }
    Ok(options)
}

/// Gives each picture from `start` on to `take`, with the bytes read so far, until that returns false. Damage goes to `faults`.
/// Returns the number of hashes that were checked.
pub fn for_each_picture(
    input: StreamFile,
    options: &DecoderOptions,
    start: Option<Place>,
    faults: &Faults,
    mut take: impl FnMut(Picture, u64) -> Result<bool>,
) -> Result<u64> {
    let mut decoder = Decoder::new(options)?;
    let mut seeker = start.map(|place| Seeker::new(place, options.limits));
    let mut passed = 0;
    let mut position = 0;
    let mut frame_rate = None;
    let mut samples = 0;
    let mut hidden = 0;
    input.for_each_piece(&options.limits, faults, |piece| {
        position += piece.data.len() as u64;
        samples += u64::from(!piece.data.is_empty());
        hidden += u64::from(piece.is_hidden);
        frame_rate = frame_rate.or(piece.frame_rate);
        let sought = seeker.as_mut().map(|seeker| seeker.pass(&piece, faults)).transpose()?;
        let lead_in = seeker.as_ref().map_or(0, Seeker::lead_in);
        let units = sought.iter().flatten().map(|(data, is_hidden)| (&data[..], *is_hidden));
        let own = (sought.is_none() || piece.data.is_empty()).then_some((piece.data, piece.is_hidden));
        for (data, is_hidden) in units.chain(own) {
            match data {
                [] => decoder.drain(),
                data => decoder.send(data, Stamp { opaque: if is_hidden { HIDDEN } else { 0 }, pts: None })?,
            }
            while let Some(outcome) = decoder.receive().transpose() {
                match outcome {
                    Ok(picture) if picture.stamp.opaque == HIDDEN => {}
                    Ok(_) if passed < lead_in => passed += 1,
                    Ok(mut picture) => {
                        picture.metadata.frame_rate = picture.metadata.frame_rate.or(frame_rate);
                        if !take(picture, position)? {
                            return Ok(false);
                        }
                    }
                    Err(error) => faults.add(error),
                }
            }
        }
        Ok(true)
    })?;
    if hidden > 0 {
        report::warn(format_args!("the edit list hides {hidden} of the {} read", count(samples, "picture")));
    }
    Ok(decoder.hashes_checked())
}

pub fn run(arguments: &ArgMatches) -> Result<ExitCode> {
    let path = crate::input_path(arguments);
    let quiet = arguments.get_flag("quiet");
    let output = arguments.get_one::<PathBuf>("output");
    let mut md5 = arguments.get_flag("md5").then(Md5::new);
    let mut options = decoder_options(arguments)?;
    if let Some(value) = arguments.get_one::<String>("film-grain") {
        options.set("film-grain", value)?;
    }
    options.keyframes_only = arguments.get_flag("keyframes-only");
    options.check_hash = (output.is_some() || md5.is_some()) && !options.film_grain;
    if let Some(value) = arguments.get_one::<String>("check-hash") {
        options.set("check-hash", value)?;
    }
    let is_checked = options.check_hash || md5.is_some();
    ensure!(!(options.film_grain && is_checked), "--md5 and --check-hash are for pictures without --film-grain");
    ensure!(md5.is_none() || output.is_none_or(|name| name != Path::new("-")), "--md5 and -o - would share the pipe");
    let input = StreamFile::open(path)?;
    let still_name = output.filter(|name| video::is_png(name) && !arguments.get_flag("raw"));
    let mut stills = still_name.map(|name| StillWriter::new(name, path)).transpose()?;
    let mut writer = match output.filter(|_| stills.is_none()) {
        Some(name) => {
            let output = Output::new(name, path, &[])?.with_role(if md5.is_some() { Role::Side } else { Role::Sole });
            Some(VideoWriter::new(output, arguments.get_flag("raw") || video::is_raw(name)))
        }
        None => None,
    };

    let is_single = stills.as_ref().is_some_and(|stills| !stills.is_numbered());
    let most = arguments.get_one("frames").copied().unwrap_or(if is_single { 1 } else { u64::MAX });
    ensure!(!is_single || most == 1, "a PNG holds one picture; for more, give a name such as still%03d.png");
    let seek = arguments.get_one::<Place>("seek").copied();
    let progress = Progress::new(input.length(), quiet);
    let start = Instant::now();
    let faults = Faults::default();
    let mut pictures = 0;
    let mut bytes = Vec::new();
    let hashes = for_each_picture(input, &options, seek, &faults, |picture, position| {
        if let Some(writer) = &mut writer {
            writer.write(&picture)?;
        }
        stills.iter_mut().try_for_each(|stills| stills.write(&picture))?;
        if let Some(md5) = &mut md5 {
            bytes.clear();
            video::append_raw(&picture, &mut bytes)?;
            md5.update(&bytes);
        }
        pictures += 1;
        progress.show(position, pictures);
        Ok(pictures < most)
    })?;
    drop(progress);

    let after = if seek.is_some() { " after --seek" } else { "" };
    ensure!(pictures > 0, "{} has no H.266 picture that can be decoded{after}", path.display());
    if let Some(md5) = md5 {
        writeln!(io::stdout(), "{:x}", md5.finalize()).context("cannot write the MD5")?;
    }
    if !quiet {
        let hashes = if options.check_hash { format!(", {hashes} checked against a hash") } else { String::new() };
        report::say(format_args!(
            "{}{hashes}, {:.1} fps",
            count(pictures, "picture"),
            pictures as f64 / start.elapsed().as_secs_f64()
        ));
    }
    faults.conclude(path)
}
