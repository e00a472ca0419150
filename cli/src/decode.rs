//! `r266 decode`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgMatches, Command};
use md5::{Digest, Md5};
use r266::{Decoder, DecoderOptions, Picture, Stamp};

use crate::files::{Input, Output};
use crate::report::{self, Faults, Progress, count};
use crate::video::{self, VideoWriter};

/// The options of [`DecoderOptions::set`] that take a value.
const OPTIONS: [(&str, &str, &str); 6] = [
    ("threads", "N", "Worker threads (default 0: one for each core)"),
    ("pictures-in-flight", "N", "Pictures that are decoded at once (default 0: to suit the threads)"),
    ("layers", "NAME", "Which layers of a stream come out: highest (default), base or output"),
    ("max-picture-samples", "N", "Refuse pictures with more luma samples (default 16384 x 9216)"),
    ("max-nal-bytes", "N", "Refuse larger NAL units (default 256 MiB)"),
    ("max-queued-bytes", "N", "Refuse larger coded pictures (default 512 MiB)"),
];

pub fn command() -> Command {
    Command::new("decode")
        .about("Decodes an H.266 stream")
        .args_override_self(true)
        .arg(crate::input_argument("An Annex B stream; - is a pipe"))
        .arg(crate::output_argument("Y4M, or raw video if the name ends in .yuv; - is a pipe (default: none)"))
        .arg(crate::flag("raw", "Write raw video whatever the name").requires("output"))
        .arg(crate::flag("md5", "Print the MD5 of the pictures as raw video"))
        .arg(crate::switch("check-hash", "Compare pictures with their hash SEI (default: on with -o or --md5)"))
        .args([crate::frames_argument(), crate::quiet_flag()])
        .args(decoder_arguments())
}

pub fn decoder_arguments() -> impl Iterator<Item = Arg> {
    OPTIONS.into_iter().map(|(name, value, help)| Arg::new(name).long(name).value_name(value).help(help))
}

pub fn decoder_options(arguments: &ArgMatches) -> Result<DecoderOptions> {
    let mut options = DecoderOptions::default();
    for (name, ..) in OPTIONS {
        if let Some(value) = arguments.get_one::<String>(name) {
            options.set(name, value)?;
        }
    }
    Ok(options)
}

/// Gives each picture to `take`, with the bytes read so far, until that returns false. Damage goes to `faults`.
pub fn for_each_picture(
    input: Input,
    options: &DecoderOptions,
    faults: &mut Faults,
    mut take: impl FnMut(Picture, u64) -> Result<bool>,
) -> Result<()> {
    let mut decoder = Decoder::new(options)?;
    let mut position = 0;
    input.for_each_piece(|piece| {
        position += piece.len() as u64;
        match piece {
            [] => decoder.drain(),
            _ => decoder.send(piece, Stamp::default())?,
        }
        while let Some(outcome) = decoder.receive().transpose() {
            match outcome {
                Ok(picture) if !take(picture.clone(), position)? => return Ok(false),
                Ok(_) => {}
                Err(error) => faults.add(&error),
            }
        }
        Ok(true)
    })
}

pub fn run(arguments: &ArgMatches) -> Result<ExitCode> {
    let (path, quiet) = (crate::input_path(arguments), arguments.get_flag("quiet"));
    let output = arguments.get_one::<PathBuf>("output");
    let mut md5 = arguments.get_flag("md5").then(Md5::new);
    let mut options = decoder_options(arguments)?;
    options.check_hash = output.is_some() || md5.is_some();
    if let Some(value) = arguments.get_one::<String>("check-hash") {
        options.set("check-hash", value)?;
    }
    ensure!(md5.is_none() || output.is_none_or(|name| name != Path::new("-")), "--md5 and -o - would share the pipe");
    let input = Input::open_stream(path)?;
    let mut writer = match output {
        Some(name) => {
            Some(VideoWriter::new(Output::new(name, path, &[])?, arguments.get_flag("raw") || video::is_raw(name)))
        }
        None => None,
    };

    let most = arguments.get_one("frames").copied().unwrap_or(u64::MAX);
    let (progress, start) = (Progress::new(input.length, quiet), Instant::now());
    let (mut faults, mut pictures, mut bytes) = (Faults::default(), 0, Vec::new());
    for_each_picture(input, &options, &mut faults, |picture, position| {
        if let Some(writer) = &mut writer {
            writer.write(&picture)?;
        }
        if let Some(md5) = &mut md5 {
            bytes.clear();
            picture.append_raw(&mut bytes);
            md5.update(&bytes);
        }
        pictures += 1;
        progress.show(position, pictures);
        Ok(pictures < most)
    })?;
    drop(progress);

    ensure!(pictures > 0, "{} has no H.266 picture that can be decoded", path.display());
    if let Some(md5) = md5 {
        writeln!(io::stdout(), "{:x}", md5.finalize()).context("cannot write the MD5")?;
    }
    if !quiet {
        report::say(format_args!(
            "{}, {:.1} fps",
            count(pictures, "picture"),
            pictures as f64 / start.elapsed().as_secs_f64()
        ));
    }
    faults.conclude(path)
}
