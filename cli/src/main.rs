//! The `r266` command.

#![forbid(unsafe_code)]

mod blocks;
mod codecs;
mod container;
mod decode;
mod encode;
mod files;
mod habits;
mod image;
mod info;
mod inspect;
mod report;
mod seek;
mod times;
mod video;

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

fn main() -> ExitCode {
    let mut command = Command::new("r266")
        .about("Encodes, decodes and examines H.266/VVC video")
        .version(env!("CARGO_PKG_VERSION"))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands([encode::command(), decode::command(), info::command(), inspect::command()]);
    let matches = habits::parse(&mut command, std::env::args_os());
    let result = match matches.subcommand() {
        Some(("encode", arguments)) => encode::run(arguments),
        Some(("decode", arguments)) => decode::run(arguments),
        Some(("info", arguments)) => info::run(arguments),
        Some(("inspect", arguments)) => inspect::run(arguments),
        _ => unreachable!("clap requires one of the subcommands"),
    };
    result.unwrap_or_else(|error| {
        // A reader that closes the pipe of the sole output has all that it wants.
        if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        report::error(error);
        ExitCode::FAILURE
    })
}

/// What the commands that read H.266 say of their input.
const STREAM_HELP: &str = "H.266, bare or in MP4, Matroska or MPEG-TS; - is a pipe";

fn input_arguments(help: &'static str) -> [Arg; 2] {
    let unnamed = Arg::new("file").value_name("IN").value_parser(value_parser!(PathBuf)).help(help);
    let named = file_argument("input", "The same as IN").short('i').value_name("IN");
    [unnamed.required_unless_present("input"), named.conflicts_with("file")]
}

fn file_argument(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).value_name("FILE").value_parser(value_parser!(PathBuf)).help(help)
}

fn output_argument(help: &'static str) -> Arg {
    file_argument("output", help).short('o').value_name("OUT")
}

fn flag(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).action(ArgAction::SetTrue).help(help)
}

/// A flag that `=off` turns off.
fn switch(name: &'static str, help: &'static str) -> Arg {
    let argument = Arg::new(name).long(name).help(help).value_name("on|off");
    argument.num_args(0..=1).require_equals(true).default_missing_value("on")
}

fn quiet_flag() -> Arg {
    flag("quiet", "Print only warnings and errors").short('q')
}

fn frames_argument() -> Arg {
    Arg::new("frames")
        .long("frames")
        .short('f')
        .value_name("N")
        .value_parser(value_parser!(u64).range(1..))
        .help("Stop after N pictures")
}

fn seek_argument() -> Arg {
    Arg::new("seek")
        .long("seek")
        .value_name("N")
        .value_parser(times::Place::parse)
        .help("Skip the first N pictures, or those before a time such as 2.5s or 1:30")
}

fn input_path(arguments: &ArgMatches) -> &PathBuf {
    arguments.get_one("file").or(arguments.get_one("input")).expect("clap requires the input")
}
