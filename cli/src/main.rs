//! The `r266` command.

#![forbid(unsafe_code)]

mod blocks;
mod decode;
mod encode;
mod files;
mod info;
mod inspect;
mod report;
mod video;

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

fn main() -> ExitCode {
    let matches = Command::new("r266")
        .about("Encodes, decodes and examines H.266/VVC video")
        .version(env!("CARGO_PKG_VERSION"))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands([encode::command(), decode::command(), info::command(), inspect::command()])
        .get_matches();
    let result = match matches.subcommand() {
        Some(("encode", arguments)) => encode::run(arguments),
        Some(("decode", arguments)) => decode::run(arguments),
        Some(("info", arguments)) => info::run(arguments),
        Some(("inspect", arguments)) => inspect::run(arguments),
        _ => unreachable!("clap requires one of the subcommands"),
    };
    result.unwrap_or_else(|error| {
        // A reader that closes the pipe has all that it wants.
        if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        report::error(error);
        ExitCode::FAILURE
    })
}

fn input_argument(help: &'static str) -> Arg {
    Arg::new("input").value_name("IN").value_parser(value_parser!(PathBuf)).required(true).help(help)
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
        .value_name("N")
        .value_parser(value_parser!(u64).range(1..))
        .help("Stop after N pictures")
}

fn input_path(arguments: &ArgMatches) -> &PathBuf {
    arguments.get_one("input").expect("clap requires the input")
}
