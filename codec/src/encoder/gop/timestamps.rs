//! Decoding times (DTS): the presentation times in input order, late by the depth of reordering.
//!
//! The first packets have no earlier time to take, so theirs are counted back by a usual frame duration. One long frame
//! thus does not delay the whole stream.

use std::collections::VecDeque;

#[derive(Clone)]
pub struct Timestamps {
    delay: i64,
    /// Packets that still need a time before the first picture's.
    lead: i64,
    /// The time between those, once it is chosen from the first `sight` pictures.
    step: Option<i64>,
    sight: usize,
    longest_step: Option<i64>,
    /// Those of pictures that have come in, and have not yet served as a decoding time.
    shown: VecDeque<Option<i64>>,
    last: Option<i64>,
    last_dts: Option<i64>,
}

impl Timestamps {
    /// `sight` pictures come before the first packet, unless the stream is shorter.
    pub fn new(delay: u8, sight: usize, longest_step: Option<i64>) -> Self {
        let delay = delay.into();
        let shown = VecDeque::new();
        Self { delay, lead: delay, step: None, sight, longest_step, shown, last: None, last_dts: None }
    }

    pub fn push(&mut self, pts: Option<i64>) {
        self.shown.push_back(pts);
        self.last = pts;
    }

    /// For the first picture after a drain: forgets the past if time has not gone on.
    pub fn resume(&mut self, pts: Option<i64>) {
        if pts <= self.last {
            *self = Self::new(self.delay as u8, self.sight, self.longest_step);
        }
    }

    /// The decoding time of the next packet, which is shown at `pts`.
    pub fn next(&mut self, pts: Option<i64>) -> Option<i64> {
        self.last_dts = self.advance();
        Some(self.last_dts?.min(pts?))
    }

    fn advance(&mut self) -> Option<i64> {
        if self.lead == 0 {
            return self.shown.pop_front().flatten();
        }
        self.lead -= 1;
        let first = self.shown.front().copied().flatten()?;
        let step = *self.step.insert(self.step.unwrap_or_else(|| self.usual_duration()));
        Some(first.saturating_sub(step.saturating_mul(self.lead + 1)))
    }

    /// The median, since phones record a first picture that lasts as long as several.
    fn usual_duration(&self) -> i64 {
        let times: Vec<_> = self.shown.iter().take(self.sight).flatten().collect();
        let mut durations: Vec<_> = times.windows(2).map(|pair| pair[1].saturating_sub(*pair[0])).collect();
        durations.sort_unstable();
        let median = durations.get(durations.len().saturating_sub(1) / 2).copied().unwrap_or(1);
        median.min(self.longest_step.unwrap_or(median)).max(1)
    }

    /// For each packet to come, by how much its decoding time follows that of the one before, if it does.
    pub fn intervals(&self) -> impl Iterator<Item = Option<i64>> + use<> {
        let mut future = self.clone();
        std::iter::repeat_with(move || {
            let before = future.last_dts;
            let dts = future.advance();
            future.last_dts = dts;
            dts?.checked_sub(before?).filter(|&ticks| ticks > 0)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decoding_times_rise_at_a_variable_rate_and_restart_after_a_jump_back() {
        let mut timestamps = Timestamps::new(2, 5, None);
        for _ in 0..2 {
            timestamps.resume(Some(100));
            [100, 110, 115, 190, 200].into_iter().for_each(|pts| timestamps.push(Some(pts)));
            assert!(timestamps.intervals().take(5).eq([None, Some(10), Some(10), Some(10), Some(5)]));
            let dts = [100, 200, 115, 110, 190].map(|pts| timestamps.next(Some(pts)).unwrap());
            assert_eq!(dts, [80, 90, 100, 110, 115]);
        }
    }

    #[test]
    fn a_long_first_picture_does_not_lengthen_the_lead() {
        for (sight, longest_step) in [(4, None), (2, Some(10))] {
            let mut timestamps = Timestamps::new(3, sight, longest_step);
            [0, 60, 70, 80].into_iter().for_each(|pts| timestamps.push(Some(pts)));
            assert_eq!([0, 80, 70, 60].map(|pts| timestamps.next(Some(pts)).unwrap()), [-30, -20, -10, 0]);
        }
    }
}
