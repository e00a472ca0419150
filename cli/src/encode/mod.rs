//! `r266 encode`.

mod feed;
mod keyframes;
mod log;
mod sink;
mod source;
mod summary;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command};
use r266::{Encoder, EncoderOptions, InputPicture, OptionInfo, OptionKind, Picture};

use crate::files::{Output, Role};
use crate::report::{self, Progress, count};
use crate::times::Place;
use crate::video::{self, Description, Next, VideoWriter};
use feed::Feed;
use log::PictureLog;
use sink::Sink;
use summary::Summary;

/// The option that `--recon` stands for, since the pictures need a file to go to.
const RECONSTRUCTION: &str = "reconstruction";

/// As x265 has them.
const SHORT_NAMES: [(char, &str); 4] = [('p', "preset"), ('t', "tune"), ('I', "keyint"), ('D', "depth")];

pub fn command() -> Command {
    Command::new("encode")
        .about("Encodes Y4M or raw video as an H.266 stream")
        .args_override_self(true)
        .after_help(tools_help())
        .args(crate::input_arguments("Y4M video, or raw video with --size; - is a pipe"))
        .arg(crate::output_argument("MP4 if the name ends in .mp4, else a bare stream; - is a pipe").required(true))
        .arg(crate::file_argument("recon", "Also write the pictures that a decoder will show").alias(RECONSTRUCTION))
        .arg(crate::file_argument("stats", "The statistics that --pass 1 writes and --pass 2 reads"))
        .arg(crate::file_argument("csv", "Write each picture's type, QP, bits and PSNR"))
        .args([keyframes::argument(), crate::frames_argument(), crate::quiet_flag(), progress_argument()])
        .args(source::arguments())
        .args(table().map(|option| option_argument(option).help_heading("Encoder")))
}

fn progress_argument() -> Arg {
    let argument = Arg::new("progress").long("progress").value_name("NAME").value_parser(["json"]);
    argument.help("Print progress and all messages as lines of JSON")
}

fn table() -> impl Iterator<Item = &'static OptionInfo> {
    EncoderOptions::TABLE.iter().filter(|option| option.name != RECONSTRUCTION)
}

/// The library checks the values, since it also knows other encoders' words for them.
fn option_argument(option: &OptionInfo) -> Arg {
    let argument = Arg::new(option.name).long(option.name).help(option.help);
    let short = SHORT_NAMES.iter().find(|(_, name)| *name == option.name).map(|&(letter, _)| letter);
    let listing = format!("{} [possible values: {}]", option.help, option.words().join(", "));
    let argument = match option.kind {
        OptionKind::Flag => crate::switch(option.name, option.help),
        OptionKind::Choice(_) if option.name == "tune" => {
            argument.value_name("NAME").help(listing).action(ArgAction::Append)
        }
        OptionKind::Choice(_) => argument.value_name("NAME").help(listing),
        OptionKind::Switches => argument.value_name("LIST").action(ArgAction::Append),
        _ if option.name == "keyint" => {
            argument.value_name("N").allow_negative_numbers(true).help(format!("{}; or such as 2s", option.help))
        }
        OptionKind::Text(_) => argument.value_name("TEXT"),
        _ => argument.value_name("N").allow_negative_numbers(true),
    };
    argument.short_alias(short)
}

/// The names that `--tools` takes.
fn tools_help() -> String {
    let lines =
        table().filter(|option| option.kind == OptionKind::Switches).flat_map(|option| option.words().chunks(8));
    lines.fold("Tools:".into(), |help, names| help + "\n  " + &names.join(", "))
}

fn options(arguments: &ArgMatches) -> Result<EncoderOptions> {
    let mut options = EncoderOptions::default();
    options.set("psnr", if arguments.get_flag("quiet") { "off" } else { "on" })?;
    options.set(RECONSTRUCTION, if arguments.contains_id("recon") { "on" } else { "off" })?;
    let is_timed = keyframes::interval_seconds(arguments)?.is_some();
    for option in table().filter(|option| !(is_timed && option.name == "keyint")) {
        for value in arguments.get_many::<String>(option.name).into_iter().flatten() {
            options.set(option.name, value)?;
        }
    }
    if arguments.contains_id("csv") {
        options.set("psnr", "on")?;
    }
    match (pass(arguments), arguments.get_one::<PathBuf>("stats")) {
        (0, Some(_)) => bail!("--stats needs --pass 1 or --pass 2"),
        (1.., None) => bail!("--pass needs --stats"),
        (2, Some(path)) => {
            options
                .set_statistics(&fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?);
        }
        _ => {}
    }
    Ok(options)
}

fn pass(arguments: &ArgMatches) -> u32 {
    arguments.get_one::<String>("pass").and_then(|pass| pass.parse().ok()).unwrap_or(0)
}

fn make_encoder(arguments: &ArgMatches, description: &Description, mut options: EncoderOptions) -> Result<Encoder> {
    let make = |options: &EncoderOptions| Encoder::new(description.format, &description.metadata, options);
    if let Some(seconds) = keyframes::interval_seconds(arguments)? {
        // Only an encoder tells what --fps makes of the input's rate.
        let rate = make(&options)?.metadata().frame_rate;
        options.set("keyint", &keyframes::interval(seconds, rate)?.to_string())?;
    }
    Ok(make(&options)?)
}

