//! Inputs and outputs, where `-` is a pipe.

use std::fs::{self, File};
use std::io::{self, BufReader, Cursor, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use same_file::Handle;

const TRANSPORT_PACKET: usize = 188;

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
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let (mut source, length): (Box<dyn Read + Send>, _) = if is_pipe(path) {
            (Box::new(io::stdin()), None)
        } else {
            let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
            let length = file.metadata().ok().filter(fs::Metadata::is_file).map(|metadata| metadata.len());
            (Box::new(file), length)
        };
        // A live pipe must not be kept waiting for more than its first header.
        let wanted = if length.is_some() { 2 * TRANSPORT_PACKET + 1 } else { 12 };
        let mut start = Vec::new();
        let read = source.by_ref().take(wanted as u64).read_to_end(&mut start);
        read.with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(!start.is_empty(), "{} is empty", path.display());
        Ok(Self { reader: BufReader::new(Box::new(Cursor::new(start.clone()).chain(source))), start, length })
    }

    /// Opens a file that has to be an Annex B stream.
    pub fn open_stream(path: &Path) -> Result<Self> {
        let input = Self::open(path)?;
        let name = quoted(path);
        if let Some(container) = input.container() {
            bail!(
                "{name} is {container}, not a bare H.266 stream; with FFmpeg 7.1 or later, this works:\n  \
                 ffmpeg -i {name} -map 0:v:0 -c copy -f vvc - | r266 decode - -o out.y4m"
            );
        }
        ensure!(!input.start.starts_with(b"YUV4MPEG2"), "{name} is Y4M video, not an H.266 stream; try 'r266 encode'");
        Ok(input)
    }

    /// The kind of container that the file is, if any.
    pub fn container(&self) -> Option<&'static str> {
        match self.start[..] {
            [_, _, _, _, b'f', b't', b'y', b'p', ..] => Some("an MP4 file"),
            [0x1a, 0x45, 0xdf, 0xa3, ..] => Some("a Matroska file"),
            [b'R', b'I', b'F', b'F', _, _, _, _, b'A', b'V', b'I', ..] => Some("an AVI file"),
            _ if (0..3).all(|packet| self.start.get(packet * TRANSPORT_PACKET) == Some(&0x47)) => {
                Some("an MPEG transport stream")
            }
            _ => None,
        }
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

/// A file that is made, or emptied, only when there is something to put in it.
pub struct Output {
    path: PathBuf,
    file: Option<File>,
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
        Ok(Self { path: path.into(), file: None })
    }

    /// Writes without buffering, so that a reader of a pipe has each picture at once.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.try_write(bytes).with_context(|| format!("cannot write {}", self.path.display()))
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
