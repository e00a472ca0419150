//! What the tests across components share. They run the optimised programs, as users do.
//!
//! `R266_BUILT` names the folder that holds those (`target/release` by default), and `R266_FFMPEG` the judge.

mod clip;
mod judge;

use std::env;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

pub use clip::{Clip, Content, Shot, psnr};
pub use judge::{Judged, Packet, check, ffmpeg_decode, ffmpeg_decode_with, ffmpeg_packets, judge};

/// A path in the repository.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// The folder with the command, the library and the plugin.
pub fn built() -> PathBuf {
    let folder = env::var_os("R266_BUILT").map_or(source("target/release"), PathBuf::from);
    assert!(folder.join("r266").exists(), "{} has no r266; run scripts/test, or set R266_BUILT", folder.display());
    folder
}

/// The path that a variable has to hold.
pub fn required(variable: &str) -> PathBuf {
    env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set; scripts/test sets it")).into()
}

/// The option that makes meson take what is in [`built`].
pub fn meson_profile() -> String {
    format!("-Dcargo_profile={}", built().file_name().unwrap().display())
}

/// Runs `meson install`, with the build in `folder`.
pub fn install(folder: &Folder, prefix: &Path) {
    let mut setup = folder.command("meson", &format!("setup --libdir=lib {}", meson_profile()));
    setup.arg("--prefix").arg(prefix).arg("build").arg(source("")).succeeds();
    folder.command("meson", "install -C build").succeeds();
}

/// A temporary folder, in which programs run and file names are meant.
pub struct Folder(tempfile::TempDir);

impl Default for Folder {
    fn default() -> Self {
        Self(tempfile::tempdir().unwrap())
    }
}

impl Folder {
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Leaves the files for someone to look at.
    pub fn keep(self) -> PathBuf {
        self.0.keep()
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// A program with arguments that are separated by spaces. It is ended if it hangs.
    pub fn command(&self, program: impl AsRef<OsStr>, arguments: &str) -> Command {
        let mut command = Command::new("timeout");
        command.args(["--foreground", "--kill-after=5", "600"]).arg(program).args(arguments.split_whitespace());
        command.current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    pub fn r266(&self, arguments: &str) -> Command {
        self.command(built().join("r266"), arguments)
    }

    /// The judge.
    pub fn ffmpeg(&self, arguments: &str) -> Command {
        // On more threads, its H.266 decoder gives varying pictures when they are one CTU wide.
        let options = "-hide_banner -nostdin -y -loglevel repeat+error -threads 1";
        self.command(required("R266_FFMPEG"), &format!("{options} {arguments}"))
    }

    /// What `r266 info --json` says of a stream.
    pub fn info(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&self.r266(&format!("info --json {name}")).succeeds().stdout).unwrap()
    }
}

/// Runs a command and asserts how it ends.
pub trait Run {
    fn succeeds(&mut self) -> Output;
    /// Ends with an ordinary error, not a panic or a signal, and names `cause`.
    fn fails_with(&mut self, cause: &str) -> Output;
}

impl Run for Command {
    #[track_caller]
    fn succeeds(&mut self) -> Output {
        let output = self.output().unwrap();
        assert!(
            output.status.success(),
            "{self:?}: {}\n{}{}",
            output.status,
            text(&output.stderr),
            tail(&output.stdout)
        );
        output
    }

    #[track_caller]
    fn fails_with(&mut self, cause: &str) -> Output {
        let output = self.output().unwrap();
        let message = text(&output.stderr);
        let ordinary = matches!(output.status.code(), Some(1..=100 | 160..)) && !message.contains("panicked");
        assert!(
            ordinary && message.contains(cause),
            "{self:?} should fail with '{cause}': {}\n{message}",
            output.status
        );
        output
    }
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

fn tail(bytes: &[u8]) -> String {
    text(&bytes[bytes.len().saturating_sub(2000)..])
}
