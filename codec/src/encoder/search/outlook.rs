//! The splits of a node that are still to be tried. Each result changes what the model expects of the others.

use arrayvec::ArrayVec;

use super::network::{Hidden, Network, SPLITS};
use super::training::Lesson;
use crate::block::Split;
use crate::dsp::Cpu;
use crate::encoder::math::log2;

/// Splits that are tried only if they promise enough.
pub(super) struct Forecast {
    pub cpu: Cpu,
    pub network: &'static Network,
    /// What the node's inputs and the splits tried so far give.
    pub hidden: Hidden,
    /// In the order of [`SPLITS`].
    pub prospects: [Option<Split>; SPLITS.len()],
    /// Log2 of the bits that make each worth its time.
    pub needed: f32,
}

impl Forecast {
    /// For each of [`SPLITS`] before any is tried, log2 of its expected gain over what it needs.
    pub fn promises(&self) -> [f32; SPLITS.len()] {
        let gains = self.network.gains(self.hidden, 0.0, None);
        std::array::from_fn(|index| self.prospects[index].map_or(f32::MIN, |_| gains[index] - self.needed))
    }

    #[inline(always)]
    fn next(&mut self, bar: f32, leader: Option<Split>) -> Option<Split> {
        self.prospects.iter().flatten().next()?;
        let leader = SPLITS.iter().position(|&split| Some(split) == leader);
        let gains = self.network.gains(self.hidden, log2(1.0 + bar), leader);
        let (mut best, mut most) = (None, 0.0);
        for index in (0..SPLITS.len()).filter(|&index| self.prospects[index].is_some()) {
            if gains[index] - self.needed > most {
                (best, most) = (Some(index), gains[index] - self.needed);
            }
        }
        self.network.note_tried(&mut self.hidden, best?);
        self.prospects[best?].take()
    }
}

#[derive(Default)]
pub(super) struct Outlook {
    pub forecast: Option<Forecast>,
    /// Tried in any case, last to first, after those of the forecast.
    pub certain: ArrayVec<Split, 5>,
    /// Tried last, and only if another split was.
    pub asymmetric: super::asymmetric::Prospects,
    pub lesson: Option<Lesson>,
}

impl Outlook {
    /// The split to try now. It must gain over `bar` bits: those of `leader`, or what the node is over its budget.
    pub fn next(&mut self, bar: f32, leader: Option<Split>) -> Option<Split> {
        let foretold = self.forecast.as_mut().and_then(|forecast| {
            forecast.cpu.vectorise(
                #[inline(always)]
                || forecast.next(bar, leader),
            )
        });
        foretold.or_else(|| {
            self.forecast = None;
            self.certain.pop()
        })
    }
}
