//! Inputs and outputs, where `-` is a pipe.

use std::fs::File;
use std::io::{self, BufReader, Cursor, IsTerminal, Read, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use same_file::Handle;

use crate::report;

/// The bytes that tell most kinds of file, and those that also show the packets of a transport stream.
const SHORT_START: u64 = 12;
const LONG_START: u64 = 1024;

fn is_pipe(path: &Path) -> bool {
    path == Path::new("-")
}

/// The name as a shell needs it.
pub fn quoted(path: &Path) -> String {
    let name = path.to_string_lossy();
    let plain = name.chars().all(|letter| letter.is_alphanumeric() || "/._-+".contains(letter));
    if plain { name.into() } else { format!("'{}'", name.replace('\'', r"'\''")) }
}

pub struct Input {
    pub reader: BufReader<Box<dyn Read + Send>>,
    /// The first bytes, which `reader` also gives.
    pub start: Vec<u8>,
    /// Known for a regular file.
    pub length: Option<u64>,
    file: Option<File>,
}

impl Input {
    /// A live pipe must not be kept waiting, so `start` has only a few bytes of one, unless `wants_more` of them.
    pub fn open(path: &Path, wants_more: fn(&[u8]) -> bool) -> Result<Self> {
        let (mut source, file): (Box<dyn Read + Send>, _) = if is_pipe(path) {
            (Box::new(io::stdin()), None)
        } else {
            let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
            (Box::new(file.try_clone()?), Some(file).filter(|file| file.metadata().is_ok_and(|it| it.is_file())))
        };
        let mut start = Vec::new();
        let mut read = |start: &mut Vec<u8>, wanted: u64| {
            let rest = wanted - start.len() as u64;
            source.by_ref().take(rest).read_to_end(start).with_context(|| format!("cannot read {}", path.display()))
        };
        read(&mut start, SHORT_START)?;
        if file.is_some() || wants_more(&start) {
            read(&mut start, LONG_START)?;
        }
        ensure!(!start.is_empty(), "{} is empty", path.display());
        let length = file.as_ref().and_then(|file| file.metadata().ok()).map(|metadata| metadata.len());
        Ok(Self { reader: BufReader::new(Box::new(Cursor::new(start.clone()).chain(source))), start, length, file })
    }

    /// The input as a file in which one can seek. A pipe is copied into a temporary one.
    pub fn into_file(mut self) -> Result<File> {
        let mut file = match self.file {
            Some(file) => file,
            None => {
                let copy =
                    tempfile::tempfile().and_then(|mut file| io::copy(&mut self.reader, &mut file).map(|_| file));
                copy.context("cannot keep the pipe's data in a temporary file")?
            }
        };
        file.rewind()?;
        Ok(file)
    }

    /// Gives the rest of the file to `take`, piece by piece, until that returns false. An empty piece is the end.
    pub fn for_each_piece(mut self, mut take: impl FnMut(&[u8]) -> Result<bool>) -> Result<()> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            match self.reader.read(&mut buffer) {
                Ok(count) if !take(&buffer[..count])? || count == 0 => return Ok(()),
                Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                    return Err(error).context("cannot read the input");
                }
                _ => {}
            }
        }
    }
}

/// An output's place among those of a run, which decides what happens when the reader of its pipe goes away.
#[derive(Clone, Copy)]
pub enum Role {
    /// The run ends without a word.
    Sole,
    /// The run fails, since the others stay incomplete.
    Main,
    /// The run goes on without it.
    Side,
}

/// A file that is made, or emptied, only when there is something to put in it.
pub struct Output {
    path: PathBuf,
    file: Option<File>,
    role: Role,
    is_abandoned: bool,
}

impl Output {
    /// Refuses an output that is the input, or one of the run's `other` outputs, under any name.
    pub fn new(path: &Path, input: &Path, others: &[&Path]) -> Result<Self> {
        let name = path.display();
        ensure!(
            !is_pipe(path) || !io::stdout().is_terminal(),
            "standard output is a terminal; name a file, or use a pipe"
        );
        let own = identity(path, Handle::stdout);
        ensure!(own.is_none() || own != identity(input, Handle::stdin), "the output {name} is the input");
        for other in others {
            let same = match own {
                Some(_) => own == identity(other, Handle::stdout),
                None => (is_pipe(path) || !path.exists()) && place(path) == place(other),
            };
            ensure!(!same, "two outputs would both go to {name}");
        }
        ensure!(!path.is_dir(), "the output {name} is a folder");
        ensure!(is_pipe(path) || place(path).is_some(), "the folder for {name} does not exist");
        Ok(Self { path: path.into(), file: None, role: Role::Sole, is_abandoned: false })
    }

    pub fn with_role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    /// Writes without buffering, so that a reader of a pipe has each picture at once.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let outcome = if self.is_abandoned { Ok(()) } else { self.try_write(bytes) };
        let is_closed = outcome.as_ref().is_err_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe);
        let name = self.path.display();
        match self.role {
            Role::Main if is_closed => bail!("the reader of {name} has gone, so the other outputs are incomplete"),
            Role::Side if is_closed => {
                report::warn(format_args!("the reader of {name} has gone; the run goes on without that output"));
                self.is_abandoned = true;
                Ok(())
            }
            _ => outcome.with_context(|| format!("cannot write {name}")),
        }
    }

    /// Replaces the first bytes that were written.
    pub fn rewrite_start(&mut self, bytes: &[u8]) -> Result<()> {
        let rewound = self.file.as_mut().map_or(Err(io::ErrorKind::NotSeekable.into()), File::rewind);
        rewound.with_context(|| format!("cannot go back in {}", self.path.display()))?;
        self.write(bytes)
    }

    fn try_write(&mut self, bytes: &[u8]) -> io::Result<()> {
        if is_pipe(&self.path) {
            let mut pipe = io::stdout().lock();
            return pipe.write_all(bytes).and_then(|()| pipe.flush());
        }
        let file = match &mut self.file {
            Some(file) => file,
            absent => absent.insert(File::create(&self.path)?),
        };
        file.write_all(bytes)
    }
}

/// Identifies a regular file. Anything else is left unopened, since opening a FIFO has effects.
fn identity(path: &Path, standard: fn() -> io::Result<Handle>) -> Option<Handle> {
    if is_pipe(path) {
        return standard().ok().filter(|handle| handle.as_file().metadata().is_ok_and(|metadata| metadata.is_file()));
    }
    path.is_file().then(|| Handle::from_path(path).ok())?
}

/// Where a file would be made; `None` if its folder is missing.
fn place(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
}