pub fn run(arguments: &ArgMatches) -> Result<ExitCode> {
    if arguments.contains_id("progress") {
        report::use_json();
    }
    let input = crate::input_path(arguments);
    let quiet = arguments.get_flag("quiet");
    let options = options(arguments)?;
    let reader = source::open(input, arguments)?;
    let description = reader.description;
    let encoder = make_encoder(arguments, &description, options)?;
    let frame_rate = encoder.metadata().frame_rate;

    let mut taken: Vec<&Path> = Vec::new();
    let mut output = |name, role| -> Result<Option<(&Path, Output)>> {
        let Some(path) = arguments.get_one::<PathBuf>(name) else { return Ok(None) };
        let output = Output::new(path, input, &taken)?.with_role(role);
        taken.push(path);
        Ok(Some((path, output)))
    };
    let has_side_outputs = arguments.contains_id("csv") || arguments.contains_id("recon") || pass(arguments) == 1;
    let role = if has_side_outputs { Role::Main } else { Role::Sole };
    let (path, stream) = output("output", role)?.expect("clap requires the output");
    let stream = Sink::new(path, stream, &encoder);
    let log = output("csv", Role::Side)?.map(|(_, output)| PictureLog::new(output, encoder.format()));
    let reconstruction =
        output("recon", Role::Side)?.map(|(path, output)| VideoWriter::new(output, video::is_raw(path)));
    let statistics = output("stats", Role::Side)?.filter(|_| pass(arguments) == 1);

    let most = arguments.get_one("frames").copied().unwrap_or(u64::MAX);
    let skipped = arguments.get_one::<Place>("seek").map_or(Ok(0), |place| place.picture(frame_rate))?;
    let total = reader.estimated_pictures().map(|pictures| pictures.saturating_sub(skipped).min(most));
    let progress = Progress::new(total, quiet);
    let mut job = Job {
        summary: Summary::new(encoder.format(), frame_rate, total),
        prints_lines: report::prints_json() || !(quiet || progress.is_shown()),
        progress,
        keyframes: keyframes::forced(arguments, frame_rate)?,
        encoder,
        stream,
        log,
        reconstruction,
        early: BTreeMap::new(),
        shown: 0,
    };
    let feed = Feed::start(reader)?;
    let outcome = feed.skip(skipped).and_then(|()| job.encode(&feed, description, most));
    // Even after a failure, the pictures so far make a whole file.
    let finished = job.stream.finish();
    let unreadable = outcome?;
    finished?;
    if let Some(((_, mut output), statistics)) = statistics.zip(job.encoder.statistics()) {
        output.write(statistics.as_bytes())?;
    }
    let Job { summary, progress, keyframes, .. } = job;
    drop(progress);

    if !keyframes.is_empty() {
        report::warn(format_args!("the video ends before {} of --keyframes", count(keyframes.len() as u64, "time")));
    }
    if (!quiet || report::prints_json()) && summary.pictures > 0 {
        summary.tell_end(unreadable.is_none() && !feed.interrupted() && summary.underflows == 0);
    }
    if let Some(error) = unreadable {
        return Err(error.context(format!(
            "cannot read {} after {}",
            input.display(),
            count(summary.pictures, "picture")
        )));
    }
    if feed.interrupted() {
        return Ok(feed::INTERRUPTED.into());
    }
    ensure!(
        summary.pictures > 0,
        "{} holds no whole picture{}",
        input.display(),
        if skipped > 0 { " after --seek" } else { "" }
    );
    ensure!(
        summary.underflows == 0,
        "the stream is whole, but {} overran --vbv-maxrate and --vbv-bufsize even at the lowest quality",
        count(summary.underflows, "picture")
    );
    Ok(ExitCode::SUCCESS)
}

struct Job {
    encoder: Encoder,
    stream: Sink,
    log: Option<PictureLog>,
    reconstruction: Option<VideoWriter>,
    /// Reconstructions that were coded before their turn to be shown, by index.
    early: BTreeMap<u64, Picture>,
    shown: u64,
    summary: Summary,
    progress: Progress,
    /// In place of a bar.
    prints_lines: bool,
    /// Those that are still to be forced.
    keyframes: BTreeSet<u64>,
}

impl Job {
    /// Encodes up to `most` pictures. A fault in the input is returned once the pictures before it are written.
    fn encode(&mut self, feed: &Feed, description: Description, most: u64) -> Result<Option<anyhow::Error>> {
        let mut unreadable = None;
        for index in 0..most {
            match feed.next() {
                Ok(Next::Picture(bytes)) => {
                    let mut picture = InputPicture::contiguous(description.format, description.layout, &bytes)?;
                    picture.stamp.pts = Some(index as i64);
                    picture.keyframe = self.keyframes.remove(&index);
                    self.encoder.send(&picture)?;
                    feed.recycle(bytes);
                    self.write_packets()?;
                    continue;
                }
                Ok(Next::Incomplete(bytes)) => report::warn(format_args!(
                    "the input is cut off: picture {index} has {bytes} of its {} bytes and is left out",
                    description.picture_bytes()
                )),
                Ok(Next::End) => {}
                Err(error) => unreadable = Some(error),
            }
            break;
        }
        self.encoder.drain();
        self.write_packets()?;
        Ok(unreadable)
    }

    fn write_packets(&mut self) -> Result<()> {
        while let Some(packet) = self.encoder.receive()? {
            self.stream.write(&packet)?;
            self.log.iter_mut().try_for_each(|log| log.add(&packet))?;
            self.summary.add(&packet);
            self.progress.show(self.summary.pictures, self.summary.pictures);
            if self.prints_lines {
                self.summary.tell_progress();
            }
            if let Some((writer, picture)) = self.reconstruction.as_mut().zip(packet.reconstruction) {
                // Without reordering, a gap is a dropped picture.
                self.shown = if self.encoder.reorder_depth() == 0 { packet.index } else { self.shown };
                self.early.insert(packet.index, picture);
                while let Some(picture) = self.early.remove(&self.shown) {
                    writer.write(&picture)?;
                    self.shown += 1;
                }
            }
        }
        self.encoder.take_warnings().into_iter().for_each(report::warn);
        Ok(())
    }
}
