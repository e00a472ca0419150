//! What the command tells its user on standard error.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use indicatif::{ProgressBar, ProgressStyle};
use r266::Format;
use serde_json::{Value, json};

static BAR: OnceLock<ProgressBar> = OnceLock::new();

static PRINTS_JSON: AtomicBool = AtomicBool::new(false);

/// From now on, each line is a JSON object.
pub fn use_json() {
    PRINTS_JSON.store(true, Ordering::Relaxed);
}

pub fn prints_json() -> bool {
    PRINTS_JSON.load(Ordering::Relaxed)
}

/// Prints a line above the progress bar. `facts` is an object, which only JSON shows.
pub fn tell(event: &str, message: impl Display, mut facts: Value) {
    let line = match event {
        _ if prints_json() => {
            facts["event"] = event.into();
            facts["message"] = message.to_string().into();
            facts.to_string()
        }
        "warning" | "error" => format!("r266: {event}: {message}"),
        _ => message.to_string(),
    };
    // With standard error gone there is nobody left to tell.
    let print = || drop(writeln!(io::stderr(), "{line}"));
    match BAR.get() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

pub fn say(line: impl Display) {
    tell("note", line, json!({}));
}

pub fn warn(cause: impl Display) {
    tell("warning", cause, json!({}));
}

pub fn error(cause: impl Display) {
    tell("error", format_args!("{cause:#}"), json!({}));
}

pub fn describe(format: Format) -> String {
    format!("{}x{} {} {} bit", format.width, format.height, sampling(format), format.bit_depth)
}

pub fn sampling(format: Format) -> &'static str {
    ["4:0:0", "4:2:0", "4:2:2", "4:4:4"][format.chroma as usize]
}

pub fn count(number: u64, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}

/// The faults of a stream, of which the first few are printed.
#[derive(Default)]
pub struct Faults(Cell<u64>);

impl Faults {
    const MOST_PRINTED: u64 = 20;

    pub fn add(&self, fault: impl Display) {
        self.0.set(self.0.get() + 1);
        if self.0.get() <= Self::MOST_PRINTED {
            error(fault);
        }
    }

    /// Fails if there was any.
    pub fn conclude(self, stream: &Path) -> anyhow::Result<ExitCode> {
        let faults = self.0.get();
        anyhow::ensure!(faults == 0, "{} has {}", stream.display(), count(faults, "fault"));
        Ok(ExitCode::SUCCESS)
    }
}

/// The run's progress bar, which shows only on a terminal and goes when this is dropped.
pub struct Progress(Option<&'static ProgressBar>);

impl Progress {
    pub fn new(total: Option<u64>, quiet: bool) -> Self {
        let (bar, template) = match total {
            Some(total) => (ProgressBar::new(total), "{wide_bar} {percent:>3}% {msg}, {eta} left"),
            None => (ProgressBar::new_spinner(), "{spinner} {msg}"),
        };
        let style = ProgressStyle::with_template(template).expect("the templates are well formed");
        Self((!quiet && !prints_json() && !bar.is_hidden()).then(|| BAR.get_or_init(|| bar.with_style(style))))
    }

    pub fn is_shown(&self) -> bool {
        self.0.is_some()
    }

    pub fn show(&self, position: u64, pictures: u64) {
        if let Some(bar) = self.0 {
            let speed = pictures as f64 / bar.elapsed().as_secs_f64();
            bar.set_message(format!("{}, {speed:.1} fps", count(pictures, "picture")));
            bar.set_position(position);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = self.0 {
            bar.finish_and_clear();
        }
    }
}
