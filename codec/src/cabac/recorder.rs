//! Bins kept for later.
//!
//! A CTU's filter parameters come before its blocks in the stream, but are chosen after the whole picture.

use super::estimator::Counter;
use super::{BinWriter, Contexts};

/// Marks a word that holds a count and up to [`GROUP`] bypass bins, instead of a context and one bin.
const BYPASS: u16 = 0x8000;
const GROUP: u32 = 11;

/// A sequence of bins, packed in words.
#[derive(Clone, Default)]
pub struct Recording(Vec<u16>);

impl Recording {
    /// Moves the bins into a recording of just their size, and keeps its own room.
    pub fn hand_over(&mut self) -> Self {
        Self(self.0.drain(..).as_slice().to_vec())
    }

    /// What the bins take if they start with these contexts.
    pub fn bits(&self, contexts: Contexts) -> f32 {
        let mut counter = Counter { contexts, bits: 0.0 };
        self.replay(&mut counter);
        counter.bits
    }

    pub fn replay(&self, writer: &mut impl BinWriter) {
        for &word in &self.0 {
            if word & BYPASS == 0 {
                writer.bin(usize::from(word >> 1), word & 1 != 0);
            } else {
                writer.bypass_bits(u32::from(word) % (1 << GROUP), u32::from(word & !BYPASS) >> GROUP);
            }
        }
    }
}

/// Appends to a recording, and adapts contexts as the real coder will.
pub struct Recorder<'a> {
    pub recording: &'a mut Recording,
    pub contexts: &'a mut Contexts,
}

impl BinWriter for Recorder<'_> {
    #[inline]
    fn bin(&mut self, context: usize, bin: bool) {
        self.contexts[context].update(bin);
        self.recording.0.push((context as u16) << 1 | u16::from(bin));
    }

    #[inline]
    fn bypass_bits(&mut self, bins: u32, mut count: u32) {
        while count > 0 {
            let taken = count.min(GROUP);
            count -= taken;
            self.recording.0.push(BYPASS | (taken << GROUP | (bins >> count) & ((1 << taken) - 1)) as u16);
        }
    }
}
