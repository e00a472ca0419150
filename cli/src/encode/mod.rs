//! `r266 encode`.

mod feed;
mod source;
mod summary;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command};
use r266::{Encoder, EncoderOptions, InputPicture, OptionInfo, OptionKind, Picture};

use crate::files::Output;
use crate::report::{self, Progress, count};
use crate::video::{self, Description, Next, VideoWriter};
use feed::Feed;
use summary::Summary;

/// The option that `--recon` stands for, since the pictures need a file to go to.
const RECONSTRUCTION: &str = "reconstruction";

pub fn command() -> Command {
    Command::new("encode")
        .about("Encodes Y4M or raw video as an H.266 stream")
        .args_override_self(true)
        .arg(crate::input_argument("Y4M video, or raw video with --size; - is a pipe"))
        .arg(crate::output_argument("The Annex B stream; - is a pipe").required(true))
        .arg(crate::file_argument("recon", "Also write the pictures that a decoder will show").alias(RECONSTRUCTION))
        .arg(crate::file_argument("stats", "The statistics that --pass 1 writes and --pass 2 reads"))
        .args([crate::frames_argument(), crate::quiet_flag()])
        .args(table().map(|option| option_argument(option).help_heading("Encoder")))
        .args(source::arguments())
}

fn table() -> impl Iterator<Item = &'static OptionInfo> {
    EncoderOptions::TABLE.iter().filter(|option| option.name != RECONSTRUCTION)
}

fn option_argument(option: &OptionInfo) -> Arg {
    let argument = Arg::new(option.name).long(option.name).help(option.help);
    match option.kind {
        OptionKind::Flag => crate::switch(option.name, option.help),
        OptionKind::Choice(words) => argument.value_name("NAME").value_parser(words.to_vec()),
        OptionKind::Switches => argument.value_name("LIST").action(ArgAction::Append),
        _ => argument.value_name("N").allow_negative_numbers(true),
    }
}

fn options(arguments: &ArgMatches) -> Result<EncoderOptions> {
    let mut options = EncoderOptions::default();
    options.set("psnr", if arguments.get_flag("quiet") { "off" } else { "on" })?;
    options.set(RECONSTRUCTION, if arguments.contains_id("recon") { "on" } else { "off" })?;
    for option in table() {
        for value in arguments.get_many::<String>(option.name).into_iter().flatten() {
            options.set(option.name, value)?;
        }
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

pub fn run(arguments: &ArgMatches) -> Result<ExitCode> {
    let (input, quiet) = (crate::input_path(arguments), arguments.get_flag("quiet"));
    let options = options(arguments)?;
    let reader = source::open(input, arguments)?;
    let description = reader.description;
    let encoder = Encoder::new(description.format, &description.metadata, &options)?;

    let mut taken: Vec<&Path> = Vec::new();
    let mut output = |name| -> Result<Option<(&Path, Output)>> {
        let Some(path) = arguments.get_one::<PathBuf>(name) else { return Ok(None) };
        let output = Output::new(path, input, &taken)?;
        taken.push(path);
        Ok(Some((path, output)))
    };
    let (_, stream) = output("output")?.expect("clap requires the output");
    let reconstruction = output("recon")?.map(|(path, output)| VideoWriter::new(output, video::is_raw(path)));
    let statistics = output("stats")?.filter(|_| pass(arguments) == 1);

    let most = arguments.get_one("frames").copied().unwrap_or(u64::MAX);
    let mut job = Job {
        summary: Summary::new(encoder.format(), description.metadata.frame_rate),
        progress: Progress::new(reader.estimated_pictures().map(|pictures| pictures.min(most)), quiet),
        encoder,
        stream,
        reconstruction,
        early: BTreeMap::new(),
        shown: 0,
    };
    let feed = Feed::start(reader)?;
    let unreadable = job.encode(&feed, description, most)?;
    if let Some(((_, mut output), statistics)) = statistics.zip(job.encoder.statistics()) {
        output.write(statistics.as_bytes())?;
    }
    let Job { summary, progress, .. } = job;
    drop(progress);

    if !quiet && summary.pictures > 0 {
        report::say(&summary);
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
    ensure!(summary.pictures > 0, "{} holds no whole picture", input.display());
    ensure!(
        summary.underflows == 0,
        "the stream is whole, but {} overran --vbv-maxrate and --vbv-bufsize even at the lowest quality",
        count(summary.underflows, "picture")
    );
    Ok(ExitCode::SUCCESS)
}

struct Job {
    encoder: Encoder,
    stream: Output,
    reconstruction: Option<VideoWriter>,
    /// Reconstructions that were coded before their turn to be shown, by index.
    early: BTreeMap<u64, Picture>,
    shown: u64,
    summary: Summary,
    progress: Progress,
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
            self.stream.write(&packet.data)?;
            self.summary.add(&packet);
            self.progress.show(self.summary.pictures, self.summary.pictures);
            if let Some((writer, picture)) = self.reconstruction.as_mut().zip(packet.reconstruction) {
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
