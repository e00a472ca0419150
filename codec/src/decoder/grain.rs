//! Adds film grain to the pictures that come out, as their SEI asks. The references stay as they were decoded.

use std::sync::Arc;

use crate::dsp::Cpu;
use crate::film_grain::{BLOCK, is_supported, synthesise};
use crate::picture::{Frame, SharedPicture};
use crate::syntax::{FILM_GRAIN_CHARACTERISTICS, FilmGrain};
use crate::{Picture, SeiMessage};

/// Frames that are kept for reuse. Most callers let go of a picture before they ask for the next.
const MOST_KEPT: usize = 4;

#[derive(Default)]
pub struct GrainOutput {
    /// The message that persists, in output order.
    current: Option<FilmGrain>,
    frames: Vec<Arc<Frame>>,
}

impl GrainOutput {
    /// Takes each picture in output order. A message that has been applied leaves the picture's list. One that cannot be
    /// read means no grain, which does the picture no harm.
    pub fn apply(&mut self, picture: &mut Picture, decoded: &SharedPicture, starts_sequence: bool) {
        let is_grain = |message: &SeiMessage| message.payload_type() as usize == FILM_GRAIN_CHARACTERISTICS;
        self.current.take_if(|grain| starts_sequence || !grain.persistence);
        if let Some(message) = picture.sei.iter().find(|message| is_grain(message)) {
            self.current = FilmGrain::read(message.payload()).ok().flatten().filter(is_supported);
        }
        let Some(grain) = &self.current else { return };
        let format = decoded.frame.format;
        self.frames.retain(|frame| frame.format == format);
        let free = self.frames.iter().position(|frame| Arc::strong_count(frame) == 1);
        let spare = free.and_then(|at| Arc::into_inner(self.frames.swap_remove(at)));
        let mut frame = spare.unwrap_or_else(|| Frame::new(format, 2 * BLOCK));
        synthesise(Cpu::get(), grain, decoded.poc, &decoded.frame, &mut frame);
        let frame = Arc::new(frame);
        self.frames.truncate(MOST_KEPT - 1);
        self.frames.push(frame.clone());
        picture.frame = frame;
        picture.sei = picture.sei.iter().filter(|message| !is_grain(message)).cloned().collect();
    }
}
