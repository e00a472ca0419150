//! The decoder's public face.

use std::collections::VecDeque;

use crate::bitstream::{Found, Splitter};
use crate::decoder::Sequencer;
use crate::dsp::Cpu;
use crate::schedule::memory::catch_refusal;
use crate::{DecoderOptions, Limits, Picture, Result, Stamp};

/// Decodes Annex B data to pictures.
///
/// ```no_run
/// # fn main() -> r266::Result<()> {
/// # let stream: Vec<u8> = Vec::new();
/// let mut decoder = r266::Decoder::new(&r266::DecoderOptions::default())?;
/// decoder.send(&stream, r266::Stamp::default())?;
/// decoder.drain();
/// while let Some(outcome) = decoder.receive().transpose() {
///     match outcome {
///         Ok(picture) => println!("{:?}", picture.format()),
///         Err(damage) => eprintln!("{damage}"),
///     }
/// }
/// # Ok(())
/// # }
/// ```
pub struct Decoder {
    limits: Limits,
    splitter: Splitter,
    /// The stream offsets from which stamps apply.
    stamps: VecDeque<(u64, Stamp)>,
    /// The stream offsets at which `drain` was called, until they are reached.
    drains: VecDeque<u64>,
    /// Everything before a drain has been started, and is yet to come out.
    draining: bool,
    sequencer: Sequencer,
}

impl Decoder {
    /// Starts the threads.
    pub fn new(options: &DecoderOptions) -> Result<Self> {
        Cpu::check_environment()?;
        options.check()?;
        Ok(Self {
            limits: options.limits,
            splitter: Splitter::new(options.limits.max_nal_bytes),
            stamps: VecDeque::new(),
            drains: VecDeque::new(),
            draining: false,
            sequencer: Sequencer::new(options)?,
        })
    }

    /// Queues a piece of the stream, of any size. Pictures whose first slice starts in it get `stamp`.
    ///
    /// Decoding happens in [`receive`](Self::receive): call that until it gives `None` before sending more.
    /// This fails, and takes none of the data, only if too much would be queued.
    pub fn send(&mut self, data: &[u8], stamp: Stamp) -> Result<()> {
        self.limits.check_queued("the unread data", self.splitter.queued() + data.len())?;
        if !data.is_empty() && self.stamps.back().is_none_or(|last| last.1 != stamp) {
            self.stamps.push_back((self.splitter.position(), stamp));
        }
        self.splitter.push(data);
        Ok(())
    }

    /// Says that the data sent so far ends with an access unit, which can then be decoded without waiting for the next.
    pub fn end_access_unit(&mut self) {
        self.splitter.mark_end();
    }

    /// Ends the stream: [`receive`](Self::receive) gives every remaining picture before it gives `None`.
    /// Data sent afterwards must start at a keyframe.
    pub fn drain(&mut self) {
        if self.drains.back() != Some(&self.splitter.position()) {
            self.drains.push_back(self.splitter.position());
        }
        self.splitter.mark_end();
    }

    /// The next picture in output order, or `None` if more data is needed. It waits only while all threads have work.
    ///
    /// An error reports damage, or a part of the stream that was refused. Call again to carry on.
    pub fn receive(&mut self) -> Result<Option<Picture>> {
        catch_refusal(|| self.next_picture()).inspect_err(|_| self.sequencer.flush())?
    }

    fn next_picture(&mut self) -> Result<Option<Picture>> {
        loop {
            self.sequencer.collect();
            // Threads get new work before the caller gets a picture, so that the two overlap.
            let mut starved = false;
            while !starved && !self.draining && self.sequencer.has_room() {
                starved = !self.feed();
            }
            if let Some(outcome) = self.sequencer.take() {
                return outcome.map(Some);
            }
            if starved {
                return Ok(None);
            }
            if !self.sequencer.wait() {
                self.draining = false;
            }
        }
    }

    /// Hands the next NAL unit on, if there is one.
    fn feed(&mut self) -> bool {
        let unread = self.splitter.position() - self.splitter.queued() as u64;
        while self.stamps.get(1).is_some_and(|next| next.0 <= unread) {
            self.stamps.pop_front();
        }
        match self.splitter.find() {
            None => return false,
            Some(Err(error)) => self.sequencer.report(error),
            Some(Ok(Found::Nal { data, start_code })) => {
                let stamp = self.stamps.iter().take_while(|from| from.0 <= start_code.end).last();
                self.sequencer.add(data, stamp.map(|from| from.1).unwrap_or_default());
            }
            Some(Ok(Found::End(offset))) => {
                self.sequencer.end_access_unit();
                if self.drains.front() == Some(&offset) {
                    self.drains.pop_front();
                    self.sequencer.end_stream();
                    self.draining = true;
                }
            }
        }
        true
    }

    /// Drops all data and pictures, for a jump in the stream. Parameter sets stay, and decoding resumes at a keyframe.
    pub fn flush(&mut self) {
        self.splitter = Splitter::new(self.limits.max_nal_bytes);
        (self.stamps, self.drains, self.draining) = Default::default();
        self.sequencer.flush();
    }

    /// With `check-hash`: the pictures so far that had a hash to be compared with. Many streams have none.
    pub fn hashes_checked(&self) -> u64 {
        self.sequencer.hashes_checked
    }

    /// The most pictures that have been sent whole and not yet given out, for the stream so far.
    pub fn latency(&self) -> u32 {
        self.sequencer.latency()
    }
}
