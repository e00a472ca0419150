//! The pictures that were dropped for not fitting the buffer.
//!
//! A dropped picture is as if it had never been sent, so the GOP structure has no gap. Only the caller's indices, which
//! count it, differ from those inside the encoder.

use std::collections::VecDeque;

use crate::encoder::config::controls::Repair;

/// More than the pictures that a recovery can reach back.
const REMEMBERED: usize = 1024;

#[derive(Default)]
pub struct Drops {
    pub count: u64,
    /// Those since the last packet.
    pub in_a_row: u32,
    /// The caller's indices of the latest.
    latest: VecDeque<u64>,
    /// What was asked of the last, if no picture has followed.
    owed: Repair,
}

impl Drops {
    /// The picture that would have had this `index`, and should have made this `repair`.
    pub fn add(&mut self, index: u64, repair: Repair) {
        self.latest.push_back(index + self.count);
        self.latest.drain(..self.latest.len().saturating_sub(REMEMBERED));
        self.count += 1;
        self.in_a_row += 1;
        self.owed = repair;
    }

    /// Asks the next picture for what a dropped one has left undone.
    pub fn pass_on(&mut self, repair: &mut Repair) {
        let Repair { keyframe, sweep, lost } = std::mem::take(&mut self.owed);
        repair.keyframe |= keyframe;
        repair.sweep |= sweep;
        repair.lost.extend(lost);
    }

    /// The index inside the encoder for one of the caller's, unless that picture was dropped.
    pub fn inner_index(&self, index: u64) -> Option<u64> {
        let later = self.latest.len() - self.latest.binary_search(&index).err()?;
        Some(index.saturating_sub(self.count - later as u64))
    }
}
