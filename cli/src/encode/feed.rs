//! Reads ahead on a thread, so that Ctrl-C is heard even while a pipe is silent.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::{process, thread};

use anyhow::{Context, Result};

use crate::report;
use crate::video::{Next, VideoReader};

/// The status that a shell gives a program ended by Ctrl-C.
pub const INTERRUPTED: u8 = 130;

pub struct Feed {
    pictures: Receiver<Result<Next>>,
    buffers: Sender<Vec<u8>>,
    interrupted: Arc<AtomicBool>,
    has_ended: Cell<bool>,
}

impl Feed {
    pub fn start(mut reader: VideoReader) -> Result<Self> {
        let (deliver, pictures) = mpsc::channel();
        let (buffers, empty) = mpsc::channel();
        let interrupted = Arc::new(AtomicBool::new(false));
        let heard = interrupted.clone();
        let wake = deliver.clone();
        ctrlc::set_handler(move || {
            if heard.swap(true, Ordering::Relaxed) {
                process::exit(INTERRUPTED.into());
            }
            report::say("r266: finishing the pictures in flight; interrupt again to stop at once");
            // Nobody listens once the input has ended.
            wake.send(Ok(Next::End)).ok();
        })
        .context("the system has no memory or thread left to catch Ctrl-C")?;
        let read = move || {
            for buffer in empty {
                let next = reader.read(buffer);
                let more = matches!(next, Ok(Next::Picture(_)));
                if deliver.send(next).is_err() || !more {
                    break;
                }
            }
        };
        thread::Builder::new().spawn(read).context("cannot start a thread")?;
        let feed = Self { pictures, buffers, interrupted, has_ended: Cell::new(false) };
        // One buffer fills while the other is in use.
        (0..2).for_each(|_| feed.recycle(Vec::new()));
        Ok(feed)
    }

    pub fn next(&self) -> Result<Next> {
        if self.has_ended.get() { Ok(Next::End) } else { self.pictures.recv()? }
    }

    /// Drops so many pictures, or all that there are.
    pub fn skip(&self, count: u64) -> Result<()> {
        for _ in 0..count {
            let Next::Picture(buffer) = self.next()? else {
                self.has_ended.set(true);
                break;
            };
            self.recycle(buffer);
        }
        Ok(())
    }

    pub fn recycle(&self, buffer: Vec<u8>) {
        // The reader is gone once the input has ended.
        self.buffers.send(buffer).ok();
    }

    pub fn interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}
